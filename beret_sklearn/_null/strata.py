"""The null of a squared sum over independent pieces, from the null of each piece alone."""

import numpy as np

from .._basis.pairs import Pairs
from .._utils.memo import remembered
from .._utils.types import Floats
from .gamma import GammaTail, three_moment_tail
from .invariants import ScalarInvariants
from .margins import spread_of_margins


def pooled_tail(pairs: Pairs, x: ScalarInvariants, y: ScalarInvariants) -> tuple[GammaTail, Floats]:
    """For ``|T_1 + T_2 + ...|**2``, with the skewness of its leading term; invariants per piece.

    The mean is exact. The cross terms are taken at their largest, as if the covariances of the
    pieces were proportional. That is so when the strata are alike, and otherwise errs high.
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
    # Jumps from rare rows widen the tail beyond the limit's, and do not grow with the pieces.
    widening = pairs.total(shares * (separate.scale - 2 * separate.top))
    scale = 2 * top + np.where(pairs.n_strata > 1, np.maximum(widening, 0.0), widening)
    tail = GammaTail(mean, pairs.total(separate.variance) + cross_variance, scale, top)
    return tail, pairs.total(skew * shares**1.5)


@remembered
def expected_counts_of(pairs: Pairs) -> Floats:
    """The rows expected to be active on both sides."""
    return pairs.total(_per_stratum(pairs, "active_rows") / pairs.stratum_sizes)


def _per_stratum(pairs: Pairs, field: str) -> Floats:
    x, y = (getattr(spread_of_margins(margins), field)[ids] for margins, ids in pairs.axes)
    return x * y
