"""Every column of a table against every other."""

import numpy as np

from .._ensemble.methods import Method
from .._input.sample import Restrictions
from .._parallel import map_tasks, with_progress
from .._types import Floats
from .screen import Block, Screen
from .units import block_width


def pairwise_log_pvalues(block: Block, method: Method, n_jobs: int | None, verbose: int) -> Floats:
    size = len(block.values)
    rows = map_tasks(_against_later_columns, (block, method), range(size), n_jobs)
    log_p = np.empty((size, size))
    for column, row in enumerate(with_progress(rows, list(range(size, 0, -1)), "pair", verbose)):
        log_p[column, column:] = log_p[column:, column] = row
    return log_p


def _against_later_columns(shared: tuple[Block, Method], column: int) -> Floats:
    block, method = shared
    screen = Screen(method, block.columns([column]), Restrictions())
    width, parts = block_width(screen), []
    for start in range(column, len(block.values), width):
        labels = {at - start: v for at, v in block.labels.items() if start <= at < start + width}
        parts.append(screen.run(Block(block.values[start : start + width], labels)).log_p)
    return np.concatenate(parts)
