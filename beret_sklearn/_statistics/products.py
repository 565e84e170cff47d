"""Loops for ``sum(K * L[perm][:, perm])``, one for each way a kernel can be held.

Those that take a matrix as an array read only its lower triangle.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._basis.kernels import Gram
from .._compiling import compiled, compiled_simd
from .._utils.types import Array, Floats, Ints

# For speed or memory only:
_CACHE_VALUES = 2**15  # a quarter of a megabyte of gathered rows
_STRIP_COLUMNS = 256
_BLOCK_ROWS = 2**13  # bounds that gather when one permutation is already larger


def gram_by_gram(x_gram: Gram, y_gram: Gram, permutations: Array) -> Floats:
    """Return ``sum(K * L)`` under ``permutations (count, n)``, for two kernels held as matrices."""
    products = np.zeros(len(permutations))
    _add_gathered(x_gram.lower, y_gram.whole, permutations, inverted(permutations), products)
    return products


@compiled_simd
def _add_gathered(
    x_gram: Floats, y_gram: Floats, permutations: Array, inverses: Array, products: Floats
) -> None:
    for row in range(len(y_gram)):  # outermost, so that the scattered reads stay in the cache
        y_row = y_gram[row]
        for b in range(len(permutations)):
            order, i = permutations[b], inverses[b, row]
            x_row, total = x_gram[i], 0.0
            for j in range(i):
                total += x_row[j] * y_row[order[j]]
            products[b] += 2 * total + x_row[i] * y_row[row]


def gram_by_cells(gram: Floats, cells: Ints, kernel: Floats, permutations: Array) -> Floats:
    """Return ``sum(K * L)`` for a centred matrix against a ``kernel`` between the ``cells`` of a
    scalar.
    """
    products, width = np.zeros(len(permutations)), min(_STRIP_COLUMNS, len(gram))
    work = np.empty((len(gram), width)), np.empty((len(kernel), width))
    _add_by_cells(gram, np.take(cells, permutations), kernel, *work, products)
    return products


@compiled_simd
def _add_by_cells(
    gram: Floats, cells: Ints, kernel: Floats, strip: Floats, spread: Floats, products: Floats
) -> None:
    """Add up ``gram_by_cells``, keeping each ``strip`` of the lower triangle in the cache for all
    rows of ``cells``.

    ``spread[cell]`` has the kernel between that cell and those of the strip's columns.
    """
    n = len(gram)
    for start in range(0, n, strip.shape[1]):
        width = min(strip.shape[1], n - start)
        for i in range(start, n):
            source, target, left = gram[i, start:], strip[i], min(i - start, width)
            for j in range(left):
                target[j] = 2 * source[j]
            for j in range(left, width):
                target[j] = source[j] if j == left else 0.0
        for b in range(len(cells)):
            across = cells[b, start:]
            for cell in range(len(kernel)):
                source, target = kernel[cell], spread[cell]
                for j in range(width):
                    target[j] = source[across[j]]
            total = 0.0
            for i in range(start, n - 3, 4):  # four rows share the end of each loop
                p, q, r, s = strip[i], strip[i + 1], strip[i + 2], strip[i + 3]
                t, u = spread[cells[b, i]], spread[cells[b, i + 1]]
                v, w = spread[cells[b, i + 2]], spread[cells[b, i + 3]]
                for j in range(width):
                    total += p[j] * t[j] + q[j] * u[j] + r[j] * v[j] + s[j] * w[j]
            for i in range(n - (n - start) % 4, n):
                for j in range(width):
                    total += strip[i, j] * spread[cells[b, i], j]
            products[b] += total


def gram_by_points(gram: Floats, columns: Floats, offsets: Floats, permutations: Array) -> Floats:
    """Return ``sum(K * L)`` for a centred matrix against ``offsets[i] + offsets[j] - distance``, in
    single precision.

    Distances between ``columns (width, n)`` take less time to compute again than to look up. The
    offsets do not change the sum, but if they centre the distances, rounding errors cancel.
    """
    padded = np.zeros((-(-len(columns) // 3) * 3 + 1, len(gram)), dtype=np.float32)
    padded[: len(columns)], padded[-1], products = columns, offsets, np.zeros(len(permutations))
    squares = np.zeros(len(gram), dtype=np.float32)
    _add_distances(gram, padded, permutations, np.empty_like(padded), squares, products)
    return products


@compiled_simd
def _add_distances(
    gram: Floats, columns: Floats, permutations: Array, moved: Floats, squares: Floats, out: Floats
) -> None:
    """Add up ``gram_by_points``.

    The columns come in threes, then the offsets, and ``squares`` sums all but the first three.
    """
    for b in range(len(permutations)):
        for c in range(len(columns)):
            for i in range(len(gram)):
                moved[c, i] = columns[c, permutations[b, i]]
        for i in range(len(gram)):
            for c in range(3, len(moved) - 1, 3):
                u, v, w, kept = moved[c], moved[c + 1], moved[c + 2], np.float32(c > 3)
                p, q, r = u[i], v[i], w[i]
                for j in range(i):
                    square = (u[j] - p) ** 2 + (v[j] - q) ** 2 + (w[j] - r) ** 2
                    squares[j] = kept * squares[j] + square
            u, v, w, offsets, row = moved[0], moved[1], moved[2], moved[-1], gram[i]
            p, q, r, offset = u[i], v[i], w[i], offsets[i]
            total = row[i] * offset
            for j in range(i):
                square = squares[j] + (u[j] - p) ** 2 + (v[j] - q) ** 2 + (w[j] - r) ** 2
                total += row[j] * (offset + offsets[j] - np.sqrt(square))
            out[b] += 2 * np.float64(total)


@compiled_simd
def gram_by_line(gram: Floats, values: Floats, permutations: Array) -> Floats:
    """Return ``sum(K * L)`` for a centred matrix against ``-|y - y'|``, which centring makes equal
    to ``2 min(y, y')``.
    """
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
    """Return ``sum(K * L)`` for two kernels held as centred feature columns."""
    blocks = cross_product_blocks(x_features, y_features, permutations)
    return np.concatenate([np.einsum("pab,pab->p", block, block) for block in blocks])


def cross_products(x_features: Floats, y_features: Floats, permutations: Array) -> Floats:
    """Return ``y_features[perm].T @ x_features`` for each permutation."""
    return np.concatenate(list(cross_product_blocks(x_features, y_features, permutations)))


def cross_product_blocks(
    x_features: Floats, y_features: Floats, permutations: Array
) -> Iterator[Floats]:
    """Yield ``cross_products`` for a few permutations at a time, so that a caller can reduce them
    in cache.
    """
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
    """Return the inverse permutations: the same pairings, seen from y."""
    inverse = np.empty_like(permutations)
    for b in range(len(permutations)):
        for i in range(permutations.shape[1]):
            inverse[b, permutations[b, i]] = i
    return inverse
