"""What every member of an ensemble offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._compile import kernel
from .._ranking.side import Side
from .._types import Array, Floats, Ints


class LevelKernel(NamedTuple):
    """The distance ``min(|a - b|, cap)`` between the ``values`` of a scalar side's levels."""

    values: Floats
    cap: float


UNCAPPED = 1e300


class Member(ABC):
    """One statistic, or several that share their work. Larger means more dependent."""

    names: tuple[str, ...]
    cost: float  # rough operations per permutation, to size blocks of work
    is_quadratic = False  # grows as the square of a sum over rows
    is_approximate = False  # stands in for a statistic that needs an n x n array
    has_exact_tail = False  # log_tail holds however few the counts
    can_permute = True

    def __init__(self, x: Side, y: Side) -> None:
        self.x, self.y = x, y

    @abstractmethod
    def statistics(self, permutations: Ints) -> Floats:
        """Values ``(permutations, names)`` with row i of x paired with ``permutation[i]`` of y."""

    @abstractmethod
    def log_tail(self, statistics: Floats) -> Floats | None:
        """Log p-values in closed form, or None if there is none."""

    def observed(self) -> Floats:
        return self.statistics(np.arange(self.x.n, dtype=np.uint32)[None])[0]

    def level_kernels(self) -> list[tuple[LevelKernel, LevelKernel]] | None:
        """Per name, the distances whose centred product gives the statistic, if any do."""
        return None

    def from_products(self, products: Floats) -> Floats:
        """The statistics, from ``sum(K * L)`` over the centred kernels."""
        return products


@kernel
def inverted(permutations: Array) -> Ints:
    """The same pairings, seen from y."""
    inverse = np.empty_like(permutations)
    for b in range(len(permutations)):
        for i in range(permutations.shape[1]):
            inverse[b, permutations[b, i]] = i
    return inverse
