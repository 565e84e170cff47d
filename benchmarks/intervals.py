"""How often the 95% intervals of estimate_effects hold the true effect."""

import warnings
from functools import partial

import numpy as np
from common import parser, print_table
from joblib import Parallel, delayed
from scipy import special

from beret_sklearn import estimate_effects

NORMAL, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
LINE = {"form": "line"}


def marginal_logit(conditional):
    """The log odds in a population whose subjects' own log odds have unit variance."""
    return special.logit(np.average(special.expit(conditional + NORMAL), weights=NORMAL_WEIGHTS))


def unequal_groups(rng, n):
    x = np.arange(n) % 3 == 0
    return x, x + rng.normal(size=n) * (1 + 2 * x), {}, 1.0


def widening_line(rng, n):
    x = rng.normal(size=n)
    return x, x + rng.normal(size=n) * (0.5 + np.abs(x)), LINE, 1.0


def parabola(rng, n):
    x = rng.normal(size=n)
    low, median = np.quantile(x, [0.1, 0.5])
    return x, x**2 + 2 * rng.normal(size=n), {}, low**2 - median**2


def curved_confounder(rng, n):
    z = rng.uniform(-2, 2, n)
    x = z**2 + rng.normal(size=n)
    return x, x + z**2 + rng.normal(size=n), LINE | {"covariates": z}, 1.0


def pairs(rng, n):
    pair, x = np.arange(n) // 2, np.arange(n) % 2
    return x, x + rng.normal(size=n)[pair] + rng.normal(size=n) * (1 + x), {"strata": pair}, 1.0


def logistic(rng, n):
    x = rng.normal(size=n)
    return x, rng.random(n) < special.expit(0.7 * x - 0.5), LINE, 0.7


def matched_sets(rng, n, size=2):
    sets = np.arange(n) // size
    level = rng.normal(size=n)[sets]
    x = level + rng.normal(size=n)
    return x, rng.random(n) < special.expit(0.7 * x - level), LINE | {"strata": sets}, 0.7


def censored(rng, n):
    x, site = np.arange(n) % 2, np.arange(n) % 3
    time, end = rng.exponential(np.exp(0.5 * x + site / 2)), rng.exponential(4, n)
    y = np.rec.fromarrays([time < end, np.minimum(time, end)], names="event,time")
    return x, y, {"strata": site}, -0.5


def visits(rng, count, least=3, most=8):
    sizes = rng.integers(least, most + 1, count)
    return np.repeat(np.arange(count), sizes), np.concatenate([np.arange(size) for size in sizes])


def within(rng, count):
    who = visits(rng, count)[0]
    level, slope = rng.normal(size=(2, count))[:, who]
    x = level + rng.normal(size=len(who))
    y = (1 + slope / 2) * (x - level) - level + rng.normal(size=len(who))
    return x, y, LINE | {"subjects": who, "comparison": "within"}, 1.0


def within_curve(rng, count):
    x, y, options, _ = within(rng, count)
    return x, y, options | {"form": "curve"}, np.subtract(*np.quantile(x, [0.1, 0.5]))


def between(rng, count):
    who, time = visits(rng, count)
    x = who % 3 == 0
    y = x + time / 2 + rng.normal(size=count)[who] * (1 + x) + rng.normal(size=len(who))
    return x, y, {"subjects": who, "time": time, "comparison": "between"}, 1.0


def cells(rng, count):
    who = visits(rng, count, 10, 300)[0]
    x = rng.normal(size=count)[who]
    y = x + rng.normal(size=count)[who] + 3 * rng.normal(size=len(who))
    return x, y, LINE | {"subjects": who}, 1.0


def change(rng, count):
    who, time = visits(rng, count)
    x, (level, slope) = who % 2, rng.normal(size=(2, count))[:, who]
    y = 2 * level + np.sqrt(time) + (x + slope * (1 + x) / 2) * time + rng.normal(size=len(who))
    return x, y, {"subjects": who, "time": time, "comparison": "change"}, 1.0


def within_odds(rng, count, least=6, most=12):
    who = visits(rng, count, least, most)[0]
    level = rng.normal(size=count)[who]
    x = level + rng.normal(size=len(who))
    y = rng.random(len(who)) < special.expit(0.7 * x - level)
    return x, y, LINE | {"subjects": who, "comparison": "within"}, 0.7


def between_odds(rng, count):
    who = visits(rng, count)[0]
    y = rng.random(len(who)) < special.expit(who % 2 + rng.normal(size=count)[who])
    return who % 2, y, {"subjects": who}, marginal_logit(1.0)


def change_odds(rng, count):
    who, time = visits(rng, count)
    log_odds = 0.3 * (who % 2) * (time - 3)  # on the scale of the population
    grid = np.linspace(-4, 4, 81)
    conditional_log_odds = np.interp(log_odds, list(map(marginal_logit, grid)), grid)
    y = rng.random(len(who)) < special.expit(conditional_log_odds + rng.normal(size=count)[who])
    return who % 2, y, {"subjects": who, "time": time, "comparison": "change"}, 0.3


SUBJECTS = 12, 24, 60
# Each has its sizes. Some lie on the two sides of a change in the number of knots, in the handling
# of many strata, or between conditioning on sets and fitting their levels.
STUDIES = {
    "two groups, unequal variances": (unequal_groups, (12, 30, 200)),
    "a line, with widening spread": (widening_line, (12, 30, 200)),
    "a parabola": (parabola, (19, 20, 39, 40, 200, 999, 1000)),
    "a curved confounder": (curved_confounder, (30, 100, 1000)),
    "matched pairs": (pairs, (24, 100, 102)),
    "odds": (logistic, (40, 200)),
    "odds in matched pairs": (matched_sets, (100, 400)),
    "odds in strata of 20": (partial(matched_sets, size=20), (100, 120, 400)),
    "hazard, in strata": (censored, (30, 200)),
    "subjects: within, random slopes": (within, SUBJECTS),
    "subjects: within, a spline": (within_curve, SUBJECTS),
    "subjects: between, unequal variances": (between, SUBJECTS),
    "subjects: between, 10 to 300 cells": (cells, SUBJECTS),
    "subjects: change, with dropout": (change, SUBJECTS),
    "subjects: odds within": (within_odds, SUBJECTS),
    "subjects: odds within, 100 to 300 cells": (partial(within_odds, least=100, most=300), (12,)),
    "subjects: odds between": (between_odds, SUBJECTS),
    "subjects: odds, change": (change_odds, SUBJECTS),
}


def covers(study, size, seed):
    """Return 1 or 0, or NaN if there was no interval."""
    x, y, options, truth = study(np.random.default_rng([seed, size]), size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = estimate_effects(x[:, None], y, **options)
    truth = np.exp(truth) if found["measure"][0].endswith("ratio") else truth
    low, high = found["low"][0], found["high"][0]
    return np.nan if np.isnan(low) else float(low <= truth <= high)


def row(name, count):
    study, sizes = STUDIES[name]
    for size in sizes:
        found = np.array(Parallel(-1)(delayed(covers)(study, size, one) for one in range(count)))
        yield [name, size, f"{np.nanmean(found):.1%}", f"{np.isnan(found).mean():.1%}"]


if __name__ == "__main__":
    options = parser(__doc__, STUDIES).parse_args()
    count = 100 if options.quick else 2000
    header = ["study", "rows or subjects", "covered", "no interval"]
    rows = (cells for name in options.only for cells in row(name, count))
    print_table(f"Coverage of 95% intervals, in {count} samples", header, rows)
