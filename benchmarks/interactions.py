"""How often interacting_pairs reports a pair when the effects add up, and when they do not."""

import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed

from beret_sklearn import interacting_pairs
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


def main() -> None:
    runs = 4 if parser(__doc__).parse_args().quick else 100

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
    main()
