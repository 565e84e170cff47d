"""Drop the rows on which a product could stand in for a missing value.

Where a column that matters is missing, its effect stays in the residuals. The products of columns
that go with it then predict y, though nothing interacts.
"""

import numpy as np

from .._basis.axes import principal_axes
from .._data.variable import Columns
from .._utils.memo import remembered
from .._utils.types import Bools
from .features import Features
from .main_effects import MainEffects
from .responses import ScaledResiduals

# Our choice:
_RELATED_PVALUE = 0.01  # for all the other columns together
_CHANCE_GAIN, _HARMLESS_SHIFT = 3.0, 0.3
_LEAST_ROWS_LEFT = 50


def matters_where_missing(gain: float, missing_share: float) -> bool:
    """Return whether a stand-in for an effect of ``gain`` (about -log p) could shift a z
    noticeably.
    """
    return bool(missing_share * np.sqrt(2 * max(gain - _CHANCE_GAIN, 0.0)) > _HARMLESS_SHIFT)


@remembered
def _is_predictable(features: Features, column: int) -> bool:
    """Return whether another column goes with this one's level or spread, where it is present."""
    binned = features.binned
    functions = binned.functions(np.array([column]), binned.widths(2, 2), features.n)
    targets = ScaledResiduals.of(principal_axes(functions)[0] * np.sqrt(binned.n_present[column]))
    log_p = np.delete(MainEffects(binned, features.n).scores(targets)[0].log_p, column)
    return bool(np.nanmin(log_p, initial=0.0) < np.log(_RELATED_PVALUE / max(len(log_p), 1)))


def rows_without_stand_ins(
    features: Features, columns: list[int], y: Columns
) -> tuple[Bools, list[int]]:
    """Return the rows that have each predictable one of ``columns``, as far as enough are left.

    With them come the columns that were passed over, since they would have left too few, or a
    single value of y, as the age at diagnosis does.
    """
    rows, passed_over = np.ones(features.n, dtype=bool), []
    for column in columns:
        if features.binned.n_present[column] < features.n and _is_predictable(features, column):
            is_present = features.block([column]).dense().is_present()[0]
            left = y.values[:, rows & is_present]
            if left.shape[1] >= _LEAST_ROWS_LEFT and np.any(left != left[:, :1]):
                rows &= is_present
            else:
                passed_over.append(column)
    return rows, passed_over
