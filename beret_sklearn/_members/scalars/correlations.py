"""The standardised correlations Z between the functions of two margins (Strasser and Weber 1999).

Over all permutations Z has mean 0 and identity covariance, whatever the ties. Strata add their
sums and their variances.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import compiled, compiled_simd
from ..._memo import remembered
from ..._ranking.cells import Tables, cell_counts, count_cells
from ..._ranking.pairs import Counts, Pairs, Pieces
from ..._types import Floats, Ints
from .basis import GRID, Bases, bases_of


class Correlations(NamedTuple):
    """Pair b has a matrix of ``sizes[:, b]``, flat from ``starts[b]``."""

    starts: Ints
    sizes: Ints  # (2, pairs)
    by_class: Ints  # (2, pairs): 1 where that axis runs over classes, and 0 over orders
    z: Floats
    scales: Floats  # what turned each sum over rows into its z; 0 where nothing varies


@remembered
def correlations_of(pairs: Pairs) -> Correlations:
    sizes, by_class = np.empty((2, 2, len(pairs)), dtype=np.int64)
    for axis, (margins, ids) in enumerate(pairs.sides):
        bases = bases_of(margins)
        needed = bases.slots[bases.firsts[1:] - 1] + 1
        sizes[axis] = np.maximum.reduceat(needed[ids], pairs.pieces.starts[:-1])
        by_class[axis] = pairs.of_first_piece(margins.arrays.n_classes[ids]) > 2
    starts = np.append(0, np.cumsum(sizes[0] * sizes[1]))
    found = Correlations(starts, sizes, by_class, np.zeros(starts[-1]), np.zeros(starts[-1]))
    x, y = bases_of(pairs.x), bases_of(pairs.y)
    widths = (np.diff(cells.starts) for cells in cell_counts(pairs, GRID))
    _correlate(pairs.pieces, pairs.piece_sizes, count_cells(pairs, GRID), x, y, *widths, found)
    return found


def cumulants_along(pairs: Pairs, which: Ints, weights: Floats, rows: Ints) -> Floats:
    """Of the sum over rows that each pair in ``which`` found large: ``sum(w * z * Z)``.

    Here z is the observed Z, and w is ``weights[rows[i]]`` by the orders of the two functions.
    Returns the variance that an identity covariance would give it, and its second to fourth
    cumulants over permutations, as ``(4, len(which))``.
    """
    x, y = bases_of(pairs.x), bases_of(pairs.y)
    found, cells = correlations_of(pairs), cell_counts(pairs, GRID)
    return _cumulants(pairs.pieces, pairs.piece_sizes, *cells, x, y, found, which, weights, rows)


@compiled_simd
def _correlate(
    pieces: Pieces,
    sizes: Ints,
    tables: Tables,
    x: Bases,
    y: Bases,
    x_widths: Ints,
    y_widths: Ints,
    out: Correlations,
) -> None:
    """``z = sum(F N G') / sqrt(sum(n**2 / (n - 1) * var(F) var(G)'))``, summed over pieces.

    F is ``(x functions, x cells)``, the table N ``(x cells, y cells)`` and G as F.
    """
    along = np.empty(y_widths.max())
    for pair in range(len(out.starts) - 1):
        z = out.z[out.starts[pair] : out.starts[pair + 1]]
        variances = out.scales[out.starts[pair] :]
        for piece in range(pieces.starts[pair], pieces.starts[pair + 1]):
            x_id, y_id, n = pieces.x[piece], pieces.y[piece], sizes[piece]
            height, width = x_widths[x_id], y_widths[y_id]
            table = tables.counts[tables.starts[piece] :]
            for a in range(x.firsts[x_id], x.firsts[x_id + 1]):
                f = x.values[x.starts[x_id] + (a - x.firsts[x_id]) * height :]
                for j in range(width):
                    along[j] = 0.0
                for i in range(0, height - 3, 4):  # four rows share each load and store
                    r0, r1 = table[i * width :], table[(i + 1) * width :]
                    r2, r3 = table[(i + 2) * width :], table[(i + 3) * width :]
                    f0, f1, f2, f3 = f[i], f[i + 1], f[i + 2], f[i + 3]
                    for j in range(width):
                        along[j] += f0 * r0[j] + f1 * r1[j] + f2 * r2[j] + f3 * r3[j]
                for i in range(height - height % 4, height):
                    r0, f0 = table[i * width :], f[i]
                    for j in range(width):
                        along[j] += f0 * r0[j]
                for b in range(y.firsts[y_id], y.firsts[y_id + 1]):
                    g, total = y.values[y.starts[y_id] + (b - y.firsts[y_id]) * width :], 0.0
                    for j in range(width):
                        total += along[j] * g[j]
                    entry = x.slots[a] * out.sizes[1, pair] + y.slots[b]
                    z[entry] += total
                    variances[entry] += n * n / (n - 1) * x.variances[a] * y.variances[b]
        for entry in range(len(z)):
            variances[entry] = 1 / np.sqrt(variances[entry]) if variances[entry] > 0 else 0.0
            z[entry] *= variances[entry]


@compiled_simd
def _cumulants(
    pieces: Pieces,
    sizes: Ints,
    x_cells: Counts,
    y_cells: Counts,
    x: Bases,
    y: Bases,
    found: Correlations,
    which: Ints,
    weights: Floats,
    weight_rows: Ints,
) -> Floats:
    """In a piece the sum is ``sum(h[x cell, y cell])`` over rows, with ``h = F' (w z scale) G``.

    With E for the mean over independent cells, the cumulants are ``n**2 / (n - 1) E h**2`` and
    ``n**3 / ((n - 1) (n - 2)) E h**3``, and to first order
    ``n (E h**4 - 3 E E(h**2 | x)**2 - 3 E E(h**2 | y)**2 + 3 (E h**2)**2)``.
    """
    out = np.zeros((4, len(which)))
    for item in range(len(which)):
        pair, weight = which[item], weights[weight_rows[item]]
        height, width = found.sizes[0, pair], found.sizes[1, pair]
        direction = np.empty((height, width))
        for a in range(height):
            for b in range(width):
                entry = found.starts[pair] + a * width + b
                orders = a * (1 - found.by_class[0, pair]), b * (1 - found.by_class[1, pair])
                weighted = weight[orders] * found.z[entry]
                direction[a, b] = weighted * found.scales[entry]
                out[0, item] += weighted**2
        for piece in range(pieces.starts[pair], pieces.starts[pair + 1]):
            x_id, y_id, n = pieces.x[piece], pieces.y[piece], np.float64(sizes[piece])
            p = x_cells.counts[x_cells.starts[x_id] : x_cells.starts[x_id + 1]] / n
            q = y_cells.counts[y_cells.starts[y_id] : y_cells.starts[y_id + 1]] / n
            h, along = np.zeros((len(p), len(q))), np.empty(len(q))
            for a in range(x.firsts[x_id + 1] - x.firsts[x_id]):
                along[:], is_used = 0.0, False
                for b in range(y.firsts[y_id + 1] - y.firsts[y_id]):
                    factor = direction[x.slots[x.firsts[x_id] + a], y.slots[y.firsts[y_id] + b]]
                    if factor != 0:
                        g, is_used = y.values[y.starts[y_id] + b * len(q) :], True
                        for j in range(len(q)):
                            along[j] += factor * g[j]
                for i in range(len(p) if is_used else 0):
                    row, factor = h[i], x.values[x.starts[x_id] + a * len(p) + i]
                    for j in range(len(q)):
                        row[j] += factor * along[j]
            second = third = fourth = 0.0
            along[:] = 0.0
            for i in range(len(p)):
                row, squares, cubes, fourths, share = h[i], 0.0, 0.0, 0.0, p[i]
                for j in range(len(q)):
                    square = row[j] * row[j]
                    squares += q[j] * square
                    cubes += q[j] * square * row[j]
                    fourths += q[j] * square * square
                for j in range(len(q)):
                    along[j] += share * row[j] * row[j]
                second, third = second + share * squares, third + share * cubes
                fourth += share * (fourths - 3 * squares**2)
            for j in range(len(q)):
                fourth -= 3 * q[j] * along[j] ** 2
            out[1, item] += n**2 / (n - 1) * second
            out[2, item] += n**3 / ((n - 1) * max(n - 2, 1.0)) * third
            out[3, item] += n * (fourth + 3 * second**2)
    return out


@compiled
def shapes_of(found: Correlations) -> Ints:
    """Per pair the orders on its two axes, and the degrees of freedom of one pair of orders.

    Classes are a single order, with one degree of freedom fewer than there are classes.
    """
    shapes = np.ones((len(found.starts) - 1, 3), dtype=np.int64)
    for pair in range(len(shapes)):
        height, width = found.sizes[0, pair], found.sizes[1, pair]
        scales = found.scales[found.starts[pair] :]
        for axis in range(2):
            if not found.by_class[axis, pair]:
                shapes[pair, axis] = found.sizes[axis, pair]
                continue
            classes = 0
            for a in range(found.sizes[axis, pair]):
                total = 0.0
                for b in range(height if axis else width):
                    total += scales[b * width + a if axis else a * width + b]
                classes += int(total > 0)
            shapes[pair, 2] *= classes - 1
    return shapes
