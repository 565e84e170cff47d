"""Columns with the kinds of ties that real data have, for the null benchmarks."""

import numpy as np
from scipy import sparse


def draw(kind: str, rng: np.random.Generator, n: int, width: int = 1) -> np.ndarray:
    """An ``(n, width)`` array, independent of everything else."""
    shape = n, width
    match kind.split():
        case ["continuous"]:
            return rng.normal(size=shape)
        case ["Poisson"]:
            return rng.poisson(1.0, shape)
        case ["binary"]:
            return rng.integers(2, size=shape)
        case ["genotype"]:
            return rng.binomial(2, rng.uniform(0.05, 0.5, width), shape)
        case [share, "zeros"]:
            return rng.exponential(size=shape) * (100 * rng.random(shape) > float(share[:-1]))
        case ["duplicated", "rows"]:
            return rng.normal(size=(n // 4, width))[rng.permutation(n) % (n // 4)]
        case ["rare", "classes"]:
            return rng.choice(3, shape, p=[0.9, 0.07, 0.03])
        case ["rare", "class"]:
            return rng.permuted(np.tile(np.arange(n)[:, None] < 0.05 * n, width), axis=0)
    raise ValueError(f"Unknown kind {kind!r}")


TABLES = [
    "continuous",
    "rounded to one decimal",
    "Poisson counts",
    "genotypes against a 5% class",
    "sparse counts against 10 classes",
    "5% missing",
    "4 strata",
]


def null_table(kind: str, rng: np.random.Generator, n: int, width: int) -> tuple:
    """``X, y`` of one of the ``TABLES``, and the further arguments of ``beret_scores``."""
    X, y = rng.normal(size=(n, width)), rng.normal(size=n)
    match kind:
        case "continuous":
            return X, y, {}
        case "rounded to one decimal":
            return X.round(1), y, {}
        case "Poisson counts":
            return rng.poisson(rng.uniform(0.5, 5, width), X.shape).astype(float), y, {}
        case "genotypes against a 5% class":
            return draw("genotype", rng, n, width), draw("rare class", rng, n)[:, 0], {}
        case "sparse counts against 10 classes":
            is_seen = rng.random(X.shape) < rng.uniform(0.02, 0.2, width)
            counts = sparse.csc_array(is_seen, dtype=float)
            counts.data += rng.poisson(1.0, counts.nnz)
            return counts, rng.integers(10, size=n), {}
        case "5% missing":
            return np.where(rng.random(X.shape) < 0.05, np.nan, X), y, {"nan_policy": "omit"}
        case "4 strata":
            batch = rng.integers(4, size=n)
            return X + batch[:, None], y + batch, {"strata": batch}
    raise ValueError(f"Unknown table {kind!r}")
