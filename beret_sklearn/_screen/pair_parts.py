"""Pairs of columns whose missing indicators may count too. A pair then has up to four parts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._basis.block import Block
from .._engines.base import Output, untested
from .._methods.base import Method
from .._null.result import Result, interleaved
from .._utils.types import Bools, Floats, Ints
from .including import JoinedEvidence, indicators_in, joined_parts, part_weights
from .pairs import screen_pairs

# Derived from the two parts of a column, which are its values and its indicator:
_PARTS_OF_PAIR = [(0, 0), (0, 1), (1, 0), (1, 1)]  # of the target, and of the feature


class ColumnParts(NamedTuple):
    """A ``block`` of the columns' values, followed by the indicators of the ``incomplete`` ones."""

    block: Block
    incomplete: Ints
    weights: Floats  # (2, columns)

    @classmethod
    def of(cls, block: Block, nan_policy: str, rows: Bools | None = None) -> "ColumnParts":
        """Return the block's values and, for ``"include"``, its missing indicators.

        Their weights count these ``rows``, by default all.
        """
        rows = np.ones(block.values.shape[1], dtype=bool) if rows is None else rows
        n_missing = np.zeros(len(block))
        incomplete: Ints = np.empty(0, dtype=np.int64)
        if nan_policy == "include":
            incomplete, marks = indicators_in(block)
            n_missing[incomplete] = marks @ rows
            is_sparse = sparse.issparse(block.values)
            block = stacked(block, Block(marks if is_sparse else marks.toarray(), {}))
        return cls(block, incomplete, part_weights(n_missing, int(rows.sum())))

    @property
    def owners(self) -> Ints:
        """Return the column that each part in the block belongs to."""
        return np.append(np.arange(self.weights.shape[1]), self.incomplete)

    @property
    def _positions(self) -> Ints:
        """Return ``(2, columns)``: where the block has each part, or -1."""
        width = self.weights.shape[1]
        positions = np.array([np.arange(width), np.full(width, -1)])
        positions[1, self.incomplete] = width + np.arange(len(self.incomplete))
        return positions

    def test(
        self, method: Method, targets: Ints, features: Ints, outputs: Output, n_jobs: int | None
    ) -> Result:
        """Return one result for each pair of columns, with exchangeable rows."""
        if not len(self.incomplete) or not len(targets):
            return screen_pairs(method, self.block, targets, features, outputs, n_jobs)
        results, weights = [], []
        for a, b in _PARTS_OF_PAIR:
            pairs = np.array([self._positions[a, targets], self._positions[b, features]])
            if a > b:  # an indicator's shape is worded as that of a feature
                pairs = pairs[::-1]
            absent, present = (np.flatnonzero((pairs.min(axis=0) >= 0) == has) for has in (0, 1))
            first, second = pairs[:, present]
            found = screen_pairs(method, self.block, first, second, outputs, n_jobs)
            results.append(interleaved([(present, found), (absent, untested(0 * absent))]))
            weights.append(self.weights[a, targets] * self.weights[b, features])
        return joined_parts(results, np.array(weights))

    def joined_matrices(self, found: Result) -> Result:
        """Return the square matrices of the columns, from those of all their parts."""
        if not len(self.incomplete):
            return found
        positions, width = self._positions, self.weights.shape[1]
        joined = Result(np.empty((width, width)), is_x_determined=found.is_x_determined[:width])
        coefficients = np.broadcast_to(found.coefficients, found.log_p.shape)
        joined.coefficients = np.empty((width, width))
        across, down = np.transpose(_PARTS_OF_PAIR)
        for row in range(width):  # all at once could take four times the memory of the result
            places = positions[across, row], positions[down].T
            weights = self.weights[across, row] * self.weights[down].T
            log_p = np.where(weights > 0, found.log_p[places], np.inf)
            evidence = JoinedEvidence.of(log_p, weights)
            joined.log_p[row] = evidence.log_p
            joined.coefficients[row] = evidence.largest(coefficients[places])
        return joined


def stacked(x: Block, y: Block) -> Block:
    labels = x.labels | {len(x) + position: part for position, part in y.labels.items()}
    if not labels and (sparse.issparse(x.values) or sparse.issparse(y.values)):
        return Block(sparse.vstack([sparse.csr_array(part.values) for part in (x, y)], "csr"), {})
    return Block(np.vstack([x.dense().values, y.dense().values]), labels)
