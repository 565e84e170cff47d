"""The residualised basis of a variable: ``f(x) - E[f(x) | covariates]`` for each of its basis
functions f.

Under conditional independence these are uncorrelated with those of y (Daudin 1980). A continuous
variable is residualised first, then expanded, and each function is residualised again.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._basis.axes import principal_axes
from .._basis.on_rows import functions_of_ranks, margins_of
from .._basis.orthonormal import parabola_of, trend_of
from .._basis.ranks import ranks_within
from .._compiling import compiled, compiled_simd
from .._data.variable import Variable
from .._utils.limits import MAX_ADJUSTED_CLASSES, MAX_INDICATOR_VALUES, check_at_most
from .._utils.types import Bools, Floats, Ints
from .centring import Centring, Fit
from .incomplete import IncompleteSmoother
from .smoother import Smoother

# Our choice:
N_DEGREES = 8  # the highest degree
# If one value holds this share of the rows, residuals would fall on stripes. So its ranks are
# expanded before they are residualised, and to a lower degree.
TIED_SHARE, _TIED_DEGREES = 0.12, 4
# The share of its variance that is left of a variable which the covariates determine, or nearly so.
# A smooth fit cannot follow the steps of a tied one.
_NOTHING_LEFT, _LITTLE_LEFT, _LITTLE_LEFT_IF_TIED = 1e-9, 0.02, 0.1
# A vector's shares of the level: for the trends of all its columns together, and for their squares
# and products.
_TRENDS_SHARE, _CURVES_SHARE = 0.35, 0.15
_MULTIPLIED_COLUMNS = 10  # of more columns, only the leading principal axes are multiplied
LEAST_CLASS_ROWS = 8  # smaller classes are pooled
_CURVED_AGAIN = 24  # curved terms in the second fit, in which little is left to explain
_KNOTS = np.linspace(-4, 4, 1025)  # in standard deviations; the functions are flat beyond

# Fitted; benchmarks/constants.py measures what each buys:
# One over the prior variance of the slope on the fitted values. That slope restores what the ridge
# shrank off a curved mean. Where it shrank only noise, a free slope would cost power.
_SLOPE_PRECISION = 4.0


class ResidualBasis(NamedTuple):
    """A batch of variables, each as the same number of functions of unit variance.

    The functions have successive degrees. Or they are tested jointly and count as one degree, as
    the indicators of classes do; ``joint_df`` is then their rank.
    """

    residuals: Floats  # (batch, functions, n)
    variances: Floats  # the same shape: given the covariates
    penalties: Ints  # (batch, functions)
    joint_df: int = 0  # 0 if the functions are degrees
    classes: Ints | None = None  # the one that each function marks; -1 for the rare ones together
    is_present: Bools | None = None  # (batch, n), if values are missing; both arrays are 0 there

    def one(self, item: int) -> "ResidualBasis":
        span = slice(item, item + 1)
        return self._replace(
            residuals=self.residuals[span],
            variances=self.variances[span],
            penalties=self.penalties[span],
        )

    def up_to(self, n_degrees: int) -> "ResidualBasis":
        """Return the basis with at most so many degrees."""
        some = slice(None if self.joint_df else n_degrees)
        return self._replace(
            residuals=self.residuals[:, some],
            variances=self.variances[:, some],
            penalties=self.penalties[:, some],
        )

    def moments_of(self, functions: Floats) -> tuple[Floats, Floats]:
        """Return the sums, and the sums of products, of ``functions (..., count, n)`` on the rows
        that each of the batch has. The batch is a new first axis.
        """
        assert self.is_present is not None
        parts = [functions[..., np.flatnonzero(~rows)] for rows in self.is_present]
        return (
            functions.sum(axis=-1) - np.array([part.sum(axis=-1) for part in parts]),
            functions @ functions.swapaxes(-1, -2)
            - np.array([part @ part.swapaxes(-1, -2) for part in parts]),
        )

    @property
    def n_degrees(self) -> int:
        return 1 if self.joint_df else self.residuals.shape[1]


class ColumnBases(NamedTuple):
    """Ordered columns, grouped by their number of degrees. One that the covariates determine is in
    no group.
    """

    groups: list[tuple[Ints, ResidualBasis]]
    is_determined: Bools  # per column: little or nothing is left of it, though it varies


class Residualised(NamedTuple):
    """One variable, as bases that each have a share of the level."""

    bases: list[tuple[ResidualBasis, float]]
    is_determined: bool


def score_residuals(columns: Floats, smoother: Centring) -> Floats:
    """Return the residuals of the columns' normal scores."""
    margins, level_of_row = margins_of(columns)
    return _fit_scores(np.take(margins.scores, level_of_row), smoother)[0].residuals


def _fit_scores(scores: Floats, smoother: Centring) -> tuple[Fit, Floats]:
    """Return the fit of the scores, and the share of its variance that is left of each column."""
    fit = smoother.fit(scores)
    variances = _mean_squares(scores) - scores.mean(axis=1) ** 2
    left = _mean_squares(fit.residuals) / np.maximum(variances, 1e-12)
    fit.residuals[left <= _NOTHING_LEFT] = 0.0
    return fit, left


def residualise_columns(
    columns: Floats, smoother: Centring, n_degrees: int = N_DEGREES
) -> ColumnBases:
    """Return each column's functions, less their fit.

    With covariates there are never more than ``N_DEGREES``, and a few values may be missing.
    """
    if isinstance(smoother, Smoother):
        return _adjusted_columns(columns, smoother)
    if smoother.strata is not None and not smoother.is_panel:
        # Two values would become two in each stratum, and have as many functions.
        low, high = columns.min(axis=1, keepdims=True), columns.max(axis=1, keepdims=True)
        is_binary = np.all((columns == low) | (columns == high), axis=1, keepdims=True)
        columns = np.where(is_binary, columns, ranks_within(columns, smoother.strata))
    groups = []
    for rows, functions in functions_of_ranks(columns, n_degrees):
        no_penalties = np.zeros(functions.shape[:2], dtype=np.int64)
        plain = ResidualBasis(functions, np.broadcast_to(1.0, functions.shape), no_penalties)
        groups.append(
            (rows, plain if smoother.strata is None else residual_basis(functions, smoother))
        )
    return ColumnBases(groups, np.zeros(len(columns), dtype=bool))


def _adjusted_columns(columns: Floats, smoother: Smoother) -> ColumnBases:
    margins, level_of_row = margins_of(columns)
    scores, is_present = np.take(margins.scores, level_of_row), level_of_row >= 0
    if not is_present.all():
        means = (
            np.add.reduceat(margins.scores * margins.counts, margins.starts[:-1]) / margins.sizes
        )
        scores = np.where(is_present, scores, means[:, None])
        smoother = IncompleteSmoother(smoother, is_present)
    (of_scores, penalties), left = _fit_scores(scores, smoother)
    is_tied, is_usable = margins.modal_counts > TIED_SHARE * margins.sizes, left > _NOTHING_LEFT

    groups: list[tuple[Ints, ResidualBasis]] = []
    is_ranked = is_tied | smoother.is_panel | smoother.has_small_strata
    if len(rows := np.flatnonzero(is_usable & ~is_ranked)):
        fit, shares = Fit(of_scores[rows], penalties[rows]), margins.sizes[rows] / smoother.n
        groups.append((rows, _expanded(scores[rows], fit, shares, smoother.of_variables(rows))))
    if len(rows := np.flatnonzero(is_usable & is_ranked & ~is_tied)) and smoother.n_covariates:
        # Keep the strata's means, but not the covariates' effects: a curve would multiply the two.
        fit, columns = Fit(of_scores[rows], penalties[rows]), columns.copy()
        residuals = _regress_out_link(scores[rows], fit, smoother.of_variables(rows))
        means = scores[rows] - smoother.centred(scores[rows])
        columns[rows] = np.where(is_present[rows], (residuals + means).round(9), np.nan)
    if len(tied := np.flatnonzero(is_usable & is_ranked)):
        for some, functions in functions_of_ranks(columns[tied], _TIED_DEGREES):
            groups.append((tied[some], _of_ranks(functions, smoother.of_variables(tied[some]))))
    is_little = left < np.where(is_tied, _LITTLE_LEFT_IF_TIED, _LITTLE_LEFT)
    return ColumnBases(groups, is_little & (margins.n_levels > 1))


def _expanded(scores: Floats, fit: Fit, shares: Floats, smoother: Smoother) -> ResidualBasis:
    """Return the functions of the residuals of ``scores``, of whose rows these ``shares`` are
    present.
    """
    even = _regress_out_link(scores, fit, smoother)
    # Rows with rare covariates have smaller residuals, on both variables alike.
    even /= np.sqrt(smoother.residual_variances(fit.penalties) + 1e-3)
    functions = functions_of_normal(even * (np.sqrt(shares) / even.std(axis=1))[:, None])
    basis = residual_basis(functions, smoother, most_curved=_CURVED_AGAIN)
    # The first fit removed the levels' effects from the trend, so its degrees of freedom count.
    basis.penalties[:, 0] = smoother.with_levels_of(basis.penalties[:, 0], fit.penalties)
    return basis


def functions_of_normal(values: Floats) -> Floats:
    """Return ``(batch, degrees, n)`` for ``values (batch, n)`` that are about standard normal."""
    functions = np.empty((len(values), N_DEGREES, values.shape[1]))
    _expand(values, _TABLE, functions)
    return functions


def _of_ranks(functions: Floats, smoother: Smoother) -> ResidualBasis:
    flat = functions.reshape(-1, smoother.n)
    fit = smoother.fit(flat)
    residuals = _regress_out_link(flat, fit, smoother).reshape(functions.shape)
    return _standardised(residuals, fit.penalties.reshape(len(functions), -1), smoother, 0)


def residualise(variable: Variable, smoother: Centring, most_joint: int) -> Residualised:
    """Return a variable's bases, less their fit.

    A vector has one for each column, and joint bases of about ``most_joint`` functions.
    """
    columns = variable.columns[variable.varying]
    if not len(columns):
        return Residualised([], False)
    bases, is_determined = [], False
    if (variable.is_classes or variable.both_ways) and len(np.unique(columns[0])) > 2:
        joint, is_determined = residualise_classes(columns[0], smoother)
        bases = [] if joint is None else [(joint, 1.0)]
        if not variable.both_ways:
            return Residualised(bases, is_determined)
    scalars = residualise_columns(columns, smoother)
    count = sum(len(rows) for rows, _ in scalars.groups)
    bases += [(basis, 1 / count) for _, basis in scalars.groups]
    if count > 1:
        trends = np.vstack([basis.residuals[:, 0] for _, basis in scalars.groups])
        total = 1 - _TRENDS_SHARE - _CURVES_SHARE
        joints = _joint_bases(trends, smoother, most_joint)
        bases += zip(joints, (_TRENDS_SHARE / total, _CURVES_SHARE / total), strict=False)
    return Residualised(bases, is_determined or bool(scalars.is_determined.any()))


def _regress_out_link(values: Floats, fit: Fit, smoother: Centring) -> Floats:
    """Return the residuals less their fit on powers of the fitted values, since ranking acts as a
    nonlinear link.

    These are the terms of Ramsey's (1969) RESET test. The smoother cannot learn that one direction
    among its many terms, and X and y often curve alike along it.
    """
    if not smoother.n_covariates:
        return fit.residuals
    raw, scales = np.empty((len(values), 3, smoother.n)), np.empty(len(values))
    _powers_of_fitted(
        np.ascontiguousarray(values), np.ascontiguousarray(fit.residuals), raw, scales
    )
    flat = smoother.fit(raw.reshape(-1, smoother.n), penalties=np.repeat(fit.penalties, 3))
    powers = flat.residuals.reshape(raw.shape)
    gram = powers @ powers.swapaxes(1, 2) + 1e-6 * smoother.n * np.eye(3)
    gram[:, 0, 0] += _SLOPE_PRECISION * _mean_squares(fit.residuals) / scales**2
    slopes = np.linalg.solve(gram, powers @ fit.residuals[..., None])
    return fit.residuals - (slopes.swapaxes(1, 2) @ powers)[:, 0]


def _mean_squares(rows: Floats) -> Floats:
    return np.einsum("...n,...n->...", rows, rows) / rows.shape[-1]


@compiled_simd
def _powers_of_fitted(values: Floats, residuals: Floats, powers: Floats, scales: Floats) -> None:
    """Write the first three ``powers`` of the standardised and clipped fit, and its ``scales``."""
    n = values.shape[1]
    for k in range(len(values)):
        row, rest, mean, squares = values[k], residuals[k], 0.0, 0.0
        for i in range(n):
            mean += row[i] - rest[i]
        mean /= n
        for i in range(n):
            squares += (row[i] - rest[i] - mean) ** 2
        scale = scales[k] = max(np.sqrt(squares / n), 1e-9)
        first, second, third = powers[k, 0], powers[k, 1], powers[k, 2]
        for i in range(n):
            t = min(max((row[i] - rest[i] - mean) / scale, -3.0), 3.0)
            first[i], second[i], third[i] = t, t * t, t * t * t


def residualise_classes(codes: Floats, smoother: Centring) -> tuple[ResidualBasis | None, bool]:
    """Return a joint basis, if two classes are left; and whether the covariates nearly fix them."""
    classes, indicators = common_classes(codes, is_adjusted=isinstance(smoother, Smoother))
    fit = smoother.fit(indicators.astype(float))
    residuals, penalties = _regress_out_link(indicators.astype(float), fit, smoother), fit.penalties
    left = residuals.var(axis=1) / indicators.var(axis=1)
    is_free = left > _NOTHING_LEFT
    is_determined = bool(
        residuals.var(axis=1).sum() < _LITTLE_LEFT_IF_TIED * indicators.var(axis=1).sum()
        and smoother.n_covariates
    )
    if is_free.sum() < 2:
        return None, smoother.n_covariates > 0
    # The indicators had different penalties, so restore their residuals' sum of zero.
    residuals, sizes = residuals[is_free], residuals[is_free].var(axis=1)
    residuals -= np.outer(sizes / sizes.sum(), residuals.sum(axis=0))
    rank = len(principal_axes(residuals / residuals.std(axis=1)[:, None])[1])
    joint = _standardised(residuals[None], penalties[is_free][None], smoother, rank)
    return joint._replace(classes=classes[is_free]), is_determined


def common_classes(codes: Floats, is_adjusted: bool) -> tuple[Ints, Bools]:
    """Return the classes that are not rare, and their indicators.

    A class of a few rows adds a degree of freedom, but can add next to no evidence.

    Such classes become one, and if that is still rare it joins the smallest of the others.
    """
    classes, inverse, counts = np.unique(codes, return_inverse=True, return_counts=True)
    is_rare = counts < LEAST_CLASS_ROWS
    if 0 < counts[is_rare].sum() < LEAST_CLASS_ROWS and not is_rare.all():
        is_rare |= counts == counts[~is_rare].min()
    if is_rare.all():
        is_rare[:] = False
    if is_adjusted:
        advice, count = "Merge rare classes of X or y.", int(np.sum(~is_rare))
        check_at_most("With covariates, the number of classes", count, MAX_ADJUSTED_CLASSES, advice)
    most = max(min(MAX_ADJUSTED_CLASSES, MAX_INDICATOR_VALUES // 4 // len(codes)), 2)
    if not is_adjusted and len(counts) > most:
        is_rare[np.argsort(-counts, kind="stable")[most:]] = True
    indicators = inverse == np.flatnonzero(~is_rare)[:, None]
    if not is_rare.any():
        return classes.astype(np.int64), indicators
    return np.append(classes[~is_rare], -1).astype(np.int64), np.vstack(
        [indicators, is_rare[inverse]]
    )


def curves_of(trends: Floats, smoother: Centring) -> Floats:
    """Return the squares of the columns' trends, and the products of those or of their leading
    axes.
    """
    factors = trends
    if len(trends) > _MULTIPLIED_COLUMNS:
        factors = principal_axes(trends, _MULTIPLIED_COLUMNS)[0] * np.sqrt(smoother.n)
    curves = np.array([*(trends**2 / np.sqrt(2)), *(a * b for a, b in combinations(factors, 2))])
    return smoother.fit(curves).residuals


def _joint_bases(trends: Floats, smoother: Centring, most: int) -> list[ResidualBasis]:
    """Return the leading components of the columns' trends, and of their squares and products."""
    leading, curves = (
        principal_axes(functions, most)[0] * np.sqrt(smoother.n)
        for functions in (trends, curves_of(trends, smoother))
    )
    return [
        residual_basis(functions[None], smoother, len(functions))
        for functions in (leading, curves)[: 1 if smoother.is_panel else 2]
        if len(functions)
    ]


def residual_basis(
    functions: Floats, smoother: Centring, joint_df: int = 0, most_curved: int | None = None
) -> ResidualBasis:
    """Residualise ``functions (batch, count, n)``, and scale them to unit variance."""
    residuals, penalties = smoother.fit(functions.reshape(-1, smoother.n), most_curved)
    shape = functions.shape
    return _standardised(residuals.reshape(shape), penalties.reshape(shape[:2]), smoother, joint_df)


def _standardised(residuals: Floats, penalties: Ints, smoother: Centring, df: int) -> ResidualBasis:
    sizes = np.sqrt(_mean_squares(residuals))
    residuals *= 1 / np.where(sizes > 1e-7, sizes, np.inf)[..., None]
    variances = smoother.variances(residuals.reshape(-1, smoother.n))
    return ResidualBasis(
        residuals, variances.reshape(residuals.shape), penalties, df, is_present=smoother.is_present
    )


def _tabulated() -> Floats:
    """Return ``(degrees, knots)``: the functions of an untied margin, with a normal residual's
    rank.
    """
    ranks = ndtr(_KNOTS)
    table = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, N_DEGREES + 1), ranks))
    table[0] = trend_of(ranks, np.clip(_KNOTS, -3, 3))
    table[1] = parabola_of(ranks) + table[1] / 2
    return table


_TABLE = _tabulated()


@compiled
def _expand(values: Floats, table: Floats, out: Floats) -> None:
    """Interpolate ``table``, on -4 to 4, at ``values (batch, n)``; to ``(batch, degrees, n)``."""
    knots, parts = np.empty(values.shape[1], dtype=np.uint32), np.empty(values.shape[1])
    for b in range(len(values)):
        for i in range(len(knots)):
            place = min(max((values[b, i] + 4) / 8, 0.0), 1 - 1e-12) * (table.shape[1] - 1)
            knots[i] = np.uint32(place)
            parts[i] = place - knots[i]
        for a in range(len(table)):
            below, above, row = table[a], table[a, 1:], out[b, a]
            for i in range(len(knots)):
                row[i] = below[knots[i]] + parts[i] * (above[knots[i]] - below[knots[i]])
