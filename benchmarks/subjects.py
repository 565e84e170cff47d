"""Level, power and speed with subjects of any size, beside tests on the donors' means."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import best_times, parser, peak_megabytes, print_table
from joblib import Parallel, delayed
from scipy import sparse, stats

from beret_sklearn import BERETSelector, beret_scores
from beret_sklearn._designs.subjects.within import _MOST_OVER_ROWS

WIDTH = 2000
DATA = os.environ.get("BERET_DATA_DIR")


class Study(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    subjects: np.ndarray
    design: dict = {}


def donors(rng, count, smallest=10):
    """Each cell's donor, with sizes that differ thirtyfold."""
    sizes = rng.permutation(np.geomspace(smallest, 30 * smallest, count).astype(int))
    return np.repeat(np.arange(count), sizes)


def noise(rng, labels, scale=1.0):
    return scale * rng.normal(size=(labels.max() + 1, WIDTH))[labels]


def cells(rng, count, spread=0.5, effect=0.0, share=0.5, mean=None, kind="shift"):
    """A label for each donor. With a ``mean``, X is counts."""
    donor = donors(rng, count)
    case = 1.0 * (donor < round(share * count))[:, None]
    by_cell = rng.normal(size=(len(donor), WIDTH))
    X = noise(rng, donor, spread) + (by_cell * (1 + effect * case) if kind == "spread" else by_cell)
    X += effect * case * (kind == "shift")
    if mean is not None:
        X = rng.poisson(mean * np.exp(X - by_cell / 2))
    if kind == "zeros":  # the mean stays as it is
        X = X * (rng.random(X.shape) > effect * case) / (1 - effect * case)
    return Study(X, case[:, 0], donor)


def small_cases(rng, count):
    """The cases are the third of the donors with the fewest cells."""
    study = cells(rng, count, spread=0.1)
    sizes = np.bincount(study.subjects)
    return study._replace(y=1.0 * (sizes <= np.quantile(sizes, 1 / 3))[study.subjects])


def of_donors(rng, count, values):
    study = cells(rng, count)
    return study._replace(y=values(rng, count)[study.subjects])


def paired(rng, count, effect=0.0, share=0.5, spread=0.3, mean=None):
    donor = donors(rng, count)
    treated = rng.random(len(donor)) < share
    X = noise(rng, donor) + noise(rng, 2 * donor + treated, spread) + effect * treated[:, None]
    X = X + rng.normal(size=X.shape) if mean is None else rng.poisson(mean * np.exp(X / 2))
    return Study(X, 1.0 * treated, donor)


def visits(rng, count, effect=0.0):
    patient = np.repeat(np.arange(count), rng.integers(1, 9, count))
    y = rng.normal(size=count)[patient] + rng.normal(size=len(patient))
    X = noise(rng, patient) + rng.normal(size=(len(y), WIDTH)) + effect * y[:, None]
    return Study(X, y, patient)


def given_depth(rng, count, make=cells):
    """The depth of a cell follows its label and its sample, and sets its counts."""
    _, y, donor, _ = make(rng, count)
    sample = (2 * donor + y).astype(int)
    depth = 0.3 * y + rng.normal(0, 0.2, 2 * count)[sample] + rng.normal(0, 0.4, len(y))
    X = rng.poisson(np.exp(noise(rng, sample, 0.3) + depth[:, None]))
    return Study(X, y, donor, {"covariates": depth})


def given_age(rng, count, curve=np.asarray):
    donor, age = donors(rng, count), rng.normal(size=count)
    risk = curve(age) + rng.normal(size=count)
    X = curve(age)[donor, None] / 2 + noise(rng, donor, 0.5) + rng.normal(size=(len(donor), WIDTH))
    return Study(X, 1.0 * (risk > np.median(risk))[donor], donor, {"covariates": age[donor]})


def in_batches(rng, count):
    X, _, donor, _ = cells(rng, count)
    batch = np.arange(count) % 2
    y = np.arange(count) < count * (0.3 + 0.4 * batch)
    return Study(X + batch[donor, None], 1.0 * y[donor], donor, {"strata": batch[donor]})


def districts(rng, count):
    """California's schools in their districts, with a label drawn for each district."""
    schools = pd.read_csv(Path(DATA) / "survey_api.csv")
    X = schools.select_dtypes("number").dropna(axis=1).filter(regex="^(?!.num|cds|pw_)")
    chosen = rng.choice(schools["dnum"].unique(), count, replace=False)
    rows = schools["dnum"].isin(chosen).to_numpy()
    district = pd.Index(chosen).get_indexer(schools["dnum"][rows])
    return Study(X[rows].to_numpy(float), district % 2, district)


def samples(rng, count):
    """The ten glioblastoma samples, cut to unequal sizes, with labels drawn for them."""
    table = glioblastoma()
    sample = pd.factorize(table["sample_id"])[0]
    rows = rng.random(len(table)) < rng.permutation(np.geomspace(1 / 30, 1, 10))[sample]
    y = rng.permutation(10)[sample] % 2
    return Study(table.iloc[rows, 5:].to_numpy(), y[rows], sample[rows])


def glioblastoma(tables={}):  # noqa: B006
    if not tables:
        tables["cells"] = pd.read_csv(Path(DATA) / "cells_glioblastoma.csv.gz")
    return tables["cells"]


NULLS: dict[str, Callable] = {
    "a label per donor": cells,
    "donors that do not differ": partial(cells, spread=0.0),
    "counts": partial(cells, mean=1.0),
    "rare counts, a fifth of donors are cases": partial(cells, mean=0.02, share=0.2),
    "the cases have the fewest cells": small_cases,
    "a number per donor": partial(of_donors, values=lambda rng, n: rng.exponential(size=n)),
    "three classes": partial(of_donors, values=lambda _, n: np.resize(list("abc"), n)),
    "in batches": in_batches,
    "given the cells' depth": given_depth,
    "given the donors' age": given_age,
    "given age, which acts by its square": partial(given_age, curve=np.square),
    "paired": paired,
    "paired, rare counts in a class of 5%": partial(paired, share=0.05, mean=0.03, spread=0.0),
    "paired, given depth": partial(given_depth, make=paired),
    "1 to 8 visits": visits,
}


def pvalues(study):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return beret_scores(study.X, study.y, subjects=study.subjects, **study.design)[1]


def rates(make, count, seed, cap=_MOST_OVER_ROWS):
    with patch("beret_sklearn._designs.subjects.within._MOST_OVER_ROWS", cap):
        found = pvalues(make(np.random.default_rng(seed), count))
    return np.mean(found <= 0.05), np.mean(found <= 1e-3) / 1e-3


def level(runs):
    def mean(make, count, factor=1, **options):
        tasks = (delayed(rates)(make, count, seed, **options) for seed in range(runs * factor))
        return np.mean(Parallel(-1)(tasks), axis=0).tolist()

    def row(name, make, **options):
        few, some, many = (mean(make, count, **options) for count in (10, 24, 60))
        return [name, few[0], *some, *many]

    rows = [row(name, make) for name, make in NULLS.items()]
    rare = NULLS["paired, rare counts in a class of 5%"]
    rows.append(row("the same rare counts without _MOST_OVER_ROWS", rare, cap=1e9))
    if DATA:
        rows.append(row("real school districts", districts, factor=50))
        rows.append(["real glioblastoma samples", mean(samples, 10, factor=10)[0], *"----"])
    print_table(
        f"Null rejections at 0.05, and over nominal at 1e-3: {runs} studies of {WIDTH} features",
        ["design", "10 subjects", "24", "at 1e-3", "60", "at 1e-3"],
        rows,
    )


def t_test(study):
    """On the means of the donors, or of their two conditions; for visits, of the patients."""
    frame, is_binary = pd.DataFrame(study.X), len(np.unique(study.y)) == 2
    means, y = (one.groupby(study.subjects).mean() for one in (frame, pd.Series(study.y)))
    if is_binary and y.nunique() > 2:
        a, b = (
            frame[rows].groupby(study.subjects[rows]).mean()
            for rows in (study.y == 0, study.y == 1)
        )
        return stats.ttest_1samp((a - b).dropna(), 0).pvalue
    return stats.pearsonr(means.to_numpy(), y.to_numpy()[:, None]).pvalue


def deseq(study):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    counts = pd.DataFrame(study.X).groupby(study.subjects).sum().round().astype(int)
    labels = pd.Series(study.y).groupby(study.subjects).first().map({0: "a", 1: "b"})
    counts.index = labels.index = counts.index.astype(str)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = DeseqDataSet(
            counts=counts, metadata=labels.to_frame("y"), design="~y", quiet=True, n_cpus=1
        )
        data.deseq2()
        found = DeseqStats(data, contrast=["y", "b", "a"], quiet=True, n_cpus=1)
        found.summary()
    return found.results_df["pvalue"].fillna(1).to_numpy()


# The effects are for 24 subjects, and scale as one over the root of their number.
EFFECTS: dict[str, tuple[Callable, float]] = {
    "shift": (cells, 0.55),
    "shift, donors differ most": (partial(cells, spread=3.0), 3.0),
    "shift, donors hardly differ": (partial(cells, spread=0.05), 0.17),
    "shift, a fifth are cases": (partial(cells, share=0.2), 0.65),
    "shift of counts": (partial(cells, mean=1.0), 0.55),
    "spread": (partial(cells, kind="spread"), 0.35),
    "share of zeros": (partial(cells, mean=3.0, kind="zeros"), 0.2),
    "paired shift": (paired, 0.28),
    "1 to 8 visits": (visits, 0.24),
}


def powers(make, effect, count, seed, test):
    study = make(np.random.default_rng(seed), count, effect=effect * np.sqrt(24 / count))
    return np.mean(test(study) <= 0.05)


def power(runs):
    def mean(*arguments, test):
        return float(
            np.mean(Parallel(-1)(delayed(powers)(*arguments, seed, test) for seed in range(runs)))
        )

    print_table(
        "Power at 0.05",
        ["effect", "10 subjects", "t test", "24", "t test", "60", "t test"],
        (
            [
                name,
                *(
                    mean(*one, count, test=test)
                    for count in (10, 24, 60)
                    for test in (pvalues, t_test)
                ),
            ]
            for name, one in EFFECTS.items()
        ),
    )


def against_deseq(runs):
    """A tenth of the genes change, half of them each way, so that its size factors are right."""

    def mixed(make, effect, count, seed):
        null, changed = (
            make(np.random.default_rng(seed), count, effect=one) for one in (0, effect)
        )
        lowered = make(
            np.random.default_rng(seed), count, effect=-effect * (make.keywords.get("kind") is None)
        )
        X, tenth = null.X.astype(float), WIDTH // 10
        X[:, :tenth] = changed.X[:, :tenth]
        if "kind" not in make.keywords:
            X[:, : tenth // 2] = lowered.X[:, : tenth // 2]
        found = [test(null._replace(X=X)) <= 0.05 for test in (pvalues, deseq)]
        return [one[part].mean() for part in (slice(tenth), slice(tenth, None)) for one in found]

    print_table(
        "Counts at 0.05, beside PyDESeq2 on the donors' sums",
        ["effect", "subjects", "power", "PyDESeq2", "level", "PyDESeq2"],
        (
            [
                name,
                count,
                *np.mean(
                    [
                        mixed(make, effect * np.sqrt(24 / count), count, seed)
                        for seed in range(max(runs // 8, 1))
                    ],
                    0,
                ).tolist(),
            ]
            for name in ("shift of counts", "share of zeros")
            for make, effect in [EFFECTS[name]]
            for count in (10, 24)
        ),
    )


def speed(runs):
    rng = np.random.default_rng(0)
    donor = np.repeat(np.arange(24), np.geomspace(300, 9000, 24).astype(int))
    counts = sparse.random_array((len(donor), WIDTH), density=0.05, format="csc", rng=rng)
    counts.data = np.ceil(3 * counts.data)
    wide = Study(counts, donor % 2, donor)
    studies = {
        "24 donors, continuous": cells(rng, 24),
        "counts": cells(rng, 24, mean=1.0),
        "counts given depth": given_depth(rng, 24),
        "paired": paired(rng, 24),
        "paired given depth": given_depth(rng, 24, paired),
        "60 patients' visits": visits(rng, 60),
        "300 patients' visits": (many := visits(rng, 300)),
        "the same given age": many._replace(
            design={"covariates": rng.normal(size=300)[many.subjects]}
        ),
        "5% dense": wide,
        "5% dense given depth": wide._replace(design={"covariates": rng.normal(size=len(donor))}),
    }

    def row(name, study):
        plain = partial(BERETSelector(method="adaptive").fit, study.X, study.y)
        with_subjects = partial(plain, subjects=study.subjects, **study.design)
        before, after = best_times(plain, with_subjects)
        return [name, len(study.y), after / before, peak_megabytes(with_subjects)]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        print_table(
            f"The selector on {WIDTH} features",
            ["design", "rows", "times a plain screen", "peak MB"],
            (row(*item) for item in studies.items()),
        )


PARTS = {"level": level, "power": power, "deseq": against_deseq, "speed": speed}


def main() -> None:
    options = parser(__doc__, PARTS).parse_args()
    for part in options.only:
        PARTS[part](1 if options.quick else 24)


if __name__ == "__main__":
    main()
