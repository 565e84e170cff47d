"""Everything that the search for patterns yields, as plain data for an estimator to keep."""

from typing import Any

from .._ranking.side import Side
from .features import distinct_directions, importances
from .search import find_patterns


def explain(x: Side, y: Side, seed: int, n_components: int) -> dict[str, Any]:
    found = find_patterns(x, y, seed)
    return {
        "patterns": found._asdict(),
        "x_importances": importances(x, found.x_directions, found.z),
        "y_importances": importances(y, found.y_directions, found.z),
        "components": distinct_directions(x, found.x_directions, n_components),
    }
