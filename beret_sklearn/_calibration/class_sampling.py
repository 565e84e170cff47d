"""Monte Carlo draws for classes against a column that mostly has one value, many draws at a time.

Against classes, the paper's statistics are weighted sums of squared residuals, each of one class
over a run of the other variable's levels. Those follow from the classes' cumulative counts along
the rows off the most common value, and the same drawn classes serve every such column.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from .._basis.pairs import Margins
from .._compiling import compiled
from .._methods.beret.scalar_distance import correlation_of
from .._statistics.base import RunSquares
from .._statistics.ensemble import TableEnsemble
from .._utils.arrays import starts_of
from .._utils.types import Array, Floats, Ints

# Our choice:
_MOST_COUNTED = 512  # classes times rows off the mode; with more, drawing whole tables is as fast
_MOST_DRAWN_CLASSES = 32

# For speed or memory only:
_DRAWS_AT_ONCE = 512


def class_sampler(single: TableEnsemble) -> Callable[[range], Floats] | None:
    """Return what draws the null statistics of this one pair, or None if it is of another kind."""
    pair = single.pairs
    if pair.n_strata[0] > 1 or not pair.is_tied[0]:
        return None
    for x, classes in ((pair.x, pair.y), (pair.y, pair.x)):
        count, n_rows = len(classes.counts), x.counts.sum() - x.counts.max()
        if (
            classes.is_classes[0]
            and count <= _MOST_DRAWN_CLASSES
            and count * n_rows <= _MOST_COUNTED
        ):
            sums = [one for member in single.members for one in member.run_squares(pair, x)]
            return _sampler(sums, x, classes.counts) if len(sums) == len(single.names) else None
    return None


def _sampler(sums: list[RunSquares], x: Margins, sizes: Ints) -> Callable[[range], Floats]:
    """Return a function that draws these statistics under the null.

    The residuals of all levels add up to zero, so past the mode they are those of the rest.
    """
    mode = int(x.counts.argmax())
    rows_before = starts_of(np.where(np.arange(len(x.counts)) == mode, 0, x.counts))
    starts, stops, weights = (np.concatenate([one[at] for one in sums]) for at in range(3))
    has_mode = (starts <= mode) & (mode < stops)
    owners = np.repeat(np.arange(len(sums)), [len(one.weights) for one in sums])
    runs = np.array([rows_before[starts], rows_before[stops], has_mode * rows_before[-1], owners])
    is_root = np.array([one.is_correlation for one in sums])
    return partial(_drawn, tuple(sizes.tolist()), _rows_for(x.counts), runs, weights, is_root)


def _rows_for(counts: Ints) -> Ints:
    """Return which rows of each shuffle stand for those off the mode of a column with these counts.

    They differ from column to column, so that the errors of the samples do too.
    """
    n, n_rows = int(counts.sum()), int(counts.sum() - counts.max())
    pool = min(2 ** (n_rows.bit_length() + 1), n)  # rounded, so that columns share the shuffles
    return np.random.default_rng(counts.tolist()).permutation(pool)[:n_rows]


def _drawn(
    sizes: tuple[int, ...], rows: Ints, runs: Ints, weights: Floats, is_root: Array, draws: range
) -> Floats:
    classes = _drawn_classes(sizes, min(2 ** int(rows.max()).bit_length(), sum(sizes)), draws)[rows]
    shares = np.divide(sizes, sum(sizes))
    if len(sizes) == 2:  # their residuals are opposite
        shares, weights = shares[:1], 2 * weights
    sums = np.zeros((len(is_root), len(draws)))
    work = np.zeros((len(rows) + 1, _DRAWS_AT_ONCE), dtype=np.int16)
    _add_run_squares(classes, shares, runs, weights, work, sums)
    sums[is_root] = correlation_of(sums[is_root], 1.0)
    return sums.T


@lru_cache(maxsize=16)
def _drawn_classes(sizes: tuple[int, ...], n_rows: int, draws: range) -> Array:
    """Return ``(rows, draws)``: the classes of the first rows of each shuffle, whatever follows."""
    left = np.tile(
        np.cumsum(sizes, dtype=np.int32)[:-1, None], len(draws)
    )  # of the classes up to each
    classes = np.empty((n_rows, len(draws)), dtype=np.uint8)
    for row, drawn in enumerate(classes):
        bits = np.random.PCG64((0, 3, row))  # other streams draw projections and permutations
        bits.advance(draws.start)
        places = np.random.Generator(bits).random(len(draws)) * (sum(sizes) - row)
        is_within = (places.astype(np.int32) < left).view(np.uint8)
        drawn[:] = len(left) - is_within.sum(axis=0, dtype=np.uint8)
        left -= is_within
    return classes


@compiled
def _add_run_squares(
    classes: Array, shares: Floats, runs: Ints, weights: Floats, counts: Array, sums: Floats
) -> None:
    """Add to ``sums (statistics, draws)``. ``counts`` is room for a class's cumulative counts."""
    for first in range(0, sums.shape[1], counts.shape[1]):
        width = np.uint64(min(counts.shape[1], sums.shape[1] - first))
        offset = np.uint64(first)
        for code in range(len(shares)):
            for row in range(np.uint64(len(counts) - 1)):
                below = row + np.uint64(1)
                for draw in range(width):
                    is_class = classes[row, offset + draw] == np.uint8(code)
                    counts[below, draw] = counts[row, draw] + np.int16(is_class)
            for run in range(len(weights)):
                start, stop = np.uint64(runs[0, run]), np.uint64(runs[1, run])
                every, statistic = np.uint64(runs[2, run]), np.uint64(runs[3, run])
                expected = shares[code] * (runs[1, run] - runs[0, run] - runs[2, run])
                weight = weights[run]
                for draw in range(width):
                    count = np.int16(counts[stop, draw] - counts[start, draw] - counts[every, draw])
                    sums[statistic, offset + draw] += weight * (count - expected) ** 2
