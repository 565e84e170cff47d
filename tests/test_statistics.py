"""Each fast statistic against its naive twin, and the properties that the paper proves."""

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

from beret_sklearn import BERETMeasure, BERETTest, beret_test
from beret_sklearn._basis.sorting import MISSING, sort_runs
from beret_sklearn._calibration.shuffle import Shuffle, null_distribution
from beret_sklearn._data.variable import Variable
from beret_sklearn._methods import METHODS
from beret_sklearn._methods.adaptive.vector_sums import _neighbour_kernel
from beret_sklearn._methods.beret import vector_distance
from beret_sklearn._statistics.base import ROUGH_ERROR

QUICK = {"n_permutations": 99, "random_state": 0, "target_type": "continuous"}


@st.composite
def samples(draw, widths=(1, 2, 3)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(8, 70))
    X, y = (rng.normal(size=(n, draw(st.sampled_from(widths)))) for _ in range(2))
    y += draw(st.sampled_from([0, 1, 100])) * X[:, :1]
    X[:2], y[:2] = [[-3], [3]], [[3], [-3]]  # no column is constant after rounding
    return tuple(side.round(draw(st.sampled_from([0, 1, 12]))) for side in (X, y))


@given(samples(), st.integers(1, 5))
def test_tables_and_zeta_match_the_definition(sample, depth):
    X, y = sample
    test = BERETTest(depth, 3, linear_test=None, **QUICK).fit(X, y)
    pairs = [
        (naive.project(naive.normal_scores(X), s), naive.project(naive.normal_scores(y), t))
        for s, t in zip(test.x_projections_, test.y_projections_, strict=True)
    ]
    assert_array_equal(test.symmetry_tables_, [naive.symmetry_table(*p, depth) for p in pairs])
    zeta = [np.mean([naive.xi(*pair, d) for pair in pairs]) for d in range(1, depth + 1)]
    assert_allclose(test.statistics_, zeta, atol=1e-9)


NEIGHBOURS = [0.0, -0.0, 5e-324, -5e-324, 1.0, 1 + 2**-52, 1 + 2**-51, -1.0, -1 - 2**-52]


VALUES = st.sampled_from([*NEIGHBOURS, np.nan, -np.nan, np.inf, -np.inf]) | st.floats(-1e308, 1e308)


@given(st.lists(st.lists(VALUES, max_size=40), min_size=1, max_size=4))
def test_keyed_sort_tells_neighbouring_floats_apart(runs):
    values, starts = np.concatenate(runs), np.cumsum([0, *map(len, runs)])
    order, levels, negatives = sort_runs(values, starts)
    for run, start, stop, below in zip(runs, starts, starts[1:], negatives, strict=False):
        ascending = np.sort(run)
        distinct = np.unique(ascending[~np.isnan(ascending)])
        assert sorted(order[start:stop]) == list(range(start, stop))
        assert_array_equal(values[order[start:stop]], ascending)
        expected = np.where(np.isnan(ascending), MISSING, np.searchsorted(distinct, ascending))
        assert_array_equal(levels[start:stop], expected)
        assert below == np.sum(distinct < 0)


def test_many_projections_are_split_into_bundles_correctly(rng):
    X, y = rng.normal(size=(2, 64, 2))
    measure = BERETMeasure(m=71).fit(X, y)
    assert_allclose(measure.measure_, np.mean((measure.symmetry_tables_ / 64) ** 2))


@given(samples(), st.integers(1, 4))
def test_measure_is_between_zero_and_one(sample, depth):
    measure = BERETMeasure(depth, 5, target_type="continuous", random_state=0).fit(*sample)
    assert np.all((measure.measures_ >= 0) & (measure.measures_ <= 1 + 1e-12))


def test_measure_of_a_variable_with_itself():
    x = np.linspace(0, 1, 64)
    assert_allclose(BERETMeasure().fit(x[:, None], x).measures_, [1, 1 / 3, 1 / 7, 1 / 15])


@given(samples(), st.sampled_from(["beret", "bet", "adaptive"]))
def test_row_order_and_increasing_maps_change_nothing(sample, method):
    X, y = sample
    rows = np.random.default_rng(0).permutation(len(X))
    mapped = np.column_stack([np.exp(X[:, 0]), X[:, 1:]])
    first = BERETTest(m=4, method=method, **QUICK).fit(X, y)
    second = BERETTest(m=4, method=method, **QUICK).fit(mapped[rows], y[rows] ** 3)
    assert_array_equal(first.symmetry_tables_, second.symmetry_tables_)
    assert_allclose(first.statistics_, second.statistics_, atol=1e-9)
    assert_allclose(first.pvalues_, second.pvalues_, rtol=1e-6)


@given(samples(widths=[1]), st.sampled_from(["beret", "bet", "adaptive"]))
def test_scalars_are_symmetric(sample, method):
    x, y = sample
    first, second = (BERETTest(method=method, **QUICK).fit(*pair) for pair in ((x, y), (y, x)))
    assert_array_equal(first.symmetry_tables_[0], second.symmetry_tables_[0].T)
    assert_allclose(first.statistics_, second.statistics_, atol=1e-9)
    if first.calibration_ == "asymptotic":
        assert_allclose(first.pvalue_, second.pvalue_, rtol=1e-6)


def variable(rng, kind, n=33):
    if kind.endswith("classes"):
        return Variable((rng.permutation(n) % int(kind[0]))[None].astype(float), True)
    return Variable(rng.normal(size=(1 if kind == "scalar" else 2, n)).round(1))


KINDS = ["scalar", "vector", "2 classes", "3 classes"]


@pytest.mark.parametrize("x_kind", KINDS)
@pytest.mark.parametrize("y_kind", KINDS)
@pytest.mark.parametrize("name", ["beret", "bet", "adaptive", "pearson"])
def test_permuted_statistics_are_those_of_permuted_data(rng, x_kind, y_kind, name):
    method = METHODS[name](m=4) if name in METHODS else METHODS["beret"](m=4, linear_test=name)
    x, y = variable(rng, x_kind), variable(rng, y_kind)
    permutations = Shuffle.of_all(np.arange(33)).draw(0, 0, 5)
    fast = method.ensemble(method.rank(x, 0), method.rank(y, 1)).permuted(permutations)
    for order, statistics in zip(permutations, fast, strict=True):
        moved = y.take(order)
        refitted = method.ensemble(method.rank(x, 0), method.rank(moved, 1))
        assert_allclose(statistics, refitted.observed()[0], atol=1e-9)
        if name == "beret":
            points = [
                naive.one_hot(v.columns[0]) if v.is_classes else naive.normal_scores(v.columns.T)
                for v in (x, moved)
            ]
            assert_allclose(statistics[0], naive.distance_correlation(*points))


@pytest.mark.parametrize("y_kind", KINDS)
@pytest.mark.parametrize("has_strata", [False, True])
def test_adaptive_kernel_statistics_of_many_rows_match_their_definitions(rng, y_kind, has_strata):
    method, n = METHODS["adaptive"](m=3), 523  # so many that they are summed by cell
    strata = np.arange(n) % 3 if has_strata else np.zeros(n, dtype=int)
    x, y = method.rank(variable(rng, "vector", n), 0), method.rank(variable(rng, y_kind, n), 1)
    ensemble = method.ensemble(x, y, strata if has_strata else None)
    rows = np.argsort(strata, kind="stable")
    permutations = Shuffle.within(rows, strata[rows]).draw(0, 0, 3)
    fast = ensemble.permuted(permutations)
    assert_allclose(ensemble.permuted(permutations[:1]), fast[:1], atol=1e-9)

    centring = np.eye(n) - (strata[:, None] == strata) / np.bincount(strata)[strata]
    K, L = (
        centring
        @ np.exp(-squareform(pdist(kernel.points, "sqeuclidean")) / kernel.width)
        @ centring
        for kernel in map(_neighbour_kernel, (ensemble.x, ensemble.y))
    )
    neighbours = [np.sum(K * L[np.ix_(order, order)]) for order in permutations]
    assert_allclose(fast[:, 4], np.array(neighbours) * (n - 1) / np.trace(K) / np.trace(L))

    if y_kind != "vector":
        (a, b), means = ensemble.members[3].bases, ensemble.members[3].means
        for order, found in zip(permutations, fast[:, 3], strict=True):
            g = b.features(slice(1))[order]
            squares = [np.sum((a.features(slice(j, j + 1)).T @ g) ** 2) for j in range(3)]
            assert_allclose(found, np.max(squares / means))


@pytest.mark.parametrize("widths", [(2, 3), (5, 4), (7, 9)])
@pytest.mark.parametrize("kind", ["untied", "rounded", "strata"])
def test_single_precision_changes_no_permutation_pvalue(rng, monkeypatch, widths, kind):
    X, y = (rng.normal(size=(260, width)) for width in widths)
    y[:, 0] += 0.1 * X[:, 0]
    X, y = (X.round(1), y.round(1)) if kind == "rounded" else (X, y)
    design = {"strata": np.arange(260) % 4} if kind == "strata" else {}
    rough = BERETTest(m=2, **QUICK).fit(X, y, **design)
    monkeypatch.setattr(vector_distance, "_ROUGH_ROWS", np.inf)
    full = BERETTest(m=2, **QUICK).fit(X, y, **design)
    assert rough.pvalue_ == full.pvalue_
    assert_array_equal(rough.pvalues_, full.pvalues_)
    assert_array_equal(rough.statistics_, full.statistics_)
    errors = np.abs(rough.null_distribution_ / full.null_distribution_ - 1)
    assert 0 < errors.max() < ROUGH_ERROR / 4


def test_draws_that_equal_the_observed_value_all_count(rng):
    """With one pair of rows free to change places, half of the draws are the sample itself."""
    X, y = rng.normal(size=(2, 300, 2))
    method, pools = METHODS["beret"](d_max=1), np.maximum(np.arange(300), 1)
    ensemble = method.ensemble(method.rank(Variable(X.T), 0), method.rank(Variable(y.T), 1))
    observed, shuffle = ensemble.observed()[0], Shuffle.within(np.arange(300), pools)
    assert ensemble.rough_columns.all()
    null = null_distribution(ensemble, observed, shuffle, 0, 40, n_jobs=1, verbose=0)
    is_same = shuffle.draw(0, 0, 40)[:, 0] == 0
    assert 0 < is_same.sum() < 40
    assert_allclose(null[is_same, 0], observed[0], rtol=1e-12)


@pytest.mark.parametrize("classes", [2, 3, 20])
def test_classes_are_their_own_cells(rng, classes):
    x, labels = rng.normal(size=90), [f"c{code}" for code in rng.integers(classes, size=90)]
    test = beret_test(x, labels, linear_test=None).estimator
    assert_allclose(test.statistics_, [naive.class_xi(x, labels, d) for d in (1, 2, 3, 4)])


@pytest.mark.parametrize("method", ["beret", "bet", "adaptive"])
@pytest.mark.parametrize("calibration", ["permutation", "asymptotic"])
@pytest.mark.parametrize("beside_numbers", [False, True])
def test_relabelling_classes_changes_nothing(rng, method, calibration, beside_numbers):
    codes = rng.permutation(60) % 4
    X, other = rng.normal(size=(60, 2)) + (codes[:, None] == 1), rng.normal(size=60)
    fits = []
    for labels in (codes, np.array([7, 1, 9, 3])[codes]):
        y = np.column_stack([labels, other]) if beside_numbers else labels.astype(str)
        fits.append(BERETTest(method=method, calibration=calibration, random_state=0).fit(X, y))
    assert_array_equal(fits[0].pvalues_, fits[1].pvalues_)
    assert_array_equal(fits[0].symmetry_tables_, fits[1].symmetry_tables_)


def test_maximum_statistic_with_ties_matches_the_definition(rng):
    x, y = rng.poisson(2, (2, 80))
    a, b = naive.signs(x, 2), naive.signs(y, 2)
    sizes = 80 * np.abs(np.corrcoef(a, b)[:3, 3:])
    test = beret_test(x, y, d_max=2, method="bet", target_type="continuous").estimator
    assert_allclose(test.statistics_, [sizes[1, 1], np.delete(sizes, 4).max()])


def test_canonical_correlation_matches_the_definition(rng):
    X, y = rng.normal(size=(50, 3)), rng.normal(size=(50, 2))
    c = np.cov(X, y, rowvar=False)
    product = np.linalg.solve(c[:3, :3], c[:3, 3:]) @ np.linalg.solve(c[3:, 3:], c[3:, :3])
    test = BERETTest(linear_test="pearson", standardize=False).fit(X, y)
    assert_allclose(test.statistics_[0] ** 2, np.linalg.eigvals(product).real.max())


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_units_do_not_overflow(rng, scale):
    X, y = rng.normal(size=(2, 40, 2))
    fits = [BERETTest(standardize=False, **QUICK).fit(X * s, y * s) for s in (1, scale)]
    assert_allclose(fits[0].statistics_, fits[1].statistics_)


@pytest.mark.parametrize("q", [1, 2])
def test_adaptive_members_match_their_definitions(rng, q):
    n = 70
    X, y = rng.normal(size=(n, 2)), rng.normal(size=(n, q))
    y += X[:, :1] ** 2
    test = BERETTest(m=3, method="adaptive", **QUICK).fit(X, y)
    sides = naive.normal_scores(X), naive.normal_scores(y)

    def midpoints(column):
        return (naive.cells(column, 6) + 0.5) / 64

    def axes(scores):
        radius = np.sum(scores @ np.linalg.inv(scores.T @ scores) * scores, axis=1)
        columns = [*scores.T, radius.round(12)] if scores.shape[1] > 1 else scores.T
        return [midpoints(column) for column in columns]

    def waves(u):
        return np.cos(np.pi * np.outer(u, np.arange(1, 9)))

    def ratio(K, L):
        K, L = naive.centred(K), naive.centred(L)
        return np.sum(K * L) * (n - 1) / (np.trace(K) * np.trace(L))

    def mean_z_squared(a, b):
        return (n - 1) * np.mean(np.corrcoef(a, b)[: len(a), len(a) :] ** 2)

    def damped(scores, direction):
        reach, count = (5, 8) if q == 1 else (3, 5)
        features = waves(midpoints(naive.project(scores, direction)))[:, :count]
        return features * np.exp(-((np.arange(1, count + 1) / reach) ** 2)) @ features.T

    def gaussian(scores):
        points = np.array([naive.cells(column, 6) for column in scores.T]).T
        width = np.quantile(pdist(np.unique(points, axis=0), "sqeuclidean"), 0.1)
        return np.exp(-squareform(pdist(points, "sqeuclidean")) / width)

    penalty = 3 * np.log(np.outer(np.arange(1, 9), np.arange(1, 9)))
    expected = [
        mean_z_squared(sides[0].T, sides[1].T),
        mean_z_squared(*([f for u in axes(s) for f in (u, (u - 0.5) ** 2)] for s in sides)),
        max(
            np.max((n - 1) * np.corrcoef(waves(u).T, waves(v).T)[:8, 8:] ** 2 - penalty)
            for u in axes(sides[0])
            for v in axes(sides[1])
        ),
        max(
            ratio(damped(sides[0], s), damped(sides[1], t))
            for s, t in zip(test.x_projections_, test.y_projections_, strict=True)
        ),
        ratio(*map(gaussian, sides)),
    ]
    assert_allclose(test.statistics_, expected)


@pytest.mark.parametrize("n", [700, 2047, 2048])
def test_sorting_values_whose_keys_coincide(rng, n):
    noise = rng.normal(size=n)
    columns = np.array(
        [
            noise,
            1e9 + noise,
            1e-60 * noise,
            np.exp(60 * noise),
            np.sign(noise) + 1e-4 * rng.integers(9, size=n),
            np.round(noise) + 1e-13 * rng.normal(size=n),
            np.where(noise > 0, np.nan, np.round(noise, 2) + 1e-7 * rng.integers(2, size=n)),
        ]
    )
    order, levels, negatives = sort_runs(columns.ravel(), n * np.arange(len(columns) + 1))
    for at, column in enumerate(columns):
        span, present = slice(at * n, (at + 1) * n), np.sum(column == column)
        assert_array_equal(order[span] - at * n, np.argsort(column, kind="stable"))
        distinct, codes = np.unique(np.sort(column)[:present], return_inverse=True)
        assert_array_equal(levels[span], np.append(codes, [MISSING] * (n - present)))
        assert negatives[at] == np.sum(distinct < 0)
