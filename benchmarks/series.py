"""Time series, beside hyppo's DcorrX."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from common import best_times, parser, print_table, screen
from hyppo.time_series import DcorrX
from joblib import Parallel, delayed
from processes import EFFECTS, LAG, NULLS, filtered, lagged_effect

from beret_sklearn import BERETSelector, beret_scores, beret_test

N, ALPHA, MAX_LAG = 300, 0.05, 3


def ours(x: np.ndarray, y: np.ndarray, max_lag: int) -> float:
    return beret_scores(x, y, time_series=True, max_lag=max_lag, target_type="continuous")[1][0]


def dcorrx(x: np.ndarray, y: np.ndarray, max_lag: int, reps: int = 39) -> float:
    """Its second argument is the one that leads. With 39 permutations its level is exact."""
    return DcorrX(max_lag=max_lag).test(y, x, reps=reps).pvalue


def rejections(test: Callable, name: str, max_lag: int, count: int) -> float:
    warnings.simplefilter("ignore")
    hits = 0
    for seed in range(count):
        rng = np.random.default_rng([seed, *name.encode()])
        if name in EFFECTS:
            x, y = lagged_effect(name, rng, N)
        else:
            x, y = (NULLS[name](rng, (N, 1)) for _ in "xy")
        hits += test(x, y, max_lag) <= ALPHA
    return hits / count


def screened_shares(name: str, n: int, max_lag: int, tables: int) -> list[float]:
    """Of null features with p under 0.05 and 1e-3, with a new y for each hundred."""
    warnings.simplefilter("ignore")
    rng, pvalues = np.random.default_rng([n, *name.encode()]), []
    selector = BERETSelector(time_series=True, max_lag=max_lag, target_type="continuous")
    for _ in range(tables):
        table = NULLS[name](rng, (n, 101))
        pvalues.append(selector.fit(table[:, 1:], table[:, 0]).pvalues_)
    return [np.mean(np.array(pvalues) <= ALPHA), np.mean(np.array(pvalues) <= 1e-3) / 1e-3]


def level(quick: bool) -> None:
    tables, count = (10, 5) if quick else (400, 100)
    calls = [
        [
            delayed(screened_shares)(name, N, 0, tables),
            delayed(screened_shares)(name, N, MAX_LAG, tables // 2),
            delayed(screened_shares)(name, 2000, 0, tables // 2),
            delayed(rejections)(dcorrx, name, 0, count),
        ]
        for name in NULLS
    ]
    rows = (
        [name, *np.hstack(Parallel(n_jobs=-1)(row)).tolist()]
        for name, row in zip(NULLS, calls, strict=True)
    )
    header = ["both series", "0.05", "1e-3, over nominal", "lags 0 to 3: 0.05", "1e-3"]
    print_table("Level", [*header, "2,000 rows: 0.05", "1e-3", "DcorrX: 0.05"], rows)


def adjusted_share(slopes: tuple[float, float], is_curved: bool, n: int, tables: int) -> float:
    """``slopes`` are those of the two covariates and of the noise."""
    warnings.simplefilter("ignore")
    rng, pvalues = np.random.default_rng([n, is_curved, *(int(10 * one) for one in slopes)]), []
    for _ in range(tables):
        z, noise = filtered(rng, (n, 2), slopes[0]), filtered(rng, (n, 31), slopes[1])
        s = z.sum(axis=1, keepdims=True) / np.sqrt(2)
        x, y = (s**2, 2 * np.cos(s)) if is_curved else (s, s)
        X, y = x + noise[:, 1:], y + noise[:, :1]
        pvalues.append(beret_scores(X, y, covariates=z, time_series=True)[1])
    return float(np.mean(np.array(pvalues) <= ALPHA))


def adjusted(quick: bool) -> None:
    cells = [(is_curved, n) for n in (N, 2000) for is_curved in (False, True)]
    rows = (
        [
            *slopes,
            *Parallel(n_jobs=-1)(
                delayed(adjusted_share)(slopes, is_curved, n, 3 if quick else 100 if n == N else 40)
                for is_curved, n in cells
            ),
        ]
        for slopes in [(0.5, 0.5), (0.9, 0.0), (0.0, 0.9), (0.9, 0.9)]
    )
    header = [f"{'curved' if is_curved else 'linear'}, {n:,} rows" for is_curved, n in cells]
    print_table("Level given two covariates", ["their AR", "the noise's", *header], rows)


def power(quick: bool) -> None:
    count = 4 if quick else 100
    found = Parallel(n_jobs=-1)(
        delayed(rejections)(test, name, LAG, count) for name in EFFECTS for test in (ours, dcorrx)
    )
    rows = ([name, *found[2 * at : 2 * at + 2]] for at, name in enumerate(EFFECTS))
    print_table(f"Power with lags 0 to {LAG}", ["effect at lag 2", "serial test", "DcorrX"], rows)


def speed(quick: bool) -> None:
    rng, rows = np.random.default_rng(0), []
    x, y = (filtered(rng, (N, 1), 0.5) for _ in "xy")
    for max_lag in (0, MAX_LAG):
        test = partial(beret_test, x, y, time_series=True, max_lag=max_lag)
        peer = partial(dcorrx, x, y, max_lag, reps=20 if quick else 1000)
        test(), dcorrx(x, y, max_lag, reps=1)
        mine, theirs = best_times(test, repeats=5)[0], best_times(peer, repeats=1)[0]
        rows.append([max_lag, 1000 * mine, theirs / mine])
    print_table("One test of 300 rows", ["max_lag", "ms", "DcorrX / serial test"], rows)

    table = filtered(rng, (1000, 201 if quick else 4001), 0.5)
    run = partial(screen, table[:, 1:], table[:, 0])
    lags = [partial(run, time_series=True, max_lag=max_lag) for max_lag in (0, MAX_LAG)]
    plain, adaptive, one, four = best_times(run, partial(run, method="adaptive"), *lags)
    rows = [[0, one / plain, one / adaptive], [MAX_LAG, four / plain / 4, four / adaptive / 4]]
    print_table("Screening 1,000 rows, per lag", ["max_lag", "over default", "over adaptive"], rows)


if __name__ == "__main__":
    PARTS = {"level": level, "adjusted": adjusted, "power": power, "speed": speed}
    options = parser(__doc__, PARTS).parse_args()
    for part in options.only:
        PARTS[part](options.quick)
