"""The estimator that tests one X against y."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from .._basis.block import Block
from .._checks.missing import check_dropped_in_sample, missing_in_table
from .._checks.rows import check_rows
from .._data.indicators import medians_of
from .._data.sample import Sample
from .._data.variable import Columns
from .._designs.covariates.checks import warn_of_determined
from .._designs.series.checks import check_time
from .._designs.subjects.visit_checks import (
    check_change,
    warn_of_absent_part,
    warn_of_trend_without_time,
)
from .._engines.base import DESCRIBED, Engine, Output, Request
from .._input import read_sample
from .._methods import METHODS
from .._methods.base import Method
from .._methods.beret.method import depth_shares
from .._null.result import Part, Result, pvalues_of, pvalues_or_nan, scores_of
from .._plan import plan
from .._report import Report
from .._screen.missingness import warn_of_informative_missingness
from .._utils.blas import one_blas_thread
from .._utils.warn import warn
from . import summaries
from .base import ALPHA, COMPARISON, COUNT, METHOD, TIME_CONSTRAINTS, TIME_DEFAULTS, RandomState
from .projecting import PROJECTING_CONSTRAINTS, ProjectingEstimator, refuse_weights
from .reading import Reading
from .single_test import BothParts, Tested, run_test, subject_parts


class BERETTest(ProjectingEstimator):
    """The Binary Expansion Randomized Ensemble Test of independence between X and y.

    Each of X and y may be a scalar or a vector. The default ensemble is distance correlation and,
    at each depth from 2 to ``d_max``, the sum of squared symmetry statistics averaged over ``m``
    random pairs of projections. It rejects if any member falls below its share of ``alpha``.

    Covariates, time series, censored times and most designs with subjects have tests of their own,
    which replace the statistics of ``method``. ``test_name_`` says which ran. An option that is
    set and has no effect on that test gets a warning.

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
        The paper's procedure; the maximum binary expansion test; or this package's adaptive test,
        which is more powerful, uses no binary expansion, and sets its own members and weights.
    linear_test : {"dcor", "dcor_t", "pearson"} or None, default="dcor"
        What stands at depth 1 of ``"beret"``: distance correlation; its bias-corrected t test,
        which holds its level only in high dimension; the first canonical correlation; or the
        depth-1 symmetry statistic.
    calibration : {"auto", "permutation", "asymptotic"}, default="auto"
        ``"asymptotic"`` p-values can be arbitrarily small. ``"auto"`` takes the cheapest that
        holds the level.
    n_permutations : int, default=1000
        Number of permutations, shared by all members.
    standardize : bool, default=True
        Replace each column by its normal scores first.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        ``"auto"`` reads strings, booleans, unordered categoricals and whole numbers with at
        most 10 distinct values as unordered classes, and warns where that looks wrong.
        ``method="adaptive"`` then tests such whole numbers in their order too. A structured
        array of an event and a time, as in scikit-survival, is read as censored times, and
        ``"survival"`` reads two such columns. Their members are Cox's score tests, whatever the
        ``method``.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing and infinite values; drop the rows that have a missing one; or also test
        where X is missing, with one p-value for both. The last two rank infinities as the
        extremes, and drop the rows that lack y or a covariate.
    n_components : int, default=2
        Number of directions that ``transform`` projects on.
    n_jobs : int, default=None
        Workers for the permutations. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections and the permutations.
    verbose : int, default=0
        Show a progress bar while permuting.
    time_series : bool, default=False
        Take the rows as consecutive in time, and keep each variable's autocorrelation in the null.
        ``strata`` then marks separate series. The serial test replaces the statistics of
        ``method``, unless ``calibration="permutation"``, which shifts y in a circle.
    max_lag : int, default=0
        With ``time_series``, test X at lags 0 to ``max_lag`` against y, with one p-value for all.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``. ``"within"``: when X is higher than usual for a
        subject, is y different? ``"between"``: do subjects with a higher X have a different y?
        ``"change"``: does the course of one side over ``time`` differ with the other, which is
        constant in each subject? ``"auto"`` combines the first two.

    Attributes
    ----------
    test_name_ : str
        The test that ran: "BERET", "Maximum BET", "Adaptive test", "Adjusted test", "Serial test",
        "Subject-level test" or "Cox score test".
    pvalue_ : float
        The overall p-value.
    pvalue_within_, pvalue_between_ : float
        With subjects, the p-value of each part of the relation alone, by the subject-level test.
        NaN where there is no such part, and for ``comparison="change"``.
    pvalue_values_, pvalue_missingness_ : float
        With ``nan_policy="include"`` and an incomplete X, the p-value of each part alone, and
        otherwise NaN. The members, the coefficient, the patterns and ``transform`` are then those
        of the part with more evidence.
    comparison_ : {"within", "between", "change"} or None
        With subjects, what the coefficient and the patterns describe: the comparison that was
        asked for, or under ``"auto"`` the part with more evidence.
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
    target_type_ : {"continuous", "classes", "mixed", "survival"}
        How y was read.
    x_projections_, y_projections_ : ndarray of shape (rows, p) and (rows, q)
        Unit directions. ``rows`` is 1 for two scalars and otherwise ``m``. A class column beside
        others has as many entries as in ``components_``.
    symmetry_tables_ : ndarray of shape (rows, 2**d_max - 1, 2**d_max - 1)
        Entry ``[j, a - 1, b - 1]`` is the count S(ab) of projection j. At depth 4, A1 is 8. With
        subjects it counts all rows, whatever the comparison.
    feature_importances_, target_importances_ : ndarray of shape (p,) and (q,)
        Each column's share in the strongest directions.
    components_ : ndarray of shape (min(n_components, width), width)
        The directions that ``transform`` projects on. ``width`` counts one for each column of
        numbers or of two classes, and one for each class of any other class column.
    n_samples_ : int
        Number of rows used.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X has string column names.

    See Also
    --------
    beret_test : The same in one call, for a 1-D x too.
    BERETSelector : Tests each column of X alone.
    BERETMeasure : The paper's measure, with no test.
    SymmetryDisplay : Draws the patterns that were found.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Zhang (2019), BET on independence. Journal of the American Statistical Association 114.

    Strasser and Weber (1999), On the asymptotic theory of permutation statistics. Mathematical
    Methods of Statistics 8.

    Shah and Peters (2020), The hardness of conditional independence testing and the generalised
    covariance measure. Annals of Statistics 48.

    Examples
    --------
    >>> from beret_sklearn import BERETTest
    >>> from beret_sklearn.datasets import make_dependence
    >>> X, y = make_dependence("circular", random_state=0)
    >>> test = BERETTest().fit(X, y)
    >>> test.reject_
    True
    >>> test.top_patterns(1)[0].description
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
        "comparison": [COMPARISON],
    }
    _new_parameters = {**TIME_DEFAULTS, "comparison": "auto"}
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
        comparison: str = "auto",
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
        self.comparison = comparison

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
        """Test whether X and y are independent.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Text and unordered categorical columns are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Or a structured array of events and times.
        strata : array-like of shape (n_samples,), default=None
            Batch or site of each row. The test is of what happens within them.
        groups : array-like of shape (n_samples,), default=None
            Another name for ``subjects``, which ``GridSearchCV`` keeps for its splitter.
        subjects : array-like of shape (n_samples,), default=None
            Donor or patient of each row. The subjects, of any sizes, are then the independent
            units. Unless subjects of equal size are permuted whole, the members are the same
            whatever the ``method``.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
            Numbers and classes to adjust for: the test is then of independence given them. It
            has the same members whatever the ``method``, and is never permuted.
        time : array-like of shape (n_samples,), default=None
            With subjects, the time of each row: numbers, dates, durations or ordered categories.
            A course over it that all subjects share is adjusted for.

        Returns
        -------
        self
        """
        with self._fitting(X) as table:
            sample = read_sample(
                table, y, self.target_type, self.nan_policy,
                strata=strata, groups=groups, subjects=subjects, covariates=covariates,
                time=time, comparison=self.comparison,
                time_series=self.time_series, max_lag=self.max_lag,
            )  # fmt: skip
            has_both_parts = self._includes_missing_in(sample)
            check_dropped_in_sample(sample, counts_x=not has_both_parts)
            check_time([sample.x], sample.y, sample.design, sample.index)
            check_rows(sample.x.values, sample.y.values, sample.design)
            check_change([sample.x], sample.y, sample.design)

            method, count = self._chosen_method(), int(self.n_permutations)
            request = Request(Output.PVALUE, self.calibration, count, self.n_jobs, self.verbose)
            if has_both_parts:
                both = BothParts.of((method, method), sample, request, self.alpha)
            test = both.leading if has_both_parts else run_test(method, sample, request, self.alpha)
            warn_of_trend_without_time(sample.x.values, sample.y, sample.design)
            self._keep_result(test.found, sample)
            self.test_name_ = test.engine.test_name
            self._warn_of_ignored_in(test.engine, test.x)
            omitted = [] if has_both_parts else missing_in_table(table)
            warn_of_informative_missingness(omitted, sample.given_y or sample.y, sample.design)

            self._keep_rows(test, method)
            self._medians = medians_of(sample.x) if self.nan_policy == "include" else None
            if has_both_parts:
                self._keep_both_parts(both)
            self._is_restricted = sample.design.is_restricted
        return self

    def _includes_missing_in(self, sample: Sample) -> bool:
        return self.nan_policy == "include" and not sample.x.complete_rows.all()

    def _keep_rows(self, test: Tested, method: Method) -> None:
        """Store what explaining the test will need."""
        (sample, engine, x, _), tested = test, test.sample.at_lag(self.lag_)
        reading = Reading.of(
            tested.y, tested.design, method, tested.n, sample.n, engine.allows_shared_trend,
            self.nan_policy,
        )._replace(adjusted_for=sample.design.adjusted_for, max_lag=int(self.max_lag))  # fmt: skip
        self._keep(tested, method, reading)
        self.pvalue_within_ = self.pvalue_between_ = float("nan")
        if (parts := subject_parts(test)) is not None:
            self.pvalue_within_, self.pvalue_between_ = parts.part_pvalues[:, 0].tolist()
            self._part = int(parts.parts[0])
            warn_of_absent_part(parts, ["X"], self.comparison)
            if engine.design.visits is None:
                self._design["visits"] = None
        if engine.can_share_fit and not x.complete_rows.all():  # this needs the rows not kept
            screening = plan(method, sample.design, sample.y, Request(DESCRIBED))
            found = screening.test(Block.of(sample.x))
            self._explanation["screened coefficient"] = float(found.coefficients[0])

    def _keep_both_parts(self, both: BothParts) -> None:
        """Replace the p-values of the leading part by those of the values and the missingness."""
        self.pvalue_ = float(pvalues_of(both.joined.log_p))
        self.reject_ = bool(self.pvalue_ <= self.alpha)
        self.pvalue_values_, self.pvalue_missingness_ = pvalues_or_nan(both.part_log_p).tolist()
        self.pvalue_within_, self.pvalue_between_ = both.subject_pvalues.tolist()
        self._explains_missingness = both.leading is both.tests[1]
        if (indicators := both.tests[1]) is not None:
            self.n_samples_ = indicators.sample.at_lag(self.lag_).n
            self._reading["n_used"] = self.n_samples_, self.n_samples_

    @property
    def comparison_(self) -> str | None:
        """The comparison that the coefficient and the patterns describe, in a design
        with subjects.
        """
        check_is_fitted(self)
        if np.isfinite(self.pvalue_between_) and not self._part:
            return "between"
        return Part(self._part).comparison or None

    def _chosen_method(self) -> Method:
        shares = depth_shares(self.d_max, self.gamma, self.depth_weights)
        return METHODS[self.method](
            self.d_max, self.m, self._draw_seed(), self.linear_test, shares, bool(self.standardize)
        )

    def _warn_of_ignored_in(self, engine: Engine, x: Columns) -> None:
        reasons = engine.ignored_options(len(x.values) == 1)
        if self.depth_weights is not None:
            reasons.setdefault("gamma", "depth_weights takes its place")
        if self.calibration_ != "permutation":
            reasons["n_permutations"] = "the p-value is asymptotic"
            if self.calibration == "permutation":
                reasons["calibration"] = "this design cannot be permuted"
        are_scalars = len(x.values) == engine.y.n_outcomes == 1
        for_patterns = ["d_max"] if are_scalars else ["d_max", "m", "standardize"]
        self._warn_of_ignored(reasons, self.test_name_, for_patterns)

    def _keep_result(self, found: Result, sample: Sample) -> None:
        self.pvalue_ = float(found.pvalues[0])
        self.reject_ = bool(self.pvalue_ <= self.alpha)
        self.pvalue_values_ = self.pvalue_missingness_ = float("nan")
        self.lag_, self.lag_pvalues_ = int(found.lags[0]), found.lag_pvalues[0]
        self.members_, self.approximate_ = list(found.member_names), found.is_approximate
        self.statistics_, self.pvalues_ = found.statistics[0], found.member_pvalues[0]
        self.alphas_ = self.alpha * np.array(found.member_weights)
        is_permuted = found.null_distribution.ndim > 0
        self.calibration_ = "permutation" if is_permuted else "asymptotic"
        self.null_distribution_ = found.null_distribution[0] if is_permuted else None
        x_name, y_name = (
            names[0] if len(names) == 1 and names[0] not in ("x0", "y0") else role
            for names, role in ((sample.x.names, "X"), (sample.y.names, "y"))
        )
        sides = (x_name, found.is_x_determined[0]), (y_name, found.is_y_determined[0])
        names = [name for name, is_determined in sides if is_determined]
        warn_of_determined(names, sample.design)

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
        time: Any = None,
        sample_weight: None = None,
    ) -> float:
        """Return ``-log10 p`` of these rows along the fitted projections, without permutations.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The target, as numbers or classes.
        strata, groups, subjects, covariates, time : array-like, default=None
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
        sample = self._read_new(
            X, y, strata=strata, groups=groups, subjects=subjects, covariates=covariates,
            time=time, comparison=self._design["comparison"],
            time_series=self._design["is_series"], max_lag=len(self.lag_pvalues_) - 1,
        )  # fmt: skip
        check_change([sample.x], sample.y, sample.design)
        reading = Reading(**self._reading)
        for what, was_given, is_given in (
            ("strata or subjects", self._is_restricted, sample.design.is_restricted),
            ("covariates", reading.has_covariates, covariates is not None),
            ("time", reading.has_time, time is not None),
        ):
            if was_given and not is_given:
                message = f"The test was fitted with {what}, but score got none and ignores them."
                warn(message)
        check_rows(sample.x.values, sample.y.values, sample.design)
        # The fitted directions are those of the part that was explained. The other has the seed's.
        fitted = self._fitted_method
        seeded = replace(fitted, fitted_labels=(None, None), fitted_directions=(None, None))
        methods = (seeded, fitted) if self._explains_missingness else (fitted, seeded)
        if self._includes_missing_in(sample):
            both = BothParts.of(methods, sample, Request(), None, self._medians)
            return float(scores_of(both.joined.log_p))
        return float(run_test(methods[0], sample, Request(), None).found.scores[0])

    @one_blas_thread()
    def summary(self, k: int = 3, *, feature_names: Sequence[str] | None = None) -> Report:
        """Return what was tested, the verdict, the members and the ``k`` strongest patterns.

        Parameters
        ----------
        k : int, default=3
            The most patterns to list.
        feature_names : list of str, default=None
            Names for the columns of an X that had none.

        Returns
        -------
        str
            It prints as it is, and shows as HTML in a notebook.
        """
        explainer, names = self._explainer, self._checked_names(feature_names)
        return summaries.of_test(self, explainer, Reading(**self._reading), k, names)
