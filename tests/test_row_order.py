"""Balanced designs tie in every way, and still neither row order nor names decide anything."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from beret_sklearn import BERETSelector, BERETTest, find_markers, mutual_test
from beret_sklearn._basis.axes import nearest_cut


def balanced(rng, n, classes):
    return pd.Series(np.array(list("abcdefghijkl"))[rng.permutation(n) % classes])


def renamed(labels):
    return labels.map(lambda label: chr(219 - ord(label)))


@pytest.mark.parametrize("classes", [(2, 2), (3, 5), (10, 4)])
@pytest.mark.parametrize("has_strata", [False, True])
@pytest.mark.parametrize("x_is_ordered", [False, True])
def test_a_seed_gives_one_null(rng, classes, has_strata, x_is_ordered):
    x, y = (balanced(rng, 60, count) for count in classes)
    x = x.map(ord) if x_is_ordered else x
    strata = np.arange(60) % 3

    def draws(x, y, rows):
        test = BERETTest(d_max=2, calibration="permutation", n_permutations=99, random_state=0)
        given = strata[rows] if has_strata else None
        return test.fit(x.iloc[rows].to_frame(), y.iloc[rows], strata=given).null_distribution_

    expected = draws(x, y, np.arange(60))
    for _ in range(3):
        assert_allclose(draws(x, renamed(y), rng.permutation(60)), expected, atol=1e-9)


def test_a_sampled_tail_ignores_the_order_of_subjects(rng):
    subjects = np.repeat(np.arange(20), np.tile([2, 3], 10))
    X = rng.normal(size=(50, 2)).round() + rng.normal(size=(20, 2)).round()[subjects]
    y, selector = balanced(rng, 20, 4).to_numpy()[subjects], BERETSelector(d_max=2)
    expected = selector.fit(X, y, subjects=subjects).pvalues_
    rows = np.argsort(rng.permutation(20)[subjects], kind="stable")
    assert_allclose(selector.fit(X[rows], y[rows], subjects=subjects[rows]).pvalues_, expected)
    assert expected.max() < 1


@pytest.mark.parametrize("sites", [10, 12])
def test_balanced_covariates(rng, sites):
    X, y = rng.normal(size=(240, 3)), rng.normal(size=240)
    given = pd.DataFrame({"site": np.arange(240) % sites, "arm": np.arange(240) // 60})
    given, rows = given.astype("category"), rng.permutation(240)
    for columns in (["site"], ["site", "arm"]):
        first = BERETSelector().fit(X, y, covariates=given[columns])
        second = BERETSelector().fit(X[rows], y[rows], covariates=given[columns].iloc[rows])
        assert_allclose(second.pvalues_, first.pvalues_, rtol=1e-5)


def test_equal_axes_are_kept_or_dropped_together():
    strengths = np.array([5.0, 3, 3, 3, 3, 1])
    assert [nearest_cut(strengths, count) for count in range(8)] == [0, 1, 1, 5, 5, 5, 6, 6]


@pytest.mark.parametrize("has_numbers", [False, True])
@pytest.mark.parametrize("groups", [None, [["a", "b"], ["c"], ["d"]]])
def test_mutual_independence_of_balanced_classes(rng, has_numbers, groups):
    X = pd.DataFrame(
        {name: balanced(rng, 60, k) for name, k in zip("abcd", (2, 3, 3, 5), strict=True)}
    )
    X["d"] = X["d"].map(ord) if has_numbers else X["d"]
    shuffled = X.assign(b=renamed(X["b"])).iloc[rng.permutation(60), ::-1]
    first, second = (
        tuple(mutual_test(table, feature_groups=groups, n_permutations=999, random_state=0))
        for table in (X, shuffled)
    )
    assert_allclose(second, first)


def test_a_marker_of_two_classes_has_no_direction(rng):
    labels = balanced(rng, 60, 2)
    found = find_markers(pd.DataFrame({"text": renamed(labels), "flag": labels == "a"}), labels)
    found = found.take(found["class"] == "a")
    assert dict(zip(found["feature"], found["direction"], strict=True)) == {"text": 0, "flag": 1}
