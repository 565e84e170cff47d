"""The level of the adjusted test as rows and covariates grow, for confounders of many forms."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table
from confounding import loans
from joblib import Parallel, delayed
from scipy.signal import lfilter

from beret_sklearn import beret_scores

# Each takes standardised covariates (n, 5), of which the last is binary, and the scaled sum of all.
CONFOUNDERS: dict[str, Callable] = {
    "line": lambda z, s: s,
    "product": lambda z, s: z[:, 0] * z[:, 1],
    "age by sex": lambda z, s: z[:, 0] * (z[:, 4] > 0),
    "step": lambda z, s: 2.0 * (z[:, 0] > 0.5),
    "band": lambda z, s: 2.0 * (np.abs(z[:, 0] - 0.3) < 0.4),
    "hinge": lambda z, s: 3 * np.maximum(z[:, 0] - 0.5, 0),
    "largest": lambda z, s: 1.5 * z[:, :3].max(axis=1),
    "triple product": lambda z, s: z[:, 0] * z[:, 1] * z[:, 2],
    "step by sex": lambda z, s: 2.0 * (z[:, 0] > 0.5) * (z[:, 4] > 0),
    "two steps": lambda z, s: 2.0 * (z[:, 0] > 0) * (z[:, 1] < 0.3),
    "several": lambda z, s: z[:, 0] * z[:, 4] + 1.5 * (z[:, 1] > 1) + np.abs(z[:, 2]) + s,
}
# These are harder. The search has no term that is one of them, or it needs many.
FURTHER: dict[str, Callable] = {
    "distance": lambda z, s: 1.5 * np.hypot(z[:, 0], z[:, 1]),
    "largest size": lambda z, s: 2 * np.abs(z[:, :4]).max(axis=1),
    "twelve steps": lambda z, s: 0.7 * np.sum(z[:, :4, None] > [-0.8, 0.2, 1.0], axis=(1, 2)),
    "ratio": lambda z, s: 3 * z[:, 0] / (2 + np.abs(z[:, 1])),
    "stairs": lambda z, s: np.floor(1.5 * z[:, 0]) % 3,
    "exclusive or": lambda z, s: 2.0 * ((z[:, 0] > 0.3) ^ (z[:, 1] > -0.2)),
    "curved sum": lambda z, s: 2 * np.cos(s),
    "step in a sum": lambda z, s: 2.0 * (z[:, 0] + 0.5 * z[:, 1] > 0.5),
    "hinge in a sum": lambda z, s: 3 * np.maximum(z[:, 0] - 0.5 * z[:, 1] + z[:, 2] - 1, 0),
    "disc": lambda z, s: 2.0 * (np.hypot(z[:, 0], z[:, 1]) < 1),
    "waves": lambda z, s: 1.4 * np.sin(3 * z[:, 0]) * np.cos(2 * z[:, 1]),
}
# Each takes the five covariates, and the codes of 5 regions, 8 batches and 20 numbered sites.
EFFECTS = np.random.default_rng(0).normal(size=(20, 8, 2))
OF_CLASSES: dict[str, Callable] = {
    "region by batch": lambda z, c: EFFECTS[c[0], c[1], 0],
    "the same, faint": lambda z, c: 0.3 * EFFECTS[c[0], c[1], 0],
    "the same, by sex": lambda z, c: EFFECTS[c[0], c[1], 1 * (z[:, 4] > 0)],
    "site by region": lambda z, c: EFFECTS[c[2], c[0], 1],
    "slope by site": lambda z, c: 0.6 * EFFECTS[c[2], 0, 0] * z[:, 0],
    "curve by batch": lambda z, c: 0.5 * EFFECTS[0, c[1], 0] * z[:, 0] ** 2,
    "step by batch": lambda z, c: EFFECTS[0, c[1], 1] * (z[:, 0] > 0.4),
}
WARNING = "adjustment is incomplete"


def covariates(n: int, width: int | Path, rng: np.random.Generator) -> tuple:
    """Return them as the test gets them, and the five and the sum that a confounder takes."""
    if isinstance(width, Path):
        table = loans(width).iloc[rng.permutation(10_000)[:n]]
        numbers = table.iloc[:, :26].to_numpy(float)
        numbers = np.clip((numbers - numbers.mean(axis=0)) / numbers.std(axis=0), -6, 6)
        owns = np.where(table["homeownership"] == "RENT", 1.0, -1.0)
        total = numbers.sum(axis=1)
        return table, np.c_[numbers[:, rng.permutation(26)[:4]], owns], total / total.std()
    Z = rng.normal(size=(n, width))
    if width > 1:
        Z[:, -1] = np.sign(Z[:, -1])
    picks = [*np.arange(4) % max(width - 1, 1), -1]
    return Z, Z[:, picks], Z.sum(axis=1) / np.sqrt(width)


def null_pvalues(name: str, n: int, width: int | Path, count: int, p: int) -> tuple:
    """Return p-values of ``p`` null features and of ten weak ones, and which samples warned."""
    pvalues, warned = [], []
    for seed in range(count):
        rng = np.random.default_rng([n, seed, *name.encode()])
        Z, five, total = covariates(n, width, rng)
        if name in OF_CLASSES:
            total = rng.integers([[5], [8], [20]], size=(3, n))
            Z = pd.DataFrame(Z).add_prefix("z").assign(site=total[2])
            Z = Z.assign(region=pd.Categorical(total[0]), batch=pd.Categorical(total[1]))
        noise = rng.normal(size=(n, p + 11))
        noise[:, -10:] += 3 / np.sqrt(n) * noise[:, :1]
        table = (CONFOUNDERS | FURTHER | OF_CLASSES)[name](five, total)[:, None] + noise
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pvalues.append(beret_scores(table[:, 1:], table[:, 0], covariates=Z)[1])
        warned.append(any(WARNING in str(one.message) for one in caught))
    return *np.split(np.array(pvalues), [p], axis=1), np.array(warned)


def in_design(design: str, name: str, n: int, seed: int, p: int) -> tuple[np.ndarray, bool]:
    """Return null p-values in this design with 22 covariates, and whether there was a warning."""
    rng = np.random.default_rng([n, seed, *f"{design} {name}".encode()])
    Z, five, total = covariates(n, 22, rng)
    noise, options = rng.normal(size=(n, p + 1)), {}
    if "subjects" in design:
        options["subjects"] = who = np.arange(n) // (4 if "many" in design else n // 60)
        noise = (noise + rng.normal(size=(who[-1] + 1, p + 1))[who]) / np.sqrt(2)
        if "constant" in design:
            Z, five, total = Z[who], five[who], total[who]
    elif design == "series":
        noise, options["time_series"] = lfilter([0.6], [1.0, -0.8], noise, axis=0), True
    shared = (CONFOUNDERS | FURTHER)[name](five, total)
    X, y = shared[:, None] + noise[:, 1:], shared + noise[:, 0]
    if design == "survival":
        time, end = rng.exponential(np.exp(shared.mean() - shared)), rng.exponential(2, n)
        y = np.rec.fromarrays([time <= end, np.minimum(time, end)], names="event,time")
    elif design == "two classes":
        y = y > np.median(y)
    elif design == "five classes":
        y = pd.qcut(y, 5).astype(str)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvalues = beret_scores(X, y, covariates=Z, **options)[1]
    return pvalues, any(WARNING in str(one.message) for one in caught)


DESIGNS = [
    *("two classes", "five classes", "survival", "series"),
    *("many subjects", "many subjects, constant covariates", "60 subjects"),
]


def sizes(quick: bool, folder: Path | None) -> None:
    """Each cell has the rows, the covariates, the samples, and the features in a sample."""
    cells: list[tuple] = [(500, 22, 25, 100), (3000, 8, 10, 250), (500, 1, 25, 100)]
    cells += [(500, 50, 20, 100), (30_000, 22, 1, 400), (100_000, 3, 1, 300)]
    cells += [(500, folder, 20, 100), (5000, folder, 5, 200)] if folder else []

    def row(names: dict, n: int, width: int | Path, count: int, p: int) -> list:
        found = Parallel(-1)(
            delayed(null_pvalues)(name, n, width, 1 if quick else count, p) for name in names
        )
        null, weak, warned = (np.array(part) for part in zip(*found, strict=True))
        levels = [f"{share:.3f}" for share in np.mean(null <= 0.05, axis=(1, 2))]
        overall = np.mean(null <= 1e-3) / 1e-3, np.mean(weak <= 0.05), np.mean(warned)
        return [n, "30 real" if width == folder else width, *levels, *overall]

    for names, some in ((CONFOUNDERS, cells), (OF_CLASSES, cells[:2]), (FURTHER, cells[:2])):
        header = ["n", "covariates", *names, "all at 0.001, over that", "power", "warned"]
        rows = (row(names, *cell) for cell in some[: 1 if quick else None])
        print_table("Rejections at 0.05", header, rows)


def designs(quick: bool, _: Path | None) -> None:
    names, count = ["line", "age by sex", "step", "largest", "several"], 1 if quick else 12

    def row(design: str) -> list:
        found = Parallel(-1)(
            delayed(in_design)(design, name, 3000, seed, 200)
            for name in names
            for seed in range(count)
        )
        pvalues, warned = map(np.array, zip(*found, strict=True))
        levels = np.mean(pvalues.reshape(len(names), -1) <= 0.05, axis=1)
        return [design, *levels, np.mean(pvalues <= 1e-3) / 1e-3, np.mean(warned)]

    header = ["design", *names, "all at 0.001, over that", "warned"]
    print_table("Rejections at 0.05, with 3,000 rows and 22 covariates", header, map(row, DESIGNS))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sizes, designs)}
    arguments = parser(__doc__, parts)
    arguments.add_argument("data_dir", type=Path, nargs="?", help="for the real covariates")
    options = arguments.parse_args()
    for part in options.only:
        parts[part](options.quick, options.data_dir)
