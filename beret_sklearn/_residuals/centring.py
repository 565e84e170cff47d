"""The conditional mean given strata and classes alone, which the smoother extends to covariates."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._basis.ranked_variable import centred_in_strata
from .._utils.limits import FEW_SERIES
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .class_effects import ClassEffects

# Our choice:
_ROWS_PER_LARGE_STRATUM = 3
_LEAST_SPARE_UNITS = 4  # residual degrees of freedom that a test needs


class Fit(NamedTuple):
    residuals: Floats  # (columns, n)
    penalties: Ints  # per column, a number for how far the smoother shrank each of its terms


class Centring:
    """The fit without covariates, in which a column's conditional mean is its mean in each stratum.

    *Units* are the independent sampling units: the subjects if there are any, and else the rows.
    Columns of ``classes`` have their effects removed by ``off_groups``.
    """

    n_covariates = n_linear = 0
    is_present: Bools | None = None  # set only for a batch of variables with missing values

    def __init__(
        self,
        n: int,
        strata: Ints | None,
        subjects: Ints | None,
        is_series: bool = False,
        classes: Sequence[Ints] = (),
    ) -> None:
        self.n, self.is_series = n, is_series
        self.strata, self.subjects = (
            None if labels is None else np.unique(labels, return_inverse=True)[1]
            for labels in (strata, subjects)
        )
        self.n_units = self.n if self.subjects is None else int(self.subjects.max()) + 1
        self.sizes = np.array([self.n]) if self.strata is None else np.bincount(self.strata)
        self.n_centred = self.n - len(self.sizes)
        self.n_free = min(self.n_units, self.n_centred)
        self.classes = ClassEffects(classes, self.strata) if classes else None
        self.class_df = self.classes.rank if self.classes else 0
        self.modifiers: Floats = np.empty((0, n))  # the directions along which an effect may vary
        self.modifier_eigenvalues: Floats = np.empty(0)
        self.memo: dict[Hashable, Any] = {}

    @property
    def has_enough_df(self) -> bool:
        """Return whether enough is left of the rows to test anything."""
        return self.n_free - self.n_linear >= _LEAST_SPARE_UNITS

    @property
    def is_panel(self) -> bool:
        """Return whether there are so many series that they must be centred after their functions
        are taken.

        A persistent series tends to lie furthest from its mean at its ends, in X and y alike.
        Centring first would turn that into a small bias for each series, and these add up.
        """
        return self.is_series and len(self.sizes) > FEW_SERIES

    @property
    def has_small_strata(self) -> bool:
        """Return whether a curve or a product would be lost if its factors were centred first.

        Centred in a matched pair, two values have the same square.
        """
        return self.strata is not None and self.n < _ROWS_PER_LARGE_STRATUM * len(self.sizes)

    def of_variables(self, positions: Ints) -> Self:
        """Return the fit for the variables at these positions of a batch."""
        return self

    def centred(self, columns: Floats) -> Floats:
        if self.strata is None:
            return columns - columns.mean(axis=1, keepdims=True)
        return np.ascontiguousarray(centred_in_strata(columns.T, self.strata).T)

    def off_groups(self, columns: Floats) -> Floats:
        """Return the columns less the effects of the strata and of the classes."""
        if self.classes is None:
            return self.centred(columns)
        return self.classes.removed_from(RowFunctions.of(self.centred(columns))).dense()

    def functions_off_groups(self, functions: RowFunctions) -> RowFunctions:
        """Return ``off_groups`` for functions that are computed in blocks of rows."""
        centred = functions.centred(self.strata)
        return centred if self.classes is None else self.classes.removed_from(centred)

    def variances(self, residuals: Floats) -> Floats:
        """Return each row's variance given its covariates, for residuals of unit variance."""
        return np.broadcast_to(1.0, residuals.shape)

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        return Fit(self.centred(columns), np.zeros(len(columns), dtype=np.int64))
