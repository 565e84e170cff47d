"""Cosines and polynomials of the ranks along each axis or projection, tabulated on fine cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._basis.ranked_variable import RankedVariable
from ..._basis.ranks import cells_of_rows, count_rows
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints
from ..beret.linear import orthonormal_columns

# Our choice:
FINE_DEPTH = 6  # cells this narrow follow the fastest cosine in use
# Ties can make a function almost constant. Scaling it to unit variance would inflate a few rows, so
# its standard deviation counts as at least this share of the largest.
_LEAST_SPREAD = 0.4

# Derived from FINE_DEPTH:
_MIDPOINTS = (np.arange(2**FINE_DEPTH) + 0.5) / 2**FINE_DEPTH

# For speed or memory only:
_BUNDLE_VALUES = 2**18


class ProjectionBasis(NamedTuple):
    """Centred functions ``values[row, cell, function]`` of each row of ``cells``."""

    cells: Ints
    counts: Ints
    values: Floats
    centred: Callable[[Floats], Floats]  # within any strata

    def features(self, rows: slice) -> Floats:
        """Return the functions of these rows side by side, one line per observation."""
        pairs = zip(self.values[rows], self.cells[rows], strict=True)
        return self.centred(np.hstack([np.take(values, cells, axis=0) for values, cells in pairs]))

    @property
    def variances(self) -> Floats:
        return np.einsum("rg,rgf->rf", self.counts / self.cells.shape[1], self.values**2)

    def standardized(self) -> "ProjectionBasis":
        spread = np.sqrt(self.variances)
        spread = np.maximum(spread, _LEAST_SPREAD * spread.max(axis=1, keepdims=True))
        return self._replace(values=self.values / np.where(spread > 1e-9, spread, np.inf)[:, None])


def basis_on(ranked: RankedVariable, cells: Ints, functions: Floats) -> ProjectionBasis:
    """Return the centred ``functions[cell, function]`` as a basis on ordered cells.

    Classes get their indicators.
    """
    if ranked.is_classes:
        functions = np.eye(ranked.n_cells)[:, int(ranked.n_cells == 2) :]
    counts = count_rows(cells, len(functions))
    return ProjectionBasis(
        cells, counts, functions - (counts @ functions / ranked.n)[:, None], ranked.centred_within
    )


def cosine_functions(count: int) -> Floats:
    return np.cos(np.pi * np.outer(_MIDPOINTS, np.arange(1, count + 1)))


def line_and_parabola() -> Floats:
    return np.column_stack([np.sqrt(3) * _MIDPOINTS, np.sqrt(45) * (_MIDPOINTS - 0.5) ** 2])


@remembered
def axis_cells(ranked: RankedVariable) -> Ints:
    """Return fine cells of each column and, for a vector, of the Mahalanobis distance from its
    centre.
    """
    if ranked.is_classes:
        return ranked.cells
    values = ranked.scores
    if not ranked.is_scalar:
        radius = np.sum(orthonormal_columns(ranked) ** 2, axis=1)
        values = np.vstack([values, np.round(radius / radius.mean(), 8)])  # rounding keeps ties
    return cells_of_rows(values, FINE_DEPTH)[0]


@remembered
def projection_cells(ranked: RankedVariable) -> Ints:
    if ranked.is_scalar:
        return axis_cells(ranked)
    return ranked.projected_to(FINE_DEPTH)[0]


def bundles(basis: ProjectionBasis) -> list[slice]:
    """Return runs of rows whose features are small enough to build together."""
    step = max(1, _BUNDLE_VALUES // (basis.cells.shape[1] * basis.values.shape[2]))
    return [slice(start, start + step) for start in range(0, len(basis.cells), step)]
