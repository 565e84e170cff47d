"""The engine for batches of scalars against twins written row by row."""

import tracemalloc

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from beret_sklearn import BERETSelector, beret_scores, beret_test
from beret_sklearn._basis.orthonormal import GRID
from beret_sklearn._basis.pairing import TargetMargins, pair_up
from beret_sklearn._basis.ranks import levels_of
from beret_sklearn._basis.sorting import sort_columns
from beret_sklearn._data import sparse as sparse_input
from beret_sklearn._methods.adaptive import threshold
from beret_sklearn._methods.adaptive.correlations import correlations_of, cumulants_along
from beret_sklearn._methods.adaptive.method import Adaptive
from beret_sklearn._methods.beret import scalar_distance
from beret_sklearn._methods.beret.method import Beret

KINDS = {
    "continuous": lambda v: v,
    "rounded": lambda v: v.round(),
    "sparse": lambda v: v * (np.abs(v) > 1),
    "counts": lambda v: np.floor(np.exp(v) / 2),
    "binary": lambda v: 3.0 * (v > 0.5),
    "classes": lambda v: np.digitize(v, [-1, 0, 0.3]) * 3.0 % 4,
}


@st.composite
def batches(draw, strata=(1, 3, 12)):
    """Features of every kind with holes, a target of one kind, and strata."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(40, 150))
    signal, y_kind = rng.normal(size=n), draw(st.sampled_from(list(KINDS)))
    X = np.array([shape(0.5 * signal + rng.normal(size=n)) for shape in KINDS.values()])
    X[rng.random(X.shape) < draw(st.sampled_from([0, 0.1]))] = np.nan
    labels = rng.permutation(n) % draw(st.sampled_from(strata))
    return X, KINDS[y_kind](signal), y_kind == "classes", labels


def each_pair(batch, method):
    """The batch's statistics, each with its pieces and which sides are classes."""
    X, y, y_is_classes, strata = batch
    is_classes = np.array(list(KINDS)) == "classes"
    paired = pair_up(
        sort_columns(X), is_classes, TargetMargins.of(levels_of(y), y_is_classes, strata)
    )
    assert_array_equal(paired.n_samples, np.sum(~np.isnan(X), axis=1))
    statistics = iter(method.table_ensemble(paired.pairs).observed())
    for x, x_is_classes, is_testable in zip(X, is_classes, paired.is_testable, strict=True):
        rows = ~np.isnan(x)
        tables = naive.by_stratum(strata[rows], x[rows], y[rows])
        assert is_testable == bool(tables)
        classes = [
            np.unique(column) if flag or len(set(column)) == 2 else None
            for column, flag in ((x[rows], x_is_classes), (y, y_is_classes))
        ]
        if tables:
            yield next(statistics), tables, classes


def indicators(column, classes, cells, size):
    return np.eye(size)[cells(column)] if classes is None else column[:, None] == classes


def pooled_residuals(tables, classes, cells, size):
    parts = (
        [indicators(*axis, cells, size) for axis in zip(stratum, classes, strict=True)]
        for stratum in tables
    )
    return sum((a - a.mean(axis=0)).T @ b for a, b in parts)


@given(batches())
def test_zeta_and_distance_correlation(batch):
    for statistics, tables, classes in each_pair(batch, Beret()):
        n = sum(len(x) for x, _ in tables)
        for depth in (2, 3, 4):
            table = pooled_residuals(
                tables, classes, lambda v, d=depth: naive.cells(v, d), 2**depth
            )
            xi = 4**depth * np.sum(table**2) / n
            if len(tables) == 1 and all(labels is None for labels in classes):
                xi = naive.xi(*tables[0], depth)
            assert_allclose(statistics[depth - 1], xi, atol=1e-9)

        def points(column, labels, tables=tables):
            if labels is not None:
                return column[:, None] == labels
            cell_scores = scalar_distance._DISTANCE_GRID.scores[
                naive.graded_cells(column, scalar_distance._DISTANCE_GRID)
            ]
            return (cell_scores if len(tables) > 1 else naive.normal_scores(column))[:, None]

        ends = np.cumsum([len(x) for x, _ in tables])
        strata = naive.one_hot(np.searchsorted(ends, np.arange(n), side="right"))
        centring = np.eye(n) - strata / strata.sum(axis=0) @ strata.T
        kernels, norms = [], 1.0
        for side, labels in enumerate(classes):
            stacked = np.vstack([points(stratum[side], labels) for stratum in tables])
            kernels.append(centring @ naive.distance_kernel(stacked * 1.0) @ centring)
            norms *= sum(np.linalg.norm(kernels[-1][np.ix_(rows, rows)]) for rows in strata.T > 0)
        assert_allclose(
            statistics[0] ** 2, min(np.sum(np.prod(kernels, axis=0)) / norms, 1), atol=1e-9
        )


def functions(column, classes):
    """Per row, the functions of one stratum, and the variances that stand for them."""
    if classes is not None:
        shares = np.mean(values := column[:, None] == classes, axis=0)
        if len(classes) == 2:
            return values[:, :1] - shares[0], [shares.prod()]
        return values - shares, shares
    n, cells = len(column), naive.graded_cells(column, GRID)
    u, width = (stats.rankdata(cells) - 0.5) / n, min(len(set(cells)), 13)
    t, polynomials = -np.cos(np.pi * u), np.ones((n, 1))
    while polynomials.shape[1] < width:
        q, r = np.linalg.qr(np.column_stack([polynomials, t * polynomials[:, -1]]))
        polynomials = q * np.sign(np.diag(r)) * np.sqrt(n)
    polynomials[:, 1] = 0.35 * np.sqrt(12) * u + 0.65 * naive.normal_scores(cells)
    polynomials[:, 2:3] += np.sqrt(180) * (u[:, None] - 0.5) ** 2
    q, r = np.linalg.qr(polynomials)
    found = (q * np.sign(np.diag(r)) * np.sqrt(n))[:, 1:]
    is_kept = np.cumprod([True, *(np.mean(found[:, 1:] ** 4, axis=0) <= max(n / 10, 4) + 1e-6)]) > 0
    variance = polynomials[:, 1].var()
    return found[:, is_kept] * np.sqrt(variance), np.full(is_kept.sum(), variance)


@given(batches())
def test_smooth_members(batch):
    for statistics, tables, classes in each_pair(batch, Adaptive()):
        sums, variances = np.zeros((2, 12, 12))
        for x, y in tables:
            (f, a), (g, b) = functions(x, classes[0]), functions(y, classes[1])
            sums[: len(a), : len(b)] += f.T @ g
            variances[: len(a), : len(b)] += len(x) ** 2 / (len(x) - 1) * np.outer(a, b)
        squares, df = sums**2 / np.where(variances > 0, variances, np.inf), 1
        for axis, labels in enumerate(classes):
            is_used = variances.any(axis=1 - axis)
            squares = squares.compress(is_used, axis)
            if labels is not None and len(labels) > 2:
                squares, df = squares.sum(axis, keepdims=True), df * (is_used.sum() - 1)
        a, b = np.indices(squares.shape) + 1
        weights = [
            a * b == 1,
            np.maximum(a, b) <= 2,
            *(np.exp(-(a**2 + b**2) / w) for w in (25, 64)),
        ]
        expected = [np.sum(w * squares) / (np.sum(w) * df) for w in weights]
        expected.insert(2, np.max(squares - 3 * np.log(a * b)))
        assert_allclose(statistics[:5], expected, rtol=1e-5, atol=1e-9)


@given(batches())
def test_threshold_member(batch):
    def splits(column, labels):
        if labels is not None:
            return (column[:, None] == labels).T
        cells = naive.graded_cells(column, threshold.THRESHOLD_GRID)
        return np.arange(len(threshold.THRESHOLD_GRID.cuts))[:, None] >= cells

    for statistics, tables, classes in each_pair(batch, Adaptive()):
        sets = [(1 * splits(x, classes[0]), 1 * splits(y, classes[1])) for x, y in tables]
        n = np.array([len(x) for x, _ in tables])[:, None, None]
        a = np.array([x.sum(axis=1) for x, _ in sets])[:, :, None]
        b = np.array([y.sum(axis=1) for _, y in sets])[:, None, :]
        shared = sum(x @ y.T for x, y in sets)
        excess = shared - np.sum(a * b / n, axis=0)
        v = np.sum(a * (n - a) * b * (n - b) / (n**2 * (n - 1)), axis=0) + 1e-300
        deviance = np.where(
            v > 1e-99, (v + abs(excess)) * np.log1p(abs(excess) / v) - abs(excess), 0
        )
        allowed = []
        for i, j in np.argwhere(deviance >= deviance.max() - 1e-9):
            size, left = n.ravel(), a[:, i, 0]
            right = b[:, 0, j] if excess[i, j] > 0 else size - b[:, 0, j]
            k = shared[i, j] if excess[i, j] > 0 else left.sum() - shared[i, j]
            least, most = np.maximum(left + right - size, 0).sum(), np.minimum(left, right).sum()
            if len(tables) == 1:
                allowed.append(-stats.hypergeom.logsf(k - 1, size[0], left[0], right[0]))
            else:
                chance = (k - abs(excess[i, j]) - least) / (most - least)
                allowed.append(-stats.binom.logsf(k - least - 1, most - least, chance))
            if abs(excess[i, j]) < (1e-9 if len(tables) == 1 else 1 + 1e-9):
                allowed.append(0.0)
        assert np.isclose(statistics[5], allowed).any()


@pytest.mark.parametrize("kind", ["counts", "classes"])
@pytest.mark.parametrize("n_strata", [1, 3])
def test_moments_of_z_over_permutations(rng, kind, n_strata):
    x, y = KINDS["sparse"](rng.normal(-0.7, 0.6, 150)), KINDS[kind](rng.normal(size=150))
    strata = np.arange(150) % n_strata
    target = TargetMargins.of(levels_of(y), kind == "classes", strata)
    X = rng.permuted(np.tile(x.reshape(-1, n_strata), (40_000, 1, 1)), axis=1).reshape(-1, 150)
    pairs = pair_up(sort_columns(X), np.zeros(len(X), dtype=bool), target).pairs
    z = correlations_of(pairs).z.reshape(len(X), -1)
    error = 5 / np.sqrt(len(X))
    assert_allclose(z.mean(axis=0), 0, atol=error)
    if kind == "counts":
        assert_allclose(np.cov(z.T), np.eye(z.shape[1]), atol=2 * error)
    first, weights = np.zeros(1, dtype=int), np.ones((1, 12, 12))
    _, second, third, _ = cumulants_along(pairs, first, weights, first)[:, 0]
    along = z @ z[0]
    assert_allclose(along.var(), second, rtol=2 * error)
    assert_allclose(stats.skew(along), third / second**1.5, atol=3 * error)


@pytest.mark.parametrize("method", [pytest.param("beret", marks=pytest.mark.slow), "adaptive"])
@settings(max_examples=10)
@given(batch=batches(strata=(1, 3)))
def test_a_feature_gets_the_pvalue_that_it_has_alone_and_with_x_and_y_swapped(method, batch):
    X, y, y_is_classes, strata = batch
    params = {"method": method, "nan_policy": "omit", "strata": strata if strata.any() else None}
    frame = pd.DataFrame(X.T).astype({5: "category"})
    kinds = {True: "classes", False: "continuous"}
    pvalues = beret_scores(frame, y, target_type=kinds[y_is_classes], **params)[1]
    for x, pvalue in zip(X[:5], pvalues, strict=False):
        alone = beret_test(
            x, y, calibration="asymptotic", target_type=kinds[y_is_classes], **params
        )
        assert_allclose(alone.pvalue, pvalue, rtol=1e-6)
    target = pd.DataFrame({"y": pd.Categorical(y) if y_is_classes else y})
    for column in (1, 5):
        swapped = beret_scores(target, X[column], target_type=kinds[column == 5], **params)[1]
        assert_allclose(swapped, pvalues[column], rtol=1e-6)


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_untidy_sparse_input_equals_dense_and_is_left_alone(rng, monkeypatch, method, form):
    monkeypatch.setattr(sparse_input, "_SLAB_ENTRIES", 500)
    values, rows = rng.integers(-1, 4, 3000).astype(np.float32), rng.integers(120, size=3000)
    values[::97] = np.nan
    columns, y = np.sort(rng.integers(30, size=3000)), rng.normal(size=120)
    y[:3] = np.nan
    X = sparse.csc_array((values, rows, np.searchsorted(columns, np.arange(32))), shape=(120, 31))
    X, dense = X.asformat(form), X.toarray()
    before = X.data.copy()
    for groups in (None, [[0, 29]]):
        selector = BERETSelector(
            method=method, nan_policy="omit", feature_groups=groups, random_state=0
        )
        assert_array_equal(selector.fit(X, y).scores_, selector.fit(dense, y).scores_)
    assert_array_equal(X.data, before)


def test_slabs_of_a_wide_matrix_hold_the_right_columns(rng, monkeypatch):
    monkeypatch.setattr(sparse_input, "_SLAB_ENTRIES", 200)
    X = sparse.csr_array(rng.poisson(0.2, (50, 300)))
    reader = sparse_input.SparseColumns(X)
    for columns in ([0, 1], [2, 5], [250, 251], [299], [3, 290], [7]):
        assert_array_equal(reader.read(np.array(columns)).toarray(), X.toarray().T[columns])


@pytest.mark.parametrize("method", ["beret", "adaptive"])
def test_sparse_columns_are_never_made_dense(rng, method):
    n, width = 200_000, 400
    rows, columns = rng.integers(n, size=200 * width), np.repeat(np.arange(width), 200)
    X, y = sparse.csr_array((rng.random(len(rows)), (rows, columns))), rng.integers(5, size=n)
    X.resize(n, width)
    beret_scores(X[:, :20], y, method=method)
    tracemalloc.start()
    beret_scores(X, y, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * width  # one byte a cell
