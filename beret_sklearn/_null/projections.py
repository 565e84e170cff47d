"""The permutation null of zeta, the mean over projections of ``sum((N - R C' / n)**2)``.

Its mean and variance are exact, by ``moments.py`` on the overlaps between the projections' cells.
The tail is the gamma plus normal of ``gamma.py``.
"""

from typing import NamedTuple

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.walsh import count_tables, independent_counts, merge_cells
from .._utils.memo import remembered
from .._utils.types import Floats
from . import moments
from .gamma import GammaTail, spectral_tail

# Conventions:
# A mean over fewer projections varies more, so using only the first ones errs on the safe side.
_PROJECTIONS_FOR_VARIANCE = 256
_CELLS_FOR_EIGENVALUE = 512
_POWER_ITERATIONS = 12


class _CellOverlap(NamedTuple):
    """Products of the cell kernels of projections j and k, indexed ``[j, k]``."""

    traces: Floats  # for every projection
    products: Floats
    diagonal_products: Floats
    covariances: Floats  # of the cell indicators, for the leading projections


def projection_tail(x: RankedVariable, y: RankedVariable, depth: int) -> GammaTail:
    """Null of the mean over projections of ``sum((N - R C' / n)**2)`` at ``depth``."""
    n = x.n
    overlaps = a, b = _overlaps(x)[depth], _overlaps(y)[depth]
    traces = [part.traces[:_PROJECTIONS_FOR_VARIANCE] for part in overlaps]
    x_terms, y_terms = (
        [np.outer(trace, trace), part.products, part.diagonal_products]
        for trace, part in zip(traces, overlaps, strict=True)
    )
    variance = (
        moments.second_moment(x_terms, y_terms, n).mean()
        - moments.mean(traces[0], traces[1], n).mean() ** 2
    )
    if x.is_scalar or y.is_scalar:
        top = _single_top_eigenvalue(x, depth) * _single_top_eigenvalue(y, depth)
    else:
        top = _top_eigenvalue(a.covariances, b.covariances)
    mean = moments.mean(a.traces, b.traces, n).mean()
    jump = np.mean(a.diagonal_products * b.diagonal_products) / max(mean * (n - 1), 1e-300)
    cubes = np.mean(_triple_traces(x, depth) * _triple_traces(y, depth)) / (n - 1) ** 3
    return spectral_tail(mean, variance, np.asarray(top / (n - 1)), cubes, np.asarray(jump))


@remembered
def _overlaps(ranked: RankedVariable) -> dict[int, _CellOverlap]:
    n, cells = ranked.n, ranked.cells[:_PROJECTIONS_FOR_VARIANCE]
    m = len(cells)
    leading = min(m, _CELLS_FOR_EIGENVALUE // max(ranked.n_cells, 16)) or 1
    overlaps, margins = {}, {}
    for depth in range(1, ranked.depth + 1):
        counts = merge_cells(ranked.cell_counts, ranked.cells_merged(depth))
        share = counts / n
        diagonal = 1 - 2 * share + np.sum(share**2, axis=1, keepdims=True)
        margins[depth] = counts[:m], diagonal[:m]
        size = counts.shape[1]
        overlaps[depth] = _CellOverlap(
            np.sum(counts * diagonal, axis=1),
            np.empty((m, m)),
            np.empty((m, m)),
            np.empty((leading, leading, size, size)),
        )
    for j in range(m):
        finest = count_tables(cells[j : j + 1], cells[j:], ranked.n_cells, ranked.n_cells)
        for depth, (_, products, diagonal_products, covariances) in overlaps.items():
            merged, (counts, diagonal) = ranked.cells_merged(depth), margins[depth]
            tables = merge_cells(merge_cells(finest, merged, 1), merged, 2)
            centred = tables - independent_counts(counts[j], counts[j:], n)
            products[j, j:] = products[j:, j] = np.einsum("kab,kab->k", centred, centred)
            diagonal_products[j, j:] = diagonal_products[j:, j] = np.sum(
                (diagonal[j] @ tables) * diagonal[j:], axis=1
            )
            if j < leading:
                covariances[j, j:] = centred[: leading - j]
                covariances[j:, j] = centred[: leading - j].transpose(0, 2, 1)
    return overlaps


@remembered
def _triple_traces(ranked: RankedVariable, depth: int) -> Floats:
    """``trace(C[j, k] @ C[k, l] @ C[l, j])`` for the leading projections."""
    blocks = _overlaps(ranked)[depth].covariances
    m, _, size, _ = blocks.shape
    whole = blocks.swapaxes(1, 2).reshape(m * size, m * size)
    traces = np.empty((m, m, m))
    for k, rows in enumerate(np.split(whole, m)):
        products = (rows.T @ rows).reshape(m, size, m, size)
        traces[k] = np.einsum("jalb,jalb->jl", products, whole.reshape(products.shape))
    return traces


@remembered
def _single_top_eigenvalue(ranked: RankedVariable, depth: int) -> float:
    return _top_eigenvalue(_overlaps(ranked)[depth].covariances, np.ones((1, 1, 1, 1)))


def _top_eigenvalue(x_covariances: Floats, y_covariances: Floats) -> float:
    """Of the block matrix ``kron(x[j, k], y[j, k]) / m``, by power iteration."""
    shape = len(x_covariances), x_covariances.shape[-1], y_covariances.shape[-1]
    if shape[0] == 1 and shape[2] == 1:
        return float(np.linalg.eigvalsh(x_covariances[0, 0])[-1])
    vector = np.random.default_rng(0).standard_normal(shape)
    top = float(np.linalg.norm(vector))
    for _ in range(_POWER_ITERATIONS):
        vector = (x_covariances @ (vector / top) @ y_covariances.swapaxes(2, 3)).mean(axis=1)
        top = float(np.linalg.norm(vector)) + 1e-300
    return top
