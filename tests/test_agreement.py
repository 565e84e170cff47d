"""The parts of an answer agree with each other, and say whose class is whose."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_wine

from beret_sklearn import (
    BERETMeasure,
    BERETSelector,
    BERETTest,
    beret_test,
    find_markers,
    top_pairs,
)


def fitted(x, y, **params):
    return beret_test(x, y, calibration="asymptotic", random_state=0, **params).estimator


@pytest.mark.parametrize("width", [5, 30])
def test_two_columns_that_act_together_have_their_coefficient(rng, width):
    X = rng.binomial(2, 0.5, (1000, width)).astype(float)
    is_odd = (X[:, 1] + X[:, 3]) % 2 == 1
    y = is_odd ^ (rng.random(1000) < 0.2)
    best = np.corrcoef(is_odd, y)[0, 1]  # for one who knows the rule
    selector = BERETSelector(feature_groups=[range(width)], m=2).fit(X, y)
    swapped = BERETMeasure(m=2, target_type="continuous").fit(y[:, None], X)
    test = fitted(X, y, m=2)
    assert test.coefficient_ == pytest.approx(best, abs=0.03)
    assert test.confidence_interval().low < best < test.confidence_interval().high
    assert selector.coefficients_[0] == pytest.approx(test.coefficient_)
    assert swapped.coefficient_ == pytest.approx(test.coefficient_)
    assert fitted(X, rng.permutation(y), m=2).coefficient_ < 0.1


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_wave_along_a_hidden_direction_has_its_coefficient(rng, is_adjusted):
    X, (noise, z) = rng.normal(size=(2000, 8)), rng.normal(size=(2, 2000))
    wave = np.sin(2.5 * X[:, :3].sum(axis=1) / np.sqrt(3))
    y = wave + 0.3 * noise
    test = fitted(X, y + z, covariates=z) if is_adjusted else fitted(X, y)
    assert abs(test.top_patterns(1)[0].z) > 15
    low, high = pickle.loads(pickle.dumps(test)).confidence_interval()
    assert low < test.coefficient_ < high
    assert test.coefficient_ == pytest.approx(np.corrcoef(wave, y)[0, 1], abs=0.1)


def test_a_strong_relation_in_few_independent_rows_stands_out(rng):
    x, noise = lfilter([1], [1, -1.8, 0.81], rng.normal(size=(2, 400)))[:, 100:]
    series = fitted(x, -x + noise / 5, time_series=True)
    for test, words in (
        (series, "decreasing"),
        (fitted(range(8), np.sqrt(range(8))), "increasing"),
    ):
        assert test.coefficient_ > 0.9
        (best, *_) = test.top_patterns()
        assert (best.description, best.stands_out) == (words, True)
    assert not fitted(x, noise, time_series=True).top_patterns()[0].stands_out


def test_a_relation_finer_than_the_cells_says_so(rng):
    x = rng.random(500)
    assert "raise d_max" in fitted(x, np.cos(4 * np.pi * x), d_max=1).summary()


def test_an_effect_that_varies_with_the_covariates_is_called_so(rng):
    x, z, noise = rng.normal(size=(3, 3000))
    y = 0.2 * z * x + noise
    selector = BERETSelector().fit(
        np.column_stack([x, noise + rng.normal(size=3000)]), y, covariates=z
    )
    assert selector.results_["shape"].tolist() == ["varies with the covariates", "increasing"]
    assert "varies with the covariates" in fitted(x, y, covariates=z).summary()
    assert "varies" not in fitted(x, y + x, covariates=z).summary()


@pytest.mark.parametrize("design", ["covariates", "strata"])
@pytest.mark.parametrize(
    ("shift", "scale", "words"), [(0.7, 1, "higher"), (-0.7, 1, "lower"), (0, 2.5, "more spread")]
)
def test_a_treatment_raises_lowers_or_spreads_y(rng, design, shift, scale, words):
    """Though it goes to those in whom y is low and varies little."""
    z = np.round(2 * rng.normal(size=2000)) / 2
    treated = rng.random(2000) < 1 / (1 + np.exp(1.5 + 1.5 * z))
    y = (
        2 * z
        + np.exp(z / 3) * rng.normal(size=2000) * np.where(treated, scale, 1)
        + shift * treated
    )
    X = pd.DataFrame({"treat": treated.astype(int)})
    test = BERETTest(method="adaptive", calibration="asymptotic").fit(X, y, **{design: z})
    assert f"y {words} at treat=1" in test.summary(1)
    for pattern in test.top_patterns(20, echoes=True):
        assert not pattern.description.startswith(("checkerboard", "U-", "inverted", "wave"))


@pytest.mark.parametrize("design", ["covariates", "strata"])
@pytest.mark.parametrize("kinds", ["numbers", "y classes", "both classes"])
def test_two_binary_variables_show_the_adjusted_direction(rng, design, kinds):
    """Simpson's paradox: the treated are ill less often, though the treatment makes them ill."""
    z = np.round(2 * rng.normal(size=3000)) / 2
    treated = rng.random(3000) < 1 / (1 + np.exp(1 + 1.5 * z))
    ill = 2 * z + rng.normal(size=3000) + 1.5 * treated > 0
    assert ill[treated].mean() < ill[~treated].mean()
    X = pd.DataFrame({"Treated": np.where(treated, "Yes", "No") if "both" in kinds else treated})
    y = pd.Series(1.0 * ill if kinds == "numbers" else np.where(ill, "Yes", "No"), name="Ill")
    test = fitted(X, y, target_type="continuous" if kinds == "numbers" else "auto", **{design: z})
    (best,) = test.top_patterns(20)
    assert (
        best.description
        in {
            "numbers": ["increasing"],
            "y classes": ["Ill=Yes at high values", "Ill=No at low values"],
            "both classes": [
                "Ill=Yes more often in Treated=Yes",
                "Ill=No more often in Treated=No",
            ],
        }[kinds]
    )
    assert best.statistic * best.z > 0


def test_a_treatment_that_lowers_incomes_is_no_funnel(data_dir):
    men = pd.read_csv(data_dir / "lalonde.csv")
    assert "y lower at treat=1" in BERETTest().fit(men[["treat"]], men["re78"]).summary()


@pytest.fixture
def survey(rng):
    ill, noise = rng.random(1500) < 0.2, rng.normal(size=(4, 1500))
    answers = {"Ill": ill, "Tired": noise[0] + ill > 0.8, "Active": noise[1] > ill - 0.5}
    table = pd.DataFrame({name: np.where(yes, "Yes", "No") for name, yes in answers.items()})
    return table.assign(Age=noise[2] + ill, Income=noise[3] - ill)


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_answers_are_named_with_their_question(rng, survey, is_adjusted):
    design = {"covariates": rng.normal(size=len(survey))} if is_adjusted else {}
    X, y = survey.drop(columns="Ill"), survey["Ill"]
    expected = ["more often Yes when Ill is Yes", "more often No when Ill is Yes"]
    expected += ["higher in Ill=Yes", "lower in Ill=Yes"]
    assert BERETSelector().fit(X, y, **design).results_["shape"].tolist() == expected
    markers = find_markers(X, y, **design)
    shapes = markers["shape"][markers["class"] == "Yes"]
    assert set(expected[2:]) < set(shapes)
    assert all("Ill" in words for words in markers["shape"])
    for column in ("Tired", "Age"):
        assert "Ill=" in fitted(X[[column]], y, **design).top_patterns()[0].description
    of_age = BERETSelector().fit(survey[["Ill"]], survey["Income"], **design)
    assert of_age.results_["shape"].tolist() == ["y lower in Ill=Yes"]


def test_pairs_and_unnamed_targets_say_whose_class_is_whose(survey):
    assert "when Tired is" in top_pairs(survey[["Ill", "Tired"]])["shape"][0]
    selector = BERETSelector().fit(survey[["Tired"]], survey["Ill"].to_numpy())
    assert selector.results_["shape"].tolist() == ["more often Yes when y is Yes"]


@pytest.mark.parametrize("width", [0, 200], ids=["all pairs", "nominees"])
def test_class_columns_are_nonmonotone_only_beyond_their_levels(rng, width):
    x, z, *noise = rng.normal(size=(4 + width, 600))
    group = rng.choice(list("abc"), 600)
    table = pd.DataFrame(np.transpose(noise)).add_prefix("noise")
    table = table.assign(x=x, binned=pd.cut(x, 5).astype(str), coarser=pd.cut(x, 3).astype(str))
    table = table.assign(z=z, curve=z**2 + 2 * rng.normal(size=600), group=group)
    table["spread"] = rng.normal(size=600) * np.where(group == "a", 2.5, 1)
    best = top_pairs(table, k=2, rank_by="nonmonotone")
    assert set(zip(best["x"], best["y"], strict=True)) == {("z", "curve"), ("group", "spread")}


@pytest.mark.parametrize("design", ["plain", "strata", "covariates"])
def test_a_pair_has_the_same_shape_in_a_table_and_in_its_test(design):
    wine = load_wine(as_frame=True).data
    given = {"plain": {}, "strata": {"strata": wine.index % 2}}
    given = given.get(design, {"covariates": wine.pop("ash")})
    spellings = {"spread grows": "opening right", "spread shrinks": "opening left"}
    checked = 0
    for target in ("proline", "malic_acid", "od280/od315_of_diluted_wines"):
        X, y = wine.drop(columns=target), wine[target]
        results = BERETSelector(method="adaptive").fit(X, y, **given).results_
        for row in np.flatnonzero(results["pvalue"] < 1e-4):
            shape = results["shape"][row]
            test = fitted(X.iloc[:, [row]], y, method="adaptive", **given)
            (best,) = test.top_patterns(1)
            if best.name == "A1B1" and shape in ("increasing", "decreasing"):
                assert best.description == shape or not best.stands_out
            is_named = spellings.get(shape, shape) in best.description
            assert is_named or f"whole relation is: {shape}." in test.summary()
            checked += 1
    assert checked > 15
