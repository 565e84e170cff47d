"""An effect for each class of some columns, fitted in full without a dense indicator for each."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._compiling import compiled
from .._data.design import Design
from .._data.variable import Columns
from .._utils.arrays import starts_of
from .._utils.limits import MOST_DENSE_CLASSES
from .._utils.row_functions import RowFunctions, Rows, row_blocks
from .._utils.types import Floats, Ints
from .levels import LEAST_SQUARES, indicator_gram, indicators_of

# Our choice:
# A covariate's indicators stay sparse only if they would hold more values than this, since its
# classes then enter no product or kernel of the smoother.
_MOST_DENSE_VALUES = 2**21


class ClassEffects:
    """The span of the classes' indicators, once they are centred in any ``strata``.

    Each of the ``classes`` has a code for each row, with -1 for a row that has no indicator.
    """

    def __init__(self, classes: Sequence[Ints], strata: Ints | None) -> None:
        codes, self.n = np.array(classes), len(classes[0])
        firsts, (columns, rows) = starts_of(codes.max(axis=1) + 1), np.nonzero(codes >= 0)
        # Each row's indicator in each column; one past the last if it has none.
        self.places = np.where(codes >= 0, firsts[:-1, None] + codes, firsts[-1]).astype(np.uint32)
        entries = np.ones(len(rows)), (self.places[columns, rows].astype(np.int64), rows)
        indicators = sparse.csc_array(entries, (firsts[-1], self.n))
        squares, rotation = np.linalg.eigh(indicator_gram(indicators, strata))
        is_kept = squares > LEAST_SQUARES
        weights = (rotation[:, is_kept] / np.sqrt(squares[is_kept])).T
        self.weights, self.rank = np.pad(weights, ((0, 0), (0, 1))), len(weights)
        self.strata = strata
        members = indicators_of([np.zeros(self.n, dtype=np.int64) if strata is None else strata])
        self._shares = sparse.diags_array(1 / members.sum(axis=1)) @ (members @ indicators.T)

    def removed_from(self, centred: RowFunctions) -> RowFunctions:
        """Return the residuals of functions that are centred in the strata."""
        sums = np.zeros((len(centred), self.weights.shape[1]))
        for rows in row_blocks(self.n):
            _add_class_sums(np.ascontiguousarray(centred.on(rows)), self._places_of(rows), sums)
        return self._plus_effects(centred, -(sums @ self.weights.T) @ self.weights)

    def axes(self) -> RowFunctions:
        """Return orthonormal functions with the same span."""
        zeros = RowFunctions.of(np.broadcast_to(0.0, (self.rank, self.n)))
        return self._plus_effects(zeros, self.weights)

    def _places_of(self, rows: Rows) -> Ints:
        return np.ascontiguousarray(self.places[:, rows])

    def _plus_effects(self, functions: RowFunctions, effects: Floats) -> RowFunctions:
        """Return the functions plus the centred sums of ``effects (functions, indicators + 1)``."""
        means, effects = (self._shares @ effects[:, :-1].T).T, np.ascontiguousarray(effects)

        def added(block: Floats, rows: Rows) -> Floats:
            stratum_means = means if self.strata is None else means[:, self.strata[rows]]
            found = np.subtract(block, stratum_means, order="C")
            _add_class_effects(effects, self._places_of(rows), found)
            return found

        return functions.mapped(len(functions), added)


@compiled
def _add_class_sums(functions: Floats, places: Ints, sums: Floats) -> None:
    for k in range(len(functions)):
        function, totals = functions[k], sums[k]
        for column in range(len(places)):
            for i in range(len(function)):
                totals[places[column, i]] += function[i]


@compiled
def _add_class_effects(effects: Floats, places: Ints, functions: Floats) -> None:
    for k in range(len(functions)):
        function, by_class = functions[k], effects[k]
        for column in range(len(places)):
            for i in range(len(function)):
                function[i] += by_class[places[column, i]]


def split_covariates(design: Design) -> tuple[Columns, tuple[Ints, ...]]:
    """Return the covariates to expand as numbers, and the codes of those with too many classes."""
    covariates = design.covariates
    assert covariates is not None
    if design.is_series or design.subjects is not None:  # their fits need every indicator
        return covariates, ()
    most = max(MOST_DENSE_CLASSES, _MOST_DENSE_VALUES // covariates.n)
    codes = {
        at: np.unique(covariates.values[at], return_inverse=True)[1]
        for at, labels in enumerate(covariates.labels)
        if len(labels or ()) > most
    }
    codes = {at: one for at, one in codes.items() if one.max() >= most}  # of those that occur
    others = [at for at in range(len(covariates.names)) if at not in codes]
    return covariates.select(others) if codes else covariates, tuple(codes.values())
