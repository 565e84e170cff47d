"""The regressions of a study: one for each feature, outcome and comparison of subjects."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.design import Design
from .._designs.subjects.within_fit import Subjects
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats
from .columns import Quantity
from .comparisons import Outcome, at_subject_means, outcomes_in, regression_data
from .fit import RegressionFit
from .splines import Terms

# Our choice:
# A feature is balanced by design if its F ratio between subjects is below this. Independent rows
# give about 1, and with twelve subjects less than this once in 150 samples.
_BALANCED_F_RATIO = 0.25


class Study(NamedTuple):
    """The data of a study on all rows, with NaN in each outcome where it or the design has no
    value.
    """

    features: list[Quantity]
    y: Quantity  # of survival times, the events
    outcomes: list[Outcome]
    design: Design
    time: Quantity | None
    form: str

    def analyses_of(self, feature: Quantity) -> list["Analysis"]:
        """Return the regressions on the rows that have the feature; none if there
        are no such rows.
        """
        rows = feature.is_present & self.y.is_present
        if not rows.any():
            return []
        x, y, design = feature.take(rows), self.y.take(rows), self.design.take(rows)
        outcomes, comparisons = [one.take(rows) for one in self.outcomes], [""]
        if is_swapped := self.features_have_courses:
            x, outcomes = y, outcomes_in(x, not x.is_ordered or len(x.levels or []) == 2)
        if len(x.distinct) == 2 or (x.levels and not (x.is_ordered and self.form == "line")):
            x = x.as_classes()
        elif x.levels:
            x = replace(x, is_linear=True)
        if design.subjects is not None:
            comparisons = [design.comparison]
            if design.comparison == "auto":
                comparisons = _parts_of(x, y, Subjects(design.subjects))
        return [
            Analysis(feature.name, x, outcome, design, comparison, self.form, rows, is_swapped)
            for comparison in comparisons
            for outcome in outcomes
        ]

    def is_partly_missing(self, feature: Quantity) -> bool:
        return bool(0 < feature.is_present[self.y.is_present].mean() < 1)

    @property
    def features_have_courses(self) -> bool:
        """Return whether change is compared and y is constant in each subject, as an arm is."""
        if self.design.comparison != "change" or self.design.subjects is None:
            return False
        rows = self.y.is_present
        return bool(Subjects(self.design.subjects[rows]).are_constant(self.y.values[None, rows])[0])


def _parts_of(x: Quantity, y: Quantity, subjects: Subjects) -> list[str]:
    """Return the comparisons that these two allow."""
    if subjects.are_constant(np.array([x.values, y.values])).any():
        return ["between"]
    values = Terms.of_levels(x.values)(x.values) if x.has_classes else x.values[None]
    values = (values - values.mean(axis=1, keepdims=True)) / np.ptp(values)
    within = np.sum(subjects.centred(values) ** 2)
    ratio = (np.sum(values**2) / within - 1) * (len(x.values) - subjects.count)
    return ["within", "between"][: 1 + (ratio > _BALANCED_F_RATIO * (subjects.count - 1))]


@dataclass(frozen=True, eq=False)
class Analysis:
    """The regression of one outcome on one x, on complete rows."""

    feature: str
    given_x: Quantity
    outcome: Outcome
    design: Design
    comparison: str  # "" without subjects
    form: str
    rows: Bools  # of the study
    is_swapped: bool  # x is then the study's y, and the outcome is the feature

    @cached_property
    def subjects_of_rows(self) -> Subjects | None:
        return None if self.design.subjects is None else Subjects(self.design.subjects)

    @property
    def subjects(self) -> Subjects | None:
        """Return the subjects if they are the units that are compared, and otherwise None."""
        return self.subjects_of_rows if self.comparison in ("between", "change") else None

    @cached_property
    def x(self) -> Quantity:
        if self.subjects is None or self.given_x.has_classes:
            return self.given_x
        return at_subject_means(self.given_x, self.subjects)

    @property
    def x_of_units(self) -> Floats:
        """Return x's values with one for each row, or for each subject if those are compared."""
        return self.x.values if self.subjects is None else self.x.values[self.subjects.first_rows]

    @cached_property
    def terms(self) -> Terms:
        if self.x.has_classes:
            return Terms.of_levels(self.x.values)
        if self.form == "line":
            return Terms.of_line(self.x_of_units)
        return Terms.of_spline(self.x_of_units, self.outcome.effective_size(self.subjects))

    @cached_property
    def fit(self) -> RegressionFit:
        terms = self.terms(self.x.values)
        return RegressionFit(regression_data(terms, self.outcome, self.design, self.comparison))
