"""The interface of a statistic: its values, and their log tail probabilities."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._basis.pairs import Margins, Pairs
from .._basis.ranked_variable import RankedVariable
from .._null.combine import UNIQUE
from .._utils.memo import cached_property
from .._utils.types import Floats, Ints

# Derived from single precision, which leaves a relative error of about 1e-7:
ROUGH_ERROR = 3e-6


class RunSquares(NamedTuple):
    """A statistic against classes: the sum over classes and runs of a weight times a square.

    The square is of the class's count less its expected count, in levels ``start`` to ``stop``.
    """

    starts: Ints
    stops: Ints
    weights: Floats
    is_correlation: bool = False  # the statistic is then the root of the sum


class Statistic:
    """One statistic, or several that share their work. Larger means more dependent.

    Each has a *test id*. Two with the same positive id are the same test on these margins, so they
    need not split the level between them.
    """

    names: tuple[str, ...]
    is_quadratic = False  # grows as the square of a sum over rows
    is_approximate = False  # stands in for a statistic that needs an n x n array
    has_exact_tail = False  # log_tail holds however few the counts
    can_permute = True


class TableStatistic(Statistic, ABC):
    """A statistic of two scalars.

    It holds no data: features, permutations and enumerated tables all come as ``Pairs``.

    Results have the shape ``(pairs, names)``.
    """

    @abstractmethod
    def evaluate(self, pairs: Pairs) -> Floats: ...

    @abstractmethod
    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Return the log p-values in closed form."""

    def exact_log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        """Return slower log tails that hold for few counts, or NaN where there is none."""
        return np.full(statistics.shape, np.nan)

    def run_squares(self, pair: Pairs, x: Margins) -> list[RunSquares]:
        """Return each statistic in that form, if it has one, for one tied table.

        ``x`` is either of its margins, and the other has classes.
        """
        return []

    def test_ids(self, pairs: Pairs) -> Ints:
        return np.full((len(pairs), len(self.names)), UNIQUE)


def table_test_id(height: Ints, width: Ints) -> Ints:
    """Return the test id of ``sum((N - R C' / n)**2)`` on a table.

    Nested cells are the same cells if they are as many.
    """
    return (height << 32) + width


class ProjectionStatistic(Statistic, ABC):
    """A statistic of any X and y, which holds both and evaluates a batch of permutations."""

    cost: float  # rough operations per permutation, to size blocks of work

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        self.x, self.y = x, y

    @abstractmethod
    def evaluate(self, permutations: Ints) -> Floats:
        """Return the values ``(permutations, names)``, with row i of x paired with
        ``permutation[i]`` of y.
        """

    @abstractmethod
    def log_tail(self, statistics: Floats) -> Floats | None:
        """Return the log p-values in closed form, or None if there is none."""

    def evaluate_roughly(self, permutations: Ints) -> Floats:
        """Return ``evaluate`` sooner if the statistic ``has_rough_form``, to within ``ROUGH_ERROR``
        of itself.
        """
        raise NotImplementedError

    @cached_property
    def has_rough_form(self) -> bool:
        return False

    def observed(self) -> Floats:
        return self.evaluate(np.arange(self.x.n, dtype=np.uint32)[None])[0]

    def test_ids(self) -> Ints:
        return np.full(len(self.names), UNIQUE)
