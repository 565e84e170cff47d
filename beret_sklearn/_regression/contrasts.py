"""The contrasts that are reported of a regression, in words and numbers, and why some fail."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Floats
from .analysis import Analysis, Study
from .columns import Quantity
from .comparisons import time_span
from .fit import Measure

# Our choice:
_PERCENTILES = 0.1, 0.5, 0.9
_LARGEST_LOG_RATIO = 20.0  # for one unit; beyond it the step is a smaller power of ten

# Convention, as in Vittinghoff and McCulloch (2007):
_ROWS_PER_PARAMETER = 5  # events, or rows of the rarer class


class Caveat(Enum):
    """A fact that a user must know of some estimates. Each message takes a list of them."""

    CONSTANT = "There is no estimate for {}: it takes at most one value on the rows that are used."
    NOT_WITHIN = (
        'There is no estimate for {}: it does not vary within subjects. Use comparison="between".'
    )
    NOT_BETWEEN = (
        'There is no estimate for {}: all subjects have the same mean. Use comparison="within".'
    )
    NO_COURSE = "There is no estimate for {}: like y, it is constant in each subject."
    ALIASED = (
        "There is no estimate for {}: its effect cannot be told from those of the covariates, "
        "strata, subjects or time, or there are too few rows to tell."
    )
    NO_EVENTS = "The hazard ratio is 0 or infinite, and so left as NaN, for {}."
    ONE_CLASS = "The odds ratio is 0 or infinite (separation), and so left as NaN, for {}."
    UNBOUNDED_HAZARD = (
        "The hazard ratio is left as NaN for {}. The data put no useful bound on it: some values "
        "have nearly no events, or the feature nearly separates the early events from the rest."
    )
    UNBOUNDED_ODDS = (
        "The odds ratio is left as NaN for {}. The data put no useful bound on it, because the "
        "classes are separated or nearly so: at some values only one of them occurs."
    )
    NO_INTERVAL = "There is no interval for {}: it rests on a single row or subject."
    FEW_EVENTS = (
        f"The model for {{}} has under {_ROWS_PER_PARAMETER} events, or rows of the rarer class, "
        "for each parameter. Ratios are then too far from 1, and intervals are rough."
    )


class Effect(NamedTuple):
    """One row of the table. Its numbers are NaN if it could not be estimated."""

    feature: str
    contrast: str
    measure: Measure
    estimate: float
    low: float
    high: float
    n_samples: int
    label: Any = None  # of the class whose odds these are
    comparison: str = ""
    caveats: tuple[tuple[Caveat, str], ...] = ()  # each with what it is about


def effects_of(study: Study, feature: Quantity, confidence: float) -> list[Effect]:
    """Return the contrasts of each of a feature's regressions."""
    if not (analyses := study.analyses_of(feature)):
        caveats = ((Caveat.CONSTANT, repr(feature.name)),)
        measure = study.outcomes[0].measure
        return [Effect(feature.name, "", measure, np.nan, np.nan, np.nan, 0, caveats=caveats)]
    has_parts = len({one.comparison for one in analyses}) > 1
    has_classes = len({one.outcome.label for one in analyses}) > 1
    effects = []
    for analysis in analyses:
        scope = [f"{analysis.comparison} subjects"] if has_parts else []
        if has_classes:
            scope.append(f"for {analysis.outcome.class_text}")
        effects += _effects_in(analysis, study.time, scope, confidence)
    return effects


def _effects_in(
    analysis: Analysis, time: Quantity | None, scope: list[str], confidence: float
) -> list[Effect]:
    outcome, name = analysis.outcome, repr(analysis.feature)
    blank = Effect(
        analysis.feature, "", outcome.measure, np.nan, np.nan, np.nan, len(outcome.values),
        outcome.label, analysis.comparison,
    )  # fmt: skip
    if caveat := reason_not_to_fit(analysis):
        return [blank._replace(contrast=", ".join(scope), caveats=((caveat, name),))]
    pairs, terms = compared_values(analysis), analysis.terms
    found = analysis.fit.contrasts(terms(pairs[:, 0]) - terms(pairs[:, 1]), confidence)
    is_ratio, effects = outcome.measure != Measure.DIFFERENCE, []
    texts = dict(zip(np.unique(pairs), analysis.x.texts(np.unique(pairs)), strict=True))
    for (value, reference), estimate, margin, is_aliased, is_unbounded in zip(
        pairs, *found, strict=True
    ):
        words, scale = [f"{texts[value]} vs {texts[reference]}"], 1.0
        if analysis.form == "line" and not analysis.x.has_classes:
            step = _step(value - reference, estimate if is_ratio else 0.0)
            words, scale = [analysis.x.step_text(step)], step / (value - reference)
        if analysis.is_swapped:
            words[0] = f"{analysis.x.name} {words[0]}"
        if analysis.comparison == "change" and time is not None:
            span = time_span(time.values[analysis.rows])
            step, unit = _step(span, estimate * scale if is_ratio else 0.0), time.step_text
            words.append(f"in change {unit(step)}" + ("" if time.unit else f" of {time.name}"))
            scale *= step / span
        contrast = ", ".join(words + scope)
        about, caveats = f"{name} ({contrast})", []
        if is_aliased:
            caveats.append((Caveat.ALIASED, about))
        elif is_unbounded:
            caveats.append(_why_unbounded(analysis, (value, reference), about))
        elif np.isnan(margin):
            caveats.append((Caveat.NO_INTERVAL, about))
        elif _has_few_events(analysis):
            caveats.append((Caveat.FEW_EVENTS, name))
        numbers = scale * np.array([estimate, estimate - margin, estimate + margin])
        with np.errstate(over="ignore"):
            estimate, low, high = (np.exp(numbers) if is_ratio else numbers).tolist()
        effects.append(
            blank._replace(
                contrast=contrast, estimate=estimate, low=low, high=high, caveats=tuple(caveats)
            )
        )
    return effects


def reason_not_to_fit(analysis: Analysis) -> Caveat | None:
    """Return why there is nothing to compare, or None if there is something."""
    if len(analysis.given_x.distinct) < 2:
        return Caveat.CONSTANT
    if (subjects := analysis.subjects_of_rows) is None:
        return None
    if analysis.comparison == "within" and subjects.are_constant(analysis.x.values[None])[0]:
        return Caveat.NOT_WITHIN
    if analysis.is_swapped and subjects.are_constant(analysis.outcome.values[None])[0]:
        return Caveat.NO_COURSE
    if analysis.comparison == "between":
        means = subjects.means(analysis.terms(analysis.x.values))
        return Caveat.NOT_BETWEEN if np.allclose(means, means[:, :1]) else None
    return None


def compared_values(analysis: Analysis) -> Floats:
    """Return ``(contrasts, 2)``: each value of x, and the reference that it is compared with."""
    knots, values = analysis.terms.knots, analysis.x_of_units
    if analysis.x.has_classes or analysis.form == "line":
        return np.column_stack([knots[1:], np.full(len(knots) - 1, knots[0])])
    # Dates, whole numbers and any others that repeat are compared at values that occur.
    is_discrete = np.all(values == values.round()) or 2 * len(np.unique(values)) < len(values)
    method = "inverted_cdf" if is_discrete or analysis.x.is_date else "linear"
    low, median, high = np.quantile(values, _PERCENTILES, method=method)  # type: ignore[call-overload]
    others = [one for one in (low, high) if one != median]
    if not others:  # nearly all rows have one value
        sides = values[values < median], values[values > median]
        others = [np.quantile(side, 0.5, method="inverted_cdf") for side in sides if len(side)]
    return np.column_stack([others, np.full(len(others), median)])


def _step(span: float, log_ratio: float) -> float:
    """Return 1; or a power of ten near the ``span``, if one unit's ratio would be astronomical."""
    return 10 ** np.floor(np.log10(span)) if abs(log_ratio) > _LARGEST_LOG_RATIO * span else 1.0


def _why_unbounded(analysis: Analysis, pair: tuple[float, float], about: str) -> tuple[Caveat, str]:
    x, outcome = analysis.x, analysis.outcome
    is_hazard = outcome.measure == Measure.HAZARD_RATIO
    for code in pair if x.has_classes else ():
        share, level = outcome.values[x.values == code].mean(), x.texts(np.array([code]))[0]
        if is_hazard and share == 0:
            return Caveat.NO_EVENTS, f"{analysis.feature!r}, which has no events at {level}"
        if not is_hazard and share in (0, 1):
            rows = f"{'every' if share else 'no'} row at {level}"
            return Caveat.ONE_CLASS, f"{analysis.feature!r}, where {rows} is {outcome.class_text}"
    return Caveat.UNBOUNDED_HAZARD if is_hazard else Caveat.UNBOUNDED_ODDS, about


def _has_few_events(analysis: Analysis) -> bool:
    """Return whether adjusting has left too few. Without adjustments the bias is slight."""
    fit, outcome = analysis.fit, analysis.outcome
    if outcome.measure == Measure.DIFFERENCE or fit.n_parameters <= len(fit.data.terms):
        return False
    size = outcome._replace(values=fit.data.y).effective_size()
    return size < _ROWS_PER_PARAMETER * (fit.n_parameters - 1)
