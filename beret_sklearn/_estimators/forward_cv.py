"""The forward selector whose size is chosen by cross-validation."""

from typing import Any, Self

from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, is_classifier, is_regressor
from sklearn.metrics import check_scoring
from sklearn.utils._param_validation import HasMethods, StrOptions
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._cross_validation.folds import folds_of
from .._cross_validation.models import ExtraTrees, FoldModel, GivenModel
from .._cross_validation.scoring import PrefixScorer
from .._cross_validation.sizes import chosen_size, sizes_up_to, smoothed, usable_folds
from .._data.column_sets import read_column_sets
from .._designs.survival.follow_up import is_record_array
from .._engines.base import Target
from .._utils.types import Floats, Ints
from .base import COUNT, RandomState
from .path import PATH_CONSTRAINTS, PathSelector
from .screening import read_screen_target


class BERETForwardSelectorCV(MetaEstimatorMixin, PathSelector):
    """Select features for a model by forward selection, and their number by cross-validation.

    Each fold runs one search of :class:`BERETForwardSelector`, and scores the estimator on its
    first 1, 2, 3, 5, 8, 13, 25, ... features. A last search on all rows gives those that are kept.

    Parameters
    ----------
    estimator : estimator, default=None
        The model to choose for. It gets the columns as they were given, and after them any
        covariates and up to 64 strata, as numbers. None takes 50 extra trees, for any table.
    max_features : int, default=200
        The largest size to score. A group counts once.
    rule : {"best", "one_se"}, default="best"
        Keep the size with the best smoothed score, or the smallest whose mean score is within a
        standard error of that one's.
    cv : int, splitter or iterable, default=5
        As in ``RFECV``. A number gives folds in the order of the rows, stratified for classes,
        that keep subjects or groups whole. A splitter that parts a subject is refused.
    scoring : str or callable, default=None
        By default the estimator's ``score``. The extra trees have accuracy or R². For
        censored times they predict the log-rank scores, and have the concordance index.
    alpha : float, default=0.05
        The level of the tests that make the first picks. It does not set the size.
    interactions : "auto" or bool, default="auto"
        As in :class:`BERETForwardSelector`.
    feature_groups : list of lists, dict of lists, or one label per column, default=None
        As in :class:`BERETForwardSelector`.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        As in :class:`BERETTest`, but ``"auto"`` follows a classifier or a regressor.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        As in :class:`BERETForwardSelector`. An ``estimator`` must then take missing values.
    n_jobs : int, default=None
        Workers for the folds. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the extra trees, and the projections of a group or of a multi-output y.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    n_features_ : int
        The size that was chosen. A group counts once.
    cv_results_ : dict of ndarray
        One entry for each size: ``n_features``, ``mean_test_score``, ``std_test_score``,
        ``split0_test_score`` and so on, and the ``smoothed_test_score`` that the rule reads.
    support_ : ndarray of shape (n_features,)
        Whether each column is kept.
    ranking_ : ndarray of shape (n_features,)
        1 for the first pick, and so on. Unlike in ``RFECV``, the kept do not all have rank 1.
    path_ : ResultTable
        One row for each kept feature, as in :class:`BERETForwardSelector`.
    test_name_ : str
        As in :class:`BERETForwardSelector`.
    n_pairs_scanned_ : int
        In the search on all rows, apart from the pairs of each pick.
    target_type_ : {"continuous", "classes", "mixed", "survival"}
        How y was read.
    n_features_in_ : int
        Number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X has string column names.

    See Also
    --------
    BERETForwardSelector : Keeps a given number of features, or the significant ones.
    SizeDisplay : Draws the score against the size.

    References
    ----------
    Guyon, Weston, Barnhill and Vapnik (2002), Gene selection for cancer classification using
    support vector machines. Machine Learning 46.

    Breiman, Friedman, Olshen and Stone (1984), Classification and Regression Trees, for the rule of
    one standard error.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from sklearn.svm import SVR
    >>> from beret_sklearn import BERETForwardSelectorCV
    >>> X, y = make_friedman1(400, n_features=30, random_state=0)
    >>> BERETForwardSelectorCV(SVR()).fit(X, y).get_support(indices=True).tolist()
    [0, 1, 2, 3, 4]
    """

    _parameter_constraints = {
        **PATH_CONSTRAINTS,
        "estimator": [HasMethods(["fit"]), None],
        "max_features": [COUNT],
        "rule": [StrOptions({"best", "one_se"})],
        "cv": ["cv_object"],
        "scoring": [str, callable, None],
    }
    __metadata_request__fit = {"groups": True}  # even a number of folds keeps them whole

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_features: int = 200,
        rule: str = "best",
        cv: Any = 5,
        scoring: Any = None,
        alpha: float = 0.05,
        interactions: str | bool = "auto",
        feature_groups: Any = None,
        target_type: str = "auto",
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.max_features = max_features
        self.rule = rule
        self.cv = cv
        self.scoring = scoring
        self.alpha = alpha
        self.interactions = interactions
        self.feature_groups = feature_groups
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        strata: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the size, and pick the features.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Text and unordered categorical columns are classes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Or a structured array of events and times.
        groups : array-like of shape (n_samples,), default=None
            For the splitter alone. By default the subjects.
        strata, subjects, covariates, time : array-like, default=None
            As in :meth:`BERETForwardSelector.fit`. There is no ``comparison``, since a model of
            new subjects draws on what varies both within and between them.
        **params : dict
            With metadata routing, for the estimator, the splitter and the scorer, as in ``RFECV``.
            The searches give all rows the same weight.

        Returns
        -------
        self
        """
        with self._fitting(X) as table, table.notes:
            routed = self._routed(groups, params)
            target = read_screen_target(
                table, y, self._type_of(y), self.nan_policy,
                strata=strata, subjects=subjects, covariates=covariates, time=time,
            )  # fmt: skip
            columns = read_column_sets(self.feature_groups, table)
            search = self._start_search(table, columns, target)
            problem, settings = search.problem, search.settings
            complete = Target.of(target.y, target.design)._replace(y=problem.y)

            folds = folds_of(self.cv, table.data, y, complete, routed["splitter"])
            model: FoldModel = ExtraTrees(self.scoring, settings.seed)
            if self.estimator is not None:
                model = GivenModel(
                    self.estimator, self.scoring, y, routed["estimator"], routed["scorer"]
                )
            sizes = sizes_up_to(min(self.max_features, max(len(problem.features.varying), 1)))
            scorer = PrefixScorer(columns, complete, settings, model, sizes)
            self._keep_scores(sizes, scorer.of_folds(table.data, folds))
            self._score_name = model.score_name(problem.y)

            order = search.order(int(sizes[-1]))
            self._keep_path(search.path(order, self.n_features_), columns, table.labels)
            self.support_ = self.get_support()
        return self

    def _type_of(self, y: Any) -> str:
        """Return the ``target_type``, which the estimator settles where that is ``"auto"``."""
        if self.target_type != "auto" or self.estimator is None or is_record_array(y):
            return self.target_type
        if not hasattr(self.estimator, "__sklearn_tags__"):
            return "auto"
        if is_classifier(self.estimator):
            return "classes"
        return "continuous" if is_regressor(self.estimator) else "auto"

    def _keep_scores(self, sizes: Ints, scores: Floats) -> None:
        usable = usable_folds(scores)
        self.n_features_ = chosen_size(sizes, usable, self.rule)
        self.cv_results_ = {
            "n_features": sizes,
            "mean_test_score": usable.mean(axis=0),
            "std_test_score": usable.std(axis=0),
            "smoothed_test_score": smoothed(usable),
            **{f"split{at}_test_score": fold for at, fold in enumerate(scores)},
        }

    def _how_size_was_chosen(self) -> str:
        sizes, means = self.cv_results_["n_features"], self.cv_results_["mean_test_score"]
        text = (
            f"Cross-validation chose the size from 1 to {sizes[-1]:,}. Its mean held-out "
            f"{self._score_name} is "
            f"{means[sizes == self.n_features_][0]:.3g}, which that choice flatters a little."
        )
        is_capped = self.n_features_ == self.max_features < self.n_features_in_
        if is_capped:
            text += "\nThat is the largest size scored: a larger max_features may do better."
        return text

    def _routed(self, groups: Any, params: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """Return the further arguments of the estimator's fit, the splitter and the scorer."""
        routed: dict[str, dict[str, Any]] = {"estimator": {}, "splitter": {}, "scorer": {}}
        if params and not get_config()["enable_metadata_routing"]:
            raise ValueError(
                f"fit got {sorted(params)}, which it can pass on only with metadata routing. Call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        if params:
            found = process_routing(self, "fit", **params)
            for name, method in (("estimator", "fit"), ("splitter", "split"), ("scorer", "score")):
                routed[name] = dict(found[name][method]) if name in found else {}
        if groups is not None:
            routed["splitter"].setdefault("groups", groups)
        return routed

    def get_metadata_routing(self) -> MetadataRouter:
        """Say which metadata ``fit`` takes, and which it passes on.

        Returns
        -------
        MetadataRouter
            With this selector's own requests, and those of the estimator, splitter and scorer.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        parts = [("splitter", self.cv, "split")] if hasattr(self.cv, "split") else []
        if self.estimator is not None:
            scorer = check_scoring(self.estimator, self.scoring)
            parts += [("estimator", self.estimator, "fit"), ("scorer", scorer, "score")]
        for name, part, method in parts:
            router.add(
                **{name: part}, method_mapping=MethodMapping().add(caller="fit", callee=method)
            )
        return router
