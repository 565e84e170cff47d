"""The adaptive ensemble: five members, combined by the harmonic mean of their p-values."""

import numpy as np

from .._members import sums
from .._members.scans import Smooth, Wave
from .._ranking.side import Side
from .._tails.counting import column_counts, count_at_least
from .._types import Floats
from .ensemble import Ensemble

# Nearly linear dependence is the commonest kind, and only the first member is tuned to it.
NAMES = ("linear", "quadratic", "wave", "smooth", "neighbours")
WEIGHTS = np.array([2.0, 1.0, 1.0, 1.0, 1.0])


class AdaptiveEnsemble(Ensemble):
    def __init__(self, x: Side, y: Side) -> None:
        # On a line, a narrow kernel is just more cosines, which needs no n x n array.
        are_scalars = x.is_scalar and y.is_scalar
        members = [
            sums.linear(x, y),
            sums.quadratic(x, y),
            Wave(x, y),
            # Two random directions at once blur the finer detail.
            Smooth(x, y, "smooth", reach=5 if x.is_scalar or y.is_scalar else 3),
            Smooth(x, y, "neighbours", reach=8) if are_scalars else sums.neighbours(x, y),
        ]
        super().__init__(x, y, members, WEIGHTS)

    def combine(self, log_p: Floats) -> Floats:
        """``1 / (H - log H)`` for ``H = sum(weights / p)``: the tail of a mean of such terms."""
        log_h = np.logaddexp.reduce(np.log(self.weights) - log_p, axis=-1).clip(0.0, 1e300)
        return -log_h - np.log1p(-log_h * np.exp(-log_h))

    def combine_permuted(self, pvalues: Floats, observed: Floats, null: Floats) -> float:
        """Rank H among all draws. The observed one is treated as any other, so this is exact."""
        draws = np.vstack([observed, null])
        h = (1 / column_counts(draws, draws)) @ self.weights
        return float(count_at_least(h[:1], np.sort(h))[0] / len(h))

    @property
    def floor_factor(self) -> float:
        return 1.0
