"""ScreeningDisplay."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.stats import beta
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._estimators.selector import BERETSelector
from .._results import ResultTable
from .._utils.types import Floats, Ints
from .figures import (
    BLUE,
    DARK_BLUE,
    GREY,
    INK,
    PLAIN,
    RED,
    check_selector,
    legend,
    new_axes,
    pyplot,
    shortened,
)

_MOST_LABELLED = 20


class ScreeningDisplay:
    """A picture of a whole screen.

    Make one with :meth:`from_estimator`. It needs matplotlib, the extra ``plot``.

    Attributes
    ----------
    results : dict of ndarray
        The selector's ``results_``, for the features that could be tested; and whether each shape
        is ``curved``, and so no plain rise or fall.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from beret_sklearn import BERETSelector, ScreeningDisplay
    >>> selector = BERETSelector().fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> ScreeningDisplay.from_estimator(selector).ax_.texts[0].get_text()
    's5'
    """

    def __init__(self, results: ResultTable, kind: str = "volcano", k: int = 10) -> None:
        self.results, self.kind, self.k = results, kind, k

    @classmethod
    def from_estimator(
        cls,
        selector: BERETSelector,
        kind: str = "volcano",
        *,
        k: int = 10,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted ``BERETSelector``.

        Parameters
        ----------
        selector : BERETSelector
        kind : {"volcano", "qq"}, default="volcano"
            Each feature's score against its coefficient; or against the score that its rank
            would have if no feature mattered, with a band that holds 95% of those.
        k : int, default=10
            How many features to name, at most 20: the best, and among them the best few whose
            shape is no plain rise or fall.
        feature_names : list of str, default=None
            Names for the columns of an X that had none.
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        ScreeningDisplay
        """
        pyplot()
        if kind not in ("volcano", "qq"):
            raise ValueError(f'kind must be "volcano" or "qq", got {kind!r}.')
        check_selector(selector, BERETSelector)
        check_is_fitted(selector)
        check_scalar(k, "k", Integral, min_val=0, max_val=_MOST_LABELLED)
        results = selector.results_
        if kind == "volcano" and np.isnan(results["coefficient"]).all():
            raise ValueError("This selector was fitted before there were coefficients. Refit it.")
        results["feature"] = np.array(selector._checked_names(feature_names) or results["feature"])
        results["curved"] = selector._columns["is_curved"]
        if not selector._columns["is_tested"].any():
            raise ValueError("There is nothing to plot: no feature could be tested.")
        return cls(results.take(selector._columns["is_tested"]), kind, k).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw, on ``ax`` if given, and set ``ax_`` and ``figure_``."""
        self.ax_ = ax = ax or new_axes(6.8, 4.8)
        self.figure_ = ax.figure
        results = self.results.take(np.argsort(-self.results["score"], kind="stable"))
        scores, is_kept = results["score"], results["selected"]
        across = results["coefficient"] if self.kind == "volcano" else _expected(ax, len(scores))
        is_curved = is_kept & results["curved"]
        groups = {
            "not selected": (~is_kept, GREY),
            "selected": (is_kept & ~is_curved, DARK_BLUE),
            "selected, not monotone": (is_curved, RED),
        }
        size = np.clip(6000 / len(scores), 5, 30)
        for name, (rows, colour) in groups.items():
            if rows.any():
                style = {"s": size, "c": colour, "linewidths": 0, "rasterized": rows.sum() > 5000}
                ax.scatter(across[rows], scores[rows], label=f"{name} ({rows.sum():,})", **style)
        ax.set_xlim(left=0)
        ax.set_ylim(bottom=0)
        ax.set_xlabel("coefficient" if self.kind == "volcano" else "score expected by chance")
        ax.set_ylabel("score, -log10 p")
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False,
               fontsize="small", columnspacing=1, markerscale=(30 / size) ** 0.5,
               handletextpad=0.3)  # fmt: skip
        curved = np.flatnonzero(is_curved)[: self.k // 3]
        plain = np.setdiff1d(np.arange(min(self.k, len(scores))), curved)[: self.k - len(curved)]
        names = [
            shortened(str(name), 34) + f" ({shortened(str(shape), 24)})" * bool(flag)
            for name, shape, flag in zip(
                results["feature"], results["shape"], is_curved, strict=True
            )
        ]
        _name(ax, np.union1d(plain, curved).astype(int), across, scores, names)
        return self


def _expected(ax: Any, count: int) -> Floats:
    """Draw the diagonal and its band, and return each rank's place along it."""
    ranks = np.arange(1, count + 1)
    some = np.unique(np.geomspace(1, count, 200).round())
    low, high = -np.log10(beta.ppf([[0.975], [0.025]], some, count + 1 - some))
    middle = -np.log10(some / (count + 1))
    ax.fill_between(middle, low, high, color=BLUE, alpha=0.5, linewidth=0, label="95% by chance")
    ax.plot([0, middle[0]], [0, middle[0]], color=INK, linewidth=0.8)
    return -np.log10(ranks / (count + 1))


def _name(ax: Any, rows: Ints, across: Floats, scores: Floats, names: list[str]) -> None:
    """In a column at the upper left, which rising points leave empty."""
    line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (1, 0.5), "shrinkB": 3}
    font = {"fontsize": "x-small", **PLAIN}
    texts = [ax.text(0, 0, names[row], **font) for row in rows]
    widest = max((text.get_window_extent().width for text in texts), default=0)
    edge = 0.02 + widest / ax.get_window_extent().width  # the lines all start here, clear of text
    for place, (row, measured) in enumerate(zip(rows, texts, strict=True)):
        measured.remove()
        ax.annotate(names[row], (across[row], scores[row]), (edge, 0.97 - 0.045 * place),
                    textcoords="axes fraction", ha="right", va="center", arrowprops=line,
                    **font)  # fmt: skip
