"""One-call forms of the estimators."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.frames import is_annotated
from .._data.table import Table
from .._engines.base import Output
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
        The fitted test, for ``summary()``, ``top_interactions()`` and plots.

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
    **params: Any,
) -> BERETResult:
    """Test whether x and y are independent.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_columns)
        Each is one column or several, of numbers or classes.
    strata, groups, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETTest.fit`.
    **params
        ``method``, ``d_max``, ``m``, ``alpha``, ``gamma``, ``depth_weights``, ``linear_test``,
        ``calibration``, ``n_permutations``, ``standardize``, ``target_type``, ``nan_policy``,
        ``comparison``, ``time_series``, ``max_lag``, ``n_components``, ``n_jobs``,
        ``random_state`` or ``verbose``, as in :class:`BERETTest`.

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
    test = BERETTest(**params).fit(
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
    **params: Any,
) -> tuple[Floats, Floats]:
    """Score each feature against y: a ``score_func`` for ``SelectKBest`` and its kin.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. Numbers are ordered; text and unordered categoricals are classes.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The target, as numbers or classes.
    strata, groups, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETSelector.fit`.
    **params
        ``method``, ``d_max``, ``m``, ``feature_groups``, ``target_type``, ``nan_policy``,
        ``comparison``, ``time_series``, ``max_lag``, ``n_jobs``, ``random_state`` or ``verbose``,
        as in :class:`BERETSelector`. Bind them with ``functools.partial``. ``k``, ``alpha``,
        ``correction``, ``redundancy`` and ``min_coefficient`` change no score, and get a warning.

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
    selector = BERETSelector(**defaults | params)
    selector._outputs, selector._other_defaults = Output.PVALUE, defaults
    selector.fit(
        X, y, strata=strata, groups=groups, subjects=subjects, covariates=covariates, time=time
    )
    return selector.scores_, selector.pvalues_
