"""X or y as normal scores, and its random projections as cells of the binary expansion.

The directions are uniform on the unit sphere (the paper's section 2.3, step 4).
"""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from .._data.variable import Variable
from .._utils.memo import cached_property
from .._utils.types import Bools, Floats, Ints
from .ranks import (
    Levels,
    cells_of_ranks,
    count_rows,
    doubled_ranks,
    levels_of_each,
    normal_scores,
    projected_cells,
    ranks_within,
)


def draw_directions(variable: Variable, m: int, seed: tuple[int, int]) -> Floats:
    """Return ``m`` directions as unit rows, uniform on the sphere of the columns that vary."""
    varying = variable.varying
    directions = np.zeros((m, len(varying)))
    if varying.sum() <= 1:
        directions[:, varying.argmax()] = 1.0
        return directions
    directions[:, varying] = _on_sphere(m, int(varying.sum()), seed)
    return directions


@lru_cache(maxsize=2)  # the groups of a screen mostly share them
def _on_sphere(m: int, width: int, seed: tuple[int, int]) -> Floats:
    draws = np.random.default_rng(seed).standard_normal((m, width))
    return draws / np.linalg.norm(draws, axis=1, keepdims=True)


class RankedVariable:
    """Scores and cells of a variable, with its constant columns left out.

    A scalar has one varying column, ``levels``, and one row of ``cells``. Each class is a cell at
    every depth.
    """

    strata: Ints | None = None  # set by ``within``

    def __init__(
        self, variable: Variable, directions: Floats, depth: int, standardize: bool = True
    ) -> None:
        self.variable, self.directions = variable, directions
        self.depth, self.standardize = depth, standardize
        self.is_classes = variable.is_classes
        self.n = variable.columns.shape[1]
        self.memo: dict[Hashable, Any] = {}

        self.used = variable.varying
        self.is_constant = not self.used.any()
        self.used[0] |= self.is_constant
        used = np.flatnonzero(self.used)
        self.is_scalar = len(used) == 1
        self.scores, self.modal_counts = np.empty((len(used), self.n)), np.empty(len(used))
        for position, levels in enumerate(levels_of_each(variable.columns, used)):
            levels = self._scored(levels)
            self.scores[position] = levels.values[levels.codes]
            self.modal_counts[position] = levels.counts.max()
        if not standardize and not self.is_classes:
            # A power of two rounds nothing, and keeps squared distances within range.
            exponent = -int(np.frexp(np.abs(self.scores).max())[1])
            self.scores = np.ldexp(self.scores, exponent)
            levels = levels._replace(values=np.ldexp(levels.values, exponent))

        self.n_cells = len(levels.counts) if self.is_classes else 2**depth
        self._projected: dict[int, tuple[Ints, Bools]] = {}  # by depth
        if self.is_scalar:
            self.levels = levels
            is_tied = np.array([self.is_classes or len(levels.counts) < self.n])
            self._projected[depth] = self.level_cells[levels.codes][None], is_tied

    @cached_property
    def cells(self) -> Ints:
        """Return each row's cell in each projection, as ``(projections, n)``."""
        return self.projected_to(self.depth)[0]

    @cached_property
    def tied(self) -> Bools:
        """Return whether each projection has ties."""
        return self.projected_to(min(self._projected, default=self.depth))[1]

    def projected_to(self, depth: int) -> tuple[Ints, Bools]:
        """Return the cells of a vector's projections at any depth, and whether each has ties.

        Cells that are known at a greater depth spare a sort.
        """
        if depth not in self._projected:
            deepest = max(self._projected, default=0)
            if deepest > depth:
                cells, tied = self._projected[deepest]
                found: tuple[Ints, Bools] = cells >> np.uint16(deepest - depth), tied
            else:
                found = projected_cells(self.scores, self.directions[:, self.used], depth)
            self._projected = self._projected | {depth: found}  # safe while other threads read
        return self._projected[depth]

    def _scored(self, levels: Levels) -> Levels:
        if self.is_classes:
            return levels._replace(values=np.arange(len(levels.counts), dtype=float))
        if self.standardize:
            return levels._replace(values=normal_scores(doubled_ranks(levels.counts), self.n))
        return levels

    @property
    def level_cells(self) -> Ints:
        """Return the cell of each level of a scalar variable."""
        if self.is_classes:
            return np.arange(self.n_cells, dtype=np.uint16)
        return cells_of_ranks(doubled_ranks(self.levels.counts), self.n, self.depth)

    @cached_property
    def cell_counts(self) -> Ints:
        return count_rows(self.cells, self.n_cells)

    def cells_merged(self, depth: int) -> int:
        """Return how many neighbouring cells make one cell at a shallower ``depth``."""
        return 1 if self.is_classes else 2 ** (self.depth - depth)

    @property
    def varies(self) -> bool:
        """Return whether the variable takes several values, within some stratum if there are
        strata.
        """
        if self.strata is None or not self.is_classes:
            return not self.is_constant
        return bool(np.any(self.centred_within(self.scores.T)))

    @property
    def goes_both_ways(self) -> bool:
        return self.variable.both_ways and len(self.levels.counts) > 2

    def read_as(self, is_classes: bool) -> "RankedVariable":
        """Return a variable that is tested both ways as classes, or as ordered values."""
        if is_classes == self.is_classes:
            return self
        if "other way" not in self.memo:
            columns = self.levels.codes[None].astype(float)
            variable = self.variable._replace(columns=columns, is_classes=is_classes)
            ranked = RankedVariable(variable, self.directions, self.depth, self.standardize)
            self.memo["other way"] = ranked if self.strata is None else ranked.within(self.strata)
        return self.memo["other way"]

    def within(self, strata: Ints) -> "RankedVariable":
        """Return the variable ranked within each stratum; or without ``standardize``, centred
        there.
        """
        if (known := self.memo.get("within")) is not None and known.strata is strata:
            return known
        variable = self.variable
        if self.standardize and not self.is_classes:
            variable = Variable(ranks_within(variable.columns, strata))
        elif not self.is_classes:
            variable = Variable(
                np.ascontiguousarray(centred_in_strata(variable.columns.T, strata).T)
            )
        ranked = RankedVariable(variable, self.directions, self.depth, self.standardize)
        ranked.strata, self.memo["within"] = strata, ranked
        return ranked

    def centred_within(self, rows: Floats) -> Floats:
        """Return centred ``rows (n, columns)`` less their means in each stratum, if there are
        strata.
        """
        return rows if self.strata is None else centred_in_strata(rows, self.strata)

    def in_sorted_order(self) -> "RankedVariable":
        """Return the variable with its rows in an order that does not depend on
        how they arrived.
        """
        if "sorted" not in self.memo:
            variable = self.variable.take(np.lexsort(self.scores))
            if self.is_classes and not variable.both_ways:
                counts = np.sort(self.levels.counts)
                codes = np.repeat(np.arange(len(counts), dtype=float), counts)
                variable = Variable(codes[None], is_classes=True)
            self.memo["sorted"] = RankedVariable(
                variable, self.directions, self.depth, self.standardize
            )
        return self.memo["sorted"]


def centred_in_strata(rows: Floats, strata: Ints) -> Floats:
    """Return ``rows (n, columns)`` less their mean in each stratum."""
    n, sizes = len(strata), np.bincount(strata)
    members = sparse.csc_array((np.ones(n), strata, np.arange(n + 1)), (len(sizes), n))
    means = np.take(members @ rows / sizes[:, None], strata, axis=0)
    return np.subtract(rows, means, out=means)
