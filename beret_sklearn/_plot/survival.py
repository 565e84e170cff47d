"""The display of Kaplan-Meier curves by a feature's quantiles."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.stats import CensoredData, ecdf
from sklearn.utils.validation import check_scalar

from .._basis.block import Block
from .._data.column_sets import find_columns
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._data.units import ValueNames, value_names
from .._data.variable import Columns, Labels
from .._estimators.selecting import RankingSelector
from .._functions.settings import checked_settings
from .._input import RowAligner
from .._report import format_distinct
from .._utils.types import Floats, Ints
from .bins import MOST_BINS, quantile_bins
from .figures import PLAIN, draw_panels, legend, pyplot, shortened, wrapped

# Our choice:
_CURVE_PANELS_PER_ROW = 3
_LEAST_AT_RISK = 5  # a curve ends where fewer are left, since each event there is a large step
_MOST_MARKS = 60  # of censored times, on one curve
_FIRST_ROW_POINTS, _ROW_POINTS = 38, 10  # below the axis, for the numbers at risk


class Curve(NamedTuple):
    """A Kaplan-Meier estimate: ``survival`` from each of the ``times`` on."""

    label: str
    times: Floats
    survival: Floats
    censored: Floats  # times
    n_rows: int
    n_events: int
    band: Floats  # (2, times): 95% pointwise limits, by Greenwood's formula on the log-log scale
    follow_up: Floats  # every row's time, ascending

    @classmethod
    def of(cls, label: str, events: Floats, times: Floats) -> "Curve":
        estimate, times_sorted = (
            ecdf(CensoredData.right_censored(times, events == 0)).sf,
            np.sort(times),
        )
        steps, survival = np.append(0.0, estimate.quantiles), np.append(1.0, estimate.probabilities)
        with warnings.catch_warnings():  # there are no limits where the estimate is 0 or 1
            warnings.simplefilter("ignore", RuntimeWarning)
            limits = estimate.confidence_interval(method="log-log")
        band = np.array(
            [np.append(1.0, limit.probabilities) for limit in (limits.low, limits.high)]
        )
        is_shown = steps <= times_sorted[-_LEAST_AT_RISK if len(times) > 4 * _LEAST_AT_RISK else -1]
        censored = np.unique(times[(events == 0) & (times <= steps[is_shown][-1])])
        return cls(
            label, steps[is_shown], survival[is_shown], censored, len(times), int(events.sum()),
            band[:, is_shown], times_sorted,
        )  # fmt: skip

    def at_risk(self, times: Floats) -> Ints:
        """Return how many rows are still followed, without the event, just before these times."""
        return self.n_rows - np.searchsorted(self.follow_up, times)


class SurvivalPanel(NamedTuple):
    title: str
    time_name: str
    curves: list[Curve]
    is_ordered: bool

    @classmethod
    def of(
        cls,
        values: Floats,
        labels: Labels,
        title: str,
        y: Columns,
        n_bins: int,
        names: ValueNames = None,
    ) -> "SurvivalPanel":
        rows = ~np.isnan(values) & y.complete_rows
        check_enough_rows(int(rows.sum()), len(rows))
        bins, records = quantile_bins(values[rows], labels, names, n_bins), y.values[:, rows]
        curves = [
            Curve.of(label, *records[:, bins.codes == at]) for at, label in enumerate(bins.labels)
        ]
        time_name = "time" if y.names[1] in ("", "y0", "y1") else y.names[1]
        return cls(title, time_name, curves, labels is None)

    def draw(self, ax: Any) -> None:
        count = len(self.curves)
        colours = (
            pyplot().get_cmap("plasma")(np.linspace(0.05, 0.8, count))
            if self.is_ordered
            else [f"C{at}" for at in range(count)]
        )
        for curve, colour in zip(self.curves, colours, strict=True):
            label = f"{curve.label} ({curve.n_events:,} events in {curve.n_rows:,})"
            ax.step(curve.times, curve.survival, where="post", color=colour, label=label)
            opacity = min(0.18, 0.6 / count)
            ax.fill_between(curve.times, *curve.band, step="post", color=colour, alpha=opacity,
                            linewidth=0)  # fmt: skip
            marks = curve.censored[:: len(curve.censored) // _MOST_MARKS + 1]
            heights = curve.survival[np.searchsorted(curve.times, marks, side="right") - 1]
            ax.plot(marks, heights, "|", color=colour, markersize=4, markeredgewidth=0.6)
        ax.set(xlim=(0, None), ylim=(0, 1.02), ylabel="share without the event")
        ax.set_xlabel(shortened(self.time_name, 40), **PLAIN)
        ax.set_title(wrapped(self.title, 46), fontsize="medium", **PLAIN)
        legend(ax, fontsize="x-small", frameon=False)
        self._list_at_risk(ax, colours)

    def _list_at_risk(self, ax: Any, colours: Any) -> None:
        """Write the numbers at risk under the ticks, with a row for each curve."""
        end = ax.get_xlim()[1]
        ax.locator_params(axis="x", nbins=5)
        ticks = ax.get_xticks()[ax.get_xticks() <= end]
        ax.set_xticks(ticks, format_distinct(ticks.tolist()))

        def write(text: str, time: float, row: int, across: float = 0, **style: Any) -> None:
            offset = across, -_FIRST_ROW_POINTS - _ROW_POINTS * row
            ax.annotate(text, (time, 0), offset, ax.get_xaxis_transform(), "offset points",
                        annotation_clip=False, fontsize="x-small", **PLAIN, **style)  # fmt: skip

        gap = -5 - 2.3 * len(f"{max(curve.n_rows for curve in self.curves):,}")
        write("at risk", 0, 0, gap, ha="right", fontweight="bold")
        for row, (curve, colour) in enumerate(zip(self.curves, colours, strict=True), 1):
            write(shortened(curve.label, 16), 0, row, gap, ha="right", color=colour)
            for time, count in zip(ticks, curve.at_risk(ticks), strict=True):
                write(f"{count:,}", time, row, ha="center")

    @property
    def height(self) -> float:
        """Return what it needs in inches, with the numbers at risk."""
        return 3.9 + _ROW_POINTS * len(self.curves) / 72


class SurvivalDisplay:
    """Kaplan-Meier curves of a censored y, by the quantiles of each of some features.

    Make one with :meth:`from_estimator` or :meth:`from_data`. It needs matplotlib, the extra
    ``plot``. Each curve has a 95% band and its numbers at risk. None is adjusted for strata or
    covariates.

    Parameters
    ----------
    panels : list
        As :meth:`from_estimator` and :meth:`from_data` compute them.

    Attributes
    ----------
    panels : list
        For each feature, its ``title`` and its ``curves``.
    ax_ : ndarray of matplotlib Axes
        One per panel.
    figure_ : matplotlib Figure

    See Also
    --------
    BERETSelector : Screens features against censored times.

    References
    ----------
    Kaplan and Meier (1958), Nonparametric estimation from incomplete observations. Journal of the
    American Statistical Association 53.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import BERETSelector, SurvivalDisplay
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> time = rng.exponential(np.exp(-X[:, 3] ** 2))
    >>> y = np.column_stack([time < 1, np.minimum(time, 1)])
    >>> selector = BERETSelector(k=1, target_type="survival").fit(X, y)
    >>> SurvivalDisplay.from_estimator(selector, X, y).ax_[0].get_title()
    'x3\\nrisk is U-shaped'
    """

    def __init__(self, panels: Sequence[SurvivalPanel]) -> None:
        self.panels = list(panels)

    @classmethod
    def from_estimator(
        cls,
        selector: RankingSelector,
        X: Any,
        y: Any,
        k: int = 3,
        *,
        n_bins: int = 3,
        ax: Any = None,
    ) -> Self:
        """Plot the best features that a selector kept, each with its shape.

        Parameters
        ----------
        selector : BERETSelector or BERETForwardSelector
            Fitted to a censored y. If it kept nothing, its best features are drawn.
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : structured array, or array-like of shape (n_samples, 2)
            The rows to show. They may be new ones.
        k : int, default=3
            The most features to draw.
        n_bins : int, default=3
            Quantile bins of each feature, from 2 to 12.
        ax : Axes or array of Axes, default=None
            As in :meth:`from_data`.

        Returns
        -------
        SurvivalDisplay
        """
        pyplot()
        if not isinstance(selector, RankingSelector):
            raise TypeError(
                f"Expected a selector, got {type(selector).__name__}. For a pipeline, "
                "pass that step; for a test, use SymmetryDisplay."
            )
        check_scalar(k, "k", Integral, min_val=1)
        count = min(int(selector.get_support().sum()) or k, k)
        if selector.target_type_ != "survival":
            raise ValueError(
                f"The selector read y as {selector.target_type_}, not as survival times."
            )
        columns = np.argsort(selector.ranking_, kind="stable")[:count].tolist()
        shapes = selector._shapes_of(columns)
        return cls(
            _panels(selector._open(X), y, columns, shapes, n_bins, selector.nan_policy)
        ).plot(ax)

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: Any,
        features: Sequence[Any],
        *,
        n_bins: int = 3,
        nan_policy: str = "raise",
        ax: Any = None,
    ) -> Self:
        """Plot any features.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : structured array, or array-like of shape (n_samples, 2)
            The event and the time.
        features : list of column names or positions
            The columns of X to draw.
        n_bins : int, default=3
            Quantile bins of each feature, from 2 to 12. Few values or classes are their own bins.
        nan_policy : {"raise", "omit", "include"}, default="raise"
            As in :class:`BERETSelector`. ``"include"`` adds a curve for the missing values.
        ax : Axes or array of Axes, default=None
            One per feature. A new figure is made if None.

        Returns
        -------
        SurvivalDisplay
        """
        pyplot()
        checked_settings("SurvivalDisplay", {}, nan_policy=nan_policy)
        table = Table(X, "X")
        if not (columns := find_columns(features, table, "features")):
            raise ValueError("features is empty. Name the columns to draw.")
        return cls(_panels(table, y, columns, [""] * len(columns), n_bins, nan_policy)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : Axes or array of Axes, default=None
            One per panel. A new figure is made if None.

        Returns
        -------
        self
        """
        height = max(panel.height for panel in self.panels)
        self.ax_ = draw_panels(self.panels, ax, _CURVE_PANELS_PER_ROW, 4.4, height)
        self.figure_ = self.ax_[0].figure
        return self


def _panels(
    table: Table, y: Any, columns: list[int], shapes: list[str], n_bins: int, nan_policy: str
) -> list[SurvivalPanel]:
    check_scalar(n_bins, "n_bins", Integral, min_val=2, max_val=MOST_BINS)
    target = RowAligner(table, nan_policy).target(y, "survival")[0]
    with table.notes:
        x = Block.read(table, columns, nan_policy != "raise").columns()
    panels = []
    for values, labels, at, shape in zip(x.values, x.labels, columns, shapes, strict=True):
        title, names = f"{table.labels[at]}\n{shape}", value_names(table, at)
        panels.append(SurvivalPanel.of(values, labels, title, target, n_bins, names))
        if nan_policy == "include" and (rows := np.isnan(values) & target.complete_rows).any():
            panels[-1].curves.append(Curve.of("missing", *target.values[:, rows]))
    return panels
