"""A scan of pairs of columns for interactions, by matrix products in single precision.

With F and G the functions of two tiles of columns, ``(F * r) G'`` holds every product's sum with
the residuals r, and ``(F**2 * v) (G**2)'`` its variance. The scores only pick pairs for a test.
"""

from typing import NamedTuple

import numpy as np

from .._basis.binned import BinnedColumns
from .._compiling import compiled
from .._screen.tiles import NO_PAIRS, CandidatePairs
from .._utils.arrays import starts_of
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Floats, Ints
from .products import pair_widths
from .responses import ScaledResiduals

# For speed or memory only:
_SCAN_FUNCTIONS = 512  # of a tile; a product of two then fits in the cache
_SCAN_VALUES, _LEAST_SCAN_FUNCTIONS = 2**22, 32
_TILES_PER_TASK = 4  # they share the functions of each later tile


class _Scan(NamedTuple):
    binned: BinnedColumns
    widths: Ints
    tiles: list[Ints]
    residuals: Floats
    row_variances: Floats
    df: float
    n_best: int


def count_pairs(n_columns: int, n_leading: int) -> int:
    """Return the number of pairs that contain one of the leading columns."""
    return n_leading * (2 * n_columns - n_leading - 1) // 2


def scan_pairs(
    binned: BinnedColumns,
    columns: Ints,
    n_leading: int,
    residuals: ScaledResiduals,
    count: int,
    n_jobs: int | None,
    verbose: int,
) -> CandidatePairs:
    """Return the best ``count`` pairs of the ``columns`` that have one of the first
    ``n_leading``.
    """
    widths, n = pair_widths(binned), residuals.values.shape[1]
    size = min(max(_SCAN_VALUES // n, _LEAST_SCAN_FUNCTIONS), _SCAN_FUNCTIONS)
    leading, others = (_cut(some, widths, size) for some in np.split(columns, [n_leading]))
    singles = residuals.values.astype(np.float32), residuals.row_variances.astype(np.float32)
    scan = _Scan(binned, widths, leading + others, *singles, residuals.df, count)
    step = min(max(len(leading) // 8, 1), _TILES_PER_TASK)
    tasks = [range(at, min(at + step, len(leading))) for at in range(0, len(leading), step)]
    ends = starts_of([sum(len(leading[at]) for at in task) for task in tasks])
    sizes = np.diff([count_pairs(len(columns), end) for end in ends.tolist()]).tolist()
    results, best = map_tasks(_scan_task, scan, tasks, n_jobs if len(tasks) > 1 else 1), NO_PAIRS
    for found in with_progress(results, sizes, "pair", verbose):
        best = CandidatePairs.best_of([best, found], count)
    return CandidatePairs(best.scores, np.minimum(*best[1:]), np.maximum(*best[1:]))


def _cut(columns: Ints, widths: Ints, size: int) -> list[Ints]:
    tiles = (np.cumsum(widths[columns]) - 1) // size
    return np.split(columns, np.flatnonzero(np.diff(tiles)) + 1) if len(columns) else []


def _scan_task(scan: _Scan, task: range) -> CandidatePairs:
    """Return the best pairs between these tiles and themselves or any later tile."""
    n, best = scan.residuals.shape[1], NO_PAIRS
    held: list[tuple[Ints, Floats, Floats]] = []
    for at, right in enumerate(scan.tiles[task.start :], task.start):
        g = scan.binned.functions(right, scan.widths, n).astype(np.float32)
        g_squared = g * g
        if at in task:
            held.append((right, g, g_squared * scan.row_variances))
        for left, f, f_weighted in held:
            squares = np.zeros((len(f), len(g)), dtype=np.float32)
            for response in scan.residuals:
                sums = (f * response) @ g.T
                squares += np.square(sums, out=sums)
            squares /= f_weighted @ g_squared.T + np.float32(1e-3)
            least = best.scores[-1] if len(best.scores) == scan.n_best else 0.0
            scores = np.zeros((len(left), len(right)))
            layouts = [_layout(scan.binned, scan.widths, side) for side in (left, right)]
            _pair_gains(squares, *layouts, scan.df, least, left is right, scores)
            i, j = np.nonzero(scores > least)
            found = CandidatePairs(scores[i, j], left[i], right[j])
            best = CandidatePairs.best_of([best, found], scan.n_best)
    return best


def _layout(binned: BinnedColumns, widths: Ints, columns: Ints) -> Ints:
    """Return ``(3, columns)``: where each column's functions start and stop, and their rank."""
    stops, ranks = np.cumsum(widths[columns]), binned.n_functions - binned.is_classes
    return np.array([stops - widths[columns], stops, np.minimum(ranks, widths)[columns]])


@compiled
def _pair_gains(
    squares: Floats, x: Ints, y: Ints, df: float, least: float, is_diagonal: bool, out: Floats
) -> None:
    """Write ``chernoff_exponent`` of each pair's first product, or of all, if over ``least``."""
    for i in range(x.shape[1]):
        for j in range(i + 1 if is_diagonal else 0, y.shape[1]):
            total = 0.0
            for a in range(x[0, i], x[1, i]):
                for b in range(y[0, j], y[1, j]):
                    total += squares[a, b]
            if total > 2 * least:
                first = np.float64(squares[x[0, i], y[0, j]])
                for square, count in ((first, 1), (total, x[2, i] * y[2, j])):
                    ratio = max(square / (df * count), 1.0)
                    out[i, j] = max(out[i, j], df * count * (ratio - 1 - np.log(ratio)) / 2)
