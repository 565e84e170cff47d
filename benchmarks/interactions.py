"""How often interacting_pairs reports a pair when the effects add up, and when they do not."""

import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed

from beret_sklearn import BERETForwardSelector, interacting_pairs
from beret_sklearn._additive.interaction import _MISFIT_SHARE

WIDTH = 20


def curves(X: np.ndarray) -> np.ndarray:
    a, b, c, d, e, f = X.T[:6]
    return a**2 + np.sin(2 * b) + 2 * np.abs(c) + d**3 / 3 + np.exp(e / 2) + (f > 0.5)


def four_classes(X: np.ndarray, third: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    logits = np.column_stack([X[:, 0] ** 2 - 1, 1.5 * X[:, 1], third, np.zeros(len(X))])
    return np.array(list("abcd"))[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]


class Scenario(NamedTuple):
    """``target(X, noise, rng)`` takes the columns after ``margin``."""

    target: Callable
    margin: Callable = np.asarray
    correlation: float = 0.7  # of neighbouring columns
    misfit_share: float = _MISFIT_SHARE


ADDITIVE = {
    "six curves": Scenario(lambda X, e, _: curves(X) + e),
    "with a tenth of the noise": Scenario(lambda X, e, _: curves(X) + e / 10),
    "with no noise": Scenario(lambda X, e, _: curves(X)),
    "correlation 0.999": Scenario(lambda X, e, _: curves(X) + e / 10, correlation=0.999),
    "the same without _MISFIT_SHARE": Scenario(
        lambda X, e, _: curves(X) + e / 10, correlation=0.999, misfit_share=0.0
    ),
    "log-normal columns": Scenario(lambda X, e, _: X[:, 0] ** 2 / 5 + X[:, 1] + e, np.exp),
    "noise from t(2)": Scenario(lambda X, e, rng: curves(X) + rng.standard_t(2, len(X))),
    "unequal variances": Scenario(lambda X, e, _: curves(X) + e * np.exp(X[:, ::10].mean(axis=1))),
    "logistic": Scenario(lambda X, e, rng: curves(X) + rng.logistic(size=len(X)) > 4),
    "probit": Scenario(lambda X, e, _: curves(X) + e > 4),
    "four classes": Scenario(lambda X, e, rng: four_classes(X, 2 * np.sin(2 * X[:, 2]), rng)),
    "genotypes": Scenario(
        lambda X, e, rng: X[:, 0] + 2 * (X[:, 1] == 2) + rng.logistic(size=len(X)) > 1,
        lambda X: np.digitize(X, [0.0, 1.3]),
    ),
    "sparse counts, a rare class": Scenario(
        lambda X, e, rng: X[:, 0] + rng.logistic(size=len(X)) > 2,
        lambda X: np.maximum(np.ceil(3 * X - 4.5), 0),
    ),
}
INTERACTING = {
    "six curves and 0.3 ab": Scenario(lambda X, e, _: curves(X) + e + 0.3 * X[:, 8] * X[:, 15]),
    "logistic, 0.6 ab": Scenario(
        lambda X, e, rng: X[:, 0] + 0.6 * X[:, 8] * X[:, 15] + rng.logistic(size=len(X)) > 0
    ),
    "one of four classes, ab": Scenario(lambda X, e, rng: four_classes(X, X[:, 8] * X[:, 15], rng)),
}


def rates(scenario: Scenario, seed: int) -> list[float]:
    rng, rho = np.random.default_rng(seed), scenario.correlation
    covariance = rho ** np.abs(np.subtract.outer(range(WIDTH), range(WIDTH)))
    X = scenario.margin(rng.normal(size=(500, WIDTH)) @ np.linalg.cholesky(covariance).T)
    y = scenario.target(X, rng.normal(size=len(X)), rng)
    with (
        warnings.catch_warnings(action="ignore"),
        patch("beret_sklearn._additive.interaction._MISFIT_SHARE", scenario.misfit_share),
    ):
        found = interacting_pairs(X, y, k=WIDTH**2)
    is_reported = found["adjusted_pvalue"] <= 0.05
    is_true = (found["x_index"] == 8) & (found["y_index"] == 15)
    levels = [np.mean(found["pvalue"] <= level) for level in (0.05, 0.001)]
    return [is_reported.any(), *levels, np.any(is_reported & is_true)]


def equicorrelated(rng: np.random.Generator, n: int, rho: float) -> np.ndarray:
    """Four correlated columns, and two more that are independent."""
    X = rng.normal(size=(n, 6))
    X[:, :4] = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * X[:, :4]
    return X


def stand_in(name: str, rng: np.random.Generator, product: float) -> tuple[np.ndarray, np.ndarray]:
    """Where a product could stand in for what an additive fit misses. Columns 1 and 4 interact."""
    kind, n = name.split(", ")[0], int(name.split(", ")[1].split()[0])
    X = equicorrelated(rng, n, 0.5 if "Cox" in kind else 0.7)
    true = product / np.sqrt(n) * X[:, 1] * X[:, 4]
    if "total" in kind:
        X = rng.lognormal(size=X.shape)
        X[:, 2] = X[:, 0] + X[:, 1]
        true = product / np.sqrt(n) * np.log(X[:, 1]) * np.log(X[:, 4])
    effects = {
        "missing": X[:, 0] ** 2,
        "missing in two": X[:, 0] ** 2 + 2 * np.abs(X[:, 2]),
        "missing but unrelated": X[:, 5] ** 2,
        "missing for classes": X[:, 0] ** 2 - 1,
        "a total": X[:, 2],
        "a curved total": 3 * np.sqrt(np.abs(X[:, 2])) + X[:, 2] ** 2 / 20,
        "a step": 2.0 * (X[:, 0] > 0.5),
        "a step for classes": 3.0 * (X[:, 0] > 0.5),
        "Cox": 0.7 * X[:, :3].sum(axis=1),
        "Cox with a step": 1.5 * (X[:, 0] > 0.5),
    }
    y = effects[kind] + true * (2 if "classes" in kind else 1)
    if "missing" in kind:
        for column in {"missing in two": [0, 2], "missing but unrelated": [5]}.get(kind, [0]):
            X[rng.random(n) < 0.2, column] = np.nan
    if "Cox" in kind:
        time, end = rng.exponential(np.exp(-y - true / 2)), rng.exponential(1, n)
        return X, np.rec.fromarrays([time <= end, np.minimum(time, end)], names="event,time")
    return X, y + rng.logistic(size=n) > 0.5 if "classes" in kind else y + rng.normal(size=n)


STAND_INS = [
    *("missing, 2000 rows", "missing, 20000 rows", "missing in two, 5000 rows"),
    *("missing but unrelated, 2000 rows", "missing for classes, 5000 rows"),
    *("a total, 3000 rows", "a curved total, 3000 rows"),
    *("a step, 20000 rows", "a step for classes, 20000 rows"),
    *("Cox, 300 rows", "Cox, 2000 rows", "Cox with a step, 10000 rows"),
]


def stand_in_outcomes(name: str, seed: int, with_others: bool) -> list[float]:
    """The least adjusted p-value; whether forward selection took a pair; and the power of each."""
    found = []
    with warnings.catch_warnings(action="ignore"):
        for product in (0.0, 5.0)[: 1 + with_others]:
            X, y = stand_in(name, np.random.default_rng(seed), product)
            pairs = interacting_pairs(X, y, nan_policy="omit")
            is_asked = (not product) | ((pairs["x_index"] == 1) & (pairs["y_index"] == 4))
            found.append(pairs["adjusted_pvalue"][is_asked].min(initial=1.0))
            if with_others:
                path = BERETForwardSelector(nan_policy="omit").fit(X, y).path_
                found.append(any(path["partner"]) if not product else 4 in path["feature_index"])
    return found


def stand_ins(quick: bool) -> None:
    def row(name: str) -> list:
        runs = 2 if quick else 30 if int(name.split()[-2]) > 5000 else 60
        found = Parallel(-1)(delayed(stand_in_outcomes)(name, at, True) for at in range(runs))
        least, has_pair, of_true, takes_true = np.transpose(found)
        levels = np.mean(least <= 0.05), least.min(), np.mean(has_pair)
        return [name, runs, *levels, np.mean(of_true <= 0.05), np.mean(takes_true)]

    header = ["effects", "runs", "any pair", "least adjusted p", "forward: any pair"]
    print_table("Stand-ins", [*header, "a true pair", "forward"], map(row, STAND_INS))


def tails(quick: bool) -> None:
    runs, levels = 4 if quick else 500, (0.05, 0.01, 1e-3, 1e-4)

    def row(name: str) -> list:
        least = Parallel(-1)(delayed(stand_in_outcomes)(name, at, False) for at in range(runs))
        return [name, *(np.mean(np.less_equal(least, level)) for level in levels)]

    names = ["missing, 2000 rows", "a total, 3000 rows", "Cox, 300 rows", "Cox, 2000 rows"]
    print_table(
        f"Share of {runs} runs with a pair at each level", ["effects", *levels], map(row, names)
    )


def shapes(quick: bool) -> None:
    runs = 4 if quick else 100

    def mean_rates(scenario: Scenario) -> list[float]:
        return np.mean(Parallel(-1)(delayed(rates)(scenario, at) for at in range(runs)), 0).tolist()

    print_table(
        f"No interaction: 500 rows, {WIDTH} correlated columns, {runs} runs",
        ["effects", "any pair reported", "p <= 0.05", "p <= 0.001"],
        ([name, *mean_rates(one)[:3]] for name, one in ADDITIVE.items()),
    )
    rows = ([name, mean_rates(one)[3]] for name, one in INTERACTING.items())
    print_table("One interaction", ["effects", "found"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shapes, stand_ins, tails)}
    options = parser(__doc__, parts).parse_args()
    for part in options.only:
        parts[part](options.quick)
