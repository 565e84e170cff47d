"""How many ways y can be placed on the subjects. One over that is the smallest attainable p."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._utils.types import Floats, Ints


class Arrangements(NamedTuple):
    """The ways to place y that the null makes equally likely, and that a test can tell apart."""

    n_subjects: int  # those that take part
    counts: Ints  # (pools, values): how many of the exchangeable units have each
    is_symmetric: bool  # whether turning y over gives another, with the same statistic

    def log_count(self, factor: float = 1.0) -> float:
        """With so many times the subjects: in more pools, or in a larger one if there is one."""
        inner, outer = (factor, 1.0) if len(self.counts) == 1 else (1.0, factor)
        total = (
            gammaln(inner * self.counts.sum(axis=1) + 1).sum()
            - gammaln(inner * self.counts + 1).sum()
        )
        return max(outer * float(total) - np.log(2) * self.is_symmetric, 0.0)

    def subjects_needed(self, pvalue: float) -> int | None:
        """In the same proportions, for p to be attainable."""
        counts = range(self.n_subjects, 100 * self.n_subjects)
        enough = (one for one in counts if self.log_count(one / self.n_subjects) >= -np.log(pvalue))
        return next(enough, None)


def arrangements_of(means: Floats, strata: Ints | None) -> Arrangements:
    """Of centred ``means (functions, subjects)`` among the subjects of each stratum."""
    codes = np.unique(means.round(9), axis=1, return_inverse=True)[1].ravel()
    strata = np.zeros_like(codes) if strata is None else strata
    cells, counts = np.unique([strata, codes], axis=1, return_counts=True)
    places = np.arange(len(counts)) - np.searchsorted(cells[0], cells[0])
    table = np.zeros((strata.max() + 1, places.max() + 2), dtype=np.int64)
    table[cells[0], places] = counts
    table = table[table[:, 1] > 0]  # the strata in which y varies
    up, down = (one[np.lexsort((one, strata))] for one in (means[0], -means[0]))
    return Arrangements(int(table.sum()), table, len(means) == 1 and np.allclose(up, down))
