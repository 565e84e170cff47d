"""The bound that keeps class columns in order when some classes are rare."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import random_table

from beret_sklearn import BERETSelector, BERETTest, beret_scores
from beret_sklearn._basis.pairing import single_pair
from beret_sklearn._data.variable import Variable
from beret_sklearn._methods.adaptive.method import Adaptive
from beret_sklearn._null.far_tails import LOG_BOUND_SHARE, LOG_FAR_TAIL, with_table_bound


def log_bound(x, y, strata=None, log_p=LOG_FAR_TAIL - 1):
    x, y = (Adaptive().rank(Variable(np.array([one], float), True), 0) for one in (x, y))
    return with_table_bound(single_pair(x, y, strata)[0], np.array([log_p]))[0]


@pytest.mark.parametrize("strata", [None, np.array([0, 0, 0, 1, 1, 1, 1])])
def test_the_bound_is_above_the_exact_tail_of_every_table(monkeypatch, strata):
    monkeypatch.setattr("beret_sklearn._null.far_tails.LOG_FAR_TAIL", np.inf)
    x, y = [0, 1, 2, 0, 0, 1, 2], np.array([0, 1, 2, 0, 0, 1, 2])
    orders = [
        order
        for order in map(list, permutations(range(7)))
        if strata is None or np.array_equal(strata[order], strata)
    ]
    counts = Counter(tuple(y[order]) for order in orders)
    bounds = np.array([log_bound(x, one, strata, 99.0) for one in counts]) + LOG_BOUND_SHARE
    chances = np.array(list(counts.values())) / len(orders)
    assert len(np.unique(bounds.round(9))) > 1
    for bound in bounds:
        assert chances[bounds <= bound + 1e-9].sum() <= np.exp(bound)


def test_it_is_the_probability_of_the_table_times_a_count_of_tables():
    table = np.array([[40, 2, 0], [1, 30, 3], [0, 1, 25]])
    x, y = np.repeat(np.indices(table.shape).reshape(2, -1), table.ravel(), axis=1)
    ways = min(np.prod([(n + 2) * (n + 1) / 2 for n in sorted(table.sum(at))[:2]]) for at in (0, 1))
    expected = random_table(table.sum(1), table.sum(0)).logpmf(table) + np.log(ways * 1e6)
    assert log_bound(x, y) == pytest.approx(expected)
    assert log_bound(x, y, log_p=np.log(0.002)) == np.log(0.002)


@pytest.mark.parametrize(
    ("options", "design"),
    [
        *[({"method": method}, {}) for method in ("adaptive", "beret", "bet")],
        ({"method": "adaptive"}, {"strata": np.arange(2000) % 3}),
        ({}, {"covariates": np.sin(np.arange(2000))}),
        ({}, {"subjects": np.arange(2000) // 2}),
    ],
)
def test_a_class_column_that_determines_y_ranks_first(rng, options, design):
    grade = rng.permutation(np.repeat(np.arange(6), [600, 600, 500, 290, 6, 4]))
    X = pd.DataFrame({"sub": pd.Categorical(4 * grade + rng.integers(4, size=2000))})
    X["noisy"], y = grade + rng.normal(0, 1.3, 2000), pd.Categorical(grade)
    selector = BERETSelector(**options).fit(X, y, **design)
    assert selector.coefficients_[1] > 0.55
    assert selector.scores_[0] > 2 * selector.scores_[1]
    test = BERETTest(calibration="asymptotic", **options).fit(X[["sub"]], y, **design)
    assert test.score(X[["sub"]], y, **design) == pytest.approx(selector.scores_[0])


@pytest.mark.parametrize("design", [{}, {"subjects": np.arange(300) // 3}])
@pytest.mark.slow
def test_the_level_holds_on_both_sides_of_where_it_starts(rng, design):
    shares = [0.4, 0.3, 0.26, 0.02, 0.01, 0.01]
    X = pd.DataFrame(rng.choice(list("abcdef"), (300, 1500), p=shares))
    y = rng.choice(list("abcdef"), 300, p=shares)
    pvalues = beret_scores(X, y, method="adaptive", **design)[1]
    assert 0 < np.mean(pvalues < 0.05) < 0.07
    assert np.sum(pvalues < 1e-3) <= 6  # 1.5 are expected
    assert pvalues.min() > 1e-6
