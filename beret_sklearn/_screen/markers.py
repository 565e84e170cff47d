"""Each class against the rest, with every feature read, sorted and ranked just once."""

from functools import cache

import numpy as np

from .._basis.pairing import TargetMargins, pair_up
from .._basis.pairs import ONE_ROW_EACH, Counts, Margins, Pairs, StratumTables
from .._basis.ranks import levels_of
from .._basis.sorting import sort_columns
from .._calibration.calibrate import analytic_tables
from .._data.sample import Design
from .._data.variable import Columns
from .._effects.of_tables import effects_of_pairs
from .._effects.profiles import MONOTONE, ONE_TURN
from .._effects.words import MEAN, Shape
from .._statistics.methods import Method
from .._utils.types import Array, Bools, Ints
from .batch import BaseScreen, Block, Screened, side_by_side
from .screen import Screen, labels_by_pair
from .viewed import ViewedScreen, Work

# A class that is second highest lies in the middle of the high values. It is called higher all the
# same, if the trend has this share of the squared coefficient.
_SHIFT_SHARE = 1 / 3
_CLASSES_AT_ONCE = 8  # each takes 4 bytes an entry, so these add little to a block's memory


class MarkerScreen(BaseScreen):
    """Results have a column for each of the labels of ``target``, which must all occur."""

    def __init__(self, method: Method, target: Columns, design: Design) -> None:
        self.n_classes, codes = target.n_classes, target.values
        each = (  # made only where needed, since each is as long as the table
            Columns((codes == code) + 0 * codes, [None], [""]) for code in range(self.n_classes)
        )
        self.whole = Screen(method, target, design._replace(covariates=None))
        self.residualised, self.screens, self.arrangement = None, [], self.whole.arrangement
        if design.needs_residuals:
            self.residualised = ViewedScreen(list(each), design, Work())
            self.is_target_determined = self.residualised.is_target_determined
            self.smoother = self.residualised.smoother
        elif not method.has_table_statistics:
            self.screens = [Screen(method, own, design, describes=True) for own in each]
        else:
            rows, self.uses_blas = self.whole.rows, False
            self.target = TargetMargins.of(
                levels_of(codes[0, rows]), True, self.whole.scheme.strata, rows
            )

    def costs(self, entries: Ints) -> Ints:
        if self.residualised is not None:
            return self.residualised.costs(entries)
        return self.whole.costs(entries) * max(self.n_classes // _CLASSES_AT_ONCE, 1)

    def run(self, block: Block) -> Screened:
        found = self._run(block)
        found.trends[block.is_classes] = 0.0  # two classes have a correlation, but no order
        return found

    def _run(self, block: Block) -> Screened:
        if self.residualised is not None:
            return side_by_side(self.residualised.run_all(block))
        if self.screens:
            return side_by_side([screen.run(block) for screen in self.screens])
        columns = sort_columns(block.values)
        paired = pair_up(columns, block.is_classes, self.target)
        found = Screened.untested(np.repeat(paired.n_samples[:, None], self.n_classes, axis=1))
        if paired.pairs is None:
            return found
        pairs, is_kept = against_rest(paired.pairs, self.n_classes)
        codes, originals = np.nonzero(is_kept)
        places = np.flatnonzero(paired.is_testable)[originals], codes
        ensemble = self.whole.method.table_ensemble(pairs)
        found.log_p[places] = analytic_tables(
            ensemble, ensemble.observed(), self.whole.tails
        ).overall
        known = labels_by_pair(block, columns, paired.is_testable, self.whole.rows)
        labels = {
            at: known[originals[at]]
            for at in np.flatnonzero(np.isin(originals, list(known))).tolist()
        }
        found.set_effects(places, effects_of_pairs(pairs, found.is_described[places], labels, None))
        return found


def against_rest(pairs: Pairs, n_classes: int) -> tuple[Pairs, Bools]:
    """From pairs whose y is classes, those of each class in turn as 1 and the rest as 0.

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
        np.append(0, np.cumsum(n_strata[n_strata > 0])),
        old.x[at],
        np.cumsum(varies).reshape(varies.shape)[codes, old.y[at]] - 1,
        old.implicit[at],
        old.first[at] - old.first[0] + codes * len(classes),
        partners,
        ONE_ROW_EACH,
    )
    return Pairs(pairs.x, margins, tables), n_strata > 0


def marker_shapes(found: Screened, label: object, y_name: str) -> Array:
    """From what was found of features against an indicator of the class."""
    is_shift = found.trends**2 > _SHIFT_SHARE * found.coefficients**2
    shifts = np.where(is_shift, np.sign(found.trends), 0).astype(int).tolist()

    @cache
    def words(shape: Shape, shift: int) -> str:
        if shift and (shape.family, shape.code) == (MEAN, -ONE_TURN):
            shape = Shape(MEAN, shift * MONOTONE)
        return shape.as_marker(label, y_name)

    return np.array(list(map(words, found.shapes, shifts)))
