"""A permutation tail with no floor, for data that the closed forms do not fit.

Draws are added in stages until enough of them reach the observed value (Besag and Clifford
1991). Past the last stage the tail continues as a straight line on the scale of a sum over rows.
The true tail bends down from such a line, so the result errs towards large p-values.
"""

from collections.abc import Callable

import numpy as np

from .._tails.counting import count_at_least
from .._types import Bools, Floats

_STAGES = (256, 1024, 4096, 16_384, 65_536)
_ENOUGH = 32
_MAX_COST = 2e10
_SETTLED_DRAWS, _SETTLED_LOG_P = 4096, np.log(1e-9)


class SampledTail:
    """``draw(numbers)`` gives null statistics; the same numbers always give the same ones."""

    def __init__(
        self,
        draw: Callable[[range], Floats],
        cost: float,
        is_quadratic: Bools,
        expected_overlap: float,
        log_floor: float = -np.inf,
    ) -> None:
        self.draw, self.is_quadratic = draw, is_quadratic
        self.expected_overlap, self.log_floor = expected_overlap, log_floor
        self.stages = [size for size in _STAGES if size <= 1024 or size * cost <= _MAX_COST]
        self.sorted_draws: dict[int, Floats] = {}

    def log_sf(self, statistics: Floats) -> Floats:
        """Each row's result depends on that row alone."""
        log_p = np.empty_like(statistics)
        rows = np.arange(len(statistics))
        for stage, size in enumerate(self.stages):
            pairs = list(zip(statistics[rows].T, self._sorted(stage), strict=True))
            counts = np.column_stack([count_at_least(*pair) for pair in pairs])
            # Over one standard error is added, so that an unlucky set of draws costs no level.
            log_p[rows] = np.log(np.minimum((counts + np.sqrt(counts) + 3) / (size + 1), 1.0))
            short = counts.min(axis=1) < _ENOUGH
            # Draws that never pair two rare rows say nothing of the tail that such pairs make.
            informative = self.expected_overlap * size >= 100
            if informative and (size >= _SETTLED_DRAWS or size == self.stages[-1]):
                for column, pair in enumerate(pairs):
                    line = _extrapolate(*pair, self.is_quadratic[column])
                    line[counts[:, column] >= _ENOUGH] = 0.0
                    log_p[rows, column] = np.minimum(log_p[rows, column], line)
                if self.expected_overlap >= 5:
                    short &= log_p[rows].min(axis=1) > _SETTLED_LOG_P
            rows = rows[short]
            if not len(rows):
                break
        return np.maximum(log_p, self.log_floor)

    def _sorted(self, stage: int) -> Floats:
        if stage not in self.sorted_draws:
            start = self.stages[stage - 1] if stage else 0
            draws = self.draw(range(start, self.stages[stage])).T
            if stage:
                draws = np.hstack([self._sorted(stage - 1), draws])
            self.sorted_draws[stage] = np.sort(np.nan_to_num(draws, nan=np.inf), axis=1)
        return self.sorted_draws[stage]


def _extrapolate(values: Floats, ascending: Floats, is_quadratic: bool) -> Floats:
    """A line in log p that lies above the top twentieth of the draws."""
    size = len(ascending)
    if not np.isfinite(ascending[-1]):
        return np.zeros(len(values))
    if is_quadratic:
        values, ascending = np.sqrt(values), np.sqrt(ascending)
    top, median = ascending[-(size // 20) :], ascending[size // 2]
    log_share = np.log((count_at_least(top, ascending) + 1) / size)
    above = top > median * (1 + 1e-6)
    if not above.any():
        return np.zeros(len(values))
    # The gentler of two slopes, since steps in a discrete tail can make either one too steep.
    rate = 1.5 * np.min((np.log(0.5) - log_share[above]) / (top[above] - median))
    inner, outer = -min(len(top), 32 * _ENOUGH), -_ENOUGH // 2
    if top[outer] > top[inner] * (1 + 1e-6):
        rate = min(rate, (log_share[inner] - log_share[outer]) / (top[outer] - top[inner]))
    rate = max(rate, 0.0)
    last = slice(-_ENOUGH, None)
    return np.max(log_share[last] + rate * top[last]) - rate * values
