"""
Choose d_max and m by a grid search
===================================

One half of the rows chooses the parameters, and the other half gives the p-value.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, train_test_split

from beret_sklearn import BERETTest

rng = np.random.default_rng(0)
X = rng.random((2000, 1))
figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, signal in {"line": X[:, 0], "fast sine": np.sin(8 * np.pi * X[:, 0])}.items():
    y = signal + rng.normal(0, 0.7, len(X))
    X_choose, X_test, y_choose, y_test = train_test_split(X, y, test_size=0.5, random_state=0)
    search = GridSearchCV(BERETTest(), {"d_max": range(1, 7)}, cv=3).fit(X_choose, y_choose)
    pvalue = clone(search.best_estimator_).fit(X_test, y_test).pvalue_
    print(f"{name}: {search.best_params_}, p = {pvalue:.2g} on the rows kept aside")
    ax.plot(range(1, 7), search.cv_results_["mean_test_score"], "o-", label=name)
ax.set(xlabel="d_max", ylabel="score on held-out rows, -log10 p")
ax.legend()
figure.savefig("grid_search.png", dpi=80)
print("Wrote grid_search.png")

# With several columns, m decides how likely it is that a projection meets the signal.
X = rng.normal(size=(1200, 3))
y = np.sin(2.5 * (X[:, 0] + X[:, 1])) + rng.normal(0, 0.3, len(X))
test = BERETTest(calibration="asymptotic", random_state=0)
search = GridSearchCV(test, {"d_max": [2, 3, 4], "m": [3, 30, 100]}, cv=2).fit(X, y)
print(f"wave across three columns: {search.best_params_}, score {search.best_score_:.1f}")
