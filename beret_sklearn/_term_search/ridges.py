"""Fit a step or a curve in a weighted sum of columns, such as a risk score, with its weights.

The slopes of a linear fit give only a rough direction, and what that leaves unfitted is a bias. So
the weights are refined by Gauss and Newton's method, as in projection pursuit (Friedman and
Stuetzle 1981).
"""

import numpy as np
from scipy.special import chdtri, expit

from .._utils.types import Floats
from .knots import Predictor, step_and_hinge_knots

# Our choice:
# A step is a logistic curve that is made ever steeper. Its width is in standard deviations.
_FIRST_WIDTH, _NARROWING, _STEPS_PER_WIDTH, _LEAST_WIDTH = 0.3, 0.6, 2, 1e-6
_ROWS_ON_SLOPE = 8  # for each weight; with fewer, the curve is steep enough
_CURVE_STEPS, _CURVE_KNOTS = 6, (-1.5, -0.5, 0.5, 1.5)
_RIDGE_PVALUE = 1e-3  # at which a ridge function counts as found


def fitted_step(columns: Floats, response: Floats) -> Floats | None:
    """Return 0 and 1 for the sides of a step in a sum of ``columns``, if there clearly is one."""
    terms, width = np.vstack([np.ones(len(response)), columns]), _FIRST_WIDTH
    weights = _ridge_slopes(terms, response)
    if (spread := np.std(weights @ terms)) < 1e-6:
        return None
    step, knot = _step_along(weights @ terms / spread, response)
    if not _adds_clearly(step[None], terms, response, 0):
        return None
    weights /= spread
    weights[0] -= knot
    while width > _LEAST_WIDTH and np.sum(
        np.abs(weights @ terms) < 2 * width
    ) >= _ROWS_ON_SLOPE * len(terms):
        for _ in range(_STEPS_PER_WIDTH):
            curve = expit(weights @ terms / width)
            design = np.vstack([curve, terms * (curve * (1 - curve) / width), terms])
            slopes = _ridge_slopes(design, response)
            change = slopes[1 : 1 + len(terms)] * slopes[0] / (slopes[0] ** 2 + 1e-12)
            weights = _moved(weights, change, width, terms)
        width *= _NARROWING
    step = _step_along(weights @ terms, response)[0]
    return step if _adds_clearly(step[None], terms, response, len(columns)) else None


def fitted_ridge(columns: Floats, weights: Floats, response: Floats) -> Floats | None:
    """Return the sum of ``columns`` along which the response curves most, if it clearly does.

    The search starts from these ``weights``.
    """
    terms = np.vstack([np.ones(len(response)), columns])
    weights = _moved(np.append(0.0, weights), np.zeros(len(terms)), 0.0, terms)
    if not _adds_clearly(_spline(weights @ terms)[0], terms, response, 0):
        return None
    for _ in range(_CURVE_STEPS):
        curves, derivatives = _spline(weights @ terms)
        derivative = (
            _ridge_slopes(np.vstack([curves, terms]), response)[: len(curves)] @ derivatives
        )
        slopes = _ridge_slopes(np.vstack([columns * derivative, curves, terms]), response)
        weights = _moved(weights, np.append(0.0, slopes[: len(columns)]), 0.5, terms)
    index = (weights @ terms).round(7)
    return index if _adds_clearly(_spline(index)[0], terms, response, len(columns)) else None


def _spline(index: Floats) -> tuple[Floats, Floats]:
    """Return the curved terms of a quadratic spline, and their derivatives."""
    beyond = np.vstack([index, np.maximum(index - np.array(_CURVE_KNOTS)[:, None], 0.0)])
    return beyond**2, 2 * beyond


def _step_along(index: Floats, response: Floats) -> tuple[Floats, float]:
    predictor = Predictor(index.round(7), frozenset())
    knot = step_and_hinge_knots(predictor, np.ones(len(index)), response[None])[0]
    return 1.0 * (predictor.values >= knot), knot


def _moved(weights: Floats, change: Floats, farthest: float, terms: Floats) -> Floats:
    """Return new weights, at most so many standard deviations away, for a sum of unit variance."""
    weights = weights + change * min(
        1.0, farthest / (np.sqrt(np.mean((change @ terms) ** 2)) + 1e-300)
    )
    return weights / (np.std(weights @ terms) + 1e-300)


def _ridge_slopes(terms: Floats, response: Floats) -> Floats:
    gram = terms @ terms.T + 1e-6 * len(response) * np.eye(len(terms))
    return np.linalg.solve(gram, terms @ response)


def _adds_clearly(new: Floats, terms: Floats, response: Floats, n_fitted: int) -> bool:
    """Return whether ``new`` terms, with so many fitted weights in them, improve on
    the linear fit.
    """
    before, after = (
        np.sum((response - _ridge_slopes(one, response) @ one) ** 2)
        for one in (terms, np.vstack([terms, new]))
    )
    needed = chdtri(len(new) + n_fitted + 1, _RIDGE_PVALUE)
    return bool((before - after) * (len(response) - len(terms)) > needed * after)
