"""The sizes to score, and the choice among them."""

import numpy as np

from .._utils.types import Floats, Ints
from .._utils.warn import warn

# Our choice:
_ALL_SIZES_UP_TO = 12
_SIZES, _LATER_GROWTH = (1, 2, 3, 5, 8, 13, 25, 50, 100, 200), 2
_NEAR_THE_LARGEST = 0.85  # a size above this share of it is not worth its fits
_MOST_SHIFT = 1.5  # of a mean by the smoother, in standard errors

# Our choice after trials; benchmarks/selection.py checks these values only:
_ROUGHNESS_PENALTY = 10.0  # times the noise of the mean scores, as a share of their variance


def sizes_up_to(most: int) -> Ints:
    """Return sizes that nearly double each time, or all sizes if they are few."""
    sizes = list(range(1, most) if most <= _ALL_SIZES_UP_TO else _SIZES)
    while sizes and sizes[-1] < most and most > _ALL_SIZES_UP_TO:
        sizes.append(sizes[-1] * _LATER_GROWTH)
    limit = most if most <= _ALL_SIZES_UP_TO else _NEAR_THE_LARGEST * most
    return np.array([size for size in sizes if size < limit] + [most])


def usable_folds(scores: Floats) -> Floats:
    """Return the ``scores (folds, sizes)`` of those folds that have a number for every size."""
    is_usable = np.isfinite(scores).all(axis=1)
    cause = "Are there too few rows in a fold, or too few of one class? Then lower cv."
    if not is_usable.any():
        raise ValueError(f"No fold has a finite score at every size. {cause}")
    if not is_usable.all():
        count = np.sum(~is_usable)
        warn(f"{count} fold(s) have a score that is not finite, and are left out. {cause}")
    return scores[is_usable]


def smoothed(scores: Floats) -> Floats:
    """Return the means of ``scores (folds, sizes)``, by Whittaker's smoother (Eilers 2003).

    Its penalty follows the disagreement of the folds, and so does a limit on how far it moves a
    mean. A clear peak, or the start of a plateau, then stays where it is.
    """
    (n_folds, n_sizes), means = scores.shape, scores.mean(axis=0)
    if n_folds < 2 or not np.ptp(means):
        return means
    residuals = scores - means - scores.mean(axis=1, keepdims=True) + means.mean()
    noise = np.sum(residuals**2) / ((n_folds - 1) * (n_sizes - 1) * n_folds)
    bends = np.diff(np.eye(n_sizes), 2, axis=0)
    penalty = _ROUGHNESS_PENALTY * noise / max(means.var(), 1e-6 * noise)
    curve = np.linalg.solve(np.eye(n_sizes) + penalty * bends.T @ bends, means)
    limit = _MOST_SHIFT * np.sqrt(noise)
    return means + np.clip(curve - means, -limit, limit)


def standard_errors(scores: Floats) -> Floats:
    """Return the standard errors of the means of ``scores (folds, sizes)``."""
    return scores.std(axis=0) / np.sqrt(max(len(scores) - 1, 1))


def chosen_size(sizes: Ints, scores: Floats, rule: str) -> int:
    """Return the size with the best smoothed score, or the smallest whose mean is within a standard
    error of that one's.
    """
    curve, means = smoothed(scores), scores.mean(axis=0)
    best = np.argmax(curve >= curve.max() - 1e-9 * np.abs(curve).max())  # the first of equals
    if rule == "one_se":
        best = np.argmax(means >= means[best] - standard_errors(scores)[best])
    return int(sizes[best])
