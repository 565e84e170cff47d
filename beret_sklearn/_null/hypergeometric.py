"""Exact tails of contingency tables with fixed margins.

Sets of a and b rows among n share k with probability ``C(a, k) C(n - a, b - k) / C(n, b)``, as in
Fisher's (1935) exact test.
"""

import numpy as np

from .._compiling import compiled, compiled_step
from .._utils.factorials import log_factorials
from .._utils.types import Floats, Ints

# Derived from the precision of floating point:
_NEGLIGIBLE = 1e-17  # a further term no longer changes a sum of doubles


@compiled_step
def log_chance(k: int, a: int, b: int, n: int, logs: Floats) -> float:
    """Return the log probability that sets of ``a`` and ``b`` rows share exactly k.

    ``logs`` are log factorials.
    """
    margins = logs[a] + logs[n - a] + logs[b] + logs[n - b] - logs[n]
    return margins - logs[k] - logs[a - k] - logs[b - k] - logs[n - a - b + k]


log_chances = getattr(log_chance, "py_func", log_chance)  # the same, for arrays and from Python


def log_chance_at_least(k: Ints, a: Ints, b: Ints, n: Ints) -> Floats:
    """Return the log probability that sets of ``a`` and ``b`` rows share k or more, for each k at
    or above its mean.
    """
    out = np.empty(len(k))
    _hypergeometric_tails(np.array([k, a, b, n]), log_factorials(n.max()), out)
    return out


@compiled
def _hypergeometric_tails(tables: Ints, logs: Floats, out: Floats) -> None:
    for item in range(len(out)):
        k, a, b, n = tables[0, item], tables[1, item], tables[2, item], tables[3, item]
        total = term = 1.0
        for shared in range(k, min(a, b)):
            term *= (a - shared) / (shared + 1) * ((b - shared) / (n - a - b + shared + 1))
            total += term
            if term < _NEGLIGIBLE * total:
                break
        out[item] = log_chance(k, a, b, n, logs) + np.log(total)


def log_binomial_at_least(k: Ints, trials: Ints, mean: Floats) -> Floats:
    """Return a binomial's log tail.

    From ``mean + 1`` on it bounds that of any sum of so many independent coins with this mean
    (Hoeffding 1956), and a hypergeometric count is such a sum.
    """
    chance, logs, totals = mean / trials, log_factorials(trials.max()), np.empty(len(k))
    _binomial_series(k, trials, chance, totals)
    ways = logs[trials] - logs[k] - logs[trials - k]
    return ways + k * np.log(chance) + (trials - k) * np.log1p(-chance) + np.log(totals)


@compiled
def _binomial_series(k: Ints, trials: Ints, chance: Floats, out: Floats) -> None:
    """Write the probability of k or more heads over that of exactly k."""
    for item in range(len(out)):
        total = term = 1.0
        for heads in range(k[item], trials[item]):
            term *= (trials[item] - heads) / (heads + 1) * chance[item] / (1 - chance[item])
            total += term
            if term < _NEGLIGIBLE * total:
                break
        out[item] = total


@compiled
def two_row_tail(k: int, counts: Ints, threshold: float, steps: int, logs: Floats) -> float:
    """Return ``P(sum((N - k * counts / n)**2) >= threshold)``, when k rows fall among cells of
    ``counts``.

    ``chances[rows placed, sum so far]`` is carried from cell to cell. Each square is rounded up
    to a multiple of ``threshold / steps``, so the result is never too small.
    """
    n = left = counts.sum()
    chances, updated = np.zeros((k + 1, steps + 1)), np.zeros((k + 1, steps + 1))
    chances[0, 0] = 1.0
    for count in counts:
        updated[:] = 0.0
        for placed in range(max(0, k - left), k + 1):
            source = chances[placed]
            for here in range(max(0, k - placed - (left - count)), min(k - placed, count) + 1):
                chance = np.exp(log_chance(here, k - placed, count, left, logs))
                shift = int(min(np.ceil((here - k * count / n) ** 2 / threshold * steps), steps))
                out, passing = updated[placed + here, shift:], source[steps - shift :]
                for step in range(steps - shift):
                    out[step] += chance * source[step]
                for step in range(len(passing)):
                    out[steps - shift] += chance * passing[step]
        chances, updated, left = updated, chances, left - count
    return chances[k, steps]
