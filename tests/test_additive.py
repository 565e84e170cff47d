"""The fast paths of forward selection and the pair scan, against twins from their definitions."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from beret_sklearn._additive import scan
from beret_sklearn._additive.main_effects import MainEffects
from beret_sklearn._additive.products import pair_widths
from beret_sklearn._additive.responses import ScaledResiduals
from beret_sklearn._basis.binned import bin_block, join_binned
from beret_sklearn._basis.block import Block
from beret_sklearn._basis.on_rows import functions_of_ranks
from beret_sklearn._data.column_sets import read_column_sets
from beret_sklearn._data.design import Design
from beret_sklearn._data.table import Table
from beret_sklearn._data.variable import Columns
from beret_sklearn._forward import reranking
from beret_sklearn._forward.features import PickableFeatures
from beret_sklearn._forward.model import Model, SelectionProblem
from beret_sklearn._methods import METHODS


def awkward_columns(rng, n):
    """Untied, rounded, mostly zero with both signs, with missing values, constant and empty."""
    values = rng.normal(size=(9, n))
    values[2], values[3] = values[2].round(), values[3] > 0
    values[4:6] *= rng.random((2, n)) < 0.3
    values[5:7][rng.random((2, n)) < 0.15] = np.nan
    values[7], values[8] = 0.0, np.nan
    return values


def chernoff(squares, df):
    return (squares - df - df * np.log(squares / df)) / 2 if squares > df else 0.0


def functions_by_column(binned, widths, n):
    return [binned.functions(np.array([column]), widths, n) for column in range(len(widths))]


@given(st.integers(0, 10**6), st.integers(8, 150), st.booleans())
def test_binned_functions_are_those_of_the_ranks(seed, n, is_sparse):
    rng = np.random.default_rng(seed)
    values = awkward_columns(rng, n)
    parts = [sparse.csr_array(part) if is_sparse else part for part in np.split(values, [4])]
    binned = join_binned([bin_block(Block(part, {})) for part in parts])
    widths, expected = binned.widths(5, n), [np.empty((0, n))] * len(values)
    for columns, functions in functions_of_ranks(values[:-1], 5):
        for column, one in zip(columns, functions, strict=True):
            expected[column] = one
    assert_array_equal(widths, list(map(len, expected)))
    assert_array_equal(binned.n_present, np.sum(~np.isnan(values), axis=1))
    expected = np.vstack(expected)
    assert_allclose(binned.functions(np.arange(len(values)), widths, n), expected, atol=1e-9)
    groups = [1 + rng.normal(size=(count, n)) for count in (2, 0, 5)]
    sums = [np.sum((expected @ group.T) ** 2, axis=1) for group in groups]
    assert_allclose(binned.squared_sums(widths, groups), sums, atol=1e-7)


def test_a_class_column_scores_the_between_class_sum_of_squares(rng):
    codes, r = rng.choice(5, 200, p=[0.6, 0.1, 0.1, 0.1, 0.1]), rng.normal(size=200)
    r -= r.mean()
    binned = bin_block(Block(1.0 * codes[None], {0: list("abcde")}))
    (found,) = MainEffects(binned, 200).scores(ScaledResiduals.of(r[None]))
    between = np.sum(np.bincount(codes, r) ** 2 / np.bincount(codes)) / r.var()
    assert_allclose([found.squares[0], found.df[0]], [between, 4])


def test_main_effects_follow_a_growing_least_squares_fit(rng):
    n, values = 200, rng.normal(size=(6, 200))
    values[1] += 2 * values[0]
    y, binned = values[1] + np.sin(2 * values[2]) + rng.normal(size=n), bin_block(Block(values, {}))
    effects, fitted = MainEffects(binned, n), np.ones((n, 1))
    functions = functions_by_column(binned, effects.widths, n)
    for pick in (0, 3):
        effects.add(functions[pick][:2])
        fitted = np.column_stack([fitted, functions[pick][:2].T])
        projection = np.eye(n) - fitted @ np.linalg.pinv(fitted)
        r = projection @ y
        expected = []
        for f in functions:
            left = (np.sum((f @ projection) ** 2, axis=1) + 0.1 * n) / 1.1
            squares = np.cumsum((f @ r) ** 2 / left / r.var())
            expected.append(
                max(chernoff(one, df) - np.log(df) for df, one in enumerate(squares, 1))
            )
        assert_allclose(effects.scores(ScaledResiduals.of(r[None]))[0].gains, expected, atol=1e-4)


@pytest.mark.parametrize("n_leading", [3, 11])
@pytest.mark.parametrize("n_responses", [1, 3])
def test_the_scan_finds_the_pairs_that_a_loop_does(rng, monkeypatch, n_leading, n_responses):
    monkeypatch.setattr(scan, "_SCAN_FUNCTIONS", 5)
    n = 300
    values = np.vstack(
        [awkward_columns(rng, n)[:7], rng.normal(size=(3, n)), rng.integers(4, size=n)]
    )
    binned = bin_block(Block(values, {10: list("abcd")}))
    r = (
        rng.normal(size=(n_responses, n))
        + values[0] * values[8] / 2
        + values[1] * (values[10] == 2)
    )
    residuals, columns = ScaledResiduals.of(r - r.mean(axis=1, keepdims=True)), rng.permutation(11)
    functions, expected = functions_by_column(binned, pair_widths(binned), n), {}
    for i, j in combinations(range(11), 2):
        a, b = sorted(columns[[i, j]])
        products = np.array([f * g for f in functions[a] for g in functions[b]])
        squares = np.sum((products @ residuals.values.T) ** 2, axis=1)
        squares /= products**2 @ residuals.row_variances
        df = residuals.df * len(functions[a]) * (len(functions[b]) - (b == 10))
        if i < n_leading:
            expected[a, b] = max(chernoff(squares[0], residuals.df), chernoff(squares.sum(), df))
    assert len(expected) == scan.count_pairs(11, n_leading)
    best = sorted(expected, key=expected.get, reverse=True)[:6]
    found = scan.scan_pairs(binned, columns, n_leading, residuals, 6, None, 0)
    assert list(zip(found.first, found.second, strict=True)) == best
    assert_allclose(found.scores, [expected[pair] for pair in best], rtol=1e-3)


@pytest.mark.parametrize("decimals", [0, 6], ids=["equal rows", "distinct rows"])
def test_the_kernel_regression_leaves_out_one_row_at_a_time(rng, monkeypatch, decimals):
    monkeypatch.setattr(reranking, "_PRIOR_WEIGHT", 0.0)
    X = rng.uniform(-1, 1, (250, 3)).round(decimals)
    y = Columns((X[:, 0] * X[:, 2] + rng.normal(size=250) / 4)[None], [None], ["y"])
    table = Table(X, "X")
    features = PickableFeatures(table, read_column_sets(None, table), np.ones(250, bool), "raise")
    problem = SelectionProblem(features, y, Design(), METHODS["adaptive"]())
    regression = reranking._KernelRegression(Model(problem, [0], []), [1, 2], problem.responses)
    for new in ((), (2,), (1, 2)):
        points = np.array([problem.functions(column)[0] for column in (0, *new)]).T
        weights = np.exp(
            -np.sum((points[:, None] - points) ** 2, axis=2) / 2 / regression.bandwidth**2
        )
        np.fill_diagonal(weights, 0)
        errors = problem.responses[0] - weights @ problem.responses[0] / (
            weights.sum(axis=1) + 1e-4
        )
        assert regression.log_loss(new) == pytest.approx(np.log(np.sum(errors**2)), abs=1e-4)
