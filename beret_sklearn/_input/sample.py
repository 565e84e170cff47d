"""Pair X with y, and with the labels that restrict the permutations."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._limits import MIN_ROWS
from .._types import Bools, Floats, Ints
from .classes import Columns, read_target
from .columns import factorize
from .table import Table


class Restrictions(NamedTuple):
    """Whole-number labels per row, or None."""

    strata: Ints | None = None
    groups: Ints | None = None

    def take(self, rows: Bools) -> "Restrictions":
        return Restrictions(*(None if labels is None else labels[rows] for labels in self))


class Sample(NamedTuple):
    x: Columns
    y: Columns
    restrictions: Restrictions


def read_sample(
    features: Table,
    y: Any,
    target_type: str | list[str],
    nan_policy: str,
    strata: Any = None,
    groups: Any = None,
) -> Sample:
    """The complete rows of a numeric X and any y."""
    target = read_paired_target(features, y, target_type, nan_policy)
    restrictions = read_restrictions(features, strata, groups)
    names = [features.name(column) for column in range(features.n_columns)]
    x = Columns(read_numbers(features, nan_policy), [None] * len(names), names)
    rows = x.complete_rows & target.complete_rows
    check_enough_rows(int(rows.sum()), features.n_rows)
    return Sample(x.take(rows), target.take(rows), restrictions.take(rows))


def read_numbers(features: Table, nan_policy: str) -> Floats:
    """All of X as ``(columns, rows)``, refusing what only the selector takes."""
    if features.is_sparse:
        raise TypeError(
            "Sparse X is not supported here: pass X.toarray(), or screen it with BERETSelector."
        )
    values, special = features.read(np.arange(features.n_columns), nan_policy == "omit")
    for position, column in special.items():
        if column.labels is not None:
            raise ValueError(
                f"Found {column.kind} in {features.where(position)}, where numbers are needed. "
                "Encode it, pass it as y, or use BERETSelector, which treats it as classes."
            )
    return values


def read_paired_target(
    features: Table, y: Any, target_type: str | list[str], nan_policy: str
) -> Columns:
    if y is None:
        raise ValueError(
            "A test of independence requires y to be passed, but the target y is None."
        )
    table = _paired_table(features, y, "y")
    check_enough_rows(table.n_rows, table.n_rows)
    types = [target_type] * table.n_columns if isinstance(target_type, str) else target_type
    if len(types) != table.n_columns:
        raise ValueError(f"y has {table.n_columns} columns, but had {len(types)} in fit.")
    return read_target(table, types, nan_policy == "omit")


def read_restrictions(features: Table, strata: Any, groups: Any) -> Restrictions:
    return Restrictions(_labels(features, strata, "strata"), _labels(features, groups, "groups"))


def check_enough_rows(complete: int, total: int) -> None:
    if complete < MIN_ROWS:
        cause = "" if complete == total else f" after dropping {total - complete} with NaN"
        raise ValueError(
            f"Too few rows: found {complete} sample(s){cause}, and at least {MIN_ROWS} are needed."
        )


def _paired_table(features: Table, data: Any, role: str) -> Table:
    table = Table(data, role, allow_1d=True)
    if table.n_rows != features.n_rows:
        raise ValueError(
            f"X and {role} have inconsistent numbers of samples: "
            f"{features.n_rows} rows against {table.n_rows}."
        )
    indexes = features.index, table.index
    if indexes[0] is not None and indexes[1] is not None and not indexes[0].equals(indexes[1]):
        warnings.warn(
            f"X and {role} have different pandas indexes. Rows are paired by position.",
            UserWarning,
            stacklevel=2,
        )
    return table


def _labels(features: Table, data: Any, role: str) -> Ints | None:
    """One code per distinct row of ``data``, which may have several columns."""
    if data is None:
        return None
    cells = np.asarray(_paired_table(features, data, role).data, dtype=object)
    codes = np.array([factorize(column).values for column in cells.T])
    if np.isnan(codes).any():
        raise ValueError(f"Found a missing label in {role}. Every row needs one.")
    return np.unique(codes, axis=1, return_inverse=True)[1].reshape(-1)
