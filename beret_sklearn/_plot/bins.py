"""Cut a column into quantile bins or classes, with a label for each."""

from typing import NamedTuple

import numpy as np

from .._data.units import ValueNames
from .._data.variable import Labels
from .._effects.words import class_order
from .._report import format_distinct
from .._utils.types import Floats, Ints
from .figures import shortened

# Our choice:
MOST_BINS = 12


class Bins(NamedTuple):
    codes: Ints
    labels: list[str]


def quantile_bins(values: Floats, classes: Labels, names: ValueNames, n_bins: int) -> Bins:
    """Return bins of about equal counts.

    Tied values stay in one bin, and the rarest of many classes share one.
    """
    levels, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if classes is not None:
        has_others = len(levels) > MOST_BINS
        largest = np.argsort(-counts, kind="stable")[: MOST_BINS - 1 if has_others else MOST_BINS]
        kept = {at: classes[int(levels[at])] for at in largest.tolist()}
        shown = sorted(kept, key=lambda at: class_order(kept[at]))
        places = np.full(len(levels), len(shown))
        places[shown] = np.arange(len(shown))
        labels = [shortened(str(kept[at]), 20) for at in shown]
        return Bins(places[codes], [*labels, "others"] if has_others else labels)
    places = np.arange(len(levels))
    if len(levels) > n_bins:
        middles = (np.cumsum(counts) - counts / 2) / len(values)
        places = np.unique((middles * n_bins).astype(int), return_inverse=True)[1]
    ends = [levels[places == at][[0, -1]] for at in range(places[-1] + 1)]
    if names is None:
        distinct = np.unique(ends).tolist()
        names = dict(zip(distinct, format_distinct(distinct), strict=True))
    labels = [" to ".join(dict.fromkeys(names[end] for end in both)) for both in ends]
    return Bins(places[codes], labels)
