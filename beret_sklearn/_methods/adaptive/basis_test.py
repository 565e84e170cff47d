"""Tests that take X and y as bases of functions. A vector has several, which share the level."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._basis.axes import principal_axes
from ..._basis.batch import FunctionBatch
from ..._data.variable import Variable
from ..._null.combine import HarmonicMean
from ..._null.result import Result, side_by_side
from ..._residuals.basis import ResidualBasis, Residualised, residualise
from ..._residuals.centring import Centring
from ..._utils.types import Bools, Floats, Ints
from .ensemble import Weights, calibrated_log_p
from .normal_limit import NAMES, NormalLimit

# Our choice:
VARYING_SHARE = 0.2  # of the level, for an effect that varies with the covariates
_UNITS_PER_FUNCTION, _MOST_JOINT_FUNCTIONS = 8, 50  # limits on the size of a joint basis

# Our choice after trials; benchmarks/subjects.py checks these values only:
# Subjects and events are few, and the rivals test only a trend. So that member gets the most.
TREND_FIRST = (0.6, 0.1, 0.2, 0.05, 0.05)


class BasisTest(ABC):
    """A test of bases of functions, which holds what is computed of y for any number of X."""

    member_names: Sequence[str] = NAMES
    member_weights: Sequence[float] = TREND_FIRST
    is_y_determined = False

    @property
    @abstractmethod
    def is_testable(self) -> bool:
        """Return whether anything is left of y."""

    @abstractmethod
    def bases_of(self, x: Variable) -> Residualised: ...

    @abstractmethod
    def against_each(self, x: ResidualBasis) -> list[tuple[Result, float]]:
        """Test a batch against each basis of y, and return each result with that basis's share of
        the level.
        """

    @abstractmethod
    def of_functions(self, functions: Floats) -> float:
        """Return the log p-value of ``functions (count, n)``, tested jointly."""

    def of_variable(self, x: Variable) -> Result:
        """Test one X, and return it as a batch of one."""
        residualised = self.bases_of(x)
        parts = [
            (batch.take([row]), x_share * y_share)
            for basis, x_share in residualised.bases
            for batch, y_share in self.against_each(basis)
            for row in range(len(batch.log_p))
        ]
        nothing = np.zeros((1, len(self.member_names)))
        found = over_bases(parts) if parts else Result(np.array([np.inf]), nothing, nothing)
        flags = [one.is_x_determined[0] for one, _ in parts if one.is_x_determined.ndim]
        found.is_x_determined = np.array([residualised.is_determined or any(flags)])
        return found


class SparseBasisTest(BasisTest):
    """A test that needs only sums over the rows of X's plain functions."""

    n_degrees: int  # of X
    n_units: int  # subjects or events
    is_y_wide = False

    def __init__(self, n: int) -> None:
        self.n = n

    @abstractmethod
    def against_each_stored(self, x: FunctionBatch) -> list[tuple[Result, float]]: ...

    def bases_of(self, x: Variable) -> Residualised:
        most = most_joint(self.n_units, self.is_y_wide)
        return residualise(x, Centring(self.n, None, None), most)

    def against_each(self, x: ResidualBasis) -> list[tuple[Result, float]]:
        return self.against_each_stored(stored(x))

    def of_functions(self, functions: Floats) -> float:
        batch = FunctionBatch.of_dense(orthonormal(functions)[None], is_joint=True)
        return float(over_bases(self.against_each_stored(batch)).log_p[0])


def stored(basis: ResidualBasis) -> FunctionBatch:
    functions = orthonormal(basis.residuals[0])[None] if basis.joint_df else basis.residuals
    return FunctionBatch.of_dense(functions, basis.joint_df > 0)


def orthonormal(functions: Floats) -> Floats:
    """Return uncorrelated functions of unit variance that span these centred ones."""
    scaled = functions / np.maximum(functions.std(axis=1, keepdims=True), 1e-300)
    return principal_axes(scaled)[0] * np.sqrt(functions.shape[1])


def most_joint(n_units: int, is_other_wide: bool) -> int:
    """Return the most functions in a joint basis.

    The sizes of two multiply, so against a vector or classes each is small.
    """
    most = min(n_units // _UNITS_PER_FUNCTION, _MOST_JOINT_FUNCTIONS)
    return max(int(np.sqrt(2 * most)) if is_other_wide else most, 2)


def is_wide(variable: Variable) -> bool:
    return variable.is_classes or len(variable.columns) > 1


def smooth_result(limit: NormalLimit, squares: Floats, weights: Weights) -> Result:
    """Return the smooth members and their one p-value, from chi-squares
    ``(height, width, batch)``.
    """
    statistics = limit.evaluate(squares)
    members = limit.log_sf(statistics)
    return Result(calibrated_log_p(limit, members, weights), members, statistics / limit.means)


def singly(bases: list[tuple[ResidualBasis, float]]) -> list[tuple[ResidualBasis, float]]:
    return [
        (basis.one(row), share) for basis, share in bases for row in range(len(basis.residuals))
    ]


def over_bases(parts: list[tuple[Result, float]]) -> Result:
    """Return one result from those of several bases.

    Each member reports its best basis's statistic.
    """
    if len(parts) == 1:
        return parts[0][0]
    results, shares = zip(*parts, strict=True)
    each, combiner = side_by_side(results), HarmonicMean(np.array(shares))
    best = np.argmin(each.member_log_p - np.log(combiner.weights), axis=-1)[..., None]
    statistics = np.take_along_axis(each.statistics, best, axis=-1)[..., 0]

    def combined(log_p: Floats) -> Floats:
        is_untested = np.isinf(log_p).all(axis=-1)
        return np.where(is_untested, np.inf, combiner.bound(np.minimum(log_p, 0.0)))

    found = Result(combined(each.log_p), combiner.bound(each.member_log_p), statistics)
    if each.is_x_determined.ndim:
        found.is_x_determined = np.asarray(each.is_x_determined.any(axis=-1))
    if each.parts.ndim:
        strongest = np.argmin(each.log_p - np.log(combiner.weights), axis=-1)
        found.parts = each.parts[np.arange(len(strongest)), strongest]
        found.within_log_p, found.between_log_p = map(
            combined, (each.within_log_p, each.between_log_p)
        )
    return found


def ordered_terms(limit: NormalLimit, p: int, q: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the pairs of degrees that the limit uses, simplest first; and the functions of x and
    of y in each term. A degree has p functions of x, or q of y.
    """
    x_degrees, y_degrees = np.nonzero(limit.is_used)
    order = np.lexsort((y_degrees, (x_degrees + 1) * (y_degrees + 1)))
    x_degrees, y_degrees = x_degrees[order], y_degrees[order]
    a = x_degrees[:, None] * p + np.arange(p * q) // q
    b = y_degrees[:, None] * q + np.arange(p * q) % q
    return x_degrees, y_degrees, a.ravel(), b.ravel()


def is_varying(log_p: Floats) -> Bools:
    """Return whether "varying" clearly has the smallest of the members' log p-values
    ``(batch, members)``.
    """
    if log_p.shape[1] == len(NAMES):
        return np.zeros(len(log_p), dtype=bool)
    return log_p[:, -1] < 2 * log_p[:, :-1].min(axis=1) + np.log(VARYING_SHARE)
