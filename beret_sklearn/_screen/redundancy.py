"""A greedy selection that penalises each feature by its dependence on those already kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._data.column_sets import ColumnSet
from .._data.sample import Design
from .._data.table import Table
from .._statistics.methods import Method
from .._utils.types import Floats, Ints
from .batch import BaseScreen, Block, Screened
from .lags import lag_target
from .screen import Screen
from .units import read_block, screen_units
from .viewed import ViewedScreen, Work

# Even an exact copy keeps a trace of its score, so that copies stay in order.
_LEAST_NOVELTY = 1e-6
_FIRST_POOL = 64


@dataclass(frozen=True)
class Overlap:
    """The dependence between units, in the design of their screen and each at its best lag.

    It is about the squared correlation for a line, and 1 for a copy. That is ``2 log(1 / p) / n``
    where rows are exchangeable. Elsewhere p follows the fewer independent units, and the squared
    coefficient stands in.
    """

    table: Table
    column_sets: list[ColumnSet]
    method: Method
    design: Design
    lags: Ints  # per unit
    n_jobs: int | None

    def __call__(self, winner: int, rivals: Ints) -> Floats:
        kept = read_block(
            self.table, self.column_sets[winner], allow_nan=True, is_group=True
        ).columns()
        kept.values[:, ~self.design.complete_rows(self.table.n_rows)] = np.nan
        if not self.design.needs_residuals and self.design.subjects is None:
            found = self._screened(rivals, Screen(self.method, kept, self.design))
            return -2 * found.log_p / np.maximum(found.n_samples, 1)
        overlaps, lags = np.empty(len(rivals)), self.lags[rivals] - self.lags[winner]
        for lag in np.unique(lags).tolist():
            x_rows, y, design = lag_target(kept, self.design, lag)
            screen = _OnRows(ViewedScreen([y], design, Work(tests=False)), x_rows)
            overlaps[lags == lag] = self._screened(rivals[lags == lag], screen).coefficients ** 2
        return overlaps

    def _screened(self, rivals: Ints, screen: BaseScreen) -> Screened:
        column_sets = [self.column_sets[rival] for rival in rivals]
        return screen_units(self.table, column_sets, screen, True, self.n_jobs)


class _OnRows(BaseScreen):
    def __init__(self, screen: BaseScreen, rows: Ints) -> None:
        self.screen, self.rows = screen, rows

    def costs(self, entries: Ints) -> Ints:
        return self.screen.costs(entries)

    def run(self, block: Block) -> Screened:
        return self.screen.run(block.on_rows(self.rows))


def pick_greedily(
    candidates: Ints,
    scores: Floats,
    count: int,
    least_gain: float,
    redundancy: float,
    overlap: Callable[[int, Ints], Floats],
) -> Ints:
    """Keep taking the largest ``score * novelty**redundancy``; ``candidates`` come best first.

    Novelty is 1 less the largest ``overlap`` with a unit already kept.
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
