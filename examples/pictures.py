"""
Pictures of a screen and of all pairs
=====================================

A volcano plot, a QQ plot, a matrix and a pattern among classes, on the wine data of scikit-learn.
"""

from sklearn.datasets import load_wine

from beret_sklearn import BERETSelector, BERETTest, MatrixDisplay, ScreeningDisplay, SymmetryDisplay

wine = load_wine(as_frame=True)
X, y = wine.data.drop(columns="color_intensity"), wine.data["color_intensity"]
selector = BERETSelector(method="adaptive").fit(X, y)
cultivar = wine.target.map({0: "first", 1: "second", 2: "third"}).rename("cultivar")
test = BERETTest(random_state=0).fit(X[["flavanoids"]], cultivar)

displays = {
    "volcano": ScreeningDisplay.from_estimator(selector, k=6),
    "qq": ScreeningDisplay.from_estimator(selector, kind="qq", k=3),
    "matrix": MatrixDisplay.from_data(wine.data),
    "classes": SymmetryDisplay.from_estimator(test, X[["flavanoids"]], cultivar),
}
for name, display in displays.items():
    display.figure_.savefig(f"wine_{name}.png", dpi=80)
    print(f"Wrote wine_{name}.png")
