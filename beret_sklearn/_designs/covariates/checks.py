"""Errors and warnings about covariates: too many of them, or an adjustment that falls short."""

from collections.abc import Sequence

from ..._checks.design import FEWER_COVARIATES, name_list
from ..._checks.options import in_words
from ..._data.design import Design
from ..._residuals.centring import Centring
from ..._residuals.smoother import Smoother
from ..._term_search.adjustment import Adjustment
from ..._utils.warn import warn

# Convention, as the usual rule of thumb for a regression:
_UNITS_PER_COVARIATE = 10


def warn_of_incomplete_adjustment(adjustment: Adjustment) -> None:
    if names := adjustment.unfitted_covariates():
        them = "them" if len(names) > 1 else "it"
        warn(
            "The adjustment is incomplete: y's residuals can still be predicted from "
            f"{in_words(names)}, so p-values may be too small. Add the function of {them} that y "
            f"follows as a covariate. If you do not know it, also pass narrow ranges of {them} "
            "as strata; for labels, each value."
        )


def check_smoother(smoother: Centring) -> None:
    if not isinstance(smoother, Smoother):
        if not smoother.has_enough_df:
            count = len(smoother.sizes)
            raise ValueError(
                f"Too few rows: {smoother.n} in {count} series leave nothing to test in time."
            )
        return
    units = "rows" if smoother.subjects is None else "subjects"
    sizes = (
        f"{smoother.n_covariates} covariates, counting each class, for {smoother.n_units:,} {units}"
    )
    if not smoother.has_enough_df:
        strata = "" if smoother.strata is None else f", in {len(smoother.sizes):,} strata"
        raise ValueError(f"Nothing is left to test: there are {sizes}{strata}. {FEWER_COVARIATES}")
    if smoother.n_covariates * _UNITS_PER_COVARIATE > smoother.n_units:
        warn(
            f"There are too many covariates: {sizes}. Their effects cannot be fitted well, so "
            f"p-values may be too small. Aim for {_UNITS_PER_COVARIATE} {units} or more for each. "
            + FEWER_COVARIATES
        )


def warn_of_determined(names: Sequence[str], design: Design) -> None:
    if not names:
        return
    cause, advice = "The covariates", ""
    if design.time is not None and design.comparison != "change":
        cause = "The time and any covariates"
        advice = ' To test a trend over time itself, leave time= out and set comparison="within".'
    warn(
        f"{cause} all but determine {name_list(names)}. What is left is mostly error of fit, so "
        f"the p-value is unreliable; where nothing is left, it is 1.{advice}"
    )
