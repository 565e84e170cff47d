"""The one place that picks an engine."""

from dataclasses import replace

import numpy as np

from ._basis.block import Block
from ._data.design import Design
from ._data.sample import Sample
from ._data.variable import Columns, OneVsReference, OneVsRest
from ._designs.covariates.engine import ResidualEngine
from ._designs.exchangeable.one_vs_rest import (
    OneVsRestEngine,
    OneVsRestTableEngine,
    SeparateClassEngine,
)
from ._designs.exchangeable.permutation import PermutationEngine
from ._designs.exchangeable.projections import ProjectionEngine
from ._designs.exchangeable.strata import StratifiedProjectionEngine
from ._designs.exchangeable.tables import TableEngine
from ._designs.series.lags import LagEngine
from ._designs.subjects.engine import SubjectEngine
from ._designs.subjects.guessed_visits import GuessedVisitsEngine
from ._designs.subjects.positions import guessed_visits
from ._designs.subjects.whole_subjects import is_alike_in_all_subjects, permutes_whole_subjects
from ._designs.survival.checks import check_survival_design
from ._designs.survival.engine import SurvivalEngine
from ._designs.survival.target import Survival
from ._engines.base import Engine, Output, Request, Target
from ._methods.base import Method
from ._methods.beret.method import Beret
from ._utils.limits import MIN_ROWS


def plan(method: Method, design: Design, y: Columns, request: Request) -> Engine:
    """Return the engine that tests features against this y, which may have missing values."""
    is_permuted = request.calibration == "permutation"
    if is_permuted and design.covariates is not None:
        raise ValueError(
            'calibration="permutation" cannot adjust for covariates or time: given those, no rows '
            'are exchangeable. Use calibration="auto", or pass classes as strata.'
        )
    if isinstance(y, Survival):
        target = Target.of(y, design)
        check_survival_design(target.design, request.calibration)
        return SurvivalEngine(method, target, request)
    if isinstance(y, OneVsReference):
        engines = [plan(method, design, one_class, request) for one_class in y.targets()]
        return SeparateClassEngine(method, Target.of(y, design), request, engines)
    if design.has_lags:  # a row with a missing value keeps its place in time
        return LagEngine(method, Target(y, design, np.ones(y.n, dtype=bool)), request, plan)

    target = Target.of(y, design)
    if isinstance(y, OneVsRest) and design.covariates is not None:
        # Classes share the fits of X, unless one calls for terms of its own.
        engines = [plan(method, design, one_class, request) for one_class in y.targets()]
        if any(engine.has_chosen_terms for engine in engines):
            return SeparateClassEngine(method, target, request, engines)
    has_subjects = design.subjects is not None and target.y.n >= MIN_ROWS
    if has_subjects and not permutes_whole_subjects(target.y, target.design, request.calibration):
        if target.design.n_subjects == target.y.n and design.comparison in ("auto", "between"):
            return plan(method, replace(design, subjects=None, visits=None), y, request)
        if visits := guessed_visits(target.design, target.y):
            return GuessedVisitsEngine(method, target, request, visits)
        if design.visits is not None:
            target = target._replace(design=replace(target.design, visits=None))
        return SubjectEngine(method, target, request)
    if not design.is_exchangeable and not is_permuted:
        return ResidualEngine(method, target, request)

    if isinstance(y, OneVsRest):
        if design.has_exchangeable_rows and method.has_table_statistics:
            return OneVsRestTableEngine(method, target, request)
        engines = [plan(method, design, one_class, request) for one_class in y.targets()]
        return OneVsRestEngine(method, target, request, engines)

    by_rows = PermutationEngine if design.is_restricted or design.is_series else ProjectionEngine
    if design.strata is not None and design.has_exchangeable_rows and len(y.values) > 1:
        by_rows = StratifiedProjectionEngine
    tests = Output.PVALUE in request.outputs
    if not (design.has_exchangeable_rows and _is_scalar(method, target.y)):
        return (by_rows if tests else ResidualEngine)(method, target, request)
    if method.has_table_statistics or not tests:
        return TableEngine(method, target, request)
    if request.outputs == Output.PVALUE:
        return by_rows(method, target, request)
    # Effect sizes come from the tables whatever the method, so that they do not depend on it.
    pvalue_engine = by_rows(method, target, replace(request, outputs=Output.PVALUE))
    return TableEngine(method, target, request, pvalue_engine)


def _is_scalar(method: Method, y: Columns) -> bool:
    """Return whether y has one column, not counting constant ones."""
    return len(y.values) == 1 or (y.n >= MIN_ROWS and method.encode_y(y).varying.sum() <= 1)


def plan_test(method: Method, sample: Sample, request: Request) -> tuple[Engine, Columns]:
    """Return the engine for one X, and X on the rows that a screen would test it on."""
    usable, design = sample.usable(), sample.design
    engine, x = plan(method, usable.design, usable.y, request), usable.x
    if design.subjects is not None and type(engine) is PermutationEngine:
        # Exchanging subjects would change nothing if X is the visit itself.
        is_open = request.calibration == "auto" and engine.allows_shared_trend
        if not (is_open and is_alike_in_all_subjects(x, usable.design)):
            return engine, x
        return plan_test(method, sample, replace(request, calibration="asymptotic"))
    has_fit = design.covariates is not None or design.subjects is not None
    if has_fit and not sample.x.complete_rows.all():
        whole = plan(method, design, sample.y, request)
        incomplete = sample.x.take(whole.rows)
        if whole.shares_fit(Block.of(incomplete, is_group=len(x.values) > 1)).all():
            engine, x = whole, incomplete
    return engine.for_feature(x), x


def plan_effect(design: Design, x: Columns, y: Columns, request: Request) -> Engine:
    """Return the engine for the coefficient and the shape of one X, which no method changes."""
    if 0 < design.n_subjects < y.n and design.comparison == "auto":  # of no part, but all rows
        return ResidualEngine(Beret(), Target.of(y, design), request)
    return plan(Beret(), design, y, request).for_feature(x)
