"""Time series: the null, lags, and what is said of series that cannot be tested."""

import itertools
import warnings
from types import SimpleNamespace

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from scipy.signal import lfilter

from beret_sklearn import (
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    mutual_test,
    pairwise_beret,
    top_pairs,
)
from beret_sklearn._calibration.schemes import scheme_of
from beret_sklearn._data.design import Design
from beret_sklearn._designs.series.covariance import serial_moments
from beret_sklearn._residuals import smoother
from beret_sklearn._residuals.basis import residualise_columns
from beret_sklearn._residuals.centring import Centring
from beret_sklearn._residuals.smoother import SerialSmoother
from beret_sklearn._residuals.terms import covariate_terms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
may_look_like_drift = pytest.mark.filterwarnings("ignore:Both y and")


def ar(rng, n, width, slope=0.9):
    noise = rng.normal(size=(n + 100, width)) * np.sqrt(1 - slope**2)
    return lfilter([1], [1, -slope], noise, axis=0)[100:]


def dated(values, **options):
    return pd.DataFrame(values, pd.date_range("2020", periods=len(values), **options))


def test_covariance_is_that_over_turns_within_bands(rng):
    """Flipping signs and permuting coefficients gives the second moments that any turn does."""
    series = np.array([0] * 7 + [1] * 2)[rng.permutation(9)]
    centring = Centring(9, series, None, is_series=True)
    x, y = (residualise_columns(row[None], centring, 2).groups[0][1] for row in rng.random((2, 9)))
    a, b = np.divmod(np.arange(4), 2)
    sums, covariance = serial_moments(x, y, a, b, centring)
    f, g = x.residuals[0], y.residuals[0]
    assert_allclose(sums[0], (f @ g.T).ravel())

    expected, by_chance = 0, 0
    for rows, bands in ((series == 0, [[1], [2], [3, 4], [5, 6]]), (series == 1, [[1]])):
        u, v = (fft.dct(functions[:, rows], norm="ortho") for functions in (f, g))
        by_chance += np.outer(np.sum(u**2, axis=1), np.sum(v**2, axis=1)) / rows.sum()
        for band in bands:
            turned = [
                (u[:, band] * signs @ v[:, order].T).ravel()
                for order in itertools.permutations(band)
                for signs in itertools.product([-1, 1], repeat=len(band))
            ]
            expected += np.transpose(turned) @ turned / len(turned)
    factors = np.sqrt(2 / 3 + f**2 @ (g**2).T / by_chance / 3).ravel()
    assert_allclose(covariance[0], expected * np.outer(factors, factors))


@may_look_like_drift
@pytest.mark.parametrize(
    "kind",
    ["AR(0.9)", "AR(-0.8)", "zeros", "classes", "short series", "missing_values", "season", "lags"],
)
def test_level(rng, kind):
    pvalues, n = [], 301
    for _ in range(16):
        table, options = ar(rng, n, 101, -0.8 if kind == "AR(-0.8)" else 0.9), {}
        if kind == "zeros":
            table = np.maximum(table - 0.7, 0)
        elif kind == "short series":
            options = {"strata": np.arange(n) // 12}
        elif kind == "missing_values":
            table[rng.random(n) < 0.3] = np.nan
            options = {"nan_policy": "omit"}
        elif kind == "season":
            table += 2 * np.sin(np.arange(n) * np.pi / 6)[:, None]
            options = {"covariates": (np.arange(n) % 12).astype(str).astype(object) + "th"}
        elif kind == "lags":
            options = {"max_lag": 2}
        y = np.digitize(table[:, 0], [-0.5, 0.5]) if kind == "classes" else table[:, 0]
        pvalues.append(beret_scores(table[:, 1:], y, time_series=True, **options)[1])
    naive.assert_level(np.concatenate(pvalues), 0.05, lowest=0.5)
    if kind == "AR(0.9)":
        assert np.mean(beret_scores(table[:, 1:], y)[1] <= 0.05) > 0.4


@may_look_like_drift
@pytest.mark.parametrize("is_curved", [False, True])
def test_level_given_persistent_covariates(rng, is_curved):
    pvalues = []
    for _ in range(16):
        z, noise = ar(rng, 300, 2), ar(rng, 300, 51)
        index = z.sum(axis=1, keepdims=True) / np.sqrt(2)
        table = noise + (index**2 if is_curved else index)
        pvalues += list(beret_scores(table[:, 1:], table[:, 0], covariates=z, time_series=True)[1])
    naive.assert_level(pvalues, 0.05, lowest=0.4)


def test_a_series_is_fitted_by_ridge_regression_on_its_innovations(rng):
    z, series = ar(rng, 240, 1).T, np.arange(240) % 12
    values = np.sin(2 * z) + np.vstack([ar(rng, 20, 12, slope).ravel() for slope in (0, 0.6, 0.95)])
    terms, found = covariate_terms(z), SerialSmoother(z, series).fit(values)
    design = np.vstack([naive.one_hot(series).T, terms.linear.dense(), terms.curved.dense()]).T
    is_curved = np.arange(design.shape[1]) >= 12 + len(terms.linear)
    last = np.eye(240)[np.where(np.arange(240) < 12, 0, -12) + np.arange(240)]
    choices, steps = np.divmod(found.penalties, len(smoother._PENALTIES))
    assert choices.tolist() == [0, 1, 2]
    for column, residuals, slope, step in zip(values, found[0], (0, 0.6, 0.9), steps, strict=True):
        whitening = np.eye(240) - slope * last
        a, penalty = whitening @ design, np.diag(smoother._PENALTIES[step] * is_curved)
        rest = column - design @ np.linalg.solve(a.T @ a + penalty, a.T @ whitening @ column)
        assert_allclose(residuals, rest - (np.bincount(series, rest) / 20)[series], atol=1e-6)


@pytest.mark.parametrize("kind", ["scalars", "covariates", "vectors"])
@pytest.mark.slow
def test_many_short_series_share_no_shape_in_time(rng, kind):
    """Each lies furthest from its own mean at its ends, which must not count as dependence."""
    series, pvalues = np.arange(1200) // 6, []
    for _ in range(16 if kind == "vectors" else 8):
        table = ar(rng, 6, 200 * 42).reshape(6, 200, 42).swapaxes(0, 1).reshape(1200, 42)
        table += rng.normal(size=(200, 42))[series]
        design = {"covariates": rng.normal(size=1200)} if kind == "covariates" else {}
        groups = np.arange(40) // 2 if kind == "vectors" else None
        y = table[:, : 1 + (kind == "vectors")]
        scores = beret_scores(
            table[:, 2:], y, time_series=True, strata=series, feature_groups=groups, **design
        )
        pvalues.append(scores[1][:: 1 + (kind == "vectors")])
    naive.assert_level(np.concatenate(pvalues), 0.1, lowest=0.5)
    with pytest.raises(ValueError, match="at most 10 series"):
        beret_test(y, table[:, 2], time_series=True, strata=series, calibration="permutation")


@may_look_like_drift
@pytest.mark.slow
def test_shifts_keep_each_series_in_order_and_hold_the_level(rng):
    series = np.array([0, 1, 0, 1, 0, 0, 1])
    draws = scheme_of(Design(series, is_series=True)).shuffle(SimpleNamespace(n=7), None)
    found = set(map(tuple, draws.draw(0, 0, 300)))
    expected = set()
    for steps in itertools.product(range(4), range(3)):
        order = np.arange(7)
        for label, step in enumerate(steps):
            order[series == label] = np.roll(order[series == label], step)
        expected.add(tuple(order))
    assert found == expected

    test = BERETTest(2, time_series=True, calibration="permutation", n_permutations=39)
    pvalues = [
        test.set_params(random_state=seed).fit(*np.hsplit(ar(rng, 200, 2, 0.8), 2)).pvalue_
        for seed in range(300)
    ]
    naive.assert_level(np.array(pvalues), 0.1, lowest=0.5)
    assert "39 shifts" in test.summary()


@pytest.mark.parametrize("calibration", ["auto", "permutation"])
def test_the_lag_is_found_and_used(rng, calibration):
    x, noise = ar(rng, 403, 2, 0.5).T
    X, y = x[3:, None], x[:-3] ** 2 + 0.5 * noise[3:]
    shared = {"time_series": True, "calibration": calibration, "random_state": 0}
    test = BERETTest(max_lag=4, method="beret", **shared).fit(X, y)
    assert test.lag_ == 3
    assert test.lag_pvalues_[3] <= test.pvalue_ <= 5.5 * test.lag_pvalues_[3]
    for lag in (0, 3):
        alone = BERETTest(**shared).fit(X[: 400 - lag], y[lag:])
        assert_allclose(test.lag_pvalues_[lag], alone.pvalue_)
    assert (test.n_samples_, test.coefficient_) == (397, alone.coefficient_)
    assert_array_equal(test.statistics_, alone.statistics_)
    assert "at lag 3" in test.summary()
    assert "U-shaped" in test.summary()
    if calibration == "auto":
        assert_allclose(test.score(X, y), -np.log10(test.pvalue_))
        assert test.pvalue_ < 1e-15


@may_look_like_drift
@pytest.mark.parametrize("design", [None, "strata", "covariates"])
def test_the_selector_gives_each_feature_the_test(rng, design):
    X = pd.DataFrame(ar(rng, 260, 4, 0.6), columns=["now", "later", "missing_values", "third"])
    y = X.now + np.roll(np.abs(X.later), 2) * 2
    X["missing_values"] = X.missing_values.where(rng.random(260) < 0.9)
    X["third"] = pd.cut(X.third, 3, labels=list("abc"), ordered=False)
    y[17] = np.nan
    design = {design: np.arange(260) // 100} if design else {}
    shared = {"time_series": True, "max_lag": 2, "nan_policy": "omit"}
    selector = BERETSelector(**shared).fit(X, y, **design)
    tests = [BERETTest(**shared).fit(X[[name]], y, **design) for name in X]
    results = selector.results_
    for column, attribute in {
        "pvalue": "pvalue_",
        "lag": "lag_",
        "coefficient": "coefficient_",
        "n_samples": "n_samples_",
    }.items():
        assert_allclose(results[column], [getattr(test, attribute) for test in tests], rtol=1e-6)
    assert results["lag"][:2].tolist() == [0, 2]
    assert results["shape"][:2].tolist() == ["increasing", "U-shaped"]
    assert "lags 0 to 2" in selector.summary()


def test_lags_stay_within_a_series_and_skip_no_missing_row(rng):
    x, series = rng.normal(size=200), np.arange(200) % 2
    y = np.roll(x, 2)  # one step of its own series
    x[50:60] = np.nan
    test = BERETTest(time_series=True, max_lag=2, nan_policy="omit")
    test.fit(x[:, None], y, strata=series)
    assert (test.lag_, test.n_samples_) == (1, 200 - 2 - 10)
    assert test.coefficient_ > 0.999


def test_vectors(rng):
    X, noise = ar(rng, 300, 3, 0.5), ar(rng, 300, 2, 0.5)
    y = noise + np.roll(X[:, :1] * X[:, 1:2], 1)
    test = BERETTest(time_series=True, max_lag=2, random_state=0).fit(X, y)
    assert (test.lag_, test.pvalue_ < 1e-4) == (1, True)


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
def test_a_dated_autocorrelated_pair_gets_a_warning(rng, estimator):
    table = ar(rng, 300, 2, 0.7)
    with pytest.warns(UserWarning, match="Set time_series=True"):
        estimator().fit(dated(table[:, :1]), table[:, 1])
    estimator(time_series=True).fit(dated(table[:, :1]), table[:, 1])
    estimator().fit(dated(table[:, :1]), rng.normal(size=300))
    estimator().fit(dated(rng.normal(size=(300, 1))), table[:, 1])
    estimator().fit(dated(table[:, :1]).sample(frac=1, random_state=0), table[:, 1])
    estimator().fit(pd.DataFrame(np.sort(table[:, :1], axis=0)), np.sort(table[:, 1]))


@pytest.mark.parametrize("function", [pairwise_beret, top_pairs, mutual_test])
def test_functions_of_all_columns_warn_too(rng, function):
    table = np.hstack([ar(rng, 200, 2, 0.7), rng.normal(size=(200, 1))])
    with pytest.warns(UserWarning, match="x0, x1 are autocorrelated"):
        function(dated(table))
    function(dated(table[:, 1:]))


def test_two_classes_are_one_function_in_several_series(rng):
    series, x = np.repeat([0, 1, 2], 100), ar(rng, 300, 1, 0.5)
    is_high = x[:, 0] + rng.normal(size=300) > series - 1
    X = pd.DataFrame({"x": x[:, 0], "sign": np.where(x[:, 0] > 1 - series, "up", "down")})
    selector = BERETSelector(time_series=True).fit(
        X, np.where(is_high, "hot", "cold"), strata=series
    )
    level, sign = selector.results_["shape"]
    assert level == "higher in hot"
    assert sign in ("more often up in hot", "more often down in cold")
    ((_, basis),) = residualise_columns(
        is_high[None] * 1.0, Centring(300, series, None, True)
    ).groups
    assert basis.n_degrees == 1


@pytest.mark.parametrize(("max_lag", "is_adjusted"), [(0, False), (2, False), (1, True)])
def test_all_pairs_of_series_are_screens_against_each(rng, max_lag, is_adjusted):
    X = dated(ar(rng, 200, 4, 0.6)).rename(columns=str)
    X["1"] += np.roll(X["0"], max_lag) ** 2
    X["2"], X["3"] = X["2"].where(rng.random(200) < 0.95), np.where(X["3"] > 0, "up", "down")
    given = np.where(np.arange(200) == 50, np.nan, rng.normal(size=200)) if is_adjusted else None
    params = {"time_series": True, "max_lag": max_lag, "nan_policy": "omit", "covariates": given}
    pvalues = pairwise_beret(X, n_jobs=2, **params)[1]
    for name in X:
        assert_allclose(pvalues[name], beret_scores(X, X[name], **params)[1], rtol=1e-6)
    assert pvalues.loc["0", "1"] < pvalues.drop(index=["0", "1"])["1"].min() / 100
    assert not max_lag or pvalues.loc["0", "1"] < pvalues.loc["1", "0"] / 100


def test_all_pairs_of_series_warn_of_what_two_of_them_share(rng):
    noise, time = ar(rng, 300, 3, 0.3), np.arange(300.0)[:, None]
    for shared, message in [(time / 100, "follow a trend"), (np.sin(time / 2), "have a season")]:
        with pytest.warns(UserWarning, match=f"^x0, x2 {message}"):
            pairwise_beret(noise + shared * [1, 0, 1], time_series=True)
        pairwise_beret(noise + shared * [1, 0, 0], time_series=True)
    with pytest.raises(ValueError, match="the index falls"):
        pairwise_beret(dated(noise)[::-1], time_series=True)


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
def test_trends_walks_and_seasons_get_a_warning(rng, estimator):
    noise, time = ar(rng, 300, 2, 0.3), np.arange(300.0)[:, None]
    fit = estimator(time_series=True).fit
    for shared, message in [
        (time / 100, "trend or a random walk"),
        (10 * np.cumsum(rng.normal(size=(300, 2)), axis=0), "Test their differences"),
        (np.sin(time * np.pi / 6), "season of about 12 rows"),
    ]:
        x, y = np.hsplit(noise + shared, 2)
        with pytest.warns(UserWarning, match=message):
            fit(x, y)
        fit(x, noise[:, 1])  # one stationary side is enough
    fit(x, y, covariates=pd.Categorical(time[:, 0] % 12))
    fit(*np.hsplit(noise + time / 100, 2), covariates=time)


def test_stationary_series_seldom_get_a_warning(rng):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(100):
            beret_scores(*np.hsplit(ar(rng, 300, 2), 2), time_series=True)
    assert len(caught) <= 1


def test_the_time_index_is_checked(rng):
    X, y = dated(rng.normal(size=(120, 1)), freq="B"), rng.normal(size=120)
    test = BERETTest(time_series=True, max_lag=1)
    test.fit(X, y)
    test.fit(pd.concat([X[:60], X[:60]]), y, strata=np.arange(120) // 60)
    with pytest.raises(ValueError, match="time order"):
        test.fit(X[::-1], y)
    with pytest.warns(UserWarning, match="1 gap"):
        test.fit(X.drop(X.index[50:70]), y[:100])
    with pytest.warns(UserWarning, match="index repeats"):
        test.fit(X.set_axis(X.index[:60].repeat(2)), y)


@pytest.mark.parametrize("function", [beret_test, beret_scores])
def test_refusals(rng, function):
    X, y = np.hsplit(rng.normal(size=(40, 2)), 2)
    for arguments, message in [
        ({"max_lag": 1}, "needs time_series=True"),
        ({"time_series": True, "max_lag": 21}, "at most 20"),
        ({"time_series": True, "max_lag": -1}, "max_lag"),
        ({"time_series": True, "subjects": np.arange(40) // 4}, "subjects as strata"),
        ({"time_series": True, "strata": np.arange(40)}, "nothing to test in time"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(X, y, **arguments)


@pytest.mark.parametrize("length", [3, 12, 40])
@pytest.mark.parametrize("course", ["trend", "season"])
def test_a_course_that_many_series_share_gets_a_warning(rng, heard, length, course):
    time, firm = np.tile(np.arange(length), 60), np.repeat(np.arange(60), length)
    shared = 2 * time / length if course == "trend" else np.cos(2 * np.pi * time / length)
    x, y = rng.normal(size=(2, len(time))) + rng.normal(size=60)[firm]
    design = {"strata": firm, "time_series": True}
    assert "trend" in heard(beret_test, x + shared, y + shared, **design)
    assert "x1 follow" in heard(
        beret_scores, np.column_stack([x, x - shared]), y + shared, **design
    )
    assert not heard(beret_test, x, y + shared, **design)
    assert not heard(beret_test, x + shared, y + shared, covariates=time, **design)


@pytest.mark.parametrize("denominator", [[1, -1.97, 1.37, -0.34], [1, -1.6, 0.64]])
def test_smooth_stationary_series_seldom_get_a_warning(rng, heard, denominator):
    """The first is Box and Jenkins's model of the gas rate."""
    series = lfilter([1], denominator, rng.normal(size=(40, 2, 400)))[..., 100:]
    assert sum(bool(heard(beret_test, *pair, time_series=True)) for pair in series) <= 2
    walks = series.cumsum(axis=2)
    assert sum(bool(heard(beret_test, *pair, time_series=True)) for pair in walks) >= 28


def test_the_gas_furnace(data_dir):
    furnace = pd.read_csv(data_dir / "series_gas_furnace.csv")
    test = BERETTest(time_series=True, max_lag=10).fit(furnace[["gas_rate"]], furnace["co2"])
    (best, *_) = test.top_patterns()
    assert (test.lag_, best.description, best.stands_out) == (5, "decreasing", True)


@pytest.mark.parametrize("calibration", ["auto", "permutation"])
def test_lags_with_no_complete_pair_are_passed_over(rng, calibration):
    """X is seen on even days and y on odd ones."""
    x, is_even = rng.normal(size=200), np.arange(200) % 2 == 0
    y = np.where(is_even, np.nan, np.roll(x, 1) + rng.normal(size=200) / 2)
    X, params = np.where(is_even, x, np.nan)[:, None], {"time_series": True, "nan_policy": "omit"}
    test = BERETTest(max_lag=2, calibration=calibration, random_state=0, **params).fit(X, y)
    assert (test.lag_, test.lag_pvalues_[0], test.lag_pvalues_[2]) == (1, 1, 1)
    assert test.lag_pvalues_[1] < 0.05
    selector = BERETSelector(max_lag=2, **params).fit(X, y)
    assert test.score(X, y) == pytest.approx(selector.scores_[0])
    with pytest.raises(ValueError, match="Too few rows"):
        BERETTest(**params).fit(X, y)
