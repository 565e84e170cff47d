"""Patterns as named, described records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._ranking.contrasts import interaction_name, interaction_signs
from .._types import Floats
from .search import Patterns

# What a positive and a negative z look like.
_SHAPES = {
    "A1B1": ("increasing", "decreasing"),
    "A1A2B1": ("U-shaped", "inverted U"),
    "A1B1B2": ("funnel or sideways U, opening right", "funnel or sideways U, opening left"),
    "A1A2B1B2": ("cross", "ring"),
}
_MAX_TERMS = 3
_CLASS_PLACES = {
    "A1": ("at high values", "at low values"),
    "A1A2": ("at both extremes", "in the middle"),
}


@dataclass(frozen=True, eq=False)
class Interaction:
    """One pattern of dependence.

    Attributes
    ----------
    name : str
        The cross interaction, such as ``"A1A2B1"``.
    statistic : int
        The symmetry statistic S: rows in its positive region less those in its negative one.
    z : float
        S in standard deviations from its mean under independence. It was picked as the largest
        of many, so it describes and is no test.
    x_direction, y_direction : ndarray
        Unit weights on the normal scores of the columns, or with ``standardize=False`` on the
        columns themselves. The largest weight is positive.
    description : str
        The shape in plain words.
    y_class : object
        If y holds classes, the one that B1 sets against the rest. Otherwise None.
    """

    name: str
    statistic: int
    z: float
    x_direction: Floats
    y_direction: Floats
    description: str
    y_class: Any = None


def describe(patterns: Patterns, depth: int, classes: list[Any] | None) -> list[Interaction]:
    records = []
    for a, b, x_direction, y_direction, statistic, z in zip(*patterns, strict=True):
        x_name = interaction_name("A", a + 1, depth)
        if classes is None:
            name, label = x_name + interaction_name("B", b + 1, depth), None
            text = _SHAPES[name][int(z < 0)] if name in _SHAPES else _grid_shape(a, b, depth)
        else:
            name, label = x_name + "B1", classes[b]
            place = _CLASS_PLACES.get(x_name, ("in alternating bands",) * 2)[int(z < 0)]
            text = f"class {label} {place}"
        directions = x_direction.copy(), y_direction.copy()
        records.append(Interaction(name, int(statistic), float(z), *directions, text, label))
    return records


def _grid_shape(a: int, b: int, depth: int) -> str:
    across, up = 1 + np.count_nonzero(np.diff(interaction_signs(depth)[[a, b]]), axis=1)
    if up == 2:
        return f"wave with {across} bands"
    return f"sideways wave with {up} bands" if across == 2 else f"checkerboard, {across} by {up}"


def combination(direction: Floats, names: list[str], separator: str = " ") -> str:
    """A direction as text, largest weights first: ``0.96 latitude + 0.27 longitude``."""
    order = np.argsort(-np.abs(direction), kind="stable")[: np.count_nonzero(direction)]
    short = [name if len(name) <= 28 else name[:27] + "…" for name in names]
    if len(order) == 1:
        return short[order[0]]
    shown = [column for column in order[:_MAX_TERMS] if abs(direction[column]) >= 0.005]
    terms = separator.join(
        f"{'-' if direction[column] < 0 else '+'} {abs(direction[column]):.2f} {short[column]}"
        for column in shown
    )
    hidden = len(order) - len(shown)
    return terms.removeprefix("+ ") + (f" + {hidden} more" if hidden else "")
