"""Every column of a table against every other."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._adjusting.smoother import Smoother
from .._calibration.calibrate import floorless_pairs
from .._ensemble.methods import Method
from .._input.sample import Restrictions
from .._limits import MIN_ROWS
from .._parallel import map_tasks, with_progress
from .._ranking.pairing import Target, pair_up
from .._ranking.pairs import joined
from .._ranking.ranks import levels_of
from .._ranking.sorting import SortedColumns, sort_columns
from .._types import Bools, Floats
from .adjusted import screen_of
from .blocks import block_edges, keep_freed_memory, table_cost
from .screen import Block, Screened


class _Job(NamedTuple):
    method: Method
    block: Block
    columns: SortedColumns  # sorted once, for every target
    is_classes: Bools
    restrictions: Restrictions
    smoother: Smoother | None


class _Strip(NamedTuple):
    """Columns ``start`` to ``stop``, against one of them as the target."""

    target: int
    start: int
    stop: int


def pairwise_log_pvalues(
    block: Block,
    method: Method,
    restrictions: Restrictions,
    smoother: Smoother | None,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Floats, Bools]:
    """With the columns that the covariates determine. ``smoother`` is theirs, if there are any."""
    size, n = block.values.shape
    job = _Job(method, block, sort_columns(block.values), block.is_classes, restrictions, smoother)
    as_pairs = method.takes_pairs and smoother is None
    classes = max(map(len, block.labels.values()), default=0)
    method.check_size(n, True, classes)
    entries = np.diff(job.columns.starts) if as_pairs else np.full(size, n)
    costs = np.maximum(entries, table_cost(method, classes, np.array([n])))
    strips = [
        _Strip(target, start, stop)
        for target in range(size)
        for start, stop in pairwise((target + block_edges(costs[target:], 1)).tolist())
    ]
    # The last strips are short, and go several to a task.
    totals = np.append(0, np.cumsum(costs))
    edges = block_edges(
        np.array([n + totals[one.stop] - totals[one.start] for one in strips]), n_jobs
    )
    tasks = [strips[start:stop] for start, stop in pairwise(edges)]
    keep_freed_memory()
    results = map_tasks(_as_pairs if as_pairs else _by_rows, job, tasks, n_jobs)
    sizes = [sum(one.stop - one.start for one in task) for task in tasks]
    log_p, is_determined = np.empty((size, size)), np.zeros(size, dtype=bool)
    for task, found in zip(tasks, with_progress(results, sizes, "pair", verbose), strict=True):
        for (target, start, stop), row in zip(task, found, strict=True):
            log_p[target, start:stop] = log_p[start:stop, target] = row.log_p
            is_determined[start:stop] |= row.is_determined
    return log_p, is_determined


def _as_pairs(job: _Job, strips: list[_Strip]) -> list[Screened]:
    """All the strips as one batch."""
    batches, found, is_testable = [], [], []
    for target, start, stop in strips:
        y = job.block.columns([target]).values[0]
        used = ~np.isnan(y)
        if used.sum() < MIN_ROWS:
            found.append(Screened.untested(np.zeros(stop - start, dtype=np.int64)))
            continue
        scalar = Target.of(levels_of(y[used]), job.is_classes[target], None, used)
        paired = pair_up(job.columns.part(start, stop), job.is_classes[start:stop], scalar)
        found.append(Screened.untested(paired.n_samples))
        if paired.pairs is not None:
            batches.append(paired.pairs)
            is_testable.append((found[-1], paired.is_testable))
    if batches:
        ensemble = job.method.of_pairs(joined(batches))
        log_p = floorless_pairs(ensemble, ensemble.observed(), {}).overall
        parts = np.split(log_p, np.cumsum(list(map(len, batches)))[:-1])
        for (own, columns), part in zip(is_testable, parts, strict=True):
            own.log_p[columns] = part
    return found


def _by_rows(job: _Job, strips: list[_Strip]) -> list[Screened]:
    rows = []
    for target, start, stop in strips:
        screen = screen_of(job.method, job.block.columns([target]), job.restrictions, job.smoother)
        labels = {at - start: own for at, own in job.block.labels.items() if start <= at < stop}
        rows.append(screen.run(Block(job.block.values[start:stop], labels)))
    return rows
