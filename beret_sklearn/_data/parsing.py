"""Read one column of any type as float64, with NaN for what is missing."""

import datetime
from collections.abc import Sequence
from enum import Enum
from numbers import Complex, Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
from narwhals.dependencies import get_pandas

from .._utils.types import Array, Floats

Kind = Literal[
    "numbers", "dates", "durations", "booleans", "text", "categories", "ordered categories"
]

LARGEST = float(np.finfo(float).max)  # stands for infinity

# Derived from the precision of floating point:
LARGEST_EXACT = 2**53  # from here on, floats skip whole numbers

# Our choice:
MAX_NUMBERED_CLASSES = 10  # more distinct whole numbers than this are read as ordered


class UnreadableColumn(ValueError, TypeError):
    """The error for a column whose values are neither numbers nor labels."""


class ParsedColumn(NamedTuple):
    """One column as floats. For text and categories, ``values`` index into ``labels``."""

    values: Floats
    kind: Kind = "numbers"
    labels: list[Any] | None = None
    exact: list[int] | None = None  # the distinct values, ascending, if floats cannot hold them

    @property
    def is_unordered(self) -> bool:
        return self.kind in ("text", "categories")


def read_array(array: Array, where: str) -> ParsedColumn:
    """Read one column as numbers or labels. ``where`` names it in errors."""
    kind = array.dtype.kind
    if kind == "c":
        raise UnreadableColumn(f"Complex data not supported: {where} holds complex numbers.")
    if kind in "iu" and len(array) and max(-int(array.min()), int(array.max())) >= LARGEST_EXACT:
        return _long_whole_numbers(array.tolist())
    if kind in "biuf":
        return ParsedColumn(array.astype(float), "booleans" if kind == "b" else "numbers")
    if kind in "mM":
        origin = np.datetime64(0, "s") if kind == "M" else np.timedelta64(0, "s")
        if kind == "m" and np.datetime_data(array.dtype)[0] in "YM":
            array = array.astype("timedelta64[D]")
        # Always seconds, so that new rows in another unit meet the fitted scale.
        seconds = (array - origin) / np.timedelta64(1, "s")
        return ParsedColumn(seconds, "dates" if kind == "M" else "durations")
    return _read_objects(array.tolist(), where)


def _read_objects(items: list[Any], where: str) -> ParsedColumn:
    types = set(map(type, items))
    try:
        if any(issubclass(one, str | bytes | Enum) for one in types):
            return factorize(items)
        present = [item for item in items if not is_missing(item)]
        types = set(map(type, present))
        if any(issubclass(one, Complex) and not issubclass(one, Real) for one in types):
            return read_array(np.zeros(1, dtype=complex), where)
        are_whole = all(issubclass(one, Integral) and one is not np.timedelta64 for one in types)
        if are_whole and any(abs(int(item)) >= LARGEST_EXACT for item in present):
            return _long_whole_numbers(items)
        values = np.array([np.nan if is_missing(item) else _number(item) for item in items])
    except UnreadableColumn:
        raise
    except (TypeError, ValueError) as error:
        raise UnreadableColumn(
            f"Cannot read {where}: {error}. Convert it to numbers or labels."
        ) from error
    if types and types <= {bool, np.bool_}:
        return ParsedColumn(values, "booleans")
    if any(issubclass(one, datetime.timedelta | np.timedelta64) for one in types):
        return ParsedColumn(values, "durations")
    is_date = any(issubclass(one, datetime.date | np.datetime64) for one in types)
    return ParsedColumn(
        values, "dates" if is_date or any(map(_is_period, present[:1])) else "numbers"
    )


def _long_whole_numbers(items: list[Any]) -> ParsedColumn:
    """Read integers too long for a float.

    Each gets its nearest float, or the next one up where that is taken.
    """
    exact = sorted({int(item) for item in items if not is_missing(item)})
    floats, previous = {}, -np.inf
    for number in exact:
        floats[number] = previous = max(float(number), np.nextafter(previous, np.inf))
    values = [np.nan if is_missing(item) else floats[int(item)] for item in items]
    return ParsedColumn(np.array(values), exact=exact)


def _number(item: Any) -> float:
    if _is_period(item):
        item = item.to_timestamp()
    if isinstance(item, datetime.datetime):
        return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(item, datetime.date):
        return (item - datetime.date(1970, 1, 1)).total_seconds()
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, datetime.time):
        return item.hour * 3600 + item.minute * 60 + item.second + item.microsecond / 1e6
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(read_array(np.array([item]), "").values[0])
    return float(item)


def _is_period(item: Any) -> bool:
    return (pandas := get_pandas()) is not None and isinstance(item, pandas.Period)


def is_missing(item: Any) -> bool:
    if isinstance(item, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(item != item)
    pandas = get_pandas()
    return item is None or (pandas is not None and (item is pandas.NA or item is pandas.NaT))


def factorize(items: list[Any], known: Sequence[Any] = ()) -> ParsedColumn:
    """Return the items as codes: of the ``known`` labels first, then in order of appearance."""
    codes: dict[Any, float] = dict.fromkeys([*known, *items], np.nan)
    labels = [label for label in codes if not is_missing(label)]
    codes.update(zip(labels, range(len(labels)), strict=True))
    return ParsedColumn(
        np.fromiter(map(codes.__getitem__, items), float, len(items)), "text", labels
    )


def as_text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)
