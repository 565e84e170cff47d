"""Which screen serves a design."""

import numpy as np

from .._data.sample import Design
from .._data.variable import Columns
from .._effects.words import NO_SHAPE
from .._residuals.smoother import Centring
from .._statistics.methods import Method
from .._utils.types import Ints
from .batch import BaseScreen, Block, Screened, side_by_side
from .lags import lag_target, over_lags
from .screen import Screen
from .viewed import ViewedScreen, Work


def screen_of(
    method: Method,
    target: Columns,
    design: Design,
    *,
    describes: bool,
    max_lag: int = 0,
    smoother: Centring | None = None,
) -> BaseScreen:
    """``smoother`` may be given for all rows, to save building it again."""
    if not design.needs_residuals:
        return Screen(method, target, design, describes)
    work = Work(describes=describes, both_ways=method.reads_both_ways)
    if max_lag:
        return LaggedScreen(target, design, work, max_lag)
    return ViewedScreen([target], design, work, smoother)


class LaggedScreen(BaseScreen):
    """Each feature has one p-value for all its lags, and is described at its best."""

    def __init__(self, target: Columns, design: Design, work: Work, max_lag: int) -> None:
        lagged = [lag_target(target, design, lag) for lag in range(max_lag + 1)]
        self.x_rows = [one.x_rows for one in lagged]
        self.screens = [ViewedScreen([one.y], one.design, work) for one in lagged]
        self.is_target_determined = self.screens[0].is_target_determined
        # A lag that leaves too few rows is passed over, as long as another does not.
        smoothers = [screen.smoother for screen in self.screens[::-1] if screen.smoother]
        self.smoother = max(smoothers, key=lambda one: one.has_enough_df, default=None)

    def costs(self, entries: Ints) -> Ints:
        return self.screens[0].costs(entries)

    def run(self, block: Block) -> Screened:
        block, lags = block.dense(), zip(self.screens, self.x_rows, strict=True)
        found = side_by_side([screen.run(block.on_rows(rows)) for screen, rows in lags])
        best = found.log_p.argmin(axis=1)
        own = found.take((np.arange(len(best)), best))
        own = own._replace(log_p=over_lags(found.log_p), lags=best)
        own.shapes[~own.is_described] = NO_SHAPE
        return own
