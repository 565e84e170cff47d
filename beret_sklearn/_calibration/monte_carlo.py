"""A sampled permutation tail that can be arbitrarily small, for data that the closed forms do not
fit.

Draws are added in stages until enough of them reach the observed value (Besag and Clifford 1991).
Beyond the last stage, log p is extrapolated linearly in the statistic, or in its square root if it
is quadratic. The true log tail is concave, so the result is conservative.
"""

from collections.abc import Callable

import numpy as np

from .._null.combine import Combiner
from .._null.counting import count_at_least, lowest_equal
from .._null.result import Result
from .._utils.types import Bools, Floats, Ints

# Our choice:
_STAGES = (256, 1024, 4096, 16_384, 65_536)  # each halves the Monte Carlo error
# Where the combined statistic is ranked, draws start from this few and double. But a stage is not
# worth its overhead for fewer operations than these, so cheap draws start later and quadruple.
_FEWEST_DRAWS, _LEAST_FIRST_COST, _LEAST_STAGE_COST = 64, 1e5, 3e6
_ENOUGH = 32  # draws at or beyond a value, which estimate its tail to about a sixth of itself
_ENOUGH_COMBINED = 48  # at or beyond the combined statistic, which will do if draws are costly
_MAX_COST = 2e10  # operations for one stage: some seconds. The first two are always drawn.
# With so many draws the extrapolation is trusted. If it is this low no more are drawn, provided
# that the expected count is large enough for a smooth tail.
_SETTLED_DRAWS, _SETTLED_LOG_P, _SMOOTH_COUNT = 4096, np.log(1e-9), 5
_LEAST_MEETINGS = 100  # coincidences of two rare values, in all draws, that extrapolation needs
_TOP_SHARE = 20  # the line is fitted to the top twentieth of the draws

# Our choice:
# The log of a normal tail falls 1.9 times as fast at its top twentieth as on the way there from the
# median, so this is safe.
_STEEPENING = 1.5

# Derived from the precision of floating point:
_DISTINCT = 1 + 1e-6  # a ratio of two draws that is more than rounding error


class SampledTail:
    """A tail that is estimated from the null statistics ``draw(numbers)``.

    The same numbers always give the same ones.

    ``combiner`` is given where the draws may calibrate it too.
    """

    def __init__(
        self,
        draw: Callable[[range], Floats],
        cost: float,
        is_quadratic: Bools,
        expected_count: float,
        log_min_p: float = -np.inf,
        combiner: Combiner | None = None,
    ) -> None:
        self.draw, self.is_quadratic, self.combiner = draw, is_quadratic, combiner
        self.cost, self.expected_count, self.log_min_p = cost, expected_count, log_min_p
        self.stages = [size for size in _STAGES if size <= _STAGES[1] or size * cost <= _MAX_COST]
        if combiner is not None:
            self.stages = _finer_stages(cost, self.stages[-1])
        self.drawn: dict[int, tuple[Floats, Floats]] = {}

    @property
    def n_values(self) -> int:
        return sum(2 * draws.size for draws, _ in list(self.drawn.values()))

    def log_sf(self, statistics: Floats, known: Floats) -> Result:
        """Return the log p-values of each row of ``statistics``, which depend on that row alone.

        Those that are ``known`` are kept.

        The overall one is NaN without a combining function, or where too few draws reach it.
        """
        log_p, overall = np.empty_like(statistics), np.full(len(statistics), np.nan)
        rows = np.arange(len(statistics))
        for stage, size in enumerate(self.stages):
            ascending = self._stage(stage)[1]
            pairs = list(zip(statistics[rows].T, ascending, strict=True))
            counts = np.column_stack([count_at_least(*pair) for pair in pairs])
            log_p[rows] = _log_share(counts, size)
            is_short, is_last = counts.min(axis=1) < _ENOUGH, size == self.stages[-1]
            if self.combiner is not None:
                joint = self._joint_counts(stage, self.combiner, counts)
                if is_last or size * self.cost >= _LEAST_STAGE_COST:
                    is_short &= joint < (_ENOUGH if is_last else _ENOUGH_COMBINED)
                overall[rows] = np.where(is_short, np.nan, _log_share(joint, size))
            if self.expected_count * size >= _LEAST_MEETINGS and (
                size >= _SETTLED_DRAWS or is_last
            ):
                is_beyond = is_short[:, None] & (counts < _ENOUGH)
                for column in np.flatnonzero(is_beyond.any(axis=0)):
                    line = _extrapolate(*pairs[column], self.is_quadratic[column])
                    line[~is_beyond[:, column]] = 0.0
                    log_p[rows, column] = np.minimum(log_p[rows, column], line)
                if self.expected_count >= _SMOOTH_COUNT:
                    is_short &= log_p[rows].min(axis=1) > _SETTLED_LOG_P
            rows = rows[is_short & ~(known[rows] <= _SETTLED_LOG_P).any(axis=1)]
            if not len(rows):
                break
        log_p = np.where(np.isnan(known), np.maximum(log_p, self.log_min_p), known)
        return Result(np.maximum(overall, self.log_min_p), log_p)

    def _stage(self, stage: int) -> tuple[Floats, Floats]:
        """Return all draws so far as ``(members, draws)``, and the same sorted."""
        if stage not in self.drawn:
            start = self.stages[stage - 1] if stage else 0
            draws = np.fmin(self.draw(range(start, self.stages[stage])).T, 1e300)  # also for NaN
            if stage:
                draws = np.hstack([self._stage(stage - 1)[0], draws])
            self.drawn[stage] = draws, np.sort(draws, axis=1)
        return self.drawn[stage]

    def _joint_counts(self, stage: int, combiner: Combiner, counts: Ints) -> Ints:
        """Return how many draws reach the combined statistic of each row of members' ``counts``.

        It is 0 where the members' counts already show that too few will.
        """
        observed = combiner.combine(counts + 1.0)  # a draw's own count includes itself
        if not (is_near := observed <= 2 / _ENOUGH).any():
            return np.zeros(len(counts), dtype=np.int64)
        # A draw can match only if one of its members is as rare as the weighted mean of these.
        draws, ascending = self._stage(stage)
        place = min(int(1 / observed[is_near].min()) + 1, draws.shape[1])
        is_rival = np.any(draws >= lowest_equal(ascending[:, -place, None]), axis=0)
        ranks = [count_at_least(*pair) for pair in zip(draws[:, is_rival], ascending, strict=True)]
        return count_at_least(observed, np.sort(combiner.combine(np.column_stack(ranks)))) * is_near


def _finer_stages(cost: float, last: int) -> list[int]:
    """Return the numbers of draws at which to look, for a draw of this ``cost``."""
    stages = [_FEWEST_DRAWS]
    while stages[0] * cost < _LEAST_FIRST_COST and stages[0] < _SETTLED_DRAWS:
        stages[0] *= 4
    while stages[-1] < last:
        stages.append(min(stages[-1] * (2 if stages[-1] * cost >= _LEAST_STAGE_COST else 4), last))
    return stages


def _log_share(counts: Ints, size: int) -> Floats:
    """Return the log of the share of draws, plus over one standard error, so that Monte Carlo error
    keeps the level.
    """
    return np.log(np.minimum((counts + np.sqrt(counts) + 3) / (size + 1), 1.0))


def _extrapolate(values: Floats, ascending: Floats, is_quadratic: bool) -> Floats:
    """Return log p-values beyond the draws, from a line that lies above the highest of them."""
    size = len(ascending)
    if is_quadratic:
        values, ascending = np.sqrt(values), np.sqrt(ascending)
    top, median = ascending[-(size // _TOP_SHARE) :], ascending[size // 2]
    log_share = np.log((count_at_least(top, ascending) + 1) / size)
    above = top > median * _DISTINCT
    if not above.any():
        return np.zeros(len(values))
    # The gentler of two slopes, since steps in a discrete tail can make either one too steep.
    rate = _STEEPENING * np.min((np.log(0.5) - log_share[above]) / (top[above] - median))
    inner, outer = -min(len(top), _ENOUGH**2), -_ENOUGH // 2
    if top[outer] > top[inner] * _DISTINCT:
        rate = min(rate, (log_share[inner] - log_share[outer]) / (top[outer] - top[inner]))
    rate = max(rate, 0.0)
    last = slice(-_ENOUGH, None)
    return np.max(log_share[last] + rate * top[last]) - rate * values
