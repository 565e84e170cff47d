"""Check a function's ``**params`` as the selector checks its own."""

from typing import Any

from .._checks.time import warn_if_series
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._estimators.selector import BERETSelector
from .._screen.batch import Block
from .._screen.units import read_block
from .._statistics.methods import METHODS, Method

_SHARED = {"d_max", "m", "method", "nan_policy", "n_jobs", "random_state", "verbose"}


def settings_of(function: str, params: dict[str, Any], *further: str) -> tuple[Any, Method]:
    """An unfitted selector that holds them, and its method."""
    refuse_unknown(function, params, _SHARED.union(further))
    settings = BERETSelector(**params)
    settings._check_parameters()
    return settings, METHODS[settings.method](settings.d_max)


def refuse_unknown(function: str, params: dict[str, Any], allowed: set[str]) -> None:
    if unknown := sorted(params.keys() - allowed):
        raise TypeError(f"{function} takes {sorted(allowed)}, but got {unknown}.")


def whole_block(table: Table, settings: Any) -> Block:
    check_enough_rows(table.n_rows, table.n_rows)
    with table.notes:
        block = read_block(table, range(table.n_columns), settings.nan_policy == "omit", False)
    if not settings.time_series:
        warn_if_series(block, table)
    return block
