"""Codes for what rows hold, which neither their order nor the names of classes can change.

Draws start from the rows sorted by these, so a seed gives one p-value however the data arrived.
"""

from itertools import combinations

import numpy as np

from .._ranking.side import Side
from .._types import Array, Floats, Ints

_ROUNDS = 4  # of telling classes apart by what they meet: so many steps through the table
_MOST_CHOICES = 16  # among classes that stay alike. Only small or very regular tables have more.


def row_codes(columns: Floats) -> Ints:
    """Number the distinct rows of ``columns (width, n)`` in their sorted order."""
    order = np.lexsort(columns)
    codes = np.zeros(len(order), dtype=np.int64)
    codes[order[1:]] = np.cumsum(np.diff(columns[:, order]).any(axis=0))
    return codes


def joint_codes(x: Side, y: Side, blocks: Ints | None = None) -> Ints:
    """In the order of x and then of y. ``blocks`` are strata or subjects, numbered from 0.

    A class is known by its size and by what its rows meet, as in colour refinement of a graph.
    """
    labels = [row_codes(side.scores) for side in (x, y)]
    unnamed = [at for at, side in enumerate((x, y)) if _has_unnamed_classes(side)]
    if unnamed:
        fixed = np.zeros(x.n, dtype=np.int64) if len(unnamed) == 2 else labels[1 - unnamed[0]]
        colours = _colours([labels[at] for at in unnamed], blocks, _mixed(fixed))
        for at, own in zip(unnamed, colours, strict=True):
            labels[at] = np.argsort(np.argsort(own, kind="stable"))[labels[at]]
    return row_codes(np.array(labels[::-1]))


def by_content(codes: Ints, blocks: Ints) -> Ints:
    """Number the ``blocks`` anew by the ``codes`` that they hold, and then by their order."""
    held = np.split(codes[np.argsort(blocks, kind="stable")], np.cumsum(np.bincount(blocks))[:-1])
    keys = [(np.sort(own).tobytes(), own.tobytes()) for own in held]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _colours(classes: list[Ints], blocks: Ints | None, known: Array) -> list[Array]:
    """A hash for each class of each side, from one of what is ``known`` of each row."""
    partitions = classes if blocks is None else [*classes, blocks]
    cells = [row_codes(np.array(two)) for two in combinations(partitions, 2)]
    for _ in range(_MOST_CHOICES):
        for _ in range(_ROUNDS):
            for own in cells:  # balanced classes differ only in how many rows they share
                known = _mixed(known) + _totals(own, _mixed(known))[own]
            colours = [_totals(own, _mixed(known)) for own in partitions]
            for colour, own in zip(colours, partitions, strict=True):
                known = _mixed(known) + colour[own]
        twins = [_twins(colour) for colour in colours[: len(classes)]]
        if not any(map(len, twins)):
            break
        at = 0 if len(twins[0]) else 1
        known += classes[at] == twins[at][0]  # either twin will do, if the rest follow the choice
    return colours[: len(classes)]


def _has_unnamed_classes(side: Side) -> bool:
    return side.is_classes and not side.variable.both_ways


def _twins(colours: Array) -> Ints:
    """The classes of the lowest colour that several have."""
    values, counts = np.unique(colours, return_counts=True)
    return np.flatnonzero(np.isin(colours, values[counts > 1][:1]))


def _totals(labels: Ints, values: Array) -> Array:
    totals = np.zeros(labels.max() + 1, dtype=np.uint64)
    np.add.at(totals, labels, values)
    return totals


def _mixed(values: Array) -> Array:
    """A hash of each whole number: unlike collections then have unlike sums."""
    values = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (values ^ (values >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
