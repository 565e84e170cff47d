"""An effect for each level of a discrete covariate, fitted as far as the data call for it.

The numbers 1 to 25 may be ages, whose effect is smooth, or sites, whose effect is not. So the
indicators of the levels extend the smooth fit, and each column gets the F test for lack of fit
(Fisher 1922). The larger its F, the less of the levels' effects stays in its residuals. A sum of
products is unbiased once either variable is rid of them, and where neither shows any, they are
small.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from .._basis.ranks import Levels, levels_of, ranks_within
from .._utils.arrays import starts_of
from .._utils.types import Floats, Ints
from .terms import canonical_order

# Our choice after trials; benchmarks/conditional.py checks these values only:
# The share of the levels' effects that stays in the residuals, from each of these normal deviates
# of F on. Age then keeps most of its degrees of freedom, and what stays of a site's effect falls
# faster than that effect grows.
_DEVIATES = np.array([1.5, 2.0, 2.5])
SHARES = np.array([1.0, 0.5, 0.2, 0.0])
# Fitting the levels of every rounded measurement would cost up to 0.07 of power, and triple the
# time. So values that do not look like codes need more rows each.
_UNITS_PER_LEVEL, _ROWS_PER_MEASURED_LEVEL = 2, 10

# Our choice:
# The share of a grid's points that rescaled codes occupy; measurements leave gaps.
_LEAST_FILLED = 0.9
_MOST_DISTINCT = 2 / 3  # of the rows or subjects: with more values, too few share one
MOST_LEVELS, _MOST_COVARIATES = 400, 24  # a column costs the square of the first
_ROUGH_DEVIATE = 3.0  # of the test that neighbouring levels are alike
_FALSE_ALARMS = 0.005  # of the warning about effects that cannot be fitted
# Measurements are seldom labels, and a graph search checks a hundred pairs of them. So they need
# more evidence, and a variance between levels of at least this share of that within.
_MEASURED_FALSE_ALARMS, _LEAST_VARIANCE_RATIO = 0.001, 0.1

# Derived from the precision of floating point:
LEAST_SQUARES = 1e-6  # a combination of indicators with a smaller sum of squares is zero


class Discrete(NamedTuple):
    """The covariates whose numbers could be labels."""

    fitted: list[Levels]  # fewest levels first
    too_many: dict[int, Levels]  # by position, those with more levels than can be fitted


def discrete_covariates(covariates: Floats, strata: Ints | None, subjects: Ints | None) -> Discrete:
    """Return which of ``covariates (width, n)`` have levels to fit.

    Two values need no more than their linear term.
    """
    n, found = covariates.shape[1], Discrete([], {})
    room = min(MOST_LEVELS, (n - (0 if strata is None else len(np.unique(strata)))) // 2)
    is_discrete = [3 <= len(np.unique(one)) <= _MOST_DISTINCT * n for one in covariates]
    for at in filter(
        is_discrete.__getitem__, canonical_order(covariates) if any(is_discrete) else ()
    ):
        count = len((levels := levels_of(covariates[at])).counts)
        n_units = int(_units_of(levels, subjects).max()) + 1
        most = min(n_units // _UNITS_PER_LEVEL, room)
        if not _look_like_codes(levels.values):
            most = min(most, n // _ROWS_PER_MEASURED_LEVEL)
        if count <= most and len(found.fitted) < _MOST_COVARIATES:
            found.fitted.append(levels)
            room -= count
        elif count <= _MOST_DISTINCT * n_units:
            found.too_many[at] = levels
    return found


def _look_like_codes(values: Floats) -> bool:
    """Return whether the values are whole numbers, or evenly spaced, as a scaler makes of 1, 2, 3
    and so on.
    """
    if np.all(values == np.round(values)):
        return True
    gaps = np.diff(values / 2)  # halved against overflow
    return bool(gaps.min() >= _LEAST_FILLED * gaps.mean())


def _units_of(levels: Levels, subjects: Ints | None) -> Ints:
    """Return each row's subject, if no subject has two levels; and otherwise each row's number."""
    if subjects is not None:
        subjects = np.unique(subjects, return_inverse=True)[1]
        if len(np.unique(subjects * len(levels.counts) + levels.codes)) == subjects.max() + 1:
            return subjects
    return np.arange(len(levels.codes))


def unfitted_effects(
    covariates: Floats, columns: Floats, strata: Ints | None, subjects: Ints | None
) -> list[int]:
    """Return the covariates with too many levels to fit, among which some column
    clearly differs.
    """
    if not (too_many := discrete_covariates(covariates, strata, subjects).too_many):
        return []
    strata = np.zeros(columns.shape[1], dtype=np.int64) if strata is None else strata
    ranks, found = ranks_within(np.nan_to_num(columns, nan=np.inf), strata), []
    for at, levels in sorted(too_many.items()):
        units = _units_of(levels, subjects)
        codes = levels.codes[np.unique(units, return_index=True)[1]]
        deviates, variance_ratios = _level_differences(_level_means(ranks, units), codes)
        if _look_like_codes(levels.values):
            false_alarms = _FALSE_ALARMS
        else:
            false_alarms = _MEASURED_FALSE_ALARMS
            deviates = deviates[variance_ratios > _LEAST_VARIANCE_RATIO]
        if np.any(deviates > -ndtri(false_alarms / len(columns))):
            found.append(at)
    return found


def rough_effects(found: list[Levels], residuals: Floats) -> tuple[Floats, int]:
    """Return the effects of levels that differ from their neighbours, as labels do; and their df.

    There is a row for each such covariate and each of the ``residuals (count, n)``.
    """
    rough = [
        one for one in found if _level_differences(residuals, one.codes)[0].max() > _ROUGH_DEVIATE
    ]
    effects = [_level_means(residuals, one.codes)[:, one.codes] for one in rough]
    return np.vstack([residuals[:0], *effects]), sum(len(one.counts) - 1 for one in rough)


def _level_differences(columns: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return for each column the normal deviate of its F test, and its variance between levels over
    that within.

    A smooth trend all but cancels in the difference between neighbouring levels. Every level
    counts alike, so that one heaped value, such as an income of zero, does not set the variance.
    """
    means, counts = _level_means(columns, codes), np.bincount(codes)
    is_shared = counts > 1
    squares, sizes = _level_means((columns - means[:, codes]) ** 2, codes), counts[is_shared]
    within = np.mean(squares[:, is_shared] * sizes / (sizes - 1), axis=1) + 1e-12
    within_df = len(sizes) ** 2 / np.sum(1 / (sizes - 1))
    weights = 1 / (1 / counts[1:] + 1 / counts[:-1])
    ratios = np.mean(weights * np.diff(means) ** 2, axis=1) / within
    # Neighbouring differences share a level, which leaves two thirds of their degrees of freedom.
    deviates = deviate_of(ratios, 2 * len(weights) / 3, within_df)
    return deviates, (ratios - 1) / (2 * weights.mean())


def _level_means(columns: Floats, labels: Ints) -> Floats:
    return (indicators_of([labels]) @ columns.T).T / np.bincount(labels)


def indicators_of(labels: list[Ints]) -> sparse.csc_array:
    """Return the indicators ``(levels, n)``, with the levels of each array of ``labels`` after
    those of the last.
    """
    firsts = starts_of([int(codes.max()) + 1 for codes in labels[:-1]])
    levels = (np.column_stack(labels) + firsts).ravel().astype(np.int64)
    starts = np.arange(0, len(levels) + 1, len(labels))
    return sparse.csc_array((np.ones(len(levels)), levels, starts))


def _normalised(labels: Ints) -> sparse.csc_array:
    """Return the labels' indicators, scaled to unit sums of squares."""
    indicators = indicators_of([labels])
    indicators.data /= np.sqrt(np.bincount(labels))[labels]
    return indicators


def indicator_gram(indicators: sparse.csc_array, strata: Ints | None) -> Floats:
    """Return the sums of products of the ``indicators``, once they are centred in any strata."""
    gram = (indicators @ indicators.T).toarray()
    if strata is None:
        totals = indicators.sum(axis=1)
        return gram - np.outer(totals, totals) / indicators.shape[1]
    shared = indicators @ _normalised(strata).T
    return gram - (shared @ shared.T).toarray()


def deviate_of(ratio: Floats, df: Floats | float, error_df: Floats | float) -> Floats:
    """Return the normal deviate with the tail of this F, by Paulson's (1942) cube root."""
    a, b, root = 2 / (9 * df), 2 / (9 * error_df), np.cbrt(ratio)
    return ((1 - b) * root - (1 - a)) / np.sqrt(a + b * root**2)


class LevelAxes:
    """Orthonormal axes for what the ``indicators (levels, n)`` add to the smooth ``axes``.

    Each covariate has a block of them, orthogonal to the blocks before it. They are kept as
    combinations of the indicators and the smooth axes, so that a column costs its sums by level.
    """

    def __init__(
        self,
        indicators: sparse.csc_array,
        gram: Floats,
        counts: list[int],
        axes: Floats,
        centred: Callable[[Floats], Floats],
    ) -> None:
        """Find the axes of each covariate's levels.

        ``gram`` is ``indicator_gram``, and ``counts`` has their numbers of levels.
        """
        self.indicators, self.by_row = indicators, indicators.T
        self.axes, self.centred, self.overlaps = axes, centred, indicators @ axes.T
        gram = gram - self.overlaps[:, 1:] @ self.overlaps[:, 1:].T  # the first axis is constant
        self.weights, ranks = np.empty((len(gram), 0)), []
        for start, stop in pairwise(starts_of(counts)):
            new = np.eye(len(gram))[:, start:stop] - self.weights @ (
                self.weights.T @ gram[:, start:stop]
            )
            squares, rotation = np.linalg.eigh(new.T @ gram @ new)
            kept = squares > LEAST_SQUARES
            block = new @ (rotation[:, kept] / np.sqrt(squares[kept]))
            self.weights = np.hstack([self.weights, block])
            ranks.append(int(kept.sum()))
        self.ranks = np.array(ranks)
        self.blocks = np.repeat(np.eye(len(ranks)), ranks, axis=0)  # (axes, covariates)

    def coefficients(self, centred: Floats, smooth_coefficients: Floats) -> Floats:
        """Return the coefficients of ``centred (columns, n)`` on the levels' axes, given those on
        the smooth axes. Any strata are centred already.
        """
        return (
            (self.indicators @ centred.T).T - smooth_coefficients @ self.overlaps.T
        ) @ self.weights

    def combined(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return the fit with these coefficients as a sum of centred indicators ``(columns, n)``,
        and how much of ``axes[1:]`` to take from it.
        """
        effects = coefficients @ self.weights.T
        return self.centred((self.by_row @ effects.T).T), effects @ self.overlaps[:, 1:]

    def steps(self, coefficients: Floats, noise: Floats, noise_df: Floats | float) -> Ints:
        """Return how far to shrink each ``(columns, covariates)``, as places in ``SHARES``, for the
        mean squares ``noise``.

        Taking out a covariate's levels takes out the blocks before it too, which its block is
        orthogonal to.
        """
        df = np.maximum(self.ranks, 1)
        ratios = (coefficients**2 @ self.blocks) / df / np.maximum(noise, 1e-300)
        steps = np.searchsorted(_DEVIATES, deviate_of(np.minimum(ratios, 1e9), df, noise_df))
        return np.maximum.accumulate(steps[:, ::-1], axis=1)[:, ::-1]


class BetweenSubjects:
    """The error term for levels that differ between subjects, as in a split-plot design."""

    def __init__(self, levels: LevelAxes, subjects: Ints, strata: Ints | None) -> None:
        self.means = _normalised(subjects)
        groups = _normalised(np.zeros_like(subjects) if strata is None else strata)
        of_groups = groups @ self.means.T
        # Each axis, projected on the subjects' normalised indicators.
        self.smooth = levels.axes @ self.means.T
        of_levels = levels.indicators @ self.means.T - (levels.indicators @ groups.T) @ of_groups
        of_levels = of_levels.toarray() - levels.overlaps[:, 1:] @ self.smooth[1:]
        self.levels = levels.weights.T @ of_levels
        squares = np.sum(self.levels**2, axis=1)
        self.shares = squares @ levels.blocks / np.maximum(levels.ranks, 1)
        used = of_groups.multiply(of_groups).sum() + np.sum(self.smooth[1:] ** 2) + squares.sum()
        self.df = max(self.means.shape[0] - used, 1.0)

    def noise(
        self, centred: Floats, smooth: Floats, levels: Floats, squares: Floats, df: float
    ) -> tuple[Floats, Floats]:
        """Return the mean square that each block would have by chance, and its degrees of freedom.

        From the columns' coefficients on both kinds of axes, and their residual ``squares``.
        """
        sums = centred @ self.means.T - smooth @ self.smooth - levels @ self.levels
        between = np.sum(sums**2, axis=1, keepdims=True)
        within_df = max(df - self.df, 1.0)
        parts = (
            self.shares * between / self.df,
            (1 - self.shares) * np.maximum(squares - between, 0.0) / within_df,
        )
        noise = parts[0] + parts[1] + 1e-150
        return noise, 1 / (  # Satterthwaite's
            (parts[0] / noise) ** 2 / self.df + (parts[1] / noise) ** 2 / within_df + 1e-9
        )
