"""Monte Carlo draws from the permutation null of a pair of scalars, given only its margins.

Only the rows off the most common value of x need a partner in y, so a draw costs just those rows.
The margins are put in a canonical form first, so that nothing else can change the draws.
"""

from typing import NamedTuple

import numpy as np

from .._basis.pairs import ONE_ROW_EACH, Counts, Margins, Pairs, StratumTables
from .._compiling import compiled
from .._utils.arrays import starts_of
from .._utils.types import Floats, Ints
from .shuffle import uniform_rows


class _Margin(NamedTuple):
    counts: Ints
    labels: Ints
    n_classes: int
    values: Floats | None

    @property
    def key(self) -> tuple:
        values = b"" if self.values is None else self.values.tobytes()
        labels = self.labels.tobytes() if self.n_classes else b""
        return self.counts.tobytes(), self.n_classes, labels, values


class MarginSampler:
    """A pair's margins in a standard order, for drawing tables.

    ``key`` is equal for pairs with the same null.
    """

    def __init__(self, pairs: Pairs, pair: int, keeps_y: bool = False) -> None:
        """Put a pair's margins in a standard order.

        With ``keeps_y``, y stays y and its classes keep their order.
        """
        span = slice(*pairs.tables.starts[pair : pair + 2])
        x, y = (ids[span] for _, ids in pairs.axes)
        axes = [
            _canonical_margins(pairs.x, x, relabel=True),
            _canonical_margins(pairs.y, y, not keeps_y),
        ]
        if not keeps_y:
            axes.sort(
                key=lambda margins: (_rows_off_modes(margins), sorted(one.key for one in margins))
            )
        tables = sorted(zip(*axes, strict=True), key=lambda stratum: [one.key for one in stratum])
        self.x, self.y = zip(*tables, strict=True)
        self.key = tuple(one.key for one in self.x + self.y)

    def as_pair(self) -> Pairs:
        """Return the margins as ``Pairs``, with room for the partners of one draw."""
        stored = np.array([_rows_off_modes([one]) for one in self.x])
        modes, each = np.array([one.counts.argmax() for one in self.x]), np.arange(len(self.x))
        first, room = np.cumsum(stored) - stored, np.zeros(stored.sum(), dtype=np.uint32)
        tables = StratumTables(
            np.array([0, len(each)]), each, each, modes, first, room, ONE_ROW_EACH
        )
        return Pairs(_joined(self.x), _joined(self.y), tables)


def sampled_pairs(pair: Pairs, draws: range) -> Pairs:
    """Return the numbered ``draws`` of tables with the margins of a pair from ``as_pair``."""
    y, width = pair.y, len(pair.tables.partners)
    levels = np.arange(len(y.counts)) - y.per_level(y.starts[:-1])
    pool = np.repeat(levels.astype(np.uint32), y.counts)
    uniforms = uniform_rows(0, draws.start, draws.stop, width)
    return pair.with_partners(_sample(pool, y.sizes, np.append(pair.tables.first, width), uniforms))


def _rows_off_modes(margins: list[_Margin]) -> int:
    return sum(int(one.counts.sum() - one.counts.max()) for one in margins)


def _canonical_margins(margins: Margins, ids: Ints, relabel: bool) -> list[_Margin]:
    """Return these margins. With ``relabel``, any classes are numbered by their counts."""
    spans, n_classes = [margins.span(one) for one in ids], margins.arrays.n_classes[ids[0]]
    counts, labels = ([field[span] for span in spans] for field in margins.arrays[1:3])
    if not n_classes:
        values = [None if margins.values is None else margins.values[span] for span in spans]
        return [
            _Margin(level_counts, names, 0, line)
            for level_counts, names, line in zip(counts, labels, values, strict=True)
        ]
    table = np.zeros((len(ids), n_classes), dtype=np.int64)
    for row, level_labels, level_counts in zip(table, labels, counts, strict=True):
        row[level_labels] = level_counts
    table = table[:, table.any(axis=0)]
    if relabel:
        by_content = np.lexsort(np.sort(table).T)
        table = table[:, np.lexsort((*table[by_content], table.sum(axis=0)))]
    return [_Margin(row[row > 0], np.flatnonzero(row), len(row), None) for row in table]


def _joined(margins: tuple[_Margin, ...]) -> Margins:
    counts, labels, n_classes, values = zip(*margins, strict=True)
    starts = starts_of(list(map(len, counts)))
    arrays = Counts(starts, np.concatenate(counts), np.concatenate(labels), np.array(n_classes))
    return Margins(arrays, None if values[0] is None else np.concatenate(values))


@compiled
def _sample(pool: Ints, sizes: Ints, starts: Ints, uniforms: Floats) -> Ints:
    """Draw columns ``starts[s]`` to ``starts[s + 1]`` of each row, without replacement, from the
    ``sizes[s]`` items of ``pool`` that belong to table s: the first steps of a shuffle.
    """
    partners = np.empty(uniforms.shape, dtype=np.uint32)
    swaps = np.empty(uniforms.shape[1], dtype=np.int64)
    for draw in range(len(uniforms)):
        offset = 0
        for s in range(len(sizes)):
            items, count = pool[offset:], starts[s + 1] - starts[s]
            for i in range(count):
                swaps[i] = i + np.int64(uniforms[draw, starts[s] + i] * (sizes[s] - i))
                items[i], items[swaps[i]] = items[swaps[i]], items[i]
                partners[draw, starts[s] + i] = items[i]
            for i in range(count - 1, -1, -1):  # restore the pool, so that draws stay separate
                items[i], items[swaps[i]] = items[swaps[i]], items[i]
            offset += sizes[s]
    return partners
