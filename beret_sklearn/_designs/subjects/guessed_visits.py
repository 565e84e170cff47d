"""The subject-level test for equally many visits whose times were not given.

A trend over the visits that all subjects share is then part of the null. It can mislead only if X
or y shows it, so only then is it fitted, and other results do not depend on the order of the rows.
A feature that is the visit itself is tested as it is.
"""

from dataclasses import replace

import numpy as np

from ..._basis.block import Block
from ..._data.variable import Columns
from ..._engines.base import Engine, Request, Target
from ..._methods.base import Method
from ..._null.result import Result, interleaved
from ..._utils.types import Bools
from .engine import SubjectEngine
from .positions import Positions, follows_position, is_the_visit

# For speed or memory only:
_DENSE_VALUES = 2**18


class GuessedVisitsEngine(SubjectEngine):
    """An engine for visits that were guessed.

    It tests most features itself, and hands the rest to the ``other`` engine.
    """

    def __init__(self, method: Method, target: Target, request: Request, visits: Positions) -> None:
        self.visits, self.fits_trend = visits, follows_position(visits, target.y)
        without = target._replace(design=replace(target.design, visits=None))
        usual, other = (target, without) if self.fits_trend else (without, target)
        super().__init__(method, usual, request)
        self.allows_shared_trend = not self.is_y_constant
        self.other = SubjectEngine(method, other, request)
        self.other.allows_shared_trend = self.allows_shared_trend and not self.fits_trend

    def _on_rows(self, rows: Bools) -> SubjectEngine:
        return SubjectEngine(self.method, Target.on_rows(self.y, self.design, rows), self.request)

    def test(self, block: Block) -> Result:
        is_other = self._are_for_other(block.stored_on_rows(self.rows))
        groups = (
            (np.flatnonzero(~is_other), super().test),
            (np.flatnonzero(is_other), self.other.test),
        )
        return interleaved(
            [(some, test(block.features(some))) for some, test in groups if len(some)]
        )

    def for_feature(self, x: Columns) -> Engine:
        return self.other if self._are_for_other(Block.of(x, len(x.values) > 1))[0] else self

    def _are_for_other(self, block: Block) -> Bools:
        if block.is_group:
            return np.array([self._is_for_other(block.feature(0))])
        found, step = np.empty(len(block), dtype=bool), max(_DENSE_VALUES // self.y.n, 1)
        for some in np.split(np.arange(len(block)), range(step, len(block), step)):
            values = block.features(some).dense().values
            follows = np.ones(len(some), dtype=bool)
            if not self.fits_trend:
                follows = self.visits.are_followed_by(values)
            is_visit = self.visits.are_the_visit(values[follows])
            found[some] = follows
            found[some[follows]] = is_visit == self.fits_trend
        for at in np.flatnonzero(block.is_classes).tolist():
            found[at] = self._is_for_other(block.feature(at))
        return found

    def _is_for_other(self, x: Columns) -> bool:
        visits, rows = self.visits, x.complete_rows
        if rows.sum() < 2:
            return False
        if not rows.all():
            x, visits = x.take(rows), visits.take(rows)
        if is_the_visit(visits, x):
            return self.fits_trend
        return not self.fits_trend and follows_position(visits, x)
