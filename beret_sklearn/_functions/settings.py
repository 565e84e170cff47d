"""Check a function's ``**params`` by the selector's rules."""

from typing import Any

from .._estimators.selector import BERETSelector
from .._methods import METHODS
from .._methods.base import Method

_SHARED = {"d_max", "m", "method", "nan_policy", "n_jobs", "random_state", "verbose"}
TIME = ("time_series", "max_lag")
DESIGN = ("strata", "groups", "subjects", "covariates", "time", "comparison", *TIME)


def settings_of(
    function: str, params: dict[str, Any], *further: str, method: str = "beret"
) -> tuple[BERETSelector, Method]:
    """Return an unfitted selector that holds the ``params``, and its method, which by default is
    ``method``.
    """
    settings = checked_settings(function, {"method": method} | params, _SHARED.union(further))
    settings._other_defaults = {"method": method}
    return settings, METHODS[settings.method](settings.d_max)


def checked_settings(function: str, params: dict[str, Any], allowed: set[str]) -> BERETSelector:
    refuse_unknown(function, params, allowed)
    settings = BERETSelector(**params)
    settings._check_parameters()
    return settings


def refuse_unknown(function: str, params: dict[str, Any], allowed: set[str]) -> None:
    if unknown := sorted(params.keys() - allowed):
        raise TypeError(f"{function} takes {sorted(allowed)}, but got {unknown}.")


def refuse_comparison(
    function: str, comparison: str, refused: tuple[str, ...], reason: str
) -> None:
    if comparison in refused:
        raise ValueError(f'{function} does not take comparison="{comparison}": {reason}')


def refuse_design(
    function: str, params: dict[str, Any], refused: tuple[str, ...], reason: str
) -> None:
    if given := [name for name in refused if name in params]:
        raise TypeError(f"{function} does not take {' or '.join(given)}: {reason}")
