"""ScreeningDisplay."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.stats import beta
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._estimators.selector import BERETSelector
from .._results import ResultTable
from .._utils.types import Floats
from .figures import (
    BLUE,
    DARK_BLUE,
    GREY,
    INK,
    RED,
    check_selector,
    legend,
    new_axes,
    pyplot,
    shortened,
)
from .labels import name_points

_MOST_LABELLED = 20


class ScreeningDisplay:
    """A picture of a whole screen.

    Make one with :meth:`from_estimator`. It needs matplotlib, the extra ``plot``.

    Parameters
    ----------
    results : dict of ndarray
        As :meth:`from_estimator` computes them.
    kind : {"volcano", "qq"}, default="volcano"
        As in :meth:`from_estimator`.
    k : int, default=10
        How many features to name.

    Attributes
    ----------
    results : dict of ndarray
        The selector's ``results_``, for the features that could be tested; and whether each shape
        is ``curved``, and so no plain rise or fall.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    BERETSelector : Runs the screen.
    PathDisplay : Draws a forward selection.

    References
    ----------
    Benjamini and Hochberg (1995), Controlling the false discovery rate. Journal of the Royal
    Statistical Society B 57.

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
            Already fitted.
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
        """Draw, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        self
        """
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
        ax.set_xlabel(
            _coefficient_label(results) if self.kind == "volcano" else "score expected by chance"
        )
        ax.set_ylabel("score, -log10 p")
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False,
               fontsize="small", columnspacing=1, markerscale=(30 / size) ** 0.5,
               handletextpad=0.3)  # fmt: skip
        curved = np.flatnonzero(is_curved)[: self.k // 3]
        plain = np.setdiff1d(np.arange(min(self.k, len(scores))), curved)[: self.k - len(curved)]
        named = np.union1d(plain, curved).astype(int)
        names = [
            shortened(str(results["feature"][row]), 34)
            + f" ({shortened(str(results['shape'][row]), 24)})" * bool(is_curved[row])
            for row in named
        ]
        name_points(ax, np.column_stack([across, scores]), named, names)
        return self


def _coefficient_label(results: ResultTable) -> str:
    """Return the name of that axis, which with subjects says what the coefficients are of."""
    comparisons = sorted(set(results.get("comparison", [])) - {""}, reverse=True)
    if comparisons == ["change"]:
        return "coefficient of change over time"
    return f"coefficient {' or '.join(comparisons)} subjects" if comparisons else "coefficient"


def _expected(ax: Any, count: int) -> Floats:
    """Draw the diagonal and its band, and return each rank's place along it."""
    ranks = np.arange(1, count + 1)
    some = np.unique(np.geomspace(1, count, 200).round())
    low, high = -np.log10(beta.ppf([[0.975], [0.025]], some, count + 1 - some))
    middle = -np.log10(some / (count + 1))
    ax.fill_between(middle, low, high, color=BLUE, alpha=0.5, linewidth=0, label="95% by chance")
    ax.plot([0, middle[0]], [0, middle[0]], color=INK, linewidth=0.8)
    return -np.log10(ranks / (count + 1))
