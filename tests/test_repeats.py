"""Copies of rows get a warning, and discrete data none."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, load_iris, load_wine

import beret_sklearn as beret

QUICK = {"calibration": "asymptotic", "m": 2}
CALLS = {
    "test": lambda X, y: beret.beret_test(X, y, **QUICK),
    "score": lambda X, y: beret.BERETTest(**QUICK).fit(X[:5], np.arange(5) / 3).score(X, y),
    "measure": lambda X, y: beret.BERETMeasure(m=2).fit(X, y),
    "selector": lambda X, y: beret.BERETSelector().fit(X, y),
    "sparse": lambda X, y: beret.beret_scores(sparse.csr_array(X), y),
    "covariates": lambda X, y: beret.beret_scores(X[:, 1:], y, covariates=X[:, 0]),
    "markers": lambda X, y: beret.find_markers(X, y > 0),
    "pairwise": lambda X, y: beret.pairwise_beret(X),
    "top pairs": lambda X, y: beret.top_pairs(X),
    "two tables": lambda X, y: beret.top_pairs(X[:, :1], y),
    "matrix": lambda X, y: beret.MatrixDisplay.from_data(X),
    "mutual": lambda X, y: beret.mutual_test(X, n_permutations=39),
}


def warns(heard, table, **design):
    params = {"target_type": "continuous", "nan_policy": "omit", "method": "adaptive"}
    return "repeat" in heard(beret.beret_scores, table[:, 1:], table[:, 0], **params, **design)


@pytest.mark.parametrize("call", CALLS)
def test_every_entry_point_warns_of_a_bootstrap(rng, heard, call):
    X, y, rows = rng.normal(size=(200, 3)), rng.normal(size=200), rng.integers(200, size=200)
    said = heard(CALLS[call], X[rows], y[rows])
    assert f"{200 - len(set(rows))} of the 200 rows repeat" in said
    assert "Drop the duplicates" in said
    assert not heard(CALLS[call], X, y)


TABLES = {
    "two numbers": lambda rng: rng.normal(size=(40, 2)),
    "rounded": lambda rng: rng.normal(size=(500, 2)).round(2),
    "a number and a class": lambda rng: np.column_stack([rng.random(300) < 0.5, rng.random(300)]),
    "missing": lambda rng: np.where(rng.random((300, 4)) < 0.2, np.nan, rng.random((300, 4))),
    "genotypes": lambda rng: rng.binomial(2, 0.3, (300, 100)).astype(float),
    "wine": lambda rng: load_wine().data,
    "digits": lambda rng: load_digits().data[:400, 2:],
}


@pytest.mark.parametrize("name", TABLES)
def test_resampling_is_noticed_in_tables_of_every_kind(rng, heard, name):
    table = TABLES[name](rng)
    assert not warns(heard, table)
    assert warns(heard, table[rng.integers(len(table), size=len(table))])
    assert warns(heard, np.repeat(table, 3, axis=0))


def test_an_oversampled_class_is_noticed(rng, heard):
    table = np.column_stack([np.arange(400) < 20, rng.normal(size=400)])
    assert warns(heard, np.vstack([table, table[rng.integers(20, size=360)]]))


DISCRETE = {
    "counts": lambda rng, a, z: rng.poisson(np.exp(2 * z), (2, 500)),
    "a copy": lambda rng, a, z: [a, a],
    "a function": lambda rng, a, z: [np.log1p(a), a],
    "nearly a function": lambda rng, a, z: [a, a + rng.integers(3, size=500)],
    "a sum": lambda rng, a, z: [a % 30 + a[::-1] % 20, a % 30, a[::-1] % 20],
    "a questionnaire": lambda rng, a, z: 2 * z + rng.normal(size=(30, 500)) > 0,
    "indicators": lambda rng, a, z: [a % 2, *np.eye(60)[:, a % 60]],
    "zeros together": lambda rng, a, z: [z * (z > 0), a * (z > 0)],
    "a threshold": lambda rng, a, z: [z.round(2) > 0, z.round(2)],
    "heaped": lambda rng, a, z: [a == 0, np.where(a == 0, z, np.sqrt(a))],
    "iris": lambda rng, a, z: load_iris().data.T,
}


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_data_get_no_warning(rng, heard, name):
    for _ in range(5):
        table = DISCRETE[name](rng, rng.integers(100, size=500), rng.normal(size=500))
        assert not warns(heard, np.array(table, dtype=float).T)


def test_heaped_incomes_get_no_warning(heard, data_dir):
    men = pd.read_csv(data_dir / "lalonde.csv")
    assert not warns(heard, men[["re78", "treat"]].to_numpy())


def test_designs_that_allow_for_copies_get_no_warning(rng, heard):
    subjects = np.arange(120) // 2
    table = rng.normal(size=(60, 2))[subjects]
    assert warns(heard, table)
    assert warns(heard, table, subjects=np.arange(120) % 60)
    assert not warns(heard, table, subjects=subjects)
    assert not warns(heard, table, time_series=True)
