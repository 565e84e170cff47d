"""Counting draws at least as large as a value."""

import numpy as np

from .._types import Floats, Ints

# Equal statistics can differ by this much when their sums run in different orders.
_ROUNDING = 1e-9


def count_at_least(values: Floats, ascending: Floats) -> Ints:
    """How many of the sorted draws reach each value, equal ones included."""
    return len(ascending) - np.searchsorted(ascending, values - _ROUNDING * np.abs(values))


def column_counts(values: Floats, draws: Floats) -> Ints:
    """``count_at_least`` for each column of two-dimensional values and unsorted draws."""
    ascending = np.sort(draws.T, axis=1)
    return np.column_stack(
        [count_at_least(*pair) for pair in zip(values.T, ascending, strict=True)]
    )


def log_mass_at_least(values: Floats, support: Floats, log_mass: Floats) -> Floats:
    """Log tail of a discrete law at each value, equal ones included."""
    order = np.argsort(support)
    tails = np.append(-np.inf, np.logaddexp.accumulate(log_mass[order[::-1]]))
    return tails[count_at_least(values, support[order])]
