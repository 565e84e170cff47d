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
from sklearn import datasets, ensemble, feature_selection, linear_model, svm
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from threadpoolctl import threadpool_limits

from beret_sklearn import (
    BERETForwardSelector,
    BERETForwardSelectorCV,
    BERETSelector,
    interacting_pairs,
    top_pairs,
)

Data = tuple[np.ndarray, np.ndarray]  # classes are whole numbers, and a continuous y is not
SIZES, LATER_SIZES = (5, 10, 20), (5, 10, 20, 50, 100)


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
    return tables | {name: from_matlab(folder, name) for name in ("PCMAC", "Isolet", "COIL20")}


def from_matlab(folder: Path, name: str) -> Data:
    found = loadmat(folder / f"{name}.mat")
    return found["X"].astype(float), found["Y"].ravel().astype(int)


def eleven_tables(folder: Path) -> dict[str, Data]:
    """Wide tables, which were among those that the later places and the smoother were tuned on."""
    names = "colon", "Prostate-GE", "TOX-171", "arcene", "lymphoma", "Yale", "warpPIE10P", "RELATHE"
    tables = {name: from_matlab(folder, name) for name in names}
    for name, target in (
        ("chemical.csv.gz", "yield"),
        ("permeability.csv.gz", "permeability"),
        ("riboflavin.csv", "log_riboflavin_rate"),
    ):
        frame = pd.read_csv(folder / f"wide_{name}")
        tables[name.partition(".")[0]] = split_off(frame.fillna(frame.median()), target, False)
    return tables


def business_tables(folder: Path) -> dict[str, Data]:
    """Up to 1,500 rows of each, with one-hot classes and imputed numbers, as the peers need."""
    tables = {}
    for name, target, left_out in (
        ("ames", "Sale_Price", []),
        ("credit", "Status", []),
        ("hotels", "avg_price_per_room", ["arrival_date"]),
        ("loans", "interest_rate", ["grade", "sub_grade"]),
    ):
        frame = pd.read_csv(folder / f"business_{name}.csv.gz").drop(columns=left_out)
        frame = frame.drop_duplicates().sample(1500, random_state=0)
        y, X = frame.pop(target), pd.get_dummies(frame, dtype=float)
        X = X.join(X.isna().loc[:, X.isna().any()].add_suffix(" missing")).fillna(X.median())
        tables[name] = split_off(X.assign(y=y), "y", is_classes=name == "credit")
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


def forward(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    return np.argsort(BERETForwardSelector(k, target_type=type_of(y)).fit(X, y).ranking_)


def screening(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    return np.argsort(BERETSelector(method="adaptive", target_type=type_of(y)).fit(X, y).ranking_)


def forest(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    return best_first(random_forest(y).fit(X, y).feature_importances_)


def f_test(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    test = feature_selection.f_regression if is_continuous(y) else feature_selection.f_classif
    return best_first(test(X, y)[0])


def mutual_information(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    if is_continuous(y):
        return best_first(feature_selection.mutual_info_regression(X, y, random_state=0))
    return best_first(feature_selection.mutual_info_classif(X, y, random_state=0))


def mrmr(X: np.ndarray, y: np.ndarray, k: int = 20) -> list[int]:
    from mrmr import mrmr_classif, mrmr_regression

    select = mrmr_regression if is_continuous(y) else mrmr_classif
    return select(pd.DataFrame(X), pd.Series(y), k, n_jobs=1, show_progress=False)


def hsic_lasso(X: np.ndarray, y: np.ndarray, k: int = 20) -> list[int]:
    from pyHSICLasso import HSICLasso

    lasso = HSICLasso()
    lasso.input(X, y)
    # On a singular matrix it looks for a module that NumPy no longer has.
    old_module = patch.object(np.linalg, "linalg", np.linalg, create=True)
    with old_module, contextlib.redirect_stdout(io.StringIO()):
        fit = lasso.regression if is_continuous(y) else lasso.classification
        fit(k, B=20 if len(y) > 200 else 0, n_jobs=1)
    return lasso.get_index()


def boosting(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    from lightgbm import LGBMClassifier, LGBMRegressor

    kind, leaf = LGBMRegressor if is_continuous(y) else LGBMClassifier, min(20, len(y) // 15)
    model = kind(importance_type="gain", min_child_samples=leaf, colsample_bytree=0.3, n_jobs=1)
    return best_first(model.set_params(verbose=-1, random_state=0).fit(X, y).feature_importances_)


def lasso_path(X: np.ndarray, y: np.ndarray, k: int = 20) -> np.ndarray:
    """By the order of entry. Classes are fitted as their indicators, by the group lasso."""
    X, y = StandardScaler().fit_transform(X), y if is_continuous(y) else pd.get_dummies(y) * 1.0
    y, entered = np.asarray(y - y.mean()), list[int]()
    model = (linear_model.Lasso if y.ndim == 1 else linear_model.MultiTaskLasso)(warm_start=True)
    correlations = np.linalg.norm((X.T @ y).reshape(X.shape[1], -1), axis=1) / len(y)
    for alpha in correlations.max() * np.geomspace(0.99, 0.01, 100):
        slopes = model.set_params(alpha=alpha, tol=1e-3, max_iter=200).fit(X, y).coef_
        sizes = np.linalg.norm(np.atleast_2d(slopes), axis=0)
        entered += [at for at in best_first(sizes)[: np.count_nonzero(sizes)] if at not in entered]
        if len(entered) >= k:
            break
    return np.array(list(dict.fromkeys([*entered, *best_first(correlations)])))


RANKERS = {
    "BERETForwardSelector": forward,
    "LightGBM": boosting,
    "lasso": lasso_path,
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


def ranking_scores(rank: Callable, data: Data, seed: int, sizes: tuple[int, ...]) -> np.ndarray:
    """``(models, sizes)``."""
    parts = split(data, seed)
    with warnings.catch_warnings(action="ignore"):
        order = np.array(rank(parts[0], parts[2], min(max(sizes), data[0].shape[1])), dtype=int)
    return np.transpose([held_out_scores(parts, order[:k]) for k in sizes])


def mean_scores(
    rank: Callable, tables: dict[str, Data], n_splits: int, sizes: tuple[int, ...] = SIZES
) -> np.ndarray:
    """``(tables, models, sizes)``."""
    runs = [(rank, data, seed, sizes) for data in tables.values() for seed in range(n_splits)]
    scores = Parallel(-1)(delayed(ranking_scores)(*run) for run in runs)
    return np.reshape(scores, (len(tables), n_splits, 2, len(sizes))).mean(axis=1)


def listed(scores: np.ndarray, digits: int = 2) -> str:
    return ", ".join(f"{score:.{digits}f}" for score in scores)


def compare_models(
    tables: dict[str, Data], n_splits: int, names: list[str], sizes: tuple[int, ...] = SIZES
) -> None:
    def row(name: str) -> list[str]:
        scores = mean_scores(RANKERS[name], tables, n_splits, sizes)
        means = [listed(model, 3) for model in scores.mean(axis=0)]
        return [name, *means, *map(listed, scores[:, 0])]

    title = f"Held-out accuracy or R2 at {sizes} features, over {n_splits} splits"
    print_table(title, ["selector", "mean, trees", "mean, SVM", *tables], map(row, names))


def sized(data: Data, seed: int) -> list[float]:
    """Return the score, the size and the seconds of ours and of RFECV, and two further results."""
    X, X_test, y, y_test = split(data, seed)
    kind = ensemble.ExtraTreesRegressor if is_continuous(y) else ensemble.ExtraTreesClassifier
    trees = partial(kind, 50, max_features="sqrt")

    def score(kept: np.ndarray) -> float:
        models = (trees(random_state=at).fit(X[:, kept], y) for at in range(3))
        return np.mean([model.score(X_test[:, kept], y_test) for model in models])

    ours, cells = BERETForwardSelectorCV(trees(random_state=0)), []
    with warnings.catch_warnings(action="ignore"):
        BERETForwardSelector(12).fit(X[:, :30], y)  # a new worker loads the compiled code
        for selector in (ours, feature_selection.RFECV(trees(random_state=0), step=0.1)):
            (seconds,) = best_times(partial(selector.fit, X, y), repeats=1)
            cells += [score(selector.support_), selector.n_features_, seconds]
    sizes, means = ours.cv_results_["n_features"], ours.cv_results_["mean_test_score"]
    return [*cells, score(ours.ranking_ <= sizes[means.argmax()]), score(np.ones(X.shape[1], bool))]


def compare_sizes(tables: dict[str, Data], n_splits: int) -> None:
    """Tables of more than a thousand rows get one split."""
    counts = [n_splits if len(y) <= 1000 else 1 for _, y in tables.values()]
    runs = [
        (data, seed)
        for data, count in zip(tables.values(), counts, strict=True)
        for seed in range(count)
    ]
    found = np.array(Parallel(-1)(delayed(sized)(*run) for run in runs))
    means = [part.mean(axis=0) for part in np.split(found, np.cumsum(counts)[:-1])]
    rows = zip([*tables, "mean"], [*means, np.mean(means, axis=0)], strict=True)
    header = ["table", "ours", "kept", "seconds", "RFECV", "kept", "seconds", "not smoothed", "all"]
    title = "Sizes chosen by cross-validation, with 50 extra trees"
    print_table(title, header, ([name, *cells] for name, cells in rows))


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


def errors(name: str, folder: Path, seed: int) -> tuple[bool, bool, bool]:
    swaps = 0 if "no swapping" in name else None
    X, y, truth = simulated(name.removesuffix(", no swapping"), folder, seed)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        undoing("_forward.search._SWAPPING_TURNS", swaps),
    ):
        kept = set(BERETForwardSelector().fit(X, y).get_support(indices=True))
    is_warned = any("BERETForwardSelectorCV" in str(one.message) for one in caught)
    return bool(truth - kept), bool(kept - truth), is_warned


def recovery(folder: Path, runs: int) -> None:
    nulls = ["", ", 50 by 1,200", ", 8 classes", ", genotypes", ", sparse, a rare class"]
    counts = {f"noise{kind}": 5 * runs for kind in nulls} | {"GAMETES": runs}
    counts |= {f"Friedman, copies with noise {sd}": runs for sd in ("0.30", "0.10", "0.05", "0.02")}
    counts["Friedman, copies with noise 0.02, no swapping"] = runs
    rows = (
        [
            name,
            count,
            *np.mean(Parallel(-1)(delayed(errors)(name, folder, seed) for seed in range(count)), 0),
        ]
        for name, count in counts.items()
    )
    print_table("With k=None", ["data", "runs", "missed any", "kept another", "warned"], rows)


UNDONE = {
    "as shipped": ("_forward.reranking._KERNEL_SHARE", None),
    "no kernel regression": ("_forward.reranking._MOST_KERNEL_PICKS", 0),
    "no marginal gain in filling": ("_forward.filling._MOST_MARGINAL_GAIN", 0.0),
    "no ridge regression": ("_forward.filling._GREEDY_PLACES", 100),
    "a small ridge penalty": ("_forward.ridge._PENALTY", 0.1),
    "no marginal gain in elimination": ("_forward.filling._PRIOR_POWER", 0.0),
}


def undoing(constant: str, value: float | None) -> contextlib.AbstractContextManager:
    return contextlib.nullcontext() if value is None else patch(f"beret_sklearn.{constant}", value)


def forward_with(constant: str, value: float | None, *arguments: object) -> np.ndarray:
    with undoing(constant, value):
        return forward(*arguments)


def gene_tables(folder: Path, count: int) -> dict[str, Data]:
    """Each predicts one of the most variable genes of 150 tumours from 2,500 others."""
    genes = pd.read_csv(folder / "survival_dbcd.csv.gz").drop(columns=["time", "event"])
    genes = genes.to_numpy()[:150, :2501]
    targets = best_first(genes.var(axis=0))[: 10 * count : 10]
    return {str(at): (np.delete(genes, at, axis=1), genes[:, at]) for at in targets}


def constants(
    tables: dict[str, Data], n_splits: int, names: list[str], sizes: tuple[int, ...]
) -> None:
    """On the tables for tuning, so that those kept aside stay out of it."""

    def row(name: str) -> list[str]:
        scores = mean_scores(partial(forward_with, *UNDONE[name]), tables, n_splits, sizes)
        return [name, listed(scores.mean(axis=(0, 1)), 3)]

    title = f"Tuned constants undone, on {len(tables)} tables: the mean of both models at {sizes}"
    print_table(title, ["change", "scores"], map(row, names))


def main() -> None:
    parts = ["six", "aside", "eleven", "business", "sizes", "other-sizes", "stopping", "speed"]
    parts += ["wide", "recovery", "first-places", "filling", "later-places"]
    arguments = parser(__doc__, parts)
    arguments.add_argument("--data-dir", type=Path, required=True)
    arguments.add_argument("--selectors", nargs="+", choices=RANKERS, default=list(RANKERS))
    options = arguments.parse_args()
    folder, names, quick = options.data_dir, options.selectors, options.quick
    six, aside = six_tables(folder), tables_kept_aside(folder)
    eleven, business = eleven_tables(folder), business_tables(folder)
    if quick:
        six, aside = {"digits": six["digits"]}, {"diabetes": aside["diabetes"]}
        eleven, business = {"colon": eleven["colon"]}, {"credit": business["credit"]}
    others = {name: data for name, data in (aside | business).items() if name != "riboflavin"}
    two, four, ten = (1, 1, 1) if quick else (2, 4, 10)
    strongest, undone = names[:4], list(UNDONE)  # the other peers are too slow for 100 features
    runs = {
        "six": partial(compare_models, six, four, names),
        "aside": partial(compare_models, aside, ten, names),
        "eleven": partial(compare_models, eleven, four, strongest, LATER_SIZES),
        "business": partial(compare_models, business, four, strongest, LATER_SIZES),
        "sizes": partial(compare_sizes, eleven, two),
        "other-sizes": partial(compare_sizes, others, two),
        "stopping": partial(compare_stopping, aside if quick else six | aside),
        "speed": partial(compare_speed, six | aside),
        "wide": partial(wide_costs, 500 if quick else 20_000),
        "recovery": partial(recovery, folder, 2 if quick else 100),
        "first-places": partial(constants, six, two, undone[:2], (3, 5, 8)),
        "filling": partial(constants, gene_tables(folder, 8 * four), 1, undone[:3:2], (5, 10)),
        "later-places": partial(constants, eleven, four, undone[:1] + undone[3:], (20, 50, 100)),
    }
    with threadpool_limits(1):
        for part in options.only:
            runs[part]()


if __name__ == "__main__":
    main()
