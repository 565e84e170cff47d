"""The estimator that screens each feature against y."""

from collections.abc import Sequence
from itertools import repeat
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from .._checks.options import Reasons
from .._data.column_sets import ColumnSets, column_ranks, read_column_sets
from .._effects.words import Shape, class_name, class_order
from .._engines.base import DESCRIBED, Engine, Request
from .._methods import METHODS
from .._null.result import Result
from .._plan import plan
from .._report import Report
from .._results import ResultTable
from .._screen.redundancy import Overlap
from .._screen.selection import Selection, select
from . import summaries
from .base import (
    COMPARISON,
    METHOD,
    SHARED_CONSTRAINTS,
    TIME_CONSTRAINTS,
    TIME_DEFAULTS,
    RandomState,
)
from .reading import Reading
from .screening import check_screened_rows, parts_table, read_screen_target, run_screen
from .selecting import SELECTOR_CONSTRAINTS, RankingSelector


class BERETSelector(RankingSelector):
    """Select the features that depend on y in any way.

    Each feature, or group of features, gets the p-value that
    ``BERETTest(calibration="asymptotic")`` gives it alone. It can be arbitrarily small.

    Parameters
    ----------
    k : int, float or None, default=None
        Keep this many of the best, or this fraction; a group counts once. None keeps those
        significant at ``alpha`` after ``correction``.
    alpha : float, default=0.05
        Error rate to control when ``k`` is None.
    correction : {"fdr_bh", "fdr_by", "holm"} or None, default="fdr_bh"
        Benjamini-Hochberg, Benjamini-Yekutieli, Holm's family-wise control, or none.
    redundancy : float, default=0.0
        Above 0, pick greedily by ``score * (1 - dependence on those kept)**redundancy``.
    feature_groups : list of lists, dict of lists, or one label per column, default=None
        Columns, by name or position, to test and keep jointly. Groups may overlap, and
        columns in none are tested alone.
    d_max : int, default=4
        Deepest binary expansion, at most 8.
    m : int, default=30
        Number of random projections of a group or of a multi-output y. It changes nothing
        without one of those.
    method : {"beret", "bet", "adaptive"}, default="beret"
        As in :class:`BERETTest`. ``"adaptive"`` finds the most, and costs about the same.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        As in :class:`BERETTest`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing and infinite values; test each feature on its complete rows; or also test
        where it is missing, with one p-value for both. The last two rank infinities as the
        extremes, and drop the rows that lack y or a covariate.
    n_jobs : int, default=None
        Workers for blocks of features. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections. Single features against a single target use none.
    verbose : int, default=0
        Show a progress bar.
    time_series : bool, default=False
        Take the rows as consecutive in time. The serial test then replaces the statistics of
        ``method``, and ``strata`` marks separate series.
    max_lag : int, default=0
        With ``time_series``, test each feature at lags 0 to ``max_lag``, with one p-value for all.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`.
    min_coefficient : float, default=0.0
        Keep no feature with a smaller coefficient, however significant, even if fewer than ``k``
        are left. It changes no p-value.

    Attributes
    ----------
    test_name_ : str
        The test that ran, as in :class:`BERETTest`.
    scores_ : ndarray of shape (n_features,)
        ``-log10 p``, computed in logarithms, so distinct even where ``pvalues_`` is 0.
    pvalues_, adjusted_pvalues_ : ndarray of shape (n_features,)
        Before and after ``correction``, in which a column that cannot be tested, such as a
        constant, does not count. A grouped column has those of its best group.
    coefficients_ : ndarray of shape (n_features,)
        The strength of each dependence, from 0 to 1, as ``BERETTest.coefficient_``.
    results_ : ResultTable
        One row for each feature, in the order of X, with its ``shape`` in words and with
        ``max_lag`` its best ``lag``. It prints as a table, and data frames take it. With subjects
        it has ``pvalue_within`` and ``pvalue_between``, which are NaN where there is no such part,
        and the ``comparison`` that the coefficient and the shape describe. With
        ``nan_policy="include"`` it has ``pvalue_values`` and ``pvalue_missingness``.
    ranking_ : ndarray of shape (n_features,)
        1 for the best. With ``redundancy``, the kept come first, in the order picked. Those below
        ``min_coefficient`` come last.
    n_samples_ : ndarray of shape (n_features,)
        Number of rows used for each feature.
    target_type_ : {"continuous", "classes", "mixed", "survival"}
        How y was read.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X has string column names.

    See Also
    --------
    BERETForwardSelector : Selects a small set for a model.
    beret_scores : The same p-values, for scikit-learn's selectors.
    find_markers : Tests each class of y against the rest.
    ScreeningDisplay : Draws the whole screen.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Benjamini and Hochberg (1995), Controlling the false discovery rate. Journal of the Royal
    Statistical Society B 57.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import BERETSelector
    >>> X = np.random.default_rng(0).normal(size=(300, 1000))
    >>> y = X[:, 3] ** 2 + X[:, 7]
    >>> BERETSelector(k=2).fit(X, y).get_support(indices=True).tolist()
    [3, 7]
    """

    _parameter_constraints = {
        **SHARED_CONSTRAINTS,
        **SELECTOR_CONSTRAINTS,
        "correction": [StrOptions({"fdr_bh", "fdr_by", "holm"}), None],
        "redundancy": [Interval(Real, 0, None, closed="left")],
        "feature_groups": ["array-like", dict, None],
        "method": [METHOD],
        **TIME_CONSTRAINTS,
        "comparison": [COMPARISON],
        "min_coefficient": [Interval(Real, 0, 1, closed="both")],
    }
    _new_parameters = {**TIME_DEFAULTS, "comparison": "auto", "min_coefficient": 0.0}
    # Under metadata routing, groups are a splitter's unless they are asked for.
    __metadata_request__fit = {"groups": False}
    _outputs = DESCRIBED  # beret_scores has no use for coefficients and shapes

    def __init__(
        self,
        k: float | None = None,
        *,
        alpha: float = 0.05,
        correction: str | None = "fdr_bh",
        redundancy: float = 0.0,
        feature_groups: Any = None,
        d_max: int = 4,
        m: int = 30,
        method: str = "beret",
        target_type: str = "auto",
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        time_series: bool = False,
        max_lag: int = 0,
        comparison: str = "auto",
        min_coefficient: float = 0.0,
    ) -> None:
        self.k = k
        self.alpha = alpha
        self.correction = correction
        self.redundancy = redundancy
        self.feature_groups = feature_groups
        self.d_max = d_max
        self.m = m
        self.method = method
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.time_series = time_series
        self.max_lag = max_lag
        self.comparison = comparison
        self.min_coefficient = min_coefficient

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        strata: Any = None,
        groups: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
    ) -> Self:
        """Test every feature against y, and select.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Text and unordered categorical columns are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Or a structured array of events and times.
        strata, groups, subjects, time : array-like of shape (n_samples,), default=None
            As in :meth:`BERETTest.fit`. With subjects, as with covariates or a censored y,
            a test of its own runs, and setting ``method`` or ``d_max`` gets a warning.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
            Test each feature given these, as in :meth:`BERETTest.fit`.

        Returns
        -------
        self
        """
        with self._fitting(X) as table, table.notes:
            # 1. Read y, the design and the groups of columns.
            target = read_screen_target(
                table, y, self.target_type, self.nan_policy,
                strata=strata, groups=groups, subjects=subjects, covariates=covariates,
                time=time, comparison=self.comparison,
                time_series=self.time_series, max_lag=self.max_lag,
            )  # fmt: skip
            y, design = target.y, target.design
            features = read_column_sets(self.feature_groups, table)
            count = self._count(self.k, len(features.sets), self.feature_groups is not None)

            # 2. Pick the engine.
            method = METHODS[self.method](self.d_max, self.m, self._draw_seed())
            engine = plan(method, design, y, Request(self._outputs))
            self.test_name_ = engine.test_name
            self._warn_of_ignored(self._ignored_options(engine, features), self.test_name_)

            # 3. Test every feature.
            found = run_screen(engine, table, features, self)
            check_screened_rows(table, features, target)

            # 4. Select.
            overlap = Overlap(table, features.sets, method, design, found, self.n_jobs)
            is_strong = ~(found.coefficients < self.min_coefficient) | (self._outputs != DESCRIBED)
            selection = select(
                found.log_p, is_strong, count, self.alpha, self.correction, self.redundancy, overlap
            )

            # 5. Store the results.
            self._keep_ranking(found, selection, features)
            self._keep_columns(found, selection, features, table.labels, y.names[0])
            self._columns["parts"] = parts_table(
                found, engine, design, selection.order[self.ranking_ - 1]
            )
            if y.n_classes == 2:  # for the two sides of a volcano plot
                trends = found.trends[selection.order[self.ranking_ - 1]]
                self._columns["directions"] = np.sign(trends.round(12)).astype(np.int8)
                classes = sorted(y.labels[0] or [], key=class_order)
                self._columns["sides"] = [class_name(label, y.names[0]) for label in classes]
            self.target_type_ = y.kind
            self._reading = Reading.of(
                y,
                design,
                method,
                found.n_samples,
                table.n_rows,
                engine.allows_shared_trend,
                self.nan_policy,
            )._asdict()
        return self

    def _ignored_options(self, engine: Engine, features: ColumnSets) -> Reasons:
        reasons = engine.ignored_options(max(map(len, features.sets)) == 1)
        if self._outputs != DESCRIBED:
            selecting = "k", "alpha", "correction", "redundancy", "min_coefficient"
            return reasons | dict.fromkeys(selecting, "scores select nothing")
        if self.redundancy and engine.design.has_exchangeable_rows and engine.y.kind == "survival":
            # The features are still compared with each other by the method.
            used = {"method", "d_max", "m"} - {*METHODS[self.method].unused}
            reasons = {name: reason for name, reason in reasons.items() if name not in used}
        return reasons if self.k is None else reasons | {"alpha": "k says how many to keep"}

    def _keep_ranking(self, found: Result, selection: Selection, features: ColumnSets) -> None:
        order, self._n_kept = selection.order, selection.n_kept
        self._ranked: dict[str, Any] = {
            "features": [(features.group_names[at], features.sets[at]) for at in order.tolist()],
            "scores": found.scores[order],
            "pvalues": found.pvalues[order],
            "adjusted": selection.adjusted_pvalues[order],
            "n_samples": found.n_samples[order],
        }

    def _keep_columns(
        self,
        found: Result,
        selection: Selection,
        features: ColumnSets,
        names: list[str],
        y_name: str,
    ) -> None:
        """Store for each column the results of the best feature that it is part of."""
        ranks = column_ranks(selection.order, features.sets, len(names))
        best = selection.order[ranks]
        self.ranking_, self.adjusted_pvalues_ = ranks + 1, selection.adjusted_pvalues[best]
        found = found.take(best)
        self.scores_, self.pvalues_ = found.scores, found.pvalues
        self.coefficients_, self.n_samples_ = found.coefficients, found.n_samples
        shapes = found.shapes.tolist()
        self._columns: dict[str, Any] = {
            "names": names,
            "shapes": list(map(Shape.words, shapes, names, repeat(y_name))),
            "lags": found.lags,
            "is_curved": np.array([shape.is_curved for shape in shapes]),
            "is_tested": np.isfinite(found.log_p),
        }

    def _shapes_of(self, columns: list[int]) -> list[str]:
        return [self._columns["shapes"][at] for at in columns]

    @property
    def results_(self) -> ResultTable:
        """A table with one row for each feature, in the order of X."""
        check_is_fitted(self)
        columns = {
            "feature": self._columns["names"],
            "score": self.scores_,
            "pvalue": self.pvalues_,
            "adjusted_pvalue": self.adjusted_pvalues_,
            "coefficient": self.coefficients_,
            "shape": self._columns["shapes"],
            **({"lag": self._columns["lags"]} if self._reading["max_lag"] else {}),
            **self._columns.get("parts", {}),
            "n_samples": self.n_samples_,
            "rank": self.ranking_,
            "selected": self.get_support(),
        }
        return ResultTable({name: np.array(column) for name, column in columns.items()})

    def summary(self, k: int = 20, *, feature_names: Sequence[str] | None = None) -> Report:
        """Return the ``k`` best features or groups as a ranked table, as text and as HTML.

        Parameters
        ----------
        k : int, default=20
            How many features or groups to list.
        feature_names : list of str, default=None
            Names for the columns of an X that had none.

        Returns
        -------
        str
            It prints as it is, and shows as HTML in a notebook.
        """
        results, names = self.results_, self._checked_names(feature_names)
        reading = Reading(**self._reading)
        return summaries.of_selector(
            self.test_name_, results, self._ranked, self._n_kept, reading, k, names
        )
