"""Past the size at which n x n arrays are given up."""

import tracemalloc

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from beret_sklearn import BERETMeasure, BERETTest, beret_test


@pytest.mark.parametrize("target", ["scalar", "vector", "classes"])
def test_low_rank_distance_correlation_is_close_and_declared(rng, target):
    X = rng.normal(size=(2001, 3))
    y = X[:, :2] ** 2 + rng.normal(0, 0.5, (2001, 2))
    y = {"scalar": y[:, 0], "vector": y, "classes": np.digitize(y[:, 0], [0.5, 2])}[target]
    large, moderate = BERETTest().fit(X, y), BERETTest(n_permutations=99).fit(X[1:], y[1:])
    assert (large.approximate_, large.calibration_) == (True, "asymptotic")
    assert (moderate.approximate_, moderate.calibration_) == (False, "permutation")
    assert "approximation" in large.summary()
    assert_allclose(large.statistics_[0], moderate.statistics_[0], rtol=0.02)
    assert_allclose(BERETTest().fit(X[::-1], y[::-1]).statistics_[0], large.statistics_[0])


@pytest.mark.parametrize(
    "estimator",
    [
        BERETMeasure(),
        BERETTest(),
        BERETTest(method="bet", n_permutations=99),
        BERETTest(method="adaptive"),
        BERETTest(linear_test="pearson"),
        BERETTest(calibration="permutation", n_permutations=99),
    ],
    ids=str,
)
def test_no_square_array_is_built(rng, estimator):
    X, y = rng.normal(size=(20_000, 2)), rng.normal(size=20_000)
    estimator.fit(X[:2100], y[:2100])  # compile before tracing
    tracemalloc.start()
    estimator.fit(X, y).score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(X) ** 2  # one byte an entry


def test_dcor_t_refuses_what_needs_a_square_array(rng):
    with pytest.raises(ValueError, match='use linear_test="dcor"'):
        BERETTest(linear_test="dcor_t").fit(*rng.normal(size=(2, 2001, 2)))


def test_counts_do_not_overflow(rng):
    n = 2**18
    x = rng.normal(size=n)
    assert_allclose(beret_test(x, x).estimator.statistics_, [1, 3 * n, 7 * n, 15 * n])
    a, b = rng.random((2, n)) < 0.4
    expected = stats.chi2_contingency(stats.contingency.crosstab(a, b).count, correction=False)
    assert_allclose(beret_test(a, b).estimator.pvalues_, expected.pvalue, atol=0.01)


@pytest.mark.parametrize(("method", "decimals"), [("beret", 0), ("beret", 9), ("adaptive", 0)])
@pytest.mark.slow
def test_level(rng, method, decimals):
    test = BERETTest(d_max=3, m=4, method=method, random_state=0)
    pvalues = [test.fit(*rng.normal(size=(2, 2100, 2)).round(decimals)).pvalue_ for _ in range(80)]
    assert naive.at_most_nominal(pvalues, 0.1)
    naive.assert_level(pvalues, 0.3, lowest=0.5)


def test_indicators_past_the_limit_are_refused(rng):
    X, labels = rng.normal(size=(140_000, 1)), np.arange(140_000) % 1000
    with pytest.raises(ValueError, match="Merge rare classes"):
        BERETTest(method="adaptive", target_type="classes").fit(X, labels)
