"""A proposed term, and the terms that can be made of a single predictor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._residuals.terms import scores_of_levels, standardised
from .._utils.types import Floats, Ints
from .knots import Predictor, step_and_hinge_knots

# Conventions:
SHORTLISTED = 8  # terms of one kind that a scan passes on
_KNOTS_PER_PREDICTOR = 30  # independent ones that a search over all its knots amounts to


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


def best_above(gains: Floats, least: float, count: int) -> list[int]:
    """Return the places of the largest. They are rounded, so that row order cannot break a tie."""
    order: Ints = np.argsort(-gains.astype(np.float32), kind="stable")[:count]
    return order[gains[order] > max(least, 1e-6)].tolist()


def curve_terms(predictor: Predictor, residuals: Floats, n_predictors: int) -> Iterator[Term]:
    """Yield the predictor's best step and hinge, and its first powers and those of its scores."""
    yield from knotted_terms(predictor, np.ones(len(predictor.values)), residuals, n_predictors)
    values, scores = standardised(predictor.values), scores_of_levels(predictor.levels)
    for curve in (values, values**2, scores, scores**2, scores**2 * scores):
        yield Term(curve, predictor.covariates, 5 * n_predictors)


def knotted_terms(
    predictor: Predictor, factor: Floats, residuals: Floats, count: int
) -> Iterator[Term]:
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
    spread = np.std(factor * gate)
    return step._replace(values=factor * gate / spread, gate=gate) if spread > 1e-9 else step
