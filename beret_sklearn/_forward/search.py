"""Forward selection with a backward pass.

Cheap scores rank the candidates. The conditional test then decides on the best few, with
Bonferroni's correction for all that were ranked.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._designs.covariates.checks import warn_of_determined
from .._utils.limits import MAX_ADJUSTED_CLASSES, check_at_most
from .._utils.parallel import progress_bar
from .._utils.types import Ints
from .backward import better_substitutes, needless_pick, renamed
from .candidates import Candidates, Proposal
from .early_stop import warn_of_early_stop
from .filling import fill
from .model import Model, Pair, SelectionProblem
from .pair_test import Evidence
from .reranking import reranked
from .settings import SearchSettings

# Our choice:
_PAIRS_SHARE = 0.1  # of the level: for two new features, and as much for one with a pick
_TESTED_FEATURES, _TESTED_PAIRS = 12, 4  # so many of the best must fail for the search to stop
_SWAPPING_TURNS = 2  # among many like features, swaps could go on and on
_LOOK_AHEAD = 2  # picks past k, which may show an early one to be a proxy
_UNITS_PER_PICK = 5  # rows or subjects; with fewer the conditional test cannot be trusted


class Pick(NamedTuple):
    feature: int
    pair: Pair | None = None  # if it was picked for an interaction
    evidence: Evidence | None = None  # given the picks before it; None once those have changed

    @property
    def partner(self) -> int:
        return -1 if self.pair is None else sum(self.pair) - self.feature


class SelectionPath(NamedTuple):
    order: Ints  # all features, best first
    picks: list[Pick]  # those that are kept, with their evidence
    n_significant: int
    dropped: list[int]
    n_pairs: int | None  # None if interactions were ignored
    n_scanned: int
    n_leading: int


def check_problem(problem: SelectionProblem, alpha: float) -> None:
    """Refuse a y or a design that cannot be searched, and warn of one that hardly can."""
    most = max(len(labels or ()) for labels in problem.y.labels)
    name = "For forward selection, the number of classes in y"
    check_at_most(name, most, MAX_ADJUSTED_CLASSES, "Merge rare ones, or use BERETSelector.")
    engine = Model(problem, [], []).engine
    engine.check(alpha)
    if problem.design.covariates is not None:
        found = problem.features.test(engine, [0])
        warn_of_determined(["y"] if found.is_y_determined.any() else [], problem.design)


class ForwardSearch:
    def __init__(self, problem: SelectionProblem, settings: SearchSettings) -> None:
        self.problem, self.settings, self.alpha = problem, settings, settings.alpha
        self.model, budget = Model(problem, [], []), settings.pair_budget(problem)
        self.candidates = Candidates(self.model, budget, settings.n_jobs, settings.verbose)
        self.picks: list[Pick] = []
        self.dropped: list[int] = []

    def order(self, k: int | None) -> Ints:
        """Run the search for ``k`` features, and return all of them, best first."""
        with progress_bar(k, "pick", self.settings.verbose) as advance:
            look_ahead = _LOOK_AHEAD if k else 0
            self._select(np.inf if k is None else k + look_ahead, k, advance)
            self._keep_pairs_whole(k)
            missing = max((k or 0) - len(self.picks), 0)
            rest = fill(self.model, self.candidates, missing, self.alpha)
            advance(missing)
        return np.append([pick.feature for pick in self.picks], rest).astype(np.int64)

    def path(self, order: Ints, k: int | None) -> SelectionPath:
        """Return the first ``k`` of that order with their evidence, or the significant ones."""
        picks = self._described(self.picks[:k])
        n_significant, later = len(picks), order[len(picks) : k or 0].tolist()
        if later:
            picks += map(Pick, later, [None] * len(later), self.model.test_columns(later))
        pool = self.candidates.pool
        dropped = [one for one in self.dropped if one not in later]
        n_pairs = pool.n_pairs if self.settings.pair_budget(self.problem) else None
        return SelectionPath(
            order, picks, n_significant, dropped, n_pairs, pool.n_scanned, pool.n_leading
        )

    def check_stop(self) -> None:
        """Warn if a search that stopped by itself did so for want of rows or subjects."""
        if not self.picks and (count := len(self.problem.features.varying)):
            goal = f"a first pick among {count:,} features"
            self.model.engine.check_reach(self.alpha / count, goal)
        warn_of_early_stop(self.model, self.candidates.empty)

    def _select(self, most: float, k: int | None, advance: Callable[[int], object]) -> None:
        """Run forward and backward passes in turn, until a backward pass changes nothing."""
        shown, confirmed = 0, dict[int, float]()
        for turn in itertools.count():
            while len(self.picks) < most and self._step():
                if (gained := min(len(self.picks), k or len(self.picks)) - shown) > 0:
                    advance(gained)
                    shown += gained
            n_dropped = len(self.dropped)
            if turn < _SWAPPING_TURNS:
                self._swap(better_substitutes(self.model, self.dropped))
            while (needless := needless_pick(self.model, self.alpha, confirmed)) is not None:
                self._drop(needless)
            if len(self.dropped) == n_dropped:
                return

    def _step(self) -> bool:
        """Pick the best proposal that is significant, if there is one."""
        n_units = min(self.model.smoother.n_free, self.problem.n_units)
        if len(self.picks) * _UNITS_PER_PICK > n_units or not self.model.smoother.has_enough_df:
            return False
        failed: set[object] = set()
        proposals, pairs = self._proposals()
        found = self._first_significant(proposals, failed)
        if found is None:
            self._refit(pairs)
            if self.candidates.look_further(self.model) or pairs:
                proposals, pairs = self._proposals()
                found = self._first_significant(proposals, failed)
        if found is not None:
            proposal, evidence = found
            self.picks += [Pick(feature, proposal.pair, evidence) for feature in proposal.new]
            pairs += [proposal.pair] if proposal.pair else []
        self._refit(pairs)
        return found is not None

    def _first_significant(
        self, proposals: list[Proposal], failed: set[object]
    ) -> tuple[Proposal, Evidence] | None:
        """Return the first proposal that passes its test, if any.

        ``failed`` collects the features and pairs that need no second test.
        """
        proposals = [one for one in proposals if (one.pair or one.new) not in failed]
        singles = list(dict.fromkeys(one.new[0] for one in proposals if not one.pair))
        pairs = [one.pair for one in proposals if one.pair][:_TESTED_PAIRS]
        tested: dict[int, Evidence] = {}
        for one in proposals:
            if one.pair is None:
                if one.new[0] not in tested:  # in growing batches, since the best mostly passes
                    batch = singles[len(tested) : 3 * len(tested) + 1]
                    tested.update(zip(batch, self.model.test_columns(batch), strict=True))
                evidence = tested[one.new[0]]
            elif one.pair in pairs:
                evidence = self.model.test_pair(one.pair)
            else:
                continue
            if evidence.log_p <= self._log_limit(one):
                return one, evidence
            failed.add(one.pair or one.new)
        return None

    def _proposals(self) -> tuple[list[Proposal], list[Pair]]:
        """Return the proposals, best first; and the strongest interaction of two picks that the
        model lacks, if any.
        """
        ranking = self.candidates.rank(self.model, _TESTED_FEATURES + len(self.dropped))
        allowed = [one for one in ranking.proposals if set(one.new).isdisjoint(self.dropped)]
        others = [Proposal(0.0, (at,)) for at in ranking.others if at not in self.dropped]
        proposals = reranked(allowed, self.model, self.candidates.empty.residuals) + others
        return proposals, ranking.pairs[:1]

    def _log_limit(self, proposal: Proposal) -> float:
        pool = self.candidates.pool
        n_open = len(self.problem.features.varying) - len(self.picks)
        if proposal.pair is None:
            share = 1 - 2 * _PAIRS_SHARE if pool.is_used else 1
            return np.log(self.alpha * share / n_open)
        count = pool.n_pairs if len(proposal.new) == 2 else n_open * len(self.picks)
        return np.log(self.alpha * _PAIRS_SHARE / count)

    def _refit(self, new_pairs: list[Pair]) -> None:
        features = [pick.feature for pick in self.picks]
        for pair in new_pairs:
            self.problem.products(pair, self.model.residuals)
        if new_pairs or features != self.model.picks:
            self.model = Model(self.problem, features, self.model.pairs + new_pairs)

    def _swap(self, substitutes: dict[int, int]) -> None:
        if not substitutes:
            return
        first = min(map(self.model.picks.index, substitutes))
        self.picks = [
            Pick(
                substitutes.get(pick.feature, pick.feature),
                pick.pair and renamed(pick.pair, substitutes),
            )
            if place >= first or pick.partner in substitutes
            else pick
            for place, pick in enumerate(self.picks)
        ]
        self.dropped += substitutes
        pairs = [renamed(pair, substitutes) for pair in self.model.pairs]
        self.model = Model(self.problem, [pick.feature for pick in self.picks], pairs)

    def _drop(self, feature: int) -> None:
        """Drop a pick and bar it from coming back, so that the search must end."""
        at = self.model.picks.index(feature)
        self.picks = [
            Pick(pick.feature, None if pick.partner == feature else pick.pair)
            if place > at or pick.partner == feature
            else pick
            for place, pick in enumerate(self.picks)
            if place != at
        ]
        self.dropped.append(feature)
        self._refit([])

    def _keep_pairs_whole(self, k: int | None) -> None:
        """Give the last place to the next pick, if that is single and the place would hold half a
        pair, which is of no use.
        """
        picks = self.picks
        splits_pair = k and len(picks) > k + 1 and picks[k - 1].partner == picks[k].feature
        if k and splits_pair and picks[k + 1].pair is None:
            picks[k - 1 : k + 2] = [Pick(picks[k + 1].feature), picks[k - 1], picks[k]]

    def _described(self, picks: list[Pick]) -> list[Pick]:
        described = []
        for place, pick in enumerate(picks):
            if pick.evidence is None:
                before = [one for one in picks[:place] if one.partner != pick.feature]
                model = Model(self.problem, [one.feature for one in before], self.model.pairs)
                evidence = (
                    model.test_pair(pick.pair)
                    if pick.pair
                    else model.test_columns([pick.feature])[0]
                )
                pick = pick._replace(evidence=evidence)
            described.append(pick)
        return described
