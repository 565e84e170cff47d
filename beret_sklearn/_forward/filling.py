"""Rank the features that come after the last significant pick.

The best gain among thousands of noise features beats that of a relevant one which the picks have
nearly covered. So features go by their relevance first, and only then by their gain.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from .._null.gamma import log_gamma_sf
from .._screen.selection import adjust_tested
from .._utils.types import Floats, Ints
from .candidates import Candidates
from .model import Model

# Conventions:
# A model is refitted up to this many picks, if each has so many rows. Later ones keep its ranking.
_MOST_REFITTED, _ROWS_PER_PICK = 100, 3

# Fitted by simulation; benchmarks/selection.py measures the effect:
# A relevant feature's gain alone is added to its gain given the picks, scaled down to at most this.
# With few rows the second is mostly noise, and the first then decides.
_MOST_MARGINAL_GAIN = 15.0


class Relevance(IntEnum):
    RELEVANT = 0  # it depends on y, alone or in a pair
    RELATED = 1  # it depends on the significant picks
    OTHER = 2
    CONSTANT = 3


def fill(
    model: Model, candidates: Candidates, count: int, alpha: float, advance: Callable[[int], object]
) -> Ints:
    """All the features that are not in the model, best first. The first ``count`` are picked in
    turn, each given those before it.
    """
    gains = candidates.rank(model, 0).gains
    relevances, fixed = _relevances(model, candidates, alpha)
    most = min(_MOST_REFITTED, model.problem.n_units // _ROWS_PER_PICK)
    rest, taken = np.setdiff1d(np.arange(len(gains)), model.picks), list[int]()
    marginal = candidates.marginal_gains
    marginal = marginal * _MOST_MARGINAL_GAIN / max(marginal.max(), _MOST_MARGINAL_GAIN)
    while True:
        merits = np.where(relevances == Relevance.RELEVANT, gains + marginal, fixed)
        rest = rest[np.lexsort((rest, -merits[rest], relevances[rest]))]
        if len(taken) + 1 >= count or len(model.picks) >= most or relevances[rest[0]]:
            advance(max(count - len(taken), 0))
            return np.append(taken, rest).astype(np.int64)
        taken.append(int(rest[0]))
        model, rest = Model(model.problem, model.picks + taken[-1:], model.pairs), rest[1:]
        gains = candidates.rank(model, 0).gains
        advance(1)


def _relevances(model: Model, candidates: Candidates, alpha: float) -> tuple[Ints, Floats]:
    """Each feature's, at a false discovery rate of ``alpha``; and a merit within the lower ones."""
    effects, is_varying = candidates.effects, candidates.effects.widths > 0
    shares = np.maximum(effects.explained_shares - candidates.design_shares, 0.0)
    df = max(len(effects.axes) - candidates.n_design_axes, 1)
    with_picks = log_gamma_sf(df / 2, shares * effects.binned.n_present / 2)
    marginal, counts_rows = candidates.marginal_log_p, candidates.empty.engine.counts_rows
    is_relevant, is_related = (
        adjust_tested(np.where(is_varying, log_p, np.inf), "fdr_bh") <= alpha
        for log_p in (marginal, with_picks)
    )
    is_related &= counts_rows  # among many cells of few subjects, nearly every feature is
    relevances = np.select(
        [is_relevant | (candidates.pool.is_interacting & counts_rows), is_related, is_varying],
        [Relevance.RELEVANT, Relevance.RELATED, Relevance.OTHER],
        Relevance.CONSTANT,
    )
    return relevances, np.where(is_related, shares.round(9), candidates.marginal_gains)
