"""The panels of a symmetry table and of a null: the numbers that each shows, and its drawing."""

from typing import Any, NamedTuple

import numpy as np

from .._methods.beret.symmetry import interaction_name, interaction_signs
from .._utils.types import Floats
from .figures import BLUE, PLAIN, RED, label_ticks, shortened, wrapped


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
            z, y_names = self.z[order], [shortened(str(label), 22) for label in self.classes]
        # A deep table is cut to the depth that holds its peak, which would be lost in the whole.
        peak = np.unravel_index(np.abs(z).argmax(), z.shape)
        width, height = (max(15, 2 ** int(at + 1).bit_length() - 1) for at in peak)
        z = z[:width, : height if self.classes is None else None]
        x_names, y_names = x_names[: z.shape[0]], y_names[: z.shape[1]]
        limit = max(np.abs(z).max(), 4.0)
        image = ax.imshow(z.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto",
                          interpolation="nearest")  # fmt: skip
        ax.figure.colorbar(image, ax=ax, label="z of S")
        label_ticks(ax.xaxis, np.arange(len(x_names)), x_names, rotation=90)
        label_ticks(ax.yaxis, np.arange(len(y_names)), y_names)
        ax.set_title(wrapped(self.title, 56, 4), fontsize="small", **PLAIN)
        ax.set_xlabel("interaction in X, coarse to fine", fontsize="small")
        ax.set_ylabel("class of y" if self.classes else "interaction in y", fontsize="small")


class NullPanel(NamedTuple):
    """One member's permuted statistics, and the observed one."""

    member: str
    null: Floats
    observed: float
    pvalue: float

    def draw(self, ax: Any) -> None:
        ax.hist(self.null, bins=min(30, len(np.unique(self.null.round(9)))), color=BLUE)
        ax.axvline(self.observed, color=RED, label=f"observed {self.observed:.4g}")
        ax.set_title(f"{self.member}: p = {self.pvalue:.3g}", fontsize="medium")
        ax.set_xlabel("permuted statistic", fontsize="small")
        ax.set_ylabel("permutations", fontsize="small")
        ax.set_ylim(top=1.2 * ax.get_ylim()[1])
        ax.locator_params(nbins=4)
        ax.legend(fontsize="small", loc="upper center", framealpha=0.9)
