"""Lay out the regression that a design and a comparison of subjects call for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.design import Design
from .._designs.subjects.within_fit import Subjects
from .._effects.words import UNNAMED, class_name
from .._utils.types import Bools, Floats, Ints
from .columns import Quantity
from .fit import Measure, RegressionData, dummies, is_conditional
from .splines import Terms, adjustment_terms

# Our choice:
# More strata than this are taken as clusters, unless one of them has over this share of the rows.
_MANY_STRATA, _LARGEST_STRATUM = 50, 0.1

# Derived from the precision of floating point:
_KEPT_DIGITS = 10


class Outcome(NamedTuple):
    """The response of a regression: numbers, the indicator of one class, or events with their
    times.
    """

    measure: Measure
    name: str
    values: Floats
    times: Floats | None = None
    label: object = None  # of the class

    @property
    def class_text(self) -> str:
        """Return the class, after y's name if it would mean nothing alone."""
        is_bare = not isinstance(self.label, str) or self.label.isdigit()
        if is_bare and self.name != UNNAMED:
            return f"{self.name}={self.label}"
        return class_name(self.label, self.name)

    def take(self, rows: Bools) -> "Outcome":
        times = None if self.times is None else self.times[rows]
        return self._replace(values=self.values[rows], times=times)

    def effective_size(self, subjects: Subjects | None = None) -> float:
        """Return the number of rows or subjects, of events, or of the rarer class."""
        values = self.values if subjects is None else subjects.means(self.values[None])[0]
        if self.measure == Measure.DIFFERENCE:
            return len(values)
        return float(
            values.sum() if self.times is not None else min(values.sum(), np.sum(1 - values))
        )


def outcomes_in(y: Quantity, are_classes: bool) -> list[Outcome]:
    """Return numbers as they are; of two classes the second; and of more classes each."""
    if not are_classes:
        unit = "levels" if y.levels else y.unit
        return [Outcome(Measure.DIFFERENCE, f"{y.name} ({unit})" if unit else y.name, y.values)]
    codes, levels = y.distinct.astype(int).tolist(), y.levels or []
    return [
        Outcome(Measure.ODDS_RATIO, y.name, (y.values == code) + 0 * y.values, label=levels[code])
        for code in codes[len(codes) == 2 :]
    ]


def regression_data(terms: Floats, y: Outcome, design: Design, comparison: str) -> RegressionData:
    """Return the rows to fit, from the feature's ``terms`` on complete rows.

    Without a ``comparison`` any subjects are only clusters, and the model is a marginal one.
    """
    subjects = None if design.subjects is None else Subjects(design.subjects)
    size = y.effective_size(subjects if comparison in ("between", "change") else None)
    adjustments = _adjustments(design, len(y.values), size)
    data = RegressionData(
        y.measure, y.values, terms, adjustments, y.times, clusters=design.subjects
    )
    if subjects is None or not comparison:
        return _stratified(data, design.strata)
    strata = design.strata
    are_nested = strata is None or subjects.are_constant(strata[None])[0]
    if not are_nested and strata is not None:
        data, strata = replace(data, adjustments=np.vstack([adjustments, dummies(strata)])), None
    if comparison == "within":
        return replace(data, sets=design.subjects)
    if comparison == "between":
        means = RegressionData(
            y.measure, _means(data.y[None], subjects)[0], _means(terms, subjects),
            _means(data.adjustments, subjects),
        )  # fmt: skip
        return _stratified(means, None if strata is None else strata[subjects.first_rows])
    assert design.time is not None
    if strata is not None:
        data = replace(data, adjustments=np.vstack([adjustments, dummies(strata)]))
    return _of_change(data, design.time.values[0], subjects, y.effective_size())


def _adjustments(design: Design, n: int, size: float) -> Floats:
    if (covariates := design.covariates) is None:
        return np.empty((0, n))
    return adjustment_terms(covariates.values, [one is not None for one in covariates.labels], size)


def _means(rows: Floats, subjects: Subjects) -> Floats:
    """Return each subject's means, exactly where its rows agree."""
    firsts = rows[:, subjects.first_rows]
    return firsts + subjects.means(rows - firsts[:, subjects.codes])


def at_subject_means(x: Quantity, subjects: Subjects) -> Quantity:
    """Return x with its subject's mean in each row. Means that differ by rounding alone tie."""
    if subjects.are_constant(x.values[None])[0]:
        return x
    digits = _KEPT_DIGITS - int(np.log10(np.ptp(x.values)))
    return replace(x, values=subjects.means(x.values[None])[0].round(digits)[subjects.codes])


def _stratified(data: RegressionData, strata: Ints | None) -> RegressionData:
    """Return the data with a level for each stratum: as a set if there are many, or
    else as a term.
    """
    if strata is None:
        return data
    data, sizes = replace(data, sets=strata), np.unique(strata, return_counts=True)[1]
    if data.measure == Measure.HAZARD_RATIO:
        return data
    if data.measure == Measure.ODDS_RATIO:
        are_independent = data.clusters is None and np.isin(data.y, (0, 1)).all()
        return (
            data if are_independent and is_conditional(strata) else data.with_indicators_of_sets()
        )
    are_many = len(sizes) > _MANY_STRATA and sizes.max() <= _LARGEST_STRATUM * len(strata)
    if are_many and (
        data.clusters is None or Subjects(data.clusters).are_constant(strata[None])[0]
    ):
        return replace(data, clusters=strata)
    return data.with_indicators_of_sets()


def _of_change(
    data: RegressionData, time: Floats, subjects: Subjects, size: float
) -> RegressionData:
    """Return the data with the feature's terms times the time, in units of ``time_span(time)``.

    Whatever is constant in a subject has its own effect on the slope. Means are compared within
    subjects. Odds are those of all subjects, since a subject that never changes class would
    otherwise count for nothing.
    """
    elapsed = (time - time.mean()) / time_span(time)
    of_subject = data.adjustments[subjects.are_constant(data.adjustments)]
    adjustments = [data.adjustments, of_subject * elapsed, Terms.of_spline(time, size)(time)]
    is_linear = data.measure == Measure.DIFFERENCE
    return replace(
        data,
        terms=data.terms * elapsed,
        adjustments=np.vstack(adjustments if is_linear else [*adjustments, data.terms]),
        sets=data.clusters if is_linear else None,
    )


def time_span(time: Floats) -> float:
    return float(time.std()) or 1.0
