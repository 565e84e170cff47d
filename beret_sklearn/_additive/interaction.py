"""Rao's score test of a pair's interaction, beyond an additive model and the pair's own effects.

The products u of the two columns' functions are residualised on all of those, with the model's
weights. The sums ``u'r`` with the residuals of y are whitened as in the adjusted test, and then go
to the adaptive statistics, with the degrees of one column against those of the other.
"""

from typing import NamedTuple

import numpy as np

from .._basis.axes import off_axes, principal_functions
from .._basis.binned import bin_block
from .._basis.block import Block
from .._designs.covariates.covariance import blended, truncated_limit, whitened_by_degree
from .._designs.survival.cox import share_of_events_left
from .._methods.adaptive.ensemble import calibrated_log_p
from .._residuals.levels import indicators_of
from .._residuals.terms import column_terms
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .fit import AdditiveFit, smoothest_first
from .products import Factor, classes_to_test, describe_interaction, pair_widths, products_of

# Our choice:
_TESTED_DEGREES = 4
_ROWS_PER_MAIN_EFFECT_TERM, _LEAST_MAIN_EFFECT_TERMS = 32, 4
_MOST_UNITS = 512  # for the choice of how many products to take, which cost their square
_LEAST_FREE_ROWS = 10
_LEAST_FITTED_SPREAD = 0.25  # of its mean, since a fitted one can dip below zero

# Fitted; benchmarks/interactions.py measures what each buys:
# This share of a product's variance is added to that of its residual. Of nearly equal columns only
# error of fit is left, which is alike in y.
_MISFIT_SHARE = 0.002


class PairEvidence(NamedTuple):
    log_p: float  # infinite if the pair cannot be tested
    coefficient: float
    shape: str
    n_samples: int


class PairedColumn(NamedTuple):
    factor: Factor
    terms: RowFunctions  # of its effect alone
    is_present: Bools
    is_fitted: bool  # the additive model has all its terms already


def paired_columns(block: Block, names: list[str], are_in_model: list[bool]) -> list[PairedColumn]:
    binned, n, found = bin_block(block), block.values.shape[1], []
    widths, count = (
        pair_widths(binned, _TESTED_DEGREES),
        max(n // _ROWS_PER_MAIN_EFFECT_TERM, _LEAST_MAIN_EFFECT_TERMS),
    )
    for at, values in enumerate(block.dense().values):
        is_classes, is_present = bool(binned.is_classes[at]), ~np.isnan(values)
        functions = binned.functions(np.array([at]), widths, n)
        terms = smoothest_first(column_terms(values, is_classes))
        if is_classes:  # the last of all classes is implied by the others
            functions = functions[: binned.n_functions[at] - 1]
        else:
            terms = RowFunctions.of(terms.first(count), functions[:2])
        factor = Factor(names[at], block.labels.get(at), functions)
        found.append(PairedColumn(factor, terms, is_present, is_classes and are_in_model[at]))
    return found


def evidence_of_pair(fit: AdditiveFit, a: PairedColumn, b: PairedColumn) -> PairEvidence:
    """Test whether two columns interact.

    A row that lacks either has a product of 0, and such rows get a separate mean.
    """
    is_present, roots = a.is_present & b.is_present, fit.root_weights
    n, n_present, fit_axes = len(roots), int(is_present.sum()), RowFunctions.of(fit.axes)
    terms = [one.terms for one in (a, b) if not one.is_fitted or n_present < n]
    main_effects = RowFunctions.of(1.0 * is_present[None], *terms).times(is_present * roots)
    main_effect_axes = principal_functions(main_effects.off(fit_axes))[0].held_if_small()
    untestable = PairEvidence(np.inf, 0.0, "none", n_present)
    if (
        min(n_present - len(main_effect_axes), n - len(fit_axes) - len(main_effect_axes))
        < _LEAST_FREE_ROWS
    ):
        return untestable

    responses = RowFunctions.of(fit.responses.residuals / roots).off(main_effect_axes).dense()
    n_units = n_present if fit.subjects is None else len(np.unique(fit.subjects[is_present]))
    first, second, tested = _tested_parts(fit, a.factor, b.factor)
    degrees, df = [first.degrees, second.degrees], len(tested) * first.n_first * second.n_first
    height, width = (int(one.max()) + 1 for one in degrees)
    limit = truncated_limit(height, width, df, min(n_units, _MOST_UNITS))
    x_degrees, y_degrees = (grid.ravel() for grid in np.meshgrid(*degrees, indexing="ij"))
    is_used, f, g = limit.is_used[x_degrees, y_degrees], first.functions, second.functions
    raw = RowFunctions(
        int(is_used.sum()),
        n,
        lambda rows: products_of(f[:, rows], g[:, rows])[is_used] * roots[rows],
    )
    products = raw.off(fit_axes).off(main_effect_axes)
    squares, raw_squares = products.sums_of_squares(), raw.sums_of_squares()
    if squares.sum() <= 1e-9 * raw_squares.sum() or not np.any(responses):
        return untestable

    responses = off_axes(responses, fit.axes)
    sums = products.sums_with(responses[tested]).reshape(1, -1)
    smooth = [one.functions[: np.sum(one.degrees < 2)] for one in (first, second)]
    spread_terms = RowFunctions.of(np.array([np.ones(n), is_present]), *smooth)
    covariance = _covariance(fit, products, responses, tested, main_effect_axes, spread_terms)
    scales = np.repeat(raw_squares / np.maximum(squares, 1e-12), len(tested))
    covariance += np.diag(_MISFIT_SHARE * scales * np.diag(covariance[0]))
    x_degrees, y_degrees = (np.repeat(one[is_used], len(tested)) for one in (x_degrees, y_degrees))
    by_degree = whitened_by_degree(sums, covariance, x_degrees, y_degrees, limit)[0]
    log_p = calibrated_log_p(limit, limit.log_pvalues(by_degree))[0]

    every = products.take(np.flatnonzero(is_present)).combined(np.eye(len(is_used))[:, is_used])
    described = fit.responses._replace(residuals=responses[:, is_present])
    return PairEvidence(log_p, *describe_interaction(first, second, every, described), n_present)


def _tested_parts(fit: AdditiveFit, a: Factor, b: Factor) -> tuple[Factor, Factor, Ints]:
    """Return the two factors and the positions of y's responses, with the largest classes."""
    n_free = max(len(fit.responses.residuals) - 1, 1)  # the residuals of all classes add up to zero
    counts, tested = classes_to_test([a.n_first, b.n_first, n_free]), np.arange(n_free)
    if counts[2] < n_free and fit.probabilities is not None:
        sizes = (fit.responses.residuals + fit.probabilities).sum(axis=1).round()
        tested = np.argsort(-sizes, kind="stable")[: counts[2]]
    return a.with_classes(counts[0]), b.with_classes(counts[1]), tested


def _covariance(
    fit: AdditiveFit,
    products: RowFunctions,
    responses: Floats,
    tested: Ints,
    main_effect_axes: RowFunctions,
    spread_terms: RowFunctions,
) -> Floats:
    """Return ``(1, sums, sums)``, for each product with each of the ``tested`` responses."""
    # A row of high leverage has a small residual.
    leverages = RowFunctions.of(fit.axes).squares_by_row() + main_effect_axes.squares_by_row()
    responses = responses[tested] / np.sqrt(np.maximum(1 - leverages, 0.05))

    def times(factors: Floats) -> RowFunctions:
        count = len(products) * len(factors)
        return products.mapped(count, lambda block, rows: products_of(block, factors[:, rows]))

    if fit.is_poisson:
        implied = products.gram()
    elif fit.probabilities is None:
        implied = times(_fitted_spreads(responses, spread_terms)).gram()
    else:
        shares = fit.probabilities[tested]
        implied, count = -times(shares / fit.root_weights).gram(), len(shares)
        for at, share in enumerate(shares):
            implied[at::count, at::count] += times(np.sqrt(share)[None] / fit.root_weights).gram()
    if fit.subjects is None:
        observed = times(responses).gram()
    else:
        members = indicators_of([fit.subjects])
        by_subject = times(responses).total(lambda block, rows: members[:, rows] @ block.T)
        observed = by_subject.T @ by_subject
    covariance = blended(observed[None], implied[None], fit.subjects is not None)
    if fit.is_poisson:
        n_events = float(np.sum(fit.root_weights**2))
        n_terms = len(fit.axes) + len(main_effect_axes)
        covariance /= max(share_of_events_left(len(fit.axes), n_terms, n_events), 1e-6)
    return covariance


def _fitted_spreads(residuals: Floats, terms: RowFunctions) -> Floats:
    """Return each row's standard deviation, as an additive function of the two columns."""
    sizes, axes = np.abs(residuals), principal_functions(terms)[0]
    fitted = axes.combined(axes.sums_with(sizes).T).dense()
    spreads = np.maximum(fitted, _LEAST_FITTED_SPREAD * sizes.mean())
    return spreads * np.sqrt(np.sum(sizes**2) / np.sum(spreads**2))
