"""What the estimators check and say when they adjust for covariates."""

import warnings
from collections.abc import Sequence

from .._adjusting.choice import smoother_of
from .._adjusting.smoother import Centring, Smoother
from .._input.sample import Restrictions

_UNITS_PER_COVARIATE = 10  # the usual rule for a regression
_LEAST_SUBJECTS = 20  # the variance is estimated from one sum for each
_NAMED = 5


def checked_smoother(restrictions: Restrictions, n: int) -> Centring:
    check_smoother(smoother := smoother_of(restrictions, n))
    return smoother


def check_smoother(smoother: Centring | None) -> None:
    if not isinstance(smoother, Smoother):
        if smoother is not None and not smoother.leaves_room:
            count = len(smoother.sizes)
            raise ValueError(
                f"Too few rows: {smoother.n} in {count} series leave nothing to test in time."
            )
        return
    units = "rows" if smoother.subjects is None else "subjects"
    if smoother.subjects is not None and smoother.n_units < _LEAST_SUBJECTS:
        raise ValueError(
            f"Adjusting for covariates needs at least {_LEAST_SUBJECTS} subjects, and there are "
            f"{smoother.n_units}. Leave the covariates out, or pass classes as strata."
        )
    sizes = (
        f"{smoother.n_covariates} covariates, counting each class, for {smoother.n_units:,} {units}"
    )
    if not smoother.leaves_room:
        fewer = "covariates" if smoother.strata is None else "covariates or strata"
        raise ValueError(f"Nothing is left to test: there are {sizes}. Use fewer {fewer}.")
    if smoother.n_covariates * _UNITS_PER_COVARIATE > smoother.n_units:
        warnings.warn(
            f"There are too many covariates: {sizes}. Their effects cannot be fitted well, so "
            f"p-values may be too small. Aim for {_UNITS_PER_COVARIATE} {units} or more for each.",
            UserWarning,
            stacklevel=3,
        )


def warn_of_determined(names: Sequence[str]) -> None:
    if names:
        warnings.warn(
            f"The covariates all but determine {listed(names)}. What is left is mostly error of "
            "fit, so the p-value is unreliable; where nothing is left, it is 1.",
            UserWarning,
            stacklevel=3,
        )


def adjusted_for(restrictions: Restrictions) -> list[str]:
    """For summaries."""
    if restrictions.covariates is None:
        return []
    return restrictions.covariates.names + ["strata"] * (restrictions.strata is not None)


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + f" and {more:,} more" * (more > 0)
