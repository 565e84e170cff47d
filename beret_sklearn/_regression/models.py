"""Linear, logistic, conditional logistic and Cox models, as statsmodels fits them."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._utils.types import Floats, Ints
from .sandwich import Sandwich

# Derived from the precision of floating point:
_LEAST_INFORMATION = 1e-13  # what is left of it where an estimate has gone to infinity
_GRADIENT_TOLERANCE, _DIFFERENCE_STEP = 1e-7, 1e-6

# Convention, as in R's glm:
_MOST_REWEIGHTINGS = 25  # only separated classes take more


class Solution(NamedTuple):
    parameters: Floats
    whitener: Floats  # times its transpose, it is the inverse of the information matrix
    sandwich: Sandwich | None = None  # None where the model's own variance is the one to use


def statsmodels() -> Any:
    try:
        import statsmodels.api
    except ImportError as error:
        raise ImportError(
            "Estimates of effects need statsmodels. Run `pip install statsmodels`, "
            'or install beret_sklearn with its "effects" extra.'
        ) from error
    return statsmodels.api


def fit_linear(columns: Floats, y: Floats, clusters: Ints | None) -> Solution:
    """Return the least-squares fit. Here and below, ``columns`` is ``(n, parameters)``."""
    with _quietly():
        parameters = statsmodels().OLS(y, columns, hasconst=False).fit().params
    whitener = _whitener_of(columns.T @ columns)
    sandwich = Sandwich.of_rows(columns @ whitener, y - columns @ parameters, clusters)
    return Solution(parameters, whitener, sandwich)


def fit_logistic(columns: Floats, y: Floats, clusters: Ints | None) -> Solution:
    """Return the logistic fit of indicators, or of shares.

    Independent indicators have the variance that their mean implies, and need no sandwich.
    """
    api = statsmodels()
    with _quietly():
        model = api.GLM(y, columns, api.families.Binomial(), hasconst=False)
        parameters = model.fit(wls_method="pinv", maxiter=_MOST_REWEIGHTINGS).params
    fitted = expit(columns @ parameters)
    deviations = np.sqrt(np.maximum(fitted * (1 - fitted), _LEAST_INFORMATION**2))
    weighted = columns * deviations[:, None]
    whitener = _whitener_of(weighted.T @ weighted)
    if clusters is None and np.isin(y, (0, 1)).all():
        return Solution(parameters, whitener)
    residuals = (y - fitted) / deviations
    return Solution(
        parameters, whitener, Sandwich.of_rows(weighted @ whitener, residuals, clusters)
    )


def fit_conditional(columns: Floats, y: Floats, sets: Ints, is_robust: bool) -> Solution:
    """Return the logistic fit given each set's number of cases. Each set must have both classes."""
    with _quietly():
        model = statsmodels().ConditionalLogit(y, columns, groups=sets)
        parameters = model.fit(skip_hessian=True, gtol=_GRADIENT_TOLERANCE, maxiter=200).params
        # It has no information matrix in closed form, and the sandwich needs that of each set.
        points = parameters + _DIFFERENCE_STEP * np.eye(len(parameters) + 1, len(parameters), -1)
        count = len(np.unique(sets))
        scores = np.array([[model.score_grp(at, one) for one in points] for at in range(count)])
    informations = (scores[:, :1] - scores[:, 1:]) / _DIFFERENCE_STEP
    informations = (informations + informations.swapaxes(1, 2)) / 2
    whitener = _whitener_of(informations.sum(axis=0))
    if not is_robust or not np.isfinite(scores).all():
        return Solution(parameters, whitener)
    sandwich = Sandwich.of_scores(scores[:, 0] @ whitener, whitener.T @ informations @ whitener)
    return Solution(parameters, whitener, sandwich)


def fit_proportional_hazards(
    columns: Floats, events: Floats, times: Floats, strata: Ints | None
) -> Solution:
    """Return Cox's fit, with Efron's handling of ties."""
    api = statsmodels()
    from statsmodels.base.model import LikelihoodModel

    with _quietly():
        model = api.PHReg(times, columns, events, strata=strata, ties="efron")
        # Its own fit inverts the information matrix, which fails for a class without events.
        parameters = LikelihoodModel.fit(
            model, method="bfgs", gtol=_GRADIENT_TOLERANCE, maxiter=200, disp=0, skip_hessian=True
        ).params
        return Solution(parameters, _whitener_of(-model.hessian(parameters)))


def _whitener_of(information: Floats) -> Floats:
    """Return the root of its inverse. A fit that overflowed has no information."""
    sizes, axes = np.linalg.eigh(
        information if np.isfinite(information).all() else 0 * np.eye(len(information))
    )
    return axes / np.sqrt(sizes.clip(_LEAST_INFORMATION))


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the warnings of a fit.

    Separation shows in the information matrix, and is reported from there.
    """
    statsmodels()  # importing it changes the warning filters
    gc.collect(1)  # its earlier fits hold their rows in reference cycles, which would pile up
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
