"""An X with missing values as two complete parts: its values, and indicators of the missing."""

from dataclasses import replace

import numpy as np

from .._utils.types import Floats
from .design import Design
from .variable import Columns

_PRESENT, _MISSING = "present", "missing"


def missing_indicators(x: Columns) -> Columns:
    """Return each column as two classes: present and missing."""
    return Columns(1.0 * np.isnan(x.values), [[_PRESENT, _MISSING]] * len(x.values), x.names)


def medians_of(x: Columns) -> Floats:
    """Return each column's lower median, which unlike a mean of two keeps the ranks as they are."""
    counts = np.sum(~np.isnan(x.values), axis=1)
    middles = np.sort(x.values, axis=1)[np.arange(len(counts)), (counts - 1) // 2]
    return np.nan_to_num(middles)


def imputed(x: Columns, medians: Floats) -> Columns:
    """Return X with the median for a missing number, and one more class for a missing label."""
    is_missing, fills, labels = np.isnan(x.values), medians.copy(), list(x.labels)
    for at, classes in enumerate(x.labels):
        if classes is not None and is_missing[at].any():
            fills[at], labels[at] = len(classes), [*classes, f"({_MISSING})"]
    return replace(x, values=np.where(is_missing, fills[:, None], x.values), labels=labels)


def values_to_test(x: Columns, design: Design, medians: Floats | None = None) -> Columns:
    """Return one column as it is, and several imputed, since few rows might have them all.

    A test of change imputes nothing: a median would put a step in a subject's course.
    """
    if len(x.values) == 1 or design.comparison == "change":
        return x
    return imputed(x, medians_of(x) if medians is None else medians)
