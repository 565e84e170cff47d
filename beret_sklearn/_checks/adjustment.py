"""The warning that the covariates still predict y's residuals."""

from .._term_search.adjustment import Adjustment
from .._utils.warn import warn
from .options import in_words


def warn_of_incomplete_adjustment(adjustment: Adjustment) -> None:
    if names := adjustment.unfitted_covariates():
        them = "them" if len(names) > 1 else "it"
        warn(
            "The adjustment is incomplete: y's residuals can still be predicted from "
            f"{in_words(names)}, so p-values may be too small. Add the function of {them} that y "
            f"follows as a covariate. If you do not know it, also pass narrow ranges of {them} "
            "as strata; for labels, each value."
        )
