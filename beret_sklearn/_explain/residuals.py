"""The residuals of X and y that patterns and pictures show, given covariates or strata."""

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import levels_of, ranks_within
from .._data.design import Design
from .._data.variable import Variable
from .._residuals.basis import score_residuals
from .._residuals.centring import Centring
from .._residuals.smoother import smoother_of
from .._term_search.adjustment import adjustment_for
from .._utils.types import Floats, Ints
from .search import Patterns, signs_of

# Our choice:
# A single column with so few values is shown as it is: its residuals would suggest a shape that it
# cannot have.
_FEW_VALUES = 4


def is_discrete(columns: Floats) -> bool:
    return len(columns) == 1 and len(np.unique(columns)) <= _FEW_VALUES


def most_runs(columns: Floats) -> float:
    """Return the most sign runs that a pattern along these columns can have."""
    return len(np.unique(columns)) if is_discrete(columns) else np.inf


def residuals_to_show(x: Floats, y: Variable, design: Design) -> tuple[Floats, Floats]:
    """Return X and y as residuals if there are covariates or the strata are subjects, and otherwise
    as ranks in strata.

    One variable stays as it is if it is the classes of y, or ``is_discrete``; ``adjusted_signs``
    allows for that. Both cannot, or the rows would show the confounding.

    Tied rows are first jittered over the ranks that they share. A tie falls in another place in
    each stratum, and at each value of a covariate, which would look like a pattern.
    """
    smoother = smoother_of(adjustment_for(design, y).design, x.shape[1])
    strata = smoother.strata
    by_strata = (
        not smoother.n_covariates and design.comparison != "within"
    )  # it has few rows to rank
    if strata is None or not by_strata:
        strata = np.zeros(smoother.n, dtype=np.int64)
    columns = x if y.is_classes else np.vstack([x, y.columns])
    ranks, widths = ranks_within(columns, strata), _tie_shares(columns, strata)
    if widths.any():
        # Drawn along the sorted rows, so that their order changes nothing.
        keys = [*ranks, *widths, *y.columns[: y.is_classes]]
        keys += [] if by_strata else list(score_residuals(ranks, smoother).round(9))
        draws = np.empty(ranks.shape)
        draws[:, np.lexsort(keys)] = np.random.default_rng(0).random(ranks.shape) - 0.5
        ranks += draws * widths * (widths < 1).any(axis=1, keepdims=True)
    left = ranks if by_strata else score_residuals(ranks, smoother)
    if y.is_classes:
        return left, y.columns
    if is_discrete(x):
        return x, left[len(x) :]
    return left[: len(x)], y.columns if is_discrete(y.columns) else left[len(x) :]


def adjusted_signs(
    x: RankedVariable, y: RankedVariable, pattern: Patterns, smoother: Centring
) -> tuple[Floats, Floats]:
    """Return each row's signs in X and y for one pattern, less what the ``smoother`` predicts."""
    a = signs_of(x, pattern.a, pattern.x_directions)[0]
    signs: Floats = np.array([a, signs_of(y, pattern.b, pattern.y_directions)[0]], dtype=float)
    residuals = smoother.fit(signs).residuals
    return residuals[0], residuals[1]


def with_adjusted_z(
    x: RankedVariable, y: RankedVariable, patterns: Patterns, smoother: Centring
) -> Patterns:
    """Return the patterns strongest first, with z as the sum of products of the adjusted signs over
    its standard error.
    """
    z = np.zeros(len(patterns.z))
    for place in range(len(z)):
        a, b = adjusted_signs(x, y, patterns.take(slice(place, place + 1)), smoother)
        z[place] = a @ b / np.sqrt(max(a**2 @ b**2, a @ a * (b @ b) / x.n, 1.0))
    return patterns._replace(z=z).strongest_first()


def _tie_shares(columns: Floats, strata: Ints) -> Floats:
    """Return for each tied value the share of its stratum that has it, and 0 for an untied one."""
    shares, sizes = np.empty(columns.shape), np.bincount(strata)
    for column_shares, column in zip(shares, columns, strict=True):
        keys = levels_of(column).codes.astype(np.int64) * len(sizes) + strata
        _, codes, counts = np.unique(keys, return_inverse=True, return_counts=True)
        column_shares[:] = (counts * (counts > 1))[codes] / sizes[strata]
    return shares
