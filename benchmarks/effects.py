"""The coefficient and its interval, markers, and the strongest pairs."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import best_times, parser, peak_megabytes, print_table
from joblib import Parallel, delayed
from scipy import stats
from threadpoolctl import threadpool_limits

from beret_sklearn import BERETTest, MatrixDisplay, find_markers, pairwise_beret, top_pairs


def normal(rng: np.random.Generator, n: int, rho: float) -> tuple[np.ndarray, np.ndarray]:
    x, noise = rng.normal(size=(2, n))
    return x, rho * x + np.sqrt(1 - rho**2) * noise


def sample(name: str, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray, dict]:
    """X, y and the further arguments of ``fit``."""
    x, y = normal(rng, n, float(name.split("rho ")[1]) if "rho" in name else 0.0)
    u, z = rng.random(n), rng.normal(size=n)
    match name.split(",")[0]:
        case "counts":
            x, y = (stats.poisson.ppf(stats.norm.cdf(values), 0.7) + 0.5 for values in (x, y))
        case "5% class":
            y = y > 1.645
        case "10 classes":
            y = np.floor(10 * stats.norm.cdf(y))
        case "5 columns":
            x = np.linalg.qr(np.arange(25.0).reshape(5, 5) % 7)[0] @ [x, *rng.normal(size=(4, n))]
        case "3 by 3 columns":
            x, y = np.array([x, u, z]), np.column_stack([y, rng.normal(size=(n, 2))])
        case "strata":
            batch = rng.integers(4, size=n)
            return (x + batch)[:, None], y - 2 * batch, {"strata": batch}
        case "covariate":
            return (x + z)[:, None], y + z, {"covariates": z}
        case "subjects":
            subject = np.arange(n) // 4
            return (
                (0.8 * x[subject * 4] + 0.6 * x)[:, None],
                0.8 * y[subject * 4] + 0.6 * y,
                {"subjects": subject},
            )
        case "noisy parabola":
            y += 0.5 * x**2
        case "noisy sine":
            x, y = u, y + np.sin(4 * np.pi * u)
        case "spread":
            y *= np.exp(0.4 * x)
        case "line":
            y = x
        case "parabola":
            y = x**2
        case "circle":
            x, y = np.cos(2 * np.pi * u), np.sin(2 * np.pi * u)
        case "sine of 4 periods":
            x, y = u, np.sin(8 * np.pi * u)
        case "sine of 6 periods":
            x, y = u, np.sin(12 * np.pi * u)
        case "noisy sine of 6 periods":
            x, y = u, np.sin(12 * np.pi * u) + 0.4 * y
    return np.reshape(x, (-1, n)).T, y, {}


def fitted(name: str, n: int, seed: int) -> BERETTest:
    warnings.simplefilter("ignore")
    X, y, design = sample(name, np.random.default_rng([seed, n, *name.encode()]), n)
    # The coefficient is the same for any test, so this is the cheapest.
    cheap = {"calibration": "permutation", "n_permutations": 1} if "subjects" in design else {}
    params = {"d_max": 1, "m": 1, "linear_test": None, "calibration": "asymptotic"} | cheap
    return BERETTest(**params).fit(X, y, **design)


def coefficient_row(name: str, count: int) -> list[object]:
    """The true value is that of 100,000 rows, where it is not known."""
    truth = float(name.split("rho ")[1]) if "rho" in name else None
    if truth is None or (truth and name.startswith(("counts", "5%", "10"))):
        truth = fitted(name, 100_000, 0).coefficient_
    tests = {n: [fitted(name, n, seed) for seed in range(count)] for n in (100, 200, 1000)}
    means = [np.mean([test.coefficient_ for test in tests[n]]) for n in (100, 1000)]
    ends = [np.array([test.confidence_interval() for test in tests[n]]).T for n in (200, 1000)]
    covered = [np.mean((low <= truth) & (truth <= high)) for low, high in ends]
    return [name, truth, *means, *covered, np.mean(ends[0][1] - ends[0][0])]


def coefficient(quick: bool) -> None:
    kinds = ["counts", "5% class", "10 classes", "5 columns", "3 by 3 columns"]
    kinds += ["strata", "covariate", "subjects"]
    names = [f"normal, rho {rho}" for rho in (0, 0.1, 0.3, 0.6, 0.9)]
    names += [f"{kind}, rho {rho}" for kind in kinds for rho in (0, 0.5)]
    names += ["noisy parabola", "noisy sine", "spread", "line", "parabola", "circle"]
    names += ["sine of 4 periods", "sine of 6 periods", "noisy sine of 6 periods"]
    calls = (delayed(coefficient_row)(name, 10 if quick else 300) for name in names)
    header = ["data", "true", "mean, 100 rows", "1,000", "covered, 200 rows", "1,000", "width, 200"]
    print_table("The coefficient", header, Parallel(n_jobs=-1, return_as="generator")(calls))


def markers(quick: bool) -> None:
    import pandas as pd
    import scanpy

    real = scanpy.datasets.pbmc68k_reduced()
    X, labels = real.raw.X, real.obs["bulk_labels"].array
    cells = scanpy.AnnData(X, {"type": labels})
    theirs = partial(scanpy.tl.rank_genes_groups, cells, "type", method="wilcoxon")
    times = best_times(partial(find_markers, X, labels), theirs, repeats=2 if quick else 15)
    print_table("Markers", ["s", "over scanpy's Wilcoxon"], [[times[0], times[0] / times[1]]])

    found = pd.DataFrame(find_markers(X, labels, feature_names=real.raw.var_names))
    dense = X.toarray()
    for name, test in (
        ("Welch", partial(stats.ttest_ind, equal_var=False)),
        ("Wilcoxon", stats.mannwhitneyu),
    ):
        by_class = {
            label: test(dense[labels == label], dense[labels != label]).pvalue
            for label in labels.unique()
        }
        found[name] = [
            by_class[label][at] for label, at in found[["class", "feature_index"]].to_numpy()
        ]
    clear = found[found.adjusted_pvalue < 1e-3]
    missed = clear[(clear.Welch > 0.05) & (clear.Wilcoxon > 0.05)].sort_values("pvalue")
    header = ["feature", "shape", "pvalue", "Welch", "Wilcoxon"]
    title = (
        f"Of {len(clear):,} clear markers, {len(missed)} have p > 0.05 in both tests of location"
    )
    print_table(title, header, missed[header].head(5).to_numpy().tolist())


def spearman_matrix(X: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(X, axis=0)
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)
    return ranks.T @ ranks / len(X)


def pairs(quick: bool) -> None:
    import scanpy

    rng, rows = np.random.default_rng(0), []
    for width in (500,) if quick else (1000, 4000, 20_000):
        X = rng.normal(size=(500, width))
        X[:, 1] += X[:, 0] ** 2
        calls = [partial(top_pairs, X, rank_by=by) for by in ("pvalue", "nonmonotone")]
        with threadpool_limits(1):
            times = best_times(*calls, partial(spearman_matrix, X), repeats=1 + 2 * (width < 5000))
        memory = peak_megabytes(calls[0])
        rows.append([f"{width:,}", times[0], times[0] / times[2], times[1] / times[2], memory])
    header = ["columns", "s", "over a Spearman matrix", "nonmonotone", "extra MB"]
    print_table("The strongest pairs of 500 rows, on one core", header, rows)

    genes = scanpy.datasets.pbmc68k_reduced().raw.X[:, : 200 if quick else None]
    scores, rows = np.triu(pairwise_beret(genes, method="adaptive")[0], 1), []
    for k in (100, 1000):
        found = top_pairs(genes, k=k)
        bar = np.sort(scores, axis=None)[-k] * (1 - 1e-9)
        rows.append([k, np.mean(scores[found["x_index"], found["y_index"]] >= bar)])
    print_table("Real genes", ["k", "share of the true top k found"], rows)


def matrix(X: object, **params: object) -> None:
    plt.close(MatrixDisplay.from_data(X, **params).figure_)


def tall(quick: bool, data_dir: Path | None = None) -> None:
    """The Spearman matrix gets the same table with no classes and no missing values."""
    rng = np.random.default_rng(0)
    shapes = [(1000, 200), (10_000, 30), (10_000, 200), (100_000, 20), (100_000, 200)]

    def tables() -> Iterator[tuple[str, object, np.ndarray]]:
        for n, width in [(2000, 20)] if quick else shapes:
            X = rng.normal(size=(n, width)) + rng.normal(size=(n, 1))
            yield f"{n:,} by {width}", X, X
        X = X[:, :60]
        yield (
            f"{n:,} by {X.shape[1]}, 10% missing",
            np.where(rng.random(X.shape) < 0.1, np.nan, X),
            X,
        )
        if data_dir:
            survey = pd.read_csv(data_dir / "survey_nhanes.csv.gz", low_memory=False)
            yield "NHANES", survey, survey.apply(lambda one: pd.factorize(one)[0]).to_numpy(float)

    def rows() -> Iterator[list[object]]:
        for name, X, numbers in tables():
            calls = [partial(call, X, nan_policy="omit") for call in (top_pairs, matrix)]
            with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
                *times, peer = best_times(
                    *calls, partial(spearman_matrix, numbers), repeats=1 + (numbers.size < 5e6)
                )
            yield [name, peer, *np.divide(times, peer).tolist()]

    header = [
        "table",
        "Spearman matrix, s",
        "top_pairs over that",
        "MatrixDisplay, drawing included",
    ]
    print_table("Tall tables of correlated columns, on one core", header, rows())


if __name__ == "__main__":
    PARTS = {"coefficient": coefficient, "markers": markers, "pairs": pairs, "tall": tall}
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--data-dir", type=Path, help="a folder with survey_nhanes.csv.gz")
    options = arguments.parse_args()
    PARTS["tall"] = partial(tall, data_dir=options.data_dir)
    for part in options.only:
        PARTS[part](options.quick)
