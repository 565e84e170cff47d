"""Score functions of a margin that are orthogonal under its observed distribution, whatever its
ties.

For the mid-rank u in (0, 1), degree 1 is a trend, degree 2 a U shape, and degree k is ``cos(k pi
u)`` if there are no ties. Such expansions go back to Neyman's (1937) smooth test.
"""

from typing import NamedTuple

import numpy as np

from .._compiling import compiled_simd
from .._utils.memo import remembered
from .._utils.types import Floats, Ints
from .cells import cells_of, graded_grid
from .pairs import Counts, Margins

# Our choice:
N_FUNCTIONS = 12  # the highest degree
# Cells are narrow enough for the fastest cosine in the middle, and for the normal score in the
# tails.
GRID = graded_grid(widest=1 / 41, growth=1.5)
# A function is dropped, with all later ones, if its effective number of rows, n / kurtosis, is
# below this. Its correlations would be far from normal, and the threshold statistic covers those
# rows.
_LEAST_EFFECTIVE_ROWS = 10
_ORDINARY_KURTOSIS = 4.0  # always allowed, so that small samples keep their functions

# Our choice after trials; benchmarks/power.py checks these values only:
# The first function lies between the normal score and the plain rank, and the second between a
# cosine and a parabola. Either end of each loses about 0.04 of power on shapes that suit the other.
_RANK_SHARE, _PARABOLA_SHARE = 0.35, 0.5


class MarginBases(NamedTuple):
    """The centred functions of some margins.

    Margin m has those from ``firsts[m]`` to ``firsts[m + 1]``.

    Ordered values get a trend and then waves, with equal variances. Two values get one function.
    Classes get their indicators, and their shares stand as variances, as in Pearson's chi-square.
    """

    firsts: Ints
    slots: Ints  # per function, its place among those of a pair: its degree, or its class
    variances: Floats  # per function
    starts: Ints  # per margin, where its values begin
    values: Floats  # per margin, flat (functions, cells)


def trend_of(ranks: Floats, scores: Floats) -> Floats:
    """Return the function of degree 1, from ranks in the unit interval and their normal scores."""
    return _RANK_SHARE * np.sqrt(12) * ranks + (1 - _RANK_SHARE) * scores


def parabola_of(ranks: Floats) -> Floats:
    """Return the parabola's part of the function of degree 2."""
    return _PARABOLA_SHARE * np.sqrt(180) * (ranks - 0.5) ** 2


@remembered
def bases_of(margins: Margins) -> MarginBases:
    cells = cells_of(margins, GRID)[0]
    ranks = (cells.doubled_ranks - 1) / (2 * cells.per_level(cells.sizes))
    trend, parabola = trend_of(ranks, cells.scores), parabola_of(ranks)
    most = np.where(cells.is_classes, cells.n_levels, np.minimum(cells.n_levels, N_FUNCTIONS))
    bases = MarginBases(
        np.zeros(len(most) + 1, dtype=np.int64),
        np.empty(most.sum(), dtype=np.int64),
        np.empty(most.sum()),
        np.zeros(len(most) + 1, dtype=np.int64),
        np.empty(most @ cells.n_levels),
    )
    shares, work = cells.counts / cells.per_level(cells.sizes), np.empty((2, cells.n_levels.max()))
    _build(cells.arrays, cells.sizes, shares, trend, parabola, np.cos(np.pi * ranks), work, bases)
    return bases


@compiled_simd
def _build(
    cells: Counts,
    sizes: Ints,
    all_shares: Floats,
    trend: Floats,
    parabola: Floats,
    cosine: Floats,
    work: Floats,
    bases: MarginBases,
) -> None:
    """Fill ``bases`` from functions of each cell's mid-rank u; ``cosine`` is ``cos(pi u)``.

    Without ties ``cos(k pi u)`` is the k-th orthogonal polynomial in ``cos(pi u)``. Stieltjes'
    recurrence gives such polynomials under any ties, where the cosines themselves could coincide
    on the cells. The trend replaces the first, the parabola joins the second, and Gram and
    Schmidt's process makes them orthogonal again.
    """
    for m in range(len(sizes)):
        first, stop = cells.starts[m], cells.starts[m + 1]
        shares, width = all_shares[first:stop], stop - first
        values, function = bases.values[bases.starts[m] :], bases.firsts[m]
        if cells.n_classes[m]:
            count = 1 if cells.n_classes[m] == 2 else width
            for a in range(count):
                for cell in range(width):
                    values[a * width + cell] = (cell == a) - shares[a]
                bases.slots[function + a] = cells.labels[first + a]
                bases.variances[function + a] = shares[a] * (1 - shares[a] if count == 1 else 1)
        else:
            t, before, polynomial = cosine[first:stop], work[0], work[1]
            for cell in range(width):
                before[cell], polynomial[cell] = 0.0, 1.0
            count, link, variance = 0, 0.0, 0.0
            while count < min(width - 1, N_FUNCTIONS):
                centre = norm = mean = 0.0
                for cell in range(width):
                    centre += shares[cell] * t[cell] * polynomial[cell] ** 2
                for cell in range(width):
                    before[cell] = (centre - t[cell]) * polynomial[cell] - link * before[cell]
                for cell in range(width):
                    norm += shares[cell] * before[cell] ** 2
                if norm < 1e-24:
                    break
                link, before, polynomial = np.sqrt(norm), polynomial, before
                current = values[count * width : (count + 1) * width]
                for cell in range(width):
                    polynomial[cell] /= link
                    current[cell] = polynomial[cell] if count else trend[first + cell]
                    if count == 1:
                        current[cell] = (1 - _PARABOLA_SHARE) * current[cell] + parabola[
                            first + cell
                        ]
                for cell in range(width):
                    mean += shares[cell] * current[cell]
                for cell in range(width):
                    current[cell] -= mean
                for a in range(count):
                    earlier, overlap = values[a * width :], 0.0
                    for cell in range(width):
                        overlap += shares[cell] * current[cell] * earlier[cell]
                    for cell in range(width):
                        current[cell] -= overlap / variance * earlier[cell]
                second = fourth = 0.0
                for cell in range(width):
                    second += shares[cell] * current[cell] ** 2
                    fourth += shares[cell] * current[cell] ** 4
                most = max(sizes[m] / _LEAST_EFFECTIVE_ROWS, _ORDINARY_KURTOSIS) * (1 + 1e-6)
                if count and (second < 1e-8 or fourth > most * second**2):
                    break
                # Scaling all as the trend lets a stratum count by how much it varies.
                variance = variance if count else second
                for cell in range(width):
                    current[cell] *= np.sqrt(variance / second)
                bases.slots[function + count], bases.variances[function + count] = count, variance
                count += 1
        bases.firsts[m + 1], bases.starts[m + 1] = function + count, bases.starts[m] + count * width
