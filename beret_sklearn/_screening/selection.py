"""From p-values to a selection: error control, and a greedy penalty on redundancy."""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma
from scipy.stats import false_discovery_control

from .._calibration.calibrate import pvalues_of
from .._types import Floats, Ints
from .batch import Screened

# Even an exact copy keeps a trace of its score, so that copies stay in order.
_LEAST_NOVELTY = 1e-6
_FIRST_POOL = 64


def adjust(pvalues: Floats, correction: str | None, n_tests: int | None = None) -> Floats:
    """If there were more ``n_tests``, the others count as p = 1, which can only raise these."""
    if correction is None or not len(pvalues):
        return pvalues.copy()
    order, n_tests = np.argsort(pvalues), n_tests or len(pvalues)
    adjusted = np.empty(len(pvalues))
    if correction == "holm":
        adjusted[order] = np.maximum.accumulate(pvalues[order] * (n_tests - np.arange(len(order))))
    else:
        factor = digamma(n_tests + 1) + np.euler_gamma if correction == "fdr_by" else 1.0
        adjusted = false_discovery_control(pvalues) * (factor * n_tests / len(pvalues))
    return np.minimum(np.atleast_1d(adjusted), 1.0)


def adjust_tested(log_p: Floats, correction: str | None) -> Floats:
    """What could not be tested gets 1, and does not count."""
    adjusted, is_tested = np.ones(log_p.shape), np.isfinite(log_p)
    adjusted[is_tested] = adjust(pvalues_of(log_p[is_tested]), correction)
    return adjusted


def pick_greedily(
    candidates: Ints,
    scores: Floats,
    count: int,
    least_gain: float,
    redundancy: float,
    screen_against: Callable[[int, Ints], Screened],
) -> Ints:
    """Keep taking the largest ``score * novelty**redundancy``; ``candidates`` come best first.

    Novelty is 1 less the strongest dependence on a unit already kept, measured by
    ``2 log(1 / p) / n``: about the squared correlation for a line, and 1 for a copy.
    Penalties only lower a gain, so a candidate is compared only once its plain score could win.
    """
    scores = scores[candidates]
    gains, kept = scores.copy(), list[int]()
    is_open = np.ones(len(candidates), dtype=bool)
    pool = _FIRST_POOL

    def penalise(winner: int, among: slice) -> None:
        rivals = np.arange(len(candidates))[among][is_open[among]]
        if len(rivals):
            log_p, n_samples, *_ = screen_against(candidates[winner], candidates[rivals])
            novelty = np.clip(1 + 2 * log_p / np.maximum(n_samples, 1), _LEAST_NOVELTY, 1.0)
            gains[rivals] = np.minimum(gains[rivals], scores[rivals] * novelty**redundancy)

    while len(kept) < count:
        best = int(np.argmax(np.where(is_open, gains, -np.inf)))
        if gains[best] < least_gain:
            break
        if best >= pool:
            for winner in kept:
                penalise(winner, slice(pool, 2 * pool))
            pool *= 2
            continue
        kept.append(best)
        is_open[best] = False
        if len(kept) < count:
            penalise(best, slice(pool))
    return candidates[kept]
