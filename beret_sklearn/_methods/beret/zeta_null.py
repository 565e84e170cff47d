"""The permutation null of zeta, the mean over projections of ``sum((N - R C' / n)**2)``.

Its mean and variance are exact, by ``_null/moments.py`` on the overlaps between the projections'
cells. The tail is the gamma plus normal of ``_null/gamma.py``.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._basis.axes import off_axes
from ..._basis.ranked_variable import RankedVariable
from ..._compiling import compiled_simd
from ..._null import moments
from ..._null.gamma import GammaTail, spectral_tail
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from .symmetry import merge_cells

# Our choice:
# A mean over fewer projections varies more, so using only the first ones errs on the safe side.
_PROJECTIONS_FOR_VARIANCE = 256
_CELLS_FOR_EIGENVALUE = 512
_POWER_ITERATIONS, _SUBSPACE_ITERATIONS = 12, 3
_LEADING_VECTORS, _TRACE_VECTORS = 8, 16


class _CellOverlap(NamedTuple):
    """Products of the cell kernels of projections j and k, indexed ``[j, k]``."""

    traces: Floats  # for every projection
    products: Floats
    diagonal_products: Floats
    covariances: Floats  # ``[j, cell, k, cell]``: of the indicators, for the leading projections

    @property
    def matrix(self) -> Floats:
        return self.covariances.reshape(self.covariances.shape[0] * self.covariances.shape[1], -1)


def projection_tail(x: RankedVariable, y: RankedVariable, depth: int) -> GammaTail:
    """Return the null distribution of the mean over projections of ``sum((N - R C' / n)**2)`` at
    ``depth``.
    """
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
        top, cubes = _mean_spectrum(x, depth) * _mean_spectrum(y, depth)
    else:
        top = _top_eigenvalue(a.covariances, b.covariances)
        cubes = np.mean(_triple_traces(x, depth) * _triple_traces(y, depth))
    mean = moments.mean(a.traces, b.traces, n).mean()
    jump = np.mean(a.diagonal_products * b.diagonal_products) / max(mean * (n - 1), 1e-300)
    return spectral_tail(mean, variance, top / (n - 1), cubes / (n - 1) ** 3, np.asarray(jump))


@remembered
def _overlaps(ranked: RankedVariable) -> dict[int, _CellOverlap]:
    cells, size = ranked.cells[:_PROJECTIONS_FOR_VARIANCE], ranked.n_cells
    m, depths = len(cells), range(ranked.depth, 0, -1)[: 1 if ranked.is_classes else None]
    leading = min(m, _CELLS_FOR_EIGENVALUE // max(size, 16)) or 1
    counts, diagonals = np.zeros((2, len(depths), len(ranked.cells), size))
    for step, depth in enumerate(depths):
        merged = merge_cells(ranked.cell_counts, ranked.cells_merged(depth))
        shares, used = merged / ranked.n, slice(merged.shape[1])
        counts[step, :, used] = merged
        diagonals[step, :, used] = 1 - 2 * shares + np.sum(shares**2, axis=1, keepdims=True)
    sums = np.empty((len(depths), 2, m, m))
    # These come from counts, so their rounding does not depend on the order of the rows.
    covariances = np.empty((leading, size, leading, size), dtype=np.float32)
    _compare_projections(
        cells, counts, diagonals, np.empty(size * size, np.int32), sums, covariances
    )
    overlaps = {}
    for depth, traces, both in zip(depths, np.sum(counts * diagonals, axis=2), sums, strict=True):
        if depth < ranked.depth:
            covariances = covariances[:, ::2] + covariances[:, 1::2]
            covariances = covariances[..., ::2] + covariances[..., 1::2]
        overlaps[depth] = _CellOverlap(traces, both[0], both[1], covariances)
    # Classes are the same cells at every depth.
    return dict.fromkeys(range(1, ranked.depth), overlaps[ranked.depth]) | overlaps


@compiled_simd
def _compare_projections(
    cells: Ints, counts: Floats, diagonals: Floats, table: Ints, sums: Floats, covariances: Floats
) -> None:
    """Write the two kinds of products to ``sums[step]``, and the finest ``covariances``.

    Each step merges neighbouring cells. ``counts`` and ``diagonals`` are ``[step, j, cell]``.
    """
    n, finest = cells.shape[1], np.uint32(counts.shape[2])
    for j in range(len(cells)):
        for k in range(j + 1):
            for entry in range(len(table)):
                table[entry] = 0
            for i in range(n):
                table[cells[j, i] * finest + cells[k, i]] += 1
            size = np.int64(finest)
            for a in range(size if j < len(covariances) else 0):
                row, share = table[a * size :], counts[0, j, a] / n
                for b in range(size):
                    covariances[j, a, k, b] = covariances[k, b, j, a] = (
                        row[b] - share * counts[0, k, b]
                    )
            for step in range(len(sums)):
                squares, weighted, across, weights = 0.0, 0.0, counts[step, k], diagonals[step, k]
                for a in range(size):
                    row, share, weight = (
                        table[a * size :],
                        counts[step, j, a] / n,
                        diagonals[step, j, a],
                    )
                    for b in range(size):
                        squares += (row[b] - share * across[b]) ** 2
                        weighted += weight * row[b] * weights[b]
                sums[step, 0, j, k] = sums[step, 0, k, j] = squares
                sums[step, 1, j, k] = sums[step, 1, k, j] = weighted
                size //= 2
                for a in range(size):
                    upper, lower = table[4 * a * size :], table[(4 * a + 2) * size :]
                    for b in range(size):
                        total = upper[2 * b] + upper[2 * b + 1] + lower[2 * b] + lower[2 * b + 1]
                        table[a * size + b] = total


@remembered
def _triple_traces(ranked: RankedVariable, depth: int) -> Floats:
    """Return ``trace(C[j, k] @ C[k, l] @ C[l, j])`` for the leading projections.

    It is symmetric.
    """
    m, size = _overlaps(ranked)[depth].covariances.shape[:2]
    whole, traces = _overlaps(ranked)[depth].matrix, np.empty((m, m, m))
    for k in range(m):
        later = whole[k * size :, k * size :]
        products = later[:size].T.copy() @ later[:size]
        products *= later
        sums = products.reshape(m - k, size, -1).sum(axis=1).reshape(m - k, -1, size).sum(axis=2)
        traces[k, k:, k:] = traces[k:, k, k:] = traces[k:, k:, k] = sums
    return traces


@remembered
def _mean_spectrum(ranked: RankedVariable, depth: int) -> Floats:
    """Return the top eigenvalue, and the trace of the cube, of the mean of the projections'
    kernels.

    For a vector, subspace iteration finds the leading part of that trace, and fixed random vectors
    estimate the rest to a few percent (Meyer, Musco, Musco and Woodruff 2021).
    """
    overlap = _overlaps(ranked)[depth]
    matrix, scale = overlap.matrix, np.float32(1 / (ranked.n * len(overlap.covariances)))
    if ranked.is_scalar:
        eigenvalues = np.linalg.eigvalsh(matrix.astype(float))
        return np.array([eigenvalues[-1], np.sum(eigenvalues**3)])
    draws = _normal_draws((_LEADING_VECTORS + _TRACE_VECTORS, len(matrix)))
    leading, others = draws[:_LEADING_VECTORS], draws[_LEADING_VECTORS:] * _TRACE_VECTORS**-0.5
    for _ in range(_SUBSPACE_ITERATIONS):
        leading = leading @ matrix * scale
    leading = np.linalg.qr(leading.T)[0].T
    once = np.vstack([leading, off_axes(others, leading)]) @ matrix * scale
    cubes = (once @ matrix * scale @ once.T).astype(float) * float(ranked.n) ** 3
    top = np.linalg.eigvalsh(cubes[: len(leading), : len(leading)])[-1]
    return np.array([np.cbrt(top), np.trace(cubes)])


@lru_cache(maxsize=16)
def _normal_draws(shape: tuple[int, ...]) -> Floats:
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def _top_eigenvalue(x_covariances: Floats, y_covariances: Floats) -> Floats:
    """Return the top eigenvalue of the block matrix ``kron(x[j, k], y[j, k]) / m``, by power
    iteration.
    """
    x = np.ascontiguousarray(x_covariances.swapaxes(1, 2))
    y = np.ascontiguousarray(y_covariances.transpose(0, 2, 3, 1))
    vector = _normal_draws((len(x), x.shape[-1], y.shape[-1]))
    top = np.linalg.norm(vector)
    for _ in range(_POWER_ITERATIONS):
        vector = (x @ (vector / top) @ y).mean(axis=1)
        top = np.linalg.norm(vector) + np.float32(1e-30)
    return np.asarray(top, dtype=float)
