"""An ensemble: members, their weights and a rule that makes one p-value of theirs."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._members.base import Member
from .._ranking.side import Side
from .._types import Bools, Floats, Ints


class Ensemble:
    """Members combined by weighted Bonferroni, as in the paper."""

    def __init__(self, x: Side, y: Side, members: Sequence[Member], weights: Floats) -> None:
        self.x, self.y, self.members = x, y, members
        self.weights = weights / weights.sum()
        self.names = [name for member in members for name in member.names]
        self.cost = sum(member.cost for member in members) + 4 * x.n
        self.memo: dict[Hashable, Any] = {}

    def flags(self, attribute: str) -> Bools:
        """A member's yes-or-no attribute, for each statistic."""
        return np.array([getattr(one, attribute) for one in self.members for _ in one.names])

    def observed(self) -> Floats:
        return np.concatenate([member.observed() for member in self.members])

    def statistics(self, pairings: Ints) -> Floats:
        return np.hstack([member.statistics(pairings) for member in self.members])

    def null_statistics(self, permutations: Ints) -> Floats:
        """As ``statistics``, with NaN for a member that brings its own p-value."""
        return np.hstack(
            [
                member.statistics(permutations)
                if member.can_permute
                else np.full((len(permutations), len(member.names)), np.nan)
                for member in self.members
            ]
        )

    def log_tails(self, statistics: Floats, permuted: bool = True) -> Floats:
        """Closed-form log p-values; NaN where there is none, or ``permuted`` ones are not asked."""
        log_p, start = np.full(statistics.shape, np.nan), 0
        for member in self.members:
            columns = slice(start, start := start + len(member.names))
            if permuted or not member.can_permute:
                tail = member.log_tail(statistics[:, columns])
                log_p[:, columns] = np.nan if tail is None else tail
        return log_p

    def combine(self, log_p: Floats) -> Floats:
        """The overall log p-value, not yet capped at zero."""
        used = self.weights > 0
        return np.min(log_p[..., used] - np.log(self.weights[used]), axis=-1)

    def combine_permuted(self, pvalues: Floats, observed: Floats, null: Floats) -> float:
        """The overall p-value when the members share the permutations in ``null``."""
        used = self.weights > 0
        return min(1.0, float(np.min(pvalues[used] / self.weights[used])))

    @property
    def floor_factor(self) -> float:
        """The smallest overall permutation p-value, in units of ``1 / (1 + permutations)``."""
        return float(1 / self.weights.max())
