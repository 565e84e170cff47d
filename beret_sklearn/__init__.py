"""The Binary Expansion Randomized Ensemble Test of independence, for scikit-learn."""

from . import causal, datasets
from ._estimators.independence import BERETTest
from ._estimators.measure import BERETMeasure
from ._estimators.selector import BERETSelector
from ._explain.interactions import Interaction
from ._functions import BERETResult, beret_scores, beret_test, pairwise_beret
from ._plot.display import SymmetryDisplay

__version__ = "0.1.0"

__all__ = [
    "BERETMeasure",
    "BERETResult",
    "BERETSelector",
    "BERETTest",
    "Interaction",
    "SymmetryDisplay",
    "beret_scores",
    "beret_test",
    "causal",
    "datasets",
    "pairwise_beret",
]
