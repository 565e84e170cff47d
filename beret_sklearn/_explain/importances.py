"""What the patterns say about the columns: importances, and directions to project on."""

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import doubled_ranks, levels_of, normal_scores
from .._utils.types import Floats
from .directions import column_scales, similarity
from .search import first_of_each_kind

# Our choice:
_PATTERNS_WEIGHED = 5
_SAME_DIRECTION = np.cos(np.radians(30))


def importances(ranked: RankedVariable, directions: Floats, z: Floats) -> Floats:
    """Return the squared standardised weights, averaged over the top patterns in proportion to
    ``z**4``.
    """
    if not z.any():
        return np.zeros(len(ranked.used))
    shares = (directions[:_PATTERNS_WEIGHED] * column_scales(ranked)) ** 2
    # The fourth power lets a real pattern outweigh several that the search found in noise.
    total = z[:_PATTERNS_WEIGHED] ** 4 @ (shares / shares.sum(axis=1, keepdims=True))
    return total / total.sum()


def distinct_directions(ranked: RankedVariable, directions: Floats, count: int) -> Floats:
    """Return the first ``count`` directions that are 30 degrees apart; axes make up
    any shortfall.
    """
    kept = directions[first_of_each_kind(similarity(ranked, directions) > _SAME_DIRECTION, count)]
    while len(kept) < count:
        axis = np.zeros(len(ranked.used))
        axis[np.argmin(np.sum(kept**2, axis=0) + 0.5 * ~ranked.used)] = 1.0
        kept = np.vstack([kept, axis])
    return kept


def score_map(column: Floats) -> Floats:
    """Return a column's distinct values over their normal scores, to interpolate
    new rows between.
    """
    levels = levels_of(column)
    return np.array([levels.values, normal_scores(doubled_ranks(levels.counts), len(column))])
