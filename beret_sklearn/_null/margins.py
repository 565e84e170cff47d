"""Whether the closed-form tails can be trusted: the skewness of the margins, and their expected
counts.

If k and l of n rows lie off the most common value of x and of y, ``k l / n`` are expected to do so
in both. This plays the part of the smallest expected count in a chi-square test (Cochran 1954).
"""

from typing import NamedTuple

import numpy as np

from .._basis.pairs import Margins, Pairs
from .._basis.ranked_variable import RankedVariable
from .._compiling import compiled
from .._utils.memo import remembered
from .._utils.types import Array, Bools, Floats, Ints

# Our choice after trials; benchmarks/level.py checks these values only:
_FEW_COUNTS = 25  # below this expected count, the closed forms are too small in the far tail
_FEW_COUNTS_TWO_BY_TWO = 1000  # a 2 x 2 table moves in such large steps that it needs many more


class Spread(NamedTuple):
    """A margin's effective number of rows off its most common value, and its skewness."""

    active_rows: Floats
    skew: Floats


def _spread_of_runs(values: Floats, counts: Ints, starts: Ints, modal_counts: Array) -> Spread:
    n, second, third, fourth = sums = np.zeros((4, len(modal_counts)))
    _central_moments(values, counts, starts, sums)
    modal = _modal_spread(modal_counts, n)
    # Unstandardised outliers leave few rows that matter, as a high kurtosis shows.
    active_rows = np.minimum(modal.active_rows, 3 * n * second**2 / fourth)
    return Spread(active_rows, np.maximum(modal.skew, np.abs(third) / second**1.5))


@compiled
def _central_moments(values: Floats, counts: Ints, starts: Ints, out: Floats) -> None:
    """Write each run's number of rows, and its second to fourth moments."""
    for run in range(len(starts) - 1):
        n = total = second = third = fourth = 0.0
        for at in range(starts[run], starts[run + 1]):
            n, total = n + counts[at], total + counts[at] * values[at]
        mean = total / n
        for at in range(starts[run], starts[run + 1]):
            centred = values[at] - mean
            square = counts[at] * centred * centred
            second, third = second + square, third + square * centred
            fourth += square * centred * centred
        out[0, run], out[1, run] = n, max(second / n, 1e-100)
        out[2, run], out[3, run] = third / n, max(fourth / n, 1e-200)


def _modal_spread(modal_count: Array, n: int | Array) -> Spread:
    share = modal_count / n
    skew = np.maximum(2 * share - 1, 0) / np.sqrt(share * np.maximum(1 - share, 1 / n))
    return Spread(n - modal_count, skew)


@remembered
def spread_of_margins(margins: Margins) -> Spread:
    modal_counts = margins.modal_counts
    by_value = _spread_of_runs(margins.scores, margins.counts, margins.starts, modal_counts)
    by_mode = _modal_spread(modal_counts, margins.sizes)
    return Spread._make(np.where(margins.is_classes, by_mode, by_value))


@remembered
def spread(ranked: RankedVariable) -> Spread:
    """Return a variable's ``Spread``; for a vector, that of its median column."""
    if ranked.is_classes:
        return _modal_spread(ranked.modal_counts[0], ranked.n)
    values, starts = ranked.scores.ravel(), ranked.n * np.arange(len(ranked.scores) + 1)
    columns = _spread_of_runs(values, np.ones(len(values), np.int64), starts, ranked.modal_counts)
    ascending, count = np.sort(columns, axis=1), len(ranked.scores)
    return Spread._make((ascending[:, count // 2] + ascending[:, (count - 1) // 2]) / 2)


def pair_skew(x: RankedVariable, y: RankedVariable) -> Floats:
    """Return the skewness of ``sum(x * y[perm])``."""
    return spread(x).skew * spread(y).skew / np.sqrt(x.n)


def log_smallest_p(pairs: Pairs) -> Floats:
    """Return the log of each pair's smallest attainable p-value: one over the number of distinct
    arrangements.
    """
    x, y = (pairs.total(margins.log_orderings[ids]) for margins, ids in pairs.axes)
    return -np.minimum(x, y)


def are_few(expected_count: Floats, is_two_by_two: Bools | bool) -> Bools:
    """Return whether too few rows are expected to be off the commonest value of both variables for
    a closed form.
    """
    return expected_count < np.where(is_two_by_two, _FEW_COUNTS_TWO_BY_TWO, _FEW_COUNTS)
