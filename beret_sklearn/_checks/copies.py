"""Notice rows that are copies of others, as after a bootstrap, oversampling or a join.

Discrete data repeat rows too. What marks a copy is that it agrees in values which seldom tie: the
repeats are set against the pairs of rows that would coincide by chance, given the columns' margins.
"""

import numpy as np

from .._utils.arrays import hashed
from .._utils.types import Floats, Ints

# Our choice:
# Copies inflate a statistic's variance by at least their share of the rows.
_LEAST_COPIED_SHARE = 0.05
_LEAST_REPEATED = 5  # distinct rows: a few, such as all zeros, can be common in any data
_TIMES_CHANCE = 10  # repeats must be this many times as many as expected by chance
_LEAST_PARTED = 0.2  # the share of repeated rows that shuffling each column must separate
_DISCRETE_VALUES = 16  # a column with fewer counts as discrete, whatever its values
# Columns count as independent if two rows share a bin of both at most so much more than by chance.
_BINS, _MOST_ASSOCIATION = 6, 1.5
_MOST_PICKED = 32  # columns from which the probability of a coincidence is estimated
_MANY_COLUMNS = 20  # from here, each half of the columns should tell distinct rows apart


def count_copies(columns: Floats, subjects: Ints | None = None) -> int:
    """Return how many rows of ``columns (width, n)`` copy an earlier one, or 0 if chance accounts
    for them.

    Copies within one of the ``subjects`` are part of the design.
    """
    if not has_repeats(columns):
        return 0
    columns = np.nan_to_num(columns, nan=np.inf)
    hashes = _row_hashes(columns)
    if subjects is not None:
        rows = np.unique(hashed(hashes + hashed(subjects)), return_index=True)[1]
        columns, hashes = columns[:, rows], hashes[rows]
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    n, n_repeated = len(hashes), np.count_nonzero(counts > 1)
    if (
        n_repeated < max(_LEAST_REPEATED, len(firsts) / 200)
        or n - len(firsts) < _LEAST_COPIED_SHARE * n
    ):
        return 0
    by_chance = n * (n - 1) / 2 * _chance_to_coincide(columns[:, firsts])
    if n_repeated <= _TIMES_CHANCE * by_chance:
        return 0
    # Heaped values beside a nearly constant column repeat however the columns are paired.
    shuffled = np.random.default_rng(0).permuted(np.sort(columns, axis=1), axis=1)
    parted = len(np.unique(_row_hashes(shuffled))) - len(firsts)
    return n - len(firsts) if parted >= _LEAST_PARTED * n_repeated else 0


def has_repeats(columns: Floats) -> bool:
    """Return whether enough rows repeat another to matter, whatever the cause."""
    hashes = np.sort(_row_hashes(columns))
    return bool(np.count_nonzero(hashes[1:] == hashes[:-1]) >= _LEAST_COPIED_SHARE * len(hashes))


def _row_hashes(columns: Floats) -> Ints:
    hashes: Ints = np.zeros(columns.shape[1], dtype=np.uint64)
    step = max(2**16 // len(hashes), 1)
    for start in range(0, len(columns), step):
        part = columns[start : start + step]
        bits = np.where(part == part, part + 0.0, np.nan).view(np.uint64)  # one NaN, and one zero
        salts = hashed(start + np.arange(len(part)))[:, None]
        hashes += hashed((bits ^ (bits >> np.uint64(32))) + salts).sum(axis=0)
    return hashes


def _chance_to_coincide(distinct: Floats) -> float:
    """Estimate the chance that two rows are equal, from the ``distinct`` rows.

    It errs high where columns depend on each other.
    """
    width, n = distinct.shape
    chances = np.array([_chance_to_tie(column) for column in distinct])
    if width == 2 and all(len(np.unique(column)) == n for column in distinct):
        return float(chances.max())  # a function without noise, on a grid if either variable is
    bins = [np.searchsorted(np.sort(column), column) * _BINS // n for column in distinct]
    picked: list[int] = []
    for column in np.argsort(chances, kind="stable").tolist():
        if len(picked) < min(max(width // 2, 2), _MOST_PICKED) and all(
            _are_apart(bins[column], bins[at]) for at in picked
        ):
            picked.append(column)
    # The other columns tell apart any rows that those picked leave together.
    chance = max(float(np.prod(chances[picked])), _share_tied(_row_hashes(distinct[picked])))
    if width < _MANY_COLUMNS:
        return chance
    return min(chance, max(_share_tied(_row_hashes(distinct[half::2])) for half in range(2)))


def _chance_to_tie(column: Floats) -> float:
    """Estimate the chance that two rows tie.

    On a grid, that is about half the chance that they are one step apart.
    """
    values = np.unique(column)
    if len(values) < _DISCRETE_VALUES:
        return max(_share_tied(column), 1 / len(values))
    gaps = np.diff(values[np.abs(values) < 1e150])
    steps = gaps / gaps.min() if len(gaps) else gaps
    is_grid = np.all(np.abs(steps - np.round(steps)) < 0.01)
    neighbours = np.count_nonzero(steps < 1.5) if is_grid else 0
    return max(_share_tied(column), neighbours / (len(column) * (len(column) - 1)))


def _share_tied(values: Floats | Ints) -> float:
    """Return the share of all pairs of values that are equal."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1.0)) / (len(values) * (len(values) - 1))


def _are_apart(a: Ints, b: Ints) -> bool:
    return _share_tied(a * _BINS + b) <= _MOST_ASSOCIATION * _share_tied(a) * _share_tied(b)
