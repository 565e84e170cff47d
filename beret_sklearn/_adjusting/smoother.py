"""One ridge regression on the covariates, for any number of columns, in time linear in the rows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._limits import FEW_SERIES
from .._ranking.side import centred_in_strata
from .._types import Floats, Ints
from .axes import nearest_cut, principal_axes
from .terms import Terms, terms_of

_MAX_CURVED = 96
_UNITS_PER_TERM = 4
_VARIANCE_CURVED = 10  # a variance is harder to learn than a mean, and need be known less well
_PENALTIES = 10.0 ** np.arange(-2.0, 4.1, 0.5)
# A flexible fit costs a little power, and a stiff one the level. So the penalty is this many
# steps below the one that generalised cross-validation picks.
_STEPS_LESS = 1
_INTERACTING_STRATA = 10  # with so few, a covariate may act differently in each
_MAX_WEIGHTS, _UNITS_PER_WEIGHT = 5, 20
_LEAST_SPARE_UNITS = 4
_LEAST_VARIANCE = 0.05  # of its mean, since a fitted variance can dip below zero


class Fit(NamedTuple):
    residuals: Floats  # (columns, n)
    penalties: Ints  # per column, an index into the smoother's tables


class Fitted(NamedTuple):
    values: Floats
    penalties: Ints
    errors: Floats  # per column, by generalised cross-validation; 0 where penalties were given


class Centring:
    """With no covariates, all there is to take out of a column is its mean in each stratum.

    *Units* are the independent rows, or the subjects.
    """

    n_covariates = n_linear = 0

    def __init__(
        self, n: int, strata: Ints | None, subjects: Ints | None, is_series: bool = False
    ) -> None:
        self.n, self.is_series = n, is_series
        self.strata, self.subjects = (
            None if labels is None else np.unique(labels, return_inverse=True)[1]
            for labels in (strata, subjects)
        )
        self.n_units = self.n if self.subjects is None else int(self.subjects.max()) + 1
        self.sizes = np.array([self.n]) if self.strata is None else np.bincount(self.strata)
        self.n_centred = self.n - len(self.sizes)
        self.n_spare = min(self.n_units, self.n_centred)
        self.weights: Floats = np.empty((0, n))  # the directions along which an effect may vary
        self.weight_strengths: Floats = np.empty(0)
        self.memo: dict[Hashable, Any] = {}

    @property
    def leaves_room(self) -> bool:
        """Whether enough is left of the rows to test anything."""
        return self.n_spare - self.n_linear >= _LEAST_SPARE_UNITS

    @property
    def is_panel(self) -> bool:
        """Whether there are so many series that none may be centred before a function is taken.

        A persistent series tends to lie furthest from its own mean at its ends, in X and y alike.
        That is a hundredth of a chi-square for each series, and adds up.
        """
        return self.is_series and len(self.sizes) > FEW_SERIES

    def centred(self, columns: Floats) -> Floats:
        if self.strata is None:
            return columns - columns.mean(axis=1, keepdims=True)
        return np.ascontiguousarray(centred_in_strata(columns.T, self.strata).T)

    def variances(self, residuals: Floats) -> Floats:
        """Each row's, given its covariates, for residuals of unit variance."""
        return np.broadcast_to(1.0, residuals.shape)

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        return Fit(self.centred(columns), np.zeros(len(columns), dtype=np.int64))


class Smoother(Centring):
    """Linear terms and the strata's means are fitted in full, and curved terms are shrunk.

    ``axes (terms, n)`` are orthonormal, and ``kept[penalty, term]`` is the share of each
    coefficient that stays in the residuals.
    """

    def __init__(
        self,
        covariates: Floats,
        strata: Ints | None,
        subjects: Ints | None,
        is_series: bool = False,
        terms: Terms | None = None,
    ) -> None:
        """``covariates`` is ``(width, n)``, with classes as indicators.

        ``terms`` may be given in place of those of ``terms_in_strata``.
        """
        super().__init__(covariates.shape[1], strata, subjects, is_series)
        sizes, terms = self.sizes, terms or terms_in_strata(covariates, strata)
        scores = principal_axes(self.centred(terms.scores))[0]
        self.n_covariates, linear = len(scores), scores
        if 2 * _UNITS_PER_TERM * len(terms.linear) <= self.n_units:
            linear = principal_axes(self.centred(terms.linear))[0]
        curved = self.centred(terms.curved)
        curved -= curved @ linear.T @ linear
        count = min(_MAX_CURVED, max(self.n_spare // _UNITS_PER_TERM - len(linear), 0))
        curved, self.strengths = principal_axes(curved, count)
        constant = np.full(self.n, self.n**-0.5)  # as an axis, it saves a pass to centre columns
        self.axes, self.n_linear = np.vstack([constant, linear, curved]), len(linear)
        shrunk = _PENALTIES[:, None] / (_PENALTIES[:, None] + self.strengths)
        self.kept = np.hstack([np.zeros((len(_PENALTIES), 1 + len(linear))), shrunk])

        # For errors of unit variance: that of each row once centred, and of its residual.
        self.within = 1 - 1 / (
            np.full(self.n, self.n) if self.strata is None else sizes[self.strata]
        )
        self.spreads = np.maximum(self.within - (1 - self.kept[:, 1:] ** 2) @ self.axes[1:] ** 2, 0)
        if not is_series:
            most = min(_MAX_WEIGHTS, max(self.n_units // _UNITS_PER_WEIGHT, 1))
            weights, self.weight_strengths = principal_axes(terms.scores, most)
            self.weights = weights * np.sqrt(self.n)
        self.inflation = self._inflation()

    def variances(self, residuals: Floats) -> Floats:
        fitted = self.fitted(residuals * residuals, _VARIANCE_CURVED, None).values
        return np.maximum(fitted, _LEAST_VARIANCE, out=fitted)

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        """Each of ``columns (count, n)`` gets a penalty of its own, unless they are given."""
        fitted, penalties, _ = self.fitted(columns, most_curved, penalties)
        return Fit(np.subtract(columns, fitted, out=fitted), penalties)

    def fitted(self, columns: Floats, most_curved: int | None, penalties: Ints | None) -> Fitted:
        count = nearest_cut(self.strengths, most_curved) if most_curved else len(self.strengths)
        terms = slice(1 + self.n_linear + count)
        axes, kept = self.axes[terms], self.kept[:, terms]
        centred = columns if self.strata is None else self.centred(columns)
        coefficients, scores = centred @ axes.T, np.zeros((len(columns), 1))
        if penalties is None:
            squares = coefficients**2
            outside = np.maximum(np.einsum("kn,kn->k", centred, centred) - squares.sum(axis=1), 0)
            freedom = np.maximum(self.n_centred + 1 - len(axes) + kept.sum(axis=1), 1)
            scores = (outside[:, None] + squares @ (kept**2).T) / freedom**2
            penalties = np.maximum(np.argmin(scores, axis=1) - _STEPS_LESS, 0)
        fitted = (coefficients * (1 - kept[penalties])) @ axes
        if self.strata is not None:
            fitted += columns - centred
        return Fitted(fitted, penalties, scores.min(axis=1))

    def _inflation(self) -> Floats:
        """By two penalties: the variance of a sum of products of residuals, over its estimate.

        Residuals are correlated from row to row, which a sum of squared products overlooks.
        With subjects, all that was fitted may have come out of the differences between them.
        """
        squares, free = self.kept**2, self.n_centred + 1 - len(self.axes)
        if self.subjects is not None:
            free = self.n_spare - len(self.axes)
        totals = free + squares.sum(axis=1)
        whole = self.n_centred if self.subjects is None else self.n_spare
        return np.maximum(
            (free + squares @ squares.T) * whole / np.outer(totals, totals).clip(1), 1
        )


def terms_in_strata(covariates: Floats, strata: Ints | None) -> Terms:
    if strata is not None and len(labels := np.unique(strata)) <= _INTERACTING_STRATA:
        covariates = np.vstack([covariates, strata == labels[:, None]])
    return terms_of(covariates)
