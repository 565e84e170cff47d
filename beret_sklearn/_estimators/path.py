"""What the two forward selectors share: the search on all rows, its path and its summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import check_is_fitted

from .._checks.missing import rows_left
from .._data.classes import without_needless_doubt
from .._data.column_sets import ColumnSets, column_ranks, feature_name
from .._data.table import Table
from .._designs.covariates.checks import warn_of_incomplete_adjustment
from .._engines.base import Target
from .._forward.search import ForwardSearch, SelectionPath, check_problem
from .._forward.settings import SearchSettings
from .._null.result import scores_of
from .._report import Report
from .._results import ResultTable
from . import summaries
from .base import ALPHA, SHARED_CONSTRAINTS
from .reading import Reading
from .screening import ScreenTarget, check_screened_rows
from .selecting import RankingSelector

PATH_CONSTRAINTS = {
    **{name: rule for name, rule in SHARED_CONSTRAINTS.items() if name not in ("d_max", "m")},
    "alpha": [ALPHA],
    "interactions": [StrOptions({"auto"}), "boolean"],
    "feature_groups": ["array-like", dict, None],
    "verbose": ["verbose"],
}


class PathSelector(RankingSelector):
    """A selector that keeps the first features of a forward search."""

    alpha: float
    interactions: str | bool
    verbose: int

    def _start_search(
        self, table: Table, columns: ColumnSets, target: ScreenTarget
    ) -> ForwardSearch:
        """Check the design, bin X, and store how y and the rows were read."""
        y, design = without_needless_doubt(target.y), target.design
        settings = SearchSettings(
            self.alpha, self.interactions, self.nan_policy, self._draw_seed(), self.n_jobs,
            self.verbose,
        )  # fmt: skip
        problem, adjustment = settings.problem(table, columns, complete := Target.of(y, design))
        warn_of_incomplete_adjustment(adjustment)
        check_problem(problem, self.alpha)
        check_screened_rows(table, columns, target)
        self.target_type_, self.test_name_ = y.kind, problem.engine.test_name
        n_used = (
            complete.y.n
            if target.includes_missing
            else rows_left(table, columns.sets, complete.rows)
        )
        self._reading = Reading.of(
            y, design, problem.method, n_used, table.n_rows, problem.engine.allows_shared_trend,
            self.nan_policy,
        )._asdict()  # fmt: skip
        return ForwardSearch(problem, settings)

    def _keep_path(self, path: SelectionPath, columns: ColumnSets, names: list[str]) -> None:
        self.ranking_ = column_ranks(path.order, columns.sets, len(names)) + 1
        self._n_kept, self.n_pairs_scanned_ = len(path.picks), path.n_scanned
        evidence = [pick.evidence for pick in path.picks if pick.evidence]
        has_groups = columns.sets != [(at,) for at in range(len(names))] or any(columns.group_names)
        self._path: dict[str, Any] = {
            "names": names,
            "groups": (columns.sets, columns.group_names) if has_groups else None,
            "kept": path.order[: len(path.picks)],
            "partners": np.array([pick.partner for pick in path.picks], dtype=np.int64),
            "scores": scores_of(np.array([one.log_p for one in evidence])),
            "coefficients": np.array([one.coefficient for one in evidence]),
            "shapes": [one.shape for one in evidence],
            "n_significant": path.n_significant,
            "dropped": path.dropped,
            "n_pairs": path.n_pairs,
            "n_leading": path.n_leading,
        }

    @property
    def path_(self) -> ResultTable:
        """A table with one row for each kept feature, in the order picked."""
        return self._named_path(None)

    def _shapes_of(self, columns: list[int]) -> list[str]:
        shapes, ranks = self._path["shapes"], self.ranking_[columns].tolist()
        return [shapes[rank - 1] if rank <= len(shapes) else "" for rank in ranks]

    def _names_of_features(self, feature_names: Sequence[str] | None) -> list[str]:
        """Return the name of each group or single column."""
        names = self._checked_names(feature_names) or self._path["names"]
        if (groups := self._path["groups"]) is None:
            return names
        return [feature_name(columns, name, names) for columns, name in zip(*groups, strict=True)]

    def _named_path(self, feature_names: Sequence[str] | None) -> ResultTable:
        check_is_fitted(self)
        path, names = self._path, np.array([*self._names_of_features(feature_names), ""])
        kept, groups = path["kept"], path["groups"]
        return ResultTable(
            feature=names[kept],
            partner=names[path["partners"]],
            score=path["scores"].copy(),
            coefficient=path["coefficients"].copy(),
            shape=np.array(path["shapes"], dtype=str),
            significant=np.arange(len(kept)) < path["n_significant"],
            feature_index=np.array([groups[0][at][0] for at in kept] if groups else kept, np.int64),
        )

    def _how_size_was_chosen(self) -> str:
        return ""

    def summary(self, *, feature_names: Sequence[str] | None = None) -> Report:
        """Return the path, what was dropped and how many pairs were scanned, as text and as HTML.

        Parameters
        ----------
        feature_names : list of str, default=None
            Names for the columns of an X that had none. Shapes keep the names that they had.

        Returns
        -------
        str
            It prints as it is, and shows as HTML in a notebook.
        """
        return summaries.of_path(
            self._named_path(feature_names),
            self.test_name_,
            self._path,
            self._names_of_features(feature_names),
            self.n_pairs_scanned_,
            Reading(**self._reading),
            self._how_size_was_chosen(),
        )
