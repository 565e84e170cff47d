"""A covariate's numbers may be amounts or labels, and the adjustment holds either way."""

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from beret_sklearn import (
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    find_markers,
    pairwise_beret,
)
from beret_sklearn._residuals import levels, smoother

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rest_of(design):
    basis = np.linalg.svd(design, full_matrices=False)[0][:, : np.linalg.matrix_rank(design, 1e-4)]
    return np.eye(len(design)) - basis @ basis.T


@pytest.mark.parametrize("n_strata", [1, 15])
def test_a_clear_effect_is_fitted_by_least_squares_and_none_changes_nothing(rng, n_strata):
    site, z = rng.integers(30, size=600), rng.normal(size=600)
    strata = np.arange(600) % n_strata
    fitted = smoother.Smoother(np.array([site, z]), strata if n_strata > 1 else None, None)
    smooth = np.hstack([fitted.axes.T, naive.one_hot(strata)])
    whole = rest_of(np.hstack([smooth, naive.one_hot(site)]))
    noise = rng.normal(size=600)
    columns = np.array([3 * rng.normal(size=30)[site] + noise, z**2 + whole @ noise])
    residuals, penalties = fitted.fit(columns)
    assert_allclose(residuals[0], whole @ columns[0], atol=1e-5)
    ridge = rest_of(smooth) + fitted.axes.T * fitted.kept[penalties[1]] @ fitted.axes
    assert_allclose(residuals[1], ridge @ columns[1], atol=1e-8)

    a, b = whole @ whole, ridge @ ridge
    expected = np.trace(a @ b) * (600 - n_strata) / np.trace(a) / np.trace(b)
    assert_allclose(fitted.inflation(*penalties), expected, rtol=1e-6)
    # The rows' variances are an approximation, which has to beat leaving the levels out.
    errors = [
        np.abs(one - np.diag(a)).mean()
        for one in (fitted.residual_variances(penalties)[0], fitted._outside)
    ]
    assert errors[0] < errors[1]


def test_the_share_that_stays_follows_the_f_test_for_lack_of_fit(rng):
    site = rng.integers(40, size=500)
    fitted = smoother.Smoother(site[None] * 1.0, None, None)
    columns = rng.normal(size=(300, 500)) + 0.25 * rng.normal(size=(300, 40))[:, site]
    smooth, whole = rest_of(fitted.axes.T), rest_of(naive.one_hot(site))
    df, errors = round(np.trace(smooth - whole)), np.sum((columns @ whole) ** 2, axis=1)
    ratios = np.sum((columns @ (smooth - whole)) ** 2, axis=1) / df / (errors / 460)
    deviates = stats.norm.isf(stats.f.sf(ratios, df, 460))
    is_clear = np.abs(deviates[:, None] - levels._DEVIATES).min(axis=1) > 0.02
    shares = levels.SHARES[np.searchsorted(levels._DEVIATES, deviates)]
    assert set(shares[is_clear]) == set(levels.SHARES)
    between = fitted.fit(columns).residuals @ (smooth - whole)
    expected = shares[:, None] * columns @ (smooth - whole)
    assert_allclose(between[is_clear], expected[is_clear], atol=1e-6)


def at_sites(rng, kind, size, n=600, width=100):
    """Features and last a target, that share nothing but the effects of their sites."""
    site, noise, design = rng.integers(1, 26, n), rng.normal(size=(n, width + 1)), {}
    if kind == "subjects":
        design["subjects"] = subjects = np.arange(n) // 3
        site, noise = site[subjects], noise + rng.normal(size=noise.shape)[subjects]
    elif kind == "series":
        noise, design["time_series"] = lfilter([0.6], [1, -0.8], noise, axis=0), True
    elif kind == "strata":
        design["strata"] = np.arange(n) % 12
    effects, covariates = size * rng.normal(size=26)[site, None], site.astype(float)
    if kind == "beside age":
        covariates = np.column_stack([rng.integers(20, 80, n), site])
        effects = effects + (covariates[:, :1] / 40) ** 2
    elif kind == "scaled":
        covariates = stats.zscore(covariates)
    table = noise * np.exp(effects / 2) if kind == "spread" else noise + effects
    table = np.floor(np.exp(table / 2).clip(max=3)) if kind == "counts" else table
    return table[:, :-1], table[:, -1], {"covariates": covariates, **design}


@pytest.mark.filterwarnings("ignore:Both y and")
@pytest.mark.parametrize("size", [pytest.param(0.25, marks=pytest.mark.slow), 1.0])
@pytest.mark.parametrize(
    "kind", ["plain", "scaled", "beside age", "spread", "counts", "strata", "subjects", "series"]
)
def test_level_with_numbered_sites(rng, kind, size):
    pvalues = []
    for _ in range(15):
        X, y, design = at_sites(rng, kind, size)
        pvalues += list(beret_scores(X, y, target_type="continuous", **design)[1])
    naive.assert_level(pvalues, 0.05, lowest=0.4)


@pytest.mark.parametrize("visits", [1, 3])
@pytest.mark.slow
def test_whole_years_of_age_cost_no_power(rng, visits):
    """Against the same ages to the day, which can only be amounts."""
    rejections, subjects = np.zeros(2), np.arange(600) // visits
    for _ in range(25):
        age, noise = rng.integers(20, 80, 600)[subjects], rng.normal(size=(600, 21))
        noise += rng.normal(size=(600, 21))[subjects] * (visits > 1)
        table = (age[:, None] / 30) ** 2 + noise + 0.14 * noise[:, :1]
        design = {"subjects": subjects} if visits > 1 else {}
        for at, given in enumerate((age, age + rng.random(600)[subjects] / 100)):
            pvalues = beret_scores(table[:, 1:], table[:, 0], covariates=given, **design)[1]
            rejections[at] += np.mean(pvalues < 0.05) / 25
    assert 0.4 < rejections[1] < 0.9
    assert rejections[0] > rejections[1] - 0.03


def test_the_selector_has_the_pvalue_of_the_test_in_any_order_of_rows(rng):
    X, y, design = at_sites(rng, "beside age", 0.3, width=6)
    rows, given = rng.permutation(len(y)), design["covariates"]
    alone = [beret_test(x[rows], y[rows], covariates=given[rows]).pvalue for x in X.T]
    assert_allclose(beret_scores(X, y, **design)[1], alone, rtol=1e-5)


@pytest.mark.parametrize("call", ["test", "selector", "markers", "pairs"])
def test_too_many_labels_to_fit_get_a_warning_and_amounts_none(rng, heard, call):
    family = pd.DataFrame({"family": np.arange(1000) // 2})
    function = {
        "test": lambda x, y: beret_test(x, y, covariates=family),
        "selector": lambda x, y: BERETSelector().fit(x[:, None], y, covariates=family),
        "markers": lambda x, y: find_markers(x[:, None], y > 0, covariates=family),
        "pairs": lambda x, y: pairwise_beret(np.column_stack([x, y]), covariates=family),
    }[call]
    noise = rng.normal(size=(2, 1000))
    said = heard(function, *(noise + rng.normal(size=500)[family.family]))
    assert "family has too many values" in said
    assert not heard(function, *(noise + np.sin(family.family.to_numpy() / 80)))


@pytest.mark.parametrize("visits", [1, 4])
@pytest.mark.parametrize("n_units", [40, 60, 90])
def test_few_rows_a_site_are_adjusted_for_or_get_a_warning(rng, heard, n_units, visits):
    subjects, n_silent = np.arange(n_units * visits) // visits, 0
    for _ in range(20):
        site = rng.permutation(np.arange(n_units) % 25)[subjects]
        x, y = 3 * rng.normal(size=25)[site] + rng.normal(size=(2, len(site)))
        test, design = BERETTest(), {"subjects": subjects} if visits > 1 else {}
        said = heard(test.fit, x[:, None], y, covariates=site, **design)
        n_silent += test.pvalue_ < 0.01 and "too many values" not in said
    assert n_silent <= 4


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler()])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_scaled_site_numbers_are_adjusted_for_as_the_numbers_are(rng, scaler, dtype):
    X, y, design = at_sites(rng, "plain", 1.0, n=150, width=20)
    scaled = scaler.fit_transform(design["covariates"][:, None]).astype(dtype)
    assert_allclose(beret_scores(X, y, covariates=scaled)[1], beret_scores(X, y, **design)[1], 1e-3)


def test_a_measurement_that_stands_for_sites_gets_a_warning(rng, heard):
    latitudes, n_warned = rng.normal(size=26), 0
    for _ in range(20):
        X, y, design = at_sites(rng, "plain", 1.0, n=200, width=1)
        given = pd.DataFrame({"latitude": latitudes[design["covariates"].astype(int)]})
        n_warned += "latitude has too many values" in heard(beret_scores, X, y, covariates=given)
    assert n_warned >= 18


@pytest.mark.parametrize("decimals", [0, 1])
def test_a_heaped_amount_gets_no_warning(rng, heard, decimals):
    """Half have no income, and y varies less among them."""
    income = (np.maximum(rng.normal(size=3000), 0) * 500 / 10**decimals).round(decimals)
    x, y = rng.normal(size=(2, 3000)) * np.where(income > 0, 1, 0.2)
    assert not heard(beret_test, x, y, covariates=income)


@pytest.mark.parametrize("design", [{}, {"time_series": True}, {"strata": np.arange(400) % 3}])
def test_neither_the_order_of_covariates_nor_their_labels_matter(rng, design):
    depth, arm = rng.normal(size=400), rng.permutation(np.arange(400) % 4)
    given = pd.DataFrame({"depth": depth, "ranks": depth[rng.permutation(400)]})
    given = given.assign(age=rng.integers(20, 60, 400), site=rng.integers(40, size=400))
    given["arm"] = np.array(list("abcd"))[arm]
    X, y = rng.poisson(np.exp(depth / 2)[:, None], (400, 30)), depth + rng.normal(size=400)
    expected = beret_scores(X, y, covariates=given, **design)[1]
    for _ in range(3):
        other = given.assign(arm=rng.permutation(list("abcd"))[arm]).sample(
            frac=1, axis=1, random_state=rng
        )
        assert_allclose(beret_scores(X, y, covariates=other, **design)[1], expected, rtol=1e-5)
