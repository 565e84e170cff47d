"""Read one column of any type as float64, with NaN for what is missing."""

import datetime
import re
from collections.abc import Iterable
from enum import Enum
from numbers import Complex, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from .._types import Array, Floats

Kind = Literal["numbers", "dates", "booleans", "text", "categories", "ordered categories"]

_NUMBER = re.compile(r"[$€£]?\s*[-+−<>]?\s*(\d[\d,.' \u00a0]*|[.,]\d+)([eE][-+]?\d+)?\s*[%€]?")  # noqa: RUF001
_WHOLE_NUMBER = re.compile(r"[-+]?\d+")
_MISSING_WORDS = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
MAX_NUMBERED_CLASSES = 10


class Column(NamedTuple):
    """For text and categories, ``values`` index into ``labels``."""

    values: Floats
    kind: Kind = "numbers"
    labels: list[Any] | None = None


def read_column(data: Any, where: str) -> Column:
    """From a 1-D array or a pandas or polars series. ``where`` names it in errors."""
    library = type(data).__module__.partition(".")[0]
    dtype = str(data.dtype)
    if library == "pandas":
        if dtype == "category":
            codes = data.cat.codes.to_numpy(dtype=float)
            kind: Kind = "ordered categories" if data.cat.ordered else "categories"
            return Column(np.where(codes < 0, np.nan, codes), kind, data.cat.categories.tolist())
        if data.dtype.kind in "biuf":
            values = data.to_numpy(dtype=float, na_value=np.nan)
            return Column(values, "booleans" if data.dtype.kind == "b" else "numbers")
        if dtype.startswith("period"):
            data = data.dt.to_timestamp()
        elif getattr(data.dtype, "tz", None) is not None:
            data = data.dt.tz_convert(None)
        data = data.to_numpy()
    elif library == "polars":
        if dtype.startswith(("Categorical", "Enum")):
            return factorize(data.to_list())._replace(kind="categories")
        data = data.to_numpy()
    return _read_array(data, where)


def _read_array(array: Array, where: str) -> Column:
    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {where} holds complex numbers.")
    if kind in "biuf":
        return Column(array.astype(float), "booleans" if kind == "b" else "numbers")
    if kind in "mM":
        origin = np.datetime64(0, "s") if kind == "M" else np.timedelta64(0, "s")
        if kind == "m" and np.datetime_data(array.dtype)[0] in "YM":
            array = array.astype("timedelta64[D]")
        # Always seconds, so that new rows in another unit meet the fitted scale.
        return Column((array - origin) / np.timedelta64(1, "s"), "dates")
    return _read_objects(array.tolist(), where)


def _read_objects(items: list[Any], where: str) -> Column:
    present = [item for item in items if not _is_missing(item)]
    types = set(map(type, present))
    if any(issubclass(one, str | bytes | Enum) for one in types):
        column = factorize(items)
        _refuse_numbers_as_text(column.labels or [], where)
        return column
    if any(issubclass(one, Complex) and not issubclass(one, Real) for one in types):
        raise ValueError(f"Complex data not supported: {where} holds complex numbers.")
    try:
        values = np.array([np.nan if _is_missing(item) else _number(item) for item in items])
    except TypeError as error:
        raise TypeError(f"Cannot read {where}: {error}.") from error
    if types and types <= {bool, np.bool_}:
        return Column(values, "booleans")
    is_time = any(issubclass(one, datetime.date | datetime.timedelta) for one in types)
    return Column(values, "dates" if is_time else "numbers")


def _number(item: Any) -> float:
    if isinstance(item, datetime.datetime):
        return (item if item.tzinfo else item.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(item, datetime.date):
        return (item - datetime.date(1970, 1, 1)).total_seconds()
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, datetime.time):
        return item.hour * 3600 + item.minute * 60 + item.second + item.microsecond / 1e6
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(_read_array(np.array([item]), "").values[0])
    return float(item)


def _is_missing(item: Any) -> bool:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, float | np.floating) and bool(np.isnan(item))


def factorize(items: Iterable[Any]) -> Column:
    """Number the distinct items in order of appearance."""
    codes: dict[Any, int] = {}
    values = [np.nan if _is_missing(item) else codes.setdefault(item, len(codes)) for item in items]
    return Column(np.array(values, dtype=float), "text", list(codes))


def _refuse_numbers_as_text(labels: list[Any], where: str) -> None:
    """A few whole numbers, such as "1" and "2", are fair class names. Measurements are not."""
    texts = [
        (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        for label in labels
    ]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    others = [text for text in texts if not _NUMBER.fullmatch(text)]
    if len(numbers) <= len(others):
        return
    odd = [text for text in numbers if not _WHOLE_NUMBER.fullmatch(text)]
    markers = [text for text in others if text.lower() in _MISSING_WORDS]
    if odd or markers or len(numbers) > MAX_NUMBERED_CLASSES:
        example = (markers + others + odd + numbers)[0]
        raise ValueError(
            f"Found numbers kept as text in {where}, such as {example!r}. Convert them to numbers "
            "(for example with the decimal= and na_values= options of pandas.read_csv), "
            "or to a categorical type if they are class labels."
        )
