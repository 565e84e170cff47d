"""The paper's symmetry statistics ``S(ab) = sum(A_a B_b)``, as a Walsh-Hadamard transform of cell
counts.

A_k is +1 or -1 by the k-th binary digit of a row's cell, and A_a is the product of the A_k that the
bits of a name (Zhang 2019).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from ..._basis.ranked_variable import RankedVariable
from ..._basis.ranks import cells_of_ranks, doubled_ranks
from ..._compiling import compiled
from ..._utils.memo import remembered
from ..._utils.types import Array, Floats, Ints


class Contrasts(NamedTuple):
    """Products of the A_k in the order of their bit strings, or each class against the rest."""

    signs: Floats  # (contrasts, cells)
    depths: Ints  # the depth at which each first appears
    sums: Floats  # (projections, contrasts): S(a0)
    is_new: Floats  # ties can make a contrast constant, or a copy of a simpler one


@cache
def interaction_signs(depth: int) -> Floats:
    """Return the matrix whose entry ``[a - 1, cell]`` is the product of the A_k named by the bits
    of ``a``.
    """
    # A_k is +1 where the cell's bit is set; Sylvester's matrix has it the other way round.
    signs = np.ascontiguousarray(hadamard(2**depth, dtype=float)[1:, ::-1])
    signs.flags.writeable = False
    return signs


def count_sign_runs(contrast: int, depth: int) -> int:
    """Return the number of runs of one sign in a row of ``interaction_signs``."""
    return 1 + int(np.count_nonzero(np.diff(interaction_signs(depth)[contrast])))


def interaction_name(letter: str, bits: int, depth: int) -> str:
    """Return the name of a product of digits: at depth 4, the bits 12 of A are "A1A2"."""
    return "".join(f"{letter}{k}" for k in range(1, depth + 1) if bits >> (depth - k) & 1)


@remembered
def contrasts_of(ranked: RankedVariable) -> Contrasts:
    signs: Floats
    if ranked.is_classes:
        signs, depths = 2 * np.eye(ranked.n_cells) - 1, np.ones(ranked.n_cells, dtype=int)
    else:
        signs, bits = interaction_signs(ranked.depth), np.arange(1, ranked.n_cells)
        depths = ranked.depth - np.log2(bits & -bits).astype(int)
    is_new = np.ones((len(ranked.cells), len(signs)))
    simplest_first = np.argsort(depths, kind="stable")
    for row in np.flatnonzero(ranked.tied | (ranked.n < ranked.n_cells)):
        occupied = signs[:, ranked.cell_counts[row] > 0]
        patterns = occupied * occupied[:, :1]
        seen = {np.ones(occupied.shape[1]).tobytes()}
        for index in simplest_first:
            is_new[row, index] = patterns[index].tobytes() not in seen
            seen.add(patterns[index].tobytes())
    return Contrasts(signs, depths, ranked.cell_counts @ signs.T, is_new)


def count_tables(x_cells: Array, y_cells: Array, x_size: int, y_size: int) -> Ints:
    """Return a contingency table for each row of cells. A single row of x or of y is shared."""
    tables = np.zeros((max(len(x_cells), len(y_cells)), x_size, y_size), dtype=np.int64)
    _add_counts(x_cells, y_cells, tables)
    return tables


@compiled
def _add_counts(x_cells: Array, y_cells: Array, tables: Ints) -> None:
    for j in range(len(tables)):
        x, y = x_cells[min(j, len(x_cells) - 1)], y_cells[min(j, len(y_cells) - 1)]
        table = tables[j]
        for i in range(len(x)):
            table[x[i], y[i]] += 1


def merge_cells(counts: Array, merged: int, axis: int = -1) -> Array:
    """Sum each run of ``merged`` neighbouring cells along ``axis``."""
    if merged == 1:
        return counts
    return np.add.reduceat(counts, np.arange(0, counts.shape[axis], merged), axis=axis)


def expected_tables(x: RankedVariable, y: RankedVariable) -> Floats:
    """Return for each pair of projections the mean table over permutations within any strata."""
    if x.strata is None:
        return x.cell_counts[:, :, None] / x.n * y.cell_counts[:, None]
    sizes, strata = np.bincount(x.strata), x.strata[None]
    rows, columns = (count_tables(strata, s.cells, len(sizes), s.n_cells) for s in (x, y))
    return (rows / sizes[:, None]).swapaxes(1, 2) @ columns


def symmetry_tables(x: RankedVariable, y: RankedVariable) -> Ints:
    """Return the plain counts S(ab), one table per pair of projections."""
    tables = count_tables(x.cells, y.cells, x.n_cells, y.n_cells)
    if y.is_classes:
        tables = np.array([_classes_as_cells(table, x.n, x.depth) for table in tables])
    if x.is_classes:
        tables = np.array([_classes_as_cells(table.T, x.n, x.depth).T for table in tables])
    signs = interaction_signs(x.depth)
    return np.rint(signs @ tables @ signs.T).astype(np.int64)  # S(ab), section 2.1


def _classes_as_cells(table: Ints, n: int, depth: int) -> Ints:
    """Rank the classes of the columns by their mean row, an order that no relabelling changes."""
    sizes = table.sum(axis=0)
    order = np.lexsort((*table, np.arange(len(table)) @ table / sizes))
    cells = cells_of_ranks(doubled_ranks(sizes[order]), n, depth)
    return table[:, order] @ np.eye(2**depth, dtype=np.int64)[cells]
