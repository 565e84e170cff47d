"""A block of features, what a screen finds for it, and what every screen offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._basis.ranked_variable import RankedVariable
from .._calibration.schemes import PermutationScheme
from .._data.variable import Columns
from .._effects.shapes import LOG_DESCRIBED_BELOW, Effects
from .._residuals.smoother import Centring
from .._utils.types import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Block:
    """Features ``(width, n)``, dense or CSR, to test one by one or if ``is_group`` together."""

    values: Any
    labels: dict[int, list[Any]]  # by position, for class columns
    is_group: bool = False

    def __len__(self) -> int:
        return self.values.shape[0]

    @property
    def is_classes(self) -> Bools:
        return np.isin(np.arange(len(self)), list(self.labels))

    def dense(self) -> "Block":
        return replace(self, values=self.values.toarray()) if sparse.issparse(self.values) else self

    def on_rows(self, rows: Bools | Ints) -> "Block":
        """Dense, by a mask or by the rows' numbers."""
        if rows.dtype == bool and rows.all():
            return self.dense()
        return replace(self, values=np.ascontiguousarray(self.dense().values[:, rows]))

    def part(self, positions: Sequence[int] | Ints) -> "Block":
        labels = {at: self.labels[own] for at, own in enumerate(positions) if own in self.labels}
        return Block(self.values[np.asarray(positions)], labels)

    def columns(self, positions: Sequence[int] | None = None) -> Columns:
        """By default all of them."""
        part = self.part(range(len(self)) if positions is None else positions).dense()
        return Columns(
            part.values, [part.labels.get(at) for at in range(len(part))], [""] * len(part)
        )


class Screened(NamedTuple):
    """One entry for each feature, and with several targets one column for each."""

    log_p: Floats  # overall, not capped at zero; infinite for what cannot be tested
    n_samples: Ints
    is_determined: Bools  # by the covariates, or nearly
    lags: Ints
    coefficients: Floats
    trends: Floats
    shapes: Array

    @classmethod
    def untested(cls, n_samples: Ints) -> "Screened":
        size = n_samples.shape
        flags, lags = np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int64)
        return cls(np.full(size, np.inf), n_samples, flags, lags, *Effects.of_none(size))

    @property
    def is_described(self) -> Bools:
        return self.log_p < LOG_DESCRIBED_BELOW

    def set_effects(self, features: Any, effects: Effects) -> None:
        self.coefficients[features], self.trends[features], self.shapes[features] = effects

    def take(self, picked: Any) -> "Screened":
        return Screened._make(field[picked] for field in self)


def concatenated(parts: Sequence[Screened]) -> Screened:
    return Screened._make(map(np.concatenate, zip(*parts, strict=True)))


def side_by_side(parts: Sequence[Screened]) -> Screened:
    return Screened._make(np.stack(field, axis=1) for field in zip(*parts, strict=True))


class BaseScreen(ABC):
    is_target_determined = False  # by covariates
    smoother: Centring | None = None  # of all rows, if the test needs one
    arrangement: tuple[PermutationScheme, RankedVariable, float] | None = (
        None  # with y, and the method's floor factor
    )
    # BLAS rounds by a feature's place in its block. Only a screen that does without it may have
    # blocks that follow the number of workers.
    uses_blas = True

    @abstractmethod
    def costs(self, entries: Ints) -> Ints:
        """Of features with so many entries, for cutting them into blocks."""

    @abstractmethod
    def run(self, block: Block) -> Screened: ...
