"""The coefficient: a maximal correlation (Rényi 1959), corrected for the bias of maximising.

R holds the correlations between orthonormal functions of x and of y. The largest singular value of
a leading submatrix of R is the canonical correlation of the functions up to those degrees. A larger
submatrix sees more shapes and more noise, so it is chosen by a penalised likelihood ratio (Bartlett
1938).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._compiling import compiled, compiled_simd_step, compiled_step
from .._utils.arrays import grouped
from .._utils.types import Floats, Ints

# Our choice:
_LADDER = np.array([1, 2, 3, 5, 8, 12])  # the numbers of degrees tried on each axis

# Our choice after trials; benchmarks/effects.py checks these values only:
# A submatrix with d more degrees of freedom must gain this many times sqrt(2 d), the noise of the
# likelihood ratio. Under independence about one sample in twenty then goes beyond degree 1.
PENALTY_SCALE = 4.5

# Fitted; benchmarks/constants.py measures what each buys:
# Widens an interval. Ranks fall on a grid, and the trend is not quite the normal score, which both
# move a strong coefficient by about this much.
_SLACK = 0.004
_ROWS_LOST = 4  # a small sample underestimates a curve's coefficient by about this over n

# Derived from the precision of floating point:
_MOST_SQUARE = 1 - 1e-12

# For speed or memory only:
_MOST_STEPS, _ONLY_BOUND = 999, -1e300
_CLEAR_OF_NOISE = 100  # a chi-square from which the power iteration settles quickly


class CorrelationMatrices(NamedTuple):
    """A batch of correlation matrices.

    Item b has ``R = scales[b] * z``, of ``sizes[:, b]`` and flat from ``starts[b]``.
    """

    starts: Ints
    sizes: Ints  # (2, items)
    dfs: Ints  # (2, items): 0 for an axis of successive degrees, else its rank
    z: Floats
    scales: Floats
    n_effective: Floats  # the independent rows that would give R this much noise

    def by_size(self, items: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield the places in ``items`` whose z have one size, and those z as
        ``(places, height, width)``.
        """
        for (height, width), places in grouped(self.sizes[:, items].T):
            entries = self.starts[items[places], None] + np.arange(height * width)
            yield places, self.z[entries].reshape(-1, height, width)

    def padded(self, items: Ints) -> Floats:
        """Return the z of these items as ``(items, height, width)``, filled up with zeros to the
        largest.
        """
        z = np.zeros((len(items), *self.sizes[:, items].max(axis=1)))
        for places, part in self.by_size(items):
            z[places, : part.shape[1], : part.shape[2]] = part
        return z


class ChosenSubmatrices(NamedTuple):
    """Each item's submatrix with the largest penalised likelihood ratio."""

    coefficients: Floats
    criteria: Floats  # the penalised likelihood ratio, to compare bases of the same rows
    heights: Floats
    widths: Floats
    dfs: Floats  # how many more than a single correlation has


def choose_submatrices(
    matrices: CorrelationMatrices,
    choices: tuple[float, float] = (0.0, 0.0),
    penalty_scale: float = PENALTY_SCALE,
) -> ChosenSubmatrices:
    """Return each matrix's best leading submatrix.

    ``choices`` are the degrees of freedom spent on picking each variable's functions.
    """
    size, out = max(1, matrices.sizes.min(axis=0).max()), np.zeros((5, len(matrices.scales)))
    work, sums = np.empty(size * (size + 2)), np.empty(matrices.sizes[1].max())
    _choose_submatrices(matrices, _LADDER, choices, penalty_scale, work, sums, out)
    return ChosenSubmatrices._make(out)


def interval_of(
    coefficient: float, df: float, n: float, inflation: float, level: float
) -> tuple[float, float]:
    """Return Fisher's interval, wider by the noise that ``df`` leaves in a small coefficient.

    ``inflation`` is the variance of the correlation, over what it would be for a normal pair.
    """
    square, noise = min(coefficient**2, _MOST_SQUARE), df / (2 * n)
    centre = np.arcsinh(np.sqrt(square / (1 - square) + noise))
    half_width = ndtri((1 + level) / 2) * np.sqrt(inflation / max(n - 3, 1))
    odds = np.maximum(
        np.sinh(np.clip([centre - half_width, centre + half_width], 0, 30)) ** 2 - noise, 0
    )
    low, high = np.sqrt(odds / (1 + odds))
    lost = _ROWS_LOST / n if df else 0.0
    return max(float(low) - _SLACK, 0.0), min(float(high) + _SLACK + lost, 1.0)


@compiled_step
def _signal(square: float, n: float, down: float, across: float) -> float:
    """Return ``-n log(1 - rho**2)`` for the correlation behind a squared singular value.

    With a and b further degrees of freedom on the two axes, a signal t shows in Bartlett's
    likelihood ratio as about ``t + a + b + a b / t``. The root below inverts that for a large t,
    and falls to zero a little above the edge of the noise.
    """
    spent = down + across
    rows = max(n - spent / 2, 1.0)
    excess = -rows * np.log1p(-min(square, _MOST_SQUARE)) - spent
    if excess <= 0:
        return 0.0
    return np.sqrt(max(excess**2 - 4 * down * across - spent, 0.0)) * n / rows


@compiled_step
def _square_for(signal: float, n: float, down: float, across: float) -> float:
    """Return the squared singular value that gives this signal, which inverts ``_signal``."""
    spent = down + across
    rows = max(n - spent / 2, 1.0)
    ratio = spent + np.sqrt((max(signal, 0.0) * rows / n) ** 2 + 4 * down * across + spent)
    return -np.expm1(-ratio / rows)


@compiled
def _choose_submatrices(
    matrices: CorrelationMatrices,
    ladder: Ints,
    choices: tuple,
    penalty_scale: float,
    work: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    """Write the fields of ``ChosenSubmatrices``. Cheap bounds rule most candidates out."""
    for item in range(len(matrices.scales)):
        z, scale = matrices.z[matrices.starts[item] :], matrices.scales[item] ** 2
        height, width = matrices.sizes[0, item], matrices.sizes[1, item]
        down, across = matrices.dfs[0, item], matrices.dfs[1, item]
        n, best, summed = matrices.n_effective[item], -np.inf, 0
        fixed = max(down - 1, 0) + max(across - 1, 0) + choices[0] + choices[1]
        ceiling = scale * _top_square(z, height, width, width, work, _ONLY_BOUND)
        if ceiling * n > _CLEAR_OF_NOISE:
            ceiling = scale * _top_square(z, height, width, width, work, 0.0)
        for w in range(width):
            sums[w] = 0.0
        for i in range(len(ladder)):
            h = height if down else min(ladder[i], height)
            for row in range(summed, h):  # sums[w - 1] is then the submatrix's sum of squares
                total = 0.0
                for w in range(width):
                    total += z[row * width + w] ** 2
                    sums[w] += total
            summed = h
            for j in range(len(ladder)):
                w = width if across else min(ladder[j], width)
                a, b = (down or h) - 1 + choices[0], (across or w) - 1 + choices[1]
                degrees = max(a + b - fixed, 0.0)
                noise = np.sqrt(degrees * (2 + np.sqrt(fixed))) + np.sqrt(2 * fixed)
                penalty = penalty_scale * (
                    noise + (a + b) / 12
                )  # large submatrices have the longer tails
                needed = _square_for(best + penalty + 1e-9, n, a, b) if i or j else -1.0
                if (i or j) and (a + b > n / 3 or ceiling <= needed):
                    break
                square = scale * sums[w - 1]
                if square > needed and min(h, w) > 1:
                    square = scale * _top_square(z, h, w, width, work, needed / scale)
                signal = _signal(square, n, a, b) if square > needed else -np.inf
                if signal - penalty > best + 1e-9:
                    best = signal - penalty
                    out[0, item], out[1, item] = np.sqrt(-np.expm1(-signal / n)), best
                    out[2, item], out[3, item], out[4, item] = h, w, a + b
                if w == width:
                    break
            if h == height:
                break


@compiled_simd_step
def _top_square(
    z: Floats, height: int, width: int, stride: int, work: Floats, threshold: float
) -> float:
    """Return the largest eigenvalue of G = B B' for a leading submatrix B, by power iteration.

    The upper bound ``sqrt(sum(G**2))`` comes instead if it is under ``threshold``, or if asked for.
    """
    size, length = min(height, width), max(height, width)
    vector, product, gram = work, work[size:], work[2 * size :]
    outer, inner = (stride, 1) if height <= width else (1, stride)
    bound, largest = 0.0, 0
    for a in range(size):
        for b in range(a + 1):
            total = 0.0
            if inner == 1:  # apart, so that it is vectorised
                for k in range(length):
                    total += z[np.uint32(a * outer + k)] * z[np.uint32(b * outer + k)]
            else:
                for k in range(length):
                    total += z[np.uint32(a + k * inner)] * z[np.uint32(b + k * inner)]
            gram[a * size + b] = gram[b * size + a] = total
            bound += total * total * (1 if a == b else 2)
        largest = a if gram[a * size + a] > gram[largest * size + largest] else largest
    if threshold == _ONLY_BOUND or np.sqrt(bound) <= max(threshold, 0.0):
        return np.sqrt(bound)
    for a in range(size):  # a little of every axis, in case G is block diagonal
        vector[a] = (1.0 if a == largest else 0.0) + 1e-3 / (a + 1)
    value = 0.0
    for step in range(_MOST_STEPS):
        norm = 0.0
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += gram[np.uint32(a * size + b)] * vector[b]
            product[a], norm = total, norm + total * total
        norm = np.sqrt(norm)
        for a in range(size):
            vector[a] = product[a] / norm
        if step > 1 and norm - value < 1e-11 * norm:
            return norm
        value = norm
    return value
