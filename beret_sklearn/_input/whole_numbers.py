"""A target of whole numbers may be classes or amounts. Say when the guess looks wrong."""

import numpy as np

from .._types import Floats, Ints
from .columns import MAX_NUMBERED_CLASSES

_MOST_CLUSTERS = 200
# Counts thin out to one or two rows at their largest values, and clusters do not.
_SMALLEST_CLUSTER, _LAST_QUARTER_SHARE = 5, 0.1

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


def doubt_about(values: Floats, counts: Ints) -> str | None:
    """The warning, if any, for these ascending whole numbers and how often each occurs."""
    if len(values) > MAX_NUMBERED_CLASSES:
        return LIKE_CLUSTERS if _look_like_clusters(values, counts) else None
    return LIKE_GRADES if _look_like_grades(values, counts) else None


def _look_like_clusters(values: Floats, counts: Ints) -> bool:
    """Numbered from about 0 with hardly a gap, and none of the last ones rare."""
    is_numbering = abs(values[0]) <= 1 and len(values) >= 0.9 * (values[-1] - values[0] + 1)
    if not is_numbering or len(values) > min(_MOST_CLUSTERS, counts.sum() / 3):
        return False
    last_quarter = counts[-(len(counts) // 4) :].sum() / counts.sum()
    return bool(counts.min() >= _SMALLEST_CLUSTER or last_quarter >= _LAST_QUARTER_SHARE)


def _look_like_grades(values: Floats, counts: Ints) -> bool:
    """Not numbered from 0 as encoders do it, or with one hump and a thin end."""
    if len(values) < 4:
        return False
    if not np.array_equal(values, np.arange(len(values))):
        return True
    peak, steps = counts.argmax(), np.diff(counts)
    noise = np.sqrt(counts[1:] + counts[:-1])
    has_one_hump = np.all(steps[:peak] > -noise[:peak]) and np.all(steps[peak:] < noise[peak:])
    return bool(has_one_hump and counts.max() >= 4 * counts.min())
