"""
Find a pattern in two columns
=============================

A double helix has no trend along any direction. BERET finds it and shows its shape.
"""

from beret_sklearn import BERETTest, SymmetryDisplay
from beret_sklearn.datasets import make_dependence

X, y = make_dependence("mv_double_helix", n_samples=256, random_state=0)
test = BERETTest(random_state=0).fit(X, y)
print(test.summary())

for kind in ("patterns", "table", "null"):
    display = SymmetryDisplay.from_estimator(test, X, y, kind=kind)
    display.figure_.savefig(f"double_helix_{kind}.png", dpi=100)
    print(f"Wrote double_helix_{kind}.png")
