"""The columns of one table against each other: all pairs, or any list of them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._basis.level_columns import level_columns
from .._data.design import Design
from .._data.variable import Columns
from .._engines.base import Comparison, Engine, Output, Request, table_cost, untested
from .._methods.base import Method
from .._null.result import Result, concatenated
from .._plan import plan
from .._utils.arrays import sizes_of, starts_of
from .._utils.memo import cached_property
from .._utils.types import Ints
from .driver import Screen, block_edges

# For speed or memory only:
_MOST_ENTRIES = 2**12  # what a table of merged levels costs, however many its rows


class _Strip(NamedTuple):
    """Some columns as features, against one as the target."""

    target: int
    features: Ints | range


class PairScreen(Screen):
    unit = "pair"

    def __init__(self, method: Method, design: Design, block: Block, outputs: Output) -> None:
        self.method, self.design, self.block, self.request = method, design, block, Request(outputs)
        self.last: tuple[int, Engine] | None = None  # a long strip is cut into several tasks
        engine = self.typical_engine()  # not kept, since every worker gets a copy of the screen
        self.uses_blas, self.is_symmetric = engine.uses_blas, engine.is_symmetric
        size, n = block.values.shape
        if design.covariates is not None and self.is_symmetric:
            is_incomplete = engine.can_share_fit and np.any(block.count_present() < n)
            targets = (
                plan(method, design, block.columns([at]), self.request) for at in range(size)
            )
            self.is_symmetric = not (is_incomplete or any(one.has_chosen_terms for one in targets))
        # Either way the block is sorted once, for every target.
        self.columns = None
        if grid := engine.grid_for_pairs(block):
            self.columns = level_columns(block, np.arange(size), grid)
            self.entries = np.full(size, min(n, _MOST_ENTRIES))
        else:
            self.entries = sizes_of(block.sorted.starts)

    def comparisons(self, task: list[_Strip]) -> Iterator[Comparison]:
        for target, features in task:
            last = self.last  # read once, since other threads may replace it
            if last is None or last[0] != target:
                y = self.block.columns([target])
                last = self.last = target, plan(self.method, self.design, y, self.request)
            yield last[1], self.block.view(features)

    def results_of(self, task: list[_Strip]) -> list[Result]:
        if self.columns is None:
            return super().results_of(task)
        targets, features = zip(*task, strict=True)
        sizes = list(map(len, features))
        found = self._pair_engine.test_pairs(
            self.columns, np.concatenate(features), np.repeat(targets, sizes)
        )
        return [found.take(slice(*span)) for span in pairwise(starts_of(sizes))]

    @cached_property
    def _pair_engine(self) -> Engine:
        return self.typical_engine()

    def typical_engine(self) -> Engine:
        return engine_of_pairs(
            self.method, self.design, self.block.values.shape[1], self.request.outputs
        )

    def all_pairs(self, n_jobs: int | None, verbose: int) -> Result:
        """Return the results of all pairs as square matrices, with the target in the second axis;
        and ``is_x_determined``.

        The matrices are symmetric, except for a time series.
        """
        size, is_symmetric = len(self.block), self.is_symmetric
        found = Result(np.empty((size, size)), is_x_determined=np.zeros(size, dtype=bool))
        names = ["log_p"]
        if Output.COEFFICIENT in self.request.outputs:
            found.coefficients, names = np.empty((size, size)), ["log_p", "coefficients"]
        strips = [
            _Strip(target, range(target if is_symmetric else 0, size)) for target in range(size)
        ]
        for (target, features), part in self._run_strips(strips, n_jobs, verbose):
            span = slice(features[0], features[-1] + 1)
            found.is_x_determined[span] |= part.is_x_determined
            for name in names:
                getattr(found, name)[span, target] = getattr(part, name)
                if is_symmetric:
                    getattr(found, name)[target, span] = getattr(part, name)
        if not is_symmetric and not self.design.is_series:
            # Either order is valid, so the larger p-value is too.
            for name in names:
                setattr(found, name, np.maximum(getattr(found, name), getattr(found, name).T))
        return found

    def some_pairs(self, targets: Ints, features: Ints, n_jobs: int | None) -> Result:
        """Return one result for each pair of a column in ``targets`` and the one
        in ``features``.
        """
        order = np.lexsort((features, targets))
        distinct, starts = np.unique(targets[order], return_index=True)
        strips = list(map(_Strip, distinct.tolist(), np.split(features[order], starts[1:])))
        parts = [part for _, part in self._run_strips(strips, n_jobs, 0)]
        return concatenated(parts).take(np.argsort(order))

    def _run_strips(
        self, whole: list[_Strip], n_jobs: int | None, verbose: int
    ) -> Iterator[tuple[_Strip, Result]]:
        """Yield each strip with its result.

        Long strips are cut, and short ones go several to a task.
        """
        size, n = self.block.values.shape
        n_classes = max(map(len, self.block.labels.values()), default=0)
        self.method.check_size(n, True, n_classes)
        entries = np.full(size, n) if self.uses_blas else self.entries
        costs = np.maximum(entries, table_cost(self.method, n_classes, np.array([n])))
        strips, totals = [], []
        for target, features in whole:
            is_run = isinstance(features, range)
            each = costs[features[0] : features[-1] + 1] if is_run else costs[features]
            for start, stop in pairwise(block_edges(each, 1).tolist()):
                strips.append(_Strip(target, features[start:stop]))
                totals.append((n if self.columns is None else 0) + each[start:stop].sum())
        edges = block_edges(np.array(totals), n_jobs)
        tasks = [strips[start:stop] for start, stop in pairwise(edges)]
        sizes = [sum(len(strip.features) for strip in task) for task in tasks]
        return zip(strips, self.run(tasks, sizes, n_jobs, verbose), strict=True)


def engine_of_pairs(
    method: Method, design: Design, n: int, outputs: Output = Output.PVALUE
) -> Engine:
    """Return the engine of a complete target without ties, to stand for those of all columns."""
    y = Columns(np.arange(n, dtype=float)[None], [None], [""])
    return plan(method, design, y, Request(outputs))


def screen_pairs(
    method: Method, block: Block, targets: Ints, features: Ints, outputs: Output, n_jobs: int | None
) -> Result:
    """Return ``some_pairs`` for exchangeable rows, sorting only the columns that occur."""
    if not len(targets):
        return untested(np.zeros(0, dtype=np.int64))
    used, places = np.unique(np.append(targets, features), return_inverse=True)
    screen = PairScreen(method, Design(), block.features(used), outputs)
    return screen.some_pairs(places[: len(targets)], places[len(targets) :], n_jobs)
