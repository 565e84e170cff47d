"""
Adjust for covariates
=====================

Which blood measurements say more about diabetes than age, sex, weight and blood pressure do?
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from beret_sklearn import BERETSelector, ScreeningDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
covariates, blood = X[["age", "sex", "bmi", "bp"]], X[["s1", "s2", "s3", "s4", "s5", "s6"]]

plain = BERETSelector(method="adaptive").fit(blood, y)
adjusted = BERETSelector(method="adaptive").fit(blood, y, covariates=covariates)
print(plain.summary(), adjusted.summary(), sep="\n\n")
lost = blood.columns[plain.get_support() & ~adjusted.get_support()]
print(f"\nExplained away: {', '.join(lost)}")


figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, selector, title in zip(axes, (plain, adjusted), ("alone", "adjusted"), strict=True):
    ScreeningDisplay.from_estimator(selector, ax=ax)
    ax.set_title(title, pad=24)
figure.savefig("diabetes_adjusted.png", dpi=80)
print("Wrote diabetes_adjusted.png")
