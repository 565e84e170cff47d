"""X and y as one part of a relation compares them, for the patterns and pictures of subjects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.design import Design
from .._data.variable import Columns, Variable
from .._designs.subjects.courses import slopes_and_curvatures
from .._designs.subjects.design import subject_design_of
from .._designs.subjects.within_fit import subjects_of
from .._effects.words import is_denial
from .._null.result import Part
from .._utils.types import Floats, Ints

_FORMS = {Part.BETWEEN: "mean {}", Part.SLOPE: "slope of {}", Part.CURVATURE: "downward bend of {}"}
SCOPES = {
    Part.ROWS: "",
    Part.WITHIN: " within subjects",
    Part.BETWEEN: " between subjects",
    Part.SLOPE: " for the subjects' slopes",
    Part.CURVATURE: " for the subjects' curvatures",
}


class OnSubjects(NamedTuple):
    """A row for each subject that has a mean, a slope or a curvature."""

    x: Variable
    y: Variable
    design: Design
    rows: Ints  # the first of each subject
    forms: tuple[str, str]  # make what is shown of a column's name; "{}" if it is as it was


def within_subjects(design: Design) -> Design:
    """Return the design whose residuals are those within subjects: each is a stratum."""
    parts = [design.covariates]
    if design.visits is not None:
        parts.append(Columns(design.visits[None].astype(float), [None], ["visit"]))
    if design.strata is not None and not subjects_of(design).are_constant(design.strata[None])[0]:
        labels, codes = np.unique(design.strata, return_inverse=True)
        parts.append(Columns(codes[None].astype(float), [labels.tolist()], ["strata"]))
    covariates = Columns.joined(parts) if any(parts) else None
    return Design(design.subjects, design.subjects, covariates, comparison="within")


def on_subjects(x: Variable, y: Variable, design: Design, part: Part) -> OnSubjects:
    """Summarise y, and X as numbers. Classes of y that vary become the share of one."""
    subjects, y_form = subjects_of(design), "{}"
    if y.is_classes and not subjects.are_constant(y.columns).all():
        code = int(len(classes := y.classes or []) == 2 and not is_denial(str(classes[1])))
        y, y_form = (
            Variable(1.0 * (y.columns == code), names=y.names),
            f"{{}}={_escaped(classes[code])}",
        )
    summaries, forms = [], []
    for variable, form in ((x, "{}"), (y, y_form)):
        if subjects.are_constant(variable.columns).all():
            summaries.append(variable.take(subjects.first_rows))
            forms.append(form)
            continue
        is_share = part == Part.BETWEEN and form != "{}"
        forms.append(("share of {}" if is_share else _FORMS[part]).format(form))
        values, names = _summaries(variable.columns, design, part), variable.names
        labels = [None] * len(values)
        summaries.append(Variable(values, names=list(map(forms[-1].format, names)), labels=labels))
    is_kept = np.asarray(~np.isnan(np.vstack([one.columns for one in summaries])).any(axis=0))
    x, y = (one.take(is_kept) for one in summaries)
    of_subjects = _design_on_subjects(design).take(is_kept)
    return OnSubjects(x, y, of_subjects, subjects.first_rows[is_kept], (forms[0], forms[1]))


def _summaries(columns: Floats, design: Design, part: Part) -> Floats:
    scales = np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)  # against overflow
    if part == Part.BETWEEN:
        found = subjects_of(design).means(columns / scales)
    else:
        found = slopes_and_curvatures(subject_design_of(design), columns / scales)[
            part - Part.SLOPE
        ]
    # Rounded, so that subjects which tie in exact arithmetic do so here.
    units = np.maximum(np.fmax.reduce(np.abs(found), axis=1, keepdims=True), 1e-300)
    with np.errstate(over="ignore"):
        return (found / units).round(12) * units * scales + 0.0  # the sum clears a negative zero


def _design_on_subjects(design: Design) -> Design:
    """Return the strata that subjects lie in, and those of their mean covariates that differ."""
    subjects, found = subjects_of(design), Design()
    if design.strata is not None and subjects.are_constant(design.strata[None])[0]:
        found = Design(design.strata[subjects.first_rows])
    if design.covariates is None:
        return found
    numbers = design.covariates.encode_as_numbers()
    means = subjects.means(numbers)
    if not len(means := means[np.ptp(means / 2, axis=1) > 1e-9 * np.ptp(numbers / 2, axis=1)]):
        return found
    return replace(found, covariates=Columns(means, [None] * len(means), [""] * len(means)))


def _escaped(label: object) -> str:
    return str(label).replace("{", "{{").replace("}", "}}")
