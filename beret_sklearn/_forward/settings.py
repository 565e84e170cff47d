"""Set up a forward search, on all rows or on those of one fold."""

from typing import NamedTuple

import numpy as np

from .._data.column_sets import ColumnSets
from .._data.table import Table
from .._engines.base import Target
from .._methods import METHODS
from .._term_search.adjustment import Adjustment, adjustment_of
from .features import PickableFeatures
from .model import SelectionProblem

# Our choice:
# "auto" scans so many pairs against one response, in about half the time of a random forest. Fewer
# rows than these have little power for pairs, and get a share of the scan.
_AFFORDABLE_PAIRS, _ROWS_FOR_PAIRS = 2_000_000, 500
_ROWS_FOR_DENSE_SCAN = 5000  # the scan gains nothing from zeros, so tall sparse tables get less


class SearchSettings(NamedTuple):
    alpha: float
    interactions: str | bool
    nan_policy: str
    seed: int
    n_jobs: int | None = None
    verbose: int = 0

    def problem(
        self, table: Table, columns: ColumnSets, target: Target
    ) -> tuple[SelectionProblem, Adjustment]:
        """Bin X on the target's rows, and let y choose its terms of the covariates."""
        features = PickableFeatures(
            table, columns, target.rows, self.nan_policy, self.n_jobs, self.verbose
        )
        adjustment, method = adjustment_of(target.design, target.y), METHODS["adaptive"]
        problem = SelectionProblem(features, target.y, adjustment.design, method(seed=self.seed))
        return problem, adjustment

    def pair_budget(self, problem: SelectionProblem) -> float:
        """Return the number of pairs to scan for interactions."""
        if problem.design.comparison == "change":
            return 0.0
        if self.interactions != "auto":
            return np.inf if self.interactions else 0.0
        n, density = problem.y.n, problem.features.binned.n_stored.mean() / problem.y.n
        share = min(n / _ROWS_FOR_PAIRS, max(density, _ROWS_FOR_DENSE_SCAN / n), 1.0)
        return _AFFORDABLE_PAIRS * share / max(len(problem.responses), 1)
