"""The smoother's fit to columns with a few missing values, without a new smoother for each.

A linear smoother ignores a row whose value is its own fitted value (Yates 1933). So each column is
filled in until its residuals vanish on the missing rows. That is a small linear system, solved by
conjugate gradients, in which every step is one ordinary fit of a whole batch.
"""

from typing import Self

import numpy as np

from .._utils.types import Bools, Floats, Ints
from .centring import Fit
from .smoother import Smoother

# Our choice:
# The residuals left on all the missing rows together, in standard deviations of a single residual.
_TOLERANCE = 0.2
_MOST_GRADIENT_STEPS = 50


class IncompleteSmoother(Smoother):
    """A smoother for a batch of variables, each of which ``is_present (batch, n)`` on different
    rows.

    Each variable has equally many of the columns to fit. Residuals and variances are 0 where it is
    missing, and what its columns hold there is ignored.
    """

    is_present: Bools

    def __init__(self, whole: Smoother, is_present: Bools) -> None:
        self.__dict__.update(vars(whole))
        self.whole, self.is_present = whole, is_present

    def of_variables(self, positions: Ints) -> Self:
        return type(self)(self.whole, self.is_present[positions])

    def variances(self, residuals: Floats) -> Floats:
        """Return each row's variance.

        The missing squares are set to their mean, which is close enough for that.
        """
        is_present = self._present(residuals)
        fills = np.sqrt(self.n / np.count_nonzero(is_present, axis=1))[:, None]
        return self.whole.variances(np.where(is_present, residuals, fills)) * is_present

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        is_present = self._present(columns)
        means = np.einsum("kn,kn->k", columns, is_present) / np.count_nonzero(is_present, axis=1)
        filled, missing = np.where(is_present, columns, means[:, None]), np.nonzero(~is_present)
        # A strong fit makes the mean a poor fill, which would pass for noise. So choose twice.
        for _ in range(2 if penalties is None and most_curved is None else 1):
            found = self.whole.fit(filled, most_curved, penalties)
            filled[missing] += self._solve(found, missing, most_curved)
        found.residuals[missing] = 0.0
        return found

    def _present(self, columns: Floats) -> Bools:
        return np.repeat(self.is_present, len(columns) // len(self.is_present), axis=0)

    def _solve(self, fit: Fit, missing: tuple[Ints, ...], most_curved: int | None) -> Floats:
        """Return what to add at the ``missing`` places. The residuals are updated to match."""
        (residuals, penalties), (owners, rows) = fit, missing

        def by_column(values: Floats) -> Floats:
            return np.bincount(owners, values, len(residuals)) + 1e-300

        change, direction = np.zeros((2, len(rows)))
        earlier = np.full(len(residuals), np.inf)
        for _ in range(_MOST_GRADIENT_STEPS):
            left = residuals[missing]
            squares = by_column(left**2)
            noise = np.einsum("kn,kn->k", residuals, residuals) / self.n
            is_open = squares > _TOLERANCE**2 * noise + 1e-20
            if not is_open.any():
                break
            direction = ((squares / earlier)[owners] * direction - left) * is_open[owners]
            is_moved, moved = is_open[owners], np.zeros((np.count_nonzero(is_open), self.n))
            places = (np.cumsum(is_open) - 1)[owners[is_moved]], rows[is_moved]
            moved[places] = direction[is_moved]
            image = self.whole.fit(moved, most_curved, penalties[is_open]).residuals
            curvatures = np.zeros(len(rows))
            curvatures[is_moved] = image[places] * moved[places]
            steps, earlier = squares / by_column(curvatures) * is_open, squares
            change += steps[owners] * direction
            image *= steps[is_open, None]
            residuals[is_open] += image
        return change
