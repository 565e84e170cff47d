"""All that the subject-level test needs of a batch of X: sums over each subject's rows."""

from typing import NamedTuple

import numpy as np

from ..._basis.batch import FunctionBatch
from ..._utils.arrays import starts_of
from ..._utils.types import Floats, Ints
from .within_fit import Subjects, WithinFit


class Summaries(NamedTuple):
    """The subjects' summaries of a batch of X, given the slopes that the time and the covariates
    have within subjects.
    """

    functions: FunctionBatch  # with their fitted values where X is missing
    means: Floats  # (batch, functions, subjects)
    sizes: Floats  # (batch, subjects): the rows that have X; one row of them if all do
    slopes: Floats  # (batch, functions, terms)
    gram: Floats  # (batch, functions, functions): the residuals' weighted sums of products
    df: Floats  # (batch,): of those residuals
    missing: tuple[Ints, Ints]  # the item and the row of each missing value

    @property
    def variances(self) -> Floats:
        """Return the residual variances within subjects, as ``(batch, functions)``."""
        squares = np.maximum(np.einsum("baa->ba", self.gram), 0.0)
        return squares * ((self.df > 0) / np.maximum(self.df, 1))[:, None]

    def means_of(self, others: Floats, subjects: Subjects) -> Floats:
        """Return the subjects' means of ``others (count, n)``, on the rows that each X has."""
        (items, rows), shape = self.missing, self.sizes.shape
        places = items * subjects.count + subjects.codes[rows]
        lost = [np.bincount(places, one[rows], self.sizes.size).reshape(shape) for one in others]
        return (subjects.sums(others) - np.stack(lost, axis=1)) / np.maximum(self.sizes, 1)[:, None]


def summarise(
    x: FunctionBatch, fit: WithinFit, count: int, n_missing: Ints | None = None
) -> Summaries:
    """Summarise the first ``count`` functions. Each item's last ``n_missing`` cells are filled."""
    subjects, ones = fit.subjects, np.ones((len(fit.subjects.codes), count))
    sums = x.grouped_sums(np.arange(count), ones, subjects.codes, subjects.count)
    slopes = x.products(fit.by_row, count) if len(fit.axes) else np.empty((x.size, count, 0))
    starts = starts_of(np.zeros(x.size, dtype=np.int64) if n_missing is None else n_missing)
    cells = np.arange(starts[-1]) + np.repeat(x.first_cells[1:] - starts[1:], np.diff(starts))
    missing = np.repeat(np.arange(x.size), np.diff(starts)), x.rows[x.first_rows[cells]]
    filled = fit.fill(starts, missing[1], sums, slopes)
    x.values[cells, :count] = filled.values

    means = np.ascontiguousarray(sums.swapaxes(1, 2)) / subjects.sizes
    gram = x.grams(fit.weights[:, None].copy(), count)[:, 0] - (means * subjects.weights) @ sums
    if len(fit.axes):
        gram -= slopes @ slopes.swapaxes(1, 2)
        means -= (slopes.reshape(-1, len(fit.axes)) @ fit.means).reshape(means.shape)
    return Summaries(x, means, filled.sizes, slopes, gram, filled.df, missing)
