"""A shape, and the few words that say it."""

from dataclasses import dataclass
from typing import Any

from .._memo import cached_property
from .profiles import MONOTONE, ONE_TURN

# The families. Two ordered sides: y's mean along x, x's mean along y, or both sides bent. Then one
# side classes, or both; a side of several columns; and too little evidence for any shape.
MEAN, SIDEWAYS, BOTH, X_CLASS, Y_CLASS, CLASSES, MULTIVARIATE, NONE = range(8)
LEVEL, SPREAD = 1, 2  # the orders in which a class can stand out

ORDER_OF_BANDS = {MONOTONE: LEVEL, ONE_TURN: SPREAD}  # of a class's share along the other side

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
}
_DIFFERENCES = {LEVEL: "higher", -LEVEL: "lower", SPREAD: "more spread", -SPREAD: "less spread"}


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

    @cached_property
    def words(self) -> str:
        difference = _DIFFERENCES.get(self.code, "differs")
        if self.family == CLASSES:
            return f"more often {self.x_class} in {class_name(self.y_class)}"
        if self.family == X_CLASS:
            return f"y {difference} in {class_name(self.x_class)}"
        if self.family == Y_CLASS:
            return f"{difference} in {class_name(self.y_class)}"
        if (self.family, self.code) in _CURVES:
            return _CURVES[self.family, self.code]
        wave = f"wave with {abs(self.code)} bands"
        return {MEAN: wave, SIDEWAYS: f"sideways {wave}", BOTH: "checkerboard"}[self.family]

    def as_marker(self, label: Any) -> str:
        """For a y that is 1 in the class ``label``, whose share then runs along x in this shape."""
        if self.family == NONE:
            return self.words
        if self.family == X_CLASS:
            often = "more often" if self.code > 0 else "less often"
            return f"{often} {class_name(self.x_class)} in {class_name(label)}"
        order = ORDER_OF_BANDS.get(abs(self.code), 0) * (self.family == MEAN)
        return Shape(Y_CLASS, order if self.code > 0 else -order, y_class=label).words


NO_SHAPE, OF_VECTORS = Shape(NONE), Shape(MULTIVARIATE)


def class_name(label: Any) -> str:
    return label if isinstance(label, str) and not label.isdigit() else f"class {label}"


def class_order(label: Any) -> tuple[float, str]:
    """A sort key that puts numbers and numerals first, in their order."""
    is_number = isinstance(label, int | float) or str(label).isdecimal()
    return float(label) if is_number else float("inf"), str(label)
