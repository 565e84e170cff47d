"""A shape, and the few words that say it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._null.result import Result
from .._utils.memo import cached_property
from .._utils.types import Array
from .profiles import MONOTONE, ONE_TURN

# The families. Two ordered sides: y's mean along x, x's mean along y, or both sides bent. Then one
# side classes, or both; a side of several columns; too little evidence for any shape; and an effect
# that changes with the covariates.
MEAN, SIDEWAYS, BOTH, X_CLASS, Y_CLASS, CLASSES, MULTIVARIATE, NONE, VARYING = range(9)
LEVEL, SPREAD = 1, 2  # the orders in which a class can stand out

DEGREE_OF_RUNS = {MONOTONE: LEVEL, ONE_TURN: SPREAD}  # of a class's share along the other side

_CURVES = {
    (MEAN, MONOTONE): "increasing",
    (MEAN, -MONOTONE): "decreasing",
    (MEAN, ONE_TURN): "U-shaped",
    (MEAN, -ONE_TURN): "inverted U",
    (SIDEWAYS, ONE_TURN): "spread grows",
    (SIDEWAYS, -ONE_TURN): "spread shrinks",
    (BOTH, ONE_TURN): "cross",
    (BOTH, -ONE_TURN): "ring",
    (MULTIVARIATE, 0): "multivariate",
    (NONE, 0): "none",
    (VARYING, 0): "varies with the covariates",
}
_DIFFERENCES = {LEVEL: "higher", -LEVEL: "lower", SPREAD: "more spread", -SPREAD: "less spread"}
UNNAMED = "y"
_ANSWERS = {"yes", "no", "y", "n", "true", "false"}


@dataclass(frozen=True)
class Shape:
    """``code`` is signed: the bands of a curve, or the order in which a class stands out.

    Thousands of features share one, so it remembers what it has worked out.
    """

    family: int
    code: int = 0
    x_class: Any = None
    y_class: Any = None

    @cached_property
    def is_curved(self) -> bool:
        """Whether it is known to be no plain rise or fall."""
        if self.family in (X_CLASS, Y_CLASS):
            return abs(self.code) > LEVEL
        return self.family <= BOTH and abs(self.code) > MONOTONE

    def words(self, x_name: str, y_name: str) -> str:
        """Given the names of the two columns, which only classes need."""
        if self.family == CLASSES:
            return f"more often {_class_in_class(self.x_class, self.y_class, y_name)}"
        if self.family == X_CLASS:
            return f"y {difference_words(self.code, class_name(self.x_class, x_name))}"
        if self.family == Y_CLASS:
            return difference_words(self.code, class_name(self.y_class, y_name))
        return self._curve

    @cached_property
    def _curve(self) -> str:
        if (self.family, self.code) in _CURVES:
            return _CURVES[self.family, self.code]
        wave = f"wave with {abs(self.code)} bands"
        return {MEAN: wave, SIDEWAYS: f"sideways {wave}", BOTH: "checkerboard"}[self.family]

    def as_marker(self, label: Any, y_name: str) -> str:
        """For a y that is 1 in the class ``label``, whose share then runs along x in this shape."""
        if self.family in (NONE, VARYING):
            return self._curve
        if self.family == X_CLASS:
            often = "more often" if self.code > 0 else "less often"
            return f"{often} {_class_in_class(self.x_class, label, y_name)}"
        degree = DEGREE_OF_RUNS.get(abs(self.code), 0) * (self.family == MEAN)
        return difference_words(degree if self.code > 0 else -degree, class_name(label, y_name))


NO_SHAPE, OF_VECTORS, OF_VARYING = Shape(NONE), Shape(MULTIVARIATE), Shape(VARYING)


def difference_words(degree: int, where: str) -> str:
    """How numbers differ in some classes, in this signed order."""
    return f"{_DIFFERENCES.get(degree, 'distributed differently')} in {where}"


def _class_in_class(x_class: Any, y_class: Any, y_name: str) -> str:
    """Two bare labels do only if the target has no name, and they cannot be mistaken."""
    if y_name == UNNAMED and not is_answer(x_class) and x_class != y_class:
        return f"{x_class} in {class_name(y_class)}"
    return f"{x_class} when {y_name} is {y_class}"


def is_answer(label: Any) -> bool:
    """Such as "Yes", which means nothing without its column."""
    return isinstance(label, str | bool) and str(label).casefold() in _ANSWERS


def is_denial(label: Any) -> bool:
    return isinstance(label, str) and label.casefold() in ("no", "n", "false")


def class_name(label: Any, column: str = UNNAMED) -> str:
    if is_answer(label) and column != UNNAMED:
        return f"{column}={label}"
    return label if isinstance(label, str) and not label.isdigit() else f"class {label}"


def class_order(label: Any) -> tuple[float, str]:
    """A sort key that puts numbers and numerals first, in their order."""
    is_number = isinstance(label, int | float) or str(label).isdecimal()
    return float(label) if is_number else float("inf"), str(label)


# A class that is second highest lies in the middle of the high values. It is called higher all the
# same, if the trend has this share of the squared coefficient.
_SHIFT_SHARE = 1 / 3


def marker_shapes(found: Result, label: object, y_name: str) -> Array:
    """From what was found of features against an indicator of the class."""
    is_shift = found.trends**2 > _SHIFT_SHARE * found.coefficients**2
    shifts = np.where(is_shift, np.sign(found.trends), 0).astype(int).tolist()

    @cache
    def words(shape: Shape, shift: int) -> str:
        if shift and (shape.family, shape.code) == (MEAN, -ONE_TURN):
            shape = Shape(MEAN, shift * MONOTONE)
        return shape.as_marker(label, y_name)

    return np.array(list(map(words, found.shapes, shifts)))
