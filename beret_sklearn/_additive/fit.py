"""The additive model that a pair is tested against: a smooth effect of each column that matters.

Numbers are fitted by least squares on their own scale, with outliers drawn in. Classes are fitted
by multinomial logistic regression, and censored times by Cox's.
Columns enter greedily, each with as many of its terms as
Akaike's criterion asks for.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from .._basis.axes import nearest_cut, off_axes, principal_axes, principal_functions
from .._data.design import CovariateTerms, Design
from .._data.likelihood import Likelihood
from .._data.parsing import LARGEST
from .._data.variable import Columns
from .._residuals.basis import common_classes
from .._residuals.centring import Centring
from .._residuals.levels import indicators_of
from .._residuals.smoother import Smoother, smoother_of
from .._term_search.adjustment import additive_terms
from .._utils.limits import check_at_most
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .features import Features
from .main_effects import MainEffects
from .products import Responses, response_words
from .responses import ScaledResiduals

# Our choice:
_MOST_EFFECTS, _MOST_FIXED_STRATA = 60, 400
_ROWS_PER_EFFECT_TERM, _ROWS_PER_STRATUM, _ROWS_PER_COVARIATE_TERM = 3, 4, 10
_EVENTS_PER_EFFECT_TERM = 6
_TERM_COUNTS = (2, 4, 8)  # a column gets one of these, or all of its terms
_MOST_KNOTTED, _SEARCHES = 12, 3
_LEAST_GAIN = 2.0  # with few columns; with many, about one enters by chance
_CLIPPED_SHARE, _CLIPPING_ROUNDS = 0.005, 12  # of the residuals, at each end
_LOGIT_VARIANCE = 25.0  # of the prior on each standardised slope, against separation
_LEAST_PROBABILITY = 1e-6

# Derived from the precision of floating point:
_ROUNDED_RESIDUALS, _FARTHEST_VALUE = 1e-10, 1e6  # relative to the range of y


class AdditiveFit(NamedTuple):
    """An additive model of y.

    With the rows multiplied by ``root_weights``, it is a least-squares fit on ``axes``.
    """

    columns: dict[int, float]  # strongest first, with the evidence for each beyond chance
    axes: Floats
    root_weights: Floats
    responses: Responses  # y less its fitted mean, not weighted
    probabilities: Floats | None  # (classes, n)
    subjects: Ints | None
    is_poisson: bool = False  # then the weighted residuals have unit variance


def fit_additive(features: Features, y: Columns, design: Design) -> AdditiveFit:
    """Return the additive model of y in the features. y is one column, and is not constant."""
    effects = MainEffects(features.binned, y.n)
    effects.add(_design_terms(design, y.n))
    centring = Centring(y.n, None, design.subjects)
    subjects = centring.subjects
    if likelihood := y.likelihood(design.strata):
        in_strata = Centring(y.n, design.strata, None)
        return _fit_likelihood(effects, features, y.as_outcome(), likelihood, in_strata)
    if y.labels[0] is None:
        values = _scaled_target(y.values)
        columns = _add_columns(effects, features, values, _clipped_residuals)
        for _ in range(_SEARCHES if columns else 0):  # a better fit changes what is clipped
            drawn_in = _drawn_in(values, effects.axes)
            if not _add_knots(effects, features, columns, centring, drawn_in / drawn_in.std()):
                break
        residuals = _clipped_residuals(values, effects.axes)
        size = residuals.std() if residuals.std() > _ROUNDED_RESIDUALS else np.inf
        responses = Responses(residuals / size, response_words(y, 0))
        return AdditiveFit(columns, effects.axes, np.ones(y.n), responses, None, subjects)
    codes, indicators = common_classes(y.values[0], is_adjusted=False)
    columns = _add_columns(effects, features, 1.0 * indicators, off_axes)
    _add_knots(effects, features, columns, centring, 1.0 * indicators)
    probabilities = _logistic_fit(effects.axes, indicators)
    roots = np.sqrt(np.sum(probabilities * (1 - probabilities), axis=0))
    responses = Responses(indicators - probabilities, response_words(y, 0, codes))
    axes = principal_axes(effects.axes * roots * np.sqrt(y.n))[0]
    return AdditiveFit(columns, axes, roots, responses, probabilities, subjects)


def _fit_likelihood(
    effects: MainEffects, features: Features, y: Columns, likelihood: Likelihood, centring: Centring
) -> AdditiveFit:
    """Return the fit of a y that has a ``likelihood``, and is given by its scores."""
    scale = np.sqrt(y.n)

    def residuals_of(_: Floats, axes: Floats) -> Floats:
        return off_axes(likelihood.residuals(scale * axes[1:]), axes)

    room = len(effects.axes) + likelihood.effective_size / _EVENTS_PER_EFFECT_TERM
    columns = _add_columns(effects, features, y.values, residuals_of, room)
    _add_knots(effects, features, columns, centring, y.values, likelihood)
    residuals, variances = likelihood.residuals_and_variances(scale * effects.axes[1:])
    roots = np.sqrt(np.maximum(variances, _LEAST_PROBABILITY))
    responses = Responses(residuals, response_words(y, 0))
    axes = principal_axes(effects.axes * roots * scale)[0]
    return AdditiveFit(columns, axes, roots, responses, None, None, is_poisson=True)


def _design_terms(design: Design, n: int) -> Floats:
    smoother, parts = smoother_of(design, n), list[Floats]([np.empty((0, n))])
    if smoother.strata is not None:
        most = max(min(_MOST_FIXED_STRATA, n // _ROWS_PER_STRATUM), 1)
        advice = (
            "Each needs an effect of its own, or that effect could pass for an interaction. Test "
            "a random sample of the strata if they are large. Matched sets are too small for this."
        )
        check_at_most("For pairs, the number of strata", len(smoother.sizes), most, advice)
        parts.append(indicators_of([smoother.strata]).toarray())
    if isinstance(smoother, Smoother):
        count = nearest_cut(smoother.eigenvalues, n // _ROWS_PER_COVARIATE_TERM)
        parts.append(smoother.axes[1 : 1 + smoother.n_linear + count])
        parts += [smoother.indicators.toarray()] if smoother.levels else []
    return np.vstack(parts)


def _add_columns(
    effects: MainEffects,
    features: Features,
    responses: Floats,
    residuals_of: Callable[[Floats, Floats], Floats],
    most_terms: float = np.inf,
) -> dict[int, float]:
    n, columns = features.n, dict[int, float]()
    least = max(np.log(max(len(features.varying), 1)) - _LEAST_GAIN, _LEAST_GAIN)
    room = n / _ROWS_PER_EFFECT_TERM / np.sqrt(max(len(responses) - 1, 1))
    while len(columns) < _MOST_EFFECTS and len(effects.axes) < min(room, most_terms):
        residuals = ScaledResiduals.of(residuals_of(responses, effects.axes))
        gains = effects.scores(residuals)[0].gains
        gains[list(columns)] = 0.0
        if gains.max() < least:
            break
        columns[column := int(gains.argmax())] = gains.max() - least
        terms, best, least_loss = smoothest_first(features.terms(column)), 0, np.inf
        left = terms.off(RowFunctions.of(effects.axes))
        for count in (*_TERM_COUNTS, len(terms)):
            axes = principal_functions(left.first(count))[0]
            loss = 2 * len(axes) * residuals.df - float(
                np.sum(axes.sums_with(residuals.values) ** 2)
            )
            best, least_loss = (count, loss) if loss < least_loss - 1e-6 else (best, least_loss)
        effects.add(terms if features.binned.is_classes[column] else terms.first(best))
    return columns


def _add_knots(
    effects: MainEffects,
    features: Features,
    columns: dict[int, float],
    centring: Centring,
    y: Floats,
    likelihood: Likelihood | None = None,
) -> bool:
    """Add the steps, hinges and tails that the smooth terms miss; return whether there were any."""
    ordered = [at for at in columns if not features.binned.is_classes[at]][:_MOST_KNOTTED]
    if not ordered:
        return False
    fixed = effects.axes[1:] * np.sqrt(features.n)
    terms = additive_terms(features.filled(sorted(ordered)), fixed, centring, y, likelihood)
    if len(terms):
        effects.add(terms)
    return bool(len(terms))


def smoothest_first(terms: CovariateTerms) -> RowFunctions:
    return RowFunctions.of(terms.with_dense_classes().linear, terms.curved)


def _scaled_target(values: Floats) -> Floats:
    """Return y scaled to a range of 1 between its clipping points.

    Infinities join the extreme numbers.
    """
    finite = values[np.abs(values) < LARGEST]
    halves = (np.clip(values, finite.min(), finite.max()) if len(finite) else values) / 2
    inner = _clipped(halves)
    scale = np.ptp(inner) or np.ptp(halves) or 1.0
    with np.errstate(over="ignore"):
        return np.clip((halves - np.median(inner)) / scale, -_FARTHEST_VALUE, _FARTHEST_VALUE)


def _clipped(values: Floats) -> Floats:
    ascending, count = np.sort(values, axis=None), int(np.ceil(_CLIPPED_SHARE * values.size))
    return np.clip(values, ascending[count], ascending[-1 - count])


def _drawn_in(values: Floats, axes: Floats) -> Floats:
    """Return Huber's pseudo-observations: the fitted values plus the clipped residuals."""
    sums, excess = values @ axes.T, values - _clipped(values)
    for _ in range(_CLIPPING_ROUNDS):
        rows = np.flatnonzero(excess.any(axis=0))  # few, which spares a pass over the axes
        residuals = values - (sums - excess[:, rows] @ axes[:, rows].T) @ axes
        excess = residuals - _clipped(residuals)
    return values - excess


def _clipped_residuals(values: Floats, axes: Floats) -> Floats:
    return off_axes(_drawn_in(values, axes), axes)


def _logistic_fit(axes: Floats, indicators: Bools) -> Floats:
    if len(axes) == 1 or len(indicators) == 1:
        probabilities = np.repeat(indicators.mean(axis=1)[:, None], axes.shape[1], axis=1)
    else:
        terms = axes[1:].T * np.sqrt(axes.shape[1])
        # Newton's method needs few steps, but its cost grows with the square of the classes.
        solver = "newton-cholesky" if len(indicators) == 2 else "lbfgs"
        regression = LogisticRegression(C=_LOGIT_VARIANCE, tol=1e-7, max_iter=500, solver=solver)
        with warnings.catch_warnings():  # the test projects out what is left of the gradient
            warnings.simplefilter("ignore", ConvergenceWarning)
            probabilities = regression.fit(terms, indicators.argmax(axis=0)).predict_proba(terms).T
    probabilities = np.maximum(probabilities, _LEAST_PROBABILITY)
    return probabilities / probabilities.sum(axis=0)
