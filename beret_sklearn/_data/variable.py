"""Columns of numbers and classes, encoded so that the classes' names cannot matter."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils.limits import MAX_INDICATOR_VALUES, check_at_most
from .._utils.types import Bools, Floats, Ints
from .likelihood import Likelihood

Labels = list[Any] | None  # None marks a column of ordered numbers


class Variable(NamedTuple):
    """X or y on complete rows: numeric ``columns (width, n)``, or one column of class codes."""

    columns: Floats
    is_classes: bool = False
    both_ways: bool = False  # a scalar to test both as classes and as ordered values
    names: Sequence[str] = ()  # of the columns
    labels: Sequence[Labels] = ()  # per column read, in the order of the codes

    @property
    def classes(self) -> Labels:
        """Return the labels, if the variable is one column of classes."""
        return self.labels[0] if self.is_classes and self.labels else None

    @property
    def varying(self) -> Bools:
        return np.fmin.reduce(self.columns, axis=1) < np.fmax.reduce(self.columns, axis=1)

    def take(self, rows: Ints | Bools) -> "Variable":
        return self._replace(columns=np.ascontiguousarray(self.columns[:, rows]))


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns ``(width, n)`` with NaN where missing; a class column indexes its ``labels``."""

    values: Floats
    labels: list[Labels]
    names: list[str]
    is_ambiguous: bool = False  # a single column of whole numbers, with any codes in their order
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def joined(parts: Sequence["Columns | None"]) -> "Columns":
        """Return the columns of those parts that there are, side by side."""
        given = [part for part in parts if part is not None]
        labels = [classes for part in given for classes in part.labels]
        names = [name for part in given for name in part.names]
        return Columns(np.vstack([part.values for part in given]), labels, names)

    @property
    def n(self) -> int:
        return self.values.shape[1]

    # A kind of target is a subclass that gives its own answers, from here to ``likelihood``.

    @property
    def n_targets(self) -> int:
        return 1

    def targets(self) -> list["Columns"]:
        """Return what each feature is tested against, when these columns are y."""
        return [self]

    @property
    def n_outcomes(self) -> int:
        """Return the number of variables that the columns of this y record."""
        return len(self.values)

    @property
    def n_events(self) -> int:
        """Return the number of events that were seen, or 0 if this y has no such thing."""
        return 0

    @property
    def events_and_times(self) -> Floats | None:
        """Return the events and their times as ``(2, n)``, or None if this y has none."""
        return None

    def outcome_scores(self) -> Floats | None:
        """Return the scores ``(1, n)`` that stand for this y, or None if its ranks do."""
        return None

    def as_outcome(self) -> "Columns":
        """Return plain values that stand for y in pictures and cheap scores, but in no test."""
        return self

    def likelihood(self, strata: Ints | None) -> Likelihood | None:
        """Return the model that a complete y is regressed by, or None for least squares."""
        return None

    @property
    def complete_rows(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=0))

    @property
    def checksum(self) -> int:
        """Return a positive number that the same values in the same order share."""
        return 1 + zlib.crc32(np.where(np.isnan(self.values), np.inf, self.values).tobytes())

    @property
    def n_classes(self) -> int:
        """Return the number of classes if this is a single class column, and otherwise 0."""
        return len(self.labels[0] or []) if len(self.labels) == 1 else 0

    @property
    def kind(self) -> str:
        kinds = {"continuous" if labels is None else "classes" for labels in self.labels}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    def take(self, rows: Bools | Ints) -> "Columns":
        """Return the rows that a mask or a list of positions picks."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, values=np.ascontiguousarray(self.values[:, rows]))

    def select(self, columns: list[int]) -> "Columns":
        """Return the columns at these positions."""
        labels, names = ([part[at] for at in columns] for part in (self.labels, self.names))
        return Columns(self.values[columns], labels, names)  # type: ignore[arg-type]

    def encode(
        self, fitted_labels: Sequence[Labels] | None = None, both_ways: bool = False
    ) -> Variable:
        """Return the columns as a ``Variable``.

        A single class column stays one column of codes; beside others it becomes indicators.

        With ``both_ways``, an ambiguous column is marked to be read as classes and as ordered.
        """
        both_ways = both_ways and self.is_ambiguous
        if all(labels is None for labels in self.labels):
            return Variable(self.values, False, both_ways, self.names, self.labels)
        if len(self.labels) == 1:
            values, labels = self.values[0].astype(np.intp), self.labels[0] or []
            order = np.unique(values) if both_ways else self._class_order(self.values[0])
            codes = np.empty(len(labels))
            codes[order] = np.arange(len(order))
            classes = [labels[code] for code in order]
            return Variable(codes[values][None], True, both_ways, self.names, [classes])
        wanted = fitted_labels or self._present_labels()
        names = expanded_names(self.names, wanted)
        return Variable(self.as_numbers(wanted), names=names, labels=wanted)

    def encode_as_numbers(self) -> Floats:
        """Return the columns with classes as indicators. The array may be ``values`` itself."""
        if all(labels is None for labels in self.labels):
            return self.values
        return self.as_numbers(self._present_labels())

    def sources_of_numbers(self) -> Ints:
        """Return for each column of ``encode_as_numbers`` the one that it came from."""
        return sources(self._present_labels())

    def _present_labels(self) -> list[Labels]:
        return [
            None if labels is None else [labels[code] for code in self._class_order(values)]
            for values, labels in zip(self.values, self.labels, strict=True)
        ]

    def as_numbers(self, wanted: Sequence[Labels]) -> Floats:
        """Return the values with each class column as the indicators of its ``wanted`` labels.

        NaN stays NaN.
        """
        size = len(sources(wanted)) * self.values.shape[1] if any(wanted) else 0
        check_at_most("Rows times classes", size, MAX_INDICATOR_VALUES, "Merge rare classes.")
        columns: list[Floats] = []
        for values, labels, classes in zip(self.values, self.labels, wanted, strict=True):
            codes = {label: code for code, label in enumerate(labels or [])}
            if classes is None:
                columns.append(values)
            else:
                columns += [
                    (values == codes.get(one, -1)) + 0 * values for one in _indicated(classes)
                ]
        return np.array(columns)

    def _class_order(self, values: Floats) -> Ints:
        """Return the class codes with the largest class first; then by the numeric columns, and
        last by first appearance.
        """
        codes, first_rows, counts = np.unique(values, return_index=True, return_counts=True)
        keys = [first_rows]
        for column, labels in zip(self.values, self.labels, strict=True):
            if labels is None:
                ranks = np.searchsorted(np.sort(column), column)
                keys.append(np.bincount(values.astype(np.intp), ranks)[codes.astype(np.intp)])
        return codes[np.lexsort((*keys, -counts))].astype(np.intp)


class OneVsRest(Columns):
    """One column of classes, each of which is a target in turn: 1 in the class, 0 in the rest."""

    @property
    def n_targets(self) -> int:
        return self.n_classes

    def targets(self) -> list[Columns]:
        size = self.n * self.n_classes
        check_at_most("Rows times classes", size, MAX_INDICATOR_VALUES, "Merge rare classes.")
        missing = 0 * self.values
        return [
            Columns((self.values == code) + missing, [None], [""]) for code in range(self.n_classes)
        ]


@dataclass(frozen=True, eq=False)
class OneVsReference(Columns):
    """One column of classes, each a target in turn: 1 in it, 0 in the ``reference``, and else
    missing.
    """

    reference: int = 0

    @property
    def n_targets(self) -> int:
        return self.n_classes - 1

    def targets(self) -> list[Columns]:
        zeros = np.where(self.values == self.reference, 0.0, np.nan)
        return [
            Columns(np.where(self.values == code, 1.0, zeros), [None], [""])
            for code in range(self.n_classes)
            if code != self.reference
        ]


def _indicated(labels: list[Any]) -> list[Any]:
    return labels[1:] if len(labels) == 2 else labels


def expanded_names(names: Sequence[str], labels: Sequence[Labels]) -> list[str]:
    """Return the names of the columns of ``as_numbers``."""
    return [
        name if classes is None else f"{name}={label}"
        for name, classes in zip(names, labels, strict=True)
        for label in ([None] if classes is None else _indicated(classes))
    ]


def sources(labels: Sequence[Labels]) -> Ints:
    """Return, for each column of ``as_numbers``, the position of the column that it came from."""
    widths = [1 if classes is None else len(_indicated(classes)) for classes in labels]
    return np.repeat(np.arange(len(labels)), np.array(widths, dtype=np.intp))
