"""Draw the permutations that a scheme allows, and evaluate an ensemble on them in parallel.

Permutation i comes from a fixed stretch of one random stream, so no result depends on the workers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._compiling import compiled
from .._statistics.base import ROUGH_ERROR
from .._statistics.ensemble import Ensemble
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Shuffle:
    """Units, rows or whole subjects, that change places only within their pool."""

    units: Ints  # pool by pool
    pool_starts: Ints  # for each entry of units, where its pool begins
    subject_of_row: Ints | None = None

    @classmethod
    def of_all(cls, rows: Ints) -> "Shuffle":
        return cls.within(rows, np.zeros_like(rows))

    @classmethod
    def within(cls, units: Ints, pools: Ints, subject_of_row: Ints | None = None) -> "Shuffle":
        """Return a shuffle of the ``units`` within their ``pools``, which has an entry for each."""
        firsts = np.arange(len(units)) * np.append(True, pools[1:] != pools[:-1])
        starts = np.maximum.accumulate(firsts)
        return cls(units.astype(np.uint32), starts.astype(np.uint32), subject_of_row)

    @property
    def n_rows(self) -> int:
        return len(self.units if self.subject_of_row is None else self.subject_of_row)

    def draw(self, seed: int, start: int, stop: int) -> Ints:
        """Return permutations ``start`` to ``stop`` of one endless sequence,
        however it is cut up.
        """
        uniforms = uniform_rows(seed, start, stop, len(self.units))
        partners = _shuffle(self.units, self.pool_starts, uniforms)
        if self.subject_of_row is None:
            return partners
        rows = np.argsort(self.subject_of_row, kind="stable").astype(np.uint32)
        subjects = self.subject_of_row[rows]
        offsets = np.searchsorted(subjects, np.arange(len(self.units)))
        visit = np.arange(len(rows)) - offsets[subjects]
        permutations = np.empty((stop - start, len(rows)), dtype=np.uint32)
        permutations[:, rows] = rows[offsets[partners[:, subjects]] + visit]
        return permutations


class Shifts(Shuffle):
    """Each pool is shifted circularly by a random step, which may be zero."""

    def draw(self, seed: int, start: int, stop: int) -> Ints:
        firsts, pools, sizes = np.unique(self.pool_starts, return_inverse=True, return_counts=True)
        steps = (uniform_rows(seed, start, stop, len(sizes)) * sizes).astype(np.int64)
        places = (np.arange(len(pools)) - firsts[pools] + steps[:, pools]) % sizes[pools]
        permutations = np.empty(places.shape, dtype=np.uint32)
        permutations[:, self.units] = self.units[firsts[pools] + places]
        return permutations


def uniform_rows(seed: int, start: int, stop: int, width: int) -> Floats:
    """Return rows ``start`` to ``stop`` of the endless table of uniform numbers that ``seed``
    names.
    """
    bits = np.random.PCG64((seed, 2))  # streams 0 and 1 draw the projections
    bits.advance(start * width)
    return np.random.Generator(bits).random((stop - start, width))


@compiled
def _shuffle(units: Ints, pool_starts: Ints, uniforms: Floats) -> Ints:
    """Return a shuffle within each pool for each row of uniforms, by Fisher and Yates' method,
    inside out.
    """
    partners = np.empty(uniforms.shape, dtype=np.uint32)
    for b in range(len(uniforms)):
        for position in range(len(units)):
            first = np.int64(pool_starts[position])
            other = units[
                np.uint32(first + np.int64(uniforms[b, position] * (position - first + 1)))
            ]
            partners[b, units[position]] = partners[b, other]
            partners[b, other] = units[position]
    return partners


# For speed or memory only:
# Blocks are short enough for Ctrl-C and an even share per worker, and fit in the cache.
_DRAW_BLOCK_COST = 5e7
_BLOCK_ENTRIES = 2**19


_Job = tuple[Callable[[Ints], Floats], Shuffle, int]


def blocks_of(draws: range, cost: float, entries: int) -> list[range]:
    """Split into blocks the ``draws``, which each take ``cost`` operations and ``entries`` random
    numbers.
    """
    size = max(1, int(min(_DRAW_BLOCK_COST / cost, _BLOCK_ENTRIES / entries)))
    size += -size % 4 if size > 1 else 0  # some loops take four permutations at a time
    return [draws[start : start + size] for start in range(0, len(draws), size)]


def permuted_statistics(ensemble: Ensemble, shuffle: Shuffle, seed: int, draws: range) -> Floats:
    """Return the statistics under the numbered ``draws``."""
    blocks = blocks_of(draws, ensemble.cost, shuffle.n_rows)
    return np.vstack([_run_block((ensemble.permuted, shuffle, seed), block) for block in blocks])


def null_distribution(
    ensemble: Ensemble,
    observed: Floats,
    shuffle: Shuffle,
    seed: int,
    count: int,
    n_jobs: int | None,
    verbose: int,
) -> Floats:
    """Return the statistics of the first ``count`` draws, the same for any ``n_jobs`` or backend.

    Some statistics come in single precision. Where that could change a rank that the p-value
    depends on, the draw is evaluated again in full.
    """
    blocks = blocks_of(range(count), ensemble.cost, shuffle.n_rows)
    results = map_tasks(_run_block, (ensemble.permuted_roughly, shuffle, seed), blocks, n_jobs)
    null = np.vstack(list(with_progress(results, list(map(len, blocks)), "permutation", verbose)))
    is_close = np.zeros(count, dtype=bool)
    for column in np.flatnonzero(ensemble.rough_columns):
        is_close |= _are_close(null[:, column], observed[column], ensemble.is_ranked_jointly[0])
    if len(close := np.flatnonzero(is_close)):
        runs = blocks_of(range(len(close)), ensemble.cost, shuffle.n_rows)
        job = ensemble.permuted, shuffle, seed
        null[close] = np.vstack(
            list(map_tasks(_run_some, job, [close[run] for run in runs], n_jobs))
        )
    return null


def _are_close(draws: Floats, observed: float, among_themselves: bool) -> Bools:
    """Return which draws are within rounding of the observed value; or of any other draw, if they
    are ranked too.
    """
    if not among_themselves:
        return np.abs(draws - observed) <= ROUGH_ERROR * observed
    values = np.append(draws, observed)
    order, is_close = np.argsort(values), np.zeros(len(values), dtype=bool)
    is_tight = np.diff(values[order]) <= ROUGH_ERROR * values[order[1:]]
    is_close[order[1:][is_tight]] = is_close[order[:-1][is_tight]] = True
    return is_close[:-1]


def _run_block(job: _Job, block: range) -> Floats:
    evaluate, shuffle, seed = job
    return evaluate(shuffle.draw(seed, block.start, block.stop))


def _run_some(job: _Job, draws: Ints) -> Floats:
    evaluate, shuffle, seed = job
    return evaluate(np.vstack([shuffle.draw(seed, draw, draw + 1) for draw in draws.tolist()]))
