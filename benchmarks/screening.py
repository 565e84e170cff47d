"""Screening against scikit-learn's scores: speed, scale, recall, error control and real data."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from common import best_times, parser, peak_megabytes, print_table, screen
from margins import TABLES, null_table
from scipy import sparse, stats
from sklearn import feature_selection as fs
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETSelector, beret_scores, pairwise_beret

METHODS = ["adaptive", "beret"]
SHAPES = ["linear", "parabolic", "circular", "sine", "variance only"]
PER_SHAPE = 10
Rows = Iterator[list[object]]


def speed(quick: bool) -> None:
    width = 200 if quick else 5000
    baseline = partial(screen, *null_table("continuous", np.random.default_rng(0), 1000, width)[:2])

    def rows() -> Rows:
        for kind in TABLES:
            X, y, params = null_table(kind, np.random.default_rng(0), 1000, width)
            calls = (partial(screen, X, y, method=name, **params) for name in METHODS)
            unit, *times = best_times(baseline, *calls, repeats=7)
            peer = fs.mutual_info_regression if y.dtype == float else fs.mutual_info_classif
            some = np.nan_to_num(X[:, :100].toarray() if sparse.issparse(X) else X[:, :100])
            theirs = best_times(partial(peer, some, y), repeats=2)[0] * width / 100
            yield [
                kind,
                times[0] / unit,
                times[1] / unit,
                times[0] / width * 1e6,
                theirs / times[0],
            ]

    header = ["table", *METHODS, "adaptive, microseconds", "mutual information / adaptive"]
    title = "Cost of a feature at 1,000 rows, over the default method's on continuous data"
    print_table(title, header, rows())


def cores(quick: bool) -> None:
    X, y, _ = null_table("continuous", np.random.default_rng(0), 1000, 2000 if quick else 40_000)
    jobs = {
        "screen": lambda **params: screen(X, y, **params),
        "pairwise_beret": lambda **params: pairwise_beret(X[:, : X.shape[1] // 100], **params),
    }
    rows = (
        [name, method, one, one / two]
        for name, job in jobs.items()
        for method in METHODS
        for one, two in [
            best_times(*(partial(job, method=method, n_jobs=n) for n in (1, 2)), repeats=5)
        ]
    )
    print_table("Two threads", ["job", "method", "one thread, s", "speed-up"], rows)


def single_cell(quick: bool) -> None:
    import scanpy

    def against_wilcoxon(cells: scanpy.AnnData, repeats: int) -> list[object]:
        ours = partial(screen, cells.X, cells.obs["type"], method="adaptive")
        theirs = partial(scanpy.tl.rank_genes_groups, cells, "type", method="wilcoxon")
        times = best_times(ours, theirs, repeats=repeats)
        return [
            f"{cells.n_obs:,} by {cells.n_vars:,}",
            times[0],
            times[0] / times[1],
            peak_megabytes(ours),
        ]

    real = scanpy.datasets.pbmc68k_reduced()
    labels = real.obs["bulk_labels"]
    rng, (n, width) = np.random.default_rng(0), (5000, 1000) if quick else (100_000, 20_000)
    counts = sparse.vstack(
        [
            sparse.csr_matrix(rng.random((1000, width), np.float32) < 0.05, dtype=np.float32)
            for _ in range(n // 1000)
        ]
    )
    counts.data = np.log1p(
        (1 + rng.poisson(1.0, counts.nnz)) * rng.uniform(0.5, 2, counts.nnz)
    ).astype(np.float32)
    types = pd.Categorical(rng.integers(10, size=n).astype(str))
    rows = (
        [name, *against_wilcoxon(scanpy.AnnData(X, {"type": y}), repeats)]
        for name, X, y, repeats in (
            ("pbmc68k_reduced", real.raw.X, labels.array, 9),
            ("simulated, 5% non-zero", counts, types, 1),
        )
    )
    header = ["cells by genes", "size", "s", "adaptive / scanpy's Wilcoxon", "extra MB"]
    print_table("Sparse expression against 10 cell types", header, rows)

    dense, scores = real.raw.X.toarray(), beret_scores(real.raw.X, labels, method="adaptive")[0]
    kruskal = stats.kruskal(*(dense[labels == name] for name in labels.unique())).statistic
    ranks = stats.rankdata(-scores, "min")
    print(f"\nOur 100th gene has score {np.sort(scores)[-100]:.1f}.")
    rows = (
        [
            real.raw.var_names[gene],
            ranks[gene],
            cells,
            scores[gene],
            np.log10(np.arange(700, 700 - cells, -1)).sum(),
        ]
        for gene in np.argsort(-kruskal)[:20]
        for cells in [np.count_nonzero(dense[:, gene])]
    )
    header = ["gene", "our rank", "cells", "score", "largest score that so many cells allow"]
    print_table("The top 20 of Kruskal and Wallis's test", header, rows)


def scale(quick: bool) -> None:
    def rows() -> Rows:
        rng = np.random.default_rng(0)
        for width in (1000, 2000) if quick else (10_000, 100_000):
            fit = partial(
                BERETSelector().fit, rng.normal(size=(1000, width)), rng.normal(size=1000)
            )
            yield [width, best_times(fit, repeats=2)[0] / width * 1e6, peak_megabytes(fit)]

    print_table("1,000 rows", ["features", "microseconds each", "extra MB"], rows())


def planted(rng: np.random.Generator, n: int, nulls: int) -> tuple[np.ndarray, np.ndarray]:
    """Ten features of each shape, from clear to faint, and then the null ones."""
    y = rng.uniform(-1, 1, (n, 1))
    noise, faint = rng.normal(size=(5, n, PER_SHAPE)), np.linspace(1, 2, PER_SHAPE)
    features = [
        y + 1.2 * faint * noise[0],
        y**2 + 0.5 * faint * noise[1],
        rng.choice([-1, 1], (n, PER_SHAPE)) * np.sqrt(1 - y**2) + 0.15 * faint * noise[2],
        np.sin(3 * np.pi * y) + 0.8 * faint * noise[3],
        np.exp(1.5 * y / faint) * noise[4],
    ]
    return np.hstack([*features, rng.normal(size=(n, nulls))]), y[:, 0]


def recall(quick: bool) -> None:
    import dcor

    def by_dcor(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        targets = np.tile(y, (X.shape[1], 1))
        return dcor.rowwise(dcor.distance_correlation_sqr, np.ascontiguousarray(X.T), targets)

    scorers = {
        "beret": lambda X, y: beret_scores(X, y)[0],
        "adaptive": lambda X, y: beret_scores(X, y, method="adaptive")[0],
        "f_regression": lambda X, y: fs.f_regression(X, y)[0],
        "mutual_info_regression": partial(fs.mutual_info_regression, random_state=0),
        "distance correlation": by_dcor,
    }
    true, repeats = len(SHAPES) * PER_SHAPE, 1 if quick else 10
    found = np.zeros((len(scorers), true))
    for seed in range(repeats):
        X, y = planted(np.random.default_rng(seed), 200, 5000)
        for row, scorer in zip(found, scorers.values(), strict=True):
            row += np.isin(np.arange(true), np.argsort(-scorer(X, y))[:true]) / repeats
    rows = (
        [name, *row.reshape(len(SHAPES), -1).mean(axis=1), row.mean()]
        for name, row in zip(scorers, found, strict=True)
    )
    print_table("Recall in the top 50 of 5,050, n = 200", ["score", *SHAPES, "all"], rows)


def false_discoveries(quick: bool) -> None:
    def rows() -> Rows:
        for method in ("beret", "adaptive"):
            for step in (0, 1):
                shares = []
                for seed in range(3 if quick else 100):
                    X, y = planted(np.random.default_rng(seed), 200, 1000)
                    X = X.round(1) if step else X
                    kept = BERETSelector(method=method).fit(X, y.round(1) if step else y)
                    kept = kept.get_support(indices=True)
                    shares.append(np.sum(kept >= len(SHAPES) * PER_SHAPE) / max(len(kept), 1))
                error = np.std(shares) / np.sqrt(len(shares))
                yield [method, "rounded" if step else "continuous", np.mean(shares), error]

    header = ["method", "data", "false discovery rate", "standard error"]
    print_table("alpha = 0.05, 50 planted among 1,000 null features", header, rows())


def real_data(folder: Path, quick: bool) -> None:
    tasks = {
        "wide_riboflavin": (RidgeCV(), RepeatedKFold, fs.f_regression, fs.mutual_info_regression),
        "wide_srbct": (
            LogisticRegression(),
            RepeatedStratifiedKFold,
            fs.f_classif,
            fs.mutual_info_classif,
        ),
    }

    def rows() -> Rows:
        for name, (model, splitter, linear, information) in tasks.items():
            frame = pd.read_csv(folder / f"{name}.csv")
            X, y = frame.iloc[:, 1:], frame.iloc[:, 0]
            folds = splitter(n_splits=5, n_repeats=1 if quick else 3, random_state=0)
            selectors = {
                "beret": BERETSelector(50),
                "beret, redundancy=1": BERETSelector(50, redundancy=1.0),
                "adaptive": BERETSelector(50, method="adaptive"),
                linear.__name__: fs.SelectKBest(linear, k=50),
                information.__name__: fs.SelectKBest(partial(information, random_state=0), k=50),
            }
            for label, selector in selectors.items():
                pipeline = make_pipeline(selector, StandardScaler(), model)
                scores = cross_val_score(pipeline, X, y, cv=folds)
                (seconds,) = best_times(partial(selector.fit, X, y), repeats=1)
                yield [name, label, scores.mean(), scores.std(ddof=1), seconds]

    header = ["table", "selector", "R2 or accuracy", "s.d. over folds", "fit, s"]
    print_table("k = 50, repeated five-fold cross-validation", header, rows())


if __name__ == "__main__":
    parts = {"speed": speed, "cores": cores, "single-cell": single_cell, "scale": scale}
    parts |= {"recall": recall, "fdr": false_discoveries}
    arguments = parser(__doc__, [*parts, "real"])
    arguments.add_argument("--data-dir", type=Path, help="folder of the wide tables")
    options = arguments.parse_args()
    numba.set_num_threads(1)  # scanpy gets one core too
    with threadpool_limits(1):
        for name in options.only:
            if name != "real":
                parts[name](options.quick)
            elif options.data_dir:
                real_data(options.data_dir, options.quick)
            else:
                print("\nThe real tables are skipped: pass --data-dir.")
