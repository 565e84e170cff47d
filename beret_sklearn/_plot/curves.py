"""A panel of fitted curves along one column, and its drawing."""

from typing import Any, NamedTuple

import numpy as np

from .._regression.columns import Quantity
from .._utils.types import Floats
from .figures import DARK_BLUE, GREY, PLAIN, label_ticks, legend, ratio_axis, shortened, wrapped

# Our choice:
_MISSING_GAP = 0.14  # between the largest value and the mark for missing ones, of the range
_SPREAD_OF_MARKS = 0.5  # of several curves at one class, as a share of the gap to the next
_LETTERS_PER_INCH = 11  # of tick labels, above which they are turned
_MOST_INSIDE, _WIDEST_LABEL = 4, 24  # of a legend: its entries within the axes, and their letters
_FARTHEST_RATIO = 10.0  # a band is cut off this many times beyond the estimates


class FittedCurve(NamedTuple):
    label: str
    x: Floats
    heights: Floats  # (3, len(x)): the estimate and its two limits, NaN where there is none
    points: Floats  # (2, bins): the binned data
    missing: Floats | None  # the three heights of the rows that lack x


class CurvePanel(NamedTuple):
    title: str
    x_name: str
    y_name: str
    curves: list[FittedCurve]
    column: Quantity  # along the axis
    is_ratio: bool

    @property
    def legend_width(self) -> float:
        """Return the inches that it needs beside the axes, if it would cover the data in them."""
        if len(self.curves) <= (1 if self.column.has_classes else _MOST_INSIDE):
            return 0.0
        return 0.5 + 0.07 * min(max(len(curve.label) for curve in self.curves), _WIDEST_LABEL)

    @property
    def size(self) -> tuple[float, float]:
        """Return the width and the height that it needs, in inches."""
        return 4.0 + self.legend_width, 3.4

    def draw(self, ax: Any) -> None:
        count, has_classes = len(self.curves), self.column.has_classes
        low = min(curve.x[0] for curve in self.curves)
        high = max(curve.x[-1] for curve in self.curves)
        if has_classes:
            low, high = 0, len(self.curves[0].x) - 1
        gap = 1.0 if has_classes else _MISSING_GAP * (high - low)
        for at, curve in enumerate(self.curves):
            colour = DARK_BLUE if count == 1 else f"C{at}"
            shift = gap * _SPREAD_OF_MARKS * (at - (count - 1) / 2) / count
            label = shortened(curve.label, _WIDEST_LABEL) or None
            if has_classes:
                _draw_marks(ax, np.arange(len(curve.x)) + shift, curve.heights, colour, label=label)
            else:
                ax.plot(curve.x, curve.heights[0], color=colour, label=label)
                ax.fill_between(curve.x, *curve.heights[1:], color=colour, alpha=0.2, linewidth=0)
                ax.scatter(*curve.points, s=14, color=colour, linewidths=0, zorder=3)
            if curve.missing is not None:
                _draw_marks(ax, [high + gap + shift], curve.missing[:, None], colour, mfc="white")
        has_missing = any(curve.missing is not None for curve in self.curves)
        self._label_values(ax, low, high, high + gap if has_missing else None)
        if self.is_ratio:
            self._limit_ratios(ax)
        else:
            ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))
        ax.set_xlabel(wrapped(self.x_name, 46, 2), **PLAIN)
        ax.set_ylabel(wrapped(self.y_name, 36, 2), **PLAIN)
        ax.set_title(wrapped(self.title, 50), fontsize="small", **PLAIN)
        ax.spines[["top", "right"]].set_visible(False)
        if count > 1:
            beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if self.legend_width else {}
            legend(ax, fontsize="small", frameon=False, handlelength=1.2, **beside)

    def _label_values(self, ax: Any, low: float, high: float, missing_at: float | None) -> None:
        column, inches = self.column, ax.get_window_extent().width / ax.figure.dpi
        room = _LETTERS_PER_INCH * max(inches - self.legend_width, 1.0)
        if column.has_classes:
            ticks, texts = np.arange(high + 1), column.texts(self.curves[0].x)
            ax.set_xlim(-0.5, (high if missing_at is None else missing_at) + 0.5)
        elif column.is_date:
            ticks = np.linspace(low, high, 4)
            texts = column.texts(ticks.round() if high - low > 3 else ticks)
        else:
            locator = ax.xaxis.get_major_locator()
            is_whole = bool(np.all(column.distinct == column.distinct.round()))
            locator.set_params(nbins=5, integer=is_whole)
            ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-5, 9))
            if missing_at is None and column.levels is None:
                return
            ticks, slack = locator.tick_values(low, high), 0.02 * (high - low)
            ticks = ticks[(ticks >= low - slack) & (ticks <= high + slack)]
            texts = Quantity("", ticks, column.levels).texts(ticks)
        if missing_at is not None:
            ax.axvline((high + missing_at) / 2, color=GREY, linewidth=0.6, linestyle=":")
            if not column.has_classes:  # whose last tick could touch the word
                letters = (max(map(len, texts)) + len("missing")) / 2 + 1
                is_clear = ticks < missing_at - (missing_at - low) * letters / room
                ticks, texts = ticks[is_clear], texts[: is_clear.sum()]
            ticks, texts = np.append(ticks, missing_at), [*texts, "missing"]
        texts = [shortened(text, 20) for text in texts]
        is_crowded = len(texts) * (max(map(len, texts)) + 1) > room
        style: dict[str, Any] = {"fontsize": "medium"}
        if is_crowded and (column.levels or column.is_date):
            style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        label_ticks(ax.xaxis, ticks, texts, len(texts), **style)

    def _limit_ratios(self, ax: Any) -> None:
        shown: list[Floats] = [np.ones((3, 1))]
        for curve in self.curves:
            shown += [curve.heights, np.tile(curve.points[1], (3, 1))]
            shown += [] if curve.missing is None else [curve.missing[:, None]]
        estimates, lows, highs = np.hstack(shown)
        low = max(np.nanmin(lows), np.nanmin(estimates) / _FARTHEST_RATIO)
        ratio_axis(ax, "y", low, min(np.nanmax(highs), np.nanmax(estimates) * _FARTHEST_RATIO))


def _draw_marks(ax: Any, places: Any, heights: Floats, colour: str, **style: Any) -> None:
    errors = np.abs(heights[1:] - heights[0])
    ax.errorbar(places, heights[0], errors, fmt="o", color=colour, markersize=5, capsize=2, **style)
