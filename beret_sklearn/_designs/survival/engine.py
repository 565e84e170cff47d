"""The engine for a censored y. It needs only sums over X's stored values."""

from ..._basis.batch import batches_of
from ..._basis.binned import bin_block
from ..._basis.block import Block
from ..._data.variable import Columns
from ..._effects.profiles import cell_functions
from ..._engines.base import Output
from ..._engines.bases import BasisEngine, FittedTarget
from ..._null.result import Result
from ..._utils.types import Ints
from ..covariates.checks import warn_of_incomplete_adjustment
from .checks import check_events
from .effects import HazardEffects
from .score_test import CoxScoreTest
from .target import Survival


class SurvivalEngine(BasisEngine):
    is_symmetric = False
    test_name = "Cox score test"
    y: Survival

    @property
    def _has_enough_df(self) -> bool:
        return self.y.n_events > 0

    def _fit(self, y: Columns) -> FittedTarget:
        test = CoxScoreTest(self.y.likelihood(self.design.strata).risk_sets, self.smoother)
        effects = HazardEffects(test) if self.wants(Output.COEFFICIENT) else None
        return FittedTarget(test, effects)

    def _fill_ordered(
        self, block: Block, positions: Ints, targets: list[tuple[FittedTarget, Result]]
    ) -> None:
        (((test, effects), found),), binned = targets, bin_block(block)
        for columns, batch in batches_of(binned, self.y.n, test.n_degrees, len(block)):
            places, scores = positions[columns], test.scores(batch)
            found.is_x_determined[places] = scores.is_determined
            if self.wants(Output.PVALUE):
                found.log_p[places] = test.result_of(batch, scores).log_p
            if effects is not None:
                cells = cell_functions(binned, columns)
                gets_shape = self.gets_shape(found.log_p[places])
                found.set_effects(places, effects.of_scores(scores.z, cells, gets_shape))

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        if self.is_testable:
            check_events(self.y.n_events, self.smoother.n_covariates, self.smoother.n_centred)
            warn_of_incomplete_adjustment(self.adjustment)
