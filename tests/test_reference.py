"""Agreement with R's BET 0.5.4 and energy packages, the dcor package, and the paper."""

import json
from pathlib import Path

import naive
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from beret_sklearn import BERETTest, beret_test
from beret_sklearn._compiling.importing import import_compiling

REFERENCE = json.loads((Path(__file__).parent / "data" / "univariate.json").read_text())
each_sample = pytest.mark.parametrize("sample", REFERENCE.values(), ids=list(REFERENCE))


@pytest.fixture(scope="module")
def dcor():
    """As plain Python, which saves most of a minute. .ci/install-check loads it compiled."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "DISABLE_JIT", True)
        patch.setattr(numba, "guvectorize", lambda *_, **__: lambda function: function)
        return import_compiling("dcor")


def fit(sample, **params):
    return beret_test(sample["x"], sample["y"], **params).estimator


@each_sample
def test_tables_xi_and_distance_correlation(sample):
    test = fit(sample, linear_test=None)
    assert_array_equal(test.symmetry_tables_, [sample["symmetry_table"]])
    assert_allclose(test.statistics_, sample["xi"], rtol=1e-12)
    assert_allclose(fit(sample).statistics_[0], sample["dcor_of_normal_scores"], rtol=1e-12)


@each_sample
def test_maximum_test(sample):
    expected = sample["max_bet"]
    result = beret_test(sample["x"], sample["y"], method="bet")
    assert result.statistic == abs(expected["statistic"])
    assert result.member == f"depth {expected['interaction'].index('-')}"
    # R leaves out half the chance of the observed value, so the exact p is under twice its own.
    assert expected["pvalue_mid"] <= result.pvalue <= 2 * expected["pvalue_mid"]


def test_maximum_test_is_hypergeometric():
    result = beret_test(REFERENCE["circle_128"]["x"], REFERENCE["circle_128"]["y"], method="bet")
    two_sided = 2 * stats.hypergeom.sf((52 + 128) // 4 - 1, 128, 64, 64)
    assert_allclose(result.pvalue, two_sided * 8 * 4)


def test_scalars_without_ties_use_the_chi_square_limit():
    sample = REFERENCE["sine_100"]
    test = fit(sample, linear_test=None)
    assert test.calibration_ == "asymptotic"
    assert_allclose(test.pvalues_, stats.chi2.sf(sample["xi"], [1, 9, 49, 225]))


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 1), (1, 2), (2, 3)])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("decimals", [0, 8])
def test_distance_correlation_equals_dcor(dcor, rng, p, q, standardize, decimals):
    X = rng.normal(3, 2, (75, p)).round(decimals)
    y = (X[:, :1] ** 2 + rng.normal(0, 5, (75, q))).round(decimals)
    test = BERETTest(standardize=standardize, target_type="continuous").fit(X, y)
    a, b = (naive.normal_scores(side) if standardize else side for side in (X, y))
    assert_allclose(test.statistics_[0], dcor.distance_correlation(a, b), rtol=0, atol=1e-10)


def test_dcor_t_equals_dcor(dcor, rng):
    X, y = rng.normal(size=(2, 60, 3))
    test = BERETTest(linear_test="dcor_t", standardize=False).fit(X, y)
    expected = dcor.independence.distance_correlation_t_test(X, y)
    assert_allclose([test.statistics_[0], test.pvalues_[0]], [expected.statistic, expected.pvalue])
    assert np.isnan(test.null_distribution_[:, 0]).all()


@pytest.mark.slow
def test_the_example_of_the_case_studies(dcor, run, tmp_path, data_dir):
    assert "0.4303" in run("case_studies", data_dir.resolve(), "--quick")
    assert len(list(tmp_path.glob("*.png"))) == 6


def test_pearson_equals_scipy(rng):
    x, y = rng.uniform(-1, 1, (2, 40))
    x, y = np.append(x, -x), np.append(0.3 * x + y, -0.3 * x - y)  # no skew to correct for
    test = beret_test(x, -y, linear_test="pearson", standardize=False).estimator
    expected = stats.pearsonr(x, y)
    assert_allclose([test.statistics_[0], test.pvalues_[0]], [expected.statistic, expected.pvalue])


@pytest.mark.parametrize("name", ["house_price", "mortality_rate", "life_expectancy"])
def test_case_studies_reject(cases, name):
    assert BERETTest(alpha=0.01, random_state=0).fit(*cases[name]).reject_


def test_mortality_gives_the_papers_depth_one_pvalue(dcor, cases):
    test = BERETTest(linear_test="dcor_t", standardize=False).fit(*cases["mortality_rate"])
    assert round(test.pvalues_[0], 4) == 0.0050
