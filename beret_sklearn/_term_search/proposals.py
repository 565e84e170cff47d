"""Propose terms that may fit some residuals: products, steps, hinges, maxima and ridge functions.

The scans take no account of the terms already chosen, so they only shortlist. Interactions beyond
the product of three covariates are tried only for covariates that have shown an effect.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._utils.memo import cached_property
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats, Ints
from .classes import ClassCovariate, class_interactions, means_by_class, slopes_by_class
from .covariates import ScannedCovariates
from .interactions import extreme_terms, interaction_terms, triple_products
from .knots import BinnedPredictors, Predictor
from .ridges import fitted_ridge, fitted_step
from .term import SHORTLISTED, Term, best_above, curve_terms

# Our choice:
_MOST_ACTIVE, _MOST_PAIRED = 8, 3


class Proposer(ScannedCovariates):
    """A proposer of terms for the search.

    Each of the ``sites`` may have a separate effect, and each of the ``strata`` separate slopes.
    """

    def __init__(
        self,
        covariates: Floats,
        classes: Sequence[ClassCovariate] = (),
        sites: Sequence[Ints] = (),
        strata: Ints | None = None,
    ) -> None:
        super().__init__(covariates)
        self.classes, self.sites, self.strata = classes, sites, strata
        self._ridges: list[Predictor] = []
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
        products = _weighted_grams(self.raws, residuals)
        indexes = [Predictor(fit, frozenset()) for fit in fits] if self.width > 1 else []
        indexes += [Predictor(one.values, one.covariates) for one in chosen[:3] if one.is_product]
        indexes += self._sums_and_differences(active)
        found = [
            *self._products(products, residuals, active, least_gain, len(chosen)),
            *self._of_covariates(residuals, active, least_gain),
            *self._of_indexes(indexes, residuals, least_gain),
            *class_interactions(self.classes, self.raws, residuals, chosen, active),
            *triple_products(self, residuals),
            *self._curved_ridges(products, residuals, least_gain),
            *(term for ridge in self._ridges for term in curve_terms(ridge, residuals, 1)),
        ]
        for codes in self.sites:
            found += means_by_class(codes, residuals)
        if self.strata is not None:
            found += slopes_by_class(self.strata, self.raws, residuals)
        if active and self.width > 1:
            found += interaction_terms(self, residuals, chosen, active)
            found += extreme_terms(self, residuals, fits[0], active)
        return found

    @cached_property
    def _product_squares(self) -> list[Floats]:
        """Return the centred sums of squares of the products of raw values, and of scores."""
        return [
            np.maximum(part**2 @ part.T**2 - (part @ part.T) ** 2 / self.n, 1e-3 * self.n)
            for part in (self.raws, self.scores)
        ]

    def _products(
        self, of_raws: Floats, residuals: Floats, active: list[int], least_gain: float, count: int
    ) -> Iterator[Term]:
        """Yield single covariates, squares and products; as given, and as normal scores."""
        of_scores = _weighted_grams(self.scores, residuals)
        rows, columns = np.triu_indices(self.width)
        is_active = np.isin(rows, active) & np.isin(columns, active)
        n_rivals = np.where(is_active, is_active.sum(), len(rows))
        for part, sums, squares in zip(
            (self.raws, self.scores), (of_raws, of_scores), self._product_squares, strict=True
        ):
            gains = (np.sum(sums**2, axis=0) / squares)[rows, columns]
            for at in best_above(gains, least_gain, SHORTLISTED + count):
                a, b = int(rows[at]), int(columns[at])
                yield Term(part[a] * part[b], frozenset([a, b]), n_rivals[at], is_product=a != b)
        gains = np.sum((self.raws @ residuals.T) ** 2, axis=1) / self.n
        for at in best_above(gains, 0.0, SHORTLISTED) if gains.max() > 1e-6 else ():
            yield Term(self.raws[at], frozenset([at]), self.width)

    def _of_covariates(
        self, residuals: Floats, active: list[int], least_gain: float
    ) -> Iterator[Term]:
        if not self.ordered:
            return
        gains = self.binned.gains(self.ones, residuals)
        best = [self.ordered[at] for at in best_above(gains, least_gain, SHORTLISTED // 2)]
        for at in dict.fromkeys([*best, *(at for at in active if at in self.ordered)]):
            count = len(active if at in active else self.ordered)
            yield from curve_terms(self.predictors[at], residuals, count)

    def _of_indexes(
        self, indexes: list[Predictor], residuals: Floats, least_gain: float
    ) -> Iterator[Term]:
        if indexes:
            gains = BinnedPredictors.of(indexes).gains(self.ones, residuals)
            for at in best_above(gains, least_gain / 2, SHORTLISTED // 2):
                yield from curve_terms(indexes[at], residuals, len(indexes))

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
                found += [] if step is None else [Term(step, frozenset(members), 1, step > 0)]
        if self.sphering.shape[1] > 1:
            sphered = self.sphering.T @ self.raws
            slopes = sphered @ response / self.n
            sizes, axes = np.linalg.eigh((sphered * (response - slopes @ sphered)) @ sphered.T)
            for start in (slopes, axes[:, np.abs(sizes).round(6).argmax()]):
                if (index := fitted_ridge(sphered, start, response)) is not None:
                    self.add_index(index)
        return found

    def _curved_ridges(
        self, products: Floats, residuals: Floats, least_gain: float
    ) -> Iterator[Term]:
        """Yield curves along the principal Hessian direction (Li 1992)."""
        if (rank := self.sphering.shape[1]) < 3:
            return
        sizes, axes = np.linalg.eigh(self.sphering.T @ products @ self.sphering)
        response, best = np.unravel_index(np.abs(sizes).round(6).argmax(), sizes.shape)
        if sizes[response, best] ** 2 / (2 * self.n) > least_gain + rank:
            index = Predictor(
                (self.sphering @ axes[response, :, best] @ self.raws).round(9), frozenset()
            )
            for term in curve_terms(index, residuals, 1):
                yield term._replace(n_fitted=2 * rank)


def _weighted_grams(columns: Floats, weights: Floats) -> Floats:
    """Return ``(weights, columns, columns)``: the sums of products under each row of weights."""
    blocks = RowFunctions.of(columns)
    return blocks.total(lambda block, rows: (block * weights[:, None, rows]) @ block.T)


class AdditiveProposer(Proposer):
    """A proposer of curves in single covariates only. Their tails count, since y is not ranked."""

    farthest = 1e3

    def terms(self, residuals: Floats, *_: Any, **__: Any) -> list[Term]:
        count = len(self.ordered)
        return [
            term
            for at in self.ordered
            for term in curve_terms(self.predictors[at], residuals, count)
        ]


class CrossingProposer(Proposer):
    """A proposer of the means of crossed classes only, for covariates that have no indicators."""

    def terms(self, residuals: Floats, *_: Any, **__: Any) -> list[Term]:
        return list(class_interactions(self.classes, self.raws, residuals, [], []))
