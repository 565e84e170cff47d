"""Errors and warnings about a design: too few rows, too many covariates, too few arrangements."""

import math
from collections.abc import Sequence

from .._basis.ranked_variable import RankedVariable
from .._calibration.schemes import PermutationScheme
from .._data.design import Design
from .._data.survival import Survival
from .._data.variable import Columns
from .._residuals.centring import Centring
from .._residuals.smoother import Smoother, smoother_of
from .._utils.warn import warn
from .survival import FEWER_COVARIATES, check_events, check_survival_design

# Conventions:
_UNITS_PER_COVARIATE = 10  # the usual rule for a regression
_LEAST_SUBJECTS = 20  # the variance is estimated from one sum for each
_LEAST_ROWS_FOR_PAIRS = 30
_NAMED = 5


def check_smoother(smoother: Centring) -> None:
    if not isinstance(smoother, Smoother):
        if not smoother.has_enough_df:
            count = len(smoother.sizes)
            raise ValueError(
                f"Too few rows: {smoother.n} in {count} series leave nothing to test in time."
            )
        return
    units = "rows" if smoother.subjects is None else "subjects"
    sizes = (
        f"{smoother.n_covariates} covariates, counting each class, for {smoother.n_units:,} {units}"
    )
    if not smoother.has_enough_df:
        strata = "" if smoother.strata is None else f", in {len(smoother.sizes):,} strata"
        raise ValueError(f"Nothing is left to test: there are {sizes}{strata}. {FEWER_COVARIATES}")
    if smoother.n_covariates * _UNITS_PER_COVARIATE > smoother.n_units:
        warn(
            f"There are too many covariates: {sizes}. Their effects cannot be fitted well, so "
            f"p-values may be too small. Aim for {_UNITS_PER_COVARIATE} {units} or more for each. "
            + FEWER_COVARIATES
        )


def check_additive_model(y: Columns, design: Design) -> None:
    """For a test of interactions, on complete rows."""
    if isinstance(y, Survival):
        check_survival_design(design, "auto")
        check_events(y, smoother_of(design, y.n))
    elif len(y.values) > 1:
        raise ValueError(
            f"y has {len(y.values)} columns, but effects add up on the scale of one. "
            "Pass each column in turn."
        )
    if y.values.min() == y.values.max():
        raise ValueError("y is constant, so no pair can act on it.")
    if y.n < _LEAST_ROWS_FOR_PAIRS:
        raise ValueError(
            f"Too few rows: an interaction needs {_LEAST_ROWS_FOR_PAIRS}, and there are {y.n}."
        )
    smoother = smoother_of(design, y.n)
    if design.subjects is not None and smoother.n_units < _LEAST_SUBJECTS:
        raise ValueError(
            f"An interaction needs at least {_LEAST_SUBJECTS} subjects, and there are "
            f"{smoother.n_units}. With fewer, chance differences in their slopes pass for one."
        )
    if design.covariates is not None and not isinstance(y, Survival):
        check_smoother(smoother)


def warn_of_determined(names: Sequence[str], design: Design) -> None:
    if not names:
        return
    cause, advice = "The covariates", ""
    if design.time is not None and design.comparison != "change":
        cause = "The time and any covariates"
        advice = ' To test a trend over time itself, leave time= out and set comparison="within".'
    warn(
        f"{cause} all but determine {name_list(names)}. What is left is mostly error of fit, so "
        f"the p-value is unreliable; where nothing is left, it is 1.{advice}"
    )


def name_list(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + f" and {more:,} more" * (more > 0)


def check_is_class(argument: str, label: object, role: str, classes: Sequence[object]) -> None:
    if label not in classes:
        raise ValueError(
            f"{argument}={label!r} is not among the classes of {role}: "
            f"{name_list(list(map(repr, classes)))}."
        )


def warn_of_few_permutations(n_permutations: int, min_p_factor: float, alpha: float) -> None:
    needed = _draws_needed(min_p_factor, alpha) - 1
    if n_permutations < needed:
        message = (
            f"With n_permutations={n_permutations} the permutation test can never reject "
            f"at alpha={alpha:g}. It needs at least {needed} permutations."
        )
        warn(message)


def warn_of_few_arrangements(
    scheme: PermutationScheme,
    variables: dict[str, RankedVariable],
    min_p_factor: float,
    alpha: float,
) -> None:
    """``variables`` by name. One that is constant altogether needs no explaining."""
    if not scheme.is_restricted or any(ranked.is_constant for ranked in variables.values()):
        return
    log_count, name = min(
        (scheme.log_arrangements(ranked), name) for name, ranked in variables.items()
    )
    needed = _draws_needed(min_p_factor, alpha)
    if scheme.strata is not None and not variables[name].within(scheme.strata).varies:
        message = (
            f"{name} is constant within every stratum, so there is nothing to test and every "
            "p-value is 1. If each stratum is a subject or a donor, pass it as subjects= instead."
        )
    elif log_count < math.log(needed - 0.5):
        message = (
            f"The strata or subjects allow only {round(math.exp(log_count))} arrangements of "
            f"{name} that a test can tell apart, and rejecting at alpha={alpha:g} needs {needed}."
        )
    else:
        return
    warn(message)


def warn_if_renamed(role: str, fitted: list[str] | None, given: list[str] | None) -> None:
    if fitted is not None and given is not None and fitted != given:
        message = f"The columns of {role} are not named as they were in fit."
        warn(f"{message} They are matched by position.")


def _draws_needed(min_p_factor: float, alpha: float) -> int:
    return math.ceil(min_p_factor / alpha - 1e-9)
