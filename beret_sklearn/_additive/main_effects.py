"""Score statistics for adding each column to a least-squares fit, all in one pass over X.

A function f scores ``(f'r)**2 / |f - P f|**2``, for the residuals r and the projection P on what is
in the fit. This is orthogonal least squares (Chen, Billings and Luo 1989). The denominators are
updated as the fit grows. The scores only rank the columns: none is a p-value.
"""

from typing import NamedTuple

import numpy as np

from .._basis.axes import principal_functions
from .._basis.binned import BinnedColumns
from .._null.gamma import chernoff_exponent, log_gamma_sf
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats
from .responses import ScaledResiduals

# Conventions:
_SCORED_DEGREES = 8
# Added to each denominator, as a share of the function's variance. Without it, what little is left
# of a near copy would count as much as a new feature.
_VARIANCE_RIDGE = 0.1


class ColumnScores(NamedTuple):
    """For each column, of the number of its functions that scores best."""

    gains: Floats  # about -log p; 0 for a constant
    squares: Floats
    df: Floats

    @property
    def log_p(self) -> Floats:
        return log_gamma_sf(self.df / 2, self.squares / 2)


class MainEffects:
    """``axes (count, n)`` are orthonormal, and span the fit."""

    def __init__(self, binned: BinnedColumns, n: int) -> None:
        self.binned, self.widths = binned, binned.widths(_SCORED_DEGREES, n)
        self.firsts = np.cumsum(self.widths) - self.widths
        self.owners = np.repeat(np.arange(len(self.widths)), self.widths)
        self.axes: Floats = np.full((1, n), n**-0.5)
        self._explained, self._n_counted = np.zeros(len(self.owners)), 1

    def add(self, functions: Floats | RowFunctions) -> None:
        left = RowFunctions.of(functions).off(RowFunctions.of(self.axes))
        self.axes = np.vstack([self.axes, principal_functions(left)[0].dense()])

    def scores(self, *targets: ScaledResiduals) -> list[ColumnScores]:
        """For each target, which is at right angles to the axes."""
        groups = [self.axes[self._n_counted :], *(target.values for target in targets)]
        explained, *sums = self.binned.squared_sums(self.widths, groups)
        self._explained, self._n_counted = self._explained + explained, len(self.axes)
        lengths = self.binned.n_present[self.owners]
        left = np.maximum(lengths - self._explained, 0.0) + _VARIANCE_RIDGE * lengths
        left /= 1 + _VARIANCE_RIDGE
        return [
            self._best(one / left, target.df) for one, target in zip(sums, targets, strict=True)
        ]

    @property
    def explained_shares(self) -> Floats:
        """Of the variance of each column's first function, as of the last ``scores``."""
        explained = np.append(self._explained, 0.0)[self.firsts] * (self.widths > 0)
        return explained / np.maximum(self.binned.n_present, 1)

    def _best(self, squares: Floats, df: float) -> ColumnScores:
        """Ordered columns take the first 1, 2 or more degrees, and classes take all."""
        degrees = np.arange(len(squares)) - self.firsts[self.owners]
        is_classes = self.binned.is_classes[self.owners]
        shape = len(self.widths), _SCORED_DEGREES
        places = self.owners * _SCORED_DEGREES + degrees * ~is_classes
        sums = np.bincount(places, squares, np.prod(shape)).reshape(shape).cumsum(axis=1)
        counts = np.arange(1, _SCORED_DEGREES + 1)
        dfs = df * np.where(self.binned.is_classes[:, None], self.widths[:, None] - 1, counts)
        gains = chernoff_exponent(sums, dfs) - np.log(counts)
        best = np.arange(len(gains)), gains.argmax(axis=1)
        # Rounded, so that the order of the rows cannot decide between equals.
        return ColumnScores(gains[best].astype(np.float32).astype(float), sums[best], dfs[best])
