"""Columns with the kinds of ties that real data have, for the null benchmarks."""

import numpy as np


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
