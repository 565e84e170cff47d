"""Batches of features against a vector y, or with a method that has no statistics on tables.

Once sorted, a feature is just its pattern of ties, and its sort order is one permutation of y. So
features with the same pattern share one ensemble and one null distribution.
"""

from collections import defaultdict

import numpy as np

from ..._basis.block import Block
from ..._calibration.calibrate import SampledTails, analytic_projections
from ..._data.variable import Variable
from ..._engines.base import Output, Request, Target
from ..._methods.base import Method
from ..._null.result import Result
from ..._statistics.ensemble import ProjectionEnsemble
from ..._utils.types import Floats, Ints
from .permutation import PermutationEngine

# For speed or memory only:
# Patterns of ties that are cached from block to block: at most so many, and so many rows in all.
_KEPT_PATTERNS, _KEPT_ROWS = 128, 2**18


class ProjectionEngine(PermutationEngine):
    """An engine for projections, in a design with no strata or subjects."""

    is_symmetric = True

    def __init__(self, method: Method, target: Target, request: Request) -> None:
        super().__init__(method, target, request)
        self.patterns: dict[bytes, tuple[ProjectionEnsemble, SampledTails]] = {}

    def _fill(self, block: Block, found: Result) -> None:
        if block.is_group:
            return super()._fill(block, found)
        is_batched = (found.n_samples == self.y.n) & ~block.is_classes
        self._fill_singly(block, np.flatnonzero(~is_batched), found)
        if is_batched.any():
            orders, levels = (field[is_batched] for field in block.sort_orders())
            log_p = found.log_p[is_batched] = self._by_pattern(orders, levels)
            if self.wants(Output.COEFFICIENT):
                estimator = self.effect_engine.effect_estimator
                effects = estimator.of_sorted(orders, levels, self.gets_shape(log_p))
                found.set_effects(is_batched, effects)

    def _by_pattern(self, orders: Ints, levels: Ints) -> Floats:
        sharing = defaultdict(list)
        for position in np.flatnonzero(levels[:, -1]):
            sharing[levels[position].tobytes()].append(position)
        log_p = np.full(len(levels), np.inf)
        for key, positions in sharing.items():
            known, tails = self.patterns.get(key) or (self._ensemble_of(levels[positions[0]]), {})
            ensemble = ProjectionEnsemble(known.members, known.combiner, orders[positions])
            found = analytic_projections(self.method, ensemble, ensemble.observed(), tails)
            log_p[positions] = found.log_p
            if len(positions) > 1 or tails or not known.x.tied[0]:
                if len(self.patterns) >= min(_KEPT_ROWS / self.y.n, _KEPT_PATTERNS):
                    self.patterns = {}  # rebinding is safe while other threads read
                self.patterns[key] = known, tails
        return log_p

    def _ensemble_of(self, levels: Ints) -> ProjectionEnsemble:
        x = self.method.rank(Variable(levels[None].astype(float)), 0)
        return self.method.projection_ensemble(x, self.ranked_y)
