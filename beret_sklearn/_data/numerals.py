"""Refuse numbers that were left as text, and say what kept them from being read."""

import re
from typing import Any

from .parsing import MAX_NUMBERED_CLASSES, as_text

# Digits with one decimal mark, or in thousands. So "1.2.0" and "10.1.2.3" are labels.
_GAP = r"[,' \u00a0\u202f]"
_IN_THOUSANDS = (
    rf"\d{{1,3}}(?:(?:{_GAP}\d{{2,3}})*{_GAP}\d{{3}}(?:[.,]\d*)?|(?:\.\d{{3}})+(?:,\d*)?)"
)
_ADDRESS = r"\d{1,3}(?:\.[12]\d\d){3}$"  # such as 192.168.100.200
_DIGITS = rf"(?!{_ADDRESS})(?:\d+(?:[.,]\d*)?|[.,]\d+|{_IN_THOUSANDS})"
NUMBER = re.compile(rf"[$€£]?\s*[-+−<>]?\s*({_DIGITS})([eE][-+]?\d+)?\s*[%€]?")  # noqa: RUF001
_WHOLE_NUMBER = re.compile(r"[-+]?\d+")
_MISSING_WORDS = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}

# What in a numeral keeps a parser from reading it, and the cure.
_OBSTACLES = {
    "[<>]": "Replace each bound by a number beyond the measured ones",
    "[$€£%−]": "Remove or replace the signs and convert them",  # noqa: RUF001
    rf"\d{_GAP}\d|,|\..*\.": "Read the file with the decimal= and thousands= of pandas.read_csv",
    r"^\s|\s$": (
        "They are padded with spaces. Strip those (str.strip in pandas, str.strip_chars in polars) "
        "and convert them"
    ),
}


def refuse_numbers_as_text(labels: list[Any], where: str, are_classes: bool = False) -> None:
    """Refuse labels that are measurements stored as text.

    Numerals are fair class names, if few or counted from about 0.

    With ``are_classes`` the user has said what they are, and any whole numbers will do.
    """
    texts = list(map(as_text, labels))
    numbers = [text for text in texts if NUMBER.fullmatch(text.strip())]
    others = [text for text in texts if not NUMBER.fullmatch(text.strip())]
    if len(numbers) <= len(others):
        return
    markers = [text for text in others if text.strip().lower() in _MISSING_WORDS]
    if not markers and all(_WHOLE_NUMBER.fullmatch(text.strip()) for text in numbers):
        values = [int(text.strip()) for text in numbers]
        is_numbering = abs(min(values)) <= 1 and 2 * len(numbers) > max(values)
        if are_classes or is_numbering or len(numbers) <= MAX_NUMBERED_CLASSES:
            return

    cures: list[tuple[str, str]] = []  # each with an example
    if markers:
        cure = "Read the file with that mark as na_values= in pandas, or null_values= in polars"
        cures.append((markers[0], cure))
    elif others and others[0] == texts[0]:
        cure = "If a title line has pushed the header into the rows, read the file with skiprows="
        cures.append((others[0], cure))
    elif others:
        cures.append((others[0], "Replace such entries by numbers or NaN"))
    for pattern, cure in _OBSTACLES.items():
        if example := next(filter(re.compile(pattern).search, numbers), None):
            cures.append((example, cure))
    cures = cures or [(numbers[0], "Convert them, as with pandas.to_numeric")]
    raise ValueError(
        f"Found numbers kept as text in {where}, such as {cures[0][0][:40]!r}. "
        + "".join(f"{cure}. " for _, cure in cures)
        + "If they are class labels, give the column a categorical type."
    )
