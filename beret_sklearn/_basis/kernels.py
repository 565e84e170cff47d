"""Doubly centred kernel matrices ``H K H``, with ``H = I - 1 / n`` (Székely, Rizzo and Bakirov
2007).

They are exact for moderate samples. For large ones they are approximated by a few features, with
Nyström's method (Williams and Seeger 2001).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsymm

from .._compiling import compiled, compiled_simd
from .._utils.arrays import evenly_spaced
from .._utils.memo import cached_property, remembered
from .._utils.types import Floats, Ints
from .axes import principal_axes
from .ranked_variable import RankedVariable
from .ranks import project

# Our choice:
_LANDMARKS_PER_FEATURE = 4  # ratio of landmarks to the features kept
_SAMPLE_ROWS = 1024  # rows whose exact kernel corrects the scale of the features
_PROBES, _PROBE_AXES = 8, 6  # functions for the leading eigenvalues; and how many are axes

# Derived from the precision of floating point:
_LEAST_EXPONENT = -40.0


class Gram:
    """A symmetric matrix and its sum of squares. Of ``lower``, only that triangle need be set."""

    def __init__(self, lower: Floats, square: float) -> None:
        self.lower, self.square = lower, square

    @cached_property
    def whole(self) -> Floats:
        _mirror(self.lower)
        return self.lower

    def rows(self, picked: Ints) -> Floats:
        is_left = np.arange(len(self.lower)) <= picked[:, None]
        return np.where(is_left, self.lower[picked], self.lower[:, picked].T)

    def times(self, functions: Floats) -> Floats:
        """Return ``functions (count, n)`` times the whole symmetric matrix."""
        return dsymm(1.0, self.lower.T, functions.T).T


class Kernel(NamedTuple):
    """Minus the distance between ``points (n, columns)``, or a Gaussian function of it."""

    points: Floats
    width: float = 0.0  # the Gaussian is ``exp(-distance**2 / width)``

    @classmethod
    def of_classes(cls, ranked: RankedVariable) -> "Kernel":
        """Return the kernel that is 1 within a class and 0 between classes, as a very narrow
        Gaussian of their codes.
        """
        return cls(ranked.scores.T, 1 / _LEAST_EXPONENT**2)

    def between(self, rows: Ints | slice, others: Ints | slice) -> Floats:
        points, columns = np.ascontiguousarray(self.points[rows]), self.points[others].T.copy()
        out = np.empty((len(points), columns.shape[1]))
        _fill_kernel(points, columns, self.width, False, out)
        return out

    def centred(self, rows: Ints | slice = slice(None)) -> "Gram":
        """Return the doubly centred matrix of these rows."""
        points = np.ascontiguousarray(self.points[rows])
        lower, sums = np.empty((len(points), len(points))), np.zeros(len(points))
        _fill_kernel(points, points.T.copy(), self.width, True, lower)
        _sum_symmetric(lower, sums)
        return Gram(lower, _centre(lower, (sums - sums.mean() / 2) / len(points)))


@compiled
def _fill_kernel(
    points: Floats, columns: Floats, width: float, is_lower: bool, out: Floats
) -> None:
    """Write the kernel between ``points`` and ``columns``; if ``is_lower``, just up to the
    diagonal.
    """
    odd, rate = len(columns) % 2, -1 / (256 * width) if width else 0.0
    for i in range(len(points)):
        row, first, a = out[i, : i + 1 if is_lower else out.shape[1]], columns[0], points[i, 0]
        for j in range(len(row)):
            row[j] = (first[j] - a) ** 2 * odd
        for c in range(odd, len(columns), 2):  # two columns share each store
            u, v, a, b = columns[c], columns[c + 1], points[i, c], points[i, c + 1]
            for j in range(len(row)):
                row[j] += (u[j] - a) ** 2 + (v[j] - b) ** 2
        if width == 0:
            for j in range(len(row)):
                row[j] = -np.sqrt(row[j])
            continue
        # The exponential by scaling and squaring, which unlike the library's is vectorised.
        for j in range(len(row)):
            t = max(rate * row[j], _LEAST_EXPONENT / 256)
            s = t * t
            low, high = 1 + t + s * (1 / 2 + t * (1 / 6)), 1 / 24 + t * (1 / 120) + s * (1 / 720)
            row[j] = low + s * s * high
        for j in range(len(row)):
            row[j] = row[j] ** 256


@compiled_simd
def _sum_symmetric(lower: Floats, sums: Floats) -> None:
    """Add the row sums of a symmetric matrix, from its lower triangle."""
    for i in range(len(lower)):
        row, total = lower[i], 0.0
        for j in range(i + 1):
            total += row[j]
        for j in range(i):
            sums[j] += row[j]
        sums[i] += total


@compiled_simd
def _centre(lower: Floats, offsets: Floats) -> float:
    """Subtract from both axes of a lower triangle. Returns the whole matrix's sum of squares."""
    total = 0.0
    for i in range(len(lower)):
        row, offset, squares = lower[i], offsets[i], 0.0
        for j in range(i + 1):
            row[j] -= offset + offsets[j]
        for j in range(i):
            squares += row[j] * row[j]
        total += 2 * squares + row[i] * row[i]
    return total


@compiled
def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper, in bands of rows that stay in the cache."""
    for start in range(0, len(matrix), 16):
        stop = min(start + 16, len(matrix))
        for j in range(stop):
            for i in range(np.uint64(max(start, j)), np.uint64(stop)):
                matrix[j, i] = matrix[i, j]


def centred_gram(ranked: RankedVariable, kernel: Kernel) -> Gram:
    gram = kernel.centred()
    if ranked.strata is None:
        return gram
    within = np.ascontiguousarray(ranked.centred_within(ranked.centred_within(gram.whole).T))
    return Gram(within, float(np.vdot(within, within)))


@cache
def _oblique(width: int) -> Floats:
    return np.random.default_rng(0).standard_normal((1, width))


def _along_oblique(points: Floats) -> Floats:
    """Return each point's place along an oblique line.

    Sorting by it ignores the order of the rows.
    """
    return project(np.ascontiguousarray(points.T), _oblique(points.shape[1]))[0]


def _distinct(line: Floats, order: Ints) -> Ints:
    return order[np.append(True, np.diff(line[order]) > 0)]


def _evenly(rows: Ints, count: int) -> Ints:
    count = min(len(rows), count)
    return rows[evenly_spaced(2 * count, len(rows))[1::2]]


def _distinct_rows(points: Floats, count: int) -> Ints:
    line = _along_oblique(points)
    return _evenly(_distinct(line, np.argsort(line)), count)


def distinct_sample(points: Floats, count: int) -> Floats:
    return points[_distinct_rows(points, count)]


def probes_of(ranked: RankedVariable, gram: Gram) -> Floats:
    """Return orthonormal functions of the rows that nearly span a kernel's leading eigenvectors.

    They come from the principal axes of the columns, and from the kernel at a few rows.
    """
    centred = ranked.scores - ranked.scores.mean(axis=1, keepdims=True)
    axes = principal_axes(centred, _PROBE_AXES)[0][: 4 * _PROBE_AXES] * np.sqrt(ranked.n)
    rows = gram.rows(_distinct_rows(ranked.scores.T, max(_PROBES - len(axes), 2)))
    return principal_axes(np.vstack([axes, rows * ranked.n / np.sqrt(gram.square + 1e-300)]))[0]


class LowRank(NamedTuple):
    """Centred features whose inner products approximate a kernel, and the exact kernel's trace."""

    features: Floats
    trace: float


def low_rank(kernel: Kernel, rank: int) -> LowRank:
    """Return Nyström's approximation of the kernel, with at most ``rank`` features."""
    n, line = len(kernel.points), _along_oblique(kernel.points)
    order = np.argsort(line)
    landmarks = _evenly(_distinct(line, order), _LANDMARKS_PER_FEATURE * rank)
    eigenvalues, eigenvectors = np.linalg.eigh(kernel.centred(landmarks).whole)
    kept = np.flatnonzero(eigenvalues > 1e-9 * eigenvalues[-1])[-rank:]
    basis = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])

    # Nyström's features underestimate the kernel, so rescale them to a larger sample's exact one.
    sample = _evenly(order, max(_SAMPLE_ROWS, len(landmarks)))
    gram = kernel.centred(sample)
    seen = kernel.between(sample, landmarks) @ basis
    seen -= seen.mean(axis=0)
    inverse = np.linalg.pinv(seen, rcond=1e-4)
    reproduced = inverse @ seen
    missed = gram.times(inverse) @ inverse.T - reproduced @ reproduced.T
    basis = basis @ np.linalg.cholesky(np.eye(len(kept)) + missed)

    features = np.empty((n, len(kept)))
    step = max(1, 2**17 // len(landmarks))
    for start in range(0, n, step):
        rows = slice(start, start + step)
        features[rows] = kernel.between(rows, landmarks) @ basis
    features -= features.mean(axis=0)
    return LowRank(features, n * float(np.trace(gram.lower)) / len(sample))


def _distance_kernel(ranked: RankedVariable) -> Kernel:
    """Return the kernel of distance covariance, in which all classes are one unit apart."""
    return Kernel.of_classes(ranked) if ranked.is_classes else Kernel(ranked.scores.T)


@remembered
def distance_gram(ranked: RankedVariable) -> Gram:
    return centred_gram(ranked, _distance_kernel(ranked))


@remembered
def distance_low_rank(ranked: RankedVariable) -> LowRank:
    width = ranked.n_cells if ranked.is_classes else len(ranked.scores)
    rank = 16 if width == 1 else min(width + 32, 512)
    found = low_rank(_distance_kernel(ranked), rank)
    return found._replace(features=ranked.centred_within(found.features))
