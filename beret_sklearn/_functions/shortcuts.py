"""One-call forms of the estimators."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.frames import is_annotated
from .._data.table import Table
from .._engines.base import Output
from .._estimators.base import RandomState
from .._estimators.independence import BERETTest
from .._estimators.selector import BERETSelector
from .._utils.types import Floats


@dataclass(frozen=True)
class BERETResult:
    """The result of :func:`beret_test`. It unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float
        The statistic of ``member``.
    pvalue : float
        The overall p-value.
    member : str
        The member of the ensemble with the smallest p-value for its share of the level.
    estimator : BERETTest
        The fitted test, for ``summary()``, ``top_patterns()`` and plots.

    See Also
    --------
    beret_test : Returns it.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import beret_test
    >>> x = np.linspace(-1, 1, 100)
    >>> result = beret_test(x, x**2)
    >>> statistic, pvalue = result
    >>> result.member, result.estimator.reject_
    ('depth 3', True)
    """

    statistic: float
    pvalue: float
    member: str
    estimator: BERETTest = field(repr=False, compare=False)

    def __iter__(self) -> Any:
        return iter((self.statistic, self.pvalue))


def beret_test(
    x: Any,
    y: Any,
    *,
    strata: Any = None,
    groups: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    method: str = "beret",
    d_max: int = 4,
    m: int = 30,
    alpha: float = 0.05,
    gamma: float = 1.0,
    depth_weights: Any = None,
    linear_test: str | None = "dcor",
    calibration: str = "auto",
    n_permutations: int = 1000,
    standardize: bool = True,
    target_type: str = "auto",
    nan_policy: str = "raise",
    comparison: str = "auto",
    time_series: bool = False,
    max_lag: int = 0,
    n_components: int = 2,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
) -> BERETResult:
    """Test whether x and y are independent.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_columns)
        Each is one column or several, of numbers or classes.
    strata, groups, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETTest.fit`.
    method : {"beret", "bet", "adaptive"}, default="beret"
        The paper's test, the maximum BET, or the adaptive test, which finds the most.
    d_max : int, default=4
        Deepest binary expansion, at most 8. The adaptive test has none.
    m : int, default=30
        Number of random projections of anything that has several columns.
    alpha : float, default=0.05
        Level of the test.
    gamma : float in (0, 1], default=1.0
        Depth d gets a share of ``alpha`` in proportion to ``gamma**d``.
    depth_weights : array-like of shape (d_max,), default=None
        Shares of ``alpha`` by depth, in place of ``gamma``.
    linear_test : {"dcor", "dcor_t", "pearson"} or None, default="dcor"
        What stands at depth 1 of ``"beret"``.
    calibration : {"auto", "permutation", "asymptotic"}, default="auto"
        How the p-value is found. ``"asymptotic"`` ones can be arbitrarily small.
    n_permutations : int, default=1000
        Number of permutations.
    standardize : bool, default=True
        Replace each column by its normal scores first.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        How to read y, as in :class:`BERETTest`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing values; leave their rows out; or also test where they are.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`.
    time_series : bool, default=False
        Take the rows as consecutive in time, and allow for their autocorrelation.
    max_lag : int, default=0
        With ``time_series``, test lags 0 to ``max_lag``, with one p-value for all.
    n_components : int, default=2
        Number of directions that the fitted test's ``transform`` projects on.
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds any projections and permutations.
    verbose : int, default=0
        Show a progress bar.

    Returns
    -------
    BERETResult
        The p-value, the deciding statistic and the fitted test.

    See Also
    --------
    BERETTest : The estimator that it fits.
    beret_scores : Tests each column alone.
    mutual_test : Tests three or more variables together.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import beret_test
    >>> x = np.linspace(-1, 1, 100)
    >>> beret_test(x, x**2).pvalue < 1e-10
    True
    """
    features = x if is_annotated(x) else Table(x, "X", allow_1d=True).data
    test = BERETTest(
        method=method, d_max=d_max, m=m, alpha=alpha, gamma=gamma, depth_weights=depth_weights,
        linear_test=linear_test, calibration=calibration, n_permutations=n_permutations,
        standardize=standardize, target_type=target_type, nan_policy=nan_policy,
        comparison=comparison, time_series=time_series, max_lag=max_lag, n_components=n_components,
        n_jobs=n_jobs, random_state=random_state, verbose=verbose,
    )  # fmt: skip
    test.fit(
        features,
        y,
        strata=strata,
        groups=groups,
        subjects=subjects,
        covariates=covariates,
        time=time,
    )
    used = np.flatnonzero(test.alphas_)
    best = used[np.argmin(test.pvalues_[used] / test.alphas_[used])]
    return BERETResult(float(test.statistics_[best]), test.pvalue_, test.members_[best], test)


def beret_scores(
    X: Any,
    y: Any,
    *,
    strata: Any = None,
    groups: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    method: str = "beret",
    d_max: int = 4,
    m: int = 30,
    feature_groups: Any = None,
    target_type: str = "auto",
    nan_policy: str = "raise",
    comparison: str = "auto",
    time_series: bool = False,
    max_lag: int = 0,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
    **params: Any,
) -> tuple[Floats, Floats]:
    """Score each feature against y: a ``score_func`` for ``SelectKBest`` and its kin.

    Bind any options with ``functools.partial``.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. Numbers are ordered; text and unordered categoricals are classes.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The target, as numbers or classes.
    strata, groups, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETSelector.fit`.
    method : {"beret", "bet", "adaptive"}, default="beret"
        The paper's test, the maximum BET, or the adaptive test, which finds the most.
    d_max : int, default=4
        Deepest binary expansion, at most 8. The adaptive test has none.
    m : int, default=30
        Number of random projections of anything that has several columns.
    feature_groups : list of lists, dict of lists, or one label per column, default=None
        Columns to test jointly, as in :class:`BERETSelector`.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        How to read y, as in :class:`BERETTest`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing values; leave their rows out; or also test where they are.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`.
    time_series : bool, default=False
        Take the rows as consecutive in time, and allow for their autocorrelation.
    max_lag : int, default=0
        With ``time_series``, test lags 0 to ``max_lag``, with one p-value for all.
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds any projections.
    verbose : int, default=0
        Show a progress bar.
    **params
        ``k``, ``alpha``, ``correction``, ``redundancy`` and ``min_coefficient`` are accepted, as in
        :class:`BERETSelector`. They change no score, and get a warning.

    Returns
    -------
    scores, pvalues : ndarray of shape (n_features,)
        A score is ``-log10 p``.

    See Also
    --------
    BERETSelector : Also selects, and gives coefficients and shapes.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.feature_selection import SelectKBest
    >>> from beret_sklearn import beret_scores
    >>> X = np.random.default_rng(0).normal(size=(200, 50))
    >>> SelectKBest(beret_scores, k=1).fit(X, np.cos(3 * X[:, 4])).get_support(True).tolist()
    [4]
    """
    defaults: dict[str, Any] = {"correction": None}  # the caller corrects, if at all
    selector = BERETSelector(
        method=method, d_max=d_max, m=m, feature_groups=feature_groups, target_type=target_type,
        nan_policy=nan_policy, comparison=comparison, time_series=time_series, max_lag=max_lag,
        n_jobs=n_jobs, random_state=random_state, verbose=verbose, **defaults | params,
    )  # fmt: skip
    selector._outputs, selector._other_defaults = Output.PVALUE, defaults
    selector.fit(
        X, y, strata=strata, groups=groups, subjects=subjects, covariates=covariates, time=time
    )
    return selector.scores_, selector.pvalues_
