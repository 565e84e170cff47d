"""Name points of a scatter plot, each as near to its point as there is room."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.types import Floats, Ints
from .figures import GREY, PLAIN

# Conventions:
# The places tried for a label: so many typographic points away, in each of sixteen directions.
_DISTANCES = np.array([5.0, 13, 22, 32, 44, 58, 75, 95, 120, 150])
_DIRECTIONS_TRIED = np.exp(2j * np.pi * np.arange(16) / 16)
# What a place costs beyond its distance: for each other point that the label covers or touches, for
# a line that runs through a label, and for overlapping a label or leaving the axes.
_COVERING, _CROSSING, _CLASHING = 40.0, 60.0, 3000.0
_MOST_COVERED = 10  # in a dense cloud, one place is as bad as another
_LABEL_MARGIN = np.array([[-3], [3]])  # nearer than this, a label seems to name a point
_LINE_STEPS = np.linspace(0.1, 1, 24)


def name_points(ax: Any, points: Floats, rows: Ints, names: Sequence[str]) -> None:
    """Of ``points (n, 2)`` in data units. Earlier ``rows`` get the first choice."""
    per_point = ax.figure.dpi / 72
    places = ax.transData.transform(points) / per_point
    frame = ax.get_window_extent().get_points() / per_point
    taken, lines = np.empty((0, 2, 2)), np.empty((0, 2))
    steps = np.outer(_DISTANCES, _DIRECTIONS_TRIED).ravel()
    offsets = np.column_stack([steps.real, steps.imag])
    sides = np.sign((offsets / np.abs(steps)[:, None]).round(1))  # where the label extends to
    for row, name in zip(rows.tolist(), names, strict=True):
        font: dict[str, Any] = {"fontsize": "x-small", **PLAIN}
        measured = ax.text(0, 0, name, **font)
        size = measured.get_window_extent().size / per_point
        measured.remove()
        centres = places[row] + offsets + sides * size / 2
        boxes = np.stack([centres - size / 2 - 1, centres + size / 2 + 1], axis=1)
        paths = places[row] + offsets[:, None] * _LINE_STEPS[:, None]
        is_near = np.all(np.abs(places - places[row]) < _DISTANCES[-1] + size, axis=1)
        is_near[row] = False
        covered = np.minimum(_count_inside(boxes + _LABEL_MARGIN, places[is_near]), _MOST_COVERED)
        crossed = np.array([np.count_nonzero(_count_inside(taken, path)) for path in paths])
        overlaps = (boxes[:, None, 0] < taken[:, 1]) & (boxes[:, None, 1] > taken[:, 0])
        is_outside = np.any((boxes[:, 0] < frame[0]) | (boxes[:, 1] > frame[1]), axis=1)
        costs = (
            np.abs(steps) + 2 * np.abs(sides[:, 1])  # level with its point reads best
            + _COVERING * covered
            + _CROSSING * (crossed + (_count_inside(boxes, lines) > 0))
            + _CLASHING * (overlaps.all(axis=2).sum(axis=1) + is_outside)
        )  # fmt: skip
        best = int(costs.argmin())
        across, up = sides[best].astype(int)
        line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 2}
        line["relpos"] = (1 - across) / 2, (1 - up) / 2
        is_apart = best >= len(_DIRECTIONS_TRIED)
        ax.annotate(
            name, points[row], offsets[best], textcoords="offset points", in_layout=False,
            ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up],
            arrowprops=line if is_apart else None, **font,
        )  # fmt: skip
        taken, lines = np.vstack([taken, boxes[[best]]]), np.vstack([lines, paths[best]])


def _count_inside(boxes: Floats, points: Floats) -> Ints:
    """For each of ``boxes (count, 2, 2)``, given by two corners."""
    across, up = points.T
    is_inside = (across > boxes[:, 0, :1]) & (across < boxes[:, 1, :1])
    return np.count_nonzero(is_inside & (up > boxes[:, 0, 1:]) & (up < boxes[:, 1, 1:]), axis=1)
