"""Run a screen with the checks and warnings that the selector and ``find_markers`` share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks.design import check_smoother, warn_of_determined, warn_of_few_arrangements
from .._checks.time import check_time
from .._data.column_sets import ColumnSet
from .._data.sample import Design, Metadata, RowAligner, check_enough_rows
from .._data.table import Table
from .._data.variable import Columns
from .._screen.batch import BaseScreen, Screened
from .._screen.units import read_block, screen_units

_VALUES_AT_ONCE = 2**19


def read_target_of(
    table: Table, y: Any, target_type: str, nan_policy: str, metadata: Metadata, max_lag: int = 0
) -> tuple[Columns, Design]:
    pairing = RowAligner(table, nan_policy)
    target, design = pairing.target(y, target_type, metadata)
    check_enough_rows(int(target.complete_rows.sum()), table.n_rows)
    blocks = _blocks(table, nan_policy == "omit")
    check_time(blocks, target, design, pairing.indexed.index, max_lag)
    return target, design


def run_screen(
    screen: BaseScreen,
    table: Table,
    column_sets: Sequence[ColumnSet],
    names: Sequence[str | None],
    settings: Any,
) -> Screened:
    """``names`` are those of any groups, and ``settings`` is a selector."""
    check_smoother(screen.smoother)
    if screen.arrangement is not None:
        scheme, y, floor = screen.arrangement
        warn_of_few_arrangements(scheme, {"y": y}, floor, settings.alpha)
    allow_nan = settings.nan_policy == "omit"
    found = screen_units(table, column_sets, screen, allow_nan, settings.n_jobs, settings.verbose)
    determined = [
        names[column_set] or " + ".join(table.labels[column] for column in column_sets[column_set])
        for column_set in np.flatnonzero(
            found.is_determined.reshape(len(column_sets), -1).any(axis=1)
        ).tolist()
    ]
    warn_of_determined(["y"] * screen.is_target_determined + determined)
    return found


def _blocks(table: Table, allow_nan: bool) -> Iterator[Columns]:
    step = max(_VALUES_AT_ONCE // table.n_rows, 1)
    for start in range(0, table.n_columns, step):
        span = range(start, min(start + step, table.n_columns))
        columns = read_block(table, span, allow_nan, is_group=False).columns()
        yield columns._replace(names=table.labels[span.start : span.stop])
