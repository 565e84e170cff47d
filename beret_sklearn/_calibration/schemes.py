"""Permutation schemes: which rearrangements of the rows are equally likely under the null.

Rows move freely, or within strata, or as whole subjects (Winkler and others 2015), or by circular
shifts in time.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from .._basis.ranked_variable import RankedVariable
from .._data.design import Design
from .._utils.arrays import renumbered
from .._utils.limits import FEW_SERIES
from .._utils.memo import remembered
from .._utils.types import Ints
from .canonical import by_content, joint_codes, row_codes
from .shuffle import Shifts, Shuffle


class PermutationScheme(ABC):
    """Exchangeable units, which are rows or whole subjects, change places within their pool."""

    strata: Ints | None = None  # numbered from 0; the statistics are taken within these
    moves_rows = True  # one by one, as the closed-form tails assume
    is_restricted = True

    @abstractmethod
    def shuffle(self, x: RankedVariable, y: RankedVariable) -> Shuffle:
        """Return the ``Shuffle`` that draws rearrangements of these data."""

    @abstractmethod
    def _units(self, codes: Ints) -> tuple[Ints, Ints]:
        """Return each unit's pool, and a code for what it holds, given a code for each row."""

    def obstacle(self) -> str | None:
        """Return the reason why nothing can be permuted, or None if something can."""
        return None

    def log_arrangements(self, ranked: RankedVariable) -> float:
        """Return the log of the number of arrangements of ``ranked`` that a statistic can tell
        apart.
        """
        rows = row_codes(ranked.scores)
        pools, contents = self._units(rows)
        alike = np.unique(pools * (contents.max() + 1) + contents, return_counts=True)[1]
        sizes = np.bincount(pools)
        total = gammaln(sizes + 1).sum() - gammaln(alike + 1).sum()
        # Two labels that are equally common everywhere can be swapped, which changes no statistic.
        is_even = rows.max() == contents.max() == 1 and self._are_whole(rows)
        is_even = is_even and np.array_equal(2 * np.bincount(pools, contents), sizes)
        return float(total - np.log(2) * is_even)

    def _are_whole(self, codes: Ints) -> bool:
        """Return whether all rows of a unit have one code."""
        return True


class AllRows(PermutationScheme):
    is_restricted = False

    def shuffle(self, x: RankedVariable, y: RankedVariable) -> Shuffle:
        return Shuffle.of_all(np.argsort(joint_codes(x, y), kind="stable"))

    def _units(self, codes: Ints) -> tuple[Ints, Ints]:
        return np.zeros_like(codes), codes


class WithinStrata(PermutationScheme):
    strata: Ints

    def __init__(self, strata: Ints) -> None:
        self.strata = renumbered(strata)

    def obstacle(self) -> str | None:
        return "every stratum has a single row" if np.bincount(self.strata).max() < 2 else None

    def shuffle(self, x: RankedVariable, y: RankedVariable) -> Shuffle:
        codes = joint_codes(x.within(self.strata), y.within(self.strata), self.strata)
        rows = np.lexsort((codes, by_content(codes, self.strata)[self.strata]))
        return Shuffle.within(rows, self.strata[rows])

    def _units(self, codes: Ints) -> tuple[Ints, Ints]:
        return self.strata, codes


class WholeSubjects(PermutationScheme):
    """Subjects swap with those of as many rows and the same stratum. Rows keep their order."""

    moves_rows = False

    def __init__(self, subjects: Ints, strata: Ints | None) -> None:
        self.subjects = renumbered(subjects)
        _, self.first_rows, sizes = np.unique(self.subjects, return_index=True, return_counts=True)
        pools = sizes
        if strata is not None:
            self.strata = renumbered(strata)
            if np.any(self.strata != self.strata[self.first_rows][self.subjects]):
                raise ValueError(
                    "A group has rows in more than one stratum, so it cannot be exchanged "
                    'as a whole. Use calibration="auto".'
                )
            pools = self.strata[self.first_rows] * (sizes.max() + 1) + sizes
        self.pools = renumbered(pools)

    def obstacle(self) -> str | None:
        if np.bincount(self.pools).max() > 1:
            return None
        also = "" if self.strata is None else " and the same stratum"
        return f'no two groups have the same number of rows{also}. Use calibration="auto"'

    def shuffle(self, x: RankedVariable, y: RankedVariable) -> Shuffle:
        units = np.argsort(self.pools, kind="stable")  # as they arrived, which seeds rely on
        return Shuffle.within(units, self.pools[units], self.subjects)

    def _units(self, codes: Ints) -> tuple[Ints, Ints]:
        visits, sizes = codes[np.argsort(self.subjects, kind="stable")], np.bincount(self.subjects)
        starts = np.cumsum(sizes) - sizes
        # Subjects of one label are alike whatever their size, since a pool has just one size.
        varies = np.minimum.reduceat(visits, starts) < np.maximum.reduceat(visits, starts)
        stops = starts + np.where(varies, sizes, 1)
        keys = (visits[start:stop].tobytes() for start, stop in zip(starts, stops, strict=True))
        seen: dict[bytes, int] = {}
        return self.pools, np.array([seen.setdefault(key, len(seen)) for key in keys])

    def _are_whole(self, codes: Ints) -> bool:
        return np.array_equal(codes, codes[self.first_rows][self.subjects])


class CircularShifts(PermutationScheme):
    """Each series of y is shifted circularly, which keeps the autocorrelations of both X and y."""

    moves_rows = False

    def __init__(self, strata: Ints | None) -> None:
        self.strata = None if strata is None else renumbered(strata)

    def obstacle(self) -> str | None:
        if self.strata is not None and self.strata.max() >= FEW_SERIES:
            # Each shift joins a series' two ends, and the error of that adds up.
            return f'shifts are valid for at most {FEW_SERIES} series. Use calibration="auto"'
        return None if self.strata is None else WithinStrata(self.strata).obstacle()

    def shuffle(self, x: RankedVariable, y: RankedVariable) -> Shuffle:
        series = np.zeros(x.n, dtype=np.int64) if self.strata is None else self.strata
        rows = np.argsort(series, kind="stable")
        return Shifts.within(rows, series[rows])

    def _units(self, codes: Ints) -> tuple[Ints, Ints]:
        return np.zeros_like(codes) if self.strata is None else self.strata, codes

    def log_arrangements(self, ranked: RankedVariable) -> float:
        shifts = np.log(np.bincount(self._units(np.zeros(ranked.n, dtype=np.int64))[0])).sum()
        return min(float(shifts), super().log_arrangements(ranked))


@remembered
def scheme_of(design: Design) -> PermutationScheme:
    if design.is_series:
        return CircularShifts(design.strata)
    if design.subjects is not None:
        return WholeSubjects(design.subjects, design.strata)
    return AllRows() if design.strata is None else WithinStrata(design.strata)
