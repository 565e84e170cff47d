"""Name points of a scatter plot, each as near to its point as there is room."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Floats, Ints
from .figures import GREY, PLAIN

# Our choice:
# The places tried for a label: so many typographic points away, in each of sixteen directions.
_DISTANCES = np.array([5.0, 13, 22, 32, 44, 58, 75, 95, 120, 150])
_DIRECTIONS_TRIED = np.exp(2j * np.pi * np.arange(16) / 16)
# What a place costs beyond its distance: for each other point that the label covers or touches, for
# a line that runs through a label, and for overlapping a label or leaving the axes.
_COVERING, _CROSSING, _CLASHING = 60.0, 250.0, 5000.0
_MOST_COVERED = 10  # in a dense cloud, one place is as bad as another
_LABEL_MARGIN = np.array([[-3], [3]])  # nearer than this, a label seems to name a point
_LINE_STEPS = np.linspace(0.05, 1, 24)
_WIDER_TEXT = 1.08  # as it can be at another resolution
_PASSES = 3  # after the first, each label may move in view of all the others

_FONT: dict[str, Any] = {"fontsize": "x-small", **PLAIN}
_MOVES = np.outer(_DISTANCES, _DIRECTIONS_TRIED).ravel()
_OFFSETS = np.column_stack([_MOVES.real, _MOVES.imag])
_SIDES = np.sign((_OFFSETS / np.abs(_MOVES)[:, None]).round(1))  # where the label extends to


class _Places(NamedTuple):
    """The places that are tried for one label, in typographic points."""

    boxes: Floats  # (places, 2, 2): two corners
    lines: Floats  # (places, steps, 2): from the point to the label
    costs: Floats  # apart from other labels


def name_points(ax: Any, points: Floats, rows: Ints, names: Sequence[str]) -> None:
    """Label some of ``points (n, 2)``, in data units. Earlier ``rows`` get the first choice.

    A label for which there is no room is left out.
    """
    figure = ax.figure.figure  # the whole one, if this is a subfigure
    if (layout := figure.get_layout_engine()) is not None:
        layout.execute(figure)  # or else the axes would change their size under the labels
    options = [_places_for(ax, points, row, name) for row, name in zip(rows, names, strict=True)]
    chosen: dict[int, int] = {}
    for at in list(range(len(options))) * _PASSES:
        chosen.pop(at, None)
        boxes, lines, costs = options[at]
        for other, place in chosen.items():
            box, line = options[other].boxes[place], options[other].lines[place]
            overlaps = np.all((boxes[:, 0] < box[1]) & (boxes[:, 1] > box[0]), axis=1)
            crosses = np.all((lines > box[0]) & (lines < box[1]), axis=2).any(axis=1)
            is_crossed = _count_inside(boxes, line) > 0
            costs = costs + _CLASHING * overlaps + _CROSSING * (crosses | is_crossed)
        if costs.min() < _CLASHING:
            chosen[at] = int(costs.argmin())
    for at, place in sorted(chosen.items()):
        across, up = _SIDES[place].astype(int)
        style = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 2}
        style["relpos"] = (1 - across) / 2, (1 - up) / 2
        ax.annotate(
            names[at], points[rows[at]], _OFFSETS[place], textcoords="offset points",
            ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up],
            arrowprops=style if place >= len(_DIRECTIONS_TRIED) else None, in_layout=False, **_FONT,
        )  # fmt: skip


def _places_for(ax: Any, points: Floats, row: int, name: str) -> _Places:
    per_point = ax.figure.dpi / 72
    points = ax.transData.transform(points) / per_point
    frame = ax.get_window_extent().get_points() / per_point
    measured = ax.text(0, 0, name, **_FONT)
    size = measured.get_window_extent().size / per_point * (_WIDER_TEXT, 1)
    measured.remove()
    centres = points[row] + _OFFSETS + _SIDES * size / 2
    boxes = np.stack([centres - size / 2 - 1, centres + size / 2 + 1], axis=1)
    is_near = np.all(np.abs(points - points[row]) < _DISTANCES[-1] + size, axis=1)
    is_near[row] = False
    covered = np.minimum(_count_inside(boxes + _LABEL_MARGIN, points[is_near]), _MOST_COVERED)
    is_outside = np.any((boxes[:, 0] < frame[0]) | (boxes[:, 1] > frame[1]), axis=1)
    costs = np.abs(_MOVES) + 2 * np.abs(_SIDES[:, 1])  # level with its point reads best
    lines = points[row] + _OFFSETS[:, None] * _LINE_STEPS[:, None]
    return _Places(boxes, lines, costs + _COVERING * covered + _CLASHING * is_outside)


def _count_inside(boxes: Floats, points: Floats) -> Ints:
    """Return the number of points in each of ``boxes (count, 2, 2)``, given by two corners."""
    across, up = points.T
    is_inside = (across > boxes[:, 0, :1]) & (across < boxes[:, 1, :1])
    return np.count_nonzero(is_inside & (up > boxes[:, 0, 1:]) & (up < boxes[:, 1, 1:]), axis=1)
