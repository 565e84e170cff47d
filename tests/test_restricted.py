"""Permutations within strata, and of whole subjects."""

from math import comb

import naive
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binomtest, chi2, chisquare
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from beret_sklearn import BERETSelector, BERETTest, SymmetryDisplay, beret_scores, beret_test
from beret_sklearn._calibration.schemes import scheme_of
from beret_sklearn._data.design import Design
from beret_sklearn._data.variable import Variable
from beret_sklearn._methods.beret.method import Beret


def confounded(rng, design, width=1):
    labels = np.arange(60) % (3 if design == "strata" else 20)
    effects = rng.normal(size=(20, width + 1)) if design == "groups" else np.arange(20)[:, None]
    data = 2 * effects[labels] + rng.normal(0, 0.7, (60, width + 1))
    return data[:, 1:], data[:, 0], {design: labels}


def ranked_of(values):
    return Beret().rank(Variable(np.array([values], dtype=float)), 0)


@pytest.mark.parametrize(
    ("design", "n", "count"),
    [
        (scheme_of(Design(None, None)), 4, 24),
        (scheme_of(Design(np.array([1, 0, 1, 0, 1, 2]), None)), 6, 12),
        (scheme_of(Design(None, np.array([0, 1, 2, 0, 1, 2, 3, 4, 5, 5, 5]))), 11, 12),
    ],
)
def test_draws_are_uniform_over_the_allowed_arrangements(rng, design, n, count):
    side = ranked_of(rng.permutation(n))
    draws = design.shuffle(side, side).draw(0, 0, 6000)
    distinct, counts = np.unique(draws, axis=0, return_counts=True)
    assert len(distinct) == count == round(np.exp(design.log_arrangements(side)))
    assert np.all(np.sort(distinct, axis=1) == np.arange(draws.shape[1]))
    assert chisquare(counts).pvalue > 1e-3
    assert_array_equal(design.shuffle(side, side).draw(0, 17, 40), draws[17:40])


def test_subjects_move_whole_in_order_and_within_their_stratum(rng):
    groups = rng.permutation(np.repeat(np.arange(12), [2, 3] * 6))
    strata = groups // 6
    for order in scheme_of(Design(strata, groups)).shuffle(None, None).draw(0, 0, 20):
        assert_array_equal(strata[order], strata)
        for subject in range(12):
            partners = order[groups == subject]
            assert_array_equal(partners, np.flatnonzero(groups == groups[partners[0]]))


@pytest.mark.parametrize("design", ["strata", "groups"])
@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.slow
def test_level_holds_where_the_plain_test_fails(rng, design, method):
    plain, restricted = [], []
    for seed in range(150):
        X, y, labels = confounded(rng, design)
        test = BERETTest(method=method, alpha=0.2, n_permutations=59, random_state=seed)
        plain.append(test.fit(X, y).pvalue_)
        restricted.append(test.fit(X, y, **labels).pvalue_)
    assert test.calibration_ == "permutation"
    naive.assert_level(restricted, 0.2, lowest=0.5)
    assert not naive.at_most_nominal(plain, 0.05)


@pytest.mark.parametrize("design", ["strata", "groups"])
@pytest.mark.parametrize("method", ["beret", "adaptive"])
@pytest.mark.slow
def test_selector_holds_its_level_and_finds_a_real_effect(rng, design, method):
    X, y, labels = confounded(rng, design, width=300 if design == "groups" else 6000)
    X[:, 0] = y + rng.normal(0, 0.1, 60)
    pvalues = beret_scores(X, y, method=method, **labels)[1]
    assert pvalues[0] < 1e-4
    naive.assert_level(pvalues[1:], 0.1, lowest=0.5)
    assert not naive.at_most_nominal(beret_scores(X, y)[1][1:], 0.1)
    alone = beret_test(X[:, 1], y, method=method, calibration="asymptotic", **labels)
    assert_allclose(pvalues[1], alone.pvalue)


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("x_kind", ["continuous", "binary", "counts", "two columns"])
@pytest.mark.parametrize("y_kind", ["binary", "three classes", "continuous"])
def test_effect_is_found_against_an_opposing_batch_effect(rng, method, x_kind, y_kind):
    batch = np.repeat([0, 1], 200)
    y = rng.normal(size=400) + 1.5 * batch
    x = y - 1.5 * batch + rng.normal(size=400) - 1.3 * batch
    X = {
        "continuous": x,
        "binary": x > -0.6,
        "counts": np.floor(np.exp(x / 2)),
        "two columns": np.column_stack([x, rng.normal(size=400) + batch]),
    }[x_kind]
    y = {"binary": y > 0.75, "three classes": np.digitize(y, [0, 1.5]), "continuous": y}[y_kind]
    test = beret_test(X, y, strata=batch, method=method, n_permutations=399, random_state=0)
    assert test.pvalue <= 0.01
    if X.ndim == 1 and method != "bet":
        assert beret_scores(X[:, None], y, strata=batch, method=method)[1] < 1e-6


@pytest.mark.parametrize("method", ["beret", "adaptive"])
@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
def test_strata_ignore_row_order_names_and_each_batchs_scale(rng, method, calibration):
    batch, rows = rng.integers(3, size=90), rng.permutation(90)
    x, y = rng.poisson(2, 90), rng.normal(size=90)
    params = {"method": method, "calibration": calibration, "random_state": 0}
    first = beret_test(x, y, strata=batch, **params)
    moved = (x * (1 + batch) + 0.5 * batch)[rows], (y - 9 * batch)[rows]
    second = beret_test(*moved, strata=(2 - batch)[rows], **params)
    assert_allclose(first.estimator.pvalues_, second.estimator.pvalues_)
    assert_allclose(first.pvalue, second.pvalue)


@pytest.mark.parametrize("method", ["beret", "adaptive"])
def test_two_by_two_tables_in_strata_give_mantel_and_haenszels_test(rng, method):
    batch = rng.integers(4, size=4000)
    x = rng.random(4000) < 0.2 + 0.15 * batch
    y = rng.random(4000) < 0.6 - 0.1 * batch + 0.04 * x
    parts = naive.by_stratum(batch, x, y)
    excess = sum(np.sum(a * (b - b.mean())) for a, b in parts)
    variance = sum(len(a) ** 2 / (len(a) - 1) * a.var() * b.var() for a, b in parts)
    pvalue = beret_scores(x[:, None], y, strata=batch, method=method)[1][0]
    corrected = abs(excess) - 0.5 * (method == "beret")
    assert pvalue == pytest.approx(chi2.sf(corrected**2 / variance, 1), rel=0.15)


@pytest.mark.parametrize(("n_pairs", "n_tied"), [(21, 0), (57, 0), (60, 35), (400, 0)])
def test_matched_pairs_give_the_exact_sign_test(rng, n_pairs, n_tied):
    pair, untied = np.arange(2 * n_pairs) // 2, n_pairs - n_tied
    is_case, wins = np.tile([1, 0], n_pairs), np.arange(untied + 1)
    X = np.where(pair[:, None] < wins, 1, -1) * (is_case * (pair < untied))[:, None]
    X = X + rng.normal(size=n_pairs)[pair, None]
    pvalues = beret_scores(X, is_case, strata=pair, method="adaptive")[1]
    ratios = pvalues / [binomtest(count, untied).pvalue for count in wins]
    assert ratios.min() > 0.99
    assert ratios.max() < 2  # the threshold member takes up to half of the level


@pytest.mark.parametrize("n_triples", [0, 1, 5])
@pytest.mark.parametrize("n_sets", [21, 57])
def test_matched_sets_keep_the_level(rng, n_sets, n_triples):
    """At these counts of pairs, the normal tail rejects a third too often or more."""
    strata = np.repeat(np.arange(n_sets), 2 + (np.arange(n_sets) < n_triples))
    is_case = np.diff(strata, prepend=-1)
    X = rng.normal(size=(len(strata), 5000))
    naive.assert_level(beret_scores(X, is_case, strata=strata, method="adaptive")[1], 0.05, 0.5)


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("donors", [4, 5])
def test_a_few_donors_against_as_many_can_reject(rng, method, donors):
    donor = np.repeat(np.arange(2 * donors), 10)
    X, exact = (
        rng.normal(size=(len(donor), 1)) + 10 * (donor % 2)[:, None],
        2 / comb(2 * donors, donors),
    )
    test = BERETTest(method=method, n_permutations=4999, random_state=0)
    assert test.fit(X, donor % 2, groups=donor).pvalue_ == pytest.approx(exact, rel=0.5)
    assert exact <= beret_scores(X, donor % 2, groups=donor, method=method)[1][0] <= 1.7 * exact


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
@pytest.mark.parametrize(
    ("y", "labels", "message"),
    [
        (np.arange(24) // 12, {"strata": np.arange(24) // 6}, "y is constant within every stratum"),
        (np.arange(24) // 12, {"groups": np.arange(24) // 4}, "only 10 arrangements of y"),
        (np.arange(24) / 7, {"groups": np.arange(24) // 6}, "only (24|12) arrangements.*needs"),
        (np.arange(24) == 0, {"strata": np.arange(24) // 6}, "only 6 arrangements of y"),
        (np.arange(24) % 2, {"groups": np.repeat(range(5), [3, 3, 5, 6, 7])}, "only 16 arrange"),
    ],
)
def test_designs_that_cannot_reject_are_pointed_out(rng, estimator, y, labels, message):
    with pytest.warns(UserWarning, match=message):
        fitted = estimator().fit(rng.normal(size=(24, 1)) + 9 * y[:, None], y, **labels)
    assert np.all(getattr(fitted, "pvalue_", fitted.pvalues_) > 0.05)


def test_patterns_are_those_within_strata(rng):
    batch, noise = np.repeat([0, 1, 2], 100), rng.normal(size=300)
    X, y = (4 * batch + noise)[:, None], -4 * batch + noise + 0.5 * rng.normal(size=300)
    test = BERETTest(random_state=0).fit(X, y, strata=batch)
    best = test.top_patterns(1)[0]
    assert best.description == "increasing"
    assert "patterns within strata" in test.summary()
    for shown in (
        SymmetryDisplay.from_estimator(test, X, y, k=1),
        SymmetryDisplay.from_estimator(test, X[::-1], y[::-1], k=1, strata=batch[::-1]),
    ):
        assert shown.panels[0].statistic == best.statistic


def test_labels_of_any_type_and_omitted_rows(rng):
    X, y, labels = confounded(rng, "strata")
    codes = labels["strata"]
    expected = beret_test(X[1:], y[1:], strata=codes[1:], random_state=0).pvalue
    X[0] = np.nan
    two_factors = pd.DataFrame({"a": codes > 0, "b": codes > 1})
    for strata in (np.array(list("zxy"))[codes], pd.Series(codes, dtype="category"), two_factors):
        assert beret_test(X, y, strata=strata, nan_policy="omit", random_state=0).pvalue == expected


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"strata": np.arange(10)}, "every stratum has a single row"),
        ({"groups": np.zeros(10)}, "one subject.*Leave subjects= out"),
        ({"strata": [0, 1] * 4}, "X and strata"),
        ({"groups": [None] + ["a"] * 9}, "missing label in groups"),
    ],
)
def test_designs_that_cannot_be_permuted(rng, estimator, labels, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(rng.normal(size=(10, 2)), rng.normal(size=10), **labels)


def test_restrictions_are_never_silently_ignored(rng):
    X, y, labels = confounded(rng, "strata")
    with pytest.raises(ValueError, match="cannot respect strata or groups"):
        BERETTest(linear_test="dcor_t").fit(X, y, **labels)
    with pytest.warns(UserWarning, match="score got none"):
        BERETTest().fit(X, y, **labels).score(X, y)
    with pytest.warns(UserWarning, match="only 6 arrangements"):
        BERETTest().fit(X, y, groups=labels["strata"])
    with pytest.warns(UserWarning, match="only 6 arrangements"):
        assert beret_scores(y[:, None], y, groups=labels["strata"])[1] >= 1 / 6


def test_metadata_routing(rng):
    X, y, labels = confounded(rng, "strata", width=2)
    with sklearn.config_context(enable_metadata_routing=True):
        selector = BERETSelector(k=1).set_fit_request(strata=True)
        test = BERETTest(random_state=0).set_fit_request(strata=True).set_score_request(strata=True)
        pipeline = make_pipeline(StandardScaler(), selector, test).fit(X, y, **labels)
        folds = cross_validate(test, X, y, cv=2, params=labels)["test_score"]
    assert_allclose(selector.pvalues_, beret_scores(X, y, **labels)[1])
    assert "restricted permutations" in pipeline[-1].summary()
    assert folds.max() < cross_validate(BERETTest(), X, y, cv=2)["test_score"].min()


def test_raw_distances_are_kept_within_strata(rng):
    strata, (x, noise) = np.arange(80) % 2, rng.normal(size=(2, 80))
    x, y = np.exp(2 * x) + 9 * strata, x + noise
    test = beret_test(x, y, strata=strata, standardize=False, n_permutations=99).estimator
    x, y = ((v - (np.bincount(strata, v) / 40)[strata])[:, None] for v in (x, y))
    a, b, within = naive.distance_kernel(x), naive.distance_kernel(y), np.eye(80)
    within -= (strata[:, None] == strata) / 40
    square = np.sum(within @ a @ within * b) / np.sqrt(np.sum(a**2) * np.sum(b**2))
    assert test.statistics_[0] == pytest.approx(np.sqrt(square))


@pytest.mark.slow
def test_level_of_raw_distances_within_strata(rng):
    strata, params = np.arange(30) % 3, {"standardize": False, "n_permutations": 19, "d_max": 2}
    pvalues = [
        beret_test(x, y, strata=strata, random_state=rng, **params).pvalue
        for x, y in rng.poisson(2.0 + 3 * strata, (1200, 2, 30)) + 0.5
    ]
    naive.assert_level(pvalues, 0.05, lowest=0.4)


@pytest.mark.parametrize(
    "params", [{"method": "adaptive"}, {"method": "bet"}, {"linear_test": None}]
)
def test_standardize_says_when_two_scalars_are_only_ranked(rng, params):
    with pytest.warns(UserWarning, match="standardize will have no effect"):
        beret_test(*rng.normal(size=(2, 40)), standardize=False, **params)
