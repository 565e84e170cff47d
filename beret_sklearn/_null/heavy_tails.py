"""Shrink a chi-square whose root is a skewed or heavy-tailed sum, as rare values make it.

The sum is taken as a Poisson variable of the same skewness, whose deviance is nearly chi-square
where the squared z is not.
"""

import numpy as np

from .._utils.types import Floats
from .gamma import deviance_ratio

# Derived from the two tails of a skewed sum:
# One is heavier and the other lighter, so a two-sided p-value is right until they differ by about
# this much in the chi-square.
_CANCELLED = 0.7


def tempered(squares: Floats, df: int, skewness: Floats, excess_kurtosis: Floats) -> Floats:
    """Return chi-squares on ``df`` degrees of freedom, shrunk for the cumulants of their worst
    term.
    """
    lead = np.maximum(squares - (df - 1), 0.0)
    z, kurtosis = np.sqrt(lead), np.maximum(excess_kurtosis, 0.0)
    # In Cramér's series, kurtosis k raises the tail as much as a skewness of k z / 4 does.
    skewness = np.maximum(np.abs(skewness), np.minimum(kurtosis * z / 4, np.sqrt(kurtosis)))
    return squares - np.maximum(lead * (1 - deviance_ratio(z * skewness)) - _CANCELLED, 0.0)
