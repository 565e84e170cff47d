"""What a column means: guesses are shown, doubts are voiced, and classes go anywhere."""

import warnings

import naive
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn.feature_selection import SelectKBest

from beret_sklearn import (
    BERETMeasure,
    BERETSelector,
    BERETTest,
    SymmetryDisplay,
    beret_scores,
    beret_test,
)

each_estimator = pytest.mark.parametrize("estimator", [BERETTest, BERETMeasure, BERETSelector])
both = pytest.mark.parametrize("estimator", [BERETTest, BERETMeasure])

DOUBTFUL = {
    "k-means": (lambda rng: rng.integers(30, size=600), "continuous"),
    "by size": (
        lambda rng: np.repeat(np.arange(1, 16), np.geomspace(300, 8, 15).astype(int)),
        "continuous",
    ),
    "rating": (lambda rng: 1 + rng.binomial(4, 0.7, 300), "classes"),
    "agreement": (lambda rng: rng.integers(-2, 3, 300), "classes"),
    "few counts": (lambda rng: rng.poisson(1.5, 300), "classes"),
}
PLAIN = {
    "four classes from 1": lambda rng: rng.integers(1, 5, 300),
    "six classes in tens": lambda rng: 10 * rng.integers(1, 7, 300),
    "iris": lambda rng: datasets.load_iris().target,
    "wine": lambda rng: datasets.load_wine().target,
    "digits": lambda rng: datasets.load_digits().target,
    "diabetes": lambda rng: datasets.load_diabetes().target,
    "rare event": lambda rng: 1 * (rng.random(500) < 0.03),
    "counts": lambda rng: rng.poisson(6, 2000),
    "ages": lambda rng: rng.integers(18, 80, 2000),
}


@each_estimator
@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_guess_is_kept_shown_and_pointed_out(rng, estimator, name):
    y, reading = DOUBTFUL[name][0](rng), DOUBTFUL[name][1]
    X = rng.normal(size=(len(y), 1))
    with pytest.warns(UserWarning, match="target_type"):
        fitted = estimator().fit(X, y)
    assert fitted.target_type_ == reading
    assert reading in fitted.summary().split("y was read as")[1].splitlines()[0]
    with warnings.catch_warnings(action="error"):
        estimator(target_type=reading).fit(X, y)


@pytest.mark.parametrize("name", PLAIN)
def test_plain_targets_do_not_warn(rng, name):
    y = PLAIN[name](rng)
    with warnings.catch_warnings(action="error"):
        BERETSelector().fit(rng.normal(size=(len(y), 1)), y)


@pytest.mark.parametrize(("levels", "truth"), [(10, "continuous"), (25, "classes")])
def test_adaptive_loses_little_by_the_guess(rng, levels, truth):
    y = rng.permutation(400) % levels
    effect = y / y.std() * 0.15 if truth == "continuous" else 0.2 * (-1.0) ** y
    X = effect[:, None] + rng.normal(size=(400, 600))
    power = {
        reading: np.mean(beret_scores(X, y, method="adaptive", target_type=reading)[1] <= 0.05)
        for reading in ("auto", "continuous", "classes")
    }
    worst = min(power.values())
    assert power[truth] > worst + 0.15
    assert power["auto"] > (power[truth] + worst) / 2


@pytest.mark.parametrize("levels", [5, 20])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("n_strata", [1, 2])
@pytest.mark.slow
def test_both_ways_joins_the_two_readings(rng, levels, width, n_strata):
    y, strata = rng.integers(levels, size=200), np.arange(200) % 2 if n_strata == 2 else None
    X = rng.normal(size=(200, width)) + 0.3 * y[:, None] / levels
    params = {"method": "adaptive", "m": 3, "calibration": "asymptotic", "random_state": 0}
    auto, classes, ordered = (
        BERETTest(target_type=reading, **params).fit(X, y, strata=strata)
        for reading in ("auto", "classes", "continuous")
    )
    assert_allclose(auto.statistics_, [*classes.statistics_, *ordered.statistics_[:5]])
    assert "both as classes and in order" in auto.summary()
    assert_allclose(auto.score(X, y, strata=strata), -np.log10(auto.pvalue_), atol=1e-12)
    del params["calibration"]
    selector = BERETSelector(feature_groups=[range(width)], **params).fit(X, y, strata=strata)
    assert_allclose(selector.pvalues_, auto.pvalue_)


@pytest.mark.slow
def test_both_ways_holds_its_level_with_vectors(rng):
    test = BERETTest(method="adaptive", m=2, alpha=0.2, n_permutations=59, random_state=rng)
    pvalues = [test.fit(rng.normal(size=(40, 2)), rng.poisson(1.5, 40)).pvalue_ for _ in range(200)]
    naive.assert_level(pvalues, 0.2, lowest=1)


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
def test_a_class_column_in_x_gives_the_selectors_pvalue(rng, method):
    X = pd.DataFrame({"colour": rng.choice(["red", "green", "blue"], 150)})
    for y in ((X.colour == "green") + rng.normal(size=150), rng.choice(list("abc"), 150)):
        test = BERETTest(method=method, calibration="asymptotic").fit(X, y)
        assert_allclose(test.pvalue_, beret_scores(X, y, method=method)[1])
        assert_allclose(test.score(X[::-1], y[::-1]), -np.log10(test.pvalue_), atol=1e-9)
        assert test.symmetry_tables_.shape == (1, 15, 15)


@both
@pytest.mark.parametrize("columns", [["colour"], ["size", "colour", "shape"]])
def test_class_columns_are_explained_and_transformed(rng, estimator, columns):
    colour = rng.choice(["red", "green", "blue"], 300)
    X = pd.DataFrame(
        {"colour": colour, "size": rng.random(300), "shape": rng.choice(["o", "x"], 300)}
    )
    X, y = X[columns], 3 * (colour == "green") + rng.normal(size=300)
    fitted = estimator(random_state=0).fit(X, y)
    assert columns[fitted.feature_importances_.argmax()] == "colour"
    assert len(fitted.feature_importances_) == len(columns)
    assert "colour=" in fitted.summary()
    projected = fitted.transform(X)
    assert abs(np.corrcoef(projected[:, 0], colour == "green")[0, 1]) > 0.7
    assert_allclose(fitted.transform(X[colour == "red"]), projected[colour == "red"])
    assert np.isfinite(fitted.transform(X.assign(colour="unseen"))).all()
    assert SymmetryDisplay.from_estimator(fitted, X, y, k=1).ax_[0].get_xlabel() == "colour"
    with pytest.raises(ValueError, match="'colour' of X held classes in fit"):
        fitted.transform(X.assign(colour=1.0))


@pytest.mark.parametrize("form", [lambda v: v, list, lambda v: v.astype(object), pl.Series])
def test_cluster_numerals_are_classes(rng, form):
    codes = rng.integers(25, size=500)
    X = rng.normal(size=(500, 2)) + (codes == 5)[:, None]
    expected, numerals = beret_scores(X, codes, target_type="classes")[0], codes.astype(str)
    assert_allclose(beret_scores(X, form(numerals))[0], expected)
    assert_allclose(
        SelectKBest(beret_scores, k=1).fit(X, pd.Categorical(numerals)).scores_, expected
    )
    assert_allclose(beret_scores(numerals.astype(object)[:, None], X[:, 0])[0], expected[0])
    spread = form((7 * codes + 100).astype(str))
    assert_allclose(beret_scores(X, spread, target_type="classes")[0], expected)


@pytest.mark.parametrize(
    "form",
    [
        lambda v: v + 2**60,
        lambda v: v - 2**62,
        lambda v: v.astype(np.uint64) + np.uint64(2**63),
        lambda v: [2**70 + int(code) for code in v],
        lambda v: pd.Series(v + 2**60, dtype="Int64"),
        lambda v: np.ma.masked_array(v + 2**60),
    ],
)
def test_long_whole_numbers_stay_apart(rng, form):
    codes = rng.integers(3, size=90)
    x, y = codes + rng.normal(size=(2, 90))
    long = form(codes)
    assert beret_test(x, long).pvalue == beret_test(x, codes).pvalue
    assert beret_test(long, x).pvalue == beret_test(codes, x).pvalue
    assert_array_equal(
        beret_scores(x[:, None], y, strata=long), beret_scores(x[:, None], y, strata=codes)
    )
    assert beret_test(x, long).estimator.top_patterns(1)[0].y_class in [int(v) for v in long]


@each_estimator
def test_infinities_are_the_extremes_when_omitting(rng, estimator):
    X, y = rng.poisson(1.0, (90, 2)).astype(float), rng.poisson(9, 90) + 0.5
    wild, wild_y = np.where(X == 0, -np.inf, X), np.where(y == y.max(), np.inf, y)
    plain, fitted = (
        estimator(nan_policy="omit", random_state=0).fit(*pair) for pair in ((X, y), (wild, wild_y))
    )
    assert fitted.summary() == plain.summary()
    if estimator is BERETSelector:
        assert_array_equal(fitted.fit(sparse.csr_array(wild), wild_y).scores_, plain.scores_)
        assert_array_equal(fitted.set_params(k=2).fit_transform(wild, y), wild)
    else:
        assert_allclose(fitted.transform(wild), plain.transform(X))
        with pytest.raises(ValueError, match="needs standardize=True"):
            fitted.set_params(standardize=False).fit(wild, y)


@pytest.mark.parametrize("estimator", [BERETTest, BERETSelector])
@pytest.mark.parametrize("role", ["strata", "groups", "subjects"])
def test_rows_without_a_label_are_dropped_when_omitting(rng, estimator, role):
    X, y = rng.normal(size=(64, 1)), rng.normal(size=64)
    labels = pd.Series(np.arange(64) // 4).mask(np.arange(64) < 4)
    fitted = estimator(nan_policy="omit", random_state=0)
    expected = fitted.fit(X[4:], y[4:], **{role: labels[4:]}).pvalues_
    assert_array_equal(fitted.fit(X, y, **{role: labels}).pvalues_, expected)
    with pytest.raises(ValueError, match=f'missing label in {role}.*nan_policy="omit"'):
        estimator().fit(X, y, **{role: labels})


ODD_LABELS = {
    "units": (["170 mm", "181 mm", "187 mm", "190.5mm"], "with units, such as '1"),
    "degrees": (["10 °C", "12 °C", "19 °C", "21 °C"], "with units"),
    "case": (["Adelie", "ADELIE", "Gentoo"], "differ only in case or spaces"),
    "spaces": (["King", " King", "Gentoo"], "differ only in case or spaces"),
    "zero width": (["King", "King\u200b", "Gentoo"], r"unseen characters.*u200b"),
    "control": (["King", "King\x1a", "Gentoo"], r"unseen characters.*x1a"),
    "accents": (["Ad\u00e9lie", "Ade\u0301lie", "Gentoo"], r"unseen characters.*u0301"),
    "markup": (["King", "<b>King</b>", "Gentoo"], "<b>King</b>"),
    "blank": (["King", " ", "Gentoo"], "the label ' '"),
    "marker": (["King", "NA", "Gentoo"], "the label 'NA'"),
}


@each_estimator
@pytest.mark.parametrize("kind", ODD_LABELS)
def test_odd_labels_are_pointed_out_by_name(rng, estimator, kind):
    labels, message = ODD_LABELS[kind]
    odd, numbers = pd.DataFrame({"bird": rng.choice(labels, 60)}), rng.normal(size=(60, 1))
    for role, pair in (("X", (odd, numbers)), ("y", (numbers, odd))):
        with pytest.warns(UserWarning, match=f"{message}.*'bird' of {role}"):
            estimator().fit(*pair)
    if estimator is not BERETMeasure and "units" not in message:
        with pytest.warns(UserWarning, match=f"{message}.*'bird' of strata"):
            estimator().fit(numbers, numbers, strata=odd)


@pytest.mark.parametrize(
    "labels", [["1a", "1b", "2a", "2b", "3a", "3b"], ["1st", "4th", "5th", "6th"]]
)
def test_names_with_digits_are_not_measurements(rng, labels):
    with warnings.catch_warnings(action="error"):
        beret_scores(rng.normal(size=(60, 1)), rng.choice(labels, 60))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_like_warnings_are_gathered(rng, dtype):
    X = (1 + rng.integers(3, size=(300, 5000)) * np.finfo(dtype).eps).astype(dtype)
    X[:, 0] = 1000 + rng.random(300)
    with pytest.warns(UserWarning, match="column 1 of X are constant but for rounding") as caught:
        beret_scores(X, rng.normal(size=300), n_jobs=2)
    assert len(caught) == 1
    assert str(caught[0].message).endswith("column 4 of X, and 4,995 more.")


@pytest.mark.parametrize(
    "column",
    [
        [f"area {i % 1100}" for i in range(3000)],
        [[i] for i in range(3000)],
        [{"a": i} for i in range(3000)],
        np.arange(3000) * 1j,
    ],
    ids=["many labels", "lists", "records", "complex"],
)
def test_one_unusable_column_does_not_stop_a_screen(rng, column):
    X = pd.DataFrame({"signal": rng.normal(size=3000), "odd": column})
    with pytest.warns(UserWarning, match="'odd' of X.*score 0"):
        selector = BERETSelector().fit(X, X.signal)
    assert selector.get_support().tolist() == [True, False]
    with pytest.raises(ValueError, match="'odd' of X"):
        BERETTest().fit(X, X.signal)


@each_estimator
@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.full(50, 12345.0), np.arange(50), "Reshape your data"),
        (pl.Series([12345.0] * 50), np.arange(50), "Reshape your data"),
        ([[12345.0], [1, 2]] * 25, np.arange(50), "rows of X differ in length"),
        (np.ones((50, 1)), np.full(50, 12345, [(name, float) for name in "abc"]), "two fields"),
        (np.ones((50, 1)), pd.DataFrame({"a": [12345.5] * 50, "b": np.nan}), "'b' of y.*Drop"),
    ],
)
def test_errors_give_the_cure_and_not_the_data(estimator, X, y, message):
    with pytest.raises(ValueError, match=message) as caught:
        estimator(nan_policy="omit").fit(X, y)
    assert "12345" not in str(caught.value)
