"""The features picked so far, as the covariates of a conditional test."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from .._additive.complete_rows import rows_without_stand_ins
from .._additive.fit import smoothest_first
from .._additive.products import Factor, pair_widths, products_of
from .._additive.responses import responses_of
from .._basis.axes import principal_axes, principal_functions
from .._basis.on_rows import functions_of_ranks
from .._data.design import CovariateTerms, Design
from .._data.variable import Columns
from .._effects.words import Shape
from .._engines.base import DESCRIBED, Engine, Request, Target
from .._methods.base import Method
from .._plan import plan
from .._residuals.centring import Centring
from .._residuals.smoother import smoother_of, terms_of_design
from .._term_search.adjustment import additive_terms
from .._utils.memo import cached_property, remembered
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .features import PickableFeatures
from .pair_test import MAIN_EFFECT_DEGREES, Evidence, PairTest

# Our choice:
# For all picks together, and for each. The smoother would keep no more.
_CURVED_TERMS, _LEAST_CURVED_TERMS = 96, 4
_DEGREES_OF_FIT = 6
_MOST_PRODUCTS = 8  # for each pair

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class SelectionProblem:
    """The features, y and design of a selection, all on the rows where y and the design are
    complete.
    """

    features: PickableFeatures
    y: Columns
    design: Design
    method: Method
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def responses(self) -> Floats:
        return responses_of(self.y)

    @cached_property
    def n_units(self) -> int:
        """Return the count that limits the size of a model: of the events, the subjects or the
        rows.
        """
        return self.y.n_events or self.design.n_subjects or self.y.n

    @cached_property
    def design_terms(self) -> list[CovariateTerms]:
        return [] if self.design.covariates is None else [terms_of_design(self.design)]

    @cached_property
    def engine(self) -> Engine:
        """Return an engine like those that judge a candidate, given some picks."""
        design = replace(self.design, terms=CovariateTerms.joined([], self.y.n))
        return plan(self.method, design, self.y, Request())

    @cached_property
    def widths(self) -> Ints:
        return pair_widths(self.features.binned) * ~self.features.is_group

    def functions(self, column: int) -> Floats:
        """Return the functions of a column that interactions multiply: a line and a parabola, or
        some classes.
        """
        return self.features.binned.functions(np.array([column]), self.widths, self.y.n)

    def products(self, pair: Pair, residuals: Floats | None = None) -> RowFunctions:
        """Return the terms of an interaction.

        The many products of classes would swamp a model. They are reduced to their fit to the
        ``residuals`` of the first call, or to y.
        """
        if (key := ("products", pair)) in self.memo:
            return RowFunctions.of(self.memo[key])
        n, (f, g) = self.y.n, (_kept_functions(self, column) for column in pair)
        products = RowFunctions(
            len(f) * len(g), n, lambda rows: products_of(f[:, rows], g[:, rows])
        )
        if len(products) <= _MOST_PRODUCTS:
            return products
        main_effects = principal_functions(RowFunctions.of(np.ones((1, n)), f, g))[0]
        axes = principal_functions(products.off(main_effects))[0]
        slopes = axes.sums_with(self.responses if residuals is None else residuals)
        fitted = axes.combined(slopes.T).dense()
        self.memo[key] = principal_axes(fitted, _MOST_PRODUCTS)[0] * np.sqrt(n)
        return RowFunctions.of(self.memo[key])


_kept_functions = remembered(SelectionProblem.functions)


@remembered
def _knots_of(problem: SelectionProblem, pick: int) -> Floats:
    """Return the steps and hinges in a pick that y calls for beyond its smooth terms."""
    features, design, y = problem.features, problem.design, problem.y
    if features.binned.is_classes[pick] or features.binned.n_functions[pick] < 2:
        return np.empty((0, y.n))
    centring = Centring(y.n, design.strata, design.subjects)
    fixed, likelihood = smoothest_first(features.terms(pick)).dense(), y.likelihood(design.strata)
    return additive_terms(features.filled([pick]), fixed, centring, problem.responses, likelihood)


def _curves_of_fit(problem: SelectionProblem, parts: list[CovariateTerms]) -> CovariateTerms:
    """Return functions of y's linear fit. The subject-level test's functions of y follow those."""
    terms = CovariateTerms.joined(parts, problem.y.n).with_dense_classes().linear.dense()
    axes = principal_axes(terms - terms.mean(axis=1, keepdims=True))[0]
    fitted = (problem.responses[:1] @ axes.T @ axes).round(9)
    found = [functions[0] for _, functions in functions_of_ranks(fitted, _DEGREES_OF_FIT)]
    curves = np.vstack([terms[:0], *found])
    return CovariateTerms.of(problem.y.n, linear=curves)


class Model:
    """A model with a smooth effect for each of the ``picks``, and the products of the ``pairs``."""

    def __init__(
        self, problem: SelectionProblem, picks: Sequence[int], pairs: Sequence[Pair]
    ) -> None:
        self.problem, self.picks = problem, list(picks)
        self.pairs = [pair for pair in pairs if set(pair) <= set(picks)]
        self._pair_tests: dict[bytes, PairTest] = {}  # by the rows that they use
        parts = list(problem.design_terms)
        count = max(_CURVED_TERMS // max(len(picks), 1), _LEAST_CURVED_TERMS)
        for pick, terms in zip(picks, map(problem.features.terms, picks), strict=True):
            is_classes = problem.features.binned.is_classes[pick]
            parts.append(terms if is_classes else terms._replace(curved=terms.curved.first(count)))
        for knots in map(partial(_knots_of, problem), picks):
            parts.append(CovariateTerms.of(problem.y.n, linear=knots))
        for products in map(problem.products, self.pairs):
            parts.append(CovariateTerms.of(problem.y.n, linear=products, curved=products))
        if problem.design.subjects is not None and len(picks) > 1:
            parts.append(_curves_of_fit(problem, parts))
        self.design = replace(problem.design, terms=CovariateTerms.joined(parts, problem.y.n))

    def release(self) -> None:
        """Forget the fit, to make room for another model's. It is computed again if needed."""
        self.design.memo.clear()
        self._pair_tests.clear()
        vars(self).pop("engine", None)

    @property
    def smoother(self) -> Centring:
        return smoother_of(self.design, self.problem.y.n)

    @cached_property
    def residuals(self) -> Floats:
        return self.smoother.fit(self.problem.responses).residuals

    @cached_property
    def engine(self) -> Engine:
        """Return the engine that tests features given the picks.

        Before any, it is that of a plain screen, with its exact tails.
        """
        design = self.design if self.picks else self.problem.design
        return plan(self.problem.method, design, self.problem.y, Request(DESCRIBED))

    @cached_property
    def log_pvalues(self) -> Floats:
        """Return the log p-value of every feature, given the picks."""
        features, design = self.problem.features, self.engine.design
        engine = plan(self.problem.method, design, self.problem.y, Request())
        return features.test(engine, np.arange(len(features))).log_p

    def test_columns(self, columns: list[int]) -> list[Evidence]:
        """Test whether each of these columns is independent of y, given the picks."""
        features = self.problem.features
        found = features.test(self.engine, columns)
        names = [features.names[column] for column in columns]
        shapes = map(Shape.words, found.shapes, names, repeat(self.problem.y.names[0]))
        return list(map(Evidence, found.log_p.tolist(), found.coefficients.tolist(), shapes))

    @cached_property
    def _rows_for_pairs(self) -> Bools:
        return rows_without_stand_ins(self.problem.features, self.picks, self.problem.y)[0]

    def test_pair(self, pair: Pair) -> Evidence:
        """Test a pair where its new columns, and the picks, are present.

        One of them may be a pick.
        """
        features, binned = self.problem.features, self.problem.features.binned
        block, widths = features.block(list(pair)).dense(), pair_widths(binned, MAIN_EFFECT_DEGREES)
        is_new = [column not in self.picks for column in pair]
        rows = block.is_present()[is_new].all(axis=0) & self._rows_for_pairs
        if (key := rows.tobytes()) not in self._pair_tests:
            target = Target.on_rows(self.problem.y, self.design, rows)
            self._pair_tests[key] = PairTest(self.problem.method, target)
        factors = [
            Factor(
                features.names[column],
                block.labels.get(at),
                binned.functions(np.array([column]), widths, len(rows))[:, rows],
            )
            for at, column in enumerate(pair)
        ]
        return self._pair_tests[key].of(factors, is_new)
