"""The simplest shape that accounts for a pattern, in the levels that the data have."""

import numpy as np

from .._effects.profiles import MONOTONE, ONE_TURN, fits_of, sign_runs_of
from .._utils.types import Floats

Runs = tuple[int, int, int]  # the x_runs, y_runs and sign of a Shape, as plain data for a pickle


def classify_pattern(
    profiles: list[Floats],
    splits: list[Floats],
    weights: list[Floats],
    is_classes: bool,
    is_rest: bool,
) -> Runs:
    """Return the sign runs along X and along y; and 1 if both end rising or both falling, or else
    -1.

    Each list has x and then y, on its occupied cells. ``profiles`` has the mean of the other
    variable's signs, at unit variance; ``splits`` the pattern's signs; and ``weights`` the counts.
    If ``is_rest``, the means are of what earlier patterns leave, and a turn in them may be only
    misfit.
    """
    across, x_sign, z = _sign_runs(profiles[0], splits[0], weights[0], is_rest)
    if is_classes:
        return across, MONOTONE, x_sign
    # Between two groups, a shift stays a shift even if it is largest in the middle.
    up, y_sign, _ = _sign_runs(profiles[1], splits[1], weights[1], is_rest or len(weights[0]) == 2)
    return across, up, x_sign * y_sign * (1 if z >= 0 else -1)


def _sign_runs(
    profile: Floats, split: Floats, weights: Floats, keeps_trend: bool
) -> tuple[int, int, float]:
    """Return the sign runs of one profile, the sign of its end, and the z of the pattern's split.

    A simpler shape than the split's must fit at least as well as the split does. A split in two
    gives way to one turn, since a turn far from the middle also looks like a trend; unless it
    ``keeps_trend``.
    """
    profile, centred = (part - np.average(part, weights=weights) for part in (profile, split))
    z = float(weights @ (centred * profile) / np.sqrt(weights @ centred**2 + 1e-300))
    split_runs = 1 + int(np.count_nonzero(np.diff(split)))
    found = int(sign_runs_of(profile[None], weights[None])[0])
    rising, falling, valley, peak = fits_of(profile[None], weights[None])[:, 0]
    gain = max(rising, falling) if abs(found) == MONOTONE else max(valley, peak)
    if abs(found) <= (min(split_runs, ONE_TURN) if keeps_trend else ONE_TURN) and gain >= z**2 * (
        1 - 1e-9
    ):
        return abs(found), int(np.sign(found)), z
    return max(split_runs, MONOTONE), 1 if z * split[-1] >= 0 else -1, z
