"""The test for covariates and for series: the adaptive statistics of the whitened Z of
``covariance.py``.

With covariates, one more member weighs the products by the covariates, to find effects that vary
with them (Scheidegger, Hörrmann and Bühlmann 2022).
"""

import numpy as np
from scipy.special import ndtri

from ..._data.variable import Variable
from ..._methods.adaptive.basis_test import (
    VARYING_SHARE,
    BasisTest,
    is_wide,
    most_joint,
    over_bases,
    singly,
    smooth_result,
)
from ..._methods.adaptive.ensemble import SMOOTH_WEIGHTS
from ..._methods.adaptive.normal_limit import NAMES as SMOOTH_NAMES
from ..._null.gamma import log_gamma_sf
from ..._null.result import Result
from ..._residuals.basis import ResidualBasis, Residualised, residual_basis, residualise
from ..._residuals.centring import Centring
from ..._utils.types import Bools, Floats
from ..series.covariance import half_whitened
from .covariance import squares_of

# Our choice:
_DIFFERENCE_LEVEL = 0.005  # of the test of whether a feature's missing values depend on y
_MOST_JOINT_PRODUCTS = 256  # so many functions that are tested jointly meet only y's first degrees

_SMOOTH_SHARES = np.array(SMOOTH_WEIGHTS) / sum(SMOOTH_WEIGHTS)


def members_of(is_series: bool) -> tuple[list[str], Floats]:
    """Return the members' names and their shares of the level."""
    if is_series:
        return list(SMOOTH_NAMES), _SMOOTH_SHARES
    weights = np.append((1 - VARYING_SHARE) * _SMOOTH_SHARES, VARYING_SHARE)
    return [*SMOOTH_NAMES, "varying"], weights


class ResidualTest(BasisTest):
    def __init__(self, smoother: Centring, y: Variable) -> None:
        self.smoother, self.most_joint = smoother, most_joint(smoother.n_units, is_wide(y))
        self.member_names, weights = members_of(smoother.is_series)
        self.member_weights = tuple(weights)
        bases, self.is_y_determined = residualise(y, smoother, self.most_joint)
        if smoother.is_series:
            bases = [(half_whitened(basis, smoother), share) for basis, share in bases]
        self.bases = singly(bases)

    @property
    def is_testable(self) -> bool:
        return bool(self.bases)

    def differs_on(self, is_missing: Bools) -> Bools:
        """Return, for each of ``(batch, n)``, whether y has another level or spread
        on those rows.
        """
        bases = [basis for basis, _ in self.bases]
        functions = np.vstack([one.residuals[0, : None if one.joint_df else 2] for one in bases])
        counts, n = np.count_nonzero(is_missing, axis=1), self.smoother.n
        z = np.abs(is_missing @ functions.T).max(axis=1) / np.sqrt(counts * (1 - counts / n))
        return z > -ndtri(_DIFFERENCE_LEVEL / 2 / len(functions))

    def bases_of(self, x: Variable) -> Residualised:
        return residualise(x, self.smoother, self.most_joint)

    def against_each(self, x: ResidualBasis) -> list[tuple[Result, float]]:
        return [(self._of_bases(x, y), share) for y, share in self.bases]

    def of_batch(self, x: ResidualBasis) -> Result:
        return over_bases(self.against_each(x))

    def of_functions(self, functions: Floats) -> float:
        basis = residual_basis(functions[None], self.smoother, len(functions))
        count = max(_MOST_JOINT_PRODUCTS // len(functions), 1)
        found = [(self._of_bases(basis, y.up_to(count)), share) for y, share in self.bases]
        return float(over_bases(found).log_p[0])

    def _of_bases(self, x: ResidualBasis, y: ResidualBasis) -> Result:
        limit, by_degree, varying, df = squares_of(x, y, self.smoother)
        smooth = smooth_result(limit, by_degree, SMOOTH_WEIGHTS)
        overall, log_varying = smooth.log_p, np.zeros_like(varying)
        if df:
            # The two are independent, so this is Šidák's rule with unequal shares.
            log_varying = log_gamma_sf(df / 2, varying / 2)
            overall = np.minimum(
                _for_share(overall, 1 - VARYING_SHARE), _for_share(log_varying, VARYING_SHARE)
            )
        statistics = np.column_stack([smooth.statistics, varying / max(df, 1)])
        members, count = np.column_stack([smooth.member_log_p, log_varying]), len(self.member_names)
        return Result(overall, members[:, :count], statistics[:, :count])


def _for_share(log_p: Floats, share: float) -> Floats:
    """Return ``log(1 - (1 - p)**(1 / share))``, which is Šidák's correction for a share of the
    level.
    """
    near = np.log(-np.expm1(np.log1p(-np.exp(np.clip(log_p, -30, -1e-12))) / share))
    return np.where(log_p > -30, near, log_p - np.log(share))
