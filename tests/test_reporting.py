"""An answer says which test ran, on which rows, and which options did nothing."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from beret_sklearn import (
    BERETForwardSelector,
    BERETMeasure,
    BERETSelector,
    BERETTest,
    MatrixDisplay,
    beret_scores,
    beret_test,
    find_markers,
    interacting_pairs,
    mutual_test,
    pairwise_beret,
    top_pairs,
)

N = 120
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["dose", "age", "bmi"])
Y, Z = X["dose"].to_numpy() / 3 + RNG.normal(size=N), RNG.normal(size=N)
RECORDS = np.rec.fromarrays([RNG.random(N) < 0.7, np.exp(Y)], names="event,time")
UNEVEN = np.sort(RNG.integers(0, 30, N))
METHODS_PAGE = (Path(__file__).parents[1] / "docs" / "methods.md").read_text()

# The test's name and words of its null hypothesis, by the options, y and the design.
DESIGNS = {
    "plain": ("BERET", "independent of y.", {}, Y, {}),
    "bet": ("Maximum BET", "independent of y.", {"method": "bet"}, Y, {}),
    "adaptive": ("Adaptive test", "independent of y.", {"method": "adaptive"}, Y, {}),
    "strata": ("BERET", "within each stratum", {}, Y, {"strata": Z > 0}),
    "covariates": ("Adjusted test", "given the covariates", {}, Y, {"covariates": Z}),
    "series": ("Serial test", "its own past", {"time_series": True}, Y, {}),
    "lags": ("Serial test", "lags 0 to 2", {"time_series": True, "max_lag": 2}, Y, {}),
    "subjects": ("Subject-level test", "between subjects", {}, Y, {"subjects": UNEVEN}),
    "survival": ("Cox score test", "risk of the event", {}, RECORDS, {}),
}


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_summary_opens_with_the_test_its_rows_and_its_null(estimator, design):
    name, null, options, y, given = DESIGNS[design]
    x = X[["dose"]].mask(np.arange(N)[:, None] % 20 == 7)
    fitted = estimator(nan_policy="omit", random_state=0, **options).fit(x, y, **given)
    first, second, *_ = fitted.summary().splitlines()
    assert fitted.test_name_ == name
    assert f"| [{name}](" in METHODS_PAGE
    assert first.startswith(name)
    assert f"{np.max(fitted.n_samples_)} of 120 rows" in first
    assert 110 <= np.max(fitted.n_samples_) <= 114
    assert second.startswith("Null hypothesis: ")
    assert null in second


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ("plain", "Adjusted test"),
        ("subjects", "Subject-level test"),
        ("survival", "Cox score test"),
    ],
)
def test_the_forward_selector_names_the_test_of_its_steps(design, name):
    *_, y, given = DESIGNS[design]
    x = X.assign(age=X["age"].mask(np.arange(N) % 10 == 0))
    fitted = BERETForwardSelector(2, nan_policy="omit").fit(x, y, **given)
    assert fitted.test_name_ == name
    assert re.match(f"{name} .* 108 to 120 of 120 rows.*\nNull .*earlier picks", fitted.summary())


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
def test_the_null_says_when_a_shared_trend_is_allowed_for(estimator):
    visit, who = np.arange(N) % 4, np.arange(N) // 4
    assert "trend over the visits" in estimator().fit(X, Y + visit, subjects=who).summary()
    assert "trend over the visits" not in estimator().fit(X, who % 2, subjects=who).summary()


def test_the_measure_and_the_tables_of_functions_say_what_they_are():
    assert BERETMeasure().fit(X, Y).summary().startswith("BERET measure, 120 of 120 rows\nIt tests")
    for name, table in {
        "Adjusted test": find_markers(X, Y > 0, covariates=Z),
        "Adaptive test": top_pairs(X).take(slice(1)),
        "Score test": interacting_pairs(X, Y),
        "Mutual test": mutual_test(X, n_permutations=39).sets,
    }.items():
        assert re.search(f"{name}.* 120 of 120 rows\nNull hypothesis: ", repr(table))


OPTIONS = {
    "d_max": 2,
    "m": 7,
    "method": "bet",
    "gamma": 0.5,
    "depth_weights": [4, 1, 2, 1],
    "linear_test": "pearson",
    "standardize": False,
    "n_permutations": 149,
}


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("design", DESIGNS)
def test_an_option_gets_a_warning_just_if_it_changes_nothing(heard, design, width):
    name, _, options, y, given = DESIGNS[design]

    def outcome(**changed):
        test = BERETTest(random_state=0, **options | changed)
        said = heard(test.fit, np.exp(X.iloc[:, :width]), y, **given)
        return said, (test.pvalue_, test.statistics_.tolist(), test.alphas_.tolist())

    said, expected = outcome()
    assert not said
    for option in OPTIONS.keys() - options.keys():
        said, found = outcome(**{option: OPTIONS[option]})
        assert (f"({name}), {option} will have no effect" in said) == (found == expected), option


@pytest.mark.parametrize("groups", [None, np.arange(12) // 2])
@pytest.mark.parametrize("design", DESIGNS)
def test_so_does_an_option_of_the_selector(heard, design, groups):
    name, _, options, y, given = DESIGNS[design]
    wide = np.c_[X, np.random.default_rng(1).normal(size=(N, 9))]
    scores = partial(beret_scores, wide, y, feature_groups=groups, random_state=0, **given)
    expected = scores(**options)[0].tolist()
    for option in {"d_max", "m", "method"} - options.keys():
        found = []
        changed = options | {option: OPTIONS[option]}
        said = heard(lambda: found.extend(scores(**changed)[0]))  # noqa: B023
        assert (f"({name}), {option} will have no effect" in said) == (found == expected), option


def test_several_options_get_one_warning():
    test = BERETTest(2, 5, method="bet", n_permutations=99)
    with pytest.warns(UserWarning, match="d_max, m and method .* n_permutations") as caught:
        test.fit(X[["dose"]], Y, covariates=Z)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("option", "call"),
    [
        ("alpha", lambda: BERETSelector(2, alpha=0.01).fit(X, Y)),
        ("k", lambda: beret_scores(X, Y, k=2)),
        ("correction", lambda: beret_scores(X, Y, correction="fdr_bh")),
        ("standardize", lambda: BERETMeasure(standardize=False).fit(X[["dose"]], Y)),
        ("method", lambda: find_markers(X, Y > 0, covariates=Z, method="beret")),
        ("d_max", lambda: find_markers(X, Y > 0, strata=Z > 0, d_max=3)),
        ("d_max", lambda: top_pairs(X, d_max=3)),
        ("m", lambda: pairwise_beret(X, m=3)),
        ("method", lambda: MatrixDisplay.from_data(X, covariates=Z, method="bet")),
        ("method", lambda: mutual_test(X, method="adaptive", n_permutations=39)),
    ],
)
def test_every_function_names_what_it_ignores(heard, option, call):
    assert f"), {option} will have no effect" in heard(call)


def test_defaults_and_the_adaptive_method_get_no_warning(heard):
    for *_, options, y, given in DESIGNS.values():
        same = {"d_max": np.int64(4), "m": 30, "n_jobs": 2, "random_state": 1, "method": "adaptive"}
        assert not heard(beret_scores, X, y, **options | same, **given)
        assert not heard(beret_test, X, y, **options | same, gamma=1, **given)
    assert not heard(find_markers, X, Y > 0, covariates=Z)


def test_redundancy_still_uses_the_method_beside_a_cox_test(heard):
    assert not heard(BERETSelector(2, redundancy=1, method="bet", d_max=2).fit, X, RECORDS)


def test_warnings_point_at_the_caller_through_pipelines_and_searches():
    odd = X.assign(site=np.tile(["Oslo", "oslo "], N // 2), age=X["age"].where(Y > 0.5))
    select = BERETSelector(1, nan_policy="omit")
    search = GridSearchCV(make_pipeline(select, Ridge()), {"beretselector__m": [5]}, cv=2)
    for call in (
        partial(search.fit, odd, 9 * X["dose"] + Y),
        partial(beret_test, odd, Y, nan_policy="omit", covariates=Z, d_max=2),
        partial(top_pairs, odd, nan_policy="omit"),
        partial(BERETForwardSelector(9, nan_policy="omit").fit_transform, odd, Y),
    ):
        with pytest.warns(UserWarning) as caught:  # noqa: PT030
            call()
        assert len(caught) > 1
        assert {one.filename for one in caught} == {__file__}


OMITTING = {
    "test": lambda X, y, **given: BERETTest(nan_policy="omit").fit(X, y, **given),
    "selector": lambda X, y, **given: BERETSelector(nan_policy="omit").fit(X, y, **given),
    "forward": lambda X, y, **given: BERETForwardSelector(nan_policy="omit").fit(X, y, **given),
    "markers": lambda X, y, **given: find_markers(X, y > 0, nan_policy="omit", **given),
    "interactions": lambda X, y, **given: interacting_pairs(X, y, nan_policy="omit", **given),
    "measure": lambda X, y: BERETMeasure(nan_policy="omit").fit(X, y),
}
WITHOUT_Y = {
    "pairwise": lambda X, y: pairwise_beret(X, nan_policy="omit"),
    "top": lambda X, y: top_pairs(X, nan_policy="omit"),
    "mutual": lambda X, y: mutual_test(X, nan_policy="omit", n_permutations=39),
}


@pytest.mark.parametrize("name", OMITTING | WITHOUT_Y)
def test_dropping_most_rows_names_the_column_that_costs_them(heard, name):
    call = (OMITTING | WITHOUT_Y)[name]
    said = heard(call, X.assign(age=X["age"].mask(np.arange(N) < 61)), Y)
    assert re.search(r"drops (61|most) of the 120 rows.* in age \(61\)", said)
    assert not heard(call, X.assign(age=X["age"].mask(np.arange(N) < 60)), Y)


@pytest.mark.parametrize("name", ["test", "selector", "forward", "markers", "interactions"])
def test_so_does_a_covariate_or_a_stratum(heard, name):
    given = {"covariates": pd.Series(Z, name="pc1").mask(np.arange(N) < 45)}
    given["strata"] = np.where(np.arange(N) < 100, 1.0, np.nan)
    said = heard(OMITTING[name], X, Y, **given)
    assert said.count("drops") == 1
    assert re.search(r"drops 65 of the 120 rows.* in pc1 \(45\), strata \(20\)", said)


def test_rows_lost_to_several_columns_together(heard):
    gaps = X.mask(np.arange(N)[:, None] // 35 == np.arange(3))
    assert "drops 105 of the 120" in heard(OMITTING["test"], gaps, Y)
    assert "drops 70 of the 120" in heard(WITHOUT_Y["pairwise"], gaps, Y)
    assert not heard(OMITTING["selector"], gaps, Y)
    grouped = BERETSelector(nan_policy="omit", feature_groups=[["dose", "bmi"]])
    assert "dose (35), bmi (35)" in heard(grouped.fit, gaps, Y)
    with pytest.raises(ValueError, match=r"Too few rows.* dose \(40\)"):
        OMITTING["test"](X.mask(np.arange(N)[:, None] // 40 == np.arange(3)), Y)


@pytest.mark.parametrize("name", OMITTING)
def test_a_column_that_is_missing_where_y_is_high(heard, name):
    said = heard(OMITTING[name], X.assign(bmi=X["bmi"].mask(Y > 0.5)), Y)
    assert "In bmi, whether a value is missing is clearly related to y" in said


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_it_is_found_in_every_design_and_at_both_ends_of_y(heard, design, container):
    *_, options, y, given = DESIGNS[design]
    gaps = X.assign(bmi=X["bmi"].mask(Y < -0.5 if design == "survival" else np.abs(Y) > 1))
    selector = BERETSelector(nan_policy="omit", **options)
    assert "In x2, whether" in heard(selector.fit, container(gaps.to_numpy()), y, **given)


def test_a_covariate_that_is_missing_where_y_is_high(heard):
    age = pd.Series(Z, name="age").mask(Y > 0.5)
    for name in ("test", "selector"):
        assert "the covariate age is missing" in heard(OMITTING[name], X, Y, covariates=age)


def test_missingness_that_the_design_explains_gets_no_warning(rng, heard):
    z, who = rng.normal(size=600), np.arange(600) // 20
    noise, selector = rng.normal(size=(600, 200)), BERETSelector(nan_policy="omit")
    by_covariate = np.where(z[:, None] + rng.normal(size=noise.shape) > 1, np.nan, noise)
    y = z + rng.normal(size=600)
    assert "clearly related" in heard(selector.fit, by_covariate, y)
    assert not heard(selector.fit, by_covariate, y, covariates=z)
    by_subject = np.where(rng.random((30, 200))[who] < 0.15, np.nan, noise)
    assert "clearly related" in heard(selector.fit, by_subject, who % 2)
    assert not heard(selector.fit, by_subject, who % 2, subjects=who)


def test_values_missing_at_random_seldom_get_a_warning(rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(200):
            noise = np.where(rng.random((100, 30)) < 0.1, np.nan, rng.normal(size=(100, 30)))
            beret_scores(noise, rng.integers(3, size=100), nan_policy="omit", method="adaptive")
    assert len(caught) <= 2  # 0.2 are expected
