"""The time of each visit: as it was given, or guessed from the order of a subject's rows."""

from dataclasses import replace
from numbers import Real

import numpy as np

from ..._data.design import Design
from ..._data.variable import Columns
from ..._utils.types import Bools, Floats, Ints


def with_comparison(design: Design, comparison: str, time: Columns | None) -> Design:
    """Return the design with this question about its subjects, or refuse one that has no sense."""
    if design.subjects is None and comparison != "auto":
        raise ValueError(f'comparison="{comparison}" needs subjects=, the subject of each row.')
    if time is None:
        if comparison == "change":
            raise ValueError('comparison="change" needs time=, the time of each row.')
        return replace(design, comparison=comparison)
    if design.subjects is None:
        raise ValueError(
            "time= is the time of each of a subject's visits, so it needs subjects=. With one row "
            "for each subject, pass the time among the covariates. A time to an event goes in y."
        )
    if len(time.names) > 1:
        raise ValueError(f"time must be one column, but has {len(time.names)}.")
    if time.labels[0] is not None:
        raise ValueError(
            f"time holds labels without an order, such as {time.labels[0][0]!r}. Pass numbers, "
            "dates, durations or an ordered categorical."
        )
    design = replace(design, comparison=comparison, time=time)
    if comparison == "change":
        return design
    return replace(design, covariates=Columns.joined([design.covariates, time]))


def with_guessed_visits(design: Design, is_used: Bools) -> Design:
    """Return the design with each subject's rows numbered as visits, if nothing says when they were
    and all have equally many.

    That may hold as given, or of the rows that are used. Missing values of X play no part.
    """
    if design.subjects is None or design.time is not None or design.comparison != "auto":
        return design
    for subjects in (design.subjects, np.where(is_used, design.subjects, -1)):
        sizes = np.unique(subjects[subjects >= 0], return_counts=True)[1]
        if len(sizes) > 1 and 1 < sizes.min() == sizes.max():
            return replace(design, visits=positions_in(subjects))
    return design


def types_for_change(y: Columns, design: Design) -> list[str] | str:
    """Return how to read y. Numbers that vary within subjects have a course, and not classes."""
    types = []
    for values, labels in zip(y.values, y.labels, strict=True):
        are_numbers = labels is not None and all(isinstance(one, Real) for one in labels)
        types.append("continuous" if are_numbers and varies_within(values, design) else "auto")
    return types if "continuous" in types else "auto"


def varies_within(values: Floats, design: Design) -> bool:
    """Return whether any subject has two different values, apart from missing ones."""
    pairs = np.array([design.subjects, values])[:, ~np.isnan(values)]
    pairs = pairs[:, pairs[0] >= 0]
    return np.unique(pairs, axis=1).shape[1] > len(np.unique(pairs[0]))


def positions_in(subjects: Ints) -> Ints:
    """Return for each row how many earlier rows its subject has."""
    order, positions = np.argsort(subjects, kind="stable"), np.empty(len(subjects), dtype=np.int64)
    positions[order] = np.arange(len(order)) - np.searchsorted(subjects[order], subjects[order])
    return positions
