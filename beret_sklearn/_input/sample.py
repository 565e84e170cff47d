"""Pair X with y, and with the labels that restrict the permutations."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._limits import MIN_ROWS
from .._types import Bools, Ints
from .classes import read_features, read_target
from .columns import factorize
from .encoding import Columns
from .table import Table


class Metadata(NamedTuple):
    """What the user passed beside X and y, one value for each row."""

    strata: Any = None
    groups: Any = None
    subjects: Any = None


class Restrictions(NamedTuple):
    """Whole-number labels per row, or None."""

    strata: Ints | None = None
    subjects: Ints | None = None

    def take(self, rows: Bools) -> "Restrictions":
        return Restrictions(*(None if labels is None else labels[rows] for labels in self))


class Sample(NamedTuple):
    x: Columns
    y: Columns
    restrictions: Restrictions


class Pairing:
    """Opens the tables that go with X row by row."""

    def __init__(self, features: Table, nan_policy: str) -> None:
        self.features, self.allow_nan = features, nan_policy == "omit"
        self.indexed = features  # the first table with a pandas index, if any has one

    def open(self, data: Any, role: str) -> Table:
        table, first = Table(data, role, allow_1d=True), self.indexed
        if table.n_rows != first.n_rows:
            raise ValueError(
                f"X and {role} have inconsistent numbers of samples: "
                f"{first.n_rows} rows against {table.n_rows}."
            )
        if first.index is None:
            self.indexed = table
        elif table.index is not None and not first.index.equals(table.index):
            message = f"{first.role} and {role} have different pandas indexes."
            warnings.warn(f"{message} Rows are paired by position.", UserWarning, stacklevel=2)
        return table

    def target(
        self, y: Any, target_type: str | list[str], metadata: Metadata
    ) -> tuple[Columns, Restrictions]:
        """A row that lacks a stratum or a subject is missing in the target too."""
        if y is None:
            raise ValueError(
                "A test of independence requires y to be passed, but the target y is None."
            )
        table = self.open(y, "y")
        check_enough_rows(table.n_rows, table.n_rows)
        types = [target_type] * table.n_columns if isinstance(target_type, str) else target_type
        if len(types) != table.n_columns:
            raise ValueError(f"y has {table.n_columns} columns, but had {len(types)} in fit.")
        with table.notes:
            target = read_target(table, types, self.allow_nan)
        _refuse_empty_columns(table, target)
        restrictions = self._restrictions(metadata)
        for labels in restrictions:
            if labels is not None:
                target.values[:, labels < 0] = np.nan
        return target, restrictions

    def _restrictions(self, metadata: Metadata) -> Restrictions:
        groups, subjects = (self._labels(metadata, role) for role in ("groups", "subjects"))
        if groups is not None and subjects is not None:
            crossed = len(np.unique([groups, subjects], axis=1).T)
            if not crossed == len(np.unique(groups)) == len(np.unique(subjects)):
                raise ValueError(
                    "groups and subjects are two names for one argument, but they differ. Pass "
                    "only subjects, and batches as strata."
                )
        return Restrictions(
            self._labels(metadata, "strata"), groups if subjects is None else subjects
        )

    def _labels(self, metadata: Metadata, role: str) -> Ints | None:
        """One code per distinct row, which may have several columns; -1 if any is missing."""
        if (data := getattr(metadata, role)) is None:
            return None
        table, columns = self.open(data, role), []
        with table.notes:
            for column in range(table.n_columns):
                try:
                    found = factorize(table.array(column).tolist())
                except TypeError as error:
                    raise TypeError(f"Cannot read {table.where(column)}: {error}.") from error
                table.notes.check_labels(found.labels or [], table.where(column), are_ids=True)
                if not self.allow_nan and np.isnan(found.values).any():
                    raise ValueError(
                        f"Found a missing label in {table.where(column)}. Give every row one, "
                        'or set nan_policy="omit" to drop those rows.'
                    )
                columns.append(np.nan_to_num(found.values, nan=-1).astype(np.int64))
        if len(columns) == 1:
            return columns[0]
        codes = np.unique(columns, axis=1, return_inverse=True)[1].reshape(-1)
        return np.where(np.min(columns, axis=0) < 0, -1, codes)


def read_sample(
    features: Table, y: Any, target_type: str | list[str], nan_policy: str, metadata: Metadata
) -> Sample:
    """The complete rows of all of X and y."""
    target, restrictions = Pairing(features, nan_policy).target(y, target_type, metadata)
    x = read_whole(features, nan_policy)
    _refuse_empty_columns(features, x)
    rows = x.complete_rows & target.complete_rows
    check_enough_rows(int(rows.sum()), features.n_rows)
    return Sample(x.take(rows), target.take(rows), restrictions.take(rows))


def read_whole(features: Table, nan_policy: str) -> Columns:
    if features.is_sparse:
        raise TypeError(
            "Sparse X is not supported here: pass X.toarray(), or screen it with BERETSelector."
        )
    columns = np.arange(features.n_columns)
    with features.notes:
        values, labels = read_features(features, columns, nan_policy == "omit", is_screen=False)
    return Columns(values, [labels.get(column) for column in columns.tolist()], features.labels)


def check_enough_rows(complete: int, total: int) -> None:
    if complete < MIN_ROWS:
        cause = "" if complete == total else f" after dropping {total - complete} with NaN"
        raise ValueError(
            f"Too few rows: found {complete} sample(s){cause}, and at least {MIN_ROWS} are needed."
        )


def _refuse_empty_columns(table: Table, columns: Columns) -> None:
    for column in np.flatnonzero(np.isnan(columns.values).all(axis=1))[:1]:
        raise ValueError(
            f"Found only missing values in {table.where(column)}, so no row is left after "
            f"dropping {table.n_rows} with NaN. Drop that column, or fill it in."
        )
