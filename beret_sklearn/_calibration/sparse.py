"""Null statistics of two scalars from just the rows that lie off one side's mode.

Measured from the mode, that side's kernel is zero on every other row. A draw then only picks
partners for the k remaining rows, and when they share one value the draws can be listed.
"""

from math import prod

import numpy as np
from scipy.special import gammaln

from .._compile import simd_kernel
from .._ensemble.ensemble import Ensemble
from .._members.base import LevelKernel
from .._members.kernels import mean_distances
from .._tails.counting import log_mass_at_least
from .._tails.margins import is_two_valued
from .._types import Floats, Ints
from .design import uniform_rows

_MAX_TABLES = 40_000
_LANES = 128


class SparsePair:
    """The ensemble's level kernels, with the side that has fewer rows off its mode first."""

    def __init__(self, ensemble: Ensemble, kernels: list[tuple[LevelKernel, LevelKernel]]) -> None:
        self.members, self.n = ensemble.members, ensemble.x.n
        sides = [ensemble.x, ensemble.y]
        # A side with two values goes first if it can be listed; the rest breaks ties evenly.
        keys = [
            (
                not (
                    is_two_valued(side) and _count_tables(side.levels.counts, other.levels.counts)
                ),
                -side.levels.counts.max(),
                side.levels.counts.tolist()[:64],
            )
            for side, other in zip(sides, sides[::-1], strict=True)
        ]
        first = int(keys[1] < keys[0])
        self.can_list = not keys[first][0]
        sparse_counts, self.counts = sides[first].levels.counts, sides[1 - first].levels.counts
        self.mode = sparse_counts.argmax()
        levels = np.repeat(np.arange(len(sparse_counts)), sparse_counts)
        self.rare_levels = levels[levels != self.mode]
        self.sparse_kernels = [pair[first] for pair in kernels]
        self.kernels = [pair[1 - first] for pair in kernels]
        self.means = np.array([mean_distances(kernel, self.counts) for kernel in self.kernels])
        self.cost = len(kernels) * len(self.rare_levels) * (len(self.rare_levels) / 4 + 10)

    @classmethod
    def of(cls, ensemble: Ensemble) -> "SparsePair | None":
        """None unless every member is a product of level kernels."""
        kernels = []
        for member in ensemble.members:
            pairs = member.level_kernels()
            if pairs is None:
                return None
            kernels += pairs
        return cls(ensemble, kernels)

    def draw(self, numbers: range) -> Floats:
        k = len(self.rare_levels)
        anchored = np.empty((len(self.kernels), k, k))
        for index, (values, cap) in enumerate(self.sparse_kernels):
            rare = values[self.rare_levels]
            to_mode = _distances(rare, values[self.mode], cap)
            anchored[index] = to_mode[:, None] + to_mode - _distances(rare[:, None], rare, cap)
        arguments = (
            np.repeat(np.arange(len(self.counts), dtype=np.uint32), self.counts),
            np.array([kernel.values for kernel in self.kernels]),
            np.array([kernel.cap for kernel in self.kernels]),
            self.means - (self.means @ self.counts / (2 * self.n))[:, None],
            anchored,
            anchored.sum(axis=2),
        )
        step = max(1, int(min(5e7 / self.cost, 2**19 / k)))
        blocks = [numbers[start : start + step] for start in range(0, len(numbers), step)]
        products = [
            _anchored_products(*arguments, uniform_rows(0, block.start, block.stop, k))
            for block in blocks
        ]
        return self._statistics(np.vstack(products))

    def exact_log_sf(self, statistics: Floats) -> Floats:
        """List every way to spread the rarer of two values over the other side's levels."""
        k, counts, largest = len(self.rare_levels), self.counts, self.counts.argmax()
        shape = np.minimum(counts, k) + 1
        shape[largest] = 1
        tables = np.indices(shape.tolist()).reshape(len(shape), -1).T
        tables[:, largest] = k - tables.sum(axis=1)
        tables = tables[(tables[:, largest] >= 0) & (tables[:, largest] <= counts[largest])]
        log_mass = -np.sum(gammaln(tables + 1) + gammaln(counts - tables + 1), axis=1)
        log_mass -= np.logaddexp.reduce(log_mass)

        residuals = tables - k * counts / self.n
        products = np.empty((len(tables), len(self.kernels)))
        for column, ((values, cap), (two, two_cap)) in enumerate(
            zip(self.kernels, self.sparse_kernels, strict=True)
        ):
            form = np.sum(residuals @ _distances(values[:, None], values, cap) * residuals, axis=1)
            products[:, column] = -2 * _distances(two[0], two[1], two_cap) * form
        support = self._statistics(products)
        tails = [
            log_mass_at_least(np.minimum(observed, values.max()), values, log_mass)
            for observed, values in zip(statistics.T, support.T, strict=True)
        ]
        return np.minimum(np.column_stack(tails), 0.0)

    def _statistics(self, products: Floats) -> Floats:
        edges = np.cumsum([len(member.names) for member in self.members])[:-1]
        parts = zip(self.members, np.split(products, edges, axis=1), strict=True)
        return np.hstack([member.from_products(part) for member, part in parts])


def _count_tables(two_counts: Ints, counts: Ints) -> int:
    """A bound on the tables with these margins, or 0 if they are too many to list."""
    if len(counts) > 16:
        return 0
    bound = prod((np.minimum(np.sort(counts)[:-1], two_counts.min()) + 1).tolist())
    return bound if bound <= _MAX_TABLES else 0


def _distances(a: Floats, b: Floats, cap: float) -> Floats:
    return np.minimum(np.abs(a - b), cap)


@simd_kernel
def _anchored_products(
    row_levels: Ints,
    values: Floats,
    caps: Floats,
    offsets: Floats,
    anchored: Floats,
    anchored_sums: Floats,
    uniforms: Floats,
) -> Floats:
    (count, k), n = uniforms.shape, len(row_levels)
    pool, swaps = row_levels.copy(), np.empty(k, dtype=np.uint32)
    levels, picked = np.empty((k, _LANES), dtype=np.uint32), np.empty((k, _LANES))
    products = np.zeros((len(caps), count))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for b in range(lanes):
            for i in range(k):
                swaps[i] = i + np.int64(uniforms[first + b, i] * (n - i))
                pool[i], pool[swaps[i]] = pool[swaps[i]], pool[i]
                levels[i, b] = pool[i]
            for i in range(k - 1, -1, -1):  # restore the pool, so that draws stay separate
                pool[i], pool[swaps[i]] = pool[swaps[i]], pool[i]
        for index in range(len(caps)):
            totals, cap = products[index, first:], caps[index]
            for i in range(k):
                own = picked[i]
                for b in range(lanes):
                    own[b] = values[index, levels[i, b]]
                    totals[b] += anchored_sums[index, i] * offsets[index, levels[i, b]]
                for j in range(i):
                    weight, other = anchored[index, i, j], picked[j]
                    for b in range(lanes):  # across draws, which makes the loop long
                        totals[b] -= weight * min(abs(own[b] - other[b]), cap)
    return 2 * products.T
