"""Classes have no order, so a pattern along one column of them only splits them in two."""

from typing import Any, NamedTuple

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._basis.ranks import ranks_within
from .._checks.options import in_words
from .._data.variable import Labels, sources
from .._effects.profiles import MONOTONE
from .._effects.words import DIFFERENCES, UNNAMED, class_name, class_order, difference_words
from .._utils.types import Floats
from .search import Patterns, signs_of

# Our choice:
_MOST_NAMED = 4


class Explained(NamedTuple):
    """The rows on which patterns were found."""

    x: RankedVariable
    y: RankedVariable
    x_numbers: Floats  # as they were given, with classes as indicators
    x_labels: list[Labels]
    classes: list[Any] | None  # of y
    x_names: list[str]
    y_name: str


def split_words(rows: Explained, pattern: Patterns, up: int) -> str | None:
    """Return words for how y differs in the fewer classes, for a single pattern with so many sign
    runs ``up`` y.
    """
    owners = sources(rows.x_labels)
    column, *others = np.unique(owners[pattern.x_directions[0] != 0]).tolist()
    if others or (labels := rows.x_labels[column]) is None:
        return None
    members, left = (
        np.vstack([1 - values, values]) if len(labels) == 2 else values
        for values in (rows.x_numbers[owners == column], rows.x.variable.columns[owners == column])
    )
    signs = signs_of(rows.x, pattern.a, pattern.x_directions)[0].astype(float)
    signs, scores = (values - values.mean() for values in (signs, _y_scores(rows, pattern, up)))
    is_named, rises = members @ signs > 0, signs @ scores >= 0
    if 2 * is_named.sum() > len(labels) or (2 * is_named.sum() == len(labels) and not rises):
        is_named, rises = ~is_named, not rises
    # The search moves classes in bunches, so the words may be untrue of one of them.
    is_true = is_named & ((left @ scores > 0) == rises)
    is_named = is_true if is_true.any() and up in DIFFERENCES else is_named
    if not is_named.any():
        return None
    where = _name_classes([labels[code] for code in np.flatnonzero(is_named)], rows.x_names[column])
    if rows.classes is None:
        return f"y {difference_words(up, 1 if rises else -1, where)}"
    label = rows.classes[pattern.b[0]]
    what = f"class {label}" if rows.y_name == UNNAMED else f"{rows.y_name}={label}"
    return f"{what} {'more' if rises else 'less'} often in {where}"


def _y_scores(rows: Explained, pattern: Patterns, up: int) -> Floats:
    """Return scores that are high where y is high, is spread, or is the pattern's class."""
    y = rows.y
    if y.is_classes:
        return signs_of(y, pattern.b, pattern.y_directions)[0].astype(float)
    ranks = ranks_within(pattern.y_directions[:, y.used] @ y.scores, np.zeros(y.n, dtype=int))[0]
    return ranks if up == MONOTONE else np.abs(ranks - ranks.mean())


def _name_classes(labels: list[Any], column: str) -> str:
    names = [class_name(label, column) for label in sorted(labels, key=class_order)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    return in_words(names)
