"""The coefficient, its interval, and shapes in words."""

import pickle
import warnings

import naive
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.signal import lfilter

from beret_sklearn import BERETMeasure, BERETSelector, BERETTest
from beret_sklearn._basis.on_rows import functions_of_ranks
from beret_sklearn._effects import profiles
from beret_sklearn._effects.coefficient import (
    PENALTY_SCALE,
    CorrelationMatrices,
    choose_submatrices,
)
from beret_sklearn._functions.shortcuts import beret_test


def coefficient(x, y, target_type="auto", **design):
    test = BERETTest(1, 1, calibration="asymptotic", target_type=target_type)
    if "covariates" not in design:
        test.set_params(linear_test=None)  # quicker
    if "subjects" in design:  # whose tail would be sampled
        test.set_params(calibration="permutation", n_permutations=19)
    return test.fit(np.reshape(x, (len(x), -1)), y, **design).coefficient_


def naive_strength(z, n, dfs, choice):
    """Every block, by a full decomposition."""
    best = -np.inf, 0.0
    fixed = sum(max(df - 1, 0) for df in dfs) + choice
    sizes = [
        [size] if df else sorted({min(step, size) for step in (1, 2, 3, 5, 8, 12)})
        for size, df in zip(z.shape, dfs, strict=True)
    ]
    for h in sizes[0]:
        for w in sizes[1]:
            a, b = (dfs[0] or h) - 1 + choice, (dfs[1] or w) - 1
            if a + b > n / 3 and (h, w) != (sizes[0][0], sizes[1][0]):
                continue
            rows, square = n - (a + b) / 2, np.linalg.norm(z[:h, :w], 2) ** 2
            excess = max(-rows * np.log(1 - square) - a - b, 0)
            signal = np.sqrt(max(excess**2 - 4 * a * b - a - b, 0)) * n / rows
            noise = np.sqrt((a + b - fixed + 1e-12) * (2 + np.sqrt(fixed))) + np.sqrt(2 * fixed)
            merit = signal - PENALTY_SCALE * (noise + (a + b) / 12)
            best = max(best, (merit, np.sqrt(1 - np.exp(-signal / n))))
    return best


@pytest.mark.parametrize(
    ("shape", "dfs", "choice"),
    [((12, 12), (0, 0), 0), ((4, 12), (0, 0), 3.0), ((7, 5), (0, 4), 0), ((3, 6), (2, 5), 0)],
)
def test_the_chosen_block_is_the_best(rng, shape, dfs, choice):
    count, n = 60, 200
    z = rng.normal(size=(count, *shape)) / np.sqrt(n)
    left, right = (rng.normal(size=(count, size)) * 0.7 ** np.arange(size) for size in shape)
    spikes = left[:, :, None] * right[:, None]
    z += spikes * (rng.uniform(0, 0.6, count) / np.linalg.norm(spikes, axis=(1, 2)))[:, None, None]
    ones = np.ones(count, dtype=np.int64)
    starts, sizes = z[0].size * np.arange(count + 1), np.outer(shape, ones)
    matrices = CorrelationMatrices(
        starts, sizes, np.outer(dfs, ones), z.ravel(), 1.0 * ones, float(n) * ones
    )
    found = choose_submatrices(matrices, (float(choice), 0.0))
    criteria, coefficients = np.transpose([naive_strength(matrix, n, dfs, choice) for matrix in z])
    assert_allclose(found.criteria, criteria, atol=1e-3)
    assert_allclose(found.coefficients, coefficients, atol=1e-5)


def test_isotonic_fits(rng):
    def gain(values, weights, way):
        fit = isotonic_regression(values, weights=weights, increasing=way).x if len(values) else 0
        return np.sum(weights * fit**2)

    for size in (1, 2, 5, 30):
        values, weights = rng.normal(size=size), rng.uniform(1, 9, size)
        expected = [gain(values, weights, way) for way in (True, False)] + [
            max(
                gain(values[:at], weights[:at], way) + gain(values[at:], weights[at:], not way)
                for at in range(size + 1)
            )
            for way in (False, True)
        ]
        assert_allclose(profiles.fits_of(values[None], weights[None])[:, 0], expected)


@pytest.mark.parametrize(("n", "most"), [(100, 0.12), (1000, 0.04)])
@pytest.mark.parametrize("kind", ["numbers", "counts", "classes", "vector", "strata", "covariate"])
def test_independence_gives_little(rng, n, most, kind):
    X, y, z = rng.normal(size=(n, 300)), rng.normal(size=(n, 3)), rng.integers(4, size=n)
    X, y, design = {
        "numbers": (X, y[:, 0], {}),
        "counts": (rng.poisson(0.5, X.shape), y[:, 0].round() + 0.5, {}),
        "classes": (X, rng.choice(list("abcdefg"), n), {}),
        "vector": (X, y, {}),
        "strata": (X + z[:, None], y[:, 0] + z, {"strata": z}),
        "covariate": (X + y[:, 1:2], y[:, 0] + y[:, 1], {"covariates": y[:, 1]}),
    }[kind]
    assert most / 20 < BERETSelector(m=2).fit(X, y, **design).coefficients_.mean() <= most


@pytest.mark.parametrize("rho", [0.2, -0.5, 0.9])
def test_a_normal_pair_gives_its_correlation(rng, rho):
    x, noise, z, w = rng.normal(size=(4, 4000))
    y, batch = rho * x + np.sqrt(1 - rho**2) * noise, np.digitize(z, [-1, 0, 1])
    found = [
        coefficient(x, y),
        coefficient(x + 3 * batch, y - batch, strata=batch),
        coefficient(x + z, y + z, covariates=z),
        coefficient(np.column_stack([x + z, x - z, w]), y),
    ]
    assert_allclose(found, abs(np.corrcoef(x, y)[0, 1]), atol=0.02)


@pytest.mark.parametrize("n", [100, 1000])
def test_noiseless_curves_give_nearly_one(rng, n):
    u, other = rng.random((2, n))
    curves = [(u, -u), (u, (u - 0.4) ** 2), (np.cos(44 * u), np.sin(44 * u)), (u, np.sin(13 * u))]
    curves += [(u, np.sin(8 * np.pi * u)), (np.sin(10 * np.pi * u), u)]
    assert min(coefficient(x, y) for x, y in curves) >= 0.95
    assert coefficient(np.column_stack([other, u]), np.sin(13 * u)) >= 0.95
    labels = np.array(list("abc"))[(3 * u).astype(int)]
    assert coefficient(labels, np.char.upper(labels)) > 0.999


@pytest.mark.parametrize("decimals", [2, 9])
def test_a_fine_curve_is_measured_by_second_differences(rng, decimals):
    x = rng.random(400).round(decimals)
    y = (np.sin(12 * np.pi * x) + rng.normal(0, 0.2, 400)).round(decimals)
    ((_, functions),) = functions_of_ranks(y[None], 1)
    by_level = pd.Series(functions[0, 0]).groupby(x)
    bends = np.diff(by_level.mean(), 2) ** 2 / np.convolve(1 / by_level.size(), [1, 4, 1], "valid")
    within = np.sum((functions[0, 0] - by_level.transform("mean")) ** 2)
    noise = max(bends.mean(), (bends.sum() + within) / 398)
    assert_allclose([coefficient(x, y), coefficient(y, x)], np.sqrt(1 - noise * 398 / 400))
    assert 0.9 < coefficient(x, y, strata=np.arange(400) % 2) < 0.98


@pytest.mark.filterwarnings("ignore:.* rows repeat another row")
def test_copies_of_rows_are_no_fine_curve(rng):
    x, noise = rng.normal(size=(2, 300))
    y = x**2 + 2 * noise
    assert_allclose(coefficient(np.tile(x, 5), np.tile(y, 5)), coefficient(x, y), atol=0.1)


@pytest.mark.parametrize("design", [None, "strata", "covariates", "subjects"])
@pytest.mark.parametrize("kind", ["numbers", "classes", "vector"])
def test_symmetric_and_unchanged_by_monotone_maps(rng, kind, design):
    x, noise, other = rng.normal(size=(3, 200))
    y = np.round(x**2 + noise, 1)
    if kind == "classes":
        x = mapped = np.array(list("abcd"))[np.digitize(x, [-1, 0, 1])]
    else:
        x = x if kind == "numbers" else np.column_stack([x, other])
        mapped = np.exp(-x)
    labels = np.arange(200) // (2 if design == "subjects" else 50)
    design = {design: labels} if design else {}
    found = coefficient(x, y, **design)
    assert 0.4 < found < 0.95
    assert_allclose(coefficient(y, x, **design), found, atol=1e-6)
    assert_allclose(coefficient(mapped, -(y**3), **design), found, atol=1e-6)


def test_repeated_rows_are_not_taken_for_a_curve(rng):
    subject = np.arange(400) // 20
    X = rng.normal(size=(20, 30))[subject] + 0.01 * rng.normal(size=(400, 30))
    found = [coefficient(x, X[:, 0], subjects=subject) for x in X.T[1:9]]
    assert np.mean(found) < 0.4 < 0.8 < BERETSelector().fit(X, X[:, 0]).coefficients_.mean()


@pytest.mark.parametrize("rho", [0.0, 0.6])
@pytest.mark.slow
def test_intervals_cover(rng, rho):
    x, noise = rng.normal(size=(2, 200, 200))
    fits = [
        BERETMeasure(1).fit(a[:, None], rho * a + np.sqrt(1 - rho**2) * b)
        for a, b in zip(x, noise, strict=True)
    ]
    low, high = np.transpose([one.confidence_interval() for one in fits])
    assert np.mean((low <= rho) & (rho <= high)) >= 0.9
    assert np.mean(high - low) < 0.3
    assert all(one.coefficient_ <= end for one, end in zip(fits, high, strict=True))
    narrow = fits[0].confidence_interval(0.5)
    assert low[0] <= narrow.low <= fits[0].coefficient_ < narrow.high < high[0]


def related(kind, rng, n):
    """X, y and a design in which the latent normal pair has correlation 0.5, or else a curve."""
    x, noise, z = rng.normal(size=(3, n))
    y, group = 0.5 * x + np.sqrt(0.75) * noise, np.arange(n) // 4
    if kind == "series":
        x, y = lfilter([1], [1, -0.6], [x, y])
    return {
        "counts": (np.floor(np.exp(x / 2)), np.floor(np.exp(y / 2)) + 0.5, {}),
        "zeros": (np.maximum(x, 0.8), y, {}),
        "rare class": (x, y > 1.3, {}),
        "classes": (x, np.array(list("abcd"))[np.digitize(y, [-1, 0, 1])], {}),
        "vector": (np.column_stack([x + z, x - z, rng.normal(size=n)]), y, {}),
        "parabola": (x, x**2 / 2 + noise, {}),
        "spread": (x, noise * np.exp(0.4 * x), {}),
        "strata": (x + group % 4, y - 2 * (group % 4), {"strata": group % 4}),
        "covariates": (x + z, y + z, {"covariates": z}),
        "subjects": (x + x[4 * group] * 4 / 3, y + y[4 * group] * 4 / 3, {"subjects": group}),
        "series": (x, y, {"time_series": True}),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        *("counts", "zeros", "rare class", "classes", "vector", "parabola", "spread"),
        *("strata", "covariates", "subjects", "series"),
    ],
)
@pytest.mark.slow
def test_intervals_cover_with_ties_classes_curves_and_designs(rng, kind):
    def fitted(n):
        x, y, design = related(kind, rng, n)
        cheap = {"n_permutations": 1} if kind == "subjects" else {"calibration": "asymptotic"}
        return beret_test(x, y, d_max=1, m=1, linear_test=None, **cheap, **design).estimator

    with warnings.catch_warnings(action="ignore"):
        truth, fits = fitted(100_000).coefficient_, [fitted(300) for _ in range(200)]
    low, high = np.transpose([one.confidence_interval() for one in fits])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95 - naive.rate_error(0.05, 200)
    # An interval could cover by being wide. These are within twice what the spread calls for.
    assert np.median(high - low) < 2 * 3.92 * np.std([one.coefficient_ for one in fits])


def test_edges_of_the_coefficient(rng):
    constant = BERETTest().fit(np.ones((50, 1)), rng.normal(size=50))
    assert (constant.coefficient_, *constant.confidence_interval()) == (0, 0, 0)
    with pytest.raises(ValueError, match="confidence_level"):
        constant.confidence_interval(95)
    assert not hasattr(BERETTest(), "coefficient_")


@pytest.mark.parametrize(
    "method", ["beret", pytest.param("bet", marks=pytest.mark.slow), "adaptive"]
)
@pytest.mark.parametrize("target", ["numbers", "rating", "vector", "strata", "covariates"])
def test_the_selector_has_the_coefficient_of_the_test(rng, method, target):
    X = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "missing_values", "zeros"])
    y = X.a**2 + X.missing_values + X.zeros
    X = X.assign(
        missing_values=X.missing_values.where(rng.random(150) < 0.9), zeros=X.zeros.clip(0.5) - 0.5
    )
    X["class"] = np.where(y > 2, "x", rng.choice(list("xyz"), 150))
    design = {target: np.arange(150) % 3} if target in ("strata", "covariates") else {}
    y = {"rating": y.clip(0, 3).round(), "vector": np.c_[y, X.a]}.get(target, y)
    shared = {"nan_policy": "omit", "d_max": 2, "m": 2}
    found = BERETSelector(method=method, **shared).fit(X, y, **design).coefficients_
    test = BERETTest(calibration="asymptotic", **shared)
    assert_allclose(found, [test.fit(X[[name]], y, **design).coefficient_ for name in X], atol=1e-9)


@pytest.mark.parametrize("width", [2, 3, 6])
def test_sums_in_cells_give_the_coefficient_of_the_rows(rng, width):
    y = rng.normal(size=(203, width))
    y[:, -1] = y[:, -1].round()
    x = np.sin(2 * (y[:, 0] + y[:, 1])) + y[:, -1] ** 2 / 2 + rng.normal(0, 0.3, 203)
    X = np.c_[x, -x, x.round(), x > 1, np.zeros(203), x.clip(1), rng.normal(size=203)]
    found = BERETSelector(d_max=2, m=2).fit(X, y).results_
    assert_allclose(found["coefficient"], [coefficient(column, y) for column in X.T], atol=1e-6)
    assert found["shape"][[0, 4]].tolist() == ["multivariate", "none"]


@pytest.mark.parametrize("design", [None, "strata", "covariates"])
def test_shapes(rng, design):
    n = 1500
    u, (e, f) = rng.uniform(-1, 1, n), rng.normal(size=(2, n))
    colour = rng.choice(["red", "green", "blue"], n)
    cases = [
        ("increasing", u, np.exp(3 * u) + e),
        ("increasing", u > 0, u + e),
        ("decreasing", np.digitize(u, [-0.9, -0.7, 0, 0.3]), np.maximum(e - u - 0.5, 0)),
        ("U-shaped", u, u**2 + 0.2 * e),
        ("inverted U", np.round(u), e - 2 * np.round(u) ** 2),
        ("wave with 4 bands", u, np.sin(2 * np.pi * u) + 0.5 * e),
        ("spread grows", u, e * np.exp(u)),
        ("ring", np.cos(np.pi * u) + 0.1 * e, np.sin(np.pi * u) + 0.1 * f),
        ("higher in green", e + (colour == "green"), colour),
        ("lower in red", e - 2 * (colour == "red"), colour),
        ("more spread in blue", e * (1 + (colour == "blue")), colour),
        ("higher in class 0", e - (u > 0), (u > 0).astype(int)),
        ("y higher in red", colour, e + (colour == "red")),
        ("y higher in rest", np.where(u > 0.5, "few", "rest"), e - u),
        ("y lower in few", np.where(u > 0.6, "few", np.where(f > 1, "b", "a")), e - 2 * u),
        ("more often red in yes", colour, np.where(e + 2 * (colour == "red") > 1.5, "yes", "no")),
    ]
    design = {design: rng.integers(3, size=n)} if design else {}
    found = [
        BERETSelector(method="adaptive").fit(pd.DataFrame({"x": x}), y, **design).results_["shape"]
        for _, x, y in cases
    ]
    assert np.concatenate(found).tolist() == [problem[0] for problem in cases]


@pytest.mark.parametrize("design", [None, "strata", "covariates"])
def test_the_words_lead_with_what_a_person_would_say_first(rng, design):
    n = 4000
    u, e = rng.uniform(-1, 1, n), rng.normal(size=n)
    grade = rng.choice(7, n, p=[0.1, 0.25, 0.3, 0.25, 0.05, 0.03, 0.02])
    arm = rng.choice(["control", "half", "full"], n)
    cases = [
        ("mostly increasing, but U-shaped", u, (u + 0.3) ** 2 + 0.1 * e),
        ("increasing", u, (u + 0.6) ** 2 + 0.1 * e),
        ("y lower in full", arm, e - (arm == "full")),
        ("y highest in G, lowest in A", np.array(list("ABCDEFG"))[grade], grade + 0.3 * e),
    ]
    design = {design: rng.integers(3, size=n)} if design else {}
    found = [
        BERETSelector(method="adaptive").fit(pd.DataFrame({"x": x}), y, **design).results_["shape"]
        for _, x, y in cases
    ]
    assert np.concatenate(found).tolist() == [problem[0] for problem in cases]


def test_the_words_for_a_trial_and_for_grades_of_loans(data_dir):
    deaths = pd.read_csv(data_dir / "survival_colon.csv").query("etype == 2")
    selector = BERETSelector(target_type="survival").fit(deaths[["rx"]], deaths[["status", "time"]])
    assert selector.results_["shape"][0] == "risk is lowest in Lev+5FU"
    treated = (deaths[["rx"]] == "Lev+5FU").replace({True: "yes", False: "no"})
    selector.fit(treated, deaths[["status", "time"]])
    assert selector.results_["shape"][0] == "risk is lowest in rx=yes"
    loans = pd.read_csv(data_dir / "business_loans.csv.gz")
    selector = BERETSelector(method="adaptive").fit(loans[["grade"]], loans["interest_rate"])
    assert selector.results_["shape"][0] in (f"y highest in {one}, lowest in A" for one in "FG")


def test_shapes_of_real_pairs():
    from statsmodels import datasets

    pairs = [
        ("fair", "rate_marriage", "affairs", "decreasing"),
        ("fair", "yrs_married", "children", "increasing"),
        ("randhie", "disea", "mdvis", "increasing"),
        ("anes96", "selfLR", "PID", "increasing"),
        ("anes96", "age", "income", "inverted U"),
        ("engel", "income", "foodexp", "increasing"),
        ("nile", "year", "volume", "decreasing"),
        ("macrodata", "year", "tbilrate", "inverted U"),
    ]
    for name, x, y, shape in pairs:
        table = getattr(datasets, name).load_pandas().data
        selector = BERETSelector(target_type="continuous").fit(table[[x]], table[y])
        reported = BERETMeasure(target_type="continuous").fit(table[[x]], table[y]).top_patterns()
        assert selector.results_["shape"][0] == reported[0].description == shape


def test_results(rng):
    X = pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("c").assign(flat=1.0)
    selector = BERETSelector(k=2, feature_groups={"pair": ["c8", "c9"]}, random_state=0)
    selector.fit(X, X.c3**2 + X.c8 + X.c9)
    size = len(pickle.dumps(selector))
    assert size < X.to_numpy().nbytes / 4
    X.iloc[:] = 0.0  # the results do not go back to the data
    results = pickle.loads(pickle.dumps(selector)).results_
    table = pd.DataFrame(results).set_index("feature")
    assert table.index.tolist() == X.columns.tolist()
    assert table["shape"][["c3", "c8", "flat"]].tolist() == ["U-shaped", "multivariate", "none"]
    assert table.coefficient["c8"] == table.coefficient["c9"] > 0.5
    assert table.index[table.selected].tolist() == ["c3", "c8", "c9"]
    assert_array_equal(
        table[["score", "pvalue", "adjusted_pvalue", "rank", "n_samples"]].T,
        [
            getattr(selector, f"{name}_")
            for name in ["scores", "pvalues", "adjusted_pvalues", "ranking", "n_samples"]
        ],
    )
    assert pl.DataFrame(results).schema["shape"] == pl.String
    assert "U-shaped" in repr(results)
    assert "12 of 31 rows" in results._repr_html_()
    results["score"][:] = -1
    assert selector.scores_.min() == 0
