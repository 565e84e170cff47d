"""The interface that every engine has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from .._basis.block import Block
from .._basis.cells import Grid
from .._basis.level_columns import LevelColumns
from .._checks.options import Reasons
from .._data.design import Design
from .._data.variable import Columns
from .._effects.shapes import LOG_DESCRIBED_BELOW, Effects
from .._methods.base import Method
from .._null.result import Result
from .._utils.limits import MIN_ROWS
from .._utils.types import Bools, Floats, Ints

# For speed or memory only:
_FINE_TABLE_COST = 512  # of one stratum's table of fine cells


class Output(Flag):
    """The outputs that an engine is to compute for each feature."""

    PVALUE = auto()
    COEFFICIENT = auto()
    SHAPE = auto()  # needs the coefficient; beside p-values, only for the small ones
    NONMONOTONE = auto()  # only for two scalars with exchangeable rows


DESCRIBED = Output.PVALUE | Output.COEFFICIENT | Output.SHAPE


@dataclass(frozen=True)
class Request:
    """The outputs to compute, and how to calibrate them.

    Only ``test_one`` can run a permutation test.
    """

    outputs: Output = Output.PVALUE
    calibration: str = "asymptotic"
    n_permutations: int = 0
    n_jobs: int | None = None
    verbose: int = 0


class Target(NamedTuple):
    """y and its design, on those ``rows`` of the table where neither has a missing value."""

    y: Columns
    design: Design
    rows: Bools

    @classmethod
    def of(cls, y: Columns, design: Design) -> "Target":
        return cls.on_rows(y, design, y.complete_rows & design.complete_rows(y.n))

    @classmethod
    def on_rows(cls, y: Columns, design: Design, rows: Bools) -> "Target":
        """Return y and its design on ``rows`` that are known to be complete."""
        return cls(y.take(rows), design.take(rows), rows)


Comparison = tuple["Engine", Block]
Planner = Callable[[Method, Design, Columns, Request], "Engine"]


class Engine(ABC):
    """A way to a p-value, bound to a method, a y and a design. Any number of X can be tested.

    Nothing is computed until it is needed, so an engine costs little to make.
    """

    is_symmetric = True  # whether swapping a scalar X and y leaves the p-value as it is
    # BLAS rounds by a feature's place in its block. So blocks may follow the number of workers
    # only if the engine does without it.
    uses_blas = True
    can_share_fit = False  # see ``shares_fit``; with missing values it is then not symmetric
    counts_rows = True  # whether evidence grows with the rows, as cheap scores of them assume
    allows_shared_trend = False  # whether one over the visits is part of the null

    def __init__(self, method: Method, target: Target, request: Request) -> None:
        self.method, self.target, self.request = method, target, request
        self.y, self.design, self.rows = target

    @abstractmethod
    def test(self, block: Block) -> Result:
        """Test each feature of the block on its complete rows, and return the outputs requested."""

    @abstractmethod
    def test_one(self, x: Columns) -> Result:
        """Test one X that has the rows of ``self.y``, and return the members' results too."""

    @abstractmethod
    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        """Refuse a design that cannot be tested, and warn of one that can hardly reach ``alpha``.

        ``x`` is given for a single test, and left out for a screen.
        """

    @abstractmethod
    def costs(self, entries: Ints) -> Ints:
        """Return the work for features with so many stored values, for cutting them into blocks."""

    @property
    @abstractmethod
    def test_name(self) -> str:
        """Return the name of the test, as docs/methods.md has it."""

    @abstractmethod
    def ignored_options(self, is_x_scalar: bool) -> Reasons:
        """Return the options of ``BERETTest`` that change no p-value, each with the reason."""

    @property
    def has_chosen_terms(self) -> bool:
        """Return whether y called for further terms of the covariates. X in its place might not."""
        return False

    @classmethod
    def test_many(cls, comparisons: Iterable[Comparison]) -> list[Result]:
        """Test each block with its engine. The engines are of this class, and differ only in y."""
        return [engine.test(block) for engine, block in comparisons]

    def grid_for_pairs(self, block: Block) -> Grid | None:
        """Return the grid on which ``test_pairs`` can take these columns, if it can."""
        return None

    def test_pairs(self, columns: LevelColumns, features: Ints, targets: Ints) -> Result:
        """Test each of ``features`` against the matching one of ``targets``, whatever this engine's
        y.
        """
        raise NotImplementedError(f"{type(self).__name__} tests one target.")

    def shares_fit(self, block: Block) -> Bools:
        """Return ``(features, targets)``: where a feature with missing values uses the fit to all
        the rows.

        ``test_one`` then takes such an X as it is.
        """
        return np.zeros((1 if block.is_group else len(block), self.y.n_targets), dtype=bool)

    def for_feature(self, x: Columns) -> "Engine":
        """Return the engine that tests this X, which is another if its design depends on X."""
        return self

    def test_functions(self, functions: Floats) -> float:
        """Return the log p-value of ``functions (count, n)`` jointly, in a design
        with covariates.
        """
        raise NotImplementedError(f"{type(self).__name__} tests no given functions.")

    def check_reach(self, pvalue: float, goal: str) -> None:
        """Warn if the design cannot give so small a p-value, which that ``goal`` needs."""
        return None

    def interval(self, x: Columns, coefficient: float, level: float) -> tuple[float, float]:
        """Return a confidence interval about the coefficient of one X."""
        raise NotImplementedError(f"{type(self).__name__} has no confidence intervals.")

    @property
    def is_testable(self) -> bool:
        """Return whether there are enough rows to test."""
        return self.y.n >= MIN_ROWS

    def wants(self, output: Output) -> bool:
        return output in self.request.outputs

    def gets_shape(self, log_p: Floats) -> Bools:
        is_untested = np.isinf(log_p) & (not self.wants(Output.PVALUE))
        return ((log_p < LOG_DESCRIBED_BELOW) | is_untested) & self.wants(Output.SHAPE)


def untested(n_samples: Ints) -> Result:
    """Return a screen's blank result for features with so many rows, for an engine to fill in."""
    shape = n_samples.shape
    found = Result(np.full(shape, np.inf), n_samples=n_samples, nonmonotone=np.zeros(shape))
    found.is_x_determined, found.is_y_determined = np.zeros((2, *shape), dtype=bool)
    found.lags, found.parts = np.zeros((2, *shape), dtype=np.int64)
    found.within_log_p, found.between_log_p = np.full((2, *shape), np.inf)
    found.coefficients, found.trends, found.shapes = Effects.of_none(shape)
    return found


def single(found: Result) -> Result:
    """Return the result of ``test_one``, with the fields that every such result has."""
    found.lags = np.zeros(1, dtype=np.int64)
    if not found.is_x_determined.ndim:
        found.is_x_determined = found.is_y_determined = np.zeros(1, dtype=bool)
    return found


def table_cost(method: Method, n_classes: int, strata_sizes: Ints) -> int:
    """Return what a feature costs, however few its stored values."""
    cells = 2**method.d_max
    pooled = max(cells * max(cells, n_classes), n_classes**2 // 4)
    return pooled + int(np.minimum(strata_sizes**2 + 16, _FINE_TABLE_COST).sum())
