"""The pairs of columns that interact most: scan them all, and test the best in full."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._utils.parallel import map_tasks, with_progress
from .._utils.types import Ints
from .features import Features
from .fit import AdditiveFit
from .interaction import PairEvidence, evidence_of_pair, paired_columns
from .responses import ScaledResiduals
from .scan import count_pairs, scan_pairs

# Our choice:
# At least so many pairs are tested in full, or so many for each one wanted. So are those of the
# strongest columns, which the scan ranks too low if they are highly correlated.
_LEAST_TESTED, _TESTED_PER_PAIR, _STRONGEST_COLUMNS = 300, 3, 12

# For speed or memory only:
_PAIRS_PER_TASK, _TASK_VALUES = 50, 2**19


class RankedPairs(NamedTuple):
    """Pairs of columns with their evidence of an interaction, best first."""

    pairs: Ints  # (pairs, 2)
    evidence: list[PairEvidence]
    n_tests: int  # that a correction has to allow for


class _PairTask(NamedTuple):
    block: Block
    names: list[str]
    are_in_model: list[bool]
    pairs: Ints  # by place in the block


def strongest_interactions(
    features: Features, fit: AdditiveFit, k: int, n_jobs: int | None, verbose: int
) -> RankedPairs:
    columns, count = features.varying, max(_LEAST_TESTED, _TESTED_PER_PAIR * k)
    n_pairs = count_pairs(len(columns), len(columns))
    if n_pairs <= count:
        pool = set(combinations(columns.tolist(), 2))
    else:
        residuals = ScaledResiduals.of(fit.responses.residuals)
        best = scan_pairs(features.binned, columns, len(columns), residuals, count, n_jobs, verbose)
        pool = set(zip(best.first.tolist(), best.second.tolist(), strict=True))
        pool.update(combinations(sorted(list(fit.columns)[:_STRONGEST_COLUMNS]), 2))
    pairs = np.array(sorted(pool), dtype=np.int64).reshape(-1, 2)
    step = min(max(_TASK_VALUES // (8 * features.n), 1), _PAIRS_PER_TASK)
    batches = [pairs[start : start + step] for start in range(0, len(pairs), step)]
    tasks = (_task_of(features, fit, batch) for batch in batches)
    results = map_tasks(_test_pairs, fit, tasks, n_jobs if len(batches) > 1 else 1)
    found = [
        one
        for some in with_progress(results, list(map(len, batches)), "test", verbose)
        for one in some
    ]
    log_p = np.array([one.log_p for one in found])
    order = np.argsort(log_p, kind="stable")[: np.isfinite(log_p).sum()]
    return RankedPairs(pairs[order], [found[at] for at in order], n_pairs - len(pairs) + len(order))


def _task_of(features: Features, fit: AdditiveFit, pairs: Ints) -> _PairTask:
    columns, places = np.unique(pairs, return_inverse=True)
    names = [features.table.labels[column] for column in columns]
    are_in_model = [column in fit.columns for column in columns]
    return _PairTask(features.block(columns), names, are_in_model, places.reshape(-1, 2))


def _test_pairs(fit: AdditiveFit, task: _PairTask) -> list[PairEvidence]:
    columns = paired_columns(task.block, task.names, task.are_in_model)
    return [evidence_of_pair(fit, columns[a], columns[b]) for a, b in task.pairs]
