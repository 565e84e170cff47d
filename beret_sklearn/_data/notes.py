"""Warnings about columns, gathered so that 20,000 like ones make one."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from .._utils.warn import warn
from .dates import are_dates
from .numerals import NUMBER
from .parsing import as_text

# Our choice:
_NAMED_COLUMNS = 3
_EXAMPLE_LENGTH = 40

_WITH_UNIT = re.compile(rf"({NUMBER.pattern})\s*(?P<unit>[^\W\d_°]{{1,12}}|°\w?)([/.]\w*)?[²³23]?")
# What exports from web pages and spreadsheets leave in a label.
_MARKUP = re.compile(r"</?(?:b|i|u|p|br|em|span|strong)\s*/?>|&nbsp;|_x000[9AD]_")
_WHOLE_NUMERAL = re.compile(r"\+?(?P<sign>-?)0*(?P<digits>\d+)(\.0*)?")
_ORDINAL_ENDINGS = {"st", "nd", "rd", "th"}
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}

IDENTIFIER = (
    "Nearly every row of {where} has its own label, like an identifier. It gets score 0. "
    "If it holds measurements, convert it to numbers."
)
MANY_LABELS = "There are {detail} classes in {where}. It gets score 0: merge the rare ones."
UNREADABLE = "{detail} It gets score 0."
UNITS = (
    "Found measurements with units, such as {detail}, in {where}. Text is read as unordered "
    "labels: remove the unit and convert it to numbers."
)
SPELLINGS = (
    "Found labels that differ only in case or spaces, or in unseen characters, such as {detail}, "
    "in {where}. They count as different: unify them if they mean the same."
)
MIXED_TYPES = (
    "Found labels that differ only in type or in how a number is written, such as {detail}, in "
    "{where}. They count as different: if they mean the same, convert them to one type."
)
TEXT_DATES = (
    "Found dates kept as text, such as {detail}, in {where}. They are read as unordered classes, "
    "which hides a trend. Convert them with pandas.to_datetime, or to a categorical type if they "
    "are meant as classes."
)
DISTINCT_TEXT_DATES = (
    "Found dates kept as text, such as {detail}, in {where}. Nearly all differ, so it gets score "
    "0. Convert them with pandas.to_datetime."
)
BLANKS = (
    "Found the label {detail} in {where}. It counts as a label of its own: if it means a missing "
    "value, replace it with None or NaN."
)
SEPARATOR = (
    "The labels in {where} hold several fields each, split by {detail}. If the table came from a "
    "file, read it again with that separator."
)
ROUNDING = (
    "The values in {where} are constant but for rounding error, and a test of ranks takes that "
    "error for data. Round them, or drop the column."
)


class Notes:
    """Remarks on the input, which become warnings when the context is left.

    That holds after an error too, which one of them may explain.
    """

    def __init__(self) -> None:
        self.found: dict[str, dict[str, str]] = {}

    def add(self, message: str, where: str, detail: str = "") -> None:
        self.found.setdefault(message, {})[where] = detail

    def check_labels(self, labels: list[Any], where: str, are_ids: bool = False) -> None:
        """Note what suggests that text labels are not the classes that they were meant to be."""
        texts = [as_text(label) for label in labels if isinstance(label, str | bytes)]
        spellings: dict[str, str] = {}
        for text in texts:
            key = _as_it_reads(text)
            if key in _BLANKS:
                self.add(BLANKS, where, shown(text))
            elif spellings.setdefault(key, text) != text:
                self.add(SPELLINGS, where, _contrasted(spellings[key], text))
        for first, second in same_but_for_type(labels if texts else [])[:1]:
            self.add(MIXED_TYPES, where, f"{first!r} and {second!r}")
        if are_ids or are_dates(texts):
            return
        if separator := _separator(texts):
            self.add(SEPARATOR, where, repr(separator))
        elif example := _measurement(texts):
            self.add(UNITS, where, shown(example))

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        for message, columns in self.found.items():
            (where, detail), *others = columns.items()
            text = message.format(where=where, detail=detail)
            if others:
                named = [where for where, _ in others[:_NAMED_COLUMNS]]
                more = (
                    f", and {len(others) - len(named):,} more" if len(others) > len(named) else ""
                )
                text += f" The same goes for {', '.join(named)}{more}."
            warn(text)
        self.found = {}


def shown(text: str) -> str:
    return repr(text if len(text) <= _EXAMPLE_LENGTH else text[:_EXAMPLE_LENGTH] + "…")


def same_but_for_type(labels: list[Any]) -> list[tuple[Any, Any]]:
    """Return the pairs of distinct labels, such as 3, "3" and "3.0", that stand for one value."""
    firsts: dict[str, Any] = {}
    pairs = []
    for label in labels:
        text = as_text(label).removesuffix(" 00:00:00")
        if whole := _WHOLE_NUMERAL.fullmatch(text):
            text = whole["sign"] + whole["digits"]
        elif text.lower() in ("true", "false"):
            text = text.title()
        first = firsts.setdefault(text, label)
        are_texts = isinstance(first, str) and isinstance(label, str)
        if first is not label and (whole or not are_texts):
            pairs.append((_plain(first), _plain(label)))
    return pairs


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.number | np.bool_ | np.character) else label


def _as_it_reads(text: str) -> str:
    """Return the text without case, spaces, markup or control characters, and with one spelling of
    each accent.
    """
    text = unicodedata.normalize("NFKC", _MARKUP.sub("", text))
    return "".join(filter(str.isprintable, "".join(text.split()))).casefold()


def _contrasted(first: str, second: str) -> str:
    """Return two labels in words, escaped if they would print alike."""
    pair = f"{shown(first)} and {shown(second)}"
    are_alike = unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
    return pair.encode("ascii", "backslashreplace").decode() if are_alike else pair


def _separator(texts: list[str]) -> str | None:
    """Return any character that splits every label into the same number of fields, with digits in
    them.
    """
    some = texts[:50]
    if (
        len(some) > 10
        and not all(map(NUMBER.fullmatch, some))
        and all(any(map(str.isdigit, text)) for text in some)
    ):
        for separator in ";\t|,":
            if len(counts := {text.count(separator) for text in some}) == 1 and counts != {0}:
                return separator
    return None


def _measurement(texts: list[str]) -> str | None:
    """Return an example if most labels are different numbers with a unit, or else None.

    "1a, 1b, 2a" are names.
    """
    matches = [match for text in texts if (match := _WITH_UNIT.fullmatch(text.strip()))]
    if 2 * len(matches) <= len(texts):
        return None
    unit, count = Counter(match["unit"].casefold() for match in matches).most_common(1)[0]
    are_distinct = len({match[1] for match in matches}) > 0.6 * len(matches)
    return matches[0][0] if count >= 3 and are_distinct and unit not in _ORDINAL_ENDINGS else None
