"""Read the columns of a sparse matrix without copying it whole."""

from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Ints
from .parsing import LARGEST_EXACT, read_array

# For speed or memory only:
_SLAB_ENTRIES = 2**23  # 100 MB or so. Cutting a slab out of CSR takes a pass over the matrix.


class SparseColumns:
    """A reader of the columns of a CSC or CSR matrix.

    Those of CSR are converted a slab at a time.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        if matrix.format == "csc":
            self.entries = np.diff(matrix.indptr)
            self.slab = 0, matrix
            return
        self.entries = np.zeros(matrix.shape[1], dtype=np.int64)
        for start in range(0, matrix.nnz, _SLAB_ENTRIES):  # bincount copies what it counts
            some = matrix.indices[start : min(start + _SLAB_ENTRIES, matrix.nnz)]
            self.entries += np.bincount(some, minlength=len(self.entries))
        self.slab = 0, sparse.csc_array((matrix.shape[0], 0))

    def read(self, columns: Ints) -> Any:
        """Return these columns as a new float64 CSR ``(columns, rows)``, with no zero or duplicate
        among its entries.
        """
        low, high = int(columns.min()), int(columns.max()) + 1
        start, slab = self.slab
        if low < start or high > start + slab.shape[1]:
            totals = np.cumsum(self.entries[low:])
            if totals[high - low - 1] > _SLAB_ENTRIES:  # too far apart for one slab
                return _canonical_csr(self.matrix[:, columns].tocsc())
            if totals[-1] + self.entries[:low].sum() <= _SLAB_ENTRIES:
                start, slab = 0, self.matrix.tocsc()
            else:
                stop = low + np.searchsorted(totals, _SLAB_ENTRIES, side="right")
                start, slab = low, self.matrix[:, low:stop].tocsc()
            self.slab = start, slab
        return _canonical_csr(slab[:, columns - start])


def _canonical_csr(columns: Any) -> Any:
    """Return a CSC copy of some columns as a canonical CSR of floats.

    The copy is changed on the way.
    """
    columns.sum_duplicates()
    columns.eliminate_zeros()
    floats = columns.astype(float, copy=False)
    if columns.dtype.kind in "iu" and np.any(is_large := np.abs(floats.data) >= LARGEST_EXACT):
        for column in np.unique(np.searchsorted(columns.indptr, np.flatnonzero(is_large), "right")):
            entries = slice(columns.indptr[column - 1], columns.indptr[column])
            floats.data[entries] = read_array(columns.data[entries], "").values
    return floats.T
