"""X, y and the design on the same rows, and the rows of them that a test can use."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.limits import MIN_ROWS
from .design import Design
from .variable import Columns


class Sample(NamedTuple):
    x: Columns
    y: Columns
    design: Design
    index: Any = None  # of pandas, if any table had one
    given_y: Columns | None = None  # as ``RowAligner.given_y``

    @property
    def n(self) -> int:
        return self.x.n

    def complete(self) -> "Sample":
        """Return the sample without the rows that lack a value."""
        rows = self.x.complete_rows & self.y.complete_rows
        check_enough_rows(count := int(np.count_nonzero(rows)), len(rows))
        if count == len(rows):
            return self._replace(index=None, given_y=None)
        return Sample(self.x.take(rows), self.y.take(rows), self.design.take(rows))

    def usable(self) -> "Sample":
        """Return the complete rows; or all rows if there are lags, since each lag
        pairs them anew.
        """
        return self if self.design.has_lags else self.complete()

    def at_lag(self, lag: int) -> "Sample":
        """Return the complete pairs of ``X[t - lag]`` and ``y[t]``."""
        if not lag and not self.design.has_lags:
            return self.complete()
        x_rows, y_rows, design = self.design.at_lag(lag, self.n)
        return Sample(self.x.take(x_rows), self.y.take(y_rows), design).complete()


class TooFewRows(ValueError):
    """The error for too few complete rows to test anything."""


def check_enough_rows(complete: int, total: int, remark: str = "") -> None:
    if complete < MIN_ROWS:
        cause = "" if complete == total else f" after dropping {total - complete} with NaN"
        raise TooFewRows(
            f"Too few rows: found {complete} sample(s){cause}, and at least {MIN_ROWS} are needed."
            + remark
        )
