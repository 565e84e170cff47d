"""Profiles, the mean of one variable in each cell of the other, and the simplest shape that fits
one.

The candidates are monotone and unimodal fits, by isotonic regression (Ayer and others 1955).
"""

from typing import NamedTuple

import numpy as np

from .._basis.binned import BinnedColumns
from .._compiling import compiled
from .._utils.types import Bools, Floats, Ints

# Derived from the number of sign runs of a centred line and parabola:
MONOTONE, ONE_TURN = 2, 3

# Our choice:
# A simpler shape stands unless the next explains this share more of the profile; a wave needs a
# larger share. It must also explain more than noise could, a chi-square with p = 0.001.
_SHARE, _WAVE_SHARE, _NOISE = 0.1, 0.25, 11.0
_RUN_HEIGHT = 0.3  # a sign run must reach this share of the profile's root mean square


class CellFunctions(NamedTuple):
    """A batch of functions on cells.

    Item b's are flat from ``places[0, b]``, and its cells start at ``places[2, b]``.
    """

    places: Ints  # (4, items): first value, functions, first cell, cells
    values: Floats
    counts: Ints  # rows in each cell
    is_classes: Bools  # per item. Two classes have one function, as two values do.

    def take(self, items: Ints) -> "CellFunctions":
        return self._replace(places=self.places[:, items], is_classes=self.is_classes[items])

    def up_to(self, count: int) -> "CellFunctions":
        """Return the same items with at most ``count`` functions each."""
        places = self.places.copy()
        places[1] = np.minimum(places[1], count)
        return self._replace(places=places)


def profiles_of(z: Floats, functions: CellFunctions) -> tuple[Floats, Floats]:
    """Return ``sum(z[item, a] f_a)`` on the cells, with each f of unit sum of squares; and the
    cells' rows.

    Both are ``(items, cells)``, and zero beyond an item's last cell.
    """
    profiles, weights = np.zeros((2, len(z), functions.places[3].max()))
    places = np.ascontiguousarray(functions.places)
    _add_functions(
        np.ascontiguousarray(z), places, functions.values, functions.counts, profiles, weights
    )
    return profiles, weights


def fits_of(profiles: Floats, weights: Floats) -> Floats:
    """Return ``(4, items)``: the sums of squares of the best rising, falling, valley
    and peak fits.
    """
    fits, work = np.empty((4, len(profiles))), np.empty((6, profiles.shape[1] + 1))
    _isotonic_fits(profiles, weights, np.count_nonzero(weights, axis=1), work, fits)
    return fits


def sign_runs_of(profiles: Floats, weights: Floats) -> Ints:
    """Return the sign runs: 2 if monotone, 3 for one turn, or more; negative if it ends falling.

    Each profile is centred, and scaled so that ``sum(weights * profile**2)`` is a chi-square under
    independence.
    """
    total = np.einsum("ic,ic,ic->i", weights, profiles, profiles)
    rising, falling, valley, peak = fits_of(profiles, weights)
    monotone, turning = np.maximum(rising, falling), np.maximum(valley, peak)
    enough = np.maximum(_SHARE * total, np.minimum(_NOISE, total / 2))
    runs = np.where(
        turning - monotone > enough,
        np.where(valley > peak, ONE_TURN, -ONE_TURN),
        np.where(rising >= falling, MONOTONE, -MONOTONE),
    )
    for item in np.flatnonzero(total - turning > np.maximum(enough, _WAVE_SHARE * total)):
        threshold = _RUN_HEIGHT * np.sqrt(total[item] / weights[item].sum())
        signs = np.sign(profiles[item, np.abs(profiles[item]) > threshold])
        if (count := 1 + np.count_nonzero(signs[1:] != signs[:-1])) > ONE_TURN:
            runs[item] = count * signs[-1]
    return runs


@compiled
def _add_functions(
    z: Floats, places: Ints, values: Floats, counts: Ints, profiles: Floats, weights: Floats
) -> None:
    for item in range(len(z)):
        n_cells = places[3, item]
        for k in range(n_cells):
            weights[item, k] = counts[places[2, item] + k]
        for a in range(min(z.shape[1], places[1, item])):
            if z[item, a] != 0:
                function, norm = values[places[0, item] + a * n_cells :], 1e-300
                for k in range(n_cells):
                    norm += weights[item, k] * function[k] ** 2
                factor = z[item, a] / np.sqrt(norm)
                for k in range(n_cells):
                    profiles[item, k] += factor * function[k]


@compiled
def _isotonic_fits(
    profiles: Floats, weights: Floats, lengths: Ints, work: Floats, fits: Floats
) -> None:
    """Write the sums of squares of ``fits_of``, found by pooling adjacent violators.

    ``work[way, k]`` is the sum of squares of the best fit to k cells: ways 0 and 1 rise from the
    left and the right end, and 2 and 3 fall. Rows 4 and 5 are the pools' sums and weights.
    """
    for item in range(len(profiles)):
        length = lengths[item]
        for way in range(4):
            top, gain, work[way, 0] = 0, 0.0, 0.0
            for step in range(length):
                cell = length - 1 - step if way % 2 else step
                mass = weights[item, cell]
                total = (1 if way < 2 else -1) * profiles[item, cell] * mass
                while top and work[4, top - 1] * mass >= total * work[5, top - 1]:
                    top -= 1
                    gain -= work[4, top] ** 2 / work[5, top]
                    total, mass = total + work[4, top], mass + work[5, top]
                work[4, top], work[5, top] = total, mass
                top, gain = top + 1, gain + total**2 / mass
                work[way, step + 1] = gain
        valley = peak = 0.0
        for left in range(length + 1):
            valley = max(valley, work[2, left] + work[3, length - left])
            peak = max(peak, work[0, left] + work[1, length - left])
        fits[0, item], fits[1, item] = work[0, length], work[2, length]
        fits[2, item], fits[3, item] = valley, peak


def cell_functions(binned: BinnedColumns, columns: Ints) -> CellFunctions:
    """Return the functions of these ordered columns on their cells."""
    fields = binned.value_starts, binned.n_functions, binned.cell_starts, binned.n_cells
    places, is_classes = np.array([one[columns] for one in fields]), binned.is_classes[columns]
    return CellFunctions(places, binned.values, binned.cell_sizes, is_classes)
