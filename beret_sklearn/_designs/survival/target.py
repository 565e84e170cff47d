"""Right-censored times as y, and their log-rank scores."""

import numpy as np

from ..._data.variable import Columns


class Survival(Columns):
    """Two columns: 1 for an event and 0 for censoring, and the time of either."""

    @property
    def kind(self) -> str:
        return "survival"

    @property
    def n_events(self) -> int:
        return int(self.values[0, self.complete_rows].sum())

    def as_outcome(self) -> Columns:
        """The log-rank score: the events less those expected by the Nelson-Aalen estimate."""
        rows, scores = self.complete_rows, np.full((1, self.n), np.nan)
        events, times = self.values[:, rows]
        _, codes, counts = np.unique(times, return_inverse=True, return_counts=True)
        at_risk = np.cumsum(counts[::-1])[::-1]
        scores[0, rows] = events - np.cumsum(np.bincount(codes, events) / at_risk)[codes]
        return Columns(scores, [None], ["risk"])
