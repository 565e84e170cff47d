"""Weighted least squares between subjects, for a batch in which each item has its own weights.

A mean of m rows has variance ``tau**2 + sigma**2 / m``, so it gets the weight ``m / (m + h)`` with
``h = sigma**2 / tau**2``. Each degree of X takes the first h of a list that accounts for its
scatter (Paule and Mandel 1982). Gram and Schmidt's process then gives the partial correlations.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled_simd, compiled_simd_step
from ..._utils.types import Bools, Floats, Ints

# Our choice after trials; benchmarks/subjects.py checks these values only:
_MOST_SCATTER = 1.25  # over its expectation, which rounds h to the nearest in the list

# Our choice:
_SIMILAR_SIZES = 2.0  # subjects within this ratio always get the last h
_LEAST_INFLATION = 0.5

# Derived from the precision of floating point:
NO_VARIATION = 1e-10  # a mean square of a standardised function


class Weighting(NamedTuple):
    """The quantities that set the subjects' weights. An array of one row serves the whole batch."""

    sizes: Floats  # (batch, subjects): m, which is 0 for a subject that is left out
    half_sizes: Floats  # the list of h, descending
    variances: Floats  # (batch, functions of X): sigma**2


class StepDown(NamedTuple):
    """The step-down regressions: one for each item, degree of X and degree of y, given the lower
    degrees of both.
    """

    log_lambdas: Floats  # of Wilks
    skewness: Floats  # of the correlation, under permutation
    kurtosis: Floats
    inflation: Floats  # of its variance, where the weights do not even out the subjects' scatter
    df: Floats  # (batch,): the subjects, less the strata and the terms
    varies: Bools  # (batch,): whether something is left of both X and y


def step_down(
    x: Floats,
    y: Floats,
    terms: Floats,
    strata: Ints | None,
    weighting: Weighting,
    blocks: tuple[int, int],
    heights: Ints,
) -> StepDown:
    """Regress x on y, both ``(batch or 1, functions, subjects)``, given the ``terms`` and strata.

    A degree has ``blocks`` functions of x and of y. Degree b of y meets ``heights[b]`` of x.
    """
    size, n = max(len(x), len(y), len(weighting.sizes)), x.shape[2]
    logs, skewness, kurtosis, inflation = np.zeros((4, size, x.shape[1] // blocks[0], len(heights)))
    found = StepDown(
        logs, skewness, kurtosis, inflation + 1, np.zeros(size), np.zeros(size, dtype=bool)
    )
    if strata is None:
        strata, terms = np.zeros(0, dtype=np.int64), np.vstack([np.full(n, n**-0.5), terms])
    arrays = (np.ascontiguousarray(one, dtype=float) for one in (x, y, terms, *weighting))
    _step_down(*arrays, strata.astype(np.int64), *blocks, heights.astype(np.int64), found)
    return found


@compiled_simd
def _step_down(
    xs: Floats,
    ys: Floats,
    terms: Floats,
    all_sizes: Floats,
    half_sizes: Floats,
    all_variances: Floats,
    strata: Ints,
    p: int,
    q: int,
    heights: Ints,
    out: StepDown,
) -> None:
    n, k, height, width = xs.shape[2], len(terms), xs.shape[1] // p, len(heights)
    n_lists, last = len(half_sizes), len(half_sizes) - 1
    # For each h. What the batch shares is computed once.
    roots, axes = np.empty((n_lists, n)), np.empty((n_lists, k + width * q, n))
    y_cumulants, dfs = np.empty((n_lists, width, 3)), np.empty(n_lists)
    is_ready, y_varies = np.zeros(n_lists, np.bool_), np.zeros(n_lists, np.bool_)
    x_axes, x_cumulants = np.empty((height * p, n)), np.empty((height, 3))
    correlations, left = np.empty((height * p, width * q)), np.empty((2, height * p, height * p))
    is_open, takes, logs = np.empty(height, np.bool_), np.empty(height, np.bool_), np.empty(height)
    by_stratum = np.empty((2, n))
    for item in range(len(out.df)):
        x, y = xs[min(item, len(xs) - 1)], ys[min(item, len(ys) - 1)]
        sizes = all_sizes[min(item, len(all_sizes) - 1)]
        variances = all_variances[min(item, len(all_variances) - 1)]
        smallest, largest, count = 1e300, 0.0, 0
        for size in sizes:
            if size > 0:
                smallest, largest, count = min(smallest, size), max(largest, size), count + 1
        n_open = height if count else 0
        for a in range(height):
            is_open[a] = True
        for h in range(last if largest <= _SIMILAR_SIZES * smallest else 0, n_lists):
            if not n_open:
                break
            if len(all_sizes) > 1 or not is_ready[h]:
                for i in range(n):
                    roots[h, i] = np.sqrt(sizes[i] / (sizes[i] + half_sizes[h] + 1e-300))
                dfs[h] = count - _count_strata(strata, sizes, by_stratum[0])
                for j in range(k):
                    _weigh(terms[j], roots[h], strata, by_stratum, axes[h, j])
                    _orthogonalise(axes[h, j], axes[h, :j])
                    dfs[h] -= _normalise(axes[h, j], 10 * NO_VARIATION) > 0
            least = 1e2 * NO_VARIATION * max(dfs[h], 1.0)
            if len(all_sizes) > 1 or len(ys) > 1 or not is_ready[h]:
                y_varies[h] = False
                for j in range(k, k + width * q):
                    _weigh(y[j - k], roots[h], strata, by_stratum, axes[h, j])
                    _orthogonalise(axes[h, j], axes[h, :j])
                    y_varies[h] |= _normalise(axes[h, j], least) > 0
                _write_cumulants(axes[h, k:], q, roots[h], count, y_cumulants[h])
            is_ready[h], out.df[item], top = True, dfs[h], 0
            for a in range(n_open):
                scatter = 0.0
                for j in range(a * p, (a + 1) * p):
                    _weigh(x[j], roots[h], strata, by_stratum, x_axes[j])
                    _orthogonalise(x_axes[j], axes[h, :k])
                    _orthogonalise(x_axes[j], x_axes[:j])
                    squares = _normalise(x_axes[j], least)
                    out.varies[item] |= squares > 0 and y_varies[h]
                    scatter += squares * half_sizes[h] - _MOST_SCATTER * variances[j] * dfs[h]
                takes[a] = is_open[a] and (scatter <= 0 or h == last)
                if takes[a]:
                    is_open[a], top = False, a + 1
            while n_open and not is_open[n_open - 1]:
                n_open -= 1
            _write_cumulants(x_axes[: top * p], p, roots[h], count, x_cumulants)
            for i in range(top * p):
                logs[i // p] = 0.0
                for j in range(top * p):
                    left[0, i, j] = i == j
            for b in range(width):
                size = min(top, heights[b]) * p
                for j in range(b * q, (b + 1) * q):
                    for i in range(size):
                        correlations[i, j] = _dot(x_axes[i], axes[h, k + j])
                        for c in range(i + 1):
                            left[0, i, c] -= (1 - 1e-12) * correlations[i, j] * correlations[c, j]
                _factorise(left[0], size, left[1])
                for a in range(size // p):
                    total = 0.0
                    for i in range(a * p, (a + 1) * p):
                        total += 2 * np.log(left[1, i, i])
                    if takes[a]:
                        # A correlation's cumulants are products of those of its factors.
                        x_third, x_fourth = x_cumulants[a, 0], x_cumulants[a, 1]
                        out.log_lambdas[item, a, b] = total - logs[a]
                        out.skewness[item, a, b] = x_third * y_cumulants[h, b, 0] / np.sqrt(count)
                        out.kurtosis[item, a, b] = x_fourth * y_cumulants[h, b, 1] / count
                        # What y explains of X follows the weights as y does. That is discounted
                        # only towards light subjects, since a few heavy ones can feign it.
                        explained, y_slope = -np.expm1(total - logs[a]) / p, y_cumulants[h, b, 2]
                        shared = (x_cumulants[a, 2] - explained * min(y_slope, 0.0)) * y_slope
                        out.inflation[item, a, b] = max(1 + shared, _LEAST_INFLATION)
                    logs[a] = total


@compiled_simd_step
def _count_strata(strata: Ints, sizes: Floats, work: Floats) -> int:
    """Return how many have a subject that is not left out."""
    count = 0
    for stratum in strata:
        work[stratum] = 0.0
    for i in range(len(strata)):
        count += sizes[i] > 0 and work[strata[i]] == 0
        work[strata[i]] += sizes[i]
    return count


@compiled_simd_step
def _weigh(values: Floats, roots: Floats, strata: Ints, work: Floats, out: Floats) -> None:
    """Write the values times the roots of the weights, less their weighted means in any strata."""
    for i in range(len(out)):
        out[i] = values[i] * roots[i]
    for stratum in strata:
        work[0, stratum], work[1, stratum] = 0.0, 1e-300
    for i in range(len(strata)):
        work[0, strata[i]] += out[i] * roots[i]
        work[1, strata[i]] += roots[i] * roots[i]
    for i in range(len(strata)):
        out[i] -= roots[i] * work[0, strata[i]] / work[1, strata[i]]


@compiled_simd_step
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled_simd_step
def _orthogonalise(row: Floats, axes: Floats) -> None:
    for j in range(len(axes)):
        overlap = _dot(row, axes[j])
        for i in range(len(row)):
            row[i] -= overlap * axes[j, i]


@compiled_simd_step
def _normalise(row: Floats, least: float) -> float:
    """Return the sum of squares, and scale it to 1. Both become 0 if it is below ``least``."""
    squares = _dot(row, row)
    scale = 1 / np.sqrt(squares) if squares > least else 0.0
    for i in range(len(row)):
        row[i] *= scale
    return squares if squares > least else 0.0


@compiled_simd_step
def _factorise(matrix: Floats, size: int, lower: Floats) -> None:
    """Write Cholesky's factor of the leading ``size`` rows, from their lower triangle."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for c in range(j):
                total -= lower[i, c] * lower[j, c]
            lower[i, j] = total / lower[j, j] if j < i else np.sqrt(max(total, 1e-13))


@compiled_simd_step
def _write_cumulants(axes: Floats, block: int, roots: Floats, count: int, out: Floats) -> None:
    """Write, for each degree with ``block`` of the axes, its skewness, any excess kurtosis, and the
    slope of its squares on the standardised weights.

    Joint axes have no fixed rotation. They count as a class that is rare enough to give a subject
    the largest of their leverages. If the weights are right, the slope is about 0. Otherwise the
    product of X's and y's says how far the variance of their correlation is off.
    """
    mean = _dot(roots, roots) / count
    spread = 0.0
    for i in range(len(roots)):
        spread += (roots[i] > 0) * (roots[i] ** 2 - mean) ** 2
    scale = 1 / np.sqrt(spread / count) if spread > NO_VARIATION * count * mean**2 else 0.0
    for degree in range(len(axes) // block):
        third = fourth = slope = odds = 0.0
        for j in range(degree * block, (degree + 1) * block):
            for i in range(len(roots)):
                third += axes[j, i] ** 3
                fourth += axes[j, i] ** 4
                slope += axes[j, i] ** 2 * (roots[i] ** 2 - mean)
        out[degree, 0], out[degree, 1] = third * np.sqrt(count), max(fourth * count - 3, 0.0)
        out[degree, 2] = slope * scale / block
        if block > 1:
            for i in range(len(roots)):
                leverage = 0.0
                for j in range(block):
                    leverage += axes[j, i] ** 2
                odds = max(odds, count * leverage, 1.0)
            skewness = (odds - 1) / np.sqrt(odds)
            out[degree, 0], out[degree, 1] = skewness, max(skewness**2 - 2, 0.0)
