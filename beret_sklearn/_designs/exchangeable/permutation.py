"""The general engine for rows or equal subjects that change places: one feature at a time."""

import numpy as np

from ..._basis.block import Block
from ..._basis.ranked_variable import RankedVariable
from ..._calibration.calibrate import (
    Problem,
    SampledTails,
    analytic_test,
    choose_calibration,
    min_p_factor,
    permutation_test,
)
from ..._calibration.schemes import PermutationScheme, scheme_of
from ..._checks.design import warn_of_few_arrangements, warn_of_few_permutations
from ..._checks.options import Reasons
from ..._data.variable import Columns
from ..._engines.base import Engine, Output, Request, Target, single, table_cost, untested
from ..._methods.base import Method, as_tested
from ..._null.result import Result
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Ints
from ..covariates.engine import ResidualEngine
from ..subjects.checks import warn_of_fixed_subjects
from ..subjects.within_fit import subjects_of

# For speed or memory only:
SAMPLED_COST = 2**15  # of a feature whose null is sampled, which takes milliseconds


class PermutationEngine(Engine):
    """An engine whose null is the permutation distribution: counted, sampled or in closed form."""

    is_symmetric = False  # a sampled tail permutes y, and not X

    def __init__(self, method: Method, target: Target, request: Request) -> None:
        super().__init__(method, target, request)
        self.tails: SampledTails = {}  # for later features with the same margins
        if self.design.subjects is not None:  # they change places, first visit for first visit
            self.allows_shared_trend = (
                not subjects_of(self.design).are_constant(self.y.values).all()
            )

    @property
    def scheme(self) -> PermutationScheme:
        return scheme_of(self.design)

    @cached_property
    def ranked_y(self) -> RankedVariable:
        return as_tested(self.method.rank_y(self.y))

    @cached_property
    def effect_engine(self) -> ResidualEngine:
        outputs = self.request.outputs & ~Output.PVALUE
        return ResidualEngine(self.method, self.target, Request(outputs))

    def test(self, block: Block) -> Result:
        block = block.on_rows(self.rows)
        found = untested(block.is_present().sum(axis=1))
        if self.is_testable and not self.ranked_y.is_constant:
            self._fill(block, found)
        return found

    def _fill(self, block: Block, found: Result) -> None:
        self._fill_singly(block, np.arange(len(found.log_p)), found)

    def _fill_singly(self, block: Block, features: Ints, found: Result) -> None:
        for position in features.tolist():
            x = block.feature(position)
            rows, engine = x.complete_rows, self
            if not rows.all():
                target = Target.on_rows(self.y, self.design, rows)
                engine = PermutationEngine(self.method, target, self.request)
                engine.tails = self.tails
            found.log_p[position] = engine.test_one(x.take(rows)).log_p[0]
        tested = features[np.isfinite(found.log_p[features])]
        if self.wants(Output.COEFFICIENT) and len(tested):
            self.effect_engine.fill(block, tested, [found])

    def test_one(self, x: Columns) -> Result:
        if not self.is_testable or self._obstacle:
            return untested(np.array([x.n]))
        problem, request = _problem(x, self), self.request
        if choose_calibration(request.calibration, problem) == "asymptotic":
            found = analytic_test(problem, self.tails)
        else:
            count = request.n_permutations
            found = permutation_test(problem, count, request.n_jobs, request.verbose)
        ensemble = problem.ensemble
        found.member_names, found.member_weights = ensemble.names, tuple(ensemble.combiner.weights)
        found.is_approximate = any(member.is_approximate for member in ensemble.members)
        return single(found)

    @cached_property
    def _obstacle(self) -> str | None:
        return self.scheme.obstacle()

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if self._obstacle:
            raise ValueError(f"This design cannot be permuted: {self._obstacle}.")
        if x is None:
            self._check_screen(alpha)
        elif alpha is not None:
            problem = _problem(x, self)
            factor = min_p_factor(problem.ensemble)
            warn_of_fixed_subjects(self.scheme)
            warn_of_few_arrangements(self.scheme, {"X": problem.x, "y": problem.y}, factor, alpha)
            if choose_calibration(self.request.calibration, problem) == "permutation":
                warn_of_few_permutations(self.request.n_permutations, factor, alpha)

    def _check_screen(self, alpha: float | None) -> None:
        self.method.check_size(self.y.n, len(self.y.values) == 1, self.y.n_classes)
        if alpha is not None and self.scheme.is_restricted:
            y = self.ranked_y
            factor = self.method.min_p_factor(y) if self.scheme.strata is None else 1.0
            warn_of_few_arrangements(self.scheme, {"y": y}, factor, alpha)

    def costs(self, entries: Ints) -> Ints:
        n = len(self.rows)
        cost = max(n, table_cost(self.method, self.y.n_classes, np.array([n])))
        return np.full(len(entries), max(cost, SAMPLED_COST) if self.scheme.is_restricted else cost)

    @property
    def test_name(self) -> str:
        return self.method.test_name

    def ignored_options(self, is_x_scalar: bool) -> Reasons:
        reasons = dict.fromkeys(self.method.unused, "this test has no such setting")
        if self.method.d_max == 1:
            reasons = dict.fromkeys(("gamma", "depth_weights"), "there is one depth") | reasons
        if is_x_scalar and len(self.y.values) == 1:
            reasons["m"] = "single columns need no projections"
            if self.method.ignores_scale(self.design.strata is not None):
                reasons["standardize"] = "single columns enter by their ranks"
        return reasons


@remembered
def _problem(x: Columns, engine: PermutationEngine) -> Problem:
    method, y = engine.method, engine.ranked_y
    method.check_size(y.n, len(x.values) == 1 and y.is_scalar, x.n_classes)
    problem = Problem.of(method, engine.scheme, method.rank_x(x), y)
    if problem.scheme.is_restricted and not problem.ensemble.flags("can_permute").all():
        raise ValueError(
            'linear_test="dcor_t" is never permuted, so it cannot respect strata or groups, or '
            'time. Use linear_test="dcor".'
        )
    return problem
