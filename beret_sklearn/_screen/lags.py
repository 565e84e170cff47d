"""Lag k pairs ``X[t - k]`` with ``y[t]``, within each series. Each lag is a sample of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.sample import Design, Sample, TooFewRows
from .._data.variable import Columns
from .._null.combine import HarmonicMean
from .._utils.types import Floats, Ints


class Lagged(NamedTuple):
    """The rows of X to take, and y with its restrictions at the rows that they meet."""

    x_rows: Ints
    y: Columns
    design: Design


def lag_target(y: Columns, design: Design, lag: int) -> Lagged:
    """A missing row keeps its place in time. The covariates are those of both times.

    At a negative lag it is y that comes first.
    """
    series = design.strata
    if series is None:
        series = np.zeros(y.values.shape[1], dtype=np.int64)
    rows = np.argsort(series, kind="stable")
    earlier, later = rows[: max(len(rows) - abs(lag), 0)], rows[abs(lag) :]
    if lag < 0:
        earlier, later = later, earlier
    is_paired = (series[earlier] == series[later]) & (series[later] >= 0)
    if (covariates := design.covariates) is not None:
        is_paired &= covariates.complete_rows[earlier]
    # In the order given, so that lag 0 of complete data is the data themselves.
    earlier, later = (own[is_paired][np.argsort(later[is_paired])] for own in (earlier, later))
    design = design.take(later)
    if covariates is not None and lag:
        values = np.vstack([covariates.values[:, later], covariates.values[:, earlier]])
        both = Columns(values, covariates.labels * 2, covariates.names * 2)
        design = design._replace(covariates=both)
    return Lagged(earlier, y.take(later), design)


def lag_sample(sample: Sample, lag: int) -> Sample:
    """The complete pairs at this lag."""
    if not lag:
        return sample.complete()
    x_rows, y, design = lag_target(sample.y, sample.design, lag)
    return Sample(sample.x.take(x_rows), y, design).complete()


def lag_samples(sample: Sample, max_lag: int) -> Iterator[tuple[int, Sample]]:
    """Each lag that has enough complete pairs, with those. If none has, that is an error."""
    errors = []
    for lag in range(max_lag + 1):
        try:
            yield lag, lag_sample(sample, lag)
        except TooFewRows as error:
            errors.append(error)
    if len(errors) > max_lag:
        raise errors[0]


def over_lags(log_p: Floats) -> Floats:
    """One log p-value from those of the lags, in the last axis; infinite if none was tested."""
    if log_p.shape[-1] == 1:
        return log_p[..., 0]
    combined = HarmonicMean(np.ones(log_p.shape[-1])).bound(np.minimum(log_p, 0.0))
    return np.where(np.isinf(log_p).all(axis=-1), np.inf, combined)
