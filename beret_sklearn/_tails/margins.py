"""How far a margin is from the well-spread one that the closed-form tails assume."""

from typing import NamedTuple

import numpy as np

from .._ranking.side import Side, per_side
from .._types import Array, Floats

# Below this many rows expected off both modes, a tail is counted and not approximated.
FEW_COUNTS = 25
# A 2 x 2 table moves in such large steps that it needs many more.
FEW_COUNTS_TWO_BY_TWO = 1000


class Spread(NamedTuple):
    """The rows that carry a margin's variation, and its skewness."""

    active_rows: Floats
    skew: Floats


def spread_of_levels(values: Floats, counts: Array, n: int) -> Spread:
    """For levels in the last axis."""
    centred = values - np.sum(counts * values, axis=-1, keepdims=True) / n
    squares = counts * centred * centred
    second = np.maximum(squares.sum(axis=-1) / n, 1e-100)
    third = (squares * centred).sum(axis=-1) / n
    fourth = np.maximum((squares * centred * centred).sum(axis=-1) / n, 1e-200)
    modal = _modal_spread(counts.max(axis=-1), n)
    # Unstandardised outliers leave few rows that matter, as a high kurtosis shows.
    active_rows = np.minimum(modal.active_rows, 3 * n * second**2 / fourth)
    return Spread(active_rows, np.maximum(modal.skew, np.abs(third) / second**1.5))


def _modal_spread(modal_count: Array, n: int) -> Spread:
    share = modal_count / n
    skew = np.maximum(2 * share - 1, 0) / np.sqrt(share * np.maximum(1 - share, 1 / n))
    return Spread(n - modal_count, skew)


@per_side
def spread(side: Side) -> Spread:
    """For a vector, that of its median column."""
    if side.is_classes:
        return _modal_spread(side.modal_counts[0], side.n)
    if side.is_scalar:
        return spread_of_levels(side.levels.values, side.levels.counts, side.n)
    once = np.ones(side.n)
    by_value = np.array([spread_of_levels(column, once, side.n) for column in side.scores]).T
    by_mode = _modal_spread(side.modal_counts, side.n)
    return Spread(
        np.median(np.minimum(by_value[0], by_mode.active_rows)),
        np.median(np.maximum(by_value[1], by_mode.skew)),
    )


def product_skew(x: Spread, y: Spread, n: int) -> Floats:
    """Skewness of ``sum(x * y[perm])``."""
    return x.skew * y.skew / np.sqrt(n)


def pair_skew(x: Side, y: Side) -> Floats:
    return product_skew(spread(x), spread(y), x.n)


def is_sparse_overlap(x: Spread, y: Spread, n: int, two_by_two: Array | bool = False) -> Array:
    needed = np.where(two_by_two, FEW_COUNTS_TWO_BY_TWO, FEW_COUNTS)
    return x.active_rows / n * y.active_rows < needed


def is_two_valued(side: Side) -> bool:
    return side.is_scalar and len(side.levels.counts) == 2


def has_few_counts(x: Side, y: Side) -> bool:
    two_by_two = is_two_valued(x) and is_two_valued(y)
    return bool(is_sparse_overlap(spread(x), spread(y), x.n, two_by_two))
