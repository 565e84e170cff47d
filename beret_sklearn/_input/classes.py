"""Decide which columns are classes, and encode them so that their names cannot matter."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._limits import MAX_CLASSES, check_at_most
from .._ranking.side import Variable
from .._types import Bools, Floats, Ints
from .columns import MAX_NUMBERED_CLASSES, Column, factorize
from .table import Table

Labels = list[Any] | None  # None marks a column of ordered numbers


class Encoded(NamedTuple):
    variable: Variable
    names: list[str]  # of the variable's columns
    labels: list[Labels]  # per column read, in the order of the codes


class Columns(NamedTuple):
    """Columns ``(width, n)`` with NaN where missing; a class column indexes its ``labels``."""

    values: Floats
    labels: list[Labels]
    names: list[str]

    @property
    def complete_rows(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=0))

    @property
    def n_classes(self) -> int:
        """Of a lone class column, whose classes are its cells; otherwise 0."""
        return len(self.labels[0] or []) if len(self.labels) == 1 else 0

    def take(self, rows: Bools) -> "Columns":
        if rows.all():
            return self
        return self._replace(values=np.ascontiguousarray(self.values[:, rows]))

    def encode(self, fitted_labels: list[Labels] | None = None) -> Encoded:
        """A lone class column stays one column of codes; beside others it becomes indicators."""
        if all(labels is None for labels in self.labels):
            return Encoded(Variable(self.values), self.names, self.labels)
        columns: list[Floats] = []
        names: list[str] = []
        ordered: list[Labels] = []
        for index, (values, labels, name) in enumerate(zip(*self, strict=True)):
            if labels is None:
                columns.append(values)
                names.append(name)
                ordered.append(None)
                continue
            order = self._class_order(values)
            present = [labels[code] for code in order]
            codes = np.empty(len(labels))
            codes[order] = np.arange(len(order))
            values = codes[values.astype(np.intp)]
            if len(self.labels) == 1:
                return Encoded(Variable(values[None], is_classes=True), self.names, [present])
            wanted = (fitted_labels[index] if fitted_labels else None) or present
            for label in wanted[1:] if len(wanted) == 2 else wanted:
                code = present.index(label) if label in present else -1
                columns.append((values == code).astype(float))
                names.append(f"{name}={label}")
            ordered.append(wanted)
        return Encoded(Variable(np.array(columns)), names, ordered)

    def _class_order(self, values: Floats) -> Ints:
        """Largest class first; then by the numeric columns, and last by first appearance."""
        codes, first_rows, counts = np.unique(values, return_index=True, return_counts=True)
        keys = [first_rows]
        for column, labels in zip(self.values, self.labels, strict=True):
            if labels is None:
                ranks = np.searchsorted(np.sort(column), column)
                keys.append(np.bincount(values.astype(np.intp), ranks)[codes.astype(np.intp)])
        return codes[np.lexsort((*keys, -counts))].astype(np.intp)


def read_target(table: Table, target_types: list[str], allow_nan: bool) -> Columns:
    """``target_types`` has "auto", "continuous" or "classes" for each column."""
    values, special = table.read(np.arange(table.n_columns), allow_nan)
    values = values.toarray() if table.is_sparse else values
    labels: list[Labels] = []
    for index, target_type in enumerate(target_types):
        column, where = special.get(index, Column(values[index])), table.where(index)
        if not _is_classes(column, target_type, where):
            labels.append(None)
            continue
        if column.labels is None:
            cast = bool if column.kind == "booleans" else _plain_number
            column = factorize(column.values.tolist())
            column = column._replace(labels=[cast(label) for label in column.labels or []])
        if has_distinct_labels(column.values):
            raise ValueError(
                f"Nearly every row of {where} has its own label, so it cannot be used as classes. "
                "If it holds measurements, convert it to numbers."
            )
        values[index], names = observed_classes(column, where)
        labels.append(names)
    return Columns(values, labels, [table.name(index) for index in range(table.n_columns)])


def read_features(
    table: Table, columns: Ints, allow_nan: bool
) -> tuple[Floats, dict[int, list[Any]]]:
    """Values, and by position the labels of text and categorical columns."""
    values, special = table.read(columns, allow_nan)
    labels = {}
    for position, column in special.items():
        if column.labels is None:
            continue
        where = table.where(columns[position])
        if has_distinct_labels(column.values):
            warnings.warn(
                f"Nearly every row of {where} has its own label, like an identifier. "
                "It gets score 0. If it holds measurements, convert it to numbers.",
                UserWarning,
                stacklevel=2,
            )
            values[position] = 0.0
        else:
            values[position], labels[position] = observed_classes(column, where)
    return values, labels


def observed_classes(column: Column, where: str) -> tuple[Floats, list[Any]]:
    """Codes and labels without the categories that never occur."""
    present = ~np.isnan(column.values)
    codes, inverse = np.unique(column.values[present], return_inverse=True)
    check_at_most(f"The number of classes in {where}", len(codes), MAX_CLASSES, "Merge rare ones.")
    values = column.values.copy()
    values[present] = inverse
    return values, [(column.labels or [])[int(code)] for code in codes]


def has_distinct_labels(values: Floats) -> bool:
    present = values[~np.isnan(values)]
    count = len(np.unique(present))
    return count > 0.8 * len(present) and (count == len(present) or count > MAX_NUMBERED_CLASSES)


def _is_classes(column: Column, target_type: str, where: str) -> bool:
    if column.kind in ("text", "categories"):
        if target_type == "continuous":
            raise ValueError(
                f'target_type="continuous" needs numbers, but {where} holds {column.kind}.'
            )
        return True
    if target_type != "auto":
        return target_type == "classes"
    if column.kind != "numbers":
        return column.kind == "booleans"
    present = column.values[~np.isnan(column.values)]
    if np.any(present != np.round(present)) or len(np.unique(present)) > MAX_NUMBERED_CLASSES:
        return False
    if len(present) > 1 and has_distinct_labels(present):
        warnings.warn(
            f"Every row of {where} has its own whole number, so it is read as continuous and not "
            'as one class per row. Set target_type="continuous" to silence this.',
            UserWarning,
            stacklevel=2,
        )
        return False
    return len(present) > 1


def _plain_number(value: float) -> float | int:
    return int(value) if value.is_integer() else value
