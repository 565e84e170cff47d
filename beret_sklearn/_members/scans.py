"""Adaptive members that look for one strong sign among many places."""

import numpy as np
from scipy.special import log_ndtr

from .._ranking.side import Side, per_side
from .._tails import moments
from .._tails.gamma import feature_tail, log_poisson_sf
from .._tails.invariants import FeatureInvariants, feature_invariants
from .._tails.margins import pair_skew
from .._types import Floats, Ints
from .base import Member
from .bases import Basis, axis_cells, basis_on, basis_products, cosines, projection_cells
from .sums import relative_to_mean

_WAVES = 8
_WAVE_PENALTY = 3.0


class Wave(Member):
    """The largest ``z**2 - 3 log(a b)`` between cosine a of an X axis and cosine b of a y axis."""

    names = ("wave",)
    is_quadratic = True

    def __init__(self, x: Side, y: Side) -> None:
        super().__init__(x, y)
        a, b = self.bases = _axis_waves(x), _axis_waves(y)
        self.penalties = _WAVE_PENALTY * np.log(np.outer(_frequencies(x), _frequencies(y)))
        self.pairs = len(a.cells) * len(b.cells)
        self.cost = self.pairs * self.penalties.size * (x.n / 4 + 30)

    def statistics(self, permutations: Ints) -> Floats:
        sums = basis_products(*self.bases, permutations, paired=False)
        z_squared = relative_to_mean(
            np.abs(sums).max(axis=(1, 2)) ** 2, np.asarray(self.x.n**2 / (self.x.n - 1))
        )
        return (z_squared - self.penalties).max(axis=(1, 2))[:, None]

    def log_tail(self, statistics: Floats) -> Floats:
        """Bonferroni's bound over the terms."""
        penalties, copies = np.unique(self.penalties.round(9), return_counts=True)
        z = np.sqrt(statistics + penalties)
        log_p = np.logaddexp(log_ndtr(-z), log_poisson_sf(z, pair_skew(self.x, self.y)))
        return _log_union(log_p + np.log(copies * self.pairs))


class Smooth(Member):
    """The largest, over the projections, of the squared cosine products damped past ``reach``.

    That is a Gaussian kernel on ranks: the cells of a binary expansion without their edges.
    """

    is_quadratic = True

    def __init__(self, x: Side, y: Side, name: str, reach: int) -> None:
        super().__init__(x, y)
        self.names, self.reach = (name,), reach
        a, b = self.bases = _damped_waves(x, reach), _damped_waves(y, reach)
        self.means = moments.mean(x.n * a.variances.sum(axis=1), x.n * b.variances.sum(axis=1), x.n)
        self.cost = len(self.means) * a.values.shape[2] * b.values.shape[2] * (x.n / 3 + 30)

    def statistics(self, permutations: Ints) -> Floats:
        sums = basis_products(*self.bases, permutations, paired=True)
        squares = np.einsum("pjkab,pjkab->pjk", sums, sums).reshape(len(sums), -1)
        return relative_to_mean(squares, self.means).max(axis=1, keepdims=True)

    def log_tail(self, statistics: Floats) -> Floats:
        """Bonferroni's bound over the projections."""
        x, y = (_damped_invariants(side, self.reach) for side in (self.x, self.y))
        null = feature_tail(x, y, self.x.n)
        return _log_union(null.log_sf(statistics * self.means, pair_skew(self.x, self.y)))


def _log_union(log_p: Floats) -> Floats:
    return np.minimum(np.logaddexp.reduce(log_p, axis=1, keepdims=True), 0.0)


def _frequencies(side: Side) -> Floats:
    count = _axis_waves(side).values.shape[2]
    return np.ones(count) if side.is_classes else np.arange(1.0, count + 1)


@per_side
def _axis_waves(side: Side) -> Basis:
    count = min(_WAVES, len(side.levels.counts) - 1) if side.is_scalar else _WAVES
    return basis_on(side, axis_cells(side), cosines(count)).standardized()


@per_side
def _damped_waves(side: Side, reach: int) -> Basis:
    count = -(-3 * reach // 2)  # later cosines would weigh under a tenth of the first
    damping = np.exp(-0.5 * (np.arange(1, count + 1) / reach) ** 2)
    return basis_on(side, projection_cells(side), cosines(count) * damping)


@per_side
def _damped_invariants(side: Side, reach: int) -> FeatureInvariants:
    basis = _damped_waves(side, reach)
    return feature_invariants(basis.values, basis.counts)
