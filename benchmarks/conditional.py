"""Adjusting for covariates, beside causal-learn's KCI and RCoT and partial correlation."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
from causallearn.utils.cit import CIT
from common import best_times, parser, peak_megabytes, print_table, screen
from confounding import (
    ALTERNATIVES,
    FURTHER_ALTERNATIVES,
    MISSING,
    NULLS,
    REAL_NULLS,
    alternative,
    null,
    real_covariates,
    real_null,
    with_missing,
)
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from beret_sklearn import beret_scores, beret_test

ALPHA = 0.05


def ours(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    return beret_scores(x.reshape(-1, 1), y, covariates=z)[1][0]


def peer(method: str, x: np.ndarray, y: np.ndarray, z: np.ndarray, **options: object) -> float:
    data = np.column_stack([x, y, z])
    return CIT(data, method, **options)(0, 1, range(2, data.shape[1]))


TESTS = {
    "adjusted test": ours,
    "KCI": partial(peer, "kci"),
    "RCoT": partial(peer, "rcit", rcit=False),
    "partial correlation": partial(peer, "fisherz"),
}


def rejection_rate(
    test: str, draw: Callable, name: str, n: int, z_from: int | str, count: int
) -> float:
    """``z_from`` is a number of normal covariates, or a real table to take rows of."""
    warnings.simplefilter("ignore")
    rejections = 0
    for seed in range(count):
        rng = np.random.default_rng([n, seed, *f"{name} {z_from}".encode()])
        if isinstance(z_from, int):
            z = rng.normal(size=(n, z_from))
        else:
            z = rng.permutation(real_covariates()[z_from])[:n]
        rejections += TESTS[test](*draw(name, z, rng), z) <= ALPHA
    return rejections / count


def rates(
    test: str, draw: Callable, names: list[str], n: int, z_from: int | str, count: int
) -> list[float]:
    return Parallel(-1)(
        delayed(rejection_rate)(test, draw, name, n, z_from, count) for name in names
    )


def level(quick: bool) -> None:
    cells = [
        ("adjusted test", n, d, 1000 if d <= 3 else 200) for n in (300, 2000) for d in (1, 3, 5, 10)
    ]
    cells += [(test, 300, d, 100) for test in list(TESTS)[1:] for d in (1, 3)]
    rows = (
        [test, n, d, count, *rates(test, null, NULLS, n, d, 1 if quick else count)]
        for test, n, d, count in cells
    )
    print_table(f"Rejections at {ALPHA}", ["test", "n", "covariates", "samples", *NULLS], rows)


def real(quick: bool) -> None:
    count = 1 if quick else 300
    rows = (
        [table, n, *rates("adjusted test", real_null, REAL_NULLS, n, table, count)]
        for table, z in real_covariates().items()
        for n in (300, 2000)
        if n <= len(z)
    )
    print_table(f"Rejections at {ALPHA}, {count} samples", ["covariates", "n", *REAL_NULLS], rows)


def incomplete_level(name: str, cause: str, n: int, share: float, count: int) -> np.ndarray:
    """P-values of 20 features in each sample, with three covariates."""
    warnings.simplefilter("ignore")
    pvalues = []
    for seed in range(count):
        rng = np.random.default_rng([n, seed, *f"{name} {cause}".encode()])
        z = rng.normal(size=(n, 3))
        x, y = null(name, z, rng, 20)
        x = with_missing(cause, share, x, y, z, rng)
        pvalues.append(beret_scores(x, y.ravel(), covariates=z, nan_policy="omit")[1])
    return np.ravel(pvalues)


def incomplete_power(cause: str, share: float, count: int) -> np.ndarray:
    """With the shared fit, and with the rows dropped beforehand; the mean of the alternatives."""
    warnings.simplefilter("ignore")
    pvalues = []
    for seed, name in product(range(count), ALTERNATIVES):
        rng = np.random.default_rng([seed, *f"{name} {cause}".encode()])
        z = rng.normal(size=(300, 3))
        x, y = alternative(name, z, rng)
        x = with_missing(cause, share, x[:, None], y, z, rng)
        rows = ~np.isnan(x[:, 0])
        shared = beret_scores(x, y, covariates=z, nan_policy="omit")[1][0]
        pvalues.append([shared, ours(x[rows], y[rows], z[rows])])
    return np.mean(np.less_equal(pvalues, ALPHA), axis=0)


def missing(quick: bool) -> None:
    def levels() -> Iterator[list[object]]:
        for (n, share), cause in product(
            [(80, 0.2), (300, 0.05), (300, 0.24), (2000, 0.24)], MISSING
        ):
            count = 1 if quick else 10 if n > 300 else 50
            pvalues = Parallel(-1)(
                delayed(incomplete_level)(name, cause, n, share, count) for name in NULLS
            )
            far = np.mean(np.less_equal(pvalues, 1e-3)) / 1e-3
            yield [n, share, cause, *np.mean(np.less_equal(pvalues, ALPHA), axis=1), far]

    header = ["n", "missing", "cause", *NULLS, "all at 0.001, over that"]
    print_table(f"Rejections at {ALPHA} with missing values in X", header, levels())
    cells = list(product([0.05, 0.24], MISSING))
    powers = Parallel(-1)(
        delayed(incomplete_power)(cause, share, 1 if quick else 100) for share, cause in cells
    )
    rows = ([*cell, *power] for cell, power in zip(cells, powers, strict=True))
    print_table("Power at 300 rows", ["missing", "cause", "shared fit", "rows dropped first"], rows)


def numbered(n: int, n_levels: int, d: int, site: float, effect: float, count: int) -> list[float]:
    """Rejections given whole numbers and d more covariates; and with the numbers slightly blurred,
    so that they can only be amounts. The levels have a smooth effect, or else one of size ``site``.
    """
    warnings.simplefilter("ignore")
    pvalues = []
    for seed in range(count):
        rng = np.random.default_rng([n, n_levels, d, seed])
        codes, z, noise = (
            rng.integers(n_levels, size=n),
            *np.split(rng.normal(size=(n, d + 21)), [d], 1),
        )
        shared = (
            site * rng.normal(size=n_levels)[codes] if site else (2 * codes / n_levels + 1) ** 2
        )
        table = (shared + np.sin(z).sum(axis=1))[:, None] + noise + effect * noise[:, :1]
        both = (np.column_stack([one, z]) for one in (codes, codes + rng.random(n) / 100))
        pvalues.append([beret_scores(table[:, 1:], table[:, 0], covariates=c)[1] for c in both])
    return np.mean(np.less_equal(pvalues, ALPHA), axis=(0, 2)).tolist()


def levels(quick: bool) -> None:
    count, sizes = 1 if quick else 100, (0.1, 0.2, 0.3, 1.0)
    cells = [(n, k, d) for n, k in ((200, 25), (800, 25), (800, 200)) for d in (0, 2)]
    rows = (
        [*cell, *(rates[0] for rates in found), found[-1][1]]
        for cell in cells
        for found in [Parallel(-1)(delayed(numbered)(*cell, size, 0, count) for size in sizes)]
    )
    header = ["n", "sites", "further covariates", *sizes, "1.0, as amounts"]
    print_table(f"Rejections at {ALPHA}, by the s.d. of the sites' effects", header, rows)
    cells = [(n, 60, d, 0, 3 / np.sqrt(n)) for n in (200, 800) for d in (0, 2)]
    found = Parallel(-1)(delayed(numbered)(*cell, count) for cell in cells)
    header = ["n", "further covariates", "whole years", "as amounts"]
    print_table(
        "Power given age", header, ([*c[:3:2], *f] for c, f in zip(cells, found, strict=True))
    )


def failure(quick: bool) -> None:
    count = 1 if quick else 100
    rows = (
        [test, *(rates(test, null, ["fast wave"], 300, d, count)[0] for d in (1, 3))]
        for test in TESTS
    )
    print_table("Rejections when both follow sin(6 s), n = 300", ["test", "1 covariate", "3"], rows)


def power(quick: bool) -> None:
    names, count = ALTERNATIVES + FURTHER_ALTERNATIVES, 1 if quick else 200
    rows = (
        [test, d, *found, np.mean(found[: len(ALTERNATIVES)])]
        for d in (1, 3)
        for test in TESTS
        for found in [rates(test, alternative, names, 300, d, count)]
    )
    header = ["test", "covariates", *names, "mean of the first six"]
    print_table(f"Power at {ALPHA}, n = 300, {count} samples", header, rows)


def tail_share(name: str, d: int, tables: int) -> float:
    hits = 0
    for seed in range(tables):
        rng = np.random.default_rng([seed, d, *name.encode()])
        z = rng.normal(size=(2000, d))
        hits += np.sum(beret_scores(*null(name, z, rng, 2000), covariates=z)[1] <= 1e-4)
    return hits / (2000 * tables) / 1e-4


def tails(quick: bool) -> None:
    tables = 1 if quick else 25
    rows = (
        [d, *Parallel(-1)(delayed(tail_share)(name, d, tables) for name in NULLS)] for d in (1, 3)
    )
    title = f"Share of {2000 * tables:,} null features with p <= 1e-4, over 1e-4; n = 2,000"
    print_table(title, ["covariates", *NULLS], rows)


def speed(quick: bool) -> None:
    rng, rows = np.random.default_rng(0), []
    with threadpool_limits(1):
        for n in (300,) if quick else (300, 2000):
            z = rng.normal(size=(n, 3))
            x, y = null("linear", z, rng)
            calls = partial(beret_test, x, y, covariates=z), partial(TESTS["KCI"], x, y, z)
            our_time, theirs = best_times(*calls, repeats=9 if n == 300 else 2)
            rows.append([f"KCI / one test, n = {n:,}", theirs / our_time])
        z = rng.normal(size=(1000, 3))
        run = partial(screen, *null("linear", z, rng, 500 if quick else 4000))
        plain, adjusted = best_times(run, partial(run, covariates=z), repeats=7)
        rows.append(["adjusted / plain screen, 1,000 rows", adjusted / plain])
        sizes = (1000, 10_000) if quick else (10_000, 100_000)
        tall = [rng.normal(size=(n, 3)) for n in sizes]
        short, long = best_times(
            *(partial(screen, *null("linear", z, rng, 100), covariates=z) for z in tall)
        )
        rows.append([f"a screen of {sizes[1]:,} rows / of {sizes[0]:,}", long / short])
        z = tall[1]
        run = partial(screen, *null("linear", z, rng, 50), covariates=z)
        rows.append([f"extra MB to screen {len(z):,} rows", peak_megabytes(run)])
    print_table("Three covariates, one core", ["quantity", "value"], rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (level, missing, levels, real, failure, power, tails, speed)
    }
    options = parser(__doc__, parts).parse_args()
    for part in options.only:
        parts[part](options.quick)
