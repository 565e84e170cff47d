"""Functions of the rows that are computed for a block of rows at a time, to bound their memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .types import Bools, Floats, Ints

# For speed or memory only:
_MOST_HELD_ROWS, _ROWS_PER_BLOCK = 2**14, 2**12
_FEW_FUNCTIONS, _MOST_HELD_VALUES = 8, 2**23

Rows = slice | Ints


def row_blocks(n: int) -> Iterator[slice]:
    """Yield runs of rows that cover all ``n``; a single one if they are few."""
    step = max(n, 1) if n <= _MOST_HELD_ROWS else _ROWS_PER_BLOCK
    return (slice(start, start + step) for start in range(0, max(n, 1), step))


class RowFunctions:
    """A matrix ``(count, n)``, of which ``on(rows)`` gives those columns.

    With few rows it is computed once and held. Otherwise each use computes it again.
    """

    def __init__(self, count: int, n: int, on: Callable[[Rows], Floats]) -> None:
        self.count, self.n = count, n
        self._held = on(slice(None)) if n <= _MOST_HELD_ROWS else None
        self._on = on if self._held is None else None

    @classmethod
    def of(cls, *parts: "Floats | RowFunctions") -> "RowFunctions":
        """Return these arrays and functions, one below the other."""
        n = parts[0].n if isinstance(parts[0], RowFunctions) else parts[0].shape[1]
        used: Sequence[Any] = [part for part in parts if len(part)] or parts[:1]
        if len(used) == 1 and isinstance(used[0], RowFunctions):
            return used[0]

        def on(rows: Rows) -> Floats:
            blocks = [one.on(rows) if isinstance(one, cls) else one[:, rows] for one in used]
            return np.vstack(blocks) if blocks[1:] else blocks[0]

        return cls(sum(map(len, used)), n, on)

    def __len__(self) -> int:
        return self.count

    def on(self, rows: Rows) -> Floats:
        return self._held[:, rows] if self._held is not None else self._on(rows)  # type: ignore[misc]

    def dense(self) -> Floats:
        """Return the functions as one array, which must not be changed."""
        if self._held is not None:
            return self._held
        whole = np.empty((self.count, self.n))
        for rows in row_blocks(self.n):
            whole[:, rows] = self.on(rows)
        return whole

    def mapped(self, count: int, change: Callable[[Floats, Rows], Floats]) -> "RowFunctions":
        """Return the ``count`` functions that ``change(block, rows)`` makes of each block."""
        return RowFunctions(count, self.n, lambda rows: change(self.on(rows), rows))

    def times(self, factors: Floats | Bools) -> "RowFunctions":
        """Return each function multiplied by these ``factors (n,)``."""
        return self.mapped(self.count, lambda block, rows: block * factors[rows])

    def first(self, count: int) -> "RowFunctions":
        return self.mapped(min(count, self.count), lambda block, _: block[:count])

    def take(self, positions: Ints) -> "RowFunctions":
        """Return the functions on the rows at these positions, which may repeat."""
        return RowFunctions(self.count, len(positions), lambda rows: self.on(positions[rows]))

    def combined(self, weights: Floats) -> "RowFunctions":
        """Return ``weights @ self``."""
        return self.mapped(len(weights), lambda block, _: weights @ block)

    def total(self, of_block: Callable[[Floats, slice], Any]) -> Any:
        """Return the sum of ``of_block(block, rows)`` over all blocks."""
        return sum(of_block(self.on(rows), rows) for rows in row_blocks(self.n))

    def sums_with(self, others: Floats) -> Floats:
        """Return ``self @ others.T``."""
        return self.total(lambda block, rows: block @ others[:, rows].T)

    def sums_of_squares(self) -> Floats:
        return self.total(lambda block, _: np.einsum("kn,kn->k", block, block))

    def squares_by_row(self) -> Floats:
        """Return each row's sum of squares, which for orthonormal functions is its leverage."""
        return self.mapped(1, lambda block, _: np.einsum("kn,kn->n", block, block)[None]).dense()[0]

    def gram(self) -> Floats:
        return self.total(lambda block, _: block @ block.T)

    def off(self, axes: "RowFunctions") -> "RowFunctions":
        """Return what is left of them at right angles to the orthonormal ``axes``."""
        overlaps = self.total(lambda block, rows: block @ axes.on(rows).T)
        left = self.mapped(self.count, lambda block, rows: block - overlaps @ axes.on(rows))
        return left.held_if_small()

    def held_if_small(self) -> "RowFunctions":
        """Return the functions computed once and held, unless that would take much memory."""
        is_small = self.count <= _FEW_FUNCTIONS or self.count * self.n <= _MOST_HELD_VALUES
        return RowFunctions.of(self.dense()) if is_small and self._held is None else self

    def centred(self, labels: Ints | None = None) -> "RowFunctions":
        """Return the functions less their means, over all rows or for each of the ``labels`` from
        0.
        """
        if labels is None:
            means = self.total(lambda block, _: block.sum(axis=1, keepdims=True)) / self.n
            return self.mapped(self.count, lambda block, _: block - means)
        sizes = np.bincount(labels)
        sums = np.zeros((len(sizes), self.count))
        for rows in row_blocks(self.n):
            order = np.argsort(labels[rows], kind="stable")
            present, starts = np.unique(labels[rows][order], return_index=True)
            sums[present] += np.add.reduceat(self.on(rows).T[order], starts)
        sums /= sizes[:, None]
        return self.mapped(self.count, lambda block, rows: block - sums[labels[rows]].T)
