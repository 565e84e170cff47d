"""The null distributions against enumeration, and against long permutation runs."""

import itertools

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from beret_sklearn import BERETMeasure, beret_scores, beret_test
from beret_sklearn._basis.kernels import Kernel, probes_of
from beret_sklearn._calibration.calibrate import analytic_projections
from beret_sklearn._calibration.margin_sampling import MarginSampler, sampled_pairs
from beret_sklearn._calibration.monte_carlo import SampledTail
from beret_sklearn._calibration.shuffle import Shuffle, permuted_statistics
from beret_sklearn._data.variable import Variable
from beret_sklearn._methods import METHODS
from beret_sklearn._methods.adaptive.normal_limit import PENALTIES, WAVE, WEIGHTS, limit_of
from beret_sklearn._methods.beret.method import Beret
from beret_sklearn._methods.beret.zeta import Zeta
from beret_sklearn._methods.beret.zeta_null import projection_tail
from beret_sklearn._null import hypergeometric, moments
from beret_sklearn._null.counting import count_at_least
from beret_sklearn._null.gamma import limit_tail, log_gamma_plus_normal_sf, log_gamma_sf
from beret_sklearn._null.invariants import (
    cell_invariants,
    distance_invariants,
    feature_invariants,
    gram_invariants,
    pick,
)
from beret_sklearn._null.moments import Invariants


def ensemble_of(x, y, method=None):
    method = method or Beret()
    sides = [method.rank(Variable(np.atleast_2d(v).astype(float)), i) for i, v in enumerate((x, y))]
    return method.ensemble(*sides)


def of_one_run(invariants, *arrays):
    return pick(invariants(*arrays, np.array([0, len(arrays[0])])), 0)


def every_permutation(n):
    return np.array(list(itertools.permutations(range(n))), dtype=np.uint32)


@pytest.mark.parametrize("kind", ["distance", "cell", "features"])
def test_invariants_match_the_matrix(rng, kind):
    column = rng.poisson(3, 40) ** 1.5
    values, counts = np.unique(column, return_counts=True)
    if kind == "distance":
        K, (sums, cubic) = (
            naive.distance_kernel(column),
            of_one_run(distance_invariants, values, counts),
        )
    elif kind == "features":
        features = np.sin(np.outer(values, [1, 2, 3]))
        features -= counts @ features / 40
        rows = np.repeat(features, counts, axis=0)
        K, (sums, cubic) = rows @ rows.T, feature_invariants(features, counts)
    else:
        K, (sums, cubic) = (
            naive.centred(column[:, None] == column),
            of_one_run(cell_invariants, counts),
        )
    d = np.diag(K)
    plain = [d.sum(), np.sum(K**2), d @ d, np.linalg.eigvalsh(K)[-1], np.trace(K @ K @ K)]
    assert_allclose(sums, plain, rtol=1e-6)
    expected = np.sum(K**3), np.sum(d**3), d @ (K**2).sum(axis=1), d @ K @ d
    assert_allclose(cubic, expected)


@pytest.mark.parametrize("n", [4, 5, 7])
def test_moments_match_every_permutation(n):
    x, y = np.array([0, 0, 1, 3, 4, 4, 9.0])[:n], np.array([0, 1, 1, 2, 0, 1, 1])[:n]
    K, L = naive.distance_kernel(x), naive.centred(y[:, None] == y)
    draws = np.array([np.sum(K * L[order][:, order]) for order in every_permutation(n)])
    a = of_one_run(distance_invariants, *np.unique(x, return_counts=True))
    b = of_one_run(cell_invariants, np.bincount(y))
    assert_allclose(moments.mean(a[0].trace, b[0].trace, n), draws.mean())
    assert_allclose(moments.variance(a[0], b[0], n), draws.var())
    assert_allclose(moments.cumulants(*a, *b, n)[2], stats.moment(draws, 3), atol=1e-9)


@pytest.mark.parametrize("q", [1, 2])
def test_moments_of_zeta_match_every_permutation(rng, q):
    x, y = rng.normal(size=(2, 7)), rng.normal(size=(q, 7))
    x[:, 0] = x[:, 1]
    ensemble = ensemble_of(x, y, Beret(d_max=3, m=4))
    zeta = Zeta(ensemble.x, ensemble.y, [2])
    draws = zeta.evaluate(every_permutation(7)) / zeta.factors
    assert_allclose(zeta.null(2)[:2], [draws.mean(), draws.var()])


@pytest.mark.slow
def test_measure_score_is_standard_under_the_null(rng):
    fitted = BERETMeasure(m=5, random_state=0).fit(*rng.normal(size=(2, 50, 2)))
    scores = [fitted.score(*rng.normal(size=(2, 50, 2))) for _ in range(300)]
    assert abs(np.mean(scores)) < 3 / np.sqrt(300)
    assert abs(np.std(scores) - 1) < 3 / np.sqrt(2 * 300)


def test_gamma_tail_continues_past_underflow():
    x = np.array([5.0, 600.0, 700.0, 1e6])
    assert_allclose(log_gamma_sf(3.0, x), -x + np.log(1 + x + x**2 / 2), rtol=1e-9)


@pytest.mark.parametrize(("shape", "variance"), [(0.5, 0.01), (0.5, 3.0), (20.0, 5.0)])
def test_saddlepoint_matches_the_convolution(shape, variance):
    excess = np.array([-1, 0, 1, 3, 6]) * np.sqrt(shape + variance)
    z = np.linspace(-9, 9, 20_001)
    tails = stats.gamma.sf(shape + excess[:, None] - np.sqrt(variance) * z, shape)
    exact = tails @ stats.norm.pdf(z) * (z[1] - z[0])
    assert_allclose(np.exp(log_gamma_plus_normal_sf(shape, variance, excess)), exact, rtol=0.1)


@pytest.mark.parametrize("name", ["beret", "adaptive"])
@pytest.mark.parametrize("kind", ["continuous", "genotype"])
@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.slow
def test_far_tail_holds_for_vectors(rng, name, kind, q):
    method = METHODS[name](m=8)
    x, y = ([MARGINS[kind](rng, 150) for _ in range(width)] for width in (3, q))
    naive.assert_level(pvalues := null_pvalues(method, x, y, 20_000), 1e-2, lowest=0.25)
    assert naive.at_most_nominal(pvalues, 1e-3)


def null_pvalues(method, x, y, count):
    ensemble = ensemble_of(x, y, method)
    shuffle = Shuffle.of_all(np.arange(ensemble.x.n))
    draws = permuted_statistics(ensemble, shuffle, 1, range(count))
    ensemble.orders = np.empty((count, 0))  # as many features as draws
    return np.exp(analytic_projections(method, ensemble, draws, {}).log_p)


VECTORS = {
    "two normal": lambda rng, n: rng.normal(size=(2, n)),
    "twenty normal": lambda rng, n: rng.normal(size=(20, n)),
    "correlated": lambda rng, n: rng.normal(size=(5, n)) + 2 * rng.normal(size=n),
    "counts": lambda rng, n: rng.poisson(0.3, (5, n)).astype(float),
    "mostly zeros": lambda rng, n: rng.normal(size=(5, n)) * (rng.random((5, n)) < 0.1),
}


@pytest.mark.parametrize("width", [0.0, 3.0])
@pytest.mark.parametrize("kind", VECTORS)
def test_invariants_of_a_kernel_matrix(rng, kind, width):
    ranked = Beret().rank(Variable(VECTORS[kind](rng, 301)), 0)
    points, width = ranked.scores.T, width * len(ranked.scores) / 5
    K = -cdist(points, points)
    K = np.exp(-(K**2) / width) if width else K
    K = K - K.mean(axis=0) - K.mean(axis=1, keepdims=True) + K.mean()
    gram, eigenvalues = Kernel(points, width).centred(), np.linalg.eigvalsh(K)
    sums = gram_invariants(gram, probes_of(ranked, gram))
    assert_allclose(gram.whole, K, atol=1e-10)
    assert_allclose(sums[:3], [np.trace(K), np.sum(K**2), np.sum(np.diag(K) ** 2)])
    # These two shape the tail, and are estimates.
    assert_allclose(sums.top, eigenvalues[-1], rtol=0.1)
    assert_allclose(sums.trace_of_cube, np.sum(eigenvalues**3), rtol=0.2)


@pytest.mark.parametrize("kind", VECTORS)
def test_the_tail_of_zeta_follows_the_mean_kernel_of_the_projections(rng, kind):
    method, n = Beret(m=12), 301
    x, y = (
        method.rank(Variable(VECTORS[kind](rng, n)), 0),
        method.rank(Variable(rng.random((1, n))), 1),
    )
    for depth in (2, 4):
        K, L = (
            np.mean([naive.centred(1.0 * (row[:, None] == row)) for row in cells], axis=0)
            for cells in (x.cells >> (4 - depth), y.cells >> (4 - depth))
        )
        a, b = (
            Invariants(np.trace(M), np.sum(M**2), np.sum(np.diag(M) ** 2), e[-1], np.sum(e**3))
            for M in (K, L)
            for e in [np.linalg.eigvalsh(M)]
        )
        found, expected = projection_tail(x, y, depth), limit_tail(a, b, n)
        assert_allclose(found[:2], expected[:2])
        assert_allclose(found.top, expected.top, rtol=0.1)
        assert_allclose(1 - found.normal_share, 1 - expected.normal_share, rtol=0.2)


def test_repeated_eigenvalues_all_count(rng):
    design = np.array(list(itertools.product([0.0, 1.0], repeat=8)))
    K = naive.distance_kernel(design)
    ranked = Beret(standardize=False).rank(Variable(design.T * 2), 0)
    gram = Kernel(design).centred()
    eigenvalues, sums = np.linalg.eigvalsh(K), gram_invariants(gram, probes_of(ranked, gram))
    assert_allclose(sums.top, eigenvalues[-1], 1e-6)
    assert 8 * sums.top**3 < sums.trace_of_cube < 1.01 * np.sum(eigenvalues**3)
    pvalues = null_pvalues(Beret(d_max=1), design.T, rng.normal(size=256), 60_000)
    naive.assert_level(pvalues, 1e-3, lowest=0.4)


@pytest.mark.parametrize("shape", [(1, 1, 1), (12, 12, 1), (3, 1, 9), (12, 1, 200)])
def test_limits_match_normal_draws(rng, shape):
    height, width, df = shape
    squares = rng.chisquare(df, (50_000, height, width))
    sums = np.einsum("dab,mab->dm", squares, WEIGHTS[:, :height, :width])
    wave = (squares - PENALTIES[:height, :width]).max(axis=(1, 2))
    for pvalues in np.exp(limit_of(*shape).log_sf(np.insert(sums, WAVE, wave, axis=1))).T:
        for level in (0.5, 0.05, 0.005):
            assert np.mean(pvalues <= level) == pytest.approx(
                level, abs=0.03 * level + naive.rate_error(level, len(pvalues))
            )


@pytest.mark.parametrize(
    ("k", "a", "b", "n"), [(3, 5, 9, 20), (6, 6, 6, 3000), (700, 900, 999, 2000)]
)
def test_hypergeometric_tail_and_its_bound(k, a, b, n):
    k, a, b, n = np.array([[k], [a], [b], [n]])
    exact = stats.hypergeom.logsf(k - 1, n, a, b)
    assert_allclose(hypergeometric.log_chance_at_least(k, a, b, n), exact)
    bound = hypergeometric.log_binomial_at_least(k, a, a * b / n)
    assert_allclose(bound, stats.binom.logsf(k - 1, a, b / n))


def test_two_row_tail_lies_just_above_the_enumerated_one():
    counts, k = np.array([3, 9, 20, 41]), 8
    tables, chances = zip(*naive.tables_with_margins([k, 65], counts.tolist()), strict=True)
    squares = np.sum((np.array(tables)[:, 0] - k * counts / 73) ** 2, axis=1)
    for value in np.unique(squares)[1::7] * (1 - 1e-9):
        tail = hypergeometric.two_row_tail(k, counts, value, 256, hypergeometric.log_factorials(73))
        assert np.dot(chances, squares >= value) <= tail * (1 + 1e-9)
        assert tail <= np.dot(chances, squares >= value * 63 / 64) * (1 + 1e-9)


@pytest.mark.parametrize("name", ["beret", "adaptive"])
def test_enumerated_tables_match_every_permutation(name):
    x, y = np.array([0, 0, 0, 1, 1, 2, 2, 5]), np.array([0, 0, 1, 0, 0, 0, 1, 1])
    ensemble = ensemble_of(x, y, METHODS[name]())
    draws = ensemble.permuted(orders := every_permutation(8))
    shares = stats.rankdata(-draws.round(8), "max", axis=0) / len(draws)
    overall = stats.rankdata(-ensemble.combiner.combine(shares).round(8), "max") / len(draws)
    for row in [*range(0, len(draws), 1997), overall.argmin()]:
        test = beret_test(x, y[orders[row]], method=name, calibration="asymptotic").estimator
        assert_allclose([*test.pvalues_, test.pvalue_], [*shares[row], overall[row]], rtol=1e-6)


@pytest.mark.parametrize("method", ["beret", "adaptive", "pearson"])
def test_a_count_does_not_turn_on_the_last_bits(rng, method):
    params = {"linear_test": method} if method == "pearson" else {"method": method}
    X, y = rng.integers(2, size=(24, 2)), rng.integers(2, size=24)
    for width in (1, 2):
        test = beret_test(X[:, :width], y, calibration="permutation", random_state=0, **params)
        for null in test.estimator.null_distribution_.T:
            assert len(np.unique(null.round(7))) < len(null) / 2  # equal draws abound
            nudged = null * (1 + rng.integers(-99, 100, len(null)) * 2.0**-52)
            nudged += rng.integers(-9, 10, len(null)) * 2.0**-52
            assert_array_equal(
                count_at_least(nudged, np.sort(nudged)), count_at_least(null, np.sort(null))
            )


def test_two_by_two_is_exact_far_beyond_any_sampling():
    x = np.arange(2000) < 30
    y = (np.arange(2000) >= 10) & (np.arange(2000) < 50)
    test = beret_test(x, y).estimator
    assert_allclose([*test.pvalues_, test.pvalue_], stats.hypergeom.sf(19, 2000, 30, 40), rtol=1e-8)


def test_sparse_draws_have_the_permutation_distribution():
    ensemble = ensemble_of([0, 0, 0, 0, 0, 1, 2, -4], [1, 2, 3, 3, 5, 6, 7, 8])
    everything = ensemble.permuted(every_permutation(8))
    draws = ensemble.evaluate(
        sampled_pairs(MarginSampler(ensemble.pairs, 0).as_pair(), range(20_000))
    )
    for drawn, full in zip(draws.T, everything.T, strict=True):
        assert np.abs(drawn[:200, None] - np.unique(full)).min(axis=1).max() < 1e-7
        assert abs(drawn.mean() - full.mean()) < 4 * full.std() / np.sqrt(len(drawn))


@pytest.mark.parametrize(
    "law",
    [stats.chi2(1), stats.chi2(50), stats.poisson(0.03), stats.poisson(0.5), stats.poisson(4)],
)
def test_extrapolated_tail_is_no_smaller_than_the_true_one(law):
    is_count = isinstance(law.dist, stats.rv_discrete)

    def draw(numbers):
        return law.rvs((len(numbers), 1), random_state=numbers.start).astype(float)

    values = law.isf([1e-6, 1e-9, 1e-12]) + is_count
    tail = SampledTail(draw, 1.0, np.array([not is_count]), expected_count=1.0)
    log_p = tail.log_sf(values[:, None], np.full((3, 1), np.nan)).member_log_p[:, 0]
    assert np.all(log_p >= law.logsf(values - is_count))
    assert log_p[-1] < np.log(1e-6)


MARGINS = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "poisson": lambda rng, n: rng.poisson(1, n),
    "zeros": lambda rng, n: rng.exponential(size=n) * (np.arange(n) < n / 10),
    "genotype": lambda rng, n: rng.binomial(2, 0.2, n),
    "binary": lambda rng, n: np.arange(n) % 2,
    "rare": lambda rng, n: np.arange(n) < n / 15,
}


@pytest.mark.parametrize("name", ["beret", "adaptive"])
@pytest.mark.parametrize("x_kind", ["continuous", "poisson", "zeros", "genotype"])
@pytest.mark.parametrize("y_kind", ["continuous", "binary", "rare"])
@pytest.mark.slow
def test_far_tail_holds(rng, name, x_kind, y_kind):
    X = rng.permuted(np.tile(MARGINS[x_kind](rng, 70)[:, None], 30_000), axis=0)
    pvalues = beret_scores(X, MARGINS[y_kind](rng, 70), method=name)[1]
    # Five rare rows, or seven non-zeros, allow only a few p-values.
    naive.assert_level(
        pvalues,
        0.05,
        lowest=0.25 if y_kind == "rare" or x_kind == "zeros" or name == "beret" else 0.7,
    )
    assert np.mean(pvalues <= 1e-2) <= 1.25e-2
    assert np.mean(pvalues <= 1e-3) <= 1.5e-3
