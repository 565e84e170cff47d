"""A difference-based coefficient, for a curve with more turns than the basis functions can follow.

Whatever its shape, a curve is nearly straight over three neighbouring values of x. So the second
differences of y, in the order of x, estimate its noise variance (Gasser, Sroka and Jennen-Steinmetz
1986). The squared coefficient is ``1 - noise variance / total variance``.
"""

import numpy as np

from .._basis.cells import cells_of
from .._basis.level_columns import MergedPairs
from .._basis.orthonormal import GRID, bases_of
from .._basis.pairs import Margins, Pairs
from .._compiling import compiled, compiled_simd_step
from .._utils.types import Bools, Floats, Ints

# Our choice after trials; benchmarks/effects.py checks these values only:
# If the basis functions fit the whole curve, the log ratio of the two noise estimates has a
# standard deviation of about 1.4 / sqrt(n). This one is used if it is smaller by four of those.
_LEAST_IMPROVEMENT = 4 * 1.4

# Our choice:
_LEAST_LEVELS = 20  # the functions follow any curve on fewer, or nearly


def difference_based_coefficients(pairs: Pairs, coefficients: Floats, is_curved: Bools) -> Floats:
    """Return the coefficient from second differences for curved pairs where it clearly exceeds
    their ``coefficients``, and otherwise 0.
    """
    x_qualifies, y_qualifies = (_has_many_levels(margins)[ids] for margins, ids in pairs.axes)
    qualifies = pairs.total(x_qualifies & y_qualifies) == pairs.n_strata
    found = np.zeros(len(pairs))
    if len(items := np.flatnonzero(is_curved & qualifies)):
        totals = (
            _noise_totals_on_rows(pairs, items)
            if isinstance(pairs, MergedPairs)
            else _noise_totals(pairs.take(items))
        )
        left = _noise_shares(totals).min(axis=1)
        thresholds = (1 - coefficients[items] ** 2) * np.exp(
            -_LEAST_IMPROVEMENT / np.sqrt(pairs.total(pairs.stratum_sizes)[items])
        )
        found[items] = np.sqrt(np.where(left < thresholds, 1 - left, 0.0))
    return found


def difference_based_inflation(coefficient: float) -> float:
    """Return the variance of this coefficient, over that of a normal pair's correlation."""
    return 1 + 1 / coefficient**2


def _has_many_levels(margins: Margins) -> Bools:
    """Return which margins are ordered and spread over many levels.

    No level then holds most rows, so every row is stored.
    """
    is_spread = 2 * margins.modal_counts <= margins.sizes
    return is_spread & ~margins.is_classes & (margins.n_values >= _LEAST_LEVELS)


def _trend(margins: Margins) -> Floats:
    """Return the first function, at each level."""
    bases, places = bases_of(margins), cells_of(margins, GRID)[1]
    return bases.values[margins.per_level(bases.starts[:-1]) + places]


def _noise_totals(pairs: Pairs) -> Floats:
    """Return the totals that ``_sum_noise`` writes for each pair."""
    tables, totals = pairs.tables, np.zeros((len(pairs), 2, 5))
    x, y = ((m.starts, m.counts, _trend(m), np.empty(m.n_levels.max())) for m, _ in pairs.axes)
    _sum_noise(tables.starts, tables.x, tables.y, tables.first, tables.partners, x, y, totals)
    return totals


def _noise_totals_on_rows(pairs: MergedPairs, items: Ints) -> Floats:
    """Return ``_noise_totals`` from the rows, where the tables have lost the order within their
    cells.
    """
    totals, trends = np.zeros((len(items), 2, 5)), (_trend(pairs.x), _trend(pairs.y))
    for item, both in zip(items.tolist(), totals, strict=True):
        rows = pairs.on_rows(item, 0), pairs.on_rows(item, 1)
        for axis, (margins, ids) in enumerate(pairs.axes):
            (codes, counts, _), span = rows[1 - axis], margins.span(ids[item])
            trend, sums = np.append(0.0, trends[axis][span]), np.zeros(len(counts) + 1)
            both[1 - axis, 0] = margins.counts[span] @ trend[1:] ** 2
            _sum_along(codes, counts.astype(np.int64), rows[axis][2], trend, sums, both[1 - axis])
    return totals


@compiled
def _sum_along(
    codes: Ints, counts: Ints, cells: Ints, trend: Floats, sums: Floats, totals: Floats
) -> None:
    """Call ``_add_noise`` for the trend of one variable's ``cells``, along the
    levels of the other.
    """
    for i in range(len(codes)):
        sums[codes[i]] += trend[cells[i]]
    kept = np.uint64(0)
    for level in range(len(counts)):
        sums[kept], counts[kept] = sums[level], counts[level]
        kept += np.uint64(counts[level] > 0)
    _add_noise(sums, counts[:kept], totals)


@compiled
def _sum_noise(
    starts: Ints,
    x_ids: Ints,
    y_ids: Ints,
    firsts: Ints,
    partners: Ints,
    x: tuple,
    y: tuple,
    totals: Floats,
) -> None:
    """Add to ``totals (pairs, 2, 5)`` the sums for g along x, and for f along y.

    The first is the sum of squares, and ``_add_noise`` has the rest. A variable is the starts and
    counts of its margins, its trend, and room for the other variable's sums.
    """
    (x_starts, x_counts, f, g_sums), (y_starts, y_counts, g, f_sums) = x, y
    for pair in range(len(totals)):
        for stratum in range(starts[pair], starts[pair + 1]):
            x_first, y_first, entry = (
                x_starts[x_ids[stratum]],
                y_starts[y_ids[stratum]],
                firsts[stratum],
            )
            rows = x_counts[x_first : x_starts[x_ids[stratum] + 1]]
            columns = y_counts[y_first : y_starts[y_ids[stratum] + 1]]
            for level in range(len(columns)):
                f_sums[level] = 0.0
            for level in range(len(rows)):
                g_sums[level], across = 0.0, f[x_first + level]
                for at in range(entry, entry + rows[level]):
                    up = g[y_first + partners[at]]
                    g_sums[level] += up
                    f_sums[partners[at]] += across
                    totals[pair, 0, 0] += up * up
                    totals[pair, 1, 0] += across * across
                entry += rows[level]
            _add_noise(g_sums, rows, totals[pair, 0])
            _add_noise(f_sums, columns, totals[pair, 1])


@compiled_simd_step
def _add_noise(sums: Floats, counts: Ints, totals: Floats) -> None:
    """Add to ``totals[1:]``: the squares of the levels' means, by their rows; the rows beyond one
    in each level; the squared second differences of those means, at unit variance; and their
    number.
    """
    squares, bends, n_tied = 0.0, 0.0, 0
    for level in range(len(counts)):
        n_tied += counts[level] - 1
    before, here, after = sums[0:], sums[1:], sums[2:]
    if n_tied == 0:  # apart, to save the divisions
        for level in range(len(counts)):
            squares += sums[level] ** 2
        for level in range(len(counts) - 2):
            bends += (before[level] - 2 * here[level] + after[level]) ** 2 / 6
    else:
        for level in range(len(counts)):
            squares += sums[level] ** 2 / counts[level]
        for level in range(len(counts) - 2):
            a, b, c = 1 / counts[level], 1 / counts[level + 1], 1 / counts[level + 2]
            bends += (a * before[level] - 2 * b * here[level] + c * after[level]) ** 2 / (
                a + 4 * b + c
            )
    totals[1], totals[2] = totals[1] + squares, totals[2] + n_tied
    totals[3], totals[4] = totals[3] + bends, totals[4] + len(counts) - 2


def _noise_shares(totals: Floats) -> Floats:
    """Return the share of the variance that is noise.

    Tied rows can only add to it, since repeated rows would show no noise.
    """
    squares, between, n_tied, bends, n_bends = np.moveaxis(totals, 2, 0)
    pooled = (bends + squares - between) / (n_bends + n_tied)
    return np.maximum(bends / n_bends, pooled) * (n_bends + n_tied) / squares
