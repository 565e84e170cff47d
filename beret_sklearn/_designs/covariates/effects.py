"""The coefficient and the shape from residualised bases: for vectors, covariates, subjects and
series.

The correlations are ``F' G / n``. With subjects or series, n is divided by a design effect (Kish
1965).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._basis.on_rows import correlations_with
from ..._basis.ranks import cells_of_rows
from ..._data.variable import Labels, Variable
from ..._effects.coefficient import (
    PENALTY_SCALE,
    ChosenSubmatrices,
    CorrelationMatrices,
    choose_submatrices,
    interval_of,
)
from ..._effects.profiles import CellFunctions
from ..._effects.shapes import Effects, shapes_of
from ..._effects.words import OF_VECTORS, toward_last_class
from ..._residuals.basis import ResidualBasis
from ..._residuals.centring import Centring
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Bools, Floats, Ints
from ..series.covariance import persistence
from .effect_bases import LEAST_COLUMNS, CandidateBasis, candidates_of, n_degrees_of, strongest_pair

# Our choice:
_PROFILE_DEPTH = 5  # 32 cells
_LEAST_EFFECTIVE_SIZE = 3.0  # the smallest effective sample size

# Fitted; benchmarks/constants.py measures what each buys:
# The upper end of an interval also allows for a larger block that was nearly worth choosing.
_LOWER_PENALTY_SCALE = PENALTY_SCALE / 2


_Option = tuple[CandidateBasis, CandidateBasis, CorrelationMatrices]  # of x, of y, and between them


class _Best(NamedTuple):
    """The bases of one x and of y that give the coefficient."""

    strengths: ChosenSubmatrices  # of numbers, not arrays
    matrix: Floats
    n_effective: float
    f: Floats  # the orthonormal functions of each variable
    g: Floats


class ClassSizes(NamedTuple):
    """The classes that a basis marks, if it marks any; and their rows, if it has one for each."""

    labels: Labels = None
    sizes: Floats = np.empty(0)


class EffectEstimator:
    """An estimator of coefficients and shapes, which holds the functions of y for
    any number of X.
    """

    def __init__(self, smoother: Centring, y: Variable) -> None:
        self.smoother, self.labels, self.y = smoother, y.classes, y
        self.candidates, self.is_scalar = self._candidates_of(y), y.varying.sum() == 1

    def _candidates_of(self, variable: Variable) -> list[CandidateBasis]:
        return candidates_of(variable, self.smoother)

    def of_batch(
        self,
        basis: ResidualBasis,
        is_described: Bools,
        variable: Variable | None = None,
        cells: CellFunctions | None = None,
    ) -> Effects:
        """Return the effects of a batch of scalars. A ``variable`` names a single one's classes.

        Shapes are read along the ``cells``, or by default along the first function.
        """
        x, labels = CandidateBasis.of(basis), variable and variable.classes
        each = [self._matrices(x, y) for y in self.candidates]
        cells_of_items = partial(_profiled, x, labels=labels) if cells is None else cells.take
        return self._effects(each, is_described, cells_of_items, _classes_of(basis, variable))

    def _effects(
        self,
        each: list[CorrelationMatrices],
        is_described: Bools,
        cells_of_items: Callable[[Ints], CellFunctions],
        x_classes: ClassSizes,
    ) -> Effects:
        """Return the effects of a batch from its correlations with each basis of y.

        The other arguments serve its shapes.
        """
        found = Effects.of_none(len(is_described))
        if not each:
            return found
        found.coefficients[:] = self._coefficients(each)
        matrices = each[-1]  # the only ones, if y is a scalar
        y_classes = self._y_classes
        if self.is_scalar and x_classes.labels is None and not matrices.dfs.any():
            turn = toward_last_class(y_classes.labels)
            found.trends[:] = turn * matrices.z[matrices.starts[:-1]]
        if len(items := np.flatnonzero(is_described)):
            found.shapes[items] = OF_VECTORS
            if self.is_scalar:
                functions = cells_of_items(items), self._y_cells.take(0 * items)
                found.shapes[items] = shapes_of(
                    self._as_evidence(matrices),
                    items,
                    *functions,
                    [x_classes.labels] * len(items),
                    y_classes.labels,
                    lambda axis, some: np.tile((x_classes, y_classes)[axis].sizes, (len(some), 1)),
                )
        return found

    def _as_evidence(self, matrices: CorrelationMatrices) -> CorrelationMatrices:
        """Return the correlations on the scale by which shapes are told from noise."""
        return matrices

    @cached_property
    def _y_classes(self) -> ClassSizes:
        return _classes_of(self.candidates[-1].basis, self.y)

    @cached_property
    def _y_cells(self) -> CellFunctions:
        return self._profile_of(self.candidates[-1])

    def _profile_of(self, y: CandidateBasis) -> CellFunctions:
        return _profiled(y, np.zeros(1, dtype=np.int64), self.labels)

    def of_sorted(self, orders: Ints, levels: Ints, is_described: Bools) -> Effects:
        """Return ``of_batch`` at a third of the cost, for sorted columns, a vector y and
        exchangeable rows.
        """
        found, most = Effects.of_none(len(orders)), n_degrees_of(self.smoother)
        for rows, z in correlations_with(self._functions, orders, levels, most):
            parts = zip(self.candidates, self._by_candidate(z), strict=True)
            found.coefficients[rows] = self._coefficients([self._flat(z, 0, y) for y, z in parts])
        found.shapes[is_described] = OF_VECTORS
        return found

    def _by_candidate(self, z: Floats) -> list[Floats]:
        """Split correlations with ``_functions`` into ``(x bases, y bases, height, width)`` for
        each candidate.
        """
        ends = np.cumsum([y.basis.penalties.size for y in self.candidates])
        return [
            part.reshape(*z.shape[:2], len(y.whiteners), -1).swapaxes(1, 2)
            for y, part in zip(self.candidates, np.split(z, ends, axis=2), strict=False)
        ]

    @cached_property
    def _functions(self) -> Floats:
        """Return the orthonormal functions of every candidate, as ``(n, functions)``."""
        each = [y.whiteners @ y.basis.residuals for y in self.candidates]
        return np.vstack([functions.reshape(-1, self.smoother.n) for functions in each]).T.copy()

    def _coefficients(self, each: list[CorrelationMatrices]) -> Floats:
        """Return for each x the coefficient of the basis of y with the largest penalised likelihood
        ratio.
        """
        found = [
            np.reshape(choose_submatrices(matrices, (0.0, y.choice))[:2], (2, -1, len(y.whiteners)))
            for matrices, y in zip(each, self.candidates, strict=True)
        ]
        coefficients, criteria = np.concatenate(found, axis=2)
        return coefficients[np.arange(len(criteria)), criteria.argmax(axis=1)]

    def of_variable(self, x: Variable, is_described: bool = False) -> Effects:
        candidates, found = self._candidates_of(x), Effects.of_none(1)
        if candidates and x.varying.sum() == 1:
            return self.of_batch(candidates[0].basis, np.array([is_described]), x)
        if best := self._best(self._options(x, candidates), PENALTY_SCALE):
            found.coefficients[0] = best.strengths.coefficients
            if is_described:
                found.shapes[0] = OF_VECTORS
        return found

    def interval(self, x: Variable, coefficient: float, level: float) -> tuple[float, float]:
        """Return a confidence interval about the ``coefficient`` of this x, however that was
        computed.
        """
        options, ends = self._options(x, self._candidates_of(x)), []
        for penalty_scale in (PENALTY_SCALE, _LOWER_PENALTY_SCALE):
            if (best := self._best(options, penalty_scale)) is None:
                return 0.0, 0.0
            centre = (
                coefficient
                if penalty_scale == PENALTY_SCALE
                else float(best.strengths.coefficients)
            )
            df, inflation = float(best.strengths.dfs), self._inflation(best)
            ends.append(interval_of(centre, df, best.n_effective, inflation, level))
        return ends[0][0], max(high for _, high in ends)

    def _options(self, x: Variable, candidates: list[CandidateBasis]) -> list[_Option]:
        if self.candidates and candidates and x.varying.sum() >= LEAST_COLUMNS:
            trends = max(self.candidates, key=lambda one: one.basis.joint_df > 0)
            candidates = candidates + strongest_pair(candidates, trends, self.smoother)
        return [(f, g, self._matrices(f, g)) for f in candidates for g in self.candidates]

    def _best(self, options: list[_Option], penalty_scale: float) -> _Best | None:
        if not options:
            return None
        each = [
            choose_submatrices(between, (x.choice, y.choice), penalty_scale)
            for x, y, between in options
        ]
        best = int(np.argmax([found.criteria.max() for found in each]))
        (x, y, matrices), item = options[best], int(each[best].criteria.argmax())
        strengths = ChosenSubmatrices._make(field[item] for field in each[best])
        matrix = matrices.z[matrices.starts[item] : matrices.starts[item + 1]]
        row, column = divmod(item, len(y.whiteners))
        n = matrices.n_effective[item]
        return _Best(
            strengths,
            matrix.reshape(matrices.sizes[:, 0]),
            n,
            x.functions(row),
            y.functions(column),
        )

    def _matrices(self, x: CandidateBasis, y: CandidateBasis) -> CorrelationMatrices:
        """Return the correlations of each basis of x with each of y."""
        (count, height, n), (others, width, _) = x.basis.residuals.shape, y.basis.residuals.shape
        products = x.basis.residuals.reshape(-1, n) @ y.basis.residuals.reshape(-1, n).T / n
        products = products.reshape(count, height, others, width).swapaxes(1, 2)
        z = x.whiteners[:, None] @ products @ y.whiteners_beside(x.basis).swapaxes(2, 3)
        effects = design_effects(leading_of(x.basis), leading_of(y.basis), self.smoother)
        if x.basis.is_present is not None:
            effects = effects / x.basis.is_present.mean(axis=1, keepdims=True)
        return self._flat(z, x.basis.joint_df, y, effects.ravel())

    def _flat(
        self, z: Floats, x_df: int, y: CandidateBasis, effects: Floats | float = 1.0
    ) -> CorrelationMatrices:
        """Return ``z (x bases, y bases, height, width)`` as ``CorrelationMatrices``."""
        count, others, height, width = z.shape
        items = np.ones(count * others, dtype=np.int64)
        rows = self.smoother.n_centred - self.smoother.n_linear
        return CorrelationMatrices(
            height * width * np.arange(len(items) + 1),
            np.outer([height, width], items),
            np.outer([x_df, y.basis.joint_df], items),
            z.ravel(),
            items.astype(float),
            np.maximum(items * rows / effects, _LEAST_EFFECTIVE_SIZE),
        )

    def _inflation(self, best: _Best) -> float:
        """Return the variance of the best functions' correlation, by its influence function."""
        height, width = int(best.strengths.heights), int(best.strengths.widths)
        left, sizes, right = np.linalg.svd(best.matrix[:height, :width], full_matrices=False)
        f, g, rho = left[:, 0] @ best.f[:height], right[0] @ best.g[:width], min(sizes[0], 1.0)
        influence, n = f * g - rho * (f**2 + g**2) / 2, self.smoother.n
        variance = np.mean(influence**2)
        if self.smoother.subjects is not None:
            variance = np.sum(np.bincount(self.smoother.subjects, influence) ** 2) / n
        elif self.smoother.is_series:
            slope = np.clip(persistence(influence, self.smoother), 0.0, 0.99)
            variance *= (1 + slope) / (1 - slope)
        return max(float(variance / max(1 - rho**2, 1e-6) ** 2 * best.n_effective / n), 1.0)


def design_effects(f: Floats, g: Floats, smoother: Centring) -> Floats:
    """Return how much subjects or time inflate the variance of a correlation under independence.

    From centred functions ``(bases, functions, n)`` of each variable, for each pair of bases.
    """
    if smoother.is_series:
        slopes = np.outer(*(persistence(functions, smoother).mean(axis=1) for functions in (f, g)))
        return (1 + slopes.clip(0.0, 0.99)) / (1 - slopes.clip(0.0, 0.99))
    if smoother.subjects is None or smoother.n_units == smoother.n:
        return np.ones((len(f), len(g)))
    return design_effect(similarity_within(f, smoother), similarity_within(g, smoother), smoother)


def design_effect(x_similarity: Floats, y_similarity: Floats, smoother: Centring) -> Floats:
    return 1 + _mean_mates(smoother) * np.outer(x_similarity, y_similarity)


def similarity_within(functions: Floats, smoother: Centring) -> Floats:
    """Return the correlation of two rows of one subject, for each of ``(bases, functions, n)``."""
    assert smoother.subjects is not None
    sizes, order = np.bincount(smoother.subjects), np.argsort(smoother.subjects, kind="stable")
    totals = np.add.reduceat(functions[..., order], np.cumsum(sizes) - sizes, axis=2)
    squares = np.maximum(np.sum(functions**2, axis=(1, 2)), 1e-300)
    return intraclass_correlation(np.sum(totals**2, axis=(1, 2)) / squares, smoother)


def intraclass_correlation(ratios: Floats, smoother: Centring) -> Floats:
    """Return the correlation within subjects, from the sum of squares of their totals over that of
    the rows.
    """
    return np.clip((ratios - 1) / max(_mean_mates(smoother), 1e-300), 0.0, 1.0)


@remembered
def _mean_mates(smoother: Centring) -> float:
    """Return the mean number of other rows in a row's subject."""
    assert smoother.subjects is not None
    sizes = np.bincount(smoother.subjects)
    return float(sizes @ (sizes - 1) / smoother.n)


def leading_of(basis: ResidualBasis) -> Floats:
    return basis.residuals[:, : None if basis.joint_df else 1]


def _classes_of(basis: ResidualBasis, variable: Variable | None) -> ClassSizes:
    if variable is None or (labels := variable.classes) is None:
        return ClassSizes()
    if basis.classes is None:
        return ClassSizes(labels)
    sizes = np.bincount(variable.columns[0].astype(np.intp))[basis.classes] * (basis.classes >= 0)
    return ClassSizes(
        [labels[code] if code >= 0 else "rare classes" for code in basis.classes],
        np.where(basis.classes >= 0, sizes, variable.columns.shape[1] - sizes.sum()),
    )


def _profiled(candidate: CandidateBasis, items: Ints, labels: Labels) -> CellFunctions:
    """Return the functions' means in cells of the first, which rises with the variable."""
    used, items = np.unique(items, return_inverse=True)
    residuals, n_cells = candidate.basis.residuals[used], 2**_PROFILE_DEPTH
    cells = cells_of_rows(np.ascontiguousarray(residuals[:, 0]), _PROFILE_DEPTH)[0]
    members = (cells[:, :, None] == np.arange(n_cells)).astype(float)
    if candidate.basis.is_present is not None:
        members *= candidate.basis.is_present[used, :, None]
    counts = members.sum(axis=1).astype(np.int64)
    means = candidate.whiteners[used] @ (residuals @ members) / np.maximum(counts, 1)[:, None]
    widths, height = np.count_nonzero(counts, axis=1), residuals.shape[1]
    firsts = np.cumsum(widths) - widths
    places = np.array([height * firsts, np.full(len(used), height), firsts, widths])
    values = means[np.broadcast_to(counts[:, None] > 0, means.shape)]
    is_classes = np.full(len(items), labels is not None)
    return CellFunctions(
        np.ascontiguousarray(places[:, items]), values, counts[counts > 0], is_classes
    )
