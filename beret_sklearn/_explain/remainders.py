"""What is left of X and y to explain, once covariates or strata have had their part."""

import numpy as np

from .._adjusting.smoother import Centring
from .._adjusting.views import remainders_of
from .._ranking.ranks import levels_of, ranks_within
from .._ranking.side import Variable
from .._types import Floats, Ints


def remainders(x: Floats, y: Variable, smoother: Centring) -> tuple[Floats, Floats]:
    """Residuals if there are covariates, and else ranks within strata. Classes of y stay.

    Tied rows are first strewn over the ranks that they share. A tie falls in another place in each
    stratum, and at each value of a covariate, which would draw a pattern of its own.
    """
    by_strata, strata = not smoother.n_covariates, smoother.strata
    if strata is None or not by_strata:
        strata = np.zeros(smoother.n, dtype=np.int64)
    columns = x if y.is_classes else np.vstack([x, y.columns])
    ranks, widths = ranks_within(columns, strata), _tie_shares(columns, strata)
    if widths.any():
        # Drawn along the sorted rows, so that their order changes nothing.
        keys = [*ranks, *widths, *y.columns[: y.is_classes]]
        keys += [] if by_strata else list(remainders_of(ranks, smoother).round(9))
        draws = np.empty(ranks.shape)
        draws[:, np.lexsort(keys)] = np.random.default_rng(0).random(ranks.shape) - 0.5
        ranks += draws * widths * (widths < 1).any(axis=1, keepdims=True)
    left = ranks if by_strata else remainders_of(ranks, smoother)
    return left[: len(x)], y.columns if y.is_classes else left[len(x) :]


def _tie_shares(columns: Floats, strata: Ints) -> Floats:
    """For each tied value, the share of its stratum that has it; 0 for one that is not."""
    shares, sizes = np.empty(columns.shape), np.bincount(strata)
    for own, column in zip(shares, columns, strict=True):
        keys = levels_of(column).codes.astype(np.int64) * len(sizes) + strata
        _, codes, counts = np.unique(keys, return_inverse=True, return_counts=True)
        own[:] = (counts * (counts > 1))[codes] / sizes[strata]
    return shares
