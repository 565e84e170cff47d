"""The strength of a curve with more turns than the functions can follow.

Whatever its shape, a curve is nearly straight from one value of x to the next but one. So the
second differences of y's trend function, in the order of x, hold only its noise (Gasser, Sroka and
Jennen-Steinmetz 1986). The share of the variance that is not noise is a squared correlation.
"""

import numpy as np

from .._compiling import compiled, compiled_step
from .._members.scalars.basis import GRID, bases_of
from .._ranking.cells import cells_of
from .._ranking.pairs import Counts, Margins, Pairs, Pieces
from .._types import Bools, Floats

# The log of this noise over a block's has a standard deviation of about 1.4 / sqrt(n), if that
# block has the whole curve. It must fall short by four of those.
_CAUTION = 4 * 1.4
_LEAST_LEVELS = 20  # the functions follow any curve on fewer, or nearly


def fine_coefficients(pairs: Pairs, coefficients: Floats, is_curved: Bools) -> Floats:
    """For the pairs whose block ``is_curved``, where they clearly beat its; and otherwise 0."""
    x, y = (_has_fine_order(margins)[ids] for margins, ids in pairs.sides)
    found = np.zeros(len(pairs))
    if len(items := np.flatnonzero(is_curved & (pairs.total(x & y) == pairs.n_pieces))):
        some = pairs.take(items)
        left = _noise_shares(
            some.pieces, some.x.arrays, _trend(some.x), some.y.arrays, _trend(some.y)
        )
        bars = (1 - coefficients[items] ** 2) * np.exp(
            -_CAUTION / np.sqrt(some.total(some.piece_sizes))
        )
        found[items] = np.sqrt(np.where(left < bars, 1 - left, 0.0))
    return found


def inflation_of(coefficient: float) -> float:
    """The variance of a fine coefficient, over that of a normal pair's correlation."""
    return 1 + 1 / coefficient**2


def _has_fine_order(margins: Margins) -> Bools:
    """No level then holds most rows, so every row is listed."""
    is_spread = 2 * np.maximum.reduceat(margins.counts, margins.starts[:-1]) <= margins.sizes
    return is_spread & ~margins.is_classes & (margins.n_levels >= _LEAST_LEVELS)


def _trend(margins: Margins) -> Floats:
    """The first function, at each level."""
    bases, places = bases_of(margins), cells_of(margins, GRID)[1]
    return bases.values[margins.per_level(bases.starts[:-1]) + places]


@compiled
def _noise_shares(pieces: Pieces, x: Counts, f: Floats, y: Counts, g: Floats) -> Floats:
    """Per pair, the noise in g along x or in f along y, whichever is less, over its variance."""
    shares = np.empty(len(pieces.starts) - 1)
    for pair in range(len(shares)):
        totals = np.zeros((2, 5))
        for piece in range(pieces.starts[pair], pieces.starts[pair + 1]):
            across = slice(x.starts[pieces.x[piece]], x.starts[pieces.x[piece] + 1])
            up = slice(y.starts[pieces.y[piece]], y.starts[pieces.y[piece] + 1])
            rows, own_f, own_g = x.counts[across], f[across], g[up]
            g_sums, f_sums, entry = np.zeros(len(own_f)), np.zeros(len(own_g)), pieces.first[piece]
            for level in range(len(rows)):
                for partner in pieces.partners[entry : entry + rows[level]]:
                    g_sums[level] += own_g[partner]
                    f_sums[partner] += own_f[level]
                    totals[0, 0] += own_g[partner] ** 2
                    totals[1, 0] += own_f[level] ** 2
                entry += rows[level]
            _add_noise(g_sums, rows, totals[0])
            _add_noise(f_sums, y.counts[up], totals[1])
        shares[pair] = min(_share(totals[0]), _share(totals[1]))
    return shares


@compiled_step
def _add_noise(sums: Floats, counts: Floats, totals: Floats) -> None:
    """To ``totals[1:]``: the squares of the levels' means, by their rows; the rows beyond one in
    each level; the squared second differences of those means, at unit variance; and their number.
    """
    for level in range(len(sums)):
        totals[1] += sums[level] ** 2 / counts[level]
        totals[2] += counts[level] - 1
    for level in range(1, len(sums) - 1):
        a, b, c = 1 / counts[level - 1], 1 / counts[level], 1 / counts[level + 1]
        bend = a * sums[level - 1] - 2 * b * sums[level] + c * sums[level + 1]
        totals[3] += bend**2 / (a + 4 * b + c)
        totals[4] += 1


@compiled_step
def _share(totals: Floats) -> float:
    """Tied rows show their noise too. It can only add, since repeated rows would show none."""
    noise = totals[3] / totals[4]
    pooled = (totals[3] + totals[0] - totals[1]) / (totals[4] + totals[2])
    return max(noise, pooled) * (totals[4] + totals[2]) / totals[0]
