"""The covariates in the forms that the scans read."""

import numpy as np

from .._residuals.terms import FARTHEST, clipped_values, scores_of_levels
from .._utils.memo import cached_property
from .._utils.types import Floats
from .knots import BinnedPredictors, Predictor
from .term import best_above

# Our choice:
_CLEAR_SLOPE_SQUARE, _MOST_CLEAR_SLOPES = 9.0, 10  # the square is of a t statistic


class ScannedCovariates:
    """The raw values, scores and bins of ``covariates (width, n)`` that all vary."""

    farthest = FARTHEST

    def __init__(self, covariates: Floats) -> None:
        self.width, self.n = covariates.shape
        self.given, self.ones = covariates, np.ones(self.n)
        self.raws, self.scores = np.empty((2, self.width, self.n))
        self.predictors = list[Predictor]()
        for at, column in enumerate(covariates):
            self.raws[at] = clipped_values(column, None, self.farthest)
            self.predictors.append(Predictor(self.raws[at], frozenset([at])))
            self.scores[at] = scores_of_levels(self.predictors[-1].levels)
        self.ordered = [at for at, one in enumerate(self.predictors) if not one.is_binary]
        self.binned = BinnedPredictors.of([self.predictors[at] for at in self.ordered])

    @cached_property
    def sphering(self) -> Floats:
        """Return combinations of the raw values that are uncorrelated, with unit variance."""
        variances, axes = np.linalg.eigh(self.raws @ self.raws.T / self.n)
        return axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6])

    @cached_property
    def triple_squares(self) -> list[Floats]:
        """Return for each covariate the sums of squares of its products with two later ones."""
        squares = self.raws**2
        return [
            np.maximum((squares[a + 1 :] * squares[a]) @ squares[a + 1 :].T, 1e-3 * self.n)
            for a in range(self.width - 2)
        ]

    def with_clear_slopes(self, response: Floats) -> list[int]:
        """Return the covariates that clearly have a slope, the clearest first."""
        inverse = self.sphering @ self.sphering.T / self.n
        slopes = inverse @ (self.raws @ response)
        variance = max(np.var(response - slopes @ self.raws), 1e-9)
        squares = slopes**2 / np.maximum(np.diag(inverse), 1e-300) / variance
        return best_above(squares, _CLEAR_SLOPE_SQUARE, _MOST_CLEAR_SLOPES)
