"""
Find a lag between two series
=============================

Does a warm Pacific speed up the rise of carbon dioxide, and how much later? The data are the
monthly sea surface temperature off Peru (NOAA) and carbon dioxide on Mauna Loa (Keeling and
Whorf), as statsmodels ships them. Each warning says what to do next.
"""

import textwrap
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2, elnino

from beret_sklearn import BERETTest

sea = elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
sea = pd.Series(sea, pd.date_range("1950", periods=len(sea), freq="MS"))
rise = co2.load_pandas().data["co2"].resample("MS").mean().diff()
months = pd.DataFrame({"sea temperature": sea, "rise of CO2": rise}).loc["1958-04":"2001-12"]
X, y = months[["sea temperature"]], months["rise of CO2"]

test = BERETTest(time_series=True, max_lag=12, nan_policy="omit")
attempts = {
    "As if the months were independent": BERETTest(nan_policy="omit"),
    "As series, with lags of up to a year": test,
}
for title, attempt in attempts.items():
    with warnings.catch_warnings(record=True) as caught:
        print(f"{title}\np = {attempt.fit(X, y).pvalue_:.2g}")
    print(*(textwrap.fill(f"Warning: {warning.message}", 90) for warning in caught), "", sep="\n")

print("And with the season taken out")
print(test.fit(X, y, covariates=months.index.month_name().rename("month")).summary())

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.semilogy(test.lag_pvalues_, "o-")
ax.set(xlabel="months by which the sea leads", ylabel="p-value of that lag alone")
figure.savefig("lags.png", dpi=80)
print("\nWrote lags.png")
