"""The estimator that selects features one at a time, each given the others."""

from typing import Any, Self

from .._data.column_sets import read_column_sets
from .base import COMPARISON, RandomState
from .path import PATH_CONSTRAINTS, PathSelector
from .screening import read_screen_target
from .selecting import SELECTOR_CONSTRAINTS


class BERETForwardSelector(PathSelector):
    """Select a small set of features for a model: each adds most, given those before it.

    Effects may have any smooth shape, and pairs that matter only together are found. A backward
    pass drops picks that later ones make needless. For every feature that is related to y, with
    an error rate, use :class:`BERETSelector`.

    Parameters
    ----------
    k : int, float or None, default=None
        Keep this many features, or this fraction; a group counts once. None stops when no
        candidate is significant, and warns if much is then left to gain. For the size that
        predicts best, use :class:`BERETForwardSelectorCV`.
    alpha : float, default=0.05
        About the chance of one more pick, when no feature has anything to add.
    interactions : "auto" or bool, default="auto"
        True scans all pairs of features, at a cost that grows with their number. ``"auto"`` does
        so up to two million pairs, or fewer with several classes, under 500 rows or a tall sparse
        X. Beyond that it pairs the features that are strongest alone with all others. Both also
        pair each pick with every feature. False looks at no pairs.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        As in :class:`BERETTest`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing and infinite values; test each candidate on its complete rows; or also credit
        it for where it is missing. A pick keeps its other rows, with a mean of their own.
    n_jobs : int, default=None
        Workers for sorting the features and scanning the pairs. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the projections of a group or of a multi-output y.
    verbose : int, default=0
        Show progress bars.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`. ``"change"`` looks at no
        pairs.
    feature_groups : list of lists, dict of lists, or one label per column, default=None
        Columns, by name or position, that are picked together. A one-hot block is read as the
        classes that it encodes. Other groups are tested jointly, and enter no pair.

    Attributes
    ----------
    test_name_ : str
        The test of each candidate given the picks: "Adjusted test", "Subject-level test" or "Cox
        score test". With no covariates, the first pick is by the adaptive test.
    ranking_ : ndarray of shape (n_features,)
        1 for the first pick. The kept features come first, and a group's columns share a rank.
    path_ : ResultTable
        One row for each kept feature, in order: ``feature``, ``partner``, ``score``,
        ``coefficient``, ``shape``, ``significant`` and ``feature_index``, which for a group is its
        first column. It prints as a table, and data frames take it.
        ``partner`` names the other feature of an interaction, which the row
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
    BERETForwardSelectorCV : Chooses the size by cross-validation.
    BERETSelector : Tests each feature alone.
    interacting_pairs : Tests pairs of features, with valid p-values.
    PathDisplay : Draws ``path_``.

    References
    ----------
    The search is this package's own. Its test of each pick builds on Shah and Peters (2020), The
    hardness of conditional independence testing and the generalised covariance measure. Annals of
    Statistics 48.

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

    _parameter_constraints = PATH_CONSTRAINTS | SELECTOR_CONSTRAINTS | {"comparison": [COMPARISON]}
    _new_parameters = {"comparison": "auto", "feature_groups": None}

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
        feature_groups: Any = None,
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
        self.feature_groups = feature_groups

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
            columns = read_column_sets(self.feature_groups, table)
            count = self._count(self.k, len(columns.sets), self.feature_groups is not None)
            search = self._start_search(table, columns, target)
            self._keep_path(search.path(search.order(count), count), columns, table.labels)
            if count is None:
                search.check_stop()
            if self.comparison == "change" and self.interactions:
                self._warn_of_ignored({"interactions": "change has no pairs"}, self.test_name_)
        return self
