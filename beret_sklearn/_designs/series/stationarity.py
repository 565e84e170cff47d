"""Diagnostics for autocorrelation, unit roots, trends and seasons.

A unit root is judged by ``n (1 - rho)`` (Dickey and Fuller 1979), a trend by the slowest cosine,
and a season by a peak in the periodogram. They only trigger warnings.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import stdtrit

from ..._basis.ranks import ranks_within
from ..._data.variable import Columns
from ..._utils.types import Bools, Floats, Ints

# Our choice:
_SHORTEST_SERIES = 20  # of a series that is looked at
# Autocorrelation is clear from 0.3, where two such series give 7% false positives at 5%, and if it
# is so many standard errors that none of a few hundred columns passes by chance.
_CLEAR, _STANDARD_ERRORS = 0.3, 4.0
# Dickey and Fuller's n (1 - rho) is under this for nine random walks in ten. For 300 rows of
# AR(0.9) it is about 36.
_UNIT_ROOT, _LEAST_SLOPE = 15.0, 0.8
_LATER_UNIT_ROOT, _LEAST_LATER_SLOPE = 12.0, 0.45  # the same over more steps, where it varies less
# The slowest cosine of a trend against the mean of the next eight, and a season's line in the
# periodogram against the median of its neighbours. AR(0.9) passes either about once in 200.
_TREND_RATIO, _SEASON_RATIO, _NEIGHBOURS = 20.0, 25.0, 21
_LEAST_VARIANCE_SHARE = 0.03  # of the variance, in that cosine or line
_LEAST_CYCLES = 3
_LOOKED_AT = 20  # the longest series
_LEAST_SERIES = 4  # that a test for a trend common to the series needs
_COSINES = 12  # the slowest, which hold all that a year of months can
_LEVEL = 1e-3  # of each t test
_HARMFUL_SHIFT = 0.4  # of a z, which makes 5% false positives 7%


class Nonstationarity(NamedTuple):
    """The drift and the seasons that each column of X shares with some column of y."""

    drift: Bools  # a trend or a random walk
    periods: Floats  # of a season, in rows; 0 for none

    @classmethod
    def none(cls, width: int) -> "Nonstationarity":
        return cls(np.zeros(width, dtype=bool), np.zeros(width))


def as_ranks(columns: Columns, series: Ints | None) -> list[Floats]:
    """Return the longest series as centred ranks ``(width, length)``, with zero where one is
    missing.
    """
    values = as_numbers(columns)
    series = np.zeros(values.shape[1], dtype=np.int64) if series is None else series
    sizes, found = np.bincount(series[series >= 0]), []
    for one in np.argsort(-sizes, kind="stable")[:_LOOKED_AT]:
        if sizes[one] >= _SHORTEST_SERIES:
            part = values[:, series == one]
            is_present = part == part
            ranks = ranks_within(np.nan_to_num(part, nan=np.inf), np.zeros(sizes[one], dtype=int))
            means = np.sum(ranks * is_present, axis=1) / np.maximum(is_present.sum(axis=1), 1)
            found.append(np.round(ranks - means[:, None], 12) * is_present)
    return found


def as_numbers(columns: Columns) -> Floats:
    """Return the columns as numbers, with a class column as the indicator of its
    commonest class.
    """
    values = columns.values.copy()
    for column, labels in zip(values, columns.labels, strict=True):
        if labels:
            commonest = np.bincount(column[column == column].astype(int), minlength=1).argmax()
            column[:] = (column == commonest) + 0 * column
    return values


def are_autocorrelated(ranks: list[Floats]) -> Bools:
    """Return whether each column has a clear autocorrelation at lag 1."""
    total = sum(series.shape[1] for series in ranks)
    slopes = sum(_slopes(series) * series.shape[1] for series in ranks) / total
    return np.abs(slopes) > max(_CLEAR, _STANDARD_ERRORS / np.sqrt(total))


def shared_nonstationarity(x: list[Floats], y: list[Floats]) -> Nonstationarity:
    """Return the drift and the seasons that x and y share in half of the series or more.

    One stationary variable is enough for the null.
    """
    drifts = [_drifts(a) & _drifts(b).any() for a, b in zip(x, y, strict=True)]
    periods = np.zeros((len(x), len(x[0])))
    for series_periods, a, b in zip(periods, x, y, strict=True):
        shared = _seasons(a) * maximum_filter1d(_seasons(b).any(axis=0), 3)
        is_shared = shared.any(axis=1)
        series_periods[is_shared] = a.shape[1] / shared[is_shared].argmax(axis=1)
    is_seasonal = np.mean(periods > 0, axis=0) >= 0.5
    return Nonstationarity(np.mean(drifts, axis=0) >= 0.5, periods.max(axis=0) * is_seasonal)


def nonstationarity_among(ranks: Floats) -> Nonstationarity:
    """Return the drift and the seasons that each column of one series shares with another."""
    drift, lines = _drifts(ranks), _seasons(ranks)
    columns_near = maximum_filter1d(lines > 0, 3).sum(axis=0)
    shared = lines * (columns_near > 1)
    periods = shared.any(axis=1) * ranks.shape[1] / np.maximum(shared.argmax(axis=1), 1)
    return Nonstationarity(drift & (drift.sum() > 1), periods)


def is_nonstationary(y: list[Floats]) -> bool:
    return any(_drifts(series).any() or _seasons(series).any() for series in y)


def _slopes(ranks: Floats, lag: int = 1) -> Floats:
    """Return the slope of each value on the one ``lag`` steps earlier, over the pairs that are both
    present.
    """
    now, last = ranks[:, lag:], ranks[:, :-lag]
    squares = np.sum((now**2 + last**2) * (now * last != 0), axis=1)
    return 2 * np.sum(now * last, axis=1) / np.maximum(squares, 1e-300)


def _drifts(ranks: Floats) -> Bools:
    slopes, powers = _slopes(ranks), fft.dct(ranks, norm="ortho") ** 2
    n = ranks.shape[1]
    is_walk = (n * (1 - slopes) < _UNIT_ROOT) & (slopes > _LEAST_SLOPE)
    # A smooth stationary series also moves little in one step. But a walk's variogram goes on in a
    # straight line, so over more steps its statistic stays as it is (Lo and MacKinlay 1988).
    lag = round(np.sqrt(n) / 2)
    later = _slopes(ranks, lag)
    is_walk &= (n * (1 - later) / lag < _LATER_UNIT_ROOT) & (later > _LEAST_LATER_SLOPE)
    threshold = np.maximum(
        _TREND_RATIO * powers[:, 2:10].mean(axis=1), _LEAST_VARIANCE_SHARE * powers.sum(axis=1)
    )
    return is_walk | (powers[:, 1] > threshold)


def _seasons(ranks: Floats) -> Floats:
    """Return ``(width, frequencies)``: the power where the spectrum has a line, and
    zero elsewhere.
    """
    powers = np.abs(fft.rfft(ranks)) ** 2
    powers[:, 0] = powers[:, 1]
    usual = median_filter(powers, size=(1, _NEIGHBOURS), mode="mirror")
    threshold = np.maximum(
        _SEASON_RATIO * usual, _LEAST_VARIANCE_SHARE * powers.sum(axis=1, keepdims=True)
    )
    return powers * (powers > threshold) * (np.arange(powers.shape[1]) >= _LEAST_CYCLES)


def common_shares(columns: Columns, series: Ints | None) -> Floats:
    """Return ``(width, cosines)``: the share of a column's variance within series that each cosine
    of time has, where the series clearly have it in common; and otherwise 0.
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
    threshold = stdtrit(len(sizes) - 1, 1 - _LEVEL / 2) ** 2
    for frequency in range(1, min(_COSINES, sizes.max() - 1) + 1):
        cosine = np.sqrt(2) * np.cos(np.pi * frequency * times) * (frequency < lengths)
        sums = np.add.reduceat(ranks * cosine, firsts, axis=1)
        squares = sums.sum(axis=1) ** 2
        is_common = squares > threshold * len(sizes) * sums.var(axis=1, ddof=1)
        shares[:, frequency - 1] = is_common * squares / len(rows) / variances
    return shares


def are_confounded(x_shares: Floats, y_shares: Floats, n: int) -> Bools:
    """Return ``(x columns, y columns)``: whether their ``common_shares`` alone shift
    a z of n rows.
    """
    return np.sqrt(n * x_shares) @ np.sqrt(y_shares).T > _HARMFUL_SHIFT
