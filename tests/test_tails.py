"""The null distributions against enumeration, and against long permutation runs."""

import itertools

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from beret_sklearn import BERETMeasure, beret_test
from beret_sklearn._calibration.design import Design
from beret_sklearn._calibration.floorless import floorless_log_pvalues
from beret_sklearn._calibration.permutation import permuted_statistics
from beret_sklearn._calibration.sampled import SampledTail
from beret_sklearn._calibration.sparse import SparsePair
from beret_sklearn._ensemble.methods import Method
from beret_sklearn._members.zeta import Zeta
from beret_sklearn._ranking.side import Variable
from beret_sklearn._tails import moments
from beret_sklearn._tails.gamma import log_gamma_plus_normal_sf, log_gamma_sf
from beret_sklearn._tails.invariants import cell_invariants, distance_invariants, feature_invariants


def ensemble_of(x, y, method=None):
    method = method or Method()
    sides = [method.side(Variable(np.atleast_2d(v).astype(float)), i) for i, v in enumerate((x, y))]
    return method.ensemble(*sides)


def every_permutation(n):
    return np.array(list(itertools.permutations(range(n))), dtype=np.uint32)


@pytest.mark.parametrize("kind", ["distance", "cell", "features"])
def test_invariants_match_the_matrix(rng, kind):
    column = rng.poisson(3, 40) ** 1.5
    values, counts = np.unique(column, return_counts=True)
    if kind == "distance":
        K, (sums, cubic) = naive.distance_kernel(column), distance_invariants(values, counts)
    elif kind == "features":
        features = np.sin(np.outer(values, [1, 2, 3]))
        features -= counts @ features / 40
        rows = np.repeat(features, counts, axis=0)
        K, (sums, cubic) = rows @ rows.T, feature_invariants(features, counts)
    else:
        K, (sums, cubic) = naive.centred(column[:, None] == column), cell_invariants(counts)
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
    a, b = distance_invariants(*np.unique(x, return_counts=True)), cell_invariants(np.bincount(y))
    assert_allclose(moments.mean(a[0].trace, b[0].trace, n), draws.mean())
    assert_allclose(moments.variance(a[0], b[0], n), draws.var())
    assert_allclose(moments.third_cumulant(*a, *b, n), stats.moment(draws, 3), atol=1e-9)


@pytest.mark.parametrize("q", [1, 2])
def test_moments_of_zeta_match_every_permutation(rng, q):
    x, y = rng.normal(size=(2, 7)), rng.normal(size=(q, 7))
    x[:, 0] = x[:, 1]
    ensemble = ensemble_of(x, y, Method(d_max=3, m=4))
    zeta = Zeta(ensemble.x, ensemble.y, [2])
    draws = zeta.statistics(every_permutation(7)) / zeta.factors
    assert_allclose(zeta.null(2)[:2], [draws.mean(), draws.var()])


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
def test_far_tail_holds_for_vectors(rng, name, kind, q):
    method = Method(name, m=8)
    x, y = ([MARGINS[kind](rng, 150) for _ in range(width)] for width in (3, q))
    ensemble = ensemble_of(x, y, method)
    draws = permuted_statistics(ensemble, Design.free(np.arange(150)), 1, range(20_000))
    pvalues = np.exp(ensemble.combine(floorless_log_pvalues(method, ensemble, draws)))
    assert naive.at_most_nominal(pvalues, 1e-2)
    assert naive.at_most_nominal(pvalues, 1e-3)
    assert np.mean(pvalues <= 1e-2) >= 0.2e-2


def test_listed_tables_match_every_permutation():
    ensemble = ensemble_of([0, 0, 0, 1, 1, 2, 2, 5], [0, 0, 1, 0, 0, 0, 1, 1])
    draws = ensemble.statistics(every_permutation(8))
    probes = draws[::997]
    exact = np.mean(draws[None] >= probes[:, None] - 1e-9, axis=1)
    assert_allclose(np.exp(SparsePair.of(ensemble).exact_log_sf(probes)), exact)


def test_two_by_two_is_exact_far_beyond_any_sampling():
    x = np.arange(2000) < 30
    y = (np.arange(2000) >= 10) & (np.arange(2000) < 50)
    test = beret_test(x, y).estimator
    assert_allclose(test.pvalues_, stats.hypergeom.sf(19, 2000, 30, 40), rtol=1e-8)


def test_sparse_draws_have_the_permutation_distribution():
    ensemble = ensemble_of([0, 0, 0, 0, 0, 1, 2, -4], [1, 2, 3, 3, 5, 6, 7, 8])
    everything = ensemble.statistics(every_permutation(8))
    draws = SparsePair.of(ensemble).draw(range(20_000))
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
    tail = SampledTail(draw, 1.0, np.array([not is_count]), expected_overlap=1.0)
    log_p = tail.log_sf(values[:, None])[:, 0]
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
def test_far_tail_holds(rng, name, x_kind, y_kind):
    method = Method(name)
    ensemble = ensemble_of(MARGINS[x_kind](rng, 70), MARGINS[y_kind](rng, 70), method)
    draws = permuted_statistics(ensemble, Design.free(np.arange(70)), 1, range(60_000))
    pvalues = np.exp(ensemble.combine(floorless_log_pvalues(method, ensemble, draws)))
    for level in (1e-2, 1e-3):
        assert np.mean(pvalues <= level) <= 1.5 * level
        if x_kind == y_kind == "continuous":
            assert np.mean(pvalues <= level) >= 0.3 * level
