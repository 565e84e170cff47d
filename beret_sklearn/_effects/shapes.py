"""The shape of a dependence, from the same correlations as its strength."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._data.variable import Labels
from .._utils.types import Array, Floats, Ints
from .coefficient import CorrelationMatrices
from .profiles import MONOTONE, CellFunctions, profiles_of, sign_runs_of
from .words import BOTH, CLASSES, MEAN, NO_SHAPE, SIDEWAYS, X_CLASS, Y_CLASS, Shape, is_denial

LOG_DESCRIBED_BELOW = np.log(0.05)  # a larger p-value has no shape worth a word
_DEGREE_COST = 3.0  # of a chi-square, for each further order in a profile
# A difference in level is the simplest, and stands unless another order has twice its chi-square.
# So does the class that is highest, against the one that is lowest.
_SIMPLER = 2.0


class Effects(NamedTuple):
    """For a batch."""

    coefficients: Floats
    trends: Floats  # the correlation of the first functions, for two ordered sides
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
) -> list[Shape]:
    """``x``, ``y`` and ``x_labels`` cover just these ``items``."""
    codes, shared = _find(matrices, items, x, y).tolist(), cache(partial(_shape, None, y_labels))
    return [
        shared(*code) if labels is None else _shape(labels, y_labels, *code)
        for code, labels in zip(codes, x_labels, strict=True)
    ]


def _shape(x: Labels, y: Labels, family: int, code: int, x_class: int, y_class: int) -> Shape:
    if family in (X_CLASS, Y_CLASS) and len(labels := x or y or []) == 2:
        # Of two classes, tell of the "Yes", or else of the one that is higher.
        named, other = labels[x_class + y_class], labels[1 - x_class - y_class]
        if is_denial(named) or (code < 0 and not is_denial(other)):
            code, x_class, y_class = -code, 1 - x_class, 1 - y_class
    return Shape(family, code, x and x[x_class], y and y[y_class])


def _find(matrices: CorrelationMatrices, items: Ints, x: CellFunctions, y: CellFunctions) -> Ints:
    """Per item its family; its signed bands or order; and the class of x and of y that it names."""
    out, (heights, widths) = np.zeros((len(items), 4), dtype=np.int64), matrices.sizes[:, items]
    scales = matrices.scales[items] * np.sqrt(matrices.n_effective[items])
    scales = (scales * _orientations(x, heights) * _orientations(y, widths))[:, None, None]
    if len(at := np.flatnonzero(~x.is_classes & ~y.is_classes)):
        z = scales[at] * matrices.padded(items[at])
        out[at, 0], out[at, 1] = _of_curves(z, heights[at], widths[at], x.take(at), y.take(at))
    for family, is_family in (
        (CLASSES, x.is_classes & y.is_classes),
        (X_CLASS, x.is_classes & ~y.is_classes),
        (Y_CLASS, ~x.is_classes & y.is_classes),
    ):
        members = np.flatnonzero(is_family)
        for places, part in matrices.by_size(items[members]):
            at = members[places]
            z, out[at, 0] = scales[at] * part, family
            if family == CLASSES:
                out[at, 2], out[at, 3] = _of_two_classes(z)
            elif family == X_CLASS:
                out[at, 1], out[at, 2] = _of_classes(z.swapaxes(1, 2))
            else:
                out[at, 1], out[at, 3] = _of_classes(z)
    return out


def _orientations(functions: CellFunctions, counts: Ints) -> Floats:
    """The sign that makes a lone function rise, or for two classes mark the first."""
    first, n_cells = functions.places[0], functions.places[3]
    rises = functions.values[first + n_cells - 1] > functions.values[first]
    return np.where((counts == 1) & (rises == functions.is_classes), -1.0, 1.0)


def _of_two_classes(z: Floats) -> tuple[Ints, Ints]:
    """The cell with the largest excess. A lone function, turned over, marks the second class."""
    for axis in (1, 2):
        z = np.concatenate([z, -z], axis=axis) if z.shape[axis] == 1 else z
    if z.shape[2] == 2:  # the second class of y is the rarer, and the one to tell of
        return z[:, :, 1].argmax(axis=1), np.ones(len(z), dtype=np.int64)
    return np.divmod(z.reshape(len(z), -1).argmax(axis=1), z.shape[2])


def _of_classes(z: Floats) -> tuple[Ints, Ints]:
    """From ``z (items, degrees, classes)``: the order from 1, signed; the class that stands out."""
    energies = np.sum(z**2 - 1, axis=2)
    energies[:, 0] *= _SIMPLER
    degrees = np.argmax(energies - _DEGREE_COST * np.arange(z.shape[1]), axis=1)
    z = z[np.arange(len(z)), degrees]
    high, low = z.max(axis=1), z.min(axis=1)
    is_high = (high > 0) & (_SIMPLER * high**2 >= low**2)
    classes = np.where(is_high, z.argmax(axis=1), z.argmin(axis=1))
    return np.where(is_high, degrees + 1, -degrees - 1), classes


def _of_curves(
    z: Floats, heights: Ints, widths: Ints, x: CellFunctions, y: CellFunctions
) -> tuple[Ints, Ints]:
    """The family that holds the most, and its signed bands.

    A trend or a curve in the mean has echoes in the other families, but they are weaker than it.
    """
    mean, mean_runs = _of_profiles(z[:, :, 0], x)
    sideways, sideways_runs = _of_profiles(z[:, 0], y)
    sideways = np.where(np.abs(sideways_runs) > MONOTONE, sideways - z[:, 0, 0] ** 2, -np.inf)

    a, b = np.indices(z.shape[1:]).reshape(2, -1)
    flat, each = z.reshape(len(z), -1), np.arange(len(z))
    is_bent = (a > 0) & (b > 0) & (a < heights[:, None]) & (b < widths[:, None])
    energies = np.where(is_bent, flat**2 - _DEGREE_COST * np.log((a + 1.0) * (b + 1)), -np.inf)
    best = energies.argmax(axis=1)
    both_runs = (np.maximum(a, b)[best] + 2) * np.where(flat[each, best] > 0, 1, -1)
    cases = [energies[each, best] > np.maximum(mean, sideways), sideways > mean]
    families = np.select(cases, [BOTH, SIDEWAYS], MEAN)
    return families, np.select(cases, [both_runs, sideways_runs], mean_runs)


def _of_profiles(z: Floats, functions: CellFunctions) -> tuple[Floats, Ints]:
    """Of ``sum(z[a] f_a)`` over the orders worth keeping: its penalised chi-square, its bands."""
    degrees = np.arange(z.shape[1])
    running = _DEGREE_COST + np.cumsum(z**2 - _DEGREE_COST, axis=1)
    running[degrees >= functions.places[1, :, None]] = -np.inf
    best, last = running.max(axis=1), running.argmax(axis=1)
    runs = np.where(z[:, 0] >= 0, MONOTONE, -MONOTONE)
    if len(at := np.flatnonzero(last)):
        profiles, weights = profiles_of(z[at] * (degrees <= last[at, None]), functions.take(at))
        # What a profile explains is no longer noise, which lets a small, clean sample show a shape.
        noise = np.maximum(1 - best[at] / weights.sum(axis=1), 0.1)
        runs[at] = sign_runs_of(profiles, weights / noise[:, None])
    return best, runs
