"""Show dates, durations, booleans and ordered categories as the user knows them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .dates import in_natural_unit
from .parsing import ParsedColumn
from .table import Table
from .variable import Columns

ValueNames = dict[float, str] | None  # by the numbers that the values became; None if plain


def value_names(table: Table, column: int) -> ValueNames:
    """Return the text for each value of a column that is ordered, but holds no plain numbers."""
    if (parsed := parsed_unless_plain(table, column)) is None:
        return None
    if parsed.kind == "durations":
        lengths, unit = in_natural_unit(parsed.values)
        names: Any = (f"{length:,.2f}".rstrip("0").rstrip(".") + f" {unit}" for length in lengths)
    elif (given := table.array(column)).dtype.kind == "M":
        names = np.datetime_as_string(given, "auto")
    else:
        names = map(str, given)
    return dict(zip(parsed.values.tolist(), names, strict=True))


def with_unit(target: Columns, y: Any) -> Columns:
    """Return a y of durations in days or the like, and named with that unit; or any other as is."""
    parsed = parsed_unless_plain(Table(y, "y", allow_1d=True), 0)
    if parsed is None or parsed.kind != "durations" or target.kind != "continuous":
        return target
    lengths, unit = in_natural_unit(target.values.ravel())
    names = [f"{target.names[0]} ({unit})"]
    return replace(target, values=lengths.reshape(target.values.shape), names=names)


def parsed_unless_plain(table: Table, column: int) -> ParsedColumn | None:
    """Return the column with its kind, or None if it holds plain numbers."""
    special = table.quiet().read(np.array([column]), allow_nan=True, skip_unreadable=True)[1]
    return special[0] if special and special[0].kind != "numbers" else None
