"""Rank the features that come after the last significant pick.

The best gain among thousands of noise features beats that of a relevant one which the picks have
nearly covered. So the first places go by relevance, and only then by gain. Later gains are mostly
noise, and those places go by recursive elimination in a ridge regression.
"""

from enum import IntEnum

import numpy as np

from .._null.gamma import log_gamma_sf
from .._screen.selection import adjust_tested
from .._utils.types import Floats, Ints
from .candidates import Candidates
from .model import Model
from .ridge import elimination_order

# Our choice:
_ROWS_PER_PICK = 3  # with fewer the model is not refitted
_RIDGE_DEGREES = 4  # at most, for a feature whose effect is curved

# Our choice after trials; benchmarks/selection.py checks these values only:
# More places are filled in turn where there are so many rows for each, up to a limit.
_ROWS_PER_GREEDY_PLACE, _MOST_GREEDY_PLACES = 40, 50

# Fitted; benchmarks/selection.py measures what each buys:
_GREEDY_PLACES = 10  # at least so many are filled in turn
# A relevant feature's gain alone is added to its gain given the picks, scaled down to at most this.
# With few rows the second is mostly noise, and the first then decides.
_MOST_MARGINAL_GAIN = 15.0
_PRIOR_POWER = 0.5  # of a feature's gain alone, which multiplies its squared slopes

# For speed or memory only:
_RIDGE_VALUES, _LEAST_RIDGE_FEATURES = 2**21, 256


class Relevance(IntEnum):
    RELEVANT = 0  # it depends on y, alone or in a pair
    RELATED = 1  # it depends on the significant picks
    OTHER = 2
    CONSTANT = 3


def fill(model: Model, candidates: Candidates, count: int, alpha: float) -> Ints:
    """Return all the features that are not in the model, best first; ``count`` will be kept."""
    gains, n_kept = candidates.rank(model, 0).gains, len(model.picks) + count
    relevances, fixed = _relevances(model, candidates, alpha)
    n_units = model.problem.n_units
    n_greedy = max(_GREEDY_PLACES, min(n_units // _ROWS_PER_GREEDY_PLACE, _MOST_GREEDY_PLACES))
    most = min(n_greedy, n_kept, n_units // _ROWS_PER_PICK + 1)
    rest, taken = np.setdiff1d(np.arange(len(gains)), model.picks), list[int]()
    marginal = candidates.marginal_gains
    marginal = marginal * _MOST_MARGINAL_GAIN / max(marginal.max(), _MOST_MARGINAL_GAIN)
    while True:
        merits = np.where(relevances == Relevance.RELEVANT, gains + marginal, fixed)
        rest = rest[np.lexsort((rest, -merits[rest], relevances[rest]))]
        if len(model.picks) + 1 >= most or relevances[rest[:1]].any() or not len(rest):
            break
        taken.append(int(rest[0]))
        model, rest = Model(model.problem, model.picks + taken[-1:], model.pairs), rest[1:]
        gains = candidates.rank(model, 0).gains
    if count and n_kept > n_greedy and candidates.empty.engine.counts_rows:
        ahead, rest = np.split(rest, [max(n_greedy - len(model.picks), 0)])
        taken += ahead.tolist()
        rest = _by_elimination(model.picks + ahead.tolist(), rest, candidates, relevances)
    return np.append(taken, rest).astype(np.int64)


def _by_elimination(picks: list[int], rest: Ints, candidates: Candidates, relevances: Ints) -> Ints:
    """Reorder the first of the ``rest``. Those that interact lead, since they have no slope."""
    features, empty = candidates.features, candidates.empty
    is_leading = candidates.pool.is_interacting[rest] & (
        candidates.marginal_log_p[rest] > -np.log(len(features))
    )
    leading, rest = rest[is_leading], rest[~is_leading]
    size = max(_RIDGE_VALUES // features.n, _LEAST_RIDGE_FEATURES)
    ranked, rest = np.split(rest, [min(size, np.sum(relevances[rest] < Relevance.CONSTANT))])
    degrees = np.where(relevances == Relevance.RELEVANT, np.rint(candidates.marginal_degrees), 1)
    widths = features.binned.widths(np.clip(degrees, 1, _RIDGE_DEGREES).astype(int), features.n)
    fitted = np.append(ranked, picks).astype(np.int64)
    functions, places = features.functions_of(fitted, widths)
    if empty.problem.design.is_adjusted:
        functions = empty.smoother.fit(functions).residuals
    # As in the group lasso, or chance alone would give a column of many classes large slopes.
    functions /= np.sqrt(np.where(features.binned.is_classes, widths, 1))[fitted[places], None]
    owners = np.where(places < len(ranked), places, -1)
    priors = (np.maximum(candidates.marginal_gains[ranked], 0.0) + 0.5) ** _PRIOR_POWER
    order = elimination_order(functions, owners, empty.residuals, priors)
    return np.concatenate([leading, ranked[order], rest])


def _relevances(model: Model, candidates: Candidates, alpha: float) -> tuple[Ints, Floats]:
    """Return each feature's ``Relevance`` at a false discovery rate of ``alpha``, and a merit that
    orders those of one kind.
    """
    effects, is_varying = candidates.effects, candidates.features.is_varying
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
