"""What the estimators check and say about rows in time."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._adjusting.smoother import smoother_of
from .._adjusting.views import remainders_of
from .._input.encoding import Columns
from .._input.sample import Restrictions
from .._input.table import Table
from .._limits import MIN_ROWS
from .._screening.batch import Block
from .._series import checks
from .._types import Floats
from .adjusting import listed

_TOO_SMALL = (
    "so p-values will be far too small. Set time_series=True, in BERETTest or BERETSelector."
)
_VALUES_LOOKED_AT = 2**19


def check_lags(time_series: bool, max_lag: int) -> None:
    if max_lag and not time_series:
        raise ValueError(f"max_lag={max_lag} needs time_series=True, with the rows in time order.")


def check_time(
    blocks: Iterable[Columns], y: Columns, restrictions: Restrictions, index: Any, max_lag: int
) -> None:
    """X comes in ``blocks``, which are read only if y gives cause."""
    times = checks.times_of(index)
    steps = None if times is None else checks.steps_of(times, restrictions.strata)
    if restrictions.is_series:
        _check_length(y, restrictions, max_lag)
        if steps is not None:
            _check_steps(steps, max_lag)
        _warn_of_troubles(blocks, y, restrictions)
    elif steps is not None and restrictions.subjects is None and _are_sorted(steps):
        _warn_of_autocorrelation(blocks, y, restrictions)


def warn_if_series(block: Block, table: Table) -> None:
    """For the functions of all columns, which take rows as independent. It samples a wide table."""
    times = checks.times_of(table.index)
    if times is None or not _are_sorted(np.diff(times)):
        return
    some = range(0, len(block), max(len(block) * table.n_rows // _VALUES_LOOKED_AT, 1))
    if ranks := checks.as_ranks(block.columns(some), None):
        found = [table.labels[some[at]] for at in np.flatnonzero(checks.are_autocorrelated(ranks))]
        if len(found) > 1:
            _warn(
                f"The rows have a time index, and {listed(found)} are autocorrelated, {_TOO_SMALL}"
            )


def _are_sorted(steps: Floats) -> bool:
    """Either way. Rows that mostly share their time with the next are batches, not a series."""
    return bool(
        2 * np.count_nonzero(steps) > len(steps) and np.ptp(np.sign(steps[steps != 0])) == 0
    )


def _check_length(y: Columns, restrictions: Restrictions, max_lag: int) -> None:
    series = restrictions.strata
    longest = y.values.shape[1] if series is None else np.bincount(series[series >= 0]).max()
    if max_lag > min(longest // 2, longest - MIN_ROWS) and max_lag:
        raise ValueError(
            f"max_lag={max_lag} leaves too little of a series of {longest:,} rows. It may be at "
            f"most {max(min(longest // 2, longest - MIN_ROWS), 0):,}."
        )


def _check_steps(steps: Floats, max_lag: int) -> None:
    cure = "Sort the rows by time, and pass separate series as strata."
    if np.any(steps < 0):
        raise ValueError(f"time_series=True needs rows in time order, but the index falls. {cure}")
    if np.any(steps == 0):
        _warn(f"The time index repeats, but each row is taken as one step later. {cure}")
    elif gaps := checks.count_gaps(steps, is_strict=max_lag > 0):
        _warn(
            f"The time index has {gaps:,} gap(s), but each row is taken as one step after the "
            'last. Put the missing times in as rows of NaN (asfreq) and set nan_policy="omit", '
            "or pass the stretches as strata."
        )


def _warn_of_autocorrelation(
    blocks: Iterable[Columns], y: Columns, restrictions: Restrictions
) -> None:
    target = _ranks(y, restrictions)
    if target and checks.are_autocorrelated(target).any():
        for x in blocks:
            if len(found := np.flatnonzero(checks.are_autocorrelated(_ranks(x, restrictions)))):
                _warn(
                    f"The rows have a time index, and both {x.names[found[0]]} and y are "
                    f"autocorrelated, {_TOO_SMALL}"
                )
                return


def _warn_of_troubles(blocks: Iterable[Columns], y: Columns, restrictions: Restrictions) -> None:
    target = _ranks(y, restrictions)
    if not checks.could_trouble(target):
        return
    drifting, seasonal, period = [], [], 0.0
    for x in blocks:
        drift, periods = checks.troubles_of(_ranks(x, restrictions), target)
        drifting += [x.names[column] for column in np.flatnonzero(drift)]
        seasonal += [x.names[column] for column in np.flatnonzero(periods)]
        period = period or periods[np.argmax(periods > 0)]
    if drifting:
        _warn(
            f"Both y and {listed(drifting)} follow a trend or a random walk. They are not "
            "stationary, so the p-value cannot be trusted. Test their differences (diff), or "
            "pass the time as a covariate to remove a smooth trend."
        )
    if seasonal:
        _warn(
            f"Both y and {listed(seasonal)} have a season of about {period:.3g} rows, which alone "
            "can make them look dependent. Pass the place in the season, such as the month, as "
            "a covariate; or test seasonal differences."
        )


def _ranks(columns: Columns, restrictions: Restrictions) -> list[Floats]:
    """Of what any covariates leave. For that a missing value is filled in, and then taken out."""
    if restrictions.covariates is not None:
        rows = restrictions.complete_rows(columns.values.shape[1])
        values, smoother = columns.values.copy(), smoother_of(restrictions.take(rows), rows.sum())
        own = values[:, rows]
        filled = np.where(own == own, own, np.median(np.nan_to_num(own), axis=1, keepdims=True))
        values[:, rows], values[:, ~rows] = remainders_of(filled, smoother) + 0 * own, np.nan
        columns = Columns(values, [None] * len(values), columns.names)
    return checks.as_ranks(columns, restrictions.strata)


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=5)
