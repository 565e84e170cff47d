"""What is computed in blocks of rows, or with sparse classes, equals what dense arrays give."""

import tracemalloc

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beret_sklearn import BERETForwardSelector, BERETTest, beret_scores, interacting_pairs
from beret_sklearn._data.design import CovariateTerms
from beret_sklearn._residuals import class_effects
from beret_sklearn._residuals.smoother import Smoother
from beret_sklearn._residuals.terms import column_terms, covariate_terms
from beret_sklearn._term_search import stepwise
from beret_sklearn._utils import row_functions


def in_small_blocks(monkeypatch):
    sizes = {
        "_MOST_HELD_ROWS": 0,
        "_ROWS_PER_BLOCK": 70,
        "_FEW_FUNCTIONS": 0,
        "_MOST_HELD_VALUES": 0,
    }
    for name, size in sizes.items():
        monkeypatch.setattr(row_functions, name, size)
    monkeypatch.setattr(stepwise, "_WHITENED_VALUES", 1)


DESIGNS = [
    {},
    {"strata": np.arange(400) % 12},
    {"subjects": np.arange(400) // 8},
    {"time_series": True},
]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda one: "".join(one))
def test_an_adjusted_screen_is_the_same_in_blocks(rng, monkeypatch, design):
    z = rng.normal(size=(400, 3))
    y, *X = z[:, 0] * z[:, 1] + 2 * (z[:, 2] > 0.5) + rng.normal(size=(4, 400))
    whole = beret_scores(np.transpose(X), y, covariates=z, **design)[1]
    in_small_blocks(monkeypatch)
    assert_allclose(beret_scores(np.transpose(X), y, covariates=z, **design)[1], whole, rtol=1e-5)


@pytest.mark.parametrize("has_classes", [False, True])
def test_selection_and_pairs_are_the_same_in_blocks(rng, monkeypatch, has_classes):
    X = pd.DataFrame(rng.normal(size=(800, 3)), columns=list("abc"))
    X["site"] = pd.Categorical(rng.integers(18, size=800))
    y = X["a"] * X["b"] + X["site"].cat.codes % 3 * (1 + X["c"] / 2) + rng.normal(size=800)
    y = pd.qcut(y, 3, list("uvw")).astype(str) if has_classes else y
    X.loc[:40, "c"] = np.nan

    def scores():
        selector = BERETForwardSelector(nan_policy="omit").fit(X, y)
        return np.r_[selector.path_["score"], interacting_pairs(X, y, nan_policy="omit")["score"]]

    whole = scores()
    in_small_blocks(monkeypatch)
    assert len(whole) >= 9
    assert_allclose(scores(), whole, rtol=1e-4)


@pytest.mark.parametrize("n_strata", [1, 7])
def test_sparse_classes_give_the_fit_of_their_indicators(rng, n_strata):
    n, strata = 1200, np.arange(1200) % n_strata if n_strata > 1 else None
    site, agent, age = 1.0 * rng.integers([20, 25, 12], size=(n, 3)).T
    site[:30] = np.nan
    parts = [covariate_terms(age[None]), column_terms(site, True), column_terms(agent, True)]
    terms = CovariateTerms.joined(parts, n)
    assert len(terms.classes) == 2
    columns = np.array([agent % 3 + age % 2, np.sin(age / 2)]) + rng.normal(size=(2, n))
    sparse, dense = (
        Smoother(age[None], strata, None, terms=one) for one in (terms, terms.with_dense_classes())
    )
    (residuals, penalties), expected = sparse.fit(columns), dense.fit(columns)
    assert_array_equal(penalties, expected.penalties)
    assert_allclose(residuals, expected.residuals, atol=1e-8)
    assert_allclose(sparse.residual_variances(penalties), dense.residual_variances(penalties))
    assert_allclose(sparse.inflation(*penalties), dense.inflation(*penalties))
    assert_allclose(sparse.axes.T @ sparse.axes, dense.axes.T @ dense.axes, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("is_sparse", [False, True])
def test_level_and_power_with_a_covariate_of_many_classes(rng, monkeypatch, is_sparse):
    monkeypatch.setattr(class_effects, "_MOST_DENSE_VALUES", 0 if is_sparse else 10**9)
    pvalues = []
    for _ in range(30):
        site, z = rng.integers(60, size=1200), rng.normal(size=1200)
        level, slope = rng.normal(size=(2, 60))[:, site]
        y, *X = level + (1 + slope / 2) * z + rng.normal(size=(102, 1200))
        X[0] += 0.2 * y
        covariates = pd.DataFrame({"site": pd.Categorical(site), "z": z})
        pvalues.append(beret_scores(np.round(X, 1).T, y, covariates=covariates)[1])
    assert np.median(np.array(pvalues)[:, 0]) < 1e-4
    naive.assert_level(np.ravel(np.array(pvalues)[:, 1:]), 0.05)


@pytest.mark.parametrize("most_dense", [0, 10**9])
def test_two_covariates_of_many_classes_may_interact(rng, monkeypatch, most_dense):
    monkeypatch.setattr(class_effects, "_MOST_DENSE_VALUES", most_dense)
    a, b = rng.integers(20, size=(2, 4000))
    y, *X = rng.normal(size=(20, 20))[a, b] / 2 + rng.normal(size=(401, 4000))
    covariates = pd.DataFrame({"a": a, "b": b}).astype("category")
    naive.assert_level(beret_scores(np.transpose(X), y, covariates=covariates)[1], 0.05)


def test_a_covariate_of_many_classes_is_never_expanded(rng):
    site = rng.integers(500, size=20_000)
    x, y = rng.normal(size=(2, 20_000)) + rng.normal(size=500)[site]
    tracemalloc.start()
    test = BERETTest().fit(x[:, None], y, covariates=pd.Series(site, dtype="category"))
    coefficient, peak = test.coefficient_, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 500 * 20_000
    assert coefficient < 0.05 < BERETTest().fit(x[:, None], y).coefficient_


@pytest.mark.slow
def test_a_pair_of_many_classes_against_many_is_tested_on_the_largest(rng):
    def pvalue(share):
        a, b, y = rng.choice(30, (3, 3000), p=0.9 ** np.arange(30) / np.sum(0.9 ** np.arange(30)))
        y = np.where(rng.random(3000) < share, (a + b) % 2, y)
        X = pd.DataFrame({"a": a, "b": b}).astype("category")
        return interacting_pairs(X, pd.Categorical(y))["pvalue"][0]

    assert pvalue(0.5) < 1e-6
    assert np.median([pvalue(0.0) for _ in range(5)]) > 0.05
