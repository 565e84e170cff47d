"""The null on both sides of each cap or threshold that changes how a p-value is computed.

Each sample has a confounder that makes the adjustment matter. A sample that gets a warning is
counted apart. Weights and tolerances, which switch nothing, are in ``constants.py``.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import parser, print_table
from joblib import Parallel, delayed
from scipy.signal import lfilter

from beret_sklearn import beret_scores, interacting_pairs

P = 40  # features in a sample


class Study(NamedTuple):
    n: int = 1000
    width: int = 3  # covariates
    form: str = "product"  # of the confounder, beside a line
    skewed: bool = False
    strata: int = 0
    sites: int = 0  # numbered, as a covariate
    classed_sites: int = 0  # as a categorical covariate instead
    site_unit: float = 1.0  # what their numbers are multiples of, about
    site_slopes: float = 0.0  # the spread of the first covariate's slope among the sites
    factors: int = 0  # covariates with four classes each; two of them interact
    visits: int = 0  # rows of a subject, on average
    size_ratio: int = 3  # of the largest subject to the smallest
    between: float = 0.0  # the share of the covariates' variance between subjects
    series: bool = False
    events: int = 0
    classes: int = 0  # of y
    rare_class: int = 0  # rows in one more class of y
    zeros: float = 0.0  # the share of the lowest values that are tied, in X and y
    binary: bool = False
    missing: float = 0.0
    group: int = 1  # columns in a feature
    effects: int = 0  # columns that act on y; the best of their pairs is the one p-value


def confounder(study: Study, Z: np.ndarray, labels: np.ndarray, rng) -> np.ndarray:
    if not study.width:
        return np.zeros(study.n)
    total = (Z - Z.mean(axis=0)).sum(axis=1) / Z.sum(axis=1).std()
    slopes = rng.normal(size=labels.max() + 1)[labels]
    further = {
        "line": 0.0,
        "curve": Z[:, 0] ** 2 / 2,
        "product": Z[:, 0] * (Z[:, -1] > 0),
        "triple product": np.prod(Z[:, :3], axis=1),
        "slopes by stratum": slopes * Z[:, 0] / 2,
    }
    return total + further[study.form]


def draw(study: Study, rng: np.random.Generator) -> tuple[Any, Any, dict]:
    n, given = study.n, dict[str, Any]()
    Z, noise = rng.normal(size=(n, study.width)), rng.normal(size=(n, 1 + P * study.group))
    if study.visits:
        count = n // study.visits
        weights = np.linspace(1, study.size_ratio, count)
        edges = np.cumsum(weights)[:-1] / weights.sum() * n
        given["subjects"] = who = np.searchsorted(edges, np.arange(n) + 0.5)
        noise = (noise + rng.normal(size=(count, noise.shape[1]))[who]) / np.sqrt(2)
        of_subjects = rng.normal(size=(count, study.width))[who]
        Z = np.sqrt(1 - study.between) * Z + np.sqrt(study.between) * of_subjects
    if study.series:
        noise, given["time_series"] = lfilter([0.8], [1.0, -0.6], noise, axis=0), True
    Z = np.exp(Z) if study.skewed else Z
    if study.width > 1:
        Z[:, -1] = Z[:, -1] > np.median(Z[:, -1])
    labels = np.arange(n) * max(study.strata, 1) // n
    shared = confounder(study, Z, labels, rng)
    if study.strata:
        given["strata"], shared = labels, shared + rng.normal(size=study.strata)[labels]
    if n_sites := study.sites or study.classed_sites:
        site = rng.permutation(n) % n_sites
        numbers = site if study.site_unit == 1 else (site * study.site_unit) ** 1.5
        Z, shared = np.c_[Z, numbers], shared + 0.7 * rng.normal(size=n_sites)[site]
        if study.site_slopes:
            shared += study.site_slopes * rng.normal(size=n_sites)[site] * Z[:, 0]
        if study.classed_sites:
            Z = pd.DataFrame(Z[:, :-1]).add_prefix("z").assign(site=pd.Categorical(site))
    if study.factors:
        codes = rng.integers(4, size=(study.factors, n))
        shared += 0.7 * rng.normal(size=(4, 4))[tuple(rng.permutation(codes)[:2])]
        factors = {f"factor{at}": pd.Categorical(one) for at, one in enumerate(codes)}
        Z = pd.DataFrame(Z).add_prefix("z").assign(**factors)
    table = shared[:, None] + noise
    if study.zeros:
        floor = np.quantile(table, study.zeros, axis=0)
        table = 1.0 * (table > floor) if study.binary else np.maximum(table, floor)
    y, X = table[:, 0], table[:, 1:]
    X[rng.random(X.shape) < study.missing] = np.nan
    if study.events:
        time = rng.exponential(np.exp(-0.7 * shared))
        end = np.sort(time)[study.events - 1]
        y = np.rec.fromarrays([time <= end, np.minimum(time, end)], names="event,time")
    elif study.classes:
        codes = pd.qcut(y, study.classes, labels=False)
        codes[np.argsort(-y)[: study.rare_class]] = study.classes
        y = pd.Categorical(codes)
    if study.group > 1:
        given["feature_groups"] = np.arange(X.shape[1]) // study.group
    return X, y, given | ({"covariates": Z} if Z.shape[1] else {})


def pvalues_of(study: Study, seed: int) -> tuple[np.ndarray, bool]:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if study.effects:
            X = 0.6 * rng.normal(size=(study.n, 1)) + 0.8 * rng.normal(
                size=(study.n, study.effects)
            )
            y = np.sum(np.abs(X) + (X > 0.5), axis=1) + rng.normal(size=study.n)
            found = interacting_pairs(X, y, k=100)["adjusted_pvalue"][:1]
        else:
            X, y, given = draw(study, rng)
            found = beret_scores(X, y, nan_policy="omit", method="adaptive", **given)[1]
    return found[:: study.group], bool(caught)


# The constants, the field of the study that crosses them, its two values, and the other fields.
SWITCHES: list[tuple[str, str, Any, Any, dict]] = [
    ("_MAX_CURVED", "width", 12, 14, {}),
    ("_MAX_PRODUCTS", "width", 25, 26, {}),
    ("_MOST_SEARCHED", "width", 200, 220, {"n": 2400}),
    ("_MAX_MODIFIERS", "width", 5, 6, {}),
    ("_UNITS_PER_MODIFIER", "n", 99, 100, {"width": 6}),
    ("_UNITS_PER_LINEAR_TERM", "n", 343, 344, {"width": 22, "skewed": True, "form": "line"}),
    ("_UNITS_PER_TERM", "n", 380, 420, {}),
    ("_UNITS_PER_PRODUCT", "n", 79, 80, {}),
    ("_LEAST_SEARCHED_ROWS", "n", 39, 40, {"width": 1, "form": "curve"}),
    ("_ROWS_FOR_MAIN_EFFECTS", "n", 199, 200, {"width": 8}),
    ("_INTERACTING_STRATA", "strata", 10, 11, {"form": "slopes by stratum"}),
    ("_ROWS_PER_LARGE_STRATUM", "strata", 333, 334, {"form": "curve"}),
    ("_MOST_TRIPLE_VALUES", "n", 2147, 2148, {"width": 50, "form": "triple product"}),
    ("_MOST_LABEL_VALUES", "sites", 32, 33, {"site_slopes": 0.5}),
    ("_MOST_CLASS_COVARIATES", "factors", 5, 8, {}),
    ("MOST_DENSE_CLASSES", "classed_sites", 16, 17, {"site_slopes": 0.5}),
    ("_MOST_DENSE_VALUES", "n", 5240, 5260, {"classed_sites": 400, "site_slopes": 0.5}),
    ("_MOST_WEIGHTED_PRODUCTS", "classes", 51, 52, {"n": 2400, "width": 6}),
    ("MOST_LEVELS", "sites", 400, 401, {"n": 1200}),
    ("_UNITS_PER_LEVEL", "sites", 200, 201, {"n": 400}),
    ("_MOST_DISTINCT", "sites", 266, 267, {"n": 400}),
    ("_ROWS_PER_MEASURED_LEVEL", "sites", 100, 101, {"site_unit": 0.37}),
    ("TIED_SHARE", "zeros", 0.11, 0.13, {}),
    ("LEAST_CLASS_ROWS", "rare_class", 7, 8, {"classes": 3}),
    ("_MOST_RESPONSES", "classes", 9, 10, {"width": 14}),
    ("_MOST_RESPONSE_CLASSES", "classes", 64, 65, {"n": 2000, "width": 14}),
    ("_MOST_MISSING", "missing", 0.2, 0.3, {"n": 400}),
    ("_LEAST_SHARED_DF", "n", 44, 60, {"missing": 0.1, "width": 1, "form": "curve"}),
    ("_MULTIPLIED_COLUMNS", "group", 10, 11, {"n": 500}),
    ("_MOST_JOINT_FUNCTIONS", "n", 392, 408, {"group": 9}),
    ("FEW_SERIES", "strata", 10, 11, {"series": True}),
    ("_LONGEST_UNPADDED", "n", 1280, 1300, {"series": True, "strata": 20}),
    ("_SUBJECTS_FOR_ALL_DEGREES", "n", 590, 600, {"visits": 10}),
    ("_SUBJECT_LEVEL", "between", 0.35, 0.55, {"n": 600, "visits": 15}),
    ("_SUBJECTS_PER_SPARE_TERM", "n", 390, 400, {"visits": 10, "between": 1.0}),
    ("_SUBJECTS_PER_LEADING_TERM", "n", 590, 600, {"visits": 10, "between": 1.0}),
    ("_SIMILAR_SIZES", "size_ratio", 2, 3, {"n": 600, "visits": 20, "between": 1.0}),
    ("_MOST_WITHIN_CURVED _MOST_BETWEEN_CURVED", "width", 1, 8, {"visits": 20, "between": 0.5}),
    ("_MOST_WITHIN_LEVELS", "sites", 32, 33, {"visits": 25}),
    ("_EVENTS_PER_FREE_TERM", "events", 239, 240, {}),
    ("_EVENTS_PER_FITTED_TERM", "events", 120, 200, {"sites": 25, "form": "line"}),
    ("_EVENTS_PER_CHANGING_TERM", "events", 49, 50, {}),
    ("_EVENTS_PER_PRODUCT", "events", 79, 80, {"width": 1, "form": "curve"}),
    ("MODERATE_ROWS", "n", 2000, 2001, {"width": 0, "group": 2}),
    ("_FEW_COUNTS", "zeros", 0.85, 0.83, {"width": 0, "strata": 4}),
    ("_FEW_COUNTS_TWO_BY_TWO", "n", 3900, 4100, {"width": 0, "zeros": 0.5, "binary": True}),
    ("_WELL_FILLED_COUNT _COARSE_COUNT", "zeros", 0.95, 0.5, {"width": 0}),
    ("_MOST_KNOTTED", "effects", 12, 20, {"n": 3000}),
    ("_LEAST_TESTED", "effects", 25, 26, {}),
    ("_MOST_EFFECTS", "effects", 60, 70, {"n": 2000}),
]


def outcome(study: Study, count: int) -> list[Any]:
    """Return the rejections at 0.05 in the samples that got no warning, and the share that did."""
    found = [pvalues_of(study, seed) for seed in range(count)]
    quiet = [np.mean(pvalues <= 0.05) for pvalues, is_warned in found if not is_warned]
    return [f"{np.mean(quiet):.3f}" if quiet else "", 1 - len(quiet) / count]


def row(names: str, field: str, low: Any, high: Any, others: dict, count: int) -> list[Any]:
    sides = [Study(**others | {field: value}) for value in (low, high)]
    count = max(count // 10, 1) if sides[1].effects > 30 or sides[1].width > 100 else count
    return [
        names,
        f"{field} {low}, {high}",
        *(cell for one in sides for cell in outcome(one, count)),
    ]


if __name__ == "__main__":
    options = parser(__doc__, [names for names, *_ in SWITCHES]).parse_args()
    count = 1 if options.quick else 30
    rows = Parallel(-1, return_as="generator")(
        delayed(row)(*switch, count) for switch in SWITCHES if switch[0] in options.only
    )
    header = ["constant", "sides", "first", "warned", "second", "warned"]
    print_table(f"Rejections at 0.05, in {count} samples of {P} features", header, rows)
