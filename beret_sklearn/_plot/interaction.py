"""The display of y over a pair of features."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_scalar

from .._basis.block import Block
from .._checks.design import check_is_class
from .._checks.missing import refuse_including
from .._data.column_sets import find_columns
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._data.units import value_names, with_unit
from .._data.variable import Columns
from .._effects.words import class_name, class_order
from .._functions.settings import DESIGN, checked_settings, refuse_design
from .._input import RowAligner
from .._residuals.levels import indicators_of
from .._utils.types import Floats, Ints
from .bins import MOST_BINS, quantile_bins
from .figures import PLAIN, label_ticks, new_axes, pyplot, shortened

_LEAST_CELL_ROWS = 3  # the mean of fewer would set the colour scale by chance


class InteractionDisplay:
    """y over two columns of X: its mean in each cell, or the share of one class.

    Make one with :meth:`from_data`. It needs matplotlib, the extra ``plot``. It shows the rows as
    they are, with no adjustment for other columns or covariates.

    Parameters
    ----------
    values, counts, bin_labels, names, quantity
        As :meth:`from_data` computes them.
    centre : float
        The value in the middle of the colour scale.

    Attributes
    ----------
    values, counts : ndarray of shape (n_bins of the first column, n_bins of the second)
        What is drawn, and the rows behind it. A cell of under 3 rows is NaN, and left blank.
    bin_labels : pair of lists of str
    names : pair of str
    quantity : str
        What the values are.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    interacting_pairs : Finds the pairs worth drawing.

    References
    ----------
    Tukey (1977), Exploratory Data Analysis. Addison-Wesley.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import InteractionDisplay
    >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
    >>> InteractionDisplay.from_data(X, X[:, 1] != X[:, 3], (1, 3)).values.tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """

    def __init__(
        self,
        values: Floats,
        counts: Ints,
        bin_labels: Sequence[list[str]],
        names: Sequence[str],
        quantity: str,
        centre: float,
    ) -> None:
        self.values, self.counts, self.bin_labels = values, counts, bin_labels
        self.names, self.quantity, self.centre = names, quantity, centre

    @classmethod
    def from_data(
        cls,
        X: Any,
        y: Any,
        pair: Sequence[Any],
        *,
        kind: str = "mean",
        n_bins: int = 5,
        label: Any = None,
        ax: Any = None,
        target_type: str = "auto",
        nan_policy: str = "raise",
        **params: Any,
    ) -> Self:
        """Plot y over a pair, such as one from :func:`interacting_pairs`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        y : array-like of shape (n_samples,)
            The target, as numbers or classes.
        pair : two column names or positions
            The columns of X to draw along the two axes.
        kind : {"mean", "interaction"}, default="mean"
            The means; or what is left of them beyond the sum of each column's effect.
        n_bins : int, default=5
            Quantile bins of each column, from 2 to 12. Few values or classes are their own bins.
        label : class of y, default=None
            The one to show. By default it is the one that is furthest from additive; of two, the
            one that sorts last.
        ax : Axes, default=None
            A new figure is made if None.
        target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
            How to read y, as in :class:`BERETTest`.
        nan_policy : {"raise", "omit"}, default="raise"
            Refuse missing values, or leave their rows out.
        **params
            None are accepted. An argument of a design, such as ``strata``, is refused with the
            reason.

        Returns
        -------
        InteractionDisplay
        """
        pyplot()
        refuse_design("InteractionDisplay", params, DESIGN, "it draws the rows as they are.")
        settings = checked_settings(
            "InteractionDisplay", params, target_type=target_type, nan_policy=nan_policy
        )
        refuse_including("InteractionDisplay", settings.nan_policy, "a cell needs both values.")
        if kind not in ("mean", "interaction"):
            raise ValueError(f'kind must be "mean" or "interaction", got {kind!r}.')
        check_scalar(n_bins, "n_bins", Integral, min_val=2, max_val=MOST_BINS)
        table = Table(X, "X")
        columns = find_columns(pair, table, "pair")
        if len(columns) != 2 or columns[0] == columns[1]:
            raise ValueError(f"pair must name two different columns, got {pair!r}.")
        target = RowAligner(table, settings.nan_policy).target(y, settings.target_type)[0]
        target = target.as_outcome() if target.kind == "survival" else with_unit(target, y)
        if len(target.values) > 1:
            raise ValueError(f"y has {len(target.values)} columns. Pass the one to draw.")
        with table.notes:
            x = Block.read(table, columns, settings.nan_policy != "raise").columns()
        rows = x.complete_rows & target.complete_rows
        check_enough_rows(int(rows.sum()), len(rows))
        a, b = (
            quantile_bins(x.values[at, rows], x.labels[at], value_names(table, column), n_bins)
            for at, column in enumerate(columns)
        )
        shape = len(a.labels), len(b.labels)
        cells = np.ravel_multi_index((a.codes, b.codes), shape)
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        options = _quantities(target.take(rows), label)
        sums = np.array([np.bincount(cells, one, counts.size) for one in options.values()])
        means = sums / np.maximum(counts.ravel(), 1)
        beyond = _beyond_additive(means, counts)
        best = int(np.argmax(beyond**2 @ counts.ravel()))
        quantity, is_mean = list(options)[best], kind == "mean"
        values = (means if is_mean else beyond)[best].reshape(shape)
        return cls(
            np.where(counts >= _LEAST_CELL_ROWS, values, np.nan), counts, (a.labels, b.labels),
            [table.labels[column] for column in columns],
            quantity if is_mean else f"{quantity}, beyond additive",
            sums[best].sum() / rows.sum() if is_mean else 0.0,
        ).plot(ax)  # fmt: skip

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
        self.ax_ = ax = ax or new_axes(6.2, 4.8)
        self.figure_ = ax.figure
        gaps = np.nan_to_num(np.abs(self.values - self.centre))
        reach = gaps.max() or 1.0
        image = ax.imshow(self.values.T, "RdBu_r", origin="lower", aspect="auto",
                          vmin=self.centre - reach, vmax=self.centre + reach)  # fmt: skip
        bar = self.figure_.colorbar(image, ax=ax)
        bar.set_label(shortened(self.quantity, 55), **PLAIN)
        if gaps.any():
            bar.ax.set_ylim(np.nanmin(self.values), np.nanmax(self.values))
        decimals = 1 - int(np.floor(np.log10(reach)))  # two digits of the largest difference
        for i, j in np.argwhere(~np.isnan(self.values)):
            value = self.values[i, j]
            text = f"{value:,.{max(decimals, 0)}f}" if -5 < decimals < 6 else f"{value:.3g}"
            ax.text(i, j, f"{text}\nn = {self.counts[i, j]:,}", ha="center", va="center",
                    fontsize="small" if max(gaps.shape) <= 6 else "xx-small",
                    color="white" if gaps[i, j] > 0.6 * reach else "black")  # fmt: skip
        for axis, labels, name in zip(
            (ax.xaxis, ax.yaxis), self.bin_labels, self.names, strict=True
        ):
            is_crowded = axis is ax.xaxis and len(labels) * max(map(len, labels)) > 60
            style: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
            label_ticks(axis, np.arange(len(labels)), labels, **style)
            axis.set_label_text(shortened(name, 50), **PLAIN)
        return self


def _quantities(y: Columns, label: Any) -> dict[str, Floats]:
    """Return what could be averaged of y, by its name."""
    name, classes, values = y.names[0], y.labels[0], y.values[0]
    if classes is None:
        if label is not None:
            raise ValueError('label picks a class, but y is continuous. Set target_type="classes".')
        return {f"mean of {name}": values}
    if label is not None:
        check_is_class("label", label, "y", classes)
    wanted = sorted(classes, key=class_order)[len(classes) == 2 :] if label is None else [label]
    return {
        f"share of {class_name(one, name)}": 1.0 * (values == classes.index(one)) for one in wanted
    }


def _beyond_additive(means: Floats, counts: Ints) -> Floats:
    """Return the residuals of ``means (quantities, cells)`` from a two-way analysis of variance."""
    terms, roots = (
        indicators_of(list(np.indices(counts.shape).reshape(2, -1))).toarray(),
        np.sqrt(counts.ravel()),
    )
    slopes = np.linalg.lstsq((terms * roots).T, (means * roots).T, rcond=None)[0]
    return means - slopes.T @ terms
