"""A trend or a season that many series have in common.

The series are independent, so a t test across them needs no model of their autocorrelation, and
works however short they are.
"""

import numpy as np
from scipy.special import stdtrit

from .._input.encoding import Columns
from .._ranking.ranks import ranks_within
from .._types import Bools, Floats, Ints
from .checks import as_numbers

_LEAST_SERIES = 4
_COSINES = 12  # the slowest, which hold all that a year of months can
_LEVEL = 1e-3  # of each t test
_HARMFUL_SHIFT = 0.4  # of a z, which makes 5% false positives 7%


def common_shares(columns: Columns, series: Ints | None) -> Floats:
    """``(width, cosines)``: the share of a column's variance within series that each cosine of
    time has, where the series clearly have it in common; and otherwise 0.
    """
    shares = np.zeros((len(columns.values), _COSINES))
    if series is None or np.count_nonzero(np.bincount(series + 1)[1:] > 1) < _LEAST_SERIES:
        return shares
    rows = np.argsort(series, kind="stable")[np.count_nonzero(series < 0) :]
    _, firsts, sizes = np.unique(series[rows], return_index=True, return_counts=True)
    values = as_numbers(columns)[:, rows]
    is_present = (values == values).astype(float)
    ranks = ranks_within(np.nan_to_num(values, nan=np.inf), series[rows]) * is_present
    totals, counts = (np.add.reduceat(one, firsts, axis=1) for one in (ranks, is_present))
    ranks -= np.repeat(totals / np.maximum(counts, 1), sizes, axis=1)
    ranks = np.round(ranks, 12) * is_present

    lengths, variances = np.repeat(sizes, sizes), np.maximum(np.sum(ranks**2, axis=1), 1e-300)
    times = (np.arange(len(rows)) - np.repeat(firsts, sizes) + 0.5) / lengths
    bar = stdtrit(len(sizes) - 1, 1 - _LEVEL / 2) ** 2
    for order in range(1, min(_COSINES, sizes.max() - 1) + 1):
        cosine = np.sqrt(2) * np.cos(np.pi * order * times) * (order < lengths)
        sums = np.add.reduceat(ranks * cosine, firsts, axis=1)
        squares = sums.sum(axis=1) ** 2
        is_common = squares > bar * len(sizes) * sums.var(axis=1, ddof=1)
        shares[:, order - 1] = is_common * squares / len(rows) / variances
    return shares


def are_confounded(x_shares: Floats, y_shares: Floats, n: int) -> Bools:
    """``(x columns, y columns)``: whether their ``common_shares`` alone shift a z of n rows."""
    return np.sqrt(n * x_shares) @ np.sqrt(y_shares).T > _HARMFUL_SHIFT
