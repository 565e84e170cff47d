"""The coefficient and the shape with subjects, from sums over X's stored values.

They are those of the rows, with n divided by a design effect. Strata and covariates are taken out
of X's functions by least squares.
"""

import numpy as np

from .._basis.axes import nearest_cut, off_axes
from .._basis.batch import FunctionBatch
from .._data.variable import Variable
from .._residuals.smoother import Centring, Smoother
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats
from .of_bases import (
    EffectEstimator,
    design_effect,
    intraclass_correlation,
    leading_of,
    similarity_within,
)
from .profiles import CellFunctions
from .shapes import Effects

# Conventions:
_ADJUSTED_DEGREES, _ADJUSTED_CURVED = 4, 12
_LEAST_LEFT = 0.01  # of a function's variance; what little is left of it is mostly error of fit


class SubjectEffects(EffectEstimator):
    def __init__(self, smoother: Centring, y: Variable) -> None:
        super().__init__(smoother, y)
        self.axes = np.empty((smoother.n, 0))
        if isinstance(smoother, Smoother):
            count = smoother.n_linear + nearest_cut(smoother.eigenvalues, _ADJUSTED_CURVED)
            self.axes = smoother.axes[1 : 1 + count].T
        self.is_adjusted = self.axes.shape[1] > 0 or smoother.strata is not None
        self.ones = np.ones((smoother.n, _ADJUSTED_DEGREES))
        self.similarities = [
            similarity_within(leading_of(y.basis), smoother) for y in self.candidates
        ]

    @cached_property
    def _others(self) -> Floats:
        """y's functions, at right angles to the axes that follow them."""
        return np.hstack([off_axes(self._functions.T, self.axes.T).T, self.axes])

    def of_stored(self, x: FunctionBatch, cells: CellFunctions, is_described: Bools) -> Effects:
        if not self.candidates:
            return Effects.of_none(x.size)
        count = min(x.n_functions, _ADJUSTED_DEGREES) if self.is_adjusted else x.n_functions
        products, width = x.products(self._others, count), self._functions.shape[1]
        z = products[..., :width] / self.smoother.n
        if self.is_adjusted:
            z = np.linalg.inv(np.linalg.cholesky(self._gram(x, products[..., width:]))) @ z
        x_similarity = self._similarity(x)
        each = [
            self._flat(part, 0, y, design_effect(x_similarity, of_y, self.smoother).ravel())
            for y, part, of_y in zip(
                self.candidates, self._by_candidate(z), self.similarities, strict=True
            )
        ]
        return self._effects(each, is_described, cells.up_to(count).take, None)

    def _gram(self, x: FunctionBatch, on_axes: Floats) -> Floats:
        """The correlations among X's functions, less what the design explains."""
        smoother, count = self.smoother, on_axes.shape[1]
        explained = on_axes @ on_axes.swapaxes(1, 2)
        if smoother.strata is not None:
            sums = x.grouped_sums(np.arange(count), self.ones, smoother.strata, len(smoother.sizes))
            means = sums / smoother.sizes[:, None] - sums.sum(axis=1, keepdims=True) / smoother.n
            explained += (means * smoother.sizes[:, None]).swapaxes(1, 2) @ means
        sizes, axes = np.linalg.eigh(np.eye(count) - explained / smoother.n)
        return (axes * np.maximum(sizes, _LEAST_LEFT)[:, None]) @ axes.swapaxes(1, 2)

    def _similarity(self, x: FunctionBatch) -> Floats:
        subjects, n = self.smoother.subjects, self.smoother.n
        assert subjects is not None
        sizes = np.bincount(subjects)
        sums = x.grouped_sums(np.arange(1), self.ones, subjects, len(sizes))[..., 0]
        sums -= sums.sum(axis=1, keepdims=True) * sizes / n
        return intraclass_correlation(np.sum(sums**2, axis=1) / n, self.smoother)
