"""Read and run a screen, with the checks that the selector and ``find_markers`` share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._basis.block import Block
from .._checks.design import warn_of_determined
from .._checks.missing import (
    MissingColumn,
    check_dropped_rows,
    missing_in,
    missing_in_design,
    warn_of_mostly_missing,
)
from .._checks.rows import check_rows_of_table
from .._checks.time import check_time
from .._data.column_sets import ColumnSets
from .._data.design import Design
from .._data.sample import RowAligner, check_enough_rows
from .._data.table import Table
from .._data.variable import Columns
from .._engines.base import Engine
from .._null.result import Result
from .._screen.features import screen_features
from .._screen.missingness import warn_of_informative_missingness
from .._screen.selection import adjust_tested
from .._utils.types import Floats

# For speed or memory only:
_VALUES_PER_READ = 2**19


class ScreenSettings(Protocol):
    alpha: float
    k: float | None
    correction: str | None
    nan_policy: str
    n_jobs: int | None
    verbose: int


class ScreenTarget(NamedTuple):
    y: Columns  # missing also where the design is
    design: Design
    given_y: Columns

    @property
    def missing(self) -> list[MissingColumn]:
        """The incomplete columns that cost every feature rows."""
        return missing_in(self.given_y) + missing_in_design(self.design)


def read_screen_target(
    table: Table, y: Any, target_type: str, nan_policy: str, **design_arguments: Any
) -> ScreenTarget:
    aligner = RowAligner(table, nan_policy)
    y, design = aligner.target(y, target_type, **design_arguments)
    target = ScreenTarget(y, design, aligner.given_y)
    check_dropped_rows(target.missing, table.n_rows)
    check_enough_rows(int(y.complete_rows.sum()), table.n_rows)
    check_time(_blocks(table, nan_policy == "omit"), y, design, aligner.indexed.index)
    return target


def check_screened_rows(table: Table, features: ColumnSets, target: ScreenTarget) -> None:
    """Once X has been read, warn of its repeated rows and of what its missing values cost."""
    check_rows_of_table(table, target.y.values, target.design)
    warn_of_mostly_missing(table, features.sets, [] if target.design.has_lags else target.missing)
    warn_of_informative_missingness(table, target.given_y, target.design)


def run_screen(
    engine: Engine, table: Table, features: ColumnSets, settings: ScreenSettings
) -> Result:
    engine.check(settings.alpha)
    allow_nan, sets = settings.nan_policy == "omit", features.sets
    found = screen_features(engine, table, sets, allow_nan, settings.n_jobs, settings.verbose)
    _check_reach(engine, found.log_p, settings)
    determined = np.flatnonzero(found.is_x_determined.reshape(len(sets), -1).any(axis=1))
    names = [features.name(feature, table.labels) for feature in determined.tolist()]
    warn_of_determined(["y"] * bool(found.is_y_determined.any()) + names)
    return found


def _check_reach(engine: Engine, log_p: Floats, settings: ScreenSettings) -> None:
    """If nothing is significant, say whether anything could have been."""
    alpha, count = settings.alpha, int(np.isfinite(log_p).sum())
    if settings.k is not None or settings.correction is None or count < 2:
        engine.check_reach(alpha, f"rejecting at alpha={alpha:g}")
    elif adjust_tested(log_p, settings.correction).min() > alpha:
        engine.check_reach(alpha / count, f"surviving the correction alone among {count:,} tests")


def _blocks(table: Table, allow_nan: bool) -> Iterator[Columns]:
    step = max(_VALUES_PER_READ // table.n_rows, 1)
    for start in range(0, table.n_columns, step):
        span = range(start, min(start + step, table.n_columns))
        columns = Block.read(table, span, allow_nan).columns()
        yield replace(columns, names=table.labels[span.start : span.stop])
