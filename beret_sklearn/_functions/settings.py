"""Check a function's options by an estimator's rules."""

from collections.abc import Collection
from typing import Any

from .._estimators.selector import BERETSelector
from .._methods import METHODS
from .._methods.base import Method

TIME = ("time_series", "max_lag")
DESIGN = ("strata", "groups", "subjects", "covariates", "time", "comparison", *TIME)


def settings_of(
    function: str, params: dict[str, Any], default_method: str = "beret", **options: Any
) -> tuple[BERETSelector, Method]:
    """Return the ``checked_settings`` of a function that tests single columns, and its method."""
    settings = checked_settings(function, params, {"m", "random_state"}, **options)
    settings._other_defaults = {"method": default_method}
    return settings, METHODS[settings.method](settings.d_max)


def checked_settings(
    function: str,
    params: dict[str, Any],
    unused: Collection[str] = (),
    estimator: type = BERETSelector,
    **options: Any,
) -> Any:
    """Return an unfitted estimator that holds the ``options`` that a function's signature names.

    Its further ``params`` may only be those that it accepts and leaves ``unused``.
    """
    if unknown := sorted(params.keys() - unused):
        raise TypeError(f"{function} takes {sorted([*options, *unused])}, but got {unknown}.")
    settings = estimator(**options, **params)
    settings._check_parameters()
    return settings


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
