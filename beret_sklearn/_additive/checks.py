"""Refuse a y or a design for which no interaction can be tested."""

from .._data.design import Design
from .._data.variable import Columns
from .._designs.covariates.checks import check_smoother
from .._residuals.smoother import smoother_of

# Our choice:
_LEAST_SUBJECTS = 20  # the variance is estimated from one sum for each
_LEAST_ROWS_FOR_PAIRS = 30


def check_additive_model(y: Columns, design: Design) -> None:
    """Refuse a y or a design on which interactions cannot be tested. The rows are complete."""
    if y.n_outcomes > 1:
        raise ValueError(
            f"y has {len(y.values)} columns, but effects add up on the scale of one. "
            "Pass each column in turn."
        )
    smoother, likelihood = smoother_of(design, y.n), y.likelihood(design.strata)
    if likelihood:
        likelihood.check_size(smoother.n_covariates, smoother.n_centred)
    if y.values.min() == y.values.max():
        raise ValueError("y is constant, so no pair can act on it.")
    if y.n < _LEAST_ROWS_FOR_PAIRS:
        raise ValueError(
            f"Too few rows: an interaction needs {_LEAST_ROWS_FOR_PAIRS}, and there are {y.n}."
        )
    if design.subjects is not None and smoother.n_units < _LEAST_SUBJECTS:
        raise ValueError(
            f"An interaction needs at least {_LEAST_SUBJECTS} subjects, and there are "
            f"{smoother.n_units}. With fewer, chance differences in their slopes pass for one."
        )
    if design.covariates is not None and not likelihood:
        check_smoother(smoother)
