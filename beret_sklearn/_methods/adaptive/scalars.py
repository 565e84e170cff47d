"""Five adaptive statistics for two scalars: weighted sums and a penalised maximum of the squared
correlations Z.

``normal_limit.py`` has their formulas, and their tails for a normal Z. Two corrections come
first. In the bulk, the statistic is transformed to have its exact permutation variance (Wilson and
Hilferty 1931). In the far tail it is shrunk by the third and fourth cumulants of the direction in
which Z was large, since a few rows can carry a sum much further than a normal variable would go.
"""

import numpy as np

from ..._basis.cells import cells_of
from ..._basis.orthonormal import GRID, N_FUNCTIONS, MarginBases, bases_of
from ..._basis.pairs import Counts, Margins, Pairs
from ..._compiling import compiled, compiled_simd
from ..._null import moments
from ..._null.hypergeometric import log_binomial_at_least
from ..._statistics.base import TableStatistic
from ..._utils.arrays import grouped
from ..._utils.memo import remembered
from ..._utils.types import Bools, Floats, Ints
from .correlations import Correlations, correlations_of, count_dimensions, cumulants_along
from .normal_limit import DAMPING, NAMES, PENALTIES, SUMS, WAVE, WEIGHTS, NormalLimit, limit_of

# Our choice:
_LOG_FAR = np.log(0.1)  # above this p-value the second correction is negligible, and is skipped

# Fitted; benchmarks/constants.py measures what each buys:
# Noise alone makes the observed direction look a little skewed, which the exact variance already
# allows for. So the second correction takes over only once it would remove about this many means of
# the statistic, plus so many of its terms.
_HANDOVER_MEANS, _HANDOVER_TERMS = 4.0, 3.0

# Derived from the weights of the statistics:
# The weights of the sums, and then of each pair of degrees that can be the wave.
_DIRECTIONS = np.concatenate([WEIGHTS, np.eye(N_FUNCTIONS**2).reshape(-1, *PENALTIES.shape)])
# By the number of degrees on an axis, less one: the sum of each damping, and of its squares.
_TRACES, _SQUARES = np.cumsum(DAMPING, axis=1).T, np.cumsum(DAMPING**2, axis=1).T


class AdaptiveStatistics(TableStatistic):
    names = NAMES
    is_quadratic = True

    def evaluate(self, pairs: Pairs) -> Floats:
        """Return the smooth members' statistics, with the sums divided by their means."""
        return _reduced(pairs)[0] / _null_means(pairs)

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Return the log p-values of ``statistics``, which must be the observed ones: ``pairs``
        gives their directions too.
        """
        log_p = self._log_fitted_tail(pairs, statistics)
        if len(matched := np.flatnonzero(_is_sign_test(pairs))):
            log_p[matched] = _log_sign_test(pairs, matched, statistics[matched, 0])[:, None]
        return log_p

    def _log_fitted_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        means, places = _null_means(pairs), _reduced(pairs)[1]
        penalties = np.zeros_like(statistics)
        penalties[:, WAVE] = PENALTIES.ravel()[places]
        squares = statistics * means + penalties

        def along(pair: Ints, member: Ints) -> Floats:
            rows = np.where(member == WAVE, len(SUMS) + places[pair], member - (member > WAVE))
            # A tail that is lighter than normal is left as normal.
            return np.maximum(cumulants_along(pairs, pair, _DIRECTIONS, rows), 1e-100)

        # Where strata differ in their classes, Z has less than the identity as its covariance.
        is_uneven = (pairs.n_strata > 1) & correlations_of(pairs).by_class.any(axis=0)
        if is_uneven.any():
            uneven = np.nonzero(np.broadcast_to(is_uneven[:, None], squares.shape))
            nominal, variance = along(*uneven)[:2]
            squares[uneven] *= nominal / variance

        means[:, WAVE] = dimensions_of(pairs)[:, 2]
        limit, excess = _relative_variances(pairs)
        log_p = _log_sf(pairs, _with_variance(squares, means, limit + excess, limit) - penalties)
        far = np.nonzero(log_p < _LOG_FAR)
        if not len(far[0]):
            return log_p
        nominal, variance, third, fourth = along(*far)
        z = squares[far] * np.sqrt(variance) / nominal
        removed = squares[far] * (1 - _jump_factor(z, third / variance**1.5, fourth / variance**2))
        handover = means[far] * (_HANDOVER_MEANS + _HANDOVER_TERMS * limit[far] / 2)
        bulk_share = np.exp(-removed / handover)
        squares[far] -= removed * (1 - bulk_share)
        excess[far] = np.minimum(excess[far], excess[far] * bulk_share)
        return _log_sf(pairs, _with_variance(squares, means, limit + excess, limit) - penalties)


def _is_sign_test(pairs: Pairs) -> Bools:
    """Return where the strata are matched pairs and Z is one number, so that every member is the
    sign test.

    All features then share a few values of Z, at which a smooth tail can be a third too small.
    """
    largest = np.maximum.reduceat(pairs.stratum_sizes, pairs.tables.starts[:-1])
    return (largest == 2) & (dimensions_of(pairs) == 1).all(axis=1)


def _log_sign_test(pairs: Pairs, which: Ints, squares: Floats) -> Floats:
    """Return the exact two-sided log p-values of the pairs in ``which``, from their ``Z**2``."""
    x, y = (margins.n_levels[ids] > 1 for margins, ids in pairs.axes)
    untied = np.maximum(pairs.total((x & y).astype(np.int64))[which], 1)
    majority = np.rint((untied + np.sqrt(squares * untied)) / 2).astype(np.int64)
    return np.minimum(np.log(2) + log_binomial_at_least(majority, untied, untied / 2), 0.0)


@remembered
def limits_of(pairs: Pairs) -> list[tuple[NormalLimit, Ints]]:
    """Return each null that occurs, with the pairs that have it.

    Swapping x and y changes nothing.
    """
    degrees, df = np.split(dimensions_of(pairs), [2], axis=1)
    return [(limit_of(*size), rows) for size, rows in grouped(np.hstack([np.sort(degrees), df]))]


def _log_sf(pairs: Pairs, values: Floats) -> Floats:
    log_p = np.empty_like(values)
    for limit, rows in limits_of(pairs):
        log_p[rows] = limit.log_sf(values[rows])
    return log_p


@remembered
def dimensions_of(pairs: Pairs) -> Ints:
    return count_dimensions(correlations_of(pairs))


@remembered
def _reduced(pairs: Pairs) -> tuple[Floats, Ints]:
    sums, largest = np.zeros((len(pairs), len(WEIGHTS))), np.full(len(pairs), -np.inf)
    places, energy = np.zeros(len(pairs), dtype=np.int64), np.empty(PENALTIES.shape)
    _reduce(correlations_of(pairs), WEIGHTS, PENALTIES, energy, sums, largest, places)
    values = np.insert(sums, WAVE, largest, axis=1)
    return np.where(values > 1e-12, values, 0.0), places  # clears the rounding in an exact zero


def _null_means(pairs: Pairs) -> Floats:
    height, width, df = dimensions_of(pairs).T
    means = _TRACES[height - 1] * _TRACES[width - 1] * df[:, None]
    return np.insert(means, WAVE, 1.0, axis=1)


def _relative_variances(pairs: Pairs) -> tuple[Floats, Floats]:
    """Return each sum's variance over its squared mean for a normal Z, and what
    permutations add.
    """
    height, width, df = dimensions_of(pairs).T
    concentration = _SQUARES / _TRACES**2
    limit = 2 * concentration[height - 1] * concentration[width - 1] / df[:, None]

    (x, x_scale), (y, y_scale) = (_kernel_sums(margins) for margins in (pairs.x, pairs.y))
    x, y, n = x[:, pairs.tables.x], y[:, pairs.tables.y], pairs.stratum_sizes[:, None]
    mean = moments.mean(x[0], y[0], n)
    second = moments.second_moment([x[0] ** 2, x[1], x[2]], [y[0] ** 2, y[1], y[2]], n)
    # Fourth cumulants add up over the tables, each at its own scale.
    scale = (x_scale[pairs.tables.x] * y_scale[pairs.tables.y])[:, None]
    added = (second - mean**2 - 2 * x[1] * y[1] / (n - 1) ** 2) * scale**2
    excess = np.maximum(pairs.total(added) / pairs.total(mean * scale) ** 2, -0.75 * limit)
    return np.insert(limit, WAVE, 2 / df, axis=1), np.insert(excess, WAVE, 0.0, axis=1)


def _with_variance(values: Floats, means: Floats, actual: Floats, wanted: Floats) -> Floats:
    """Map one gamma variable to another of the same mean, by Wilson and Hilferty's cube root."""
    actual = np.minimum(actual, 4.0)  # the cube root is no longer near normal beyond that
    normal = (np.cbrt(values / means) - 1 + actual / 9) / np.sqrt(actual)
    return means * np.maximum(1 - wanted / 9 + normal * np.sqrt(wanted), 0.0) ** 3


def _jump_factor(z: Floats, skew: Floats, kurtosis: Floats) -> Floats:
    """Return ``r**2 / z**2``, where a normal variable passes r as rarely as this sum passes z.

    The sum is taken as Poisson jumps of one size, up and down, with its third and fourth
    cumulants. That has the generating function ``(cosh u - 1 + lean * (sinh u - u)) / jump**2``
    at ``u = jump * t``, whose saddlepoint solves a quadratic in ``exp(u)``.
    """
    jump = np.maximum(np.maximum(skew, np.sqrt(kurtosis)), 1e-3 / z)  # 0 / 0 without jumps
    lean = skew / jump
    offset = jump * z + lean
    u = np.log((offset + np.sqrt(offset**2 + 1 - lean**2)) / (1 + lean))
    return 2 * (u * jump * z - np.cosh(u) + 1 - lean * (np.sinh(u) - u)) / (jump * z) ** 2


@remembered
def _kernel_sums(margins: Margins) -> tuple[Floats, Floats]:
    """Return the sums of ``_sum_kernels``, and the variance that each margin's functions really
    have.
    """
    cells = cells_of(margins, GRID)[0]
    bases, sums = bases_of(margins), np.zeros((3, len(cells.sizes), len(DAMPING)))
    _sum_kernels(cells.arrays, cells.sizes, bases, DAMPING, np.empty(cells.n_levels.max()), sums)
    shares = cells.counts / cells.per_level(cells.sizes)
    of_classes = 1 - np.add.reduceat(shares**2, cells.starts[:-1])
    firsts = np.minimum(bases.firsts[:-1], len(bases.variances) - 1)
    return sums, np.where(cells.arrays.n_classes > 2, of_classes, bases.variances[firsts])


@compiled
def _reduce(
    found: Correlations,
    weights: Floats,
    penalties: Floats,
    energy: Floats,
    sums: Floats,
    largest: Floats,
    places: Ints,
) -> None:
    """Write for each pair ``sum(weights[m] * E)`` for each m, ``max(E - penalties)`` and its flat
    place.

    ``E[a, b]`` is the sum of ``z**2`` over the entries with degrees a and b.
    """
    for pair in range(len(sums)):
        height, width = found.sizes[0, pair], found.sizes[1, pair]
        down, across = 1 - found.by_class[0, pair], 1 - found.by_class[1, pair]
        degrees = (height - 1) * down + 1, (width - 1) * across + 1
        for a in range(degrees[0]):
            for b in range(degrees[1]):
                energy[a, b] = 0.0
        for a in range(height):
            for b in range(width):
                energy[a * down, b * across] += found.z[found.starts[pair] + a * width + b] ** 2
        for a in range(degrees[0]):
            for b in range(degrees[1]):
                for member in range(len(weights)):
                    sums[pair, member] += weights[member, a, b] * energy[a, b]
                if energy[a, b] - penalties[a, b] > largest[pair]:
                    largest[pair] = energy[a, b] - penalties[a, b]
                    places[pair] = a * len(penalties) + b


@compiled_simd
def _sum_kernels(
    cells: Counts, sizes: Ints, bases: MarginBases, damping: Floats, diagonal: Floats, out: Floats
) -> None:
    """Add up the kernels ``sum(damping[a] f_a f_a')`` of each margin's functions at unit variance.

    Adds their trace, sum of squares and sum of squared diagonals to ``out (3, margins, sums)``.
    """
    for m in range(len(sizes)):
        counts, n = cells.counts[cells.starts[m] : cells.starts[m + 1]], sizes[m]
        first, count = bases.firsts[m], bases.firsts[m + 1] - bases.firsts[m]
        by_class = cells.n_classes[m] > 2
        for member in range(len(damping)):
            for cell in range(len(counts)):
                diagonal[cell] = 0.0
            for a in range(count):
                weight = damping[member, 0 if by_class else a]
                values = bases.values[bases.starts[m] + a * len(counts) :]
                for cell in range(len(counts)):
                    diagonal[cell] += weight / bases.variances[first + a] * values[cell] ** 2
                if a or not by_class:  # the indicators span one dimension fewer than their number
                    out[0, m, member] += n * weight
                    out[1, m, member] += (n * weight) ** 2
            total = 0.0
            for cell in range(len(counts)):
                total += counts[cell] * diagonal[cell] ** 2
            out[2, m, member] = total


def ordered_names(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name}, y ordered" for name in names)


class InOrder(TableStatistic):
    """A statistic that reads the classes of y as ordered values."""

    def __init__(self, member: TableStatistic) -> None:
        self.member, self.names = member, ordered_names(member.names)
        self.is_quadratic = member.is_quadratic

    def evaluate(self, pairs: Pairs) -> Floats:
        return self.member.evaluate(in_order(pairs))

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        return self.member.log_tail(in_order(pairs), statistics)


@remembered
def in_order(pairs: Pairs) -> Pairs:
    return Pairs(pairs.x, _ordered(pairs.y), pairs.tables)


@remembered
def _ordered(margins: Margins) -> Margins:
    return Margins(margins.arrays._replace(n_classes=0 * margins.arrays.n_classes))
