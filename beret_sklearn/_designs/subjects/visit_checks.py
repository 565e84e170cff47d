"""Errors and warnings about visits: a trend without a time, and a comparison that X cannot have."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._basis.axes import principal_axes
from ..._checks.design import name_list
from ..._data.design import Design
from ..._data.variable import Columns
from ..._null.result import Result
from ..._utils.limits import MIN_ROWS
from ..._utils.types import Bools, Floats
from ..._utils.warn import warn
from .design import subject_design_of
from .positions import Positions, follows_position, guessed_visits, is_the_visit
from .visits import positions_in
from .within_fit import Subjects, subjects_of

_TO_ADJUST = "Pass time= to allow for a trend that all subjects share"
_TO_TEST = 'to test that trend itself, pass the time as X or y with comparison="within"'


def check_change(blocks: Iterable[Columns], y: Columns, design: Design) -> None:
    """Refuse a comparison of change in which both sides vary. X is read only if y does."""
    if design.comparison != "change" or design.subjects is None:
        return
    rows = y.complete_rows
    if (subjects := Subjects(design.subjects[rows])).are_constant(y.values[:, rows]).all():
        return
    names = [
        block.names[at]
        for block in blocks
        for values in [block.values[:, rows]]
        for at in np.flatnonzero(
            (subjects.largest(values) > -subjects.largest(-values)).any(axis=1)
        )
    ]
    if names:
        raise ValueError(
            'comparison="change" needs one side that is constant in each subject, such as an arm '
            f"or a baseline value. But y varies within subjects, and so does {name_list(names)} in "
            'X. Use its value at the first visit, or comparison="within" to ask whether the two '
            "move together."
        )


def warn_of_trend_without_time(x: Floats, y: Columns | None, design: Design) -> None:
    """Say what was assumed if y follows the order of each subject's rows; without y, if X does.

    ``x (width, n)`` has some of X's columns.
    """
    if design.subjects is None or design.time is not None:
        return
    rows = design.complete_rows(x.shape[1]) & (True if y is None else y.complete_rows)
    given = positions_in(design.subjects) if design.visits is None else design.visits
    if rows.sum() < MIN_ROWS or (design := design.take(rows)).n_subjects in (1, rows.sum()):
        return
    subjects, x = subjects_of(design), x[:, rows]
    if y is not None and subjects.are_constant((y := y.take(rows)).values).all():
        return
    # A trend that the covariates account for has been allowed for.
    known = subject_design_of(Design(design.strata, design.subjects, design.covariates)).within.axes
    positions = Positions(subjects, given[rows], principal_axes(known)[0])
    if y is None:
        if (follows := positions.are_followed_by(x, len(x))).sum() > 1:
            _warn_of_trend(
                "Several columns follow", x[follows], design, positions, design.visits is not None
            )
    elif follows_position(positions, y):
        is_allowed = guessed_visits(design, y) is not None
        if design.comparison == "auto" and design.visits is not None and is_the_visit(positions, y):
            warn(
                "y follows the order of each subject's rows so closely that it is taken for the "
                "visit itself, or its condition. So any trend of X over the visits counts as a "
                'dependence. Pass comparison="within" if that is meant, and otherwise pass time=.'
            )
        elif design.comparison == "auto" or not _could_be_time(y.values, positions).all():
            _warn_of_trend("y follows", x, design, positions, is_allowed)


def _warn_of_trend(
    start: str, x: Floats, design: Design, positions: Positions, is_allowed: bool
) -> None:
    start += " the order of each subject's rows, and no time was given."
    if is_allowed:
        warn(
            f"{start} All subjects have equally many rows, so these are taken as visits in order. "
            "A trend over them that all subjects share does not count as a dependence, unless a "
            f"feature is the visit itself. Pass time= to settle this; or, {_TO_TEST}."
        )
    elif design.comparison == "auto" or not _could_be_time(x, positions).any():
        warn(
            f"{start} No trend is allowed for, so whatever else changes over the visits counts as "
            f"dependent. {_TO_ADJUST}; or, {_TO_TEST}."
        )


def _could_be_time(columns: Floats, positions: Positions) -> Bools:
    """Return whether each varies, and takes the same steps in all subjects or never turns back."""
    steps = np.nan_to_num(positions.steps_of(columns))
    return ((steps > 0).any(axis=1) != (steps < 0).any(axis=1)) | positions.are_the_visit(columns)


def warn_of_absent_part(found: Result, names: Sequence[str], comparison: str) -> None:
    """Warn of the features that have only the part which was not asked for."""
    if comparison not in ("within", "between") or not found.parts.ndim:
        return
    other = found.between_log_p if comparison == "within" else found.within_log_p
    has_other = (np.isinf(found.log_p) & np.isfinite(other)).reshape(len(names), -1).all(axis=1)
    if lacking := [names[at] for at in np.flatnonzero(has_other).tolist()]:
        cause = "is constant in" if comparison == "within" else "has the same mean in"
        warn(
            f'With comparison="{comparison}" there is nothing to test of {name_list(lacking)}, '
            f"which {cause} each subject. The p-value is 1."
        )
