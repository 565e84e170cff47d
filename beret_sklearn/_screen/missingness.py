"""Warn where the fact that a value is missing says something about y."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._basis.block import Block
from .._checks.design import name_list
from .._checks.missing import MissingColumn, missing_in
from .._data.design import Design
from .._data.variable import Columns
from .._engines.base import Request
from .._methods.adaptive.method import Adaptive
from .._plan import plan
from .._utils.arrays import starts_of
from .._utils.types import Floats
from .._utils.warn import warn
from .driver import block_edges

# Our choice:
_FALSE_WARNING_RATE = 1e-3  # for all the columns together
# Only columns that pass a chi-square test against so many bins of y are tested in the design.
_BINS_OF_Y, _FIRST_PVALUE = 8, 0.05


def warn_of_informative_missingness(
    of_x: Sequence[MissingColumn], y: Columns, design: Design
) -> None:
    """Test the missingness of X's columns and of the covariates against y as it was given."""
    design = replace(design, lags=(0,))
    if names := _related_to(y, of_x, design):
        warn(
            f"In {name_list(names)}, whether a value is missing is clearly related to y, and "
            'nan_policy="omit" hides that by dropping those rows. To test it, set '
            'nan_policy="include".'
        )
    if names := _related_to(y, missing_in(design.covariates), replace(design, covariates=None)):
        warn(
            f"Whether the covariate {name_list(names)} is missing is clearly related to y. "
            "Those rows are dropped, so the answer may not hold for them."
        )


def _related_to(y: Columns, missing: Sequence[MissingColumn], design: Design) -> list[str]:
    """Return the names of the columns whose missingness depends on y, the clearest first."""
    if not missing:
        return []
    names, rows = zip(*missing, strict=True)
    starts = starts_of(list(map(len, rows)))
    marks = sparse.csr_array((np.ones(starts[-1]), np.concatenate(rows), starts), (len(rows), y.n))
    outcomes = [y] if y.n_outcomes == 1 else _each_column(y)
    log_p = np.min([_log_pvalues(marks, outcome, design) for outcome in outcomes], axis=0)
    limit = np.log(_FALSE_WARNING_RATE / (len(names) * len(outcomes)))
    return [names[at] for at in np.argsort(log_p, kind="stable") if log_p[at] < limit]


def _each_column(y: Columns) -> list[Columns]:
    return [Columns(y.values[[at]], [labels], [""]) for at, labels in enumerate(y.labels)]


def _log_pvalues(marks: sparse.csr_array, y: Columns, design: Design) -> Floats:
    log_p = np.zeros(marks.shape[0])
    if len(suspects := np.flatnonzero(_pearson_pvalues(marks, y.as_outcome()) < _FIRST_PVALUE)):
        with suppress(ValueError):  # the design may suit a test only once those rows are dropped
            engine = plan(Adaptive(), design, y, Request())
            edges = block_edges(engine.costs(np.diff(marks.indptr)[suspects]), 1)
            for some in np.split(suspects, edges[1:-1]):
                log_p[some] = engine.test(Block(marks[some], {})).log_p
    return log_p


def _pearson_pvalues(marks: sparse.csr_array, y: Columns) -> Floats:
    """Test each row of 0 and 1 against the classes or bins of y, all in one matrix product."""
    values = y.values[0, rows := np.flatnonzero(y.complete_rows)]
    if y.labels[0] is None:
        values = (rankdata(values) - 0.5) * _BINS_OF_Y // len(rows)
    _, bins, sizes = np.unique(values, return_inverse=True, return_counts=True)
    counts = marks @ sparse.csr_array((np.ones(len(rows)), (rows, bins)), (y.n, len(sizes)))
    shares = counts.sum(axis=1) / len(rows)
    squares = counts.power(2) @ (1 / sizes) - len(rows) * shares**2
    return chdtrc(max(len(sizes) - 1, 1), squares / np.maximum(shares * (1 - shares), 1e-300))
