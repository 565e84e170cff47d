"""The one type of result, from a single statistic's tail to a whole screen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from .._utils.types import Array, Bools, Floats, Ints

ABSENT: Array = np.array(np.nan)  # stands for a field that was not computed


def _absent() -> Array:
    return ABSENT


class Part(IntEnum):
    """The part of a relation that a coefficient and a shape describe, in a design with subjects."""

    ROWS = 0  # all rows alike, as in any other design
    WITHIN = 1
    BETWEEN = 2
    SLOPE = 3  # of each subject's course over time
    CURVATURE = 4

    @property
    def comparison(self) -> str:
        """Return the value of ``comparison`` that tests this part, or "" if there is none."""
        return ("", "within", "between", "change", "change")[self]


@dataclass
class Result:
    """The results of a batch of features.

    Every array has one entry per feature in its first axis, or is ``ABSENT``.

    With several targets, as in one class against the rest, the second axis runs over those.
    """

    log_p: Floats  # not capped at zero; infinite for a feature that cannot be tested

    # The members of the ensemble, in the last axis. A screen does not keep them.
    member_log_p: Floats = field(default_factory=_absent)
    statistics: Floats = field(default_factory=_absent)
    member_names: Sequence[str] = ()
    member_weights: Sequence[float] = ()
    is_approximate: bool = False

    # A permutation test keeps its exact fractions, which logarithms would round.
    counted_p: Floats = field(default_factory=_absent)
    counted_member_p: Floats = field(default_factory=_absent)
    null_distribution: Floats = field(default_factory=_absent)  # (features, permutations, members)

    n_samples: Ints = field(default_factory=_absent)
    # Whether the covariates leave little or nothing of the variable.
    is_x_determined: Bools = field(default_factory=_absent)
    is_y_determined: Bools = field(default_factory=_absent)
    lags: Ints = field(default_factory=_absent)  # the strongest, which the other fields describe
    lag_log_p: Floats = field(default_factory=_absent)  # (features, lags)

    # With subjects, the two parts of a relation. Each is infinite where there is no such part.
    within_log_p: Floats = field(default_factory=_absent)
    between_log_p: Floats = field(default_factory=_absent)
    parts: Ints = field(default_factory=_absent)  # the ``Part`` that the fields below describe

    # With nan_policy="include", the two parts of a feature, likewise.
    values_log_p: Floats = field(default_factory=_absent)
    missingness_log_p: Floats = field(default_factory=_absent)

    coefficients: Floats = field(default_factory=_absent)
    trends: Floats = field(default_factory=_absent)
    shapes: Array = field(default_factory=_absent)
    nonmonotone: Floats = field(default_factory=_absent)  # -log p of the non-monotone part

    @property
    def pvalues(self) -> Floats:
        return self.counted_p if self.counted_p.ndim else pvalues_of(self.log_p)

    @property
    def member_pvalues(self) -> Floats:
        counted = self.counted_member_p
        return counted if counted.ndim else pvalues_of(self.member_log_p)

    @property
    def lag_pvalues(self) -> Floats:
        return pvalues_of(self.lag_log_p) if self.lag_log_p.ndim else self.pvalues[:, None]

    @property
    def scores(self) -> Floats:
        return scores_of(self.log_p)

    @property
    def part_pvalues(self) -> Floats:
        """Return the p-values within and between subjects, with NaN for a part that is absent."""
        return pvalues_or_nan(np.array([self.within_log_p, self.between_log_p]))

    def set_tested(self, features: Any, tested: "Result") -> None:
        """Copy what a screen keeps of a test, as far as the test has it."""
        for name in ("log_p", "is_x_determined", "within_log_p", "between_log_p", "parts"):
            if (values := getattr(tested, name)).ndim:
                getattr(self, name)[features] = values

    def set_effects(self, features: Any, effects: tuple[Floats, Floats, Array]) -> None:
        self.coefficients[features], self.trends[features], self.shapes[features] = effects

    def take(self, index: Any) -> "Result":
        return _merged([self], lambda arrays: arrays[0][index])


def concatenated(parts: Sequence[Result]) -> Result:
    """Return one result with the features of each part in turn."""
    return _merged(parts, np.concatenate)


def interleaved(parts: Sequence[tuple[Ints, Result]]) -> Result:
    """Return one result from several, each given with the positions of its features."""
    if len(parts) == 1:
        return parts[0][1]
    positions, results = zip(*parts, strict=True)
    return concatenated(results).take(np.argsort(np.concatenate(positions)))


def side_by_side(parts: Sequence[Result]) -> Result:
    """Return results for the same features as one, with the parts in a new last axis."""
    return _merged(parts, lambda arrays: np.stack(arrays, axis=-1))


def _merged(parts: Sequence[Result], merge: Callable[[list[Array]], Array]) -> Result:
    arrays: dict[str, Any] = {
        name: merge([getattr(part, name) for part in parts])
        for name, value in vars(parts[0]).items()
        if isinstance(value, np.ndarray) and value.ndim
    }
    return Result(**vars(parts[0]) | arrays)


def pvalues_of(log_p: Floats) -> Floats:
    return np.exp(np.minimum(log_p, 0.0))


def pvalues_or_nan(log_p: Floats) -> Floats:
    """Return the p-values, with NaN where nothing could be tested."""
    return np.where(np.isinf(log_p), np.nan, pvalues_of(log_p))


def scores_of(log_p: Floats) -> Floats:
    """Return ``-log10 p``, which stays finite where p underflows."""
    return np.maximum(-log_p / np.log(10), 0.0) + 0.0  # the sum clears a negative zero
