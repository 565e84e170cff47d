"""Propose terms that join three covariates, or one that has shown an effect with others."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import comb

import numpy as np

from .._residuals.terms import standardised
from .._utils.types import Floats
from .covariates import ScannedCovariates
from .term import SHORTLISTED, Term, best_above, knotted_terms

# Our choice:
_MOST_FACTORS, _MOST_IN_MAXIMUM = 14, 10
_MOST_TRIPLE_VALUES, _LEAST_TRIPLE_GAIN = 2**28, 8.0


def interaction_terms(
    z: ScannedCovariates, residuals: Floats, chosen: Sequence[Term], active: list[int]
) -> Iterator[Term]:
    """Yield a chosen term, a side of its knot or an active covariate, times another term."""
    factors = _interacting_factors(z, chosen, active)
    weighted = np.array([values for values, _ in factors])
    factors = [(values, one[1]) for values, one in zip(weighted, factors, strict=True)]
    sums = np.array([(weighted * response) @ z.raws.T for response in residuals])
    gains = np.sum(sums**2, axis=0) / np.maximum(weighted**2 @ z.raws.T**2, 1.0)
    for place in best_above(gains.ravel(), 0.0, SHORTLISTED):
        (values, covariates), at = factors[place // z.width], place % z.width
        count = len(factors) * (len(active) if at in active else z.width)
        yield Term(values * z.raws[at], covariates | {at}, count, is_product=True)

    slopes = sums[0] @ z.sphering
    lengths = np.sum(slopes**2, axis=1) / np.sum(weighted**2, axis=1)
    for at in best_above(lengths, z.width, 2):
        values = factors[at][0] * (z.sphering @ slopes[at] @ z.raws)
        yield Term(values, factors[at][1], len(factors), n_fitted=slopes.shape[1] - 1)

    if not z.ordered:
        return
    gains = np.array([z.binned.gains(values, residuals) for values, _ in factors])
    for place in best_above(gains.ravel(), 0.0, SHORTLISTED // 2):
        (values, covariates), at = (
            factors[place // gains.shape[1]],
            z.ordered[place % gains.shape[1]],
        )
        count = len(factors) * len(active if at in active else z.ordered)
        yield Term(values.copy(), covariates, count)
        yield Term(values * z.raws[at], covariates | {at}, count)
        for term in knotted_terms(z.predictors[at], values, residuals, count):
            yield term._replace(covariates=covariates | {at})


def triple_products(z: ScannedCovariates, residuals: Floats) -> Iterator[Term]:
    """Yield the best products of three, which need show in no pair.

    Where that scan would be slow, there are rows enough to find them by y's spread.
    """
    if z.width < 3 or z.width**3 * z.n > _MOST_TRIPLE_VALUES:
        return
    gains = np.zeros((z.width,) * 3)
    for a, squares in enumerate(z.triple_squares):
        later = z.raws[a + 1 :]
        sums = (later * (z.raws[a] * residuals)[:, None]) @ later.T
        gains[a, a + 1 :, a + 1 :] = np.triu(np.sum(sums**2, axis=0) / squares, 1)
    places = np.flatnonzero(gains > _LEAST_TRIPLE_GAIN)
    for place in places[best_above(gains.ravel()[places], 0.0, SHORTLISTED // 2)]:
        three = [int(at) for at in np.unravel_index(place, gains.shape)]
        yield Term(z.raws[three].prod(axis=0), frozenset(three), comb(z.width, 3), is_product=True)


def _interacting_factors(
    z: ScannedCovariates, chosen: Sequence[Term], active: list[int]
) -> list[tuple[Floats, frozenset[int]]]:
    """Return each with its covariates. It has a mean square of 1 where it is not 0."""
    found = []
    for at in active[: _MOST_FACTORS // 3]:
        values = z.raws[at]
        sides = [values > 0, values < 0] if z.predictors[at].is_binary else [values]
        found += [(one, frozenset([at])) for one in sides]
    found += [(z.raws[a] * z.raws[b], frozenset([a, b])) for a, b in combinations(active[:2], 2)]
    for term in chosen:
        sides = [term.values] if term.gate is None else [term.gate, ~term.gate, term.values]
        is_step = term.gate is not None and np.array_equal(
            term.gate * term.values.max(), term.values
        )
        found += [(one, term.covariates) for one in sides[: 2 if is_step else 3] if one.any()]
    return [
        (values / np.sqrt(np.sum(values**2.0) / np.count_nonzero(values)), covariates)
        for values, covariates in found[:_MOST_FACTORS]
    ]


def extreme_terms(
    z: ScannedCovariates, residuals: Floats, fit: Floats, active: list[int]
) -> Iterator[Term]:
    """Yield the largest and the smallest of several covariates: as given, standardised, in size.

    Each member of such a set has a slope of the same sign, so the sets follow the slopes.
    """
    slopes = z.sphering @ (z.sphering.T @ (z.raws @ fit)) / z.n
    by_slope = sorted(z.ordered, key=lambda at: -round(slopes[at], 9))
    ordered = [at for at in active if at in z.ordered]
    orders = [order[:_MOST_IN_MAXIMUM] for order in (by_slope, by_slope[::-1], ordered)]
    if len(ordered) > 2:  # leave out each of the first three in turn
        orders += [ordered[:at] + ordered[at + 1 : 4] for at in range(3)]
    found = []
    for order in (order for order in orders if len(order) > 1):
        # Distances from the mean have no slope to follow.
        for columns, extreme in _scalings(z.given, order, order == ordered[:_MOST_IN_MAXIMUM]):
            values = extreme.accumulate(columns)[1:]
            values -= values.mean(axis=1, keepdims=True)
            left = np.einsum("kn,kn->k", values, values)
            left -= np.sum((values @ z.raws.T @ z.sphering) ** 2, axis=1) / z.n
            gains = np.sum((values @ residuals.T) ** 2, axis=1) / np.maximum(left, 1e-9 * z.n)
            found += [
                (gains[at], values[at].copy(), frozenset(order[: at + 2]))
                for at in best_above(gains, 0.0, 2)
            ]
            best = best_above(np.array([gain for gain, _, _ in found]), 0.0, SHORTLISTED)
            found = [found[at] for at in best]
    for _, values, covariates in found:
        yield Term(values, covariates, 10 * _MOST_IN_MAXIMUM, is_product=True)


def _scalings(
    given: Floats, order: list[int], has_sizes: bool
) -> Iterator[tuple[Floats, np.ufunc]]:
    """Yield the columns in ``order`` standardised, as given, and perhaps in size; with each
    extreme.
    """
    for version in ("standardised", "given", "sizes")[: 3 if has_sizes else 2]:
        columns = given[order]
        if version == "given":
            columns /= np.abs(columns).max()
        else:
            for column in columns:
                column[:] = standardised(column / np.abs(column).max())
        columns = np.abs(columns, out=columns) if version == "sizes" else columns
        yield from ((columns, np.maximum), (columns, np.minimum))
