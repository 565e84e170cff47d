"""Read and run a screen, with the checks that the selector and ``find_markers`` share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._basis.block import Block
from .._checks.missing import (
    MissingColumn,
    check_dropped_rows,
    missing_in,
    missing_in_design,
    missing_in_table,
    warn_of_mostly_missing,
)
from .._checks.rows import check_rows_of_table, some_columns
from .._data.column_sets import ColumnSets
from .._data.design import Design
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._data.variable import Columns
from .._designs.covariates.checks import warn_of_determined
from .._designs.series.checks import check_time
from .._designs.subjects.visit_checks import (
    check_change,
    warn_of_absent_part,
    warn_of_trend_without_time,
)
from .._engines.base import Engine
from .._input import RowAligner
from .._null.result import Part, Result, pvalues_or_nan
from .._screen.features import screen_features
from .._screen.missingness import warn_of_informative_missingness
from .._screen.selection import adjust_tested
from .._utils.types import Array, Floats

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
    includes_missing: bool  # whether a missing value of X is a value of its own

    @property
    def missing(self) -> list[MissingColumn]:
        """Return the incomplete columns that cost every feature rows."""
        return missing_in(self.given_y) + missing_in_design(self.design)


def read_screen_target(
    table: Table, y: Any, target_type: str, nan_policy: str, **design_arguments: Any
) -> ScreenTarget:
    aligner = RowAligner(table, nan_policy)
    y, design = aligner.target(y, target_type, **design_arguments)
    target = ScreenTarget(y, design, aligner.given_y, nan_policy == "include")
    check_dropped_rows(target.missing, table.n_rows)
    check_enough_rows(int(y.complete_rows.sum()), table.n_rows)
    check_time(_blocks(table, aligner.allow_nan), y, design, aligner.indexed.index)
    check_change(_blocks(table, aligner.allow_nan), y, design)
    return target


def check_screened_rows(table: Table, features: ColumnSets, target: ScreenTarget) -> None:
    """Warn of X's repeated rows and of what its missing values cost, once it has been read."""
    check_rows_of_table(table, target.y.values, target.design)
    if target.design.subjects is not None:
        warn_of_trend_without_time(some_columns(table), target.y, target.design)
    if not target.includes_missing:
        shared = [] if target.design.has_lags else target.missing
        warn_of_mostly_missing(table, features.sets, shared)
    omitted = [] if target.includes_missing else missing_in_table(table)
    warn_of_informative_missingness(omitted, target.given_y, target.design)


def run_screen(
    engine: Engine, table: Table, features: ColumnSets, settings: ScreenSettings
) -> Result:
    engine.check(settings.alpha)
    sets = features.sets
    found = screen_features(
        engine, table, sets, settings.nan_policy, settings.n_jobs, settings.verbose
    )
    _check_reach(engine, found.log_p, settings)
    determined = np.flatnonzero(found.is_x_determined.reshape(len(sets), -1).any(axis=1))
    names = [features.name(feature, table.labels) for feature in determined.tolist()]
    warn_of_determined(["y", *names] if found.is_y_determined.any() else names, engine.design)
    if engine.design.comparison != "auto":
        names = [features.name(feature, table.labels) for feature in range(len(sets))]
        warn_of_absent_part(found, names, engine.design.comparison)
    return found


def parts_table(found: Result, engine: Engine, design: Design, features: Any) -> dict[str, Array]:
    """Return what subjects and missing values add to a table of results, for some ``features``."""
    found, columns = found.take(features), {}
    if found.missingness_log_p.ndim:
        columns["pvalue_values"] = pvalues_or_nan(found.values_log_p)
        columns["pvalue_missingness"] = pvalues_or_nan(found.missingness_log_p)
    if design.subjects is None:
        return columns
    if engine.design.n_subjects in (0, engine.y.n):  # each has one row
        parts = np.isfinite(found.log_p) * Part.BETWEEN
        found = replace(found, between_log_p=found.log_p, parts=parts)
    within, between = found.part_pvalues
    comparisons = np.array([part.comparison for part in Part])[found.parts]
    return {"comparison": comparisons, "pvalue_within": within, "pvalue_between": between} | columns


def _check_reach(engine: Engine, log_p: Floats, settings: ScreenSettings) -> None:
    """Warn if nothing is significant and nothing could have been."""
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
