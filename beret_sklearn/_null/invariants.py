"""The sums over a doubly centred kernel K that ``moments.py`` needs, such as ``trace(K)`` and
``sum(K**2)``.

For a scalar they take time linear in its levels, and no n x n array.
"""

import numpy as np

from .._basis.kernels import Gram
from .._basis.ranked_variable import RankedVariable
from .._compiling import compiled, compiled_simd
from .._utils.types import Array, Floats, Ints
from .moments import CubicInvariants, Invariants

ScalarInvariants = tuple[Invariants, CubicInvariants]
FeatureInvariants = tuple[Invariants, CubicInvariants | None]

# Derived from the ratio of the first two eigenvalues, which is about 4:
_BRIDGE_ITERATIONS = 6

# Our choice:
_CUBIC_COLUMNS = 12  # beyond this the cubic sums cost too much, and a tail without them is used


def distance_invariants(values: Floats, counts: Array, starts: Ints) -> ScalarInvariants:
    """Return the invariants of ``-|x - x'|``, on each run of ascending levels from one of
    ``starts`` to the next.
    """
    return _split(_distance_sums(values, counts.astype(np.int64, copy=False), starts))


def cell_invariants(counts: Array, starts: Ints) -> ScalarInvariants:
    """Return the invariants of the kernel that is 1 within a cell and 0 between cells, on each run
    of counts.
    """
    return _split(_cell_sums(counts.astype(np.int64, copy=False), starts))


def scalar_invariants(ranked: RankedVariable) -> Invariants:
    """Return the invariants of the distances of one scalar. Classes are one unit apart."""
    values, counts = ranked.levels.values, ranked.levels.counts
    whole = np.array([0, len(counts)])
    if ranked.is_classes:
        return pick(cell_invariants(counts, whole), 0)[0]
    return pick(distance_invariants(values, counts, whole), 0)[0]


def pick(invariants: ScalarInvariants, runs: Ints | int) -> ScalarInvariants:
    sums, cubic = invariants
    return (
        Invariants._make(field[runs] for field in sums),
        CubicInvariants._make(field[runs] for field in cubic),
    )


def gram_invariants(gram: Gram, probes: Floats) -> Invariants:
    """Return the invariants of a doubly centred, positive semi-definite matrix, in time linear in
    its size.

    The sums that the mean and the variance need are exact. The largest eigenvalues are those of
    Nyström's approximation on the orthonormal ``probes (count, n)``. For the trace of the cube,
    the rest are given the geometric mean of the two bounds on their typical size.
    """
    diagonal, image = np.diagonal(gram.lower).copy(), gram.times(probes)
    trace, square = diagonal.sum(), np.asarray(gram.square)
    sizes, rotation = np.linalg.eigh(image @ probes.T)
    is_kept = sizes > 1e-9 * trace
    factors = (rotation[:, is_kept] / np.sqrt(sizes[is_kept])).T @ image
    leading = np.linalg.eigvalsh(factors @ factors.T)
    top, rest = leading.max(initial=0.0), max(square - leading @ leading, 0.0)
    most = min(top, np.sqrt(rest))
    least = min(rest / max(trace - leading.sum(), 1e-300), most)
    cube = np.sum(leading**3) + rest * np.sqrt(least * most)
    return Invariants(trace, square, diagonal @ diagonal, top, cube)


def tabulated_invariants(kernel: Floats, counts: Array) -> Invariants:
    """Return the invariants of a kernel between cells that hold so many rows.

    It need not be centred.
    """
    means = kernel @ counts / counts.sum()
    centred = kernel - means - means[:, None] + means @ counts / counts.sum()
    diagonal, roots = np.diagonal(centred), np.sqrt(counts)
    eigenvalues = np.linalg.eigvalsh(centred * roots * roots[:, None])
    square, cube = np.sum(eigenvalues**2), np.sum(eigenvalues**3)
    return Invariants(counts @ diagonal, square, counts @ diagonal**2, eigenvalues[-1], cube)


def feature_invariants(features: Floats, counts: Array | None = None) -> FeatureInvariants:
    """Return the invariants of the kernel ``F @ F.T`` of centred columns, whose rows occur
    ``counts`` times.

    Leading axes are separate kernels. The cubic sums are None if there are many columns.
    """
    weighted = features if counts is None else features * counts[..., None]
    transposed = weighted.swapaxes(-1, -2)
    # The kernel itself has the same eigenvalues, and is the smaller matrix if rows are fewer.
    is_wide = counts is None and features.shape[-1] > max(features.shape[-2], _CUBIC_COLUMNS)
    products = features @ transposed if is_wide else transposed @ features
    eigenvalues = np.linalg.eigvalsh(products)
    diagonal = np.einsum("...f,...f->...", features, features)
    mass = diagonal if counts is None else diagonal * counts
    sums = Invariants(
        mass.sum(axis=-1),
        np.sum(eigenvalues**2, axis=-1),
        np.sum(mass * diagonal, axis=-1),
        eigenvalues[..., -1],
        np.sum(eigenvalues**3, axis=-1),
    )
    if features.shape[-1] > _CUBIC_COLUMNS:
        return sums, None
    by_column, weighted_by_column = (
        np.ascontiguousarray(one.reshape(-1, *transposed.shape[-2:]))
        for one in (features.swapaxes(-1, -2), transposed)
    )
    cube = np.zeros(len(by_column))
    _add_cubes(by_column, weighted_by_column, cube)
    return sums, CubicInvariants(
        cube.reshape(features.shape[:-2]),
        np.sum(mass * diagonal**2, axis=-1),
        np.einsum("...nf,...nf->...", features @ products, features * mass[..., None]),
        np.sum((transposed @ diagonal[..., None]) ** 2, axis=(-1, -2)),
    )


@compiled_simd
def _add_cubes(columns: Floats, weighted: Floats, out: Floats) -> None:
    """Add ``sum(K**3)`` to ``out``, as the sum of the squared third moments of
    ``columns (batch, width, rows)``.
    """
    for item in range(len(out)):
        for a in range(columns.shape[1]):
            for b in range(a + 1):
                for c in range(b + 1):
                    u, v, w, total = weighted[item, a], columns[item, b], columns[item, c], 0.0
                    for i in range(len(u)):
                        total += u[i] * v[i] * w[i]
                    out[item] += total * total * (1 if a == c else 3 if b in (a, c) else 6)


def _split(sums: Floats) -> ScalarInvariants:
    return Invariants(*sums.T[:5]), CubicInvariants(*sums.T[5:])


@compiled
def _add_entry_sums(u: Floats, v: Floats, extra: float, counts: Ints, out: Floats) -> None:
    """Add to ``out`` the sums over entries ``u[g] + v[h]`` for levels g <= h, plus ``extra`` where
    g == h.
    """
    u0 = u1 = u2 = u3 = d0 = d1 = d2 = 0.0  # sums of u**k and d * u**k over lower levels
    for h in range(len(counts)):
        w, a, b = float(counts[h]), u[h], v[h]
        d = a + b + extra
        squares = u2 + b * (2 * u1 + b * u0)
        out[0] += w * d
        out[1] += w * (w * d * d + 2 * squares)
        out[2] += w * d * d
        out[5] += w * (w * d * d * d + 2 * (u3 + b * (3 * u2 + b * (3 * u1 + b * u0))))
        out[6] += w * d * d * d
        out[7] += w * (w * d * d * d + d * squares + d2 + b * (2 * d1 + b * d0))
        out[8] += w * d * (w * d * d + 2 * (d1 + b * d0))
        u0, u1, u2, u3 = u0 + w, u1 + w * a, u2 + w * a * a, u3 + w * a * a * a
        d0, d1, d2 = d0 + w * d, d1 + w * d * a, d2 + w * d * a * a


@compiled
def _cell_sums(counts: Ints, starts: Ints) -> Floats:
    """Return the nine invariants per run. Centred, the kernel is ``u[g] + u[h] + (g == h)``."""
    out = np.zeros((len(starts) - 1, 9))
    u = np.empty(len(counts))
    for row in range(len(out)):
        sizes = counts[starts[row] : starts[row + 1]]
        n = s2 = s3 = s4 = largest = second = 0.0
        for count in sizes:
            size = float(count)
            n, s2, s3, s4 = n + size, s2 + size**2, s3 + size**3, s4 + size**4
            largest, second = max(largest, size), max(second, min(largest, size))
        for g in range(len(sizes)):
            u[g] = s2 / (2 * n * n) - sizes[g] / n
        _add_entry_sums(u, u, 1.0, sizes, out[row])
        out[row, 4] = s3 - 3 * s4 / n + 3 * s2 * s3 / n**2 - (s2 / n) ** 3
        # The top eigenvalue of diag(sizes) - outer(sizes) / n lies between the largest two sizes.
        while largest - second > 1e-9 * n:
            middle, secular = (largest + second) / 2, 0.0
            for count in sizes:
                secular += count / (count - middle)
            if secular > 0:
                largest = middle
            else:
                second = middle
        out[row, 3] = second
    return out


@compiled
def _distance_sums(values: Floats, counts: Ints, starts: Ints) -> Floats:
    """Return the nine invariants per run.

    Centred, the kernel is ``u[g] + v[h]`` for levels g <= h.
    """
    out = np.zeros((len(starts) - 1, 9))
    size = len(counts)
    u, v, below, gap = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(out)):
        sizes, line = counts[starts[row] : starts[row + 1]], values[starts[row] :]
        levels, n = len(sizes), 0.0
        for g in range(levels):
            n += sizes[g]
            below[g] = n
        # The kernel is twice the covariance of the indicators 1[x <= t], integrated over t.
        u[0] = v[levels - 1] = 0.0
        for g in range(levels - 1):
            below[g] /= n
            gap[g] = 2 * (line[g + 1] - line[g])
        spread = 0.0
        for g in range(levels - 1):
            u[g + 1] = u[g] + gap[g] * below[g]
            spread += gap[g] * below[g] * (1 - below[g])
        for g in range(levels - 2, -1, -1):
            v[g] = v[g + 1] + gap[g] * (1 - below[g])
        for g in range(levels):
            v[g] -= spread
        _add_entry_sums(u, v, 0.0, sizes, out[row])
        top, trace_of_cube = _bridge_spectrum(below[: levels - 1], gap, u, v)
        out[row, 3], out[row, 4] = n * top, n**3 * trace_of_cube
    return out


@compiled
def _bridge_spectrum(
    below: Floats, gap: Floats, vector: Floats, image: Floats
) -> tuple[float, float]:
    """Return the top eigenvalue and the cubed trace of ``below[min] * (1 - below[max]) * gap``."""
    singles = pairs = trace_of_cube = 0.0
    for s in range(len(below)):
        low, high = gap[s] * below[s] ** 2, gap[s] * (1 - below[s]) ** 2
        diagonal = gap[s] * below[s] * (1 - below[s])
        trace_of_cube += diagonal**3 + high * (3 * singles * diagonal + pairs)
        pairs += diagonal * (6 * singles + 3 * low)
        singles += low
        vector[s] = 1.0
    top = 1.0
    for _ in range(_BRIDGE_ITERATIONS):  # the eigenvalues fall off as 1 / k**2
        total = 0.0
        for s in range(len(below)):
            total += gap[s] * below[s] * vector[s]
            image[s] = (1 - below[s]) * total
        total = norm = product = 0.0
        for s in range(len(below) - 1, -1, -1):
            new = image[s] + below[s] * total
            total += gap[s] * (1 - below[s]) * vector[s]
            norm, product = norm + gap[s] * new * new, product + gap[s] * new * vector[s]
            vector[s] = new
        if product <= 0:
            return 0.0, 0.0
        top = norm / product
    return top, trace_of_cube
