"""Whether a permutation test exchanges whole subjects, first visit for first visit."""

import numpy as np

from ..._data.design import Design
from ..._data.variable import Columns
from ..._utils.types import Floats
from .arrangements import Arrangements
from .positions import are_a_sample
from .within_fit import Subjects, subjects_of

# Derived from the usual level of 0.05, at which fewer cannot reject:
_LEAST_ARRANGEMENTS = 20


def permutes_whole_subjects(y: Columns, design: Design, calibration: str) -> bool:
    """Return whether a permutation test should exchange subjects row for row.

    Otherwise a label for each subject is permuted, or the tails are analytic.
    """
    if calibration == "asymptotic" or not design.is_exchangeable or design.comparison != "auto":
        return False
    subjects = subjects_of(design)
    if subjects.count < 2:
        return False
    are_equal, is_constant = np.ptp(subjects.sizes) == 0, subjects.are_constant(y.values).all()
    is_nested = design.strata is None or subjects.are_constant(design.strata[None])[0]
    if calibration == "permutation":
        return bool(are_equal or not is_constant or not is_nested)
    if not (are_equal and is_nested):
        return False
    return bool(is_constant or not _has_paired_conditions(y, subjects))


def _has_paired_conditions(y: Columns, subjects: Subjects) -> bool:
    """Return whether y only labels groups of many rows, or has too few patterns among the subjects.

    Then exchanging subjects changes next to nothing, or takes cells for replicates.

    Then exchanging subjects changes next to nothing, or takes cells for replicates.
    """
    if are_a_sample(y, subjects):
        return True
    counts = np.unique(_by_subject(y, subjects), axis=0, return_counts=True)[1]
    log_count = Arrangements(subjects.count, counts[None], False).log_count()
    return len(counts) < subjects.count and log_count < np.log(_LEAST_ARRANGEMENTS)


def is_alike_in_all_subjects(x: Columns, design: Design) -> bool:
    """Return whether equally large subjects all have the same X, row for row, and it varies."""
    by_subject = _by_subject(x, subjects_of(design))
    return bool(np.all(by_subject == by_subject[0]) and np.any(x.values != x.values[:, :1]))


def _by_subject(columns: Columns, subjects: Subjects) -> Floats:
    return columns.values.T[np.argsort(subjects.codes, kind="stable")].reshape(subjects.count, -1)
