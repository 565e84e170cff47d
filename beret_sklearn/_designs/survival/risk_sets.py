"""Sums over the rows at risk at each event, which are all that Cox's partial likelihood needs.

Tied events follow Efron (1977): at the j-th of d, those rows have left the risk set by j / d each.
"""

import numpy as np
from scipy.stats import rankdata

from ..._compiling import compiled
from ..._utils.arrays import renumbered
from ..._utils.types import Bools, Floats, Ints


class RiskSets:
    """The rows at risk at each event.

    Events run by stratum and then by time, and arrays over them have ``events`` as an axis.
    """

    def __init__(self, events: Floats, times: Floats, strata: Ints | None) -> None:
        self.is_event, n = events > 0, len(events)
        strata = np.zeros(n, dtype=np.int64) if strata is None else renumbered(strata)
        levels = np.unique(times, return_inverse=True)[1]
        width = int(levels.max()) + 1
        keys = strata * width + levels
        distinct, self.ties = np.unique(keys[self.is_event], return_counts=True)
        self.n_events, self.first_events = int(self.ties.sum()), np.cumsum(self.ties) - self.ties
        self.is_last = np.append(np.diff(distinct // width) > 0, True)  # per time, in its stratum
        self.time_of_event = np.repeat(np.arange(len(distinct)), self.ties)
        places = np.arange(self.n_events) - self.first_events[self.time_of_event]
        self.fractions = places / self.ties[self.time_of_event]
        # A row is at risk from the first event time of its stratum until just before its stop.
        starts = np.searchsorted(distinct, strata * width)
        self.stops = np.searchsorted(distinct, keys, side="right")
        # Rows are grouped by their last such time, the events apart. Group 0 is never at risk.
        self.groups = np.where(self.stops > starts, 2 * self.stops - 1 + self.is_event, 0)
        self.n_groups = 2 * len(distinct) + 1
        self.rows_of_events = np.flatnonzero(self.is_event)[np.argsort(keys[self.is_event])]
        self.event_of_row = np.full(n, self.n_events)  # one past the last, if it is censored
        self.event_of_row[self.rows_of_events] = np.arange(self.n_events)
        ranks = rankdata((distinct % width)[self.time_of_event])
        trend = (ranks - ranks.mean()) / max(ranks.std(), 1e-300)
        # (2, events): a constant, and a trend in the rank of the time if the times differ.
        self.time_functions = np.array([np.ones(self.n_events), trend][: 1 + trend.any()])

    def totals(self, by_group: Floats, scales: Floats) -> Floats:
        """Return ``(batch, k, events)``: scaled sums over the risk sets, from
        ``(batch, groups, k)``.
        """
        out = np.empty((len(by_group), by_group.shape[2], self.n_events))
        _sum_risk_sets(by_group, self.ties, self.is_last, scales, np.empty(out.shape[1]), out)
        return out

    def totals_of_rows(self, rows: Floats) -> Floats:
        """Return the sums of ``rows (k, n)`` over each risk set, as ``(k, events)``."""
        by_group = np.empty((1, self.n_groups, len(rows)))
        for at, one in enumerate(rows):
            by_group[0, :, at] = np.bincount(self.groups, one, self.n_groups)
        return self.totals(by_group, np.ones(self.n_events))[0]

    def accumulated(self, by_event: Floats) -> Floats:
        """Return ``(k, n)``: each row's sum of ``(k, events)`` over the events at which it is at
        risk.
        """
        by_time = np.ascontiguousarray(np.add.reduceat(by_event, self.first_events, axis=1))
        _accumulate_in_strata(by_time, self.is_last)
        left = np.add.reduceat(by_event * self.fractions, self.first_events, axis=1)
        last = self.stops - 1
        return by_time[:, last] * (self.groups > 0) - left[:, last] * self.is_event

    def over_ties(self, by_event: Floats) -> Floats:
        """Return the values along the last axis with each replaced by the mean of its tied events,
        which have no order.
        """
        if len(self.ties) == self.n_events:
            return by_event
        means = np.add.reduceat(by_event, self.first_events, axis=-1) / self.ties
        return np.repeat(means, self.ties, axis=-1)

    def at_event_of_row(self, by_event: Floats) -> Floats:
        """Return ``(k, n)``: the value at each row's event, or 0 if it is censored.

        Tied events must have equal values.
        """
        return by_event[:, self.first_events[self.stops - 1]] * self.is_event


@compiled
def _sum_risk_sets(
    by_group: Floats, ties: Ints, is_last: Bools, scales: Floats, totals: Floats, out: Floats
) -> None:
    for item in range(len(out)):
        event = out.shape[2]
        for time in range(len(ties) - 1, -1, -1):
            event -= ties[time]
            first = np.uint64(event)
            staying = np.uint64(2 * time + 1)
            leaving = np.uint64(2 * time + 2)
            for k in range(len(totals)):
                earlier = 0.0 if is_last[time] else totals[k]
                totals[k] = earlier + by_group[item, staying, k] + by_group[item, leaving, k]
                out[item, k, first] = totals[k] * scales[first]
            for j in range(1, ties[time]):
                for k in range(len(totals)):
                    total = totals[k] - by_group[item, leaving, k] * j / ties[time]
                    out[item, k, event + j] = total * scales[event + j]


@compiled
def _accumulate_in_strata(by_time: Floats, is_last: Bools) -> None:
    """Accumulate in place within each stratum.

    A difference of sums over all strata would lose its digits, since late hazards can be huge.
    """
    for row in by_time:
        for time in range(1, len(row)):
            if not is_last[time - 1]:
                row[time] += row[time - 1]
