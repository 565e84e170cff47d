"""Rao's score test of a pair's interaction, beyond an additive model and the pair's own effects.

The products u of the two columns' functions are residualised on all of those, with the model's
weights. The sums ``u'r`` with the residuals of y are whitened as in ``covariance.py``, and then go
to the adaptive statistics, with the degrees of one column against those of the other.
"""

from typing import NamedTuple

import numpy as np

from .._basis.axes import off_axes, principal_axes
from .._basis.binned import bin_block
from .._basis.block import Block
from .._residuals.cox import share_of_events_left
from .._residuals.levels import indicators_of
from .._residuals.terms import column_terms
from .._statistics.residuals.covariance import blended, truncated_limit, whitened_by_degree
from .._statistics.tables.adaptive_ensemble import calibrated_log_p
from .._utils.types import Bools, Floats
from .fit import AdditiveFit, smoothest_first
from .products import Factor, describe_interaction, pair_widths, products_of

# Conventions:
_TESTED_DEGREES = 4
_ROWS_PER_OWN_TERM, _LEAST_OWN_TERMS = 32, 4
_MOST_UNITS = 512  # for the choice of how many products to take, which cost their square
_LEAST_FREE_ROWS = 10
_LEAST_FITTED_SPREAD = 0.25  # of its mean, since a fitted one can dip below zero

# Fitted by simulation; benchmarks/interactions.py measures the effect:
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
    terms: Floats  # of its effect alone
    is_present: Bools


def paired_columns(block: Block, names: list[str]) -> list[PairedColumn]:
    binned, n, found = bin_block(block), block.values.shape[1], []
    widths, count = (
        pair_widths(binned, _TESTED_DEGREES),
        max(n // _ROWS_PER_OWN_TERM, _LEAST_OWN_TERMS),
    )
    for at, values in enumerate(block.dense().values):
        is_classes, is_present = bool(binned.is_classes[at]), ~np.isnan(values)
        functions = binned.functions(np.array([at]), widths, n)
        terms = smoothest_first(column_terms(values, is_classes))
        if is_classes:  # the last of all classes is implied by the others
            functions = functions[: binned.n_functions[at] - 1]
        else:
            terms = np.vstack([terms[:count], functions[:2]])
        found.append(
            PairedColumn(Factor(names[at], block.labels.get(at), functions), terms, is_present)
        )
    return found


def evidence_of_pair(fit: AdditiveFit, a: PairedColumn, b: PairedColumn) -> PairEvidence:
    """Rows that lack either value have a product of 0, and a mean of their own."""
    is_present, roots = a.is_present & b.is_present, fit.root_weights
    own = np.vstack([is_present, a.terms, b.terms]) * is_present
    own_axes = principal_axes(off_axes(own * roots, fit.axes))[0]
    n_present, axes = int(is_present.sum()), np.vstack([fit.axes, own_axes])
    untestable = PairEvidence(np.inf, 0.0, "none", n_present)
    if min(n_present - len(own_axes), len(roots) - len(axes)) < _LEAST_FREE_ROWS:
        return untestable

    responses = off_axes(fit.responses.residuals / roots, own_axes)
    n_units = n_present if fit.subjects is None else len(np.unique(fit.subjects[is_present]))
    n_free = max(len(responses) - 1, 1)  # the residuals of all classes add up to zero
    degrees = [one.factor.degrees for one in (a, b)]
    df = n_free * int(np.prod([np.sum(one == 0) for one in degrees]))
    height, width = (int(one.max()) + 1 for one in degrees)
    limit = truncated_limit(height, width, df, min(n_units, _MOST_UNITS))
    x_degrees, y_degrees = (grid.ravel() for grid in np.meshgrid(*degrees, indexing="ij"))
    is_used = limit.is_used[x_degrees, y_degrees]
    raw = products_of(a.factor.functions, b.factor.functions)[is_used] * roots
    products = off_axes(raw, axes)
    if np.sum(products**2) <= 1e-9 * np.sum(raw**2) or not np.any(responses):
        return untestable

    responses = off_axes(responses, fit.axes)
    sums = (products @ responses[:n_free].T).reshape(1, -1)
    smooth = [one.factor.functions[one.factor.degrees < 2] for one in (a, b)]
    spread_terms = np.vstack([np.ones(len(roots)), is_present, *smooth])
    covariance = _covariance(fit, products, responses, axes, spread_terms)
    scales = np.sum(raw**2, axis=1) / np.maximum(np.sum(products**2, axis=1), 1e-12)
    covariance += np.diag(_MISFIT_SHARE * np.repeat(scales, n_free) * np.diag(covariance[0]))
    x_degrees, y_degrees = (np.repeat(one[is_used], n_free) for one in (x_degrees, y_degrees))
    by_degree = whitened_by_degree(sums, covariance, x_degrees, y_degrees, limit)[0]
    log_p = calibrated_log_p(limit, limit.log_pvalues(by_degree))[0]

    every = np.zeros((len(is_used), n_present))
    every[is_used] = products[:, is_present]
    described = fit.responses._replace(residuals=responses[:, is_present])
    return PairEvidence(
        log_p, *describe_interaction(a.factor, b.factor, every, described), n_present
    )


def _covariance(
    fit: AdditiveFit, products: Floats, responses: Floats, axes: Floats, spread_terms: Floats
) -> Floats:
    """``(1, sums, sums)``, for each product with each response but the last class."""
    # A row of high leverage has a small residual.
    responses = responses / np.sqrt(np.maximum(1 - np.sum(axes**2, axis=0), 0.05))
    if fit.is_poisson:
        implied = products @ products.T
    elif fit.probabilities is None:
        weighted = products * _fitted_spreads(responses, spread_terms)
        implied = weighted @ weighted.T
    else:
        responses, shares = responses[:-1], fit.probabilities[:-1]
        unweighted = products / fit.root_weights
        shared = products_of(unweighted, shares)
        implied, count = -shared @ shared.T, len(shares)
        for at, share in enumerate(shares):
            implied[at::count, at::count] += (unweighted * share) @ unweighted.T
    by_row = products_of(products, responses)
    if fit.subjects is not None:
        by_row = (indicators_of([fit.subjects]) @ by_row.T).T
    covariance = blended((by_row @ by_row.T)[None], implied[None], fit.subjects is not None)
    if fit.is_poisson:
        n_events = float(np.sum(fit.root_weights**2))
        covariance /= max(share_of_events_left(len(fit.axes), len(axes), n_events), 1e-6)
    return covariance


def _fitted_spreads(residuals: Floats, terms: Floats) -> Floats:
    """Each row's standard deviation, as an additive function of the two columns."""
    sizes, axes = np.abs(residuals), principal_axes(terms)[0]
    spreads = np.maximum(sizes @ axes.T @ axes, _LEAST_FITTED_SPREAD * sizes.mean())
    return spreads * np.sqrt(np.sum(sizes**2) / np.sum(spreads**2))
