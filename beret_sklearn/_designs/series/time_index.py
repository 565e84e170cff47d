"""The steps in time between rows, as far as a pandas index tells them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._data.dates import are_dates, readings_as_dates
from ..._data.design import Design
from ..._data.parsing import UnreadableColumn, read_array
from ..._utils.types import Floats, Ints

# Our choice:
_LONG_GAP = 6  # usual steps: a long weekend in daily data is no gap


class TimeSteps(NamedTuple):
    lengths: Floats  # from each row to the next of its series
    has_time_type: bool  # if not, the times were read from text or objects


def time_steps(index: Any, design: Design) -> TimeSteps | None:
    """Return the steps of the last level of the index that holds times, if any does."""
    levels = [index.get_level_values(at) for at in reversed(range(getattr(index, "nlevels", 0)))]
    levels = [level for level in levels if level.dtype.kind not in "biuf" and not level.hasnans]
    for level in levels:
        if (ticks := getattr(level, "asi8", None)) is not None:
            return TimeSteps(_steps_of((ticks - ticks.min()).astype(float), design.strata), True)
    for level in levels:
        if readings := [_steps_of(times, design.strata) for times in _readings_as_times(level)]:
            # Day first or month first: the right reading is the more regular.
            return TimeSteps(min(readings, key=lambda steps: np.abs(steps).sum()), False)
    return None


def _readings_as_times(level: Any) -> Iterator[Floats]:
    if not isinstance(level[0], str):
        with suppress(UnreadableColumn):
            if read_array(np.asarray(level[:1]), "").kind == "dates":
                yield read_array(np.asarray(level), "").values
    elif next(readings_as_dates([level[0]]), None) is not None:
        codes, distinct = level.factorize()
        if are_dates(texts := list(map(str, distinct))):
            yield from (times[codes] for times in readings_as_dates(texts))


def _steps_of(times: Floats, series: Ints | None) -> Floats:
    if series is None:
        return np.diff(times)
    rows = np.argsort(series, kind="stable")
    return np.diff(times[rows])[(np.diff(series[rows]) == 0) & (series[rows][1:] >= 0)]


def count_gaps(steps: Floats, is_strict: bool) -> int:
    """Return the number of long gaps in time.

    If ``is_strict``, one skipped step of an otherwise even series is a gap.
    """
    usual = np.median(steps) if len(steps) else 0.0
    is_even = np.mean(steps < 1.5 * usual) > 0.9 if len(steps) else False
    return int(np.sum(steps > (1.5 if is_strict and is_even else _LONG_GAP) * usual))
