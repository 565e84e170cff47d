"""Tails of quadratic statistics, in logarithms so that nothing underflows.

A shifted gamma with the exact mean, variance and skewness (Pearson's type III; Kazi-Aoual and
others 1995). Where the third moment costs too much, a gamma plus a normal, by the saddlepoint
method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln, log_ndtr, xlogy

from .._utils.types import Bools, Floats
from . import moments
from .invariants import FeatureInvariants, ScalarInvariants
from .moments import Invariants

# Derived from the precision of floating point:
_TINY = 1e-290  # SciPy's tails lose their digits a little below this
# A variance under this share of the squared mean is what cancellation leaves of an exact zero.
_ROUNDED_VARIANCE = 1e-11
_NO_SKEW = 1e-6  # what rounding leaves of the skewness of a symmetric margin
_MOST_STRETCH = 1e3  # guards the ratio against a kernel that is zero but for rounding

# Our choice:
# In standard deviations. It replaces a skewness that is negative or nearly zero, and gives a gamma
# of shape 2,500, which is normal in effect.
_LEAST_SCALE = 0.02


def log_gamma_sf(shape: Floats | float, x: Floats) -> Floats:
    """Return the log of the upper tail of a gamma variable with unit scale."""
    tail = np.asarray(gammaincc(shape, np.maximum(x, 0.0)))
    result = np.asarray(np.log(np.maximum(tail, _TINY)))
    far = tail < _TINY
    if far.any():
        a, t = (part[far] for part in np.broadcast_arrays(shape, x))
        fraction = t + 1 - a + (a - 1) / (t + 3 - a)  # two terms of the continued fraction
        result[far] = xlogy(a, t) - t - gammaln(a) - np.log(fraction)
    return result


def chernoff_exponent(squares: Floats, df: Floats) -> Floats:
    """Return a lower bound on ``-log p`` of chi-squares, which is cheap enough to
    rank millions by.
    """
    ratio = np.maximum(squares / df, 1.0)
    return df * (ratio - 1 - np.log(ratio)) / 2


def log_saddlepoint_sf(signed_root: Floats, wald: Floats) -> Floats:
    """Return the log of Barndorff-Nielsen's (1986) tail ``1 - Phi(r + log(w / r) / r)``.

    r is the signed root of the deviance at the saddlepoint, and w the Wald statistic there.
    """
    return log_ndtr(-signed_root - np.log(wald / signed_root) / signed_root)


def log_gamma_plus_normal_sf(shape: Floats, variance: Floats, excess: Floats) -> Floats:
    """Return the log tail of a unit gamma plus a normal, ``excess`` above the mean, by the
    saddlepoint.
    """
    least = 1e-3 * np.sqrt(shape + variance)  # the formula is 0 / 0 at the mean
    excess = np.where(np.abs(excess) < least, -least, excess)
    # The saddlepoint is 1 - gap, with gap the positive root of a quadratic.
    linear = excess + shape - variance
    root = np.sqrt(linear**2 + 4 * variance * shape) + np.abs(linear)
    gap = np.where(linear > 0, 2 * shape / root, root / (2 * variance))
    tilt = 1 - gap
    deviance = 2 * (tilt * excess + shape * (np.log(gap) + tilt)) - variance * tilt**2
    signed = np.sign(tilt) * np.sqrt(deviance)
    wald = tilt * np.sqrt(variance + shape / gap**2)
    return log_saddlepoint_sf(signed, wald)


def log_poisson_sf(z: Floats, skew: Floats | float) -> Floats:
    """Return the log tail, at ``z`` standard deviations, of a Poisson variable with
    this skewness.
    """
    return log_ndtr(-z * np.sqrt(deviance_ratio(z * skew)))


def deviance_ratio(excess: Floats) -> Floats:
    """Return Poisson's deviance over Pearson's chi-square, for a count ``1 + excess`` times its
    mean.
    """
    excess = np.maximum(excess, 1e-4)  # the next line is 0 / 0 at zero
    return 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2


class GammaTail(NamedTuple):
    """The null distribution of a quadratic statistic.

    ``top`` weighs its leading chi-square term.
    """

    mean: Floats
    variance: Floats
    scale: Floats
    top: Floats
    normal_share: Floats | None = None  # of the variance, in an independent normal term

    @property
    def is_degenerate(self) -> Bools:
        """Return whether every permutation gives the same value, up to rounding."""
        return self.variance <= _ROUNDED_VARIANCE * self.mean**2 + _TINY

    def log_sf(self, statistic: Floats, skew: Floats | float) -> Floats:
        """Return the log tail at the statistic.

        ``skew`` is that of the leading term's root, which rare values make Poisson-like.
        """
        degenerate = self.is_degenerate
        variance = np.where(degenerate, 1.0, self.variance)
        scale = np.maximum(self.scale, _LEAST_SCALE * np.sqrt(variance))
        shape, excess = variance / scale**2, statistic - self.mean
        if self.normal_share is None:
            log_p = log_gamma_sf(shape, shape + excess / scale)
        else:
            normal = self.normal_share * shape
            log_p = log_gamma_plus_normal_sf(shape - normal, normal, excess / scale)
        if (is_skewed := np.greater(skew, _NO_SKEW)).any():
            root = np.sqrt(np.maximum(1 + excess / np.where(degenerate, 1.0, self.top), 0.0))
            log_p = np.maximum(log_p, np.where(is_skewed, log_poisson_sf(root, skew), -np.inf))
        return np.where(degenerate | (statistic <= 0), 0.0, log_p)


def three_moment_tail(x: ScalarInvariants, y: ScalarInvariants, n: moments.Size) -> GammaTail:
    """Return Pearson's type III curve, stretched so that its far tail follows the
    top eigenvalue.
    """
    (x_sums, x_cubic), (y_sums, y_cubic) = x, y
    mean, variance, third = moments.cumulants(x_sums, x_cubic, y_sums, y_cubic, n)
    scale = third / (2 * np.where(variance > 0, variance, np.inf))
    for sums in (x_sums, y_sums):
        stretch = sums.top * sums.square / np.maximum(sums.trace_of_cube, _TINY)
        scale = scale * np.minimum(np.maximum(stretch, 1.0), _MOST_STRETCH)
    top = x_sums.top * y_sums.top / (n - 1)
    return GammaTail(mean, variance, scale, top)


def log_lattice_sf(null: GammaTail, products: Floats, skew: Floats, m: int = 1) -> Floats:
    """Return the log tail of a mean of ``m`` sums of squared counts, which move in steps of two."""
    return null.log_sf(products - 1 / m, skew)


def limit_tail(x: Invariants, y: Invariants, n: int) -> GammaTail:
    """Return the tail of the limiting distribution, for kernels whose exact third moment would cost
    too much.
    """
    return spectral_tail(
        moments.mean(x.trace, y.trace, n),
        moments.variance(x, y, n),
        x.top * y.top / (n - 1),
        x.trace_of_cube * y.trace_of_cube / (n - 1) ** 3,
        x.diagonal_square * y.diagonal_square / np.maximum(x.trace * y.trace, _TINY),
    )


def feature_tail(x: FeatureInvariants, y: FeatureInvariants, n: int) -> GammaTail:
    if x[1] is None or y[1] is None:
        return limit_tail(x[0], y[0], n)
    return three_moment_tail((x[0], x[1]), (y[0], y[1]), n)


def spectral_tail(
    mean: Floats, variance: Floats, top: Floats, cubes: Floats, jump: Floats
) -> GammaTail:
    """Return the tail of a limit of weighted chi-squares, whose weights' third powers sum to
    ``cubes``.

    The gamma part decays as the ``top`` weight does and carries all the skewness, which makes it
    the heaviest such tail. Both are widened by the ``jump`` that one coincidence of rows adds.
    """
    scale = 2 * top + jump
    skewed_variance = (4 * cubes + jump * variance) / np.maximum(scale, _TINY)
    normal_share = 1 - skewed_variance / np.where(variance > 0, variance, np.inf)
    # The saddlepoint needs some of each part.
    return GammaTail(mean, variance, scale, top, np.clip(normal_share, 1e-3, 0.999))
