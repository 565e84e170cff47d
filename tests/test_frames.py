"""pandas, polars and pyarrow tables: read alike, and handed back as they were."""

import datetime
import io
import warnings

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from beret_sklearn import (
    BERETSelector,
    BERETTest,
    beret_scores,
    beret_test,
    find_markers,
    pairwise_beret,
)

N = 120
RNG = np.random.default_rng(0)
NUMBERS = RNG.integers(0, 40, (N, 6)).astype(float) // [1, 1, 20, 10, 1, 10]
Y = NUMBERS @ [1, 0.5, 9, 4, 0.3, 0] + RNG.normal(0, 20, N)
NUMBERS[np.arange(6), np.arange(6)] = np.nan
GRADES = ["never", "rarely", "often", "always"]


def with_holes(column, convert):
    return [None if np.isnan(value) else convert(value) for value in NUMBERS[:, column]]


def dictionary(column, labels, ordered):
    codes = pa.array(with_holes(column, int), pa.int32())
    return pa.DictionaryArray.from_arrays(codes, labels, ordered=ordered)


ARROW = pa.table(
    {
        "size": with_holes(0, lambda v: v / 8),
        "id": with_holes(1, lambda v: 2**60 + int(v)),
        "flag": with_holes(2, bool),
        "site": dictionary(3, ["w", "n", "e", "s"], ordered=False),
        "day": with_holes(4, lambda v: datetime.date(2020, 1, 1) + datetime.timedelta(v)),
        "name": with_holes(5, lambda v: GRADES[int(v)]),
    }
)


class Subclass(pd.DataFrame):
    @property
    def _constructor(self):
        return Subclass


NULLABLE = {
    pa.int64(): pd.Int64Dtype(),
    pa.bool_(): pd.BooleanDtype(),
    pa.float64(): pd.Float64Dtype(),
}
TABLES = {
    "pyarrow": ARROW,
    "record batch": ARROW.to_batches()[0],
    "polars": pl.from_arrow(ARROW),
    "pandas objects": ARROW.to_pandas(integer_object_nulls=True),
    "pandas nullable": ARROW.to_pandas(types_mapper=NULLABLE.get),
    "pandas arrow": ARROW.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas subclass": Subclass(ARROW.to_pandas(types_mapper=NULLABLE.get)),
}
each_table = pytest.mark.parametrize("table", TABLES.values(), ids=list(TABLES))
PLAIN = pd.DataFrame(NUMBERS).astype({3: "category", 5: "category"})
OMIT = {"nan_policy": "omit", "random_state": 0}


@each_table
def test_every_library_reads_alike_in_every_role(table):
    assert_allclose(beret_scores(table, Y, **OMIT)[0], beret_scores(PLAIN, Y, **OMIT)[0])
    assert_allclose(np.asarray(pairwise_beret(table, **OMIT)[0]), pairwise_beret(PLAIN, **OMIT)[0])
    quick = {"m": 3, "calibration": "asymptotic", **OMIT}
    assert_allclose(beret_test(table, Y, **quick).pvalue, beret_test(PLAIN, Y, **quick).pvalue)
    assert_allclose(beret_test(Y, table, **quick).pvalue, beret_test(Y, PLAIN, **quick).pvalue)
    for position, name in enumerate(ARROW.column_names):
        typed, plain = table[name], PLAIN[position]
        assert_allclose(beret_test(Y, typed, **quick).pvalue, beret_test(Y, plain, **quick).pvalue)
        results = (beret_test(Y, Y**3 % 7, strata=labels, **quick) for labels in (typed, plain))
        assert_allclose(*(result.pvalue for result in results))


@pytest.mark.parametrize(
    "convert",
    [lambda t: t, lambda t: t.to_pandas(), lambda t: t.to_pandas(types_mapper=pd.ArrowDtype)],
)
def test_ordered_categories_keep_their_order(convert):
    table = convert(pa.table({"grade": dictionary(3, GRADES, ordered=True)}))
    assert_array_equal(beret_scores(table, Y, **OMIT), beret_scores(NUMBERS[:, [3]], Y, **OMIT))
    assert beret_test(table, Y, **OMIT).pvalue == beret_test(NUMBERS[:, 3], Y, **OMIT).pvalue
    assert beret_test(Y, table, **OMIT).estimator.target_type_ == "continuous"


def test_periods_and_sparse_series_are_numbers():
    months = pd.period_range("2000-01", periods=N, freq="M")
    X = pd.DataFrame({"a": months, "b": pd.arrays.SparseArray(np.arange(N)), "c": np.arange(N)})
    assert np.ptp(beret_scores(X, Y)[0]) == 0


@each_table
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_transform_keeps_values_and_types(table, output):
    selector = BERETSelector(k=6, **OMIT).set_output(transform=output)
    selected = selector.fit_transform(table, Y)
    for position, (name, expected) in enumerate(ARROW.to_pydict().items()):
        column = selected[:, position] if output == "default" else selected[name].to_list()
        assert pd.isna(column[position])
        if name not in ("id", "day"):  # each library has its own types for these
            assert list(column[6:]) == expected[6:]
    if output == "default":
        assert not any(item is pd.NA for item in selected.ravel())
        assert list(selected[6:, 1]) == ARROW["id"].to_pylist()[6:]
    elif output == "polars":
        assert selected.dtypes[:3] == [pl.Float64, pl.Int64, pl.Boolean]
    elif isinstance(table, pd.DataFrame):
        assert selected.dtypes.equals(table.dtypes)


@each_table
def test_numbers_and_booleans_reach_an_imputer(table):
    selector = BERETSelector(k=1, feature_groups=[["size", "flag"]], **OMIT)
    filled = make_pipeline(selector, SimpleImputer()).fit_transform(table, NUMBERS[:, 0] > 20)
    assert selector.transform(table).dtype == float
    assert_array_equal(filled[6:], NUMBERS[6:, [0, 2]] / [8, 1])


@each_table
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_an_empty_selection_keeps_its_rows(table, output):
    selector = BERETSelector(k=0, **OMIT).set_output(transform=output)
    with pytest.warns(UserWarning, match="No features were selected"):
        assert selector.fit_transform(table, Y).shape == (N, 0)


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_masked_cells_stay_hidden(dtype):
    X = np.ma.masked_equal(np.nan_to_num(NUMBERS, nan=-9999).astype(dtype), -9999)
    selected = BERETSelector(k=6, **OMIT).fit_transform(X, Y)
    assert_array_equal(selected.mask, X.mask)
    assert_array_equal(np.asarray(selected), NUMBERS)
    assert X.data.min() == -9999


@pytest.mark.parametrize(
    "names",
    [[2001, 2002], [0.5, 1.5], [("a", 1), ("a", 2)], ["size", 7], pd.to_datetime(["2020", "2021"])],
)
def test_names_need_not_be_strings(names):
    X = pd.DataFrame(np.column_stack([Y, Y % 1]), columns=pd.Index(names))
    first, second = map(str, X.columns)
    selector = BERETSelector(k=1, feature_groups={"one": [X.columns[1]]}).fit(X, Y)
    assert first in selector.summary()
    assert first[:20] in BERETTest(random_state=0).fit(X, Y).summary()
    assert pairwise_beret(X)[0].columns.equals(X.columns)
    with pytest.warns(UserWarning, match="matched by position"):
        selector.transform(X.iloc[:, ::-1])
    X.iloc[0, 1] = np.nan
    with pytest.raises(ValueError, match="NaN") as caught:
        selector.fit(X, Y)
    assert second in str(caught.value)


def test_matching_by_position_is_pointed_out():
    X = pd.DataFrame(np.nan_to_num(NUMBERS[:, :3]), columns=[1, 2, 3])
    with pytest.warns(UserWarning, match=r"position, and so means the column named 2 \(position 1"):
        BERETSelector(feature_groups=[[1, 2]]).fit(X, Y)
    labels = pd.Series(["g", "g", "h"], index=["c", "b", "a"])
    with pytest.warns(UserWarning, match="matched by position"):
        BERETSelector(feature_groups=labels).fit(X.set_axis(list("abc"), axis=1), Y)
    with pytest.warns(UserWarning, match="y and strata have different pandas indexes"):
        beret_scores(X.to_numpy(), pd.Series(Y), strata=pd.Series(Y > 50)[::-1])
    y = pd.DataFrame({"a": Y, "b": Y % 1})
    with pytest.warns(UserWarning, match="columns of y are not named as they were"):
        BERETTest().fit(X, y).score(X, y[["b", "a"]])


CLEAN = pd.DataFrame(
    {
        "größe": (Y / 7).round(3),
        "count": np.nan_to_num(NUMBERS[:, 1]).astype(int),
        "site": np.array(["Zürich", "Köln", "Bern", "Genève"])[
            np.nan_to_num(NUMBERS[:, 3]).astype(int)
        ],
    }
)
TEXT = CLEAN.to_csv(index=False)
SAVED = {
    "clean": (TEXT.encode(), None),
    "byte-order mark": (TEXT.encode("utf-8-sig"), None),
    "windows line ends": (TEXT.replace("\n", "\r\n").encode(), None),
    "upper case": (TEXT.upper().encode(), None),
    "mixed case": (TEXT.replace("Bern", "BERN", 5).encode(), "differ only in case"),
    "padded labels": (TEXT.replace("Bern", "Bern ", 5).encode(), "case or spaces"),
    "semicolons": (CLEAN.to_csv(index=False, sep=";").encode(), "split by ';'"),
    "tabs": (CLEAN.to_csv(index=False, sep="\t").encode(), r"split by '\\t'"),
    "decimal commas": (CLEAN.to_csv(index=False, decimal=",").encode(), "decimal="),
    "empty rows": (TEXT.replace("\n", "\n,,\n", 2).encode(), "empty rows"),
    "title line": (("Survey,,\n" + TEXT).encode(), "title line"),
}


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("form", SAVED)
def test_a_saved_table_gives_the_clean_result_or_names_the_cause(read, form):
    content, cause = SAVED[form]
    table, messages = read(io.BytesIO(content)), []
    y = np.resize(Y % 13, len(table))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scores = beret_scores(table, y)[0]
        except ValueError as error:
            messages.append(str(error))
    messages += [str(one.message) for one in caught]
    if cause is None:
        assert not messages
        assert_allclose(scores, beret_scores(CLEAN, y)[0])
    else:
        assert pd.Series(messages).str.contains(cause).any()


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_index_has_no_row_labels_to_differ(rng):
    X = pd.DataFrame(rng.normal(size=(60, 1)), pd.date_range("2020", periods=60))
    found = BERETTest(random_state=0).fit(X, X[0] ** 2, strata=X.index.month)
    assert (
        found.pvalue_
        == BERETTest(random_state=0).fit(X, X[0] ** 2, strata=list(X.index.month)).pvalue_
    )


@pytest.mark.parametrize("name", [r"^\d+$", "*", "^.*$", "1"])
def test_no_polars_name_is_a_pattern(rng, name):
    X = rng.normal(size=(80, 3))
    frame = pl.DataFrame({"a": X[:, 0], "b": np.arange(80) % 7, "c": X[:, 1], "d": X[:, 2] > 0})
    plain, y = frame.clone(), X[:, 0] + X[:, 1]
    frame.columns = names = [name, "b", "c", "d"]
    selector = BERETSelector(2).fit(frame, y)
    assert_array_equal(selector.scores_, BERETSelector(2).fit(plain, y).scores_)
    assert_array_equal(selector.transform(frame), X[:, :2])
    for library in ("polars", "pandas"):
        out = selector.set_output(transform=library).transform(frame)
        assert list(out.columns) == [name, "c"]
        assert_array_equal(out[name], X[:, 0])
    assert pairwise_beret(frame)[0].columns == frame.columns == names
    named = pl.Series(name, y)
    assert beret_test(named, named).pvalue == beret_test(y, y).pvalue


@pytest.mark.parametrize("estimator", [BERETSelector, BERETTest])
@pytest.mark.parametrize("names", [list(np.array(["a", "b"])), [np.str_("a"), "b"]])
def test_numpy_strings_are_names_like_any_other(rng, estimator, names):
    frame = pd.DataFrame(rng.normal(size=(50, 2)), columns=pd.Index(names, dtype=object))
    fitted = estimator().fit(frame, frame["a"])
    assert fitted.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        fitted.transform(frame.iloc[:, ::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["wide integers", "narwhals", "long sparse", "sparse y"])
def test_other_containers_give_the_same_scores(rng, kind):
    whole = rng.integers(1, 40, (80, 2))
    y = whole[:, 0] + rng.normal(size=80)
    if kind == "wide integers" and not hasattr(pl, "Int128"):
        pytest.skip("this polars has no Int128")
    given = {
        "wide integers": lambda: (pl.DataFrame(whole).cast(pl.Int128), y),
        "narwhals": lambda: (nw.from_native(pd.DataFrame(whole)), y),
        "long sparse": lambda: (sparse.csr_array(whole + 2**60), y),
        "sparse y": lambda: (whole, sparse.coo_array(y)),
    }[kind]()
    assert_allclose(beret_scores(*given)[0], beret_scores(whole, y)[0])


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_an_anndata_is_its_matrix_with_the_genes_names(rng, tmp_path, layout):
    import anndata

    counts = rng.poisson(2.0, (120, 4)).astype("float32")
    whole = anndata.AnnData(layout(counts), var=pd.DataFrame(index=list("abcd")))
    whole.obs["type"] = np.where(counts[:, 2] > 2, "B", "T")
    for cells in (whole, whole[:100, 1:]):
        frame, labels = cells.to_df(), cells.obs["type"]
        selector = BERETSelector(1).fit(cells, labels)
        assert selector.get_feature_names_out().tolist() == ["c"]
        assert selector.transform(cells).shape == (len(frame), 1)
        assert_allclose(selector.scores_, beret_scores(frame, labels)[0])
        assert find_markers(cells, labels)["feature"][0] == "c"
        pd.testing.assert_frame_equal(pairwise_beret(cells)[0], pairwise_beret(frame)[0])
    with pytest.raises(ValueError, match=r"AnnData with no \.X"):
        find_markers(anndata.AnnData(obs=whole.obs), whole.obs["type"])
    whole.write_h5ad(tmp_path / "cells.h5ad")
    with pytest.raises(ValueError, match="to_memory"):
        find_markers(anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"), whole.obs["type"])


@pytest.mark.parametrize(
    ("labels", "are_numbers"),
    [
        (["10.1.2.3", "192.168.0.7", "8.8.8.8"], False),
        (["192.168.100.200", "192.168.100.201", "172.116.104.120"], False),
        (["1.2.0", "1.10.3", "2.0.1"], False),
        (["1,2,3", "1,2,4", "2,3,5"], False),
        (["1.234.567", "2.000.000", "12.345.678"], True),
        (["1.234,5", "2,5", "12.345,25"], True),
        (["1,234.5", "12,34,567", "1 234,5"], True),
    ],
)
def test_dotted_labels_are_classes_and_grouped_digits_are_not(rng, labels, are_numbers):
    codes = rng.integers(3, size=90)
    x, y = np.array(labels)[codes], codes + rng.normal(size=90)
    if are_numbers:
        with pytest.raises(ValueError, match="numbers kept as text"):
            beret_test(x, y)
    else:
        assert beret_test(x, y).pvalue == beret_test(np.array(list("abc"))[codes], y).pvalue
