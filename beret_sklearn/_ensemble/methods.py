"""Each ``method`` as a choice of members."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import MAX_INDICATOR_VALUES, check_at_most, check_size
from .._members.base import Member
from .._members.distance import distance_correlation
from .._members.linear import CanonicalCorrelation, DistanceCorrelationT
from .._members.maximum import MaximumAsymmetry
from .._members.zeta import Zeta
from .._ranking.side import Side, Variable, draw_directions
from .._types import Floats, Ints
from . import adaptive
from .ensemble import Ensemble

_LINEAR_TESTS = {
    "dcor": distance_correlation,
    "dcor_t": DistanceCorrelationT,
    "pearson": CanonicalCorrelation,
}


@dataclass(frozen=True)
class Method:
    """Everything that defines the statistics, apart from the data."""

    name: str = "beret"
    d_max: int = 4
    m: int = 30
    seed: int = 0
    linear_test: str | None = "dcor"
    depth_weights: tuple[float, ...] | None = None
    standardize: bool = True

    def check_size(self, n: int, are_scalars: bool, n_classes: int = 0) -> None:
        check_size(n, 1 if are_scalars else self.m, self.d_max, n_classes)
        if self.name == "adaptive" or self.linear_test == "pearson":
            advice = "Merge rare classes, or use the default method and linear_test."
            check_at_most("Rows times classes", n * n_classes, MAX_INDICATOR_VALUES, advice)

    def side(self, variable: Variable, stream: int, directions: Floats | None = None) -> Side:
        """Rank and project X (``stream`` 0) or y (1), on new directions unless given some."""
        if directions is None:
            directions = draw_directions(variable, self.m, (self.seed, stream))
        return Side(variable, directions, self.d_max, self.standardize)

    def ensemble(self, x: Side, y: Side) -> Ensemble:
        depths = range(1, self.d_max + 1)
        weights = np.ones(self.d_max) if self.depth_weights is None else self.depth_weights
        linear_test = self.linear_test if self.name == "beret" else None
        members: list[Member] = []
        if self.name == "adaptive":
            if x.is_constant or y.is_constant:
                return Ensemble(x, y, [_NoVariation(x, y, adaptive.NAMES)], adaptive.WEIGHTS)
            return adaptive.AdaptiveEnsemble(x, y)
        if x.is_constant or y.is_constant:
            names = [linear_test or "depth 1", *(f"depth {depth}" for depth in depths[1:])]
            members = [_NoVariation(x, y, tuple(names))]
        elif self.name == "bet":
            members = [MaximumAsymmetry(x, y)]
        else:
            if linear_test is not None:
                members, depths = [_LINEAR_TESTS[linear_test](x, y)], depths[1:]
            if depths:
                members.append(Zeta(x, y, depths))
        return Ensemble(x, y, members, np.array(weights, dtype=float))


def depth_shares(d_max: int, gamma: float, depth_weights: Any) -> tuple[float, ...]:
    """Relative shares of the level, from the weights if given and else from ``gamma``."""
    if depth_weights is None:
        return tuple(float(gamma) ** depth for depth in range(d_max))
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


class _NoVariation(Member):
    """Stands for every member when a side is constant."""

    cost = 0.0
    has_exact_tail = True

    def __init__(self, x: Side, y: Side, names: tuple[str, ...]) -> None:
        super().__init__(x, y)
        self.names = names

    def statistics(self, permutations: Ints) -> Floats:
        return np.zeros((len(permutations), len(self.names)))

    def log_tail(self, statistics: Floats) -> Floats:
        return np.zeros_like(statistics)
