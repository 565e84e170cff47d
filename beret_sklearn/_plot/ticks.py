"""Tick labels that stay plain text. Unlike its neighbours, this module imports matplotlib."""

from typing import Any

from matplotlib.ticker import FixedFormatter


class NameFormatter(FixedFormatter):
    """Styles the ticks as they are drawn, since matplotlib makes new ones when it likes."""

    def __init__(self, names: list[str], axis: Any, style: dict[str, Any]) -> None:
        super().__init__(names)
        self.named_axis, self.style = axis, style

    def format_ticks(self, values: Any) -> list[str]:
        name = self.named_axis.axis_name
        shared = getattr(self.named_axis.axes, f"get_shared_{name}_axes")()
        for axes in shared.get_siblings(self.named_axis.axes):
            for tick in getattr(axes, f"{name}axis").get_major_ticks(len(values)):
                tick.label1.set(**self.style)
                tick.label2.set(**self.style)
        return super().format_ticks(values)
