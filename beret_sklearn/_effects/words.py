"""A shape, and the words for it in tables, patterns and markers."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from .._data.variable import Labels
from .._null.result import Result
from .._utils.memo import cached_property
from .._utils.types import Array
from .profiles import MONOTONE, ONE_TURN


class Relation(IntEnum):
    """The kind of relation that a shape describes."""

    CURVE = 0  # two ordered variables
    X_CLASS = 1  # a class of X against an ordered y
    Y_CLASS = 2
    CLASSES = 3
    MULTIVARIATE = 4
    NONE = 5  # there is too little evidence for any shape
    VARYING = 6  # the effect changes with the covariates
    # The risk along X. With three runs along y it reverses, and has the late effect's sign.
    # Otherwise y's class is the period, if any, in which the effect is strongest.
    HAZARD = 7
    CLASS_HAZARD = 8
    # One side's course over time, along the other side or in one of its classes.
    SLOPE = 9
    CURVATURE = 10


# Each pair of phrases is for a positive and for a negative sign. Curves are keyed by their sign
# runs along X and along y, and the others by those along the ordered variable.
_CURVES = {
    (MONOTONE, MONOTONE): ("increasing", "decreasing"),
    (ONE_TURN, MONOTONE): ("U-shaped", "inverted U"),
    (MONOTONE, ONE_TURN): ("spread grows", "spread shrinks"),
    (ONE_TURN, ONE_TURN): ("cross", "ring"),
}
_FUNNELS = ("funnel or sideways U, opening right", "funnel or sideways U, opening left")
DIFFERENCES = {MONOTONE: ("higher", "lower"), ONE_TURN: ("more spread", "less spread")}
_CLASS_PLACES = {
    MONOTONE: ("at high values", "at low values"),
    ONE_TURN: ("at both extremes", "in the middle"),
}
_HAZARDS = {MONOTONE: ("rises", "falls"), ONE_TURN: ("is U-shaped", "is an inverted U")}
_COURSES = {
    Relation.SLOPE: ("slope{} is higher", "slope{} is lower"),
    Relation.CURVATURE: ("course{} bends down more", "course{} bends up more"),
}
_COURSE_PLACES = {MONOTONE: "at higher", ONE_TURN: "at both extremes of"}
_PLAIN_RELATIONS = {
    Relation.MULTIVARIATE: "multivariate",
    Relation.NONE: "none",
    Relation.VARYING: "varies with the covariates",
}
_TOGETHER = ("often missing together", "seldom missing together")
UNNAMED = "y"
_ANSWERS = {"yes", "no", "y", "n", "true", "false"}


@dataclass(frozen=True)
class Shape:
    """The sign runs of a dependence along X and along y, and whether their ends go together.

    A line has two runs along each, and a parabola three along X. One class against the rest has
    two. Tables and patterns both take their words from here.
    """

    relation: Relation
    x_runs: int = 0
    y_runs: int = 0
    sign: int = 0
    x_class: Any = None
    y_class: Any = None
    is_course_of_y: bool = False  # and not of X
    outcome: str = ""  # such as " of good", for the course of a class
    # Of missing indicators: X's against y; and for a pair, y's against X and the two together.
    missing: tuple["Shape", ...] = ()
    lowest: Any = None  # a class, if the one above is the highest of several that all differ
    mostly: int = 0  # the sign of the longer arm of a lopsided U shape
    spread: int = 0  # the sign of a change in spread, where it is larger than that in the mean

    @cached_property  # thousands of features share one shape
    def is_curved(self) -> bool:
        """Return whether the shape is known to be no plain rise or fall."""
        return max(self.x_runs, self.y_runs) > MONOTONE

    def words(self, x_name: str, y_name: str) -> str:
        """Return the shape's words for a table of results.

        Only classes and missing values need the columns' names.
        """
        if self.missing:
            of_x, of_y, of_both = (*self.missing, NO_SHAPE, NO_SHAPE)[:3]
            return _listed(
                replace(self, missing=()).words(x_name, y_name),
                of_x._of_indicator(x_name, y_name),
                of_y._of_indicator(y_name, x_name),
                _TOGETHER[of_both.sign < 0] if of_both.sign else "",
            )
        if self.relation == Relation.CURVE or self.relation in _PLAIN_RELATIONS:
            return self._curve
        if self.relation in _COURSES:
            name, label = (x_name, self.x_class) if self.is_course_of_y else (y_name, self.y_class)
            return self._course(name, label)
        if self.relation == Relation.HAZARD:
            return self._hazard
        if self.relation == Relation.CLASS_HAZARD:
            return f"risk is {self._extremes(self.x_class, x_name)}"
        if self.relation == Relation.CLASSES:
            return f"more often {_class_in_class(self.x_class, self.y_class, y_name)}"
        if self.relation == Relation.X_CLASS:
            return f"y {self._difference(self.y_runs, self.x_class, x_name)}"
        return self._difference(self.x_runs, self.y_class, y_name)

    def _difference(self, runs: int, label: Any, column: str) -> str:
        if self.lowest is not None:
            return self._extremes(label, column)
        return difference_words(runs, self.sign, class_name(label, column))

    def _extremes(self, label: Any, column: str) -> str:
        text = f"{'lowest' if self.sign < 0 else 'highest'} in {class_name(label, column)}"
        return (
            text if self.lowest is None else f"{text}, lowest in {class_name(self.lowest, column)}"
        )

    def as_pattern(self, y_name: str) -> str:
        """Return the shape's words for a pattern, which say where its regions lie."""
        if self.relation == Relation.Y_CLASS:
            where = _CLASS_PLACES.get(self.x_runs, ("in alternating bands",) * 2)[self.sign < 0]
            is_named = is_answer(self.y_class) and y_name != UNNAMED
            return (
                f"{y_name}={self.y_class} {where}" if is_named else f"class {self.y_class} {where}"
            )
        if (self.x_runs, self.y_runs) == (MONOTONE, ONE_TURN):
            return _FUNNELS[self.sign < 0]
        has_size = self._curve == "checkerboard"
        return f"{self._curve}, {self.x_runs} by {self.y_runs}" if has_size else self._curve

    def as_marker(self, label: Any, y_name: str) -> str:
        """Return the shape's words for a y that is 1 in the class ``label``, whose share runs along
        X in this shape.
        """
        if self.missing:
            of_values, of_missing = replace(self, missing=()), self.missing[0]
            if of_missing.relation == Relation.CURVE:
                of_missing = replace(of_missing, relation=Relation.Y_CLASS, y_class=label)
            elif of_missing.relation in _COURSES and not of_missing.is_course_of_y:
                of_missing = replace(of_missing, y_class=label)
            return _listed(of_values.as_marker(label, y_name), of_missing._of_indicator("", y_name))
        if self.relation in _PLAIN_RELATIONS:
            return self._curve
        if self.relation in _COURSES and not self.is_course_of_y:
            return self._course(y_name, label)
        if self.relation in _COURSES:
            return replace(self, outcome=f" of {class_name(label, y_name)}").words("values", "")
        if self.relation == Relation.X_CLASS:
            often = "more often" if self.sign > 0 else "less often"
            return f"{often} {_class_in_class(self.x_class, label, y_name)}"
        runs, sign = (MONOTONE, self.mostly) if self.mostly else (self.x_runs, self.sign)
        return difference_words(runs, sign, class_name(label, y_name))

    def _of_indicator(self, x_name: str, y_name: str) -> str:
        """Return the words for an X that is 1 where the column of this name is missing."""
        when, is_lower = f"when {x_name} is missing" if x_name else "when missing", self.sign < 0
        if self.relation == Relation.NONE:
            return ""
        if self.relation == Relation.CURVE:
            return f"{y_name} {_differences(self.y_runs)[is_lower]} {when}"
        if self.relation == Relation.Y_CLASS:
            often = f"missing {('more', 'less')[is_lower]} often"
            return f"{x_name} {often} in {class_name(self.y_class, y_name)}".lstrip()
        if self.relation == Relation.HAZARD:
            risk = f"is {DIFFERENCES[MONOTONE][is_lower]}"
            return f"risk {risk if self.y_runs == MONOTONE else 'reverses over time'} {when}"
        if self.relation in _COURSES and self.is_course_of_y:
            return f"{_COURSES[self.relation][is_lower].format(self.outcome)} {when}"
        if self.relation in _COURSES:
            return replace(self, outcome=" of the share missing").words(x_name, y_name)
        if self.relation == Relation.VARYING:
            return f"the effect of missing values {self._curve}"
        return "y differs where values are missing"

    def _course(self, name: str, label: Any) -> str:
        """Return the words for a course, where the other side has this name and perhaps a class."""
        is_lower = self.sign < 0
        if label is False:  # of two classes, name the one that is true
            label, is_lower = True, not is_lower
        text = _COURSES[self.relation][is_lower].format(self.outcome)
        if label is not None:
            return f"{text} in {class_name(label, name)}"
        return f"{text} {_COURSE_PLACES.get(max(self.x_runs, self.y_runs), 'in bands of')} {name}"

    @cached_property
    def _hazard(self) -> str:
        if self.y_runs == MONOTONE:
            phrases = _HAZARDS.get(self.x_runs, ("rises and falls in waves",) * 2)
            text = phrases[self.sign < 0]
            if self.mostly:
                text = f"mostly {_HAZARDS[MONOTONE][self.mostly < 0]}, but {text}"
            elif self.y_class:
                text += f", mostly {self.y_class}"
            return f"risk {text}"
        order = "falls early, rises late" if self.sign > 0 else "rises early, falls late"
        return "risk reverses over time" + (f": {order}" if self.x_runs == MONOTONE else "")

    @cached_property
    def _curve(self) -> str:
        if self.relation in _PLAIN_RELATIONS:
            return _PLAIN_RELATIONS[self.relation]
        trends = _CURVES[MONOTONE, MONOTONE]
        if self.mostly:
            turn = "an inverted U" if self.sign < 0 else "U-shaped"
            return f"mostly {trends[self.mostly < 0]}, but {turn}"
        if self.spread:
            return f"{trends[self.sign < 0]}, and {_CURVES[MONOTONE, ONE_TURN][self.spread < 0]}"
        if (self.x_runs, self.y_runs) in _CURVES:
            return _CURVES[self.x_runs, self.y_runs][self.sign < 0]
        if self.y_runs == MONOTONE:
            return f"wave with {self.x_runs} bands"
        if self.x_runs == MONOTONE:
            return f"sideways wave with {self.y_runs} bands"
        return "checkerboard"


NO_SHAPE = Shape(Relation.NONE)
OF_VECTORS, OF_VARYING = Shape(Relation.MULTIVARIATE), Shape(Relation.VARYING)


def difference_words(runs: int, sign: int, where: str) -> str:
    """Return words for how numbers differ in some classes, whose share has these sign runs along
    the numbers.
    """
    return f"{_differences(runs)[sign < 0]} in {where}"


def _differences(runs: int) -> tuple[str, str]:
    return DIFFERENCES.get(runs, ("distributed differently", "distributed differently"))


def _listed(*phrases: str) -> str:
    return "; ".join(one for one in phrases if one not in ("", _PLAIN_RELATIONS[Relation.NONE]))


def _class_in_class(x_class: Any, y_class: Any, y_name: str) -> str:
    """Return words for a class of X that is common in one of y.

    Two bare labels do only if y has no name, and they cannot be mistaken.
    """
    if y_name == UNNAMED and not is_answer(x_class) and x_class != y_class:
        return f"{x_class} in {class_name(y_class)}"
    return f"{x_class} when {y_name} is {y_class}"


def is_answer(label: Any) -> bool:
    """Return whether a label is an answer such as "Yes", which means nothing without its column."""
    return isinstance(label, str | bool) and str(label).casefold() in _ANSWERS


def is_denial(label: Any) -> bool:
    return isinstance(label, str) and label.casefold() in ("no", "n", "false")


def class_name(label: Any, column: str = UNNAMED) -> str:
    if is_answer(label) and column != UNNAMED:
        return f"{column}={label}"
    return label if isinstance(label, str) and not label.isdigit() else f"class {label}"


def class_order(label: Any) -> tuple[float, str]:
    """Return a sort key that puts numbers and numerals first, in their order."""
    is_number = isinstance(label, int | float) or str(label).isdecimal()
    return float(label) if is_number else float("inf"), str(label)


def toward_last_class(labels: Labels) -> float:
    """Return the sign that turns a trend along two codes toward the class that sorts last."""
    is_reversed = labels and len(labels) == 2 and class_order(labels[0]) > class_order(labels[1])
    return -1.0 if is_reversed else 1.0


# Our choice:
# A class that is second highest lies in the middle of the high values. It is called higher all the
# same, if the trend has this share of the squared coefficient.
_SHIFT_SHARE = 1 / 3


def is_curved_marker(words: str) -> bool:
    """Return whether these words for a marker say anything but that it is higher or lower."""
    return not words.startswith((*DIFFERENCES[MONOTONE], "slope", _PLAIN_RELATIONS[Relation.NONE]))


def marker_shapes(found: Result, label: object, y_name: str) -> Array:
    """Return each feature's shape in words, from its test against an indicator of the class."""
    is_shift = found.trends**2 > _SHIFT_SHARE * found.coefficients**2
    shifts = np.where(is_shift, np.sign(found.trends), 0).astype(int).tolist()

    @cache
    def words(shape: Shape, shift: int) -> str:
        if shift and replace(shape, missing=()) == Shape(Relation.CURVE, ONE_TURN, MONOTONE, -1):
            shape = replace(shape, x_runs=MONOTONE, sign=shift)
        return shape.as_marker(label, y_name)

    return np.array(list(map(words, found.shapes, shifts)))
