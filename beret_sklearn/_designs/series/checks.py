"""Errors and warnings about rows in time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._basis.block import Block
from ..._checks.design import name_list
from ..._data.design import Design
from ..._data.table import Table
from ..._data.variable import Columns
from ..._residuals.basis import score_residuals
from ..._residuals.smoother import smoother_of
from ..._utils.limits import MIN_ROWS
from ..._utils.types import Array, Bools, Floats
from ..._utils.warn import warn
from . import stationarity
from .time_index import TimeSteps, count_gaps, time_steps

_TOO_SMALL = (
    "so p-values will be far too small. Set time_series=True, in BERETTest, BERETSelector, "
    "find_markers or pairwise_beret."
)
_TOO_SMALL_IF_CENSORED = "so p-values may be far too small. Pass that time as a covariate."

# Our choice:
_VALUES_LOOKED_AT = 2**19


def check_lags(time_series: bool, max_lag: int) -> None:
    if max_lag and not time_series:
        raise ValueError(f"max_lag={max_lag} needs time_series=True, with the rows in time order.")


def check_time(blocks: Iterable[Columns], y: Columns, design: Design, index: Any) -> None:
    """Warn if the order of the rows in time threatens the test.

    X comes in ``blocks``, which are read only if y gives cause.
    """
    steps = time_steps(index, design)
    if design.is_series:
        _check_series(y, design, steps)
        _check_stationarity(blocks, y, design)
    elif steps is not None and design.subjects is None and _are_sorted(steps.lengths):
        _warn_of_autocorrelation(blocks, y, design)


def check_time_of_all(block: Block, table: Table, design: Design) -> None:
    """Warn as ``check_time`` does, for a table whose columns are each tested against the others."""
    steps = time_steps(table.index, design)
    if design.is_series:
        columns = replace(block.columns(), names=table.labels)
        _check_series(columns, design, steps)
        _check_stationarity_of_all(columns, design)
    elif steps is not None and design.subjects is None and _are_sorted(steps.lengths):
        _warn_of_autocorrelated_columns(block, table, design)


def _check_stationarity_of_all(columns: Columns, design: Design) -> None:
    columns, series = _Adjuster(design)(columns), design.strata
    ranks, shares = (
        stationarity.as_ranks(columns, series),
        stationarity.common_shares(columns, series),
    )
    shared = (
        stationarity.nonstationarity_among(ranks[0])
        if ranks
        else stationarity.Nonstationarity.none(len(shares))
    )
    is_common, some = np.zeros(len(shares), dtype=bool), np.flatnonzero(shares.any(axis=1))
    pairs = stationarity.are_confounded(shares[some], shares[some], columns.values.shape[1])
    is_common[some] = np.any(pairs & ~np.eye(len(some), dtype=bool), axis=1)
    _warn_of_nonstationarity("", np.array(columns.names), shared, is_common)


def _warn_of_autocorrelated_columns(block: Block, table: Table, design: Design) -> None:
    """Warn if several columns are autocorrelated.

    Only a sample of a wide table's columns is looked at.
    """
    some = range(0, len(block), max(len(block) * table.n_rows // _VALUES_LOOKED_AT, 1))
    if ranks := stationarity.as_ranks(block.columns(some), design.strata):
        found = [
            table.labels[some[at]] for at in np.flatnonzero(stationarity.are_autocorrelated(ranks))
        ]
        if len(found) > 1:
            warn(
                f"The rows have a time index, and {name_list(found)} are autocorrelated, "
                f"{_TOO_SMALL}"
            )


def _are_sorted(steps: Floats) -> bool:
    """Return whether the times rise or fall throughout.

    Rows that mostly share their time with the next are batches, not a series.
    """
    return bool(
        2 * np.count_nonzero(steps) > len(steps) and np.ptp(np.sign(steps[steps != 0])) == 0
    )


def _check_series(y: Columns, design: Design, steps: TimeSteps | None) -> None:
    series, max_lag = design.strata, max(design.lags)
    longest = y.values.shape[1] if series is None else np.bincount(series[series >= 0]).max()
    if max_lag > min(longest // 2, longest - MIN_ROWS) and max_lag:
        raise ValueError(
            f"max_lag={max_lag} leaves too little of a series of {longest:,} rows. It may be at "
            f"most {max(min(longest // 2, longest - MIN_ROWS), 0):,}."
        )
    if steps is not None:
        _check_steps(steps, max_lag)


def _check_steps(found: TimeSteps, max_lag: int) -> None:
    steps, cure = found.lengths, "Sort the rows by time, and pass separate series as strata."
    if np.any(steps < 0):
        if found.has_time_type:
            raise ValueError(
                f"time_series=True needs rows in time order, but the index falls. {cure}"
            )
        warn(
            "The index holds dates, and they fall, but the rows are taken to be in time order. "
            f"Convert it with pandas.to_datetime. {cure}"
        )
    elif np.any(steps == 0):
        warn(f"The time index repeats, but each row is taken as one step later. {cure}")
    elif gaps := count_gaps(steps, is_strict=max_lag > 0):
        warn(
            f"The time index has {gaps:,} gap(s), but each row is taken as one step after the "
            'last. Put the missing times in as rows of NaN (asfreq) and set nan_policy="omit", '
            "or pass the stretches as strata."
        )


def _warn_of_autocorrelation(blocks: Iterable[Columns], y: Columns, design: Design) -> None:
    adjusted = _Adjuster(design)

    def ranks_of(columns: Columns) -> list[Floats]:
        return stationarity.as_ranks(adjusted(columns), design.strata)

    outcome = _TOO_SMALL_IF_CENSORED if y.kind == "survival" else _TOO_SMALL
    if (target := ranks_of(y.as_outcome())) and stationarity.are_autocorrelated(target).any():
        for x in blocks:
            if len(found := np.flatnonzero(stationarity.are_autocorrelated(ranks_of(x)))):
                warn(
                    f"The rows have a time index, and both {x.names[found[0]]} and y are "
                    f"autocorrelated, {outcome}"
                )
                return


def _check_stationarity(blocks: Iterable[Columns], y: Columns, design: Design) -> None:
    adjusted, series = _Adjuster(design), design.strata
    y = adjusted(y)
    y_ranks, y_shares = stationarity.as_ranks(y, series), stationarity.common_shares(y, series)
    is_nonstationary = stationarity.is_nonstationary(y_ranks)
    if not (is_nonstationary or y_shares.any()):
        return
    found = []
    for x in map(adjusted, blocks):
        shared = stationarity.Nonstationarity.none(len(x.names))
        is_common: Bools = np.zeros((len(x.names), 1), dtype=bool)
        if is_nonstationary:
            shared = stationarity.shared_nonstationarity(stationarity.as_ranks(x, series), y_ranks)
        if y_shares.any():
            is_common = stationarity.are_confounded(
                stationarity.common_shares(x, series), y_shares, len(x.values.T)
            )
        found.append((x.names, *shared, is_common.any(axis=1)))
    names, drift, periods, is_common = map(np.concatenate, zip(*found, strict=True))
    _warn_of_nonstationarity(
        "Both y and ", names, stationarity.Nonstationarity(drift, periods), is_common
    )


def _warn_of_nonstationarity(
    opening: str, names: Array, shared: stationarity.Nonstationarity, is_common: Bools
) -> None:
    if shared.drift.any():
        warn(
            f"{opening}{name_list(names[shared.drift].tolist())} follow a trend or a random walk. "
            "They are not stationary, so the p-value cannot be trusted. Test their differences "
            "(diff), or pass the time as a covariate to remove a smooth trend."
        )
    if len(seasonal := np.flatnonzero(shared.periods)):
        warn(
            f"{opening}{name_list(names[seasonal].tolist())} have a season of about "
            f"{shared.periods[seasonal[0]]:.3g} rows, which alone can make them look dependent. "
            "Pass the place in the season, such as the month, as a covariate; or test seasonal "
            "differences."
        )
    if len(common := names[is_common & ~shared.drift & (shared.periods == 0)]):
        warn(
            f"{opening}{name_list(common.tolist())} follow a trend or a season that the series "
            "have in common, which alone can make them look dependent. Pass the time as a "
            "covariate."
        )


class _Adjuster:
    """A regression on any covariates that imputes, takes residuals, and then restores the NaNs."""

    def __init__(self, design: Design) -> None:
        self.smoother = None
        if design.covariates is not None:
            self.rows = design.complete_rows(design.covariates.values.shape[1])
            self.smoother = smoother_of(design.take(self.rows), int(self.rows.sum()))

    def __call__(self, columns: Columns) -> Columns:
        if self.smoother is not None:
            values, observed = np.full_like(columns.values, np.nan), columns.values[:, self.rows]
            filled = np.where(
                observed == observed,
                observed,
                np.median(np.nan_to_num(observed), axis=1, keepdims=True),
            )
            values[:, self.rows] = score_residuals(filled, self.smoother) + 0 * observed
            columns = Columns(values, [None] * len(values), columns.names)
        return columns
