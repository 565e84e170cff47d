"""A table of log factorials."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from .types import Floats


def log_factorials(n: int) -> Floats:
    """Return ``log(k!)`` from 0 to at least n."""
    return _log_factorials(1 << int(n).bit_length())


@lru_cache(maxsize=2)
def _log_factorials(size: int) -> Floats:
    return gammaln(np.arange(1.0, size + 1))
