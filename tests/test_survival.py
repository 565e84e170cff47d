"""A censored y: Cox's score test as the twin, levels, power, shapes, input and pictures."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from naive import assert_level
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectKBest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from beret_sklearn import (
    BERETForwardSelector,
    BERETMeasure,
    BERETSelector,
    BERETTest,
    InteractionDisplay,
    SurvivalDisplay,
    SymmetryDisplay,
    beret_scores,
    beret_test,
    find_markers,
    interacting_pairs,
)
from beret_sklearn._basis.on_rows import functions_of_ranks

N = 300


def as_records(event, time):
    y = np.empty(len(time), dtype=[("event", bool), ("time", float)])
    y["event"], y["time"] = event, time
    return y


def records(rng, log_hazard, log_censoring=-0.7, shape=1.0):
    time = (rng.exponential(size=len(log_hazard)) / np.exp(log_hazard)) ** (1 / shape)
    end = rng.exponential(size=len(time)) / np.exp(log_censoring)
    return as_records(time <= end, np.minimum(time, end))


def functions(x, count):
    return functions_of_ranks(np.asarray(x, dtype=float)[None], count)[0][1][0]


def score_test(y, terms, strata=None):
    """By statsmodels."""
    model = PHReg(y["time"], terms, y["event"], strata=strata, ties="efron")
    score, hessian = model.score(0 * terms[0]), model.hessian(0 * terms[0])
    return score @ np.linalg.solve(-hessian, score)


@pytest.mark.parametrize("has_strata", [False, True])
@pytest.mark.parametrize("decimals", [9, 1, 0])
@pytest.mark.parametrize("kind", ["continuous", "binary", "counts", "classes"])
def test_the_linear_member_is_coxs_score_test(rng, kind, decimals, has_strata):
    x, strata = rng.normal(size=N), rng.integers(3, size=N) if has_strata else None
    y = records(rng, 0.15 * x)
    y["time"] = y["time"].round(decimals)
    if kind == "classes":
        x = np.array(list("abc"))[np.digitize(x, [-0.5, 0.5])]
        scores = pd.get_dummies(x).to_numpy(float)[:, 1:]
    else:
        x = {"continuous": x, "binary": x > 0, "counts": np.floor(np.exp(x - 0.5))}[kind]
        scores = functions(x, 1).T
    test, expected = beret_test(x, y, strata=strata).estimator, score_test(y, scores, strata)
    assert test.members_[0] == "linear"
    assert test.statistics_[0] * scores.shape[1] == pytest.approx(expected, rel=1e-6)
    plain = stats.chi2.sf(expected, scores.shape[1])
    if kind in ("continuous", "binary"):  # the others have a correction for skewness
        assert test.pvalues_[0] == pytest.approx(plain, rel=1e-4)  # tails are interpolated
    assert plain / 2 < test.pvalues_[0] < 2 * plain


def by_definition(y, steady, changing, risks):
    """The scores and information of some terms, and of others times the trend in time."""
    rows, sums, information = np.flatnonzero(y["event"]), 0, 0
    for row, g in zip(rows, stats.zscore(stats.rankdata(y["time"][rows])), strict=True):
        terms, weights = np.vstack([steady, g * changing]), risks * (y["time"] >= y["time"][row])
        sums += terms[:, row] - np.average(terms, axis=1, weights=weights)
        information += np.cov(terms, bias=True, aweights=weights)
    return sums, information


def test_the_terms_in_time_follow_their_definition(rng):
    x = rng.integers(3, size=N)  # three values have just the quadratic member's two degrees
    y, f = records(rng, 0 * x, shape=np.exp(-0.2 * x)), functions(x, 2)
    sums, information = by_definition(y, f, f, np.ones(N))
    test, expected = beret_test(x, y).estimator, sums @ np.linalg.solve(information, sums)
    assert test.members_[1] == "quadratic"
    assert 4 * test.statistics_[1] == pytest.approx(expected, rel=1e-6)


def test_with_a_covariate_it_is_the_efficient_score_test(rng):
    z = 1.0 * (rng.random(N) < 0.5)
    x = z + rng.normal(size=N)
    y = records(rng, z + 0.3 * x)
    risks = np.exp(z * PHReg(y["time"], z[:, None], y["event"]).fit().params)
    sums, information = by_definition(y, np.vstack([functions(x, 1), z]), z, risks)
    expected = np.linalg.solve(information, sums)[0] ** 2 / np.linalg.inv(information)[0, 0]
    found = beret_test(x, y, covariates=z).estimator.statistics_[0]
    assert found == pytest.approx(expected, rel=1e-3)  # but for the weak prior on the slope


def null_study(kind, rng, width):
    z, design = rng.normal(size=N), {}
    X, y = rng.normal(size=(N, width)), records(rng, np.zeros(N))
    if kind == "few events":
        X, y = X[:100], records(rng, np.zeros(100), 1.0)
    elif kind == "mutations":
        X = X > 1.7
    elif kind == "ties":
        X, y["time"] = X.round(), np.ceil(3 * y["time"])
    elif kind == "censoring follows x":
        X, y = X + z[:, None], records(rng, np.zeros(N), z - 0.7)
    elif kind == "strata":
        design = {"strata": np.arange(N) // 10}
        z = z[design["strata"]]
        X, y = X + z[:, None], records(rng, z)
    elif kind != "plain":
        y = (
            records(rng, z**2 / 2)
            if kind == "curved covariate"
            else records(rng, z / 2, shape=np.exp(-z / 3))
        )
        X, design = X + z[:, None], {"covariates": z}
    return X, y, design


KINDS = ["plain", "few events", "mutations", "ties", "censoring follows x", "strata"]
KINDS += ["curved covariate", "covariate whose hazards cross"]


@pytest.mark.filterwarnings("ignore:y has only")
@pytest.mark.parametrize("kind", KINDS)
def test_level(rng, kind):
    runs, width = (600, 3) if kind == "censoring follows x" else (40, 60)  # its features agree
    studies = (null_study(kind, rng, width) for _ in range(runs))
    assert_level(
        np.concatenate([beret_scores(X, y, **design)[1] for X, y, design in studies]), 0.05
    )


@pytest.mark.slow
def test_far_tail_of_real_genes_with_50_events(rng, data_dir):
    table = pd.read_csv(data_dir / "survival_dbcd.csv.gz")
    y, pvalues = as_records(table.pop("event"), table.pop("time")), []
    y["event"][np.flatnonzero(y["event"])[50:]] = False
    X = table.to_numpy()
    for _ in range(100):  # each gene has its own order, or hundreds would be small together
        pvalues.append(beret_scores(rng.permuted(X, axis=0), y)[1])
    for level in (1e-3, 1e-4):
        assert 0.3 < np.mean(np.array(pvalues) <= level) / level < 1.5


EFFECTS = {
    "risk rises": lambda rng, x, size: records(rng, 0.2 * size * x),
    "risk falls": lambda rng, x, size: records(rng, -0.2 * size * x),
    "risk is U-shaped": lambda rng, x, size: records(rng, 0.18 * size * x**2),
    "risk is an inverted U": lambda rng, x, size: records(rng, -0.25 * size * x**2),
    "risk reverses over time": lambda rng, x, size: records(
        rng, 0 * x, shape=np.exp(-0.2 * size * x)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["risk rises", "risk is U-shaped", "risk reverses over time"])
def test_power_beside_coxs_score_test(rng, effect):
    gains = []
    for x in rng.normal(size=(500, N)):
        y = EFFECTS[effect](rng, x, 1)
        gains.append(beret_test(x, y).estimator.reject_ - 1.0 * (score_test(y, x[:, None]) > 3.841))
    assert np.mean(gains) > (-0.07 if effect == "risk rises" else 0.4)


@pytest.mark.parametrize("effect", EFFECTS)
def test_shapes(rng, effect):
    shapes = [
        BERETSelector().fit(x[:, None], EFFECTS[effect](rng, x, 2.5)).results_["shape"][0]
        for x in rng.normal(size=(20, N))
    ]
    assert np.mean([shape.startswith(effect) for shape in shapes]) >= 0.85


def test_shapes_of_a_fading_effect_and_of_classes(rng):
    x = rng.normal(size=2000)
    early, late = rng.exponential(np.exp(-x)), rng.exponential(size=2000)
    y = as_records(True, np.where(early < 0.5, early, 0.5 + late))
    X = pd.DataFrame(
        {
            "x": x,
            "stage": np.array(["I", "II", "III"])[np.digitize(x, [-0.5, 0.5])],
            "sex": np.where(x > 0, "M", "F"),
        }
    )
    shapes = BERETSelector().fit(X, y).results_["shape"].tolist()
    assert shapes == ["risk rises, mostly early", "risk is highest in III", "risk is highest in M"]
    arms = pd.DataFrame({"arm": np.where(x > 0, "drug", "placebo")})[:N]
    y = records(rng, np.zeros(N), shape=np.where(x[:N] > 0, 1.5, 0.7))
    assert BERETSelector().fit(arms, y).results_["shape"][0] == "risk reverses over time"


def test_the_coefficient_is_about_a_small_log_hazard_ratio_however_much_is_censored(rng):
    x = rng.normal(size=20_000)
    for log_censoring in (-9, 1.0):
        test = beret_test(x, records(rng, 0.25 * x, log_censoring)).estimator
        assert test.coefficient_ == pytest.approx(0.25, abs=0.035)
    assert beret_test(x[:N], as_records(True, np.exp(x[:N]))).estimator.coefficient_ > 0.9
    intervals = np.array(
        [
            beret_test(x, records(rng, 0.3 * x)).estimator.confidence_interval(0.8)
            for x in rng.normal(size=(200, N))
        ]
    )
    truth = beret_test(x, records(rng, 0.3 * x)).estimator.coefficient_
    assert 0.7 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 0.93


@pytest.mark.parametrize("kind", ["ties", "strata", "curved covariate"])
def test_results_ignore_storage_row_order_time_scale_and_other_columns(rng, kind):
    X, y, design = null_study(kind, rng, 4)
    X = np.where(X > 0.5, X, 0.0) * np.array([1, 1, 1, 0])
    X[:, 0] += y["event"] * (y["time"] < np.median(y["time"]))
    X[rng.random(N) < 0.1, 1] = np.nan
    selector, rows = BERETSelector(nan_policy="omit"), rng.permutation(N)
    first = selector.fit(X, y, **design).results_
    moved = as_records(y["event"], np.sqrt(y["time"]))[rows]
    second = selector.fit(
        sparse.csr_array(X[rows]), moved, **{k: v[rows] for k, v in design.items()}
    ).results_
    for name in ("score", "coefficient", "n_samples"):
        assert_allclose(first[name], second[name], rtol=1e-5, atol=1e-7)
    assert_array_equal(first["shape"], second["shape"])
    assert first["pvalue"][3] == 1
    for column in range(2):
        test = beret_test(X[:, column], y, nan_policy="omit", **design).estimator
        assert_allclose(
            [test.pvalue_, test.coefficient_],
            [first["pvalue"][column], first["coefficient"][column]],
            rtol=1e-6,
        )


def test_every_form_of_the_records_gives_one_result(rng):
    X = rng.normal(size=(N, 2))
    y = records(rng, X[:, 0] / 4)
    event, time, expected = y["event"], y["time"], beret_scores(X, y)[1]
    before = y.copy()
    for table in (
        np.column_stack([event, time]),
        np.column_stack([time, event]),
        pd.DataFrame({"dead": event, "days": pd.to_timedelta(time, unit="D")}),
        pd.DataFrame({"dead": pd.Categorical(1 * event, [1, 0]), "days": time}),
        pl.DataFrame({"t": time, "e": event}),
        list(zip(event.tolist(), time.tolist(), strict=True)),
        np.rec.fromarrays([time, 1 * event]),
    ):
        assert_allclose(beret_scores(X, table, target_type="survival")[1], expected)
    assert_allclose(SelectKBest(beret_scores, k=1).fit(X, y).pvalues_, expected)
    assert_allclose(beret_scores(X, y, subjects=np.arange(N))[1], expected)
    assert_array_equal(y, before)
    masked = np.ma.array(y, mask=[(False, at == 0) for at in range(N)])
    assert_allclose(beret_scores(X, masked, nan_policy="omit")[1], beret_scores(X[1:], y[1:])[1])
    y["time"][0] = np.nan
    assert_allclose(beret_scores(X, y, nan_policy="omit")[1], beret_scores(X[1:], y[1:])[1])


TIMES, EVENTS = np.arange(1.0, 61), np.arange(60) % 2


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector, BERETForwardSelector])
@pytest.mark.parametrize(
    ("y", "design", "message"),
    [
        (np.c_[EVENTS, TIMES - 3], {}, "2 negative time"),
        (np.c_[EVENTS + 1, TIMES], {}, "must be binary, but takes the values 1, 2"),
        (np.c_[TIMES, np.arange(60) % 3], {}, "column 1 of y must be binary"),
        (
            pd.DataFrame({"status": np.where(EVENTS, "dead", "alive"), "t": TIMES}),
            {},
            "text in column 'status'",
        ),
        (np.c_[0 * EVENTS, TIMES], {}, "no events"),
        (TIMES, {}, "needs two columns, but y has 1"),
        (np.c_[EVENTS, np.append(np.nan, TIMES[1:])], {}, "NaN"),
        (np.c_[EVENTS, TIMES], {"subjects": np.arange(60) // 2}, "one row for each subject"),
        (np.c_[EVENTS, TIMES], {"strata": TIMES}, "every stratum has a single row"),
        (np.c_[EVENTS, TIMES], {"covariates": np.eye(60)[:, :40]}, "40 covariates.*30 events"),
    ],
)
def test_bad_records_get_an_error_that_names_the_cause(rng, estimator, y, design, message):
    unfitted = estimator(target_type="survival")
    with pytest.raises(ValueError, match=message):
        unfitted.fit(rng.normal(size=(60, 2)), y, **design)
    assert not hasattr(unfitted, "n_features_in_")


def test_what_takes_no_records_says_why(rng, heard):
    X, y = rng.normal(size=(60, 2)), as_records(EVENTS, TIMES)
    for call, message in [
        (lambda: beret_test(X, y, calibration="permutation"), "not exchangeable"),
        (lambda: beret_test(X, y, time_series=True), "cannot be a time series"),
        (lambda: beret_test(X, y, target_type="continuous"), "survival record"),
        (lambda: find_markers(X, y), "survival record"),
        (lambda: BERETMeasure().fit(X, y), "no censored times"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not heard(beret_scores, X, y)
    assert "only 8 event" in heard(beret_scores, X, as_records(TIMES < 9, TIMES))
    assert "Too many covariates" in heard(beret_scores, X, y, covariates=rng.normal(size=(60, 7)))
    assert "determine x0" in heard(beret_scores, X, y, covariates=X[:, 0])
    assert 'target_type="survival"' in heard(beret_scores, X, pd.DataFrame(y))


def test_a_vector_is_tested_explained_and_pickled(rng):
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=list("abc"))
    y = records(rng, 0.6 * X["a"] * X["b"])
    assert (
        beret_scores(X, y)[1].min() > 1e-4 > beret_scores(X, y, feature_groups=[["a", "b"]])[1][0]
    )
    y = records(rng, X["a"] - X["c"])
    test = pickle.loads(pickle.dumps(BERETTest(m=5, random_state=0).fit(X, y)))
    assert (test.target_type_, test.feature_importances_.argmin()) == ("survival", 1)
    assert test.score(X, y) == pytest.approx(-np.log10(test.pvalue_))
    assert abs(np.corrcoef(test.transform(X)[:, 0], X["a"] - X["c"])[0, 1]) > 0.85
    assert f"Cox score test, 600 of 600 rows with {y['event'].sum()} events" in test.summary()
    assert "risk varies most along" in test.summary()
    assert len(SymmetryDisplay.from_estimator(test, X, y).panels[0].curves) == 3


def test_forward_selection_and_interactions(rng):
    X = rng.normal(size=(800, 30))
    X[:, 9] = X[:, 0] + rng.normal(size=800) / 2
    y = records(
        rng,
        0.6 * X[:, 0] + 0.35 * X[:, 1] ** 2 + 0.6 * X[:, 2] * X[:, 3],
        shape=np.exp(X[:, 4] / 4),
    )
    path = BERETForwardSelector(alpha=0.01).fit(X, y).path_
    shapes = dict(zip(path["feature_index"].tolist(), path["shape"], strict=True))
    assert sorted(shapes) == [0, 1, 2, 3, 4]
    assert shapes[1].startswith("risk is U-shaped")
    assert shapes[4].startswith("risk reverses")
    assert interacting_pairs(X, y)["shape"][0] == "risk higher where x2 is high and x3 is high"
    assert InteractionDisplay.from_data(X, y, (2, 3)).quantity == "mean of risk"


@pytest.mark.slow
def test_forward_selection_and_interactions_seldom_report_noise(rng):
    kept, pairs = [], []
    for X in rng.normal(size=(200, N, 8)):
        X[:, 1] += X[:, 0]
        y = records(rng, 0.5 * X[:, 0] + 0.3 * X[:, 2] ** 2, X[:, 3] - 0.7)
        kept.append(BERETForwardSelector(alpha=0.2).fit(X, y).get_support()[3:].any())
        pairs.append(interacting_pairs(X, y)["pvalue"])
    assert 0.03 < np.mean(kept) < 0.25
    assert_level(np.concatenate(pairs), 0.05, lowest=0.5)


def test_the_curves_are_kaplan_and_meiers(rng):
    X = pd.DataFrame(
        {"noise": rng.normal(size=N), "dose": rng.normal(size=N), "arm": ["a", "b"] * (N // 2)}
    )
    y = records(rng, X["dose"])
    y["time"] = y["time"].round(1)
    display = SurvivalDisplay.from_estimator(BERETSelector(k=1).fit(X, y), X, y)
    (panel,) = display.panels
    assert display.ax_[0].get_title().startswith("dose\nrisk rises")
    for third, curve in enumerate(panel.curves):
        part = y[pd.qcut(X["dose"], 3, labels=False) == third]
        expected = SurvfuncRight(part["time"], part["event"])
        is_shown = expected.surv_times <= curve.times[-1]
        places = np.searchsorted(curve.times, expected.surv_times[is_shown], side="right") - 1
        assert_allclose(curve.survival[places], expected.surv_prob[is_shown])
        assert (curve.n_rows, curve.n_events) == (100, part["event"].sum())
    assert [one.label for one in SurvivalDisplay.from_data(X, y, ["arm"]).panels[0].curves] == [
        "a",
        "b",
    ]
    forward = BERETForwardSelector(k=2).fit(X, y)
    assert SurvivalDisplay.from_estimator(forward, X, y).panels[0].title == panel.title
    with pytest.raises(ValueError, match="read y as continuous"):
        SurvivalDisplay.from_estimator(BERETSelector().fit(X, y["time"]), X, y)
