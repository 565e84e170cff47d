"""One interface to arrays, sparse matrices and data frames, read a few columns at a time."""

from copy import copy
from numbers import Integral
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas
from scipy import sparse
from sklearn.utils import check_array

from .._utils.limits import MAX_ROWS, check_at_most
from .._utils.memo import cached_property
from .._utils.types import Array, Bools, Floats, Ints
from . import notes
from .frames import Frame, as_frame, is_annotated, matrix_of
from .parsing import LARGEST, LARGEST_EXACT, ParsedColumn, UnreadableColumn, read_array
from .sparse import SparseColumns

# Derived from the precision of floating point:
# Relative to the values. Long sums in double precision lose this much, and single ones a few bits.
_ROUNDING = 32 * np.finfo(np.float64).eps
_SINGLE_ROUNDING = 4 * np.finfo(np.float32).eps


class Table:
    """Any two-dimensional input, which is never copied whole.

    ``names`` and ``index`` are None unless the data carry them.

    What reading finds odd goes to ``notes``, which warns once the caller is done.
    """

    def __init__(self, data: Any, role: str, allow_1d: bool = False) -> None:
        self.role, self.notes = role, notes.Notes()
        annotated = data if is_annotated(data) else None
        data = data if annotated is None else matrix_of(annotated, role)
        native, self.is_flat = as_frame(data, role)
        self.frame = None if native is None else Frame(native)
        self.names: list[Any] | None = None
        self.index = None
        self.mask: Bools | None = None
        self.missing_rows: dict[int, Ints] = {}  # of each incomplete column that has been read
        if self.frame is None:
            self.data = self._as_array(data, allow_1d)
            self.n_rows, self.n_columns = self.data.shape
            if annotated is not None:
                self.names, self.index = list(annotated.var_names), annotated.obs_names
        else:
            self._check_flat(self.is_flat, allow_1d)
            self.data, (self.n_rows, self.n_columns) = native, self.frame.frame.shape
            # A series without a name gets one of these when it becomes a frame.
            is_unnamed = self.frame.names == [""] or (self.is_flat and self.frame.names == [0])
            self.names = None if is_unnamed else self.frame.names
            has_index = self.frame.has_index and hasattr(data, "index")  # an index itself has none
            self.index = native.index if has_index else None
        if self.n_columns == 0:
            raise ValueError(f"{role} has no columns.")
        check_at_most("The number of rows", self.n_rows, MAX_ROWS, "Fit on a random sample.")

    def _check_flat(self, is_flat: bool, allow_1d: bool) -> None:
        if is_flat and not allow_1d:
            raise ValueError(
                f"Expected a 2D {self.role}, with one column for each feature, but got a 1D one. "
                f"Reshape your data with {self.role}.reshape(-1, 1) or {self.role}.to_frame(), "
                "or call beret_test, which takes a single column."
            )

    def _as_array(self, data: Any, allow_1d: bool) -> Any:
        if not sparse.issparse(data) or data.ndim == 1:
            data = data.toarray() if sparse.issparse(data) else self._dense(data)
            if data.ndim == 0:
                raise ValueError(
                    f"{self.role} must be array-like, got {type(data.item()).__name__}."
                )
            self.is_flat = data.ndim == 1
            self._check_flat(self.is_flat, allow_1d)
            data = data[:, None] if self.is_flat else data
        if data.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: {self.role} holds complex numbers.")
        if type(data) is np.ndarray and data.ndim == 2 and data.size:  # nothing is left to check
            return data
        formats = ["csc", "csr"]
        return check_array(
            data, dtype=None, accept_sparse=formats, ensure_all_finite=False, input_name=self.role
        )

    def _dense(self, data: Any) -> Array:
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"The rows of {self.role} differ in length.") from error
        if array.dtype.names:
            raise ValueError(
                f"{self.role} is a structured array with the fields {list(array.dtype.names[:5])}. "
                "Pass one field, or make a data frame of them. Only y can be a survival record, "
                "with two fields: the event and the time."
            )
        is_large = array.dtype.kind in "iuf" and np.ma.isMaskedArray(data)
        is_large |= array.dtype.kind == "f" and isinstance(data, list | tuple)
        is_large = is_large and bool(np.any((np.abs(array) >= LARGEST_EXACT) & np.isfinite(array)))
        if isinstance(data, list | tuple) and (array.dtype.kind in "US" or is_large):
            return np.asarray(data, dtype=object)  # keeps numbers beside text, and all their digits
        if np.ma.isMaskedArray(data):
            self.mask = np.ma.getmaskarray(data)
            if self.mask.any():
                is_number = array.dtype.kind in "biuf" and not is_large
                array = array.astype(np.result_type(array, np.float32) if is_number else object)
                array[self.mask] = np.nan
        return array

    @cached_property
    def _kinds(self) -> Array:
        """Return each column's kind, in the letters of ``Frame.kinds``."""
        if self.frame is None:
            dtype = self.data.dtype
            kind = (
                "s" if dtype == np.float32 else {"f": "f", "i": "i", "u": "i"}.get(dtype.kind, "O")
            )
            return np.full(self.n_columns, kind)
        return np.array(self.frame.kinds)

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.data)

    @cached_property
    def _sparse(self) -> SparseColumns:
        return SparseColumns(self.data)

    @property
    def entries(self) -> Ints:
        """Return how many values each column stores."""
        return self._sparse.entries if self.is_sparse else np.full(self.n_columns, self.n_rows)

    @cached_property
    def labels(self) -> list[str]:
        """Return the columns' names in results."""
        if self.names is not None and not all(
            isinstance(name, int) and name == column for column, name in enumerate(self.names)
        ):
            return [str(name) for name in self.names]
        prefix = self.role.lower()
        return (
            [prefix] if self.is_flat else [f"{prefix}{column}" for column in range(self.n_columns)]
        )

    def quiet(self) -> "Table":
        """Return a copy that gives no warnings, for reading columns again."""
        table = copy(self)
        table.notes = notes.Notes()
        return table

    def labels_or(self, names: Any) -> list[str]:
        return self.labels if names is None else checked_names(names, self.n_columns)

    def where(self, column: int) -> str:
        """Return the words that name a column in a message."""
        if self.names is None:
            return self.role if self.is_flat else f"column {column} of {self.role}"
        name = self.names[column]
        shown = notes.shown(name) if isinstance(name, str) else str(name)
        if self.is_flat:
            return f"{self.role} ({shown})"
        if not isinstance(name, Integral) or name == column:
            return f"column {shown} of {self.role}"
        return f"the column named {shown} (position {column}) of {self.role}"

    def labelled_square(self, matrix: Floats) -> Any:
        """Return a columns-by-columns matrix, as a data frame if the columns have names."""
        if self.frame is not None:
            return self.frame.labelled_square(matrix)
        return (
            matrix if self.names is None else get_pandas().DataFrame(matrix, self.names, self.names)
        )

    def array(self, column: int) -> Array:
        """Return one column's values, as the user gave them."""
        if self.frame is not None:
            return self.frame.array(column)
        return self.data[:, [column]].toarray()[:, 0] if self.is_sparse else self.data[:, column]

    def read(
        self, columns: Ints, allow_nan: bool, skip_unreadable: bool = False
    ) -> tuple[Any, dict[int, ParsedColumn]]:
        """Return these columns as a new array or CSR ``(columns, rows)``; and by position, those
        that are not plain numbers.

        With ``allow_nan``, infinities become the extreme floats.
        """
        special: dict[int, ParsedColumn] = {}
        kinds = self._kinds[columns]
        if self.is_sparse:
            block = self._sparse.read(columns)
            odd = np.flatnonzero(~np.isfinite(block.data))
            for position in np.unique(np.searchsorted(block.indptr, odd, side="right") - 1):
                stored = slice(block.indptr[position], block.indptr[position + 1])
                self._make_finite(block.data[stored], columns[position], allow_nan)
                self._keep_missing(
                    columns[position], block.indices[stored][np.isnan(block.data[stored])]
                )
            return block, special
        values, plain = np.zeros((len(columns), self.n_rows)), np.flatnonzero(kinds != "O")
        if self.frame is not None:
            self.frame.numbers(columns[plain], values, plain)
        elif len(plain):
            is_run = (columns[1:] - columns[:-1] == 1).all()
            values[:] = self.data[:, slice(columns[0], columns[-1] + 1) if is_run else columns].T
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        size = np.maximum(-low, high)
        is_special = (kinds == "O") | ((kinds == "i") & (size >= LARGEST_EXACT))
        for at in np.flatnonzero(is_special).tolist():
            found = self._special(int(columns[at]), skip_unreadable)
            values[at], special[at] = found.values, found._replace(values=values[at])

        with np.errstate(invalid="ignore", over="ignore"):
            rounding = size * np.where(kinds == "s", _SINGLE_ROUNDING, _ROUNDING)
            is_rounding = ((kinds == "f") | (kinds == "s")) & (low < high) & (high - low < rounding)
            is_odd = ~np.isfinite(values.sum(axis=1))
        for position in np.flatnonzero(is_rounding):
            self.notes.add(notes.ROUNDING, self.where(columns[position]))
        for position in np.flatnonzero(is_odd):
            self._make_finite(values[position], columns[position], allow_nan)
            self._keep_missing(columns[position], np.flatnonzero(np.isnan(values[position])))
        return values, special

    def _keep_missing(self, column: int, rows: Ints) -> None:
        if len(rows):
            self.missing_rows[int(column)] = rows.astype(np.min_scalar_type(-self.n_rows))

    def check_values(self, columns: Ints | None, allow_nan: bool) -> None:
        """Refuse what ``read`` would in these columns, or by default in any column of numbers."""
        if allow_nan:
            return
        if columns is None:
            values = self.data.data if self.is_sparse else self.data
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                bad = self.data.tocoo().col[~np.isfinite(values)] if self.is_sparse else None
                self.read((np.nonzero(~np.isfinite(values))[1] if bad is None else bad)[:1], False)
            if values.dtype != object:
                return
            columns = np.arange(self.n_columns)
        if len(columns):
            self.read(columns, allow_nan, skip_unreadable=True)

    def _special(self, column: int, skip_unreadable: bool) -> ParsedColumn:
        where = self.where(column)
        try:
            if self.frame is not None:
                found = self.frame.column(column, where)
            else:
                found = read_array(self.data[:, column], where)
        except UnreadableColumn as error:
            # An array has one type, and so does a table with no column of numbers at all.
            if not skip_unreadable or self.frame is None or np.all(self._kinds == "O"):
                raise
            self.notes.add(notes.UNREADABLE, where, str(error))
            return ParsedColumn(np.zeros(self.n_rows))
        self.notes.check_labels(found.labels or [], where)
        return found

    @property
    def _title_hint(self) -> str:
        unnamed = sum(name.startswith(("Unnamed: ", "_duplicated_")) for name in self.labels)
        hint = " Most columns have no name: was a title line read as the header?"
        return hint * (2 * unnamed >= self.n_columns)

    def _make_finite(self, values: Floats, column: int, allow_nan: bool) -> None:
        if allow_nan:
            np.clip(values, -LARGEST, LARGEST, out=values)
        elif np.isinf(values).any():
            raise ValueError(
                f"Found infinity in {self.where(column)}. Replace it, or set "
                'nan_policy="omit", which ranks it beyond every number.'
            )
        elif (count := np.isnan(values).sum()) == self.n_rows:
            raise ValueError(
                f"Found only NaN (missing values) in {self.where(column)}. Drop the column."
            )
        elif count:
            other = ' to leave them out or "include" to test where values are missing too'
            other = other if self.role in ("X", "Y") else ""
            raise ValueError(
                f"Found NaN (a missing value) in {self.where(column)}, in {count:,} of its rows. "
                f'Drop any empty rows, or set nan_policy="omit"{other}.{self._title_hint}'
            )


def checked_names(names: Any, n_columns: int, argument: str = "feature_names") -> list[str]:
    if len(names) != n_columns:
        raise ValueError(f"{argument} has {len(names)} names for {n_columns} columns.")
    return [str(name) for name in names]
