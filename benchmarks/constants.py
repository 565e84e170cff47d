"""What the tuned constants buy: the same samples with each in turn set to a value that undoes it.

A constant whose row matches the first one, "as shipped", makes no difference and should go.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from itertools import combinations
from unittest.mock import patch

import confounding
import effects
import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed
from margins import draw, null_table
from sklearn.datasets import load_breast_cancer

from beret_sklearn import BERETSelector, BERETTest, beret_scores, mutual_test, top_pairs
from beret_sklearn.datasets import SCENARIOS, make_dependence

Measures = dict[str, float]


def adjusted(scale: float) -> Measures:
    """Rejections at 0.05 given covariates, by null and number of covariates; and mean power."""
    found = {}
    for name, n, d in (
        ("curved", 300, 3),
        ("product", 300, 3),
        ("counts", 300, 3),
        ("curved", 1500, 8),
    ):
        pvalues = []
        for seed in range(int(40 * scale)):
            rng = np.random.default_rng([seed, n, d])
            z = rng.normal(size=(n, d))
            pvalues.append(beret_scores(*confounding.null(name, z, rng, 40), covariates=z)[1])
        found[f"{name}, {d}"] = np.mean(np.less_equal(pvalues, 0.05))
    for d in (1, 3):
        pvalues = []
        for name in confounding.ALTERNATIVES + confounding.FURTHER_ALTERNATIVES:
            for seed in range(int(100 * scale)):
                rng = np.random.default_rng([seed, d])
                z = rng.normal(size=(300, d))
                x, y = confounding.alternative(name, z, rng)
                pvalues.append(beret_scores(x[:, None], y, covariates=z)[1])
        found[f"power, {d}"] = np.mean(np.less_equal(pvalues, 0.05))
    return found


def tails(scale: float) -> Measures:
    """The share of null features with p <= t, over t; and the time for genotypes that matter."""
    found, width = {}, int(50_000 * scale)
    kinds = {
        "continuous": "continuous",
        "genotypes": "genotypes against a 5% class",
        "sparse": "sparse counts against 10 classes",
    }
    for name, kind in kinds.items():
        X, y, _ = null_table(kind, np.random.default_rng(0), 100, width)
        pvalues = beret_scores(X, y, method="adaptive")[1]
        found |= {f"{name}, {t}": np.mean(pvalues <= t) / t for t in (0.05, 1e-3)}
    rng = np.random.default_rng(1)
    X, y = draw("90% zeros", rng, 200, width // 2), draw("80% zeros", rng, 200)[:, 0]
    pvalues = beret_scores(X, y, method="adaptive")[1]
    found |= {f"zeros, {t}": np.mean(pvalues <= t) / t for t in (0.05, 1e-3)}
    X = rng.normal(size=(1000, width // 100))
    X[:6] += 3
    found["mean score of rare markers"] = beret_scores(X, np.arange(1000) < 6, method="adaptive")[
        0
    ].mean()
    for n, n_classes in ((3000, 2), (60, 8)):
        y = rng.integers(n_classes, size=n)
        X = rng.binomial(2, 0.05 + 3 / np.sqrt(n) * (y[:, None] == 1), (n, width // 100))
        start = time.perf_counter()
        beret_scores(X, y, method="adaptive")
        found[f"seconds, {n_classes} classes"] = time.perf_counter() - start
    return found


def intervals(scale: float) -> Measures:
    """Coverage of the 95% interval at 200 rows; and the mean coefficient of independent vectors."""
    found, seeds = {}, range(int(200 * scale))
    for name in ("normal, rho 0.9", "noisy sine", "spread", "circle", "sine of 4 periods"):
        truth = effects.fitted(name, 100_000, 0).coefficient_
        low, high = np.transpose(
            [effects.fitted(name, 200, s).confidence_interval() for s in seeds]
        )
        found[name] = np.mean((low <= truth) & (truth <= high))
    for name in ("3 by 3 columns, rho 0", "5 columns, rho 0"):
        found[name] = np.mean([effects.fitted(name, 100, seed).coefficient_ for seed in seeds])
    return found


def shapes(scale: float) -> Measures:
    """How often a table names the shape rightly, and a test reports that one pattern alone."""
    found, count = {}, int(150 * scale)
    curves: dict[str, Callable] = {
        "increasing": lambda x: np.exp(2 * x),
        "U-shaped": lambda x: 2 * (x - 0.2) ** 2,
        "wave with 4 bands": lambda x: np.sin(2 * np.pi * x),
    }
    for name, curve in curves.items():
        is_named, is_alone = [], []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            n, noise = (200, 1000, 5000)[seed % 3], (0.1, 0.4, 1.0, 2.0, 0.02)[seed % 5]
            x = rng.uniform(-1, 1, (n, 1))
            y = curve(x[:, 0]) + noise * rng.normal(size=n)
            is_named.append(BERETSelector().fit(x, y).results_["shape"][0] == name)
            is_alone.append([one.description for one in _patterns(x, y)] == [name])
        found[f"{name}: table"], found[f"{name}: patterns"] = np.mean(is_named), np.mean(is_alone)
    rings = (make_dependence("circular", 2000, 1 + seed % 5, seed) for seed in range(count))
    found["ring: patterns"] = np.mean([len(_patterns(*ring)) == 1 for ring in rings])
    tumours = load_breast_cancer().data
    columns = list(combinations(tumours.T, 2))[:: int(2 / scale)]
    found["patterns in a real pair"] = np.mean([len(_patterns(x[:, None], y)) for x, y in columns])
    samples = (make_dependence(name, 20_000, 1, 0) for name in SCENARIOS[: max(int(12 * scale), 1)])
    found["in 20,000 rows of a scenario"] = np.mean([len(_patterns(*one)) for one in samples])
    x = np.random.default_rng(0).normal(size=20_000)
    steps = np.column_stack([x, x > 0, x > 1, np.floor(x)])
    found["nonmonotone score of steps"] = top_pairs(steps, rank_by="nonmonotone")["score"].max()
    return found


def _patterns(x: np.ndarray, y: np.ndarray) -> list:
    return BERETTest(calibration="asymptotic", random_state=0).fit(x, y).top_patterns(5)


def mutual(scale: float) -> Measures:
    """Power at 0.05 against a scale that five columns share."""
    pvalues = []
    for seed in range(int(200 * scale)):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 5)) * np.exp(0.3 * rng.normal(size=(100, 1)))
        pvalues.append(mutual_test(X, n_permutations=199, random_state=seed).pvalue)
    return {"a common scale": np.mean(np.less_equal(pvalues, 0.05))}


# For each measurement, the constants that it bears on and the values that undo them.
ABLATIONS: dict[Callable[[float], Measures], list[tuple[str, object]]] = {
    adjusted: [
        ("_residuals.basis._SLOPE_PRECISION", 0.0),
        ("_residuals.basis._SLOPE_PRECISION", 1e12),
        ("_residuals.basis.TIED_SHARE", 1.0),
    ],
    tails: [
        ("_methods.adaptive.scalars._HANDOVER_MEANS", 1e-9),
        ("_methods.adaptive.scalars._HANDOVER_TERMS", 0.0),
        ("_calibration.calibrate._NARROW_CELLS", np.inf),
        ("_calibration.calibrate._WELL_FILLED_COUNT", np.inf),
    ],
    intervals: [
        ("_effects.coefficient._SLACK", 0.0),
        ("_effects.coefficient._ROWS_LOST", 0),
        ("_designs.covariates.effects._LOWER_PENALTY_SCALE", 4.5),
        ("_designs.covariates.effect_bases.HEAVY_TAILS", 0.0),
    ],
    shapes: [
        ("_effects.nonmonotone._RIPPLE", 0.0),
        ("_explain.echoes._LEAST_Z_SHARE", 0.0),
        ("_explain.echoes._LEAST_Z_SHARE_IF_BENT", 0.25),
        ("_explain.echoes._SIMPLICITY_POWER", 0.0),
        ("_explain.echoes._TIGHT", 1.0),
    ],
    mutual: [("_mutual.permutation._SCALE_WEIGHT", 1e-9)],
}


def measured(measure: Callable, scale: float, constant: str | None, value: object) -> Measures:
    warnings.simplefilter("ignore")
    with patch(f"beret_sklearn.{constant}", value) if constant else nullcontext():
        return measure(scale)


if __name__ == "__main__":
    parts = {measure.__name__: measure for measure in ABLATIONS}
    options = parser(__doc__, parts).parse_args()
    for measure in map(parts.get, options.only):
        changes = [(None, None), *ABLATIONS[measure]]
        run = partial(delayed(measured), measure, 0.05 if options.quick else 1.0)
        found = Parallel(-1)(run(*change) for change in changes)
        names = [
            f"{name.split('.')[-1]} = {value}" if name else "as shipped" for name, value in changes
        ]
        rows = ([name, *row.values()] for name, row in zip(names, found, strict=True))
        print_table(measure.__doc__, ["constant", *found[0]], rows)
