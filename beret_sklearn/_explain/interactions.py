"""Patterns as named, described records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._basis.walsh import interaction_name, interaction_signs
from .._effects.words import UNNAMED, is_answer
from .._utils.types import Floats
from .search import Patterns
from .splits import Explained, split_words

# By the bands across and up: what it is called if they go together, and if they go apart.
_SHAPES = {
    (2, 2): ("increasing", "decreasing"),
    (3, 2): ("U-shaped", "inverted U"),
    (2, 3): ("funnel or sideways U, opening right", "funnel or sideways U, opening left"),
    (3, 3): ("cross", "ring"),
}
_CLASS_PLACES = {2: ("at high values", "at low values"), 3: ("at both extremes", "in the middle")}
_MAX_TERMS = 3

Course = tuple[int, int, int]  # bands across and up, and 1 or -1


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
        of many, so it describes and is no test. It allows for any covariates or strata, even where
        S counts a side as it is.
    x_direction, y_direction : ndarray
        Unit weights on the normal scores of the columns, or with ``standardize=False`` on the
        columns themselves. The largest weight is positive.
    description : str
        The simplest shape that accounts for it, in plain words.
    y_class : object
        If y holds classes, the one that B1 sets against the rest. Otherwise None.
    stands_out : bool
        False for a pattern that noise, or an echo of a stronger one, could have made.
    """

    name: str
    statistic: int
    z: float
    x_direction: Floats
    y_direction: Floats
    description: str
    y_class: Any = None
    stands_out: bool = True


def describe(
    patterns: Patterns,
    reported: dict[int, Course],
    stand_out: bool,
    places: Iterable[int],
    depth: int,
    most_runs: tuple[float, float],
    classes: list[Any] | None,
    y_name: str,
    rows: Explained | None,
) -> list[Interaction]:
    """Those at ``places``. One that was not ``reported`` is described by its own regions.

    The ``rows`` are needed only if X has classes.
    """
    records = []
    for place in places:
        a, b, x_direction, y_direction, statistic, z = (field[place] for field in patterns)
        across, up, sign = reported.get(place, (0, 0, 0))
        if not sign or across > most_runs[0] or up > most_runs[1]:
            across = int(min(_sign_runs(a, depth), most_runs[0]))
            up, sign = (
                2 if classes else int(min(_sign_runs(b, depth), most_runs[1])),
                1 if z >= 0 else -1,
            )
        x_name = interaction_name("A", a + 1, depth)
        if classes is None:
            name, label = x_name + interaction_name("B", b + 1, depth), None
            text = _SHAPES.get((across, up), (_grid_shape(across, up),) * 2)[sign < 0]
        else:
            name, label = x_name + "B1", classes[b]
            where = _CLASS_PLACES.get(across, ("in alternating bands",) * 2)[sign < 0]
            is_named = is_answer(label) and y_name != UNNAMED
            text = f"{y_name}={label} {where}" if is_named else f"class {label} {where}"
        if rows is not None:
            text = split_words(rows, patterns.take(slice(place, place + 1)), up) or text
        directions, is_clear = (
            (x_direction.copy(), y_direction.copy()),
            stand_out and place in reported,
        )
        records.append(
            Interaction(name, int(statistic), float(z), *directions, text, label, is_clear)
        )
    return records


def _sign_runs(contrast: int, depth: int) -> int:
    return 1 + int(np.count_nonzero(np.diff(interaction_signs(depth)[contrast])))


def _grid_shape(across: int, up: int) -> str:
    if up == 2:
        return f"wave with {across} bands"
    return f"sideways wave with {up} bands" if across == 2 else f"checkerboard, {across} by {up}"


def combination(direction: Floats, names: Sequence[str]) -> str:
    """A direction as text, largest weights first: ``0.96 latitude + 0.27 longitude``."""
    order = np.argsort(-np.abs(direction), kind="stable")[: np.count_nonzero(direction)]
    if len(order) == 1:
        return names[order[0]]
    short = [name if len(name) <= 40 else f"{name[:20]}…{name[-19:]}" for name in names]
    shown = [column for column in order[:_MAX_TERMS] if abs(direction[column]) >= 0.005]
    terms = " ".join(
        f"{'-' if direction[column] < 0 else '+'} {abs(direction[column]):.2f} {short[column]}"
        for column in shown
    )
    hidden = len(order) - len(shown)
    return terms.removeprefix("+ ") + (f" + {hidden} more" if hidden else "")
