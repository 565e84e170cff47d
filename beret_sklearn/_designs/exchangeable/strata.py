"""Batches of features against a vector y, within strata.

Features with the same ties in each stratum are permutations of each other within the strata. So
they share one ensemble and one sampled null distribution.
"""

from collections import defaultdict

import numpy as np

from ..._basis.block import Block
from ..._basis.ranks import ranks_within
from ..._calibration.calibrate import (
    Problem,
    SampledTails,
    rows_in_strata,
    sampled_test,
    shares_null,
    sorted_in_strata,
)
from ..._data.variable import Variable
from ..._engines.base import Output, Request, Target
from ..._methods.base import Method
from ..._null.result import Result
from ..._statistics.ensemble import ProjectionEnsemble
from ..._utils.types import Floats, Ints
from .permutation import PermutationEngine

# For speed or memory only:
_KEPT_NULLS = 8  # from block to block; each may hold a matrix of all pairs of rows


class StratifiedProjectionEngine(PermutationEngine):
    """An engine for projections, in a design whose single rows are exchangeable within strata."""

    def __init__(self, method: Method, target: Target, request: Request) -> None:
        super().__init__(method, target, request)
        self.nulls: dict[bytes, tuple[Problem, SampledTails]] = {}

    def _fill(self, block: Block, found: Result) -> None:
        is_batched = (found.n_samples == self.y.n) & (not block.is_group and not self._obstacle)
        is_batched &= ~block.is_classes[: len(is_batched)]
        positions = np.flatnonzero(is_batched)
        if len(positions):
            found.log_p[positions] = self._by_ties(block.values[positions])
            is_batched[positions[np.isnan(found.log_p[positions])]] = False
        self._fill_singly(block, np.flatnonzero(~is_batched), found)
        if self.wants(Output.COEFFICIENT) and is_batched.any():
            self.effect_engine.fill(block, np.flatnonzero(is_batched), [found])

    def _by_ties(self, values: Floats) -> Floats:
        """Return each column's log p-value, or NaN if it must be tested alone."""
        strata = self.scheme.strata
        assert strata is not None
        ranks, rows = ranks_within(values, strata), rows_in_strata(self.ranked_y, strata)
        orders = np.lexsort((ranks, np.broadcast_to(strata, ranks.shape)))
        sharing, log_p = defaultdict(list), np.full(len(values), np.nan)
        for position, (one, order) in enumerate(zip(ranks, orders, strict=True)):
            sharing[one[order].tobytes()].append(position)
        for key, positions in sharing.items():
            if (null := self.nulls.get(key) or self._null_of(values[positions[0]])) is None:
                continue
            pairings: Ints = np.empty((len(positions), len(rows)), dtype=np.uint32)
            pairings[:, rows] = orders[positions]
            problem, tails = null
            known = problem.ensemble
            assert isinstance(known, ProjectionEnsemble)
            statistics = ProjectionEnsemble(known.members, known.combiner, pairings).observed()
            log_p[positions] = sampled_test(problem, statistics, tails).log_p
            if len(positions) > 1 or len(np.unique(values[positions[0]])) == len(rows):
                # Rebinding is safe while other threads read.
                self.nulls = (self.nulls if len(self.nulls) < _KEPT_NULLS else {}) | {key: null}
        return log_p

    def _null_of(self, column: Floats) -> tuple[Problem, SampledTails] | None:
        method, scheme, y = self.method, self.scheme, self.ranked_y
        x = method.rank(Variable(column[None]), 0)
        if not shares_null(method, scheme, x, y):
            return None
        problem = sorted_in_strata(method, scheme, x, y)
        can_permute = problem.ensemble.flags("can_permute").all()
        return (problem, {}) if problem.is_testable and can_permute else None
