"""A batch of pairs of scalars, as sparse contingency tables. Every statistic of two scalars works
on it.

A *pair* is one feature with the target, or one permutation of them. It has a contingency table for
each stratum in which both vary. A table is stored as its two *margins*, the counts at each level of
x and of y, and as the y level of each row in ascending order of x. Margins are numbered, so that
tables share them and all that is computed from them.

One level of x, such as the zeros of a sparse column, may be *implicit*: its rows are not stored,
and get whatever counts of y the other levels leave.
"""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import sizes_of, starts_of
from .._utils.factorials import log_factorials
from .._utils.memo import cached_property
from .._utils.types import Array, Bools, Floats, Ints
from .ranks import normal_scores

# For speed or memory only:
_SHARED_LEVELS, _SHARED_MARGINS = 2048, 32  # these take 10 MB at most


class Counts(NamedTuple):
    """The counts of some margins' levels.

    Margin m has levels ``starts[m]`` to ``starts[m + 1]``, ascending and none empty.
    """

    starts: Ints
    counts: Ints
    labels: Ints  # each level's class or cell, which means the same in every table of a pair
    n_classes: Ints  # per margin, a bound on the class labels; 0 if ordered, 2 if two-valued


class Margins:
    """Some margins, with what is computed from them.

    ``values`` are the levels' positions on a line, where normal scores are not wanted.
    """

    def __init__(self, arrays: Counts, values: Floats | None = None) -> None:
        self.arrays, self.values = arrays, values
        self.starts, self.counts = arrays.starts, arrays.counts
        self.is_classes = arrays.n_classes > 0
        self.n_levels = sizes_of(self.starts)
        self.sizes = np.add.reduceat(self.counts, self.starts[:-1])
        self.memo: dict[Hashable, Any] = {}

    def per_level(self, per_margin: Array) -> Array:
        return np.repeat(per_margin, self.n_levels)

    def span(self, margin: int) -> slice:
        return slice(self.starts[margin], self.starts[margin + 1])

    @property
    def doubled_ranks(self) -> Ints:
        earlier = self.per_level(np.cumsum(self.sizes) - self.sizes)
        return 2 * (np.cumsum(self.counts) - earlier) - self.counts + 1

    # The next three are set from outside if some levels have been merged.
    @cached_property
    def n_values(self) -> Array:
        return self.n_levels

    @cached_property
    def modal_counts(self) -> Array:
        return np.maximum.reduceat(self.counts, self.starts[:-1])

    @cached_property
    def log_orderings(self) -> Floats:
        """Return the log of the number of orders of each margin's rows, where those of one level
        are alike.
        """
        logs = log_factorials(self.sizes.max())
        return logs[self.sizes] - np.add.reduceat(logs[self.counts], self.starts[:-1])

    @cached_property
    def scores(self) -> Floats:
        if self.values is not None:
            return self.values
        n = int(self.sizes[0])
        if 2 * len(self.counts) > n and np.all(self.sizes == n):  # these can be looked up
            return normal_scores(self.doubled_ranks, n)
        return normal_scores(self.doubled_ranks, self.per_level(self.sizes))


def shared_margins(arrays: Counts) -> Margins:
    """Return these arrays as ``Margins``.

    Small ones recur from call to call, so they are cached with all that was computed from them.
    """
    if len(arrays.counts) > _SHARED_LEVELS:
        return Margins(arrays)
    return _margins_from_bytes(*(field.astype(np.int64, copy=False).tobytes() for field in arrays))


@lru_cache(maxsize=_SHARED_MARGINS)
def _margins_from_bytes(*fields: bytes) -> Margins:
    return Margins(Counts._make(np.frombuffer(field, dtype=np.int64).copy() for field in fields))


class StratumTables(NamedTuple):
    """Sparse contingency tables, one for each pair and stratum.

    Pair b has those from ``starts[b]`` to ``starts[b + 1]``.
    """

    starts: Ints
    x: Ints  # per table, the number of its margin
    y: Ints
    implicit: Ints  # per table, the x level that has no entries, or -1
    first: Ints  # per table, where its entries begin
    partners: Ints  # per entry, a y level; entries ascend in x
    copies: Ints  # per entry, the rows it stands for; empty if that is always one


ONE_ROW_EACH = np.empty(0, dtype=np.int64)


class Pairs:
    is_merged: Bools | np.bool_ = np.False_  # per pair: whether levels stand for several values

    def __init__(self, x: Margins, y: Margins, tables: StratumTables) -> None:
        self.x, self.y, self.tables = x, y, tables
        self.n_strata = sizes_of(tables.starts)
        self.memo: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.n_strata)

    @cached_property
    def stratum_sizes(self) -> Ints:
        return self.x.sizes[self.tables.x]

    @cached_property
    def is_tied(self) -> Bools:
        """Return whether each pair has strata, classes or tied values, none of which the paper
        allows.
        """
        x, y = (
            margins.is_classes[ids] | (margins.n_levels[ids] < self.stratum_sizes)
            for margins, ids in self.axes
        )
        return (self.n_strata > 1) | self.of_first_stratum(x | y)

    @cached_property
    def is_two_by_two(self) -> Bools:
        x, y = (margins.arrays.n_classes[ids] == 2 for margins, ids in self.axes)
        return self.of_first_stratum(x & y)

    @property
    def axes(self) -> list[tuple[Margins, Ints]]:
        """Return, for x and then for y, the margins and the index of the one that
        each table has.
        """
        return [(self.x, self.tables.x), (self.y, self.tables.y)]

    def total(self, per_stratum: Array) -> Array:
        return np.add.reduceat(per_stratum, self.tables.starts[:-1])

    def of_first_stratum(self, per_stratum: Array) -> Array:
        return per_stratum[self.tables.starts[:-1]]

    def per_stratum(self, per_pair: Array) -> Array:
        return np.repeat(per_pair, self.n_strata, axis=0)

    def where(self, is_picked: Bools) -> "Pairs":
        return self if is_picked.all() else self.take(np.flatnonzero(is_picked))

    def take(self, picked: Ints) -> "Pairs":
        starts = starts_of(self.n_strata[picked])
        shifts = np.repeat(self.tables.starts[picked] - starts[:-1], self.n_strata[picked])
        at = np.arange(starts[-1]) + shifts
        _, x, y, implicit, first, partners, copies = self.tables
        return Pairs(
            self.x,
            self.y,
            StratumTables(starts, x[at], y[at], implicit[at], first[at], partners, copies),
        )

    def with_partners(self, partners: Ints) -> "Pairs":
        """Return permutations of a single pair, as one new pair for each row of ``partners``."""
        (count, width), old = partners.shape, self.tables
        x, y, implicit = (np.tile(field, count) for field in (old.x, old.y, old.implicit))
        first = (width * np.arange(count)[:, None] + old.first).ravel()
        starts = len(old.x) * np.arange(count + 1)
        tables = StratumTables(starts, x, y, implicit, first, partners.ravel(), ONE_ROW_EACH)
        return Pairs(self.x, self.y, tables)


def joined(batches: list[Pairs]) -> Pairs:
    """Return several batches as one. Each entry of theirs must stand for one row."""
    if len(batches) == 1:
        return batches[0]
    parts = [batch.tables for batch in batches]
    x, y = [batch.x for batch in batches], [batch.y for batch in batches]
    tables = StratumTables(
        starts_of(np.concatenate([batch.n_strata for batch in batches])),
        _shifted([one.x for one in parts], [len(margins.sizes) for margins in x]),
        _shifted([one.y for one in parts], [len(margins.sizes) for margins in y]),
        np.concatenate([one.implicit for one in parts]),
        _shifted([one.first for one in parts], [len(one.partners) for one in parts]),
        np.concatenate([one.partners for one in parts]),
        ONE_ROW_EACH,
    )
    return Pairs(_joined_margins(x), _joined_margins(y), tables)


def _shifted(indices: list[Ints], lengths: list[int]) -> Ints:
    """Return indices into arrays of these ``lengths`` as indices into those arrays end to end."""
    shifts = np.cumsum(lengths) - lengths
    return np.concatenate(indices) + np.repeat(shifts, list(map(len, indices)))


def _joined_margins(parts: list[Margins]) -> Margins:
    starts = starts_of(np.concatenate([part.n_levels for part in parts]))
    fields = zip(*(part.arrays[1:] for part in parts), strict=True)
    return Margins(Counts(starts, *map(np.concatenate, fields)))
