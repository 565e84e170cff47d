"""Hand selected columns back as they were, in the container that the user asked for."""

from importlib import import_module
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.types import Array, Ints
from .frames import Frame, with_names
from .parsing import LARGEST_EXACT, is_missing


def selected_columns(frame: Frame, columns: Ints, container: str) -> Any:
    """Return these columns in the ``container`` of scikit-learn's output setting: "default", or a
    library's name.
    """
    if container == "default":
        return _as_array(frame, columns)
    if container == "pandas" and frame.has_index:
        return frame.native.iloc[:, columns]
    if not len(columns):
        return np.empty((len(frame.frame), 0))  # some libraries count no rows without a column
    return with_names(
        _converted(frame, columns, container), [str(frame.names[at]) for at in columns]
    )


def _converted(frame: Frame, columns: Ints, container: str) -> Any:
    part = frame.select(columns)
    try:
        return part.to_pandas() if container == "pandas" else part.to_polars()
    except ImportError:  # the libraries convert through pyarrow, which may be absent
        arrays = {frame.keys[column]: frame.array(column) for column in columns}
        plain = {
            key: [None if is_missing(item) else item for item in array]
            if array.dtype == object
            else array
            for key, array in arrays.items()
        }
        return nw.from_dict(plain, backend=import_module(container)).to_native()


def _as_array(frame: Frame, columns: Ints) -> Array:
    """Return these columns as an array, of a numeric type if one holds them all.

    Missing values are NaN.
    """
    if not len(columns):
        return np.empty((len(frame.frame), 0))
    arrays = [_without_markers(frame, column) for column in columns.tolist()]
    kinds = {array.dtype.kind for array in arrays}
    if kinds <= set("biuf") or len(kinds) == 1:
        stacked = np.column_stack(arrays)
        is_rounded = stacked.dtype.kind == "f" and any(
            array.dtype.kind in "iu" and np.abs(array.astype(float)).max() >= LARGEST_EXACT
            for array in arrays
        )
        if not is_rounded:
            return stacked
    # A cast would turn nanosecond dates into whole numbers.
    return np.column_stack([np.fromiter(_items(array), object, len(array)) for array in arrays])


def _items(array: Array) -> Any:
    return array if array.dtype.kind in "mM" else array.tolist()


def _without_markers(frame: Frame, column: int) -> Array:
    array = frame.array(column)
    if array.dtype != object:
        return array
    items = [np.nan if is_missing(item) else item for item in array.tolist()]
    if all(
        isinstance(item, float) or (isinstance(item, int) and abs(item) < LARGEST_EXACT)
        for item in items
    ):
        return np.array(items)
    return np.fromiter(items, object, len(items))
