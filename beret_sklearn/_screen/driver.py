"""The one screening loop: run tasks on the workers, and count them on a progress bar."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any

import numpy as np

from .._engines.base import Comparison
from .._null.result import Result
from .._utils.parallel import count_workers, map_tasks, with_progress
from .._utils.types import Ints

# For speed or memory only:
# Costs are counted in stored values of X. A block's arrays then take some 30 MB, and Python's share
# of its time is a tenth. Threads wait for each other during that share, so theirs are twice as big.
_BLOCK_COST = 2**19
_LEAST_BLOCK_COST = 2**16  # below this a second worker gains nothing


class Screen(ABC):
    """A screen, with all that a worker needs to run its tasks. Every worker gets a copy."""

    unit: str  # what the progress bar counts

    @abstractmethod
    def comparisons(self, task: Any) -> Iterator[Comparison]:
        """Yield the blocks of features in a task, each with the engine of its target."""

    def results_of(self, task: Any) -> list[Result]:
        by_class = groupby(self.comparisons(task), key=lambda comparison: type(comparison[0]))
        return [found for kind, comparisons in by_class for found in kind.test_many(comparisons)]

    def run(
        self, tasks: Iterable[Any], sizes: list[int], n_jobs: int | None, verbose: int = 0
    ) -> Iterator[Result]:
        """Yield the result of each comparison, in order.

        ``sizes`` counts the units in each task.
        """
        _keep_freed_memory()
        results = map_tasks(_run_task, self, tasks, n_jobs if len(sizes) > 1 else 1)
        return chain.from_iterable(with_progress(results, sizes, self.unit, verbose))


def _run_task(screen: Screen, task: Any) -> list[Result]:
    return screen.results_of(task)


def block_edges(costs: Ints, n_jobs: int | None) -> Ints:
    """Return where to cut items of these ``costs`` into like blocks, as many for each worker."""
    totals, workers = np.cumsum(costs), count_workers(n_jobs)
    rounds = -(-totals[-1] // (_BLOCK_COST * min(workers, 2) * workers))
    count = max(1, min(rounds * workers, totals[-1] // _LEAST_BLOCK_COST))
    if count == 1:
        return np.array([0, len(costs)])
    blocks = ((totals - 1) * (count / totals[-1])).astype(np.int64)
    return np.append(np.flatnonzero(np.diff(blocks, prepend=-1)), len(costs))


def _keep_freed_memory() -> None:
    """Save each block from faulting its memory in again, which takes a tenth of its time.

    The GNU C library keeps freed memory up to twice the largest array that it has seen, if that
    is under 32 MB. This one is never touched.
    """
    np.empty(30_000_000, dtype=np.uint8)
