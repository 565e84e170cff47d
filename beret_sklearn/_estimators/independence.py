"""BERETTest."""

import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from .._basis.ranked_variable import RankedVariable, Variable
from .._calibration import calibrate
from .._calibration.calibrate import Outcome, Problem, analytic_test, pvalues_of, scores_of
from .._calibration.schemes import scheme_of
from .._checks.design import (
    adjusted_for,
    checked_smoother,
    warn_of_determined,
    warn_of_few_arrangements,
    warn_of_few_permutations,
)
from .._checks.rows import check_rows
from .._checks.time import check_time
from .._data.sample import Design, Metadata, Sample, read_sample
from .._report import Report
from .._residuals.smoother import Centring, smoother_of
from .._screen.lags import lag_sample, lag_samples, over_lags
from .._statistics.methods import METHODS, Method, depth_shares
from .._statistics.residuals.ensemble import ResidualTest, members_of
from .._utils.blas import one_blas_thread
from .._utils.types import Floats
from . import summaries
from .base import ALPHA, COUNT, METHOD, TIME_CONSTRAINTS, TIME_DEFAULTS, RandomState
from .projecting import PROJECTING_CONSTRAINTS, ProjectingEstimator, refuse_weights
from .stored import restore_method


class BERETTest(ProjectingEstimator):
    """The Binary Expansion Randomized Ensemble Test of independence between X and y.

    Each side may be a scalar or a vector. The default ensemble is distance correlation and, at
    each depth from 2 to ``d_max``, the sum of squared symmetry statistics averaged over ``m``
    random pairs of projections. It rejects if any member falls below its share of ``alpha``.

    Parameters
    ----------
    d_max : int, default=4
        Deepest binary expansion, at most 8: each projection is cut into ``2**d_max`` cells.
    m : int, default=30
        Number of pairs of random projections. Two scalars need only one.
    alpha : float, default=0.05
        Level of the test.
    gamma : float in (0, 1], default=1.0
        Depth d gets a share of ``alpha`` in proportion to ``gamma**d``.
    depth_weights : array-like of shape (d_max,), default=None
        Shares of ``alpha`` by depth, in place of ``gamma``.
    method : {"beret", "bet", "adaptive"}, default="beret"
        The paper's procedure, the maximum binary expansion test, or a more powerful ensemble
        that sets its own members and weights.
    linear_test : {"dcor", "dcor_t", "pearson"} or None, default="dcor"
        What stands at depth 1 of ``"beret"``: distance correlation; its bias-corrected t test,
        which holds its level only in high dimension; the first canonical correlation; or the
        depth-1 symmetry statistic.
    calibration : {"auto", "permutation", "asymptotic"}, default="auto"
        ``"asymptotic"`` p-values have no floor. ``"auto"`` takes the cheapest that holds the
        level.
    n_permutations : int, default=1000
        Number of permutations, shared by all members.
    standardize : bool, default=True
        Replace each column by its normal scores first.
    target_type : {"auto", "continuous", "classes"}, default="auto"
        ``"auto"`` reads strings, booleans, unordered categoricals and whole numbers with at
        most 10 distinct values as unordered classes, and warns where that looks wrong.
        ``method="adaptive"`` then tests such whole numbers in their order too.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse missing and infinite values; or drop the rows that have a missing one, and rank
        infinities as the extremes.
    n_components : int, default=2
        Number of directions that ``transform`` projects on.
    n_jobs : int, default=None
        Workers for the permutations. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections and the permutations.
    verbose : int, default=0
        Show a progress bar while permuting.
    time_series : bool, default=False
        Take the rows as consecutive in time, and keep each side's autocorrelation in the null.
        ``strata`` then marks separate series.
    max_lag : int, default=0
        With ``time_series``, test X at lags 0 to ``max_lag`` against y, with one p-value for all.

    Attributes
    ----------
    pvalue_ : float
        The overall p-value.
    reject_ : bool
        ``pvalue_ <= alpha``.
    coefficient_ : float
        The strength of the dependence, from 0 to 1. See also ``confidence_interval``.
    lag_ : int
        The lag with the most evidence, which pairs ``X[t - lag_]`` with ``y[t]``. The members,
        the coefficient and the patterns are those at this lag.
    lag_pvalues_ : ndarray of shape (max_lag + 1,)
        The p-value of each lag alone.
    members_ : list of str
        Names of the members of the ensemble.
    statistics_, pvalues_, alphas_ : ndarray of shape (n_members,)
        Each member's statistic, p-value and share of ``alpha``.
    null_distribution_ : ndarray of shape (n_permutations, n_members) or None
        The permuted statistics. The column of ``"dcor_t"``, which is not permuted, is NaN.
    calibration_ : {"permutation", "asymptotic"}
        The calibration used.
    approximate_ : bool
        Whether a statistic that needs n x n arrays was replaced by a low-rank approximation.
    target_type_ : {"continuous", "classes", "mixed"}
        How y was read.
    x_projections_, y_projections_ : ndarray of shape (rows, p) and (rows, q)
        Unit directions. ``rows`` is 1 for two scalars and otherwise ``m``.
    symmetry_tables_ : ndarray of shape (rows, 2**d_max - 1, 2**d_max - 1)
        Entry ``[j, a - 1, b - 1]`` is the count S(ab) of projection j. At depth 4, A1 is 8.
    feature_importances_, target_importances_ : ndarray of shape (p,) and (q,)
        Each column's share in the strongest directions.
    components_ : ndarray of shape (min(n_components, p), p)
        The directions that ``transform`` projects on.
    n_samples_ : int
        Number of rows used.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has string column names.

    Examples
    --------
    >>> from beret_sklearn import BERETTest
    >>> from beret_sklearn.datasets import make_dependence
    >>> X, y = make_dependence("circular", random_state=0)
    >>> test = BERETTest().fit(X, y)
    >>> test.reject_
    True
    >>> test.top_interactions(1)[0].description
    'ring'
    """

    _parameter_constraints = {
        **PROJECTING_CONSTRAINTS,
        "alpha": [ALPHA],
        "gamma": [Interval(Real, 0, 1, closed="right")],
        "depth_weights": ["array-like", None],
        "method": [METHOD],
        "linear_test": [StrOptions({"dcor", "dcor_t", "pearson"}), None],
        "calibration": [StrOptions({"auto", "permutation", "asymptotic"})],
        "n_permutations": [COUNT],
        "verbose": ["verbose"],
        **TIME_CONSTRAINTS,
    }
    _new_parameters = TIME_DEFAULTS
    # Under metadata routing, groups are a splitter's unless they are asked for.
    __metadata_request__fit = {"groups": False}
    __metadata_request__score = {"groups": False}

    def __init__(
        self,
        d_max: int = 4,
        m: int = 30,
        *,
        alpha: float = 0.05,
        gamma: float = 1.0,
        depth_weights: Any = None,
        method: str = "beret",
        linear_test: str | None = "dcor",
        calibration: str = "auto",
        n_permutations: int = 1000,
        standardize: bool = True,
        target_type: str = "auto",
        nan_policy: str = "raise",
        n_components: int = 2,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        time_series: bool = False,
        max_lag: int = 0,
    ) -> None:
        self.d_max = d_max
        self.m = m
        self.alpha = alpha
        self.gamma = gamma
        self.depth_weights = depth_weights
        self.method = method
        self.linear_test = linear_test
        self.calibration = calibration
        self.n_permutations = n_permutations
        self.standardize = standardize
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.n_components = n_components
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.time_series = time_series
        self.max_lag = max_lag

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        strata: Any = None,
        groups: Any = None,
        subjects: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Test whether X and y are independent.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Text and unordered categorical columns are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        strata : array-like of shape (n_samples,), default=None
            Batch or site of each row. The test is of what happens within them.
        groups : array-like of shape (n_samples,), default=None
            Another name for ``subjects``, which ``GridSearchCV`` keeps for its splitter.
        subjects : array-like of shape (n_samples,), default=None
            Subject of each row. Whole subjects with equally many rows change places, and keep
            the order of their rows.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
            Numbers and classes to adjust for: the test is then of independence given them. It
            has members of its own, whatever the ``method``, and is never permuted.

        Returns
        -------
        self
        """
        with self._fitting(X) as table:
            metadata = Metadata(strata, groups, subjects, covariates, bool(self.time_series))
            whole = read_sample(table, y, self.target_type, self.nan_policy, metadata)
            method = self._chosen_method(whole)
            check_time([whole.x], whole.y, whole.design, whole.index, self.max_lag)
            check_rows(whole.x.values, whole.y.values, whole.design)
            self._is_restricted = any(labels is not None for labels in whole.design[:2])
            self.lag_, lag_log_p = self._best_lag(whole, method)
            sample = lag_sample(whole, self.lag_)
            fit = self._fit_viewed if self._uses_views(sample.design) else self._fit_plain
            self.statistics_, self.pvalues_, self.pvalue_, self.null_distribution_ = fit(
                sample, method
            )
            self._adjusted_for = adjusted_for(whole.design)
            self.lag_pvalues_ = np.array([self.pvalue_])
            if lag_log_p is not None:
                self.lag_pvalues_ = pvalues_of(lag_log_p)
                self.pvalue_ = float(pvalues_of(over_lags(lag_log_p)))
            self.reject_ = bool(self.pvalue_ <= self.alpha)
        return self

    def _new_in_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        new = {"lag_": 0, "lag_pvalues_": np.array([state["pvalue_"]])}
        return super()._new_in_format_2(state) | new

    def _uses_views(self, design: Design) -> bool:
        """A series is shifted in place of permuting, and then has the method's own members."""
        if self.calibration != "permutation":
            return design.needs_residuals
        if design.covariates is not None:
            raise ValueError(
                'calibration="permutation" cannot adjust for covariates: given those, no rows are '
                'exchangeable. Use calibration="auto", or pass classes as strata.'
            )
        return False

    def _best_lag(self, whole: Sample, method: Method) -> tuple[int, Floats | None]:
        """With the log p-value of each lag, if there is a choice."""
        if not self.max_lag:
            return 0, None
        analytic, log_p = np.full((2, self.max_lag + 1), np.inf)
        lags = []
        for lag, sample in lag_samples(whole, self.max_lag):
            lags.append(lag)
            x, y = sample.x.encode(), sample.y.encode(both_ways=method.reads_both_ways)
            smoother = smoother_of(sample.design, sample.n)
            log_p[lag] = analytic[lag] = _viewed_log_p(x.variable, y.variable, smoother)
            if self.calibration == "permutation":  # the floorless one then only breaks ties
                variables = method.rank(x.variable, 0), method.rank(y.variable, 1)
                problem = _problem(method, sample.design, *variables)
                log_p[lag] = np.log(self._permuted(problem).pvalue)
        return min(lags, key=lambda lag: (log_p[lag], analytic[lag])), log_p

    def _permuted(self, problem: Problem) -> Outcome:
        return calibrate.permutation_test(
            problem, int(self.n_permutations), self.n_jobs, self.verbose
        )

    def _fit_plain(self, sample: Sample, method: Method) -> Outcome:
        problem = _problem(method, sample.design, *self._project(sample, method))
        ensemble, factor = problem.ensemble, calibrate.min_p_factor(problem.ensemble)
        self.members_, self.alphas_ = ensemble.names, self.alpha * ensemble.combiner.weights
        self.approximate_ = bool(ensemble.flags("is_approximate").any())
        self.calibration_ = calibrate.choose_calibration(self.calibration, problem)
        warn_of_few_arrangements(
            problem.scheme, {"X": problem.x, "y": problem.y}, factor, self.alpha
        )
        if self.calibration_ == "asymptotic":
            statistics, (members, overall) = analytic_test(problem)
            return Outcome.of_logs(statistics, members, overall)
        warn_of_few_permutations(int(self.n_permutations), factor, self.alpha)
        return self._permuted(problem)

    def _fit_viewed(self, sample: Sample, method: Method) -> Outcome:
        smoother = checked_smoother(sample.design, sample.n)
        self.members_, weights = members_of(smoother.is_series)
        self.alphas_ = self.alpha * weights
        self.calibration_, self.approximate_ = "asymptotic", False
        x, y = self._project(sample, method, smoother)
        test = ResidualTest(smoother, y.variable)
        found, residualised = test.of_variable(x.variable)
        x_name, y_name = (
            columns.names[0]
            if len(columns.names) == 1 and columns.names[0] not in ("x0", "y0")
            else role
            for columns, role in ((sample.x, "X"), (sample.y, "y"))
        )
        warn_of_determined(
            [x_name] * residualised.is_determined + [y_name] * test.residualised.is_determined
        )
        return Outcome.of_logs(*found)

    def _uses_only_ranks(self, sample: Sample) -> bool:
        """Scales matter in a projection, in a linear test, and where strata are centred."""
        if len(sample.x.names) > 1 or len(sample.y.names) > 1:
            return False
        if self.method == "bet":
            return sample.design.strata is None
        return self.method == "adaptive" or self.linear_test is None

    def _chosen_method(self, sample: Sample) -> Method:
        kind, has_weights = METHODS[self.method], self.depth_weights is not None
        given = {
            "linear_test": self.linear_test != "dcor",
            "gamma": self.gamma != 1,
            "depth_weights": has_weights,
            "standardize": not self.standardize,
        }
        unused = kind.unused + ("gamma",) * has_weights
        if self._uses_views(sample.design):
            unused = tuple(given)
        elif self._uses_only_ranks(sample):
            unused += ("standardize",)
        if ignored := [name for name, is_given in given.items() if is_given and name in unused]:
            message = f"With these settings, {' and '.join(ignored)} will have no effect."
            warnings.warn(message, UserWarning, stacklevel=3)
        shares = depth_shares(self.d_max, self.gamma, self.depth_weights)
        seed = self._draw_seed()
        return kind(self.d_max, self.m, seed, self.linear_test, shares, bool(self.standardize))

    @one_blas_thread()
    def score(
        self,
        X: Any,
        y: Any,
        *,
        strata: Any = None,
        groups: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        sample_weight: None = None,
    ) -> float:
        """``-log10 p`` of these rows along the fitted projections, with no permutation floor.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        strata, groups, subjects, covariates : array-like, default=None
            As in ``fit``, for these rows.
        sample_weight : None
            Not supported. It is there so that ``Pipeline.score`` works with metadata routing.

        Returns
        -------
        float
            Finite, at least 0, and comparable across ``d_max`` and ``m``.
        """
        refuse_weights(sample_weight)
        check_is_fitted(self)
        is_series = self._restrictions["is_series"]
        sample = self._read_new(X, y, Metadata(strata, groups, subjects, covariates, is_series))
        given = {"strata or subjects": sample.design[:2], "covariates": [covariates]}
        for (what, part), was_given in zip(
            given.items(), (self._is_restricted, self._adjusted_for), strict=True
        ):
            if was_given and all(one is None for one in part):
                message = f"The test was fitted with {what}, but score got none and ignores them."
                warnings.warn(message, UserWarning, stacklevel=2)
        check_rows(sample.x.values, sample.y.values, sample.design)
        if sample.design.needs_residuals:
            log_p = np.full(len(self.lag_pvalues_), np.inf)
            find_smoother = smoother_of if len(log_p) > 1 else checked_smoother
            for lag, part in lag_samples(sample, len(log_p) - 1):
                smoother = find_smoother(part.design, part.n)
                x, target = self._tested_sides(part)
                log_p[lag] = _viewed_log_p(x.variable, target.variable, smoother)
            return float(scores_of(over_lags(log_p)))
        sample = sample.complete()
        variables = self._tested_sides(sample)
        problem = _problem(restore_method(self._method), sample.design, *variables)
        return float(scores_of(analytic_test(problem)[1].overall[0]))

    def summary(self, k: int = 3, *, feature_names: Sequence[str] | None = None) -> Report:
        """The verdict, the members and the ``k`` strongest patterns, as text and as HTML.

        Parameters
        ----------
        k : int, default=3
        feature_names : list of str, default=None
            Names for the columns of an X that had none.
        """
        return summaries.of_test(self, k, feature_names)


def _problem(method: Method, design: Design, x: RankedVariable, y: RankedVariable) -> Problem:
    strata, subjects, _, is_series = design
    problem = Problem.of(method, scheme_of(strata, subjects, is_series), x, y)
    if problem.scheme.is_restricted and not problem.ensemble.flags("can_permute").all():
        raise ValueError(
            'linear_test="dcor_t" is never permuted, so it cannot respect strata or groups, or '
            'time. Use linear_test="dcor".'
        )
    return problem


def _viewed_log_p(x: Variable, y: Variable, smoother: Centring) -> float:
    if not smoother.has_enough_df:
        return np.inf
    return float(ResidualTest(smoother, y).of_variable(x)[0].overall[0])
