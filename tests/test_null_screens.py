"""Screening p-values on the kinds of table that users have: uniform, and true far out."""

from math import comb

import naive
import numpy as np
import pytest
from scipy import stats

from beret_sklearn import beret_scores, beret_test

N, WIDTH = 400, 20_000


def null_table(kind, rng):
    X, y, batch = rng.normal(size=(N, WIDTH)), rng.normal(size=N), rng.integers(4, size=N)
    match kind:
        case "continuous":
            return X, y, {}
        case "rounded":
            return X.round(1), y.round(1), {}
        case "counts":
            return rng.poisson(rng.uniform(0.5, 5, WIDTH), X.shape), y, {}
        case "genotypes":
            return rng.binomial(2, rng.uniform(0.1, 0.5, WIDTH), X.shape), np.arange(N) < 30, {}
        case "sparse":
            return np.floor(np.exp(X) / 3), rng.integers(10, size=N), {}
        case "sparse against names":
            return np.floor(np.exp(X) / 3), rng.integers(10, size=N).astype(str), {}
        case "missing":
            return np.where(rng.random(X.shape) < 0.05, np.nan, X), y, {"nan_policy": "omit"}
        case "strata":
            return X + batch[:, None], y + batch, {"strata": batch}
        case "counts and classes in strata":
            counts = np.floor(np.exp(X + batch[:, None] / 2) / 2)
            return counts, np.digitize(y + batch / 2, [0, 1]), {"strata": batch}
        case "strata of four":
            return X, y, {"strata": np.arange(N) // 4}


@pytest.mark.parametrize(
    "kind",
    [
        *("continuous", "rounded", "counts", "genotypes", "sparse", "missing"),
        *("sparse against names", "strata"),
        pytest.param("counts and classes in strata", marks=pytest.mark.slow),
        pytest.param("strata of four", marks=pytest.mark.slow),
    ],
)
def test_null_pvalues(rng, kind):
    X, y, params = null_table(kind, rng)
    pvalues = beret_scores(X, y, method="adaptive", **params)[1]
    assert 0.45 <= np.mean(pvalues <= 0.5) <= 0.55
    assert 0.035 <= np.mean(pvalues <= 0.05) <= 0.055
    assert 0.3e-3 <= np.mean(pvalues <= 1e-3) <= 1.5e-3
    pvalues = beret_scores(X[:, :5000], y, **params)[1]
    naive.assert_level(pvalues, 0.05, lowest=0.25)


@pytest.mark.parametrize("method", ["beret", "adaptive"])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([16, 16], [15, 17]),
        ([970, 30], [960, 40]),
        ([810, 180, 10], [985, 15]),
        ([594, 6], [6, 40, 154, 400]),
        ([490, 7, 3], [10, 190, 300]),
    ],
)
def test_pvalues_of_all_tables_are_their_own_exact_tails(method, rows, columns):
    y = np.repeat(np.arange(len(columns)), columns)
    order = np.argsort(rows)  # the largest row last, so that it is not enumerated
    tables, chances = zip(*naive.tables_with_margins(sorted(rows), columns), strict=True)
    X = np.column_stack(
        [naive.column_of(np.array(table)[np.argsort(order)], y) for table in tables]
    )
    pvalues = beret_scores(X, y, method=method)[1]
    exact = (pvalues <= pvalues[:, None] * (1 + 1e-9)) @ np.array(chances)
    far = pvalues < 0.03
    assert far.sum() > 3
    assert np.all(pvalues[far] >= exact[far] / 1.2)
    assert np.all(pvalues[far] <= exact[far] * 3)
    assert np.all(pvalues >= exact / 1.5)


@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
@pytest.mark.parametrize(
    "params",
    [{}, {"method": "bet"}, {"method": "adaptive"}, {"linear_test": "pearson"}, {"gamma": 0.5}],
)
def test_a_two_by_two_table_is_one_test(calibration, params):
    x, y = np.repeat([0, 0, 1, 1], [11, 5, 4, 12]), np.repeat([0, 1, 0, 1], [11, 5, 4, 12])
    result = beret_test(
        x, y, calibration=calibration, n_permutations=9999, random_state=0, **params
    )
    assert result.pvalue == pytest.approx(stats.fisher_exact([[11, 5], [4, 12]]).pvalue, rel=0.3)


def test_depths_that_split_alike_count_once(rng):
    x, y = np.repeat([0.5, 1.5, 2.5], 900), rng.permutation(2700) % 3
    y[:130] = 0
    test = beret_test(x, y).estimator
    assert test.pvalues_[1] == pytest.approx(test.pvalues_[3])
    assert test.pvalue_ == pytest.approx(min(test.pvalues_[0] * 4, test.pvalues_[1] * 4 / 3))


@pytest.mark.parametrize(
    ("n", "k", "classes"), [(3000, 6, 7), (5000, 12, 15), (800, 4, 3), (2000, 25, 9)]
)
@pytest.mark.parametrize("values", ["ones", "distinct"])
@pytest.mark.parametrize("method", ["beret", "adaptive"])
def test_perfect_marker_of_a_rare_class(rng, n, k, classes, values, method):
    y = np.where(np.arange(n) < k, classes, rng.integers(classes, size=n))
    marker = (y == classes) * (rng.uniform(10, 12, n) if values == "distinct" else 1.0)
    pvalue = beret_scores(marker[:, None], y, method=method, target_type="classes")[1][0]
    assert 0.99 <= pvalue * comb(n, k) <= 10


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("n_strata", [1, 3])
def test_rare_class_is_found_at_either_end_of_noise(rng, side, n_strata):
    y = np.where(np.arange(3000) < 6, 7, rng.integers(7, size=3000))
    marker = side * 10 * (y == 7) + rng.normal(size=3000)
    strata = np.arange(3000) % n_strata
    pvalue = beret_scores(marker[:, None], y, method="adaptive", strata=strata)[1][0]
    assert 1 / comb(3000, 6) < pvalue < 1e-11
