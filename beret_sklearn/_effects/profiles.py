"""Profiles, the mean of one side in each cell of the other, and the simplest course of one."""

from typing import NamedTuple

import numpy as np

from .._compiling import compiled
from .._types import Bools, Floats, Ints

MONOTONE, ONE_TURN = 2, 3  # as numbers of bands, above and below the mean
# A simpler course stands unless the next explains this share more of the profile, and this much
# more than noise could: about a chi-square that one in a thousand passes.
_SHARE, _WAVE_SHARE, _NOISE = 0.1, 0.25, 11.0
_BAND = 0.3  # of its root mean square, how far from zero a profile must go to make a band


class Functions(NamedTuple):
    """Item b's functions on its cells, flat from ``places[0, b]``; its cells from ``[2, b]``."""

    places: Ints  # (4, items): first value, functions, first cell, cells
    values: Floats
    counts: Ints  # rows in each cell
    is_classes: Bools  # per item. Two classes have one function, as two values do.


@compiled
def profile_of(z: Floats, side: Functions, item: int) -> tuple[Floats, Floats]:
    """``sum(z[a] f_a)`` on the cells, with each f of unit sum of squares; and the cells' rows."""
    first, cell, n_cells = side.places[0, item], side.places[2, item], side.places[3, item]
    weights, profile = np.empty(n_cells), np.zeros(n_cells)
    for k in range(n_cells):
        weights[k] = side.counts[cell + k]
    for a in range(min(len(z), side.places[1, item])):
        values, norm = side.values[first + a * n_cells :], 1e-300
        for k in range(n_cells):
            norm += weights[k] * values[k] ** 2
        for k in range(n_cells):
            profile[k] += z[a] / np.sqrt(norm) * values[k]
    return profile, weights


@compiled
def fits_of(profile: Floats, weights: Floats) -> tuple[float, float, float, float]:
    """The sums of squares of its best rising, falling, valley and peak, by isotonic fits."""
    fits = np.empty((2, 2, len(profile) + 1))  # by direction, from the left or right, by length
    for sign in range(2):
        for end in range(2):
            _isotonic_gains(profile, weights, 1 - 2 * sign, end, fits[sign, end])
    valley = peak = 0.0
    for left in range(len(profile) + 1):
        right = len(profile) - left
        valley = max(valley, fits[1, 0, left] + fits[1, 1, right])
        peak = max(peak, fits[0, 0, left] + fits[0, 1, right])
    return fits[0, 0, -1], fits[1, 0, -1], valley, peak


@compiled
def bands_of(profile: Floats, weights: Floats) -> int:
    """2 if monotone, 3 for one turn, and else its bands; negative if it ends falling.

    The profile is centred, and scaled so that ``sum(weights * profile**2)`` is a chi-square under
    independence.
    """
    total = 0.0
    for cell in range(len(profile)):
        total += weights[cell] * profile[cell] ** 2
    rising, falling, valley, peak = fits_of(profile, weights)
    monotone, turning = max(rising, falling), max(valley, peak)
    enough = max(_SHARE * total, min(_NOISE, total / 2))
    if total - turning > max(enough, _WAVE_SHARE * total):
        bands, side, bar = 0, 0, _BAND * np.sqrt(total / np.sum(weights))
        for value in profile:
            if abs(value) > bar and value * side <= 0:
                bands, side = bands + 1, 1 if value > 0 else -1
        if bands > ONE_TURN:
            return bands * side
    if turning - monotone > enough:
        return ONE_TURN if valley > peak else -ONE_TURN
    return MONOTONE if rising >= falling else -MONOTONE


@compiled
def _isotonic_gains(values: Floats, weights: Floats, sign: int, from_end: int, out: Floats) -> None:
    """``out[k]``: the sum of squares of the best fit to the first k that rises along the way.

    Adjacent violators are pooled. ``sign`` turns the values over, and ``from_end`` the way.
    """
    sums, masses = np.empty(len(values)), np.empty(len(values))
    top, gain, out[0] = 0, 0.0, 0.0
    for step in range(len(values)):
        cell = len(values) - 1 - step if from_end else step
        total, mass = sign * values[cell] * weights[cell], weights[cell]
        while top and sums[top - 1] * mass >= total * masses[top - 1]:
            top -= 1
            gain -= sums[top] ** 2 / masses[top]
            total, mass = total + sums[top], mass + masses[top]
        sums[top], masses[top] = total, mass
        top, gain = top + 1, gain + total**2 / mass
        out[step + 1] = gain
