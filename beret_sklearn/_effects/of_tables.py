"""Strength and shape of a batch of pairs of scalars, from the correlations that test them."""

import numpy as np

from .._basis.cells import cells_of
from .._basis.orthonormal import GRID, bases_of
from .._basis.pairs import Margins, Pairs
from .._data.variable import Labels
from .._statistics.tables.correlations import correlations_of
from .._utils.memo import remembered
from .._utils.types import Array, Bools, Floats, Ints
from .coefficient import Matrices, strengths_of
from .difference_based import fine_coefficients
from .profiles import Functions
from .shapes import Effects, shapes_of

# Two rare classes that meet by chance are perfectly correlated, so with classes on both sides
# those of fewer rows are left out.
_LEAST_CLASS = 5


def effects_of_pairs(
    pairs: Pairs, is_described: Bools, x_labels: dict[int, Labels], y_labels: Labels
) -> Effects:
    """Labels are for a side that is classes, by pair for x, as the margins number them."""
    matrices, found = matrices_of(pairs), Effects.of_none(len(pairs))
    found.coefficients[:] = coefficients_of(pairs)
    # The one function of two values marks the lower.
    x_falls, y_falls = (margins.arrays.n_classes[ids] == 2 for margins, ids in pairs.sides)
    signs = np.where(pairs.of_first_piece(x_falls != y_falls), -1.0, 1.0)
    signs *= ~matrices.freedoms.any(axis=0)
    found.trends[:] = signs * matrices.z[matrices.starts[:-1]] * matrices.scales
    if len(items := np.flatnonzero(is_described)):
        labels = [x_labels.get(item) for item in items.tolist()]
        x = functions_of(pairs, 0, items, np.array([own is not None for own in labels]))
        y = functions_of(pairs, 1, items, np.full(len(items), y_labels is not None))
        found.shapes[items] = shapes_of(matrices, items, x, y, labels, y_labels)
    return found


def coefficients_of(pairs: Pairs) -> Floats:
    return np.maximum(*coarse_and_fine(pairs))


def coarse_and_fine(pairs: Pairs) -> tuple[Floats, Floats]:
    """The coefficients of the best blocks; and of finer curves, or 0 where there are none."""
    blocks = strengths_of(matrices_of(pairs))
    return blocks.coefficients, fine_coefficients(pairs, blocks.coefficients, blocks.freedoms > 0)


@remembered
def matrices_of(pairs: Pairs) -> Matrices:
    found, n = correlations_of(pairs), pairs.total(pairs.piece_sizes - 1).astype(float)
    z, freedoms = found.z, np.zeros_like(found.sizes)
    for axis, (margins, ids) in enumerate(pairs.sides):
        classes = np.maximum.reduceat(margins.n_levels[ids], pairs.pieces.starts[:-1])
        freedoms[axis] = found.by_class[axis] * (classes - 1)
    is_uneven = (pairs.n_pieces > 1) & found.by_class.any(axis=0)
    if len(odd := np.flatnonzero(found.by_class.all(axis=0) | is_uneven)):
        z = z.copy()
    for pair in odd.tolist():
        counts = [_class_counts(pairs, axis, pair, found.sizes[axis, pair]) for axis in range(2)]
        own = z[found.starts[pair] : found.starts[pair + 1]].reshape(found.sizes[:, pair])
        least = _LEAST_CLASS if found.by_class[:, pair].all() else 1
        for axis in np.flatnonzero(found.by_class[:, pair]).tolist():
            is_kept = counts[axis] >= min(least, np.sort(counts[axis])[-2])
            own.swapaxes(0, axis)[~is_kept] = 0.0
            freedoms[axis, pair] = max(is_kept.sum() - (counts[axis][~is_kept].sum() == 0), 1)
    return Matrices(found.starts, found.sizes, freedoms, z, 1 / np.sqrt(n), n)


def _class_counts(pairs: Pairs, axis: int, pair: int, size: int) -> Array:
    (margins, ids), starts = pairs.sides[axis], pairs.pieces.starts
    own = np.concatenate(
        [np.arange(*margins.starts[m : m + 2]) for m in ids[starts[pair] : starts[pair + 1]]]
    )
    return np.bincount(margins.arrays.labels[own], margins.counts[own], minlength=size)


def functions_of(pairs: Pairs, axis: int, items: Ints, is_classes: Bools) -> Functions:
    """With strata, those of the stratum that has the most functions, and then the most rows."""
    margins, ids = pairs.sides[axis]
    bases, cells = bases_of(margins), cells_of(margins, GRID)[0]
    n_functions = np.diff(bases.firsts)
    own = _fullest(margins, n_functions, ids, pairs.pieces.starts)[items]
    places = np.array([bases.starts[own], n_functions[own], cells.starts[own], cells.n_levels[own]])
    return Functions(places, bases.values, cells.counts, is_classes)


def _fullest(margins: Margins, n_functions: Ints, ids: Ints, starts: Ints) -> Ints:
    if len(ids) == len(starts) - 1:
        return ids
    # Like strata are told apart by the spread of their levels, and not by their names.
    spreads = np.add.reduceat(margins.counts * margins.doubled_ranks**2.0, margins.starts[:-1])
    order = np.lexsort((spreads, margins.sizes, n_functions))
    return order[np.maximum.reduceat(np.argsort(order)[ids], starts[:-1])]
