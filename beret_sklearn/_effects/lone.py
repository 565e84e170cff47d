"""The coefficient of one X and one y, as a screen would find it, and its interval."""

import numpy as np

from .._basis.pairing import TargetMargins, pair_up
from .._basis.pairs import Pairs
from .._basis.ranked_variable import Variable
from .._basis.ranks import levels_of
from .._basis.sorting import sort_columns
from .._data.sample import Design
from .._residuals.smoother import smoother_of
from .._utils.types import Floats, Ints
from .candidates import LEAST_COLUMNS
from .coefficient import interval_of
from .difference_based import difference_based_inflation
from .of_bases import EffectEstimator, design_effects
from .of_tables import both_coefficients, coefficients_of


def coefficient_of(x: Variable, y: Variable, design: Design) -> float:
    x, y = _wider_first(x, y)
    if not _go_as_pair(x, y, design):
        return float(_measurer(y, design).of_variable(x).coefficients[0])
    pair = _pair_of(x, y, design.strata)
    return 0.0 if pair is None else float(coefficients_of(pair)[0])


def interval_about(
    coefficient: float, x: Variable, y: Variable, design: Design, level: float
) -> tuple[float, float]:
    x, y = _wider_first(x, y)
    pair = _pair_of(x, y, design.strata) if _go_as_pair(x, y, design) else None
    if pair is not None and both_coefficients(pair)[1][0]:
        n = float(pair.stratum_sizes.sum())
        return interval_of(coefficient, 1.0, n, difference_based_inflation(coefficient), level)
    return _measurer(y, design).interval(x, coefficient, level)


def design_effect_of(x: Floats, y: Floats, design: Design) -> float:
    """Of columns ``(width, n)`` that are already free of any covariates."""
    smoother = smoother_of(design._replace(covariates=None), x.shape[1])
    return float(
        design_effects(smoother.centred(x)[None], smoother.centred(y)[None], smoother)[0, 0]
    )


def _wider_first(x: Variable, y: Variable) -> tuple[Variable, Variable]:
    """Only the first is searched for a pair of columns."""
    return (y, x) if y.varying.sum() >= max(x.varying.sum() + 1, LEAST_COLUMNS) else (x, y)


def _measurer(y: Variable, design: Design) -> EffectEstimator:
    return EffectEstimator(smoother_of(design, y.columns.shape[1]), y)


def _go_as_pair(x: Variable, y: Variable, design: Design) -> bool:
    are_scalars = x.varying.sum() == y.varying.sum() == 1
    return bool(are_scalars) and design.subjects is None and not design.needs_residuals


def _pair_of(x: Variable, y: Variable, strata: Ints | None) -> Pairs | None:
    strata = None if strata is None else np.unique(strata, return_inverse=True)[1]
    target = TargetMargins.of(levels_of(y.columns[y.varying][0]), y.is_classes, strata)
    return pair_up(sort_columns(x.columns[x.varying]), np.array([x.is_classes]), target).pairs
