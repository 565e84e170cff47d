"""Fit one regression, and estimate contrasts of its feature's terms with their intervals."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from .._designs.subjects.within_fit import Subjects
from .._residuals.levels import indicators_of
from .._utils.limits import MAX_INDICATOR_VALUES, check_at_most
from .._utils.types import Bools, Floats, Ints
from .models import Solution, fit_conditional, fit_linear, fit_logistic, fit_proportional_hazards

# Our choice:
# A log ratio whose standard error is above this has in effect gone to infinity. No two-by-two table
# without an empty cell has one above 2.
_LARGEST_LOG_ERROR = 3.0
# The conditional likelihood of statsmodels recurses through a set's rows, so large sets are slow.
_LARGEST_CONDITIONED_SET, _LARGEST_MEAN_SET = 400, 100

# Derived from the precision of floating point:
_RANK_TOLERANCE, _SPAN_TOLERANCE = 1e-7, 1e-5

# For speed or memory only:
_OFFSET_GROUPS = 2000  # quantile groups of the rows, over which a probability is averaged


class Measure(Enum):
    DIFFERENCE = "difference in means"
    ODDS_RATIO = "odds ratio"
    HAZARD_RATIO = "hazard ratio"


@dataclass(frozen=True, eq=False)
class RegressionData:
    """The rows of one regression. Terms are ``(count, n)``, and each is about 1 in size."""

    measure: Measure
    y: Floats  # for a hazard ratio, the events
    terms: Floats  # of the feature
    adjustments: Floats
    times: Floats | None = None
    sets: Ints | None = None  # strata or subjects, each with its own level
    clusters: Ints | None = None  # whose rows may be correlated

    def take(self, rows: Bools) -> "RegressionData":
        arrays = {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **{name: array[..., rows] for name, array in arrays.items()})  # type: ignore[arg-type]

    def with_indicators_of_sets(self) -> "RegressionData":
        if self.sets is None:
            return self
        return replace(
            self, adjustments=np.vstack([self.adjustments, dummies(self.sets)]), sets=None
        )


class Estimates(NamedTuple):
    """Differences, or the logarithms of ratios. The value is NaN in either of the two failures."""

    values: Floats
    margins: Floats  # half the width of the interval, or NaN if there is none
    is_aliased: Bools  # the adjustments could take its place
    is_unbounded: Bools  # as under separation


class RegressionFit:
    def __init__(self, data: RegressionData) -> None:
        self.has_sets = data.sets is not None
        self.data = data = _informative(data)
        if data.measure == Measure.ODDS_RATIO and not is_conditional(data.sets):
            self.data = data = data.with_indicators_of_sets()
        columns, n = np.vstack([data.terms, data.adjustments, np.ones(len(data.y))]), len(data.y)
        self._columns = columns
        if self.has_no_intercept and n:
            columns = self._sets.centred(columns)
        # Orthonormal columns drop those that are redundant, and make the fit converge quickly.
        axes, sizes, directions = np.linalg.svd(columns.T, full_matrices=False)
        is_kept = sizes > _RANK_TOLERANCE * np.sqrt(n)
        self._span = directions[is_kept]
        self._to_axes = self._span.T / sizes[is_kept] * np.sqrt(n)
        self.n_parameters = int(is_kept.sum())
        self._solution = self._solve(axes[:, is_kept] * np.sqrt(n))

    @property
    def has_no_intercept(self) -> bool:
        return self.data.sets is not None or self.data.measure == Measure.HAZARD_RATIO

    @property
    def gives_only_ratios(self) -> bool:
        """Return whether the model has no means or probabilities, as Cox's has none."""
        return self.has_no_intercept and self.data.measure != Measure.DIFFERENCE

    @property
    def _sets(self) -> Subjects:
        return Subjects(
            np.zeros(len(self.data.y), np.int64) if self.data.sets is None else self.data.sets
        )

    def _solve(self, columns: Floats) -> Solution:
        data = self.data
        if not columns.size:
            return Solution(np.empty(0), np.empty((0, 0)))
        if data.times is not None:
            return fit_proportional_hazards(columns, data.y, data.times, data.sets)
        if data.measure == Measure.DIFFERENCE:
            y = data.y if data.sets is None else self._sets.centred(data.y[None])[0]
            return fit_linear(columns, y, data.clusters)
        if data.sets is None:
            return fit_logistic(columns, data.y, data.clusters)
        return fit_conditional(columns, data.y, data.sets, is_robust=data.clusters is not None)

    def contrasts(self, weights: Floats, confidence: float) -> Estimates:
        """Return the estimates for ``weights (terms, contrasts)`` on the feature's terms."""
        return self._estimates(self._padded(weights, np.zeros(len(self._columns))), confidence)

    def means(self, terms: Floats, confidence: float) -> Floats:
        """Return y's mean or probability at these terms and its two limits, as ``(3, count)``.

        It is averaged over the adjustments of all rows. Where each set has its own level, the
        limits leave out the uncertainty of the overall level.
        """
        data, count = self.data, len(self.data.terms)
        slopes = self._to_axes @ self._solution.parameters
        fitted, is_linear = slopes @ self._columns, data.measure == Measure.DIFFERENCE
        shares = np.ones(len(fitted)) if is_linear else expit(fitted) * expit(-fitted) + 1e-300
        centre = np.average(self._columns, axis=1, weights=shares)
        baseline = centre if self.has_sets else 0.0
        found = self._estimates(self._padded(terms, centre) - baseline, confidence)
        effects = slopes[:count] @ terms + np.outer([0, -1, 1], found.margins)
        effects[0] = np.where(found.is_aliased, np.nan, slopes[:count] @ terms)
        offsets = fitted - slopes[:count] @ data.terms
        if is_linear:
            return effects + np.mean(offsets + data.y - fitted)
        groups = np.arange(len(offsets)) * _OFFSET_GROUPS // len(offsets)
        groups = np.unique(groups, return_inverse=True)[1]
        counts = np.bincount(groups)
        offsets = np.bincount(groups, np.sort(offsets)) / counts
        return expit(effects[..., None] + offsets) @ (counts / counts.sum())

    def _cluster_classes(self) -> Ints | None:
        """Return the feature's class in each cluster, or None unless each has just one."""
        sizes, clusters = np.abs(self.data.terms), self.data.clusters
        if clusters is not None:
            sizes = (indicators_of([np.unique(clusters, return_inverse=True)[1]]) @ sizes.T).T
        return sizes.argmax(axis=0) if np.all(np.count_nonzero(sizes, axis=0) <= 1) else None

    def _padded(self, terms: Floats, others: Floats) -> Floats:
        """Return ``(count, columns)``, with ``others`` for the columns after the terms."""
        padded = np.tile(others, (terms.shape[1], 1))
        padded[:, : len(terms)] = terms.T
        return padded

    def _estimates(self, weights: Floats, confidence: float) -> Estimates:
        parameters, whitener, sandwich = self._solution
        outside = np.linalg.norm(weights - weights @ self._span.T @ self._span, axis=1)
        is_aliased = outside > _SPAN_TOLERANCE * np.linalg.norm(weights, axis=1) + 1e-12
        weights = weights @ self._to_axes
        values, whitened = weights @ parameters, weights @ whitener
        errors, dfs = np.linalg.norm(whitened, axis=1), np.full(len(values), np.inf)
        # Under separation the residuals vanish, so only the model's own error shows it.
        is_ratio = self.data.measure != Measure.DIFFERENCE
        is_unbounded = is_ratio & ~is_aliased & ~(errors < _LARGEST_LOG_ERROR)
        if sandwich is not None:
            errors, dfs = sandwich.errors(whitened, None if is_ratio else self._cluster_classes())
        margins = errors * stdtrit(np.minimum(dfs, 1e9), (1 + confidence) / 2)
        values[is_aliased | is_unbounded] = margins[is_aliased | is_unbounded] = np.nan
        return Estimates(values, margins, is_aliased, is_unbounded)


def dummies(codes: Ints) -> Floats:
    """Return the indicator of each stratum or subject, as ``(count, n)``."""
    distinct, advice = np.unique(codes), "Merge small strata, or use fewer rows."
    check_at_most("Rows times strata", len(codes) * len(distinct), MAX_INDICATOR_VALUES, advice)
    return 1.0 * (codes == distinct[:, None])


def is_conditional(sets: Ints | None) -> bool:
    """Return whether a logistic model should condition on these sets, and not fit their levels.

    Fitting them inflates a log odds ratio by about sets / rows. For a log odds ratio of 1, that is
    a quarter of its standard error when the sets number half the root of the rows.
    """
    if sets is None or not len(sets):
        return sets is not None
    sizes = np.unique(sets, return_counts=True)[1]
    is_feasible = sizes.max() <= _LARGEST_CONDITIONED_SET and sizes.mean() <= _LARGEST_MEAN_SET
    return bool(is_feasible and 4 * len(sizes) ** 2 > len(sets))


def _informative(data: RegressionData) -> RegressionData:
    """Return the data without the sets in which y has one class, or no event."""
    if data.sets is None or data.measure == Measure.DIFFERENCE:
        return data
    sets = Subjects(data.sets)
    shares = sets.means(data.y[None])[0, sets.codes]
    return data.take((shares > 0) & ((shares < 1) | (data.times is not None)))
