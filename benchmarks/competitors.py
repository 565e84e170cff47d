"""The paper's competing tests, written for speed. Run this file to check them against peers.

Each takes ``X`` and ``y`` as 2-D arrays and a generator, and returns a p-value.
"""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import njit
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist, pdist, squareform

NEIGHBOURS = 20
FISHER_RESOLUTION = 4


def orders(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    """The identity, then ``count`` permutations."""
    draws = np.tile(np.arange(n, dtype=np.uint32), (count + 1, 1))
    draws[1:] = rng.permuted(draws[1:], axis=1)
    return draws


def first_rank(statistics: np.ndarray) -> float:
    return float(np.mean(statistics >= statistics[0]))


def centred(matrix: np.ndarray) -> np.ndarray:
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()


@njit(cache=True, fastmath=True)
def kernel_products(K: np.ndarray, L: np.ndarray, draws: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(draws))
    for b, order in enumerate(draws):
        for i in range(len(K)):
            row, total = L[order[i]], 0.0
            for j in range(i):
                total += K[i, j] * row[order[j]]
            sums[b] += 2 * total + K[i, i] * row[order[i]]
    return sums / len(K) ** 2


def dcov_statistics(X: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return kernel_products(centred(cdist(X, X)), cdist(y, y), draws)


def hsic_statistics(X: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """dHSIC of two variables: Gaussian kernels with the median heuristic."""
    K, L = (np.exp(-squareform(d / np.median(d))) for d in (pdist(v) ** 2 for v in (X, y)))
    return kernel_products(centred(K), L, draws)


def hhg_statistics(X: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    a, b = (stats.rankdata(cdist(v, v), "max", axis=1).astype(np.int16) for v in (X, y))
    return _hhg(a, b, draws)


@njit(cache=True, fastmath=True)
def _hhg(x_ranks: np.ndarray, y_ranks: np.ndarray, draws: np.ndarray) -> np.ndarray:
    n = len(x_ranks)
    sums, y, both = np.zeros(len(draws)), np.empty(n, np.int16), np.empty(n, np.int16)
    for b, order in enumerate(draws):
        for i in range(n):
            x = x_ranks[i]
            for j in range(n):
                y[j], both[j] = y_ranks[order[i], order[j]], -2  # rows i and j are left out
            for k in range(n):
                x_k, y_k = x[k], y[k]
                for j in range(n):
                    both[j] += (x_k <= x[j]) & (y_k <= y[j])
            for j in range(n):
                near_x, near_y, rest = x[j] - 2.0, y[j] - 2.0, n - 2.0
                spread = near_x * near_y * (rest - near_x) * (rest - near_y)
                if spread > 0 and j != i:
                    sums[b] += rest * (both[j] * rest - near_x * near_y) ** 2 / spread
    return sums


def mint_statistics(X: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """MINTav up to constants: minus the joint entropy, averaged over k = 1 to 20."""
    return _mint(cdist(X, X, "sqeuclidean"), cdist(y, y, "sqeuclidean"), draws)


@njit(cache=True)
def _mint(x_squares: np.ndarray, y_squares: np.ndarray, draws: np.ndarray) -> np.ndarray:
    sums, nearest = np.zeros(len(draws)), np.empty(NEIGHBOURS + 1)
    x_order = np.empty(x_squares.shape, np.intp)
    for i in range(len(x_squares)):
        x_order[i] = np.argsort(x_squares[i])
    for b, order in enumerate(draws):
        for i in range(len(order)):
            nearest[:] = np.inf
            for j in x_order[i]:
                if x_squares[i, j] >= nearest[-1]:
                    break
                square, slot = x_squares[i, j] + y_squares[order[i], order[j]], NEIGHBOURS
                if square < nearest[slot]:
                    while slot and nearest[slot - 1] > square:
                        nearest[slot] = nearest[slot - 1]
                        slot -= 1
                    nearest[slot] = square
            sums[b] -= np.log(np.prod(nearest[1:]))
    return sums


def hoeffding(ranks: np.ndarray) -> float:
    """Hoeffding's D, from the ranks of y (from 0) in the order of x."""
    n, r, s = len(ranks), np.arange(len(ranks)), ranks
    q = np.tril(s[:, None] > s).sum(axis=1)
    terms = np.sum(q * (q - 1)), np.sum(r * (r - 1) * s * (s - 1)), np.sum((r - 1) * (s - 1) * q)
    total = (n - 2) * (n - 3) * terms[0] + terms[1] - 2 * (n - 2) * terms[2]
    return total / np.prod(n - np.arange(5.0))


@cache
def fisher_mid_p(total: int, left: int, low: int, corner: int) -> float:
    masses = stats.hypergeom.pmf(np.arange(total + 1), total, left, low) if total else np.ones(1)
    equal = np.isclose(masses, masses[corner], rtol=1e-7, atol=0)
    return float(masses[(masses < masses[corner]) & ~equal].sum() + masses[equal].sum() / 2)


def fisher_scan(ranks: np.ndarray) -> float:
    """Ma and Mao's scan: Fisher's test in each dyadic window, adjusted per stratum and level."""
    n, best = len(ranks), np.inf
    for i, j in itertools.product(range(FISHER_RESOLUTION + 1), repeat=2):
        if i + j <= FISHER_RESOLUTION:
            cells = np.arange(n) * 2 ** (i + 1) // n * 2 ** (j + 1) + ranks * 2 ** (j + 1) // n
            counts = np.bincount(cells, minlength=2 ** (i + j + 2)).reshape(2**i, 2, 2**j, 2)
            windows = counts.transpose(0, 2, 1, 3).reshape(-1, 4).tolist()
            least = min(fisher_mid_p(a + b + c + d, a + b, a + c, a) for a, b, c, d in windows)
            best = min(best, least * len(windows) * (i + j + 1))
    return -best


Test = Callable[[np.ndarray, np.ndarray, np.random.Generator], float]


def by_permutation(statistics: Callable[..., np.ndarray], count: int) -> Test:
    return lambda X, y, rng: first_rank(statistics(X, y, orders(rng, len(X), count)))


@cache
def pooled_null(statistic: Callable[[np.ndarray], float], n: int) -> np.ndarray:
    """A rank statistic has one null for all continuous data of a size."""
    draws = orders(np.random.default_rng(0), n, 9999)[1:].astype(int)
    return np.array([statistic(ranks) for ranks in draws])


def by_pooled_null(statistic: Callable[[np.ndarray], float]) -> Test:
    def test(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> float:
        ranks = np.argsort(np.argsort(y[np.argsort(X[:, 0]), 0]))
        return first_rank(np.append(statistic(ranks), pooled_null(statistic, len(X))))

    return test


VECTOR_TESTS = {
    "dcor": by_permutation(dcov_statistics, 199),
    "dhsic": by_permutation(hsic_statistics, 199),
    "hhg": by_permutation(hhg_statistics, 49),
    "mint": by_permutation(mint_statistics, 99),
}
SCALAR_TESTS: dict[str, Test] = {
    "hoeffding": by_pooled_null(hoeffding),
    "fisher_scan": by_pooled_null(fisher_scan),
    "xi": lambda X, y, rng: stats.chatterjeexi(X[:, 0], y[:, 0], y_continuous=True).pvalue,
}


def check_against_peers() -> None:
    import dcor
    from hyppo.d_variate import dHsic
    from hyppo.independence import HHG
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 2)), rng.normal(size=(40, 1))
    draws = orders(rng, 40, 1)
    moved = y[draws[1]]
    assert_allclose(dcov_statistics(X, y, draws)[1], dcor.distance_covariance_sqr(X, moved))
    assert_allclose(hhg_statistics(X, y, draws)[1], HHG().statistic(X, moved))
    scaled = [v / np.sqrt(np.median(pdist(v) ** 2)) for v in (X, moved)]
    assert_allclose(hsic_statistics(X, y, draws)[1], dHsic(gamma=1.0).statistic(*scaled))
    joint = np.hstack([X, moved])
    radii = KDTree(joint).query(joint, NEIGHBOURS + 1)[0][:, 1:]
    assert_allclose(mint_statistics(X, y, draws)[1], -2 * np.log(radii).sum())

    ranks = rng.permutation(7)
    fives = np.array(list(itertools.permutations(range(7), 5))).T
    factors = [
        ((v[1] <= v[0]) * 1 - (v[2] <= v[0])) * ((v[3] <= v[0]) * 1 - (v[4] <= v[0]))
        for v in (fives, ranks[fives])
    ]
    assert_allclose(hoeffding(ranks), np.mean(factors[0] * factors[1]) / 4)
    exact = stats.fisher_exact([[7, 2], [3, 8]]).pvalue
    assert_allclose(fisher_mid_p(20, 9, 10, 7), exact - stats.hypergeom.pmf(7, 20, 9, 10))
    print("Every competitor agrees with its peer.")


if __name__ == "__main__":
    check_against_peers()
