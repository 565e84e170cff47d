"""P-values under the null, and how they are put together."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beret_sklearn import BERETTest, beret_test
from beret_sklearn.datasets import SCENARIOS, make_dependence


def null_variable(kind, rng, n, width):
    if kind == "duplicated":
        return rng.normal(size=(n // 4, width))[rng.permutation(n) % (n // 4)]
    draws = {
        "continuous": rng.normal(size=(n, width)),
        "poisson": rng.poisson(1, (n, width)),
        "binary": rng.integers(2, size=(n, width)),
        "zeros": rng.exponential(size=(n, width)) * (rng.random((n, width)) < 0.05),
        "rare": rng.choice(3, (n, width), p=[0.9, 0.07, 0.03]),
    }
    return draws[kind]


@pytest.mark.parametrize("kind", ["continuous", "poisson", "binary", "zeros", "duplicated", "rare"])
@pytest.mark.parametrize(
    ("n", "width", "params"),
    [
        (20, 1, {}),
        (100, 1, {"calibration": "asymptotic"}),
        (100, 1, {"method": "bet"}),
        (100, 1, {"method": "adaptive"}),
        (40, 2, {}),
        (200, 2, {"calibration": "asymptotic", "d_max": 3}),
    ],
)
@pytest.mark.slow
def test_level(rng, kind, n, width, params):
    pvalues = [
        BERETTest(m=4, alpha=0.2, n_permutations=159, random_state=seed, **params)
        .fit(null_variable(kind, rng, n, width), null_variable(kind, rng, n, 1))
        .pvalue_
        for seed in range(200)
    ]
    assert naive.at_most_nominal(pvalues, 0.05)  # within reach: the smallest p is at most 4 / 160
    if kind in ("zeros", "rare") and n < 200:  # a few rows allow only a few p-values
        assert naive.at_most_nominal(pvalues, 0.2)
        assert np.mean(np.less_equal(pvalues, 0.2)) > 0.01
    else:
        naive.assert_level(pvalues, 0.2, lowest=0.4)


@pytest.mark.parametrize("kind", ["continuous", "poisson"])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("method", ["beret", "adaptive"])
@pytest.mark.slow
def test_permutation_level_at_5_percent_from_both_sides(rng, kind, width, method):
    test = BERETTest(
        m=4, method=method, calibration="permutation", n_permutations=159, random_state=rng
    )
    pvalues = [
        test.fit(null_variable(kind, rng, 40, width), null_variable(kind, rng, 40, 1)).pvalue_
        for _ in range(1000)
    ]
    naive.assert_level(pvalues, 0.05)


def test_permutation_pvalues_count_equal_draws():
    x, y = np.repeat([0, 1], 10), np.repeat([0, 1, 0, 1], [7, 3, 3, 7])
    test = beret_test(x, y, calibration="permutation", random_state=0).estimator
    equal = np.isclose(test.null_distribution_, test.statistics_)
    larger = ~equal & (test.null_distribution_ > test.statistics_)
    assert equal.sum(axis=0).min() > 50
    assert_allclose(test.pvalues_, (1 + (equal | larger).sum(axis=0)) / 1001)


@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
def test_an_exactly_balanced_table_has_pvalue_one(calibration):
    result = beret_test([0, 0, 1, 1] * 9, [0, 1, 0, 1] * 9, calibration=calibration)
    assert_array_equal(result.estimator.pvalues_, 1.0)


@pytest.mark.parametrize(
    ("params", "shares"),
    [
        ({}, [1, 1, 1, 1]),
        ({"gamma": 0.5}, [8, 4, 2, 1]),
        ({"depth_weights": [0, 3, 0, 1]}, [0, 3, 0, 1]),
    ],
)
def test_level_is_split_over_depths(params, shares):
    test = BERETTest(alpha=0.1, **params).fit(*make_dependence("circular", 64, 6, 0))
    assert_allclose(test.alphas_, 0.1 * np.array(shares) / sum(shares))
    used = test.alphas_ > 0
    assert_allclose(test.pvalue_, min(1, np.min(test.pvalues_[used] * 0.1 / test.alphas_[used])))
    assert test.reject_ is (test.pvalue_ <= 0.1)
    assert test.members_ == ["dcor", "depth 2", "depth 3", "depth 4"]


def test_warning_says_how_many_permutations_are_needed():
    X, y = make_dependence("mv_linear", random_state=0)
    with pytest.warns(UserWarning, match="at least 79 permutations"):
        assert not BERETTest(n_permutations=78).fit(X, y).reject_
    assert BERETTest(n_permutations=79).fit(X, y).reject_


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("method", ["beret", "adaptive"])
def test_every_scenario_is_detected(scenario, method):
    X, y = make_dependence(scenario, 400, random_state=0)
    assert X.shape == (400, 2 if scenario.startswith("mv_") else 1)
    assert BERETTest(method=method, n_permutations=199, random_state=0).fit(X, y).reject_


def test_unknown_scenario_lists_the_known_ones():
    with pytest.raises(ValueError, match="mv_double_helix"):
        make_dependence("helix")


def test_adaptive_pvalue_ranks_the_harmonic_mean_among_the_draws():
    X, y = make_dependence("mv_spherical", 40, 10, random_state=0)
    test = BERETTest(method="adaptive", n_permutations=199, random_state=0).fit(X, y)
    draws = np.vstack([test.statistics_, test.null_distribution_])
    pvalues = np.mean(draws[None] >= draws[:, None], axis=1)
    h = (test.alphas_ / pvalues).sum(axis=1)
    assert_allclose(test.pvalues_, pvalues[0])
    assert_allclose(test.pvalue_, np.mean(h >= h[0] - 1e-12))


def test_a_single_symmetry_statistic_is_permuted():
    test = BERETTest(d_max=1, linear_test=None).fit(*make_dependence("linear", 64))
    assert test.calibration_ == "permutation"


RELEASED_COUNTS = {  # draws that reached each member, plus one, as the first release counted them
    ("beret", 1, False): [27, 166, 420, 283],
    ("beret", 1, True): [26, 170, 427, 285],
    ("beret", 2, False): [50, 455, 208, 353],
    ("beret", 2, True): [64, 442, 216, 361],
    ("bet", 1, False): [105, 221, 485, 49],
    ("bet", 1, True): [106, 225, 482, 49],
    ("bet", 2, False): [498, 432, 475, 209],
    ("bet", 2, True): [496, 413, 473, 186],
}


@pytest.mark.parametrize(("method", "width", "grouped"), RELEASED_COUNTS)
def test_a_seed_keeps_its_permutation_pvalues_on_untied_data(method, width, grouped):
    X, y = make_dependence("mv_linear", 60, 10, random_state=1)
    test = BERETTest(
        m=5, method=method, calibration="permutation", n_permutations=499, random_state=7
    )
    test.fit(X[:, :width], y, groups=np.arange(60) // 2 if grouped else None)
    counts = RELEASED_COUNTS[method, width, grouped]
    assert_allclose(
        [*test.pvalues_, test.pvalue_], np.minimum([*counts, 4 * min(counts)], 500) / 500
    )
