"""The p-values of an ensemble under its permutation null.

A permutation test counts: ``p = (1 + count) / (1 + permutations)`` (Phipson and Smyth 2010). An
*analytic* p-value can be arbitrarily small, and comes from the first of these that applies:

1. enumerating all tables, for two discrete scalars that have few enough;
2. the closed forms, unless the design has none, or counts are few and the result could matter;
3. sampling, extrapolated beyond the draws.
"""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._basis.pairing import single_pair
from .._basis.pairs import Pairs
from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import ranks_within
from .._data.variable import Variable
from .._methods.base import Method, NoVariation, as_tested
from .._null.counting import column_counts, count_at_least
from .._null.far_tails import with_table_bound
from .._null.margins import log_smallest_p, spread
from .._null.result import Result
from .._statistics.ensemble import Ensemble, ProjectionEnsemble, TableEnsemble
from .._utils.limits import MODERATE_ROWS
from .._utils.types import Floats, Ints
from .canonical import row_codes
from .class_sampling import class_sampler
from .enumeration import enumerated_log_pvalues
from .margin_sampling import MarginSampler, sampled_pairs
from .monte_carlo import SampledTail
from .schemes import AllRows, PermutationScheme, WithinStrata
from .shuffle import Shuffle, blocks_of, null_distribution, permuted_statistics

# Our choice:
# An approximate p-value above this is no finding, so it is not sampled even if counts are few.
_LOG_RECOUNT_BELOW = np.log(0.25)
# How many cells, at about 40 ns each, may be enumerated for one feature. A smaller approximate
# p-value is rarer and gets more, so that under the null each tier costs about as much as the closed
# forms.
_ALWAYS_ENUMERATED, _ENUMERATED_IF_SMALL, _ENUMERATED_IF_TINY = 600.0, 2e4, 1e6
_LOG_SMALL, _LOG_TINY = np.log(0.04), np.log(1e-3)
# Below this expected count a closed form can be several times too large, so the first two tiers
# widen by this factor.
_COARSE_COUNT, _COARSE_FACTOR = 5, 4.0
_ENUMERATED_BEFORE_SAMPLING = 1e5  # about the cost of the first stages of a sampled tail
_LOG_EXACT_BELOW = np.log(1e-3)  # sampling reaches a larger p-value sooner than an exact tail
_CLASS_DRAW_COST = 40.0  # operations, for a draw that shares its classes with other features

# Fitted; benchmarks/constants.py measures what each buys:
_WELL_FILLED_COUNT = 200  # from this expected count, the closed forms need no third tier
# Each further level doubles the tables, so a wider one gets a tenth of that tier.
_NARROW_CELLS = 20

# For speed or memory only:
_KEPT_VALUES = 2**23  # of sampled tails, for later features with the same margins


SampledTails = dict[Hashable, SampledTail]


class Problem(NamedTuple):
    """One X and one y, with their ensemble and the permutations that the design allows."""

    method: Method
    scheme: PermutationScheme
    x: RankedVariable
    y: RankedVariable
    ensemble: Ensemble

    @classmethod
    def of(
        cls, method: Method, scheme: PermutationScheme, x: RankedVariable, y: RankedVariable
    ) -> "Problem":
        y = as_tested(y)
        return cls(method, scheme, x, y, method.ensemble(x, y, scheme.strata))

    @property
    def is_testable(self) -> bool:
        return not isinstance(self.ensemble.members[0], NoVariation)


def choose_calibration(requested: str, problem: Problem) -> str:
    """Resolve ``"auto"`` to the cheapest calibration that holds the level."""
    method, scheme, x, y, ensemble = problem
    if requested != "auto":
        return requested
    are_scalars = x.is_scalar and y.is_scalar
    if scheme.is_restricted or (method.permutes_any_vectors and not are_scalars):
        return "permutation"
    if x.n > MODERATE_ROWS or not problem.is_testable:
        return "asymptotic"
    if not are_scalars or method.permutes_scalars:
        return "permutation"
    if ensemble.flags("has_exact_tail").all() and ensemble.flags("can_permute").all():
        return "asymptotic"
    if ensemble.names[0] == "depth 1" and ensemble.combiner.weights[0] > 0.5:
        return "permutation"  # one symmetry statistic takes too few values for its chi-square
    is_enumerated = ensemble.is_two_by_two[0] and method.has_table_statistics
    return "permutation" if ensemble.has_few_counts[0] and not is_enumerated else "asymptotic"


def permutation_test(
    problem: Problem, n_permutations: int, n_jobs: int | None, verbose: int
) -> Result:
    method, scheme, x, y, ensemble = problem
    statistics, shuffle = ensemble.observed(), scheme.shuffle(x, y)
    null = null_distribution(
        ensemble, statistics[0], shuffle, method.seed, n_permutations, n_jobs, verbose
    )
    if ensemble.is_ranked_jointly[0]:
        # The observed data are treated as any other draw, so this is exact.
        draws = np.vstack([statistics, null])
        shares = column_counts(draws, draws) / len(draws)
        combined = ensemble.combiner.combine(shares)
        pvalue = count_at_least(combined[:1], np.sort(combined))[0] / len(draws)
        return _counted(statistics, shares[0], pvalue, null)
    pvalues = (1 + column_counts(statistics, null)[0]) / (1 + n_permutations)
    if isinstance(ensemble, ProjectionEnsemble):
        unpermuted = ensemble.log_tails(statistics, permuted=False)[0]
        pvalues = np.where(np.isnan(unpermuted), pvalues, np.exp(unpermuted))
    used = ensemble.combiner.weights > 0
    # Boole's inequality, the paper's equation (4): reject if a p-value is within its share.
    pvalue = min(1.0, np.min(pvalues[used] / ensemble.combiner.weights[used]))
    return _counted(statistics, pvalues, pvalue, null)


def _counted(statistics: Floats, member_p: Floats, pvalue: float, null: Floats) -> Result:
    with np.errstate(divide="ignore"):  # a member that is not permuted can underflow
        result = Result(np.log([pvalue]), np.log(member_p)[None], statistics)
    result.counted_p, result.counted_member_p = np.array([pvalue]), member_p[None]
    result.null_distribution = null[None]
    return result


def min_p_factor(ensemble: Ensemble) -> float:
    """Return the smallest attainable overall p-value, times ``1 + permutations``."""
    return 1.0 if ensemble.is_ranked_jointly[0] else float(1 / ensemble.combiner.weights.max())


def analytic_test(problem: Problem, kept: SampledTails | None = None) -> Result:
    """Return the statistics of one X and y, and their analytic p-values."""
    method, scheme, x, y, ensemble = problem
    statistics = ensemble.observed()
    if not problem.is_testable:
        return Result(np.array([np.inf]), np.zeros_like(statistics), statistics)
    if isinstance(ensemble, TableEnsemble) and scheme.moves_rows:
        return analytic_tables(ensemble, statistics, {} if kept is None else kept)
    if isinstance(ensemble, ProjectionEnsemble) and not scheme.is_restricted:
        found = analytic_projections(method, ensemble, statistics, {})
    elif isinstance(ensemble, ProjectionEnsemble) and shares_null(method, scheme, x, y):
        found = sampled_test(sorted_in_strata(method, scheme, x, y), statistics, {})
    else:
        found = sampled_test(problem, statistics, {})
    # Not for two values, which a screen tests in batches as numbers.
    has_classes = all(side.is_classes and side.n_cells > 2 for side in (x, y))
    if has_classes and scheme.moves_rows and (pairs := single_pair(x, y, scheme.strata)[0]):
        found.log_p = with_table_bound(pairs, found.log_p)
    return found


def sampled_test(problem: Problem, statistics: Floats, kept: SampledTails) -> Result:
    """Return the p-values of the ``statistics`` from a sampled null, which is ``kept`` for this
    problem.
    """
    _, scheme, x, y, ensemble = problem
    if None not in kept:
        count = spread(x).active_rows * spread(y).active_rows / x.n
        log_min_p = -min(scheme.log_arrangements(x), scheme.log_arrangements(y))
        kept[None] = _permutation_tail(ensemble, scheme.shuffle(x, y), float(count), log_min_p)
    found = Result(np.empty(len(statistics)), np.full_like(statistics, np.nan), statistics)
    _recount(ensemble, kept[None], found, np.arange(len(statistics)))
    return found


def shares_null(
    method: Method, scheme: PermutationScheme, x: RankedVariable, y: RankedVariable
) -> bool:
    """Return whether an ordered x is tested in strata against a vector, by its ranks alone."""
    is_ordered = x.is_scalar and not x.is_classes and method.standardize
    return isinstance(scheme, WithinStrata) and is_ordered and not y.is_scalar


def sorted_in_strata(
    method: Method, scheme: PermutationScheme, x: RankedVariable, y: RankedVariable
) -> Problem:
    """Return the problem with x's ranks in each stratum put in the order of y's rows.

    Its null is the same, and is shared by every x with the same ties in each stratum.
    """
    assert scheme.strata is not None
    ranks, strata = ranks_within(x.scores, scheme.strata)[0], scheme.strata
    arranged = np.empty(x.n)
    arranged[rows_in_strata(y, strata)] = ranks[np.lexsort((ranks, strata))]
    return Problem.of(method, scheme, method.rank(Variable(arranged[None]), 0), y)


def rows_in_strata(y: RankedVariable, strata: Ints) -> Ints:
    """Return the rows stratum by stratum, in an order that follows y's values alone."""
    return np.lexsort((row_codes(y.scores), strata))


def analytic_projections(
    method: Method, ensemble: ProjectionEnsemble, statistics: Floats, kept: SampledTails
) -> Result:
    """Return the analytic p-values of projections, without strata or subjects.

    ``kept`` belongs to this pair of margins.
    """
    found = ensemble.closed_form(statistics)
    is_exact = ensemble.flags("has_exact_tail")
    is_doubtful = np.isnan(found.member_log_p).any(axis=1)
    is_suspect = ensemble.has_few_counts & (is_doubtful | (found.log_p < _LOG_RECOUNT_BELOW))
    found.member_log_p[is_suspect[:, None] & ~is_exact] = np.nan
    rows = np.flatnonzero(np.isnan(found.member_log_p).any(axis=1))
    if len(rows):
        if None not in kept:  # from the sorted margins, so that nothing else can change it
            margins = method.projection_ensemble(
                ensemble.x.in_sorted_order(), ensemble.y.in_sorted_order()
            )
            shuffle = Shuffle.of_all(np.arange(margins.x.n))
            log_min_p = -min(
                AllRows().log_arrangements(ranked) for ranked in (margins.x, margins.y)
            )
            kept[None] = _permutation_tail(margins, shuffle, ensemble.expected_count[0], log_min_p)
        _recount(ensemble, kept[None], found, rows)
    return found


def analytic_tables(ensemble: TableEnsemble, statistics: Floats, kept: SampledTails) -> Result:
    """Return the analytic p-values of a batch of tables, for a design that moves single rows."""
    pairs, found = ensemble.pairs, ensemble.closed_form(statistics)
    is_suspect = ensemble.has_few_counts & (found.log_p < _LOG_RECOUNT_BELOW)
    log_min_ps = log_smallest_p(pairs)
    # Clip p at the smallest attainable value; a tiny offset preserves the ranking.
    below = np.where(ensemble.is_ranked_jointly, np.maximum(log_min_ps - found.log_p, 0.0), 0.0)
    found.log_p[below > 0] = (log_min_ps - 1e-3 * np.log1p(below))[below > 0]

    can_enumerate = np.flatnonzero(
        ensemble.is_ranked_jointly & (pairs.n_strata == 1) & ~pairs.is_merged
    )
    if len(can_enumerate):
        worth = _enumeration_budget(found.log_p, ensemble.expected_count, pairs)[can_enumerate]
        budgets = np.maximum(worth, _ENUMERATED_BEFORE_SAMPLING * is_suspect[can_enumerate])
        for rows, exact in enumerated_log_pvalues(ensemble, can_enumerate, worth, budgets):
            found.member_log_p[rows], found.log_p[rows] = exact.member_log_p, exact.log_p
            is_suspect[rows] = False

    rows = np.flatnonzero(is_suspect)
    found.member_log_p[rows] = np.nan
    if len(far := rows[found.log_p[rows] < _LOG_EXACT_BELOW]):
        found.member_log_p[far] = ensemble.exact_log_tails(far, statistics[far])
    alike = defaultdict(list)
    for row in rows.tolist():
        sampler = MarginSampler(pairs, row, ensemble.uses_class_order)
        alike[sampler.key].append((row, sampler))
    for key, ((row, sampler), *_) in alike.items():
        tail = kept.get(key) or _margins_tail(ensemble, sampler.as_pair(), row, log_min_ps[row])
        _recount(ensemble, tail, found, np.array([row for row, _ in alike[key]]))
        if sum(one.n_values for one in list(kept.values())) > _KEPT_VALUES:
            kept.clear()
        kept[key] = tail
    found.log_p = with_table_bound(pairs, found.log_p)
    return found


def _enumeration_budget(log_p: Floats, count: Floats, pairs: Pairs) -> Floats:
    is_tiny = (log_p < _LOG_TINY) & (count < _WELL_FILLED_COUNT)
    factor = np.where(count < _COARSE_COUNT, _COARSE_FACTOR, 1.0)
    is_small = log_p < _LOG_SMALL + np.log(factor)
    cells = pairs.of_first_stratum(
        pairs.x.n_levels[pairs.tables.x] * pairs.y.n_levels[pairs.tables.y]
    )
    largest = np.where(cells > _NARROW_CELLS, _ENUMERATED_IF_TINY / 10, _ENUMERATED_IF_TINY)
    return np.select(
        [is_tiny, is_small], [largest, _ENUMERATED_IF_SMALL], _ALWAYS_ENUMERATED * factor
    )


def _recount(ensemble: Ensemble, tail: SampledTail, found: Result, rows: Ints) -> None:
    """Sample the members' p-values that are NaN in these ``rows``, and combine them again."""
    ids = np.broadcast_to(ensemble.test_ids, found.statistics.shape)  # features may share them
    sampled = tail.log_sf(found.statistics[rows], found.member_log_p[rows])
    bound = ensemble.combiner.bound(sampled.member_log_p, ids[rows])
    found.member_log_p[rows] = sampled.member_log_p
    found.log_p[rows] = np.where(np.isnan(sampled.log_p), bound, sampled.log_p)


def _permutation_tail(
    ensemble: Ensemble, shuffle: Shuffle, count: float, log_min_p: float
) -> SampledTail:
    combiner = ensemble.combiner if ensemble.is_ranked_jointly[0] else None
    draw = partial(permuted_statistics, ensemble, shuffle, 0)
    return SampledTail(
        draw, ensemble.cost, ensemble.flags("is_quadratic"), count, log_min_p, combiner
    )


def _margins_tail(ensemble: TableEnsemble, pair: Pairs, row: int, log_min_p: float) -> SampledTail:
    combiner = ensemble.combiner if ensemble.is_ranked_jointly[row] else None
    single = TableEnsemble(ensemble.members, ensemble.combiner, pair)  # lets go of the whole batch
    flags = ensemble.flags("is_quadratic")
    draw = class_sampler(single)
    draw, cost = (draw, _CLASS_DRAW_COST) if draw else (partial(_draw, single), single.cost)
    return SampledTail(draw, cost, flags, single.expected_count[0], log_min_p, combiner)


def _draw(single: TableEnsemble, draws: range) -> Floats:
    blocks = blocks_of(draws, single.cost, len(single.pairs.tables.partners))
    return np.vstack([single.evaluate(sampled_pairs(single.pairs, block)) for block in blocks])
