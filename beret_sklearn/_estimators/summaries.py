"""The text of each estimator's ``summary``."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from sklearn.utils.validation import check_scalar

from .._checks.design import name_list
from .._data.column_sets import feature_name
from .._data.variable import expanded_names
from .._effects.profiles import MONOTONE
from .._effects.words import DIFFERENCES, Relation, Shape
from .._explain.agreement import WEAK
from .._explain.explainer import Explainer
from .._explain.interactions import Interaction, combination
from .._explain.parts import SCOPES
from .._methods.adaptive.basis_test import is_varying
from .._null.result import Part
from .._report import Report, ReportTable, format_pvalue, make_report
from .._results import ResultTable
from .._utils.types import Floats
from .reading import Reading

Names = Sequence[str] | None
_OF_PARTS = {"comparison": "comparison", "pvalue_within": "p within", "pvalue_between": "p between"}
_OF_PARTS |= {"pvalue_values": "p of values", "pvalue_missingness": "p of missingness"}

# From a pattern's description along an X of two values, how y differs at the higher one.
_BETWEEN_GROUPS = {
    Shape(Relation.CURVE, MONOTONE, y_runs, sign).as_pattern(""): words
    for y_runs, phrases in DIFFERENCES.items()
    for sign, words in zip((1, -1), phrases, strict=True)
}


class FittedTest(Protocol):
    pvalue_: float
    pvalue_within_: float
    pvalue_between_: float
    pvalue_values_: float
    pvalue_missingness_: float
    _explains_missingness: bool
    reject_: bool
    lag_: int
    members_: list[str]
    statistics_: Floats
    pvalues_: Floats
    alphas_: Floats
    null_distribution_: Floats | None
    approximate_: bool
    test_name_: str
    _is_restricted: bool


def of_test(
    test: FittedTest, explainer: Explainer, reading: Reading, k: int, feature_names: Names
) -> Report:
    how, min_p, notes = "asymptotic calibration", -1.0, []
    if test.null_distribution_ is not None:
        count = len(test.null_distribution_)
        kind = "restricted permutations" if test._is_restricted else "permutations"
        how, min_p = f"{count:,} {'shifts' if reading.is_series else kind}", 1 / (1 + count)
    if np.any(test.pvalues_ == min_p):
        notes.append(
            "* At the permutation floor, the smallest attainable p-value: none reached this\n"
            "  statistic, so the true p-values may be far smaller. Raise n_permutations to see."
        )
    if test.approximate_:
        notes.append("With this many rows, distances enter by a low-rank approximation.")
    rows = [
        [
            member,
            f"{statistic:.4g}",
            format_pvalue(p) + (" *" if p == min_p else ""),
            f"{level:.3g}",
        ]
        for member, statistic, p, level in zip(
            test.members_, test.statistics_, test.pvalues_, test.alphas_, strict=True
        )
    ]
    verdict = "X and y are dependent" if test.reject_ else "No evidence of dependence"
    if reading.comparison == "change":
        verdict = "The courses differ" if test.reject_ else "No evidence that the courses differ"
    elif reading.comparison != "auto":
        verdict += f" {reading.comparison} subjects"
    lag = f" at lag {test.lag_}, the strongest; all that follows is at that lag"
    return make_report(
        f"{test.test_name_}, {reading.rows}, {how}\n{reading.null_hypothesis('X')}\n{reading}",
        f"{verdict}: p-value {format_pvalue(test.pvalue_)} at level {test.alphas_.sum():.3g}\n"
        f"{_values_and_missingness(test)}{_each_part(test)}"
        f"{_strength(explainer)}{lag if reading.max_lag > 0 else ''}",
        ReportTable(["member", "statistic", "p-value", "level"], rows),
        *notes,
        *_varying(test),
        *_patterns(explainer, k, feature_names, test.reject_),
    )


def of_measure(
    measures: Floats, explainer: Explainer, reading: Reading, k: int, feature_names: Names
) -> Report:
    rows = [[str(depth), f"{value:.4g}"] for depth, value in enumerate(measures, 1)]
    return make_report(
        f"BERET measure, {reading.rows}\n"
        f"It tests no null hypothesis, and gives no verdict; BERETTest does.\n{reading}",
        f"Measure {measures[-1]:.4g}\n{_strength(explainer)}",
        ReportTable(["depth", "measure"], rows),
        *_patterns(explainer, k, feature_names, None),
    )


def of_selector(
    test_name: str,
    results: ResultTable,
    ranked: dict[str, Any],
    n_kept: int,
    reading: Reading,
    k: int,
    names: Names,
) -> Report:
    """Return a selector's summary.

    ``results`` has a row for each column, and ``ranked`` for each feature or group.
    """
    check_scalar(k, "k", Integral, min_val=1)
    described = [name for name in ("coefficient", "shape", "lag", *_OF_PARTS) if name in results]
    names, rows = names or results["feature"].tolist(), []
    for place, (group_name, columns) in enumerate(ranked["features"][:k]):
        # From a column that reports this feature. Overlapping groups may leave it none.
        column = next((at for at in columns if results["rank"][at] == place + 1), None)
        cells = [""] * len(described)
        if column is not None and not np.isnan(coefficient := results["coefficient"][column]):
            cells = [
                f"{coefficient:.2f}",
                *(_table_cell(results[key][column]) for key in described[1:]),
            ]
        rows.append(
            [
                str(place + 1),
                feature_name(columns, group_name, names),
                f"{ranked['scores'][place]:.2f}",
                format_pvalue(ranked["pvalues"][place]),
                format_pvalue(ranked["adjusted"][place]),
                *cells,
                str(ranked["n_samples"][place]),
                "yes" if place < n_kept else "no",
            ]
        )
    header = [
        "rank",
        "feature",
        "score",
        "p-value",
        "adjusted",
        *(_OF_PARTS.get(key, key) for key in described),
        "rows",
        "kept",
    ]
    return make_report(
        f"{test_name} of each feature, {reading.rows}\n"
        f"{reading.null_hypothesis('the feature')}\n{reading}",
        f"Kept {results['selected'].sum():,} of {len(names):,} features",
        ReportTable(header, rows),
    )


def _table_cell(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return "" if np.isnan(cell) else format_pvalue(cell)


def of_path(
    path: ResultTable,
    test_name: str,
    kept: dict[str, Any],
    names: Sequence[str],
    n_scanned: int,
    reading: Reading,
    of_size: str,
) -> Report:
    """Return a forward selector's summary. ``kept`` is what it keeps beside its path."""
    rows = [
        [
            str(place),
            feature,
            partner,
            f"{score:.2f}",
            f"{coefficient:.2f}",
            shape,
            "yes" if flag else "no",
        ]
        for place, (feature, partner, score, coefficient, shape, flag, _) in enumerate(
            zip(*path.values(), strict=True), 1
        )
    ]
    notes = [
        _pairs_scanned(
            n_scanned, kept["n_pairs"], kept["n_leading"], reading.comparison == "change"
        )
    ]
    if of_size:
        notes.append(of_size)
    if dropped := [names[at] for at in kept["dropped"]]:
        notes.append(f"Picked, then dropped as needless: {name_list(dropped)}.")
    if not path["significant"].all():
        notes.append("Features that are not significant only fill the size, the most useful first.")
    if rows:
        notes.append("Scores are not valid tests, since the same rows chose the picks.")
    return make_report(
        f"{test_name} at each step of a forward selection, {reading.rows}\n"
        f"{reading.null_hypothesis('the next feature', 'the earlier picks')}\n{reading}",
        f"Kept {len(rows):,} of {len(names):,} features, {path['significant'].sum():,} of them "
        "significant",
        *([ReportTable(["rank", *list(path)[:-1]], rows)] if rows else []),
        "\n".join(notes),
    )


def _pairs_scanned(n_scanned: int, n_pairs: int | None, n_leading: int, is_change: bool) -> str:
    if n_pairs is None:
        reason = 'comparison="change".' if is_change else "interactions=False."
        return "No pairs were scanned, since " + reason
    if n_scanned == n_pairs:
        return f"All {n_pairs:,} pairs were scanned for interactions."
    leading = f", and {n_scanned:,} with one of the {n_leading:,} features that are strongest alone"
    return (
        f"Of {n_pairs:,} pairs, the scan for interactions took only those with a pick"
        f"{leading if n_scanned else ''}.\nSet interactions=True to scan them all."
    )


def _strength(explainer: Explainer) -> str:
    low, high = explainer.interval()
    interval = f"95% interval {low:.2f} to {high:.2f}"
    return f"Coefficient {explainer.coefficient:.2f}{SCOPES[explainer.part]} ({interval})"


def _each_part(test: FittedTest) -> str:
    """Return a line with the p-values within and between subjects, if there are both."""
    if np.isnan(pvalues := [test.pvalue_within_, test.pvalue_between_]).any():
        return ""
    within, between = map(format_pvalue, pvalues)
    return f"Each part alone: p-value {within} within subjects, and {between} between them\n"


def _values_and_missingness(test: FittedTest) -> str:
    """Return lines with the p-values of both, and which of them the summary goes on to describe."""
    if np.isnan(test.pvalue_missingness_):
        return ""
    values = "none" if np.isnan(test.pvalue_values_) else format_pvalue(test.pvalue_values_)
    described = "where X is missing" if test._explains_missingness else "the values"
    return (
        f"Each part alone: p-value {values} for the values of X, and "
        f"{format_pvalue(test.pvalue_missingness_)} for where they are missing\n"
        f"All that follows describes {described}\n"
    )


def _varying(test: FittedTest) -> list[str]:
    if not (test.reject_ and test.members_[-1] == "varying"):
        return []
    if not is_varying(np.log(np.maximum(test.pvalues_, 1e-300))[None])[0]:
        return []
    return [
        "The effect varies with the covariates, and may cancel over all rows. The coefficient and\n"
        "the patterns are those of all rows: look at each range of the covariates apart."
    ]


def _too_fine(explainer: Explainer) -> str:
    if explainer.interval()[0] <= WEAK:
        return ""
    return " The relation is strong, but finer than the cells: raise d_max to see it."


def _in_groups(description: str, explainer: Explainer, x_name: str) -> str:
    """Return the description, adding for an X of two values, such as a treatment, how y differs at
    the higher one.
    """
    columns, difference = explainer.x.columns, _BETWEEN_GROUPS.get(description)
    if difference and list(explainer.x.labels) == [None] and len(values := np.unique(columns)) == 2:
        return f"{description}: y {difference} at {x_name}={values[1]:g}"
    return description


def _patterns(
    explainer: Explainer, k: int, feature_names: Names, is_dependent: bool | None
) -> list[str | ReportTable]:
    """Return a summary's lines about the patterns.

    A test's verdict decides whether there are any to show.
    """
    check_scalar(k, "k", Integral, min_val=1)
    given = feature_names or explainer.x_names
    if explainer.records is not None:
        return _risk(explainer, given) if is_dependent else []
    x_names, patterns = expanded_names(given, explainer.tested[0].labels), explainer.interactions(k)
    if explainer.summaries is not None:
        x_names = list(map(explainer.summaries.forms[0].format, x_names))
    if not patterns:
        return ["There is no pattern to show."]
    scope = " within strata" if explainer.residuals else ""
    scope = " of what is left" if explainer.design.covariates else scope
    scope = SCOPES[explainer.part] or scope
    if not (patterns[0].stands_out if is_dependent is None else is_dependent):
        return [f"No pattern{scope} stands out from noise.{_too_fine(explainer)}"]
    title = f"Strongest patterns{scope} (each z is the best of a search, and is no test)"
    if not patterns[0].stands_out:
        title = f"No single pattern{scope} stands out from noise.{_too_fine(explainer)}"
        title += " The likeliest is:"
    rows = [
        [
            found.name,
            _in_groups(found.description, explainer, x_names[0]),
            str(found.statistic),
            f"{found.z:.1f}",
            combination(found.x_direction, x_names),
            combination(found.y_direction, explainer.y.names),
        ]
        for found in patterns
    ]
    table = ReportTable(["pattern", "shape", "S", "z", "along", "against"], rows)
    return [*_overall_shape(explainer, patterns[0]), title, table]


def _risk(explainer: Explainer, names: Sequence[str]) -> list[str | ReportTable]:
    if len(names) == 1:
        return [f"The shape of the relation is: {explainer.shape_words}."]
    along = combination(
        explainer.from_search("components")[0], expanded_names(names, explainer.x.labels)
    )
    return [f"The risk varies most along {along}."]


def _overall_shape(explainer: Explainer, strongest: Interaction) -> list[str]:
    """Return a line on the overall shape if the strongest pattern is only a local feature of it."""
    if explainer.part in (Part.SLOPE, Part.CURVATURE):
        return [f"The shape of the relation is: {explainer.shape_words}."]
    shape = explainer.shape
    if shape is None or shape.as_pattern("") == strongest.description:
        return []
    return [f"The shape of the whole relation is: {shape.words('', '')}."]
