"""What the displays share: matplotlib on first use, and text that fits."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._report import format_number
from .._utils.types import Array

BLUE, DARK_BLUE, GREY, INK, RED = "#9ecae9", "#1f6fb2", "#a6a6a6", "#1b1b1b", "#c0392b"
ORANGE = "#e69f00"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # names may hold "$", "%" or "&"
_WEIGHT, _KEPT_SPACE = re.compile(r"([+-] )?\d\.\d\d "), "\N{NO-BREAK SPACE}"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "The displays need matplotlib. Run `pip install matplotlib`, "
            'or install beret_sklearn with its "plot" extra.'
        ) from error
    return matplotlib.pyplot


def check_selector(selector: Any, expected: type, name: str = "") -> None:
    if not isinstance(selector, expected):
        raise TypeError(
            f"Expected a {name or expected.__name__}, got {type(selector).__name__}. For a "
            "pipeline, pass that step."
        )


def new_axes(width: float, height: float) -> Any:
    return pyplot().figure(figsize=(width, height), layout="constrained").add_subplot()


def shortened(text: str, width: int) -> str:
    """Return the text cut to a width in its middle, since long names tend to differ
    at their ends.
    """
    if len(text) <= width:
        return text
    return f"{text[: (width + 1) // 2]}…{text[len(text) - (width - 2) // 2 :]}"


def wrapped(text: str, width: int, lines: int = 3) -> str:
    # A weight stays with its sign and its column.
    text = _WEIGHT.sub(lambda weight: weight[0].replace(" ", _KEPT_SPACE), text)
    parts = [part for line in text.splitlines() for part in textwrap.wrap(line, width)]
    if len(parts) > lines:
        parts[lines - 1 :] = [shortened(" ".join(parts[lines - 1 :]), width)]
    return "\n".join(parts).replace(_KEPT_SPACE, " ")


def label_ticks(
    axis: Any, positions: Array, names: list[str], most: int = 20, **style: Any
) -> None:
    from .ticks import NameFormatter

    step = -(-len(names) // most)
    style = {"fontsize": "x-small", **PLAIN, **style}
    axis.set_ticks(np.asarray(positions)[::step], names[::step], **style)
    axis.set_major_formatter(NameFormatter(names[::step], axis, PLAIN))


def ratio_axis(ax: Any, name: str, low: float, high: float) -> None:
    """Make the axis "x" or "y" logarithmic over this range, with plain ticks and a line at 1."""
    from matplotlib.ticker import MaxNLocator

    margin = max(high / low, 1.001) ** 0.06
    low, high = low / margin, high * margin
    if high / low < 3:
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        steps = (
            [0.5, 0.7, 1, 1.5, 2, 3] if high / low < 6 else [1, 2, 5] if high / low < 300 else [1]
        )
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        powers = powers[powers % (len(powers) // 7 + 1) == 0]
        ticks = np.unique(np.outer(10**powers, steps).ravel())
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    axis = getattr(ax, f"{name}axis")
    axis.set_ticks(ticks, [format_number(tick, 6) for tick in ticks])
    axis.set_ticks([], minor=True)
    (ax.axvline if name == "x" else ax.axhline)(1, color=GREY, linewidth=0.8, zorder=1)


def legend(ax: Any, **style: Any) -> None:
    for text in ax.legend(**style).get_texts():
        text.set(**PLAIN)


def draw_panels(panels: Sequence[Any], ax: Any, per_row: int, width: float, height: float) -> Array:
    """Draw on ``ax``, or on a new figure with panels of this size, and return the axes used."""
    count = len(panels)
    if ax is None:
        rows, columns = -(-count // per_row), min(count, per_row)
        figure = pyplot().figure(figsize=(width * columns, height * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    axes = np.ravel(np.asarray(ax, dtype=object))
    if len(axes) < count:
        raise ValueError(f"There are {count} panels to draw, but ax holds {len(axes)} axes.")
    for spare in axes[count:]:
        spare.set_axis_off()
    for panel, one in zip(panels, axes, strict=False):
        panel.draw(one)
    return axes[:count]
