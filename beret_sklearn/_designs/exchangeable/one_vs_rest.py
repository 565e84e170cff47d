"""Each class against the rest, or another. Results have a column for each; all must occur."""

import numpy as np

from ..._basis.block import Block
from ..._basis.pairing import TargetMargins
from ..._basis.pairs import ONE_ROW_EACH, Counts, Margins, Pairs, StratumTables
from ..._basis.ranks import levels_of
from ..._checks.options import Reasons
from ..._data.variable import Columns
from ..._engines.base import Engine, Output, Request, Target, untested
from ..._methods.base import Method
from ..._null.result import Result, side_by_side
from ..._utils.arrays import starts_of
from ..._utils.memo import cached_property
from ..._utils.types import Bools, Ints
from .permutation import PermutationEngine
from .tables import TableEngine, labels_by_pair

# For speed or memory only:
_CLASSES_AT_ONCE = 8  # each takes 4 bytes an entry, so these add little to a block's memory


class OneVsRestEngine(PermutationEngine):
    """An engine for each class against the rest, which runs one of its ``engines`` for each."""

    def __init__(
        self, method: Method, target: Target, request: Request, engines: list[Engine]
    ) -> None:
        super().__init__(method, target, request)
        self.engines = engines

    def test(self, block: Block) -> Result:
        return side_by_side([engine.test(block) for engine in self.engines])

    @property
    def test_name(self) -> str:
        return self.engines[0].test_name

    def ignored_options(self, is_x_scalar: bool) -> Reasons:
        return self.engines[0].ignored_options(is_x_scalar)

    def costs(self, entries: Ints) -> Ints:
        return super().costs(entries) * max(self.y.n_classes // _CLASSES_AT_ONCE, 1)


class SeparateClassEngine(OneVsRestEngine):
    """An engine for classes whose ``engines`` have different rows or terms, and so check them
    separately.
    """

    def __init__(
        self, method: Method, target: Target, request: Request, engines: list[Engine]
    ) -> None:
        super().__init__(method, target, request, engines)
        self.uses_blas = any(engine.uses_blas for engine in engines)

    def check(self, alpha: float | None, x: Columns | None = None) -> None:
        for engine in self.engines:
            engine.check(alpha)

    def check_reach(self, pvalue: float, goal: str) -> None:
        for engine in self.engines:
            engine.check_reach(pvalue, goal)

    def costs(self, entries: Ints) -> Ints:
        return np.max([engine.costs(entries) for engine in self.engines], axis=0)


class OneVsRestTableEngine(TableEngine):
    """An engine for each class against the rest that sorts and ranks every feature just once."""

    @cached_property
    def y_margins(self) -> TargetMargins:
        return TargetMargins.of(levels_of(self.y.values[0]), True, self.scheme.strata, self.rows)

    def test(self, block: Block) -> Result:
        paired, n_classes = self.pair(block), self.y.n_classes
        found = untested(np.repeat(paired.n_samples[:, None], n_classes, axis=1))
        if paired.pairs is None:
            return found
        pairs, is_kept = against_rest(paired.pairs, n_classes)
        classes, originals = np.nonzero(is_kept)
        places = np.flatnonzero(paired.is_testable)[originals], classes
        self.fill_pairs(pairs, places, found)
        if self.wants(Output.SHAPE):
            known = labels_by_pair(block, paired.is_testable, self.rows)
            of_classes = np.flatnonzero(np.isin(originals, list(known))).tolist()
            labels = {at: known[originals[at]] for at in of_classes}
            self.describe(pairs, places, found, labels, None)
        return found

    def costs(self, entries: Ints) -> Ints:
        return super().costs(entries) * max(self.y.n_classes // _CLASSES_AT_ONCE, 1)


def against_rest(pairs: Pairs, n_classes: int) -> tuple[Pairs, Bools]:
    """Return the pairs of each class in turn as 1 and the rest as 0, from pairs whose y is classes.

    With them comes which ``(classes, pairs)`` they are: those in which that y ever varies.
    """
    y, old = pairs.y, pairs.tables
    inside = np.zeros((n_classes, len(y.sizes)), dtype=np.int64)
    inside[y.arrays.labels, y.per_level(np.arange(len(y.sizes)))] = y.counts
    varies = (inside > 0) & (inside < y.sizes)
    counts = np.stack([y.sizes - inside, inside], axis=2)[varies].ravel()
    starts, labels = np.arange(0, len(counts) + 1, 2), np.arange(len(counts)) % 2
    margins = Margins(Counts(starts, counts, labels, np.full(len(starts) - 1, 2)))

    lengths = np.diff(old.first, append=len(old.partners))
    classes = y.arrays.labels[np.repeat(y.starts[old.y], lengths) + old.partners[old.first[0] :]]
    partners = (classes == np.arange(n_classes)[:, None]).astype(np.uint32).ravel()
    codes, at = np.nonzero(varies[:, old.y])
    n_strata = np.add.reduceat(varies[:, old.y].astype(np.int64), old.starts[:-1], axis=1)
    tables = StratumTables(
        starts_of(n_strata[n_strata > 0]),
        old.x[at],
        np.cumsum(varies).reshape(varies.shape)[codes, old.y[at]] - 1,
        old.implicit[at],
        old.first[at] - old.first[0] + codes * len(classes),
        partners,
        ONE_ROW_EACH,
    )
    return Pairs(pairs.x, margins, tables), n_strata > 0
