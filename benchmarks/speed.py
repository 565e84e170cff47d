"""The whole test against its peers' distance test alone; two jobs; and start-up."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, parser, print_table
from scipy.stats import spearmanr
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETTest, beret_test

QUICKSTART = Path(__file__).parents[1] / "examples" / "quickstart.py"
FIRST_FIT = """
import time
start = time.perf_counter()
import sklearn.feature_selection
peer = time.perf_counter() - start
from sklearn.datasets import load_wine
from beret_sklearn import BERETSelector
X, start = load_wine().data, time.perf_counter()
BERETSelector(method="adaptive").fit(X[:, 1:], X[:, 0])
print(time.perf_counter() - start, peer)
"""


def peers(quick: bool) -> None:
    from dcor.independence import distance_covariance_test
    from hyppo.independence import Dcorr

    def rows() -> Iterator[list[object]]:
        rng = np.random.default_rng(0)
        for n in (128,) if quick else (128, 1024):
            for p, q in ((2, 1), (2, 3), (1, 1)):
                X, y = rng.normal(size=(n, p)), rng.normal(size=(n, q))
                ours, adaptive = (
                    partial(BERETTest(method=name, calibration="permutation").fit, X, y)
                    for name in ("beret", "adaptive")
                )
                peer = partial(distance_covariance_test, X, y, num_resamples=1000)
                if n == 128:
                    times = best_times(ours, adaptive, peer, repeats=15)
                else:
                    times = best_times(ours, adaptive) + best_times(peer, repeats=1)
                Dcorr().test(X[:20], y[:20], reps=1000, auto=False)  # compile
                hyppo = partial(Dcorr().test, X, y, reps=1000, auto=False)
                ratios = np.array([times[2], *best_times(hyppo, repeats=1)]) / times[0]
                yield [n, p, q, times[0] * 1e3, *ratios, times[2] / times[1]]

    header = ["n", "p", "q", "ms", "dcor / beret", "hyppo / beret", "dcor / adaptive"]
    print_table("One core, m = 30, 1000 permutations", header, rows())


def small(quick: bool) -> None:
    rng, count = np.random.default_rng(0), 20 if quick else 200
    pairs, z = rng.normal(size=(count, 2, 100)), rng.normal(size=(100, 2))
    calls = {
        "SciPy's spearmanr": lambda: [spearmanr(x, y) for x, y in pairs],
        "untied": lambda: [beret_test(x, y) for x, y in pairs],
        "rounded to one decimal": lambda: [beret_test(x, y) for x, y in pairs.round(1)],
        "two covariates": lambda: [beret_test(x, y, covariates=z) for x, y in pairs],
    }
    times = np.array(best_times(*calls.values(), repeats=5)) / count
    rows = zip(calls, 1e3 * times, times / times[0], strict=True)
    print_table("A test of 100 rows", ["test", "ms", "over spearmanr"], rows)


def jobs(quick: bool) -> None:
    X, y = np.split(np.random.default_rng(0).normal(size=(1024, 3)), [2], axis=1)
    count = 2000 if quick else 30_000
    tests = [BERETTest(n_permutations=count, n_jobs=n_jobs, random_state=0) for n_jobs in (1, 2)]
    one, two = best_times(*(partial(test.fit, X, y) for test in tests))
    same = np.array_equal(tests[0].null_distribution_, tests[1].null_distribution_)
    header = ["one job, s", "speed-up with two", "identical"]
    print_table(f"n = 1024, {count} permutations", header, [[one, one / two, same]])


def startup(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}

        def run(*arguments: object) -> str:
            command = [sys.executable, *map(str, arguments)]
            return subprocess.check_output(command, env=environment, cwd=folder, text=True)

        (cold,) = best_times(partial(run, QUICKSTART), repeats=1)
        runs = [run("-c", FIRST_FIT).split() for _ in range(1 if quick else 7)]
    first_fit, peer = np.array(runs, dtype=float).min(axis=0)
    times = {"the quickstart, empty cache": cold, "a first fit, filled cache": first_fit}
    rows = ([name, seconds, seconds / peer] for name, seconds in times.items())
    print_table("In a new process", ["run", "s", "over import sklearn.feature_selection"], rows)


if __name__ == "__main__":
    parts = {"peers": peers, "small": small, "jobs": jobs, "startup": startup}
    options = parser(__doc__, parts).parse_args()
    with threadpool_limits(1):
        for name in options.only:
            parts[name](options.quick)
