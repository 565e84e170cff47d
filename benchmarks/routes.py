"""Record the outputs of every route through the package, or compare them with a record.

A route is a public function with a method, a design and kinds of columns. To check that a change
keeps behaviour, run ``routes.py record FILE`` before it and ``routes.py compare FILE`` after.
"""

import argparse
import dataclasses
import pickle
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse
from sklearn.base import clone

import beret_sklearn as beret

N = 120
METHODS = ["beret", "adaptive", "bet"]
Route = tuple[str, Callable[[], object]]


def make_table(n: int, signal: float = 1.0) -> pd.DataFrame:
    """Columns of every kind that follow one hidden variable, and a few that do not."""
    rng = np.random.default_rng(n)
    hidden, noise = signal * rng.normal(size=n), rng.normal(size=(12, n))
    columns = {
        "line": hidden + noise[0],
        "curve": hidden**2 + noise[1] / 2,
        "wave": signal * np.sin(4 * hidden) + noise[2] / 4,
        "noise": noise[3],
        "counts": rng.poisson(np.exp(hidden / 2)) + 0.5,
        "binary": (hidden + noise[4] > 0.5) + 0.0,
        "zeros": np.exp(noise[5]) * (hidden + noise[6] > 1.9),
        "missing": np.where(rng.random(n) < 0.1, np.nan, hidden * noise[7]),
        "constant": np.ones(n),
        "classes": np.array(list("abcd"))[np.digitize(hidden + noise[8], [-1, 0, 1.5])],
        "answer": np.where(hidden + noise[9] > 0, "yes", "no"),
        "y": hidden + noise[10] / 5,
        "grades": np.digitize(hidden + noise[11] / 2, [-1, 0, 0.5, 1]) + 1,
        "age": np.round(50 + 5 * (hidden + 2 * rng.normal(size=n))),
        "site": rng.integers(8, size=n),
        "weight": np.where(np.arange(n) % 31, rng.normal(size=n), np.nan),
    }
    return pd.DataFrame(columns).assign(y_missing=lambda t: t["y"].where(t.index % 17 > 0))


TABLE, WEAK = make_table(N), make_table(N, signal=0.15)
FEATURES = TABLE.loc[:, :"answer"]
NUMBERS = TABLE.loc[:, :"constant"]
XS = [["line"], ["curve"], ["zeros"], ["binary"], ["missing"], ["classes"], ["constant"]]
XS += [["curve", "noise"], ["wave", "answer", "classes"], ["wave", "constant"], list(NUMBERS)[:6]]
YS = ["y", "y_missing", "binary", "classes", "grades", ["y", "noise"], ["y", "answer"]]
ROWS = np.arange(N)
# By name: the arguments of fit, and the parameters.
DESIGNS: dict[str, tuple[dict, dict]] = {
    "plain": ({}, {}),
    "strata": ({"strata": ROWS % 3}, {}),
    "subjects": ({"subjects": ROWS // 3}, {}),
    "subjects in strata": ({"subjects": ROWS // 3, "strata": ROWS // 60}, {}),
    "covariates": ({"covariates": TABLE[["age", "site"]]}, {}),
    "incomplete covariates": ({"covariates": TABLE[["weight", "binary"]], "strata": ROWS % 2}, {}),
    "many covariates": ({"covariates": np.random.default_rng(0).normal(size=(N, 5))}, {}),
    "covariates and subjects": ({"covariates": ROWS // 24, "subjects": ROWS // 3}, {}),
    "series": ({}, {"time_series": True}),
    "lags": ({"strata": ROWS // 60}, {"time_series": True, "max_lag": 2}),
    "lags and covariates": ({"covariates": TABLE["weight"]}, {"time_series": True, "max_lag": 1}),
    "panel": ({"strata": ROWS // 10}, {"time_series": True}),
    "unusable": ({"strata": ROWS}, {}),
}
SHARED = {"nan_policy": "omit", "random_state": 0, "m": 4}


def table_for(design: str, method: str) -> pd.DataFrame:
    """A tiny p-value takes seconds where its null is sampled, so those routes get weak effects."""
    return WEAK if design.startswith("subjects") or (design, method) == ("strata", "bet") else TABLE


def fitted_attributes(estimator: object) -> dict[str, object]:
    names = [name for name in dir(estimator) if name.endswith("_") and name[0] != "_"]
    return {name: getattr(estimator, name) for name in names}


def explain(estimator: object, X: object, y: object, design: dict) -> dict[str, object]:
    """All that a fitted test or measure offers."""
    found = {"summary": str(estimator.summary()), "interval": estimator.confidence_interval()}
    found["patterns"] = estimator.top_interactions(6, echoes=True)
    found["transformed"] = estimator.transform(X)
    found["score"] = estimator.score(X.iloc[::-1], y.iloc[::-1], **design)
    return found | fitted_attributes(estimator)


def run_test(x: list, y: object, design: str, table: pd.DataFrame = TABLE, **params) -> object:
    arguments, time = DESIGNS[design]
    test = beret.BERETTest(n_permutations=99, **SHARED, **time, **params)
    test.fit(table[x], table[y], **arguments)
    return explain(pickle.loads(pickle.dumps(test)), table[x], table[y], arguments)


def run_measure(x: list, y: object) -> object:
    return explain(beret.BERETMeasure(**SHARED).fit(TABLE[x], TABLE[y]), TABLE[x], TABLE[y], {})


def run_selector(X: object, y: object, design: str, **params) -> object:
    arguments, time = DESIGNS[design]
    selector = beret.BERETSelector(**SHARED, **time, **params).fit(X, y, **arguments)
    selector = pickle.loads(pickle.dumps(selector))
    return str(selector.summary()), fitted_attributes(selector)


def run_function(function: Callable, design: str, *data: object, **params) -> object:
    arguments, time = DESIGNS[design]
    return function(*data, nan_policy="omit", **arguments, **time, **params)


def draw_patterns(x: list, y: object, design: str, kind: str) -> object:
    arguments, time = DESIGNS[design]
    test = beret.BERETTest(n_permutations=99, **SHARED, **time).fit(TABLE[x], TABLE[y], **arguments)
    return beret.SymmetryDisplay.from_estimator(test, TABLE[x], TABLE[y], kind=kind).panels


def draw_matrix(*data: object, **params) -> object:
    display = beret.MatrixDisplay.from_data(*data, **params)
    return display.coefficients, display.pvalues, display.is_significant


def draw_screen(kind: str) -> object:
    selector = beret.BERETSelector(**SHARED).fit(FEATURES, TABLE["y"])
    return beret.ScreeningDisplay.from_estimator(selector, kind).results


def single_routes() -> Iterator[Route]:
    for x, y in product(XS, YS):
        yield f"measure {x} {y}", partial(run_measure, x, y)
    # Each design meets every kind of X and of y, and the plain one every pair of kinds.
    for at, (design, method) in enumerate(product(DESIGNS, METHODS)):
        kinds = [(x, YS[(at + step) % len(YS)]) for step, x in enumerate(XS)]
        for step, (x, y) in enumerate(product(XS, YS) if design == "plain" else kinds):
            calibration = ["auto", "asymptotic", "permutation"][(at + step) % 3]
            params = {"method": method, "calibration": calibration}
            run = partial(run_test, x, y, design, table_for(design, method), **params)
            yield f"test {x} {y} {design} {params}", run
    yield "far tail with subjects", partial(run_test, ["line"], "y", "subjects")
    options = [{"linear_test": name} for name in ("pearson", None)] + [{"gamma": 0.5}]
    options += [{"standardize": False, "method": method} for method in METHODS]
    for params, design, x in product(options, ["plain", "strata", "covariates"], XS[1::3]):
        params = params | {"calibration": "asymptotic"}
        table = WEAK if design == "strata" else TABLE
        yield f"test {x} {design} {params}", partial(run_test, x, "y", design, table, **params)
    tall = make_table(2100)
    for method, x, y in product(METHODS, XS[1::3], ["y", "classes"]):
        yield f"tall test {x} {y} {method}", partial(run_test, x, y, "plain", tall, method=method)
    for design, x, kind in product(["plain", "strata", "lags"], XS[1::4], ["patterns", "table"]):
        yield f"display {x} {design} {kind}", partial(draw_patterns, x, "y", design, kind)


def screen_routes() -> Iterator[Route]:
    groups = {"pair": ["curve", "noise"], "mixed": ["missing", "classes"]}
    for at, (design, method) in enumerate(product(DESIGNS, METHODS)):
        table = table_for(design, method)
        X, stored = table[FEATURES.columns], sparse.csr_array(table[NUMBERS.columns].to_numpy())
        name, select = f"{design} {method}", partial(run_selector, design=design, method=method)
        for y in YS if "subjects" not in design else YS[at % 3 :: 3]:
            yield f"selector {y} {name}", partial(select, X, table[y])
        yield f"sparse selector {name}", partial(select, stored, table[YS[at % len(YS)]])
        yield f"groups {name}", partial(select, X, table["y_missing"], feature_groups=groups)
        yield f"redundancy {name}", partial(select, X, table["y"], k=4, redundancy=1.0)
        for label, function, data in (
            ("scores", beret.beret_scores, (X, table["grades"])),
            ("markers", beret.find_markers, (X, table["classes"])),
            ("sparse markers", beret.find_markers, (stored, table["grades"].where(ROWS > 3))),
            ("pairwise", beret.pairwise_beret, (X.iloc[:, 3:],)),
            ("sparse pairwise", beret.pairwise_beret, (stored[:, 4:8],)),
            ("matrix", draw_matrix, (X.iloc[:, 6:],)),
        ):
            yield f"{label} {name}", partial(run_function, function, design, *data, method=method)
    wide = np.random.default_rng(0).normal(size=(60, 260)).round(1)
    wide[:, 1], wide[:5, 7] = wide[:, 0] ** 2, np.nan
    wide = pd.DataFrame(wide).assign(classes=TABLE["classes"][:60]).rename(columns=str)
    tables = {"few": (FEATURES,), "two": (FEATURES, TABLE[["y", "answer"]]), "many": (wide,)}
    for size, method, rank_by in product(tables, METHODS, ["pvalue", "nonmonotone"]):
        top = partial(beret.top_pairs, k=20, rank_by=rank_by, method=method, nan_policy="omit")
        yield f"top pairs {size} {method} {rank_by}", partial(top, *tables[size])
    mutual = partial(beret.mutual_test, n_permutations=99, nan_policy="omit", random_state=0)
    yield "mutual", partial(mutual, FEATURES)
    yield "mutual groups", partial(mutual, FEATURES, feature_groups=groups)
    for kind in ("volcano", "qq"):
        yield f"screening display {kind}", partial(draw_screen, kind)


def run_fit(estimator: object, X: object, y: object, **arguments) -> object:
    fitted = pickle.loads(pickle.dumps(clone(estimator).fit(X, y, **arguments)))
    return str(fitted.summary()), fitted_attributes(fitted)


def model_routes() -> Iterator[Route]:
    """Yield selections, interactions and effects; and all calls for censored times and visits."""
    table, rows = make_table(300), np.arange(300)
    X, rng = table[FEATURES.columns].drop(columns="constant"), np.random.default_rng(2)
    times = np.ceil(20 * rng.exponential(np.exp(-table["y"] / 2 - (table["age"] > 55))))
    censored = np.rec.fromarrays([rows % 4 > 0, times], names=["event", "time"])
    targets = {"numbers": table["y"], "classes": table["classes"], "censored": censored}
    designs = {
        "plain": {},
        "strata": {"strata": rows % 3},
        "covariates": {"covariates": table[["age", "site"]], "strata": rows % 2},
        "single rows": {"subjects": rows},
        "visits": {"subjects": rows // 5, "time": rows % 5},
    }
    shared = {"nan_policy": "omit", "random_state": 0}
    estimators = [
        beret.BERETSelector(nan_policy="include", random_state=0),
        beret.BERETForwardSelector(**shared),
        beret.BERETForwardSelector(5, **shared),
        beret.BERETForwardSelectorCV(max_features=3, cv=2, **shared),
    ]
    for (kind, y), (design, arguments) in product(targets.items(), designs.items()):
        for estimator in estimators:
            yield f"{estimator} {kind} {design}", partial(run_fit, estimator, X, y, **arguments)
        for x in (["curve"], ["missing"], ["line", "classes"]):
            test = beret.BERETTest(calibration="asymptotic", **shared)
            yield f"test {x} {kind} {design}", partial(run_fit, test, X[x], y, **arguments)
        for function in (beret.interacting_pairs, beret.estimate_effects):
            call = partial(function, X, y, nan_policy="omit", **arguments)
            yield f"{function.__name__} {kind} {design}", call
    for comparison, y in product(["within", "between", "change"], [table["y"], rows // 150]):
        selector = beret.BERETSelector(comparison=comparison, **shared)
        call = partial(run_fit, selector, X, y, **designs["visits"])
        yield f"{comparison} {len(np.unique(y))} values", call
    yield "censored measure", partial(run_fit, beret.BERETMeasure(), X[["line"]], censored)


def warning_routes() -> Iterator[Route]:
    rng, days = np.random.default_rng(1), pd.date_range("2020-01-01", periods=300)
    noise, time = rng.normal(size=(300, 3)), np.arange(300)
    tables = {
        "copies": pd.DataFrame(noise[rng.integers(100, size=300)]),
        "random walks": pd.DataFrame(noise.cumsum(axis=0), days),
        "seasons": pd.DataFrame(noise + 3 * np.sin(time * np.pi / 6)[:, None], days),
        "gaps": pd.DataFrame(noise, days + pd.to_timedelta(time // 100 * 30, "D")),
        "sites": pd.DataFrame(noise + 2 * rng.normal(size=190)[time % 190, None]),
    }
    designs = [{}, {"time_series": True}, {"time_series": True, "strata": time // 12}]
    designs += [{"covariates": time % 190}, {"covariates": noise[:, :1].cumsum(axis=0)}]
    for (name, table), (at, design) in product(tables.items(), enumerate(designs)):
        yield f"{name} test {at}", partial(beret.beret_test, table[0], table[1], **design)
        yield f"{name} scores {at}", partial(beret.beret_scores, table[[0, 2]], table[1], **design)
        yield f"{name} pairwise {at}", partial(beret.pairwise_beret, table, **design)
        if not design:
            yield f"{name} top pairs", partial(beret.top_pairs, table)
            yield f"{name} mutual", partial(beret.mutual_test, table, random_state=0)


def flattened(value: object, path: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each array or scalar inside a result, with the path to it."""
    if dataclasses.is_dataclass(value):
        value = {name: field for name, field in vars(value).items() if name != "estimator"}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from flattened(part, f"{path}/{key}")
    else:
        yield path, np.asarray(value)


def outputs_of(call: Callable[[], object]) -> dict[str, np.ndarray]:
    plt.switch_backend("agg")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except (TypeError, ValueError) as error:
            result = {"error": f"{type(error).__name__}: {error}"}
    plt.close("all")
    messages = " | ".join(sorted({str(warning.message) for warning in caught}))
    return dict(flattened({"result": result, "warnings": messages}))


def difference(before: np.ndarray, after: np.ndarray) -> float:
    """Relative, for numbers above 1e-6 and for p-values alike; infinite if it is no rounding."""
    if before.shape != after.shape or before.dtype.kind != after.dtype.kind:
        return np.inf
    if before.dtype.kind != "f":
        return 0.0 if np.array_equal(before, after) else np.inf
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    gaps = np.abs(before - after)[differs] / np.maximum(np.abs(before[differs]), 1e-6)
    return float(np.nan_to_num(gaps, nan=np.inf, posinf=np.inf).max(initial=0.0))


def compare(recorded: dict, found: dict, tolerance: float) -> bool:
    kinds = ["identical", "equal but for rounding", "changed", "newly accepted", "still refused"]
    counts = dict.fromkeys(kinds, 0)
    for name, after in found.items():
        before = recorded[name]
        was_refused, is_refused = (
            str(outputs.get("/result/error")).startswith("TypeError") for outputs in (before, after)
        )
        if was_refused:
            counts["still refused" if is_refused else "newly accepted"] += 1
            continue
        gaps = {
            path: difference(before[path], after[path]) if path in before and path in after else 1e9
            for path in before | after
        }
        worst = max(gaps, key=gaps.get)
        counts[kinds[(gaps[worst] > 0) + (gaps[worst] > tolerance)]] += 1
        if gaps[worst] > tolerance:
            print(f"{name} {worst}:\n  was {before.get(worst)}\n  now {after.get(worst)}")
    print(", ".join(f"{count:,} {kind}" for kind, count in counts.items()))
    return not counts["changed"]


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("action", choices=["record", "compare"])
    arguments.add_argument("file", type=Path)
    arguments.add_argument("--only", default="", help="the routes whose names contain this")
    arguments.add_argument("--tolerance", type=float, default=1e-8)
    arguments.add_argument("--n-jobs", type=int, default=-1)
    options = arguments.parse_args()
    routes = {
        name: call
        for name, call in (*single_routes(), *screen_routes(), *model_routes(), *warning_routes())
        if options.only in name
    }
    if not routes:
        arguments.error(f"no route has {options.only!r} in its name")
    outputs = Parallel(options.n_jobs)(delayed(outputs_of)(call) for call in routes.values())
    found = dict(zip(routes, outputs, strict=True))
    if options.action == "record":
        options.file.write_bytes(pickle.dumps(found))
        print(f"Recorded {len(found):,} routes.")
    else:
        raise SystemExit(
            not compare(pickle.loads(options.file.read_bytes()), found, options.tolerance)
        )
