"""Screening: BERETSelector, beret_scores and pairwise_beret."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.feature_selection import SelectFdr

from beret_sklearn import BERETSelector, BERETTest, beret_scores, beret_test, pairwise_beret
from beret_sklearn._screen.redundancy import pick_greedily
from beret_sklearn._screen.selection import adjust


def mixed_features(rng, signal):
    n = len(signal)
    noisy = [strength * signal + rng.normal(size=n) for strength in (0, 0, 0.3, 1)]
    shapes = [
        lambda v: v,
        lambda v: v.round(1),
        lambda v: np.floor(np.exp(v / 2)),
        lambda v: np.digitize(v, [0.3, 1.5]),
        lambda v: v * (v > np.quantile(v, 0.9)),
        lambda v: v > 1,
    ]
    return np.column_stack([shape(column) for shape in shapes for column in noisy])


TARGETS = {
    "continuous": lambda s: s,
    "tied": lambda s: s.round(1),
    "binary": lambda s: s > 0,
    "rare": lambda s: s > np.quantile(s, 0.93),
    "classes": lambda s: np.digitize(s, [-0.5, 0.5]),
    "two columns": lambda s: np.column_stack([s, np.roll(s, 1)]),
}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("method", "n"), [("beret", 40), ("beret", 300), ("bet", 100), ("adaptive", 100)]
)
def test_pvalues_are_those_of_the_test_on_each_column(rng, method, n, target):
    signal = rng.normal(size=n)
    X, y = mixed_features(rng, signal), TARGETS[target](signal)
    X = X if (method, n) == ("beret", 300) and target != "two columns" else X[:, 2::4]
    params = {"method": method, "m": 5, "random_state": 0}
    pvalues = BERETSelector(**params).fit(X, y).pvalues_
    alone = [beret_test(x, y, calibration="asymptotic", **params).pvalue for x in X.T]
    assert_allclose(pvalues, alone, rtol=1e-6)
    assert_allclose(beret_scores(X[::-1, ::-2], y[::-1], **params)[1], pvalues[::-2], rtol=1e-6)


def test_class_features_have_no_order(rng):
    codes = rng.integers(4, size=200)
    y = (codes == 2) * 0.7 + rng.normal(size=200)
    frame = pd.DataFrame({"text": np.array(list("dbca"))[codes], "kind": pd.Categorical(codes)})
    assert_allclose(BERETSelector().fit(frame, y).pvalues_, beret_test(y, codes).pvalue)


def test_missing_values_are_dropped_per_feature(rng):
    X = rng.normal(size=(150, 4))
    y = X[:, 0] + X[:, 1] + rng.normal(size=150)
    X[:20, 0], X[2:, 3], y[-5:] = np.nan, np.nan, np.nan
    selector = BERETSelector(nan_policy="omit").fit(X, y)
    assert selector.n_samples_.tolist() == [125, 145, 145, 2]
    alone = [beret_test(x, y, nan_policy="omit").pvalue for x in X.T[:3]]
    assert_allclose(selector.pvalues_, [*alone, 1.0])
    assert np.isnan(selector.transform(X)[0, 0])


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_equals_dense(rng, form):
    X = rng.normal(size=(300, 600)) * (rng.random((300, 600)) < 0.3)
    y = X[:, 599] + rng.normal(0, 0.3, 300)
    selector = BERETSelector(k=1).fit(form(X), y)
    assert_array_equal(selector.pvalues_, BERETSelector().fit(X, y).pvalues_)
    assert_array_equal(selector.transform(form(X)).toarray(), X[:, [599]])


@pytest.fixture
def planted(rng):
    y = rng.uniform(-1, 1, 300)
    X = rng.normal(size=(300, 200))
    X[:, :3] = np.column_stack([y, y**2, np.sin(9 * y)]) + 0.2 * X[:, :3]
    return X, y


@pytest.mark.parametrize(("k", "kept"), [(3, 3), (0.1, 20), (1.0, 200), (1, 1), (0.001, 1)])
def test_k_keeps_the_best(planted, k, kept):
    selector = BERETSelector(k).fit(*planted)
    assert selector.transform(planted[0]).shape == (300, kept)
    assert sorted(selector.ranking_) == list(range(1, 201))
    assert np.all(np.diff(selector.scores_[np.argsort(selector.ranking_)]) <= 0)


def test_warnings_follow_scikit_learn(planted):
    with pytest.warns(UserWarning, match="k=500 is greater than n_features=200"):
        assert BERETSelector(500).fit(*planted).get_support().all()
    for X in (planted[0], pd.DataFrame(planted[0])):
        with pytest.warns(UserWarning, match="No features were selected"):
            assert BERETSelector(0).fit_transform(X, planted[1]).shape == (300, 0)


def test_corrections():
    p = np.array([0.04, 0.01, 0.9, 0.03])
    assert_allclose(adjust(p, "holm"), [0.09, 0.04, 0.9, 0.09])
    assert_allclose(adjust(p, "fdr_bh"), [0.16 / 3, 0.04, 0.9, 0.16 / 3])
    assert_allclose(adjust(p, "fdr_by"), np.minimum(adjust(p, "fdr_bh") * 25 / 12, 1))
    assert_array_equal(adjust(p, None), p)


@pytest.mark.parametrize("correction", ["fdr_bh", "fdr_by", "holm"])
@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
def test_untestable_columns_do_not_count_in_the_correction(planted, correction, method):
    X, y = planted[0][:, :8], planted[1]
    batch = np.arange(300) % 2 * (method != "bet")
    empty = np.where(np.arange(300) < 3, y, np.nan)
    padded = np.column_stack([X, np.ones((300, 40)), empty, batch])
    selector = BERETSelector(correction=correction, method=method, nan_policy="omit")
    labels = {"strata": batch} if batch.any() else {}
    alone, among = (selector.fit(one, y, **labels).adjusted_pvalues_ for one in (X, padded))
    assert_allclose(among, [*alone, *np.ones(42)])


def test_significance_agrees_with_select_fdr(planted):
    support = BERETSelector().fit(*planted).get_support()
    assert support[:3].all()
    assert_array_equal(
        support, SelectFdr(partial(beret_scores, d_max=4)).fit(*planted).get_support()
    )


def test_scores_stay_distinct_where_pvalues_underflow(rng):
    y = rng.normal(size=3000)
    scores, pvalues = beret_scores(y[:, None] + rng.normal(size=(3000, 3)) * [0.01, 0.1, 0.3], y)
    assert not pvalues.any()
    assert np.inf > scores[0] > scores[1] > scores[2]


@pytest.mark.parametrize("groups", [[[0, 1]], {"pair": ["a", "b"]}, ["g", "g", None, None, "h"]])
def test_xor_is_found_as_a_group(rng, groups):
    X = pd.DataFrame(rng.integers(2, size=(200, 5)), columns=list("abcde"))
    y = X.a ^ X.b
    assert BERETSelector().fit(X, y).pvalues_[:2].min() > 1e-3
    selector = BERETSelector(k=1, feature_groups=groups, random_state=0).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["a", "b"]
    joint = BERETTest(calibration="asymptotic", random_state=0).fit(X[["a", "b"]], y)
    assert_allclose(selector.pvalues_[:2], joint.pvalue_)
    assert joint.pvalue_ < 1e-10


def test_overlapping_groups_keep_their_union(planted):
    selector = BERETSelector(k=2, feature_groups=[[0, 9], [0, 1, 2], [9, 10]]).fit(*planted)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 9]


@pytest.mark.parametrize(
    ("groups", "message"),
    [([[0, 200]], "200"), ({"g": ["gene"]}, "'gene'"), ([[]], "empty"), ([0, 1], "2 labels")],
)
def test_bad_groups(planted, groups, message):
    with pytest.raises(ValueError, match=message):
        BERETSelector(feature_groups=groups).fit(*planted)


@pytest.mark.parametrize("k", [2, None])
def test_redundancy_skips_copies(rng, k):
    a, b = rng.normal(size=(2, 400))
    copies = a[:, None] + rng.normal(0, 0.05, (400, 100))
    X, y = np.column_stack([copies, b, rng.normal(size=(400, 5))]), 1.5 * a + b
    assert not BERETSelector(2).fit(X, y).get_support()[100]
    selector = BERETSelector(k, redundancy=0.5, correction="holm").fit(X, y)
    assert selector.get_support()[:100].sum() == 1
    assert selector.ranking_[100] == 2


def test_lazy_greedy_equals_plain_greedy(rng):
    scores, dependence = np.sort(rng.random(300))[::-1], rng.random((300, 300))
    kept = []
    while len(kept) < 40:
        gains = scores * (1 - dependence[kept].max(axis=0, initial=0)) ** 2
        gains[kept] = -1
        kept.append(gains.argmax())

    def against(winner, rivals):
        return dependence[winner, rivals]

    assert pick_greedily(np.arange(300), scores, 40, 0.0, 2.0, against).tolist() == kept


@pytest.mark.parametrize("library", [pd, pl])
def test_mixed_frame_keeps_names_and_types(rng, library):
    site = rng.choice(["north", "south", "east"], 200)
    dose, days = rng.random(200), rng.integers(0, 999, 200).astype("datetime64[D]")
    X = library.DataFrame({"site": site, "dose": dose, "day": days, "flag": rng.random(200) < 0.5})
    selector = BERETSelector(k=2).fit(X, (site == "east") + 2 * dose)
    assert selector.transform(X).shape == (200, 2)
    out = selector.set_output(transform=library.__name__).transform(X)
    assert out.equals(X[["site", "dose"]])
    assert [line.split()[-1] for line in selector.summary().splitlines()[-4:]] == ["yes"] * 2 + [
        "no"
    ] * 2


def test_pairwise(rng):
    a, b = rng.normal(size=(2, 120))
    X = pd.DataFrame(
        {"a": a, "square": (a**2).round(), "b": b, "side": np.where(b > 0, "up", "down")}
    )
    scores, pvalues = pairwise_beret(X)
    assert list(scores.index) == list(scores.columns) == list(X.columns)
    assert_array_equal(scores, scores.T)
    for name in X:
        assert_allclose(
            pvalues[name],
            beret_scores(X, X[name], target_type="auto" if name == "side" else "continuous")[1],
            rtol=1e-6,
        )
    assert isinstance(pairwise_beret(X.to_numpy()[:, :2])[0], np.ndarray)
    assert pairwise_beret(pl.DataFrame({"a": a, "b": b}))[1].columns == ["a", "b"]
    with pytest.raises(TypeError, match="alpha"):
        pairwise_beret(X, alpha=0.1)


@pytest.mark.parametrize("name", ["wide_riboflavin", "wide_srbct"])
def test_wide_tables(data_dir, name):
    frame = pd.read_csv(data_dir / f"{name}.csv")
    selector = BERETSelector().fit(frame.iloc[:, 1:], frame.iloc[:, 0])
    assert 10 < selector.get_support().sum() < selector.n_features_in_ / 2


@pytest.mark.parametrize("design", ["strata", "covariates", "subjects", "lags"])
def test_redundancy_is_measured_within_the_design(rng, design):
    """Column 0 and its copy in column 3 are redundant. Columns 0 and 1 only seem so."""
    X, batch = rng.normal(size=(600, 4)), np.arange(600) % 6
    y = X[:, :3] @ [1.2, 1, 0.4] + rng.normal(size=600)
    X[:, 3] = X[:, 0] + X[:, 3] / 10
    selector, given = BERETSelector(2, method="adaptive", redundancy=1), {}
    if design == "lags":
        X[:, 3] = np.roll(X[:, 3], -2)
        selector.set_params(time_series=True, max_lag=2)
    elif design == "subjects":
        given = {"subjects": np.arange(600) // 2, "covariates": batch}
    else:
        given = {design: batch}
    if given:
        X[:, [0, 1, 3]] += 5 * batch[:, None]
    assert selector.fit(X, y, **given).get_support(indices=True).tolist() in ([0, 1], [1, 3])
    unpenalised = selector.set_params(redundancy=0).fit(X, y, **given)
    assert unpenalised.get_support(indices=True).tolist() == [0, 3]


@pytest.mark.parametrize(
    "options", [{}, {"k": 3}, {"k": 3, "redundancy": 1.0}, {"redundancy": 1.0}]
)
def test_min_coefficient_drops_weak_features_and_changes_no_pvalue(rng, options):
    X, y = rng.normal(size=(5000, 4)), rng.normal(size=5000)
    X += y[:, None] * [0.15, 1.0, 0.0, 1.5]
    X[50:, 3] = np.nan  # strong, but with less evidence than the weak one
    plain, strong = (
        BERETSelector(nan_policy="omit", min_coefficient=least, **options) for least in (0, 0.3)
    )
    with pytest.warns(UserWarning, match="drops most"):
        assert_array_equal(plain.fit(X, y).adjusted_pvalues_, strong.fit(X, y).adjusted_pvalues_)
    assert plain.ranking_.tolist() == [2, 1, 4, 3]
    assert strong.ranking_.tolist() == [3, 1, 4, 2]
    assert strong.get_support(indices=True).tolist() == [1, 3]


def test_redundancy_spreads_the_picks_along_a_spectrum_of_near_copies(rng):
    level = rng.normal(size=(300, 1))
    X = level + np.cumsum(rng.normal(size=(300, 60)), axis=1) / 25
    y = level[:, 0] + rng.normal(size=300)
    X[:, 30:] += y[:, None] * np.linspace(0, 0.1, 30)
    plain, spread = (
        BERETSelector(5, method="adaptive", redundancy=power).fit(X, y).get_support(indices=True)
        for power in (0, 1)
    )
    assert np.ptp(plain) < 20
    assert np.ptp(spread) > 40
    assert np.diff(spread).min() > 3
