"""Exact permutation moments of ``sum(K * L[perm][:, perm])`` for doubly centred K and L.

A power of that sum splits by which of its row indices coincide. Möbius inversion over those
set partitions leaves a bilinear form in a few sums of K and the same sums of L, as in
Mantel (1967) and Kazi-Aoual and others (1995).
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from .._compiling import compiled
from .._utils.types import Floats, Ints


class Invariants(NamedTuple):
    """Sums over a doubly centred kernel K with diagonal d. Fields may be arrays."""

    trace: Floats
    square: Floats  # sum(K**2)
    diagonal_square: Floats  # sum(d**2)
    top: Floats  # the largest eigenvalue
    trace_of_cube: Floats  # trace(K @ K @ K)


class CubicInvariants(NamedTuple):
    """The further sums that a third moment needs."""

    cube: Floats  # sum(K**3)
    diagonal_cube: Floats  # sum(d**3)
    diagonal_by_square: Floats  # d @ (K**2).sum(axis=1)
    diagonal_form: Floats  # d @ K @ d


# Derived from the expansion above:
# Each product of sums is a graph on the row indices, known by its vertices and loops.
_GRAPHS = {
    2: [(2, 2), (2, 0), (1, 2)],
    3: [(3, 3), (3, 1), (2, 3), (3, 0), (2, 0), (1, 3), (2, 1), (2, 2)],
}


Size = int | Ints


def mean(x_trace: Floats, y_trace: Floats, n: Size) -> Floats:
    return x_trace * y_trace / (n - 1)


def second_moment(x_terms: list[Floats], y_terms: list[Floats], n: Size) -> Floats:
    """Return the second moment, from the terms ``[trace**2, square, diagonal_square]`` or their
    two-kernel versions.
    """
    return _bilinear(x_terms, y_terms, 2, n)


def variance(x: Invariants, y: Invariants, n: Size) -> Floats:
    x_terms, y_terms = ([k.trace**2, k.square, k.diagonal_square] for k in (x, y))
    return second_moment(x_terms, y_terms, n) - mean(x.trace, y.trace, n) ** 2


def cumulants(
    x: Invariants, x_cubic: CubicInvariants, y: Invariants, y_cubic: CubicInvariants, n: Size
) -> tuple[Floats, Floats, Floats]:
    """Return the first three cumulants of the statistic over all permutations."""
    x_terms, y_terms = (
        [k.trace**3, k.trace * k.square, k.trace * k.diagonal_square, k.trace_of_cube, *cubic]
        for k, cubic in ((x, x_cubic), (y, y_cubic))
    )
    centre, spread = mean(x.trace, y.trace, n), variance(x, y, n)
    return centre, spread, _bilinear(x_terms, y_terms, 3, n) - 3 * centre * spread - centre**3


def _bilinear(x_terms: list[Floats], y_terms: list[Floats], power: int, n: Size) -> Floats:
    given, count = (*x_terms, *y_terms, n), len(x_terms)
    stacked = np.empty((len(given), *np.broadcast(*given).shape))
    for row, term in enumerate(given):
        stacked[row] = term
    flat, forms = stacked.reshape(len(given), -1), _forms_by_size(power)
    out = np.zeros(flat.shape[1])
    _sum_forms(flat[:count], flat[count:-1], forms, flat[-1], np.empty(forms.shape[1:]), out)
    return out.reshape(stacked.shape[1:])


@compiled
def _sum_forms(
    x: Floats, y: Floats, forms: Floats, sizes: Floats, weights: Floats, out: Floats
) -> None:
    """Add ``sum(x' forms[k] y / (n (n - 1) ... (n - k)))`` over k to ``out``, for each column of x
    and y.
    """
    for item in range(len(sizes)):
        if item == 0 or sizes[item] != sizes[item - 1]:
            chance = 1.0
            for k in range(len(forms)):
                chance = chance / (sizes[item] - k) if k < sizes[item] else 0.0
                for i in range(len(x)):
                    for j in range(len(y)):
                        weights[i, j] = (weights[i, j] if k else 0.0) + chance * forms[k, i, j]
        for i in range(len(x)):
            for j in range(len(y)):
                out[item] += x[i, item] * weights[i, j] * y[j, item]


@cache
def _forms_by_size(power: int) -> Floats:
    """Return the part of the moment that comes from ``k + 1`` distinct rows, for each k."""
    sizes, coefficients = _distinct_index_sums(power)
    groups = (coefficients[np.equal(sizes, size)] for size in range(1, 2 * power + 1))
    return np.array([group.T @ group for group in groups])


def _distinct_index_sums(power: int) -> tuple[list[int], Floats]:
    """Return each partition's size, and its sum over distinct indices in terms of free sums."""
    graphs = _GRAPHS[power]
    partitions = list(_partitions(2 * power))
    sizes = [max(blocks) + 1 for blocks in partitions]
    coefficients = np.zeros((len(partitions), len(graphs)))
    for row, blocks in enumerate(partitions):
        for merge in _partitions(sizes[row]):
            ends = [merge[block] for block in blocks]
            if min(map(ends.count, ends)) == 1:
                continue  # an index used once sums a centred row to zero
            loops = sum(a == b for a, b in zip(ends[::2], ends[1::2], strict=True))
            moebius = prod((-1) ** (k - 1) * factorial(k - 1) for k in Counter(merge).values())
            coefficients[row, graphs.index((max(merge) + 1, loops))] += moebius
    return sizes, coefficients


def _partitions(size: int) -> Iterator[tuple[int, ...]]:
    """Yield the partitions of a set, each as the block number of every element."""
    if size == 1:
        yield (0,)
        return
    for blocks in _partitions(size - 1):
        for block in range(max(blocks) + 2):
            yield (*blocks, block)
