"""What every member for two scalars offers."""

from abc import ABC, abstractmethod

import numpy as np

from ..._ranking.pairs import Pairs
from ..._types import Floats, Ints
from ..base import UNIQUE, Member


class PairMember(Member, ABC):
    """Holds no data: features, permutations and listed tables all come as ``Pairs``.

    Results have the shape ``(pairs, names)``.
    """

    @abstractmethod
    def statistics(self, pairs: Pairs) -> Floats: ...

    @abstractmethod
    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Log p-values in closed form."""

    def exact_log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Slower tails that hold for few counts; NaN where there is none."""
        return np.full(statistics.shape, np.nan)

    def signatures(self, pairs: Pairs) -> Ints:
        return np.full((len(pairs), len(self.names)), UNIQUE)


def table_signature(height: Ints, width: Ints) -> Ints:
    """Of ``sum((N - R C' / n)**2)``. Nested cells are the same cells if they are as many."""
    return (height << 32) + width
