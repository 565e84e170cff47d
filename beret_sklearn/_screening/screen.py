"""Floorless p-values of features against a target, sharing work between features.

Sorted, a feature is just its pattern of ties, and its order is one permutation of the target.
Features with the same pattern, above all those with no ties, share an ensemble and its null.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from .._calibration.design import Design
from .._calibration.floorless import floorless_log_pvalues
from .._ensemble.ensemble import Ensemble
from .._ensemble.methods import Method
from .._input.classes import Columns
from .._input.sample import Restrictions
from .._limits import MIN_ROWS
from .._ranking.ranks import sort_rows
from .._ranking.side import Variable
from .._types import Floats, Ints
from .tied import tied_log_pvalues

_CACHED_VALUES = 2**18
_CACHED_PATTERNS = 128
_STEP_COST = 1e8


class Block(NamedTuple):
    """Features ``(width, n)`` to test one by one, or if ``is_group`` all together."""

    values: Floats
    labels: dict[int, list[Any]]  # by position, for class columns
    is_group: bool = False

    def columns(self, positions: range | list[int]) -> Columns:
        labels = [self.labels.get(position) for position in positions]
        return Columns(self.values[list(positions)], labels, [""] * len(labels))


class Screened(NamedTuple):
    log_p: Floats  # overall, not capped at zero; infinite for a constant
    n_samples: Ints


class Screen:
    def __init__(self, method: Method, target: Columns, restrictions: Restrictions) -> None:
        self.method = method
        self.rows = target.complete_rows
        self.n = int(self.rows.sum())
        self.target, self.restrictions = target.take(self.rows), restrictions.take(self.rows)
        self.patterns: dict[bytes, Ensemble] = {}
        self.is_testable = self.n >= MIN_ROWS
        if self.is_testable:
            self.design = Design.restricted(*self.restrictions)
            variable = self.target.encode().variable
            method.check_size(self.n, len(variable.columns) == 1, target.n_classes)
            self.y = method.side(variable, 1)
            self.is_testable = not self.y.is_constant

    def run(self, block: Block) -> Screened:
        if not self.rows.all():
            block = block._replace(values=block.values[:, self.rows])
        missing = np.isnan(block.values)
        if block.is_group:
            missing = np.atleast_2d(missing.any(axis=0))
        n_samples = self.n - missing.sum(axis=1)
        log_p = np.full(len(n_samples), np.inf)
        if not self.is_testable:
            return Screened(log_p, n_samples)
        if block.is_group:
            log_p[0] = self._alone(block.columns(range(len(block.values))))
            return Screened(log_p, n_samples)
        alone = (n_samples < self.n) | (self.design is not None)
        alone[list(block.labels)] = True
        for position in np.flatnonzero(alone).tolist():
            log_p[position] = self._alone(block.columns([position]))
        if not alone.all():
            log_p[~alone] = self._together(block.values[~alone] if alone.any() else block.values)
        return Screened(log_p, n_samples)

    def _alone(self, feature: Columns) -> float:
        rows = feature.complete_rows
        if rows.sum() < MIN_ROWS:
            return np.inf
        y, design = self.y, self.design
        if not rows.all():
            y = self.method.side(self.target.take(rows).encode().variable, 1)
            try:
                design = Design.restricted(*self.restrictions.take(rows))
            except ValueError:  # too few of this feature's rows are left to permute
                return np.inf
        variable = feature.take(rows).encode().variable
        self.method.check_size(y.n, len(variable.columns) == 1 and y.is_scalar, feature.n_classes)
        x = self.method.side(variable, 0)
        if x.is_constant or y.is_constant:
            return np.inf
        ensemble = self.method.ensemble(x, y)
        log_p = floorless_log_pvalues(self.method, ensemble, ensemble.observed()[None], design)
        return float(ensemble.combine(log_p[0]))

    def _together(self, values: Floats) -> Floats:
        orders, rises = sort_rows(values)
        log_p = np.full(len(values), np.inf)
        pending = np.asarray(rises.any(axis=1))

        tied = np.flatnonzero(pending & ~rises.all(axis=1))
        if len(tied) and self.method.name == "beret" and self.y.is_scalar:
            log_p[tied], pending[tied] = tied_log_pvalues(rises[tied], orders[tied], self.y)

        sharing = defaultdict(list)
        for position in np.flatnonzero(pending):
            sharing[np.packbits(rises[position]).tobytes()].append(position)
        for key, positions in sharing.items():
            ensemble = self.patterns.get(key) or self._ensemble_of(rises[positions[0]])
            step = max(1, int(_STEP_COST / ensemble.cost))
            statistics = np.vstack(
                [
                    ensemble.statistics(orders[positions[start : start + step]])
                    for start in range(0, len(positions), step)
                ]
            )
            members = floorless_log_pvalues(self.method, ensemble, statistics)
            log_p[positions] = ensemble.combine(members)
            if len(positions) > 1 or ensemble.memo or not ensemble.x.tied[0]:
                self._remember(key, ensemble)
        return log_p

    def _ensemble_of(self, rises: Ints) -> Ensemble:
        ascending = np.append(0.0, np.cumsum(rises))
        return self.method.ensemble(self.method.side(Variable(ascending[None]), 0), self.y)

    def _remember(self, key: bytes, ensemble: Ensemble) -> None:
        capacity = np.clip(_CACHED_VALUES // self.n, 1, _CACHED_PATTERNS)
        if key not in self.patterns and len(self.patterns) >= capacity:
            self.patterns = {}  # rebinding is safe while other threads read
        self.patterns[key] = ensemble
