"""An ensemble: the member statistics and their combining function, bound to a batch of data."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from .._basis.pairs import Pairs
from .._null.combine import UNIQUE, Combiner, same_tests
from .._null.margins import are_few, spread
from .._null.result import Result
from .._null.strata import expected_counts_of
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats, Ints
from .base import ProjectionStatistic, Statistic, TableStatistic

# For speed or memory only:
_STEP_COST = 1e8  # operations between checks for Ctrl-C: a few hundredths of a second


class Ensemble(ABC):
    """Member statistics and their combining function.

    Statistics and p-values have the shape ``(features, members)``.
    """

    members: Sequence[Statistic]

    def __init__(self, members: Sequence[Statistic], combiner: Combiner) -> None:
        self.members, self.combiner = members, combiner
        self.names = [name for member in members for name in member.names]
        edges = accumulate((len(member.names) for member in members), initial=0)
        self.columns = [slice(*span) for span in pairwise(edges)]

    def flags(self, attribute: str) -> Bools:
        """Return a member's yes-or-no attribute, for each statistic."""
        return np.array([getattr(one, attribute) for one in self.members for _ in one.names])

    @property
    @abstractmethod
    def cost(self) -> float:
        """Return roughly the operations that one permutation takes."""

    @abstractmethod
    def observed(self) -> Floats: ...

    @abstractmethod
    def permuted(self, permutations: Ints) -> Floats:
        """Return the statistics of a single feature, with its row i paired with ``permutation[i]``
        of y.

        A member that brings its own p-value has NaN.
        """

    @property
    def rough_columns(self) -> Bools:
        """Return which statistics ``permuted_roughly`` gives in single precision."""
        return np.zeros(len(self.names), dtype=bool)

    def permuted_roughly(self, permutations: Ints) -> Floats:
        return self.permuted(permutations)

    @abstractmethod
    def log_tails(self, statistics: Floats) -> Floats:
        """Return the closed-form log p-values of the observed statistics, or NaN where there is
        none.
        """

    @abstractmethod
    def _test_ids(self) -> Ints: ...

    @property
    @abstractmethod
    def is_tied(self) -> Bools:
        """Return for each feature whether ties, classes or strata set it apart from the paper's
        case.
        """

    @property
    @abstractmethod
    def expected_count(self) -> Floats:
        """Return for each feature the rows expected to be off the most common value on both
        variables.
        """

    @property
    @abstractmethod
    def is_two_by_two(self) -> Bools: ...

    @cached_property
    def has_few_counts(self) -> Bools:
        """Return for each feature whether the closed forms fail in the far tail."""
        return are_few(self.expected_count, self.is_two_by_two)

    @cached_property
    def is_ranked_jointly(self) -> Bools:
        """Return for each feature whether permutations calibrate the combined statistic too, or
        only each member.
        """
        can_permute = all(member.can_permute for member in self.members)
        return (self.is_tied | (not self.combiner.bounds_untied_data)) & can_permute

    @cached_property
    def test_ids(self) -> Ints:
        if not self.is_tied.any():  # the paper's rule stands, even where n is below 2**depth
            return np.full((len(self.is_tied), len(self.names)), UNIQUE)
        return np.where(self.is_tied[:, None], self._test_ids(), UNIQUE)

    def closed_form(self, statistics: Floats) -> Result:
        log_p = self.log_tails(statistics)
        known = np.where(np.isnan(log_p), 0.0, log_p)
        return Result(self.combiner.bound(known, self.test_ids), log_p, statistics)


class TableEnsemble(Ensemble):
    """An ensemble for scalar features against a scalar y, with any ties, missing
    values and strata.
    """

    members: Sequence[TableStatistic]
    uses_class_order = False  # of y, which then cannot be relabelled or swapped with x

    def __init__(self, members: Sequence[TableStatistic], combiner: Combiner, pairs: Pairs) -> None:
        super().__init__(members, combiner)
        self.pairs = pairs
        # Set for a single feature: the row of each entry, and each row's level of y.
        self.rows: tuple[Ints, Ints]

    @property
    def cost(self) -> float:
        return cost_of_pair(self.pairs)

    def evaluate(self, pairs: Pairs) -> Floats:
        return np.hstack([member.evaluate(pairs) for member in self.members])

    def observed(self) -> Floats:
        return self.evaluate(self.pairs)

    def permuted(self, permutations: Ints) -> Floats:
        rows, levels = self.rows
        partners = np.take(levels, np.take(permutations, rows, axis=1))
        return self.evaluate(self.pairs.with_partners(partners))

    def log_tails(self, statistics: Floats) -> Floats:
        parts = zip(self.members, self.columns, strict=True)
        return np.hstack([one.log_tail(self.pairs, statistics[:, span]) for one, span in parts])

    def exact_log_tails(self, features: Ints, statistics: Floats) -> Floats:
        pairs, parts = self.pairs.take(features), zip(self.members, self.columns, strict=True)
        log_p = np.hstack([one.exact_log_tail(pairs, statistics[:, span]) for one, span in parts])
        shared = np.where(same_tests(self.test_ids[features]), log_p[:, None], np.nan)
        return np.fmax.reduce(shared, axis=2)

    def _test_ids(self) -> Ints:
        return np.hstack([member.test_ids(self.pairs) for member in self.members])

    @property
    def is_tied(self) -> Bools:
        return self.pairs.is_tied

    @property
    def expected_count(self) -> Floats:
        return expected_counts_of(self.pairs)

    @property
    def is_two_by_two(self) -> Bools:
        return self.pairs.is_two_by_two & (self.pairs.n_strata == 1)


def cost_of_pair(pairs: Pairs) -> float:
    """Return roughly the operations that one pair takes: a tree step for each entry, and each
    table's cells.
    """
    x, y = (np.minimum(margins.n_levels[ids], 64) for margins, ids in pairs.axes)
    return 30.0 * len(pairs.tables.partners) + float(np.sum(300 + 4 * x * y))


class ProjectionEnsemble(Ensemble):
    """An ensemble for any X and y.

    Features with the ties of x come as the ``orders`` that sort them.
    """

    members: Sequence[ProjectionStatistic]

    def __init__(
        self, members: Sequence[ProjectionStatistic], combiner: Combiner, orders: Ints | None = None
    ) -> None:
        super().__init__(members, combiner)
        self.x, self.y = members[0].x, members[0].y
        self.orders = np.arange(self.x.n, dtype=np.uint32)[None] if orders is None else orders

    @property
    def cost(self) -> float:
        return sum(member.cost for member in self.members) + 4 * self.x.n

    def observed(self) -> Floats:
        step = max(1, int(_STEP_COST / self.cost))
        blocks = (self.orders[start : start + step] for start in range(0, len(self.orders), step))
        return np.vstack(
            [np.hstack([member.evaluate(block) for member in self.members]) for block in blocks]
        )

    def permuted(self, permutations: Ints, roughly: bool = False) -> Floats:
        statistics = np.full((len(permutations), len(self.names)), np.nan)
        for member, span in zip(self.members, self.columns, strict=True):
            if roughly and member.has_rough_form:
                statistics[:, span] = member.evaluate_roughly(permutations)
            elif member.can_permute:
                statistics[:, span] = member.evaluate(permutations)
        return statistics

    @property
    def rough_columns(self) -> Bools:
        return self.flags("has_rough_form")

    def permuted_roughly(self, permutations: Ints) -> Floats:
        return self.permuted(permutations, roughly=True)

    def log_tails(self, statistics: Floats, permuted: bool = True) -> Floats:
        """Return the closed-form log p-values; without ``permuted``, only for the members that
        cannot be permuted.
        """
        log_p = np.full(statistics.shape, np.nan)
        for member, span in zip(self.members, self.columns, strict=True):
            if permuted or not member.can_permute:
                tail = member.log_tail(statistics[:, span])
                log_p[:, span] = np.nan if tail is None else tail
        return log_p

    def _test_ids(self) -> Ints:
        ids = np.concatenate([member.test_ids() for member in self.members])
        if self.is_two_by_two[0] and self.x.strata is None:  # there is just one thing to test
            ids = np.where(self.flags("can_permute"), np.abs(np.sign(ids)), UNIQUE)
        return np.tile(ids, (len(self.orders), 1))

    @property
    def is_tied(self) -> Bools:
        is_tied = self.x.tied.any() or self.y.tied.any() or self.x.strata is not None
        return np.full(len(self.orders), is_tied)

    @property
    def expected_count(self) -> Floats:
        expected_count = spread(self.x).active_rows * spread(self.y).active_rows / self.x.n
        return np.full(len(self.orders), expected_count)

    @property
    def is_two_by_two(self) -> Bools:
        is_so = all(
            ranked.is_scalar and len(ranked.levels.counts) == 2 for ranked in (self.x, self.y)
        )
        return np.full(len(self.orders), is_so)
