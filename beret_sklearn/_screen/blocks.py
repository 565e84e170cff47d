"""Cut a screen into blocks. Costs are counted in entries of X."""

import numpy as np

from .._statistics.methods import Method
from .._utils.parallel import count_workers
from .._utils.types import Ints

# A block's arrays then take some 30 MB, and Python's share of its time is a tenth. Threads wait
# for each other during that share, so theirs are twice as large.
_BLOCK_COST = 2**19
_LEAST_BLOCK_COST = 2**16  # below this a second worker gains nothing
_FINE_TABLE_COST = 512  # of one stratum's table of fine cells
SAMPLED_COST = 2**15  # of a feature whose null is sampled, which takes milliseconds


def table_cost(method: Method, n_classes: int, strata_sizes: Ints) -> int:
    """What a feature costs however few its entries."""
    cells = 2**method.d_max
    pooled = max(cells * max(cells, n_classes), n_classes**2 // 4)
    return pooled + int(np.minimum(strata_sizes**2 + 16, _FINE_TABLE_COST).sum())


def block_edges(costs: Ints, n_jobs: int | None) -> Ints:
    """Where to cut items of these ``costs`` into like blocks, as many for each worker."""
    totals, workers = np.cumsum(costs), count_workers(n_jobs)
    rounds = -(-totals[-1] // (_BLOCK_COST * min(workers, 2) * workers))
    count = max(1, min(rounds * workers, totals[-1] // _LEAST_BLOCK_COST))
    blocks = ((totals - 1) * (count / totals[-1])).astype(np.int64)
    return np.append(np.flatnonzero(np.diff(blocks, prepend=-1)), len(costs))


def keep_freed_memory() -> None:
    """Save each block from faulting its memory in again, which takes a tenth of its time.

    The GNU C library keeps freed memory up to twice the largest array that it has seen, if that
    is under 32 MB. This one is never touched.
    """
    np.empty(30_000_000, dtype=np.uint8)
