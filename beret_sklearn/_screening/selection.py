"""From p-values to a selection: error control, and a greedy penalty on redundancy."""

from collections.abc import Callable

import numpy as np
from scipy.stats import false_discovery_control

from .._types import Floats, Ints
from .screen import Screened

# Even an exact copy keeps a trace of its score, so that copies stay in order.
_LEAST_NOVELTY = 1e-6
_FIRST_POOL = 64


def adjust(pvalues: Floats, correction: str | None) -> Floats:
    if correction is None or not len(pvalues):
        return pvalues.copy()
    if correction != "holm":
        return np.atleast_1d(false_discovery_control(pvalues, method=correction[-2:]))
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1.0)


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
            log_p, n_samples, _ = screen_against(candidates[winner], candidates[rivals])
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
