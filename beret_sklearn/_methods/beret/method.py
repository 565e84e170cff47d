"""The paper's procedure, and the maximum test that it builds on.

The steps of section 2.3, for vectors. Scalars (section 2.2) need no directions, and take xi for
zeta.

1. Share the level among the depths: ``depth_shares``.
2. Replace each column by its normal scores: ``RankedVariable``, through ``Method.rank``.
3. Test the distance correlation: ``distance_correlation``, or ``DistanceCorrelation`` for scalars.
4. Draw ``m`` pairs of directions: ``draw_directions``, through ``Method.rank``.
5. Compute ``Zeta``, or ``Xi``, at each depth from 2. The p-values come from ``permutation_test``.
6. Reject if a p-value is within its share of the level: ``Bonferroni``.
"""

from typing import Any, ClassVar

import numpy as np

from ..._basis.pairs import Pairs
from ..._basis.ranked_variable import RankedVariable
from ..._statistics.base import ProjectionStatistic, TableStatistic
from ..._statistics.ensemble import TableEnsemble
from ..base import Method
from .linear import CanonicalCorrelation, DistanceCorrelationT
from .maximum import MaximumAsymmetry
from .scalar_distance import DistanceCorrelation
from .vector_distance import distance_correlation
from .xi import Xi
from .zeta import Zeta


class Beret(Method):
    """The paper's procedure: distance correlation at depth 1, and xi or zeta from depth 2."""

    name, test_name = "beret", "BERET"
    _LINEAR_TESTS: ClassVar[dict[str, Any]] = {
        "dcor": distance_correlation,
        "dcor_t": DistanceCorrelationT,
        "pearson": CanonicalCorrelation,
    }

    @property
    def has_table_statistics(self) -> bool:
        return self.linear_test in ("dcor", None)

    @property
    def needs_indicators(self) -> bool:
        return self.linear_test == "pearson"

    @property
    def uses_raw_values(self) -> bool:
        return not self.standardize and self.linear_test is not None

    def ignores_scale(self, has_strata: bool) -> bool:
        return self.linear_test is None

    @property
    def _depths(self) -> range:
        return range(1 if self.linear_test is None else 2, self.d_max + 1)

    def table_ensemble(self, pairs: Pairs, both_ways: bool = False) -> TableEnsemble:
        members: list[TableStatistic] = [DistanceCorrelation()] if self.linear_test else []
        members += [Xi(self._depths)] if self._depths else []
        return TableEnsemble(members, self._combiner(True), pairs)

    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        members = [self._LINEAR_TESTS[self.linear_test](x, y)] if self.linear_test else []
        return members + ([Zeta(x, y, self._depths)] if self._depths else [])

    def _names(self, are_scalars: bool) -> list[str]:
        return [self.linear_test or "depth 1", *super()._names(are_scalars)[1:]]


class Bet(Method):
    """The maximum BET of section 2.1, which tests the largest symmetry statistic at each depth."""

    name, test_name = "bet", "Maximum BET"
    unused = ("linear_test",)
    permutes_any_vectors = True  # its bound over projections is valid but wasteful

    def ignores_scale(self, has_strata: bool) -> bool:
        return not has_strata  # unstandardised values are centred in their strata

    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        return [MaximumAsymmetry(x, y)]


def depth_shares(d_max: int, gamma: float, depth_weights: Any) -> tuple[float, ...]:
    """Return each depth's share of the level, up to a factor: its weight, or a power of gamma."""
    if depth_weights is None:
        return tuple(float(gamma) ** depth for depth in range(d_max))  # (5), or (6) if gamma is 1
    problem = (
        f"depth_weights must be d_max={d_max} finite numbers, none negative and not all zero; "
        f"got {depth_weights!r}."
    )
    try:
        weights = np.asarray(depth_weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if weights.shape != (d_max,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError(problem)
    return tuple(weights.tolist())
