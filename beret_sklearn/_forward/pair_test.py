"""The conditional test of a pair: whether its products are independent of y, given the picks.

A new column is residualised before it is multiplied. A noisy copy of a pick would otherwise stand
in for that pick's interactions. The products then lose each column's own effect, for which those
of correlated columns would stand in.
"""

from typing import NamedTuple

import numpy as np

from .._additive.products import (
    Factor,
    Responses,
    classes_to_test,
    describe_interaction,
    products_of,
    response_words,
)
from .._basis.axes import off_axes, principal_axes
from .._engines.base import Engine, Request, Target
from .._methods.base import Method
from .._plan import plan
from .._residuals.basis import score_residuals
from .._residuals.centring import Centring
from .._residuals.smoother import smoother_of
from .._utils.memo import cached_property
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats

# Derived from the product of two parabolas:
MAIN_EFFECT_DEGREES = 4

# Our choice:
_LEAST_PAIR_ROWS = 20


class Evidence(NamedTuple):
    """The evidence for what a feature or a pair adds to a model."""

    log_p: float  # not corrected for the search
    coefficient: float
    shape: str


class PairTest:
    def __init__(self, method: Method, target: Target) -> None:
        self.method, self.y, self.design = method, target.y, target.design

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.design, self.y.n)

    def of(self, factors: list[Factor], is_new: list[bool]) -> Evidence:
        """Test the products of two factors, of at most two functions of an ordered one."""
        untestable = Evidence(np.inf, 0.0, "none")
        if self.y.n < _LEAST_PAIR_ROWS or not self.smoother.has_enough_df:
            return untestable
        main_effects = [
            self.smoother.fit(one.functions).residuals if flag else None
            for one, flag in zip(factors, is_new, strict=True)
        ]
        a, b = map(self._multiplied, factors, main_effects)
        counts = classes_to_test([a.n_first, b.n_first], max(self.y.n_classes - 1, 1))
        a, b = a.with_classes(counts[0]), b.with_classes(counts[1])
        raw = products_of(a.functions, b.functions)
        new_terms = np.vstack([one for one in main_effects if one is not None])
        main_effect_axes = principal_axes(new_terms)[0]
        products = off_axes(self.smoother.fit(raw).residuals, main_effect_axes)
        axes = principal_axes(products)[0]
        if not len(axes):
            return untestable
        # The product of the two trends is also tested alone, where that saves a good share of df.
        has_trends = not (a.is_classes or b.is_classes) and self.y.n_classes <= len(axes) + 1
        options = [products[:1], axes] if has_trends and len(axes) > 1 else [axes]
        log_p = np.log(len(options)) + min(map(self._engine.test_functions, options))
        if np.isinf(log_p):
            return untestable
        described = RowFunctions.of(products)
        return Evidence(float(log_p), *describe_interaction(a, b, described, self._responses))

    def _multiplied(self, factor: Factor, residuals: Floats | None) -> Factor:
        functions = factor.functions
        if residuals is not None:
            stratum_means = functions - self.smoother.centred(functions)
            functions = residuals + stratum_means if self.smoother.has_small_strata else residuals
        return factor._replace(functions=functions[factor.degrees < 2])

    @cached_property
    def _engine(self) -> Engine:
        return plan(self.method, self.design, self.y, Request())

    @cached_property
    def _responses(self) -> Responses:
        """Return a residual for each class or column of y, so that it can be named."""
        if (scores := self.y.outcome_scores()) is not None:
            words = response_words(self.y.as_outcome(), 0)
            return Responses(self.smoother.fit(scores).residuals, words)
        parts, words = [], []
        for at, (values, labels) in enumerate(zip(self.y.values, self.y.labels, strict=True)):
            codes = None if labels is None else np.unique(values).astype(np.int64)
            if codes is None:
                parts.append(score_residuals(values[None], self.smoother))
            else:
                parts.append(self.smoother.fit(1.0 * (values == codes[:, None])).residuals)
            words += response_words(self.y, at, codes)
        return Responses(np.vstack(parts), words)
