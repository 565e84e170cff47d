"""Warnings about a call that will not do what was meant."""

import math
import warnings

from .._calibration.design import Design
from .._ranking.side import Side


def warn_of_few_permutations(n_permutations: int, floor_factor: float, alpha: float) -> None:
    needed = _draws_needed(floor_factor, alpha) - 1
    if n_permutations < needed:
        message = (
            f"With n_permutations={n_permutations} the permutation test can never reject "
            f"at alpha={alpha:g}. It needs at least {needed} permutations."
        )
        warnings.warn(message, UserWarning, stacklevel=3)


def warn_of_few_arrangements(
    design: Design, sides: dict[str, Side], floor_factor: float, alpha: float
) -> None:
    """``sides`` by name. One that is constant altogether needs no explaining."""
    if not design.is_restricted or any(side.is_constant for side in sides.values()):
        return
    log_count, name = min((design.log_arrangements(side), name) for name, side in sides.items())
    needed = _draws_needed(floor_factor, alpha)
    if design.strata is not None and not sides[name].within(design.strata).varies:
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
    warnings.warn(message, UserWarning, stacklevel=3)


def warn_if_renamed(role: str, fitted: list[str] | None, given: list[str] | None) -> None:
    if fitted is not None and given is not None and fitted != given:
        message = f"The columns of {role} are not named as they were in fit."
        warnings.warn(f"{message} They are matched by position.", UserWarning, stacklevel=4)


def _draws_needed(floor_factor: float, alpha: float) -> int:
    return math.ceil(floor_factor / alpha - 1e-9)
