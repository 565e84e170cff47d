"""Null distributions for few units: Wilks' lambda as a chi-square, and two tests as one."""

import numpy as np

from ..._null.combine import log_harmonic_sum
from ..._utils.types import Floats

# Derived from the precision of floating point:
_LEAST_WEIGHT_GAP = 1e-6  # between two weights; the formula is 0 / 0 where they are equal


def wilks_square(log_lambda: Floats, df: Floats | float, p: int, q: int) -> Floats:
    """Return Wilks' lambda as a chi-square on ``p q`` degrees of freedom, for p variables against q
    that have ``df`` between them (Bartlett 1938). For one against one, it is a t test on
    ``df - 1``.
    """
    return -np.maximum(df - (p + q + 1) / 2, 0.0) * np.minimum(log_lambda, 0.0)


def harmonic_mean_of_two(log_p: Floats, shares: tuple[float, float]) -> Floats:
    """Return the log tail of ``H = sum(shares / p)`` for two independent tests, in the last axis.

    With shares a and b that sum to 1, it is ``1 / H + a b log((H - a) (H - b) / (a b)) / H**2``.
    """
    (a, b), log_h = shares, np.maximum(log_harmonic_sum(log_p, np.array(shares)), 0.0)
    inverse = np.exp(-log_h)
    spread = 2 * log_h + np.log((1 - a * inverse) * (1 - b * inverse) / (a * b))
    return np.minimum(np.log1p(a * b * inverse * spread) - log_h, 0.0)


def weighted_fisher(first: Floats, second: Floats, share: Floats) -> Floats:
    """Return the log p-value of ``p1**share * p2**(1 - share)``, for independent
    tests (Good 1955).
    """
    total = -(share * first + (1 - share) * second)
    small = np.clip(np.minimum(share, 1 - share), 1e-300, 0.5 - _LEAST_WEIGHT_GAP)
    large = 1 - small
    with np.errstate(over="ignore"):
        rest = small * np.exp(total / large - total / small)
    return np.minimum(-total / large + np.log((large - rest) / (large - small)), 0.0)
