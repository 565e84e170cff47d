"""Large samples: time and memory, level, power across the switch, and Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import best_times, parser, peak_megabytes, print_table
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETSelector, BERETTest

Rows = Iterator[list[object]]
SWITCH = 2000


def cost(quick: bool) -> None:
    import dcor

    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 10**4 if quick else 10**6))
    fit = partial(BERETTest().fit, x[:, None], y)
    ours, peer = best_times(fit, partial(dcor.u_distance_correlation_sqr, x, y))
    header = ["s", "dcor.u_distance_correlation_sqr / beret", "MB"]
    print_table(f"Scalars, n = {len(x):,}", header, [[ours, peer / ours, peak_megabytes(fit)]])

    def rows() -> Rows:
        for n in (10**4,) if quick else (10**4, 10**5, 10**6):
            X, y = rng.normal(size=(2, n, 5))
            fit = partial(BERETTest().fit, X, y)
            sort = partial(np.sort, rng.normal(size=(60, 5)) @ X.T, axis=1)
            ours, sorting = best_times(fit, sort)
            yield [f"{n:,}", ours, ours / sorting, f"{peak_megabytes(fit):.1f}"]

    print_table("Vectors, p = q = 5", ["n", "s", "beret / np.sort of 60 projections", "MB"], rows())


def null_pvalue(method: str, n: int, width: int, tied: bool, seed: int) -> float:
    rng = np.random.default_rng([seed, n, width])
    X, y = rng.poisson(1, (2, n, width)) if tied else rng.normal(size=(2, n, width))
    return BERETTest(method=method, target_type="continuous", random_state=seed).fit(X, y).pvalue_


def level(quick: bool) -> None:
    def rows() -> Rows:
        for method, n, scalars, vectors in (
            ("beret", 5000, 1000, 500),
            ("beret", 100_000, 500, 150),
            ("adaptive", 5000, 1000, 200),
            ("adaptive", 100_000, 200, 40),
        ):
            for width, count in ((1, scalars), (3, vectors)):
                count = count // 30 if quick else count
                rates = []
                for tied in (False, True):
                    runs = (delayed(null_pvalue)(method, n, width, tied, s) for s in range(count))
                    rates.append(np.mean(np.array(Parallel(-1)(runs)) <= 0.05))
                yield [method, n, width, count, *rates]

    header = ["method", "n", "p = q", "samples", "continuous", "Poisson"]
    print_table("Rejections at 0.05 under independence", header, rows())


def faint_signal(method: str, shape: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Faint enough that the method's power is neither 0 nor 1."""
    X, noise = np.random.default_rng(seed).normal(size=(2, SWITCH + 1, 5))
    match shape:
        case "linear, p = q = 5":
            return X, 0.045 * X + noise
        case "parabola, p = 5":
            height = 0.09 if method == "beret" else 0.04
            return X, height * (X[:, 0] + X[:, 1]) ** 2 + noise[:, 0]
        case "wave, p = 2":
            return X[:, :2], 0.17 * np.sin(3 * (X[:, 0] - X[:, 1])) + noise[:, 0]
        case "spread, p = q = 2":
            return X[:, :2], noise[:, :2] * np.exp(0.05 * X[:, :1])
        case "rare scalar":
            rare = np.arange(SWITCH + 1)[:, None] >= SWITCH - 19
            return rare, 0.65 * rare[:, 0] + noise[:, 0]
    return X[:, :1], 0.06 * X[:, 0] ** 2 + noise[:, 0]


def rejections_across_switch(method: str, shape: str, seed: int) -> list[bool]:
    X, y = faint_signal(method, shape, seed)
    test = BERETTest(
        method=method, n_permutations=399 if method == "beret" else 99, random_state=seed
    )
    return [test.fit(X[start:], y[start:]).reject_ for start in (1, 0)]


def switch(quick: bool) -> None:
    shapes = ["linear, p = q = 5", "parabola, p = 5", "wave, p = 2", "spread, p = q = 2"]

    def rows() -> Rows:
        for method in ("beret", "adaptive"):
            for shape in (*shapes, "rare scalar", "scalar parabola"):
                seeds = range(4 if quick else 100)
                runs = (delayed(rejections_across_switch)(method, shape, seed) for seed in seeds)
                before, after = np.array(Parallel(-1)(runs), dtype=float).T
                error = np.std(after - before) / np.sqrt(len(seeds))
                yield [method, shape, before.mean(), after.mean(), error]

    header = ["method", "signal", f"n = {SWITCH}", f"n = {SWITCH + 1}", "s.e. of the change"]
    print_table("Power on the same samples, with one more row", header, rows())


def interrupt(quick: bool) -> None:
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2, 10**6, 5))
    wide = rng.poisson(1, (500, 20_000))

    def fits(n_permutations: int) -> dict[str, partial]:
        permuting, few = partial(BERETTest, n_permutations=n_permutations), (X[:2000], y[:2000])
        return {
            "permuting, n = 2,000": partial(permuting().fit, *few),
            "permuting, two jobs": partial(permuting(n_jobs=2).fit, *few),
            "adaptive, n = 2,000": partial(permuting(method="adaptive").fit, *few),
            "vectors, n = 1,000,000": partial(BERETTest().fit, X, y),
            "screening in strata": partial(
                BERETSelector().fit, wide, y[:500, 0], strata=X[:500, 0] > 0
            ),
        }

    def delay(fit: partial, after: float) -> float:
        start = time.perf_counter()
        threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            while True:
                fit()
        except KeyboardInterrupt:
            return time.perf_counter() - start - after

    for fit in fits(99).values():
        fit()  # so that the signal meets the fit, and not the compiler
    signal.signal(signal.SIGINT, signal.default_int_handler)
    moments = [1.0] if quick else [0.5, 1.0, 2.0, 3.0, 4.0]
    rows = (
        [name, max(delay(fit, after) for after in moments)] for name, fit in fits(10**6).items()
    )
    print_table("Seconds from Ctrl-C to KeyboardInterrupt", ["fit", "longest"], rows)


if __name__ == "__main__":
    parts = {"cost": cost, "level": level, "switch": switch, "interrupt": interrupt}
    options = parser(__doc__, parts).parse_args()
    with threadpool_limits(1):
        for name in options.only:
            parts[name](options.quick)
