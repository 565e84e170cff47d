"""Find where a step or a hinge in a variable best fits some residuals, by cumulative sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._basis.ranks import Levels, levels_of
from .._compiling import compiled
from .._utils.types import Floats, Ints

# Our choice:
N_BINS = 64  # quantile bins, on which a scan looks for knots before it places the best exactly
_LEAST_ROWS_BESIDE_KNOT = 4.5


class Predictor:
    """A covariate, or an index made of the ``covariates`` at these positions."""

    def __init__(self, values: Floats, covariates: frozenset[int]) -> None:
        self.values, self.covariates, levels = values, covariates, levels_of(values)
        counts = levels.counts
        # Narrow and without the order of the rows, since a search holds this for every covariate.
        none, codes = np.empty(0, dtype=np.int32), levels.codes.astype(np.int32)
        self.levels = Levels(levels.values, counts.astype(np.int32), codes, none)
        places = (2 * np.cumsum(counts) - counts) * N_BINS // (2 * len(values))
        self.bins = places.astype(np.uint8)[self.levels.codes]
        sums = np.bincount(places, self.levels.values * counts, N_BINS)
        self.centres = sums / np.maximum(np.bincount(places, counts, N_BINS), 1)

    @property
    def is_binary(self) -> bool:
        return len(self.levels.counts) == 2


class BinnedPredictors(NamedTuple):
    bins: Ints  # (predictors, n)
    centres: Floats  # (predictors, bins)

    @classmethod
    def of(cls, predictors: Sequence[Predictor]) -> "BinnedPredictors":
        return cls(*(np.array([getattr(one, name) for one in predictors]) for name in cls._fields))

    def gains(self, factor: Floats, residuals: Floats) -> Floats:
        """Return for each the most that ``factor`` times a step or hinge takes off the squares."""
        return _best_knots(self.bins, self.centres, factor, residuals)[0].max(axis=1)


def step_and_hinge_knots(predictor: Predictor, factor: Floats, residuals: Floats) -> Floats:
    """Return the best knot of ``factor * (z >= knot)``, and of ``factor * max(z - knot, 0)``."""
    values, _, codes, _ = predictor.levels
    return values[_best_knots(codes[None], values[None], factor, residuals)[1][0]]


def _best_knots(
    codes: Ints, values: Floats, factor: Floats, residuals: Floats
) -> tuple[Floats, Ints]:
    gains, places = np.zeros((len(codes), 2)), np.zeros((len(codes), 2), dtype=np.int64)
    work = np.empty((1 + len(residuals), values.shape[1])), np.empty((2, len(residuals)))
    _scan_knots(codes, values, factor, np.ascontiguousarray(residuals), work, gains, places)
    return gains, places


@compiled
def _scan_knots(
    codes: Ints,
    values: Floats,
    factor: Floats,
    residuals: Floats,
    work: tuple,
    gains: Floats,
    places: Ints,
) -> None:
    """Write each variable's best gain and level for a step and for a hinge, beyond a line.

    It is a weighted regression of the residuals' sums by level. From the top level down, w0 to w2
    are the moments of the weights above the knot, and ``above`` those of the residuals.
    """
    by_level, above = work
    weights, count = by_level[0], len(residuals)
    for item in range(len(codes)):
        levels, z = codes[item], values[item]
        by_level[:] = 0.0
        for i in range(len(levels)):
            weights[levels[i]] += factor[i] * factor[i]
        total, mean, spread = 1e-300, 0.0, 1e-300
        for level in range(len(z)):
            total, mean = total + weights[level], mean + weights[level] * z[level]
        mean /= total
        for level in range(len(z)):
            spread += weights[level] * (z[level] - mean) ** 2
        for k in range(count):
            sums, row, constant, slope = by_level[1 + k], residuals[k], 0.0, 0.0
            for i in range(len(levels)):
                sums[levels[i]] += factor[i] * row[i]
            for level in range(len(z)):
                constant, slope = constant + sums[level], slope + sums[level] * (z[level] - mean)
            for level in range(len(z)):
                sums[level] -= weights[level] * (
                    constant / total + slope / spread * (z[level] - mean)
                )
        above[:] = 0.0
        w0 = w1 = w2 = 0.0
        for level in range(len(z) - 1, 0, -1):
            t, weight, step, hinge = z[level] - mean, weights[level], 0.0, 0.0
            w0, w1, w2 = w0 + weight, w1 + weight * t, w2 + weight * t * t
            for k in range(count):
                above[0, k] += by_level[1 + k, level]
                above[1, k] += by_level[1 + k, level] * t
                step += above[0, k] ** 2
                hinge += (above[1, k] - t * above[0, k]) ** 2
            if weight == 0 or min(w0, total - w0) < _LEAST_ROWS_BESIDE_KNOT:
                continue
            h0, h1 = w1 - t * w0, w2 - t * w1
            lengths = (
                w0 - w0**2 / total - w1**2 / spread,
                h1 - t * h0 - h0**2 / total - h1**2 / spread,
            )
            for kind, square in enumerate((step, hinge)):
                # The margin keeps rounding from choosing between equally good knots.
                if lengths[kind] > 1e-6 and square > (1 + 1e-9) * gains[item, kind] * lengths[kind]:
                    gains[item, kind], places[item, kind] = square / lengths[kind], level
