"""How a column relates to the position of each row within its subject."""

import numpy as np
from scipy.special import fdtrc

from ..._basis.axes import off_axes, principal_axes
from ..._basis.ranks import ranks_within
from ..._data.design import Design
from ..._data.parsing import MAX_NUMBERED_CLASSES
from ..._data.variable import Columns
from ..._residuals.basis import common_classes
from ..._residuals.terms import MOST_VISITS
from ..._utils.types import Bools, Floats, Ints
from .within_fit import Subjects, subjects_of

# Our choice:
_POSITION_PVALUE = 1e-3  # below which a column is said to follow the position
_POSITION_DEGREES = 6
# A column is the visit itself if its steps from visit to visit differ among the subjects by no more
# than this share of their sum of squares.
_MOST_UNSHARED_STEPS = 0.02


class Positions:
    """A test of columns against each row's position in its subject, beside any ``known (terms, n)``
    axes.
    """

    def __init__(self, subjects: Subjects, positions: Ints, known: Floats | None = None) -> None:
        self.subjects, self.positions = subjects, positions
        self.known = np.empty((0, len(positions))) if known is None else known
        count = int(positions.max()) + 1
        degrees = np.arange(1, min(count, _POSITION_DEGREES + 1))[:, None]
        waves = subjects.centred(np.cos(np.pi * degrees * (positions + 0.5) / count))
        self.axes = principal_axes(off_axes(waves, self.known))[0]
        self.order = np.lexsort((positions, subjects.codes))
        self.is_step = np.diff(subjects.codes[self.order]) == 0
        self.is_step &= np.diff(positions[self.order]) == 1

    def take(self, rows: Bools) -> "Positions":
        return Positions(Subjects(self.subjects.codes[rows]), self.positions[rows])

    def are_followed_by(self, columns: Floats, n_tests: int = 1) -> Bools:
        """Return whether each of ``(count, n)`` has a trend along the rows that subjects share."""
        subjects, is_present = self.subjects, ~np.isnan(columns)
        values, sizes = _scaled(columns), subjects.sums(1.0 * is_present)
        means = subjects.sums(values) / np.maximum(sizes, 1)
        centred = off_axes((values - means[:, subjects.codes]) * is_present, self.known)
        df = np.maximum(sizes - 1, 0).sum(axis=1) - len(self.known) - len(self.axes)
        explained = np.sum((centred @ self.axes.T) ** 2, axis=1)
        left = np.maximum(np.sum(centred**2, axis=1) - explained, 1e-18 * centred.shape[1])
        ratios = explained / max(len(self.axes), 1) / left * np.maximum(df, 0)
        return fdtrc(max(len(self.axes), 1), np.maximum(df, 1), ratios) < _POSITION_PVALUE / n_tests

    def steps_of(self, columns: Floats) -> Floats:
        """Return the change to each row from the one before, with NaN if either is missing."""
        values = np.where(np.isnan(columns), np.nan, _scaled(columns))
        return np.diff(values[:, self.order], axis=1)[:, self.is_step]

    def are_the_visit(self, columns: Floats) -> Bools:
        """Return whether each of ``(count, n)`` varies, by the same steps in all subjects."""
        steps, visits = self.steps_of(columns), self.positions[self.order][1:][self.is_step]
        if not len(visits):
            return np.zeros(len(columns), dtype=bool)
        by_visit, is_present = Subjects(visits), ~np.isnan(steps)
        steps, counts = np.nan_to_num(steps), by_visit.sums(1.0 * is_present)
        shared = np.sum(by_visit.sums(steps) ** 2 / np.maximum(counts, 1) * (counts > 1), axis=1)
        total = np.sum(by_visit.sums(steps**2) * (counts > 1), axis=1)
        return (total - shared <= _MOST_UNSHARED_STEPS * total) & (total > 1e-20)


def _scaled(columns: Floats) -> Floats:
    """Return the columns scaled to lie within -1 and 1, with 0 where they are missing."""
    middles = np.fmax.reduce(columns, axis=1) / 2 + np.fmin.reduce(columns, axis=1) / 2
    values = np.nan_to_num(columns / 2 - middles[:, None] / 2)
    return values / np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)


def with_indicators(columns: Columns) -> Floats:
    """Return the complete ``columns`` with each of their common classes as an indicator."""
    return np.vstack(
        [
            values[None] if labels is None else 1.0 * common_classes(values, False)[1]
            for values, labels in zip(columns.values, columns.labels, strict=True)
        ]
    )


def follows_position(positions: Positions, y: Columns) -> bool:
    """Return whether the ranks of any column of a complete y do."""
    ranks = ranks_within(with_indicators(y), np.zeros(y.n, dtype=np.int64))
    return bool(positions.are_followed_by(ranks, len(ranks)).any())


def is_the_visit(positions: Positions, columns: Columns) -> bool:
    """Return whether the complete ``columns`` vary within subjects, and only with the visit."""
    numbers = with_indicators(columns)
    numbers = numbers[~positions.subjects.are_constant(numbers)]
    return bool(len(numbers) and positions.are_the_visit(numbers).all())


def are_a_sample(y: Columns, subjects: Subjects) -> bool:
    """Return whether the rows are many, such as cells, and y merely says which group each is in."""
    has_groups = len(np.unique(y.values)) <= MAX_NUMBERED_CLASSES
    is_label = has_groups or subjects.are_constant(y.values).all()
    return bool(subjects.sizes.max() > MOST_VISITS and is_label)


def guessed_visits(design: Design, y: Columns) -> Positions | None:
    """Return the visits that the order of the rows gives, if a trend over them is part of the null.

    It is not if y is the visit itself, such as a condition that all subjects meet in one order.
    """
    if design.visits is None or are_a_sample(y, subjects := subjects_of(design)):
        return None
    positions = Positions(subjects, design.visits)
    return None if is_the_visit(positions, y) else positions
