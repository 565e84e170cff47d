"""Markers and the strongest pairs, against the plain ways to find them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from beret_sklearn import BERETSelector, find_markers, pairwise_beret, top_pairs
from beret_sklearn._basis.block import Block
from beret_sklearn._data.design import Design
from beret_sklearn._engines.base import Output, Request
from beret_sklearn._methods.adaptive.method import Adaptive
from beret_sklearn._plan import plan
from beret_sklearn._screen import strongest, tiles
from beret_sklearn._screen.pairs import PairScreen
from beret_sklearn._screen.selection import adjust


@pytest.fixture
def cells(rng):
    labels = rng.choice(["B", "NK", "T", "rare"], 240, p=[0.3, 0.25, 0.4, 0.05])
    noise = rng.normal(size=(4, 240))
    X = pd.DataFrame(
        {
            "up": noise[0] + 2 * (labels == "B"),
            "down": rng.poisson(np.where(labels == "T", 0.2, 2)),
            "wide": noise[1] * np.where(labels == "NK", 4, 1),
            "only": (labels == "rare") * rng.integers(1, 4, 240),
            "missing_values": np.where(labels == "rare", np.nan, noise[2]),
            "colour": np.where(labels == "B", "red", rng.choice(["red", "blue", "green"], 240)),
            "flat": 0,
        }
    )
    return X, labels


@pytest.mark.parametrize(
    ("method", "design"),
    [("adaptive", None), ("adaptive", "strata"), ("adaptive", "covariates"), ("bet", None)],
)
def test_markers_are_each_class_against_the_rest(rng, cells, method, design):
    X, labels = cells
    design = {design: np.where(labels == "rare", 0, rng.integers(3, size=240))} if design else {}
    found = pd.DataFrame(find_markers(X, labels, method=method, nan_policy="omit", **design))
    assert found["class"].unique().tolist() == ["B", "NK", "T", "rare"]
    selector = BERETSelector(method=method, nan_policy="omit")
    for label, of_class in found.groupby("class"):
        assert of_class.score.is_monotonic_decreasing
        alone = pd.DataFrame(selector.fit(X, labels == label, **design).results_)
        columns = ["score", "coefficient", "n_samples"]
        assert_allclose(of_class[columns], alone.iloc[of_class.feature_index][columns], atol=1e-6)


def test_markers_say_which_way(cells):
    X, labels = cells
    results = find_markers(X, labels, nan_policy="omit", correction="holm")
    found = pd.DataFrame(results).set_index(["class", "feature"])
    expected = {
        ("B", "up"): (1, "higher in B"),
        ("T", "down"): (-1, "lower in T"),
        ("rare", "only"): (1, "higher in rare"),
        ("B", "colour"): (0, "more often red in B"),
        ("rare", "missing_values"): (0, "none"),
    }
    assert {key: tuple(found.loc[key, ["direction", "shape"]]) for key in expected} == expected
    assert found["shape"]["NK", "wide"] == "more spread in NK"
    assert_allclose(found.adjusted_pvalue.min() / found.pvalue.min(), 4 * 6 - 1)
    assert pl.DataFrame(results).shape == (28, 14)


def test_markers_of_sparse_counts_and_numbered_clusters(rng):
    labels = rng.integers(12, size=300)
    X = rng.poisson(0.2 + 3 * (labels[:, None] == np.arange(12)))
    found = find_markers(
        sparse.csr_array(X), labels.astype(str), feature_names=list("abcdefghijkl")
    )
    assert found["class"][::12].tolist() == [str(code) for code in range(12)]
    assert "".join(found["feature"][::12]) == "abcdefghijkl"
    assert_array_equal(found["score"], find_markers(X, labels)["score"])
    with pytest.raises(ValueError, match="just one class"):
        find_markers(X, np.zeros(300))
    with pytest.raises(TypeError, match="find_markers takes"):
        find_markers(X, labels, k=3)


@pytest.fixture
def table(rng):
    """Lines of all strengths, three curves, and rare values that meet by chance."""
    X = rng.normal(size=(300, 60))
    X[:, 1:16:2] += X[:, 0:16:2] * np.geomspace(0.5, 50, 8)
    X[:, 17] = np.maximum(X[:, 16], 0)
    X[:, 19] = (X[:, 18] > 1) + 0.1 * X[:, 19]
    X[:, 21] += X[:, 20] ** 2
    X[:, 23] = np.sin(4 * X[:, 22]) + 0.5 * X[:, 23]
    X[:, 25] *= np.exp(X[:, 24])
    X[:, 40:] *= rng.random((300, 20)) < 0.02
    X[:, 39] = 0.0
    return X


@pytest.fixture(params=["all tested", "nominated"])
def route(request, monkeypatch):
    if request.param == "nominated":
        limits = {
            "_ALL_TESTED": (0, 0),
            "_LEAST_POOL": 20,
            "_POOL_PER_PAIR": 2,
            "_TILE_COLUMNS": 16,
        }
        for name, value in limits.items():
            monkeypatch.setattr(strongest, name, value)


def pairs_of(found):
    return list(zip(found["x_index"].tolist(), found["y_index"].tolist(), strict=True))


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("has_missing", [False, True])
def test_top_pairs_are_those_of_the_whole_matrix(rng, table, has_missing):
    if has_missing:
        table[rng.random(table.shape) < 0.1] = np.nan
    scores, pvalues = pairwise_beret(table, method="adaptive", nan_policy="omit")
    log_p = (
        PairScreen(Adaptive(), Design(), Block(table.T, {}), Output.PVALUE).all_pairs(1, 0).log_p
    )
    found = top_pairs(table, k=13, nan_policy="omit")
    i, j = np.unravel_index(np.argsort(-np.triu(scores, 1), axis=None)[:13], scores.shape)
    assert pairs_of(found) == list(zip(i, j, strict=True))
    assert_allclose(found["score"], scores[i, j], rtol=1e-9)
    counted = found["adjusted_pvalue"] / pvalues[i, j] * np.arange(1, 14)
    assert_allclose(counted, counted[0])
    # Missing values leave a few pairs of rare columns with nothing to test, which may go unnoticed.
    assert np.triu(np.isfinite(log_p), 1).sum() <= round(counted[0]) <= 59 * 58 / 2
    for at in (0, 12):
        x, y = table[:, i[at]], table[:, j[at]]
        assert_allclose(found["spearman"][at], stats.spearmanr(x, y, nan_policy="omit")[0])
        alone = BERETSelector(nan_policy="omit").fit(x[:, None], y).results_
        assert all(found[key][at] == alone[key][0] for key in ("shape", "n_samples"))
        assert_allclose(found["coefficient"][at], alone["coefficient"][0], rtol=1e-9)


@pytest.mark.parametrize("n", [25, 300, 4000])
@pytest.mark.parametrize("has_missing", [False, True])
def test_merging_levels_changes_no_result(rng, n, has_missing):
    x, (a, b, c, d) = rng.normal(size=n), rng.normal(size=(4, n))
    fast_wave, rare = np.sin(40 * x) + x**2 / 4 + a / 9, (x + b) * (c > 1.5)
    classes = np.digitize(x + d, [-3, 0, 1])
    values = np.array(
        [x, np.exp(x), fast_wave, fast_wave.round(2), rare, (x + c).round(), a > 1, classes, 0 * x]
    )
    if has_missing:
        values[rng.random(values.shape) < 0.1 * (np.arange(9)[:, None] % 3)] = np.nan
    block, outputs = Block(values, {7: list("abcd")}), Output.PVALUE | Output.COEFFICIENT
    screen = PairScreen(Adaptive(), Design(), block, outputs)
    assert screen.columns is not None
    found = screen.all_pairs(1, 0)
    for target in range(len(values)):
        alone = plan(Adaptive(), Design(), block.columns([target]), Request(outputs)).test(block)
        assert_allclose(found.log_p[target:, target], alone.log_p[target:], rtol=1e-8, atol=1e-9)
        assert_allclose(found.coefficients[target:, target], alone.coefficients[target:], atol=1e-8)


def test_the_prescreen_sums_over_all_rows(rng, table, monkeypatch):
    table[rng.random(table.shape) < 0.1] = np.nan
    block = Block(table.T, {})
    at_once = tiles.prescreen(block, None, 20, "pvalue")
    monkeypatch.setattr(tiles, "_ROWS_AT_ONCE", 77)
    monkeypatch.setattr(tiles, "_PRODUCT_COLUMNS", 13)
    in_parts = tiles.prescreen(block, None, 20, "pvalue")
    assert_array_equal(in_parts[1:], at_once[1:])
    assert_allclose(in_parts.scores, at_once.scores, rtol=1e-4)


@pytest.mark.usefixtures("route")
def test_nonmonotone_pairs_are_not_echoes_of_a_trend(table):
    found = top_pairs(table, k=10, rank_by="nonmonotone")
    assert sorted(pairs_of(found)[:3]) == [(20, 21), (22, 23), (24, 25)]
    assert found["score"][2] > 8 > 4 > found["score"][3]
    assert np.all(np.diff(found["score"]) <= 0)
    plain = pairwise_beret(table, method="adaptive")[1]
    assert_allclose(found["pvalue"], plain[found["x_index"], found["y_index"]])


@pytest.mark.usefixtures("route")
def test_pairs_between_two_tables_with_classes(rng, table):
    X = pd.DataFrame(table[:, 20:40:2]).add_prefix("x")
    X["third"] = np.array(["b", "a", "c"])[np.digitize(table[:, 27], [-0.5, 0.5])]
    found = top_pairs(X, sparse.csc_array(table[:, 21:31:2]), k=4)
    assert (found["x"][0], found["y"][0], found["shape"][0]) == ("third", "y3", "y higher in c")
    assert np.isnan(found["spearman"][0])
    assert sorted(pairs_of(found)[1:]) == [(0, 0), (1, 1), (2, 2)]
    assert_allclose(found["adjusted_pvalue"][0] / found["pvalue"][0], 11 * 5)


@pytest.mark.parametrize("correction", ["fdr_bh", "fdr_by", "holm", None])
def test_correction_from_the_best_alone_errs_high(rng, correction):
    pvalues = np.sort(np.append(rng.random(200), 10.0 ** -np.arange(5, 12)))
    whole, best = adjust(pvalues, correction), adjust(pvalues[:20], correction, len(pvalues))
    assert_allclose(best[:7], whole[:7])
    assert np.all(best >= whole[:20] * (1 - 1e-12))
    if correction == "fdr_by":
        assert_allclose(whole, stats.false_discovery_control(pvalues, method="by"))


def test_top_pairs_edges(table, capsys):
    assert len(top_pairs(table[:, :3], verbose=1)["x"]) == 3
    assert "3/3" in capsys.readouterr().err
    assert pd.DataFrame(top_pairs(np.ones((9, 3)))).shape == (0, 11)
    for arguments, message in [
        ({"X": table[:, :1]}, "one column"),
        ({"X": table, "rank_by": "size"}, "rank_by"),
        ({"X": table, "k": 0}, "k == 0"),
        ({"X": table, "Y": table[:9]}, "inconsistent numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            top_pairs(**arguments)


@pytest.mark.filterwarnings("ignore:.*drops")
@pytest.mark.parametrize("width", [6, 90], ids=["all tested", "prescreened"])
def test_pairs_ranked_by_coefficient_do_not_favour_those_with_more_rows(rng, width):
    X = rng.normal(size=(2000, width)) + rng.normal(size=(2000, 1))
    X[:, 3] = X[:, 2] + rng.normal(size=2000) / 2
    X[80:, 3] = np.nan
    by_pvalue, found = (
        top_pairs(X, k=10, rank_by=name, nan_policy="omit") for name in ("pvalue", "coefficient")
    )
    assert 3 not in (*by_pvalue["x_index"], *by_pvalue["y_index"])
    assert (found["x_index"][0], found["y_index"][0]) == (2, 3)
    assert np.all(np.diff(found["coefficient"]) <= 1e-9)
    assert_allclose(10 ** -found["score"][0], found["pvalue"][0])
