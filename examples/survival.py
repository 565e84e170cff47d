"""
Screen genes against survival times
===================================

Run ``python examples/survival.py DATA_DIR``. The folder holds ``survival_dbcd.csv.gz``: 4,919 genes
of 295 women with breast cancer, of whom 79 died (van Houwelingen and others 2006). It needs
scikit-survival and matplotlib.
"""

# sphinx_gallery_thumbnail_path = "images/survival.png"
import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from beret_sklearn import BERETForwardSelector, BERETSelector, SurvivalDisplay


def univariate_cox(X, y):
    """The score statistic of a Cox model for each gene, which ranks them as its fit would."""
    at_risk = y["time"] >= y["time"][y["event"], None]
    weights = at_risk / at_risk.sum(axis=1, keepdims=True)
    means = weights @ X
    return (X[y["event"]] - means).sum(axis=0) ** 2 / (weights @ X**2 - means**2).sum(axis=0)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("--repeats", type=int, default=4, help="of five-fold cross-validation")
options = parser.parse_args()

table = pd.read_csv(options.data / "survival_dbcd.csv.gz")
X, y = table.drop(columns=["event", "time"]), Surv.from_dataframe("event", "time", table)

selector = BERETSelector().fit(X, y)
print(selector.summary(8))
print(pd.Series(selector.results_["shape"][selector.get_support()]).value_counts().to_string())
SurvivalDisplay.from_estimator(selector, X, y).figure_.savefig("survival_curves.png", dpi=110)
print("Wrote survival_curves.png\n")

folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=options.repeats, random_state=0)
splits = list(folds.split(X, y["event"]))
for k in (5, 20, 100):
    screens = {
        "univariate Cox": SelectKBest(univariate_cox, k=k),
        "BERETSelector": BERETSelector(k=k),
        "BERETForwardSelector": BERETForwardSelector(k=k, interactions=False),
    }
    for name, screen in screens.items():
        pipeline = make_pipeline(screen, StandardScaler(), CoxPHSurvivalAnalysis(alpha=2.0 * k))
        found = cross_val_score(pipeline, X.to_numpy(), y, cv=splits, error_score="raise")
        print(f"{k:>3} genes by {name:<21} held-out concordance {np.mean(found):.3f}")
