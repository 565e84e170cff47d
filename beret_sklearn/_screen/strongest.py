"""The strongest pairs of columns, in memory that does not grow with the number of pairs."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._basis.level_columns import level_columns, rank_correlation
from .._engines.base import Output
from .._methods.base import Method
from .._utils.limits import MIN_ROWS
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Floats, Ints
from .pair_parts import ColumnParts, stacked
from .tiles import NO_PAIRS, CandidatePairs, prescreen

RANKINGS = {
    "pvalue": Output.PVALUE,
    "nonmonotone": Output.NONMONOTONE,
    "coefficient": Output.COEFFICIENT,
}

# Our choice:
# At least so many candidate pairs are tested in full, or so many for each one wanted.
_LEAST_POOL, _POOL_PER_PAIR = 600, 6
# All pairs are, if that costs little beside sorting the columns: one for every so many rows,
# between these bounds.
_ROWS_PER_TESTED, _ALL_TESTED = 4, (2000, 20_000)

# For speed or memory only:
# A tile has at most so many columns each way, which makes ranking them a sixth of its time; and so
# many values, whose copy takes 130 MB.
_TILE_COLUMNS, _TILE_VALUES, _LEAST_TILE = 1024, 2**24, 64
_VALUES_SCANNED, _PAIRS_RANKED = 2**20, 128  # at once
_CLASS_TILE = 64  # for classes, whose pairs are all tested in full


class Strongest(NamedTuple):
    """All the pairs that were tested in full, best first. Columns are those of the one block."""

    first: Ints
    second: Ints
    log_p: Floats
    evidence: Floats  # what they are ranked by: a coefficient, or -log p
    n_tested: int


class _Search(NamedTuple):
    method: Method
    pool: int
    rank_by: str


class _Tile(NamedTuple):
    left: Block
    right: Block | None  # None for the pairs within the left
    names: tuple[Ints, Ints]  # their columns in the whole
    is_exact: bool


def strongest_pairs(
    columns: ColumnParts,
    split: int | None,
    method: Method,
    k: int,
    rank_by: str,
    n_jobs: int | None,
    verbose: int,
) -> Strongest:
    """Rank the pairs among all columns, or between those before ``split`` and the rest."""
    block, owners = columns.block, columns.owners
    usable = _varying_positions(block)
    if split is None:
        spans = list(combinations_with_replacement(_tiled(block, usable), 2))
        n_pairs = comb(len(np.unique(owners[usable])), 2)
    else:
        halves = usable[owners[usable] < split], usable[owners[usable] >= split]
        spans = list(product(_tiled(block, halves[0]), _tiled(block, halves[1])))
        n_pairs = prod(len(np.unique(owners[half])) for half in halves)
    sizes = [len(a) * (len(a) - 1) // 2 if a is b else len(a) * len(b) for a, b in spans]
    count = max(_LEAST_POOL, _POOL_PER_PAIR * k)
    is_small = n_pairs <= max(
        count, np.clip(block.values.shape[1] // _ROWS_PER_TESTED, *_ALL_TESTED)
    )
    search = _Search(method, max(count, sum(sizes)) if is_small else count, rank_by)
    results = (
        (_every_pair(a, b) for a, b in spans)
        if is_small
        else map_tasks(_run_tile, search, _tiles(block, spans), n_jobs)
    )
    pool = NO_PAIRS
    for found in with_progress(results, sizes, "pair", verbose):
        pool = CandidatePairs.best_of([pool, found], search.pool)
    pairs = np.unique(np.sort([owners[pool.first], owners[pool.second]], axis=0), axis=1)
    first, second = pairs[:, pairs[0] != pairs[1]]
    log_p, evidence = _tested(columns, first, second, search, n_jobs)
    order = np.lexsort((second, first, log_p, -evidence))
    order = order[np.isfinite(log_p[order])]
    n_tested = len(order) if is_small else n_pairs
    return Strongest(first[order], second[order], log_p[order], evidence[order], n_tested)


def _varying_positions(block: Block) -> Ints:
    found, step = [], max(_VALUES_SCANNED // block.values.shape[1], 1)
    for start in range(0, len(block), step):
        values = block.part(range(start, min(start + step, len(block)))).dense().values
        varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
        found.append(
            start + np.flatnonzero(varies & (np.sum(values == values, axis=1) >= MIN_ROWS))
        )
    return np.concatenate(found)


def _has_classes(block: Block, column: int) -> bool:
    """Return whether a column has over two classes. Two are as good as ordered."""
    return len(block.labels.get(column, ())) > 2


def _tiled(block: Block, columns: Ints) -> list[Ints]:
    """Return runs of ordered columns, and runs of class columns."""
    is_classes = np.array([_has_classes(block, column) for column in columns.tolist()], dtype=bool)
    width = min(max(_TILE_VALUES // block.values.shape[1], _LEAST_TILE), _TILE_COLUMNS)
    return [
        some[start : start + step]
        for some, step in ((columns[~is_classes], width), (columns[is_classes], _CLASS_TILE))
        for start in range(0, len(some), step)
    ]


def _tiles(block: Block, spans: list[tuple[Ints, Ints]]) -> Iterator[_Tile]:
    for a, b in spans:
        is_exact = _has_classes(block, a[0]) or _has_classes(block, b[0])
        yield _Tile(block.part(a), None if a is b else block.part(b), (a, b), is_exact)


def _every_pair(a: Ints, b: Ints) -> CandidatePairs:
    i, j = np.triu_indices(len(a), 1) if a is b else np.indices((len(a), len(b))).reshape(2, -1)
    return CandidatePairs(np.zeros(len(i)), a[i], b[j])


def _run_tile(search: _Search, tile: _Tile) -> CandidatePairs:
    left, right, (a, b), is_exact = tile
    if not is_exact:
        scores, i, j = prescreen(left, right, search.pool, search.rank_by)
        return CandidatePairs(scores.astype(float), a[i], b[j])
    positions = np.arange(len(a))
    _, i, j = _every_pair(positions, positions if right is None else len(a) + np.arange(len(b)))
    both = left if right is None else stacked(left, right)
    evidence, names = _tested(ColumnParts.of(both, "omit"), i, j, search, 1)[1], np.append(a, b)
    return CandidatePairs.best_of([CandidatePairs(evidence, names[i], names[j])], search.pool)


def _tested(
    columns: ColumnParts, first: Ints, second: Ints, search: _Search, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """Return the log p-values of these pairs, and what they are ranked by."""
    outputs = Output.PVALUE | RANKINGS[search.rank_by]
    found = columns.test(search.method, second, first, outputs, n_jobs)
    if search.rank_by == "coefficient":
        return found.log_p, found.coefficients
    if search.rank_by == "nonmonotone":
        # A part cannot have more evidence than the whole, whose tail allows for rare values.
        return found.log_p, np.minimum(found.nonmonotone, -found.log_p)
    return found.log_p, -found.log_p


def spearman_of(block: Block, first: Ints, second: Ints) -> Floats:
    """Return Spearman's correlation of each pair, or NaN for classes, which have no order."""
    found = np.full(len(first), np.nan)
    pairs = np.flatnonzero(~block.is_classes[first] & ~block.is_classes[second])
    for start in range(0, len(pairs), _PAIRS_RANKED):
        some = pairs[start : start + _PAIRS_RANKED]
        used, places = np.unique(np.append(first[some], second[some]), return_inverse=True)
        columns = level_columns(block, used)
        found[some] = [rank_correlation(columns, *pair) for pair in places.reshape(2, -1).T]
    return found
