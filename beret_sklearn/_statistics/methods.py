"""Each ``method`` as a choice of member statistics and a combining function.

"beret" is the paper's ensemble (Lee, Zhang and Kosorok, section 2), "bet" is the maximum test of
Zhang (2019), and "adaptive" is this package's.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._basis.cells import Grid
from .._basis.orthonormal import GRID
from .._basis.pairing import single_pair
from .._basis.pairs import Pairs
from .._basis.ranked_variable import RankedVariable, draw_directions
from .._data.variable import Columns, Labels, Variable
from .._null.combine import NO_TEST, Bonferroni, Combiner, HarmonicMean
from .._null.normal_limit import NAMES
from .._utils.limits import check_size
from .._utils.memo import remembered
from .._utils.types import Floats, Ints
from .base import ProjectionStatistic, TableStatistic
from .ensemble import Ensemble, ProjectionEnsemble, TableEnsemble
from .projections import scans, sums
from .projections.distance import distance_correlation
from .projections.linear import CanonicalCorrelation, DistanceCorrelationT
from .projections.maximum import MaximumAsymmetry
from .projections.zeta import ProjectedZeta
from .tables import adaptive_ensemble
from .tables.adaptive import ordered_names
from .tables.distance import DistanceCorrelation
from .tables.threshold import THRESHOLD_GRID, Threshold
from .tables.zeta import Zeta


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
        """Whether ``table_ensemble`` serves two scalars."""
        return False

    @property
    def needs_indicators(self) -> bool:
        """Whether classes may be expanded to a column each."""
        return False

    @property
    def uses_raw_values(self) -> bool:
        """Whether a statistic of two scalars depends on more than their ranks."""
        return False

    def ignores_scale(self, has_strata: bool) -> bool:
        """Whether ``standardize`` changes nothing for two scalars."""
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
        """An untied feature's smallest attainable p-value, times the number of arrangements."""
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
        """For one X and one y ``as_tested``, to test what happens within any ``strata``."""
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


class Beret(Method):
    """The paper's procedure: a linear test at depth 1, and zeta below."""

    name, test_name = "beret", "BERET"
    _LINEAR_TESTS: ClassVar[dict[str, Any]] = {
        "dcor": distance_correlation,
        "dcor_t": DistanceCorrelationT,
        "pearson": CanonicalCorrelation,
    }

    @property
    def has_table_statistics(self) -> bool:
        return self.linear_test in ("dcor", None)

    @property
    def needs_indicators(self) -> bool:
        return self.linear_test == "pearson"

    @property
    def uses_raw_values(self) -> bool:
        return not self.standardize and self.linear_test is not None

    def ignores_scale(self, has_strata: bool) -> bool:
        return self.linear_test is None

    @property
    def _depths(self) -> range:
        return range(1 if self.linear_test is None else 2, self.d_max + 1)

    def table_ensemble(self, pairs: Pairs, both_ways: bool = False) -> TableEnsemble:
        members: list[TableStatistic] = [DistanceCorrelation()] if self.linear_test else []
        members += [Zeta(self._depths)] if self._depths else []
        return TableEnsemble(members, self._combiner(True), pairs)

    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        members = [self._LINEAR_TESTS[self.linear_test](x, y)] if self.linear_test else []
        return members + ([ProjectedZeta(x, y, self._depths)] if self._depths else [])

    def _names(self, are_scalars: bool) -> list[str]:
        return [self.linear_test or "depth 1", *super()._names(are_scalars)[1:]]


class Bet(Method):
    """The maximum test."""

    name, test_name = "bet", "Maximum BET"
    unused = ("linear_test",)
    permutes_any_vectors = True  # its bound over projections is valid but wasteful

    def ignores_scale(self, has_strata: bool) -> bool:
        return not has_strata  # unstandardised values are centred in their strata

    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        return [MaximumAsymmetry(x, y)]


class Adaptive(Method):
    name, test_name = "adaptive", "Adaptive test"
    unused = ("linear_test", "gamma", "depth_weights", "d_max")
    permutes_scalars = reads_both_ways = True
    grid = Grid(tuple(sorted({*GRID.cuts, *THRESHOLD_GRID.cuts})), GRID.shift)

    @property
    def has_table_statistics(self) -> bool:
        return True

    @property
    def needs_indicators(self) -> bool:
        return True

    def table_ensemble(self, pairs: Pairs, both_ways: bool = False) -> TableEnsemble:
        return adaptive_ensemble.AdaptiveEnsemble(pairs, both_ways)

    def _projection_members(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        if not y.goes_both_ways:
            return self._members_of_one_reading(x, y)
        ordered = self._members_of_one_reading(x, y.read_as(is_classes=False))
        for member in ordered:
            member.names = ordered_names(member.names)
        return self._members_of_one_reading(x, y) + ordered

    def _members_of_one_reading(
        self, x: RankedVariable, y: RankedVariable
    ) -> list[ProjectionStatistic]:
        # Two random directions at once blur the finer detail.
        smooth = scans.SmoothScan(x, y, bandwidth=5 if x.is_scalar or y.is_scalar else 3)
        linear, quadratic = sums.linear(x, y), sums.quadratic(x, y)
        return [linear, quadratic, scans.WaveScan(x, y), smooth, sums.neighbours(x, y)]

    def _names(self, are_scalars: bool) -> list[str]:
        return [*NAMES, *(Threshold.names if are_scalars else ())]

    def _combiner(self, are_scalars: bool, both_ways: bool = False) -> Combiner:
        return HarmonicMean(adaptive_ensemble.weights_of(are_scalars, both_ways))


@remembered
def _encoded(columns: Columns, method: Method, axis: int) -> Variable:
    return columns.encode(method.fitted_labels[axis], axis == 1 and method.reads_both_ways)


@remembered
def _ranked(columns: Columns, method: Method, axis: int) -> RankedVariable:
    return method.rank(_encoded(columns, method, axis), axis, method.fitted_directions[axis])


METHODS: dict[str, type[Method]] = {method.name: method for method in (Beret, Bet, Adaptive)}


def as_tested(y: RankedVariable) -> RankedVariable:
    """A y that is tested both ways is held as classes, whose codes keep its order."""
    return y.read_as(is_classes=True) if y.goes_both_ways else y


def depth_shares(d_max: int, gamma: float, depth_weights: Any) -> tuple[float, ...]:
    """Relative shares of the level, from the weights if given and else from ``gamma``."""
    if depth_weights is None:
        return tuple(float(gamma) ** depth for depth in range(d_max))
    problem = (
        f"depth_weights must be d_max={d_max} finite numbers, none negative and not all zero; "
        f"got {depth_weights!r}."
    )
    try:
        weights = np.asarray(depth_weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if weights.shape != (d_max,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError(problem)
    return tuple(weights.tolist())


class NoVariation(ProjectionStatistic):
    """Stands for every member when a variable is constant, or constant within every stratum."""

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
