"""One-call forms of the estimators."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._adjusting.smoother import smoother_of
from ._blas import one_blas_thread
from ._calibration.calibrate import evidence, pvalues_of
from ._ensemble.methods import METHODS
from ._estimators.adjusting import check_smoother, warn_of_determined
from ._estimators.independence import BERETTest
from ._estimators.selector import BERETSelector
from ._input.sample import Metadata, Pairing, check_enough_rows
from ._input.table import Table
from ._limits import MAX_PAIRWISE_COLUMNS, check_at_most
from ._screening.pairwise import pairwise_log_pvalues
from ._screening.units import read_block
from ._types import Floats

_PAIRWISE_PARAMETERS = {"d_max", "m", "method", "nan_policy", "n_jobs", "random_state", "verbose"}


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
    **params: Any,
) -> BERETResult:
    """Test whether x and y are independent.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_columns)
    strata, groups, subjects : array-like of shape (n_samples,), default=None
    covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
        As in :meth:`BERETTest.fit`.
    **params
        Any parameters of :class:`BERETTest`.

    Returns
    -------
    BERETResult

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import beret_test
    >>> x = np.linspace(-1, 1, 100)
    >>> beret_test(x, x**2).pvalue < 1e-10
    True
    """
    features = Table(x, "X", allow_1d=True).data
    test = BERETTest(**params).fit(
        features, y, strata=strata, groups=groups, subjects=subjects, covariates=covariates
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
    **params: Any,
) -> tuple[Floats, Floats]:
    """Score each feature against y: a ``score_func`` for ``SelectKBest`` and its kin.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    strata, groups, subjects : array-like of shape (n_samples,), default=None
    covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
        As in :meth:`BERETSelector.fit`.
    **params
        Any parameters of :class:`BERETSelector`. Bind them with ``functools.partial``.

    Returns
    -------
    scores, pvalues : ndarray of shape (n_features,)
        A score is ``-log10 p``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.feature_selection import SelectKBest
    >>> from beret_sklearn import beret_scores
    >>> X = np.random.default_rng(0).normal(size=(200, 50))
    >>> SelectKBest(beret_scores, k=1).fit(X, np.cos(3 * X[:, 4])).get_support(True).tolist()
    [4]
    """
    selector = BERETSelector(**params).fit(
        X, y, strata=strata, groups=groups, subjects=subjects, covariates=covariates
    )
    return selector.scores_, selector.pvalues_


def pairwise_beret(X: Any, *, covariates: Any = None, **params: Any) -> tuple[Any, Any]:
    """Test every pair of columns. Numbers are ordered; text and unordered categoricals are classes.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
        Test each pair given these, as in :meth:`BERETTest.fit`.
    **params
        ``d_max``, ``method``, ``nan_policy``, ``n_jobs`` or ``verbose``, as in
        :class:`BERETSelector`. ``m`` and ``random_state`` are accepted, and change nothing.

    Returns
    -------
    scores, pvalues : ndarray or data frame of shape (n_features, n_features)
        Symmetric, labelled if X is, and not corrected for multiple testing. The diagonal
        tests each column against itself.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import pairwise_beret
    >>> a, b = np.random.default_rng(0).normal(size=(2, 200))
    >>> scores, pvalues = pairwise_beret(np.column_stack([a, b, a**2]))
    >>> (pvalues[0] < 0.001).tolist()
    [True, False, True]
    """
    if unknown := sorted(params.keys() - _PAIRWISE_PARAMETERS):
        raise TypeError(f"pairwise_beret takes {sorted(_PAIRWISE_PARAMETERS)}, but got {unknown}.")
    settings = BERETSelector(**params)
    settings._check_parameters()
    table = Table(X, "X")
    check_enough_rows(table.n_rows, table.n_rows)
    check_at_most("The number of columns", table.n_columns, MAX_PAIRWISE_COLUMNS, "Screen first.")
    with table.notes:
        block = read_block(table, range(table.n_columns), settings.nan_policy == "omit", False)
    method = METHODS[settings.method](settings.d_max)
    restrictions = Pairing(table, settings.nan_policy).restrictions(Metadata(covariates=covariates))
    smoother = None
    if covariates is not None:
        rows = restrictions.complete_rows(table.n_rows)
        check_enough_rows(int(rows.sum()), table.n_rows)
        block, restrictions = (
            block._replace(values=block.dense().values[:, rows]),
            restrictions.take(rows),
        )
        with one_blas_thread():
            check_smoother(smoother := smoother_of(restrictions))
    log_p, is_determined = pairwise_log_pvalues(
        block, method, restrictions, smoother, settings.n_jobs, settings.verbose
    )
    warn_of_determined([table.labels[column] for column in np.flatnonzero(is_determined)])
    return table.labelled_square(evidence(log_p)), table.labelled_square(pvalues_of(log_p))
