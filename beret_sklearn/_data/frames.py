"""Data frames of any library, through narwhals; and AnnData objects."""

import sys
from typing import Any

import narwhals
import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from scipy import sparse

from .._utils.types import Array, Floats, Ints
from .parsing import LARGEST_EXACT, ParsedColumn, UnreadableColumn, factorize, read_array

_WIDE_INTEGERS = (nw.Int128, nw.UInt128)  # NumPy has no such types
# What turns a lazy frame into one in memory. Spark's collect() gives a list of rows.
_COLLECTING_METHODS = {"dask": "compute", "duckdb": "df", "ibis": "to_pandas"} | dict.fromkeys(
    ("pyspark", "pyspark[connect]", "sqlframe"), "toPandas"
)


def as_frame(data: Any, role: str) -> tuple[Any, bool]:
    """Return the native frame, or None for anything else; and whether it came as a
    single column.
    """
    if type(data) is np.ndarray:
        return None, False
    if isinstance(data, narwhals.DataFrame | narwhals.LazyFrame | narwhals.Series):
        data = data.to_native()
    if dependencies.is_pandas_like_index(data):
        data = data.to_series().reset_index(drop=True)
    elif (pandas := dependencies.get_pandas()) and isinstance(
        data, pandas.api.extensions.ExtensionArray
    ):
        data = pandas.Series(data)
    elif pyarrow := dependencies.get_pyarrow():
        if isinstance(data, pyarrow.Array):
            data = pyarrow.chunked_array([data])
        elif isinstance(data, pyarrow.RecordBatch):
            data = pyarrow.Table.from_batches([data])
    if dependencies.is_pandas_like_dataframe(data) or dependencies.is_pyarrow_table(data):
        return data, False  # its names may repeat, which narwhals refuses
    if dependencies.is_pandas_like_series(data):
        return data.to_frame(), True
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        method = _COLLECTING_METHODS.get(wrapped.implementation.value, "collect")
        raise ValueError(f"{role} is a lazy frame. Pass {role}.{method}().")
    if isinstance(wrapped, nw.Series):
        return wrapped.to_frame().to_native(), True
    return (data if isinstance(wrapped, nw.DataFrame) else None), False


class Frame:
    """A data frame of any library, whose columns are taken by position, whatever
    their ``names``.
    """

    def __init__(self, native: Any) -> None:
        self.native = native
        self.has_index = dependencies.is_pandas_like_dataframe(native)
        if self.has_index:
            self.names = list(native.columns)
            native = native.copy(deep=False)
            native.columns = [str(position) for position in range(len(self.names))]
        elif dependencies.is_polars_dataframe(native):  # it reads "*" and "^...$" as patterns
            self.names = native.columns
            native = native.clone()
            native.columns = [str(position) for position in range(len(self.names))]
        elif dependencies.is_pyarrow_table(native):
            self.names = native.column_names
            native = native.rename_columns([str(position) for position in range(len(self.names))])
        else:
            self.names = nw.from_native(native, eager_only=True).columns
        self.frame = nw.from_native(native, eager_only=True)
        self.keys = self.frame.columns
        self.dtypes = list(self.frame.schema.values())

    @property
    def kinds(self) -> list[str]:
        """Return each column's kind: "i" for integers, "f" and "s" for double and single floats,
        else "O".
        """
        return [
            "O"
            if dtype in _WIDE_INTEGERS
            else "i"
            if dtype.is_integer()
            else "s"
            if dtype == nw.Float32
            else "f"
            if dtype.is_float()
            else "O"
            for dtype in self.dtypes
        ]

    def numbers(self, columns: Ints, out: Floats, places: Ints) -> None:
        """Write integer and float ``columns`` to those ``places`` of ``out (columns, rows)``."""
        by_type: dict[Any, list[int]] = {}  # a library may promote mixed types with loss
        for at, column in enumerate(columns.tolist()):
            by_type.setdefault(type(self.dtypes[column]), []).append(at)
        for positions in by_type.values():
            part = self.select(columns[positions])
            values = part.to_numpy().T
            if values.dtype == object:  # nullable
                values = np.array(
                    [series.to_numpy() for series in part.iter_columns()], dtype=float
                )
            out[places[positions]] = values

    def select(self, columns: Ints) -> nw.DataFrame[Any]:
        if len(columns) and np.all(np.diff(columns) == 1):
            return self.frame[:, int(columns[0]) : int(columns[-1]) + 1]
        return self.frame.select([self.keys[column] for column in columns])

    def array(self, column: int) -> Array:
        """Return the column's values, as objects where NumPy has no type that holds them all."""
        series, dtype = self.frame.get_column(self.keys[column]), self.dtypes[column]
        if dtype not in (nw.Categorical, nw.Enum, *_WIDE_INTEGERS) and not dtype.is_nested():
            values = np.asarray(series.to_numpy())
            is_rounded = dtype.is_integer() and values.dtype.kind == "f"
            if not (is_rounded and np.any(np.abs(values) >= LARGEST_EXACT)):
                return values
        return np.fromiter(series.to_list(), dtype=object, count=len(series))

    def column(self, column: int, where: str) -> ParsedColumn:
        dtype = self.dtypes[column]
        if dtype.is_nested():
            raise UnreadableColumn(
                f"Cannot read {where}: it holds lists or records. Give each part a column."
            )
        if dtype not in (nw.Categorical, nw.Enum):
            return read_array(self.array(column), where)
        order = self._category_order(column)
        native = self.frame.get_column(self.keys[column]).to_native()
        if self.has_index and hasattr(native, "cat"):  # pandas' codes save a pass in Python
            found = _from_codes(native.array.codes, native.array.categories.tolist(), order)
        else:
            found = factorize(self.array(column).tolist(), order or [])
        return found._replace(kind="categories" if order is None else "ordered categories")

    def categories(self, column: int) -> list[Any]:
        """Return the categories of a pandas categorical or a polars enum in their order, or else
        none.
        """
        series = self.frame.get_column(self.keys[column])
        if self.has_index and hasattr(native := series.to_native(), "cat"):
            return native.cat.categories.tolist()
        dtype = self.dtypes[column]
        return list(dtype.categories) if isinstance(dtype, nw.Enum) else []

    def _category_order(self, column: int) -> list[Any] | None:
        if self.frame.implementation.is_polars():
            return None  # every Enum has an order, also one of names
        series = self.frame.get_column(self.keys[column])
        if self.has_index and not hasattr(series.to_native(), "cat"):  # pandas' Arrow dictionary
            pyarrow = dependencies.get_pyarrow()
            series = nw.from_native(pyarrow.chunked_array(series.to_arrow()), series_only=True)
        return series.cat.get_categories().to_list() if nw.is_ordered_categorical(series) else None

    def labelled_square(self, matrix: Floats) -> Any:
        """Return a columns-by-columns matrix as a frame of this one's library."""
        square = nw.from_numpy(
            matrix, schema=self.keys, backend=self.frame.implementation
        ).to_native()
        if self.has_index:
            square.index = square.columns = self.native.columns
            return square
        return with_names(square, self.names)


def _from_codes(codes: Ints, categories: list[Any], order: list[Any] | None) -> ParsedColumn:
    """Return a column of classes from a categorical's codes, where -1 is a missing value."""
    distinct, firsts = np.unique(codes, return_index=True)
    distinct = distinct[np.argsort(firsts)]
    used = distinct[distinct >= 0] if order is None else np.arange(len(categories))
    numbers = np.full(len(categories) + 1, np.nan)
    numbers[used] = np.arange(len(used))
    return ParsedColumn(numbers[codes], "text", [categories[code] for code in used])


def with_names(native: Any, names: list[Any]) -> Any:
    """Return a new frame under these column names.

    Only those of pandas, polars and pyarrow can lack names.
    """
    if dependencies.is_pyarrow_table(native):
        return native.rename_columns(names)
    if list(nw.from_native(native).columns) != names:
        native.columns = names
    return native


def is_annotated(data: Any) -> bool:
    return (anndata := sys.modules.get("anndata")) is not None and isinstance(data, anndata.AnnData)


def matrix_of(data: Any, role: str) -> Any:
    matrix = data.X
    if matrix is None:
        raise ValueError(f"{role} is an AnnData with no .X. Pass one of its layers or its raw.X.")
    if not isinstance(matrix, np.ndarray) and not sparse.issparse(matrix):
        raise ValueError(
            f"{role} is an AnnData whose .X is not in memory. Pass {role}.to_memory()."
        )
    return matrix
