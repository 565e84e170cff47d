"""BERETForwardSelector."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import check_is_fitted

from .._additive.features import Features
from .._checks.adjustment import warn_of_incomplete_adjustment
from .._checks.missing import rows_left
from .._data.classes import without_needless_doubt
from .._data.column_sets import read_column_sets
from .._engines.base import Target
from .._forward.model import SelectionProblem
from .._forward.search import ForwardSearch, SelectionPath
from .._null.result import scores_of
from .._report import Report
from .._results import ResultTable
from .._statistics.methods import METHODS
from .._term_search.adjustment import adjustment_of
from . import summaries
from .base import COMPARISON, SHARED_CONSTRAINTS, RandomState
from .reading import Reading
from .screening import check_screened_rows, read_screen_target
from .selecting import SELECTOR_CONSTRAINTS, RankingSelector

# "auto" scans so many pairs against one response, in about half the time of a random forest. Fewer
# rows than these have little power for pairs, and get a share of the scan.
_AFFORDABLE_PAIRS, _ROWS_FOR_PAIRS = 2_000_000, 500
_ROWS_FOR_DENSE_SCAN = 5000  # the scan gains nothing from zeros, so tall sparse tables get less


class BERETForwardSelector(RankingSelector):
    """Select a small set of features for a model: each adds most, given those before it.

    Effects may have any smooth shape, and pairs that matter only together are found. A backward
    pass drops picks that later ones make needless. For every feature that is related to y, with
    an error rate, use :class:`BERETSelector`.

    Parameters
    ----------
    k : int, float or None, default=None
        Keep this many features, or this fraction. None stops when no candidate is significant.
        Past that point, features that are related to y or to the picks come before the others.
        With about a hundred rows or fewer, None stops too early for a good model, so set it.
    alpha : float, default=0.05
        About the chance of one more pick, when no feature has anything to add.
    interactions : "auto" or bool, default="auto"
        True scans all pairs of features, at a cost that grows with their number. ``"auto"`` does
        so up to two million pairs, or fewer with several classes, under 500 rows or a tall sparse
        X. Beyond that it pairs the features that are strongest alone with all others. Both also
        pair each pick with every feature. False looks at no pairs.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        As in :class:`BERETTest`.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse missing and infinite values; or test each candidate on its complete rows. A pick
        keeps its other rows, with a mean of their own.
    n_jobs : int, default=None
        Workers for sorting the features and scanning the pairs. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections of a multi-output y. A single target uses none.
    verbose : int, default=0
        Show progress bars.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`. ``"change"`` looks at no
        pairs.

    Attributes
    ----------
    test_name_ : str
        The test of each candidate given the picks: "Adjusted test", "Subject-level test" or "Cox
        score test". With no covariates, the first pick is by the adaptive test.
    ranking_ : ndarray of shape (n_features,)
        1 for the first pick. The kept features come first.
    path_ : dict of ndarray
        One row for each kept feature, in order: ``feature``, ``partner``, ``score``,
        ``coefficient``, ``shape``, ``significant`` and ``feature_index``. It prints as a table, and
        data frames take it. ``partner`` names the other feature of an interaction, which the row
        then describes, and is otherwise empty. The rest is given the significant picks before it.
        The score is on the scale of ``-log10 p``, but gives no valid p-value, since the same rows
        chose the picks.
    n_pairs_scanned_ : int
        Apart from the pairs of each pick.
    target_type_ : {"continuous", "classes", "mixed", "survival"}
        How y was read.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X has string column names.

    See Also
    --------
    BERETSelector : Tests each feature alone.
    interacting_pairs : Tests pairs of features, with valid p-values.
    PathDisplay : Draws ``path_``.

    References
    ----------
    Borboudakis and Tsamardinos (2019), Forward-backward selection with early dropping.
    Journal of Machine Learning Research 20(8).

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import BERETForwardSelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 100))
    >>> X[:, 4] = X[:, 3] + X[:, 4] / 2  # a noisy copy
    >>> y = X[:, 3] ** 2 + X[:, 7] * X[:, 8] + rng.normal(size=500) / 2
    >>> BERETForwardSelector().fit(X, y).get_support(indices=True).tolist()
    [3, 7, 8]
    """

    _parameter_constraints = {
        **{name: rule for name, rule in SHARED_CONSTRAINTS.items() if name not in ("d_max", "m")},
        **SELECTOR_CONSTRAINTS,
        "interactions": [StrOptions({"auto"}), "boolean"],
        "comparison": [COMPARISON],
    }
    _new_parameters = {"comparison": "auto"}

    def __init__(
        self,
        k: float | None = None,
        *,
        alpha: float = 0.05,
        interactions: str | bool = "auto",
        target_type: str = "auto",
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        comparison: str = "auto",
    ) -> None:
        self.k = k
        self.alpha = alpha
        self.interactions = interactions
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.comparison = comparison

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        strata: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
    ) -> Self:
        """Pick the features.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Text and unordered categorical columns are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Or a structured array of events and times.
        strata, subjects, time : array-like of shape (n_samples,), default=None
            As in :meth:`BERETTest.fit`.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
            Every pick is judged given these, which are not among the features returned.

        Returns
        -------
        self
        """
        with self._fitting(X) as table, table.notes:
            target = read_screen_target(
                table, y, self.target_type, self.nan_policy,
                strata=strata, subjects=subjects, covariates=covariates,
                time=time, comparison=self.comparison,
            )  # fmt: skip
            y, design = without_needless_doubt(target.y), target.design
            count, complete = self._count(table.n_columns), Target.of(y, design)
            allow_nan = self.nan_policy == "omit"
            features = Features(table, complete.rows, allow_nan, self.n_jobs, self.verbose)
            method = METHODS["adaptive"](seed=self._draw_seed())
            adjustment = adjustment_of(complete.design, complete.y)
            warn_of_incomplete_adjustment(adjustment)
            problem = SelectionProblem(features, complete.y, adjustment.design, method)
            budget = self._pair_budget(problem)
            path = ForwardSearch(problem, self.alpha, budget, self.n_jobs, self.verbose).run(count)
            columns = read_column_sets(None, table)
            check_screened_rows(table, columns, target)
            self._keep_path(path, table.labels)
            self.target_type_, self.test_name_ = y.kind, problem.engine.test_name
            if self.comparison == "change":
                self._warn_of_ignored(
                    {"interactions": "change has no pairs"} if self.interactions else {},
                    self.test_name_,
                )
            n_used = rows_left(table, columns.sets, complete.rows)
            self._reading = Reading.of(
                y, design, method, n_used, table.n_rows, problem.engine.allows_shared_trend
            )._asdict()
        return self

    def _pair_budget(self, problem: SelectionProblem) -> float:
        if self.comparison == "change":
            return 0.0
        if self.interactions != "auto":
            return np.inf if self.interactions else 0.0
        n, binned = problem.y.n, problem.features.binned
        density = len(binned.rows) / (n * len(binned.n_stored))
        share = min(n / _ROWS_FOR_PAIRS, max(density, _ROWS_FOR_DENSE_SCAN / n), 1.0)
        return _AFFORDABLE_PAIRS * share / max(len(problem.responses), 1)

    def _keep_path(self, path: SelectionPath, names: list[str]) -> None:
        self.ranking_, self._n_kept = np.argsort(path.order) + 1, len(path.picks)
        self.n_pairs_scanned_ = path.n_scanned
        evidence = [pick.evidence for pick in path.picks if pick.evidence]
        self._path: dict[str, Any] = {
            "names": names,
            "partners": np.array([pick.partner for pick in path.picks], dtype=np.int64),
            "scores": scores_of(np.array([one.log_p for one in evidence])),
            "coefficients": np.array([one.coefficient for one in evidence]),
            "shapes": [one.shape for one in evidence],
            "n_significant": path.n_significant,
            "dropped": path.dropped,
            "n_pairs": path.n_pairs if self.interactions and self.comparison != "change" else None,
            "n_leading": path.n_leading,
        }

    @property
    def path_(self) -> ResultTable:
        """A table with one row for each kept feature, in the order picked."""
        return self._named_path(None)

    def _shapes_of(self, columns: list[int]) -> list[str]:
        shapes = dict(zip(self.path_["feature_index"].tolist(), self._path["shapes"], strict=True))
        return [shapes.get(at, "") for at in columns]

    def _named_path(self, feature_names: Sequence[str] | None) -> ResultTable:
        check_is_fitted(self)
        path, kept = self._path, np.argsort(self.ranking_)[: self._n_kept]
        names = np.array([*(self._checked_names(feature_names) or path["names"]), ""])
        return ResultTable(
            feature=names[kept],
            partner=names[path["partners"]],
            score=path["scores"].copy(),
            coefficient=path["coefficients"].copy(),
            shape=np.array(path["shapes"], dtype=str),
            significant=np.arange(len(kept)) < path["n_significant"],
            feature_index=kept,
        )

    def summary(self, *, feature_names: Sequence[str] | None = None) -> Report:
        """The path, what was dropped and how many pairs were scanned, as text and as HTML.

        Parameters
        ----------
        feature_names : list of str, default=None
            Names for the columns of an X that had none. Shapes keep the names that they had.

        Returns
        -------
        str
            It prints as it is, and shows as HTML in a notebook.
        """
        path = self._named_path(feature_names)
        names, reading = self._checked_names(feature_names), Reading(**self._reading)
        return summaries.of_path(
            self.test_name_,
            path,
            self._path,
            names or self._path["names"],
            self.n_pairs_scanned_,
            reading,
        )
