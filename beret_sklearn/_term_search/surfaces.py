"""Fit a smooth surface over two or three covariates, for what steps and hinges only approximate."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from .._utils.types import Floats

# Our choice:
_SPLINE_SIZES = (4, 5, 7, 9, 12, 16, 22)  # cubic B-splines along each covariate
_ROWS_PER_SPLINE, _MOST_SPLINES = 5, 512
_CLEAR_SURFACE_GAIN = 15.0  # in Akaike's criterion


class Surface(NamedTuple):
    values: Floats
    df: float
    is_too_coarse: bool  # the finest that the rows allow is still clearly better than the last


def best_surface(columns: Floats, response: Floats) -> Surface | None:
    """Return the least-squares tensor spline whose size minimises cross-validation's error."""
    n, best, least_error = len(response), None, np.inf
    for size in _SPLINE_SIZES:
        if size ** len(columns) > min(n / _ROWS_PER_SPLINE, _MOST_SPLINES):
            break
        basis = reduce(_row_products, (_splines(column, size) for column in columns))
        gram = (basis.T @ basis).toarray()
        inverse = np.linalg.inv(gram + 1e-3 * np.eye(len(gram)))  # corners may be empty
        values, df = basis @ (inverse @ (basis.T @ response)), np.sum(inverse * gram)
        error = np.sum((response - values) ** 2) / (n - df) ** 2
        is_gaining = best is not None and error * (1 + _CLEAR_SURFACE_GAIN / n) < least_error
        if error < least_error:
            best, least_error = Surface(values, df, is_gaining), error
        elif best is not None:
            best = best._replace(is_too_coarse=False)
    return best


def _splines(column: Floats, size: int) -> sparse.csr_array:
    """Return a column's cubic B-splines.

    Knots lie halfway between even and quantile spacing, since skewed tails can curve too.
    """
    shares = np.linspace(0, 1, size - 2)
    knots = (np.quantile(column, shares) + column.min() + shares * np.ptp(column)) / 2
    return BSpline.design_matrix(column, np.pad(knots, 3, mode="edge"), 3, extrapolate=True)


def _row_products(a: sparse.csr_array, b: sparse.csr_array) -> sparse.csr_array:
    """Return each row's Kronecker product, for matrices with equally many entries in each row."""
    n = a.shape[0]
    values = a.data.reshape(n, -1, 1) * b.data.reshape(n, 1, -1)
    places = a.indices.reshape(n, -1, 1) * b.shape[1] + b.indices.reshape(n, 1, -1)
    starts = values[0].size * np.arange(n + 1, dtype=np.int64)
    return sparse.csr_array((values.ravel(), places.ravel(), starts), (n, a.shape[1] * b.shape[1]))
