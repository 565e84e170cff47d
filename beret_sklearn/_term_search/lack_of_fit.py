"""Test whether rows with like covariates have like residuals, on grids of a few covariates each.

The statistic is the sum over cells of the products of different units' residuals, as in Zheng's
(1996) test of a regression's form. It finds what no proposed term fits.
"""

from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._basis.ranks import Levels
from .._compiling import compiled
from .._utils.types import Floats, Ints
from .knots import N_BINS, Predictor

# Our choice:
_LEAST_ROWS_PER_CELL = 4
_CUTS = (2, 4, 8, 16, 32, 64)  # cells along each covariate of a grid
# So many pairs get grids of every size, and so many covariates are combined beyond pairs.
_MOST_PAIRS, _MOST_COMBINED = 15, 6
_ROWS_FOR_FINE_PAIRS, _MOST_PAIR_VALUES = 1000, 2**21  # for the other pairs, which get one grid


class LackOfFit(NamedTuple):
    """The test for a lack of fit on the grid with the most evidence."""

    pvalue: float  # corrected for all the grids
    covariates: tuple[int, ...]


def lack_of_fit(
    predictors: list[Predictor], leading: list[int], residuals: Floats, subjects: Ints | None
) -> LackOfFit:
    """Return the test of ``residuals (n,)``. The ``leading`` predictors are combined most."""
    n, order = len(residuals), list(dict.fromkeys([*leading, *range(len(predictors))]))
    pairs = ((order[a], order[b]) for b in range(len(order)) for a in range(b))
    sets: list[tuple[int, ...]] = [*((at,) for at in order), *islice(pairs, _MOST_PAIRS)]
    for size in range(3, _MOST_COMBINED + 1):
        sets += combinations(order[:_MOST_COMBINED], size) if size == 3 else [tuple(order[:size])]
    grids = [
        (covariates, cuts)
        for covariates in dict.fromkeys(sets)
        for cuts in _CUTS[max(3 - len(covariates), 0) :]
        if covariates and cuts ** len(covariates) * _LEAST_ROWS_PER_CELL <= n
    ]
    cuts_of_rest = 4 if n < _ROWS_FOR_FINE_PAIRS else 8
    grids += [(pair, cuts_of_rest) for pair in islice(pairs, _MOST_PAIR_VALUES // n) if n >= 64]
    if not grids:
        return LackOfFit(1.0, ())
    places = np.full((len(grids), _MOST_COMBINED), -1, dtype=np.int64)
    for row, (covariates, _) in zip(places, grids, strict=True):
        row[: len(covariates)] = covariates
    rows = np.arange(n) if subjects is None else np.argsort(subjects, kind="stable")
    units = (rows if subjects is None else subjects[rows]).astype(np.int64)
    bins = np.array([one.bins[rows] for one in predictors], dtype=np.uint8)
    cuts, sums = np.array([cuts for _, cuts in grids], dtype=np.int64), np.zeros((len(grids), 3))
    work = np.empty(n, dtype=np.int64), np.empty((max(c ** len(s) for s, c in grids), 6))
    scaled = residuals / residuals.std()
    _sum_by_cell(bins, places, cuts, units, scaled[rows], work, sums)
    tied = (
        []
        if subjects is not None
        else [at for at in order if N_BINS < len(predictors[at].levels.counts) < n]
    )
    if tied:  # each value as a cell, for labels that pass for amounts
        by_level = [_sums_by_level(predictors[at].levels, scaled) for at in tied]
        grids, sums = grids + [((at,), n) for at in tied], np.vstack([sums, by_level])
    total, variance, n_cells = sums.T
    df = np.maximum(n_cells, 1.0)
    pvalues = chdtrc(df, np.maximum(df + total * np.sqrt(2 * df / (variance + 1e-300)), 0.0))
    # Equal shares of the level go to the single values, to the leading covariates and to the rest.
    first = set(leading[:3])
    kinds = np.array([0 if cuts == n else 1 if set(one) <= first else 2 for one, cuts in grids])
    pvalues *= len(np.unique(kinds)) * np.bincount(kinds)[kinds]
    best = int(np.lexsort((-total.round(6), pvalues.astype(np.float32)))[0])
    return LackOfFit(min(pvalues[best], 1.0), grids[best][0])


def _sums_by_level(levels: Levels, residuals: Floats) -> tuple[float, float, float]:
    """Return what ``_sum_by_cell`` writes, for cells that each hold the rows of one value."""
    sums, squares, fourths = (np.bincount(levels.codes, residuals**power) for power in (1, 2, 4))
    variance = 2 * np.sum(np.maximum(squares**2 - fourths, 0.0) / levels.counts**2)
    return np.sum((sums**2 - squares) / levels.counts), variance, int(np.sum(levels.counts > 1))


@compiled
def _sum_by_cell(
    bins: Ints, places: Ints, cuts: Ints, units: Ints, residuals: Floats, work: tuple, out: Floats
) -> None:
    """Write each grid's statistic, its variance and its number of cells. Rows come by unit.

    A cell keeps its rows, its last unit, that unit's sum so far, and the first, second and fourth
    power sums of its earlier units.
    """
    cells, table = work
    for grid in range(len(cuts)):
        size, cut = 1, cuts[grid]
        cells[:] = 0
        for covariate in places[grid]:
            if covariate >= 0:
                size, column = size * cut, bins[covariate]
                for i in range(len(cells)):
                    cells[i] = cells[i] * cut + column[i] * cut // N_BINS
        table[:size] = 0.0
        for i in range(len(cells)):
            c = cells[i]
            if table[c, 1] != units[i]:
                value, table[c, 1], table[c, 2] = table[c, 2], units[i], 0.0
                table[c, 3] += value
                table[c, 4] += value**2
                table[c, 5] += value**4
            table[c, 0] += 1
            table[c, 2] += residuals[i]
        for c in range(size):
            count, value = table[c, 0], table[c, 2]
            squares, fourths = table[c, 4] + value**2, table[c, 5] + value**4
            if squares**2 > fourths * (1 + 1e-9):
                out[grid, 0] += ((table[c, 3] + value) ** 2 - squares) / count
                out[grid, 1] += 2 * (squares**2 - fourths) / count**2
                out[grid, 2] += 1
