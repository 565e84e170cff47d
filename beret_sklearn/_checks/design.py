"""Errors and warnings about a design: too few arrangements, and names that do not match."""

import math
from collections.abc import Sequence

from .._basis.ranked_variable import RankedVariable
from .._calibration.schemes import PermutationScheme
from .._utils.warn import warn

FEWER_COVARIATES = "Use fewer covariates, but keep each that may affect both X and y."

# Our choice:
_NAMED = 5


def name_list(names: Sequence[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {more:,} more" if more > 0 else "")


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
    """Warn if one of the named ``variables`` has too few arrangements to reach ``alpha``.

    One that is constant altogether needs no explaining.
    """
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
