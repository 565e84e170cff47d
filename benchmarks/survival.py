"""Level, power and speed with a censored y, beside Cox's model for each feature."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import best_times, parser, print_table
from joblib import Parallel, delayed
from scipy import sparse
from scipy.stats import chi2

from beret_sklearn import BERETSelector, beret_scores, beret_test

ROWS, WIDTH = 300, 100
DATA = os.environ.get("BERET_DATA_DIR")


class Study(NamedTuple):
    X: np.ndarray
    y: np.ndarray  # the event and the time
    design: dict = {}


def records(rng, log_hazard, log_censoring=-0.7, shape=1.0):
    """Weibull times. By default about a third are censored."""
    time = (rng.exponential(size=len(log_hazard)) / np.exp(log_hazard)) ** (1 / shape)
    end = rng.exponential(size=len(time)) / np.exp(log_censoring)
    return np.column_stack([time <= end, np.minimum(time, end)])


def like(rng, z):
    """Features that correlate with z at 0.9."""
    return 0.9 * z[:, None] + 0.44 * rng.normal(size=(len(z), WIDTH))


def plain(rng, margin=np.asarray, n=ROWS, log_censoring=-0.7):
    return Study(margin(rng.normal(size=(n, WIDTH))), records(rng, np.zeros(n), log_censoring))


def censored_by_x(rng, curve=np.asarray):
    z = rng.normal(size=ROWS)
    return Study(like(rng, z), records(rng, 0 * z, curve(z) - 0.7))


def tied(rng, count):
    X, y, _ = plain(rng)
    edges = np.quantile(y[:, 1], np.arange(1, count) / count)
    return Study(X, np.column_stack([y[:, 0], np.digitize(y[:, 1], edges)]))


def in_strata(rng, size):
    strata = np.arange(ROWS) // size
    z = rng.normal(size=ROWS)[strata]
    return Study(like(rng, z), records(rng, z), {"strata": strata})


def confounded(rng, curve=np.asarray, crosses=False, n=ROWS):
    z = rng.normal(size=(n, 3))
    y = records(rng, 0.7 * curve(z[:, 0]), shape=np.exp(-0.3 * z[:, 0] * crosses))
    return Study(like(rng, z[:, 0]), y, {"covariates": z})


def by_site(rng):
    site = rng.integers(15, size=ROWS)
    z = rng.normal(size=15)[site]
    return Study(like(rng, z), records(rng, 0.7 * z), {"covariates": site})


NULLS = {
    "continuous features": plain,
    "100 rows, 25 events": partial(plain, n=100, log_censoring=1.1),
    "genotypes": partial(plain, margin=lambda X: np.digitize(X, [0, 1.3])),
    "a mutation in 4%": partial(plain, margin=lambda X: X > 1.75),
    "censoring follows x": censored_by_x,
    "censoring follows x squared": partial(censored_by_x, curve=lambda z: z**2 / 2),
    "20 distinct times": partial(tied, count=20),
    "5 distinct times": partial(tied, count=5),
    "6 strata": partial(in_strata, size=50),
    "matched pairs": partial(in_strata, size=2),
    "3 covariates": confounded,
    "a covariate with a U-shaped risk": partial(confounded, curve=np.square),
    "a covariate whose hazards cross": partial(confounded, crosses=True),
    "site numbers as a covariate": by_site,
}


def pvalues(study):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return beret_scores(study.X, study.y, target_type="survival", **study.design)[1]


def shares(make, seed, levels):
    return np.mean(pvalues(make(np.random.default_rng(seed)))[:, None] <= levels, axis=0)


def level(runs):
    def row(name, make):
        tasks = (delayed(shares)(make, seed, [0.05, 1e-3]) for seed in range(10 * runs))
        return [name, *(np.mean(Parallel(-1)(tasks), axis=0) / [1, 1e-3]).tolist()]

    print_table(
        f"Null rejections: {10 * runs} studies of {WIDTH} features",
        ["design", "at 0.05", "at 1e-3, over nominal"],
        (row(*item) for item in NULLS.items()),
    )


def shuffled(X, y, n_events, rng):
    """With all events but so many censored. Each gene gets an order of its own: correlated genes
    would otherwise pass a threshold together, and need far more shuffles for the same precision.
    """
    X, y = rng.permuted(X, axis=0), rng.permutation(y)
    y[np.flatnonzero(y[:, 0])[n_events:], 0] = 0
    return Study(X, y)


def real_genes(runs):
    table = pd.read_csv(Path(DATA) / "survival_dbcd.csv.gz")
    y, levels = table[["event", "time"]].to_numpy(float), np.array([0.05, 1e-3, 1e-4])
    X = table.drop(columns=["event", "time"]).to_numpy()

    def row(name, features, n_events):
        make = partial(shuffled, features, y, n_events)
        tasks = (delayed(shares)(make, seed, levels) for seed in range(runs))
        return [name, n_events, *(np.mean(Parallel(-1)(tasks), axis=0) / levels).tolist()]

    print_table(
        f"Breast cancer genes against {runs} shuffles of the records, over nominal",
        ["genes", "events", "0.05", "1e-3", "1e-4"],
        [
            row("as measured", X, 79),
            row("as measured", X, 50),
            row("the top tenth of each, or not", 1.0 * (np.quantile(X, 0.9, axis=0) < X), 50),
        ],
    )


def cox_score_pvalues(X, y):
    """Of each raw feature, for untied times."""
    order = np.argsort(-y[:, 1])
    X, is_event, at_risk = X[order], y[order, 0] > 0, np.arange(1, len(y) + 1)[:, None]
    means, squares = (np.cumsum(one, axis=0)[is_event] / at_risk[is_event] for one in (X, X**2))
    return chi2.sf((X[is_event] - means).sum(axis=0) ** 2 / (squares - means**2).sum(axis=0), 1)


EFFECTS = {
    "0.2 x": lambda rng, x: records(rng, 0.2 * x),
    "0.15 x": lambda rng, x: records(rng, 0.15 * x),
    "0.18 x^2": lambda rng, x: records(rng, 0.18 * x**2),
    "0.45 abs(x)": lambda rng, x: records(rng, 0.45 * np.abs(x) - 0.3),
    "0.6 (x > 1)": lambda rng, x: records(rng, 0.6 * (x > 1)),
    "0.35 sin 3x": lambda rng, x: records(rng, 0.35 * np.sin(3 * x)),
    "Weibull shape exp(-0.2 x)": lambda rng, x: records(rng, 0 * x, shape=np.exp(-0.2 * x)),
}


def rejections(effect, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(ROWS, 1))
    y = effect(rng, x[:, 0])
    return beret_test(x, y, target_type="survival").pvalue <= 0.05, cox_score_pvalues(x, y)[
        0
    ] <= 0.05


def power(runs):
    print_table(
        f"Power at 0.05: {10 * runs} samples of {ROWS} rows",
        ["log hazard", "Cox score test", "one linear term"],
        (
            [
                name,
                *np.mean(
                    Parallel(-1)(delayed(rejections)(effect, seed) for seed in range(10 * runs)), 0
                ).tolist(),
            ]
            for name, effect in EFFECTS.items()
        ),
    )


def speed(runs):
    from lifelines import CoxPHFitter
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv
    from statsmodels.duration.hazard_regression import PHReg

    rng, width, few = np.random.default_rng(0), 4000, 5

    def row(n, n_covariates):
        X, z, y = (
            rng.normal(size=(n, width)),
            rng.normal(size=(n, n_covariates)),
            records(rng, np.zeros(n)),
        )
        record, tables = Surv.from_arrays(*y.T), [np.c_[x, z] for x in X.T[:few]]
        fit = partial(BERETSelector(method="adaptive").fit, X)
        ours, screen, *peers = best_times(
            lambda: fit(record, covariates=z if n_covariates else None),
            lambda: fit(y[:, 1]),
            lambda: [CoxPHSurvivalAnalysis().fit(one, record) for one in tables],
            lambda: [PHReg(y[:, 1], one, y[:, 0]).fit() for one in tables],
            lambda: [CoxPHFitter().fit(pd.DataFrame(np.c_[y, one]), 1, 0) for one in tables],
        )
        return [n, n_covariates, ours / screen, *(round(one / few * width / ours) for one in peers)]

    print_table(
        f"The selector on {width} features: its time over a plain screen's, and its lead",
        ["rows", "covariates", "over plain", "scikit-survival", "statsmodels", "lifelines"],
        (row(n, count) for n in (100, 300, 3000) for count in (0, 3)),
    )

    def sparse_row(n):
        X, y = (
            sparse.random_array((n, width), density=0.05, rng=rng).tocsc(),
            records(rng, np.zeros(n)),
        )
        fit = partial(BERETSelector(method="adaptive").fit, X)
        ours, screen = best_times(lambda: fit(Surv.from_arrays(*y.T)), lambda: fit(y[:, 1]))
        return [n, ours / screen]

    print_table("With 5% of X non-zero", ["rows", "over plain"], map(sparse_row, (1000, 20_000)))


PARTS = {"level": level, "genes": real_genes, "power": power, "speed": speed}


def main() -> None:
    options = parser(__doc__, PARTS).parse_args()
    for part in options.only:
        if DATA or part != "genes":
            PARTS[part](10 if options.quick else 200)


if __name__ == "__main__":
    main()
