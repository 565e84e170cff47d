"""estimate_effects agrees with R and with its definitions, and says why it has no number."""

import importlib
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import make_pipeline

from beret_sklearn import BERETForwardSelector, BERETSelector, estimate_effects

with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path]):
    intervals = importlib.import_module("intervals")


def numbers(effects):
    return np.column_stack([effects[name] for name in ("estimate", "low", "high")])


def censored(events, times):
    return np.rec.fromarrays([np.asarray(events) > 0, 1.0 * np.asarray(times)], names="event,time")


def test_hazard_ratios_are_those_of_r(data_dir):
    """The expected values are from survival's coxph, with splines::ns at the same knots."""
    trial = pd.read_csv(data_dir / "survival_gbsg.csv")
    y = censored(trial["status"], trial["rfstime"])
    found = estimate_effects(trial, y, ["hormon", "age"])
    assert found["contrast"].tolist() == ["1 vs 0", "40 vs 53", "65 vs 53"]
    assert set(found["measure"]) == {"hazard ratio"}
    expected = [
        [0.694884, 0.543844, 0.887873],
        [0.933368, 0.634825, 1.372310],
        [1.012945, 0.711518, 1.442069],
    ]
    assert_allclose(numbers(found), expected, rtol=1e-5)
    design = {"covariates": trial["grade"].astype(str), "strata": trial["meno"]}
    found = estimate_effects(trial, y, ["hormon"], **design)
    assert_allclose(numbers(found), [[0.690306, 0.536017, 0.889005]], rtol=1e-5)

    deaths = pd.read_csv(data_dir / "survival_colon.csv").query("etype == 2")
    arm = deaths["rx"].astype(pd.CategoricalDtype(["Obs", "Lev", "Lev+5FU"]))
    found = estimate_effects(arm.to_frame(), censored(deaths["status"], deaths["time"]))
    assert found["contrast"].tolist() == ["Lev vs Obs", "Lev+5FU vs Obs"]
    assert_allclose(numbers(found)[1], [0.689554, 0.546367, 0.870266], rtol=1e-5)
    assert found["low"][0] < 1 < found["high"][0]


def test_odds_ratios_are_those_of_r(data_dir):
    """The expected values are from glm, and from survival's clogit."""
    credit = pd.read_csv(data_dir / "business_credit.csv.gz")
    found = estimate_effects(credit, credit["Status"], ["Records"])
    assert (found["contrast"][0], found["class"][0]) == ("yes vs no", "good")
    assert_allclose(numbers(found), [[0.231631, 0.197062, 0.272264]], rtol=1e-5)
    last = pd.read_csv(data_dir / "visits_respiratory.csv").query("month == 4")
    found = estimate_effects(last, last["status"], ["treatment"], strata=last["age"])
    assert_allclose(numbers(found), [[0.492555, 0.198786, 1.220462]], rtol=1e-4)


def test_published_results_are_found(data_dir):
    jobs = pd.read_csv(data_dir / "lalonde.csv").query("sample == 'nsw'")
    assert estimate_effects(jobs, jobs["re78"], ["treat"])["estimate"].round() == [1794]
    sleep = pd.read_csv(data_dir / "visits_sleep.csv")
    options = {"form": "line", "subjects": sleep["Subject"]}
    found = estimate_effects(sleep, sleep["Reaction"], ["Days"], **options)
    assert (found["comparison"].tolist(), found["estimate"].round(1)) == (["within"], [10.5])
    teeth = pd.read_csv(data_dir / "visits_orthodont.csv")
    options = {"subjects": teeth["Subject"], "time": teeth["age"], "comparison": "change"}
    found = estimate_effects(teeth, teeth["distance"], ["Sex"], **options)
    assert found["contrast"].tolist() == ["Male vs Female, in change per unit of age"]
    assert 0 < found["low"][0] < 0.1  # as p = 0.03 implies
    assert found["estimate"].round(2) == [0.30]


def test_two_groups_get_the_interval_of_welch(rng):
    x = np.arange(15) < 5
    y = rng.normal(size=15) * (1 + 3 * x)
    expected = stats.ttest_ind(y[x], y[~x], equal_var=False).confidence_interval(0.9)
    found = estimate_effects(x[:, None], y, confidence=0.9)
    assert_allclose(numbers(found), [[y[x].mean() - y[~x].mean(), *expected]])


def test_pairs_get_the_interval_of_the_paired_t_test(rng):
    y = rng.normal(size=(14, 2)) + 3 * rng.normal(size=(14, 1))
    found = estimate_effects(np.tile([0, 1], 14), y.ravel(), subjects=np.arange(28) // 2)
    assert_allclose(numbers(found)[0, 1:], stats.ttest_rel(y[:, 1], y[:, 0]).confidence_interval())


def test_change_at_equal_visits_gets_the_interval_of_welch_on_slopes(rng):
    who, time = np.divmod(np.arange(60), 4)
    arm = who < 6
    y = rng.normal(size=15)[who] * (1 + arm) * time + np.sqrt(time) + rng.normal(size=60)
    slopes = np.polyfit(np.arange(4), y.reshape(15, 4).T, 1)[0]
    expected = stats.ttest_ind(slopes[:6], slopes[6:], equal_var=False).confidence_interval()
    options = {"subjects": who, "time": time, "comparison": "change"}
    assert_allclose(numbers(estimate_effects(arm, y, **options))[0, 1:], expected)
    swapped = estimate_effects(y, arm, **options)
    assert_allclose(numbers(swapped), numbers(estimate_effects(arm, y, **options)))


def naive_cr2(columns, y, clusters):
    """The interval of the first parameter, from the matrices of Bell and McCaffrey (2002)."""
    influence = np.linalg.pinv(columns)[0]
    maker = np.eye(len(y)) - columns @ np.linalg.pinv(columns)
    terms = []
    for rows in clusters == np.unique(clusters)[:, None]:
        sizes, axes = linalg.eigh(maker[np.ix_(rows, rows)])
        axes = axes[:, sizes > 1e-9] / sizes[sizes > 1e-9] ** 0.25
        terms.append(influence[rows] @ axes @ axes.T @ maker[rows])
    terms = np.array(terms)
    df = np.sum(terms**2) ** 2 / np.sum((terms @ terms.T) ** 2)
    return influence @ y + np.array([0, -1, 1]) * np.linalg.norm(terms @ y) * stats.t.ppf(0.975, df)


@pytest.mark.parametrize("has_subjects", [False, True])
def test_the_sandwich_is_that_of_the_definition(rng, has_subjects):
    who = np.repeat(np.arange(12), rng.integers(2, 9, 12))
    x, flag = rng.lognormal(size=len(who)), rng.integers(2, size=len(who))
    y = x * rng.normal(1, 1, 12)[who] + flag + rng.normal(size=len(who))
    levels = who[:, None] == np.arange(12) if has_subjects else np.ones(len(who))
    design = {"subjects": who, "comparison": "within"} if has_subjects else {}
    expected = naive_cr2(np.c_[x, flag, levels], y, who if has_subjects else np.arange(len(who)))
    found = estimate_effects(x, y, form="line", covariates=flag, **design)
    assert_allclose(numbers(found)[0], expected)


def test_each_of_several_classes_has_the_odds_of_its_table(rng):
    x, y = rng.choice(["b", "a"], 300), rng.choice(["mild", "none", "severe"], 300)
    found = estimate_effects(pd.DataFrame({"x": x}), y)
    assert found["class"].tolist() == ["mild", "none", "severe"]
    for label, row in zip(found["class"], numbers(found), strict=True):
        table = pd.crosstab(x == "b", y == label).to_numpy()
        expected = stats.contingency.odds_ratio(table, kind="sample")
        assert_allclose(row, [expected.statistic, *expected.confidence_interval()], rtol=1e-6)


def test_the_two_parts_of_subjects_can_differ_in_sign(rng):
    who = np.arange(400) // 10
    level, step = rng.normal(size=40)[who], rng.normal(size=400)
    y = 2 * level - step + 0.3 * rng.normal(size=400)
    found = estimate_effects(level + step, y, form="line", subjects=who)
    assert found["comparison"].tolist() == ["within", "between"]
    assert_allclose(found["estimate"], [-1, (2 - 0.1) / (1 + 0.1)], atol=0.25)


def test_contrasts_are_in_the_values_of_the_column(rng):
    n = 1001
    X = pd.DataFrame(
        {
            "dose": np.linspace(0, 50, n),
            "size": pd.Categorical(rng.choice(["S", "M", "L"], n), ["S", "M", "L"], ordered=True),
            "smokes": rng.random(n) < 0.3,
            "mostly zero": rng.permutation(np.maximum(np.arange(n) - 951, 0)),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n), "D"),
            "stay": pd.to_timedelta(np.arange(n), "D"),
        }
    )
    y = (X["dose"] - 20) ** 2 / 100 + 0.1 * rng.normal(size=n)
    found = estimate_effects(X, y)
    assert found["contrast"].tolist() == [
        "5 vs 25", "45 vs 25", "M vs S", "L vs S", "True vs False", "25 vs 0",
        "2020-04-10 vs 2021-05-15", "2022-06-19 vs 2021-05-15",
        "100 days vs 500 days", "900 days vs 500 days",
    ]  # fmt: skip
    assert_allclose(found["estimate"][:2], [2, 6], atol=0.1)
    found = estimate_effects(X, 3 * X["dose"], ["dose", "size", "stay"], form="line")
    assert found["contrast"].tolist() == ["per unit", "per level", "per day"]
    assert_allclose(found["estimate"][[0, 2]], [3, 3 * 50 / 1000])


def test_missing_values_are_refused_omitted_or_compared(rng):
    x, y = rng.normal(size=(2, 200))
    x[:50] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        estimate_effects(x, y)
    omitted = estimate_effects(x, y, nan_policy="omit")
    assert_allclose(numbers(omitted), numbers(estimate_effects(x[50:], y[50:])))
    included = estimate_effects(x, y, nan_policy="include")
    assert included["n_samples"].tolist() == [150, 150, 200]
    assert included["contrast"][2] == "missing vs present"
    assert_allclose(included["estimate"][2], y[:50].mean() - y[50:].mean())


@pytest.mark.parametrize("target", ["numbers", "classes", "times"])
def test_no_result_depends_on_the_order_of_rows_or_the_container(rng, target):
    X = pd.DataFrame({"a": rng.poisson(3, 240) * 1.5, "b": rng.choice(["v", "u", "w"], 240)})
    noisy, z = X["a"].to_numpy() + 3 * rng.normal(size=240), rng.normal(size=(240, 2))
    y = {
        "numbers": noisy,
        "classes": np.where(noisy > 4, "yes", "no"),
        "times": censored(rng.random(240) < 0.7, np.ceil(np.exp(noisy / 5))),
    }[target]
    site, order, before = np.arange(240) % 3, rng.permutation(240), X.copy()
    found = estimate_effects(X, y, covariates=z, strata=site)
    pd.testing.assert_frame_equal(X, before)
    design = {"covariates": z[order, ::-1], "strata": site[order]}
    again = estimate_effects(pl.from_pandas(X.iloc[order]), y[order], **design)
    assert again["contrast"].tolist() == found["contrast"].tolist()
    assert_allclose(numbers(again), numbers(found), rtol=1e-5)
    again = estimate_effects(sparse.csr_array(X[["a"]].to_numpy()[order]), y[order], **design)
    assert_allclose(numbers(again), numbers(found)[:2], rtol=1e-5)


def test_separation_and_classes_without_events_are_named(rng):
    X = pd.DataFrame({"site": np.repeat(["a", "b", "c"], 40), "x": rng.normal(size=120)})
    has_event = (rng.random(120) < 0.5) & (X["site"] != "c").to_numpy()
    targets = {
        r"\(separation\).*'site', where no row at c": has_event,
        "'site', which has no events at c": censored(has_event, rng.exponential(size=120)),
    }
    for words, y in targets.items():
        with pytest.warns(UserWarning, match=words):
            found = estimate_effects(X, y, ["site"])
        assert np.isnan(numbers(found)).tolist() == [[False] * 3, [True] * 3]
        assert_allclose(numbers(found)[0], numbers(estimate_effects(X[:80], y[:80], [0]))[0], 1e-4)
        assert "left as NaN" in str(found)
    with pytest.warns(UserWarning, match="classes are separated"):
        assert np.isnan(numbers(estimate_effects(X, X["x"] > 0, ["x"], form="line"))).all()


WHO = np.arange(60) // 5


@pytest.mark.parametrize(
    ("x", "design", "words"),
    [
        (np.ones(60), {}, "at most one value"),
        (WHO % 2, {"subjects": WHO, "comparison": "within"}, "does not vary within subjects"),
        (np.arange(60) % 5, {"subjects": WHO, "comparison": "between"}, "have the same mean"),
        (WHO % 2, {"strata": WHO % 4}, "cannot be told from"),
        (np.arange(60) == 0, {}, "rests on a single row"),
    ],
)
def test_what_cannot_be_estimated_is_nan_with_its_cause(rng, x, design, words):
    with pytest.warns(UserWarning, match=words):
        assert np.isnan(estimate_effects(x, rng.normal(size=60), **design)["low"]).all()


def test_a_selector_gives_its_features_and_warns_of_the_same_rows(rng, heard):
    X, site = rng.normal(size=(400, 6)), np.arange(200) % 2
    y = X[:, 1] + 2 * X[:, 4] + rng.normal(size=400)
    for selector in (BERETSelector(k=2), BERETForwardSelector(2)):
        selector.fit(X[:200], y[:200])
        assert "chosen on the same rows" in heard(estimate_effects, X[:200], y[:200], selector)
        assert not heard(estimate_effects, X[200:], y[200:], selector)
        found = estimate_effects(X[200:], y[200:], selector, form="line")
        assert found["feature"].tolist() == ["x4", "x1"]
        assert "too large" in str(found)
    selector = BERETSelector(k=2).fit(X[:200], y[:200], strata=site)
    assert "fitted with strata" in heard(estimate_effects, X[200:], y[200:], selector)
    assert not heard(estimate_effects, X[200:], y[200:], selector, strata=site)
    found = estimate_effects(X, y, SelectKBest(f_regression, k=1).fit(X, y), form="line")
    assert found["feature"].tolist() == ["x4"]


def test_bad_input_names_its_cause(rng, monkeypatch):
    X, y = pd.DataFrame(rng.normal(size=(50, 2)), columns=["a", "b"]), rng.normal(size=50)
    cases = {
        "form must be": {"form": "spline"},
        "confidence": {"confidence": 95},
        "confidence is NaN": {"confidence": np.nan},
        "features is empty": {"features": []},
        "'c'": {"features": ["c"]},
        "not fitted": {"features": BERETSelector()},
        "kept no feature": {"features": BERETSelector(alpha=1e-9).fit(X, y)},
        "one outcome": {"y": X},
        "just one value": {"y": np.ones(50)},
        "infinity in": {"X": X.assign(a=np.r_[np.inf, y[1:]])},
        "subjects": {"comparison": "within"},
    }
    for words, arguments in cases.items():
        with pytest.raises(ValueError, match=words):
            estimate_effects(**{"X": X, "y": y} | arguments)
    with pytest.raises(TypeError, match="pass its selector"):
        estimate_effects(X, y, make_pipeline(BERETSelector(k=1)).fit(X, y))
    monkeypatch.setitem(sys.modules, "statsmodels.api", None)
    with pytest.raises(ImportError, match='"effects" extra'):
        estimate_effects(X, y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("two groups, unequal variances", 30),
        ("a parabola", 200),
        ("a curved confounder", 100),
        ("hazard, in strata", 200),
        ("subjects: within, random slopes", 12),
        ("subjects: between, unequal variances", 12),
        ("subjects: change, with dropout", 12),
        ("subjects: odds between", 12),
    ],
)
def test_intervals_cover(name, size):
    found = [intervals.covers(intervals.STUDIES[name][0], size, seed) for seed in range(1200)]
    error = 2 * np.sqrt(0.05 * 0.95 / len(found))
    assert np.isnan(found).mean() < 0.02
    assert 0.93 - error < np.nanmean(found) < 0.97 + error
