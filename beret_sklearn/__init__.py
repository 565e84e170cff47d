"""The Binary Expansion Randomized Ensemble Test of independence, for scikit-learn."""

from . import causal, datasets
from ._estimators.forward import BERETForwardSelector
from ._estimators.forward_cv import BERETForwardSelectorCV
from ._estimators.independence import BERETTest
from ._estimators.measure import BERETMeasure
from ._estimators.selector import BERETSelector
from ._explain.interactions import Interaction
from ._functions.effects import estimate_effects
from ._functions.interactions import interacting_pairs
from ._functions.markers import find_markers
from ._functions.mutual import MutualResult, mutual_test
from ._functions.pairs import pairwise_beret, top_pairs
from ._functions.shortcuts import BERETResult, beret_scores, beret_test
from ._plot.display import SymmetryDisplay
from ._plot.effect import EffectDisplay
from ._plot.interaction import InteractionDisplay
from ._plot.matrix import MatrixDisplay
from ._plot.path import PathDisplay
from ._plot.screening import ScreeningDisplay
from ._plot.size import SizeDisplay
from ._plot.survival import SurvivalDisplay
from ._results import ResultTable
from ._version import __version__ as __version__

__all__ = [
    "BERETForwardSelector",
    "BERETForwardSelectorCV",
    "BERETMeasure",
    "BERETResult",
    "BERETSelector",
    "BERETTest",
    "EffectDisplay",
    "Interaction",
    "InteractionDisplay",
    "MatrixDisplay",
    "MutualResult",
    "PathDisplay",
    "ResultTable",
    "ScreeningDisplay",
    "SizeDisplay",
    "SurvivalDisplay",
    "SymmetryDisplay",
    "beret_scores",
    "beret_test",
    "causal",
    "datasets",
    "estimate_effects",
    "find_markers",
    "interacting_pairs",
    "mutual_test",
    "pairwise_beret",
    "top_pairs",
]
