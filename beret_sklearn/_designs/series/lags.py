"""Test at each lag of a time series, with one p-value for all of them.

The p-values of the lags are combined by their harmonic mean (Wilson 2019). Everything else in the
result is that of the strongest lag.
"""

from typing import NamedTuple

import numpy as np

from ..._basis.block import Block
from ..._checks.options import Reasons
from ..._data.sample import Sample, TooFewRows
from ..._data.variable import Columns
from ..._effects.words import NO_SHAPE
from ..._engines.base import Engine, Planner, Request, Target
from ..._methods.base import Method
from ..._null.combine import HarmonicMean
from ..._null.result import ABSENT, Result, side_by_side
from ..._utils.limits import MIN_ROWS
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Floats, Ints


class LagEngine(Engine):
    """An engine for lags. Each is a sample of paired rows, for which ``plan`` picks the engine."""

    is_symmetric = False

    def __init__(self, method: Method, target: Target, request: Request, plan: Planner) -> None:
        super().__init__(method, target, request)
        self.plan = plan

    def _at_lag(self, lag: int) -> tuple[Ints, Engine]:
        """Return the rows of X that have a partner, and the engine for those partners."""
        x_rows, y_rows, design = self.design.at_lag(lag, self.y.n)
        return x_rows, self.plan(self.method, design, self.y.take(y_rows), self.request)

    @cached_property
    def _lagged(self) -> list[tuple[Ints, Engine]]:
        return [self._at_lag(lag) for lag in self.design.lags]

    def test(self, block: Block) -> Result:
        block = block.dense()
        each = side_by_side([engine.test(block.on_rows(rows)) for rows, engine in self._lagged])
        best = each.log_p.argmin(axis=-1)
        found = each.take((*np.indices(best.shape), best))
        found.log_p, found.lags = _over_lags(each.log_p), np.array(self.design.lags)[best]
        found.shapes[~self.gets_shape(found.log_p)] = NO_SHAPE
        return found

    def test_one(self, x: Columns) -> Result:
        return _strongest_lag(x, self).found

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if x is not None:
            strongest = _strongest_lag(x, self)
            return strongest.engine.check(alpha, strongest.x)
        # The longest lag has the fewest rows. One with too few is passed over, if another is left.
        engines = [engine for _, engine in self._lagged if engine.y.n >= MIN_ROWS]
        for engine in ([engine for engine in engines if engine.is_testable] or engines)[-1:]:
            engine.check(alpha)

    def costs(self, entries: Ints) -> Ints:
        return self._lagged[0][1].costs(entries)

    @property
    def test_name(self) -> str:
        return self._at_lag(0)[1].test_name

    def ignored_options(self, is_x_scalar: bool) -> Reasons:
        return self._at_lag(0)[1].ignored_options(is_x_scalar)


class _TestedLag(NamedTuple):
    engine: Engine
    x: Columns
    found: Result


@remembered
def _strongest_lag(x: Columns, lagged: LagEngine) -> _TestedLag:
    """Test each lag on its complete rows, and return the strongest.

    They go one at a time, since the engines of all could fill memory.
    """
    method, request, lags = lagged.method, lagged.request, lagged.design.lags
    log_p, errors = np.full((1, len(lags)), np.inf), []
    best: tuple[list[float], int, _TestedLag] | None = None
    for at, lag in enumerate(lags):
        try:
            sample = Sample(x, lagged.y, lagged.design).at_lag(lag)
        except TooFewRows as error:
            errors.append(error)
            continue
        engine = lagged.plan(method, sample.design, sample.y, request)
        found = engine.test_one(sample.x)
        log_p[0, at] = found.log_p[0]
        key = [log_p[0, at]]
        if request.calibration == "permutation":  # its p-values tie, so the analytic one decides
            analytic = lagged.plan(method, sample.design, sample.y, Request())
            key.append(analytic.test_one(sample.x).log_p[0])
        if best is None or key < best[0]:
            best = key, lag, _TestedLag(engine, sample.x, found)
    if best is None:
        raise errors[0]
    _, lag, strongest = best
    found = strongest.found
    found.log_p, found.counted_p = _over_lags(log_p), ABSENT
    found.lags, found.lag_log_p = np.array([lag]), log_p
    return strongest


def _over_lags(log_p: Floats) -> Floats:
    """Return one log p-value from those in the last axis, or infinity if no lag could be tested."""
    if log_p.shape[-1] == 1:
        return log_p[..., 0]
    combined = HarmonicMean(np.ones(log_p.shape[-1])).bound(np.minimum(log_p, 0.0))
    return np.where(np.isinf(log_p).all(axis=-1), np.inf, combined)
