"""Sums of products of the residualised bases of X and y, whitened: ``Z = L**-1 sum(f g)``.

If X and y are independent given the covariates, each product has mean zero, up to the product of
the two errors of fit. This is the generalised covariance measure (Shah and Peters 2020). No rows
are exchangeable, so the covariance ``L L'`` of the sums is estimated from the products.
"""

from typing import NamedTuple

import numpy as np

from ..._basis.axes import nearest_cut
from ..._compiling import compiled, compiled_simd
from ..._methods.adaptive.normal_limit import NormalLimit, limit_of
from ..._residuals.basis import N_DEGREES, ResidualBasis
from ..._residuals.centring import Centring
from ..._residuals.smoother import Smoother
from ..._utils.limits import MAX_PRODUCT_VALUES, check_at_most
from ..._utils.types import Floats, Ints
from ..series.covariance import OBSERVED_SHARE, serial_moments

# Our choice:
_UNITS_PER_PRODUCT = 4  # rows or subjects; with fewer, the covariance cannot be estimated
_MOST_WEIGHTED_PRODUCTS = 256  # of classes with the covariates; their covariance costs the square
_NULL_SPACE_VARIANCE = 1e3  # per row: so large that a direction which has it adds nothing

# Derived from the precision of floating point:
_RIDGE = 1e-7  # lets nearly collinear functions be factorised

# For speed or memory only:
_FEW_ROWS = 48
_PRODUCTS_AT_ONCE, _LEAST_ROWS_AT_ONCE = 2**18, 1024


class Squares(NamedTuple):
    """The statistics of a batch that are chi-squares if the null holds."""

    limit: NormalLimit
    by_degree: Floats  # (x degrees, y degrees, batch)
    varying: Floats  # (batch,): of the first degrees' products weighted by the covariates
    varying_df: int


def squares_of(x: ResidualBasis, y: ResidualBasis, smoother: Centring) -> Squares:
    """Return the chi-squares of the products of functions, for a batch of x against a single y."""
    df = max(x.joint_df, 1) * max(y.joint_df, 1)
    limit = truncated_limit(x.n_degrees, y.n_degrees, df, smoother.n_units)
    a, b = (np.arange(basis.residuals.shape[1]) for basis in (x, y))
    a, b = (grid.ravel() for grid in np.meshgrid(a, b, indexing="ij"))
    x_degrees = np.zeros_like(a) if x.joint_df else a
    y_degrees = np.zeros_like(b) if y.joint_df else b
    used = np.flatnonzero(limit.is_used[x_degrees, y_degrees])
    first = np.flatnonzero(x_degrees + y_degrees == 0)
    room = min(smoother.n_units // _UNITS_PER_PRODUCT, _MOST_WEIGHTED_PRODUCTS) // len(first)
    n_weights = nearest_cut(smoother.modifier_eigenvalues, room)
    terms = np.append(used, np.tile(first, n_weights))
    weights = np.repeat(np.arange(n_weights + 1), [len(used), *[len(first)] * n_weights])
    check_at_most(
        "Rows times pairs of classes", len(terms) * smoother.n, MAX_PRODUCT_VALUES, "Merge classes."
    )
    if smoother.is_series:
        sums, covariance = serial_moments(x, y, a[terms], b[terms], smoother)
    else:
        assert isinstance(smoother, Smoother)
        sums, covariance = _moments(x, y, a[terms], b[terms], weights, smoother)

    for basis, functions, others in ((x, a[terms], b[terms]), (y, b[terms], a[terms])):
        if 0 < basis.joint_df < basis.residuals.shape[1]:
            is_alike = (others[:, None] == others) & (weights[:, None] == weights)
            covariance += (
                _NULL_SPACE_VARIANCE
                * smoother.n
                * is_alike
                * _null_space(basis)[functions[:, None], functions]
            )

    # The weighted products come last, and so are taken given the others.
    x_degrees, y_degrees = (
        np.where(weights, N_DEGREES, one[terms]) for one in (x_degrees, y_degrees)
    )
    by_degree, squares = whitened_by_degree(sums, covariance, x_degrees, y_degrees, limit)
    return Squares(limit, by_degree, squares[:, len(used) :].sum(axis=1), n_weights * df)


def whitened_by_degree(
    sums: Floats, covariance: Floats, x_degrees: Ints, y_degrees: Ints, limit: NormalLimit
) -> tuple[Floats, Floats]:
    """Return chi-squares ``(x degrees, y degrees, batch)`` within the limit's shape, and one for
    each term.

    Cholesky-whiten by increasing degree. Average both tie-breaks, to treat x and y alike.
    """
    complexity = (x_degrees + 1) * (y_degrees + 1)
    sequences = np.array([np.lexsort((axis, complexity)) for axis in (x_degrees, y_degrees)])
    squares = _whitened_squares(sums, covariance, sequences)
    by_degree, is_within = np.zeros((*limit.shape, len(sums))), x_degrees < limit.shape[0]
    np.add.at(by_degree, (x_degrees[is_within], y_degrees[is_within]), squares[:, is_within].T)
    return by_degree, squares


def blended(observed: Floats, implied: Floats, has_subjects: bool = False) -> Floats:
    """Return the covariances of a batch of sums, from their products and from the factors'
    variances.
    """
    covariance = OBSERVED_SHARE * observed + (1 - OBSERVED_SHARE) * implied
    if not has_subjects:
        return covariance
    # What is implied assumes independent rows, so it is only a lower bound.
    shortfall = np.maximum(np.einsum("btt->bt", covariance - observed), 0.0)
    return observed + shortfall[:, None] * np.eye(observed.shape[1])


def _null_space(basis: ResidualBasis) -> Floats:
    """Return the projection on a single joint basis's combinations that vanish, as a sum of
    indicators does.
    """
    axes = np.linalg.eigh(gram_of(basis.residuals)[0])[1][:, : -basis.joint_df]
    return axes @ axes.T


def truncated_limit(height: int, width: int, df: int, n_units: int) -> NormalLimit:
    """Return the normal limit with as many pairs of degrees as the sample size allows."""
    products = np.outer(np.arange(1, height + 1), np.arange(1, width + 1))
    truncation = N_DEGREES
    while truncation > 1 and np.sum(products <= truncation) * df * _UNITS_PER_PRODUCT > n_units:
        truncation //= 2
    return limit_of(height, width, df, truncation)


def _moments(
    x: ResidualBasis, y: ResidualBasis, a: Ints, b: Ints, weights: Ints, smoother: Smoother
) -> tuple[Floats, Floats]:
    """Return the sums ``(batch, terms)`` of functions a times b times a weight, and their
    covariances.
    """
    count, n = len(x.residuals), smoother.n
    sums, variances = np.zeros((2, count, len(a)))
    observed: Floats = np.zeros((count, len(a), len(a)))
    overlap = np.zeros((count, *2 * [1 + len(smoother.modifiers)]))
    x_first, y_first = (basis.variances[:, : None if basis.joint_df else 1] for basis in (x, y))
    step = max(_PRODUCTS_AT_ONCE // (count * len(a)), _LEAST_ROWS_AT_ONCE)
    for start in range(0, n, step):
        rows, within = slice(start, start + step), smoother.within[start : start + step]
        all_weights = np.vstack([np.ones(len(within)), smoother.modifiers[:, rows]])
        uncentring = np.divide(1, np.sqrt(within), out=np.zeros(len(within)), where=within > 0)
        by_weight, of_y = all_weights[weights], y.residuals[0, :, rows][b]
        _add_sums(x.residuals, a, start, of_y * by_weight, sums)
        by_weight *= uncentring
        _add_sums(x.variances, a, start, y.variances[0, :, rows][b] * by_weight**2, variances)
        observed += gram_of(multiplied(x.residuals, a, start, of_y * by_weight))
        by_row = x_first[..., rows].mean(axis=1) * y_first[..., rows].mean(axis=1)
        overlap += (by_row[:, None] * all_weights) @ all_weights.T

    # The covariance under independence: from the correlations within x and within y, and their
    # conditional variances.
    spreads = np.sqrt(variances / np.einsum("bww->bw", overlap)[:, weights])
    implied = overlap[:, weights[:, None], weights] * spreads[:, None] * spreads[..., None]
    implied *= gram_of(x.residuals)[:, a[:, None], a] / n * _correlations(y, x)[:, b[:, None], b]
    covariance = blended(observed, implied)
    return sums / np.sqrt(smoother.inflation(x.penalties[:, a], y.penalties[0, b])), covariance


def _correlations(y: ResidualBasis, x: ResidualBasis) -> Floats:
    """Return the correlations of y's functions on the rows that each of x has.

    There they may vary more or less than their variances say.
    """
    if x.is_present is None:
        return gram_of(y.residuals) / y.residuals.shape[2]
    expected = np.sqrt(x.is_present @ y.variances[0].T * (1 / y.variances[0].mean(axis=1)))
    return x.moments_of(y.residuals[0])[1] / expected[:, None] / expected[..., None]


def gram_of(rows: Floats) -> Floats:
    """Return ``rows @ rows'`` for each of a batch. BLAS is slow to start on a few rows."""
    if rows.shape[1] > _FEW_ROWS:
        return rows @ rows.swapaxes(1, 2)
    return _gram_of_few(np.ascontiguousarray(rows))


@compiled_simd
def _gram_of_few(rows: Floats) -> Floats:
    """Return ``gram_of`` for ``(batch, terms, n)``, in tiles of three by three that share their
    loads.
    """
    last = rows.shape[1] - 1
    out = np.empty((len(rows), last + 3, last + 3))
    for item in range(len(rows)):
        terms, gram = rows[item], out[item]
        for s in range(0, last + 1, 3):
            a, b, c = terms[s], terms[min(s + 1, last)], terms[min(s + 2, last)]
            for t in range(0, s + 1, 3):
                u, v, w = terms[t], terms[min(t + 1, last)], terms[min(t + 2, last)]
                au = av = aw = bu = bv = bw = cu = cv = cw = 0.0
                for i in range(len(a)):
                    au, av, aw = au + a[i] * u[i], av + a[i] * v[i], aw + a[i] * w[i]
                    bu, bv, bw = bu + b[i] * u[i], bv + b[i] * v[i], bw + b[i] * w[i]
                    cu, cv, cw = cu + c[i] * u[i], cv + c[i] * v[i], cw + c[i] * w[i]
                for k, total in enumerate((au, av, aw, bu, bv, bw, cu, cv, cw)):
                    gram[s + k // 3, t + k % 3] = gram[t + k % 3, s + k // 3] = total
    return out[:, : last + 1, : last + 1]


@compiled
def multiplied(functions: Floats, picked: Ints, start: int, factors: Floats) -> Floats:
    """Return ``functions[:, picked] * factors`` as ``(batch, terms, rows)``, for the rows from
    ``start``.
    """
    out = np.empty((len(functions), *factors.shape))
    for item in range(len(functions)):
        for term in range(len(picked)):
            function, factor = functions[item, picked[term], start:], factors[term]
            row = out[item, term]
            for i in range(len(row)):
                row[i] = function[i] * factor[i]
    return out


@compiled_simd
def _add_sums(functions: Floats, picked: Ints, start: int, factors: Floats, out: Floats) -> None:
    """Add the sums over the rows of what ``multiplied`` returns to ``out (batch, terms)``."""
    for item in range(len(functions)):
        for term in range(len(picked)):
            function, factor, total = functions[item, picked[term], start:], factors[term], 0.0
            for i in range(len(factor)):
                total += function[i] * factor[i]
            out[item, term] += total


def _whitened_squares(sums: Floats, covariance: Floats, sequences: Ints) -> Floats:
    """Return the squares of ``L**-1 sums``, for Cholesky's L in each sequence of
    terms, averaged.
    """
    diagonal = np.einsum("btt->bt", covariance)
    diagonal += _RIDGE * diagonal + 1e-12
    squares = np.zeros_like(sums)
    for order in sequences:
        factors = np.linalg.cholesky(covariance[:, order[:, None], order])
        squares[:, order] += solved(factors, np.ascontiguousarray(sums[:, order])) ** 2 / len(
            sequences
        )
    return squares


@compiled
def solved(lower: Floats, values: Floats) -> Floats:
    """Return ``lower[b]**-1 values[b]`` for triangular ``lower (batch, terms, terms)``."""
    out = np.empty(values.shape)
    for b in range(len(values)):
        for i in range(values.shape[1]):
            total = values[b, i]
            for j in range(i):
                total -= lower[b, i, j] * out[b, j]
            out[b, i] = total / lower[b, i, i]
    return out
