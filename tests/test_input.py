"""Every kind of input gives the float64 result, or an error that names the cause."""

import datetime
import decimal
import enum
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from beret_sklearn import BERETMeasure, BERETSelector, BERETTest, beret_test

X = np.random.default_rng(0).integers(0, 100, (60, 2)).astype(float)
Y = (X[:, 0] + np.random.default_rng(1).integers(0, 150, 60)) // 2
ESTIMATORS = [BERETTest, BERETMeasure, BERETSelector]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def result(estimator, X, y, **params):
    fitted = estimator(random_state=0, **params).fit(X, y)
    return fitted.measures_ if estimator is BERETMeasure else fitted.pvalues_


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def frame(array):
    return pd.DataFrame(array.reshape(60, -1)).add_prefix("c")


def each_item(convert):
    return np.frompyfunc(convert, 1, 1)


FORMS = {
    "list": np.ndarray.tolist,
    "uint8": lambda a: a.astype(np.uint8),
    "float16": lambda a: a.astype(np.float16),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=0)[::2],
    "read-only": read_only,
    "object": lambda a: a.astype(object),
    "decimal": each_item(decimal.Decimal),
    "masked": np.ma.masked_invalid,
    "dates": lambda a: a.astype(int).astype("datetime64[D]"),
    "months": lambda a: a.astype(int).astype("datetime64[M]"),
    "date objects": each_item(lambda v: datetime.date(2020, 1, 1) + datetime.timedelta(v)),
    "durations": lambda a: a.astype(int).astype("timedelta64[ms]"),
    "pandas": frame,
    "nullable": lambda a: frame(a).astype("Int64"),
    "time zone": lambda a: frame(a).apply(pd.to_datetime, unit="D", utc=True),
    "polars": lambda a: pl.DataFrame(a.reshape(60, -1)),
    "polars dates": lambda a: pl.DataFrame(a.reshape(60, -1).astype("i4")).cast(pl.Date),
}


@each_estimator
@pytest.mark.parametrize("form", FORMS)
def test_forms_equal_float64(estimator, form):
    convert = FORMS[form]
    assert_array_equal(result(estimator, convert(X), convert(Y)), result(estimator, X, Y))


@each_estimator
def test_inputs_are_neither_changed_nor_kept(estimator):
    features, target = np.asfortranarray(X), Y.copy()
    fitted = estimator(random_state=0).fit(features, target)
    assert_array_equal(features, X)
    assert_array_equal(target, Y)
    features[:], target[:] = 0, 0
    assert fitted.summary() == estimator(random_state=0).fit(X, Y).summary()


def test_only_the_function_takes_a_flat_x():
    expected = BERETTest().fit(X[:, :1], Y).pvalue_
    for flat in (X[:, 0], list(X[:, 0]), pd.Series(X[:, 0]), pl.Series(X[:, 0])):
        result = beret_test(flat, Y)
        assert result.pvalue == expected
        assert " x0 " in result.estimator.summary()
    for flat in (X[:, 0], pd.Series(X[:, 0])):
        with pytest.raises(ValueError, match="2D"):
            BERETTest().fit(flat, Y)


CODES = (Y % 3).astype(int)
WORDS = np.array(["b", "c", "a"])[CODES]


@pytest.mark.parametrize(
    "y",
    [
        WORDS,
        list(WORDS),
        WORDS.astype(bytes),
        list(map(enum.Enum("Site", "a b c").__getitem__, WORDS)),
        CODES * 10.0,
        CODES.astype(str),
        pd.Series(WORDS, dtype="string"),
        pd.Categorical(CODES + 0.5),
        pd.Series(pd.Categorical(WORDS, ["unused", "a", "b", "c"])),
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Categorical),
    ],
)
def test_class_targets(y):
    test = BERETTest(random_state=0).fit(X, y)
    assert test.target_type_ == "classes"
    assert_array_equal(test.pvalues_, result(BERETTest, X, CODES))


def test_target_type():
    def read_as(y, **params):
        return BERETMeasure(**params).fit(X, y).target_type_

    assert read_as(Y > 60) == read_as(Y % 10) == read_as(Y % 11, target_type="classes") == "classes"
    assert read_as(Y % 11) == read_as(CODES, target_type="continuous") == "continuous"
    assert read_as(pd.Series(pd.Categorical(WORDS, ordered=True))) == "continuous"
    assert read_as(pd.DataFrame({"a": WORDS, "b": Y})) == "mixed"
    with pytest.raises(ValueError, match="needs numbers, but y holds text"):
        read_as(WORDS, target_type="continuous")


@each_estimator
@pytest.mark.filterwarnings("ignore:Found the label")
@pytest.mark.parametrize(
    "texts",
    [
        [f"{v:.0f},5" for v in Y],
        [f"{code},5" for code in CODES],
        ["n/a", *Y[1:]],
        ["n/a", *CODES[1:].astype(str)],
        [f"{v} %" for v in Y],
        Y.astype(int).astype(str),
    ],
)
def test_numbers_kept_as_text(estimator, texts):
    with pytest.raises(ValueError, match="numbers kept as text in column 'dose' of X"):
        estimator().fit(frame(X).assign(dose=texts), Y)
    with pytest.raises(ValueError, match="numbers kept as text in y"):
        estimator().fit(X, texts)


def test_decimal_commas_from_a_file_are_caught():
    text = frame(X / 8).to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(ValueError, match="decimal="):
        BERETSelector().fit(pd.read_csv(io.StringIO(text), sep=";"), Y)


def test_never_silently_one_class_per_row():
    names = [f"row {i}" for i in range(60)]
    with pytest.raises(ValueError, match="every row of y has its own label"):
        BERETTest().fit(X, names)
    with pytest.warns(UserWarning, match="column 'id' of X"):
        assert BERETSelector().fit(frame(X).assign(id=names), Y).pvalues_[2] == 1
    with pytest.warns(UserWarning, match="read as continuous"):
        assert BERETTest().fit(X[:9], np.arange(9)).target_type_ == "continuous"


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("calibration", ["auto", "permutation"])
@pytest.mark.parametrize("pair", [(np.ones((60, 2)), Y), (X, np.ones(60)), (X, ["a"] * 60)])
def test_constants_score_zero(method, calibration, pair):
    test = BERETTest(method=method, calibration=calibration).fit(*pair)
    measure, selector = BERETMeasure().fit(*pair), BERETSelector(method=method).fit(*pair)
    assert (test.pvalue_, test.score(*pair), measure.measure_, measure.score(*pair)) == (1, 0, 0, 0)
    assert test.members_ == BERETTest(method=method).fit(X, Y).members_
    assert not test.statistics_.any()
    assert test.top_patterns() == []
    assert np.isfinite(test.transform(pair[0])).all()
    assert (selector.scores_.tolist(), selector.pvalues_.tolist()) == ([0, 0], [1, 1])


@pytest.mark.parametrize("width", [1, 2])
def test_constant_in_a_vector_is_ignored(width):
    padded = BERETTest(random_state=0).fit(np.insert(X[:, :width], 0, 7.0, axis=1), Y)
    assert_allclose(padded.pvalues_, result(BERETTest, X[:, :width], Y))
    assert padded.x_projections_.shape == (30, width + 1)
    assert padded.symmetry_tables_.shape == (30, 15, 15)
    assert padded.feature_importances_[0] == 0


@pytest.mark.parametrize("estimator", [BERETTest, BERETMeasure])
@pytest.mark.parametrize("dtype", [float, "Float64", object, "timedelta64[s]"])
def test_missing_values(estimator, dtype):
    features, target = frame(X).astype({"c1": dtype}), pd.Series(WORDS, dtype=object)
    features.loc[3, "c1"], target[5] = None, None
    with pytest.raises(ValueError, match=r"NaN.*column 'c1' of X"):
        estimator().fit(features, Y)
    rows = ~np.isin(np.arange(60), [3, 5])
    expected = result(estimator, X[rows], WORDS[rows])
    assert_array_equal(result(estimator, features, target, nan_policy="omit"), expected)
    assert estimator(nan_policy="omit").fit(features, target).n_samples_ == 58


@each_estimator
@pytest.mark.parametrize(
    ("features", "target", "params", "message"),
    [
        (np.where(X[0, 1] == X, np.inf, X), Y, {}, 'infinity in column.*nan_policy="omit"'),
        (X + 1j, Y, {}, "Complex"),
        (frame(X + 1j), Y, {}, "Complex.*'c0'"),
        (X, Y[1:], {}, "60 rows against 59"),
        (X[:3], Y[:3], {}, "Too few rows"),
        (X, np.full(60, np.nan), {"nan_policy": "omit"}, "after dropping 60"),
        (pl.DataFrame(X).lazy(), Y, {}, "lazy frame"),
        ({"a": Y}, Y, {}, "array-like, got dict"),
        (X, None, {}, "requires y"),
        (X, Y, {"nan_policy": "omitt"}, "nan_policy"),
        (X, Y, {"n_jobs": 0}, "n_jobs"),
        (X, Y, {"d_max": 9}, "Lower d_max"),
        (X, Y, {"m": 10**9}, "Lower m"),
        (X, X, {"d_max": 8, "m": 5000}, "Lower m or d_max"),
    ],
)
def test_errors_name_the_cause_and_leave_no_trace(estimator, features, target, params, message):
    unfitted = estimator(**params)
    with pytest.raises(ValueError, match=message):
        unfitted.fit(features, target)
    with pytest.raises(NotFittedError):
        unfitted.transform(X)


@each_estimator
def test_failed_refit_keeps_the_earlier_fit(estimator):
    fitted = estimator().fit(X, Y)
    before = fitted.summary()
    with pytest.raises(ValueError, match="NaN"):
        fitted.fit(np.full((60, 5), np.nan), Y)
    assert (fitted.n_features_in_, fitted.summary()) == (2, before)


@pytest.mark.parametrize("weights", [[1, 1], [0] * 4, [1, -1, 1, 1], [np.nan] * 4, list("abcd")])
def test_bad_depth_weights(weights):
    with pytest.raises(ValueError, match="depth_weights must be d_max=4"):
        BERETTest(depth_weights=weights).fit(X, Y)


def test_narrow_numpy_integers_as_parameters():
    sizes = {"d_max": 8, "m": 2, "n_permutations": 255}
    narrow = {name: np.uint8(size) for name, size in sizes.items()}
    assert_array_equal(result(BERETTest, X, Y, **narrow), result(BERETTest, X, Y, **sizes))


def test_settings_without_effect_warn():
    with pytest.warns(UserWarning, match="gamma will have no effect"):
        BERETTest(method="adaptive", gamma=0.5).fit(X, Y)


@each_estimator
def test_different_indexes_pair_by_position(estimator):
    with pytest.warns(UserWarning, match="paired by position"):
        got = result(estimator, frame(X), pd.Series(Y, index=range(59, -1, -1)))
    assert_array_equal(got, result(estimator, X, Y))


def test_sparse_is_for_the_selector():
    with pytest.raises(TypeError, match="BERETSelector"):
        BERETTest().fit(sparse.csr_array(X), Y)
