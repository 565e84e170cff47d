"""What ``nan_policy="omit"`` costs: the rows that are left, and a warning if most are dropped."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.column_sets import ColumnSet
from .._data.design import Design
from .._data.sample import Sample, check_enough_rows
from .._data.table import Table
from .._data.variable import Columns
from .._utils.types import Bools, Ints
from .._utils.warn import warn
from .design import name_list

MissingColumn = tuple[str, Ints]  # the name of an incomplete column, and the rows that it lacks
_TO_ADD = 'Use "omit", and to ask where values are missing, add columns that mark them.'


def refuse_including(what: str, nan_policy: Any, reason: str) -> None:
    if nan_policy == "include":
        raise ValueError(f'{what} does not take nan_policy="include": {reason} {_TO_ADD}')


def missing_in(columns: Columns | None) -> list[MissingColumn]:
    """Return the rows that each incomplete column lacks."""
    if columns is None or columns.complete_rows.all():
        return []
    found = zip(columns.names, map(np.flatnonzero, np.isnan(columns.values)), strict=True)
    return [(name, rows) for name, rows in found if len(rows)]


def missing_in_design(design: Design) -> list[MissingColumn]:
    """Return the rows that each incomplete covariate lacks, and those without a label."""
    labels = {"strata": design.strata, "subjects": design.subjects}
    of_time = missing_in(design.time) if design.comparison == "change" else []
    return [*missing_in(design.covariates), *of_time] + [
        (name, np.flatnonzero(codes < 0))
        for name, codes in labels.items()
        if codes is not None and codes.min() < 0
    ]


def missing_in_table(table: Table, columns: Sequence[int] | None = None) -> list[MissingColumn]:
    """Return the rows that each of these columns was found to lack, by default for all."""
    found = table.missing_rows
    wanted = sorted(found) if columns is None else [at for at in columns if at in found]
    return [(table.labels[at], found[at]) for at in wanted]


def check_dropped_in_sample(sample: Sample, counts_x: bool = True) -> None:
    """Warn if most rows of a sample, as it was read, lack a value that they need."""
    of_x, others = missing_in(sample.x) if counts_x else [], missing_in(sample.given_y)
    others += missing_in_design(sample.design)
    # A lag pairs X with other rows of y, so then each side is judged alone.
    for missing in (of_x, others) if sample.design.has_lags else (of_x + others,):
        check_dropped_rows(missing, sample.n)


def check_dropped_rows(missing: Sequence[MissingColumn], n: int) -> None:
    """Warn if most of the ``n`` rows lack a value in these columns; refuse if nearly all do."""
    if missing and 2 * (count := int(_dropped(missing, n).sum())) > n:
        costliest = f"The most values are missing in {_costliest(missing)}."
        check_enough_rows(n - count, n, f" {costliest}")
        warn(
            f"Omitting missing values drops {count:,} of the {n:,} rows, so the answer holds only "
            f"for the other {n - count:,}. {costliest}"
        )


def warn_of_mostly_missing(
    table: Table, features: Sequence[ColumnSet], shared: Sequence[MissingColumn]
) -> None:
    """Warn of features that lose most rows, with those ``shared`` by all; unless those alone do."""
    n, found = table.n_rows, table.missing_rows
    if not found or 2 * (is_dropped := _dropped(shared, n)).sum() > n:
        return
    loses_most = 2 * rows_left(table, features, ~is_dropped) < n
    if count := int(loses_most.sum()):
        columns = sorted(
            {at for one in np.flatnonzero(loses_most).tolist() for at in features[one]}
        )
        warn(
            f'nan_policy="omit" drops most of the {n:,} rows for {count:,} feature(s), which are '
            "judged on the rest alone. The most values are missing in "
            f"{_costliest([*missing_in_table(table, columns), *shared])}."
        )


def warn_of_mostly_missing_pairs(table: Table, shared: Sequence[MissingColumn]) -> None:
    """Warn if the pair of the two most incomplete columns loses most rows."""
    n, missing = table.n_rows, sorted(missing_in_table(table), key=lambda one: -len(one[1]))
    count = int(_dropped([*missing[:2], *shared], n).sum())
    if 2 * _dropped(shared, n).sum() <= n < 2 * count:
        warn(
            f'nan_policy="omit" drops {count:,} of the {n:,} rows for one pair, and maybe most for '
            f"others. The most values are missing in {_costliest([*missing, *shared])}."
        )


def rows_left(table: Table, features: Sequence[ColumnSet], rows: Bools) -> Ints:
    """Count for each feature those of the ``rows`` in which its columns have no missing value."""
    counts, found = np.full(len(features), rows.sum()), table.missing_rows
    for at, columns in enumerate(features if found else []):
        if lacking := [found[column] for column in columns if column in found]:
            lost = lacking[0] if len(lacking) == 1 else np.unique(np.concatenate(lacking))
            counts[at] -= np.count_nonzero(rows[lost])
    return counts


def _dropped(missing: Sequence[MissingColumn], n: int) -> Bools:
    is_dropped = np.zeros(n, dtype=bool)
    for _, rows in missing:
        is_dropped[rows] = True
    return is_dropped


def _costliest(missing: Sequence[MissingColumn]) -> str:
    by_cost = sorted(missing, key=lambda column: -len(column[1]))
    return name_list(list(dict.fromkeys(f"{name} ({len(rows):,})" for name, rows in by_cost)))
