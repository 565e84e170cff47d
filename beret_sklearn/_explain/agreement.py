"""Keep the coefficient and the patterns, found separately, from contradicting each other."""

from typing import NamedTuple

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import project
from .._data.design import Design
from .._data.variable import Variable
from .echoes import noise_threshold
from .effect_size import coefficient_of
from .search import Patterns

# Our choice:
WEAK = 0.5  # a smaller coefficient may have missed what the search finds
_MARGIN = 0.15  # a step fits a pattern's signs this much better than smooth functions, at most


class AlongPattern(NamedTuple):
    coefficient: float
    x: Variable  # each variable along the pattern's direction
    y: Variable


def coefficient_along(
    x: RankedVariable,
    y: RankedVariable,
    patterns: Patterns,
    usual: float,
    design_effect: float,
    design: Design,
) -> AlongPattern | None:
    """Return the coefficient along the strongest pattern, or None unless that is far above the
    ``usual`` one.

    Its signs are functions of the two variables, so their correlation ``z / sqrt(n)``, less what
    the search adds, is a lower bound on the maximal correlation.
    """
    noise = 2 * noise_threshold(x, y) * design_effect / x.n
    if not len(patterns.z) or (bound := patterns.z[0] ** 2 / x.n - noise) <= (usual + _MARGIN) ** 2:
        return None
    x_along, y_along = (
        ranked.variable
        if ranked.is_scalar
        else Variable(project(ranked.scores, np.ascontiguousarray(directions[:1, ranked.used])))
        for ranked, directions in ((x, patterns.x_directions), (y, patterns.y_directions))
    )
    square = coefficient_of(x_along, y_along, design) ** 2
    square = max(square - (1 - square) * noise / 2, bound)
    return AlongPattern(float(np.sqrt(min(square, 1.0))), x_along, y_along)


def accounts_for(z: float, n: int, coefficient: float) -> bool:
    """Return whether a pattern holds most of a dependence.

    A normal pair's holds two thirds of it.
    """
    return abs(z) / np.sqrt(n) >= coefficient / 2
