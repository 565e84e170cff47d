"""The conditional mean given the covariates, for any number of columns, in time linear in the rows.

It is a ridge regression on the terms of ``terms.py``. With principal axes U and eigenvalues d, the
fit is ``U diag(d / (d + penalty)) U' x``. Each column's penalty minimises generalised
cross-validation (Golub, Heath and Wahba 1979). Terms that ``_term_search`` chose are not shrunk.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._basis.axes import nearest_cut, principal_functions
from .._compiling import compiled
from .._data.design import CovariateTerms, Design
from .._utils.memo import cached_property, remembered
from .._utils.row_functions import RowFunctions, Rows
from .._utils.types import Floats, Ints
from .centring import Centring, Fit
from .class_effects import split_covariates
from .levels import (
    SHARES,
    BetweenSubjects,
    LevelAxes,
    discrete_covariates,
    indicator_gram,
    indicators_of,
)
from .terms import covariate_terms, has_room_for_raw

# Our choice:
_MAX_CURVED = 96  # penalised terms at most
_UNITS_PER_TERM = 4  # rows, or subjects
_VARIANCE_CURVED = 10  # a variance is harder to learn than a mean, and need be known less well
_PENALTIES = 10.0 ** np.arange(-2.0, 4.1, 0.5)
_INTERACTING_STRATA = 10  # with so few, a covariate may act differently in each
_MAX_MODIFIERS, _UNITS_PER_MODIFIER = 5, 20  # directions along which an effect may vary
_LEAST_VARIANCE = 0.05  # of its mean, since a fitted variance can dip below zero
# Lag-1 autocorrelations that are tried beside 0. For any in between, one of them leaves innovations
# that are nearly white.
_SLOPES = (0.6, 0.9)


# Our choice after trials; benchmarks/series.py checks these values only:
# With persistent noise a stiff fit inflates the level. So a series gets a penalty this many steps
# below the choice of cross-validation.
_SERIES_STEPS_LESS = 1


class Fitted(NamedTuple):
    values: Floats
    penalties: Ints
    errors: Floats  # per column, by generalised cross-validation; 0 where penalties were given


class Smoother(Centring):
    """A regression on the covariates.

    Linear terms and the strata's means are fitted in full, and curved terms are shrunk.

    ``dense_axes (terms, n)`` are orthonormal, at right angles to the effects of any classes, and
    ``kept[penalty, term]`` is the share of each coefficient that stays in the residuals. A column
    may also lose the effects of the ``levels`` of discrete covariates. Those are orthogonal to the
    axes, so ``kept`` then shrinks with them.
    """

    def __init__(
        self,
        covariates: Floats,
        strata: Ints | None,
        subjects: Ints | None,
        is_series: bool = False,
        terms: CovariateTerms | None = None,
        chosen: Floats | None = None,
        row_filter: sparse.csc_array | None = None,
    ) -> None:
        """Prepare the regression on ``covariates (width, n)``, with classes as indicators.

        ``terms`` saves calling ``terms_in_strata``. Those ``chosen`` for y are fitted in full.
        With a ``row_filter (n, n)``, it fits columns that have been multiplied by that.
        """
        terms = terms or terms_in_strata(covariates, strata)
        if subjects is not None:
            terms = terms.with_dense_classes()
        super().__init__(covariates.shape[1], strata, subjects, is_series, terms.classes)
        self.levels = discrete_covariates(covariates, strata, subjects).fitted
        if self.levels:
            self.indicators = indicators_of([one.codes for one in self.levels])
            if row_filter is not None:
                self.indicators = self.indicators @ row_filter
        self.n_penalties = len(_PENALTIES) * len(SHARES) ** len(self.levels)

        def prepared(part: Floats | RowFunctions) -> RowFunctions:
            return self.functions_off_groups(_filtered(RowFunctions.of(part), row_filter))

        linear = principal_functions(prepared(terms.scores))[0]
        self.n_covariates = self.class_df + len(linear)
        has_raw = len(terms.linear) > len(terms.scores)
        if has_raw and has_room_for_raw(self.class_df + len(terms.linear), self.n_units):
            linear = principal_functions(prepared(terms.linear))[0]
        linear = RowFunctions.of(linear.dense())
        if chosen is not None:
            further = principal_functions(prepared(chosen).off(linear))[0]
            linear = RowFunctions.of(linear, further.dense())
        self.n_linear = self.class_df + len(linear)
        count = min(_MAX_CURVED, max(self.n_free // _UNITS_PER_TERM - self.n_linear, 0))
        curved, self.eigenvalues = principal_functions(prepared(terms.curved).off(linear), count)
        constant = np.full((1, self.n), self.n**-0.5)  # as an axis, it saves a pass to centre
        self.dense_axes = RowFunctions.of(constant, linear, curved).dense()
        shrunk = _PENALTIES[:, None] / (_PENALTIES[:, None] + self.eigenvalues)
        self.kept = np.hstack([np.zeros((len(_PENALTIES), 1 + len(linear))), shrunk])
        # For errors of unit variance, that of each row once centred.
        sizes = np.full(self.n, self.n) if self.strata is None else self.sizes[self.strata]
        self.within = 1 - 1 / sizes
        if not is_series:
            most = min(_MAX_MODIFIERS, max(self.n_units // _UNITS_PER_MODIFIER, 1))
            weights, self.modifier_eigenvalues = principal_functions(terms.scores, most)
            self.modifiers = weights.dense() * np.sqrt(self.n)

    @cached_property
    def axes(self) -> Floats:
        """Return all axes as one array: the constant, then the ``n_linear`` in full, and then the
        curved.
        """
        if self.classes is None:
            return self.dense_axes
        constant, others = self.dense_axes[:1], self.dense_axes[1:]
        return RowFunctions.of(constant, self.classes.axes(), others).dense()

    @cached_property
    def _outside(self) -> Floats:
        """Return the variance of each row's residual if no term were shrunk, for errors of unit
        variance.
        """
        outside = self.within - RowFunctions.of(self.dense_axes[1:]).squares_by_row()
        return outside if self.classes is None else outside - self.classes.axes().squares_by_row()

    def variances(self, residuals: Floats) -> Floats:
        fitted = self.fitted(residuals * residuals, _VARIANCE_CURVED, None).values
        return np.maximum(fitted, _LEAST_VARIANCE, out=fitted)

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        """Fit each of ``columns (count, n)``, with a penalty chosen for it unless
        they are given.
        """
        fitted, penalties, _ = self.fitted(columns, most_curved, penalties)
        return Fit(np.subtract(columns, fitted, out=fitted), penalties)

    def fitted(self, columns: Floats, most_curved: int | None, penalties: Ints | None) -> Fitted:
        count = nearest_cut(self.eigenvalues, most_curved) if most_curved else len(self.eigenvalues)
        terms = slice(1 + self.n_linear - self.class_df + count)
        axes, kept = self.dense_axes[terms], self.kept[:, terms]
        has_groups = self.strata is not None or self.classes is not None
        centred = self.off_groups(columns) if has_groups else columns
        coefficients = centred @ axes.T
        errors: Floats = np.zeros(len(columns))
        levels = _level_axes(self, len(axes)) if self.levels else None
        of_levels = levels.coefficients(centred, coefficients) if levels else coefficients[:, :0]
        if penalties is None:
            penalties, errors = self._chosen(centred, coefficients, of_levels, levels)
        ridges, shares = self._decoded(penalties)
        removed = coefficients * (1 - kept[ridges] * shares[:, :1])
        some = np.flatnonzero(shares[:, 0] < 1)
        if levels and len(some):
            effects, overlap = levels.combined(
                of_levels[some] * ((1 - shares[some]) @ levels.blocks.T)
            )
            removed[some, 1:] -= overlap
        fitted = removed @ axes
        if len(some):
            fitted[some] += effects
        if has_groups:
            fitted += columns - centred
        return Fitted(fitted, penalties, errors)

    def _chosen(
        self, centred: Floats, coefficients: Floats, of_levels: Floats, levels: LevelAxes | None
    ) -> tuple[Ints, Floats]:
        """Return each column's penalties, and its error by generalised cross-validation."""
        squares, kept = coefficients**2, self.kept[:, : coefficients.shape[1]]
        outside = np.maximum(np.einsum("kn,kn->k", centred, centred) - squares.sum(axis=1), 0)
        free = self.n_centred - self.class_df + 1 - kept.shape[1]
        inside, kept_terms = squares @ (kept**2).T, kept.sum(axis=1)
        errors = (outside[:, None] + inside) / np.maximum(free + kept_terms, 1) ** 2
        ridges = np.argmin(errors, axis=1)
        if self.is_series:
            ridges = np.maximum(ridges - _SERIES_STEPS_LESS, 0)
        if levels is None:
            return ridges, errors.min(axis=1)

        blocks, free = of_levels**2 @ levels.blocks, max(free - int(levels.ranks.sum()), 1)
        outside = np.maximum(outside - blocks.sum(axis=1), 0)[:, None]
        noise: tuple[Floats, Floats | float] = outside / free, free
        if self.subjects is not None:
            between = _between_subjects(self, kept.shape[1])
            noise = between.noise(centred, coefficients, of_levels, outside, free)
        steps = levels.steps(of_levels, *noise)
        shares, first = SHARES[steps], SHARES[steps[:, :1]]
        outside += np.sum(blocks * shares**2, axis=1, keepdims=True)
        df = free + (shares @ levels.ranks)[:, None] + first * kept_terms
        errors = (outside + first**2 * inside) / df**2
        digits = len(SHARES) ** np.arange(len(self.levels))
        return ridges + len(_PENALTIES) * (steps @ digits), errors.min(axis=1)

    def _decoded(self, penalties: Ints) -> tuple[Ints, Floats]:
        """Return the row of ``kept``, and in a last axis the share that stays of each block of
        levels.
        """
        if not self.levels:
            return penalties % self.n_penalties, np.ones((*np.shape(penalties), 1))
        steps, ridges = np.divmod(penalties % self.n_penalties, len(_PENALTIES))
        digits = len(SHARES) ** np.arange(len(self.levels))
        return ridges, SHARES[steps[..., None] // digits % len(SHARES)]

    def with_levels_of(self, penalties: Ints, earlier: Ints) -> Ints:
        """Return the penalties of whichever of two fits took more of the levels' effects, for
        residuals that were fitted again.
        """
        now, before = (self._decoded(one)[1].sum(axis=-1) for one in (penalties, earlier))
        return np.where(before < now, earlier, penalties)

    def residual_variances(self, penalties: Ints) -> Floats:
        """Return the variance of each row's residual as ``(columns, n)``, for errors of unit
        variance.

        A level's mean is taken to remove one row's worth of what the axes leave of its rows.
        """
        ridges, shares = self._decoded(penalties)
        inside = np.array([_variances_inside(self, ridge) for ridge in ridges.tolist()])
        residual_variances = self._outside + shares[:, :1] ** 2 * inside
        for levels, share in zip(self.levels, shares.T, strict=False):
            residual_variances *= 1 - np.outer(1 - share**2, 1 / levels.counts[levels.codes])
        return np.maximum(residual_variances, 0, out=residual_variances)

    def inflation(self, x_penalties: Ints, y_penalties: Ints) -> Floats:
        """Return the variance of a sum of products of residuals, over its estimate.

        Residuals are correlated from row to row, which a sum of squared products overlooks.
        """
        whole, n_axes = self.n_centred, len(self.dense_axes)
        free = whole - self.class_df + 1.0 - n_axes
        ranks: Any = _level_axes(self, n_axes).ranks if self.levels else np.zeros(1)
        (a, x), (b, y) = self._decoded(x_penalties), self._decoded(y_penalties)
        squares, x, y, free = self.kept**2, x**2, y**2, free - ranks.sum()
        x_total, y_total = (
            free + shares[..., 0] * squares.sum(axis=1)[ridges] + shares @ ranks
            for ridges, shares in ((a, x), (b, y))
        )
        shared = free + (x * y)[..., 0] * (squares @ squares.T)[a, b] + (x * y) @ ranks
        return np.maximum(shared * whole / np.maximum(x_total * y_total, 1), 1)


@remembered
def _level_gram(smoother: Smoother) -> Floats:
    gram = indicator_gram(smoother.indicators, smoother.strata)
    if smoother.classes is None:
        return gram
    axes = smoother.classes.axes()
    overlaps = axes.total(lambda block, rows: smoother.indicators[:, rows] @ block.T)
    return gram - overlaps @ overlaps.T


@remembered
def _variances_inside(smoother: Smoother, ridge: int) -> Floats:
    """Return what the curved terms leave in each row's residual, for errors of unit variance."""
    first = 1 + smoother.n_linear - smoother.class_df
    curved = smoother.dense_axes[first:]
    return np.einsum("k,kn,kn->n", smoother.kept[ridge, first:] ** 2, curved, curved)


def _filtered(functions: RowFunctions, row_filter: sparse.csc_array | None) -> RowFunctions:
    """Return ``functions @ row_filter``."""
    if row_filter is None:
        return functions

    def on(rows: Rows) -> Floats:
        weights = row_filter[:, rows]
        used = np.unique(weights.indices)
        return functions.on(used) @ weights[used]

    return RowFunctions(len(functions), functions.n, on)


@remembered
def _level_axes(smoother: Smoother, n_axes: int) -> LevelAxes:
    counts, axes = [len(one.counts) for one in smoother.levels], smoother.dense_axes[:n_axes]
    return LevelAxes(smoother.indicators, _level_gram(smoother), counts, axes, smoother.off_groups)


@remembered
def _between_subjects(smoother: Smoother, n_axes: int) -> BetweenSubjects:
    assert smoother.subjects is not None
    return BetweenSubjects(_level_axes(smoother, n_axes), smoother.subjects, smoother.strata)


def with_interacting_strata(covariates: Floats, strata: Ints | None) -> Floats:
    """Return the covariates, and below them the indicators of the strata if those are few."""
    if strata is not None and len(labels := np.unique(strata)) <= _INTERACTING_STRATA:
        return np.vstack([covariates, strata == labels[:, None]])
    return covariates


def terms_in_strata(covariates: Floats, strata: Ints | None) -> CovariateTerms:
    return covariate_terms(with_interacting_strata(covariates, strata))


class SerialSmoother(Smoother):
    """A smoother for autocorrelated noise, which fits the innovations ``x[t] - a x[t - 1]``
    (Cochrane and Orcutt 1949).

    The slope a is chosen by cross-validation too, and is encoded in the number of the penalty.
    """

    def __init__(
        self, covariates: Floats, strata: Ints | None, chosen: Floats | None = None
    ) -> None:
        terms = terms_in_strata(covariates, strata)
        super().__init__(covariates, strata, None, True, terms, chosen)
        self.previous, rows = previous_rows(self.strata, self.n), np.arange(self.n)
        same = sparse.eye_array(self.n, format="csc")
        shift = sparse.csc_array((np.ones(self.n), (self.previous, rows)), shape=same.shape)
        self.sloped = [
            Smoother(covariates, strata, None, True, terms, chosen, same - slope * shift)
            for slope in _SLOPES
        ]

    def residual_variances(self, penalties: Ints) -> Floats:
        """Return the variance of each row's residual, from which a fit to the innovations takes
        next to nothing.
        """
        is_sloped = penalties[:, None] >= self.n_penalties
        return np.where(is_sloped, self.within, super().residual_variances(penalties))

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        choices, ridges = (
            (None, None) if penalties is None else np.divmod(penalties, self.n_penalties)
        )
        fits = [self.fitted(columns, most_curved, ridges)] + [
            smoother.fitted(_innovations(self.previous, slope, columns), most_curved, ridges)
            for slope, smoother in zip(_SLOPES, self.sloped, strict=True)
        ]
        values, steps, errors = map(np.array, zip(*fits, strict=True))
        choices = errors.argmin(axis=0) if choices is None else choices
        chosen, slopes = (choices, np.arange(len(columns))), np.array([0.0, *_SLOPES])[choices]
        residuals = columns - _accumulated(self.previous, slopes, values[chosen])
        return Fit(self.centred(residuals), choices * self.n_penalties + steps[chosen])


def previous_rows(series: Ints | None, n: int) -> Ints:
    """Return each row's predecessor in its series.

    A first row gets itself, so that a constant stays constant.
    """
    series = np.zeros(n, dtype=np.int64) if series is None else series
    rows, previous = np.argsort(series, kind="stable"), np.arange(n)
    follows = series[rows[1:]] == series[rows[:-1]]
    previous[rows[1:][follows]] = rows[:-1][follows]
    return previous


def _innovations(previous: Ints, slope: float, columns: Floats) -> Floats:
    return columns - slope * columns[:, previous]


@compiled
def _accumulated(previous: Ints, slopes: Floats, innovations: Floats) -> Floats:
    """Return the columns ``(count, n)`` that have these innovations, each at its own slope."""
    out = np.empty_like(innovations)
    for b in range(len(out)):
        for t in range(len(previous)):
            if previous[t] == t:
                out[b, t] = innovations[b, t] / (1 - slopes[b])
            else:
                out[b, t] = innovations[b, t] + slopes[b] * out[b, previous[t]]
    return out


@remembered
def smoother_of(design: Design, n: int) -> Centring:
    if design.covariates is None and design.terms is None:
        return Centring(n, design.strata, design.subjects, design.is_series)
    numbers: Floats = np.empty((0, n))
    terms, chosen = design.terms, design.chosen_terms
    if design.covariates is not None:
        numbers = split_covariates(design)[0].encode_as_numbers()
    if design.is_series:
        return SerialSmoother(numbers, design.strata, chosen)
    terms = terms or terms_of_design(design)
    return Smoother(numbers, design.strata, design.subjects, terms=terms, chosen=chosen)


def terms_of_design(design: Design) -> CovariateTerms:
    """Return the terms of a design's covariates, which it must have."""
    others, classes = split_covariates(design)
    return terms_in_strata(others.encode_as_numbers(), design.strata)._replace(classes=classes)
