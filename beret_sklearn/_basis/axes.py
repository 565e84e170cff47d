"""Principal axes of functions of the rows, and how many of them to keep."""

import numpy as np

from .._utils.types import Floats

# Derived from the precision of floating point:
_DISTINCT_EIGENVALUES = 1 - 1e-7  # a ratio of two eigenvalues that is more than rounding error


def principal_axes(terms: Floats, about: int | None = None) -> tuple[Floats, Floats]:
    """Orthonormal rows that span ``terms``, strongest first, and their sums of squares.

    By default all of them, and otherwise ``about`` so many.
    """
    is_wide = len(terms) > terms.shape[1]
    eigenvalues, rotation = np.linalg.eigh(terms.T @ terms if is_wide else terms @ terms.T)
    kept = np.flatnonzero(eigenvalues > 1e-9 * terms.shape[1])[::-1]
    if about is not None:
        kept = kept[: nearest_cut(eigenvalues[kept], about)]
    if is_wide:
        return np.ascontiguousarray(rotation[:, kept].T), eigenvalues[kept]
    return (rotation[:, kept] / np.sqrt(eigenvalues[kept])).T @ terms, eigenvalues[kept]


def off_axes(functions: Floats, axes: Floats) -> Floats:
    """What is left of ``functions (count, n)`` at right angles to the orthonormal ``axes``."""
    return functions - functions @ axes.T @ axes


def nearest_cut(eigenvalues: Floats, count: int) -> int:
    """The number nearest to ``count`` that does not separate equal ones of the descending
    ``eigenvalues``.

    A balanced design has many equal eigenvalues, and only rounding would choose among their axes.
    """
    steps = np.flatnonzero(eigenvalues[1:] < _DISTINCT_EIGENVALUES * eigenvalues[:-1]) + 1
    cuts = np.concatenate([[len(eigenvalues)], steps[::-1], [0]])
    return int(cuts[np.argmin(np.abs(cuts - count))])
