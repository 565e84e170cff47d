"""The display of the coefficients of all pairs of columns."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from .._data.table import Table
from .._engines.base import Output
from .._functions.pairs import compare_all
from .._functions.settings import TIME, refuse_design, settings_of
from .._screen.selection import adjust_tested
from .._utils.types import Bools, Floats, Ints
from .figures import label_ticks, new_axes, pyplot, shortened

_MOST_NAMES = 80
_MOST_ORDERED_WELL = 500  # the best order of a tree's leaves takes cubic time
_MOST_WRITTEN = 15  # columns for which the numbers fit in the cells


class MatrixDisplay:
    """The coefficient of every pair of columns, with like columns side by side.

    Make one with :meth:`from_data`. It needs matplotlib, the extra ``plot``.

    Parameters
    ----------
    coefficients, pvalues, is_significant : ndarray of shape (n_features, n_features)
        As :meth:`from_data` computes them.
    names : list of str
        Of the columns.

    Attributes
    ----------
    coefficients, pvalues : ndarray of shape (n_features, n_features)
        In the order of X. The p-values are not corrected.
    is_significant : ndarray of shape (n_features, n_features)
        After correction for all pairs. The others are left blank.
    names : list of str
    order : ndarray of shape (n_features,)
        The columns as they are drawn, by average linkage on 1 less the coefficient.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    pairwise_beret : The p-values alone.
    top_pairs : The strongest pairs of a table too wide to draw.

    References
    ----------
    Rényi (1959), On measures of dependence. Acta Mathematica Academiae Scientiarum Hungaricae 10.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from beret_sklearn import MatrixDisplay
    >>> MatrixDisplay.from_data(load_wine(as_frame=True).data).coefficients.shape
    (13, 13)
    """

    def __init__(
        self, coefficients: Floats, pvalues: Floats, is_significant: Bools, names: list[str]
    ) -> None:
        self.coefficients, self.pvalues, self.names = coefficients, pvalues, names
        self.is_significant, self.order = is_significant, _clustered(coefficients)

    @classmethod
    def from_data(
        cls,
        X: Any,
        *,
        strata: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
        method: str = "adaptive",
        d_max: int = 4,
        alpha: float = 0.05,
        correction: str | None = "fdr_bh",
        nan_policy: str = "raise",
        comparison: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        **params: Any,
    ) -> Self:
        """Test and draw every pair of columns.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.
        strata, subjects, covariates, time : array-like, default=None
            As in :func:`pairwise_beret`.
        feature_names : list of str, default=None
            Names for the columns of an X that has none.
        ax : Axes, default=None
            A new figure is made if None.
        method : {"beret", "bet", "adaptive"}, default="adaptive"
            The paper's test, the maximum BET, or the adaptive test, which finds the most.
        d_max : int, default=4
            Deepest binary expansion, at most 8. The adaptive test has none.
        alpha : float, default=0.05
            Level at which a pair counts as dependent, after the ``correction``.
        correction : {"fdr_bh", "fdr_by", "holm"} or None, default="fdr_bh"
            The correction for multiple testing, as in :class:`BERETSelector`.
        nan_policy : {"raise", "omit", "include"}, default="raise"
            Refuse missing values; leave their rows out; or also test where they are.
        comparison : {"auto", "within", "between"}, default="auto"
            The question to ask of ``subjects``, as in :class:`BERETTest`.
        n_jobs : int, default=None
            Number of workers. The result does not depend on it.
        verbose : int, default=0
            Show a progress bar.
        **params
            ``m`` and ``random_state`` are accepted and change nothing. ``m`` gets a warning.

        Returns
        -------
        MatrixDisplay
        """
        pyplot()
        reason = "the matrix of a time series is not symmetric. Call pairwise_beret."
        refuse_design("MatrixDisplay.from_data", params, TIME, reason)
        settings, chosen = settings_of(
            "MatrixDisplay.from_data", params, default_method="adaptive", method=method,
            d_max=d_max, alpha=alpha, correction=correction, nan_policy=nan_policy,
            comparison=comparison, n_jobs=n_jobs, verbose=verbose,
        )  # fmt: skip
        table = Table(X, "X")
        names = table.labels_or(feature_names)
        design = {"strata": strata, "subjects": subjects, "covariates": covariates, "time": time}
        found = compare_all(table, settings, chosen, Output.PVALUE | Output.COEFFICIENT, **design)
        log_p, coefficients = found.log_p, found.coefficients
        adjusted = adjust_tested(squareform(log_p, checks=False), settings.correction)
        is_significant = squareform(adjusted <= settings.alpha) | np.diag(np.diag(log_p) < np.inf)
        np.fill_diagonal(coefficients, np.diag(is_significant))
        return cls(coefficients, found.pvalues, is_significant, names).plot(ax)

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
        count, drawn = len(self.order), np.ix_(self.order, self.order)
        names = [shortened(self.names[column], 40) for column in self.order]
        inches = np.clip(2 + 0.16 * count, 5, 10) + 0.06 * max(map(len, names))
        self.ax_ = ax = ax or new_axes(inches + 1, inches)
        self.figure_ = ax.figure
        shown = np.ma.masked_array(self.coefficients, ~self.is_significant)[drawn]
        image = ax.imshow(shown, "YlGnBu", vmin=0, vmax=1, interpolation="nearest", aspect="auto")
        ax.figure.colorbar(image, ax=ax, shrink=0.7, label="coefficient; blank if not significant")
        label_ticks(ax.xaxis, np.arange(count), names, _MOST_NAMES, rotation=90)
        label_ticks(ax.yaxis, np.arange(count), names, _MOST_NAMES)
        if count <= _MOST_WRITTEN:
            for row, column in np.argwhere(self.is_significant[drawn] & ~np.eye(count, dtype=bool)):
                value = shown[row, column]
                ax.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize="xx-small",
                        color="white" if value > 0.55 else "black")  # fmt: skip
        return self


def _clustered(coefficients: Floats) -> Ints:
    if len(coefficients) < 3:
        return np.arange(len(coefficients))
    distances = squareform(1 - coefficients, checks=False)
    is_small = len(coefficients) <= _MOST_ORDERED_WELL
    return leaves_list(linkage(distances, "average", optimal_ordering=is_small))
