"""A panel of contrasts with their intervals, and its drawing."""

from typing import Any, NamedTuple

import numpy as np

from .._report import format_interval
from .._results import ResultTable
from .figures import DARK_BLUE, GREY, PLAIN, label_ticks, ratio_axis, shortened, wrapped

# Our choice:
_WIDEST_FEATURE, _WIDEST_CONTRAST = 30, 48  # in letters
_INCHES_PER_LETTER, _INCHES_PER_ROW = 0.07, 0.26


class ForestPanel(NamedTuple):
    effects: ResultTable  # of one measure
    title: str
    x_name: str
    confidence: float

    @property
    def names(self) -> list[str]:
        pairs = zip(self.effects["feature"], self.effects["contrast"], strict=True)
        return [
            shortened(feature, _WIDEST_FEATURE)
            + (f": {shortened(contrast, _WIDEST_CONTRAST)}" if contrast else "")
            for feature, contrast in pairs
        ]

    @property
    def size(self) -> tuple[float, float]:
        """Return the width and the height that it needs, in inches."""
        names = self.names
        return 5.2 + _INCHES_PER_LETTER * max(map(len, names)), 1.2 + _INCHES_PER_ROW * len(names)

    def draw(self, ax: Any) -> None:
        estimates, lows, highs = (self.effects[name] for name in ("estimate", "low", "high"))
        places, is_ratio = np.arange(len(estimates)), self.effects["measure"][0].endswith("ratio")
        features = self.effects["feature"]
        is_shaded = np.cumsum(np.append(False, features[1:] != features[:-1])) % 2 == 0
        for place in places[is_shaded]:
            ax.axhspan(place - 0.5, place + 0.5, color=GREY, alpha=0.12, linewidth=0)
        errors = np.abs([lows, highs] - estimates)
        ax.errorbar(estimates, places, xerr=errors, fmt="s", color=DARK_BLUE, markersize=4)
        if is_ratio:
            ends = np.concatenate([estimates, lows, highs, [1.0]])
            ends = ends[np.isfinite(ends) & (ends > 0)]
            ratio_axis(ax, "x", ends.min(), ends.max())
        else:
            ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
            ax.locator_params(axis="x", nbins=5)
            ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-5, 9))
        ax.set_ylim(len(places) - 0.5, -0.5)
        label_ticks(ax.yaxis, places, self.names, len(places), fontsize="small")
        ax.tick_params(axis="y", length=0)
        ax.spines[["top", "right", "left"]].set_visible(False)
        texts = [f"estimate ({100 * self.confidence:g}% CI)"]
        texts += [_in_words(*row, is_ratio) for row in zip(estimates, lows, highs, strict=True)]
        for place, text in enumerate(texts, -1):
            ax.annotate(text, (1, place), (6, 0), ax.get_yaxis_transform(), "offset points",
                        annotation_clip=False, va="center", fontsize="small",
                        fontweight="bold" if place < 0 else None, **PLAIN)  # fmt: skip
        ax.set_xlabel(wrapped(self.x_name, 44), **PLAIN)
        ax.set_title(wrapped(self.title, 50), fontsize="small", **PLAIN)


def _in_words(estimate: float, low: float, high: float, is_ratio: bool) -> str:
    if np.isnan(estimate):
        return "no estimate"
    texts = [
        one.replace("-", "\N{MINUS SIGN}") for one in format_interval(estimate, low, high, is_ratio)
    ]
    return f"{texts[0]} (no interval)" if np.isnan(low) else "{} ({} to {})".format(*texts)
