"""
Screen inside a pipeline
========================

Three of 500 features matter, and only one of them linearly. The selector is compared with
scikit-learn's two scores.
"""

import time
from functools import partial

import numpy as np
from sklearn.feature_selection import SelectKBest, f_regression, mutual_info_regression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR

from beret_sklearn import BERETSelector, ScreeningDisplay

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (450, 500))
y = X[:, 0] + 2 * X[:, 1] ** 2 + 0.8 * np.cos(2 * np.pi * X[:, 2]) + rng.normal(0, 0.5, 450)

selectors = {
    "BERETSelector": BERETSelector(k=3),
    "f_regression": SelectKBest(f_regression, k=3),
    "mutual_info_regression": SelectKBest(partial(mutual_info_regression, random_state=0), k=3),
}
print(selectors["BERETSelector"].fit(X, y).summary(5), "\n")
for name, selector in selectors.items():
    start = time.perf_counter()
    folds = cross_validate(make_pipeline(selector, SVR()), X, y, cv=3, return_estimator=True)
    found = np.mean([fitted[0].get_support()[:3].sum() for fitted in folds["estimator"]])
    print(
        f"{name:23} R2 {folds['test_score'].mean():.2f}, {found:.1f} of 3 true features, "
        f"{time.perf_counter() - start:.1f} s"
    )


display = ScreeningDisplay.from_estimator(selectors["BERETSelector"], k=6)
display.figure_.savefig("screen.png", dpi=80)
print("Wrote screen.png")
