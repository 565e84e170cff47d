"""BERETForwardSelectorCV."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import concordance_index_censored
from sksurv.util import Surv

from beret_sklearn import BERETForwardSelector, BERETForwardSelectorCV, PathDisplay, SizeDisplay
from beret_sklearn._cross_validation import models
from beret_sklearn._cross_validation.sizes import chosen_size, sizes_up_to

N = 200


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr(models, "_TREES", 10)


@pytest.fixture
def X(rng):
    return rng.normal(size=(N, 30))


@pytest.fixture
def y(rng, X):
    return X[:, :3] @ [2, 1.5, 1] + rng.normal(size=N)


def linear(**params):
    return BERETForwardSelectorCV(LinearRegression(), **params)


class Spy(BaseEstimator):
    """It records what it is fitted on."""

    calls = []

    def fit(self, X, y):
        self.calls.append((X, y))
        return self

    def score(self, X, y):
        return 0.0


@pytest.fixture
def calls():
    Spy.calls.clear()
    return Spy.calls


@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(2)])
def test_each_score_is_that_of_a_prefix_of_the_folds_own_search(X, y, cv):
    selector = linear(cv=cv, scoring="neg_mean_absolute_error", max_features=20).fit(X, y)
    results = selector.cv_results_
    assert results["n_features"].tolist() == sizes_up_to(20).tolist()
    for at, (train, test) in enumerate((KFold(cv) if cv == 3 else cv).split(X)):
        ranking = BERETForwardSelector(20).fit(X[train], y[train]).ranking_
        errors = [
            mean_absolute_error(
                y[test], LinearRegression().fit(part[train], y[train]).predict(part[test])
            )
            for part in (X[:, ranking <= size] for size in results["n_features"])
        ]
        assert_allclose(results[f"split{at}_test_score"], np.negative(errors))
    folds = [scores for name, scores in results.items() if name.startswith("split")]
    assert_allclose(results["mean_test_score"], np.mean(folds, axis=0))
    assert_allclose(results["std_test_score"], np.std(folds, axis=0))
    assert_array_equal(selector.ranking_, BERETForwardSelector(20).fit(X, y).ranking_)
    assert_array_equal(selector.support_, selector.ranking_ <= selector.n_features_)
    assert_array_equal(
        selector.path_["feature_index"], np.argsort(selector.ranking_)[: selector.n_features_]
    )


def test_few_strong_features_give_a_small_size_and_many_weak_ones_a_large(rng, X, y):
    assert linear(rule="one_se").fit(X, y).get_support(indices=True).tolist() == [0, 1, 2]
    X = rng.normal(size=(100, 400))
    X[:, :100] += (y := rng.normal(size=100))[:, None] / 3
    best, small = (
        BERETForwardSelectorCV(Ridge(50), rule=rule).fit(X, y) for rule in ("best", "one_se")
    )
    assert 20 <= small.n_features_ <= best.n_features_


def test_scores_are_not_flattered_by_the_selection(rng):
    X, y = rng.normal(size=(100, 1000)), np.arange(100) % 2
    scores = BERETForwardSelectorCV(LogisticRegression()).fit(X, y).cv_results_["mean_test_score"]
    assert abs(scores.mean() - 0.5) < 0.1


@pytest.mark.parametrize("most", [1, 2, 7, 12, 13, 57, 200, 1000])
def test_sizes_rise_from_one_to_the_largest(most):
    sizes = sizes_up_to(most)
    assert (sizes[0], sizes[-1]) == (1, most)
    assert np.all((sizes[1:] > sizes[:-1]) & (sizes[1:] <= 2.5 * sizes[:-1]))


def test_smoothing_passes_over_a_lucky_size_but_keeps_a_clear_peak(rng):
    sizes, signs = sizes_up_to(200), np.array([[-1], [1], [-1], [1]])
    rising = 0.6 + 0.02 * np.log(sizes) + 0.08 * (sizes == sizes[2])
    noise = 0.1 * signs * (-1) ** np.arange(len(sizes))
    assert np.argmax(rising + 0.02 * (sizes == sizes[2])) == 2
    assert chosen_size(sizes, rising + 0.02 * (sizes == sizes[2]) + noise, "best") > 50
    peaked = np.where(sizes < sizes[3], 0.2 * np.arange(len(sizes)), 0.9 - 0.002 * np.log(sizes))
    assert chosen_size(sizes, peaked + noise / 1000, "best") == sizes[3]


def test_classes_are_stratified_and_a_classifier_says_that_y_is_classes(rng, heard):
    y = np.repeat(np.arange(12), 10)
    X = rng.normal(size=(120, 6)) + 3 * rng.normal(size=(12, 6))[y]
    selector = BERETForwardSelectorCV(LogisticRegression(max_iter=500), cv=3)
    assert not heard(selector.fit, X, y)
    assert selector.target_type_ == "classes"
    scores = selector.cv_results_["mean_test_score"]
    assert_array_equal(
        selector.set_params(cv=StratifiedKFold(3)).fit(X, y).cv_results_["mean_test_score"], scores
    )


@pytest.mark.parametrize("argument", ["subjects", "groups"])
@pytest.mark.parametrize("cv", [4, GroupKFold(4)])
@pytest.mark.parametrize("is_classes", [False, True])
def test_no_subject_or_group_is_parted(rng, X, calls, argument, cv, is_classes):
    who = rng.permutation(N) // 5
    y = who % 2 == 0 if is_classes else who / 7
    labels = np.char.add("p", who.astype(str))
    BERETForwardSelectorCV(Spy(), cv=cv, max_features=1).fit(who[:, None], y, **{argument: labels})
    assert len(calls) == 4
    assert all(set(np.unique(seen, return_counts=True)[1]) == {5} for seen, _ in calls)


def test_splits_that_cannot_work_are_named_and_leave_the_fit_as_it_was(X, y):
    selector, who = linear(max_features=2).fit(X, y), np.arange(N) % 20
    before = selector.cv_results_
    for cv, design, message in (
        (KFold(3), {"subjects": who}, "rows of one subject on both sides"),
        (3, {"subjects": who, "groups": np.arange(N) // 20}, "groups hold whole subjects"),
        (30, {"subjects": who}, "cv=30 needs as many subjects or groups, but there are 20"),
        (3, {"groups": who[:5]}, "one label for each of the 200 rows"),
        ([], {}, "gave no split"),
        ([(np.arange(2), np.arange(2, N))], {}, "fewer than 4 complete rows"),
        (3, {"sample_weight": who}, "only with metadata routing"),
    ):
        with pytest.raises(ValueError, match=message):
            selector.set_params(cv=cv).fit(X, y, **design)
        assert selector.cv_results_ is before


@pytest.mark.filterwarnings("ignore:R.2 score is not well-defined")
def test_folds_without_a_score(X, y, heard):
    with pytest.raises(ValueError, match="No fold has a finite score"):
        linear(cv=LeaveOneOut(), max_features=1).fit(X[:12], y[:12])
    selector = linear(cv=[*KFold(2).split(X), (np.arange(1, N), np.arange(1))], max_features=3)
    assert "1 fold(s) have a score that is not finite" in heard(selector.fit, X, y)
    assert selector.n_features_ == 3


def test_routing_reaches_the_estimator_the_scorer_and_the_splitter(rng, X, y):
    weights, groups = rng.random(N), np.arange(N) % 10
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = LinearRegression().set_fit_request(sample_weight=True)
        scorer = make_scorer(mean_absolute_error, greater_is_better=False)
        selector = BERETForwardSelectorCV(
            estimator,
            cv=GroupKFold(2),
            max_features=1,
            scoring=scorer.set_score_request(sample_weight=True),
        )
        last = Ridge().set_fit_request(sample_weight=False)
        make_pipeline(selector, last).fit(X, y, sample_weight=weights, groups=groups)
        search = GridSearchCV(
            make_pipeline(linear(max_features=3).set_fit_request(covariates=True), Ridge()),
            {"beretforwardselectorcv__rule": ["one_se"]},
            cv=GroupKFold(2),
        ).fit(X[:, 1:], y, covariates=X[:, 0], groups=groups)
    train, test = next(GroupKFold(2).split(X, groups=groups))
    fitted = LinearRegression().fit(X[train, :1], y[train], weights[train])
    error = mean_absolute_error(y[test], fitted.predict(X[test, :1]), sample_weight=weights[test])
    assert_allclose(selector.cv_results_["split0_test_score"], -error)
    assert search.best_estimator_[0].get_support(indices=True).tolist() == [0, 1]


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, pd.DataFrame, pl.DataFrame])
def test_the_estimator_gets_the_container_with_covariates_and_strata(X, y, calls, container):
    X, site, selector = (
        X[:, :4],
        np.arange(N) % 2,
        BERETForwardSelectorCV(Spy(), cv=2, max_features=1),
    )
    selector.fit(container(X[:, 1:]), y, covariates=X[:, 0], strata=site)
    seen = calls[0][0]
    assert type(seen) is type(container(X))
    values = seen.toarray() if sparse.issparse(seen) else np.asarray(seen)
    assert_allclose(values, np.c_[X[:, 1], X[:, 0], 1 - site, site][N // 2 :])


@pytest.fixture
def frame(rng):
    kind, size = rng.choice(list("abcdef"), N), rng.normal(size=N)
    y = 2.0 * np.isin(kind, list("ad")) + size + rng.normal(size=N) / 2
    X = pd.DataFrame(
        {"kind": kind, "size": size, "flag": rng.random(N) < 0.5}, index=rng.permutation(N)
    )
    return X.assign(day=pd.to_datetime(rng.integers(400, size=N), unit="D"), noise=rng.random(N)), y


def test_an_estimator_can_encode_the_raw_columns(frame):
    text = OneHotEncoder(), make_column_selector(dtype_exclude="number")
    model = make_pipeline(make_column_transformer(text, remainder="passthrough"), Ridge())
    selector = BERETForwardSelectorCV(model, rule="one_se").fit(
        frame[0].drop(columns="day"), frame[1]
    )
    assert selector.get_feature_names_out().tolist() == ["kind", "size"]


@pytest.mark.parametrize("kind", ["numbers", "labels", "censored", "several", "mixed", "clusters"])
def test_the_default_trees_take_any_table_and_any_y(rng, frame, kind):
    X, y = frame
    X.loc[rng.random(N) < 0.1, ["kind", "noise"]] = None
    X.loc[X["size"].idxmax(), "size"] = np.inf
    labels = np.where(y > 1, "high", "low")
    targets = {
        "numbers": np.where(np.arange(N) < 5, np.nan, y),
        "labels": labels,
        "censored": Surv.from_arrays(rng.random(N) < 0.9, rng.exponential(np.exp(-2 * y))),
        "several": np.c_[y, y + rng.normal(size=N)],
        "mixed": pd.DataFrame({"y": y, "label": labels}, index=X.index),
        "clusters": np.argsort(np.argsort(y)) * 12 // N,
    }
    selector = BERETForwardSelectorCV(cv=3, nan_policy="include", random_state=0)
    selector.fit(X, targets[kind])
    assert {"kind", "size"} <= set(selector.get_feature_names_out())
    first, second = selector.cv_results_["mean_test_score"][:2]
    assert second > first + 0.05
    if kind in ("censored", "mixed"):
        with pytest.raises(ValueError, match="scoring needs an estimator"):
            selector.set_params(scoring="r2").fit(X, targets[kind])


def test_the_default_trees_take_a_named_score_and_a_sparse_table(X, y):
    selector = BERETForwardSelectorCV(max_features=3, cv=2, scoring="roc_auc", random_state=0)
    dense, stored = (
        selector.fit(one(X * (X > 0)), np.where(y > 0, "yes", "no")).cv_results_["mean_test_score"]
        for one in (np.array, sparse.csc_array)
    )
    assert_allclose(stored, dense)
    assert dense[-1] > 0.75


def test_a_censored_y_with_a_cox_model(rng, X, y):
    records = Surv.from_arrays(rng.random(N) < 0.7, rng.exponential(np.exp(-y)))
    selector = BERETForwardSelectorCV(
        CoxPHSurvivalAnalysis(alpha=1), max_features=12, rule="one_se"
    )
    model = make_pipeline(selector, CoxPHSurvivalAnalysis()).fit(X, records)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]
    assert model.score(X, records) > 0.8


def test_the_concordance_index_is_harrells(rng):
    risks, times, is_event = (
        rng.integers(9, size=80),
        rng.integers(20, size=80),
        rng.random(80) < 0.6,
    )
    model = LinearRegression(fit_intercept=False).fit([[1]], [1])
    found = models._concordance(model, risks[:, None], np.c_[is_event, times])
    assert_allclose(found, concordance_index_censored(is_event, times, risks)[0])


def test_names_may_repeat(X, y):
    frame = pd.DataFrame(X[:, :4], columns=list("aabb"))
    assert linear(max_features=3).fit(frame, y).get_feature_names_out().tolist() == list("aab")


def test_a_group_counts_once(X, y):
    groups = {"first three": [0, 1, 2]}
    selector = linear(feature_groups=groups, rule="one_se", max_features=5, random_state=0).fit(
        X, y
    )
    assert (selector.n_features_, selector.get_support(indices=True).tolist()) == (1, [0, 1, 2])


def test_the_folds_repeat_no_warning(X, y, heard):
    X = pd.DataFrame(X[:, :4]).assign(id=[f"row {at}" for at in range(N)]).rename(columns=str)
    said = heard(BERETForwardSelectorCV(max_features=2, cv=3).fit, X, y)
    assert said == heard(BERETForwardSelector(2).fit, X, y) != ""


@pytest.mark.slow
def test_workers_change_nothing(X, y):
    one, two = (linear(n_jobs=n_jobs).fit(pd.DataFrame(X), y).cv_results_ for n_jobs in (1, 2))
    assert_allclose(pd.DataFrame(one), pd.DataFrame(two))


def test_summary_and_displays_of_a_stored_selector(X, y):
    selector = pickle.loads(pickle.dumps(linear(max_features=2).fit(X, y)))
    assert "Cross-validation chose the size from 1 to 2. Its mean held-out R²" in selector.summary()
    assert "a larger max_features may do better" in selector.summary()
    ax = SizeDisplay.from_estimator(selector).ax_
    assert_allclose(ax.lines[0].get_ydata(), selector.cv_results_["mean_test_score"])
    assert ax.lines[-1].get_xdata() == [2, 2]
    assert len(PathDisplay.from_estimator(selector).ax_.patches) == 2
    with pytest.raises(TypeError, match="Expected a BERETForwardSelectorCV"):
        SizeDisplay.from_estimator(BERETForwardSelector(1).fit(X, y))
