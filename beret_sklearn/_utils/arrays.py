"""Lay out, group, hash and rank the entries of arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .types import Array, Floats, Ints


def starts_of(sizes: Ints | Sequence[int]) -> NDArray[np.int64]:
    """Return where runs of these sizes begin when laid end to end, and last where they stop."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=starts[1:])
    return starts


def sizes_of(starts: Ints) -> Ints:
    """Return the sizes of the runs with these starts, which inverts ``starts_of``."""
    return starts[1:] - starts[:-1]


def grouped(keys: Ints) -> list[tuple[list[int], Ints]]:
    """Return each distinct row of small whole numbers, with the places where it occurs."""
    codes = np.ravel_multi_index(tuple(keys.T), tuple(keys.max(axis=0, initial=0) + 1))
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    return [(keys[at].tolist(), np.flatnonzero(groups == group)) for group, at in enumerate(firsts)]


def hashed(values: Array) -> Array:
    """Return a hash of each whole number, so that unlike collections have unlike sums."""
    values = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (values ^ (values >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


def best_of(gains: Floats, count: int) -> list[int]:
    """Return the places of the largest finite gains, in order. Of equals the first comes first."""
    best = np.argsort(-gains, kind="stable")[:count]
    return best[np.isfinite(gains[best])].tolist()


def renumbered(labels: Ints) -> Ints:
    """Return the labels numbered from 0 in order of appearance, so that names cannot steer the
    draws.
    """
    _, first_rows, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[inverse]


def evenly_spaced(count: int, n: int) -> Ints:
    """Return ``count`` positions from 0 to below ``n``."""
    return np.arange(count, dtype=np.int64) * n // count  # the default integer may have 32 bits
