"""The adaptive ensemble for two scalars, whose analytic p-value is uniform under the null.

The members are combined by ``H = sum(w / p)`` (Wilson 2019). The null of H is that for a normal Z,
from a fixed Sobol sample. The threshold statistic then joins by a weighted Bonferroni bound.
"""

from functools import lru_cache

import numpy as np

from ..._basis.pairs import Pairs
from ..._null.combine import HarmonicMean, log_harmonic_sum
from ..._null.result import Result
from ..._statistics.ensemble import TableEnsemble
from ..._utils.arrays import grouped
from ..._utils.memo import cached_property
from ..._utils.types import Bools, Floats, Ints
from .normal_limit import NAMES, NormalLimit, as_classes, limit_of
from .scalars import AdaptiveStatistics, InOrder, dimensions_of, in_order, limits_of
from .threshold import Threshold

# Our choice after trials; benchmarks/power.py checks these values only:
# Nearly linear dependence is the commonest kind, and only the first member is tuned to it.
VECTOR_WEIGHTS = np.array([2.0, 1.0, 1.0, 1.0, 1.0])
SCALAR_WEIGHTS = np.array([2.0, 1.0, 1.0, 1.0, 1.0, 0.2])
SMOOTH_WEIGHTS = tuple(SCALAR_WEIGHTS[: len(NAMES)].tolist())

# Our choice:
# The threshold statistic is there for far tails, so its share of the level grows with -log p, from
# 0 towards a half. It is half-way at this value, which is p = 3e-7.
_HALF_WAY = 15.0
# The tail probabilities at which the null of H is tabulated; the last rests on 160 draws.
_TAIL_PROBABILITIES = np.concatenate([np.linspace(0.999, 0.1, 37), [0.07, 0.05, 0.035, 0.02, 0.01]])
_LOG_FAR_OUT = 60.0  # log H from which the tail is taken as 1 / H

# Derived from that share, whose log is about -3 at ordinary levels:
_LOG_USUAL_COST = 3.0  # the share is taken at the combined p-value, so that the two shares sum to 1


Weights = tuple[float, ...]
_Curve = tuple[Floats, Floats]


def weights_of(are_scalars: bool, both_ways: bool) -> Floats:
    """Return the members' weights.

    With y read both ways, the smooth members come again with the same ones.
    """
    weights = SCALAR_WEIGHTS if are_scalars else VECTOR_WEIGHTS
    return np.append(weights, weights[: len(NAMES)]) if both_ways else weights


class AdaptiveEnsemble(TableEnsemble):
    def __init__(self, pairs: Pairs, both_ways: bool) -> None:
        members = [AdaptiveStatistics(), Threshold()]
        if both_ways:
            members.append(InOrder(AdaptiveStatistics()))
        super().__init__(members, HarmonicMean(weights_of(True, both_ways)), pairs)
        self.uses_class_order = both_ways

    @cached_property
    def has_few_counts(self) -> Bools:
        """Return where the tails fail: they allow for rare values, but not for the discreteness of
        a few small strata.
        """
        return (self.pairs.n_strata > 1) & (self.expected_count < 10)

    def closed_form(self, statistics: Floats) -> Result:
        log_p = self.log_tails(statistics)
        threshold, others = log_p[:, len(NAMES)], np.delete(log_p, len(NAMES), axis=1)
        log_h, smooth = _log_h(others), np.empty(len(log_p))
        for curve, rows in self._curves():
            smooth[rows] = np.interp(log_h[rows], *curve) - log_h[rows]
        smooth = np.minimum(smooth, 0.0)
        overall = np.minimum(
            smooth - np.log1p(-_threshold_share(smooth)),
            threshold - np.log(_threshold_share(threshold + _LOG_USUAL_COST) + 1e-300),
        )
        return Result(overall, log_p, statistics)

    def _curves(self) -> list[tuple[_Curve, Ints]]:
        if not self.uses_class_order:
            return [(_curve(limit, SMOOTH_WEIGHTS), rows) for limit, rows in limits_of(self.pairs)]
        both = np.column_stack(
            [dimensions_of(in_order(self.pairs)), dimensions_of(self.pairs)[:, 2]]
        )
        return [(_curve_both_ways(*size), rows) for size, rows in grouped(both)]


def calibrated_log_p(
    limit: NormalLimit, log_p: Floats, weights: Weights = SMOOTH_WEIGHTS
) -> Floats:
    """Return the one log p-value of the smooth members of a normal Z."""
    log_h, (low, high) = _log_h(log_p, weights), sorted(limit.shape)
    limit = limit_of(low, high, limit.df, limit.truncation)  # the same whichever variable is x
    return np.minimum(np.interp(log_h, *_curve(limit, weights)) - log_h, 0.0)


def _threshold_share(log_p: Floats) -> Floats:
    return 0.5 * np.minimum(log_p, 0.0) ** 2 / (log_p**2 + _HALF_WAY**2)


def _log_h(log_p: Floats, weights: Weights = SMOOTH_WEIGHTS) -> Floats:
    """Return the log of the harmonic sum H of the smooth members, for one reading of
    y or for both.
    """
    shares = np.resize(weights, log_p.shape[1])
    return log_harmonic_sum(log_p, shares / shares.sum())


@lru_cache(maxsize=512)
def _curve(limit: NormalLimit, weights: Weights) -> _Curve:
    return _log_excess(limit.null_log_pvalues(), weights)


@lru_cache(maxsize=512)
def _curve_both_ways(height: int, width: int, df: int, class_df: int) -> _Curve:
    ordered, classes = limit_of(height, width, df), limit_of(1, height, class_df)
    squares = ordered.draw_squares()
    merged = as_classes(squares, max(class_df - width * df, 0))
    return _log_excess(np.hstack([classes.log_pvalues(merged[None]), ordered.log_pvalues(squares)]))


def _log_excess(log_p: Floats, weights: Weights = SMOOTH_WEIGHTS) -> _Curve:
    """Return values of ``log H``, and how far the log of its tail lies above ``-log H`` in null
    draws.

    Far out the tail is ``1 / H``, whether the members are independent or the same.
    """
    knots = np.append(0.0, np.quantile(_log_h(log_p, weights), 1 - _TAIL_PROBABILITIES))
    excess = np.log(np.append(1.0, _TAIL_PROBABILITIES)) + knots
    return np.append(knots, _LOG_FAR_OUT), np.append(excess, 0.0)
