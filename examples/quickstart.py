"""Is diabetes progression related to these measurements, how, and which of them matter?"""

from sklearn.datasets import load_diabetes

from beret_sklearn import BERETSelector, BERETTest

diabetes = load_diabetes(scaled=False)
X, y, names = diabetes.data, diabetes.target, diabetes.feature_names

print("Ten measurements together against disease progression\n")
test = BERETTest(random_state=0).fit(X, y)
print(test.summary(feature_names=names))

print("\n\nEach measurement on its own, with the false discovery rate held at 5%\n")
print(BERETSelector().fit(X, y).summary(feature_names=names))
