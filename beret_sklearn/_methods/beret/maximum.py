"""The maximum binary expansion test (Zhang 2019): ``max |S(ab)|`` over the interactions that are
new at each depth.
"""

import numpy as np

from ..._basis.ranked_variable import RankedVariable
from ..._null.combine import NO_TEST, UNIQUE
from ..._null.counting import log_mass_at_least
from ..._null.hypergeometric import log_chances
from ..._statistics.base import ProjectionStatistic
from ..._utils.factorials import log_factorials
from ..._utils.types import Floats, Ints
from .symmetry import contrasts_of, count_tables, expected_tables


class MaximumAsymmetry(ProjectionStatistic):
    """The largest ``|S|``; with ties, centred and rescaled to the spread it has without."""

    has_exact_tail = True

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        self.names = tuple(f"depth {depth}" for depth in range(1, x.depth + 1))
        a, b = self.contrasts = contrasts_of(x), contrasts_of(y)
        tied = (x.tied | y.tied | (x.strata is not None))[:, None, None]
        self.cost = len(tied) * (3 * x.n + x.n_cells * y.n_cells * (x.n_cells + y.n_cells + 20))
        self.depths = np.maximum(a.depths[:, None], b.depths)
        x_mean, y_mean = a.sums[:, :, None] / x.n, b.sums[:, None, :] / x.n
        self.centres = np.where(tied, x.n * x_mean * y_mean, 0.0)
        if x.strata is not None:
            self.centres = a.signs @ expected_tables(x, y) @ b.signs.T
        spread = np.where(tied, np.sqrt((1 - x_mean**2) * (1 - y_mean**2)), 1.0)
        self.weights = a.is_new[:, :, None] * b.is_new[:, None, :] / np.maximum(spread, 1e-12)

    def evaluate(self, permutations: Ints) -> Floats:
        x, y, (a, b) = self.x, self.y, self.contrasts
        largest = np.empty((len(permutations), *self.depths.shape))
        for row, order in enumerate(permutations):
            tables = count_tables(x.cells, np.take(y.cells, order, axis=1), x.n_cells, y.n_cells)
            counted = a.signs @ tables.astype(float) @ b.signs.T
            largest[row] = (np.abs(counted - self.centres) * self.weights).max(axis=0)
        return np.column_stack(
            [largest[:, self.depths == d].max(axis=1, initial=0.0) for d in range(1, x.depth + 1)]
        )

    def test_ids(self) -> Ints:
        """Return each depth's test id.

        A depth has no test if ties make each of its interactions a copy of a simpler one.
        """
        new = np.unique(self.depths[(self.weights > 0).any(axis=0)])
        return np.where(np.isin(np.arange(1, self.x.depth + 1), new), UNIQUE, NO_TEST)

    def log_tail(self, statistics: Floats) -> Floats:
        """Sum the exact hypergeometric tails of the interactions: Bonferroni's bound."""
        n, (a, b) = self.x.n, self.contrasts
        x_sums, y_sums = np.broadcast_arrays(a.sums[:, :, None], b.sums[:, None, :])
        laws = np.stack([x_sums, y_sums, self.centres, self.weights], axis=-1)
        laws[..., :3] = np.abs(laws[..., :3])  # flipping a contrast leaves |S| alone
        log_p = np.full(statistics.shape, -np.inf)
        for column in range(statistics.shape[1]):
            tested = laws[(self.depths == column + 1) & (self.weights > 0)]
            for law, copies in zip(*np.unique(tested, axis=0, return_counts=True), strict=True):
                tail = _log_hypergeometric_sf(statistics[:, column], law, n)
                log_p[:, column] = np.logaddexp(log_p[:, column], tail + np.log(copies))
        return np.where(statistics > 1e-9, np.minimum(log_p, 0.0), 0.0)


def _log_hypergeometric_sf(thresholds: Floats, law: Floats, n: int) -> Floats:
    """Return the log of ``P(weight * |S - centre| >= threshold)``, given both margins."""
    x_sum, y_sum, centre, weight = law
    x_plus, y_plus = round((n + x_sum) / 2), round((n + y_sum) / 2)
    both = np.arange(max(0, x_plus + y_plus - n), min(x_plus, y_plus) + 1)
    log_mass = log_chances(both, x_plus, y_plus, n, log_factorials(n))
    sizes = weight * np.abs(4 * both + n - 2 * x_plus - 2 * y_plus - centre)
    return log_mass_at_least(thresholds, sizes, log_mass)
