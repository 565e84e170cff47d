"""The test for covariates and for series: the adaptive statistics of the whitened Z of
``covariance.py``.

With covariates, one more member weighs the products by the covariates, to find effects that vary
with them (Scheidegger, Hörrmann and Bühlmann 2022).
"""

import numpy as np

from ..._data.variable import Variable
from ..._null.combine import HarmonicMean
from ..._null.gamma import log_gamma_sf
from ..._null.normal_limit import NAMES as SMOOTH_NAMES
from ..._null.result import Result, side_by_side
from ..._residuals.basis import ResidualBasis, Residualised, residualise
from ..._residuals.smoother import Centring
from ..._utils.types import Bools, Floats
from ..tables.adaptive_ensemble import SCALAR_WEIGHTS, calibrated_log_p
from .covariance import squares_of
from .serial import half_whitened

# Conventions:
_VARYING_SHARE = 0.2  # of the level
_UNITS_PER_FUNCTION, _MOST_JOINT_FUNCTIONS = 8, 50  # limits on the size of a joint basis

_SMOOTH_WEIGHTS = SCALAR_WEIGHTS[: len(SMOOTH_NAMES)] / SCALAR_WEIGHTS[: len(SMOOTH_NAMES)].sum()


def members_of(is_series: bool) -> tuple[list[str], Floats]:
    """Their names and their shares of the level."""
    if is_series:
        return list(SMOOTH_NAMES), _SMOOTH_WEIGHTS
    weights = np.append((1 - _VARYING_SHARE) * _SMOOTH_WEIGHTS, _VARYING_SHARE)
    return [*SMOOTH_NAMES, "varying"], weights


def is_varying(log_p: Floats) -> Bools:
    """From the members' log p-values ``(batch, members)``: whether "varying" clearly has the
    smallest.
    """
    if log_p.shape[1] == len(SMOOTH_NAMES):
        return np.zeros(len(log_p), dtype=bool)
    return log_p[:, -1] < 2 * log_p[:, :-1].min(axis=1) + np.log(_VARYING_SHARE)


class ResidualTest:
    """Holds the residualised bases of y, for any number of X."""

    def __init__(self, smoother: Centring, y: Variable) -> None:
        self.smoother, self.y = smoother, y
        self.n_members = len(members_of(smoother.is_series)[0])
        self.residualised = residualise(y, smoother, self._most_joint(y))
        if smoother.is_series:
            bases = [
                (half_whitened(basis, smoother), share) for basis, share in self.residualised.bases
            ]
            self.residualised = self.residualised._replace(bases=bases)

    def _most_joint(self, other: Variable) -> int:
        """The sizes of joint bases multiply, so against a vector or classes each is small."""
        most = min(self.smoother.n_units // _UNITS_PER_FUNCTION, _MOST_JOINT_FUNCTIONS)
        is_wide = other.is_classes or len(other.columns) > 1
        return max(int(np.sqrt(2 * most)) if is_wide else most, 2)

    def of_batch(self, x: ResidualBasis) -> Result:
        """Each of the batch against y."""
        return _combined([(self._of_bases(x, y), share) for y, share in _singly(self.residualised)])

    def of_variable(self, x: Variable) -> Result:
        """One X, as a batch of one."""
        residualised = residualise(x, self.smoother, self._most_joint(self.y))
        if residualised.bases and self.residualised.bases:
            found = _combined(
                [
                    (batch.take([row]), x_share * y_share)
                    for y, y_share in _singly(self.residualised)
                    for basis, x_share in residualised.bases
                    for batch in [self._of_bases(basis, y)]
                    for row in range(len(batch.log_p))
                ]
            )
        else:
            nothing = np.zeros((1, self.n_members))
            found = Result(np.array([np.inf]), nothing, nothing)
        found.is_x_determined = np.array([residualised.is_determined])
        return found

    def _of_bases(self, x: ResidualBasis, y: ResidualBasis) -> Result:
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
        return Result(overall, members[:, : self.n_members], statistics[:, : self.n_members])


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


def _combined(parts: list[tuple[Result, float]]) -> Result:
    """One result from those of several bases. Each member reports its best basis's statistic."""
    if len(parts) == 1:
        return parts[0][0]
    results, shares = zip(*parts, strict=True)
    each, combiner = side_by_side(results), HarmonicMean(np.array(shares))
    best = np.argmin(each.member_log_p - np.log(combiner.weights), axis=-1)[..., None]
    statistics = np.take_along_axis(each.statistics, best, axis=-1)[..., 0]
    return Result(combiner.bound(each.log_p), combiner.bound(each.member_log_p), statistics)
