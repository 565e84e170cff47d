"""What a ``method`` is: a choice of member statistics and of their combining function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._basis.cells import Grid
from .._basis.pairing import single_pair
from .._basis.pairs import Pairs
from .._basis.ranked_variable import RankedVariable, draw_directions
from .._data.variable import Columns, Labels, Variable
from .._null.combine import NO_TEST, Bonferroni, Combiner
from .._statistics.base import ProjectionStatistic
from .._statistics.ensemble import Ensemble, ProjectionEnsemble, TableEnsemble
from .._utils.limits import check_size
from .._utils.memo import remembered
from .._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """Everything that defines the statistics, apart from the data."""

    name: ClassVar[str]
    test_name: ClassVar[str]  # as docs/methods.md has it
    unused: ClassVar[tuple[str, ...]] = ()  # parameters of the test that change nothing
    # Whether calibration="auto" also permutes a moderate sample of scalars, or a large of vectors.
    permutes_scalars: ClassVar[bool] = False
    permutes_any_vectors: ClassVar[bool] = False
    reads_both_ways: ClassVar[bool] = False  # a y that may be classes or ordered
    grid: ClassVar[Grid | None] = None  # if the statistics of two scalars see only its cells

    d_max: int = 4
    m: int = 30
    seed: int = 0
    linear_test: str | None = "dcor"
    depth_weights: tuple[float, ...] | None = None
    standardize: bool = True
    # For X and for y, as a fit found them, so that new rows are encoded and projected alike.
    fitted_labels: tuple[Sequence[Labels] | None, ...] = (None, None)
    fitted_directions: tuple[Floats | None, ...] = (None, None)

    def __post_init__(self) -> None:
        for field in ("d_max", "m"):  # a narrow NumPy integer would overflow in the sizes
            object.__setattr__(self, field, int(getattr(self, field)))

    @property
    def has_table_statistics(self) -> bool:
        """Return whether ``table_ensemble`` serves two scalars."""
        return False

    @property
    def needs_indicators(self) -> bool:
        """Return whether classes may be expanded to a column each."""
        return False

    @property
    def uses_raw_values(self) -> bool:
        """Return whether a statistic of two scalars depends on more than their ranks."""
        return False

    def ignores_scale(self, has_strata: bool) -> bool:
        """Return whether ``standardize`` changes nothing for two scalars."""
        return True

    def table_ensemble(self, pairs: Pairs, both_ways: bool = False) -> TableEnsemble:
        raise NotImplementedError(f"{self} works on rows.")

    @abstractmethod
    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]: ...

    def _names(self, are_scalars: bool) -> list[str]:
        return [f"depth {depth}" for depth in range(1, self.d_max + 1)]

    def _combiner(self, are_scalars: bool, both_ways: bool = False) -> Combiner:
        return Bonferroni(np.array(self.depth_weights or [1.0] * self.d_max))

    def min_p_factor(self, y: RankedVariable) -> float:
        """Return an untied feature's smallest attainable p-value, times the number
        of arrangements.
        """
        combiner = self._combiner(True)
        return (
            float(1 / combiner.weights.max())
            if combiner.bounds_untied_data and not y.tied.any()
            else 1.0
        )

    def check_size(self, n: int, are_scalars: bool, n_classes: int = 0) -> None:
        check_size(n, 1 if are_scalars else self.m, self.d_max, n_classes, self.needs_indicators)

    def encode_x(self, x: Columns) -> Variable:
        return _encoded(x, self, 0)

    def encode_y(self, y: Columns) -> Variable:
        return _encoded(y, self, 1)

    def rank_x(self, x: Columns) -> RankedVariable:
        return _ranked(x, self, 0)

    def rank_y(self, y: Columns) -> RankedVariable:
        return _ranked(y, self, 1)

    def rank(
        self, variable: Variable, stream: int, directions: Floats | None = None
    ) -> RankedVariable:
        """Rank and project X (``stream`` 0) or y (1), on new directions unless given some."""
        if directions is None:
            directions = draw_directions(variable, self.m, (self.seed, stream))
        return RankedVariable(variable, directions, self.d_max, self.standardize)

    def projection_ensemble(
        self, x: RankedVariable, y: RankedVariable, orders: Ints | None = None
    ) -> ProjectionEnsemble:
        return ProjectionEnsemble(
            self._projection_members(x, y), self._combiner(False, y.goes_both_ways), orders
        )

    def ensemble(
        self, x: RankedVariable, y: RankedVariable, strata: Ints | None = None
    ) -> Ensemble:
        """Return the statistics of one X and one y ``as_tested``, which test what happens within
        any ``strata``.
        """
        # Pairs in strata are ranked, so distances between raw values need the rows.
        if (
            self.has_table_statistics
            and x.is_scalar
            and y.is_scalar
            and (strata is None or not self.uses_raw_values)
        ):
            pairs, rows = single_pair(x, y, strata)
            if pairs is not None:
                ensemble = self.table_ensemble(pairs, y.goes_both_ways)
                ensemble.rows = rows
                return ensemble
        else:
            if strata is not None:
                x, y = x.within(strata), y.within(strata)
            if x.varies and y.varies:
                return self.projection_ensemble(x, y)
        are_scalars = len(x.used) == len(y.used) == 1
        return ProjectionEnsemble(
            [NoVariation(x, y, self._names(are_scalars))], self._combiner(are_scalars)
        )


@remembered
def _encoded(columns: Columns, method: Method, axis: int) -> Variable:
    return columns.encode(method.fitted_labels[axis], axis == 1 and method.reads_both_ways)


@remembered
def _ranked(columns: Columns, method: Method, axis: int) -> RankedVariable:
    return method.rank(_encoded(columns, method, axis), axis, method.fitted_directions[axis])


def as_tested(y: RankedVariable) -> RankedVariable:
    """Return y as the statistics take it.

    One that is tested both ways is held as classes, whose codes keep its order.
    """
    return y.read_as(is_classes=True) if y.goes_both_ways else y


class NoVariation(ProjectionStatistic):
    """A stand-in for every member when a variable is constant, or constant within every stratum."""

    cost = 0.0
    has_exact_tail = True

    def __init__(self, x: RankedVariable, y: RankedVariable, names: list[str]) -> None:
        super().__init__(x, y)
        self.names = tuple(names)

    def evaluate(self, permutations: Ints) -> Floats:
        return np.zeros((len(permutations), len(self.names)))

    def log_tail(self, statistics: Floats) -> Floats:
        return np.zeros_like(statistics)

    def test_ids(self) -> Ints:
        return np.full(len(self.names), NO_TEST)
