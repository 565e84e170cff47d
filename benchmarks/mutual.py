"""The test of mutual independence, beside hyppo's dHsic."""

import warnings
from functools import partial

import numpy as np
from common import best_times, parser, print_table
from hyppo.d_variate import dHsic
from joblib import Parallel, delayed

from beret_sklearn import mutual_test

N, ALPHA = 100, 0.05
NULLS = ["continuous", "counts", "90% zeros"]
ALTERNATIVES = [
    "a sign is the product of two",
    "parity of four",
    "one line",
    "one parabola",
    "one sine",
    "a weak common cause",
    "a common scale",
    "a weak product",
]


def draw(name: str, rng: np.random.Generator, n: int, width: int = 5) -> np.ndarray:
    X, hidden = rng.normal(size=(n, width)), rng.normal(size=(n, 1))
    match name:
        case "counts":
            X = rng.poisson(1.0, X.shape).astype(float)
        case "90% zeros":
            X = np.abs(X) * (rng.random(X.shape) < 0.1)
        case "a sign is the product of two":
            X[:, 2] = np.abs(X[:, 2]) * np.sign(X[:, 0] * X[:, 1])
        case "parity of four":
            X[:, 3] = np.abs(X[:, 3]) * np.sign(X[:, :3].prod(axis=1))
        case "one line":
            X[:, 1] += 0.35 * X[:, 0]
        case "one parabola":
            X[:, 1] += 0.4 * X[:, 0] ** 2
        case "one sine":
            X[:, 1] += np.sin(3 * X[:, 0])
        case "a weak common cause":
            X += 0.4 * hidden
        case "a common scale":
            X *= np.exp(0.35 * hidden)
        case "a weak product":
            X[:, 2] += 0.6 * X[:, 0] * X[:, 1]
    return X


def ours(X: np.ndarray, count: int) -> float:
    return mutual_test(X, n_permutations=count).pvalue


def dhsic(X: np.ndarray, count: int) -> float:
    return dHsic().test(*X.T[:, :, None], reps=count).pvalue


def rejections(name: str, count: int) -> list[object]:
    warnings.simplefilter("ignore")
    samples = [
        draw(name, np.random.default_rng([seed, *name.encode()]), N) for seed in range(count)
    ]
    mine = np.mean([ours(X, 199) <= ALPHA for X in samples])
    return [name, mine, np.mean([dhsic(X, 39) <= ALPHA for X in samples])]


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    calls = (
        delayed(rejections)(name, 5 if quick else 300 if name in NULLS else 200)
        for name in NULLS + ALTERNATIVES
    )
    header = ["five columns of 100 rows", "mutual test", "dHsic"]
    print_table("Rejections at 0.05", header, Parallel(n_jobs=-1)(calls))
    rows, count = [], 20 if quick else 1000
    for n, width in ((100, 5), (500, 5), (200, 20)):
        X = draw("continuous", np.random.default_rng(0), n, width)
        mine = best_times(partial(ours, X, count))[0]
        rows.append([n, width, mine, best_times(partial(dhsic, X, count), repeats=1)[0] / mine])
    print_table("A thousand permutations", ["rows", "columns", "s", "dHsic / mutual test"], rows)
