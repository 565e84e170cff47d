"""What a screen's options cost, alone and in pairs, at the usual size and at ten times the rows."""

import time
import warnings
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from common import parser, print_table
from scipy import sparse
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETSelector

OPTIONS = [
    "default method", "counts", "sparse", "missing", "class X", "groups", "class y", "3 y",
    "survival", "strata", "subjects", "covariates", "series",
]  # fmt: skip
EXCLUSIVE = [{"counts", "sparse", "class X"}, {"class y", "3 y", "survival"}]
GROUP = 5
STANDS_OUT = 3  # times the product of the two options' costs


def screen_with(options: set[str], n: int, width: int) -> Callable[[], object]:
    """An adaptive screen of independent columns, unless the options say otherwise."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(n, width)), rng.normal(size=(n, 3) if "3 y" in options else n)
    params = {"method": "beret" if "default method" in options else "adaptive", "random_state": 0}
    if options & {"counts", "sparse", "class X"}:
        rates = {"counts": 2.0, "sparse": 0.1, "class X": 1.0}
        X = rng.poisson(next(rates[name] for name in rates if name in options), X.shape) * 1.0
    if "missing" in options:
        X[rng.random(X.shape) < 0.05], params["nan_policy"] = np.nan, "omit"
    if "sparse" in options:
        X = sparse.csc_array(X)
    if "class X" in options:
        X = pd.DataFrame(np.minimum(X, 3)).astype("category")
    if "groups" in options:
        params["feature_groups"] = np.arange(width).reshape(-1, GROUP).tolist()
    if "class y" in options:
        y = rng.choice(list("abcde"), n)
    if "survival" in options:
        y = np.rec.fromarrays([rng.random(n) < 0.7, np.exp(y)])
    design = {
        "strata": np.arange(n) % 48 % 4,
        "subjects": np.arange(n) % 48,
        "covariates": rng.normal(size=(n, 3)),
    }
    selector = BERETSelector(time_series="series" in options, **params)
    return lambda: selector.fit(X, y, **{name: design[name] for name in options & set(design)})


def seconds_per_column(options: set[str], n: int, budget: float) -> float:
    """Of further columns, so that what is done once for y does not count. NaN if refused."""

    def timed(width: int) -> float:
        run, start = screen_with(options, n, width), time.perf_counter()
        run()
        return time.perf_counter() - start

    width = GROUP if "groups" in options else 1
    try:
        first = timed(width)
    except ValueError:
        return np.nan
    if first > 5 * budget:
        return first / width
    first, more = min(first, timed(width)), 4 * width
    while (extra := timed(more) - first) < budget:
        more *= 2 if extra > budget / 4 else 4
    return extra / (more - width)


def costs_at(n: int, options: list[str], budget: float) -> dict[frozenset[str], float]:
    """As multiples of a plain screen's. That is timed beside each row, since machines drift."""
    costs, last = {}, None
    for first, second in combinations_with_replacement(options, 2):
        if first != last:
            plain, last = min(seconds_per_column(set(), n, budget) for _ in range(2)), first
        pair = frozenset([first, second])
        is_possible = all(len(pair & group) < 2 for group in EXCLUSIVE)
        costs[pair] = seconds_per_column(set(pair), n, budget) / plain if is_possible else np.nan
    return costs


def rounded(cost: float) -> str:
    return "" if np.isnan(cost) else f"{float(f'{cost:.2g}'):,g}"


def outliers(costs: dict[frozenset[str], float]) -> Iterator[list[object]]:
    for pair, cost in costs.items():
        expected = np.prod([max(costs[frozenset([name])], 1.0) for name in pair])
        if cost > STANDS_OUT * expected:
            yield [" and ".join(sorted(pair)), rounded(cost), rounded(expected)]


if __name__ == "__main__":
    arguments = parser(__doc__, OPTIONS)
    arguments.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000])
    given = arguments.parse_args()
    options, sizes = (given.only[:3], [300]) if given.quick else (given.only, given.rows)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for n in sizes:
            costs = costs_at(n, options, 0.02 if given.quick else 0.25)
            rows = (
                [
                    first,
                    *(rounded(costs[frozenset([first, second])]) for second in options[: at + 1]),
                ]
                for at, first in enumerate(options)
            )
            title = f"The cost of a column at {n:,} rows, over a plain adaptive screen's"
            print_table(title, ["", *options], rows)
            print_table("Pairs that stand out", ["options", "cost", "product"], outliers(costs))
