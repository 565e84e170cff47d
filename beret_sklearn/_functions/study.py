"""Read and check the arguments that ``estimate_effects`` and ``EffectDisplay`` share."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._basis.block import Block
from .._checks.design import name_list
from .._checks.missing import check_dropped_rows, missing_in, missing_in_design
from .._checks.options import in_words
from .._data.classes import read_features
from .._data.column_sets import find_columns
from .._data.design import Design
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._data.variable import Columns
from .._designs.subjects.checks import check_subjects
from .._designs.subjects.design import subject_design_of
from .._designs.subjects.visit_checks import check_change
from .._estimators.reading import Reading
from .._estimators.selecting import RankingSelector
from .._input import RowAligner
from .._regression.analysis import Study
from .._regression.columns import Quantity, check_finite
from .._regression.comparisons import Outcome, outcomes_in
from .._regression.fit import Measure
from .._regression.models import statsmodels
from .._utils.warn import warn
from .settings import checked_settings

SELECTION_BIAS = (
    "Estimates for features that were chosen on the same rows are too large on average, and their "
    "intervals too narrow. Estimate on rows that the selector has not seen."
)


class EffectOptions(NamedTuple):
    """The public arguments of ``estimate_effects`` that have these names."""

    form: str
    confidence: float
    strata: Any
    subjects: Any
    covariates: Any
    time: Any
    comparison: str
    target_type: str
    nan_policy: str
    feature_names: Any


def read_study(X: Any, y: Any, features: Any, options: EffectOptions) -> Study:
    """Return the chosen features, y and the design in the user's units."""
    _check_options(options)
    selector = features if isinstance(features, RankingSelector) else None
    table, columns = _open_features(X, features)
    table.labels = table.labels_or(options.feature_names)
    target_type, aligner = options.target_type, RowAligner(table, options.nan_policy)
    if selector is not None and target_type == "auto":
        is_known = selector.target_type_ in ("continuous", "classes", "survival")
        target_type = selector.target_type_ if is_known else "auto"
    with table.notes:
        target, design = aligner.target(
            y, target_type, strata=options.strata, subjects=options.subjects,
            covariates=options.covariates, time=options.time, comparison=options.comparison,
        )  # fmt: skip
        read = read_features(table, np.array(columns), aligner.allow_nan, is_screen=False)
        x = Block(*read).columns()
    x = replace(x, names=[table.labels[column] for column in columns])
    design = replace(design, visits=None)  # nothing is adjusted for that the user did not name
    _check_study(target, aligner.given_y, design)
    if selector is not None:
        _compare_with_selector(Reading(**selector._reading), target, design)

    if target.events_and_times is not None:
        design, y_read = replace(design, subjects=None), Quantity(target.names[0], target.values[0])
        check_finite(target.values[1], "the times of y")
        events = target.values[0] + 0 * target.values[1]
        y_read = replace(y_read, values=events)
        outcomes = [Outcome(Measure.HAZARD_RATIO, y_read.name, events, target.values[1])]
    else:
        _check_comparison(x, target, design)
        y_read = Quantity.read(Table(y, "y", allow_1d=True), 0, target.values[0], target.labels[0])
        if len(y_read.distinct) < 2:
            raise ValueError("y takes just one value, so no feature can have an effect on it.")
        # Two levels have odds, also where a test takes them as ordered.
        is_binary = len(y_read.distinct) == 2 and np.all(y_read.distinct % 1 == 0)
        if is_binary and options.target_type == "auto" and target.kind != "classes":
            y_read = replace(y_read.as_classes(), is_ordered=False)
        outcomes = outcomes_in(y_read, not y_read.is_ordered)
    time = None
    if design.time is not None:
        time = Quantity.read(Table(options.time, "time", True), 0, design.time.values[0], None)
        design = replace(design, time=replace(design.time, values=time.values[None]))
    chosen = [Quantity.read(table, *one) for one in zip(columns, x.values, x.labels, strict=True)]
    return Study(chosen, y_read, outcomes, design, time, options.form)


def _check_options(options: EffectOptions) -> None:
    statsmodels()
    shared = {name: getattr(options, name) for name in ("comparison", "target_type", "nan_policy")}
    checked_settings("estimate_effects", {}, **shared)
    if options.form not in ("curve", "line"):
        raise ValueError(f'form must be "curve" or "line", got {options.form!r}.')
    limits = {"min_val": 0, "max_val": 1, "include_boundaries": "neither"}
    if np.isnan(check_scalar(options.confidence, "confidence", Real, **limits)):
        raise ValueError("confidence is NaN, and must be between 0 and 1.")


def _open_features(X: Any, features: Any) -> tuple[Table, list[int]]:
    """Return X, and the positions of the chosen columns. A selector's come best first."""
    if isinstance(features, RankingSelector):
        kept, table = features.get_support(indices=True), features._open(X)
        columns = kept[np.argsort(features.ranking_[kept], kind="stable")].tolist()
    elif hasattr(features, "get_support"):  # one of scikit-learn's
        check_is_fitted(features)
        table, is_kept = Table(X, "X"), features.get_support()
        if len(is_kept) != table.n_columns:
            raise ValueError(
                f"X has {table.n_columns} columns, but the selector had {len(is_kept)}."
            )
        columns = np.flatnonzero(is_kept).tolist()
    elif hasattr(features, "fit"):
        raise TypeError(
            f"features must be names, positions or a fitted selector, got "
            f"{type(features).__name__}. For a pipeline or a search, pass its selector."
        )
    else:
        table = Table(X, "X", allow_1d=features is None)
        columns = find_columns(
            range(table.n_columns) if features is None else features, table, "features"
        )
    if not columns:
        cause = "The selector kept no feature" if is_selector(features) else "features is empty"
        raise ValueError(f"{cause}, so there is no effect to estimate.")
    return table, list(dict.fromkeys(columns))


def is_selector(features: Any) -> bool:
    return hasattr(features, "get_support")


def _check_study(y: Columns, given_y: Columns, design: Design) -> None:
    check_dropped_rows(missing_in(given_y) + missing_in_design(design), y.n)
    check_enough_rows(int(y.complete_rows.sum()), y.n)
    if design.covariates is not None:
        for values, name in zip(design.covariates.values, design.covariates.names, strict=True):
            check_finite(values, f"the covariate {name!r}")
    if y.n_outcomes > 1:
        raise ValueError(
            f"y has {len(y.names)} columns, and an effect is on one outcome. Pass one column, or "
            'set target_type="survival" for events and their times.'
        )


def _check_comparison(x: Columns, y: Columns, design: Design) -> None:
    check_change([x], y, design)
    if design.subjects is not None:
        rows = y.complete_rows
        check_subjects(subject_design_of(design.take(rows)), y.take(rows))


def _compare_with_selector(fitted: Reading, y: Columns, design: Design) -> None:
    """Warn if the selector saw these rows, or was asked another question."""
    if fitted.y_checksum in (0, y.checksum):
        warn(SELECTION_BIAS)
    adjusted = design.adjusted_for
    lacking = {
        "strata": fitted.has_strata and design.strata is None,
        "subjects": fitted.n_subjects and design.subjects is None,
        "time": fitted.has_time and design.time is None,
        "covariates": fitted.has_covariates and len(adjusted) < len(fitted.adjusted_for),
        f'comparison="{fitted.comparison}"': fitted.comparison not in ("auto", design.comparison),
    }
    if names := [name for name, is_lacking in lacking.items() if is_lacking]:
        warn(
            f"The selector was fitted with {in_words(names)}, and these estimates are not. They "
            "answer another question, unless you pass the same here."
        )
    if fitted.is_series:
        warn(
            "The selector took the rows as a time series. These estimates take them as independent "
            "and use no lag, so their intervals are too narrow."
        )


def adjustments_in_words(design: Design) -> str:
    """Return "adjusted for age, strata" or the like, or "" if nothing is adjusted for."""
    names = [] if design.covariates is None else design.covariates.names
    if design.strata is not None:
        names = [*names, "strata"]
    return f"adjusted for {name_list(names)}" if names else ""
