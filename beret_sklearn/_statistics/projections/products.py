"""Loops for ``sum(K * L[perm][:, perm])``, one for each way a kernel can be held."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..._compiling import compiled, compiled_simd
from ..._utils.types import Array, Floats, Ints

# For speed or memory only:
_CACHE_VALUES = 2**15  # a quarter of a megabyte of gathered rows
_BLOCK_ROWS = 2**13  # bounds that gather when one permutation is already larger


@compiled_simd
def gram_by_gram(x_gram: Floats, y_gram: Floats, permutations: Array) -> Floats:
    """Both kernels as symmetric ``(n, n)`` matrices; ``permutations`` is ``(count, n)``."""
    products = np.zeros(len(permutations))
    for i in range(len(x_gram)):  # outermost, so each row of x_gram is read from memory once
        x_row = x_gram[i]
        for b in range(len(permutations)):
            order = permutations[b]
            y_row = y_gram[order[i]]
            total = 0.0
            for j in range(i):
                total += x_row[j] * y_row[order[j]]
            products[b] += 2 * total + x_row[i] * y_row[order[i]]
    return products


@compiled_simd
def gram_by_line(gram: Floats, values: Floats, permutations: Array) -> Floats:
    """A centred matrix against ``-|y - y'|``, which centring makes equal to ``2 min(y, y')``."""
    n, count = len(values), len(permutations)
    products = np.zeros(count + 3)
    y = np.empty((4, n))
    y0, y1, y2, y3 = y[0], y[1], y[2], y[3]
    for first in range(0, count, 4):  # four permutations and two rows share each load
        for lane in range(4):
            order = permutations[min(first + lane, count - 1)]
            for i in range(n):
                y[lane, i] = values[order[i]]
                products[first + lane] += 2 * gram[i, i] * y[lane, i]
        t0 = t1 = t2 = t3 = 0.0
        for i in range(n % 2, n, 2):
            u, v = gram[i], gram[i + 1]
            a0, a1, a2, a3 = y0[i], y1[i], y2[i], y3[i]
            b0, b1, b2, b3 = y0[i + 1], y1[i + 1], y2[i + 1], y3[i + 1]
            for j in range(i):
                t0 += u[j] * min(a0, y0[j]) + v[j] * min(b0, y0[j])
                t1 += u[j] * min(a1, y1[j]) + v[j] * min(b1, y1[j])
                t2 += u[j] * min(a2, y2[j]) + v[j] * min(b2, y2[j])
                t3 += u[j] * min(a3, y3[j]) + v[j] * min(b3, y3[j])
            t0, t1 = t0 + v[i] * min(a0, b0), t1 + v[i] * min(a1, b1)
            t2, t3 = t2 + v[i] * min(a2, b2), t3 + v[i] * min(a3, b3)
        for lane, total in enumerate((t0, t1, t2, t3)):
            products[first + lane] += 4 * total
    return products[:count]


def features_by_features(x_features: Floats, y_features: Floats, permutations: Array) -> Floats:
    """Kernels held as centred feature columns."""
    blocks = cross_product_blocks(x_features, y_features, permutations)
    return np.concatenate([np.einsum("pab,pab->p", block, block) for block in blocks])


def cross_products(x_features: Floats, y_features: Floats, permutations: Array) -> Floats:
    """``y_features[perm].T @ x_features`` for each permutation."""
    return np.concatenate(list(cross_product_blocks(x_features, y_features, permutations)))


def cross_product_blocks(
    x_features: Floats, y_features: Floats, permutations: Array
) -> Iterator[Floats]:
    """The same for a few permutations at a time, so that a caller can reduce them in cache."""
    (count, n), width = permutations.shape, y_features.shape[1]
    step = max(1, _CACHE_VALUES // (max(n, x_features.shape[1]) * width))
    for first in range(0, count, step):
        some = permutations[first : first + step]
        parts = (
            np.take(y_features, some[:, rows].T, axis=0).reshape(-1, len(some) * width).T
            @ x_features[rows]
            for rows in (slice(start, start + _BLOCK_ROWS) for start in range(0, n, _BLOCK_ROWS))
        )
        yield reduce(np.add, parts).reshape(len(some), width, -1)


@compiled
def inverted(permutations: Array) -> Ints:
    """The same pairings, seen from y."""
    inverse = np.empty_like(permutations)
    for b in range(len(permutations)):
        for i in range(permutations.shape[1]):
            inverse[b, permutations[b, i]] = i
    return inverse
