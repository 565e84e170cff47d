"""The display of a model's score against its number of features."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._cross_validation.sizes import standard_errors
from .._estimators.forward_cv import BERETForwardSelectorCV
from .._utils.types import Array
from .figures import BLUE, DARK_BLUE, RED, check_selector, legend, new_axes, pyplot


class SizeDisplay:
    """The cross-validated score of a model against the number of features.

    Make one with :meth:`from_estimator`. It needs matplotlib, the extra ``plot``.

    Parameters
    ----------
    cv_results : dict of ndarray
        A selector's ``cv_results_``.
    n_features : int
        The size that it chose.
    score_name : str, default="score"
        For the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    See Also
    --------
    BERETForwardSelectorCV : Scores the sizes.
    PathDisplay : Draws what each pick added.

    References
    ----------
    Hastie, Tibshirani and Friedman (2009), The Elements of Statistical Learning, section 7.10.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from beret_sklearn import BERETForwardSelectorCV, SizeDisplay
    >>> selector = BERETForwardSelectorCV(LinearRegression()).fit(*load_diabetes(return_X_y=True))
    >>> SizeDisplay.from_estimator(selector).ax_.get_ylabel()
    'held-out R²'
    """

    def __init__(
        self, cv_results: dict[str, Array], n_features: int, score_name: str = "score"
    ) -> None:
        self.cv_results, self.n_features, self.score_name = cv_results, n_features, score_name

    @classmethod
    def from_estimator(cls, selector: BERETForwardSelectorCV, *, ax: Any = None) -> Self:
        """Plot a fitted ``BERETForwardSelectorCV``.

        Parameters
        ----------
        selector : BERETForwardSelectorCV
            Already fitted.
        ax : Axes, default=None
            A new figure is made if None.

        Returns
        -------
        SizeDisplay
        """
        pyplot()
        check_selector(selector, BERETForwardSelectorCV)
        check_is_fitted(selector)
        return cls(selector.cv_results_, selector.n_features_, selector._score_name).plot(ax)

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
        self.ax_ = ax = ax or new_axes(6.4, 3.8)
        self.figure_, results = ax.figure, self.cv_results
        sizes, means = results["n_features"], results["mean_test_score"]
        folds = np.array([scores for name, scores in results.items() if name.startswith("split")])
        errors = standard_errors(folds[np.isfinite(folds).all(axis=1)])
        label = "mean of the folds, and its standard error"
        ax.errorbar(sizes, means, errors, fmt="o", color=DARK_BLUE, ecolor=BLUE, label=label)
        ax.plot(sizes, results["smoothed_test_score"], color=DARK_BLUE, label="smoothed")
        ax.axvline(self.n_features, color=RED, linestyle="--", label=f"kept: {self.n_features:,}")
        ax.set(xscale="log", xlabel="number of features", ylabel=f"held-out {self.score_name}")
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes], fontsize="small")
        ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
        legend(
            ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
        )
        return self
