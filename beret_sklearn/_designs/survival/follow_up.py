"""Read an event and a time as a censored y, and say where that reading may be wrong."""

import re
from typing import Any

import numpy as np
from scipy.stats import fisher_exact

from ..._data.dates import are_dates, in_natural_unit
from ..._data.parsing import LARGEST, ParsedColumn, as_text
from ..._data.table import Table
from ..._utils.types import Array, Bools, Floats
from ..._utils.warn import warn
from .target import Survival

# Our choice:
_LOPSIDED_PVALUE = 1e-3  # of Fisher's test that times are lacking alike with and without an event
_FIRST_CALENDAR_YEAR = 1900  # dates as years, or as counts of days or seconds, are no smaller
# Some follow-up is short, so the least time is near 0. Weights, ages and pressures are not.
_EARLIEST_SHARE, _LEAST_TIMES = 0.15, 5

_SURVIVAL_ADVICE = "Pass the event, True or 1 if it was seen, and then the time."
_DURATION_ADVICE = "Subtract each row's date of entry, and pass that duration."
_LAST_SEEN_ADVICE = "Give each row without an event the time at which it was last seen."

_EVENT_NAME, _TIME_NAME = "event|status|cens|cnsr|dea[dt]", "time|duration|days|months|years"
_CENSORING_NAME = re.compile(
    r"(?<!un)(?<!not)(?<!not[_. ])(cnsr|censor|(?<![a-z])cens(?![a-z])|alive|living|survived)"
    r"|survivor|(event|disease|relapse|progression).?free|(?<![a-z])no.?event"
)
_EVENT_FIELDS = ("cens", "censor", "censor_d")  # True for an event, in scikit-survival's data
_NO_EVENT_WORD = re.compile(r"(0\W*)?(0|false|no|n|none|no.?event|alive|living|censor(ed)?)")
_EVENT_WORD = re.compile(
    r"(1\W*)?(1|true|yes|y|event|observed|dead|death|died|deceased|fail(ed|ure)|relapsed?)"
)


def is_record_array(y: Any) -> bool:
    return isinstance(y, np.ndarray) and y.ndim == 1 and len(y.dtype.names or ()) == 2


def fields_as_table(y: Array, target_type: str | list[str]) -> Any:
    """Return a structured array of two fields, as scikit-survival makes it, as two columns."""
    if target_type not in ("auto", "survival"):
        raise ValueError(
            f"y is a structured array with the fields {list(y.dtype.names or ())}, which is read "
            "as a survival record. Here it must be a column of values or classes: pass one field."
        )
    fields = [y[name] for name in y.dtype.names or ()]
    columns = np.column_stack(
        [
            one.astype(float) if one.dtype.kind in "biuf" else np.fromiter(one, object, len(one))
            for one in map(np.ma.getdata, fields)
        ]
    )
    masks = np.column_stack([np.ma.getmaskarray(one) for one in fields])
    return np.ma.masked_array(columns, masks) if masks.any() else columns


def read_survival(table: Table, allow_nan: bool) -> Survival:
    """Read two columns as events and times.

    The event comes first, unless only the second column can be one.
    """
    if table.n_columns != 2:
        of_intervals = (
            " Late entry and several intervals for one subject are not supported. With one start "
            "and stop for each subject, pass their difference, and the start as a covariate."
        )
        raise ValueError(
            f'target_type="survival" needs two columns, but y has {table.n_columns}. '
            f"{_SURVIVAL_ADVICE}{of_intervals * (table.n_columns == 3)}"
        )
    columns = _parsed_columns(table)
    values = np.array([_as_numbers(one, table.where(at)) for at, one in enumerate(columns)])
    event = _place_of_event(values, table)
    time = 1 - event
    events, times, time_name = values[event], values[time], table.labels[time]
    if columns[time].kind == "dates" or _look_like_dates(times):
        warn(
            f"The times in {table.where(time)} look like calendar dates, and not like durations. "
            f"Unless all rows began on one date, late entry passes for survival. {_DURATION_ADVICE}"
        )
    if count := int(np.sum(times < 0)):
        raise ValueError(
            f"Found {count:,} negative time(s) in {table.where(time)}. A time runs from the "
            "start of follow-up, and a missing one is NaN."
        )
    _check_event_coding(columns[event], table, event)
    _check_follow_up(events, times, table, event, allow_nan)
    if columns[time].kind == "durations":
        times, unit = in_natural_unit(times)
        time_name = f"{'time' if table.names is None else time_name} ({unit})"
    return Survival(np.array([events, times]), [None, None], [table.labels[event], time_name])


def _parsed_columns(table: Table) -> list[ParsedColumn]:
    values, special = table.read(np.arange(table.n_columns), allow_nan=True)
    values = values.toarray() if table.is_sparse else values
    return [special.get(at, ParsedColumn(column)) for at, column in enumerate(values)]


def _events_by_label(labels: list[Any]) -> list[float] | None:
    """Return 1 or 0 for each label, if all plainly say whether there was an event."""
    if set(labels) <= {0, 1}:
        return list(map(float, labels))
    words = [as_text(label).strip().lower() for label in labels]
    if all(_EVENT_WORD.fullmatch(word) or _NO_EVENT_WORD.fullmatch(word) for word in words):
        return [float(bool(_EVENT_WORD.fullmatch(word))) for word in words]
    return None


def _as_numbers(column: ParsedColumn, where: str) -> Floats:
    if column.labels is None:
        return column.values
    if column.is_unordered and not set(column.labels) <= {0, 1}:
        if are_dates(list(map(as_text, column.labels))):
            raise ValueError(f"Found dates as text in {where}. {_DURATION_ADVICE}")
        raise ValueError(f"Found {column.kind} in {where}. {_SURVIVAL_ADVICE}")
    if (events := _events_by_label(column.labels)) is None:
        return column.values
    return np.append(events, np.nan)[np.nan_to_num(column.values, nan=-1).astype(np.intp)]


def _place_of_event(values: Floats, table: Table) -> int:
    distinct = [np.unique(column[~np.isnan(column)]) for column in values]
    is_binary = [bool(np.isin(one, (0, 1)).all()) for one in distinct]
    event = int(not is_binary[0] and (is_binary[1] or len(distinct[1]) < len(distinct[0])))
    if not is_binary[event]:
        shown = ", ".join(f"{value:g}" for value in distinct[event][:5])
        if len(distinct[event]) > 5:
            shown += ", ..."
        raise ValueError(
            f"The event in {table.where(event)} must be binary, but takes the values {shown}. "
            f"{_SURVIVAL_ADVICE} Of competing events, mark one and take the others as censored."
        )
    return event


def _look_like_dates(times: Floats) -> bool:
    """Return whether the times lie in a narrow range far from 0, as years and serial numbers of
    days do.
    """
    first, last = np.fmin.reduce(times), np.fmax.reduce(np.where(times < LARGEST, times, np.nan))
    return bool(first >= _FIRST_CALENDAR_YEAR and first / 2 > last - first > 0)


def _check_event_coding(column: ParsedColumn, table: Table, event: int) -> None:
    where, name, labels = table.where(event), table.labels[event], column.labels or []
    if len(labels) > 1 and _events_by_label(labels) is None:
        warn(
            f"The later category in {where}, {labels[1]!r}, is read as the event, and "
            f"{labels[0]!r} as censoring. To be sure, pass True where the event was seen."
        )
    elif _CENSORING_NAME.search(name.lower()) and not (
        table.frame is None and name in _EVENT_FIELDS
    ):
        warn(
            f"The flag in {where} is named for censoring, but 1 or True is read as an event that "
            "was seen. If it marks the censored rows, pass its opposite. If not, rename it."
        )


def _check_follow_up(
    events: Floats, times: Floats, table: Table, event: int, allow_nan: bool
) -> None:
    """Object if a time or a flag is recorded only for the events, as tables often do.

    Dropping the other rows biases a test.
    """
    lacks_time, time_place = ~(times < LARGEST), table.where(1 - event)
    is_censored, lacks_event = events == 0, np.isnan(events)
    if _is_lopsided(lacks_time, events):
        complaint = (
            f"Found no finite time in {time_place} for {np.sum(lacks_time & is_censored):,} of the "
            f"{is_censored.sum():,} censored rows, and {np.sum(lacks_time & (events == 1)):,} of "
            f"the {np.sum(events == 1):,} events. Without them, p-values are wrong. "
            + _LAST_SEEN_ADVICE
        )
    elif lacks_event.any() and not lacks_event.all() and not is_censored.any():
        complaint = (
            f"Found NaN in {table.where(event)} in {lacks_event.sum():,} rows, and an event in all "
            "the others. If those rows are censored, p-values are wrong without them: set it to 0."
        )
    else:
        table.quiet().check_values(np.arange(2), allow_nan)
        if 2 * np.sum(times[is_censored] == 0) > is_censored.sum() and np.any(times > 0):
            warn(f"Most censored rows have the time 0 in {time_place}. {_LAST_SEEN_ADVICE}")
        return
    if not allow_nan:
        raise ValueError(complaint)
    warn(complaint)


def _is_lopsided(lacks_time: Bools, events: Floats) -> bool:
    if not lacks_time.any():
        return False
    counts = [np.bincount(lacks_time[events == flag], minlength=2) for flag in (0, 1)]
    is_all_censored = counts[0][1] and not counts[0][0] and counts[1][0]
    return bool(is_all_censored or fisher_exact(counts).pvalue < _LOPSIDED_PVALUE)


def warn_if_like_survival(table: Table) -> None:
    """Warn if a y that is read as several outcomes looks like times and an event."""
    if table.n_columns not in (2, 3):
        return
    columns, names = _parsed_columns(table.quiet()), [name.lower() for name in table.labels]
    flags = [at for at, column in enumerate(columns) if _looks_like_event(column)]
    others = [at for at in range(len(columns)) if at not in flags]
    if not flags or any(
        columns[at].is_unordered or np.any(columns[at].values < 0) for at in others
    ):
        return
    is_named = any(re.search(_EVENT_NAME, names[at]) for at in flags)
    if any(
        _look_like_times(columns[at]) or (is_named and re.search(_TIME_NAME, names[at]))
        for at in others
    ):
        warn(
            f"The columns of y look like an event and a time, but are read as {len(columns)} "
            "outcomes, so censored times count as event times. If they are a survival record, pass "
            'the event and the time with target_type="survival". If they are outcomes, '
            'target_type="continuous" silences this.'
        )


def _looks_like_event(column: ParsedColumn) -> bool:
    """Return whether a column could flag events: also as 1 and 2, which R takes, or with a
    competing event.
    """
    if column.labels is not None:
        return _events_by_label(column.labels) is not None
    return set(np.unique(column.values[~np.isnan(column.values)])[:4]) <= {0, 1, 2}


def _look_like_times(column: ParsedColumn) -> bool:
    times = np.unique(column.values[~np.isnan(column.values)])
    is_from_zero = len(times) >= _LEAST_TIMES and times[0] <= _EARLIEST_SHARE * times[-1]
    return column.kind in ("dates", "durations") or bool(is_from_zero)
