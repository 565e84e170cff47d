"""Least squares with a mean for each subject, for many columns that may lack different rows.

A missing value that is set to its own fitted value changes no estimate (Yates 1933). So one set of
axes serves all columns, and each incomplete one costs a correction for the rows that it lacks.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled_simd, compiled_simd_step
from ..._data.design import Design
from ..._residuals.levels import indicators_of
from ..._utils.arrays import renumbered
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Bools, Floats, Ints

# Our choice:
# A subject of m rows counts as m / (1 + m / h) of them. So small subjects count by their rows, and
# large ones alike, since a slope or an effect also varies from subject to subject.
HALF_WEIGHT_ROWS = 10.0

# Derived from the precision of floating point:
_LEAST_PIVOT = 1e-8  # an axis with less of its sum of squares on a column's rows is left out


class Subjects:
    """The rows' subjects, as ``codes`` from 0 in order of appearance, so that their names cannot
    matter.
    """

    def __init__(self, labels: Ints) -> None:
        self.codes = renumbered(labels)
        _, self.first_rows, self.sizes = np.unique(
            self.codes, return_index=True, return_counts=True
        )
        self.count, self._indicators = len(self.sizes), indicators_of([self.codes])

    @cached_property
    def weights(self) -> Floats:
        """Return the weight of each subject's rows in a fit within subjects; on average it is 1."""
        weights, df = 1 / (1 + self.sizes / HALF_WEIGHT_ROWS), self.sizes - 1
        return weights * (df.sum() / (weights @ df) if df.any() else 1.0)

    def sums(self, rows: Floats) -> Floats:
        """Return each subject's sums of ``rows (k, n)``, as ``(k, subjects)``."""
        return (self._indicators @ rows.T).T

    def means(self, rows: Floats) -> Floats:
        return self.sums(rows) / self.sizes

    def centred(self, rows: Floats) -> Floats:
        return rows - self.means(rows)[:, self.codes]

    def largest(self, rows: Floats) -> Floats:
        """Return each subject's largest value of ``(k, n)``, or NaN if it has none."""
        order = np.argsort(self.codes, kind="stable")
        return np.fmax.reduceat(rows[:, order], np.cumsum(self.sizes) - self.sizes, axis=1)

    def are_constant(self, rows: Floats | Ints) -> Bools:
        """Return, for each of ``(k, n)``, whether every subject has just one value."""
        return np.asarray(np.all(rows == rows[:, self.first_rows][:, self.codes], axis=1))


@remembered
def subjects_of(design: Design) -> Subjects:
    assert design.subjects is not None
    return Subjects(design.subjects)


class Filled(NamedTuple):
    """The corrections that the missing values of a batch of variables call for in a fit."""

    values: Floats  # (missing values, functions): the fitted ones
    sizes: Floats  # (batch, subjects): the rows that are present; one row of them if all are
    df: Floats  # (batch,): residual degrees of freedom, with each row counted by its weight


class WithinFit:
    """A fit on ``axes (terms, n)`` that are centred in each subject, the linear ones first.

    They are orthonormal under the subjects' ``weights``. ``means (terms, subjects)`` are what
    centring took off, or 0 if that is most of a term.
    """

    def __init__(self, subjects: Subjects, axes: Floats, n_linear: int, means: Floats) -> None:
        self.subjects, self.axes, self.n_linear, self.means = subjects, axes, n_linear, means
        self.weights = subjects.weights[subjects.codes]
        self.by_row = np.ascontiguousarray((axes * self.weights).T)  # a column times it has slopes
        self.df = len(subjects.codes) - subjects.count - len(axes)

    def residuals(self, columns: Floats) -> Floats:
        """Return what the subjects' means and the axes leave of complete ``(count, n)``."""
        centred = self.subjects.centred(columns)
        return centred - centred @ self.by_row @ self.axes

    def adjusted(self, columns: Floats) -> Floats:
        """Return complete ``(count, n)`` less the effects of the terms alone."""
        slopes = columns @ self.by_row
        return columns - slopes @ self.axes - (slopes @ self.means)[:, self.subjects.codes]

    def fill(self, starts: Ints, rows: Ints, sums: Floats, slopes: Floats) -> Filled:
        """Fit each variable without its ``rows[starts[item] : starts[item + 1]]``.

        ``sums (batch, subjects, functions)`` and ``slopes (batch, functions, terms)`` were taken
        with 0 on those rows. They are updated to what the fitted values there would give.
        """
        subjects, count = self.subjects, len(sums)
        sizes = np.tile(subjects.sizes.astype(float), (count if len(rows) else 1, 1))
        found = Filled(np.empty((len(rows), sums.shape[2])), sizes, np.full(count, float(self.df)))
        if len(rows):
            work = np.empty((subjects.count + len(self.axes), len(self.axes)))
            rows, codes = rows.astype(np.int64), subjects.codes.astype(np.int64)
            _fill_missing(
                starts,
                rows,
                codes,
                subjects.weights,
                np.ascontiguousarray(self.axes.T),
                sums,
                slopes,
                work,
                found,
            )
        return found


@compiled_simd
def _fill_missing(
    starts: Ints,
    rows: Ints,
    codes: Ints,
    weights: Floats,
    axes: Floats,
    sums: Floats,
    slopes: Floats,
    work: Floats,
    out: Filled,
) -> None:
    """Solve the normal equations of the rows that are present, less the subjects' means."""
    n_subjects, width = sums.shape[1], axes.shape[1]
    totals, gram = work[:n_subjects], work[n_subjects:]  # of the axes, on those rows
    whole_sizes = out.sizes[0].copy()
    for item in range(len(sums)):
        first, stop, sizes = starts[item], starts[item + 1], out.sizes[item]
        if first == stop:
            continue
        for j in range(width):
            for k in range(width):
                gram[j, k] = j == k
        for subject in range(n_subjects):
            for j in range(width):
                totals[subject, j] = 0.0
        for row in rows[first:stop]:
            sizes[codes[row]] -= 1
            for j in range(width):
                totals[codes[row], j] -= axes[row, j]
            _subtract_square(gram, axes[row], weights[codes[row]])
            out.df[item] -= weights[codes[row]]
        for subject in range(n_subjects):
            if sizes[subject] == 0:
                out.df[item] += weights[subject]
            elif sizes[subject] < whole_sizes[subject]:
                _subtract_square(gram, totals[subject], weights[subject] / sizes[subject])
                for a in range(sums.shape[2]):
                    mean = weights[subject] * sums[item, subject, a] / sizes[subject]
                    for j in range(width):
                        slopes[item, a, j] -= mean * totals[subject, j]
        out.df[item] += width - _solve_in_place(gram, slopes[item])
        for at in range(first, stop):
            row, subject = rows[at], codes[rows[at]]
            share = 1 / sizes[subject] if sizes[subject] else 0.0
            for a in range(sums.shape[2]):
                value = share * sums[item, subject, a]
                for j in range(width):
                    value += slopes[item, a, j] * (axes[row, j] - share * totals[subject, j])
                out.values[at, a] = value
        for at in range(first, stop):
            for a in range(sums.shape[2]):
                sums[item, codes[rows[at]], a] += out.values[at, a]


@compiled_simd_step
def _subtract_square(gram: Floats, vector: Floats, factor: float) -> None:
    for j in range(len(vector)):
        scaled = factor * vector[j]
        for k in range(len(vector)):
            gram[j, k] -= scaled * vector[k]


@compiled_simd_step
def _solve_in_place(gram: Floats, rows: Floats) -> int:
    """Replace each of ``rows`` by ``gram**-1 row``, by Cholesky's method, and return the rank."""
    width, rank = len(gram), 0
    for j in range(width):
        for k in range(j + 1):
            total = gram[j, k]
            for i in range(k):
                total -= gram[j, i] * gram[k, i]
            if k < j:
                gram[j, k] = total * gram[k, k]
            else:  # the diagonal holds reciprocals, and 0 for an axis that is left out
                gram[j, j] = 1 / np.sqrt(total) if total > _LEAST_PIVOT else 0.0
                rank += total > _LEAST_PIVOT
    for row in rows:
        for j in range(width):
            total = row[j]
            for i in range(j):
                total -= gram[j, i] * row[i]
            row[j] = total * gram[j, j]
        for j in range(width - 1, -1, -1):
            row[j] *= gram[j, j]
            for i in range(j):
                row[i] -= gram[j, i] * row[j]
    return rank
