"""Between subjects: regress each subject's mean of X's functions on its mean of y's.

Degrees are tested in turn, each given the simpler ones. Under a normal model these step-down tests
are exact and independent (Roy 1958), so they can stand as the chi-squares of the adaptive
statistics. A mean of m rows has variance ``tau**2 + sigma**2 / m``. Subjects are weighted by its
inverse, and the scale is estimated from the residuals (Knapp and Hartung 2003).
"""

from typing import NamedTuple

import numpy as np

from ..._basis.axes import off_axes, principal_axes
from ..._null.heavy_tails import tempered
from ..._null.normal_limit import NormalLimit
from ..._null.result import Result
from ..._null.small_samples import wilks_square
from ..._residuals.levels import indicators_of
from ..._residuals.subjects import SubjectDesign
from ..._utils.types import Floats, Ints
from ..bases import TREND_FIRST, smooth_result
from ..residuals.covariance import gram_of, truncated_limit

# Fitted by simulation; benchmarks/subjects.py measures the effect:
# A subject of m rows has the weight m / (m + h), where h estimates sigma**2 / tau**2. It is one of
# these times the median size. So a large subject counts for much only if subjects hardly differ.
_HALF_SIZES = (16.0, 4.0, 1.0, 0.25, 0.0)
_MOST_SCATTER = 1.25  # over its expectation, which rounds h to the nearest of those

# Conventions:
_SIMILAR_SIZES = 2.0  # subjects within this ratio always get equal weights

# Derived from the precision of floating point:
NO_VARIATION = 1e-10  # a mean square of a standardised function


class Summaries(NamedTuple):
    """Of a batch of X, given the covariates' slopes within subjects."""

    means: Floats  # (batch, functions, subjects)
    variances: Floats  # (batch, functions): within subjects
    slopes: Floats  # (batch, functions, terms)


class _Weighting:
    """Weighted least squares on the strata and some terms, with y's functions ready for it."""

    def __init__(self, weights: Floats, strata: Ints | None, terms: Floats, y: Floats) -> None:
        self.roots = np.sqrt(weights)
        self.strata = np.zeros(len(weights), dtype=np.int64) if strata is None else strata
        self.marks = indicators_of([self.strata])
        self.marks.data = self.roots / np.sqrt(np.bincount(self.strata, weights))[self.strata]
        self.axes: Floats = np.empty((0, len(weights)))
        self.axes = principal_axes(self.residuals(terms))[0]
        self.y = _orthonormalised(self.residuals(y))

    def residuals(self, means: Floats) -> Floats:
        flat = means.reshape(-1, len(self.roots)) * self.roots
        if self.marks.shape[0] == 1:
            flat -= np.outer(flat @ self.marks.data, self.marks.data)
        else:
            flat -= (self.marks.T @ (self.marks @ flat.T)).T
        return (off_axes(flat, self.axes) if len(self.axes) else flat).reshape(means.shape)


class BetweenTest:
    """For one basis of y, as ``y (arrangements, functions, subjects)``.

    There is one arrangement, unless a single X is tested against many permutations.
    """

    def __init__(self, design: SubjectDesign, terms: Floats, y: Floats, is_joint: bool) -> None:
        self.design, self.terms, self.is_joint = design, terms, is_joint
        self.df = design.n_centred - len(terms)
        sizes = design.subjects.sizes
        are_similar = sizes.max() <= _SIMILAR_SIZES * sizes.min()
        self.half_sizes = np.median(sizes) * np.array(_HALF_SIZES[-1 if are_similar else 0 :])
        self.weightings = [
            _Weighting(sizes / (sizes + half), design.strata, terms, y) for half in self.half_sizes
        ]

    def permuted(self, y: Floats) -> "BetweenTest":
        return BetweenTest(self.design, self.terms, y, self.is_joint)

    def of(self, x: Summaries, is_joint: bool) -> Result:
        """Infinite where the subjects' means do not differ."""
        means, width = x.means, self.weightings[0].y.shape[1]
        q = width if self.is_joint else 1
        if is_joint:
            residuals = self.weightings[-1].residuals(means)
            means = leading_components(residuals, max(self.df // 2 // q, 1)) @ means
        p = means.shape[1] if is_joint else 1
        limit = limit_for_subjects(means.shape[1] // p, width // q, p * q, self.df)
        height = int(limit.is_used[:, 0].sum())
        means, variances = means[:, : height * p], x.variances[:, : height * p]
        if is_joint:
            variances = np.broadcast_to(x.variances.mean(axis=1, keepdims=True), variances.shape)

        size = max(len(means), len(self.weightings[0].y))
        squares, is_open = np.zeros((size, *limit.shape)), np.ones((len(means), height), dtype=bool)
        varies = np.zeros(len(means), dtype=bool)
        for half, weighting in zip(self.half_sizes, self.weightings, strict=True):
            items = np.flatnonzero(is_open.any(axis=1))
            residuals = weighting.residuals(means[items])
            gram = gram_of(residuals)
            varies[items] |= np.einsum("baa->b", gram) > 1e2 * NO_VARIATION * self.df
            gram += NO_VARIATION * self.df * np.eye(gram.shape[1])
            lower = np.linalg.cholesky(gram)
            # Paule and Mandel's rule: take the first weights that account for the scatter.
            scatter = (
                np.einsum("baa->ba", lower) ** 2 * half - _MOST_SCATTER * variances[items] * self.df
            )
            takes = is_open[items] & (scatter.reshape(len(items), height, p).sum(axis=2) <= 0)
            if len(some := np.flatnonzero(takes.any(axis=1))):
                axes = np.linalg.inv(lower[some]) @ residuals[some]
                found = self._squares(axes, weighting, limit, p, q)
                places = items[some] if size == len(means) else slice(None)
                squares[places, :height] += found * takes[some, :, None]
                is_open[items] &= ~takes
            if not is_open.any():
                break
        result = smooth_result(limit, np.moveaxis(squares, 0, -1), TREND_FIRST)
        result.log_p = np.where(varies, result.log_p, np.inf)
        return result

    def _squares(
        self, axes: Floats, weighting: _Weighting, limit: NormalLimit, p: int, q: int
    ) -> Floats:
        """``(batch, height, width)``, from orthonormal ``axes`` in blocks of p, and y's of q."""
        correlations, height = axes @ weighting.y.swapaxes(1, 2), axes.shape[1] // p
        left = np.tile(np.eye(axes.shape[1]), (len(correlations), 1, 1))
        squares, before = np.zeros((len(left), height, limit.shape[1])), np.zeros((1, height))
        x_cumulants, count = _skewness_and_kurtosis(axes, p > 1), axes.shape[2]
        y_cumulants = _skewness_and_kurtosis(weighting.y, q > 1)
        for b in np.flatnonzero(limit.is_used[0]):
            span = slice(b * q, (b + 1) * q)
            part = correlations[..., span]
            left -= (1 - 1e-12) * part @ part.swapaxes(1, 2)
            logs = 2 * np.log(np.einsum("baa->ba", np.linalg.cholesky(left)))
            after = logs.reshape(len(left), height, p).sum(axis=2)
            for a in np.flatnonzero(limit.is_used[:height, b]):
                df = int(self.df - a * p - b * q)
                squares[:, a, b] = wilks_square(after[:, a] - before[:, a], df, p, q)
            # Under permutation, a correlation's cumulants are products of those of its factors.
            skewness, kurtosis = x_cumulants * y_cumulants[..., b, None]
            squares[..., b] = tempered(
                squares[..., b], p * q, skewness / np.sqrt(count), kurtosis / count
            )
            before = after
        return squares


def limit_for_subjects(height: int, width: int, df: int, n_free: float) -> NormalLimit:
    """Step-down tests are exact, so three subjects do for each term where others need four."""
    return truncated_limit(height, width, df, int(n_free * 4 / 3))


def leading_components(terms: Floats, count: int) -> Floats:
    """The rotation to the ``count`` strongest axes of ``(batch, terms, subjects)``.

    A choice by the total sums of squares alone leaves a test exact (Läuter 1996).
    """
    return np.linalg.eigh(gram_of(terms))[1][..., ::-1][..., :count].swapaxes(1, 2)


def _orthonormalised(rows: Floats) -> Floats:
    """Gram and Schmidt's process on each of a batch. A row that adds nothing becomes about 0."""
    gram = gram_of(rows) + NO_VARIATION * rows.shape[2] * np.eye(rows.shape[1])
    return np.linalg.inv(np.linalg.cholesky(gram)) @ rows


def _skewness_and_kurtosis(axes: Floats, is_joint: bool) -> Floats:
    """``(2, batch, degrees)`` from orthonormal ``(batch, count, subjects)``; the excess, if any.

    Joint axes have no fixed rotation. They count as a class that is rare enough to give a subject
    the largest of their leverages.
    """
    squares, count = axes * axes, axes.shape[2]
    if is_joint:
        odds = np.maximum(count * squares.sum(axis=1, keepdims=True).max(axis=2), 1.0)
        skewness = (odds - 1) / np.sqrt(odds)
        return np.array([skewness, np.maximum(skewness**2 - 2, 0.0)])
    third, fourth = (np.einsum("bas,bas->ba", squares, one) for one in (axes, squares))
    return np.array([third * np.sqrt(count), np.maximum(fourth * count - 3, 0.0)])
