"""The standardised correlations ``Z = F' G sqrt(n - 1) / n`` between the functions of two margins.

Over all permutations Z has mean 0 and identity covariance, whatever the ties (Strasser and Weber
1999). Strata add their sums and their variances.
"""

from typing import NamedTuple

import numpy as np

from ..._basis.cells import cell_counts, cells_of
from ..._basis.orthonormal import GRID, MarginBases, bases_of
from ..._basis.pairs import Counts, Pairs, StratumTables
from ..._compiling import compiled, compiled_simd, compiled_step
from ..._utils.arrays import sizes_of, starts_of
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints


class Correlations(NamedTuple):
    """The standardised correlations Z of a batch.

    Pair b has a matrix of ``sizes[:, b]``, flat from ``starts[b]``.
    """

    starts: Ints
    sizes: Ints  # (2, pairs)
    by_class: Ints  # (2, pairs): 1 where that axis runs over classes, and 0 over degrees
    z: Floats
    scales: Floats  # what turned each sum over rows into its z; 0 where nothing varies


class _Axis(NamedTuple):
    levels: Counts
    places: Ints  # of each level among its margin's cells
    cells: Counts
    bases: MarginBases


class _MarginCells(NamedTuple):
    ids: Ints  # per table
    starts: Ints  # of each margin's cells
    counts: Ints
    bases: MarginBases


@remembered
def correlations_of(pairs: Pairs) -> Correlations:
    sizes, by_class = np.empty((2, 2, len(pairs)), dtype=np.int64)
    for axis, (margins, ids) in enumerate(pairs.axes):
        bases = bases_of(margins)
        needed = bases.slots[bases.firsts[1:] - 1] + 1
        sizes[axis] = np.maximum.reduceat(needed[ids], pairs.tables.starts[:-1])
        by_class[axis] = pairs.of_first_stratum(margins.arrays.n_classes[ids]) > 2
    starts = starts_of(sizes[0] * sizes[1])
    found = Correlations(starts, sizes, by_class, np.zeros(starts[-1]), np.zeros(starts[-1]))
    x, y = bases_of(pairs.x), bases_of(pairs.y)
    (x_cells, x_places), (y_cells, y_places) = cells_of(pairs.x, GRID), cells_of(pairs.y, GRID)
    _correlate(
        pairs.tables,
        _Axis(pairs.x.arrays, x_places, x_cells.arrays, x),
        _Axis(pairs.y.arrays, y_places, y_cells.arrays, y),
        pairs.stratum_sizes,
        np.empty((sizes_of(y.firsts).max() + 3, x_cells.n_levels.max())),
        np.empty(x_cells.n_levels.max(), dtype=np.int64),
        found,
    )
    return found


def cumulants_along(pairs: Pairs, which: Ints, weights: Floats, rows: Ints) -> Floats:
    """Return the cumulants of the sum over rows that each pair in ``which`` found large:
    ``sum(w * z * Z)``.

    Here z is the observed Z, and w is ``weights[rows[i]]`` by the degrees of the two functions.
    Returns the variance that an identity covariance would give it, and its second to fourth
    cumulants over permutations, as ``(4, len(which))``.
    """
    x, y = bases_of(pairs.x), bases_of(pairs.y)
    (x_cells, y_cells), out = cell_counts(pairs, GRID), np.zeros((4, len(which)))
    found, sizes, which = correlations_of(pairs), pairs.stratum_sizes, np.ascontiguousarray(which)
    p, q = (np.empty(sizes_of(cells.starts).max()) for cells in (x_cells, y_cells))
    work = p, q, np.empty(len(q)), np.empty(len(p) * len(q)), np.empty(sizes_of(found.starts).max())
    _cumulants(
        _MarginCells(pairs.tables.x, x_cells.starts, x_cells.counts, x),
        _MarginCells(pairs.tables.y, y_cells.starts, y_cells.counts, y),
        pairs.tables.starts, sizes, found, which, weights, rows, work, out,
    )  # fmt: skip
    return out


@compiled_simd
def _correlate(
    tables: StratumTables,
    x: _Axis,
    y: _Axis,
    sizes: Ints,
    sums: Floats,
    ends: Ints,
    out: Correlations,
) -> None:
    """Write ``z = sum(F S) / sqrt(sum(n**2 / (n - 1) * var(F) var(G)'))``, summed over tables.

    F is ``(x functions, x cells)``, and S has the sums of y's functions G in each cell of x.
    """
    f, g = x.bases, y.bases
    for pair in range(len(out.starts) - 1):
        z = out.z[out.starts[pair] : out.starts[pair + 1]]
        variances = out.scales[out.starts[pair] :]
        for stratum in range(tables.starts[pair], tables.starts[pair + 1]):
            x_id, y_id, n = tables.x[stratum], tables.y[stratum], sizes[stratum]
            height = x.cells.starts[x_id + 1] - x.cells.starts[x_id]
            _find_ends(tables, stratum, x, ends[:height])
            _sum_in_cells(tables, stratum, x, y, ends[:height], sums)
            for a in range(f.firsts[x_id], f.firsts[x_id + 1]):
                function = f.values[f.starts[x_id] + (a - f.firsts[x_id]) * height :]
                first, factor = f.slots[a] * out.sizes[1, pair], n * n / (n - 1) * f.variances[a]
                for b in range(g.firsts[y_id], g.firsts[y_id + 1]):
                    row, total = np.uint32(b - g.firsts[y_id]), 0.0
                    for i in range(height):
                        total += function[i] * sums[row, i]
                    z[first + g.slots[b]] += total
                    variances[first + g.slots[b]] += factor * g.variances[b]
        for entry in range(len(z)):
            variances[entry] = 1 / np.sqrt(variances[entry]) if variances[entry] > 0 else 0.0
            z[entry] *= variances[entry]


@compiled_step
def _find_ends(tables: StratumTables, stratum: int, x: _Axis, ends: Ints) -> None:
    """Write where the entries of each cell of x end."""
    x_id, implicit, entry = tables.x[stratum], tables.implicit[stratum], tables.first[stratum]
    level = x.levels.starts[x_id] + implicit
    for cell in range(len(ends)):
        left = x.cells.counts[x.cells.starts[x_id] + cell]
        if implicit >= 0 and x.places[level] == cell:
            left -= x.levels.counts[level]
        while left > 0 and len(tables.copies):
            left, entry = left - tables.copies[entry], entry + 1
        ends[cell] = entry = entry + left


@compiled_step
def _sum_in_cells(
    tables: StratumTables, stratum: int, x: _Axis, y: _Axis, ends: Ints, sums: Floats
) -> None:
    """Fill ``sums (y functions, x cells)``. Classes are counted, which F's zero mean allows."""
    y_id, g, has_copies = tables.y[stratum], y.bases, len(tables.copies) > 0
    count = g.firsts[y_id + 1] - g.firsts[y_id]
    width = y.cells.starts[y_id + 1] - y.cells.starts[y_id]
    places, by_class = y.places[y.levels.starts[y_id] :], y.cells.n_classes[y_id] > 2
    if by_class:
        start = tables.first[stratum]
        for cell in range(len(ends)):
            for b in range(count):
                sums[b, cell] = 0.0
            for entry in range(np.uint64(start), np.uint64(ends[cell])):
                sums[tables.partners[entry], cell] += tables.copies[entry] if has_copies else 1
            start = ends[cell]
    for b in range(0, 0 if by_class else count, 4):  # four sums share each look-up
        g0, start = g.values[g.starts[y_id] + b * width :], tables.first[stratum]
        g1, g2 = g0[min(1, count - 1 - b) * width :], g0[min(2, count - 1 - b) * width :]
        g3 = g0[min(3, count - 1 - b) * width :]
        for cell in range(len(ends)):
            s0 = s1 = s2 = s3 = 0.0
            for entry in range(np.uint64(start), np.uint64(ends[cell])):
                at = places[tables.partners[entry]]
                if has_copies:
                    times = tables.copies[entry]
                    s0, s1 = s0 + times * g0[at], s1 + times * g1[at]
                    s2, s3 = s2 + times * g2[at], s3 + times * g3[at]
                else:
                    s0, s1, s2, s3 = s0 + g0[at], s1 + g1[at], s2 + g2[at], s3 + g3[at]
            sums[b, cell], sums[b + 1, cell], sums[b + 2, cell], sums[b + 3, cell] = s0, s1, s2, s3
            start = ends[cell]
    if tables.implicit[stratum] >= 0:  # that level has the rest of each total
        home = x.places[x.levels.starts[tables.x[stratum]] + tables.implicit[stratum]]
        for b in range(count):
            rest = float(y.cells.counts[y.cells.starts[y_id] + b] if by_class else 0)
            for cell in range(len(ends)):
                rest -= sums[b, cell]
            sums[b, home] += rest


@compiled_simd
def _cumulants(
    x_margin: _MarginCells,
    y_margin: _MarginCells,
    table_starts: Ints,
    sizes: Ints,
    found: Correlations,
    which: Ints,
    weights: Floats,
    weight_rows: Ints,
    work: tuple,
    out: Floats,
) -> None:
    """Add each table's cumulants of ``sum(h[x cell, y cell])`` over its rows, with
    ``h = F' (w z scale) G``.

    With E for the mean over independent cells, the cumulants are ``n**2 / (n - 1) E h**2`` and
    ``n**3 / ((n - 1) (n - 2)) E h**3``, and to first order
    ``n (E h**4 - 3 E E(h**2 | x)**2 - 3 E E(h**2 | y)**2 + 3 (E h**2)**2)``.
    """
    (x_ids, x_starts, x_counts, x), (y_ids, y_starts, y_counts, y) = x_margin, y_margin
    p, q, along, h, direction = work
    for item in range(len(which)):
        pair, weight = which[item], weights[weight_rows[item]]
        height, width = found.sizes[0, pair], found.sizes[1, pair]
        for a in range(height):
            for b in range(width):
                entry = found.starts[pair] + a * width + b
                degrees = a * (1 - found.by_class[0, pair]), b * (1 - found.by_class[1, pair])
                weighted = weight[degrees] * found.z[entry]
                direction[a * width + b] = weighted * found.scales[entry]
                out[0, item] += weighted**2
        for stratum in range(table_starts[pair], table_starts[pair + 1]):
            x_id, y_id, n = x_ids[stratum], y_ids[stratum], np.float64(sizes[stratum])
            down, across = x_starts[x_id + 1] - x_starts[x_id], y_starts[y_id + 1] - y_starts[y_id]
            for i in range(down):
                p[i] = x_counts[x_starts[x_id] + i] / n
            for j in range(across):
                q[j] = y_counts[y_starts[y_id] + j] / n
            _clear(h, down * across)
            for a in range(x.firsts[x_id + 1] - x.firsts[x_id]):
                _clear(along, across)
                first, is_used = x.slots[x.firsts[x_id] + a] * width, False
                for b in range(y.firsts[y_id + 1] - y.firsts[y_id]):
                    factor = direction[first + y.slots[y.firsts[y_id] + b]]
                    if factor != 0:
                        g, is_used = y.values[y.starts[y_id] + b * across :], True
                        for j in range(across):
                            along[j] += factor * g[j]
                for i in range(down if is_used else 0):
                    row, factor = h[i * across :], x.values[x.starts[x_id] + a * down + i]
                    for j in range(across):
                        row[j] += factor * along[j]
            second = third = fourth = 0.0
            _clear(along, across)
            for i in range(down):
                row, squares, cubes, fourths, share = h[i * across :], 0.0, 0.0, 0.0, p[i]
                for j in range(across):
                    square = row[j] * row[j]
                    squares += q[j] * square
                    cubes += q[j] * square * row[j]
                    fourths += q[j] * square * square
                for j in range(across):
                    along[j] += share * row[j] * row[j]
                second, third = second + share * squares, third + share * cubes
                fourth += share * (fourths - 3 * squares**2)
            for j in range(across):
                fourth -= 3 * q[j] * along[j] ** 2
            out[1, item] += n**2 / (n - 1) * second
            out[2, item] += n**3 / ((n - 1) * max(n - 2, 1.0)) * third
            out[3, item] += n * (fourth + 3 * second**2)


@compiled_step
def _clear(values: Floats, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


def count_dimensions(found: Correlations) -> Ints:
    """Return for each pair the degrees on its two axes, and the degrees of freedom of one pair of
    degrees.

    Classes are a single degree, with one degree of freedom fewer than there are classes.
    """
    dimensions = np.vstack([np.where(found.by_class, 1, found.sizes), np.ones_like(found.sizes[0])])
    if found.by_class.any():
        _count_df(found, dimensions[2])
    return dimensions.T


@compiled
def _count_df(found: Correlations, df: Ints) -> None:
    """Multiply by the classes that vary in some stratum, less one, for each axis of classes."""
    for pair in range(len(df)):
        height, width = found.sizes[0, pair], found.sizes[1, pair]
        scales = found.scales[found.starts[pair] :]
        for axis in range(2):
            if found.by_class[axis, pair]:
                classes = 0
                for a in range(found.sizes[axis, pair]):
                    total = 0.0
                    for b in range(height if axis else width):
                        total += scales[b * width + a if axis else a * width + b]
                    classes += total > 0
                df[pair] *= classes - 1
