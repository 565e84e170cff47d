"""The one place that decides how a p-value is found.

A permutation p-value ranks the data among random rearrangements. One with no floor comes from
the first of these that applies:

1. the list of all tables, for two discrete scalars whose tables are few enough;
2. the closed forms, unless the design has none, or counts are few and the result could matter;
3. sampling, continued beyond the draws.
"""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._basis.pairs import Pairs
from .._basis.ranked_variable import Side
from .._null.counting import column_counts, count_at_least
from .._null.margins import log_rarest, spread
from .._statistics.ensemble import Ensemble, LogPValues, PairEnsemble, RowEnsemble
from .._statistics.methods import Method, NoVariation, as_tested
from .._utils.limits import MODERATE_ROWS
from .._utils.types import Floats, Ints
from .enumeration import listed_log_pvalues
from .margin_sampling import Redraw, redrawn
from .monte_carlo import SampledTail
from .schemes import Design, Free
from .shuffle import Shuffle, blocks_of, permuted_statistics

# Few counts or not, an approximate p-value above this is no finding and needs no sampling.
_LOG_RECOUNT_BELOW = np.log(0.25)
# How many cells, at about 40 ns each, may be listed for one feature. A smaller approximate p-value
# is rarer and buys more, so that under the null each tier costs about as much as the closed forms.
_ALWAYS_LISTED, _LISTED_IF_SMALL, _LISTED_IF_TINY = 600.0, 2e4, 1e6
_LOG_SMALL, _LOG_TINY = np.log(0.04), np.log(1e-3)
# With so few rows active on both sides, p moves in large steps, and the first two tiers widen.
_COARSE_OVERLAP, _COARSE_FACTOR = 5, 4.0
_WELL_FILLED_OVERLAP = 200  # from here the closed forms are too good for the dearest tier
_NARROW_CELLS = 20  # each further level doubles the tables, so a wider one gets a tenth of it
_LISTED_BEFORE_SAMPLING = 1e5  # about the cost of the first stages of a sampled tail
_LOG_EXACT_BELOW = np.log(1e-3)  # sampling reaches a larger p-value sooner than an exact tail
_KEPT_VALUES = 2**23  # of sampled tails, for later features with the same margins

SampledTails = dict[Hashable, SampledTail]


class Case(NamedTuple):
    """One X and one y, with what is to be done to them."""

    method: Method
    design: Design
    x: Side
    y: Side
    ensemble: Ensemble

    @classmethod
    def of(cls, method: Method, design: Design, x: Side, y: Side) -> "Case":
        y = as_tested(y)
        return cls(method, design, x, y, method.ensemble(x, y, design.strata))

    @property
    def is_testable(self) -> bool:
        return not isinstance(self.ensemble.members[0], NoVariation)


class Outcome(NamedTuple):
    statistics: Floats
    pvalues: Floats
    pvalue: float
    null_distribution: Floats | None

    @classmethod
    def of_logs(cls, statistics: Floats, members: Floats, overall: Floats) -> "Outcome":
        """From the log p-values of a batch of one."""
        return cls(statistics[0], pvalues_of(members[0]), float(pvalues_of(overall[0])), None)


def choose_calibration(requested: str, case: Case) -> str:
    """Resolve ``"auto"`` to the cheapest calibration that holds the level."""
    method, design, x, y, ensemble = case
    if requested != "auto":
        return requested
    are_scalars = x.is_scalar and y.is_scalar
    if design.is_restricted or (method.permutes_any_vectors and not are_scalars):
        return "permutation"
    if x.n > MODERATE_ROWS or not case.is_testable:
        return "asymptotic"
    if not are_scalars or method.permutes_scalars:
        return "permutation"
    if ensemble.flags("has_exact_tail").all() and ensemble.flags("can_permute").all():
        return "asymptotic"
    if ensemble.names[0] == "depth 1" and ensemble.rule.weights[0] > 0.5:
        return "permutation"  # one symmetry statistic takes too few values for its chi-square
    is_listed = ensemble.is_two_by_two[0] and method.takes_pairs
    return "permutation" if ensemble.has_few_counts[0] and not is_listed else "asymptotic"


def permutation_test(case: Case, n_permutations: int, n_jobs: int | None, verbose: int) -> Outcome:
    method, design, x, y, ensemble = case
    statistics, shuffle = ensemble.observed(), design.shuffle(x, y)
    null = permuted_statistics(
        ensemble, shuffle, method.seed, range(n_permutations), n_jobs, verbose
    )
    if ensemble.is_ranked_jointly[0]:
        # The observed data are treated as any other draw, so this is exact.
        draws = np.vstack([statistics, null])
        shares = column_counts(draws, draws) / len(draws)
        surprises = ensemble.rule.surprise(shares)
        pvalue = count_at_least(surprises[:1], np.sort(surprises))[0] / len(draws)
        return Outcome(statistics[0], shares[0], float(pvalue), null)
    pvalues = (1 + column_counts(statistics, null)[0]) / (1 + n_permutations)
    if isinstance(ensemble, RowEnsemble):
        own = ensemble.log_tails(statistics, permuted=False)[0]
        pvalues = np.where(np.isnan(own), pvalues, np.exp(own))
    used = ensemble.rule.weights > 0
    pvalue = min(1.0, np.min(pvalues[used] / ensemble.rule.weights[used]))
    return Outcome(statistics[0], pvalues, float(pvalue), null)


def floor_factor(ensemble: Ensemble) -> float:
    """The smallest overall permutation p-value, in units of ``1 / (1 + permutations)``."""
    return 1.0 if ensemble.is_ranked_jointly[0] else float(1 / ensemble.rule.weights.max())


def floorless_test(case: Case, kept: SampledTails | None = None) -> tuple[Floats, LogPValues]:
    """The statistics of one X and y, and their p-values with no permutation floor."""
    method, design, x, y, ensemble = case
    statistics = ensemble.observed()
    if not case.is_testable:
        return statistics, LogPValues(np.zeros_like(statistics), np.array([np.inf]))
    if isinstance(ensemble, PairEnsemble) and design.moves_rows:
        return statistics, floorless_pairs(ensemble, statistics, {} if kept is None else kept)
    if isinstance(ensemble, RowEnsemble) and not design.is_restricted:
        return statistics, floorless_rows(method, ensemble, statistics, {})
    shuffle = design.sorted_shuffle(x, y)
    overlap = spread(x).active_rows * spread(y).active_rows / x.n * len(shuffle.units) / x.n
    floor = -min(design.log_arrangements(x), design.log_arrangements(y))
    tail = _permutation_tail(ensemble, shuffle, float(overlap), floor)
    found = LogPValues(np.full_like(statistics, np.nan), np.empty(1))
    _recount(ensemble, tail, statistics, found, np.arange(1))
    return statistics, found


def floorless_rows(
    method: Method, ensemble: RowEnsemble, statistics: Floats, kept: SampledTails
) -> LogPValues:
    """Without strata or subjects. ``kept`` belongs to this pair of margins."""
    found = ensemble.closed_form(statistics)
    is_exact = ensemble.flags("has_exact_tail")
    is_doubtful = np.isnan(found.members).any(axis=1)
    is_suspect = ensemble.has_few_counts & (is_doubtful | (found.overall < _LOG_RECOUNT_BELOW))
    found.members[is_suspect[:, None] & ~is_exact] = np.nan
    rows = np.flatnonzero(np.isnan(found.members).any(axis=1))
    if len(rows):
        if None not in kept:  # from the sorted margins, so that nothing else can change it
            margins = method.of_rows(ensemble.x.in_sorted_order(), ensemble.y.in_sorted_order())
            shuffle = Shuffle.of_all(np.arange(margins.x.n))
            floor = -min(Free().log_arrangements(side) for side in (margins.x, margins.y))
            kept[None] = _permutation_tail(margins, shuffle, ensemble.overlap[0], floor)
        _recount(ensemble, kept[None], statistics, found, rows)
    return found


def floorless_pairs(ensemble: PairEnsemble, statistics: Floats, kept: SampledTails) -> LogPValues:
    """For designs that move single rows."""
    pairs, found = ensemble.pairs, ensemble.closed_form(statistics)
    is_suspect = ensemble.has_few_counts & (found.overall < _LOG_RECOUNT_BELOW)
    floors = log_rarest(pairs)
    # No arrangement is rarer than the floor. What lay below it keeps its order.
    below = np.where(ensemble.is_ranked_jointly, np.maximum(floors - found.overall, 0.0), 0.0)
    found.overall[below > 0] = (floors - 1e-3 * np.log1p(below))[below > 0]

    can_list = np.flatnonzero(ensemble.is_ranked_jointly & (pairs.n_pieces == 1))
    if len(can_list):
        worth = _worth_listing(found.overall, ensemble.overlap, pairs)[can_list]
        budgets = np.maximum(worth, _LISTED_BEFORE_SAMPLING * is_suspect[can_list])
        for rows, exact in listed_log_pvalues(ensemble, can_list, worth, budgets):
            found.members[rows], found.overall[rows], is_suspect[rows] = *exact, False

    rows = np.flatnonzero(is_suspect)
    found.members[rows] = np.nan
    if len(far := rows[found.overall[rows] < _LOG_EXACT_BELOW]):
        found.members[far] = ensemble.exact_log_tails(far, statistics[far])
    alike = defaultdict(list)
    for row in rows.tolist():
        redraw = Redraw(pairs, row, ensemble.uses_class_order)
        alike[redraw.key].append((row, redraw))
    for key, ((row, redraw), *_) in alike.items():
        tail = kept.get(key) or _margins_tail(ensemble, redraw.lone_pair(), row, floors[row])
        _recount(ensemble, tail, statistics, found, np.array([row for row, _ in alike[key]]))
        if sum(one.n_values for one in list(kept.values())) > _KEPT_VALUES:
            kept.clear()
        kept[key] = tail
    return found


def _worth_listing(log_p: Floats, overlap: Floats, pairs: Pairs) -> Floats:
    is_tiny = (log_p < _LOG_TINY) & (overlap < _WELL_FILLED_OVERLAP)
    factor = np.where(overlap < _COARSE_OVERLAP, _COARSE_FACTOR, 1.0)
    is_small = log_p < _LOG_SMALL + np.log(factor)
    cells = pairs.of_first_piece(
        pairs.x.n_levels[pairs.pieces.x] * pairs.y.n_levels[pairs.pieces.y]
    )
    dearest = np.where(cells > _NARROW_CELLS, _LISTED_IF_TINY / 10, _LISTED_IF_TINY)
    return np.select([is_tiny, is_small], [dearest, _LISTED_IF_SMALL], _ALWAYS_LISTED * factor)


def _recount(
    ensemble: Ensemble, tail: SampledTail, statistics: Floats, found: LogPValues, rows: Ints
) -> None:
    """Fill in the members of these ``rows`` that are NaN, and their overall p-values."""
    members, overall = tail.log_sf(statistics[rows], found.members[rows])
    bound = ensemble.rule.bound(members, ensemble.signatures[rows])
    found.members[rows], found.overall[rows] = members, np.where(np.isnan(overall), bound, overall)


def _permutation_tail(
    ensemble: Ensemble, shuffle: Shuffle, overlap: float, floor: float
) -> SampledTail:
    rule = ensemble.rule if ensemble.is_ranked_jointly[0] else None
    draw = partial(permuted_statistics, ensemble, shuffle, 0)
    return SampledTail(draw, ensemble.cost, ensemble.flags("is_quadratic"), overlap, floor, rule)


def _margins_tail(ensemble: PairEnsemble, pair: Pairs, row: int, floor: float) -> SampledTail:
    rule = ensemble.rule if ensemble.is_ranked_jointly[row] else None
    lone = PairEnsemble(ensemble.members, ensemble.rule, pair)  # lets go of the whole batch
    flags = ensemble.flags("is_quadratic")
    return SampledTail(partial(_draw, lone), lone.cost, flags, lone.overlap[0], floor, rule)


def _draw(lone: PairEnsemble, draws: range) -> Floats:
    blocks = blocks_of(draws, lone.cost, len(lone.pairs.pieces.partners))
    return np.vstack([lone.statistics(redrawn(lone.pairs, block)) for block in blocks])


def pvalues_of(log_p: Floats) -> Floats:
    return np.exp(np.minimum(log_p, 0.0))


def evidence(log_p: Floats) -> Floats:
    """``-log10 p``, which stays finite where p underflows."""
    return np.maximum(-log_p / np.log(10), 0.0) + 0.0  # the sum clears a negative zero
