"""The adaptive ensemble for two scalars, whose p-value is uniform and has no floor."""

from functools import lru_cache

import numpy as np

from .._members.scalars.limit import Limit
from .._members.scalars.smooth import Smooth, limits_of
from .._members.scalars.threshold import Threshold
from .._ranking.pairs import Pairs
from .._types import Bools, Floats
from .ensemble import LogPValues, PairEnsemble
from .rules import HarmonicMean, log_harmonic_sum

# Nearly linear dependence is the commonest kind, and only the first member is tuned to it.
VECTOR_WEIGHTS = np.array([2.0, 1.0, 1.0, 1.0, 1.0])
SCALAR_WEIGHTS = np.array([2.0, 1.0, 1.0, 1.0, 1.0, 0.2])
_SMOOTH_WEIGHTS = SCALAR_WEIGHTS[:-1] / SCALAR_WEIGHTS[:-1].sum()

# The threshold member is there for far tails, so its share of the level grows with -log p,
# from nothing towards a half. It is half-way at this value, which is p = 3e-7.
_HALF_WAY = 15.0
# The shares at which the null of H is read off its draws; the last rests on 160 of them.
_SHARES = np.concatenate([np.linspace(0.999, 0.1, 37), [0.07, 0.05, 0.035, 0.02, 0.01]])


class AdaptiveScalars(PairEnsemble):
    def __init__(self, pairs: Pairs) -> None:
        super().__init__([Smooth(), Threshold()], HarmonicMean(SCALAR_WEIGHTS), pairs)

    @property
    def has_few_counts(self) -> Bools:
        """Its tails allow for rare values, but not for the steps of a handful of small strata."""
        return (self.pairs.n_pieces > 1) & (self.overlap < 10)

    def closed_form(self, statistics: Floats) -> LogPValues:
        log_p = self.log_tails(statistics)
        log_h, threshold = log_harmonic_sum(log_p[:, :-1], _SMOOTH_WEIGHTS), log_p[:, -1]
        smooth = np.empty(len(log_h))
        for limit, rows in limits_of(self.pairs):
            smooth[rows] = np.interp(log_h[rows], *_log_excess(limit)) - log_h[rows]
        smooth = np.minimum(smooth, 0.0)
        overall = np.minimum(
            smooth - np.log1p(-_threshold_share(smooth)),
            threshold - np.log(_threshold_share(threshold + 3) + 1e-300),
        )
        return LogPValues(log_p, overall)


def _threshold_share(log_p: Floats) -> Floats:
    return 0.5 * np.minimum(log_p, 0.0) ** 2 / (log_p**2 + _HALF_WAY**2)


@lru_cache(maxsize=512)
def _log_excess(limit: Limit) -> tuple[Floats, Floats]:
    """Values of ``log H``, and how far the log of its tail lies above ``-log H`` there.

    Far out the tail is ``1 / H``, whether the members are independent or the same.
    """
    log_h = log_harmonic_sum(limit.draw_log_pvalues(), _SMOOTH_WEIGHTS)
    knots = np.append(0.0, np.quantile(log_h, 1 - _SHARES))
    excess = np.log(np.append(1.0, _SHARES)) + knots
    return np.append(knots, 60.0), np.append(excess, 0.0)
