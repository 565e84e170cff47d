"""Level, power and speed of each comparison of visits, beside statsmodels' mixed model and GEE."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import best_times, parser, print_table
from joblib import Parallel, delayed
from scipy import stats

from beret_sklearn import BERETSelector, beret_scores

DATA = os.environ.get("BERET_DATA_DIR")
WIDTH = 2000


class Visits(NamedTuple):
    subjects: np.ndarray
    time: np.ndarray

    @property
    def count(self):
        return self.subjects.max() + 1


def pvalues(X, y, visits, comparison, **design):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        given = {"comparison": comparison, "nan_policy": "omit", **visits._asdict(), **design}
        return beret_scores(X, y, **given)[1]


def terms_of(x, visits, comparison):
    """Return a peer's fixed effects, with the one that is tested first."""
    time = (visits.time - visits.time.mean()) / visits.time.std()
    means = pd.Series(x).groupby(visits.subjects).transform("mean").to_numpy()
    tested = {"change": [x * time, x], "between": [means], "within": [x - means, means]}
    return np.column_stack([*tested[comparison], time, np.ones(len(x))])


def mixed_model(x, y, visits, comparison):
    """With a random intercept and a random slope."""
    terms = terms_of(x, visits, comparison)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return sm.MixedLM(y, terms, visits.subjects, terms[:, -2:]).fit().pvalues[0]
        except np.linalg.LinAlgError:
            return np.nan


def gee(x, y, visits, comparison):
    """With exchangeable working correlations and the sandwich variance."""
    terms, structure = terms_of(x, visits, comparison), sm.cov_struct.Exchangeable()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GEE(y, terms, visits.subjects, cov_struct=structure).fit().pvalues[0]


def t_test_of_slopes(X, arm, visits):
    rows_by_subject = [np.flatnonzero(visits.subjects == one) for one in range(visits.count)]
    rows_by_subject = [rows for rows in rows_by_subject if np.ptp(visits.time[rows])]
    slopes = np.array([np.polyfit(visits.time[rows], X[rows], 1)[0] for rows in rows_by_subject])
    is_treated = np.array([arm[rows[0]] for rows in rows_by_subject]) > 0
    return stats.ttest_ind(slopes[is_treated], slopes[~is_treated]).pvalue


# The file, its columns of subjects and times, and an outcome.
STUDIES = {
    "sleep": ("visits_sleep.csv", "Subject", "Days", "Reaction"),
    "orthodont": ("visits_orthodont.csv", "Subject", "age", "distance"),
    "chicks": ("visits_chicks.csv", "Chick", "Time", "weight"),
    "pbc": ("visits_pbc.csv", "id", "day", "bili"),
    "respiratory": ("visits_respiratory.csv", "subject", "month", "status"),
    "dietswap": ("visits_dietswap.csv.gz", "subject", "timepoint", "Akkermansia"),
}


def real_study(name):
    file, subjects, time, outcome = STUDIES[name]
    table = pd.read_csv(Path(DATA) / file)
    y = table[outcome] == "good" if name == "respiratory" else table[outcome]
    return Visits(pd.factorize(table[subjects])[0], table[time].to_numpy(float)), y.to_numpy(float)


def random_arms(rng, visits, comparison, count):
    """Half of the subjects each time. For "within", they are treated from the median time on."""
    arms = rng.permuted(np.tile(np.arange(visits.count) % 2, (count, 1)), axis=1).T
    is_late = visits.time >= np.median(visits.time)
    return 1.0 * arms[visits.subjects] * (is_late[:, None] | (comparison != "within"))


def real_level(runs):
    def row(name, comparison):
        visits, y = real_study(name)
        X = random_arms(np.random.default_rng(0), visits, comparison, 1000 * runs)
        ours, peers = pvalues(X, y, visits, comparison), []
        for peer in (mixed_model, gee):
            found = Parallel(-1)(delayed(peer)(x, y, visits, comparison) for x in X.T[: 10 * runs])
            peers.append(float(np.mean(np.array(found) <= 0.05)))
        rates = float(np.mean(ours <= 0.05)), float(np.mean(ours <= 1e-3) / 1e-3)
        return [name, visits.count, comparison, *rates, *peers]

    print_table(
        f"Random arms in real studies: {1000 * runs:,} for us, and {10 * runs} for each peer",
        ["study", "subjects", "comparison", "at 0.05", "at 1e-3, over nominal", "mixed", "GEE"],
        (row(name, one) for name in STUDIES for one in ("within", "between", "change") if DATA),
    )


def schedule(rng, count, kind):
    """Six planned visits; those at uneven times with dropout; or also two huge subjects."""
    sizes = np.full(count, 6) if kind == "even" else np.minimum(rng.integers(2, 10, count), 6)
    if kind == "two huge":
        sizes = np.r_[500, 300, rng.integers(1, 6, count - 2)]
    if kind == "dropout by arm":
        sizes = np.minimum(1 + rng.geometric(np.where(np.arange(count) % 2, 0.05, 0.25)), 6)
    subjects = np.repeat(np.arange(count), sizes)
    time = np.concatenate([np.arange(size) / max(size - 1, 5) for size in sizes])
    return Visits(subjects, time + (kind != "even") * rng.uniform(-0.08, 0.08, len(time)))


def outcomes(rng, visits, width=WIDTH):
    """Each has a level and a slope for each subject, a shared curved course, and noise."""
    levels, slopes = rng.normal(size=(2, visits.count, width))[:, visits.subjects]
    time = visits.time[:, None]
    return levels + slopes * time + 3 * time**2 + rng.normal(size=levels.shape)


def arm_of(visits):
    return 1.0 * (visits.subjects % 2)


def with_gaps(rng, X, share=0.1):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def change_null(rng, visits, shift=0.0, scale=np.asarray):
    arm = arm_of(visits)
    return scale(outcomes(rng, visits) + shift * arm[:, None]), arm, "change"


def features_null(rng, visits):
    X = rng.exponential(size=(visits.count, WIDTH))[visits.subjects]
    y = outcomes(rng, visits, 1)
    return X, y[:, 0], "change"


def both_vary(rng, visits, comparison, shared_levels=0.0):
    shared = shared_levels * rng.normal(size=visits.count)[visits.subjects, None]
    return outcomes(rng, visits) + shared, (outcomes(rng, visits, 1) + shared)[:, 0], comparison


def counts(values):
    return np.random.default_rng(0).poisson(np.exp(values / 2 - 2))


NULLS: dict[str, Callable] = {
    "change": change_null,
    "change, a constant difference": partial(change_null, shift=3.0),
    "change, skewed": partial(change_null, scale=np.exp),
    "change, sparse counts": partial(change_null, scale=counts),
    "change, features against an outcome": features_null,
    "within": partial(both_vary, comparison="within"),
    "within, a relation between": partial(both_vary, comparison="within", shared_levels=2.0),
    "between": partial(both_vary, comparison="between"),
    "between arms": lambda rng, visits: (outcomes(rng, visits), arm_of(visits), "between"),
    "auto": partial(both_vary, comparison="auto"),
}
SCHEDULES = ("even", "uneven", "dropout by arm", "two huge", "a fifth missing")


def null_rates(make, count, kind, seed):
    rng = np.random.default_rng(seed)
    X, y, comparison = make(rng, visits := schedule(rng, count, kind))
    X = with_gaps(rng, X, 0.2) if kind == "a fifth missing" else X
    found = pvalues(X, y, visits, comparison)
    return np.mean(found <= 0.05), np.mean(found <= 1e-3) / 1e-3


def simulated_level(runs):
    def cell(make, count, kind):
        tasks = (delayed(null_rates)(make, count, kind, seed) for seed in range(runs))
        return "{:.3f} ({:.1f})".format(*np.mean(Parallel(-1)(tasks), axis=0))

    print_table(
        f"Null rejections at 0.05 (and over nominal at 1e-3): {runs} studies of {WIDTH} features",
        ["null", "subjects", *SCHEDULES],
        (
            [name, count, *(cell(make, count, kind) for kind in SCHEDULES)]
            for name, make in NULLS.items()
            for count in (10, 24, 150)
        ),
    )


# The difference between the arms, for 24 subjects; it scales as one over the root of their number.
COURSES = {
    "straight": lambda time: 1.9 * time,
    "rises and falls": lambda time: 1.4 * np.sin(np.pi * time),
}


def powers(course, count, kind, seed, factor=1.0, peers=(mixed_model, gee)):
    """Our power and the t test's on all outcomes, and that of the slow peers on ten."""
    rng = np.random.default_rng(seed)
    arm = arm_of(visits := schedule(rng, count, kind))
    effect = factor * np.sqrt(24 / count) * COURSES[course](visits.time) * arm
    X = outcomes(rng, visits, 500) - 3 * visits.time[:, None] ** 2 + effect[:, None]
    found = [pvalues(X, arm, visits, "change"), t_test_of_slopes(X, arm, visits)]
    found += [np.array([peer(arm, x, visits, "change") for x in X.T[:10]]) for peer in peers]
    return [np.mean(one <= 0.05) for one in found]


def power(runs):
    def mean(*arguments, **options):
        tasks = (delayed(powers)(*arguments, seed, **options) for seed in range(2 * runs))
        return np.mean(Parallel(-1)(tasks), axis=0).tolist()

    print_table(
        f"Power for change at 0.05: {1000 * runs:,} outcomes, and {20 * runs} for the slow peers",
        ["course", "visits", "subjects", "ours", "t test of slopes", "mixed", "GEE"],
        (
            [course, kind, count, *mean(course, count, kind)]
            for course in COURSES
            for kind in ("even", "uneven")
            for count in (10, 24, 60)
        ),
    )
    factors = (0.5, 1, 2, 4, 16, 1000)
    print_table(
        "Our power as the effect grows, with uneven visits",
        ["course", "subjects", *factors],
        (
            [
                course,
                count,
                *(mean(course, count, "uneven", factor=one, peers=())[0] for one in factors),
            ]
            for course in COURSES
            for count in (10, 24)
        ),
    )


def speed(runs):
    rng = np.random.default_rng(0)

    def row(count, question, comparison, share):
        visits = schedule(rng, count, "even" if comparison == "auto" else "uneven")
        X, y = outcomes(rng, visits, 5000), outcomes(rng, visits, 1)[:, 0]
        if question == "outcomes against an arm":
            y = arm_of(visits)
        elif comparison == "change":
            X = rng.normal(size=(count, 5000))[visits.subjects]
        gaps, options = with_gaps(rng, X, share), {"nan_policy": "omit", "method": "adaptive"}
        design = {"subjects": visits.subjects} if comparison == "auto" else visits._asdict()
        pair = (y, X[:, 0]) if question == "outcomes against an arm" else (X[:, 0], y)
        plain, ours, peer = best_times(
            partial(BERETSelector(**options).fit, gaps, y),
            partial(BERETSelector(comparison=comparison, **options).fit, gaps, y, **design),
            partial(mixed_model, *pair, visits, comparison.replace("auto", "within")),
        )
        return [question, comparison, count, share, ours / plain, round(5000 * peer / ours)]

    questions = [("outcomes against an arm", one) for one in ("change", "between")]
    questions += [("features against an outcome", one) for one in ("change", "within", "auto")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        print_table(
            "The selector on 5,000 features",
            [
                "screen",
                "comparison",
                "subjects",
                "missing",
                "over a plain screen",
                "mixed over ours",
            ],
            (
                row(count, *question, share)
                for question in questions
                for count in (20, 300)[: 1 + (runs > 2)]
                for share in (0.0, 0.1)
            ),
        )


PARTS = {"real": real_level, "level": simulated_level, "power": power, "speed": speed}


def main() -> None:
    options = parser(__doc__, PARTS).parse_args()
    for part in options.only:
        PARTS[part](1 if options.quick else 20)


if __name__ == "__main__":
    main()
