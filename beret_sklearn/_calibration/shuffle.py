"""Draw the permutations that a scheme allows, and evaluate an ensemble on them in parallel.

Permutation i comes from a fixed stretch of one random stream, so no result depends on the workers.
"""

from dataclasses import dataclass

import numpy as np

from .._compiling import compiled
from .._statistics.ensemble import Ensemble
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Floats, Ints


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
        """``pools`` names the pool of each entry of ``units``."""
        firsts = np.arange(len(units)) * np.append(True, pools[1:] != pools[:-1])
        starts = np.maximum.accumulate(firsts)
        return cls(units.astype(np.uint32), starts.astype(np.uint32), subject_of_row)

    @property
    def n_rows(self) -> int:
        return len(self.units if self.subject_of_row is None else self.subject_of_row)

    def draw(self, seed: int, start: int, stop: int) -> Ints:
        """Permutations ``start`` to ``stop`` of one endless sequence, however it is cut up."""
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
    """Rows ``start`` to ``stop`` of the endless table of uniform numbers that ``seed`` names."""
    bits = np.random.PCG64((seed, 2))  # streams 0 and 1 draw the projections
    bits.advance(start * width)
    return np.random.Generator(bits).random((stop - start, width))


@compiled
def _shuffle(units: Ints, pool_starts: Ints, uniforms: Floats) -> Ints:
    """Fisher and Yates' shuffle, inside out, within each pool: one for each row of uniforms."""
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


_Job = tuple[Ensemble, Shuffle, int]


def blocks_of(draws: range, cost: float, entries: int) -> list[range]:
    """For draws that each take ``cost`` operations and so many random numbers."""
    size = max(1, int(min(_DRAW_BLOCK_COST / cost, _BLOCK_ENTRIES / entries)))
    size += -size % 4 if size > 1 else 0  # some loops take four permutations at a time
    return [draws[start : start + size] for start in range(0, len(draws), size)]


def permuted_statistics(
    ensemble: Ensemble,
    shuffle: Shuffle,
    seed: int,
    draws: range,
    n_jobs: int | None = 1,
    verbose: int = 0,
) -> Floats:
    """The statistics under the numbered ``draws``, the same for any ``n_jobs`` or backend."""
    blocks = blocks_of(draws, ensemble.cost, shuffle.n_rows)
    results = map_tasks(_run_block, (ensemble, shuffle, seed), blocks, n_jobs)
    sizes = [len(block) for block in blocks]
    return np.vstack(list(with_progress(results, sizes, "permutation", verbose)))


def _run_block(job: _Job, block: range) -> Floats:
    ensemble, shuffle, seed = job
    return ensemble.permuted(shuffle.draw(seed, block.start, block.stop))
