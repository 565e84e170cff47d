"""Codes for the contents of rows, which neither their order nor the names of classes can change.

Permutations start from the rows sorted by these, so a seed gives one p-value however the data
arrived. Classes are told apart by colour refinement (Weisfeiler and Leman 1968).
"""

from itertools import combinations

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._utils.arrays import hashed
from .._utils.types import Array, Bools, Floats, Ints

# Our choice:
_ROUNDS = 4  # of colour refinement
_MOST_CHOICES = 16  # tie-breaks among classes that stay alike; only very regular tables need more
_MOST_CROSSED = 6  # columns whose two-way tables are used


def row_codes(columns: Floats) -> Ints:
    """Return a code for each row of ``columns (width, n)``: its rank among the distinct rows."""
    order = np.lexsort(columns)
    codes = np.zeros(len(order), dtype=np.int64)
    codes[order[1:]] = np.cumsum(np.diff(columns[:, order]).any(axis=0))
    return codes


def joint_codes(x: RankedVariable, y: RankedVariable, blocks: Ints | None = None) -> Ints:
    """Return a code for each row, in the order of x and then of y.

    ``blocks`` are strata or subjects, numbered from 0.
    """
    labels = [row_codes(ranked.scores) for ranked in (x, y)]
    is_classes = [ranked.is_classes and not ranked.variable.both_ways for ranked in (x, y)]
    if any(is_classes):
        for at, colours in enumerate(_colours(labels, is_classes, blocks)):
            if is_classes[at]:
                labels[at] = np.argsort(np.argsort(colours, kind="stable"))[labels[at]]
    return row_codes(np.array(labels[::-1]))


def table_order(values: Floats, is_classes: Bools) -> tuple[Ints, Ints]:
    """Return an order for the columns of ``values (width, n)``, and one for its rows, both set by
    the content alone.
    """
    labels = [row_codes(column[None]) for column in values]
    colours = _colours(labels, is_classes.tolist())
    cells = np.array([colour[codes] for colour, codes in zip(colours, labels, strict=True)])
    columns = np.argsort(hashed(cells).sum(axis=1), kind="stable")
    return columns, np.lexsort(cells[columns])


def by_content(codes: Ints, blocks: Ints) -> Ints:
    """Return new numbers for the ``blocks``, by the ``codes`` that they hold and then by order."""
    held = np.split(codes[np.argsort(blocks, kind="stable")], np.cumsum(np.bincount(blocks))[:-1])
    keys = [(np.sort(block).tobytes(), block.tobytes()) for block in held]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _colours(labels: list[Ints], is_classes: list[bool], blocks: Ints | None = None) -> list[Array]:
    """Return a hash for each label of each column, which treats the columns alike.

    An ordered value is known by its place, and a class by what its rows meet, as in the colour
    refinement of a graph. Balanced classes differ only in how many rows they share.
    """
    parts = labels if blocks is None else [*labels, blocks]
    crossed = combinations(parts, 2) if 2 < len(parts) <= _MOST_CROSSED else []
    cells = [row_codes(np.array(part)) for part in (parts, *crossed)]
    colours = [np.zeros(part.max() + 1, dtype=np.uint64) for part in parts]
    unnamed = [at for at, flag in enumerate(is_classes) if flag]
    for at in set(range(len(labels))).difference(unnamed):
        colours[at] = hashed(np.arange(len(colours[at])))
    rows = np.zeros(len(labels[0]), dtype=np.uint64)
    for _ in range(_MOST_CHOICES):
        for _ in range(_ROUNDS):
            rows = hashed(
                rows + sum(hashed(c)[part] for c, part in zip(colours, parts, strict=True))
            )
            rows = hashed(rows + sum(hashed(_totals(part, rows))[part] for part in cells))
            colours = [
                hashed(c + _totals(part, rows)) for c, part in zip(colours, parts, strict=True)
            ]
            colours = [part + part.sum() for part in colours]  # tells the columns apart
        twins = [twin for at in unnamed for twin in _twins(colours[at], at)]
        if not twins:
            break
        _, at, label = min(twins)  # either twin will do, if the rest then follow the choice
        colours[at][label] ^= np.uint64(1)
    return colours[: len(labels)]


def _twins(colours: Array, column: int) -> list[tuple[int, int, int]]:
    """Return each colour that several classes have, with the column and the first of those."""
    values, firsts, counts = np.unique(colours, return_index=True, return_counts=True)
    return [(int(values[at]), column, int(firsts[at])) for at in np.flatnonzero(counts > 1)]


def _totals(labels: Ints, values: Array) -> Array:
    totals = np.zeros(labels.max() + 1, dtype=np.uint64)
    np.add.at(totals, labels, values)
    return totals
