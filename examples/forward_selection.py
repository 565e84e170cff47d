"""
Select features for a model
===========================

Read handwritten digits from ten of their 64 pixels, which a selector picks in a pipeline. Let
cross-validation say how many measurements a diagnosis needs. Then ask whether any two measurements
act together on the progress of diabetes.
"""

from functools import partial

from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectFromModel, SelectKBest, mutual_info_classif
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from beret_sklearn import (
    BERETForwardSelector,
    BERETForwardSelectorCV,
    BERETSelector,
    InteractionDisplay,
    PathDisplay,
    SizeDisplay,
    interacting_pairs,
)

X, y = load_digits(return_X_y=True, as_frame=True)
selectors = {
    "BERETForwardSelector": BERETForwardSelector(k=10),
    "BERETSelector": BERETSelector(k=10, method="adaptive"),
    "mutual information": SelectKBest(partial(mutual_info_classif, random_state=0), k=10),
    "random forest": SelectFromModel(RandomForestClassifier(random_state=0), max_features=10),
}
folds = StratifiedKFold(5, shuffle=True, random_state=0)
for name, selector in selectors.items():
    accuracy = cross_val_score(make_pipeline(selector, SVC()), X, y, cv=folds).mean()
    print(f"{name:21} accuracy {accuracy:.3f}")

selector = selectors["BERETForwardSelector"].fit(X, y)
print(f"\n{selector.summary()}\n")
PathDisplay.from_estimator(selector).figure_.savefig("digits_path.png", dpi=80)

# How many of 30 measurements of a tumour, many of them near copies, does a model need?
X, y = load_breast_cancer(return_X_y=True, as_frame=True)
model = make_pipeline(StandardScaler(), SVC())
sized = BERETForwardSelectorCV(model, rule="one_se", cv=folds).fit(X, y)
print(f"{sized.n_features_} measurements come within a standard error of the best score\n")
SizeDisplay.from_estimator(sized).figure_.savefig("tumour_sizes.png", dpi=80)

# Do any two measurements act together on the progress of diabetes? The best pair just misses 0.05.
X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
pairs = interacting_pairs(X, y.rename("progression"), k=3)
print(pairs)
display = InteractionDisplay.from_data(X, y.rename("progression"), (pairs["x"][0], pairs["y"][0]))
display.figure_.savefig("diabetes_pair.png", dpi=80)
print("Wrote digits_path.png, tumour_sizes.png and diabetes_pair.png")
