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
from .._data.table import Table
from .._data.variable import Columns
from .._engines.base import Output, Request
from .._engines.plan import plan
from .._null.result import Result
from .._statistics.methods import Method
from .._utils.types import Floats, Ints
from .features import screen_features

# Conventions:
# Even an exact copy keeps a trace of its score, so that copies stay in order.
_LEAST_NOVELTY = 1e-6

# For speed or memory only:
_FIRST_POOL = 64  # candidates that are compared at first


@dataclass(frozen=True)
class Overlap:
    """The dependence between features, in the design of their screen and each at its best lag.

    It is about the squared correlation for a line, and 1 for a copy. With exchangeable rows that
    is ``2 log(1 / p) / n``. Otherwise p follows the smaller effective sample size, so the squared
    coefficient is used.
    """

    table: Table
    column_sets: list[ColumnSet]
    method: Method
    design: Design
    lags: Ints  # per feature
    n_jobs: int | None

    def __call__(self, winner: int, rivals: Ints) -> Floats:
        y = Block.read(self.table, self.column_sets[winner], allow_nan=True).columns()
        if self.design.has_exchangeable_rows:
            found = self._screen(rivals, y, self.design, Output.PVALUE)
            return -2 * found.log_p / np.maximum(found.n_samples, 1)
        overlaps, lags = np.empty(len(rivals)), self.lags[rivals] - self.lags[winner]
        for lag in np.unique(lags).tolist():
            design = replace(self.design, lags=(lag,)) if self.design.has_lags else self.design
            found = self._screen(rivals[lags == lag], y, design, Output.COEFFICIENT)
            overlaps[lags == lag] = found.coefficients**2
        return overlaps

    def _screen(self, rivals: Ints, y: Columns, design: Design, outputs: Output) -> Result:
        engine = plan(self.method, design, y, Request(outputs))
        column_sets = [self.column_sets[rival] for rival in rivals]
        return screen_features(engine, self.table, column_sets, "omit", self.n_jobs)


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
