"""What every member that works on rows offers."""

from abc import ABC, abstractmethod

import numpy as np

from ..._compiling import compiled
from ..._ranking.side import Side
from ..._types import Array, Floats, Ints
from ..base import UNIQUE, Member


class RowMember(Member, ABC):
    """Holds the two sides, and takes a batch of ways to pair their rows."""

    cost: float  # rough operations per permutation, to size blocks of work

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

    def signatures(self) -> Ints:
        return np.full(len(self.names), UNIQUE)


@compiled
def inverted(permutations: Array) -> Ints:
    """The same pairings, seen from y."""
    inverse = np.empty_like(permutations)
    for b in range(len(permutations)):
        for i in range(permutations.shape[1]):
            inverse[b, permutations[b, i]] = i
    return inverse
