"""Greedy selection that penalises each feature by its dependence on those already kept.

The gain is ``score * (1 - largest overlap)**redundancy``, a relative of mRMR (Peng, Long and Ding
2005).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._basis.block import Block
from .._data.column_sets import ColumnSet
from .._data.design import Design
from .._data.indicators import missing_indicators
from .._data.table import Table
from .._data.variable import Columns
from .._engines.base import Output, Request
from .._methods.base import Method
from .._null.result import Result, interleaved
from .._plan import plan
from .._utils.types import Bools, Floats, Ints
from .features import screen_features

# Our choice:
# A near copy keeps at most the first share of its score, and even an exact one the second, so that
# copies stay in order.
_NEAR_COPY_NOVELTY, _LEAST_NOVELTY = 1e-6, 1e-12

# For speed or memory only:
_FIRST_POOL = 64  # candidates that are compared at first


@dataclass(frozen=True)
class Overlap:
    """The dependence between features, in the design of their screen and each at its best lag.

    It is about the squared correlation for a line, and 1 for a copy. With exchangeable rows that
    is ``2 log(1 / p) / n``. But this passes 1 for all near copies, which their coefficients then
    put in order. In other designs p follows a smaller effective sample size, so the squared
    coefficient is used.
    """

    table: Table
    column_sets: list[ColumnSet]
    method: Method
    design: Design
    found: Result  # of the screen
    n_jobs: int | None

    def __call__(self, winner: int, rivals: Ints) -> Floats:
        y = Block.read(self.table, self.column_sets[winner], allow_nan=True).columns()
        y = missing_indicators(y) if self._counts_by_missingness[winner] else y
        if self.design.has_exchangeable_rows:
            found = self._screen(rivals, y, self.design, Output.PVALUE)
            overlaps = -2 * found.log_p / np.maximum(found.n_samples, 1)
            if (is_near := overlaps > 1 - _NEAR_COPY_NOVELTY).any():
                found = self._screen(rivals[is_near], y, self.design, Output.COEFFICIENT)
                overlaps[is_near] = 1 - _NEAR_COPY_NOVELTY * (1 - found.coefficients**2)
            return overlaps
        overlaps, lags = np.empty(len(rivals)), self.found.lags[rivals] - self.found.lags[winner]
        for lag in np.unique(lags).tolist():
            design = replace(self.design, lags=(lag,)) if self.design.has_lags else self.design
            found = self._screen(rivals[lags == lag], y, design, Output.COEFFICIENT)
            overlaps[lags == lag] = found.coefficients**2
        return overlaps

    @property
    def _counts_by_missingness(self) -> Bools:
        """Return whether where each feature is missing says more of y than its values do."""
        if not self.found.missingness_log_p.ndim:
            return np.zeros(len(self.column_sets), dtype=bool)
        return self.found.missingness_log_p < self.found.values_log_p

    def _screen(self, rivals: Ints, y: Columns, design: Design, outputs: Output) -> Result:
        parts, by_missingness = [], self._counts_by_missingness[rivals]
        for nan_policy, is_in in (("omit", ~by_missingness), ("include", by_missingness)):
            if column_sets := [self.column_sets[rival] for rival in rivals[is_in]]:
                # Only p-values say which part of such a feature its coefficient is of.
                wanted = outputs | Output.PVALUE if nan_policy == "include" else outputs
                engine = plan(self.method, design, y, Request(wanted))
                found = screen_features(engine, self.table, column_sets, nan_policy, self.n_jobs)
                kept = Result(
                    found.log_p, n_samples=found.n_samples, coefficients=found.coefficients
                )
                parts.append((np.flatnonzero(is_in), kept))
        return interleaved(parts)


def pick_greedily(
    candidates: Ints,
    scores: Floats,
    count: int,
    least_gain: float,
    redundancy: float,
    overlap: Callable[[int, Ints], Floats],
) -> Ints:
    """Keep taking the largest ``score * novelty**redundancy``; ``candidates`` come best first.

    Novelty is 1 less the largest ``overlap`` with a feature already kept.
    Penalties only lower a gain, so a candidate is compared only once its plain score could win.
    """
    scores = scores[candidates]
    gains, kept = scores.copy(), list[int]()
    is_open = np.ones(len(candidates), dtype=bool)
    pool = _FIRST_POOL

    def penalise(winner: int, among: slice) -> None:
        rivals = np.arange(len(candidates))[among][is_open[among]]
        if len(rivals):
            shared = overlap(candidates[winner], candidates[rivals])
            novelty = np.clip(1 - shared, _LEAST_NOVELTY, 1.0)
            gains[rivals] = np.minimum(gains[rivals], scores[rivals] * novelty**redundancy)

    while len(kept) < count:
        best = int(np.argmax(np.where(is_open, gains, -np.inf)))
        if gains[best] < least_gain:
            break
        if best >= pool:
            for winner in kept:
                penalise(winner, slice(pool, 2 * pool))
            pool *= 2
            continue
        kept.append(best)
        is_open[best] = False
        if len(kept) < count:
            penalise(best, slice(pool))
    return candidates[kept]
