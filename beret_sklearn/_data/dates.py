"""Recognise dates that were left as text, and choose a unit for durations."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.types import Floats

# Our choice:
_LEAST_DATES = 4  # fewer lose little by being read as classes
_DATES_LOOKED_AT = 20
_LEAST_UNITS = 3  # in the longest duration

# Convention, as in POSIX:
_CENTURY_PIVOT = 69  # "69" is 1969 and "68" is 2068

# Derived from the clock:
_SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60}

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR, _ANY_YEAR = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<noon>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<offset>[-+]\d\d):?(?P<offset_minutes>\d\d)?)?"
)
_DATE_FORMATS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(
            rf"{_WEEKDAY}{date}(?:[t ,:]+{_CLOCK})?"
            for date in (
                rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
                rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
                rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}",
                rf"{_DAY}/{_MONTH}/(?P<year>\d\d)",
                rf"{_MONTH}/{_DAY}/(?P<year>\d\d)",
                r"(?P<day>\d\d)[-.](?P<month>\d\d)[-.](?P<year>\d\d)",  # "1.2.10" is a version
                rf"{_DAY}\.?[-/ ]?{_MONTH_NAME}[-/, ]*{_ANY_YEAR}",
                rf"{_MONTH_NAME}[-/ ]{_DAY}[-/, ]+{_ANY_YEAR}",
                rf"{_YEAR}[-/ ]{_MONTH_NAME}(?:[-/ ]{_DAY})?",
            )
        ),
        rf"{_MONTH_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/m]{_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- ]?{_YEAR}",
        rf"{_YEAR}-?w(?P<week>\d\d)",
        rf"(?=\d\d:|.*[ap]m){_CLOCK}",  # "1:20" is a dilution
    )
]


def are_dates(texts: Sequence[str]) -> bool:
    """Return whether there are several texts, and a sample of them are dates or times in one
    format.
    """
    some = texts[:: len(texts) // _DATES_LOOKED_AT + 1]
    return len(texts) >= _LEAST_DATES and next(readings_as_dates(some), None) is not None


def readings_as_dates(texts: Sequence[str]) -> Iterator[Floats]:
    """Yield the seconds since 1970, for each format that fits all texts: day or month first."""
    for pattern in _DATE_FORMATS:
        with suppress(ValueError):
            yield np.array([_seconds(pattern.fullmatch(text.strip())) for text in texts])


def _seconds(match: re.Match[str] | None) -> float:
    if match is None:
        raise ValueError("The text has another format.")
    parts: dict[str, Any] = {name: text.lower() for name, text in match.groupdict().items() if text}
    year, month = int(parts.get("year", 1970)), parts.get("month", "1")
    if year < 100:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    if "week" in parts:
        date = datetime.date.fromisocalendar(year, int(parts["week"]), 1)
    elif "quarter" in parts:
        date = datetime.date(year, 3 * int(parts["quarter"]) - 2, 1)
    else:
        month = int(month) if month.isdigit() else _MONTHS.index(month) + 1
        date = datetime.date(year, month, int(parts.get("day", 1)))
    hour = int(parts.get("hour", 0))
    if "noon" in parts:
        hour = hour % 12 + 12 * (parts["noon"] == "pm")
    clock, offset = datetime.time(hour, int(parts.get("minute", 0))), parts.get("offset", "+0")
    ahead = 3600 * int(offset) + 60 * int(offset[0] + parts.get("offset_minutes", "0"))
    start_of_minute = datetime.datetime.combine(date, clock, datetime.UTC).timestamp()
    return start_of_minute + float(parts.get("second", 0)) - ahead


def in_natural_unit(seconds: Floats) -> tuple[Floats, str]:
    """Return durations in the largest unit that suits them, up to days, and its name."""
    longest = np.fmax.reduce(np.abs(seconds), initial=0.0)
    for unit, length in _SECONDS_IN.items():
        if longest >= _LEAST_UNITS * length:
            return seconds / length, unit
    return seconds, "seconds"
