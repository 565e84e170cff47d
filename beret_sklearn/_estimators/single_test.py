"""Run the test of one X: of its complete rows, or of its values and of where they are missing."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._data.indicators import missing_indicators, values_to_test
from .._data.sample import Sample, TooFewRows
from .._data.variable import Columns
from .._engines.base import Engine, Request
from .._methods.base import Method
from .._null.result import Part, Result, pvalues_or_nan
from .._plan import plan_test
from .._screen.including import JoinedEvidence, joint_weights
from .._utils.types import Floats
from .projecting import check_sample


class Tested(NamedTuple):
    sample: Sample
    engine: Engine
    x: Columns  # on the engine's rows
    found: Result


def run_test(method: Method, sample: Sample, request: Request, alpha: float | None) -> Tested:
    check_sample(sample.usable(), method)
    engine, x = plan_test(method, sample, request)
    engine.check(alpha, x)
    return Tested(sample, engine, x, engine.test_one(x))


def subject_parts(test: Tested) -> Result | None:
    """Return the parts within and between subjects, which a permutation of whole ones merges."""
    sample, engine, _, found = test
    if sample.design.subjects is None:
        return None
    if engine.design.subjects is None or sample.y.kind == "survival":  # one row for each
        absent, parts = np.array([np.inf]), np.array([Part.ROWS])
        log_p = np.minimum(found.log_p, 0.0)
        return Result(log_p, within_log_p=absent, between_log_p=log_p, parts=parts)
    if not found.parts.ndim:
        engine, x = plan_test(engine.method, sample, Request())
        found = engine.test_one(x)
    return found if found.parts.ndim else None


class BothParts(NamedTuple):
    """The tests of X's values and of its missing indicators, in that order in every array."""

    tests: list[Tested | None]  # None if too few rows have a value
    part_log_p: Floats
    joined: JoinedEvidence

    @classmethod
    def of(
        cls,
        methods: tuple[Method, Method],
        sample: Sample,
        request: Request,
        alpha: float | None,
        medians: Floats | None = None,
    ) -> "BothParts":
        """Test an X that has missing values, with one method for each part."""
        indicators, of_values = sample._replace(x=missing_indicators(sample.x)), None
        with suppress(TooFewRows):
            values = sample._replace(x=values_to_test(sample.x, sample.design, medians))
            of_values = run_test(methods[0], values, request, alpha)
        tests = [of_values, run_test(methods[1], indicators, request, None if of_values else alpha)]
        log_p = np.array([test.found.log_p[0] if test else np.inf for test in tests])
        rows = sample.y.complete_rows | sample.design.has_lags
        weights = joint_weights(np.isnan(sample.x.values[:, rows]))
        return cls(tests, log_p, JoinedEvidence.of(log_p, weights))

    @property
    def leading(self) -> Tested:
        """Return the test with the most evidence for its share of the level."""
        return next(filter(None, self.tests[int(self.joined.leading) :]))

    @property
    def subject_pvalues(self) -> Floats:
        """Return the p-values within and between subjects, each of both parts together."""
        log_p = np.full((2, len(self.tests)), np.inf)
        for at, test in enumerate(self.tests):
            if test and (parts := subject_parts(test)):
                log_p[:, at] = parts.within_log_p[0], parts.between_log_p[0]
        return pvalues_or_nan(self.joined.smallest(log_p))
