"""The features of a screen: single columns, or groups of columns that are tested together."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.types import Ints
from .._utils.warn import warn
from .notes import Notes
from .parsing import is_missing
from .table import Table

ColumnSet = tuple[int, ...]
_FORMS_OF_GROUPS = "Give one label per column, a list of lists of columns, or a dict of such lists."


class ColumnSets(NamedTuple):
    sets: list[ColumnSet]
    group_names: list[str | None]  # None for a single column, and for a group without a name

    def name(self, feature: int, column_names: Sequence[str]) -> str:
        return feature_name(self.sets[feature], self.group_names[feature], column_names)


def read_column_sets(feature_groups: Any, table: Table) -> ColumnSets:
    """Return the sets of columns to test: the groups, then every column that is in none."""
    column_sets, names = [], []
    if feature_groups is not None:
        finder = _Finder(table, "feature_groups")
        for name, column_set in _named_groups(feature_groups, finder):
            if not column_set:
                raise ValueError("feature_groups has an empty group.")
            column_sets.append(tuple(sorted(set(column_set))))
            names.append(None if name is None else str(name))
        finder.warn()
    grouped = {column for column_set in column_sets for column in column_set}
    singles = [column for column in range(table.n_columns) if column not in grouped]
    return ColumnSets(column_sets + [(at,) for at in singles], names + [None] * len(singles))


def column_ranks(order: Ints, column_sets: list[ColumnSet], n_columns: int) -> Ints:
    """Return for each column the place in ``order`` of the best feature that it is part of."""
    ranked = [column_sets[feature] for feature in order.tolist()]
    ranks = np.full(n_columns, len(ranked))
    places = np.repeat(np.arange(len(ranked)), list(map(len, ranked)))
    np.minimum.at(ranks, list(chain.from_iterable(ranked)), places)
    return ranks


def find_columns(members: Any, table: Table, argument: str) -> list[int]:
    """Return the positions of the columns given by name or position, in the order given."""
    finder = _Finder(table, argument)
    columns = finder.all_of(members)
    finder.warn()
    return columns


class _Finder:
    """A finder of columns by position or by name. A whole number is a position if it can be."""

    def __init__(self, table: Table, argument: str) -> None:
        self.table, self.argument = table, argument
        self.positions = {name: index for index, name in enumerate(table.names or [])}
        self.ambiguous: list[int] = []
        self.looked_up: dict[Hashable, None] = {}  # the names, in order

    def is_name(self, member: Any) -> bool:
        try:
            return isinstance(member, Hashable) and member in self.positions
        except TypeError:  # a tuple that holds a list
            return False

    def all_of(self, members: Any) -> list[int]:
        is_single = isinstance(members, str) or not isinstance(members, Iterable)
        return [
            self.one(one) for one in ([members] if is_single or self.is_name(members) else members)
        ]

    def one(self, member: Any) -> int:
        if not isinstance(member, bool):
            if isinstance(member, Integral) and 0 <= int(member) < self.table.n_columns:
                if self.positions.get(member, member) != member:
                    self.ambiguous.append(int(member))
                return int(member)
            if self.is_name(member):
                self.looked_up[member] = None
                return self.positions[member]
        raise ValueError(
            f"{self.argument} lists {member!r}, which is neither a column name of X "
            f"nor a position from 0 to {self.table.n_columns - 1}."
        )

    def warn(self) -> None:
        counts = Counter(self.table.names)
        for name in [name for name in self.looked_up if counts[name] > 1][:1]:
            warn(
                f"{self.argument} lists {name!r}, which is the name of {counts[name]} columns of "
                "X, and means only the last. Give their positions, or make the names unique."
            )
        if self.ambiguous:
            number = self.ambiguous[0]
            warn(
                f"{self.argument} lists {number}, which is taken as a position, and so means "
                f"{self.table.where(number)}, though another column is named {number}. To pick "
                "columns by name, make the names strings: X.columns = X.columns.astype(str)."
            )


def _named_groups(feature_groups: Any, finder: _Finder) -> list[tuple[Any, list[int]]]:
    if isinstance(feature_groups, Mapping):
        return [(name, finder.all_of(members)) for name, members in feature_groups.items()]
    if not hasattr(feature_groups, "__iter__"):
        raise TypeError(f"feature_groups is {feature_groups!r}. {_FORMS_OF_GROUPS}")
    entries, table = list(feature_groups), finder.table
    if not entries or any(
        isinstance(one, Iterable) and not isinstance(one, str) for one in entries
    ):
        return [(None, finder.all_of(members)) for members in entries]
    if len(entries) != table.n_columns:
        raise ValueError(
            f"feature_groups has {len(entries)} labels for {table.n_columns} columns. "
            f"{_FORMS_OF_GROUPS}"
        )
    if table.names is not None and nw.dependencies.is_pandas_like_series(feature_groups):
        index = list(feature_groups.index)
        if index not in (table.names, list(range(len(index)))):
            message = "The index of feature_groups is not the columns of X in their order."
            warn(f"{message} It is matched by position.")
    by_label: dict[Any, list[int]] = {}
    for column, label in enumerate(entries):
        if not is_missing(label):
            by_label.setdefault(label, []).append(column)
    with (notes := Notes()):
        notes.check_labels(list(by_label), "feature_groups", are_ids=True)
    return list(by_label.items())


def feature_name(column_set: ColumnSet, group_name: str | None, column_names: Sequence[str]) -> str:
    return group_name or " + ".join(column_names[column] for column in column_set)
