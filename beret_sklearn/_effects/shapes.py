"""The shape of a dependence, from the same correlations Z as its coefficient.

The first column of Z expands y's mean along x, and the first row x's mean along y. Degrees are kept
by a penalised chi-square, as in a data-driven smooth test (Ledwina 1994).
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._data.variable import Labels
from .._methods.adaptive.normal_limit import degree_penalty
from .._utils.types import Array, Floats, Ints
from .coefficient import CorrelationMatrices
from .extreme_classes import extreme_classes
from .profiles import MONOTONE, ONE_TURN, CellFunctions, fits_of, profiles_of, sign_runs_of
from .words import NO_SHAPE, Relation, Shape, is_denial

# Our choice:
LOG_DESCRIBED_BELOW = np.log(0.05)  # a feature with a larger p-value gets no shape
_DEGREE_COST = 3.0  # the penalty on a chi-square for each further degree in a profile
# A difference in location stands unless another degree has this many times its chi-square.
_SIMPLER_FACTOR = 2.0
# From this chi-square, a change in the mean is beyond doubt. It is then named first, unless another
# pattern has this many times as much.
_CLEAR_MEAN, _CLEAR_MEAN_FACTOR = 15.0, 4.0
_LOPSIDED_SHARE = 0.75  # of a U shape that a monotone fit explains, if it is mostly one arm
_LEAST_NOISE_SHARE = 0.05  # of the variance, however much the classes explain


class Effects(NamedTuple):
    """The coefficients, trends and shapes of a batch of features."""

    coefficients: Floats
    # The correlation of the first functions, for an ordered X and a y of numbers or two classes.
    trends: Floats
    shapes: Array  # of Shape objects

    @classmethod
    def of_none(cls, count: int | tuple[int, ...]) -> "Effects":
        return cls(np.zeros(count), np.zeros(count), np.full(count, NO_SHAPE, dtype=object))


def shapes_of(
    matrices: CorrelationMatrices,
    items: Ints,
    x: CellFunctions,
    y: CellFunctions,
    x_labels: Sequence[Labels],
    y_labels: Labels,
    class_sizes: Callable[[int, Ints], Floats],
) -> list[Shape]:
    """Return the shapes of these ``items``, which are all that ``x``, ``y`` and ``x_labels`` cover.

    ``class_sizes(axis, some items)`` gives the rows in each class, where there are more than two.
    """
    codes = _classify(matrices, items, x, y, class_sizes).tolist()
    shared = cache(partial(_shape, None, y_labels))
    return [
        shared(*code) if labels is None else _shape(labels, y_labels, *code)
        for code, labels in zip(codes, x_labels, strict=True)
    ]


def _shape(x: Labels, y: Labels, *fields: int) -> Shape:
    relation, x_runs, y_runs, sign, mostly, spread, x_class, y_class, lowest = fields
    labels = x or y or []
    if relation in (Relation.X_CLASS, Relation.Y_CLASS) and len(labels) == 2:
        # Of two classes, name the "Yes", or else the one that is higher.
        named, other = labels[x_class + y_class], labels[1 - x_class - y_class]
        if is_denial(named) or (sign < 0 and not is_denial(other)):
            sign, x_class, y_class = -sign, 1 - x_class, 1 - y_class
    return Shape(
        Relation(relation), x_runs, y_runs, sign, x and x[x_class], y and y[y_class],
        lowest=None if lowest < 0 else labels[lowest], mostly=mostly, spread=spread,
    )  # fmt: skip


def _classify(
    matrices: CorrelationMatrices,
    items: Ints,
    x: CellFunctions,
    y: CellFunctions,
    class_sizes: Callable[[int, Ints], Floats],
) -> Ints:
    """Return ``(items, 9)``: the fields that ``_shape`` takes, with classes by their codes."""
    fields, (heights, widths) = np.zeros((9, len(items)), dtype=np.int64), matrices.sizes[:, items]
    relations, x_runs, y_runs, signs, _, _, x_classes, y_classes, lowest = fields
    lowest[:], n = -1, matrices.n_effective[items]
    scales = matrices.scales[items] * np.sqrt(n)
    scales = (scales * _orientations(x, heights) * _orientations(y, widths))[:, None, None]
    if len(at := np.flatnonzero(~x.is_classes & ~y.is_classes)):
        z, relations[at] = scales[at] * matrices.padded(items[at]), Relation.CURVE
        fields[1:6, at] = _of_curves(z, heights[at], widths[at], x.take(at), y.take(at))
    for relation, is_relation in (
        (Relation.CLASSES, x.is_classes & y.is_classes),
        (Relation.X_CLASS, x.is_classes & ~y.is_classes),
        (Relation.Y_CLASS, ~x.is_classes & y.is_classes),
    ):
        members = np.flatnonzero(is_relation)
        for places, part in matrices.by_size(items[members]):
            at = members[places]
            z, relations[at] = scales[at] * part, relation
            if relation == Relation.CLASSES:
                x_classes[at], y_classes[at] = _of_two_classes(z)
            elif relation == Relation.X_CLASS:
                found = _of_classes(z.swapaxes(1, 2), partial(class_sizes, 0, items[at]), n[at])
                y_runs[at], signs[at], x_classes[at], lowest[at] = found
            else:
                found = _of_classes(z, partial(class_sizes, 1, items[at]), n[at])
                x_runs[at], signs[at], y_classes[at], lowest[at] = found
    return fields.T


def _orientations(functions: CellFunctions, counts: Ints) -> Floats:
    """Return the sign that makes a single function rise, or for two classes mark the first."""
    first, n_cells = functions.places[0], functions.places[3]
    rises = functions.values[first + n_cells - 1] > functions.values[first]
    return np.where((counts == 1) & (rises == functions.is_classes), -1.0, 1.0)


def _of_two_classes(z: Floats) -> tuple[Ints, Ints]:
    """Return the cell with the largest excess.

    A single function, turned over, marks the second class.
    """
    for axis in (1, 2):
        z = np.concatenate([z, -z], axis=axis) if z.shape[axis] == 1 else z
    if z.shape[2] == 2:  # the second class of y is the rarer, and the one to name
        return z[:, :, 1].argmax(axis=1), np.ones(len(z), dtype=np.int64)
    return np.divmod(z.reshape(len(z), -1).argmax(axis=1), z.shape[2])


def _of_classes(z: Floats, sizes: Callable[[], Floats], n: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the sign runs of ``z (items, degrees, classes)``, and its ``extreme_classes``."""
    energies = np.sum(z**2 - 1, axis=2)
    energies[:, 0] *= np.where(energies[:, 0] > _CLEAR_MEAN, _CLEAR_MEAN_FACTOR, _SIMPLER_FACTOR)
    degrees = np.argmax(energies - _DEGREE_COST * np.arange(z.shape[1]), axis=1)
    z, none = z[np.arange(len(z)), degrees], np.full(len(z), -1)
    if z.shape[1] <= 2:
        return degrees + MONOTONE, np.where(z.max(axis=1) > 0, 1, -1), z.argmax(axis=1), none
    noise = np.sqrt(np.maximum(1 - np.sum(z**2, axis=1) / n, _LEAST_NOISE_SHARE))
    signs, classes, lowest = extreme_classes(z, sizes(), noise)
    return degrees + MONOTONE, signs, classes, np.where(degrees == 0, lowest, none)


def _of_curves(z: Floats, heights: Ints, widths: Ints, x: CellFunctions, y: CellFunctions) -> Ints:
    """Return ``(5, items)``: the sign runs along X and y, the sign, ``mostly`` and ``spread``.

    They are those of y's mean along X, of X's mean along y, or of the best product of two curved
    functions, whichever has the largest penalised chi-square. A clear change in y's mean is
    favoured, since any strong one shows in the other two as well.
    """
    mean, mean_runs, mostly = best_profiles(z[:, :, 0], x)
    sideways, sideways_runs, _ = best_profiles(z[:, 0], y)
    sideways = np.where(np.abs(sideways_runs) > MONOTONE, sideways - z[:, 0, 0] ** 2, -np.inf)

    a, b = np.indices(z.shape[1:]).reshape(2, -1)
    flat, each = z.reshape(len(z), -1), np.arange(len(z))
    is_bent = (a > 0) & (b > 0) & (a < heights[:, None]) & (b < widths[:, None])
    energies = np.where(is_bent, flat**2 - degree_penalty((a + 1.0) * (b + 1)), -np.inf)
    best = energies.argmax(axis=1)
    two, none = np.full(len(z), MONOTONE), np.zeros(len(z))
    is_clear = (mean > _CLEAR_MEAN) & (np.abs(mean_runs) <= ONE_TURN)
    favoured = np.where(is_clear, _CLEAR_MEAN_FACTOR * mean, mean)
    is_funnel = (sideways > mean) & (np.abs(sideways_runs) == ONE_TURN)
    spread = np.sign(sideways_runs) * (is_funnel & (np.abs(mean_runs) == MONOTONE))
    return np.select(
        [energies[each, best] > np.maximum(favoured, sideways), sideways > favoured],
        [
            [a[best] + MONOTONE, b[best] + MONOTONE, np.sign(flat[each, best]), none, none],
            [two, np.abs(sideways_runs), np.sign(sideways_runs), none, none],
        ],
        [np.abs(mean_runs), two, np.sign(mean_runs), mostly, spread],
    ).astype(np.int64)


def best_profiles(
    z: Floats, functions: CellFunctions, is_correlation: bool = True
) -> tuple[Floats, Ints, Ints]:
    """Return the penalised chi-square of ``sum(z[a] f_a)`` over the degrees kept, its signed sign
    runs, and for a U shape that is mostly one arm that arm's sign.
    """
    degrees = np.arange(z.shape[1])
    running = _DEGREE_COST + np.cumsum(z**2 - _DEGREE_COST, axis=1)
    running[degrees >= functions.places[1, :, None]] = -np.inf
    best, last = running.max(axis=1), running.argmax(axis=1)
    runs = np.where(z[:, 0] >= 0, MONOTONE, -MONOTONE)
    mostly = np.zeros(len(z), dtype=np.int64)
    if len(at := np.flatnonzero(last)):
        profiles, weights = profiles_of(z[at] * (degrees <= last[at, None]), functions.take(at))
        # What a profile explains is no longer noise, which lets a small, clean sample show a shape.
        explained = best[at] / weights.sum(axis=1) if is_correlation else np.zeros(len(weights))
        noise = np.maximum(1 - explained, 0.1)
        runs[at] = sign_runs_of(profiles, weights / noise[:, None])
        if (turns := np.abs(runs[at]) == ONE_TURN).any():
            rising, falling, *turning = fits_of(profiles[turns], weights[turns])
            is_lopsided = np.maximum(rising, falling) > _LOPSIDED_SHARE * np.maximum(*turning)
            mostly[at[turns]] = np.sign(rising - falling) * is_lopsided
    return best, runs, mostly
