"""A prescreen of every pair of columns, a tile at a time, by matrix products in single precision.

It takes 24 of the 144 correlations Z of the adaptive test: all those up to degree 4, and degree 1
of each column with degrees 5 to 8 of the other. Its scores only pick the candidates for the full
test.
"""

from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._basis.on_rows import tabulated_functions
from .._basis.ranks import count_rows
from .._compiling import compiled, compiled_simd
from .._methods.adaptive.normal_limit import PENALTIES, WEIGHTS
from .._utils.types import Floats, Ints

# Our choice:
_INNER, _TILE_DEGREES = 4, 8
_CHANCE_SCORE = 2.0  # about that of an unrelated pair

# Derived from those degrees, and the weights of the adaptive statistics:
_A, _B = np.nonzero(
    np.outer(*2 * [np.arange(_TILE_DEGREES) < _INNER]) | (np.indices((8, 8)).min(0) == 0)
)
_TERMS = np.array([_A, _B])
# Per term: its weight in the quadratic member and in the widest, and its penalty in the wave.
_WEIGHTS = np.array(
    [WEIGHTS[1, _A, _B], WEIGHTS[3, _A, _B] / WEIGHTS[3, 0, 0], PENALTIES[_A, _B]], dtype=np.float32
)
# A monotone relation with trend r can make two higher degrees correlate up to r, and a higher
# degree with the other variable's trend about half as much.
_ECHOES = np.where(_TERMS.min(axis=0) > 0, 1.0, np.where(_TERMS.max(axis=0) > 0, 0.5, 1.0))

# For speed or memory only:
_PRODUCT_COLUMNS = 256  # columns in one product, whose result then fits in the cache
_VALUES_AT_ONCE, _ROWS_AT_ONCE = 2**17, 2048


class CandidatePairs(NamedTuple):
    scores: Floats  # about -log p
    first: Ints
    second: Ints

    @classmethod
    def best_of(cls, parts: list["CandidatePairs"], count: int) -> "CandidatePairs":
        scores, first, second = map(np.concatenate, zip(*parts, strict=True))
        kept = np.arange(len(scores))
        if len(scores) > count:
            kept = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        kept = kept[np.lexsort((second[kept], first[kept], -scores[kept]))[:count]]
        return cls(scores[kept], first[kept], second[kept])


NO_PAIRS = CandidatePairs(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


class _Part(NamedTuple):
    """Some columns of a tile, as their cells and the tables of their functions."""

    start: int
    cells: Ints  # (columns, n); 0 where a value is missing
    tables: Floats  # (columns, degrees, cells)
    root_kurtosis: Floats  # the root of the trend's excess kurtosis, which rare values give it


def prescreen(left: Block, right: Block | None, count: int, rank_by: str) -> CandidatePairs:
    """Return the best pairs of a column from each, or without ``right`` of two from ``left``."""
    rows = _parts(left)
    columns, best = rows if right is None else _parts(right), NO_PAIRS
    echoes = (_ECHOES if rank_by == "nonmonotone" else np.zeros_like(_ECHOES)).astype(np.float32)
    for a in rows:
        for b in columns:
            if right is None and b.start < a.start:
                continue
            scores, n_rows = _scores_of(a, b, echoes)
            if rank_by == "coefficient":  # evidence is about the rows times its square
                scores = (scores - _CHANCE_SCORE) / n_rows
            if a is b:
                scores[np.tril_indices(len(scores))] = -np.inf
            threshold = best.scores[-1] if len(best.scores) == count else -1e30
            i, j = np.nonzero(scores > threshold)
            best = CandidatePairs.best_of(
                [best, CandidatePairs(scores[i, j], a.start + i, b.start + j)], count
            )
    return best


def _parts(block: Block) -> list[_Part]:
    parts, step = [], max(_VALUES_AT_ONCE // block.values.shape[1], 1)
    for start in range(0, len(block), _PRODUCT_COLUMNS):
        columns = range(start, min(start + _PRODUCT_COLUMNS, len(block)))
        runs = (block.part(columns[first : first + step]) for first in range(0, len(columns), step))
        found = (tabulated_functions(run.dense().values, _TILE_DEGREES) for run in runs)
        cells, tables = map(np.concatenate, zip(*found, strict=True))
        counts = np.vstack([count_rows(row[None], tables.shape[2]) for row in cells])
        kurtosis = np.sum(counts * np.square(tables[:, 0] ** 2), axis=1) / counts[:, 1:].sum(axis=1)
        parts.append(
            _Part(start, cells, tables, np.sqrt(np.maximum(kurtosis - 3, 0)).astype(np.float32))
        )
    return parts


def _scores_of(a: _Part, b: _Part, echoes: Floats) -> tuple[Floats, Floats]:
    """Return the score of each pair, and its number of rows."""
    n, is_complete = a.cells.shape[1], bool(a.cells.all() and b.cells.all())
    spans = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, n, _ROWS_AT_ONCE)]
    each = (_sums_of_products(a, b, rows, is_complete) for rows in spans)
    inner, down, across, shared = reduce(lambda sums, more: list(map(iadd, sums, more)), each)
    kurtoses, shared = (a.root_kurtosis, b.root_kurtosis), np.maximum(shared, np.float32(1))
    return _scores(inner, down, across, shared, *kurtoses, _TERMS, _WEIGHTS, echoes), shared


def _sums_of_products(a: _Part, b: _Part, rows: slice, is_complete: bool) -> list[Floats]:
    """Return the sums over these rows that ``_scores`` takes."""
    (height, n), width = a.cells[:, rows].shape, len(b.cells)
    f = _functions_on(a, rows)
    g = f if a is b else _functions_on(b, rows)
    inner = f[: _INNER * height] @ g[: _INNER * width].T
    down = f[_INNER * height :] @ g[:width].T
    across = down.T.copy() if a is b else f[:height] @ g[_INNER * width :].T
    if is_complete:
        return [inner, down, across, np.full((height, width), n, dtype=np.float32)]
    left, right = ((part.cells[:, rows] > 0).astype(np.float32) for part in (a, b))
    return [inner, down, across, left @ right.T]


def _functions_on(part: _Part, rows: slice) -> Floats:
    """Return the functions on these rows of the data, as a line for each degree and column."""
    cells = np.ascontiguousarray(part.cells[:, rows])
    functions = np.empty((_TILE_DEGREES, *cells.shape), dtype=np.float32)
    _expand_cells(cells, part.tables, functions)
    return functions.reshape(-1, cells.shape[1])


@compiled
def _expand_cells(cells: Ints, tables: Floats, functions: Floats) -> None:
    for column in range(len(cells)):
        for degree in range(len(functions)):
            row, table, out = cells[column], tables[column, degree], functions[degree, column]
            for i in range(len(row)):
                out[i] = table[row[i]]


@compiled_simd
def _scores(
    inner: Floats,
    down: Floats,
    across: Floats,
    shared: Floats,
    x_root_kurtosis: Floats,
    y_root_kurtosis: Floats,
    terms: Ints,
    weights: Floats,
    echoes: Floats,
) -> Floats:
    """Return ``(height, width)``: the largest of four members' rough ``-log p``.

    The sums of products have a row for each degree and column of x, and likewise for y; ``shared``
    counts their rows. Each loses its ``echoes`` of the trend first. Where both columns have rare
    values, z is a sum of a few jumps, and ``z**2 / 2`` gives way to Poisson's deviance.
    """
    (height, width), zero = shared.shape, np.float32(0)
    out = np.empty((height, width), dtype=np.float32)
    work = np.empty((3, width), dtype=np.float32)
    quadratic, wide, wave, df = work[0], work[1], work[2], np.sum(weights[1])
    for i in range(height):
        rows, trend = shared[i], inner[i]
        for j in range(width):
            quadratic[j] = wide[j] = wave[j] = zero
        for term in range(terms.shape[1]):
            a, b, echo = terms[0, term], terms[1, term], echoes[term]
            first, second, penalty = weights[0, term], weights[1, term], weights[2, term]
            if a >= _INNER:
                sums = down[(a - _INNER) * height + i][0:]
            elif b >= _INNER:
                sums = across[i][(b - _INNER) * width :]
            else:
                sums = inner[a * height + i][b * width :]
            for j in range(width):
                left = max(abs(sums[j]) - echo * abs(trend[j]), zero)
                square = left * left / rows[j]
                quadratic[j] += first * square
                wide[j] += second * square
                wave[j] = max(wave[j], square - penalty)
        for j in range(width):
            # The constants stand for the members' different null tails.
            score = max(trend[j] ** 2 / rows[j] * (1 - echoes[0]) + 3, wave[j], quadratic[j] - 5)
            if wide[j] - df > score:
                score = max(score, wide[j] - df * (1 + np.log(wide[j] / df)) + 1)
            size = x_root_kurtosis[i] * y_root_kurtosis[j] * np.sqrt(score / rows[j])
            if size > 0.01:
                score *= 2 * ((1 + size) * np.log1p(size) - size) / size**2
            out[i, j] = score / 2
    return out
