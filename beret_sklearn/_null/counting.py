"""P-values by counting: the share of permutations, or the mass of tables, with a statistic at least
as large.
"""

import numpy as np

from .._compiling import compiled
from .._utils.types import Floats, Ints

# Derived from the precision of floating point:
# Equal statistics can differ by this much when their sums run in different orders. The absolute
# part is for a statistic that cancels to about zero; all are of order one when they matter.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-9, 1e-12


def lowest_equal(values: Floats) -> Floats:
    """Return the smallest number that counts as equal to each value, so that rounding changes no
    count.
    """
    return values - _RELATIVE_ROUNDING * np.abs(values) - _ABSOLUTE_ROUNDING


def count_at_least(values: Floats, ascending: Floats) -> Ints:
    """Return how many of the sorted draws reach each value, equal ones included."""
    return len(ascending) - np.searchsorted(ascending, lowest_equal(values))


def column_counts(values: Floats, draws: Floats) -> Ints:
    """Return ``count_at_least`` for each column of two-dimensional values and unsorted draws."""
    ascending = np.sort(draws.T, axis=1)
    return np.column_stack(
        [count_at_least(*pair) for pair in zip(values.T, ascending, strict=True)]
    )


def log_mass_at_least(values: Floats, support: Floats, log_mass: Floats) -> Floats:
    """Return the log tail of a discrete distribution at each value, equal ones included."""
    order = np.argsort(support)
    tails = np.append(-np.inf, np.logaddexp.accumulate(log_mass[order[::-1]]))
    return tails[count_at_least(values, support[order])]


@compiled
def masses_at_least(
    values: Floats, lowest: Floats, order: Ints, masses: Floats, starts: Ints
) -> Floats:
    """Return within each run the total mass of the values that reach each ``lowest``.

    ``order`` sorts each run ascending. Masses are summed from the top, so small tails keep
    their digits.
    """
    tails = np.empty(len(values))
    for run in range(len(starts) - 1):
        total, reached = 0.0, starts[run + 1] - 1
        for place in range(starts[run + 1] - 1, starts[run] - 1, -1):
            while reached >= starts[run] and values[order[reached]] >= lowest[order[place]]:
                total += masses[order[reached]]
                reached -= 1
            tails[order[place]] = total
    return tails
