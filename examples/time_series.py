"""Does a warm Pacific speed up the rise of carbon dioxide, and how much later?

Monthly sea surface temperature off Peru (NOAA) and carbon dioxide on Mauna Loa (Keeling and
Whorf), as statsmodels ships them. Each warning says what to do next.
"""

import warnings

import pandas as pd
from statsmodels.datasets import co2, elnino

from beret_sklearn import BERETTest

warnings.showwarning = lambda message, *_: print(f"Warning: {message}")

sea = elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
sea = pd.Series(sea, pd.date_range("1950", periods=len(sea), freq="MS"))
rise = co2.load_pandas().data["co2"].resample("MS").mean().diff()
months = pd.DataFrame({"sea temperature": sea, "rise of CO2": rise}).loc["1958-04":"2001-12"]
X, y = months[["sea temperature"]], months["rise of CO2"]

print("As if the months were independent")
print(f"p = {BERETTest(nan_policy='omit').fit(X, y).pvalue_:.2g}\n")

print("As series, with lags of up to a year")
test = BERETTest(time_series=True, max_lag=12, nan_policy="omit")
print(f"p = {test.fit(X, y).pvalue_:.2g}\n")

print("And with the season taken out")
print(test.fit(X, y, covariates=months.index.month_name().rename("month")).summary())
print("\nP-values by lag:", *(f"{pvalue:.3f}" for pvalue in test.lag_pvalues_))
