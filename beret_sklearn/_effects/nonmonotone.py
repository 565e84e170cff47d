"""The evidence for the non-monotone part of a dependence, as ``-log p`` of the adaptive statistics.

Dropping degree 1 from Z is not enough, since a strong monotone relation shows in every degree. So
the mean of each variable along the other keeps only what its isotonic fit misses. Every other
correlation keeps only its excess over that fit's: under total positivity (Karlin 1968), no two
functions correlate more than the monotone ones do.

Classes can be put in any order, so their monotone part is any difference in location, and what is
left is a difference in spread or shape. Between two class variables nothing is left.
"""

import numpy as np

from .._basis.orthonormal import N_FUNCTIONS
from .._basis.pairs import Pairs
from .._methods.adaptive.ensemble import calibrated_log_p
from .._methods.adaptive.normal_limit import limit_of
from .._utils.arrays import grouped
from .._utils.types import Floats
from .of_tables import matrices_of, pair_functions
from .profiles import CellFunctions, fits_of, profiles_of

# Fitted; benchmarks/constants.py measures what each buys:
_RIPPLE = 0.05  # the share of a step's sum of squares that smooth functions turn into ripples


def nonmonotone_evidence(pairs: Pairs) -> Floats:
    """Return ``-log p`` of the adaptive members on what each pair has beyond a
    monotone relation.
    """
    matrices, evidence = matrices_of(pairs), np.zeros(len(pairs))
    class_axes = np.count_nonzero(matrices.dfs, axis=0)
    if len(items := np.flatnonzero(class_axes == 0)):
        x, y = (pair_functions(pairs, axis, items, np.zeros(len(items), bool)) for axis in range(2))
        evidence[items] = _evidence(_left_of_curves(matrices.padded(items), x, y), N_FUNCTIONS, 1)
    for axis in range(2):
        items = np.flatnonzero((class_axes == 1) & (matrices.dfs[axis] > 0))
        for places, z in matrices.by_size(items):
            squares, some = np.sum(z**2, axis=1 + axis), items[places]
            for (df,), at in grouped(matrices.dfs[axis, some, None]):
                evidence[some[at]] = _evidence(_left_of_classes(squares[at], df), 1, df)
    return evidence


def _evidence(squares: Floats, width: int, df: int) -> Floats:
    padded = np.zeros((N_FUNCTIONS, width, len(squares)))
    padded[: squares.shape[1], : squares.shape[2]] = np.moveaxis(squares, 0, 2)
    limit = limit_of(N_FUNCTIONS, width, df)
    return -calibrated_log_p(limit, limit.log_pvalues(padded))


def _left_of_curves(z: Floats, x: CellFunctions, y: CellFunctions) -> Floats:
    """Return the squares of ``z (items, orders, orders)``, less the monotone relation's part."""
    arms, gains = [], []
    for arm, functions in ((z[:, :, 0], x), (z[:, 0], y)):
        gains.append(fits_of(*profiles_of(arm, functions))[:2].max(axis=0))
        total = np.sum(arm**2, axis=1)
        left = np.maximum(total - (1 + _RIPPLE) * gains[-1], 0.0)
        curved = np.maximum(total - arm[:, 0] ** 2, 1e-300)
        arms.append((np.minimum(left, curved) / curved)[:, None] * arm**2)
    squares = np.maximum(np.abs(z) - np.sqrt(np.maximum(*gains))[:, None, None], 0.0) ** 2
    squares[:, :, 0], squares[:, 0] = arms
    squares[:, 0, 0] = 0.0
    return squares


def _left_of_classes(squares: Floats, df: int) -> Floats:
    """Return what each chi-square ``(items, orders)`` has beyond the classes'
    difference in level.
    """
    level = np.sqrt(np.maximum(squares[:, :1] - df, 0.0))
    left = np.maximum(np.sqrt(squares) - level, 0.0) ** 2
    left[:, 0] = 0.0
    return left[:, :, None]
