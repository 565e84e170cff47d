"""The three kinds of panel: the numbers that each shows, and how it is drawn."""

from typing import Any, NamedTuple

import numpy as np

from .._explain.interactions import Interaction, combination
from .._ranking.contrasts import interaction_name, interaction_signs
from .._ranking.ranks import doubled_ranks, levels_of, project
from .._ranking.side import Side
from .._types import Array, Floats, Ints

_BLUE, _INK, _RED = "#9ecae9", "#1b1b1b", "#c0392b"
_PLAIN: dict[str, Any] = {"parse_math": False}  # column names may hold dollar signs
_MAX_TICKS = 16
_FEW_VALUES = 32


class ScatterPanel(NamedTuple):
    """Points in the unit square, over ``signs[row, column]`` with row 0 at the bottom."""

    interaction: Interaction
    points: Floats
    signs: Ints
    statistic: int
    x_label: str
    y_label: str
    classes: list[Any] | None

    def draw(self, ax: Any) -> None:
        from matplotlib.colors import ListedColormap

        colours = ListedColormap([_BLUE, "white"])
        ax.imshow(self.signs, colours, vmin=-1, vmax=1, origin="lower", extent=(0, 1, 0, 1),
                  interpolation="nearest")  # fmt: skip
        spots, counts = np.unique(self.points, axis=0, return_counts=True)
        area = np.clip(2500 / len(spots), 0.4, 12)
        # Tied rows coincide, so a spot's area shows how many it stands for.
        areas = np.maximum(counts * min(area, 600 / counts.max()), min(area, 3))
        opacity = np.clip(12_000 / len(spots), 0.12, 0.8)
        ax.scatter(*spots.T, s=areas, c=_INK, alpha=opacity, linewidths=0, clip_on=False,
                   rasterized=len(spots) > 5000)  # fmt: skip
        title = f"{self.interaction.name}: S = {self.statistic:,}\n{self.interaction.description}"
        ax.set_title(title, fontsize="medium", **_PLAIN)
        ax.set_xlabel(self.x_label, fontsize="small", **_PLAIN)
        ax.set_ylabel(self.y_label, fontsize="small", **_PLAIN)
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        if self.classes is not None:
            names = [str(label)[:16] for label in self.classes]
            _label_ticks(ax.yaxis, (np.arange(len(names)) + 0.5) / len(names), names)


def scatter_panel(
    interaction: Interaction,
    sides: tuple[Side, Side],
    names: tuple[list[str], list[str]],
    classes: list[Any] | None,
) -> ScatterPanel:
    (x, y), split = sides, interaction.name.index("B")
    across = _positions(x, interaction.x_direction)
    x_signs = _named_signs("A", interaction.name[:split], x.depth)
    if classes is None:
        up = _positions(y, interaction.y_direction)
        y_signs = _named_signs("B", interaction.name[split:], y.depth)
        y_label = _axis_label(interaction.y_direction, names[1])
        across, up = _widened(across, up, x.n_cells), _widened(up, across, y.n_cells)
    else:
        order = np.argsort([str(label) for label in classes])
        up = (np.argsort(order)[y.cells[0]] + _offsets(across)) / len(classes)
        classes, y_label = [classes[code] for code in order], names[1][0]
        y_signs = np.array([1 if label == interaction.y_class else -1 for label in classes])
    signs = np.outer(y_signs, x_signs)
    counted = signs[(up * len(y_signs)).astype(int), (across * len(x_signs)).astype(int)].sum()
    x_label = _axis_label(interaction.x_direction, names[0])
    points = np.column_stack([across, up])
    return ScatterPanel(interaction, points, signs, int(counted), x_label, y_label, classes)


def _positions(side: Side, direction: Floats) -> Floats:
    """Rank over n, moved just inside the cell when it falls on the cell's upper edge."""
    levels = levels_of(project(side.scores, np.ascontiguousarray(direction[None, side.used]))[0])
    return (doubled_ranks(levels.counts)[levels.codes] - 0.5 / 2**side.depth) / (2 * side.n)


def _offsets(other: Floats) -> Floats:
    """Places within a band; steps of the golden ratio keep neighbours on the other axis apart."""
    return 0.15 + 0.7 * (np.argsort(np.argsort(other)) * 0.6180339887 % 1)


def _widened(positions: Floats, other: Floats, n_cells: int) -> Floats:
    """Spread a big tie over its cell, where it would otherwise hide in one thin line."""
    levels = levels_of(positions)
    if len(np.unique(other)) <= _FEW_VALUES:  # spots of different sizes show these better
        return positions
    is_big = levels.counts[levels.codes] >= max(_FEW_VALUES, len(positions) / _FEW_VALUES)
    return np.where(is_big, (np.floor(positions * n_cells) + _offsets(other)) / n_cells, positions)


def _named_signs(letter: str, name: str, depth: int) -> Ints:
    bits = sum(1 << (depth - int(digit)) for digit in name.split(letter)[1:])
    return interaction_signs(depth)[bits - 1].astype(int)


def _axis_label(direction: Floats, names: list[str]) -> str:
    fits_a_line = len(combination(direction, names)) <= 36
    return "rank of " + combination(direction, names, " " if fits_a_line else "\n")


class TablePanel(NamedTuple):
    """A symmetry table, coloured by z so that ties light nothing up."""

    z: Floats
    depth: int
    title: str
    classes: list[Any] | None

    def draw(self, ax: Any) -> None:
        order = np.argsort(np.count_nonzero(np.diff(interaction_signs(self.depth)), axis=1))
        x_names = [interaction_name("A", index + 1, self.depth) for index in order]
        if self.classes is None:
            z, y_names = self.z[order][:, order], [name.replace("A", "B") for name in x_names]
        else:
            z, y_names = self.z[order], [str(label)[:16] for label in self.classes]
        # A deep table is cut to the depth that holds its peak, which would be lost in the whole.
        peak = np.unravel_index(np.abs(z).argmax(), z.shape)
        width, height = (max(15, 2 ** int(at + 1).bit_length() - 1) for at in peak)
        z = z[:width, : height if self.classes is None else None]
        x_names, y_names = x_names[: z.shape[0]], y_names[: z.shape[1]]
        limit = max(np.abs(z).max(), 4.0)
        image = ax.imshow(z.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto",
                          interpolation="nearest")  # fmt: skip
        ax.figure.colorbar(image, ax=ax, label="z of S")
        _label_ticks(ax.xaxis, np.arange(len(x_names)), x_names, rotation=90)
        _label_ticks(ax.yaxis, np.arange(len(y_names)), y_names)
        ax.set_title(self.title, fontsize="small", **_PLAIN)
        ax.set_xlabel("interaction in X, coarse to fine", fontsize="small")


class NullPanel(NamedTuple):
    """One member's permuted statistics, and the observed one."""

    member: str
    null: Floats
    observed: float
    pvalue: float

    def draw(self, ax: Any) -> None:
        ax.hist(self.null, bins=min(30, len(np.unique(self.null.round(9)))), color=_BLUE)
        ax.axvline(self.observed, color=_RED, label=f"observed {self.observed:.4g}")
        ax.set_title(f"{self.member}: p = {self.pvalue:.3g}", fontsize="medium")
        ax.set_xlabel("permuted statistic", fontsize="small")
        ax.set_ylim(top=1.2 * ax.get_ylim()[1])
        ax.locator_params(nbins=4)
        ax.legend(fontsize="small", loc="upper center", framealpha=0.9)


def _label_ticks(axis: Any, positions: Array, names: list[str], **style: Any) -> None:
    step = -(-len(names) // _MAX_TICKS)
    axis.set_ticks(positions[::step], names[::step], fontsize="x-small", **style, **_PLAIN)
