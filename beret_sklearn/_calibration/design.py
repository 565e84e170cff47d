"""Which permutations the null hypothesis allows, and how to draw them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .._compile import kernel
from .._types import Floats, Ints


@dataclass(frozen=True)
class Design:
    """Units, rows or whole subjects, that change places only within their pool."""

    units: Ints  # sorted by pool
    pool_starts: Ints  # for each entry of units, where its pool begins
    subject_of_row: Ints | None = None

    @classmethod
    def free(cls, row_order: Ints) -> "Design":
        return cls(row_order.astype(np.uint32), np.zeros(len(row_order), dtype=np.uint32))

    @classmethod
    def restricted(cls, strata: Ints | None, groups: Ints | None) -> "Design | None":
        """From whole-number labels per row; None if there are neither."""
        if groups is None:
            if strata is None:
                return None
            pools, subjects = strata, None
            obstacle = "every stratum has a single row"
        else:
            _, first_rows, subjects, sizes = np.unique(
                _by_first_row(groups), return_index=True, return_inverse=True, return_counts=True
            )
            pools = sizes
            obstacle = "no two groups have the same number of rows"
            if strata is not None:
                if np.any(strata != strata[first_rows][subjects]):
                    raise ValueError(
                        "A group has rows in more than one stratum, so it cannot be exchanged "
                        "as a whole. Give each group one stratum, or pass only one of the two."
                    )
                pools = strata[first_rows].astype(np.int64) * (sizes.max() + 1) + sizes
                obstacle += " and the same stratum"
        pools = _by_first_row(pools)
        units = np.argsort(pools, kind="stable")
        starts = np.searchsorted(pools[units], pools[units])
        if np.all(starts == np.arange(len(units))):
            raise ValueError(f"This design cannot be permuted: {obstacle}.")
        return cls(units.astype(np.uint32), starts.astype(np.uint32), subjects)

    @property
    def log_arrangements(self) -> float:
        return float(gammaln(np.bincount(self.pool_starts) + 1).sum())

    def draw(self, seed: int, start: int, stop: int) -> Ints:
        """Permutations ``start`` to ``stop`` of one endless sequence, however it is cut up."""
        uniforms = uniform_rows(seed, start, stop, len(self.units))
        partners = _shuffle(self.units, self.pool_starts, uniforms)
        if self.subject_of_row is None:
            return partners
        rows = np.argsort(self.subject_of_row, kind="stable").astype(np.uint32)
        subjects = self.subject_of_row[rows]
        offsets = np.searchsorted(subjects, np.arange(len(self.units)))
        visit = np.arange(len(rows)) - offsets[subjects]
        permutations = np.empty((stop - start, len(rows)), dtype=np.uint32)
        permutations[:, rows] = rows[offsets[partners[:, subjects]] + visit]
        return permutations


def _by_first_row(labels: Ints) -> Ints:
    """Rename each label by where it first appears, so that names cannot steer the draws."""
    _, first_rows, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first_rows[inverse]


def uniform_rows(seed: int, start: int, stop: int, width: int) -> Floats:
    """Rows ``start`` to ``stop`` of the endless table of uniform numbers that ``seed`` names."""
    bits = np.random.PCG64((seed, 2))  # streams 0 and 1 draw the projections
    bits.advance(start * width)
    return np.random.Generator(bits).random((stop - start, width))


@kernel
def _shuffle(units: Ints, pool_starts: Ints, uniforms: Floats) -> Ints:
    """Fisher and Yates' shuffle, inside out, within each pool."""
    partners = np.empty(uniforms.shape, dtype=np.uint32)
    for b in range(len(uniforms)):
        for position in range(len(units)):
            first = np.int64(pool_starts[position])
            other = units[
                np.uint32(first + np.int64(uniforms[b, position] * (position - first + 1)))
            ]
            partners[b, units[position]] = partners[b, other]
            partners[b, other] = units[position]
    return partners
