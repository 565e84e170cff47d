"""The shape of a dependence, from the same correlations as its strength."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._compiling import compiled, compiled_step
from .._input.encoding import Labels
from .._types import Array, Floats, Ints
from .profiles import MONOTONE, Functions, bands_of, profile_of
from .strength import Matrices
from .words import BOTH, CLASSES, MEAN, NO_SHAPE, SIDEWAYS, X_CLASS, Y_CLASS, Shape

LOG_DESCRIBED_BELOW = np.log(0.05)  # a larger p-value has no shape worth a word
_ORDER_COST = 3.0  # of a chi-square, for each further order in a profile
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
    matrices: Matrices,
    items: Ints,
    x: Functions,
    y: Functions,
    x_labels: Sequence[Labels],
    y_labels: Labels,
) -> list[Shape]:
    """``x``, ``y`` and ``x_labels`` cover just these ``items``."""
    codes, shared = _find(matrices, items, x, y).tolist(), cache(partial(_shape, None, y_labels))
    return [
        shared(*own) if labels is None else _shape(labels, y_labels, *own)
        for own, labels in zip(codes, x_labels, strict=True)
    ]


def _shape(x: Labels, y: Labels, family: int, code: int, x_class: int, y_class: int) -> Shape:
    if code < 0 and family in (X_CLASS, Y_CLASS) and len(x or y or []) == 2:  # name the other
        code, x_class, y_class = -code, 1 - x_class, 1 - y_class
    return Shape(family, code, x and x[x_class], y and y[y_class])


@compiled
def _find(matrices: Matrices, items: Ints, x: Functions, y: Functions) -> Ints:
    """Per item its family; its signed bands or order; and the class of x and of y that it names."""
    out = np.zeros((len(items), 4), dtype=np.int64)
    for at in range(len(items)):
        item = items[at]
        height, width = matrices.sizes[0, item], matrices.sizes[1, item]
        z, flat = np.empty((2, height * width)), matrices.z[matrices.starts[item] :]
        scale = matrices.scales[item] * np.sqrt(matrices.n_effective[item])
        scale *= _orientation(x, at, height) * _orientation(y, at, width)
        for a in range(height):
            for b in range(width):
                z[0, a * width + b] = z[1, b * height + a] = scale * flat[a * width + b]
        by_x, by_y = z[0].reshape((height, width)), z[1].reshape((width, height))
        if x.is_classes[at] and y.is_classes[at]:
            _of_two_classes(by_x, out[at])
        elif y.is_classes[at]:
            out[at, 1], out[at, 3] = _of_classes(by_x)
            out[at, 0] = Y_CLASS
        elif x.is_classes[at]:
            out[at, 1], out[at, 2] = _of_classes(by_y)
            out[at, 0] = X_CLASS
        else:
            out[at, 0], out[at, 1] = _of_curves(by_x, by_y, x, y, at)
    return out


@compiled_step
def _orientation(side: Functions, at: int, count: int) -> float:
    """The sign that makes a lone function rise, or for two classes mark the first."""
    if count > 1:
        return 1.0
    first = side.places[0, at]
    rises = side.values[first + side.places[3, at] - 1] > side.values[first]
    return -1.0 if rises == side.is_classes[at] else 1.0


@compiled_step
def _of_two_classes(z: Floats, out: Ints) -> None:
    """The cell with the largest excess. A lone function, turned over, marks the second class."""
    best, out[0] = -np.inf, CLASSES
    for a in range(max(len(z), 2)):
        for b in range(max(z.shape[1], 2)):
            value = z[min(a, len(z) - 1), min(b, z.shape[1] - 1)]
            value *= -1.0 if (a == len(z)) != (b == z.shape[1]) else 1.0
            if value > best:
                best, out[2], out[3] = value, a, b


@compiled_step
def _of_classes(z: Floats) -> tuple[int, int]:
    """From ``z (orders, classes)``: the order from 1, signed; and the class that stands out."""
    order, best = 0, -np.inf
    for a in range(len(z)):
        energy = 0.0
        for value in z[a]:
            energy += value**2 - 1
        energy = energy * (1.0 if a else _SIMPLER) - _ORDER_COST * a
        if energy > best:
            order, best = a, energy
    high = low = 0
    for b in range(z.shape[1]):
        high = b if z[order, b] > z[order, high] else high
        low = b if z[order, b] < z[order, low] else low
    if z[order, high] > 0 and _SIMPLER * z[order, high] ** 2 >= z[order, low] ** 2:
        return order + 1, high
    return -order - 1, low


@compiled
def _of_curves(by_x: Floats, by_y: Floats, x: Functions, y: Functions, at: int) -> tuple[int, int]:
    """The family that holds the most, and its signed bands.

    A trend or a curve in the mean has echoes in the other families, but they are weaker than it.
    """
    mean, mean_bands = _of_profile(by_y[0], x, at)
    sideways, sideways_bands = _of_profile(by_x[0], y, at)
    sideways = sideways - by_x[0, 0] ** 2 if abs(sideways_bands) > MONOTONE else -np.inf
    both, both_bands = -np.inf, 0
    for a in range(1, len(by_x)):
        for b in range(1, len(by_y)):
            energy = by_x[a, b] ** 2 - _ORDER_COST * np.log((a + 1.0) * (b + 1))
            if energy > both:
                both = energy
                both_bands = (max(a, b) + 2) * (1 if by_x[a, b] > 0 else -1)
    if both > max(mean, sideways):
        return BOTH, both_bands
    return (SIDEWAYS, sideways_bands) if sideways > mean else (MEAN, mean_bands)


@compiled
def _of_profile(z: Floats, side: Functions, at: int) -> tuple[float, int]:
    """Of ``sum(z[a] f_a)`` over the orders worth keeping: its penalised chi-square, its bands."""
    count, best, running = 1, -np.inf, _ORDER_COST
    for a in range(min(len(z), side.places[1, at])):
        running += z[a] ** 2 - _ORDER_COST
        if running > best:
            count, best = a + 1, running
    if count == 1:
        return best, MONOTONE if z[0] >= 0 else -MONOTONE
    profile, weights = profile_of(z[:count], side, at)
    # What the profile explains is no longer noise, which lets a small, clean sample show a shape.
    return best, bands_of(profile, weights / max(1 - best / np.sum(weights), 0.1))
