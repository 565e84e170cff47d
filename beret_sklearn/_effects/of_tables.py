"""The coefficient and the shape of a batch of pairs of scalars, from the correlations Z that test
them.

The correlation matrix is ``R = Z / sqrt(n - 1)``.
"""

from functools import partial

import numpy as np

from .._basis.cells import cells_of
from .._basis.orthonormal import GRID, bases_of
from .._basis.pairs import Margins, Pairs
from .._data.variable import Labels
from .._methods.adaptive.correlations import correlations_of
from .._utils.arrays import sizes_of
from .._utils.memo import remembered
from .._utils.types import Array, Bools, Floats, Ints
from .coefficient import CorrelationMatrices, choose_submatrices
from .difference_based import difference_based_coefficients
from .profiles import CellFunctions
from .shapes import Effects, shapes_of
from .words import toward_last_class

# Our choice:
# Two rare classes that coincide by chance are perfectly correlated. So if both x and y are classes,
# those with fewer rows are left out.
_LEAST_CLASS = 5


def effects_of_pairs(
    pairs: Pairs, is_described: Bools, x_labels: dict[int, Labels], y_labels: Labels
) -> Effects:
    """Return the coefficient, trend and shape of each pair.

    Labels are for a variable that is classes: by pair for x, as the margins number them.
    """
    matrices, found = matrices_of(pairs), Effects.of_none(len(pairs))
    found.coefficients[:] = coefficients_of(pairs)
    # The one function of two values marks the lower.
    x_falls, y_falls = (margins.arrays.n_classes[ids] == 2 for margins, ids in pairs.axes)
    signs = np.where(pairs.of_first_stratum(x_falls != y_falls), -1.0, 1.0)
    signs *= ~matrices.dfs.any(axis=0) * toward_last_class(y_labels)
    signs[list(x_labels)] = 0.0  # two classes have a correlation, but no order
    found.trends[:] = signs * matrices.z[matrices.starts[:-1]] * matrices.scales
    if len(items := np.flatnonzero(is_described)):
        labels = [x_labels.get(item) for item in items.tolist()]
        x = pair_functions(pairs, 0, items, np.array([classes is not None for classes in labels]))
        y = pair_functions(pairs, 1, items, np.full(len(items), y_labels is not None))
        sizes = partial(_class_sizes, pairs, matrices)
        found.shapes[items] = shapes_of(matrices, items, x, y, labels, y_labels, sizes)
    return found


def coefficients_of(pairs: Pairs) -> Floats:
    return np.maximum(*both_coefficients(pairs))


def both_coefficients(pairs: Pairs) -> tuple[Floats, Floats]:
    """Return the coefficients from the basis functions; and those from differences, or 0 where they
    do not apply.
    """
    chosen = choose_submatrices(matrices_of(pairs))
    return chosen.coefficients, difference_based_coefficients(
        pairs, chosen.coefficients, chosen.dfs > 0
    )


@remembered
def matrices_of(pairs: Pairs) -> CorrelationMatrices:
    found, n = correlations_of(pairs), pairs.total(pairs.stratum_sizes - 1).astype(float)
    z, dfs = found.z, np.zeros_like(found.sizes)
    for axis, (margins, ids) in enumerate(pairs.axes):
        classes = np.maximum.reduceat(margins.n_levels[ids], pairs.tables.starts[:-1])
        dfs[axis] = found.by_class[axis] * (classes - 1)
    is_uneven = (pairs.n_strata > 1) & found.by_class.any(axis=0)
    if len(odd := np.flatnonzero(found.by_class.all(axis=0) | is_uneven)):
        z = z.copy()
    for pair in odd.tolist():
        counts = [_class_counts(pairs, axis, pair, found.sizes[axis, pair]) for axis in range(2)]
        matrix = z[found.starts[pair] : found.starts[pair + 1]].reshape(found.sizes[:, pair])
        least = _LEAST_CLASS if found.by_class[:, pair].all() else 1
        for axis in np.flatnonzero(found.by_class[:, pair]).tolist():
            is_kept = counts[axis] >= min(least, np.sort(counts[axis])[-2])
            matrix.swapaxes(0, axis)[~is_kept] = 0.0
            dfs[axis, pair] = max(is_kept.sum() - (counts[axis][~is_kept].sum() == 0), 1)
    return CorrelationMatrices(found.starts, found.sizes, dfs, z, 1 / np.sqrt(n), n)


def _class_counts(pairs: Pairs, axis: int, pair: int, size: int) -> Array:
    (margins, ids), starts = pairs.axes[axis], pairs.tables.starts
    levels = np.concatenate(
        [np.arange(*margins.starts[m : m + 2]) for m in ids[starts[pair] : starts[pair + 1]]]
    )
    return np.bincount(margins.arrays.labels[levels], margins.counts[levels], minlength=size)


def _class_sizes(pairs: Pairs, matrices: CorrelationMatrices, axis: int, items: Ints) -> Floats:
    """Return ``(items, classes)`` for pairs with equally many. Most share their margins."""
    ids, starts, size = pairs.axes[axis][1], pairs.tables.starts, matrices.sizes[axis, items[0]]
    keys = [ids[starts[item] : starts[item + 1]].tobytes() for item in items.tolist()]
    examples = dict(zip(keys, items.tolist(), strict=True))
    counts = {key: _class_counts(pairs, axis, item, size) for key, item in examples.items()}
    return np.array([counts[key] for key in keys])


def pair_functions(pairs: Pairs, axis: int, items: Ints, is_classes: Bools) -> CellFunctions:
    """Return one variable's functions in these pairs.

    With strata, they are of the stratum that has the most functions, and then the most rows.
    """
    margins, ids = pairs.axes[axis]
    bases, cells = bases_of(margins), cells_of(margins, GRID)[0]
    n_functions = sizes_of(bases.firsts)
    fullest = _fullest(margins, n_functions, ids, pairs.tables.starts)[items]
    places = np.array(
        [
            bases.starts[fullest],
            n_functions[fullest],
            cells.starts[fullest],
            cells.n_levels[fullest],
        ]
    )
    return CellFunctions(places, bases.values, cells.counts, is_classes)


def _fullest(margins: Margins, n_functions: Ints, ids: Ints, starts: Ints) -> Ints:
    if len(ids) == len(starts) - 1:
        return ids
    # Like strata are told apart by the spread of their levels, and not by their names.
    spreads = np.add.reduceat(margins.counts * margins.doubled_ranks**2.0, margins.starts[:-1])
    order = np.lexsort((spreads, margins.sizes, n_functions))
    return order[np.maximum.reduceat(np.argsort(order)[ids], starts[:-1])]
