"""The basis functions of a batch of variables, stored by cell, and sums over their rows.

A sparse column's functions are constant on its zeros. That constant is subtracted, so a sum costs
only the stored values. It suits any statistic that ignores a shift of the functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._compiling import compiled
from .._utils.arrays import starts_of
from .._utils.types import Floats, Ints
from .binned import BinnedColumns


class FunctionBatch(NamedTuple):
    """A batch of variables as functions on cells.

    Each is 0 on the rows that are in none of its cells.

    Its functions have unit variance. They have successive degrees, unless they are tested jointly.
    """

    first_cells: Ints  # per item, and one more
    first_rows: Ints  # per cell, and one more: where its rows begin
    rows: Ints
    values: Floats  # (cells, functions)
    is_joint: bool

    @classmethod
    def of_dense(cls, functions: Floats, is_joint: bool) -> "FunctionBatch":
        """Return a batch with a cell for each row, from ``(batch, functions, n)``."""
        size, count, n = functions.shape
        values = np.ascontiguousarray(functions.swapaxes(1, 2)).reshape(-1, count)
        rows = np.tile(np.arange(n, dtype=np.uint32), size)
        return cls(n * np.arange(size + 1), np.arange(n * size + 1), rows, values, is_joint)

    @property
    def size(self) -> int:
        return len(self.first_cells) - 1

    @property
    def n_functions(self) -> int:
        return self.values.shape[1]

    def parts(self, most: int) -> Iterator["FunctionBatch"]:
        """Yield the batch in parts of at ``most`` so many items."""
        for start in range(0, self.size, most):
            cells = self.first_cells[start : start + most + 1]
            first_rows = self.first_rows[cells[0] : cells[-1] + 1]
            values = self.values[cells[0] : cells[-1]]
            yield self._replace(first_cells=cells - cells[0], first_rows=first_rows, values=values)

    def products(self, others: Floats, count: int) -> Floats:
        """Return ``(batch, count, k)``: the first ``count`` functions times ``others (n, k)``."""
        out = np.zeros((self.size, count, others.shape[1]))
        _add_products(self, np.ascontiguousarray(others), np.empty(others.shape[1]), out)
        return out

    def grouped_sums(self, picked: Ints, factors: Floats, groups: Ints, n_groups: int) -> Floats:
        """Return ``(batch, groups, terms)``: each group's sum of each function ``picked``, times
        its column of ``factors``.
        """
        out = np.zeros((self.size, n_groups, len(picked)))
        _add_grouped(self, self.values.take(picked, axis=1), factors, groups, out)
        return out

    def grams(self, weights: Floats, count: int) -> Floats:
        """Return ``(batch, k, count, count)``: the sums of squares and products under
        ``weights (n, k)``.
        """
        out = np.zeros((self.size, weights.shape[1], count, count))
        _add_grams(self, weights, out)
        return out

    def power_sums(self, weights: Floats, count: int) -> Floats:
        """Return ``(4, batch, count)``: the weighted sums of the first four powers."""
        out = np.zeros((self.size, 4, count))
        _add_powers(self, weights, out)
        return out.swapaxes(0, 1)


def batches_of(
    binned: BinnedColumns, n: int, n_degrees: int, most: int
) -> Iterator[tuple[Ints, FunctionBatch]]:
    """Yield ordered columns, at ``most`` so many at a time and with equally many functions.

    Constant ones are left out. Each missing value has a cell of its own, after the column's others,
    in which the functions are 0.
    """
    widths = np.minimum(binned.n_functions, n_degrees)
    for width in np.unique(widths[widths > 0]).tolist():
        alike = np.flatnonzero(widths == width)
        for some in np.split(alike, range(most, len(alike), most)):
            n_missing = n - binned.n_present[some]
            cells = starts_of(binned.n_cells[some] - (binned.implicit[some] >= 0) + n_missing)
            rows = np.empty(binned.n_stored[some].sum(), dtype=np.uint32)
            first_rows, values = np.zeros(cells[-1] + 1, np.int64), np.zeros((cells[-1], width))
            batch = FunctionBatch(cells, first_rows, rows, values, False)
            _write_cells(binned, some, batch)
            yield some, batch


@compiled
def _write_cells(binned: BinnedColumns, columns: Ints, out: FunctionBatch) -> None:
    for item, j in enumerate(columns):
        place = out.first_cells[item]
        stored, table = binned.rows[binned.row_starts[j] :], binned.values[binned.value_starts[j] :]
        n_cells = binned.n_cells[j]
        implicit = binned.implicit[j]
        rows = out.rows[out.first_rows[place] :]
        for i in range(binned.n_stored[j]):
            rows[i] = stored[i]
        for cell in range(n_cells):
            if cell != implicit:
                for a in range(out.values.shape[1]):
                    zero = table[a * n_cells + implicit] if implicit >= 0 else 0.0
                    out.values[place, a] = table[a * n_cells + cell] - zero
                size = binned.cell_sizes[binned.cell_starts[j] + cell]
                out.first_rows[place + 1] = out.first_rows[place] + size
                place += 1
        for cell in range(place, out.first_cells[item + 1]):
            out.first_rows[cell + 1] = out.first_rows[cell] + 1


@compiled
def _add_products(batch: FunctionBatch, others: Floats, sums: Floats, out: Floats) -> None:
    first_cells, first_rows, rows, values, _ = batch
    for item in range(len(out)):
        for cell in range(first_cells[item], first_cells[item + 1]):
            for k in range(len(sums)):
                sums[k] = 0.0
            for entry in range(first_rows[cell], first_rows[cell + 1]):
                row = rows[entry]
                for k in range(len(sums)):
                    sums[k] += others[row, k]
            for a in range(out.shape[1]):
                value = values[cell, a]
                for k in range(len(sums)):
                    out[item, a, k] += value * sums[k]


@compiled
def _add_grouped(
    batch: FunctionBatch, values: Floats, factors: Floats, groups: Ints, out: Floats
) -> None:
    first_cells, first_rows, rows, _, _ = batch
    for item in range(len(out)):
        for cell in range(first_cells[item], first_cells[item + 1]):
            for entry in range(first_rows[cell], first_rows[cell + 1]):
                row = rows[entry]
                group = np.uint32(groups[row])
                for term in range(values.shape[1]):
                    out[item, group, term] += values[cell, term] * factors[row, term]


@compiled
def _add_grams(batch: FunctionBatch, weights: Floats, out: Floats) -> None:
    first_cells, first_rows, rows, values, _ = batch
    for item in range(len(out)):
        for cell in range(first_cells[item], first_cells[item + 1]):
            for k in range(weights.shape[1]):
                total = 0.0
                for entry in range(first_rows[cell], first_rows[cell + 1]):
                    total += weights[rows[entry], k]
                for a in range(out.shape[2]):
                    factor = total * values[cell, a]
                    for c in range(out.shape[2]):
                        out[item, k, a, c] += factor * values[cell, c]


@compiled
def _add_powers(batch: FunctionBatch, weights: Floats, out: Floats) -> None:
    first_cells, first_rows, rows, values, _ = batch
    for item in range(len(out)):
        for cell in range(first_cells[item], first_cells[item + 1]):
            total = 0.0
            for entry in range(first_rows[cell], first_rows[cell + 1]):
                total += weights[rows[entry]]
            for a in range(out.shape[2]):
                term = total
                for power in range(4):
                    term *= values[cell, a]
                    out[item, power, a] += term
