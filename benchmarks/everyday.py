"""Everyday calls beside the peer that a user would compare them with, and their peak memory."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_times, parser, print_table
from options import screen_with
from scipy.stats import spearmanr
from sklearn.datasets import make_friedman1
from sklearn.ensemble import RandomForestRegressor
from sweep import capped, read
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETForwardSelector, BERETSelector, beret_test, interacting_pairs


def pairs_to_time(folder, scale):
    """Yield a name, our call, the peer's name and call, and how often to repeat them."""
    X, y, _ = read(folder, "Prostate-GE", 1)
    X = X.iloc[:, : int(X.shape[1] * scale)]
    default, adaptive = (
        partial(BERETSelector(method=one).fit, X, y) for one in ("beret", "adaptive")
    )
    yield "`BERETSelector()` on Prostate-GE", default, "the adaptive screen", adaptive, 3

    X, y, _ = read(folder, "business_hotels", 1)
    X, y = X[: int(len(X) * scale)], y[: int(len(X) * scale)]
    codes = X.apply(lambda one: one if one.dtype.kind in "fi" else pd.factorize(one, sort=True)[0])
    forest = partial(RandomForestRegressor(200, max_features="sqrt").fit, codes, y)
    for k in (10, None):
        ours = partial(BERETForwardSelector(k, nan_policy="omit").fit, X, y)
        yield f"`BERETForwardSelector({k})` on the hotels", ours, "a forest of 200 trees", forest, 2

    for options, peer, name, width in (
        ({"groups", "strata"}, {"groups"}, "200 groups of five, in strata", 1000),
        ({"3 y", "strata"}, {"3 y"}, "5,000 columns against three, in strata", 5000),
        ({"groups"}, set(), "200 groups of five", 1000),
    ):
        ours, theirs = (screen_with(one, 1000, int(width * scale)) for one in (options, peer))
        yield name, ours, "the same without strata" if peer else "a plain screen", theirs, 2

    *z, e, f = np.random.default_rng(0).normal(size=(4, 100))
    x, y = sum(z) + e, sum(z) + f
    ours = partial(beret_test, x, y, covariates=np.transpose(z))
    yield (
        "a test of 100 rows with two covariates",
        ours,
        "`spearmanr`",
        partial(spearmanr, x, y),
        100,
    )


def speed(folder, scale):
    def rows():
        for name, ours, peer, theirs, repeats in pairs_to_time(folder, scale):
            times = best_times(ours, theirs, repeats=repeats)
            yield [name, times[0], peer, times[0] / times[1]]

    print_table("Time beside a peer", ["call", "seconds", "peer", "ours over the peer"], rows())


def with_covariates(n):
    Z = (rng := np.random.default_rng(0)).normal(size=(n, 20))
    beret_test(*(Z[:, :2].sum(axis=1) + rng.normal(size=(2, n))), covariates=Z)


def with_sites(n):
    site = (rng := np.random.default_rng(0)).integers(1000, size=n)
    x, y = rng.normal(size=(2, n)) + rng.normal(size=1000)[site]
    beret_test(x, y, covariates=pd.DataFrame({"site": pd.Categorical(site), "z": rng.random(n)}))


def forward(n):
    BERETForwardSelector().fit(*make_friedman1(n, 10, noise=1.0, random_state=0))


def pairs(n):
    X = (rng := np.random.default_rng(0)).normal(size=(n, 4))
    interacting_pairs(X, X[:, 0] * X[:, 1] + np.sin(X[:, 2]) + rng.normal(size=n))


def many_classes(n):
    codes = np.random.default_rng(0).integers([30, 30, 50], size=(n, 3))
    table = pd.DataFrame(codes, columns=list("aby")).astype("category")
    interacting_pairs(table[["a", "b"]], table["y"])


def wide_group(n):
    X = np.random.default_rng(0).normal(size=(n, 5001))
    BERETSelector(method="adaptive", feature_groups=[list(range(5000))]).fit(X[:, 1:], X[:, 0])


LARGE = {
    "a test with 20 covariates": (with_covariates, (200_000, 500_000)),
    "a test with a covariate of 1,000 classes": (with_sites, (130_000,)),
    "forward selection among 10 columns": (forward, (300_000, 1_000_000)),
    "`interacting_pairs` of 4 columns": (pairs, (3_000_000,)),
    "two columns of 30 classes against 50": (many_classes, (15_000,)),
    "one group of 5,000 columns": (wide_group, (1000,)),
}


def memory(_, scale):
    def rows():
        for name, (call, sizes) in LARGE.items():
            for n in (int(size * scale) for size in sizes):
                yield [name, f"{n:,}", *capped(partial(call, n), 600, 6)]

    header = ["call", "rows", "seconds", "GB", "stopped by"]
    print_table("The peak of the whole process, with the data", header, rows())


if __name__ == "__main__":
    parts = {"memory": memory, "speed": speed}
    arguments = parser(__doc__, parts)
    arguments.add_argument("data", type=Path)
    given = arguments.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in given.only:
            parts[part](given.data, 0.05 if given.quick else 1.0)
