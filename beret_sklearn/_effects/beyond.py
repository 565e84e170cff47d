"""The evidence of dependence that a monotone relation cannot account for.

Dropping the trend from Z is not enough, since a strong one has echoes in every order. So the mean
of each side along the other keeps only what its best monotone fit misses. Every other correlation
keeps only what it has over that fit's: no two functions correlate more than the monotone ones do,
if the relation is monotone in the strict sense of total positivity.
"""

import numpy as np

from .._compiling import compiled
from .._ensemble.adaptive import calibrated_log_p
from .._members.scalars.basis import N_FUNCTIONS
from .._members.scalars.limit import limit_of
from .._ranking.pairs import Pairs
from .._types import Floats
from .of_pairs import functions_of, matrices_of
from .profiles import Functions, fits_of, profile_of
from .strength import Matrices

_RIPPLE = 0.05  # of a step's sum of squares, what smooth functions turn into ripples


def evidence_beyond_trend(pairs: Pairs) -> Floats:
    """``-log p`` of the adaptive members on what is left. Classes have no trend: infinite."""
    matrices, items = matrices_of(pairs), np.arange(len(pairs))
    x, y = (functions_of(pairs, axis, items, np.zeros(len(items), dtype=bool)) for axis in range(2))
    limit = limit_of(N_FUNCTIONS, N_FUNCTIONS, 1)
    squares = np.moveaxis(_squares_left(matrices, x, y, N_FUNCTIONS), 0, 2)
    evidence = -calibrated_log_p(limit, limit.log_pvalues(squares))
    return np.where(matrices.freedoms.any(axis=0), np.inf, evidence)


@compiled
def _squares_left(matrices: Matrices, x: Functions, y: Functions, size: int) -> Floats:
    """``(items, size, size)``: the squares of Z, less the monotone relation's part."""
    out = np.zeros((len(matrices.scales), size, size))
    for item in range(len(out)):
        if matrices.freedoms[0, item] or matrices.freedoms[1, item]:
            continue
        z, strongest = matrices.z[matrices.starts[item] :], 0.0
        height, width = matrices.sizes[0, item], matrices.sizes[1, item]
        for axis in range(2):
            arm, total = np.empty(width if axis else height), 0.0
            for a in range(len(arm)):
                arm[a] = z[a if axis else a * width]
                total += arm[a] ** 2
            rising, falling, _, _ = fits_of(*profile_of(arm, y if axis else x, item))
            gain = max(rising, falling)
            strongest = max(strongest, np.sqrt(gain))
            left = max(total - (1 + _RIPPLE) * gain, 0.0) / max(total - arm[0] ** 2, 1e-300)
            for a in range(1, len(arm)):
                out[item, 0 if axis else a, a if axis else 0] = min(left, 1.0) * arm[a] ** 2
        for a in range(1, height):
            for b in range(1, width):
                out[item, a, b] = max(abs(z[a * width + b]) - strongest, 0.0) ** 2
    return out
