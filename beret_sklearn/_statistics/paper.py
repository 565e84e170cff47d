"""What the paper's statistics share between their forms for scalars and for vectors.

Without ties, xi at depth d tends to a chi-square with ``(2**d - 1)**2`` degrees of freedom (Lee,
Zhang and Kosorok, section 2).
"""

import numpy as np

from .._null.gamma import log_gamma_sf
from .._utils.types import Array, Floats


def has_chi_square_limit(n: int | Array, depth: int | Array) -> bool | Array:
    """For scalars without ties: whether a cell expects a quarter of a row or more."""
    return 4 * n >= 4**depth


def log_chi_square_limit(xi: Floats, depth: int | Array) -> Floats:
    return log_gamma_sf((2**depth - 1) ** 2 / 2, xi / 2)


def correlation_of(product: Floats, normaliser: Floats | float) -> Floats:
    """Distance correlation from the squared covariance."""
    squared = product / normaliser
    # The root would magnify the rounding left in an exact zero.
    return np.sqrt(np.where(squared > 1e-14, np.minimum(squared, 1.0), 0.0))
