"""Rejection rates under independence: the test, restricted designs, and screening's far tail."""

import warnings
from collections.abc import Iterator

import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed
from margins import TABLES, draw, null_table

from beret_sklearn import BERETSelector, BERETTest, beret_scores

ALPHA = 0.05
KINDS = ["continuous", "Poisson", "binary", "95% zeros", "duplicated rows", "rare classes"]
SETTINGS = [
    ("beret", "auto"),
    ("beret", "permutation"),
    ("beret", "asymptotic"),
    ("adaptive", "auto"),
    ("adaptive", "asymptotic"),
    ("bet", "auto"),
]
THRESHOLDS = [0.5, 0.05, 1e-3, 1e-4, 1e-5]
WIDTH = 10_000
Rows = Iterator[list[object]]


def rejection_rate(method: str, calibration: str, p: int, n: int, kind: str, count: int) -> float:
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([p, n, KINDS.index(kind)])
    # With 79 permutations a quarter of alpha is attainable, so no slack hides an excess.
    test = BERETTest(method=method, calibration=calibration, n_permutations=79, random_state=rng)
    return np.mean(
        [test.fit(draw(kind, rng, n, p), draw(kind, rng, n)).reject_ for _ in range(count)]
    )


def table(quick: bool) -> None:
    count = 20 if quick else 500

    def rows() -> Rows:
        for method, calibration in SETTINGS:
            # For vectors of these sizes "auto" is "permutation".
            for p in (1,) if calibration == "permutation" else (1, 2):
                for n in (20, 100, 500):
                    runs = (
                        delayed(rejection_rate)(method, calibration, p, n, k, count) for k in KINDS
                    )
                    yield [
                        method,
                        calibration,
                        p,
                        n,
                        *(f"{rate:.3f}" for rate in Parallel(-1)(runs)),
                    ]

    header = ["method", "calibration", "p", "n", *KINDS]
    print_table(f"Rejections at {ALPHA}, {count} samples a cell", header, rows())


def confounded_rejections(design: str, method: str, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    labels = np.arange(120) % (4 if design == "strata" else 30)
    effects = np.arange(4)[:, None] / 2 if design == "strata" else rng.normal(size=(30, 3))
    data = effects[labels] + rng.normal(0, 0.7, (120, 3))
    X, y = data[:, :2], data[:, 2]
    test = BERETTest(method=method, n_permutations=399, random_state=seed)
    designs = {}, {design: labels}
    screened = [np.mean(beret_scores(X, y, method=method, **d)[1] <= ALPHA) for d in designs]
    return [test.fit(X, y, **d).reject_ for d in designs] + screened


def restricted(quick: bool) -> None:
    seeds = range(10 if quick else 500)
    rows = (
        [
            name,
            method,
            *np.mean(
                Parallel(-1)(delayed(confounded_rejections)(d, method, s) for s in seeds), axis=0
            ),
        ]
        for name, d in (("4 batches", "strata"), ("30 subjects, 4 visits", "groups"))
        for method in ("beret", "adaptive")
    )
    header = ["design", "method", "plain test", "restricted", "plain selector", "restricted"]
    print_table(f"Rejections at {ALPHA} with no effect within the design", header, rows)


def tail_shares(method: str, kind: str, n: int, seed: int) -> list[float]:
    X, y, params = null_table(kind, np.random.default_rng([n, seed]), n, WIDTH)
    pvalues = beret_scores(X, y, method=method, **params)[1]
    return [np.mean(pvalues <= threshold) / threshold for threshold in THRESHOLDS]


def tails(quick: bool) -> None:
    for method, n, tables in (("adaptive", 1000, 200), ("adaptive", 200, 20), ("beret", 1000, 10)):
        seeds = range(1 if quick else tables)
        rows = (
            [kind, *(f"{ratio:.2f}" for ratio in np.mean(Parallel(-1)(runs), axis=0))]
            for kind in TABLES
            for runs in [(delayed(tail_shares)(method, kind, n, seed) for seed in seeds)]
        )
        title = f"{method}, n = {n:,}: share of {len(seeds) * WIDTH:,} features with p <= t, over t"
        print_table(title, ["table", *THRESHOLDS], rows)


def group_pvalues(method: str, kind: str, seed: int) -> np.ndarray:
    """Of 500 groups of five columns, which share a factor if they are "correlated"."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(400, 500, 5)), rng.normal(size=400)
    if kind == "correlated":
        X += rng.normal(size=(400, 500, 1))
    if kind == "counts against classes":
        X, y = rng.poisson(0.5, X.shape), rng.choice(list("abc"), 400)
    groups = np.arange(2500).reshape(-1, 5).tolist()
    selector = BERETSelector(method=method, feature_groups=groups, random_state=seed)
    return selector.fit(X.reshape(400, -1), y).pvalues_[::5]


def groups(quick: bool) -> None:
    def rows() -> Rows:
        for method in ("beret", "adaptive"):
            for kind in ("independent", "correlated", "counts against classes"):
                runs = (
                    delayed(group_pvalues)(method, kind, seed) for seed in range(1 if quick else 10)
                )
                pvalues = np.ravel(Parallel(-1)(runs))
                yield [
                    method,
                    kind,
                    *(np.mean(pvalues <= level) / level for level in (0.05, 0.005)),
                ]

    title = "Groups of five columns, 400 rows: the share with p <= t, over t"
    print_table(title, ["method", "columns", 0.05, 0.005], rows())


if __name__ == "__main__":
    parts = {"table": table, "restricted": restricted, "tails": tails, "groups": groups}
    options = parser(__doc__, parts).parse_args()
    for name in options.only:
        parts[name](options.quick)
