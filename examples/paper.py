"""
The paper in forty lines
========================

BERET from its definitions, in plain NumPy, for data without ties. The numbers in the comments are
those of the paper's equations and of the steps in its section 2.3.
"""

from statistics import NormalDist

import numpy as np

from beret_sklearn import BERETMeasure, BERETTest


def ranks(values):
    return values.argsort(axis=0).argsort(axis=0) + 1


def interactions(values, depth):
    """Return a row of signs for each product of some of the first ``depth`` binary digits."""
    cells = np.ceil(ranks(values) * 2**depth / len(values)).astype(int) - 1
    products = np.ones((1, len(values)))
    for k in range(1, depth + 1):
        digit = 2 * (cells >> (depth - k) & 1) - 1  # A_k, as +1 or -1
        products = np.vstack([products, products * digit])
    return products[1:]


def xi(x, y, depth):
    symmetry_statistics = interactions(x, depth) @ interactions(y, depth).T  # S(ab)
    return np.sum(symmetry_statistics**2) / len(x)  # (3)


def zeta(X, Y, S, T, depth):
    return np.mean([xi(X @ s, Y @ t, depth) for s, t in zip(S, T, strict=True)])  # (9), (10)


def centred_distances(X):
    distances = np.linalg.norm(X[:, None] - X, axis=2)
    return distances - distances.mean(0) - distances.mean(1)[:, None] + distances.mean()


def members(X, Y, S, T, d_max):
    """Return the distance correlation (step 3), and zeta at each depth from 2 (step 5)."""
    A, B = centred_distances(X), centred_distances(Y)
    dcor = np.sqrt(np.sum(A * B) / np.sqrt(np.sum(A * A) * np.sum(B * B)))
    return np.array([dcor, *(zeta(X, Y, S, T, depth) for depth in range(2, d_max + 1))])


def beret(X, Y, S, T, d_max, alpha, n_permutations, rng):
    """Return the statistics, their p-values, the measure at ``d_max``, and the decision."""
    n, levels = len(X), np.full(d_max, alpha / d_max)  # step 1, and (6)
    X, Y = (np.vectorize(NormalDist().inv_cdf)(ranks(Z) / (n + 1)) for Z in (X, Y))  # step 2
    observed = members(X, Y, S, T, d_max)
    null = [members(X, rng.permutation(Y), S, T, d_max) for _ in range(n_permutations)]
    pvalues = (1 + np.sum(null >= observed - 1e-9, axis=0)) / (1 + n_permutations)
    measure = zeta(X, Y, S, T, d_max) / (n * (2**d_max - 1) ** 2)  # (10), solved for the measure
    return observed, pvalues, measure, np.any(pvalues <= levels)  # step 6


# %%
# The package gives the same statistics on the same directions (step 4).

rng = np.random.default_rng(0)
X = rng.normal(size=(128, 2))
Y = np.column_stack([X[:, 0] * X[:, 1], X[:, 0] ** 2]) + rng.normal(0, 3, (128, 2))
test = BERETTest(d_max=3, m=10, n_permutations=9999, random_state=0).fit(X, Y)
directions = test.x_projections_, test.y_projections_
statistics, pvalues, measure, reject = beret(X, Y, *directions, 3, 0.05, 999, rng)

np.testing.assert_allclose(test.statistics_, statistics)
np.testing.assert_allclose(BERETMeasure(3, 10, random_state=0).fit(X, Y).measure_, measure)
print(f"The statistics {statistics.round(3)} and the measure {measure:.4f} equal the package's.")

# %%
# Each draws other permutations, so the p-values agree to within their sampling error.

errors = np.sqrt(test.pvalues_ * (1 - test.pvalues_) * (1 / 999 + 1 / 9999))
np.testing.assert_array_less(np.abs(pvalues - test.pvalues_), 4 * errors + 1 / 999)
print(f"P-values {pvalues.round(3)}, reject: {reject}")
print(f"Package  {test.pvalues_.round(3)}, reject: {test.reject_}")
