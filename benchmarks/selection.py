"""The forward selector beside its peers: the models that follow, stopping, speed and recovery."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import best_times, parser, peak_megabytes, print_table
from joblib import Parallel, delayed
from scipy import sparse
from scipy.io import loadmat
from sklearn import datasets, ensemble, feature_selection, svm
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETForwardSelector, BERETSelector, interacting_pairs, top_pairs

Data = tuple[np.ndarray, np.ndarray]  # classes are whole numbers, and a continuous y is not
SIZES = (5, 10, 20)


def split_off(frame: pd.DataFrame, target: str, is_classes: bool = True) -> Data:
    y = pd.factorize(frame[target], sort=True)[0] if is_classes else frame[target].to_numpy(float)
    return frame.drop(columns=target).to_numpy(float), y


def gametes(folder: Path, seed: int = 0) -> Data:
    """The two genes are columns 18 and 19 of 500."""
    X, y = split_off(pd.read_csv(folder / "gametes_epistasis.csv"), "class")
    return np.hstack([X, np.random.default_rng(seed).binomial(2, 0.3, (len(y), 480))]), y


def six_tables(folder: Path) -> dict[str, Data]:
    """These were among the tables that the selector was tuned on."""
    tables = {
        "MADELON": split_off(pd.read_csv(folder / "madelon.csv.gz"), "y"),
        "GAMETES": gametes(folder),
        "digits": datasets.load_digits(return_X_y=True),
    }
    for name in ("PCMAC", "Isolet", "COIL20"):
        found = loadmat(folder / f"{name}.mat")
        tables[name] = found["X"].astype(float), found["Y"].ravel().astype(int)
    return tables


def tables_kept_aside(folder: Path) -> dict[str, Data]:
    schools = pd.read_csv(folder / "survey_api.csv").select_dtypes("number")
    schools = schools.drop(columns=["cds", "snum", "api99", "target", "growth"])
    schools = schools.loc[:, schools.isna().mean() < 0.5].sample(2000, random_state=0)
    tumours = pd.read_csv(folder / "survival_gse7390.csv").filter(regex=r"^(X\d|er$)")
    X, y = datasets.load_diabetes(return_X_y=True)
    riboflavin = pd.read_csv(folder / "wide_riboflavin.csv")
    return {
        "riboflavin": split_off(riboflavin, "log_riboflavin_rate", is_classes=False),
        "schools": split_off(schools.fillna(schools.median()), "api00", is_classes=False),
        "diabetes": (PolynomialFeatures(include_bias=False).fit_transform(X), y),
        "SRBCT": split_off(pd.read_csv(folder / "wide_srbct.csv"), "tumor_class"),
        "GSE7390": split_off(tumours, "er"),
    }


def is_continuous(y: np.ndarray) -> bool:
    return y.dtype.kind == "f"


def type_of(y: np.ndarray) -> str:
    return "continuous" if is_continuous(y) else "classes"


def random_forest(y: np.ndarray, **params: object) -> object:
    kind = ensemble.RandomForestRegressor if is_continuous(y) else ensemble.RandomForestClassifier
    return kind(200, max_features="sqrt", random_state=0, **params)


def best_first(scores: np.ndarray) -> np.ndarray:
    return np.argsort(-np.nan_to_num(scores), kind="stable")


def forward(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.argsort(BERETForwardSelector(max(SIZES), target_type=type_of(y)).fit(X, y).ranking_)


def screening(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.argsort(BERETSelector(method="adaptive", target_type=type_of(y)).fit(X, y).ranking_)


def forest(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return best_first(random_forest(y).fit(X, y).feature_importances_)


def f_test(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    test = feature_selection.f_regression if is_continuous(y) else feature_selection.f_classif
    return best_first(test(X, y)[0])


def mutual_information(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    if is_continuous(y):
        return best_first(feature_selection.mutual_info_regression(X, y, random_state=0))
    return best_first(feature_selection.mutual_info_classif(X, y, random_state=0))


def mrmr(X: np.ndarray, y: np.ndarray) -> list[int]:
    from mrmr import mrmr_classif, mrmr_regression

    select = mrmr_regression if is_continuous(y) else mrmr_classif
    return select(pd.DataFrame(X), pd.Series(y), max(SIZES), n_jobs=1, show_progress=False)


def hsic_lasso(X: np.ndarray, y: np.ndarray) -> list[int]:
    from pyHSICLasso import HSICLasso

    lasso = HSICLasso()
    lasso.input(X, y)
    # On a singular matrix it looks for a module that NumPy no longer has.
    old_module = patch.object(np.linalg, "linalg", np.linalg, create=True)
    with old_module, contextlib.redirect_stdout(io.StringIO()):
        fit = lasso.regression if is_continuous(y) else lasso.classification
        fit(max(SIZES), B=20 if len(y) > 200 else 0, n_jobs=1)
    return lasso.get_index()


RANKERS = {
    "BERETForwardSelector": forward,
    "random forest": forest,
    "HSIC Lasso": hsic_lasso,
    "mRMR": mrmr,
    "mutual information": mutual_information,
    "F test": f_test,
    "BERETSelector": screening,
}


def split(data: Data, seed: int) -> list[np.ndarray]:
    classes = None if is_continuous(data[1]) else data[1]
    return train_test_split(*data, train_size=0.65, random_state=seed, stratify=classes)


def held_out_scores(parts: list[np.ndarray], columns: np.ndarray) -> list[float]:
    """Accuracy or R2, of extra trees and of a support vector machine."""
    X, X_test, y, y_test = parts
    trees, machine = ensemble.ExtraTreesClassifier, svm.SVC()
    if is_continuous(y):
        trees = ensemble.ExtraTreesRegressor
        machine = TransformedTargetRegressor(svm.SVR(), transformer=StandardScaler())
    if not len(columns):  # a model of nothing predicts the mean, or the largest class
        X, X_test, columns = 0 * X, 0 * X_test, [0]
    models = (
        trees(100, min_samples_leaf=2, random_state=0),
        make_pipeline(StandardScaler(), machine),
    )
    return [model.fit(X[:, columns], y).score(X_test[:, columns], y_test) for model in models]


def ranking_scores(rank: Callable, data: Data, seed: int) -> np.ndarray:
    """``(models, sizes)``."""
    parts = split(data, seed)
    with warnings.catch_warnings(action="ignore"):
        order = np.array(rank(parts[0], parts[2]), dtype=int)
    return np.transpose([held_out_scores(parts, order[:k]) for k in SIZES])


def mean_scores(rank: Callable, tables: dict[str, Data], n_splits: int) -> np.ndarray:
    """``(tables, models, sizes)``."""
    runs = [(rank, data, seed) for data in tables.values() for seed in range(n_splits)]
    scores = Parallel(-1)(delayed(ranking_scores)(*run) for run in runs)
    return np.reshape(scores, (len(tables), n_splits, 2, len(SIZES))).mean(axis=1)


def listed(scores: np.ndarray, digits: int = 2) -> str:
    return ", ".join(f"{score:.{digits}f}" for score in scores)


def compare_models(tables: dict[str, Data], n_splits: int) -> None:
    def row(name: str) -> list[str]:
        scores = mean_scores(RANKERS[name], tables, n_splits)
        means = [listed(model, 3) for model in scores.mean(axis=0)]
        return [name, *means, *map(listed, scores[:, 0])]

    title = f"Held-out accuracy or R2 at {SIZES} features, over {n_splits} splits"
    print_table(title, ["selector", "mean, trees", "mean, SVM", *tables], map(row, RANKERS))


def stopping_row(name: str, data: Data) -> list[object]:
    from boruta import BorutaPy

    parts, cells = split(data, 0), [name]
    for selector in (
        BERETForwardSelector(target_type=type_of(data[1])),
        BorutaPy(random_forest(data[1], max_depth=5), "auto", max_iter=30, random_state=0),
    ):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            selector.fit(parts[0], parts[2])
        seconds = time.perf_counter() - start
        kept = np.flatnonzero(selector.support_ if len(cells) > 1 else selector.get_support())
        cells += [len(kept), held_out_scores(parts, kept)[0], seconds]
    return [*cells, held_out_scores(parts, np.arange(parts[0].shape[1]))[0]]


def compare_stopping(tables: dict[str, Data]) -> None:
    rows = Parallel(-1)(delayed(stopping_row)(*table) for table in tables.items())
    header = ["table", "ours: kept", "score", "seconds", "Boruta: kept", "score", "seconds", "all"]
    print_table("Automatic stopping, on one split, with extra trees", header, rows)


def compare_speed(tables: dict[str, Data]) -> None:
    rows = []
    for name, data in tables.items():
        X, _, y, _ = split(data, 0)
        ours, theirs = best_times(partial(forward, X, y), partial(forest, X, y), repeats=2)
        rows.append([name, ours, theirs, ours / theirs])
    rows.append(["geometric mean", *np.exp(np.log([row[1:] for row in rows]).mean(axis=0))])
    print_table("Seconds for 20 features", ["table", "ours", "forest", "ratio"], rows)


def wide_costs(width: int) -> None:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, width))
    y = X[:, :10].sum(axis=1) + (X[:, 10:18] ** 2).sum(axis=1) + 2 * X[:, -1] * X[:, -2]
    y += rng.normal(size=len(y))
    (screen,) = best_times(partial(BERETSelector(method="adaptive").fit, X, y))
    (pairs,) = best_times(partial(top_pairs, X), repeats=1)
    calls = {
        f"interactions={choice!r}": partial(BERETForwardSelector(20, interactions=choice).fit, X, y)
        for choice in (False, "auto", True)
    } | {"interacting_pairs": partial(interacting_pairs, X, y)}
    rows = []
    for name, call in calls.items():
        start = time.perf_counter()
        megabytes = peak_megabytes(call)
        seconds = time.perf_counter() - start
        rows.append([name, seconds, seconds / screen, seconds / pairs, megabytes])
    header = ["call", "seconds", "adaptive screens", "times top_pairs", "MB beyond X"]
    print_table(f"Twenty of {width:,} columns, at 1,000 rows", header, rows)


def simulated(name: str, folder: Path, seed: int) -> tuple[object, np.ndarray, set[int]]:
    """X, y and the features that should be kept."""
    rng, shape = np.random.default_rng(seed), (300, 200)
    X, noise = rng.normal(size=shape), rng.normal(size=shape[0])
    if name.startswith("Friedman"):
        X, y = datasets.make_friedman1(1000, 50, noise=1.0, random_state=seed)
        copies = np.repeat(X[:, :5], 3, axis=1) + float(name[-4:]) * rng.normal(size=(1000, 15))
        return np.hstack([X, copies]), y, set(range(5))
    if name == "GAMETES":
        return *gametes(folder, seed), {18, 19}
    return *{
        "noise": (X, noise),
        "noise, 50 by 1,200": (X.reshape(50, -1), noise[:50]),
        "noise, 8 classes": (X, rng.integers(8, size=shape[0])),
        "noise, genotypes": (rng.binomial(2, rng.uniform(0.02, 0.5, shape[1]), shape), noise > 0.5),
        "noise, sparse, a rare class": (sparse.csr_array(rng.poisson(0.05, shape)), noise > 1.5),
    }[name], set()


def errors(name: str, folder: Path, seed: int) -> tuple[bool, bool]:
    X, y, truth = simulated(name, folder, seed)
    with warnings.catch_warnings(action="ignore"):
        kept = set(BERETForwardSelector().fit(X, y).get_support(indices=True))
    return bool(truth - kept), bool(kept - truth)


def recovery(folder: Path, runs: int) -> None:
    nulls = ["", ", 50 by 1,200", ", 8 classes", ", genotypes", ", sparse, a rare class"]
    counts = {f"noise{kind}": 5 * runs for kind in nulls} | {"GAMETES": runs}
    counts |= {f"Friedman, copies with noise {sd}": runs for sd in ("0.30", "0.10", "0.05")}
    rows = (
        [
            name,
            count,
            *np.mean(Parallel(-1)(delayed(errors)(name, folder, seed) for seed in range(count)), 0),
        ]
        for name, count in counts.items()
    )
    print_table("With k=None", ["data", "runs", "missed any", "kept another"], rows)


UNDONE = {
    "as shipped": ("_forward.reranking._KERNEL_SHARE", None),
    "no kernel regression": ("_forward.reranking._MOST_KERNEL_PICKS", 0),
    "no marginal gain in filling": ("_forward.filling._MOST_MARGINAL_GAIN", 0.0),
}


def forward_with(constant: str, value: float | None, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    with contextlib.nullcontext() if value is None else patch(f"beret_sklearn.{constant}", value):
        return forward(X, y)


def gene_tables(folder: Path, count: int) -> dict[str, Data]:
    """Each predicts one of the most variable genes of 150 tumours from 2,500 others."""
    genes = pd.read_csv(folder / "survival_dbcd.csv.gz").drop(columns=["time", "event"])
    genes = genes.to_numpy()[:150, :2501]
    targets = best_first(genes.var(axis=0))[: 10 * count : 10]
    return {str(at): (np.delete(genes, at, axis=1), genes[:, at]) for at in targets}


def constants(six: dict[str, Data], folder: Path, n_splits: int) -> None:
    """On the tables for tuning, so that those kept aside stay out of it."""
    groups = (six, n_splits), (gene_tables(folder, 8 * n_splits), 1)

    def row(name: str) -> list[str]:
        rank = partial(forward_with, *UNDONE[name])
        return [name, *(listed(mean_scores(rank, *group).mean(axis=(0, 1)), 3) for group in groups)]

    header = ["change", "six tables", "genes"]
    print_table("Each tuned constant undone: the mean of both models", header, map(row, UNDONE))


def main() -> None:
    parts = ["six", "aside", "stopping", "speed", "wide", "recovery", "constants"]
    arguments = parser(__doc__, parts)
    arguments.add_argument("--data-dir", type=Path, required=True)
    options = arguments.parse_args()
    six, aside = six_tables(options.data_dir), tables_kept_aside(options.data_dir)
    if quick := options.quick:
        six, aside = {"digits": six["digits"]}, {"diabetes": aside["diabetes"]}
    runs = {
        "six": partial(compare_models, six, 1 if quick else 4),
        "aside": partial(compare_models, aside, 1 if quick else 10),
        "stopping": partial(compare_stopping, aside if quick else six | aside),
        "speed": partial(compare_speed, six | aside),
        "wide": partial(wide_costs, 500 if quick else 20_000),
        "recovery": partial(recovery, options.data_dir, 2 if quick else 100),
        "constants": partial(constants, six, options.data_dir, 1 if quick else 4),
    }
    with threadpool_limits(1):
        for part in options.only:
            runs[part]()


if __name__ == "__main__":
    main()
