"""Which of several classes to name: one that differs from all the rest, or the two extremes.

The class with the largest z is often a large one in the middle. So among the classes that clearly
differ from the whole, the highest and the lowest are found by their means.
"""

import numpy as np

from .._utils.types import Array, Floats, Ints

# Our choice:
_LEAST_NAMED_ROWS = 3
# The other classes count as alike unless they leave this share of the chi-square, and more than
# noise would: its mean, and so many standard deviations.
_UNLIKE_SHARE, _UNLIKE_DEVIATIONS = 0.15, 3.0
_HIGH_PREFERENCE = 2.0  # the lowest class is then named only with this many times the chi-square


def extreme_classes(z: Floats, sizes: Array, noise: Floats) -> tuple[Ints, Ints, Ints]:
    """Return the sign and the class to name; and the lowest class if it is named too, or else -1.

    ``z (items, classes)`` is each class's mean times the root of its size, with a standard
    deviation of ``noise (items,)``.
    """
    each, count = np.arange(len(z)), np.count_nonzero(sizes, axis=1)
    z = z / noise[:, None]
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    against_rest = z / np.sqrt(np.maximum(1 - shares, 1e-9))
    threshold = 0.5 + np.sqrt(2 * np.log(np.maximum(count, 2)))
    is_clear = (np.abs(against_rest) > threshold[:, None]) & (sizes >= _LEAST_NAMED_ROWS)
    ends, are_clear = [], []
    for sign in (1, -1):
        is_candidate = is_clear & (sign * z > 0)
        # One standard error is taken off, so that a small class must be well ahead.
        means = np.where(is_candidate, (sign * z - 1) / np.sqrt(np.maximum(sizes, 1)), -np.inf)
        are_clear.append(is_candidate.any(axis=1))
        ends.append(np.where(are_clear[-1], means.argmax(axis=1), (sign * z).argmax(axis=1)))
    high, low = (against_rest[each, end] ** 2 for end in ends)
    total, df = np.sum(z**2, axis=1), np.maximum(count - 2, 1)
    left = total - np.maximum(high, low) - df
    are_unlike = left > np.maximum(_UNLIKE_SHARE * total, _UNLIKE_DEVIATIONS * np.sqrt(2 * df))
    # If the others differ too, one class will do only if it is both the clearest and an extreme.
    is_high = np.where(
        are_unlike, _HIGH_PREFERENCE * z.max(axis=1) ** 2 >= z.min(axis=1) ** 2, high >= low
    )
    is_clearest = np.where(is_high, z.argmax(axis=1) == ends[0], z.argmin(axis=1) == ends[1])
    names_both = are_unlike & ~is_clearest & are_clear[0] & are_clear[1]
    is_high |= names_both
    return np.where(is_high, 1, -1), np.where(is_high, *ends), np.where(names_both, ends[1], -1)
