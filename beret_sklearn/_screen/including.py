"""``nan_policy="include"``: test the values and the missing indicator, and join their results.

Any engine tests each part as it would a column. The p-values are joined by a weighted Bonferroni
correction, whose weights depend only on how many values are missing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._basis.block import Block
from .._data.indicators import missing_indicators, values_to_test
from .._effects.shapes import LOG_DESCRIBED_BELOW
from .._effects.words import NO_SHAPE, Shape
from .._engines.base import Engine
from .._null.result import Result, interleaved, side_by_side
from .._utils.types import Array, Bools, Floats, Ints

# Our choice:
# A part that rests on so many rows gets half the weight of a large one. One missing value then
# raises a p-value by a tenth, and does not double it.
_ROWS_FOR_HALF_WEIGHT = 10


def part_weights(n_missing: Array, n: int) -> Floats:
    """Return the weights of the values and of the indicator, which need not add up to 1."""
    counts = np.array([n - n_missing, np.minimum(n_missing, n - n_missing)])
    return counts / (counts + _ROWS_FOR_HALF_WEIGHT)


def joint_weights(is_missing: Bools) -> Floats:
    """Return the two weights for columns ``(width, n)`` that are tested together."""
    return part_weights(is_missing.sum(axis=1), is_missing.shape[1]).max(axis=1)


def indicators_in(block: Block) -> tuple[Ints, sparse.csr_array]:
    """Return the positions of the incomplete columns, and for each a row that marks the missing."""
    marks = block.values.copy() if sparse.issparse(block.values) else np.isnan(block.values)
    if sparse.issparse(marks):
        marks.data = np.isnan(marks.data)
        marks.eliminate_zeros()
    marks = sparse.csr_array(marks, dtype=float)
    incomplete = np.flatnonzero(np.diff(marks.indptr))
    return incomplete, marks[incomplete]


def including_missingness(engine: Engine, block: Block) -> Result:
    """Test each feature of the block by its values, and by where they are missing."""
    incomplete, marks = indicators_in(block)
    if not len(incomplete):
        return _of_values_alone(engine.test(block))
    if block.is_group:
        x = block.columns()
        parts = values_to_test(x, engine.design), missing_indicators(x)
        results = [engine.test(Block.of(part, is_group=True)) for part in parts]
        return joined_parts(results, joint_weights(np.isnan(x.values[:, engine.rows]))[:, None])
    of_values = engine.test(block)
    weights = part_weights(marks @ engine.rows, int(engine.rows.sum()))
    found = joined_parts([of_values.take(incomplete), engine.test(Block(marks, {}))], weights)
    complete = np.setdiff1d(np.arange(len(block)), incomplete)
    unchanged = _of_values_alone(of_values.take(complete))
    return interleaved([(complete, unchanged), (incomplete, found)])


def _of_values_alone(found: Result) -> Result:
    untested = np.full(found.log_p.shape, np.inf)
    return replace(found, values_log_p=found.log_p, missingness_log_p=untested)


class JoinedEvidence(NamedTuple):
    """The joint evidence of several parts, which are in the last axis of ``log_shares`` and
    ``is_described``.
    """

    log_p: Floats
    leading: Ints  # the part with the most evidence for its share of the level
    log_shares: Floats
    is_described: Bools  # the leading part, and any other that is significant

    @classmethod
    def of(cls, log_p: Floats, weights: Floats) -> "JoinedEvidence":
        """Return the parts' joint evidence.

        A part that could not be tested leaves its share to the others.
        """
        weights = np.where(np.isfinite(log_p), weights, 0.0) + 1e-300
        shares = np.log(weights / weights.sum(axis=-1, keepdims=True))
        leading = (corrected := log_p - shares).argmin(axis=-1)
        is_leading = np.arange(log_p.shape[-1]) == leading[..., None]
        is_described = is_leading | (corrected < LOG_DESCRIBED_BELOW)
        return cls(corrected.min(axis=-1), leading, shares, is_described)

    def smallest(self, log_p: Floats) -> Floats:
        """Join other log p-values of the same parts, with the same shares."""
        return np.min(log_p - self.log_shares, axis=-1)

    def largest(self, coefficients: Floats) -> Floats:
        return np.where(self.is_described, coefficients, 0.0).max(axis=-1)


def joined_parts(parts: Sequence[Result], weights: Floats) -> Result:
    """Return one result from those of the values and then of the indicators.

    ``weights`` is ``(parts, features)``. The shape names every part that is described, and the
    coefficient is the largest of theirs. The lag and the comparison are the leading part's.
    """
    each = side_by_side(parts)
    for_targets = tuple(range(1, each.log_p.ndim - 1))
    joined = JoinedEvidence.of(each.log_p, np.expand_dims(weights.T, for_targets))
    shapes = np.where(joined.is_described, each.shapes, np.array(NO_SHAPE)).reshape(-1, len(parts))
    return replace(
        each.take((*np.indices(joined.leading.shape), joined.leading)),
        log_p=joined.log_p,
        n_samples=each.n_samples.max(axis=-1),
        is_x_determined=parts[0].is_x_determined,
        is_y_determined=parts[0].is_y_determined,
        within_log_p=joined.smallest(each.within_log_p),
        between_log_p=joined.smallest(each.between_log_p),
        values_log_p=parts[0].log_p,
        missingness_log_p=parts[1].log_p,
        coefficients=joined.largest(each.coefficients),
        trends=parts[0].trends * joined.is_described[..., 0],
        shapes=np.array([_shape_of(*row) for row in shapes.tolist()]).reshape(joined.log_p.shape),
        nonmonotone=-joined.smallest(np.maximum(-each.nonmonotone, each.log_p)),
    )


def _shape_of(of_values: Shape, *others: Shape) -> Shape:
    return replace(of_values, missing=others) if set(others) != {NO_SHAPE} else of_values
