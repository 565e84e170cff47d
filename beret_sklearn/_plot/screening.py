"""The display of a whole screen."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.stats import beta
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._checks.design import check_is_class, name_list
from .._effects.words import class_name, is_curved_marker
from .._estimators.selector import BERETSelector
from .._results import ResultTable
from .._utils.types import Floats
from .figures import (
    BLUE,
    DARK_BLUE,
    GREY,
    INK,
    ORANGE,
    PLAIN,
    RED,
    check_selector,
    legend,
    new_axes,
    pyplot,
    shortened,
)
from .labels import name_points

_MOST_LABELLED = 20
_MARKER_COLUMNS = ["class", "feature", "score", "pvalue", "adjusted_pvalue"]
_MARKER_COLUMNS += ["coefficient", "direction", "shape"]


class ScreeningDisplay:
    """A picture of a whole screen.

    Make one with :meth:`from_estimator` or :meth:`from_markers`. It needs matplotlib, the extra
    ``plot``.

    Parameters
    ----------
    results : ResultTable
        As :meth:`from_estimator` computes them.
    kind : {"volcano", "qq"}, default="volcano"
        As in :meth:`from_estimator`.
    k : int, default=10
        How many features to name.
    sides : pair of str, default=None
        The classes on the left and the right of a volcano with two sides.

    Attributes
    ----------
    results : ResultTable
        The selector's ``results_``, for the features that could be tested; and whether each shape
        is ``curved``, and so no plain rise or fall. With two sides, ``direction`` is 1 for a
        feature that is higher in the class on the right, -1 if lower, and 0 if it has no order.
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

    sides: Sequence[str] | None = None  # for displays that were pickled without it

    def __init__(
        self,
        results: ResultTable,
        kind: str = "volcano",
        k: int = 10,
        sides: Sequence[str] | None = None,
    ) -> None:
        self.results, self.kind, self.k, self.sides = results, kind, k, sides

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
            would have if no feature mattered, with a band that holds 95% of those. If y has two
            classes, a volcano puts each feature on the side of the class in which it is higher.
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
        if sides := selector._columns.get("sides"):
            results["direction"] = selector._columns["directions"]
        return cls(results.take(selector._columns["is_tested"]), kind, k, sides).plot(ax)

    @classmethod
    def from_markers(
        cls, markers: Any, label: Any = None, *, alpha: float = 0.05, k: int = 10, ax: Any = None
    ) -> Self:
        """Plot the markers of one class as a volcano, with the higher ones on the right.

        Parameters
        ----------
        markers : ResultTable, or data frame
            As :func:`find_markers` returns them.
        label : class, default=None
            The one to show. It is needed unless the table has one class, or two: then the second.
        alpha : float, default=0.05
            Markers with an adjusted p-value up to this are drawn as selected.
        k : int, default=10
            How many features to name, as in :meth:`from_estimator`.
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        ScreeningDisplay
        """
        pyplot()
        check_scalar(k, "k", Integral, min_val=0, max_val=_MOST_LABELLED)
        check_scalar(alpha, "alpha", Real, min_val=0, max_val=1)
        try:
            results = ResultTable({name: np.asarray(markers[name]) for name in _MARKER_COLUMNS})
        except Exception as error:  # each library has its own for a missing column
            raise TypeError("markers must be a table that find_markers returned.") from error
        if "comparison" in markers:
            results["comparison"] = np.asarray(markers["comparison"])
        classes = list(dict.fromkeys(results["class"].tolist()))
        reference = markers.reference if isinstance(markers, ResultTable) else None
        if label is None and not 0 < len(classes) <= (1 if reference else 2):
            raise ValueError(
                f"Pass label=, the class to show: {name_list(list(map(str, classes)))}."
            )
        label = classes[-1] if label is None else label
        check_is_class("label", label, "markers", classes)
        results = results.take(results["class"] == label)
        results["selected"] = results["adjusted_pvalue"] <= alpha
        shapes = results["shape"].tolist()
        results["curved"] = np.array([is_curved_marker(shape) for shape in shapes])
        return cls(results, "volcano", k, (reference or "the rest", class_name(label))).plot(ax)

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
        is_curved, sides = (
            is_kept & results["curved"],
            self.sides if self.kind == "volcano" else None,
        )
        groups = {"not selected": (~is_kept, GREY)}
        if sides is None:
            groups["selected"] = is_kept & ~is_curved, DARK_BLUE
            groups["selected, not monotone"] = is_curved, RED
        else:
            directions, is_plain = results["direction"], is_kept & ~is_curved
            across, name = np.where(directions < 0, -across, across), shortened(sides[1], 20)
            groups[f"lower in {name}"] = is_plain & (directions < 0), DARK_BLUE
            groups[f"higher in {name}"] = is_plain & (directions > 0), RED
            groups["differs otherwise"] = is_curved | (is_kept & (directions == 0)), ORANGE
        size = np.clip(6000 / len(scores), 5, 30)
        for name, (rows, colour) in groups.items():
            if rows.any():
                style = {"s": size, "c": colour, "linewidths": 0, "rasterized": rows.sum() > 5000}
                ax.scatter(across[rows], scores[rows], label=f"{name} ({rows.sum():,})", **style)
        ax.set_ylim(0, 1.1 * scores.max() or None)
        if sides is None:
            ax.set_xlim(left=0)
            is_volcano = self.kind == "volcano"
            ax.set_xlabel(_coefficient_label(results) if is_volcano else "score expected by chance")
        else:
            _label_sides(ax, results, sides)
        ax.set_ylabel("score, -log10 p")
        per_row = 3 if len(ax.get_legend_handles_labels()[1]) < 4 else 2
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=per_row,
               frameon=False, fontsize="small", columnspacing=1, markerscale=(30 / size) ** 0.5,
               handletextpad=0.3)  # fmt: skip
        # Beside the best, name the best few that are curved, and the best few of each side.
        others = [is_curved, *(is_kept & (sign * across > 0) for sign in (-1, 1) if sides)]
        firsts = [np.flatnonzero(rows)[: self.k // (2 + len(others))] for rows in others]
        candidates = np.concatenate([*firsts, np.arange(min(self.k, len(scores)))])
        named = np.sort(list(dict.fromkeys(candidates.tolist()))[: self.k]).astype(int)
        names = []
        for row in named:
            name = shortened(str(results["feature"][row]), 34)
            if is_curved[row]:
                name += f" ({shortened(str(results['shape'][row]), 32)})"
            elif sides and not results["direction"][row]:
                name += " (no order)"
            names.append(name)
        name_points(ax, np.column_stack([across, scores]), named, names)
        return self


def _label_sides(ax: Any, results: ResultTable, sides: Sequence[str]) -> None:
    reach = 1.3 * results["coefficient"].max() or 1.0  # with room for names at both ends
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    what = "slope higher" if "change" in results.get("comparison", []) else "higher"
    left, right = (f"{what} in {shortened(side, 24)}" for side in sides)
    ax.set_xlabel(f"signed {_coefficient_label(results)}\n← {left}        {right} →", **PLAIN)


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
