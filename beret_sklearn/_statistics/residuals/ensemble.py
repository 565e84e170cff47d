"""The test for covariates and for series: the adaptive members on a Z of estimated covariance.

With covariates one more member looks for effects that vary with them.
"""

from typing import NamedTuple

import numpy as np

from ..._basis.ranked_variable import Variable
from ..._null.combine import HarmonicMean
from ..._null.gamma import log_gamma_sf
from ..._null.normal_limit import NAMES as SMOOTH_NAMES
from ..._residuals.basis import ResidualBasis, Residualised, residualise
from ..._residuals.smoother import Centring
from ..._utils.types import Bools, Floats
from ..tables.adaptive_ensemble import SCALAR_WEIGHTS, calibrated_log_p
from .covariance import squares_of
from .serial import half_whitened

_VARYING_SHARE = 0.2
_SMOOTH_WEIGHTS = SCALAR_WEIGHTS[: len(SMOOTH_NAMES)] / SCALAR_WEIGHTS[: len(SMOOTH_NAMES)].sum()
_UNITS_PER_FUNCTION, _MOST_IN_BLOCK = 8, 50


class Found(NamedTuple):
    """For a batch."""

    statistics: Floats  # (batch, members)
    members: Floats  # their log p-values
    overall: Floats  # (batch,), infinite for what cannot be tested


def members_of(is_series: bool) -> tuple[list[str], Floats]:
    """Their names and their shares of the level."""
    if is_series:
        return list(SMOOTH_NAMES), _SMOOTH_WEIGHTS
    weights = np.append((1 - _VARYING_SHARE) * _SMOOTH_WEIGHTS, _VARYING_SHARE)
    return [*SMOOTH_NAMES, "varying"], weights


def is_varying(log_p: Floats) -> Bools:
    """From the members' ``(batch, members)``: whether the last has most of the evidence."""
    if log_p.shape[1] == len(SMOOTH_NAMES):
        return np.zeros(len(log_p), dtype=bool)
    return log_p[:, -1] < 2 * log_p[:, :-1].min(axis=1) + np.log(_VARYING_SHARE)


class ResidualTest:
    """Holds what is left of y, for any number of X."""

    def __init__(self, smoother: Centring, y: Variable) -> None:
        self.smoother, self.y = smoother, y
        self.n_members = len(members_of(smoother.is_series)[0])
        self.residualised = residualise(y, smoother, self._most_in_block(y))
        if smoother.is_series:
            bases = [
                (half_whitened(basis, smoother), share) for basis, share in self.residualised.bases
            ]
            self.residualised = self.residualised._replace(bases=bases)

    def _most_in_block(self, other: Variable) -> int:
        """Two blocks multiply, so beside a vector or classes a block must be small."""
        most = min(self.smoother.n_units // _UNITS_PER_FUNCTION, _MOST_IN_BLOCK)
        is_wide = other.is_classes or len(other.columns) > 1
        return max(int(np.sqrt(2 * most)) if is_wide else most, 2)

    def of_batch(self, x: ResidualBasis) -> Found:
        """Each of the batch against y."""
        return _merged([(self._of_bases(x, y), share) for y, share in _singly(self.residualised)])

    def of_variable(self, x: Variable) -> tuple[Found, Residualised]:
        """One X, as a batch of one; and how it was seen."""
        residualised = residualise(x, self.smoother, self._most_in_block(self.y))
        if not residualised.bases or not self.residualised.bases:
            nothing = np.zeros((1, self.n_members))
            return Found(nothing, nothing, np.array([np.inf])), residualised
        parts = [
            (Found._make(field[[row]] for field in found), x_share * y_share)
            for y, y_share in _singly(self.residualised)
            for basis, x_share in residualised.bases
            for found in [self._of_bases(basis, y)]
            for row in range(len(found.overall))
        ]
        return _merged(parts), residualised

    def _of_bases(self, x: ResidualBasis, y: ResidualBasis) -> Found:
        limit, by_degree, varying, df = squares_of(x, y, self.smoother)
        statistics = limit.evaluate(by_degree)
        members = limit.log_sf(statistics)
        overall, log_varying = calibrated_log_p(limit, members), np.zeros_like(varying)
        if df:
            # The two are independent, so this is Šidák's rule with unequal shares.
            log_varying = log_gamma_sf(df / 2, varying / 2)
            overall = np.minimum(
                _for_share(overall, 1 - _VARYING_SHARE), _for_share(log_varying, _VARYING_SHARE)
            )
        statistics = np.column_stack([statistics / limit.means, varying / max(df, 1)])
        members = np.column_stack([members, log_varying])
        return Found(statistics[:, : self.n_members], members[:, : self.n_members], overall)


def _for_share(log_p: Floats, share: float) -> Floats:
    """``log(1 - (1 - p)**(1 / share))``."""
    near = np.log(-np.expm1(np.log1p(-np.exp(np.clip(log_p, -30, -1e-12))) / share))
    return np.where(log_p > -30, near, log_p - np.log(share))


def _singly(residualised: Residualised) -> list[tuple[ResidualBasis, float]]:
    return [
        (basis.one(row), share)
        for basis, share in residualised.bases
        for row in range(len(basis.residuals))
    ]


def _merged(parts: list[tuple[Found, float]]) -> Found:
    """One result from those of several views. A statistic is that of its member's best view."""
    if len(parts) == 1:
        return parts[0][0]
    found, shares = zip(*parts, strict=True)
    statistics, members, overall = (np.stack(field, axis=-1) for field in zip(*found, strict=True))
    combiner = HarmonicMean(np.array(shares))
    best = np.argmin(members - np.log(combiner.weights), axis=-1)[..., None]
    statistics = np.take_along_axis(statistics, best, axis=-1)[..., 0]
    return Found(statistics, combiner.bound(members), combiner.bound(overall))
