"""Permutations within strata, and of whole subjects."""

import naive
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from beret_sklearn import BERETSelector, BERETTest, beret_scores, beret_test
from beret_sklearn._calibration.design import Design


def confounded(rng, design, width=1):
    labels = np.arange(60) % (3 if design == "strata" else 20)
    effects = rng.normal(size=(20, width + 1)) if design == "groups" else np.arange(20)[:, None]
    data = 2 * effects[labels] + rng.normal(0, 0.7, (60, width + 1))
    return data[:, 1:], data[:, 0], {design: labels}


@pytest.mark.parametrize(
    ("design", "count"),
    [
        (Design.free(np.array([2, 0, 3, 1])), 24),
        (Design.restricted(np.array([1, 0, 1, 0, 1, 2]), None), 12),
        (Design.restricted(None, np.array([0, 1, 2, 0, 1, 2, 3, 4, 5, 5, 5])), 12),
    ],
)
def test_draws_are_uniform_over_the_allowed_arrangements(design, count):
    draws = design.draw(0, 0, 6000)
    distinct, counts = np.unique(draws, axis=0, return_counts=True)
    assert len(distinct) == count == round(np.exp(design.log_arrangements))
    assert np.all(np.sort(distinct, axis=1) == np.arange(draws.shape[1]))
    assert chisquare(counts).pvalue > 1e-3
    assert_array_equal(design.draw(0, 17, 40), draws[17:40])


def test_subjects_move_whole_in_order_and_within_their_stratum(rng):
    groups = rng.permutation(np.repeat(np.arange(12), [2, 3] * 6))
    strata = groups // 6
    for order in Design.restricted(strata, groups).draw(0, 0, 20):
        assert_array_equal(strata[order], strata)
        for subject in range(12):
            partners = order[groups == subject]
            assert_array_equal(partners, np.flatnonzero(groups == groups[partners[0]]))


@pytest.mark.parametrize("design", ["strata", "groups"])
@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
def test_level_holds_where_the_plain_test_fails(rng, design, method):
    plain, restricted = [], []
    for seed in range(100):
        X, y, labels = confounded(rng, design)
        test = BERETTest(method=method, n_permutations=99, random_state=seed)
        plain.append(test.fit(X, y).pvalue_)
        restricted.append(test.fit(X, y, **labels).pvalue_)
    assert test.calibration_ == "permutation"
    assert naive.at_most_nominal(restricted, 0.05)
    assert not naive.at_most_nominal(plain, 0.05)


@pytest.mark.parametrize("design", ["strata", "groups"])
def test_selector_holds_its_level_and_finds_a_real_effect(rng, design):
    X, y, labels = confounded(rng, design, width=200)
    X[:, 0] = y + rng.normal(0, 0.1, 60)
    pvalues = beret_scores(X, y, **labels)[1]
    assert pvalues[0] < 1e-4
    assert naive.at_most_nominal(pvalues[1:], 0.05)
    assert not naive.at_most_nominal(beret_scores(X, y)[1][1:], 0.05)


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
        ({"groups": np.repeat([0, 1, 2, 3], [1, 2, 3, 4])}, "no two groups"),
        ({"groups": np.arange(10) // 2, "strata": np.arange(10) % 2}, "more than one stratum"),
        ({"strata": [0, 1] * 4}, "X and strata"),
        ({"groups": [None] + ["a"] * 9}, "missing label in groups"),
    ],
)
def test_designs_that_cannot_be_permuted(rng, estimator, labels, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(rng.normal(size=(10, 2)), rng.normal(size=10), **labels)


def test_restrictions_are_never_silently_ignored(rng):
    X, y, labels = confounded(rng, "strata")
    for params in ({"calibration": "asymptotic"}, {"linear_test": "dcor_t"}):
        with pytest.raises(ValueError, match="cannot respect strata or groups"):
            BERETTest(**params).fit(X, y, **labels)
    with pytest.warns(UserWarning, match="score got none"):
        BERETTest().fit(X, y, **labels).score(X, y)
    with pytest.warns(UserWarning, match="only 6 arrangements"):
        BERETTest().fit(X, y, groups=labels["strata"])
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
