"""Screen a block of features against a target, given covariates."""

from collections import defaultdict

import numpy as np

from .._adjusting.ensemble import AdjustedTest
from .._adjusting.smoother import Smoother, smoother_of
from .._adjusting.views import view_scalars
from .._ensemble.methods import Method
from .._input.encoding import Columns
from .._input.sample import Restrictions
from .._limits import MIN_ROWS
from .._types import Bools, Ints
from .screen import Block, Screen, Screened

_BATCH_VALUES = 2**16  # rows times features: their products then take some 12 MB
_COST_PER_ROW = 8  # beside a screen without covariates


def screen_of(
    method: Method, target: Columns, restrictions: Restrictions, smoother: Smoother | None = None
) -> Screen:
    """``smoother`` may be given for all rows, to save building it again."""
    if restrictions.covariates is None:
        return Screen(method, target, restrictions)
    return AdjustedScreen(method, target, restrictions, smoother)


class AdjustedScreen(Screen):
    """One smoother serves all complete features. Each pattern of holes needs one of its own."""

    def __init__(
        self, method: Method, target: Columns, restrictions: Restrictions, smoother: Smoother | None
    ) -> None:
        super().__init__(method, target, Restrictions())
        self.restrictions = restrictions.take(self.rows)
        self.scalar_target = self.test = None
        if self.n >= MIN_ROWS:
            self.smoother = (
                smoother if smoother and self.rows.all() else smoother_of(self.restrictions)
            )
            self.test = self._test_on(np.ones(self.n, dtype=bool), self.smoother)
            self.is_target_determined = self.test is not None and self.test.viewed.is_determined

    def costs(self, entries: Ints) -> Ints:
        return np.full(len(entries), _COST_PER_ROW * len(self.rows))

    def _test_on(self, rows: Bools, smoother: Smoother | None = None) -> AdjustedTest | None:
        if rows.sum() < MIN_ROWS:
            return None
        smoother = smoother or smoother_of(self.restrictions.take(rows))
        y = self.target.take(rows).encode(both_ways=self.method.reads_both_ways).variable
        return AdjustedTest(smoother, y) if smoother.leaves_room else None

    def run(self, block: Block) -> Screened:
        block = block.dense()
        if not self.rows.all():
            block = block._replace(values=block.values[:, self.rows])
        is_present = ~np.isnan(block.values)
        if block.is_group:
            is_present = is_present.all(axis=0)[None]
        found = Screened.untested(is_present.sum(axis=1))
        sharing = defaultdict(list)
        for position, rows in enumerate(is_present):
            sharing[b"" if found.n_samples[position] == self.n else rows.tobytes()].append(position)
        for key, positions in sharing.items():
            rows = is_present[positions[0]]
            test = self._test_on(rows) if key else self.test
            if test is not None and test.viewed.views:
                self._run_on(test, block, rows, np.array(positions), found)
        return found

    def _run_on(
        self, test: AdjustedTest, block: Block, rows: Bools, positions: Ints, out: Screened
    ) -> None:
        is_scalar = ~block.is_classes[positions] & (not block.is_group)
        for position in positions[~is_scalar].tolist():
            columns = block.columns(range(len(block.values)) if block.is_group else [position])
            found, viewed = test.of_variable(columns.take(rows).encode().variable)
            out.log_p[position], out.is_determined[position] = (
                found.overall[0],
                viewed.is_determined,
            )
        positions, step = positions[is_scalar], max(1, _BATCH_VALUES // self.n)
        for start in range(0, len(positions), step):
            some = positions[start : start + step]
            values = block.values[some]
            scalars = view_scalars(values if rows.all() else values[:, rows], test.smoother)
            out.is_determined[some] = scalars.is_determined
            for own, views in scalars.groups:
                out.log_p[some[own]] = test.of_batch(views).overall
