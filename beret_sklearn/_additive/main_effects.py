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

# Our choice:
_SCORED_DEGREES = 8
# Added to each denominator, as a share of the function's variance. Without it, what little is left
# of a near copy would count as much as a new feature.
_VARIANCE_RIDGE = 0.1


class ColumnScores(NamedTuple):
    """Each column's score, at the number of its functions that scores best."""

    gains: Floats  # about -log p; 0 for a constant
    squares: Floats
    df: Floats

    @property
    def log_p(self) -> Floats:
        return log_gamma_sf(self.df / 2, self.squares / 2)


class MainEffects:
    """The scores of columns against residuals, beside a fit that the orthonormal
    ``axes (count, n)`` span.
    """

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
        """Return the scores of every column against each target, which must be orthogonal to the
        axes.
        """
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
        """Return the share of the variance of each column's first function that the axes explained
        at the last call of ``scores``.
        """
        explained = np.append(self._explained, 0.0)[self.firsts] * (self.widths > 0)
        return explained / np.maximum(self.binned.n_present, 1)

    def _best(self, squares: Floats, df: float) -> ColumnScores:
        """Return each column's best score: of its first 1, 2 or more degrees, or of all its
        classes.
        """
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
