"""What is left of X and y to explain, once covariates or strata have had their part."""

from .._adjusting.smoother import Centring
from .._adjusting.views import remainders_of
from .._ranking.ranks import ranks_within
from .._ranking.side import Variable
from .._types import Floats


def remainders(x: Floats, y: Variable, smoother: Centring) -> tuple[Floats, Floats]:
    """Residuals if there are covariates, and else ranks within strata. Classes of y stay."""

    def left_of(columns: Floats) -> Floats:
        if smoother.n_covariates or smoother.strata is None:
            return remainders_of(columns, smoother)
        return ranks_within(columns, smoother.strata)

    return left_of(x), y.columns if y.is_classes else left_of(y.columns)
