"""A pattern's rows over its regions, spaced by rank and labelled in the data's own units."""

from typing import Any, NamedTuple

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import Levels, cells_of_ranks, doubled_ranks, levels_of, project
from .._effects.words import class_order
from .._explain.interactions import Interaction
from .._methods.beret.symmetry import interaction_signs
from .._utils.types import Array, Floats, Ints
from .figures import BLUE, INK, PLAIN, label_ticks, legend, shortened, wrapped

_PIXELS = 512  # along an axis of the regions, whose edges fall between the data's own levels
_FEW_LEVELS = 12  # each gets a tick, if there is room
_TICK_SHARES = np.array([0.02, 0.2, 0.4, 0.6, 0.8, 0.98])
_LEAST_GAP, _LEAST_GAP_ACROSS = 0.045, 0.11  # between ticks, as a share of the axis
_TEXT_WIDTH, _NAME_WIDTH = 40, 28


class Units(NamedTuple):
    """The units of an axis. Without ``values`` for its rows, it is in percentiles."""

    name: str
    values: Floats | None = None
    names: dict[float, str] | None = None  # of the values, unless they are plain numbers
    is_classes: bool = False


class Axis(NamedTuple):
    label: str
    positions: Floats  # of the rows
    signs: Ints  # of equal steps along it
    ticks: Floats
    tick_names: list[str]


class ScatterPanel(NamedTuple):
    """Points in the unit square, over ``signs[row, column]`` with row 0 at the bottom."""

    interaction: Interaction
    points: Floats
    signs: Ints
    statistic: int
    x_label: str
    y_label: str
    classes: list[Any] | None
    axes: tuple[Axis, Axis]
    scope: str = ""  # such as " within subjects"
    unit: str = "rows"  # what a point is

    def draw(self, ax: Any) -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        ax.imshow(self.signs, ListedColormap([BLUE, "white"]), vmin=-1, vmax=1, origin="lower",
                  extent=(0, 1, 0, 1), interpolation="nearest", aspect="auto")  # fmt: skip
        spots, n = np.unique(self.points, axis=0), len(self.points)
        ax.scatter(*spots.T, s=np.clip(2500 / n, 0.6, 12), c=INK, linewidths=0, clip_on=False,
                   alpha=np.clip(12_000 / n, 0.12, 0.8), rasterized=n > 5000)  # fmt: skip
        found, noise = self.interaction, "" if self.interaction.stands_out else " (within noise)"
        title = f"{found.name}: S = {self.statistic:,}{self.scope}\n{found.description}{noise}"
        ax.set_title(wrapped(title, _TEXT_WIDTH - 4), fontsize="medium", pad=30, **PLAIN)

        by_chance = np.prod([_signs_at(axis).mean() for axis in self.axes])
        regions = []
        for name, colour, sign in (("positive", "white", 1), ("negative", BLUE, -1)):
            share, chance = (1 + sign * self.statistic / n) / 2, (1 + sign * by_chance) / 2
            label = f"{name} region: {share:.0%} of {self.unit}, {chance:.0%} by chance"
            regions.append(Patch(facecolor=colour, edgecolor=INK, linewidth=0.5, label=label))
        legend(ax, handles=regions, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False,
               fontsize="x-small", borderaxespad=0.1, labelspacing=0.3)  # fmt: skip
        ax.set(xlim=(0, 1), ylim=(0, 1))
        is_long = max(map(len, self.axes[0].tick_names)) > 6
        slant: dict[str, Any] = (
            {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
        )
        for drawn, axis, style in zip((ax.xaxis, ax.yaxis), self.axes, (slant, {}), strict=True):
            drawn.set_label_text(axis.label, fontsize="small", **PLAIN)
            label_ticks(drawn, axis.ticks, axis.tick_names, **style)


def scatter_panel(
    interaction: Interaction,
    variables: tuple[RankedVariable, RankedVariable],
    units: tuple[Units, Units],
    classes: list[Any] | None,
) -> ScatterPanel:
    (x, y), split = variables, interaction.name.index("B")
    # Tied rows are jittered over the stretch that they share, by a fixed draw.
    offsets = np.random.default_rng(0).random((2, x.n))
    x_name, y_name = interaction.name[:split], interaction.name[split:]
    across = _axis(x, interaction.x_direction, x_name, units[0], offsets[0], _LEAST_GAP_ACROSS)
    if classes is None:
        up = _axis(y, interaction.y_direction, y_name, units[1], offsets[1], _LEAST_GAP)
    else:
        order = sorted(range(len(classes)), key=list(map(class_order, classes)).__getitem__)
        classes = [classes[code] for code in order]
        signs = np.array([1 if label == interaction.y_class else -1 for label in classes])
        up = _class_axis(units[1].name, np.argsort(order)[y.cells[0]], classes, signs, offsets[1])
    return ScatterPanel(
        interaction,
        np.column_stack([across.positions, up.positions]),
        np.outer(up.signs, across.signs),
        int(_signs_at(across) @ _signs_at(up)),
        across.label,
        up.label,
        classes,
        (across, up),
    )


def _class_axis(name: str, places: Ints, labels: list[Any], signs: Ints, offsets: Floats) -> Axis:
    """Return an axis with an equal band for each class."""
    names, count = [shortened(str(label), _NAME_WIDTH) for label in labels], len(labels)
    positions, ticks = (places + 0.15 + 0.7 * offsets) / count, np.arange(0.5, count) / count
    return Axis(wrapped(name, _TEXT_WIDTH), positions, signs, ticks, names)


def _signs_at(axis: Axis) -> Ints:
    return axis.signs[(axis.positions * len(axis.signs)).astype(int)]


def _axis(
    ranked: RankedVariable,
    direction: Floats,
    contrast: str,
    units: Units,
    offsets: Floats,
    gap: float,
) -> Axis:
    """Return an axis on which each cell gets whole pixels in proportion to its rows, and each level
    its part of those.
    """
    levels = levels_of(
        project(ranked.scores, np.ascontiguousarray(direction[None, ranked.used]))[0]
    )
    cells = cells_of_ranks(doubled_ranks(levels.counts), ranked.n, ranked.depth).astype(int)
    bits = sum(1 << (ranked.depth - int(digit)) for digit in contrast.split(contrast[0])[1:])
    signs = interaction_signs(ranked.depth)[bits - 1].astype(int)
    if units.is_classes and units.values is not None and units.names is not None:
        values, firsts, codes = np.unique(units.values, return_index=True, return_inverse=True)
        order = np.argsort(levels.codes[firsts], kind="stable")
        labels, signs = [units.names[value] for value in values[order]], signs[cells[levels.codes]]
        places = np.argsort(order)[codes]
        return _class_axis(units.name, places, labels, signs[firsts[order]], offsets)

    counts = np.bincount(cells, levels.counts, minlength=2**ranked.depth)
    pixels = np.ceil(counts / ranked.n * _PIXELS).astype(int)
    widths = levels.counts * (pixels / np.maximum(counts, 1))[cells] / pixels.sum()
    middles = np.cumsum(widths) - widths / 2
    jitter = 0.8 * (offsets - 0.5) * (widths * (levels.counts > 1))[levels.codes]

    signs = np.repeat(signs, pixels)
    label, ticks, names = f"percentile of {units.name}", np.linspace(0, 1, 5), None
    if units.values is not None:
        label, (ticks, names) = units.name, _ticks(levels, middles, units, gap)
    names = names or [f"{100 * tick:.0f}" for tick in ticks]
    return Axis(wrapped(label, _TEXT_WIDTH, 4), middles[levels.codes] + jitter, signs, ticks, names)


def _ticks(levels: Levels, middles: Floats, units: Units, gap: float) -> tuple[Array, list[str]]:
    """Return ticks and their labels: at levels, or at round numbers near even shares of the rows.

    Big ties come first.
    """
    assert units.values is not None
    values = units.values[levels.order[np.cumsum(levels.counts) - 1]]
    picked = np.arange(len(values))
    if len(values) > _FEW_LEVELS:
        picked = np.unique(np.abs(middles[:, None] - _TICK_SHARES).argmin(axis=0))
    picked = picked[np.argsort(-levels.counts[picked], kind="stable")]
    ticks: dict[float, str] = {}
    for level in picked.tolist():
        place = middles[level]
        if units.names is not None:
            name = shortened(units.names[values[level]], _NAME_WIDTH)
        else:
            place, name = _rounded(values, middles, level)
        if all(abs(place - other) >= gap for other in ticks):
            ticks[place] = name
    return np.array(sorted(ticks)), [ticks[place] for place in sorted(ticks)]


def _rounded(values: Floats, middles: Floats, level: int) -> tuple[float, str]:
    """Return the shortest number that lies near this level, and in the range of the data."""
    nearest = 0.04 if len(values) > _FEW_LEVELS else 1e-3
    for digits in range(1, 16):
        value = float(f"{values[level]:.{digits}g}")
        place = float(np.interp(value, values, middles))
        is_inside = values[0] <= value <= values[-1] or digits > 3
        if abs(place - middles[level]) <= nearest and is_inside:
            break
    return place, f"{value:.0f}" if 1 <= abs(
        value
    ) < 1e7 and value % 1 == 0 else f"{value:.{digits}g}"
