"""How many ways y can be placed on the subjects. One over that is the smallest attainable p."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._null.result import Result
from ..._residuals.levels import indicators_of
from ..._utils.types import Floats, Ints

# Our choice:
FLOOR_OFFSET = 1e-3  # the most that is added to a log p-value that is clipped


class Arrangements(NamedTuple):
    """The ways to place y that the null makes equally likely, and that a test can tell apart."""

    n_subjects: int  # those that take part
    counts: Ints  # (pools, values): how many of the exchangeable units have each
    is_symmetric: bool  # whether turning y over gives another, with the same statistic

    def log_count(self, factor: float = 1.0) -> float:
        """Return the log number of arrangements with ``factor`` times the subjects: in more pools,
        or in a larger one if there is one.
        """
        inner, outer = (factor, 1.0) if len(self.counts) == 1 else (1.0, factor)
        total = (
            gammaln(inner * self.counts.sum(axis=1) + 1).sum()
            - gammaln(inner * self.counts + 1).sum()
        )
        halved = np.log(2) if self.is_symmetric else 0.0
        return max(outer * float(total) - halved, 0.0)

    def subjects_needed(self, pvalue: float) -> int | None:
        """Return how many subjects, in the same proportions, would make this p-value attainable."""
        counts = range(self.n_subjects, 100 * self.n_subjects)
        enough = (one for one in counts if self.log_count(one / self.n_subjects) >= -np.log(pvalue))
        return next(enough, None)


class Placements:
    """The placements of centred ``means (functions, subjects)`` among the subjects
    of each stratum.
    """

    def __init__(self, means: Floats, strata: Ints | None) -> None:
        codes = np.unique(means.round(9), axis=1, return_inverse=True)[1].ravel()
        strata = np.zeros_like(codes) if strata is None else strata
        cells, alike, counts = np.unique(
            [strata, codes], axis=1, return_inverse=True, return_counts=True
        )
        places = np.arange(len(counts)) - np.searchsorted(cells[0], cells[0])
        table = np.zeros((strata.max() + 1, places.max() + 2), dtype=np.int64)
        table[cells[0], places] = counts
        table = table[table[:, 1] > 0]  # the strata in which y varies
        up, down = (one[np.lexsort((one, strata))] for one in (means[0], -means[0]))
        is_symmetric = len(means) == 1 and np.allclose(up, down)
        self.arrangements = Arrangements(int(table.sum()), table, is_symmetric)
        self._labels = strata, alike.ravel()

    def log_counts(self, sizes: Floats) -> Floats:
        """Return ``log_count`` for each row of ``sizes``, on the subjects whose size is not 0."""
        counts = np.full(len(sizes), self.arrangements.log_count())
        if len(some := np.flatnonzero(~sizes.all(axis=1))):
            is_present = 1.0 * (sizes[some] > 0).T
            pools, alike = (gammaln(indicators_of([one]) @ is_present + 1) for one in self._labels)
            halved = np.log(2) if self.arrangements.is_symmetric else 0.0
            counts[some] = np.maximum(pools.sum(axis=0) - alike.sum(axis=0) - halved, 0.0)
        return counts


def floored(found: Result, log_counts: Floats | float) -> Result:
    """Return the result with p clipped at the smallest attainable value; an offset keeps the
    ranking.
    """
    floors = np.zeros(len(found.log_p)) - log_counts
    below = np.maximum(floors - found.log_p, 0.0)
    log_p = np.where(below > 0, floors + FLOOR_OFFSET / (1 + np.log1p(below)), found.log_p)
    return replace(found, log_p=log_p, member_log_p=np.maximum(found.member_log_p, floors[:, None]))
