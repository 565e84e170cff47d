"""The coefficient of one X and one y, as a screen would find it, and its interval."""

import numpy as np

from .._adjusting.smoother import smoother_of
from .._input.sample import Restrictions
from .._ranking.pairing import Target, pair_up
from .._ranking.ranks import levels_of
from .._ranking.side import Variable
from .._ranking.sorting import sort_columns
from .._types import Floats
from .of_pairs import coefficients_of
from .of_views import Measurer, design_effects


def coefficient_of(x: Variable, y: Variable, restrictions: Restrictions) -> float:
    strata, subjects, *_ = restrictions
    are_scalars = x.varying.sum() == y.varying.sum() == 1
    if not are_scalars or subjects is not None or restrictions.needs_views:
        return float(_measurer(y, restrictions).of_variable(x).coefficients[0])
    strata = None if strata is None else np.unique(strata, return_inverse=True)[1]
    target = Target.of(levels_of(y.columns[y.varying][0]), y.is_classes, strata)
    pairs = pair_up(sort_columns(x.columns[x.varying]), np.array([x.is_classes]), target).pairs
    return 0.0 if pairs is None else float(coefficients_of(pairs)[0])


def interval_about(
    coefficient: float, x: Variable, y: Variable, restrictions: Restrictions, level: float
) -> tuple[float, float]:
    return _measurer(y, restrictions).interval(x, coefficient, level)


def design_effect_of(x: Floats, y: Floats, restrictions: Restrictions) -> float:
    """Of columns ``(width, n)`` that are already free of any covariates."""
    smoother = smoother_of(restrictions._replace(covariates=None), x.shape[1])
    return float(
        design_effects(smoother.centred(x)[None], smoother.centred(y)[None], smoother)[0, 0]
    )


def _measurer(y: Variable, restrictions: Restrictions) -> Measurer:
    return Measurer(smoother_of(restrictions, y.columns.shape[1]), y)
