"""Decide which columns are classes, and warn where whole numbers may have been misread."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._utils.limits import MAX_CLASSES, check_at_most
from .._utils.types import Floats, Ints
from . import notes
from .dates import are_dates
from .numerals import refuse_numbers_as_text
from .parsing import LARGEST, MAX_NUMBERED_CLASSES, ParsedColumn, as_text, factorize
from .table import Table
from .variable import Columns, Labels

_DISTINCT_WHOLE_NUMBERS = (
    "Every row of {where} has its own whole number, so it is read as continuous and not "
    'as one class per row. Set target_type="continuous" to silence this.'
)


def read_target(table: Table, target_types: list[str], allow_nan: bool) -> Columns:
    """Read y as numbers or classes.

    ``target_types`` has "auto", "continuous" or "classes" for each column.
    """
    values, special = table.read(np.arange(table.n_columns), allow_nan)
    values = values.toarray() if table.is_sparse else values
    labels: list[Labels] = []
    is_ambiguous = False
    for index, target_type in enumerate(target_types):
        column, where = special.get(index, ParsedColumn(values[index])), table.where(index)
        is_classes, is_ambiguous = _reading(column, target_type, where, table.notes)
        if not is_classes:
            labels.append(None)
            continue
        if column.labels is None:
            column = _numbers_as_classes(column)
        values[index], names = _usable_classes(column, where, table.role)
        labels.append(names)
        if target_type == "auto" and column.kind == "text" and (date := _text_date(column)):
            table.notes.add(notes.TEXT_DATES, where, date)
    return Columns(values, labels, table.labels, is_ambiguous and table.n_columns == 1)


def read_features(
    table: Table, columns: Ints, allow_nan: bool, is_screen: bool
) -> tuple[Any, dict[int, list[Any]]]:
    """Return the values, and by position the labels of text and unordered categorical columns.

    In a screen, a column that cannot be used becomes a constant.
    """
    values, special = table.read(columns, allow_nan, skip_unreadable=is_screen)
    labels = {}
    for position, column in special.items():
        if not column.is_unordered:
            continue
        where = table.where(columns[position])
        if column.kind == "text":
            refuse_numbers_as_text(column.labels or [], where)
        date, are_distinct = (
            _text_date(column),
            _are_nearly_distinct(_counts_of_codes(column.values)),
        )
        if date and column.kind == "text" and not are_distinct:
            table.notes.add(notes.TEXT_DATES, where, date)
        if is_screen and are_distinct:
            table.notes.add(notes.DISTINCT_TEXT_DATES if date else notes.IDENTIFIER, where, date)
            values[position] = 0.0
        elif is_screen and len(column.labels or []) > MAX_CLASSES:
            table.notes.add(notes.MANY_LABELS, where, f"more than {MAX_CLASSES:,}")
            values[position] = 0.0
        else:
            values[position], labels[position] = _usable_classes(column, where, table.role)
    return values, labels


def _text_date(column: ParsedColumn) -> str:
    """Return an example for a message if the labels are dates as text, and otherwise ""."""
    texts = [as_text(label) for label in column.labels or [] if isinstance(label, str | bytes)]
    return notes.shown(texts[0]) if are_dates(texts) else ""


def _usable_classes(column: ParsedColumn, where: str, role: str) -> tuple[Floats, list[Any]]:
    """Return a column's codes and labels, without the categories that never occur."""
    if _are_nearly_distinct(counts := _counts_of_codes(column.values)):
        advice = "If it holds measurements, convert it to numbers."
        if _text_date(column):
            advice = "They are dates kept as text: convert them with pandas.to_datetime."
        raise ValueError(
            f"Nearly every row of {where} has its own label, so it cannot be used as classes. "
            + advice
        )
    codes, values = np.flatnonzero(counts), column.values.copy()
    # Merging the classes of a covariate would leave their effects unadjusted.
    advice = "Pass it as strata=." if role == "covariates" else "Merge rare ones."
    check_at_most(f"The number of classes in {where}", len(codes), MAX_CLASSES, advice)
    if len(codes) < len(counts):
        present = ~np.isnan(values)
        values[present] = np.searchsorted(codes, values[present])
    return values, [(column.labels or [])[code] for code in codes]


def _counts_of_codes(codes: Floats) -> Ints:
    return np.bincount(codes[~np.isnan(codes)].astype(np.intp))


def _are_nearly_distinct(counts: Ints) -> bool:
    """Return whether nearly every row has a label to itself, given the count of each label."""
    n_labels, n = np.count_nonzero(counts), counts.sum()
    return bool(n_labels > 0.8 * n and (n_labels == n or n_labels > MAX_NUMBERED_CLASSES))


def _reading(
    column: ParsedColumn, target_type: str, where: str, found: notes.Notes
) -> tuple[bool, bool]:
    """Return whether the column is classes, and whether that was a guess which could
    well be wrong.
    """
    if column.is_unordered:
        if column.kind == "text":
            refuse_numbers_as_text(column.labels or [], where, target_type == "classes")
        if target_type == "continuous":
            advice = " Convert its dates with pandas.to_datetime." if _text_date(column) else ""
            raise ValueError(
                f'target_type="continuous" needs numbers, but {where} holds {column.kind}.{advice}'
            )
        return True, False
    if target_type != "auto":
        return target_type == "classes", False
    present = column.values[~np.isnan(column.values)]
    if column.kind != "numbers" or len(present) < 2 or np.any(present != np.round(present)):
        return column.kind == "booleans", False
    values, counts = np.unique(present, return_counts=True)
    is_few = len(values) <= MAX_NUMBERED_CLASSES
    if is_few and _are_nearly_distinct(counts):
        found.add(_DISTINCT_WHOLE_NUMBERS, where)
        return False, False
    if doubt := _doubt_about(values, counts):
        found.add(doubt, where)
    return is_few, len(values) > 2 and (is_few or doubt is not None)


def _numbers_as_classes(column: ParsedColumn) -> ParsedColumn:
    """Return a column of numbers as classes, with the codes in ascending order of the numbers."""
    values = np.unique(column.values[~np.isnan(column.values)]).tolist()
    cast = bool if column.kind == "booleans" else _plain_number
    labels: list[Any] = column.exact or [cast(value) for value in values]
    return factorize(column.values.tolist(), values)._replace(labels=labels)


def _plain_number(value: float) -> float | int:
    if abs(value) == LARGEST:
        return value * np.inf
    return int(value) if value.is_integer() else value


# Our choice:
_MOST_CLUSTERS = 200
# Counts thin out to one or two rows at their largest values, and clusters do not.
_SMALLEST_CLUSTER, _LAST_QUARTER_SHARE = 5, 0.1
_UNBALANCED_PVALUE = 0.01


LIKE_CLUSTERS = (
    "The whole numbers in {where} are read as ordered, since they take more than "
    f"{MAX_NUMBERED_CLASSES} values, but they look like cluster or class numbers. If they are, set "
    'target_type="classes"; target_type="continuous" silences this.'
)
LIKE_GRADES = (
    "The whole numbers in {where} are read as unordered classes, since they take at most "
    f"{MAX_NUMBERED_CLASSES} values, but they look like grades or counts. If they are, set "
    'target_type="continuous" for more power; target_type="classes" silences this.'
)


def _doubt_about(values: Floats, counts: Ints) -> str | None:
    """Return the warning, if any, for these ascending whole numbers and how often each occurs."""
    if len(values) > MAX_NUMBERED_CLASSES:
        return LIKE_CLUSTERS if _look_like_clusters(values, counts) else None
    return LIKE_GRADES if _look_like_grades(values, counts) else None


def _look_like_clusters(values: Floats, counts: Ints) -> bool:
    """Return whether whole numbers run from about 0 with hardly a gap, and none of the last ones is
    rare.
    """
    is_numbering = abs(values[0]) <= 1 and len(values) >= 0.9 * (values[-1] - values[0] + 1)
    if not is_numbering or len(values) > min(_MOST_CLUSTERS, counts.sum() / 3):
        return False
    last_quarter = counts[-(len(counts) // 4) :].sum() / counts.sum()
    return bool(counts.min() >= _SMALLEST_CLUSTER or last_quarter >= _LAST_QUARTER_SHARE)


def _look_like_grades(values: Floats, counts: Ints) -> bool:
    """Return whether whole numbers are a scale about 0; or unbalanced, and humped or not numbered
    from 0 or 1.
    """
    if len(values) < 4:
        return False
    if values[0] < -1:  # no numbering of classes starts there
        return True
    pearson = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    is_numbered = values[0] in (0, 1) and np.all(np.diff(values) == 1)
    is_unbalanced = chdtrc(len(counts) - 1, pearson) < _UNBALANCED_PVALUE
    return bool(is_unbalanced and (not is_numbered or _have_one_hump(counts)))


def _have_one_hump(counts: Ints) -> bool:
    peak, steps = counts.argmax(), np.diff(counts)
    noise = np.sqrt(counts[1:] + counts[:-1])
    has_one_hump = np.all(steps[:peak] > -noise[:peak]) and np.all(steps[peak:] < noise[peak:])
    return bool(has_one_hump and counts.max() >= 4 * counts.min())


def without_needless_doubt(y: Columns) -> Columns:
    """Return y marked as classes alone, if its whole numbers look like an encoder's labels."""
    if not y.is_ambiguous or (labels := y.labels[0]) is None:
        return y
    counts = np.bincount(y.values[0, y.complete_rows].astype(np.intp), minlength=len(labels))
    is_encoded = np.array_equal(labels, np.arange(len(labels))) and not _have_one_hump(counts)
    return replace(y, is_ambiguous=len(labels) >= 4 and not is_encoded)
