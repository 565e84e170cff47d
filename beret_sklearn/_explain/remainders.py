"""What is left of X and y to explain, once covariates or strata have had their part."""

import numpy as np

from .._adjusting.smoother import Smoother
from .._adjusting.views import remainders_of
from .._ranking.ranks import ranks_within
from .._ranking.side import Variable
from .._types import Floats, Ints


def remainders(
    x: Floats, y: Variable, strata: Ints | None, smoother: Smoother | None
) -> tuple[Floats, Floats]:
    """Residuals if there is a ``smoother``, and else ranks within strata. Classes of y stay."""

    def left_of(columns: Floats) -> Floats:
        if smoother is not None:
            return remainders_of(columns, smoother)
        assert strata is not None
        return np.array([ranks_within(column, strata) for column in columns])

    return left_of(x), y.columns if y.is_classes else left_of(y.columns)
