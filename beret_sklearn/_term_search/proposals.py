"""Propose terms that may fit some residuals: products, steps, hinges, maxima and ridge functions.

The scans take no account of the terms already chosen, so they only shortlist. Interactions beyond
the product of two covariates are tried only for covariates that have shown an effect.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations, product
from typing import Any, NamedTuple

import numpy as np

from .._basis.ranked_variable import centred_in_strata
from .._residuals.levels import indicators_of
from .._residuals.terms import FARTHEST, clipped_values, scores_of_levels, standardised
from .._utils.memo import cached_property
from .._utils.types import Floats, Ints
from .knots import BinnedPredictors, Predictor, step_and_hinge_knots
from .ridges import fitted_ridge, fitted_step

# Conventions:
_KNOTS_PER_PREDICTOR = 30  # independent ones that a search over all its knots amounts to
_SHORTLISTED, _MOST_ACTIVE, _MOST_FACTORS, _MOST_PAIRED = 8, 8, 14, 3
_MOST_IN_MAXIMUM = 10
_SITE_PVALUE = 0.07  # as for the smoother's levels, since many faint effects add up
_CLEAR_SLOPE_SQUARE = 9.0  # of a slope's t statistic


class Term(NamedTuple):
    """A function of the ``covariates`` at these positions, and the size of the search for it."""

    values: Floats
    covariates: frozenset[int]
    n_rivals: float
    gate: Floats | None = None  # 0 or 1: the side of its knot, which may interact with others
    n_fitted: int = 0  # the slopes in it that were fitted to the same residuals
    is_product: bool = False
    entering_pvalue: float = 0.0  # at which it enters, however large the search
    is_kept: bool = False  # since another response called for it
    stepped: tuple[Predictor, Floats] | None = None  # what a step is in, and the factor on it


class Proposer:
    """For ``covariates (width, n)`` that all vary."""

    farthest = FARTHEST

    def __init__(self, covariates: Floats) -> None:
        self.width, self.n = covariates.shape
        self.given, self.ones = covariates, np.ones(self.n)
        self.predictors = [
            Predictor(clipped_values(column, None, self.farthest), frozenset([at]))
            for at, column in enumerate(covariates)
        ]
        self.ordered = [at for at, one in enumerate(self.predictors) if not one.is_binary]
        self.binned = BinnedPredictors.of([self.predictors[at] for at in self.ordered])
        self.raws = np.array([one.values for one in self.predictors])
        self.scores = np.array([scores_of_levels(one.levels) for one in self.predictors])
        self._ridges: list[Predictor] = []
        self.strata: Ints | None = None  # in each of which a covariate may have its own slope
        self.sites: list[Ints] = []  # the levels of covariates that may each have their own effect
        self._differences: dict[tuple[int, int, int], Predictor] = {}

    def terms(
        self,
        residuals: Floats,
        fits: Sequence[Floats],
        chosen: Sequence[Term],
        active: list[int],
        least_gain: float,
    ) -> list[Term]:
        """Return a shortlist for ``residuals (responses, n)`` of unit variance.

        ``fits`` are parts of the fitted values, on which y may depend through a link. A term that
        owes nothing to those ``chosen``, or to the ``active`` covariates, must gain ``least_gain``.
        """
        active = active[:_MOST_ACTIVE]
        products = (self.raws * residuals[:, None]) @ self.raws.T
        indexes = [Predictor(fit, frozenset()) for fit in fits] if self.width > 1 else []
        indexes += [Predictor(one.values, one.covariates) for one in chosen[:3] if one.is_product]
        indexes += self._sums_and_differences(active)
        found = [
            *self._products(products, residuals, active, least_gain, len(chosen)),
            *self._of_covariates(residuals, active, least_gain),
            *self._of_indexes(indexes, residuals, least_gain),
            *self._curved_ridges(products, residuals, least_gain),
            *(term for ridge in self._ridges for term in _curves(ridge, residuals, 1)),
        ]
        for codes in self.sites:
            of_sites = _fitted_by_group(codes, np.ones((1, self.n)), residuals[:1])
            found += [term._replace(entering_pvalue=_SITE_PVALUE) for term in of_sites]
            found += _fitted_by_group(codes, np.ones((1, self.n)), residuals[1:])
        if self.strata is not None:
            centred = centred_in_strata(self.raws.T, self.strata).T
            found += _fitted_by_group(self.strata, centred, residuals)
        if active and self.width > 1:
            found += self._interactions(residuals, chosen, active)
            found += self._extremes(residuals, chosen, fits[0], active)
        return found

    @cached_property
    def _product_squares(self) -> list[Floats]:
        """The centred sums of squares of the products of raw values, and of scores."""
        return [
            np.maximum(part**2 @ part.T**2 - (part @ part.T) ** 2 / self.n, 1e-3 * self.n)
            for part in (self.raws, self.scores)
        ]

    def _products(
        self, of_raws: Floats, residuals: Floats, active: list[int], least_gain: float, count: int
    ) -> Iterator[Term]:
        """Yield single covariates, squares and products; as given, and as normal scores."""
        of_scores = (self.scores * residuals[:, None]) @ self.scores.T
        rows, columns = np.triu_indices(self.width)
        is_active = np.isin(rows, active) & np.isin(columns, active)
        n_rivals = np.where(is_active, is_active.sum(), len(rows))
        for part, sums, squares in zip(
            (self.raws, self.scores), (of_raws, of_scores), self._product_squares, strict=True
        ):
            gains = (np.sum(sums**2, axis=0) / squares)[rows, columns]
            for at in _best_above(gains, least_gain, _SHORTLISTED + count):
                a, b = int(rows[at]), int(columns[at])
                yield Term(part[a] * part[b], frozenset([a, b]), n_rivals[at], is_product=a != b)
        gains = np.sum((self.raws @ residuals.T) ** 2, axis=1) / self.n
        for at in _best_above(gains, 0.0, _SHORTLISTED) if gains.max() > 1e-6 else ():
            yield Term(self.raws[at], frozenset([at]), self.width)

    def _of_covariates(
        self, residuals: Floats, active: list[int], least_gain: float
    ) -> Iterator[Term]:
        if not self.ordered:
            return
        gains = self.binned.gains(self.ones, residuals)
        best = [self.ordered[at] for at in _best_above(gains, least_gain, _SHORTLISTED // 2)]
        for at in dict.fromkeys([*best, *(at for at in active if at in self.ordered)]):
            count = len(active if at in active else self.ordered)
            yield from _curves(self.predictors[at], residuals, count)

    def _of_indexes(
        self, indexes: list[Predictor], residuals: Floats, least_gain: float
    ) -> Iterator[Term]:
        if indexes:
            gains = BinnedPredictors.of(indexes).gains(self.ones, residuals)
            for at in _best_above(gains, least_gain / 2, _SHORTLISTED // 2):
                yield from _curves(indexes[at], residuals, len(indexes))

    def _sums_and_differences(self, active: list[int]) -> list[Predictor]:
        paired = sorted([at for at in active if at in self.ordered][:_MOST_PAIRED])
        keys = [(a, b, sign) for a, b in combinations(paired, 2) for sign in (1, -1)]
        for a, b, sign in set(keys) - self._differences.keys():
            values = (self.raws[a] - sign * self.raws[b]).round(9)
            self._differences[a, b, sign] = Predictor(values, frozenset([a, b]))
        return [self._differences[key] for key in keys]

    def add_index(self, index: Floats) -> None:
        """Propose curves along this from now on."""
        self._ridges.append(Predictor(index, frozenset()))

    def with_clear_slopes(self, response: Floats) -> list[int]:
        """Return the covariates that clearly have a slope, the clearest first."""
        inverse = self._sphering @ self._sphering.T / self.n
        slopes = inverse @ (self.raws @ response)
        variance = max(np.var(response - slopes @ self.raws), 1e-9)
        squares = slopes**2 / np.maximum(np.diag(inverse), 1e-300) / variance
        return _best_above(squares, _CLEAR_SLOPE_SQUARE, _MOST_IN_MAXIMUM)

    def ridge_terms(self, response: Floats, active: list[int]) -> list[Term]:
        """Return steps and curves along sums with fitted weights. They cost several scans each."""
        ordered, found = [at for at in active if at in self.ordered], []
        sets = [self.with_clear_slopes(response), ordered[:2], ordered[:3]]
        for members in {frozenset(one): sorted(one) for one in sets if len(one) > 1}.values():
            options = [self.raws[members]]
            if set(members) == set(ordered[:2]):  # the boundary may be curved
                a, b = options[0]
                options.append(np.array([a, b, a * a, a * b, b * b]))
            for step in (fitted_step(columns, response) for columns in options):
                found += [] if step is None else [Term(step, frozenset(members), 1, step)]
        if self._sphering.shape[1] > 1:
            sphered = self._sphering.T @ self.raws
            slopes = sphered @ response / self.n
            sizes, axes = np.linalg.eigh((sphered * (response - slopes @ sphered)) @ sphered.T)
            for start in (slopes, axes[:, np.abs(sizes).round(6).argmax()]):
                if (index := fitted_ridge(sphered, start, response)) is not None:
                    self.add_index(index)
        return found

    @cached_property
    def _sphering(self) -> Floats:
        """Combinations of the raw values that are uncorrelated, with unit variance."""
        variances, axes = np.linalg.eigh(self.raws @ self.raws.T / self.n)
        return axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6])

    def _curved_ridges(
        self, products: Floats, residuals: Floats, least_gain: float
    ) -> Iterator[Term]:
        """Yield curves along the principal Hessian direction (Li 1992)."""
        if (rank := self._sphering.shape[1]) < 3:
            return
        sizes, axes = np.linalg.eigh(self._sphering.T @ products @ self._sphering)
        response, best = np.unravel_index(np.abs(sizes).round(6).argmax(), sizes.shape)
        if sizes[response, best] ** 2 / (2 * self.n) > least_gain + rank:
            index = Predictor(
                (self._sphering @ axes[response, :, best] @ self.raws).round(9), frozenset()
            )
            for term in _curves(index, residuals, 1):
                yield term._replace(n_fitted=2 * rank)

    def _interactions(
        self, residuals: Floats, chosen: Sequence[Term], active: list[int]
    ) -> Iterator[Term]:
        """Yield a chosen term, a side of its knot or an active covariate, times another term."""
        factors = self._factors(chosen, active)
        weighted = np.array([values for values, _ in factors])
        sums = (weighted * residuals[:, None]) @ self.raws.T
        gains = np.sum(sums**2, axis=0) / np.maximum(weighted**2 @ self.raws.T**2, 1.0)
        for place in _best_above(gains.ravel(), 0.0, _SHORTLISTED):
            (values, covariates), at = factors[place // self.width], place % self.width
            count = len(factors) * (len(active) if at in active else self.width)
            yield Term(values * self.raws[at], covariates | {at}, count, is_product=True)

        slopes = sums[0] @ self._sphering
        lengths = np.sum(slopes**2, axis=1) / np.sum(weighted**2, axis=1)
        for at in _best_above(lengths, self.width, 2):
            values = factors[at][0] * (self._sphering @ slopes[at] @ self.raws)
            yield Term(values, factors[at][1], len(factors), n_fitted=slopes.shape[1] - 1)

        if not self.ordered:
            return
        gains = np.array([self.binned.gains(values, residuals) for values, _ in factors])
        for place in _best_above(gains.ravel(), 0.0, _SHORTLISTED // 2):
            (values, covariates), at = (
                factors[place // gains.shape[1]],
                self.ordered[place % gains.shape[1]],
            )
            count = len(factors) * len(active if at in active else self.ordered)
            yield Term(values, covariates, count)
            yield Term(values * self.raws[at], covariates | {at}, count)
            for term in _knotted(self.predictors[at], values, residuals, count):
                yield term._replace(covariates=covariates | {at})

    def _factors(
        self, chosen: Sequence[Term], active: list[int]
    ) -> list[tuple[Floats, frozenset[int]]]:
        """Each has a mean square of 1 where it is not 0."""
        found = []
        for at in active[: _MOST_FACTORS // 3]:
            values = self.raws[at]
            sides = [values > 0, values < 0] if self.predictors[at].is_binary else [values]
            found += [(one, frozenset([at])) for one in sides]
        found += [
            (self.raws[a] * self.raws[b], frozenset([a, b])) for a, b in combinations(active[:2], 2)
        ]
        for term in chosen:
            sides = [term.values] if term.gate is None else [term.gate, 1 - term.gate, term.values]
            is_step = term.gate is not None and np.array_equal(
                term.gate * term.values.max(), term.values
            )
            found += [(one, term.covariates) for one in sides[: 3 - is_step] if one.any()]
        return [
            (values / np.sqrt(np.sum(values**2.0) / np.count_nonzero(values)), covariates)
            for values, covariates in found[:_MOST_FACTORS]
        ]

    def _extremes(
        self, residuals: Floats, chosen: Sequence[Term], fit: Floats, active: list[int]
    ) -> Iterator[Term]:
        """Yield the largest and the smallest of several covariates, standardised and as given.

        Each member of such a set has a slope of the same sign, so the sets follow the slopes.
        """
        slopes = self._sphering @ (self._sphering.T @ (self.raws @ fit)) / self.n
        by_slope = sorted(self.ordered, key=lambda at: -round(slopes[at], 9))
        ordered = [at for at in active if at in self.ordered]
        orders = [order[:_MOST_IN_MAXIMUM] for order in (by_slope, by_slope[::-1], ordered)]
        orders += [ordered[:at] + ordered[at + 1 : 4] for at in range(3 * (len(ordered) > 2))]
        found = []
        for order in (order for order in orders if len(order) > 1):
            scaled = self.given[order] / np.abs(self.given[order]).max(axis=1, keepdims=True)
            versions = (
                np.array(list(map(standardised, scaled))),
                self.given[order] / np.abs(self.given[order]).max(),
            )
            for columns, extreme in product(versions, (np.maximum, np.minimum)):
                values = np.array(list(accumulate(columns, extreme))[1:])
                values -= values.mean(axis=1, keepdims=True)
                left = np.einsum("kn,kn->k", values, values)
                left -= np.sum((values @ self.raws.T @ self._sphering) ** 2, axis=1) / self.n
                gains = np.sum((values @ residuals.T) ** 2, axis=1) / np.maximum(
                    left, 1e-9 * self.n
                )
                found += [
                    (gains[at], values[at].copy(), frozenset(order[: at + 2]))
                    for at in _best_above(gains, 0.0, 2)
                ]
        for at in _best_above(np.array([gain for gain, _, _ in found]), 0.0, _SHORTLISTED):
            yield Term(*found[at][1:], 10 * _MOST_IN_MAXIMUM, is_product=True)


class AdditiveProposer(Proposer):
    """It proposes only curves in single covariates. Their tails count, since y is not ranked."""

    farthest = 1e3

    def terms(self, residuals: Floats, *_: Any, **__: Any) -> list[Term]:
        count = len(self.ordered)
        return [
            term for at in self.ordered for term in _curves(self.predictors[at], residuals, count)
        ]


def _best_above(gains: Floats, least: float, count: int) -> list[int]:
    """Return the places of the largest. They are rounded, so that row order cannot break a tie."""
    order: Ints = np.argsort(-gains.astype(np.float32), kind="stable")[:count]
    return order[gains[order] > max(least, 1e-6)].tolist()


def _fitted_by_group(codes: Ints, factors: Floats, residuals: Floats) -> Iterator[Term]:
    """Yield the best ``factors``, each times a slope that is fitted in every group, as one term."""
    groups = indicators_of([codes])
    squares = groups @ factors.T**2
    for response in residuals[:_MOST_PAIRED]:
        slopes = groups @ (factors * response).T / np.maximum(squares, 1e-6)
        counts = np.sum(squares > 1e-6, axis=0)
        excesses = (np.sum(slopes**2 * squares, axis=0) - counts) / np.sqrt(counts + 1)
        for at in _best_above(excesses, 0.0, _MOST_PAIRED):
            values = factors[at] * slopes[codes, at]
            yield Term(values, frozenset(), len(factors) * len(residuals), n_fitted=counts[at] - 1)


def _curves(predictor: Predictor, residuals: Floats, n_predictors: int) -> Iterator[Term]:
    """Yield the predictor's best step and hinge, and its first powers and those of its scores."""
    yield from _knotted(predictor, np.ones(len(predictor.values)), residuals, n_predictors)
    values, scores = standardised(predictor.values), scores_of_levels(predictor.levels)
    for curve in (values, values**2, scores, scores**2, scores**2 * scores):
        yield Term(curve, predictor.covariates, 5 * n_predictors)


def _knotted(predictor: Predictor, factor: Floats, residuals: Floats, count: int) -> Iterator[Term]:
    """Yield ``factor`` times the best step, and times both sides of the best hinge."""
    step, hinge = step_and_hinge_knots(predictor, factor, residuals)
    count *= min(_KNOTS_PER_PREDICTOR, len(predictor.levels.counts))
    gate, beyond = 1.0 * (predictor.values >= step), predictor.values - hinge
    yield Term(factor * gate, predictor.covariates, count, gate, stepped=(predictor, factor))
    for side in (beyond, -beyond):
        gate = 1.0 * (side > 0)
        yield Term(factor * side * gate, predictor.covariates, count, gate)


def with_best_knot(step: Term, residuals: Floats) -> Term:
    """Return the step with its knot where it best fits these partial residuals."""
    assert step.stepped is not None
    predictor, factor = step.stepped
    gate = 1.0 * (predictor.values >= step_and_hinge_knots(predictor, factor, residuals)[0])
    return step._replace(values=factor * gate / (np.std(factor * gate) + 1e-300), gate=gate)
