"""The features picked so far, as the covariates of a conditional test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._additive.features import Features
from .._additive.products import (
    Factor,
    Responses,
    describe_interaction,
    pair_widths,
    products_of,
    response_words,
)
from .._additive.responses import responses_of
from .._data.design import CovariateTerms, Design
from .._data.variable import Columns
from .._effects.words import Shape
from .._engines.base import DESCRIBED, Engine, Request
from .._engines.plan import plan
from .._residuals.axes import principal_axes
from .._residuals.basis import residual_basis, score_residuals
from .._residuals.smoother import Centring, smoother_of, terms_in_strata
from .._statistics.methods import Method
from .._statistics.residuals.ensemble import ResidualTest
from .._utils.memo import cached_property
from .._utils.types import Floats, Ints

# Conventions:
# For all picks together, and for each. The smoother would keep no more.
_CURVED_TERMS, _LEAST_CURVED_TERMS = 96, 4

Pair = tuple[int, int]


class Evidence(NamedTuple):
    """Of what a feature or a pair adds to a model."""

    log_p: float  # not corrected for the search
    coefficient: float
    shape: str


@dataclass(frozen=True)
class SelectionProblem:
    """All on the rows where y and the design are complete."""

    features: Features
    y: Columns
    design: Design
    method: Method

    @cached_property
    def responses(self) -> Floats:
        return responses_of(self.y)

    @cached_property
    def design_terms(self) -> list[CovariateTerms]:
        if (covariates := self.design.covariates) is None:
            return []
        return [terms_in_strata(covariates.encode_as_numbers(), self.design.strata)]

    @cached_property
    def widths(self) -> Ints:
        return pair_widths(self.features.binned)

    def functions(self, column: int) -> Floats:
        """Those that enter products."""
        return self.features.binned.functions(np.array([column]), self.widths, self.y.n)

    def products(self, pair: Pair) -> Floats:
        return products_of(*map(self.functions, pair))


class Model:
    """It has a smooth effect for each of the ``picks``, and the products of the ``pairs``."""

    def __init__(
        self, problem: SelectionProblem, picks: Sequence[int], pairs: Sequence[Pair]
    ) -> None:
        self.problem, self.picks = problem, list(picks)
        self.pairs = [pair for pair in pairs if set(pair) <= set(picks)]
        parts = list(problem.design_terms)
        count = max(_CURVED_TERMS // max(len(picks), 1), _LEAST_CURVED_TERMS)
        for pick, terms in zip(picks, map(problem.features.terms, picks), strict=True):
            is_classes = problem.features.binned.is_classes[pick]
            parts.append(terms if is_classes else terms._replace(curved=terms.curved[:count]))
        for products in map(problem.products, self.pairs):
            parts.append(CovariateTerms(products[:0], products, products))
        self.design = replace(problem.design, terms=CovariateTerms.joined(parts, problem.y.n))

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.design, self.problem.y.n)

    @cached_property
    def residuals(self) -> Floats:
        return self.smoother.fit(self.problem.responses).residuals

    @cached_property
    def engine(self) -> Engine:
        """Before any pick it is the engine of a plain screen, with its exact tails."""
        design = self.design if self.picks else self.problem.design
        return plan(self.problem.method, design, self.problem.y, Request(DESCRIBED))

    def test_columns(self, columns: list[int]) -> list[Evidence]:
        """Whether each is independent of y, given the picks."""
        features = self.problem.features
        found = self.engine.test(features.block(columns))
        names = [features.table.labels[column] for column in columns]
        shapes = map(Shape.words, found.shapes, names, repeat(self.problem.y.names[0]))
        return list(map(Evidence, found.log_p.tolist(), found.coefficients.tolist(), shapes))

    def test_pair(self, pair: Pair) -> Evidence:
        """Whether the products of its columns are, of which one may be a pick.

        A new column is residualised before it is multiplied. A noisy copy of a pick would otherwise
        stand in for that pick's interactions.
        """
        a, b = map(self._factor, pair)
        products = self.smoother.fit(products_of(a.functions, b.functions)).residuals
        axes = principal_axes(products)[0]
        if not len(axes) or not self._test.residualised.bases:
            return Evidence(np.inf, 0.0, "none")
        options = [axes] if a.is_classes or b.is_classes or len(axes) == 1 else [products[:1], axes]
        log_p = np.log(len(options)) + min(
            self._test.of_batch(residual_basis(one[None], self.smoother, len(one))).log_p[0]
            for one in options
        )
        return Evidence(float(log_p), *describe_interaction(a, b, products, self._responses))

    def _factor(self, column: int) -> Factor:
        features, functions = self.problem.features, self.problem.functions(column)
        block = features.block([column]).dense()
        if column not in self.picks:
            functions = self.smoother.fit(functions).residuals * block.is_present()
        return Factor(features.table.labels[column], block.labels.get(0), functions)

    @cached_property
    def _test(self) -> ResidualTest:
        return ResidualTest(self.smoother, self.problem.method.encode_y(self.problem.y))

    @cached_property
    def _responses(self) -> Responses:
        """One for each class or column of y, so that it can be named."""
        y, parts, words = self.problem.y, [], []
        for at, (values, labels) in enumerate(zip(y.values, y.labels, strict=True)):
            codes = None if labels is None else np.unique(values).astype(np.int64)
            parts.append(
                score_residuals(values[None], self.smoother)
                if codes is None
                else self.smoother.fit(1.0 * (values == codes[:, None])).residuals
            )
            words += response_words(y, at, codes)
        return Responses(np.vstack(parts), words, y.kind == "classes")
