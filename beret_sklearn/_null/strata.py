"""The null of ``|T_1 + T_2 + ...|**2``, for the independent residual tables T of the strata.

This is the form of the Cochran-Mantel-Haenszel test. Its moments follow from those of each stratum
alone.
"""

import numpy as np

from .._basis.pairs import Pairs
from .._utils.memo import remembered
from .._utils.types import Floats
from .gamma import GammaTail, three_moment_tail
from .invariants import ScalarInvariants
from .margins import spread_of_margins


def pooled_tail(pairs: Pairs, x: ScalarInvariants, y: ScalarInvariants) -> tuple[GammaTail, Floats]:
    """Return the tail, and the skewness of its leading term, from the invariants of each table.

    The mean is exact. The cross terms are taken at their largest, as if the strata's covariances
    were proportional. That is so when the strata are alike, and is otherwise conservative.
    """
    n = pairs.stratum_sizes
    separate = three_moment_tail(x, y, n)
    skew = _per_stratum(pairs, "skew") / np.sqrt(n)
    if len(n) == len(pairs):
        return separate, skew
    mean, top = pairs.total(separate.mean), pairs.total(separate.top)
    shares = separate.mean / pairs.per_stratum(np.maximum(mean, 1e-300))
    norms = np.sqrt(x[0].square * y[0].square) / (n - 1)
    cross_variance = 2 * (pairs.total(norms) ** 2 - pairs.total(norms**2))
    # Jumps from rare rows widen the tail beyond the limit's, and do not grow with the tables.
    widening = pairs.total(shares * (separate.scale - 2 * separate.top))
    scale = 2 * top + np.where(pairs.n_strata > 1, np.maximum(widening, 0.0), widening)
    tail = GammaTail(mean, pairs.total(separate.variance) + cross_variance, scale, top)
    return tail, pairs.total(skew * shares**1.5)


@remembered
def expected_counts_of(pairs: Pairs) -> Floats:
    """Return for each pair the rows expected to lie off the most common value of both x and y."""
    return pairs.total(_per_stratum(pairs, "active_rows") / pairs.stratum_sizes)


def _per_stratum(pairs: Pairs, field: str) -> Floats:
    x, y = (getattr(spread_of_margins(margins), field)[ids] for margins, ids in pairs.axes)
    return x * y
