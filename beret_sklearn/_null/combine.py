"""Combining functions, which make one p-value from those of the members in the last axis.

With weights w, Bonferroni's is ``min(p / w)``, and the harmonic mean is ``1 / sum(w / p)`` (Wilson
2019).
"""

from abc import ABC, abstractmethod

import numpy as np

from .._utils.types import Bools, Floats, Ints

# Arbitrary codes:
# Members with the same positive test id are the same test on these data. These two ids mark a
# statistic that is constant, and one that equals no other.
NO_TEST, UNIQUE = 0, -1


class Combiner(ABC):
    # Whether untied data get the analytic bound even in a permutation test, as in the paper.
    bounds_untied_data: bool

    def __init__(self, weights: Floats) -> None:
        self.weights = weights / weights.sum()

    @abstractmethod
    def combine(self, pvalues: Floats) -> Floats:
        """Return the combined statistic, to be ranked among the arrangements."""

    @abstractmethod
    def bound(self, log_p: Floats, test_ids: Ints) -> Floats:
        """Return the overall log p-value from the members' alone, not yet capped at zero."""


class Bonferroni(Combiner):
    """The paper's rule (4): the smallest ratio of a p-value to its share of the level."""

    bounds_untied_data = True

    def combine(self, pvalues: Floats) -> Floats:
        return np.max(self.weights / pvalues, axis=-1)

    def bound(self, log_p: Floats, test_ids: Ints) -> Floats:
        """Return the log of ``min(p / w)``.

        Members that are the same test pool their shares, and a constant statistic gets none.
        """
        if (test_ids == UNIQUE).all() and self.weights.all():
            return (log_p - np.log(self.weights)).min(axis=1)
        is_same = same_tests(test_ids)
        weights = np.where(test_ids == NO_TEST, 0.0, self.weights)
        shares = np.sum(is_same * weights[:, None], axis=2)
        shares /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        log_p = np.where(is_same, log_p[:, None], -np.inf).max(axis=2)  # the safest of their tails
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(shares > 0, log_p - np.log(shares), np.inf).min(axis=1)


class HarmonicMean(Combiner):
    """The sum ``H = sum(weights / p)``, which costs little where members agree (Wilson 2019)."""

    bounds_untied_data = False

    def combine(self, pvalues: Floats) -> Floats:
        return np.sum(self.weights / pvalues, axis=-1)

    def bound(self, log_p: Floats, test_ids: Ints | None = None) -> Floats:
        """Return the log of ``1 / (H - log H)``, which is about the tail of a mean of independent
        ``1 / p``.
        """
        log_h = log_harmonic_sum(log_p, self.weights).clip(0.0, 1e300)
        return -log_h - np.log1p(-log_h * np.exp(-log_h))


def same_tests(test_ids: Ints) -> Bools:
    """Return which members are the same test, as ``(features, members, members)``."""
    is_same = (test_ids[:, :, None] == test_ids[:, None]) & (test_ids[:, None] > 0)
    return is_same | np.eye(test_ids.shape[1], dtype=bool)


def log_harmonic_sum(log_p: Floats, weights: Floats) -> Floats:
    least = log_p.min(axis=-1, keepdims=True)
    return np.log(np.sum(weights * np.exp(least - log_p), axis=-1)) - least[..., 0]
