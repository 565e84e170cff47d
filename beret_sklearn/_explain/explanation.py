"""Everything that the search for patterns yields, as plain data for an estimator to keep."""

from typing import Any

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.walsh import contrasts_of
from .._residuals.smoother import Centring
from .features import distinct_directions, importances
from .residuals import with_adjusted_z
from .search import find_patterns


def explain(
    x: RankedVariable,
    y: RankedVariable,
    seed: int,
    n_components: int,
    smoother: Centring | None,
    most_runs: tuple[float, float],
) -> dict[str, Any]:
    """A ``smoother`` is given if a side still holds the effects of covariates or strata.

    Residuals can draw more bands than a side has values, which are its ``most_runs``.
    """
    found = find_patterns(x, y, seed)
    for ranked, field, most in zip((x, y), "ab", most_runs, strict=True):
        if ranked.is_scalar and not ranked.is_classes and most < ranked.n_cells:
            signs = contrasts_of(ranked).signs[getattr(found, field)][:, ranked.cell_counts[0] > 0]
            found = found.take(np.count_nonzero(np.diff(signs), axis=1) < most)
    if smoother is not None:
        found = with_adjusted_z(x, y, found, smoother)
    return {
        "patterns": found._asdict(),
        "x_importances": importances(x, found.x_directions, found.z),
        "y_importances": importances(y, found.y_directions, found.z),
        "components": distinct_directions(x, found.x_directions, n_components),
    }
