"""What the pattern of y over the subjects implies for the choice of a test."""

from dataclasses import replace

import numpy as np
from scipy.stats import f as f_distribution

from .._basis.ranks import ranks_within
from .._data.design import Design
from .._data.parsing import MAX_NUMBERED_CLASSES
from .._data.variable import Columns
from .._residuals.subjects import Subjects, subjects_of
from .._statistics.subjects.arrangements import Arrangements
from .._statistics.subjects.between import NO_VARIATION

# Conventions:
# Beyond this many rows a subject's rows are a sample, such as cells, and their order means nothing.
_MOST_VISITS = 50
_LEAST_ARRANGEMENTS = 20  # fewer cannot reject at 0.05
_MANY_SUBJECTS, _MOST_MEAN_VISITS = 100, 20
_SHARED_TREND_PVALUE, _LEAST_OWN_VARIATION = 1e-3, 0.02


def permutes_whole_subjects(y: Columns, design: Design, calibration: str) -> bool:
    """Whether a permutation test should exchange subjects row for row.

    Otherwise a label for each subject is permuted, or the tails are analytic.
    """
    if calibration == "asymptotic" or not design.is_exchangeable:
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
    """Then exchanging subjects changes next to nothing, or takes cells for replicates."""
    if subjects.sizes[0] > _MOST_VISITS and len(np.unique(y.values)) <= MAX_NUMBERED_CLASSES:
        return True
    by_subject = y.values.T[np.argsort(subjects.codes, kind="stable")].reshape(subjects.count, -1)
    counts = np.unique(by_subject, axis=0, return_counts=True)[1]
    log_count = Arrangements(subjects.count, counts[None], False).log_count()
    return len(counts) < subjects.count and log_count < np.log(_LEAST_ARRANGEMENTS)


def has_many_small_subjects(design: Design) -> bool:
    """They leave room for the flexible adjustment of single rows, with a clustered variance."""
    assert design.subjects is not None
    count = design.n_subjects
    return count >= _MANY_SUBJECTS and len(design.subjects) <= _MOST_MEAN_VISITS * count


def with_visit_numbers(design: Design, y: Columns) -> Design:
    """With equally many visits, a trend in y that all subjects share is part of the null.

    So it is when whole subjects are permuted, first visit for first visit.
    """
    subjects = subjects_of(design)
    size, count = int(subjects.sizes[0]), subjects.count
    if (
        np.ptp(subjects.sizes)
        or not 1 < size <= _MOST_VISITS
        or count < 2
        or not design.is_exchangeable
    ):
        return design
    order = np.argsort(subjects.codes, kind="stable")
    values = ranks_within(y.encode_as_numbers(), np.zeros(y.n, dtype=np.int64))
    values = subjects.centred(values)[:, order].reshape(len(values), count, size)
    total, shared = np.sum(values**2), count * np.sum(values.mean(axis=1) ** 2)
    if total - shared <= _LEAST_OWN_VARIATION * total + NO_VARIATION:  # the visit is the condition
        return design
    ratio, df = shared * (count - 1) / (total - shared), size - 1
    if f_distribution.sf(ratio, df, df * (count - 1)) > _SHARED_TREND_PVALUE:
        return design
    visits = np.empty(y.n)
    visits[order] = np.arange(y.n) % size
    return replace(design, covariates=Columns(visits[None], [list(range(size))], ["visit"]))
