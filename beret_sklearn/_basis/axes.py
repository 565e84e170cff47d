"""Principal axes of functions of the rows, and how many of them to keep."""

import numpy as np

from .._utils.row_functions import RowFunctions
from .._utils.types import Floats

# Derived from the precision of floating point:
_DISTINCT_EIGENVALUES = 1 - 1e-7  # a ratio of two eigenvalues that is more than rounding error


def principal_axes(terms: Floats, about: int | None = None) -> tuple[Floats, Floats]:
    """Return orthonormal rows that span ``terms``, strongest first, and their sums of squares.

    By default all of them, and otherwise ``about`` so many.
    """
    is_wide = len(terms) > terms.shape[1]
    gram = terms.T @ terms if is_wide else terms @ terms.T
    rotation, eigenvalues = _leading_eigenvectors(gram, terms.shape[1], about)
    if is_wide:
        return np.ascontiguousarray(rotation.T), eigenvalues
    return (rotation / np.sqrt(eigenvalues)).T @ terms, eigenvalues


def principal_functions(
    terms: RowFunctions, about: int | None = None
) -> tuple[RowFunctions, Floats]:
    """Return ``principal_axes`` for terms that are computed in blocks of rows."""
    if len(terms) > terms.n:
        axes, eigenvalues = principal_axes(terms.dense(), about)
        return RowFunctions.of(axes), eigenvalues
    rotation, eigenvalues = _leading_eigenvectors(terms.gram(), terms.n, about)
    return terms.combined((rotation / np.sqrt(eigenvalues)).T), eigenvalues


def _leading_eigenvectors(gram: Floats, n: int, about: int | None) -> tuple[Floats, Floats]:
    eigenvalues, rotation = np.linalg.eigh(gram)
    kept = np.flatnonzero(eigenvalues > 1e-9 * n)[::-1]
    if about is not None:
        kept = kept[: nearest_cut(eigenvalues[kept], about)]
    return rotation[:, kept], eigenvalues[kept]


def off_axes(functions: Floats, axes: Floats) -> Floats:
    """Return the part of ``functions (count, n)`` that is orthogonal to the
    orthonormal ``axes``.
    """
    fitted = functions @ axes.T @ axes
    return np.subtract(functions, fitted, out=fitted)


def nearest_cut(eigenvalues: Floats, count: int) -> int:
    """Return the number nearest to ``count`` that does not separate equal ones of the descending
    ``eigenvalues``.

    A balanced design has many equal eigenvalues, and only rounding would choose among their axes.
    """
    steps = np.flatnonzero(eigenvalues[1:] < _DISTINCT_EIGENVALUES * eigenvalues[:-1]) + 1
    cuts = np.concatenate([[len(eigenvalues)], steps[::-1], [0]])
    return int(cuts[np.argmin(np.abs(cuts - count))])
