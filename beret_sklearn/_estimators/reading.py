"""How a fit read y and the design, and the lines that open a summary with that."""

from typing import Any, NamedTuple

import numpy as np

from .._checks.design import name_list
from .._checks.options import in_words
from .._data.design import Design
from .._data.variable import Columns
from .._designs.subjects.visits import varies_within
from .._methods.base import Method

_COMPARED = {
    "auto": ", both within and between subjects",
    "within": ", within subjects",
    "between": ", between subjects",
    "change": ", apart from a constant difference",
}

INCLUDES_MISSING = " Being missing counts as a value."


class Reading(NamedTuple):
    """A record of how y and the design were read, and on which rows.

    Counts are 0 where there is none.
    """

    target_type: str
    n_classes: int
    both_ways: bool
    adjusted_for: list[str]
    is_series: bool
    max_lag: int
    has_strata: bool | None  # None if an earlier release kept no record of strata and subjects
    n_subjects: int
    n_events: int
    allows_shared_trend: bool
    n_used: tuple[int, int]  # the fewest and the most rows of any feature
    n_given: int
    comparison: str
    has_time: bool
    has_course: bool  # for change, whether it is y's, and not X's
    includes_missing: bool
    y_checksum: int = 0  # by which the same rows are known again; 0 if none was kept

    @classmethod
    def of(
        cls,
        y: Columns,
        design: Design,
        method: Method,
        n_used: Any,
        n_given: int,
        allows_shared_trend: bool = False,
        nan_policy: str = "raise",
    ) -> "Reading":
        """Return how y and its design were read, with ``n_used`` as one count of rows or one for
        each feature.
        """
        subjects = () if design.subjects is None else design.subjects[y.complete_rows]
        return cls(
            target_type=y.kind,
            n_classes=y.n_classes,
            both_ways=method.reads_both_ways and y.is_ambiguous,
            adjusted_for=design.adjusted_for,
            is_series=design.is_series,
            max_lag=max(design.lags),
            has_strata=design.strata is not None,
            n_subjects=len(np.unique(subjects)),
            n_events=y.n_events,
            allows_shared_trend=allows_shared_trend,
            n_used=(int(np.min(n_used)), int(np.max(n_used))),
            n_given=n_given,
            comparison=design.comparison,
            has_time=design.time is not None,
            has_course=design.comparison == "change"
            and any(varies_within(values, design) for values in y.values),
            includes_missing=nan_policy == "include",
            y_checksum=y.checksum,
        )

    @property
    def adjusts_for_time(self) -> bool:
        return self.has_time and self.comparison != "change"

    @property
    def has_covariates(self) -> bool:
        """Return whether there are covariates beside the time, which ``adjusted_for`` lists with
        the strata.
        """
        if not self.adjusts_for_time:
            return len(self.adjusted_for) > 0
        return len(self.adjusted_for) > (2 if self.has_strata else 1)

    @property
    def rows(self) -> str:
        """Return the rows in words, such as "480 of 500 rows with 200 events"."""
        if not any(self.n_used) and not self.n_given:
            return "no record of the rows"
        text = rows_in_words(self.n_used, self.n_given)
        if self.n_events:
            return f"{text} with {self.n_events:,} events"
        return f"{text} from {self.n_subjects:,} subjects" if self.n_subjects else text

    def null_hypothesis(self, x: str, given: str = "") -> str:
        """Return the null hypothesis as a sentence about ``x``, with anything ``given`` beside the
        design.
        """
        if self.target_type == "survival":
            text = f"{x} is unrelated to the risk of the event"
        elif self.comparison == "change":
            outcome, other = ("y", x) if self.has_course else (x, "y")
            text = f"the course of {outcome} over time does not depend on {other}"
        else:
            text = f"{x} is independent of y"
        if self.is_series:
            text += f" at lags 0 to {self.max_lag}" if self.max_lag else " at the same time"
        if self.has_strata:
            text += " within each series" if self.is_series else " within each stratum"
        elif self.has_strata is None:
            text += " within any strata"
        conditions = ["the time"] if self.adjusts_for_time else []
        if self.has_covariates:
            conditions.append("the covariates")
        if conditions := [*conditions, *filter(None, [given])]:
            text += f", given {in_words(conditions)}"
        if self.is_series:
            text += ", though each may depend on its own past"
        if self.n_subjects and not self.n_events:
            text += _COMPARED[self.comparison]
        if self.allows_shared_trend:
            text += ", apart from a trend over the visits that all subjects share"
        return f"Null hypothesis: {text}." + (INCLUDES_MISSING if self.includes_missing else "")

    def __str__(self) -> str:
        text = (
            "y was read as "
            + {
                "classes": f"{self.n_classes or ''} unordered classes".lstrip(),
                "continuous": "continuous (ordered) values",
                "survival": "censored survival times",
                "mixed": "mixed columns, some continuous and some classes",
                "unknown": "an earlier release chose, which kept no record of it",
            }[self.target_type]
        )
        if self.both_ways:
            text += ", and tested both as classes and in order"
        if self.adjusted_for:
            text += f"; adjusted for {name_list(self.adjusted_for)}"
        if self.is_series:
            text += "; rows taken as a time series"
        return text


def rows_in_words(n_used: Any, n_given: int) -> str:
    """Return "30 to 90 of 100 rows" or the like, from the counts of rows that some tests used."""
    ends = (min(n_used), max(n_used)) if len(n_used) else (0,)
    text = " to ".join(f"{count:,}" for count in dict.fromkeys(ends))
    return f"{text} of {n_given:,} rows" if n_given else f"{text} rows"
