"""The display of the path of a forward selection."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_scalar

from .._estimators.path import PathSelector
from .._results import ResultTable
from .figures import (
    DARK_BLUE,
    GREY,
    PLAIN,
    RED,
    check_selector,
    label_ticks,
    legend,
    new_axes,
    pyplot,
    shortened,
)

_MOST_PICKS_DRAWN = 100


class PathDisplay:
    """What each pick of a forward selection added, and in what shape.

    Make one with :meth:`from_estimator`. It needs matplotlib, the extra ``plot``.

    Parameters
    ----------
    path : ResultTable
        Rows of a selector's ``path_``.

    Attributes
    ----------
    path : ResultTable
        The rows of the selector's ``path_`` that are drawn.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    BERETForwardSelector : Finds the path.
    InteractionDisplay : Draws y over a pair.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from beret_sklearn import BERETForwardSelector, PathDisplay
    >>> selector = BERETForwardSelector(k=5).fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> len(PathDisplay.from_estimator(selector).ax_.patches)
    5
    """

    def __init__(self, path: ResultTable) -> None:
        self.path = path

    @classmethod
    def from_estimator(
        cls,
        selector: PathSelector,
        *,
        k: int = 25,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted forward selector.

        Parameters
        ----------
        selector : BERETForwardSelector or BERETForwardSelectorCV
            Already fitted.
        k : int, default=25
            How many of the first picks to draw, at most 100.
        feature_names : list of str, default=None
            Names for the columns of an X that had none.
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        PathDisplay
        """
        pyplot()
        check_selector(selector, PathSelector, "BERETForwardSelector or BERETForwardSelectorCV")
        check_scalar(k, "k", Integral, min_val=1, max_val=_MOST_PICKS_DRAWN)
        path = selector._named_path(feature_names).take(slice(k))
        if not len(path["feature"]):
            raise ValueError("There is nothing to plot: no feature was kept.")
        return cls(path).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        self
        """
        path, places = self.path, np.arange(len(self.path["feature"]))
        self.ax_ = ax = ax or new_axes(8.0, 1.3 + 0.27 * len(places))
        self.figure_ = ax.figure
        is_paired = path["partner"] != ""
        groups = {
            "significant alone": (path["significant"] & ~is_paired, DARK_BLUE),
            "significant with a partner": (is_paired, RED),
            "not significant": (~path["significant"], GREY),
        }
        for name, (rows, colour) in groups.items():
            if rows.any():
                ax.barh(places[rows], path["coefficient"][rows], 0.7, color=colour, label=name)
        for place, size, shape in zip(places, path["coefficient"], path["shape"], strict=True):
            if shape != "none":
                ax.annotate(shortened(str(shape), 75), (size, place), (4, 0), va="center",
                            textcoords="offset points", fontsize="x-small", **PLAIN)  # fmt: skip
        names = [shortened(str(name), 30) for name in path["feature"]]
        label_ticks(ax.yaxis, places, names, _MOST_PICKS_DRAWN, fontsize="small")
        right = max(path["coefficient"].max(), 0.05)
        ax.set(xlim=(0, 1.25 * right), ylim=(len(places) - 0.4, -0.6))
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1.25 * right, 1.001)])
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlabel("coefficient, given the picks above")
        legend(
            ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
        )
        return self
