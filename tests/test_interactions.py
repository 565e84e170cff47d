"""interacting_pairs and its picture."""

import naive
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import chi2

from beret_sklearn import InteractionDisplay, interacting_pairs
from beret_sklearn._additive.complete_rows import rows_without_stand_ins
from beret_sklearn._additive.features import Features
from beret_sklearn._data.table import Table
from beret_sklearn._data.variable import Columns

N = 500
LETTERS = np.array(list("abcd"))


def correlated(rng, n, width, rho=0.7):
    lags = np.abs(np.subtract.outer(range(width), range(width)))
    return rng.normal(size=(n, width)) @ np.linalg.cholesky(rho**lags).T


def reported(X, y, **params):
    """At a level where a false one is rare, so that the set can be compared exactly."""
    found = interacting_pairs(X, y, **params)
    found = found.take(found["adjusted_pvalue"] <= 0.001)
    return sorted(zip(found["x_index"].tolist(), found["y_index"].tolist(), strict=True))


@pytest.mark.parametrize("is_binary", [False, True])
def test_two_binary_columns_get_raos_score_test(rng, is_binary):
    """The statistic from its definition, on a regression by statsmodels."""
    a, b = 1.0 * (correlated(rng, 4000, 2, 0.4) > 0).T
    y = a - 1.5 * b + 0.5 * a * b + (rng.logistic if is_binary else rng.normal)(size=4000)
    y = y > 0 if is_binary else np.clip(y, -3, 2.5)  # so that none is an outlier
    terms = np.column_stack([np.ones(4000), a, b])
    fit = sm.GLM(1.0 * y, terms, sm.families.Binomial() if is_binary else None).fit()
    residuals, variances = y - fit.mu, fit.family.variance(fit.mu) * fit.scale
    product = sm.WLS(a * b, terms, variances).fit().resid
    variance = np.sum(product**2 * (residuals**2 / 3 + 2 * variances / 3))
    expected = -np.log10(chi2.sf((product @ residuals) ** 2 / variance, 1))
    assert expected > 2
    assert_allclose(interacting_pairs(np.column_stack([a, b]), y)["score"], [expected], rtol=0.03)


def additive(kind, rng):
    X, noise = correlated(rng, N, 8), rng.normal(size=N)
    curves = X[:, 0] ** 2 + np.sin(2 * X[:, 1]) + 2 * np.abs(X[:, 2]) + np.exp(X[:, 3] / 2)
    genes, subjects = np.digitize(X, [0, 1.2]), np.arange(N) // 5
    logits = np.column_stack([X[:, 0] ** 2 - 1, X[:, 1], np.zeros(N)]) + rng.gumbel(size=(N, 3))
    shared = rng.normal(size=(N, 9))[subjects]
    return {
        "curves": (X, curves + noise / 2, {}),
        "rounded": (X.round(), X[:, 0].round() ** 2 + noise.round(), {"target_type": "continuous"}),
        "unequal variances": (X, curves + noise * np.exp(X[:, 4] / 2), {}),
        "missing": (
            np.where((rng.random(X.shape) < 0.1) & (np.arange(8) > 3), np.nan, X),
            curves + noise,
            {},
        ),
        "logistic": (X, curves + rng.logistic(size=N) > 3.5, {}),
        "genotypes": (genes, genes[:, 0] + (genes[:, 1] == 1) + rng.logistic(size=N) > 1, {}),
        "three classes": (X, LETTERS[logits.argmax(axis=1)], {}),
        "class columns": (
            pd.DataFrame(LETTERS[np.digitize(X, [-0.5, 0.5])]),
            2.0 * (X[:, 0] > 0.5) + noise,
            {},
        ),
        "covariates": (X[:, 1:], curves + noise, {"covariates": X[:, 0]}),
        "strata": (
            X + 2 * (subjects % 3 == 0)[:, None],
            noise + 3 * (subjects % 3 == 0),
            {"strata": subjects % 3},
        ),
        "subjects": (X + shared[:, :8], noise + shared[:, 8], {"subjects": subjects}),
    }[kind]


SLOW_NULLS = ["rounded", "unequal variances", "missing", "genotypes", "three classes"]
SLOW_NULLS += ["class columns", "covariates", "strata", "subjects"]


@pytest.mark.parametrize(
    "kind",
    ["curves", "logistic", *(pytest.param(one, marks=pytest.mark.slow) for one in SLOW_NULLS)],
)
@pytest.mark.slow
def test_the_level_when_effects_add_up(rng, kind):
    """Pairs of one table are dependent, so the error comes from the spread between tables."""
    runs, rates, n_reporting = 50, [], 0
    for _ in range(runs):
        X, y, design = additive(kind, rng)
        found = interacting_pairs(X, y, nan_policy="omit", **design)
        rates.append(np.mean(found["pvalue"] <= 0.1))
        n_reporting += found["adjusted_pvalue"][0] <= 0.05
    error = 3 * np.std(rates) / np.sqrt(runs)
    assert 0.06 - error < np.mean(rates) < 0.1 + error
    assert n_reporting / runs < 0.05 + naive.rate_error(0.05, runs)


def test_a_pair_is_found_beside_strong_effects_of_its_own(rng):
    X = rng.normal(size=(N, 60))
    y = 3 * X[:, 4] + X[:, 9] ** 2 + X[:, 4] * X[:, 9] - (X[:, 20] ** 2 - 1) * X[:, 50]
    y += rng.normal(size=N)
    assert reported(X, y) == [(4, 9), (20, 50)]
    found = pd.DataFrame(interacting_pairs(X, y, k=3, feature_names=[f"g{at}" for at in range(60)]))
    assert list(found) == [
        "x", "y", "x_index", "y_index", "score", "pvalue", "adjusted_pvalue", "coefficient",
        "shape", "n_samples",
    ]  # fmt: skip
    assert sorted(found["shape"][:2]) == [
        "y higher where g20 is at either end and g50 is low",
        "y higher where g4 is high and g9 is high",
    ]
    assert found["coefficient"][1] > 0.4 > found["coefficient"][2]
    assert_allclose(found["adjusted_pvalue"][0], found["pvalue"][0] * 60 * 59 / 2)


def test_classes_are_named(rng):
    frame = pd.DataFrame({"dose": rng.normal(size=N), "site": LETTERS[rng.integers(4, size=N)]})
    frame["sex"] = rng.choice(["female", "male"], N, p=[0.6, 0.4])
    y = pd.Series(2 * frame.dose * (frame.site == "c") + rng.normal(size=N), name="pain")
    assert interacting_pairs(frame, y)["shape"][0] == "pain higher where dose is high and site is c"
    logits = rng.gumbel(size=(N, 3))
    logits[:, 0] += 2 * frame.dose * np.where(frame.sex == "female", 1, -1)
    shape = interacting_pairs(frame, np.array(["cured", "same", "worse"])[logits.argmax(axis=1)])[
        "shape"
    ][0]
    assert shape == "more cured where dose is high and sex is female"


def test_a_pvalue_does_not_depend_on_the_rows_order_the_container_or_k(rng):
    X = rng.normal(size=(N, 40)).round(1) * (rng.random((N, 40)) < 0.45)
    y, rows = X[:, 0] + X[:, 1] * X[:, 2] + rng.normal(size=N), rng.permutation(N)
    before, expected = X.copy(), interacting_pairs(X, y, k=3)
    for found in (
        interacting_pairs(X[rows], y[rows], k=3),
        interacting_pairs(sparse.csr_array(X), y, k=3),
        interacting_pairs(X, 1e200 * y + 1e201, k=3),
        interacting_pairs(X, y, k=1000).take(slice(3)),
    ):
        assert_array_equal(found["x_index"], expected["x_index"])
        assert_allclose(found["score"], expected["score"], rtol=1e-6)
    assert_array_equal(X, before)


def test_outliers_in_y_hide_nothing(rng):
    X = rng.normal(size=(N, 6))
    y = X[:, 0] * X[:, 1] + rng.normal(size=N)
    y[:2] = 1e12, -np.inf
    assert reported(X, y, nan_policy="omit") == [(0, 1)]


def test_what_cannot_be_tested_is_left_out(rng):
    X = rng.normal(size=(N, 5))
    X[::2, 0], X[1::2, 1], X[:, 4] = np.nan, np.nan, 7.0
    found = interacting_pairs(X, rng.normal(size=N), nan_policy="omit")
    pairs = zip(found["x"], found["y"], strict=True)
    assert dict(zip(map(" ".join, pairs), found["n_samples"], strict=True)) == {
        "x0 x2": 250, "x0 x3": 250, "x1 x2": 250, "x1 x3": 250, "x2 x3": 500,
    }  # fmt: skip
    strata = np.arange(N) % 3
    assert not len(interacting_pairs(X[:, 2:], strata + 0.5, strata=strata)["x"])


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"y": np.ones(100)}, ValueError, "y is constant"),
        ({"y": np.arange(200).reshape(100, 2) / 3}, ValueError, "y has 2 columns"),
        ({"X": np.arange(100)[:, None]}, ValueError, "no pairs"),
        ({"X": np.eye(20), "y": np.arange(20) / 3}, ValueError, "needs 30"),
        ({"subjects": np.arange(100) // 10}, ValueError, "at least 20 subjects"),
        ({"strata": np.arange(100) // 2}, ValueError, "number of strata is 50"),
        ({"k": 0}, ValueError, "k == 0"),
        ({"time_series": True}, TypeError, "does not take time_series"),
        ({"d_max": 3}, TypeError, "but got"),
    ],
)
def test_bad_input_is_named(rng, change, error, words):
    with pytest.raises(error, match=words):
        interacting_pairs(**{"X": rng.normal(size=(100, 3)), "y": rng.normal(size=100)} | change)


def test_gametes(data_dir):
    X = pd.read_csv(data_dir / "gametes_epistasis.csv")
    y = X.pop("class")
    assert reported(X, y) == [(list(X).index("P1"), list(X).index("P2"))]


def test_the_picture_has_the_mean_of_each_cell(rng):
    X = pd.DataFrame({"dose $": rng.normal(size=N), "site": LETTERS[rng.integers(3, size=N)]})
    y = pd.Series(X["dose $"] * (X.site == "b") + rng.normal(size=N), name="pain")
    display = InteractionDisplay.from_data(X, y, ("dose $", "site"), n_bins=4)
    display.figure_.canvas.draw()
    cells = y.groupby([pd.qcut(X["dose $"], 4), X.site], observed=True)
    assert_allclose(display.values, cells.mean().unstack())
    assert_array_equal(display.counts, cells.size().unstack())
    assert (display.ax_.get_xlabel(), display.bin_labels[1]) == ("dose $", ["a", "b", "c"])
    assert display.quantity == "mean of pain"


def test_the_picture_can_leave_out_the_main_effects(rng):
    X = rng.integers(3, size=(N, 2))
    y = X[:, 0] ** 2 - 0.5 * X[:, 1]
    assert_allclose(
        InteractionDisplay.from_data(X, y, (0, 1), kind="interaction").values, 0, atol=1e-9
    )
    labels = np.where(X[:, 0] == X[:, 1], "same", rng.choice(["one", "other"], N))
    assert InteractionDisplay.from_data(X, labels, (0, 1)).quantity == "share of same"
    assert_array_equal(
        np.diag(InteractionDisplay.from_data(X, labels, (0, 1), label="one").values), 0
    )
    for options, words in (
        ({"pair": (0, 0)}, "two different columns"),
        ({"pair": (0, "age")}, "pair lists 'age'"),
        ({"pair": (0, 1), "label": "none"}, "not among the classes"),
        ({"pair": (0, 1), "kind": "raw"}, "kind must be"),
    ):
        with pytest.raises(ValueError, match=words):
            InteractionDisplay.from_data(X, labels, **options)


def test_a_column_that_is_recorded_for_one_class_drops_no_rows(rng):
    age, other = rng.normal(size=(2, 2000))
    is_ill = age + rng.normal(size=2000) > 0.5
    onset = np.where(is_ill, age + 0.2 * rng.normal(size=2000), np.nan)
    features = Features(Table(np.c_[age, other, onset], "X"), np.ones(2000, bool), True, 1, 0)
    rows, passed_over = rows_without_stand_ins(
        features, [2], Columns(1.0 * is_ill[None], [None], [""])
    )
    assert (rows.all(), passed_over) == (True, [2])
    rows, passed_over = rows_without_stand_ins(features, [2], Columns(other[None], [None], [""]))
    assert (rows.tolist(), passed_over) == (is_ill.tolist(), [])
