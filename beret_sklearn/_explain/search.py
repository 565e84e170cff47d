"""Find the interactions with the largest ``|z|``, and refine their directions by local search.

z is the symmetry statistic S in standard deviations from its permutation mean (Zhang 2019).
"""

from typing import NamedTuple

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import projected_cells
from .._methods.beret.symmetry import contrasts_of, count_tables
from .._utils.arrays import evenly_spaced
from .._utils.types import Array, Floats, Ints
from .directions import (
    absolute_cosines,
    canonical,
    column_scales,
    informed_directions,
    per_unit,
    similarity,
)

# Our choice:
_SEARCH_ROWS = 8000
_SCAN_COST = 1e9  # operations for trying the starting directions
_INTERACTIONS = 225
_REFINED = 24
_STARTS_PER_INTERACTION = 3
_STEPS = np.geomspace(0.6, 0.04, 24)  # sizes of the moves, in turn
_PROPOSALS = 12
_ALIKE = 0.5  # directions within 60 degrees show the same pattern
_SAME_SPLIT = 0.65  # a correlation of signs from which two patterns are the same


class Patterns(NamedTuple):
    """Some patterns, with one entry for each. ``a`` and ``b`` index each variable's contrasts."""

    a: Ints
    b: Ints
    x_directions: Floats
    y_directions: Floats
    statistics: Ints
    z: Floats

    def take(self, picked: Array | slice) -> "Patterns":
        return Patterns._make(field[picked] for field in self)

    def strongest_first(self) -> "Patterns":
        return self.take(np.argsort(-np.abs(self.z).round(9), kind="stable"))


def find_patterns(x: RankedVariable, y: RankedVariable, seed: int) -> Patterns:
    """Return the patterns that a search finds, strongest first.

    Each statistic is counted on all rows, at the reported directions.
    """
    if x.is_constant or y.is_constant:
        none = np.empty(0, dtype=int)
        return Patterns(none, none, x.directions[:0], y.directions[:0], none, np.empty(0))
    if x.is_scalar and y.is_scalar:
        return _scan(x, y)
    small_x, small_y, _ = search_sample(x, y)
    starts = _scan(small_x, small_y)
    found = _refine(
        small_x, small_y, starts.take(slice(_REFINED)), np.random.default_rng((seed, 3))
    )
    # On many rows only the refined ones are worth counting again.
    rest = starts.take(slice(_REFINED, None) if small_x.n == x.n else slice(0))
    found = count_patterns(x, y, Patterns._make(map(np.concatenate, zip(found, rest, strict=True))))
    found = found.strongest_first()
    alike = similarity(x, found.x_directions) * similarity(y, found.y_directions) > _ALIKE
    alike &= (found.a[:, None] == found.a) & (found.b[:, None] == found.b)
    return found.take(first_of_each_kind(alike | _split_rows_alike(small_x, small_y, found)))


def _split_rows_alike(x: RankedVariable, y: RankedVariable, patterns: Patterns) -> Array:
    """Return which pairs of patterns draw nearly the same regions, as other signs along other
    directions can.
    """
    correlations = []
    for ranked, contrasts, directions in (
        (x, patterns.a, patterns.x_directions),
        (y, patterns.b, patterns.y_directions),
    ):
        signs = signs_of(ranked, contrasts, directions).astype(np.float32)
        correlations.append(absolute_cosines(signs - signs.mean(axis=1, keepdims=True)))
    return correlations[0] * correlations[1] > _SAME_SPLIT


def first_of_each_kind(alike: Array, limit: int | None = None) -> Ints:
    """Return in order the items that are like no earlier one that was kept."""
    kept: list[int] = []
    remaining = np.ones(len(alike), dtype=bool)
    while remaining.any() and len(kept) != limit:
        kept.append(int(remaining.argmax()))
        remaining &= ~alike[kept[-1]]
        remaining[kept[-1]] = False
    return np.array(kept, dtype=int)


def count_patterns(x: RankedVariable, y: RankedVariable, patterns: Patterns) -> Patterns:
    """Return the same patterns, with their statistics on these variables."""
    sums = np.empty((3, len(patterns.a)))
    for row in range(len(patterns.a)):
        one = slice(row, row + 1)
        a = signs_of(x, patterns.a[one], patterns.x_directions[one])
        b = signs_of(y, patterns.b[one], patterns.y_directions[one])
        sums[:, row] = np.sum(a * b), a.sum(), b.sum()
    return patterns._replace(
        statistics=sums[0].astype(int), z=z_scores(sums[0], sums[1], sums[2], x.n)
    )


def z_scores(statistics: Floats, x_sums: Floats, y_sums: Floats, n: int) -> Floats:
    """Return S in standard deviations from its permutation mean, so that ties fake nothing."""
    variance = (n - x_sums**2 / n) * (n - y_sums**2 / n) / (n - 1)
    return (statistics - x_sums * y_sums / n) / np.sqrt(np.where(variance > 0, variance, np.inf))


def z_tables(
    x: RankedVariable, y: RankedVariable, x_rows: slice = slice(None)
) -> tuple[Floats, Floats]:
    """Return S and z for every pair of contrasts, with z = 0 for those that ties make redundant."""
    a, b = contrasts_of(x), contrasts_of(y)
    tables = count_tables(x.cells[x_rows], y.cells, x.n_cells, y.n_cells)
    statistics = a.signs @ tables.astype(float) @ b.signs.T
    z = z_scores(statistics, a.sums[x_rows, :, None], b.sums[:, None, :], x.n)
    return statistics, z * a.is_new[x_rows, :, None] * b.is_new[:, None, :]


def search_sample(
    x: RankedVariable, y: RankedVariable, size: int = _SEARCH_ROWS
) -> tuple[RankedVariable, RankedVariable, Ints | slice]:
    """Return X and y on evenly spaced rows in sorted order, and those rows; or on all, if that
    would lose a class or a column.
    """
    if x.n <= size:
        return x, y, slice(None)
    rows = np.lexsort((*x.scores, *y.scores))[evenly_spaced(size, x.n)]
    a, b = (
        RankedVariable(s.variable.take(rows), s.directions, s.depth, s.standardize) for s in (x, y)
    )
    is_whole = all(
        np.array_equal(small.used, full.used) and small.n_cells == full.n_cells
        for small, full in ((a, x), (b, y))
    )
    return (a, b, rows) if is_whole else (x, y, slice(None))


def _scan(x: RankedVariable, y: RankedVariable) -> Patterns:
    """Try every start of X with every start of y; keep each interaction's best few."""
    pairs = _SCAN_COST / (x.n + x.n_cells * y.n_cells * (x.n_cells + y.n_cells + 100))
    count = int(np.clip(pairs if x.is_scalar or y.is_scalar else np.sqrt(pairs), 4, 96))
    x, y = _with_starts(x, y, count), _with_starts(y, x, count)
    scans = [z_tables(x, y, slice(row, row + 1)) for row in range(len(x.cells))]
    statistics, z = (np.array(part) for part in zip(*scans, strict=True))
    x_alike, y_alike = similarity(x, x.directions), similarity(y, y.directions)

    # Of equally strong interactions, the one with the fewest sign runs comes first.
    x_runs, y_runs = (np.count_nonzero(np.diff(contrasts_of(s).signs), axis=1) for s in (x, y))
    peaks = np.abs(z).max(axis=(0, 1)) - 1e-9 * np.add.outer(x_runs, y_runs)
    picks = []
    for flat in np.argsort(-peaks, axis=None, kind="stable")[:_INTERACTIONS]:
        a, b = np.unravel_index(flat, peaks.shape)
        strength = np.abs(z[:, :, a, b])
        for _ in range(_STARTS_PER_INTERACTION):
            j, k = np.unravel_index(strength.argmax(), strength.shape)
            if strength[j, k] > 1e-9:
                picks.append((j, k, a, b))
            strength[np.outer(x_alike[j], y_alike[k]) > _ALIKE] = 0.0
    js, ks, a_all, b_all = index = tuple(np.array(picks, dtype=int).reshape(-1, 4).T)
    counted = statistics[index].astype(int)
    found = Patterns(a_all, b_all, x.directions[js], y.directions[ks], counted, z[index])
    return found.strongest_first().take(slice(_INTERACTIONS))


def _with_starts(ranked: RankedVariable, other: RankedVariable, count: int) -> RankedVariable:
    starts = informed_directions(ranked, other)
    if not ranked.is_scalar:
        starts = np.vstack([starts, canonical(ranked.directions)])[:count]
    return RankedVariable(ranked.variable, starts, ranked.depth, ranked.standardize)


def _refine(
    x: RankedVariable, y: RankedVariable, starts: Patterns, rng: np.random.Generator
) -> Patterns:
    """Take turns on the two variables, keeping the best of a few ever smaller moves."""
    if not len(starts.a):
        return starts
    variables, contrasts = (x, y), (starts.a, starts.b)
    directions = [starts.x_directions, starts.y_directions]
    rows = np.arange(len(starts.a))
    for step in _STEPS:
        for moving, fixed in ((0, 1), (1, 0)):
            if variables[moving].is_scalar:
                continue
            held = signs_of(variables[fixed], contrasts[fixed], directions[fixed])
            trials = _proposals(variables[moving], directions[moving], step, rng)
            signs = signs_of(variables[moving], np.repeat(contrasts[moving], _PROPOSALS), trials)
            signs = signs.reshape(len(rows), _PROPOSALS, -1)
            statistics = np.einsum("ptn,pn->pt", signs, held, dtype=np.int64)
            z = z_scores(statistics, signs.sum(axis=2), held.sum(axis=1, keepdims=True), x.n)
            directions[moving] = trials[rows * _PROPOSALS + np.abs(z).argmax(axis=1)]
    return starts._replace(x_directions=directions[0], y_directions=directions[1])


def _proposals(
    ranked: RankedVariable, current: Floats, step: float, rng: np.random.Generator
) -> Floats:
    """Return trials for each direction: itself less one column, itself, then moves in one column or
    in all.
    """
    used = np.flatnonzero(ranked.used)
    weights = canonical(current * column_scales(ranked))
    trials = np.repeat(weights[:, None], _PROPOSALS, axis=1)
    rows, single = np.arange(len(current))[:, None], np.arange(2, _PROPOSALS // 2)
    dropped = rng.choice(used, (len(current), 1))
    trials[rows, 0, dropped] *= np.abs(weights[rows, dropped]) > 0.5
    shape = len(current), len(single)
    trials[rows, single, rng.choice(used, shape)] += step * rng.standard_normal(shape)
    rest = trials[:, _PROPOSALS // 2 :]
    rest[..., used] += step / np.sqrt(len(used)) * rng.standard_normal((*rest.shape[:2], len(used)))
    moved = canonical(per_unit(ranked, trials.reshape(-1, trials.shape[2])))
    moved[1::_PROPOSALS] = current
    return moved


def signs_of(ranked: RankedVariable, contrasts: Ints, directions: Floats) -> Ints:
    """Return each row's sign under each contrast, along the direction of that contrast."""
    cells = ranked.cells
    if not ranked.is_scalar:
        cells = projected_cells(ranked.scores, directions[:, ranked.used], ranked.depth)[0]
    return np.take_along_axis(contrasts_of(ranked).signs[contrasts].astype(np.int8), cells, axis=1)
