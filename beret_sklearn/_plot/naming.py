"""What the axes of a pattern are called, and the units that they have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.table import Table, checked_names
from .._data.units import value_names
from .._data.variable import Columns, Labels, expanded_names, sources
from .._estimators.projecting import ProjectingEstimator, Shown
from .._explain.interactions import combination
from .._explain.residuals import is_discrete
from .._null.result import Part
from .._utils.types import Floats
from .scatter import Units


class Naming(NamedTuple):
    """The names and units with which a picture shows one variable."""

    names: list[str]  # of what a direction weighs, which for classes is their indicators
    labels: list[Labels]
    columns: Columns | None  # the rows shown, unless they are only what is left of those
    table: Table | None  # as the user gave it, if these are its values

    def units(self, direction: Floats) -> Units:
        """Return the data's units, if the direction is along just one column that is shown as it
        is.
        """
        used = np.unique(sources(self.labels)[direction != 0]).tolist()
        if self.columns is None or len(used) > 1:
            return Units(combination(direction, self.names))
        columns, at = self.columns, used[0]
        values, classes, name = columns.values[at], columns.labels[at], columns.names[at]
        if classes is not None:
            return Units(name, values, dict(enumerate(map(str, classes))), is_classes=True)
        return Units(name, values, None if self.table is None else value_names(self.table, at))


def namings_of(
    estimator: ProjectingEstimator,
    shown: Shown,
    data: tuple[Any, Any],
    given: tuple[Sequence[str] | None, Sequence[str] | None],
    is_adjusted: bool,
) -> tuple[Naming, Naming]:
    """Return how to name X and y in a picture, from the data and any names ``given`` for their
    columns.
    """
    tables, sample = (Table(data[0], "X"), Table(data[1], "y", allow_1d=True)), shown.sample
    x_names = estimator._checked_names(given[0]) or estimator._x_names
    if lag := getattr(estimator, "lag_", 0):
        x_names = [f"{name} at lag {lag}" for name in x_names]
    y_names = estimator._target_names or tables[1].labels
    if given[1] is not None:
        y_names = checked_names(given[1], len(y_names), "target_names")
    form = "{}" if sample else "adjusted {}" if is_adjusted else "{} within strata"
    if shown.part == Part.WITHIN:
        form = "adjusted {} within subjects" if is_adjusted else "{} within subjects"
    elif shown.summaries is not None and sample is not None:
        sample = sample._replace(
            x=sample.x.take(shown.summaries.rows), y=sample.y.take(shown.summaries.rows)
        )

    def naming(axis: int, names: list[str], labels: list[Labels]) -> Naming:
        values = shown.variables[axis].variable.columns
        if shown.summaries is not None and (of_subject := shown.summaries.forms[axis]) != "{}":
            names = names if axis and len(names) == 1 else expanded_names(names, labels)
            names, labels = (
                [form.format(of_subject.format(name)) for name in names],
                [None] * len(values),
            )
            return Naming(names, labels, sample and Columns(values, labels, names), None)
        columns = None if sample is None else replace(sample[:2][axis], names=names)
        if sample is None and is_discrete(values) and not shown.variables[axis].is_classes:
            return Naming(
                expanded_names(names, labels), labels, Columns(values, labels, names), tables[axis]
            )
        if axis == 0 or shown.classes is None:  # classes of y are shown as they are
            names = list(map(form.format, expanded_names(names, labels)))
        return Naming(names, labels, columns, tables[axis])

    return naming(0, x_names, estimator._x_labels), naming(1, y_names, estimator._y_labels)
