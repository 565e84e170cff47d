"""The members of the adaptive test, for scalars and for vectors."""

from ..._basis.cells import Grid
from ..._basis.orthonormal import GRID
from ..._basis.pairs import Pairs
from ..._basis.ranked_variable import RankedVariable
from ..._null.combine import Combiner, HarmonicMean
from ..._statistics.base import ProjectionStatistic
from ..._statistics.ensemble import TableEnsemble
from ..base import Method
from . import vector_sums
from .ensemble import AdaptiveEnsemble, weights_of
from .normal_limit import NAMES
from .scalars import ordered_names
from .threshold import THRESHOLD_GRID, Threshold
from .vector_scans import SmoothScan, WaveScan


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
        return AdaptiveEnsemble(pairs, both_ways)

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
        smooth = SmoothScan(x, y, bandwidth=5 if x.is_scalar or y.is_scalar else 3)
        linear, quadratic = vector_sums.linear(x, y), vector_sums.quadratic(x, y)
        return [linear, quadratic, WaveScan(x, y), smooth, vector_sums.neighbours(x, y)]

    def _names(self, are_scalars: bool) -> list[str]:
        return [*NAMES, *(Threshold.names if are_scalars else ())]

    def _combiner(self, are_scalars: bool, both_ways: bool = False) -> Combiner:
        return HarmonicMean(weights_of(are_scalars, both_ways))
