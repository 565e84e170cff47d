"""The numbers behind a picture of an effect: the fitted curve, its band, and the binned data.

The binned data come from the same regression with the bins as classes, so they are adjusted as the
curve is. Without adjustments they are the plain means of the bins.
"""

from dataclasses import replace

import numpy as np

from .._functions.study import adjustments_in_words
from .._regression.analysis import Analysis, Study
from .._regression.columns import Quantity
from .._regression.comparisons import Outcome, regression_data
from .._regression.contrasts import compared_values, reason_not_to_fit
from .._regression.fit import Measure, RegressionFit
from .._regression.splines import Terms
from .._utils.types import Floats, Ints
from .bins import MOST_BINS, quantile_bins
from .curves import CurvePanel, FittedCurve

# Our choice:
_SHOWN_RANGE = 0.01, 0.99  # beyond these quantiles, a few rows would set both scales
_GRID_POINTS = 40
_ROWS_PER_BIN, _LEAST_BINS = 10, 4
_LEAST_BIN_SHARE = 0.25  # of an average bin; the few rows between two large ties get no point
_MOST_LEVELS, _MOST_CURVES = 20, 10  # of more, the largest are drawn
_COURSE_GROUPS = 3


def panels_of(study: Study, feature: Quantity, confidence: float) -> list[CurvePanel]:
    """Return one panel for each comparison of subjects, or the panels of courses over time."""
    if courses := _courses_in(study, feature):
        assert study.time is not None
        return [_course_panel(one, study.time, confidence) for one in courses]
    analyses = [one for one in study.analyses_of(feature) if not reason_not_to_fit(one)]
    of_missing = {}
    if study.is_partly_missing(feature):
        for one in study.analyses_of(feature.missing_indicator()):
            of_missing[one.comparison, one.outcome.label] = one
    panels = []
    for comparison in dict.fromkeys(one.comparison for one in analyses):
        some = [one for one in analyses if one.comparison == comparison]
        some = [
            some[at] for at in _largest([one.outcome.values.sum() for one in some], _MOST_CURVES)
        ]
        curves = [
            _curve_of(one, of_missing.get((comparison, one.outcome.label)), confidence)
            for one in some
        ]
        panels.append(_panel_of(some, curves))
    return panels


def _largest(sizes: list[float] | Ints, count: int) -> list[int]:
    """Return the places of the largest ones, in their given order."""
    return sorted(np.argsort(-np.asarray(sizes), kind="stable")[:count].tolist())


def _panel_of(analyses: list[Analysis], curves: list[FittedCurve]) -> CurvePanel:
    first = analyses[0]
    x, notes = first.x, [f"{first.comparison} subjects"] if first.comparison else []
    if x.has_classes and len(x.distinct) > _MOST_LEVELS:
        notes.append(f"the {_MOST_LEVELS} largest of {len(x.distinct):,} classes")
    if len(analyses) == 1:
        curves = [curves[0]._replace(label="")]
    y_name = _mean_name(first.outcome, len(analyses) > 1)
    if is_ratio := first.fit.gives_only_ratios:
        reference = x.texts(np.array([_reference_of(first)]))[0]
        of_class = first.outcome.label is not None and len(analyses) == 1
        y_name = first.outcome.measure.value
        if of_class:
            y_name += f" of {first.outcome.class_text}"
        y_name += f" (1 at {reference})"
    is_mean = first.x is not first.given_x
    x_name = f"subject's mean of {x.label}" if is_mean else x.label
    return CurvePanel(_title(first, *notes), x_name, y_name, curves, x, is_ratio)


def _title(analysis: Analysis, *notes: str) -> str:
    return ", ".join(filter(None, [*notes, adjustments_in_words(analysis.design)]))


def _mean_name(outcome: Outcome, has_classes: bool = False) -> str:
    if outcome.measure == Measure.DIFFERENCE:
        return f"mean of {outcome.name}"
    if has_classes:
        return f"probability of each class of {outcome.name}"
    return f"probability of {outcome.class_text}"


def _reference_of(analysis: Analysis) -> float:
    """Return the value of x at which a ratio is 1, which is that of the table where it has one."""
    if analysis.form == "line" and not analysis.x.has_classes:
        return float(np.quantile(analysis.x_of_units, 0.5, method="inverted_cdf"))
    return float(compared_values(analysis)[0, 1])


def _heights(analysis: Analysis, values: Floats, reference: float, confidence: float) -> Floats:
    """Return ``(3, values)``: the mean or the ratio to ``reference``, and its two limits."""
    fit, terms = analysis.fit, analysis.terms
    if not fit.gives_only_ratios:
        return fit.means(terms(values), confidence)
    found = fit.contrasts(terms(values) - terms(np.array([reference])), confidence)
    return np.exp([found.values, found.values - found.margins, found.values + found.margins])


def _grid_of(values: Floats) -> Floats:
    """Return evenly spaced values, and more where the rows are dense."""
    shares = np.linspace(*_SHOWN_RANGE, _GRID_POINTS)
    dense = np.quantile(values, shares, method="inverted_cdf")
    if len(distinct := np.unique(values)) <= MOST_BINS or dense[0] == dense[-1]:
        dense = distinct
    return np.union1d(dense, np.linspace(dense[0], dense[-1], _GRID_POINTS))


def _binned(values: Floats, size: float) -> tuple[Ints, Floats]:
    """Return each value's quantile bin, and the mean of each bin."""
    count = int(np.clip(size // _ROWS_PER_BIN, _LEAST_BINS, MOST_BINS))
    count = MOST_BINS if len(np.unique(values)) <= min(MOST_BINS, len(values) / 3) else count
    codes = quantile_bins(values, None, None, count).codes
    return codes, np.bincount(codes, values) / np.bincount(codes)


def _curve_of(analysis: Analysis, of_missing: Analysis | None, confidence: float) -> FittedCurve:
    x, reference = analysis.x, _reference_of(analysis)
    points: Floats = np.empty((2, 0))
    if x.has_classes:
        grid = 1.0 * np.array(_largest(np.bincount(x.values.astype(np.intp)), _MOST_LEVELS))
    else:
        grid, points = _grid_of(analysis.x_of_units), _points_of(analysis, reference, confidence)
        grid = np.union1d(grid, points[0])
    missing = None
    if of_missing is not None and not reason_not_to_fit(of_missing):
        missing = _heights(of_missing, np.ones(1), 0.0, confidence)[:, 0]
        if analysis.fit.gives_only_ratios:  # it was against all rows that have a value
            values = np.quantile(x.values, np.linspace(*_SHOWN_RANGE, 99), method="inverted_cdf")
            missing *= _typical(_heights(analysis, values, reference, confidence)[0])
    label = "" if analysis.outcome.label is None else str(analysis.outcome.label)
    return FittedCurve(
        label, grid, _heights(analysis, grid, reference, confidence), points, missing
    )


def _points_of(analysis: Analysis, reference: float, confidence: float) -> Floats:
    """Return ``(2, bins)``: each bin's mean of x, and its height."""
    subjects = analysis.subjects
    codes, centres = _binned(analysis.x_of_units, analysis.outcome.effective_size(subjects))
    sizes = np.bincount(codes)
    is_shown = sizes >= min(sizes.mean() * _LEAST_BIN_SHARE, 2 * _ROWS_PER_BIN)
    codes = codes if subjects is None else codes[subjects.codes]
    bins = np.arange(len(centres), dtype=float)
    binned = replace(analysis, given_x=Quantity("", 1.0 * codes, bins.tolist()))
    events = np.bincount(codes, analysis.outcome.values)
    if analysis.outcome.measure == Measure.ODDS_RATIO:
        events = np.minimum(events, np.bincount(codes) - events)
    heights = _heights(binned, bins[is_shown], float(events.argmax()), confidence)[0]
    centres = centres[is_shown]
    if analysis.fit.gives_only_ratios:  # they were against one bin, and are moved to the curve
        heights *= _typical(_heights(analysis, centres, reference, confidence)[0] / heights)
    return np.array([centres, heights])


def _typical(ratios: Floats) -> float:
    """Return the geometric mean of those that are known."""
    known = ratios[np.isfinite(ratios)]
    return float(np.exp(np.log(known).mean())) if len(known) else np.nan


def _courses_in(study: Study, feature: Quantity) -> list[Analysis]:
    """Return the analyses of change, if there is a time and just one side is constant."""
    design = study.design
    if design.time is None or design.comparison == "within":
        return []
    if design.comparison != "change":  # the time is then the last covariate
        assert design.covariates is not None
        every = design.covariates
        others = replace(
            every, values=every.values[:-1], labels=every.labels[:-1], names=every.names[:-1]
        )
        design = replace(design, comparison="change", covariates=others)
    return [
        one
        for one in study._replace(design=design).analyses_of(feature)
        if one.subjects is not None
        and one.subjects.are_constant(np.array([one.given_x.values, one.outcome.values])).tolist()
        == [True, False]
        and not reason_not_to_fit(one)
    ]


def _course_panel(analysis: Analysis, time: Quantity, confidence: float) -> CurvePanel:
    """Return the course of each class, or of each third of the subjects by their value of x."""
    assert analysis.subjects is not None
    x, times = analysis.x, time.values[analysis.rows]
    groups: Ints
    if x.has_classes:
        groups, labels = x.values.astype(np.intp), x.texts(x.distinct)
    else:
        distinct = x.distinct
        names = dict(zip(distinct, x.texts(distinct), strict=True)) if x.unit or x.levels else None
        groups, labels = quantile_bins(analysis.x_of_units, None, names, _COURSE_GROUPS)
        groups = groups[analysis.subjects.codes]
    size = analysis.outcome.effective_size() / len(labels)
    spline, (bins, centres) = Terms.of_spline(times, size), _binned(times, size)
    steps = Terms.of_levels(centres)

    def in_groups(terms: Floats, codes: Ints | int) -> Floats:
        indicators = np.reshape(codes, (1, 1, -1)) == np.arange(len(labels))[:, None, None]
        return (indicators * terms).reshape(-1, terms.shape[1])

    smooth, stepped = (
        RegressionFit(
            regression_data(in_groups(terms, groups), analysis.outcome, analysis.design, "")
        )
        for terms in (spline(times), steps(centres[bins]))
    )
    curves = []
    for group in _largest(np.bincount(groups), _MOST_CURVES):
        grid, seen = _grid_of(times[groups == group]), centres[np.unique(bins[groups == group])]
        heights = smooth.means(in_groups(spline(grid), group), confidence)
        points = np.array([seen, stepped.means(in_groups(steps(seen), group), confidence)[0]])
        curves.append(FittedCurve(labels[group], grid, heights, points, None))
    axis, y_name = replace(time, is_linear=True), _mean_name(analysis.outcome)
    return CurvePanel(_title(analysis, f"by {x.label}"), time.label, y_name, curves, axis, False)
