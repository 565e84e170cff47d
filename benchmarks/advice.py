"""False positives after following each message's advice, on data with no effect.

Each case draws a sample, and returns the call that gets the message, and the p-values of each way
to go on. Those whose names begin with "not advised" show why the message says what it does.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import parser, print_table
from joblib import Parallel, delayed
from scipy.signal import lfilter

from beret_sklearn import BERETSelector, beret_scores, interacting_pairs, mutual_test

P, ALPHA = 20, 0.05
CASES: dict[str, Callable] = {}  # by words that the message has


def case(words: str) -> Callable:
    return lambda function: CASES.setdefault(words, function)


def call(X, y, **options) -> Callable[[], np.ndarray]:
    return lambda: beret_scores(X, y, **options)[1]


def pairs(X, y, **design) -> Callable[[], np.ndarray]:
    return lambda: interacting_pairs(X, y, **design)["pvalue"]


def censored(X, event, time, **options) -> Callable[[], np.ndarray]:
    y = pd.DataFrame({"event": event, "time": time}, index=getattr(X, "index", None))
    return call(X, y, target_type="survival", **options)


def shared(rng, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """X and y that have only this effect in common."""
    noise = rng.normal(size=(len(effect), P + 1)) + effect[:, None]
    return noise[:, 1:], noise[:, 0]


def autoregressive(rng, n: int, memory: float = 0.8) -> tuple[np.ndarray, np.ndarray]:
    series = lfilter([1.0], [1.0, -memory], rng.normal(size=(n, P + 1)), axis=0)
    return series[:, 1:], series[:, 0]


def dated(X, y, days=None) -> tuple[pd.DataFrame, pd.Series]:
    index = pd.to_datetime(np.arange(len(y)) if days is None else days, unit="D")
    return pd.DataFrame(X, index), pd.Series(y, index)


@case("Keep the row from the start")
def visits_until_death(rng):
    time = np.minimum(rng.exponential(5, 250), 10)
    who = np.repeat(np.arange(250), np.ceil(time).astype(int))
    X, event = pd.DataFrame(rng.normal(size=(len(who), P))), time < 10
    return censored(X, event[who], time[who], subjects=who), {
        "the first visit": censored(X.groupby(who).first(), event, time),
        "not advised: the mean of the visits": censored(X.groupby(who).mean(), event, time),
    }


@case("at which it was last seen")
def times_of_deaths_alone(rng):
    entry, time = rng.uniform(0, 10, 400), rng.exponential(8, 400)
    X, dead = entry[:, None] + rng.normal(size=(400, P)), time <= 10 - entry
    recorded = np.where(dead, time, np.nan)
    return censored(X, dead, recorded), {
        "the time last seen": censored(X, dead, np.minimum(time, 10 - entry)),
        "not advised: omit": censored(X, dead, recorded, nan_policy="omit"),
    }


@case("Subtract each row's date of entry")
def calendar_years(rng):
    entry, time = rng.uniform(2000, 2010, 300), np.minimum(rng.exponential(3, 300), 5)
    X = entry[:, None] + rng.normal(size=(300, P))
    return censored(X, time < 5, entry + time), {"durations": censored(X, time < 5, time)}


@case("pass their difference, and the start as a covariate")
def late_entry(rng):
    age = rng.uniform(40, 80, 300)
    X, time = shared(rng, age / 10)[0], np.minimum(rng.exponential(np.exp(4 - age / 20)), 5)
    return call(X, np.c_[age, age + time, time < 5], target_type="survival"), {
        "stop less start, given the start": censored(X, time < 5, time, covariates=age)
    }


@case("mark one and take the others as censored")
def competing_events(rng):
    X = shared(rng, frailty := rng.normal(size=300))[0]
    times = np.c_[np.full(300, 2.0), rng.exponential(size=300), rng.exponential(np.exp(frailty))]
    status, time = times.argmin(axis=1), times.min(axis=1)
    return censored(X, status, time), {"one cause": censored(X, status == 1, time)}


@case("Pass that time as a covariate")
def survival_by_date_of_entry(rng):
    era = np.linspace(-2, 2, 400)
    X, time = dated(shared(rng, era)[0], era)[0], np.minimum(rng.exponential(np.exp(era)), 3)
    return censored(X, time < 3, time), {
        "the date as a covariate": censored(X, time < 3, time, covariates=era)
    }


@case("chance differences in their slopes")
def interactions_of_few_subjects(rng):
    who, day = np.repeat(np.arange(18), 10), np.tile(np.arange(10.0), 18)
    X = np.c_[day, rng.permutation(18)[who] % 2]
    y = day * rng.normal(1, 0.6, 18)[who] + rng.normal(0, 2.5, 180)
    return pairs(X, y, subjects=who), {"not advised: as strata": pairs(X, y, strata=who)}


@case("Matched sets are too small")
def interactions_in_matched_pairs(rng):
    pair = np.arange(600) // 2
    effect = rng.normal(size=300)[pair]
    X, y = effect[:, None] + rng.normal(size=(600, 2)), effect**2 + rng.normal(size=600)
    return pairs(X, y, strata=pair), {"not advised: as subjects": pairs(X, y, subjects=pair)}


@case("To compare whole strata")
def batches_of_one_condition(rng):
    who = np.repeat(np.arange(60), 4)
    batch = who // 5
    X, y = rng.normal(size=(240, P)) + rng.normal(size=(12, P))[batch], batch % 2 == 0
    return call(X, y, subjects=who, strata=batch), {
        "batches as subjects": call(X, y, subjects=batch),
        "not advised: no strata": call(X, y, subjects=who),
    }


@case("pass it as subjects= instead")
def donors_as_strata(rng):
    donor = np.repeat(np.arange(16), 15)
    X, y = rng.normal(size=(240, P)) + rng.normal(size=(16, P))[donor], donor % 2 == 0
    return call(X, y, strata=donor), {"as subjects": call(X, y, subjects=donor)}


@case("only if their rows are independent")
def one_subject_in_both_conditions(rng):
    who = np.repeat(np.arange(2), 100)
    X, y = shared(rng, rng.normal(size=2)[who])[0], np.arange(200) % 2 * (who == 0)
    return call(X, y, subjects=who), {"as strata": call(X, y, strata=who)}


@case("with time_series=True if they follow each other")
def one_subject(rng):
    X, y = autoregressive(rng, 300)
    return call(X, y, subjects=np.zeros(300)), {"as a series": call(X, y, time_series=True)}


@case("keep each that may affect both")
def too_many_covariates(rng):
    Z = rng.normal(size=(100, 30))
    X, y = shared(rng, Z[:, -1])
    return call(X, y, covariates=Z), {
        "five with the confounder": call(X, y, covariates=Z[:, -5:]),
        "not advised: any five": call(X, y, covariates=Z[:, :5]),
    }


@case("also pass narrow ranges of them as strata")
def a_confounder_that_cannot_be_fitted(rng):
    Z = rng.uniform(size=(4000, 2))
    squares = (Z * 12).astype(int) @ [12, 1]
    effect = rng.normal(size=144)[squares]
    X, y = shared(rng, effect)
    return call(X, y, covariates=Z), {
        "the function as a covariate": call(X, y, covariates=np.c_[Z, effect]),
        "ranges as strata": call(X, y, covariates=Z, strata=(Z * 36).astype(int)),
    }


@case("If the values are labels")
def site_numbers_as_a_covariate(rng):
    site = np.repeat(np.arange(600), 3)
    X, y = shared(rng, rng.normal(size=600)[site])
    return call(X, y, covariates=site), {
        "as strata": call(X, y, strata=site),
        "not advised: as subjects": call(X, y, subjects=site),
    }


@case("Pass it as strata=.")
def a_covariate_of_too_many_classes(rng):
    site = np.repeat(np.arange(1100), 2)
    X, y = shared(rng, rng.normal(size=1100)[site])
    return call(X, y, covariates=pd.Categorical(site)), {
        "as strata": call(X, y, strata=site),
        "not advised: merged": call(X, y, covariates=pd.Categorical(site // 10)),
    }


@case("Drop the duplicates")
def repeated_rows(rng):
    (X, y), who = shared(rng, np.zeros(100)), np.repeat(np.arange(100), 3)
    return call(X[who], y[who]), {
        "without them": call(X, y),
        "as subjects": call(X[who], y[who], subjects=who),
    }


@case("Set time_series=True")
def autocorrelated(rng):
    X, y = dated(*autoregressive(rng, 300))
    return call(X, y), {"as a series": call(X, y, time_series=True)}


@case("pass the subjects as strata; or leave time_series out")
def a_series_for_each_subject(rng):
    (X, y), who = autoregressive(rng, 1200), np.repeat(np.arange(20), 60)
    return call(X, y, time_series=True, subjects=who), {
        "as strata": call(X, y, time_series=True, strata=who),
        "as subjects alone": call(X, y, subjects=who),
    }


@case("Test their differences")
def random_walks(rng):
    X, y = autoregressive(rng, 300, memory=1.0)
    series = partial(call, time_series=True)
    return series(X, y), {
        "differences": series(np.diff(X, axis=0), np.diff(y)),
        "the time as a covariate": series(X, y, covariates=np.arange(300)),
    }


@case("Pass the place in the season")
def a_shared_season(rng):
    month, series = np.arange(360) % 12, partial(call, time_series=True)
    X, y = shared(rng, np.sin(month / 6 * np.pi))
    return series(X, y), {
        "the month as a covariate": series(X, y, covariates=month),
        "seasonal differences": series(X[12:] - X[:-12], y[12:] - y[:-12]),
    }


@case("that the series have in common")
def a_course_that_all_series_share(rng):
    who, time = np.repeat(np.arange(40), 12), np.tile(np.arange(12), 40)
    X, y = shared(rng, rng.normal(size=12)[time])
    series = partial(call, X, y, time_series=True, strata=who)
    return series(), {"the time as a covariate": series(covariates=time)}


@case("Put the missing times in")
def gaps_in_a_series(rng):
    days = np.flatnonzero(np.arange(600) % 150 < 100)
    X, y = dated(*(part[days] for part in autoregressive(rng, 600)), days)
    series = partial(call, time_series=True, max_lag=2)
    return series(X, y), {
        "rows of NaN": series(X.asfreq("D"), y.asfreq("D"), nan_policy="omit"),
        "stretches as strata": series(X, y, strata=days // 150),
    }


@case('set nan_policy="omit"')
def values_missing_by_a_covariate(rng):
    X, y = shared(rng, z := rng.normal(size=300))
    X[rng.random(X.shape) < 0.4 * (z > 0)[:, None]] = np.nan
    return call(X, y, covariates=z), {
        "omit": call(X, y, covariates=z, nan_policy="omit"),
        "a column that marks them": call(np.isnan(X), y, covariates=z),
    }


def trending(rng, sizes: np.ndarray) -> tuple:
    """X and y that share a trend over each subject's visits; the subjects; and the visits."""
    who, visit = (
        np.repeat(np.arange(len(sizes)), sizes),
        np.concatenate(list(map(np.arange, sizes))),
    )
    X, y = shared(rng, visit / 2)
    levels = rng.normal(size=(len(sizes), P + 1))[who]
    return X + levels[:, 1:], y + levels[:, 0], who, visit


@case("Pass time= to allow for a trend")
def a_trend_over_unequal_visits(rng):
    X, y, who, visit = trending(rng, rng.integers(2, 8, 40))
    return call(X, y, subjects=who), {
        "the time": call(X, y, subjects=who, time=visit),
        "the time as y": call(
            X - visit[:, None] / 2, visit + 0.5, subjects=who, comparison="within"
        ),
        "not advised: no time": call(X, y, subjects=who),
    }


@case("Pass time= to settle this")
def a_trend_over_equal_visits(rng):
    X, y, who, visit = trending(rng, np.full(40, 5))
    return call(X, y, subjects=who), {"the time": call(X, y, subjects=who, time=visit)}


@case('Pass comparison="within" if that is meant')
def conditions_in_one_order(rng):
    X, _, who, visit = trending(rng, np.full(30, 2))
    given = X - visit[:, None] / 2, visit > 0
    return call(*given, subjects=who), {"within": call(*given, subjects=who, comparison="within")}


@case("Use its value at the first visit")
def change_with_two_sides_that_vary(rng):
    X, y, who, visit = trending(rng, rng.integers(2, 8, 40))
    change = partial(call, subjects=who, time=visit, comparison="change")
    return change(X, y), {
        "the first visit": change(X[visit == 0][who], y),
        "within": change(X, y, comparison="within"),
    }


@case('To test it, set nan_policy="include"')
def informative_gaps(rng):
    """The message comes from a further column. The others lack values by chance."""
    X, y = shared(rng, np.zeros(300))
    X[rng.random(X.shape) < rng.uniform(0, 0.4, P)] = np.nan
    return call(np.c_[X, np.where(y > 0, np.nan, X[:, 0])], y, nan_policy="omit"), {
        "include": call(X, y, nan_policy="include")
    }


@case("choose them without looking at these rows")
def too_many_variables(rng):
    X, y = rng.normal(size=(60, 5000)), rng.normal(size=60)

    def tested(choose: Callable[[], np.ndarray]) -> Callable[[], list[float]]:
        return lambda: [mutual_test(choose(), n_permutations=99, random_state=rng).pvalue]

    screened = partial(BERETSelector(10, method="adaptive").fit_transform, X, y)
    return partial(mutual_test, X), {
        "the first ten": tested(lambda: X[:, :10]),
        "not advised: the best ten of a screen": tested(screened),
    }


def rejections(words: str, n_samples: int, with_unadvised: bool = True) -> dict[str, np.ndarray]:
    """For each way to go on, the share of p-values that are at most 0.05, in each sample."""
    shares: dict[str, list[float]] = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for seed in range(n_samples):
            for name, follow in CASES[words](np.random.default_rng(seed))[1].items():
                if with_unadvised or not name.startswith("not advised"):
                    shares.setdefault(name, []).append(np.mean(np.array(follow()) <= ALPHA))
    return {name: np.array(values) for name, values in shares.items()}


if __name__ == "__main__":
    count = 10 if parser(__doc__).parse_args().quick else 200
    found = Parallel(n_jobs=-1)(delayed(rejections)(words, count) for words in CASES)
    print_table(
        f"False positives at {ALPHA}, in {count} samples",
        ["data", "way to go on", "share"],
        (
            [function.__name__.replace("_", " "), name, f"{shares.mean():.3f}"]
            for function, ways in zip(CASES.values(), found, strict=True)
            for name, shares in ways.items()
        ),
    )
