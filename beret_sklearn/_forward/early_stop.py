"""Warn when forward selection stops for want of rows, while much is left to gain."""

import numpy as np

from .._utils.warn import warn
from .model import Model
from .ridge import predicted_share

# Our choice:
_NARROWNESS = 2.0  # of the Gaussian kernel, relative to the mean squared distance
_MUCH_LEFT = 0.03  # of the variance of y
_LEAST_EVIDENCE = 10.0  # about a chi-square, so that chance gains among few rows pass in silence

# For speed or memory only:
_MOST_KERNEL_ROWS, _FUNCTION_VALUES = 1500, 2**20


def warn_of_early_stop(model: Model, empty: Model) -> None:
    """Fit the model's residuals to all other features, with a linear and a Gaussian kernel."""
    features, n = model.problem.features, model.problem.y.n
    others = np.setdiff1d(features.varying, model.picks)
    if n > _MOST_KERNEL_ROWS or not len(others) or not model.engine.counts_rows:
        return
    kernel, widths, step = np.zeros((n, n)), features.binned.widths(1, n), _FUNCTION_VALUES // n
    for some in np.split(others, range(step, len(others), step)):
        functions = features.functions_of(some, widths)[0]
        kernel += functions.T @ functions
    project, lengths = model.smoother.fit, np.diag(kernel)
    if (df := float(np.trace(project(np.eye(n)).residuals))) < 2:
        return
    distances = lengths + lengths[:, None] - 2 * kernel
    gaussian = np.exp(-_NARROWNESS * distances / distances.mean())
    share = max(
        predicted_share(project(project(one).residuals.T.copy()).residuals, model.residuals, df)
        for one in (kernel, gaussian)
    )
    gain = share * np.sum(model.residuals**2) / (np.sum(empty.residuals**2) + 1e-12)
    if gain > _MUCH_LEFT and share > -np.expm1(-_LEAST_EVIDENCE / df):
        warn(
            f"Forward selection stopped at {len(model.picks)} feature(s), since {n:,} rows are too "
            "few to show that any single one adds more. But the others together would predict a "
            f"further {gain:.0%} of the variance of y. For a model, use BERETForwardSelectorCV, "
            "which chooses the size by cross-validation, or set k."
        )
