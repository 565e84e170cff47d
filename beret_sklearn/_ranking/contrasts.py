"""The splits of a side's cells into a positive and a negative part."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from .._memo import remembered
from .._types import Floats, Ints
from .side import Side


class Contrasts(NamedTuple):
    """Products of the A_k in the order of their bit strings, or each class against the rest."""

    signs: Floats  # (contrasts, cells)
    depths: Ints  # the depth at which each first appears
    sums: Floats  # (projections, contrasts): S(a0)
    is_new: Floats  # ties can make a contrast constant, or a copy of a simpler one


@cache
def interaction_signs(depth: int) -> Floats:
    """Entry ``[a - 1, cell]`` is the product of the A_k named by the bits of ``a``."""
    # A_k is +1 where the cell's bit is set; Sylvester's matrix has it the other way round.
    signs = np.ascontiguousarray(hadamard(2**depth, dtype=float)[1:, ::-1])
    signs.flags.writeable = False
    return signs


def interaction_name(letter: str, bits: int, depth: int) -> str:
    """At depth 4, the bits 12 of A are "A1A2"."""
    return "".join(f"{letter}{k}" for k in range(1, depth + 1) if bits >> (depth - k) & 1)


@remembered
def contrasts_of(side: Side) -> Contrasts:
    signs: Floats
    if side.is_classes:
        signs, depths = 2 * np.eye(side.n_cells) - 1, np.ones(side.n_cells, dtype=int)
    else:
        signs, bits = interaction_signs(side.depth), np.arange(1, side.n_cells)
        depths = side.depth - np.log2(bits & -bits).astype(int)
    is_new = np.ones((len(side.cells), len(signs)))
    simplest_first = np.argsort(depths, kind="stable")
    for row in np.flatnonzero(side.tied | (side.n < side.n_cells)):
        occupied = signs[:, side.cell_counts[row] > 0]
        patterns = occupied * occupied[:, :1]
        seen = {np.ones(occupied.shape[1]).tobytes()}
        for index in simplest_first:
            is_new[row, index] = patterns[index].tobytes() not in seen
            seen.add(patterns[index].tobytes())
    return Contrasts(signs, depths, side.cell_counts @ signs.T, is_new)
