"""The test of one pair given other variables, as a causal search asks for it."""

from typing import Any

import numpy as np

from .._checks.missing import refuse_including
from .._data.table import Table
from .._data.variable import Columns
from .._input import CovariateParts, read_whole
from .._residuals.terms import canonical_order
from .shortcuts import BERETResult, beret_test

_DEFAULTS = {"method": "adaptive", "calibration": "asymptotic"}


def conditional_test(x: Any, y: Any, given: Any, params: dict[str, Any]) -> BERETResult:
    """Test x against y, given a causal search's conditioning set and any covariates among the
    ``params``.
    """
    params = _DEFAULTS | params
    reason = "a search needs one answer for both orders of a pair."
    refuse_including("A causal search", params.get("nan_policy"), reason)
    parts = [part for part in (given, params.pop("covariates", None)) if part is not None]
    if (
        parts
        and not params.get("time_series")
        and "target_type" not in params
        and _is_better_target(x, y)
    ):
        x, y = y, x
    # In a search every column is a target in turn, so none is read differently for being one.
    params.setdefault("target_type", "continuous" if y.dtype.kind in "iuf" else "auto")
    if parts and params.get("nan_policy") == "omit":
        # A constant covariate that is missing where x is. Without it, x and y could not be swapped.
        columns = read_whole(Table(x, "X", allow_1d=True), "omit")
        if not (rows := columns.complete_rows).all():
            parts.append(Columns(np.where(rows, 0.0, np.nan)[None], [None], columns.names[:1]))
    return beret_test(x, y, covariates=CovariateParts(parts) if parts else None, **params)


def _is_better_target(x: Any, y: Any) -> bool:
    """Return whether x has more distinct values, or else comes later in an order that follows
    contents.

    The target chooses terms of the covariates, and a search needs one answer for both orders.
    """
    tables = [Table(one, "X", allow_1d=True) for one in (x, y)]
    values = np.vstack([table.read(np.arange(1), allow_nan=True)[0] for table in tables])
    return canonical_order(np.nan_to_num(values, nan=np.inf))[0] == 1
