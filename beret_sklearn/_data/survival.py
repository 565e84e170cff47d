"""Right-censored times as y: reading them, and their log-rank scores."""

import re
from typing import Any

import numpy as np

from .._utils.types import Array
from .table import Table
from .variable import Columns

_SURVIVAL_ADVICE = "Pass the event, True or 1 if it was seen, and then the time."
_LIKE_RECORDS = (
    "The columns of {where} look like an event and a time, but are read as two outcomes, so "
    'censored times count as event times. Set target_type="survival" if they are a survival record.'
)
_EVENT_NAME, _TIME_NAME = "event|status|cens|dea[dt]", "time|duration|days|months|years"


class Survival(Columns):
    """Two columns: 1 for an event and 0 for censoring, and the time of either."""

    @property
    def kind(self) -> str:
        return "survival"

    @property
    def n_events(self) -> int:
        return int(self.values[0, self.complete_rows].sum())

    def as_outcome(self) -> Columns:
        """The log-rank score: the events less those expected by the Nelson-Aalen estimate."""
        rows, scores = self.complete_rows, np.full((1, self.n), np.nan)
        events, times = self.values[:, rows]
        _, codes, counts = np.unique(times, return_inverse=True, return_counts=True)
        at_risk = np.cumsum(counts[::-1])[::-1]
        scores[0, rows] = events - np.cumsum(np.bincount(codes, events) / at_risk)[codes]
        return Columns(scores, [None], ["risk"])


def is_record_array(y: Any) -> bool:
    return isinstance(y, np.ndarray) and y.ndim == 1 and len(y.dtype.names or ()) == 2


def fields_as_table(y: Array, target_type: str | list[str]) -> Any:
    """A structured array of two fields, as scikit-survival makes it, as two columns."""
    if target_type not in ("auto", "survival"):
        raise ValueError(
            f"y is a structured array with the fields {list(y.dtype.names or ())}, which is read "
            "as a survival record. Here it must be a column of values or classes: pass one field."
        )
    fields = [y[name] for name in y.dtype.names or ()]
    fields = [one / np.timedelta64(1, "s") if one.dtype.kind == "m" else one for one in fields]
    stack = np.ma.column_stack if np.ma.isMaskedArray(y) else np.column_stack
    return stack([one.astype(float if one.dtype.kind in "biuf" else object) for one in fields])


def read_survival(table: Table, allow_nan: bool) -> Survival:
    """The event comes first, unless only the second column can be one."""
    if table.n_columns != 2:
        raise ValueError(
            f'target_type="survival" needs two columns, but y has {table.n_columns}. '
            + _SURVIVAL_ADVICE
        )
    values, special = table.read(np.arange(2), allow_nan)
    values = values.toarray() if table.is_sparse else values
    for at, column in special.items():
        if column.is_unordered:
            if not set(labels := column.labels or []) <= {0, 1}:
                raise ValueError(f"Found {column.kind} in {table.where(at)}. {_SURVIVAL_ADVICE}")
            values[at] = np.append(labels, np.nan)[np.nan_to_num(values[at], nan=-1).astype(int)]
    distinct = [np.unique(column[~np.isnan(column)]) for column in values]
    is_binary = [bool(np.isin(one, (0, 1)).all()) for one in distinct]
    event = int(not is_binary[0] and (is_binary[1] or len(distinct[1]) < len(distinct[0])))
    if not is_binary[event]:
        shown = ", ".join(f"{value:g}" for value in distinct[event][:5])
        raise ValueError(
            f"The event in {table.where(event)} must be binary, but takes the values {shown}"
            f"{', ...' * (len(distinct[event]) > 5)}. {_SURVIVAL_ADVICE} Of competing events, "
            "mark one and take the others as censored."
        )
    if count := int(np.sum(values[1 - event] < 0)):
        raise ValueError(
            f"Found {count:,} negative time(s) in {table.where(1 - event)}. A time runs from the "
            "start of follow-up, and a missing one is NaN."
        )
    order = [event, 1 - event]
    return Survival(values[order], [None, None], [table.labels[at] for at in order])


def note_if_like_survival(table: Table, y: Columns) -> None:
    if len(y.names) == 2 and any(
        re.search(_EVENT_NAME, y.names[at].lower())
        and re.search(_TIME_NAME, y.names[1 - at].lower())
        and np.isin(y.values[at, y.complete_rows], (0, 1)).all()
        for at in range(2)
    ):
        table.notes.add(_LIKE_RECORDS, table.role)
