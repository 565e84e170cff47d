"""y as the responses of a least-squares fit."""

from typing import NamedTuple

import numpy as np

from .._basis.axes import principal_axes
from .._basis.on_rows import functions_of_ranks
from .._data.variable import Columns
from .._designs.series.covariance import OBSERVED_SHARE
from .._utils.types import Floats


def responses_of(y: Columns) -> Floats:
    """Return y as ``(responses, n)``: the trend of each ordered column's ranks, and the principal
    components of each class column's indicators. Every column of y has a total variance of 1.

    With indicators, the residual sum of squares is the Brier score. A y that may be classes or
    ordered gets both, with the trend as one more component. A censored y has its log-rank scores.
    """
    if (scores := y.outcome_scores()) is not None:  # their ranks would lose their meaning
        return scores / max(scores.std(), 1e-300)
    parts = [np.empty((0, y.n))]
    for values, labels in zip(y.values, y.labels, strict=True):
        if len(codes := np.unique(values)) < 2:
            continue
        variance = 1.0
        if labels is not None or y.is_ambiguous:
            indicators = (values == codes[:, None]).astype(float)
            axes, sizes = principal_axes(indicators - indicators.mean(axis=1, keepdims=True))
            parts.append(axes * np.sqrt(y.n * sizes / sizes.sum())[:, None])
            variance = sizes[0] / sizes.sum()
        if labels is None or y.is_ambiguous:
            parts.append(np.sqrt(variance) * functions_of_ranks(values[None], 1)[0][1][0])
    return np.vstack(parts)


class ScaledResiduals(NamedTuple):
    """Residuals whose squared sums of products with a function of unit length add up to about a
    chi-square on ``df`` degrees of freedom, by Satterthwaite's approximation.
    """

    values: Floats  # (responses, n)
    df: float

    @classmethod
    def of(cls, residuals: Floats) -> "ScaledResiduals":
        covariance = residuals @ residuals.T / residuals.shape[1]
        total, squares = np.trace(covariance), np.sum(covariance**2)
        if total < 1e-18:
            return cls(0 * residuals, 1.0)
        return cls(residuals * np.sqrt(total / squares), total**2 / squares)

    @property
    def row_variances(self) -> Floats:
        """Return each row's variance over their mean, partly as observed, like the
        adjusted test.
        """
        observed = np.einsum("cn,cn->n", self.values, self.values) / self.df
        return OBSERVED_SHARE * observed + 1 - OBSERVED_SHARE
