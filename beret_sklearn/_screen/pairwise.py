"""Columns of one table against each other: all the pairs, or any list of them."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._basis.pairing import TargetMargins, pair_up
from .._basis.pairs import Pairs, joined
from .._basis.ranks import levels_of
from .._basis.sorting import SortedColumns, sort_columns
from .._calibration.calibrate import analytic_tables
from .._data.sample import Design
from .._effects.of_tables import coefficients_of
from .._residuals.smoother import Centring
from .._statistics.methods import Method
from .._utils.limits import MIN_ROWS
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Bools, Floats, Ints
from .batch import Block
from .blocks import block_edges, keep_freed_memory, table_cost
from .choice import screen_of

Measure = Callable[[Pairs], Floats]


class Job(NamedTuple):
    method: Method
    block: Block
    columns: SortedColumns  # sorted once, for every target
    is_classes: Bools
    design: Design
    smoother: Centring | None  # of any covariates
    measure: Measure | None  # found beside each p-value; with covariates, only the coefficient
    max_lag: int = 0

    @classmethod
    def of(
        cls,
        method: Method,
        block: Block,
        measure: Measure | None = None,
        design: Design | None = None,
        smoother: Centring | None = None,
    ) -> "Job":
        columns, design = sort_columns(block.values), design or Design()
        return cls(method, block, columns, block.is_classes, design, smoother, measure)


class Compared(NamedTuple):
    """One entry for each pair."""

    log_p: Floats  # infinite for what cannot be tested
    measures: Floats
    is_determined: Bools  # by the covariates: the column that is not the target


class _Strip(NamedTuple):
    """Some columns against one as the target."""

    target: int
    features: Ints | range


def all_pairs(job: Job, n_jobs: int | None, verbose: int) -> Compared:
    """As square matrices, the measures only if asked for; and one flag for each column.

    The two sides of a series differ, so there each column is the target of all, in its column.
    """
    size, is_symmetric = len(job.block), not job.design.is_series
    strips = [_Strip(target, range(target * is_symmetric, size)) for target in range(size)]
    log_p, is_determined = np.empty((size, size)), np.zeros(size, dtype=bool)
    measures = np.empty((size, size) if job.measure else (0, 0))
    matrices = [log_p, measures] if job.measure else [log_p]
    for (target, features), row in _run(job, strips, n_jobs, verbose):
        own = slice(features[0], features[-1] + 1)
        for matrix, values in zip(matrices, row, strict=False):
            matrix[own, target] = values
            if is_symmetric:
                matrix[target, own] = values
        is_determined[own] |= row.is_determined
    return Compared(log_p, measures, is_determined)


def listed_pairs(job: Job, first: Ints, second: Ints, n_jobs: int | None) -> Compared:
    """Each column in ``first`` as the target of the one in ``second``."""
    order = np.lexsort((second, first))
    targets, starts = np.unique(first[order], return_index=True)
    strips = list(map(_Strip, targets.tolist(), np.split(second[order], starts[1:])))
    rows = [row for _, row in _run(job, strips, n_jobs, 0)]
    return Compared._make(np.concatenate(own)[np.argsort(order)] for own in zip(*rows, strict=True))


def _run(
    job: Job, whole: list[_Strip], n_jobs: int | None, verbose: int
) -> Iterator[tuple[_Strip, Compared]]:
    """Long strips are cut, and short ones go several to a task."""
    size, n = job.block.values.shape
    classes = max(map(len, job.block.labels.values()), default=0)
    job.method.check_size(n, True, classes)
    as_pairs = job.method.has_table_statistics and not job.design.needs_residuals
    entries = np.diff(job.columns.starts) if as_pairs else np.full(size, n)
    costs = np.maximum(entries, table_cost(job.method, classes, np.array([n])))
    strips, totals = [], []
    for target, features in whole:
        own = (
            costs[features.start : features.stop]
            if isinstance(features, range)
            else costs[features]
        )
        for start, stop in pairwise(block_edges(own, 1).tolist()):
            strips.append(_Strip(target, features[start:stop]))
            totals.append(n + own[start:stop].sum())
    tasks = [strips[start:stop] for start, stop in pairwise(block_edges(np.array(totals), n_jobs))]
    keep_freed_memory()
    results = map_tasks(_by_rows if job.design.needs_residuals else _as_pairs, job, tasks, n_jobs)
    sizes = [sum(len(one.features) for one in task) for task in tasks]
    for task, found in zip(tasks, with_progress(results, sizes, "pair", verbose), strict=True):
        yield from zip(task, found, strict=True)


def _as_pairs(job: Job, strips: list[_Strip]) -> list[Compared]:
    """All the strips as one batch."""
    if job.method.has_table_statistics:
        found = [_untested(len(strip.features)) for strip in strips]
    else:
        found = _by_rows(job._replace(measure=None), strips)
        if job.measure is None:
            return found
    batches, places = [], []
    for (target, features), own in zip(strips, found, strict=True):
        y = job.block.columns([target]).values[0]
        used = ~np.isnan(y)
        if used.sum() >= MIN_ROWS:
            scalar = TargetMargins.of(levels_of(y[used]), job.is_classes[target], None, used)
            paired = pair_up(job.columns.take(features), job.is_classes[features], scalar)
            if paired.pairs is not None:
                batches.append(paired.pairs)
                places.append((own, paired.is_testable))
    if not batches:
        return found
    pairs, results = joined(batches), {}
    if job.method.has_table_statistics:
        ensemble = job.method.table_ensemble(pairs)
        results["log_p"] = analytic_tables(ensemble, ensemble.observed(), {}).overall
    if job.measure is not None:
        results["measures"] = job.measure(pairs)
    for field, values in results.items():
        parts = np.split(values, np.cumsum(list(map(len, batches)))[:-1])
        for (own, is_testable), part in zip(places, parts, strict=True):
            getattr(own, field)[is_testable] = part
    return found


def _by_rows(job: Job, strips: list[_Strip]) -> list[Compared]:
    rows, describes = [], job.measure is coefficients_of
    for target, features in strips:
        y = job.block.columns([target])
        screen = screen_of(
            job.method,
            y,
            job.design,
            describes=describes,
            max_lag=job.max_lag,
            smoother=job.smoother,
        )
        found = screen.run(job.block.part(features))
        rows.append(Compared(found.log_p, found.coefficients, found.is_determined))
    return rows


def _untested(count: int) -> Compared:
    return Compared(np.full(count, np.inf), np.zeros(count), np.zeros(count, dtype=bool))
