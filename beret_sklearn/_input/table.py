"""One view of arrays, sparse matrices and data frames, read a few columns at a time."""

import sys
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._limits import MAX_ROWS, check_at_most
from .._types import Bools, Floats, Ints
from .columns import Column, read_column
from .sparse import SparseColumns


class Table:
    """``names`` and ``index`` are None unless the data carry them. Nothing is copied whole."""

    def __init__(self, data: Any, role: str, allow_1d: bool = False) -> None:
        self.role = role
        self.library = type(data).__module__.partition(".")[0]
        if self.library not in ("pandas", "polars") and hasattr(data, "iloc"):
            self.library = "pandas"  # a subclass, such as a GeoDataFrame
        if self.library == "polars" and hasattr(data, "collect"):
            raise ValueError(f"{role} is a lazy frame. Pass {role}.collect().")
        self.names: list[Any] | None = None
        self.index = data.index if hasattr(data, "iloc") else None
        self.is_flat = False
        if self.library == "pandas" and not hasattr(data, "iloc"):  # a Categorical or an Index
            data = sys.modules["pandas"].Series(data).rename(None)
        if self.library in ("pandas", "polars") and hasattr(data, "to_frame") and allow_1d:
            self.is_flat, name = True, data.name
            data = data.to_frame()
            self.names = None if name in (None, "") else [name]
        elif self.library in ("pandas", "polars") and hasattr(data, "columns"):
            self.names = list(data.columns)
        else:
            self.library, data = "numpy", self._as_array(data, allow_1d)
        self.data = data
        self.n_rows, self.n_columns = data.shape
        if self.n_columns == 0:
            raise ValueError(f"{role} has no columns.")
        check_at_most("The number of rows", self.n_rows, MAX_ROWS, "Fit on a sample of the rows.")
        self.is_plain = self._plain_columns()

    def _as_array(self, data: Any, allow_1d: bool) -> Any:
        if np.ma.isMaskedArray(data):
            data = np.ma.filled(data.astype(float if data.dtype.kind in "biuf" else object), np.nan)
        if not sparse.issparse(data):
            array = np.asarray(data)
            if array.dtype.kind in "US" and isinstance(data, list | tuple):
                array = np.asarray(data, dtype=object)  # keeps numbers beside text as numbers
            if array.ndim == 0:
                raise ValueError(f"{self.role} must be array-like, got {type(data).__name__}.")
            self.is_flat = allow_1d and array.ndim == 1
            data = array[:, None] if self.is_flat else array
            if data.dtype.kind == "c":
                raise ValueError(f"Complex data not supported: {self.role} holds complex numbers.")
        return check_array(
            data,
            dtype=None,
            accept_sparse=["csc", "csr"],
            ensure_all_finite=False,
            input_name=self.role,
        )

    def _plain_columns(self) -> Bools:
        """Those that convert to float64 in bulk."""
        if self.library == "pandas":
            return np.array([dtype.kind in "iuf" for dtype in self.data.dtypes])
        if self.library == "polars":
            return np.array([dtype.is_integer() or dtype.is_float() for dtype in self.data.dtypes])
        return np.full(self.n_columns, self.is_sparse or self.data.dtype.kind in "iuf")

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.data)

    @cached_property
    def _sparse(self) -> SparseColumns:
        return SparseColumns(self.data)

    @property
    def entries(self) -> Ints:
        """How many values each column stores."""
        return self._sparse.entries if self.is_sparse else np.full(self.n_columns, self.n_rows)

    def name(self, column: int) -> str:
        """For labelling results."""
        if self.names is not None and isinstance(self.names[column], str):
            return self.names[column]
        return self.role.lower() + ("" if self.is_flat else str(column))

    def where(self, column: int) -> str:
        """For messages."""
        if self.is_flat:
            return self.role + (f" ({self.names[0]!r})" if self.names else "")
        return f"column {self.names[column] if self.names else int(column)!r} of {self.role}"

    def labelled_square(self, matrix: Floats) -> Any:
        """A columns-by-columns matrix, as a data frame if the data came in one."""
        if self.library == "numpy":
            return matrix
        frame = sys.modules[self.library].DataFrame
        if self.library == "pandas":
            return frame(matrix, index=self.data.columns, columns=self.data.columns)
        return frame(matrix, schema=self.names, orient="row")

    def read(self, columns: Ints, allow_nan: bool) -> tuple[Any, dict[int, Column]]:
        """A new array or CSR ``(columns, rows)``; and by position, the columns not plain."""
        if self.is_sparse:
            block = self._sparse.read(columns)
            odd = np.flatnonzero(~np.isfinite(block.data))
            for position in np.unique(np.searchsorted(block.indptr, odd, side="right") - 1):
                own = block.data[block.indptr[position] : block.indptr[position + 1]]
                self._check_finite(own, columns[position], allow_nan)
            return block, {}
        plain = self.is_plain[columns]
        values = np.empty((len(columns), self.n_rows))
        if plain.any():
            values[slice(None) if plain.all() else plain] = self._numbers(columns[plain]).T
        special = {}
        for position in np.flatnonzero(~plain).tolist():
            column = int(columns[position])
            special[position] = read_column(self._series(column), self.where(column))
            values[position] = special[position].values
        for position in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
            self._check_finite(values[position], columns[position], allow_nan)
        return values, special

    def _check_finite(self, values: Floats, column: int, allow_nan: bool) -> None:
        if np.isinf(values).any():
            where = self.where(column)
            raise ValueError(f"Found infinity in {where}. Replace it with a number or NaN.")
        if not allow_nan:
            where = self.where(column)
            raise ValueError(
                f'Found NaN (a missing value) in {where}. Impute it, or set nan_policy="omit".'
            )

    def _numbers(self, columns: Ints) -> Any:
        is_run = np.all(np.diff(columns) == 1)
        picked = slice(int(columns[0]), int(columns[-1]) + 1) if is_run else columns.tolist()
        if self.library == "pandas":
            return self.data.iloc[:, picked].to_numpy(dtype=float, na_value=np.nan)
        if self.library == "polars":
            import polars

            return self.data[:, picked].cast(polars.Float64).to_numpy()
        return self.data[:, picked]

    def _series(self, column: int) -> Any:
        if self.library == "pandas":
            return self.data.iloc[:, column]
        return self.data.to_series(column) if self.library == "polars" else self.data[:, column]
