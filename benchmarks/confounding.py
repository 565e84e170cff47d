"""Samples in which x and y share covariates, with and without a dependence beyond them."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import rankdata

NULLS = ["linear", "curved", "product", "spread", "squashed", "heavy", "tight", "binary", "counts"]
ALTERNATIVES = ["line", "parabola", "sine", "spread", "sign by covariate", "hidden scale"]
FURTHER_ALTERNATIVES = ["threshold", "counts and classes", "mixture of slopes"]
REAL_NULLS = ["additive", "raw scale", "spread", "counts", "classes", "rare events"]
MISSING = ["at random", "by covariate", "by x", "by y", "by y, both ends"]
Pair = tuple[np.ndarray, np.ndarray]


def null(name: str, z: np.ndarray, rng: np.random.Generator, width: int = 1) -> Pair:
    """``width`` columns of x, and one y."""
    n, s = len(z), z.sum(axis=1, keepdims=True) / np.sqrt(z.shape[1])
    e, f = rng.normal(size=(n, width)), rng.normal(size=(n, 1))
    match name:
        case "linear":
            return s + e, s + f
        case "curved":
            return s**2 + e, 2 * np.cos(s) + f
        case "product":
            return z[:, :1] * z[:, -1:] + e, z[:, :1] * z[:, -1:] + f
        case "spread":
            return e * np.exp(s / 2), f * np.exp(s / 2)
        case "squashed":
            return np.tanh(s + e), (s + f) ** 3
        case "heavy":
            return s + rng.standard_t(2, e.shape), s + rng.standard_t(2, f.shape)
        case "tight":
            return s + 0.2 * e, s + 0.2 * f
        case "binary":
            return 1.0 * (s + e > 0), 1.0 * (s + f > 0)
        case "counts":
            return 1.0 * rng.poisson(np.exp(s / 2), e.shape), 1.0 * (s + f > 0)
        case "fast wave":  # too fast for a fixed spline
            return np.sin(6 * s) + 0.5 * e, np.sin(6 * s) + 0.5 * f
    raise ValueError(f"Unknown null {name!r}")


def alternative(name: str, z: np.ndarray, rng: np.random.Generator) -> Pair:
    n, s = len(z), z.sum(axis=1) / np.sqrt(z.shape[1])
    (e, f, w), a = rng.normal(size=(3, n)), np.sqrt(300 / n)
    if name == "hidden scale":
        e, f = (noise * np.exp(0.4 * np.sqrt(a) * w) for noise in (e, f))
    if name == "counts and classes":
        return 1.0 * rng.poisson(np.exp(s / 2 + 0.4 * e)), 1.0 * (s + f + 0.5 * a * e > 0)
    rest = {
        "line": f + 0.15 * a * e,
        "parabola": f + 0.15 * a * e**2,
        "sine": f + 0.4 * a * np.sin(3 * e),
        "spread": f * np.exp(0.2 * a * e),
        "sign by covariate": f + 0.25 * a * e * z[:, 0],
        "hidden scale": f,
        "threshold": f + 0.7 * a * (e > 1.3),
        "mixture of slopes": f + 0.6 * np.sqrt(a) * np.sign(w) * e,
    }
    return s + e, np.tanh(s) + rest[name]


def with_missing(
    cause: str, share: float, x: np.ndarray, y: np.ndarray, z: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each column of x loses this share of its rows, mostly those where the cause is largest."""
    y = y.reshape(-1, 1)
    causes = {
        "by covariate": z[:, :1],
        "by x": x,
        "by y": y,
        "by y, both ends": np.abs(y - np.median(y)),
    }
    leaning = rankdata(causes.get(cause, 0 * y), axis=0) / len(x) + 0.1 * rng.normal(size=x.shape)
    return np.where(rankdata(-leaning, axis=0) <= share * len(x), np.nan, x)


@cache
def real_covariates() -> dict[str, np.ndarray]:
    """Skewed, tied and correlated."""
    from sklearn.datasets import load_breast_cancer, load_diabetes
    from statsmodels.datasets import fair, randhie

    return {
        "marriages": fair.load_pandas().data[["age", "yrs_married", "children"]].to_numpy(),
        "health plans": randhie.load_pandas().data[["mdvis", "disea", "physlm"]].to_numpy(),
        "tumours": load_breast_cancer().data[:, [3, 6, 13]],
        "diabetes": load_diabetes(scaled=False).data[:, [0, 1, 2, 7]],
    }


def real_null(name: str, z: np.ndarray, rng: np.random.Generator) -> Pair:
    """x and y follow random, overlapping functions of real covariates."""
    raw, logs = ((v - v.mean(axis=0)) / v.std(axis=0) for v in (z, np.log(z + 0.1 * z.std(axis=0))))
    weights = rng.uniform(0.2, 1, (z.shape[1], 2))
    s, t = ((raw if name == "raw scale" else logs) @ weights / np.linalg.norm(weights, axis=0)).T
    e, f = rng.normal(size=(2, len(z)))
    match name:
        case "additive":
            return s + 0.5 * logs[:, 0] ** 2 + e, np.tanh(t) + 0.5 * logs[:, 0] ** 2 + f
        case "raw scale":
            return s + e, t + f
        case "spread":
            return s + e * np.exp(s / 3), t + f * np.exp(t / 3)
        case "counts":
            return 1.0 * rng.poisson(np.exp(s / 2 - 1)), rng.poisson(np.exp(t / 2)) + 0.5
        case "classes":
            return s + e, np.array(list("abcd"))[np.digitize(t + f, [-1, 0, 1.5])]
        case "rare events":
            return 1.0 * (s + e > 2), 1.0 * (t + f > 2)
    raise ValueError(f"Unknown null {name!r}")


@cache
def loans(folder: Path) -> pd.DataFrame:
    """Thirty complete columns of mixed kinds: skewed amounts, counts and classes."""
    table = pd.read_csv(folder / "business_loans.csv.gz").dropna(axis=1)
    numbers = table.select_dtypes("number")
    classes = table[["homeownership", "verified_income", "term", "application_type"]]
    return pd.concat([numbers.loc[:, numbers.nunique() > 8].iloc[:, :26], classes], axis=1)
