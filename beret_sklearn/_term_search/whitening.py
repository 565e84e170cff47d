"""Make the rows' errors about independent, so that the search does not chase their correlation."""

import numpy as np

from .._residuals.centring import Centring
from .._residuals.smoother import previous_rows
from .._utils.types import Floats

# Our choice:
_MOST_AUTOCORRELATION = 0.99


class Whitener:
    """A centring in the strata. With subjects or a series, it first filters the rows as GLS would.

    The filter takes off a share of each subject's mean (Fuller and Battese 1973), or of the
    previous row. That share is estimated from the ``residuals (responses, n)``.
    """

    def __init__(self, centring: Centring, residuals: Floats | None = None) -> None:
        self.centring, self.subjects, self.shares = centring, centring.subjects, np.zeros(1)
        self.is_plain = residuals is None or (self.subjects is None and not centring.is_series)
        if residuals is None or self.is_plain:
            return
        if self.subjects is None:
            self.previous = previous_rows(centring.strata, centring.n)
            lagged = np.sum(residuals * residuals[:, self.previous]) / np.sum(residuals**2)
            self.shares = np.clip([lagged], 0.0, _MOST_AUTOCORRELATION)
            return
        sizes, means = np.bincount(self.subjects), self._subject_means(residuals)
        within = np.sum((residuals - means) ** 2) / max(centring.n - len(sizes), 1)
        between = np.sum(means**2 / sizes[self.subjects]) / len(sizes) - within * np.mean(1 / sizes)
        ratio = max(between, 0.0) / max(within, 1e-6 * between, 1e-300)
        self.shares = (1 - 1 / np.sqrt(1 + ratio * sizes))[self.subjects]

    def __call__(self, columns: Floats) -> Floats:
        """Return the filtered and centred ``columns (count, n)``."""
        columns = self.centring.off_groups(columns)
        if self.is_plain:
            return columns
        if self.subjects is not None:
            return self.centring.off_groups(columns - self.shares * self._subject_means(columns))
        return self.centring.off_groups(columns - self.shares * columns[:, self.previous])

    def transposed(self, residuals: Floats) -> Floats:
        """Apply the filter's transpose, so that a scan need not filter each term."""
        if self.is_plain:
            return residuals
        if self.subjects is not None:
            return self(residuals)
        moved = np.array([np.bincount(self.previous, row, len(row)) for row in residuals])
        return self.centring.off_groups(residuals - self.shares * moved)

    def _subject_means(self, columns: Floats) -> Floats:
        assert self.subjects is not None
        sums = np.array([np.bincount(self.subjects, row) for row in columns])
        return (sums.reshape(len(columns), -1) / np.bincount(self.subjects))[:, self.subjects]
