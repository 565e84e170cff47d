"""Power on shapes that played no part in the design of method="adaptive"."""

import numpy as np
from common import parser, print_table
from competitors import VECTOR_TESTS
from joblib import Parallel, delayed
from scipy.stats import ortho_group

from beret_sklearn import BERETTest

LEVEL = 0.05
# Name: rows, columns of X, columns of y, and whether both sides are randomly rotated.
SHAPES = {
    "threshold": (50, 1, 1, False),
    "damped chirp": (200, 1, 1, False),
    "figure of eight": (100, 1, 1, False),
    "two parallel lines": (100, 1, 1, False),
    "cubic with Cauchy noise": (80, 1, 1, False),
    "upper tail only": (500, 1, 1, False),
    "V-shaped ridge": (100, 3, 1, True),
    "saddle": (150, 5, 1, True),
    "bump": (300, 4, 1, True),
    "saturating, heavy tails": (50, 5, 2, True),
    "weak common factor": (200, 20, 5, True),
    "largest of the columns": (150, 10, 1, False),
    "log of squares, heavy tails": (100, 5, 5, True),
    "torus": (300, 3, 2, True),
    "sign-flipping slope": (200, 4, 3, True),
    "one of 20, zigzag": (300, 20, 1, False),
    "one of 20, monotone": (100, 20, 3, False),
    "one of 15, spread": (500, 15, 2, False),
    "counts": (120, 6, 1, True),
    "three classes": (150, 8, 1, True),
}


def sample(shape: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    n, p, q, rotated = SHAPES[shape]
    X, y = (
        rng.standard_t(3, (n, p)) if "heavy" in shape else rng.normal(size=(n, p)),
        rng.normal(size=(n, q)),
    )
    x, first, angle = X[:, 0], y[:, 0], rng.uniform(0, 2 * np.pi, (2, n))
    sign = rng.choice([-1, 1], n)
    match shape:
        case "threshold":
            first += 1.0 * (x > 0.5)
        case "damped chirp":
            first += np.sin(2 * x * np.abs(x) + 3 * x) * np.exp(-0.3 * np.abs(x))
        case "figure of eight":
            x[:], first[:] = np.sin(angle[0]) + 0.12 * x, np.sin(2 * angle[0]) + 0.25 * first
        case "two parallel lines":
            first[:] = 0.4 * x + sign + 0.7 * first
        case "cubic with Cauchy noise":
            first[:] = 0.7 * (x**3 - 2 * x) + rng.standard_cauchy(n)
        case "upper tail only":
            first += 1.2 * (x > 1.7)
        case "V-shaped ridge":
            first += 0.9 * np.abs(x)
        case "saddle":
            first += 0.4 * (x**2 - X[:, 1] ** 2)
        case "bump":
            first += 1.5 * np.exp(-2 * ((x - 0.5) ** 2 + X[:, 1] ** 2))
        case "saturating, heavy tails":
            y += np.clip(X[:, :2], -1, 1) * 0.7
        case "weak common factor":
            factor = rng.normal(size=(n, 1))
            X, y = X + 0.2 * factor, y + 0.2 * factor
        case "largest of the columns":
            first += 0.7 * X.max(axis=1)
        case "log of squares, heavy tails":
            y += 0.25 * np.log(X**2)
        case "torus":
            ring = 2 + np.cos(angle[1])
            X = 0.3 * X + np.column_stack([ring * np.cos(angle[0]), ring * np.sin(angle[0]), x])
            first[:] = np.sin(angle[1]) + 0.6 * np.cos(2 * angle[0]) + 0.7 * first
        case "sign-flipping slope":
            y[:, :2] += sign[:, None] * 0.9 * X[:, :2]
        case "one of 20, zigzag":
            first += 0.6 * np.arcsin(np.sin(3 * x))
        case "one of 20, monotone":
            first += 0.55 * x
        case "one of 15, spread":
            first *= np.sqrt(0.5 + 0.4 * x**2)
        case "counts":
            first[:] = rng.poisson(np.exp(0.25 * x + 0.15 * X[:, 1] ** 2).clip(max=50))
        case "three classes":
            first[:] = np.digitize(np.hypot(x, X[:, 1]) + 0.6 * first, [0.9, 1.6])
    if rotated:
        X, y = (
            v @ ortho_group.rvs(v.shape[1], random_state=rng) if v.shape[1] > 1 else v
            for v in (X, y)
        )
    return X, y


def rejections(shape: str, seed: int) -> list[bool]:
    rng = np.random.default_rng([list(SHAPES).index(shape), seed, 2])
    X, y = sample(shape, rng)
    ours = [
        BERETTest(method=method, n_permutations=399, random_state=rng).fit(X, y).pvalue_
        for method in ("adaptive", "beret")
    ]
    return [p <= LEVEL for p in (*ours, *(VECTOR_TESTS[t](X, y, rng) for t in ("dcor", "dhsic")))]


if __name__ == "__main__":
    count = 10 if parser(__doc__).parse_args().quick else 250
    power = np.array(
        [
            np.mean(Parallel(-1)(delayed(rejections)(s, i) for i in range(count)), axis=0)
            for s in SHAPES
        ]
    )
    rows = [
        [shape, *sizes[:3], "yes" if sizes[3] else "no", *(f"{value:.2f}" for value in row)]
        for (shape, sizes), row in zip(SHAPES.items(), power, strict=True)
    ]
    rows.append(["mean", "", "", "", "", *(f"{value:.2f}" for value in power.mean(axis=0))])
    header = ["shape", "n", "p", "q", "rotated", "adaptive", "beret", "dcor", "HSIC"]
    print_table(f"Power at level {LEVEL}, {count} samples each", header, rows)
