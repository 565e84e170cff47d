"""Distance correlation (Székely, Rizzo and Bakirov 2007) for a batch of pairs of scalars.

The squared covariance is ``sum(K * L)`` over all pairs of rows, for the doubly centred kernels
``-|x - x'|`` and ``-|y - y'|``. Classes are all one unit apart. With strata it is taken on fine
cells of the ranks within them, from the residuals summed over the strata.
"""

import numpy as np

from ..._basis.cells import PooledResiduals, accumulate, cells_of, graded_grid, pooled_residuals
from ..._basis.pairs import Counts, Margins, Pairs, StratumTables
from ..._compiling import compiled, compiled_simd
from ..._null.combine import UNIQUE
from ..._null.invariants import ScalarInvariants, cell_invariants, distance_invariants, pick
from ..._null.moments import CubicInvariants, Invariants
from ..._null.strata import pooled_tail
from ..._statistics.base import RunSquares, TableStatistic, table_test_id
from ..._utils.memo import remembered
from ..._utils.types import Bools, Floats, Ints

# Our choice:
# With strata; its scores correlate 0.998 with the exact ones.
_DISTANCE_GRID = graded_grid(widest=1 / 21, growth=1.6)

_GRID_SCORES = _DISTANCE_GRID.scores


class DistanceCorrelation(TableStatistic):
    names = ("dcor",)

    def evaluate(self, pairs: Pairs) -> Floats:
        products, is_whole = np.empty(len(pairs)), pairs.n_strata == 1
        if is_whole.any():
            x, y = pairs.x, pairs.y
            whole = pairs.where(is_whole).tables
            products[is_whole] = _products(whole, x.arrays, x.scores, y.arrays, *_centring(y))
        if not is_whole.all():
            split = pairs.where(~is_whole)
            classes = (split.of_first_stratum(one.is_classes[ids]) for one, ids in split.axes)
            pooled = pooled_residuals(split, _DISTANCE_GRID)
            products[~is_whole] = _pooled_products(pooled, *classes, _GRID_SCORES)
        return correlation_of(products, _normaliser(pairs))[:, None]

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        null, skew = pooled_tail(pairs, *_stratum_invariants(pairs))
        return null.log_sf(statistics[:, 0] ** 2 * _normaliser(pairs), skew)[:, None]

    def run_squares(self, pair: Pairs, x: Margins) -> list[RunSquares]:
        """Return the statistic as squares of runs of levels.

        Along a line, each gap counts twice for the residual of all the levels below it.
        """
        edges, scale = np.arange(len(x.counts) + 1), 1 / _normaliser(pair)[0]
        if x.is_classes[0]:
            return [RunSquares(edges[:-1], edges[1:], np.full(len(x.counts), scale), True)]
        return [RunSquares(0 * edges[1:-1], edges[1:-1], 2 * scale * np.diff(x.scores), True)]

    def test_ids(self, pairs: Pairs) -> Ints:
        """Return each pair's test id.

        Between classes, or two values, the statistic is the sum of the squared residuals.
        """
        x, y = (margins.n_levels[ids] for margins, ids in pairs.axes)
        are_classes = pairs.x.is_classes[pairs.tables.x] & pairs.y.is_classes[pairs.tables.y]
        return pairs.of_first_stratum(np.where(are_classes, table_test_id(x, y), UNIQUE))[:, None]


def _normaliser(pairs: Pairs) -> Floats:
    x, y = (pairs.total(np.sqrt(sums.square)) for sums, _ in _stratum_invariants(pairs))
    return x * y


@remembered
def _stratum_invariants(pairs: Pairs) -> list[ScalarInvariants]:
    in_cells = pairs.per_stratum(pairs.n_strata > 1)
    if in_cells.all() or not in_cells.any():
        return [pick(_kernel_invariants(one, bool(in_cells[0])), ids) for one, ids in pairs.axes]
    return [
        _either(
            in_cells,
            pick(_kernel_invariants(one, True), ids),
            pick(_kernel_invariants(one, False), ids),
        )
        for one, ids in pairs.axes
    ]


@remembered
def _kernel_invariants(margins: Margins, in_cells: bool) -> ScalarInvariants:
    if in_cells:
        margins = cells_of(margins, _DISTANCE_GRID)[0]
        values = np.take(_GRID_SCORES, margins.arrays.labels, mode="clip")
    else:
        values = margins.scores
    on_line = distance_invariants(values, margins.counts, margins.starts)
    if not margins.is_classes.any():
        return on_line
    # Cheap, and keeps classes.
    cells = cells_of(margins, _DISTANCE_GRID)[0] if not in_cells else margins
    return _either(margins.is_classes, cell_invariants(cells.counts, cells.starts), on_line)


def _either(is_first: Bools, a: ScalarInvariants, b: ScalarInvariants) -> ScalarInvariants:
    sums, cubic = (np.where(is_first, *parts) for parts in zip(a, b, strict=True))
    return Invariants(*sums), CubicInvariants(*cubic)


@remembered
def _centring(margins: Margins) -> tuple[Floats, Floats]:
    values, offsets = np.empty(len(margins.scores)), np.empty(len(margins.scores))
    _centre_levels(margins.arrays, margins.scores, margins.sizes, values, offsets)
    return values, offsets


@compiled
def _centre_levels(
    margins: Counts, scores: Floats, sizes: Ints, values: Floats, offsets: Floats
) -> None:
    """Write each level's place measured from the middle one, and the offset o that centres a
    kernel.

    ``-distance(g, h) + o[g] + o[h]`` is doubly centred when o is a level's mean distance to all
    rows, less half the mean of those.
    """
    for m in range(len(sizes)):
        first, stop = margins.starts[m], margins.starts[m + 1]
        mean = share_below = sum_below = grand_mean = 0.0
        for g in range(first, stop):
            values[g] = scores[g] - scores[(first + stop) // 2]
            mean += margins.counts[g] / sizes[m] * values[g]
        for g in range(first, stop):
            share = margins.counts[g] / sizes[m]
            share_below, sum_below = share_below + share, sum_below + share * values[g]
            on_line = values[g] * (2 * share_below - 1) + mean - 2 * sum_below
            offsets[g] = 1 - share if margins.n_classes[m] else on_line
            grand_mean += share * offsets[g]
        for g in range(first, stop):
            offsets[g] -= grand_mean / 2


@compiled
def _products(
    tables: StratumTables,
    x: Counts,
    x_values: Floats,
    y: Counts,
    y_values: Floats,
    y_offsets: Floats,
) -> Floats:
    """Return ``sum(K * L)`` for each table, in O(entries * log(levels)).

    L is centred, so K may be measured from an anchor level of x. It is then twice the smaller
    distance to the anchor for two rows on the same side of it, and otherwise 0. Rows at the anchor
    drop out, which is why they need not be stored. Walking from either end towards the anchor, each
    row is nearer to it than all those before. Each class is a separate walk, at distance 1/2.
    """
    products = np.zeros(len(tables.x))
    most_x = most_y = n_nodes = 1
    for stratum in range(len(products)):
        most_x = max(most_x, x.starts[tables.x[stratum] + 1] - x.starts[tables.x[stratum]])
        most_y = max(most_y, y.starts[tables.y[stratum] + 1] - y.starts[tables.y[stratum]])
    while n_nodes < most_y:
        n_nodes *= 2
    edges, to_anchor = np.empty(most_x + 1, dtype=np.int64), np.empty(most_x)
    tree = np.zeros((n_nodes, 2))
    for stratum in range(len(products)):
        x_id, y_id, implicit = tables.x[stratum], tables.y[stratum], tables.implicit[stratum]
        counts, line = x.counts[x.starts[x_id] : x.starts[x_id + 1]], x_values[x.starts[x_id] :]
        # A majority is the anchor whether stored or implicit, so that shifting x changes no bit.
        anchor, size, largest = implicit if implicit >= 0 else len(counts) // 2, 0, 0
        for level in range(len(counts)):
            size, largest = size + counts[level], max(largest, counts[level])
        if implicit < 0 and 2 * largest > size:
            anchor = counts.argmax()
        is_line = x.n_classes[x_id] == 0 or len(counts) == 2
        entry = edges[0] = tables.first[stratum]
        for level in range(len(counts)):
            left = 0 if level == implicit else counts[level]
            if len(tables.copies) == 0:
                left, entry = 0, entry + left
            while left > 0:
                left, entry = left - tables.copies[entry], entry + 1
            edges[level + 1] = entry
            to_anchor[level] = abs(line[level] - line[anchor])
            if x.n_classes[x_id]:
                to_anchor[level] = 1.0 if is_line else 0.5

        values = y_values[y.starts[y_id] : y.starts[y_id + 1]]
        offsets, is_classes = y_offsets[y.starts[y_id] :], y.n_classes[y_id] > 0
        for walk in range(2 if is_line else len(counts) + int(implicit >= 0)):
            if is_line:
                start, stop = (0, anchor) if walk == 0 else (len(counts) - 1, anchor)
            else:  # measured from an implicit class, all other rows have 1 in common
                start, stop = (walk, walk + 1) if walk < len(counts) else (0, len(counts))
            products[stratum] += _walk(
                start, stop, edges, to_anchor, tables, values, offsets, is_classes, tree
            )
    return products


@compiled_simd
def _walk(
    start: int,
    stop: int,
    edges: Ints,
    to_anchor: Floats,
    tables: StratumTables,
    values: Floats,
    offsets: Floats,
    is_classes: bool,
    tree: Floats,
) -> float:
    """Return ``2 sum(to_anchor[i] * L[i, j])`` over rows i, j of x levels ``start`` to ``stop``, i
    the later.

    A binary ``tree (nodes, 2)`` over the y levels holds at each node the count and sum of the y
    seen so far in its left half, or for classes their counts. It is left empty again.
    """
    height = 0
    while not is_classes and (1 << height) < len(values):
        height += 1
    leaves, one = len(values) if is_classes else 1 << height, np.uint64(1)
    total = seen = seen_sum = seen_offsets = 0.0
    for level in range(start, stop, 1 if start < stop else -1):
        for entry in range(np.uint64(edges[level]), np.uint64(edges[level + 1])):
            partner = tables.partners[entry]
            rows = np.float64(tables.copies[entry]) if len(tables.copies) else 1.0
            y, offset, node = values[partner], offsets[partner], np.uint64(leaves + partner)
            if is_classes:
                distances = seen - tree[partner, 0]
                tree[partner, 0] += rows
            else:
                count_below = sum_below = 0.0
                for _ in range(height):
                    is_right, node = np.float64(np.int64(node & one)), node >> one
                    count, total_y = tree[node, 0], tree[node, 1]
                    count_below, sum_below = (
                        count_below + is_right * count,
                        sum_below + is_right * total_y,
                    )
                    tree[node, 0] = count + (1 - is_right) * rows
                    tree[node, 1] = total_y + (1 - is_right) * (rows * y)
                distances = y * (2 * count_below - seen) + seen_sum - 2 * sum_below
            total += to_anchor[level] * rows * ((seen + rows) * offset + seen_offsets - distances)
            seen, seen_sum = seen + rows, seen_sum + rows * y
            seen_offsets += rows * offset

    first, last = edges[min(start, stop + 1)], edges[max(start + 1, stop)]
    if (last - first) * (height + 1) > leaves // 4:
        flat = tree.reshape(-1)
        for index in range(2 * leaves):
            flat[index] = 0.0
    else:  # a few entries among many levels
        for entry in range(first, last):
            tree[tables.partners[entry], 0] = 0.0
            node = np.uint64(leaves + tables.partners[entry])
            for _ in range(height):
                node >>= one
                tree[node, 0] = tree[node, 1] = 0.0
    return 4 * total


@compiled
def _pooled_products(
    pooled: PooledResiduals, x_classes: Bools, y_classes: Bools, scores: Floats
) -> Floats:
    """Return ``sum(K * L)`` from tables of residuals, which are overwritten.

    Along a line, the sum is over the gaps between cells: twice the gap times the squared
    residual of all that lies below it.
    """
    products = np.zeros(len(x_classes))
    for pair in range(len(products)):
        rows = pooled.x_labels[pooled.starts[0, pair] : pooled.starts[0, pair + 1]]
        columns = pooled.y_labels[pooled.starts[1, pair] : pooled.starts[1, pair + 1]]
        table = pooled.residuals[pooled.starts[2, pair] :]
        down, across = not x_classes[pair], not y_classes[pair]
        accumulate(table, len(rows), len(columns), down, across)
        for i in range(len(rows) - int(down)):
            total = 0.0
            for j in range(len(columns) - int(across)):
                gap = 2 * (scores[columns[j + 1]] - scores[columns[j]]) if across else 1.0
                total += gap * table[i * len(columns) + j] ** 2
            products[pair] += total * (2 * (scores[rows[i + 1]] - scores[rows[i]]) if down else 1.0)
    return products


def correlation_of(product: Floats, normaliser: Floats | float) -> Floats:
    """Return the distance correlation, from the squared covariance."""
    squared = product / normaliser
    # The root would magnify the rounding left in an exact zero.
    return np.sqrt(np.where(squared > 1e-14, np.minimum(squared, 1.0), 0.0))
