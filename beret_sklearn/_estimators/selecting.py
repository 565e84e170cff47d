"""What the selectors share: the meaning of ``k``, and ``transform``."""

from abc import abstractmethod
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval, RealNotInt
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted

from .._data.output import selected_columns
from .._utils.types import Bools, Ints
from .._utils.warn import warn
from .base import ALPHA, BERETEstimator

SELECTOR_CONSTRAINTS: dict[str, Any] = {
    "k": [
        Interval(Integral, 0, None, closed="left"),
        Interval(RealNotInt, 0, 1, closed="right"),
        None,
    ],
    "alpha": [ALPHA],
    "verbose": ["verbose"],
}


class RankingSelector(SelectorMixin, BERETEstimator):
    """A selector that keeps the features that come first in ``ranking_``."""

    ranking_: Ints
    target_type_: str
    _n_kept: int

    @abstractmethod
    def _shapes_of(self, columns: list[int]) -> list[str]:
        """Return the shapes of these columns in words, for a display."""

    @staticmethod
    def _count(k: float | None, available: int, has_groups: bool) -> int | None:
        if k is None:
            return None
        if not isinstance(k, Integral):
            return max(1, int(k * available + 1e-9))
        if k > available:
            what = "the number of groups" if has_groups else "n_features"
            warn(f"k={k} is greater than {what}={available}. All features will be returned.")
        return min(int(k), available)

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.ranking_ <= self._n_kept

    def transform(self, X: Any) -> Any:
        """Reduce X to the selected features.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. Numbers are ordered; text and unordered categoricals are classes.

        Returns
        -------
        array, sparse matrix or, with ``set_output``, data frame
            The selected columns, unchanged. Where a data frame becomes an array, missing values
            are NaN. A masked array stays one, with NaN under its mask.
        """
        check_is_fitted(self)
        table, kept = self._open(X), self.get_support(indices=True)
        if not len(kept):
            message = "No features were selected: the data are too noisy or the test too strict."
            warn(message)
        # Of a frame only the kept columns are read, so that a dropped one affects nothing.
        table.check_values(kept if table.frame else None, self.nan_policy != "raise")
        if table.frame is not None:
            return selected_columns(
                table.frame, kept, _get_output_config("transform", self)["dense"]
            )
        if table.is_sparse:
            return (
                table.data[:, kept].tocsr()
                if len(kept)
                else np.empty((table.n_rows, 0), table.data.dtype)
            )
        selected = table.data[:, kept]
        return selected if table.mask is None else np.ma.masked_array(selected, table.mask[:, kept])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
