"""Which blood measurements say more about diabetes than age, sex, weight and blood pressure do?"""

from sklearn.datasets import load_diabetes

from beret_sklearn import BERETSelector

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
covariates, blood = X[["age", "sex", "bmi", "bp"]], X[["s1", "s2", "s3", "s4", "s5", "s6"]]

plain = BERETSelector(method="adaptive").fit(blood, y)
adjusted = BERETSelector(method="adaptive").fit(blood, y, covariates=covariates)
print(plain.summary(), adjusted.summary(), sep="\n\n")
lost = blood.columns[plain.get_support() & ~adjusted.get_support()]
print(f"\nExplained away: {', '.join(lost)}")
