"""The permutation null of an ensemble."""

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._parallel import map_tasks, with_progress
from .._types import Floats
from .shuffle import Shuffle

# Blocks are short enough for Ctrl-C and an even share per worker, and fit in the cache.
_BLOCK_COST = 5e7
_BLOCK_ENTRIES = 2**19

_Job = tuple[Ensemble, Shuffle, int]


def blocks_of(draws: range, cost: float, entries: int) -> list[range]:
    """For draws that each take ``cost`` operations and so many random numbers."""
    size = max(1, int(min(_BLOCK_COST / cost, _BLOCK_ENTRIES / entries)))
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
