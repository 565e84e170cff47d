"""Mutual independence."""

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from beret_sklearn import mutual_test
from beret_sklearn._data.variable import Variable
from beret_sklearn._mutual.permutation import _z
from beret_sklearn._mutual.terms import mutual_basis, product_terms


def test_squares_are_those_of_the_products(rng):
    variables = [Variable(part) for part in np.split(rng.normal(size=(5, 40)), [1, 2, 4])]
    variables.append(Variable(rng.integers(3, size=(1, 40)) * 1.0, is_classes=True))
    functions = mutual_basis(variables)
    found = product_terms(functions)
    assert len(found.sets) == 2**5 - 5 - 1
    assert_allclose(functions.values.mean(axis=1), 0, atol=1e-9)
    orders = rng.permuted(np.tile(np.arange(40, dtype=np.uint32), (2, 5, 1)), axis=2)
    squares = _z(functions.values, functions.owners, found.factors, orders) ** 2
    moved = np.take_along_axis(functions.values, orders[1, functions.owners], axis=1)
    products = np.array([moved[term[term >= 0]].prod(axis=0) for term in found.factors])
    expected = products.sum(axis=1) ** 2 / np.maximum(np.sum(products**2, axis=1), 40)
    assert_allclose(squares[1], expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["continuous", "ties", "dependent within a group"])
@pytest.mark.slow
def test_level(rng, kind):
    pvalues = []
    for seed in range(300):
        X, groups = rng.normal(size=(40, 3)), None
        if kind == "ties":
            X = np.maximum(X, 0).round()
        elif kind != "continuous":
            X[:, 1], groups = X[:, 0] ** 2, [[0, 1]]
        found = mutual_test(X, feature_groups=groups, n_permutations=39, random_state=seed)
        pvalues.append(found.pvalue)
    naive.assert_level(np.array(pvalues), 0.1)


@pytest.mark.parametrize("size", [3, 4, 7])
def test_a_parity_that_no_smaller_set_shows(rng, size):
    bits = rng.choice([-1, 1], (200, 7))
    bits[:, size - 1] = bits[:, : size - 1].prod(axis=1)
    found = mutual_test(bits, n_permutations=199, random_state=0)
    assert found.pvalue <= 0.02
    assert found.columns == tuple(f"x{column}" for column in range(size))
    assert found.sets["size"].tolist() == [size]


def test_a_shared_scale(rng):
    samples = rng.normal(size=(10, 300, 8)) * np.exp(0.3 * rng.normal(size=(10, 300, 1)))
    pvalues = [mutual_test(X, n_permutations=39, random_state=0).pvalue for X in samples]
    assert np.mean(np.array(pvalues) <= 0.05) >= 0.9


@pytest.fixture
def frame(rng):
    X = pd.DataFrame(rng.normal(size=(300, 6)), columns=list("abcdef"))
    return X.assign(b=X.a + 0.1 * X.b, d=X.c**2 + X.d, g=rng.choice(list("xyz"), 300))


def test_only_the_columns_involved_are_named(frame):
    statistic, pvalue = found = mutual_test(
        frame.assign(flat=1), n_permutations=199, random_state=0
    )
    assert (pvalue, statistic > 10) == (0.005, True)
    assert found.sets["columns"].tolist() == ["a, b", "c, d"]
    groups = {"first": ["a", "b", "c"], "second": ["d", "e"]}
    assert mutual_test(frame, feature_groups=groups, random_state=0).columns == ("first", "second")
    quiet = mutual_test(frame, feature_groups=[["a", "b"], ["c", "d"]], alpha=0.001, random_state=0)
    assert (quiet.columns, len(quiet.sets["size"])) == ((), 0)


@pytest.mark.parametrize("groups", [None, [["a", "e"], ["g", "c"]]])
def test_no_order_matters(frame, groups):
    frame = frame.drop(columns=["b", "d"]).assign(f=frame.f.round())
    found, shuffled = (
        mutual_test(table, feature_groups=groups, n_permutations=199, random_state=3)
        for table in (frame, frame.sample(frac=1, random_state=0).iloc[:, ::-1])
    )
    assert 0.01 < found.pvalue == shuffled.pvalue
    assert_allclose(found.statistic, shuffled.statistic)


def test_edges(rng, frame):
    assert mutual_test(np.c_[np.ones(20), np.arange(20)]).pvalue == 1
    missing_values = frame.assign(e=frame.e.where(frame.e < 2))
    assert mutual_test(missing_values, nan_policy="omit", n_permutations=39).columns == ("a", "b")
    with pytest.warns(UserWarning, match="only pairs count"):
        assert mutual_test(rng.random((12, 60)), n_permutations=19).largest_set == 2
    for X, arguments, message in [
        (missing_values, {}, "NaN"),
        (frame[["a"]], {}, "at least two"),
        (frame, {"feature_groups": [["a", "b"], ["b", "c"]]}, "'b' of X in two groups"),
        (rng.random((9, 201)), {}, "limit of 200"),
    ]:
        with pytest.raises(ValueError, match=message):
            mutual_test(X, **arguments)


def test_sets_of_class_columns_are_searched_or_said_not_to_be(rng, heard):
    codes = rng.integers(4, size=(1000, 9))
    codes[:, 5] = codes[:, :5].sum(axis=1) % 4
    frame = pd.DataFrame(np.array(list("acgt"))[codes])
    result = mutual_test(frame.iloc[:, :6], n_permutations=59, random_state=0)
    assert (result.largest_set, result.pvalue <= 0.05) == (6, True)
    assert "sets of 5, 6, 7, 8, 9" in heard(mutual_test, frame[:50], n_permutations=19)
    assert not heard(mutual_test, rng.normal(size=(50, 13)), n_permutations=19)
