"""A proposed term, and the terms that can be made of a single predictor."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._residuals.terms import scores_of_levels, standardised
from .._utils.limits import MOST_DENSE_CLASSES
from .._utils.types import Bools, Floats, Ints
from .knots import Predictor, step_and_hinge_knots

# Our choice:
SHORTLISTED = 8  # terms of one kind that a scan passes on
KNOTS_PER_PREDICTOR = 30  # independent ones that a search over all its knots amounts to


class Term(NamedTuple):
    """A function of the ``covariates`` at these positions, and the size of the search for it."""

    values: Floats
    covariates: frozenset[int]
    n_rivals: float
    gate: Bools | None = None  # the side of its knot, which may interact with others
    n_fitted: int = 0  # the slopes in it that were fitted to the same residuals
    is_product: bool = False
    entering_pvalue: float = 0.0  # at which it enters, however large the search
    is_kept: bool = False  # since another response called for it
    # The values and the gate that best fit partial residuals ``(responses, n)``.
    refit: Callable[[Floats], tuple[Floats, Bools | None]] | None = None

    @property
    def has_many_classes(self) -> bool:
        """Return whether the term has a fitted coefficient for each of many classes."""
        return self.refit is not None and self.n_fitted >= MOST_DENSE_CLASSES


def best_above(gains: Floats, least: float, count: int) -> list[int]:
    """Return the places of the largest. They are rounded, so that row order cannot break a tie."""
    order: Ints = np.argsort(-gains.astype(np.float32), kind="stable")[:count]
    return order[gains[order] > max(least, 1e-6)].tolist()


def curve_terms(predictor: Predictor, residuals: Floats, n_predictors: int) -> Iterator[Term]:
    """Yield the predictor's best step and hinge, and its first powers and those of its scores."""
    if len(predictor.levels.counts) < 2:  # an index of y's fit, where nothing predicts y
        return
    yield from knotted_terms(predictor, np.ones(len(predictor.values)), residuals, n_predictors)
    values, scores = standardised(predictor.values), scores_of_levels(predictor.levels)
    for curve in (values, values**2, scores, scores**2, scores**2 * scores):
        yield Term(curve, predictor.covariates, 5 * n_predictors)


def knotted_terms(
    predictor: Predictor, factor: Floats, residuals: Floats, count: int
) -> Iterator[Term]:
    """Yield ``factor`` times the best step, and times both sides of the best hinge."""
    step, hinge = step_and_hinge_knots(predictor, factor, residuals)
    count *= min(KNOTS_PER_PREDICTOR, len(predictor.levels.counts))
    gate, beyond = predictor.values >= step, predictor.values - hinge
    refit = partial(_best_step, predictor, factor)
    yield Term(factor * gate, predictor.covariates, count, gate, refit=refit)
    for side in (beyond, -beyond):
        gate = side > 0
        yield Term(factor * side * gate, predictor.covariates, count, gate)


def _best_step(predictor: Predictor, factor: Floats, residuals: Floats) -> tuple[Floats, Bools]:
    gate = predictor.values >= step_and_hinge_knots(predictor, factor, residuals)[0]
    return factor * gate, gate


def refitted(term: Term, residuals: Floats) -> Term:
    """Return the term with the knot, or the coefficients, that best fit these partial residuals."""
    assert term.refit is not None
    values, gate = term.refit(residuals)
    spread = values.std()
    return term._replace(values=values / spread, gate=gate) if spread > 1e-9 else term
