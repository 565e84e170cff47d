"""
Screen a table and draw the result
==================================

Which measurements of a wine go with the depth of its colour, how strongly, and in what shape?
"""

from importlib.util import find_spec

import numpy as np
from scipy.stats import spearmanr
from sklearn.datasets import load_wine

from beret_sklearn import BERETSelector, BERETTest, EffectDisplay, SymmetryDisplay, estimate_effects

wine = load_wine()
names = [name for name in wine.feature_names if name != "color_intensity"]
colour = wine.feature_names.index("color_intensity")
X, y = np.delete(wine.data, colour, axis=1), wine.data[:, colour]

selector = BERETSelector(method="adaptive").fit(X, y)
print(selector.summary(feature_names=names))

results = selector.results_
is_monotone = np.isin(results["shape"], ["increasing", "decreasing"])
best = int(np.argmax(np.where(is_monotone, 0, results["score"])))
x, name = X[:, [best]], names[best]
print(f"\nThe best feature that is not monotone is {name}.")
print(f"Its Spearman correlation with colour is only {spearmanr(x[:, 0], y).statistic:.2f}.\n")

test = BERETTest(method="adaptive", calibration="asymptotic").fit(x, y)
print(test.summary(feature_names=[name]))

if find_spec("statsmodels") and find_spec("matplotlib"):  # the extra "effects"
    import matplotlib.pyplot as plt

    print(f"\n{estimate_effects(x, y, feature_names=[name])}")
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.6, 4.2), layout="constrained")
    EffectDisplay.from_data(x, y, feature_names=[name], ax=left)
    left.set_ylabel("mean of color_intensity")
    left.set_title("A spline with its 95% band, and the binned data", fontsize="medium")
    labels = {"feature_names": [name], "target_names": ["color_intensity"]}
    SymmetryDisplay.from_estimator(test, x, y, k=1, ax=right, **labels)
    figure.savefig("quickstart.png", dpi=100)
    print("\nWrote quickstart.png")
