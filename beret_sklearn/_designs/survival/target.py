"""Right-censored times as y, which answer with their log-rank scores and with Cox's model."""

import numpy as np

from ..._data.variable import Columns
from ..._utils.types import Floats, Ints
from .likelihood import CoxLikelihood


class Survival(Columns):
    """A censored y, as two columns: 1 for an event and 0 for censoring, and the time of either."""

    @property
    def kind(self) -> str:
        return "survival"

    @property
    def n_events(self) -> int:
        return int(self.values[0, self.complete_rows].sum())

    @property
    def n_outcomes(self) -> int:
        return 1

    @property
    def events_and_times(self) -> Floats:
        return self.values

    def outcome_scores(self) -> Floats:
        """Return the log-rank scores: each event less the Nelson-Aalen cumulative hazard."""
        rows, scores = self.complete_rows, np.full((1, self.n), np.nan)
        events, times = self.values[:, rows]
        _, codes, counts = np.unique(times, return_inverse=True, return_counts=True)
        at_risk = np.cumsum(counts[::-1])[::-1]
        scores[0, rows] = events - np.cumsum(np.bincount(codes, events) / at_risk)[codes]
        return scores

    def as_outcome(self) -> Columns:
        return Columns(self.outcome_scores(), [None], ["risk"])

    def likelihood(self, strata: Ints | None) -> CoxLikelihood:
        return CoxLikelihood(self.values[0], self.values[1], strata)
