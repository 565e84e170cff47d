"""Warnings about a sample whose rows are less independent than the call says."""

import numpy as np

from .._data.classes import read_features
from .._data.design import Design
from .._data.table import Table
from .._residuals.levels import unfitted_effects
from .._utils.arrays import evenly_spaced
from .._utils.limits import MIN_ROWS
from .._utils.types import Floats, Ints
from .._utils.warn import warn
from .copies import count_copies, has_repeats
from .design import name_list

# Our choice:
# So many columns of a wide table are read in turn, until they show that no rows repeat.
_COLUMN_COUNTS = (8, 48, 256)
_MOST_COLUMNS, _MOST_VALUES = _COLUMN_COUNTS[-1], 2**21


def check_rows(x: Floats, y: Floats | None, design: Design) -> None:
    """Warn if the rows of the columns ``(width, n)`` are less independent than the design says.

    Without y, the columns of x are tested against each other.
    """
    if design.is_series:  # its null allows for runs of equal rows
        return
    rows = design.complete_rows(x.shape[1])
    if len(x) > _MOST_COLUMNS:
        x = x[_looked_at(np.ones(len(x), dtype=int), x.shape[1], _MOST_COLUMNS)]
    if y is not None:
        rows &= ~np.isnan(y).any(axis=0)
    rows &= ~np.isnan(x).all(axis=0)
    if rows.sum() < MIN_ROWS:
        return
    columns = x if y is None else np.vstack([x, y[:_MOST_COLUMNS]])
    if not rows.all():
        columns, design = columns[:, rows], design.take(rows)
    covariates = design.covariates
    whole = (
        columns if covariates is None else np.vstack([columns, covariates.values[:_MOST_COLUMNS]])
    )
    if len(whole) > 1 and (copies := count_copies(whole, design.subjects)):
        warn(
            f"{copies:,} of the {columns.shape[1]:,} rows repeat another row, far more than their "
            "values would by chance. Copies count as new evidence, so p-values will be far too "
            "small and coefficients too large. Drop the duplicates, and test or select before any "
            "bootstrap or oversampling. If they are repeated measures, pass subjects=."
        )
    if covariates is not None:
        numbers = [at for at, labels in enumerate(covariates.labels) if labels is None]
        targets = columns if y is None else columns[len(x) :]
        found = unfitted_effects(
            covariates.values[numbers], targets, design.strata, design.subjects
        )
        if names := [covariates.names[numbers[at]] for at in found]:
            warn(
                f"The covariate {name_list(names)} has too many values to fit an effect for each, "
                "so it is adjusted for as a smooth trend. But rows that share a value are more "
                "alike than a trend explains, so p-values may be far too small. If the values "
                "are labels, pass them as strata=."
            )


def check_rows_of_table(table: Table, y: Floats | None, design: Design) -> None:
    if not design.is_series:  # saves reading the columns
        check_rows(some_columns(table), y, design)


def some_columns(table: Table) -> Floats:
    """Return enough columns of a wide or sparse table to check its rows, without repeating its
    warnings.
    """
    table = table.quiet()
    for count in _COLUMN_COUNTS:
        columns = _looked_at(table.entries, table.n_rows, count)
        values = read_features(table, columns, allow_nan=True, is_screen=True)[0]
        values = values.toarray() if table.is_sparse else values
        if len(values) == table.n_columns or not has_repeats(values):
            break
    return values


def _looked_at(entries: Ints, n: int, most: int) -> Ints:
    """Return the fullest columns, and among equals some from all over the table."""
    count = min(most, max(_MOST_VALUES // n, 2), len(entries))
    fullest = np.flatnonzero(entries >= np.sort(entries)[-count])
    return fullest[evenly_spaced(count, len(fullest))]
