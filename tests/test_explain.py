"""Patterns, importances, projections and summaries."""

import re

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from beret_sklearn import BERETMeasure, BERETSelector, BERETTest
from beret_sklearn.datasets import make_dependence


def patterns(X, y, k=3, seed=0, echoes=False, **params):
    return BERETMeasure(random_state=seed, **params).fit(X, y).top_patterns(k, echoes=echoes)


def is_along(found, name, direction):
    cosine = abs(found.x_direction @ direction) / np.linalg.norm(direction)
    return found.name == name and cosine >= np.cos(np.radians(15))


@pytest.mark.parametrize(
    ("scenario", "sign", "name", "description"),
    [
        ("linear", 1, "A1B1", "increasing"),
        ("linear", -1, "A1B1", "decreasing"),
        ("parabolic", 1, "A1A2B1", "U-shaped"),
        ("parabolic", -1, "A1A2B1", "inverted U"),
        ("circular", 1, "A1A2B1B2", "ring"),
        ("sine", 1, "A2B1", "wave with 4 bands"),
    ],
)
def test_shapes_are_named(scenario, sign, name, description):
    X, y = make_dependence(scenario, 256, random_state=0)
    best = patterns(X, sign * y)[0]
    assert (best.name, best.description) == (name, description)


@pytest.mark.parametrize(("standardize", "n"), [(True, 101), (False, 101), (True, 9000)])
@pytest.mark.slow
def test_statistics_are_counted_at_the_reported_directions(rng, standardize, n):
    X = rng.normal(size=(n, 3)).round(1) * [1, 100, 1]
    y = np.column_stack([X[:, 0] ** 2 + rng.normal(size=n), rng.poisson(9, n)])
    found = patterns(X, y, 4, echoes=True, standardize=standardize, target_type="continuous")
    assert np.all(np.diff([abs(one.z) for one in found]) <= 0)
    for one in found[: 4 if n < 1000 else 1]:
        sides = []
        for letter, data, direction in (("A", X, one.x_direction), ("B", y, one.y_direction)):
            assert_allclose(np.linalg.norm(direction), 1)
            along = naive.project(naive.normal_scores(data) if standardize else data, direction)
            bits = sum(16 >> k for k in (1, 2, 3, 4) if f"{letter}{k}" in one.name)
            sides.append(naive.signs(along, 4)[bits - 1])
        assert one.statistic == sides[0] @ sides[1]
        assert_allclose(one.z, np.corrcoef(*sides)[0, 1] * np.sqrt(n - 1))


def test_patterns_are_distinct():
    found = patterns(*make_dependence("mv_linear", 300, random_state=0), k=40, echoes=True)
    assert len(pd.DataFrame(found)) == 40
    for index, one in enumerate(found):
        for other in found[:index]:
            assert one.name != other.name or abs(one.x_direction @ other.x_direction) <= 0.5


def test_ties_fake_no_pattern_and_repeat_none(rng):
    x, y = rng.random((2, 2000)) < 0.05
    found = patterns(x[:, None], y, 10, echoes=True, target_type="continuous")
    assert len(found) == 1
    assert abs(found[0].statistic) > 1400
    assert abs(found[0].z) < 4


def test_a_class_is_set_against_the_rest(rng):
    labels = rng.choice(["cat", "dog", "eel"], 300)
    X = rng.normal(size=(300, 2)) + np.outer(labels == "eel", [0, 3])
    best = patterns(X, labels)[0]
    assert (best.y_class, best.description) == ("eel", "class eel at high values")
    assert best.x_direction[1] > 0.9


@pytest.mark.slow
def test_parabola_among_ten_columns():
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(500, 10))
        y = (X[:, 0] + X[:, 1]) ** 2 / 2 + rng.normal(size=500)
        hits += patterns(X, y, seed=seed)[0].x_direction[:2].sum() / np.sqrt(2) >= 0.9
    assert hits >= 9


@pytest.mark.slow
def test_case_study_patterns(cases):
    def holds(seed):
        house, mortality, life = (patterns(*problem, k=8, seed=seed) for problem in cases.values())
        X, y = cases["house_price"]
        noise = np.random.default_rng(seed).normal(size=(2, len(y), 2))
        noisy = BERETMeasure(random_state=seed).fit(np.c_[X, noise[0]], np.c_[y, noise[1]])
        return [
            is_along(house[0], "A1B1", [0.964, 0.268]),
            any(is_along(one, "A1A2B1", [0.215, 0.977]) for one in house[:3]),
            is_along(mortality[0], "A1A2B1", [0, 1]) and mortality[0].description == "U-shaped",
            any(is_along(one, "A2B1", [0.516, 0.857]) for one in life),
            any(is_along(one, "A1B1", [1, 0]) and one.statistic > 0 for one in life[:3]),
            noisy.feature_importances_[:2].min() > noisy.feature_importances_[2:].max(),
            noisy.target_importances_.argmax() == 0,
        ]

    assert np.sum([holds(seed) for seed in range(10)], axis=0).min() >= 9


def test_explaining_leaves_the_test_alone():
    test = BERETTest(random_state=0).fit(*make_dependence("mv_sine", random_state=0))
    before = test.pvalues_.copy(), test.x_projections_.copy()
    test.top_patterns(1)[0].x_direction[:] = 0
    assert test.top_patterns(1)[0].x_direction.any()
    assert_array_equal(test.pvalues_, before[0])
    assert_array_equal(test.x_projections_, before[1])


def test_importances_and_transform_serve_a_pipeline(rng):
    X = pd.DataFrame(rng.normal(size=(900, 8))).add_prefix("c")
    y = (X.c2 - X.c5) ** 2
    chosen = SelectFromModel(BERETMeasure(random_state=0)).fit(X, y)
    assert chosen.get_feature_names_out().tolist() == ["c2", "c5"]
    assert_allclose(chosen.estimator_.feature_importances_.sum(), 1)
    pipeline = make_pipeline(BERETTest(n_components=1, random_state=0), KNeighborsRegressor())
    assert pipeline.fit(X[:600], y[:600]).score(X[600:], y[600:]) > 0.8


def test_transform_uses_the_fitted_scores():
    X, y = make_dependence("mv_double_helix", random_state=0)
    measure = BERETMeasure(n_components=5, nan_policy="omit", random_state=0).fit(X, y)
    expected = naive.normal_scores(X) @ measure.components_.T
    assert_allclose(measure.transform(X[:3]), expected[:3])
    assert measure.get_feature_names_out().tolist() == ["beretmeasure0", "beretmeasure1"]
    assert_array_equal(measure.components_[0], measure.top_patterns(1)[0].x_direction)
    assert_array_equal(measure.transform([[1e9, 1e9]]), measure.transform([X.max(axis=0)]))
    assert np.isnan(measure.transform([[np.nan, 0]])).all()


def test_summary():
    X, y = make_dependence("mv_linear", random_state=0)
    frame = pd.DataFrame(X, columns=["<b>cost</b>", "$a$"])
    summary = BERETTest(random_state=0).fit(frame, y).summary()
    for part in ("are dependent", "0.0125", "permutation floor", "increasing", "<b>cost</b>"):
        assert part in summary
    assert "&lt;b&gt;cost" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    null = BERETTest(random_state=0).fit(frame, np.random.default_rng(0).random(128)).summary()
    assert "No evidence" in null
    assert "floor" not in null


@pytest.mark.parametrize("estimator", [BERETTest, BERETMeasure, BERETSelector])
def test_summary_takes_names_for_an_array(estimator):
    X, y = make_dependence("mv_linear", random_state=0)
    named = estimator(random_state=0).fit(pd.DataFrame(X, columns=["dose", "age"]), y)
    plain = estimator(random_state=0).fit(X, y)
    assert plain.summary(feature_names=["dose", "age"]) == named.summary() != plain.summary()
    with pytest.raises(ValueError, match="1 names for 2 columns"):
        plain.summary(feature_names=["dose"])


RELATIONS = {
    "noiseless line": (lambda u, g, e: (u, u), ["increasing"]),
    "steep line": (lambda u, g, e: (g, 0.3 * e - g), ["decreasing"]),
    "band": (lambda u, g, e: (u, u + 0.5 * (e % 1)), ["increasing"]),
    "step": (lambda u, g, e: (u, (u > 0.7) + 0.3 * e), ["increasing"]),
    "zeros on both sides": (lambda u, g, e: np.maximum([g - 0.5, g + e - 0.7], 0), ["increasing"]),
    "two ratings": (lambda u, g, e: np.clip([g + 1, e - g - 1], -2, 2).round(), ["decreasing"]),
    "parabola": (lambda u, g, e: (g, g**2 + e), ["U-shaped"]),
    "parabola off its centre": (lambda u, g, e: (u, 0.03 * e - (u - 0.65) ** 2), ["inverted U"]),
    "circle": (lambda u, g, e: (np.cos(44 * u), np.sin(44 * u)), ["ring"]),
    "line and wave": (
        lambda u, g, e: (u, 2 * u + 0.7 * np.sin(8 * np.pi * u) + e),
        ["increasing", "wave with 8 bands"],
    ),
}


@pytest.mark.parametrize("name", RELATIONS)
def test_only_what_adds_is_reported(rng, name):
    relation, expected = RELATIONS[name]
    x, y = relation(rng.random(4000), *rng.normal(size=(2, 4000)))
    found = patterns(x[:, None], y, 10, target_type="continuous")
    assert [one.description for one in found] == expected
    assert all(one.stands_out for one in found)


def test_the_diabetes_data_show_one_line():
    test = BERETTest(random_state=0).fit(*load_diabetes(return_X_y=True))
    assert [one.description for one in test.top_patterns(3)] == ["increasing"]
    assert [one.stands_out for one in test.top_patterns(3, echoes=True)] == [True, False, False]


@pytest.mark.slow
def test_noise_is_called_noise(rng):
    fits = [BERETMeasure().fit(rng.normal(size=(200, 1)), rng.normal(size=200)) for _ in range(100)]
    assert {len(one.top_patterns(3)) for one in fits} == {1}
    quiet = [one for one in fits if not one.top_patterns()[0].stands_out]
    assert len(quiet) >= 93
    assert "No pattern stands out from noise." in quiet[0].summary()


def test_ties_in_strata_draw_no_pattern_of_their_own(rng):
    batch = rng.integers(5, size=3000)
    x, y = rng.poisson(0.5 + batch, (2, 3000)) + 0.5
    test = BERETTest(calibration="asymptotic").fit(x[:, None], y, strata=batch)
    assert not test.top_patterns()[0].stands_out
    rows = rng.permutation(3000)
    shuffled = clone(test).fit(x[rows, None], y[rows], strata=batch[rows])
    assert_array_equal(shuffled.symmetry_tables_, test.symmetry_tables_)


def test_a_class_of_x_is_named(rng):
    colour = rng.choice(["red", "green", "blue"], 300)
    found = patterns(colour[:, None], rng.normal(size=300) + 3 * (colour == "green"))
    assert found[0].description == "y higher in green"


@pytest.mark.parametrize("design", [None, "strata", "covariates"])
@pytest.mark.parametrize("has_classes", [False, True])
def test_classes_of_x_are_split_and_never_make_a_wave(rng, design, has_classes):
    codes, means = rng.integers(8, size=600), np.array([0, 0, 2, 0, 0, 2, 0, 2.0])
    X, y = pd.DataFrame({"site": np.array(list("abcdefgh"))[codes]}), means[codes]
    y = y + rng.normal(size=600)
    given = {design: rng.integers(3, size=600)} if design else {}
    test = BERETTest(calibration="asymptotic", random_state=0)
    test.fit(X, y > 1 if has_classes else y, **given)
    said, _, named = test.top_patterns(1)[0].description.partition(" in ")
    is_high = said in ("y higher", "class True more often", "class False less often")
    assert is_high or said in ("y lower", "class True less often", "class False more often")
    assert set(re.split(", | and ", named)) <= set("cfh" if is_high else "abdeg")
    assert all(" in " in found.description for found in test.top_patterns(30, echoes=True))
