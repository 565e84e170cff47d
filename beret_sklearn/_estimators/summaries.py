"""The text of each estimator's ``summary``."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._checks.design import name_list
from .._data.variable import expanded_names
from .._explain.agreement import WEAK
from .._explain.interactions import combination
from .._report import Report, ReportTable, format_pvalue, make_report
from .._statistics.residuals.ensemble import is_varying

if TYPE_CHECKING:
    from .independence import BERETTest
    from .measure import BERETMeasure
    from .projecting import ProjectingEstimator
    from .selector import BERETSelector

Names = Sequence[str] | None

_BETWEEN_GROUPS = {
    "increasing": "higher",
    "decreasing": "lower",
    "funnel or sideways U, opening right": "more spread",
    "funnel or sideways U, opening left": "less spread",
}


def of_test(test: "BERETTest", k: int, feature_names: Names) -> Report:
    check_is_fitted(test)
    is_series, max_lag = test._restrictions["is_series"], len(test.lag_pvalues_) - 1
    name, how, min_p, notes = test._method["name"], "asymptotic calibration", -1.0, []
    if test.null_distribution_ is not None:
        count = len(test.null_distribution_)
        kind = "shifts" if is_series else "restricted " * test._is_restricted + "permutations"
        how, min_p = f"{count:,} {kind}", 1 / (1 + count)
    elif test._adjusted_for or is_series:
        name = "adjusted" if test._adjusted_for else "serial"
    if np.any(test.pvalues_ == min_p):
        notes.append(
            "* At the permutation floor: no permutation reached this statistic, so its\n"
            "  p-value and the overall one may be far smaller. Raise n_permutations to see."
        )
    if test.approximate_:
        notes.append("With this many rows, distances enter by a low-rank approximation.")
    rows = [
        [member, f"{statistic:.4g}", format_pvalue(p) + " *" * int(p == min_p), f"{level:.3g}"]
        for member, statistic, p, level in zip(
            test.members_, test.statistics_, test.pvalues_, test.alphas_, strict=True
        )
    ]
    verdict = "X and y are dependent" if test.reject_ else "No evidence of dependence"
    lag = f" at lag {test.lag_}, the strongest; all that follows is at that lag" * (max_lag > 0)
    return make_report(
        f"{verdict}: p-value {format_pvalue(test.pvalue_)} at level {test.alphas_.sum():.3g}\n"
        f"{_strength(test)}{lag}\n"
        f"Method {name}, {test.n_samples_:,} rows, {how}\n"
        f"{_reading(test, len(test._classes or []))}{_time(is_series, max_lag)}",
        ReportTable(["member", "statistic", "p-value", "level"], rows),
        *notes,
        *_varying(test),
        *_patterns(test, k, feature_names, test.reject_),
    )


def of_measure(measure: "BERETMeasure", k: int, feature_names: Names) -> Report:
    check_is_fitted(measure)
    rows = [[str(depth), f"{value:.4g}"] for depth, value in enumerate(measure.measures_, 1)]
    return make_report(
        f"BERET measure on {measure.n_samples_:,} rows: {measure.measure_:.4g}\n"
        f"{_strength(measure)}\n"
        f"{_reading(measure, len(measure._classes or []))}. "
        "The measure gives no verdict; BERETTest does.",
        ReportTable(["depth", "measure"], rows),
        *_patterns(measure, k, feature_names, None),
    )


def of_selector(selector: "BERETSelector", k: int, feature_names: Names) -> Report:
    check_is_fitted(selector)
    check_scalar(k, "k", Integral, min_val=1)
    ranked, names = selector._ranked, selector._checked_names(feature_names)
    described = ["coefficient", "shape", "lag"][: 2 + (selector._time[1] > 0)]
    rows = []
    for index, (name, column_set) in enumerate(ranked["units"][:k]):
        # From a column that reports this unit. Overlapping groups may leave it none.
        reporting = next(
            (column for column in column_set if selector.ranking_[column] == index + 1), None
        )
        cells = ["", "", ""]
        if reporting is not None and not np.isnan(coefficient := selector.coefficients_[reporting]):
            cells = [
                f"{coefficient:.2f}",
                selector._shapes[reporting],
                str(selector._lags[reporting]),
            ]
        rows.append(
            [
                str(index + 1),
                name
                or " + ".join((names or selector._column_names)[column] for column in column_set),
                f"{ranked['scores'][index]:.2f}",
                format_pvalue(ranked["pvalues"][index]),
                format_pvalue(ranked["adjusted"][index]),
                *cells[: len(described)],
                str(ranked["n_samples"][index]),
                "yes" if index < selector._n_kept else "no",
            ]
        )
    header = ["rank", "feature", "score", "p-value", "adjusted", *described, "rows", "kept"]
    return make_report(
        f"Kept {selector.get_support().sum():,} of {selector.n_features_in_:,} features; "
        f"{_reading(selector, selector._n_classes)}{_time(*selector._time)}",
        ReportTable(header, rows),
    )


def _strength(estimator: "ProjectingEstimator") -> str:
    low, high = estimator.confidence_interval()
    return f"Coefficient {estimator.coefficient_:.2f} (95% interval {low:.2f} to {high:.2f})"


def _reading(estimator: "ProjectingEstimator | BERETSelector", n_classes: int) -> str:
    reading = {
        "classes": f"{n_classes} unordered classes" if n_classes else "unordered classes",
        "continuous": "continuous (ordered) values",
        "mixed": "mixed columns, some continuous and some classes",
        "unknown": "an earlier release chose, which kept no record of it",
    }[estimator.target_type_]
    both_ways = ", and tested both as classes and in order" * estimator._both_ways
    adjusted = f"; adjusted for {name_list(estimator._adjusted_for)}" * bool(
        estimator._adjusted_for
    )
    return f"y was read as {reading}{both_ways}{adjusted}"


def _varying(test: "BERETTest") -> list[str]:
    if not (test.reject_ and test.members_[-1] == "varying"):
        return []
    if not is_varying(np.log(np.maximum(test.pvalues_, 1e-300))[None])[0]:
        return []
    return [
        "The effect varies with the covariates, and may cancel over all rows. The coefficient and\n"
        "the patterns are those of all rows: look at each range of the covariates apart."
    ]


def _too_fine(estimator: "ProjectingEstimator") -> str:
    if estimator.confidence_interval().low <= WEAK:
        return ""
    return " The relation is strong, but finer than the cells: raise d_max to see it."


def _in_groups(description: str, estimator: "ProjectingEstimator", x_name: str) -> str:
    """For an X of two values, such as a treatment, also how y differs at the higher one."""
    columns, difference = estimator._x_columns, _BETWEEN_GROUPS.get(description)
    if difference and estimator._x_labels == [None] and len(values := np.unique(columns)) == 2:
        return f"{description}: y {difference} at {x_name}={values[1]:g}"
    return description


def _time(is_series: bool, max_lag: int) -> str:
    lags = f", with X at lags 0 to {max_lag}" * (max_lag > 0)
    return f"; rows taken as a time series{lags}" * is_series


def _patterns(
    estimator: "ProjectingEstimator", k: int, feature_names: Names, is_dependent: bool | None
) -> list[str | ReportTable]:
    """A test's verdict decides whether there is anything to show."""
    given = estimator._checked_names(feature_names) or estimator._x_names
    x_names, patterns = expanded_names(given, estimator._x_labels), estimator.top_interactions(k)
    if not patterns:
        return ["There is no pattern to show."]
    scope = " within strata" * bool(estimator._remainders)
    scope = " of what is left" if estimator._adjusted_for else scope
    if not (patterns[0].stands_out if is_dependent is None else is_dependent):
        return [f"No pattern{scope} stands out from noise.{_too_fine(estimator)}"]
    title = f"Strongest patterns{scope} (each z is the best of a search, and is no test)"
    if not patterns[0].stands_out:
        title = f"No single pattern{scope} stands out from noise.{_too_fine(estimator)}"
        title += " The likeliest is:"
    rows = [
        [
            found.name,
            _in_groups(found.description, estimator, x_names[0]),
            str(found.statistic),
            f"{found.z:.1f}",
            combination(found.x_direction, x_names),
            combination(found.y_direction, estimator._y_names),
        ]
        for found in patterns
    ]
    return [title, ReportTable(["pattern", "shape", "S", "z", "along", "against"], rows)]
