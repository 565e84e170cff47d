"""A shifted gamma tail for quadratic statistics, in logarithms so that nothing underflows."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln, log_ndtr, xlogy

from .._types import Bools, Floats
from . import moments
from .invariants import FeatureInvariants, ScalarInvariants
from .moments import Invariants

_TINY = 1e-290


def log_gamma_sf(shape: Floats | float, x: Floats) -> Floats:
    """Log of the upper tail of a gamma variable with unit scale."""
    shapes, x = np.broadcast_arrays(shape, np.maximum(x, 0.0))
    tail = np.asarray(gammaincc(shapes, x))
    result = np.asarray(np.log(np.maximum(tail, _TINY)))
    far = tail < _TINY
    if far.any():
        a, t = shapes[far], x[far]
        fraction = t + 1 - a + (a - 1) / (t + 3 - a)
        result[far] = xlogy(a, t) - t - gammaln(a) - np.log(fraction)
    return result


def log_poisson_sf(z: Floats, skew: Floats | float) -> Floats:
    """Log tail, at ``z`` standard deviations, of a Poisson variable with this skewness."""
    excess = np.maximum(z * skew, 1e-4)
    shrink = 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2
    return log_ndtr(-z * np.sqrt(shrink))


class GammaTail(NamedTuple):
    """Null of a quadratic statistic. ``top`` weighs its leading chi-square term."""

    mean: Floats
    variance: Floats
    scale: Floats
    top: Floats

    @property
    def is_degenerate(self) -> Bools:
        """Whether every permutation gives the same value, up to rounding."""
        return self.variance <= 1e-11 * self.mean**2 + _TINY

    def log_sf(self, statistic: Floats, skew: Floats | float) -> Floats:
        """``skew`` is that of the leading term's root, which rare values make Poisson-like."""
        degenerate = self.is_degenerate
        variance = np.where(degenerate, 1.0, self.variance)
        scale = np.maximum(self.scale, 0.02 * np.sqrt(variance))
        shape = variance / scale**2
        excess = statistic - self.mean
        log_p = log_gamma_sf(shape, shape + excess / scale)
        root = np.sqrt(np.maximum(1 + excess / np.where(degenerate, 1.0, self.top), 0.0))
        skewed = np.where(np.greater(skew, 1e-6), log_poisson_sf(root, skew), -np.inf)
        return np.where(degenerate | (statistic <= 0), 0.0, np.maximum(log_p, skewed))


def three_moment_tail(x: ScalarInvariants, y: ScalarInvariants, n: int) -> GammaTail:
    """Pearson's type III curve, stretched so that its far tail follows the top eigenvalue."""
    (x_sums, x_cubic), (y_sums, y_cubic) = x, y
    variance = moments.variance(x_sums, y_sums, n)
    third = moments.third_cumulant(x_sums, x_cubic, y_sums, y_cubic, n)
    scale = third / (2 * np.where(variance > 0, variance, np.inf))
    for sums, cubic in (x, y):
        stretch = sums.top * sums.square / np.maximum(cubic.trace_of_cube, _TINY)
        scale = scale * np.clip(stretch, 1.0, 1e3)
    top = x_sums.top * y_sums.top / (n - 1)
    return GammaTail(moments.mean(x_sums.trace, y_sums.trace, n), variance, scale, top)


def two_moment_tail(x: Invariants, y: Invariants, n: int) -> GammaTail:
    """For kernels whose cubic sums would cost too much."""
    jump = x.diagonal_square * y.diagonal_square / np.maximum(x.trace * y.trace, _TINY)
    mean = moments.mean(x.trace, y.trace, n)
    return spectral_tail(mean, moments.variance(x, y, n), x.top * y.top / (n - 1), jump)


def feature_tail(x: FeatureInvariants, y: FeatureInvariants, n: int) -> GammaTail:
    if x[1] is None or y[1] is None:
        return two_moment_tail(x[0], y[0], n)
    return three_moment_tail((x[0], x[1]), (y[0], y[1]), n)


def spectral_tail(mean: Floats, variance: Floats, top: Floats, jump: Floats) -> GammaTail:
    """The limit's decay rate, widened by the ``jump`` that one coincidence of rows adds."""
    return GammaTail(mean, variance, 2 * top + jump, top)
