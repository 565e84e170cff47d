"""Re-rank the best proposals by how well a kernel regression on them and the picks predicts y.

Additive scores miss how a few features carve up the space together, which is what a model with so
few depends on. The loss is the leave-one-out squared error of Nadaraya and Watson's estimator, with
a Gaussian kernel on the features' ranks and Scott's rate for its bandwidth.
"""

import numpy as np

from .._additive.responses import ScaledResiduals
from .._utils.arrays import hashed
from .._utils.types import Floats
from .candidates import Proposal
from .model import Model, SelectionProblem

# Fitted; benchmarks/selection.py measures what each buys:
_MOST_KERNEL_PICKS = 7  # with more, the regression is too noisy to improve on the scores

# Our choice after trials; benchmarks/selection.py checks these values only:
_LEAST_KERNEL_ROWS = 300  # and so it is with fewer rows
_BANDWIDTH, _KERNEL_SHARE = 0.7, 0.6  # its scale, and the regression's weight in the gain

# Our choice:
_RERANKED = 12
_MISSING_PLACE = 4.0  # in standard deviations from the middle
_CLEAR_LEAD = 2.0  # a proposal with so many times the gain of the next needs no second look
_PRIOR_WEIGHT = 0.02  # of the mean of y, relative to a typical row's neighbours

# For speed or memory only:
_PREDICTED, _NEIGHBOURING = 1000, 2000  # distinct rows
_FARTHEST_EXPONENT = -25.0  # a product of three such weights is still a normal float32


def reranked(proposals: list[Proposal], model: Model, responses: Floats) -> list[Proposal]:
    """Return the proposals with the best reordered by a kernel regression of ``responses``, the
    residuals given the design alone.
    """
    problem, best = model.problem, list(dict.fromkeys(one.new for one in proposals))[:_RERANKED]
    if not 0 < len(model.picks) <= _MOST_KERNEL_PICKS or problem.y.n < _LEAST_KERNEL_ROWS:
        return proposals
    if not model.engine.counts_rows:  # a row's neighbours would be those of its own subject
        return proposals
    if problem.features.is_group[[*model.picks, *(at for new in best for at in new)]].any():
        return proposals  # a group has no one coordinate
    runner_up = next((one for one in proposals if one.new != best[0]), None)
    if runner_up is None or proposals[0].gain > _CLEAR_LEAD * runner_up.gain:
        return proposals
    regression = _KernelRegression(model, [column for new in best for column in new], responses)
    scale = problem.y.n * ScaledResiduals.of(model.residuals).df / 2
    before = regression.log_loss(())
    gains = {new: scale * (before - regression.log_loss(new)) / len(new) for new in best}
    blended = [
        one._replace(gain=_KERNEL_SHARE * gains[one.new] + (1 - _KERNEL_SHARE) * one.gain)
        for one in proposals
        if one.new in gains
    ]
    blended.sort(key=lambda one: -round(one.gain, 2))  # equals keep their order
    return blended + [one for one in proposals if one.new not in gains]


class _KernelRegression:
    """A kernel regression on a sample of the rows.

    Equal rows are merged, and the sample goes by their content, not their order.
    """

    def __init__(self, model: Model, candidates: list[int], responses: Floats) -> None:
        problem, columns = model.problem, list(dict.fromkeys(model.picks + candidates))
        self.is_classes = problem.features.binned.is_classes
        values = np.array([self._coordinate(problem, column) for column in columns])
        keys = np.zeros(problem.y.n, dtype=np.uint64)
        for one in values:
            keys = hashed(keys + np.rint(1e6 * (one - one.min())).astype(np.uint64))
        keys, firsts, inverse, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        kept = np.argsort(keys / counts, kind="stable")[:_NEIGHBOURING]
        self.values = dict(zip(columns, values[:, firsts[kept]], strict=True))
        per_row = [*responses, np.ones(problem.y.n), np.sum(responses**2, axis=0)]
        totals = np.column_stack([np.bincount(inverse, one)[kept] for one in per_row])
        self.sums, self.predicted = totals[:, :-1].astype(np.float32), totals[:_PREDICTED]
        width, n = len(model.picks) + 1, counts[kept].sum()
        self.bandwidth = _BANDWIDTH * width**0.25 * n ** (-1 / (width + 4))
        self.weights = self._kernel(model.picks[0])
        for pick in model.picks[1:]:
            self.weights *= self._kernel(pick)
            np.maximum(self.weights, np.float32(np.exp(_FARTHEST_EXPONENT)), out=self.weights)
        np.fill_diagonal(self.weights, 0.0)

    def _coordinate(self, problem: SelectionProblem, column: int) -> Floats:
        """Return each row's place along a column.

        A class is placed by its rank in size, and a missing value that counts lies far from all.
        """
        features = problem.features
        if self.is_classes[column]:
            return np.nan_to_num(features.block([column]).dense().values[0], nan=-1.0)
        trend, *indicator = features.functions(column, features.binned.widths(1, 1))
        return (trend + _MISSING_PLACE * (indicator[0] > 0 if indicator else 0)).round(9)

    def _kernel(self, column: int) -> Floats:
        """Return a column's kernel as ``(predicted, neighbours)``, looked up from its few distinct
        values.
        """
        levels, codes = np.unique(self.values[column], return_inverse=True)
        gaps = np.subtract.outer(levels, levels)
        squares = 2.0 * (gaps != 0) if self.is_classes[column] else gaps**2
        table = np.exp(np.maximum(-squares / (2 * self.bandwidth**2), _FARTHEST_EXPONENT))
        return np.take(table.astype(np.float32), codes, axis=1).take(codes[:_PREDICTED], axis=0)

    def log_loss(self, new: tuple[int, ...]) -> float:
        weights = self.weights
        for kernel in map(self._kernel, new):
            weights = np.multiply(weights, kernel, out=kernel)
        sums, counts, squares = self.predicted[:, :-2], *self.predicted[:, -2:].T
        near = weights @ self.sums + self.predicted[:, :-1]
        others = np.maximum(near[:, -1] - 1, 0.0)
        shrink = 1 / (others + _PRIOR_WEIGHT * np.median(others) + 1e-4)
        # A row's prediction is shrink * (near - its y), so its error is y + shrink * (y - near).
        fitted = near[:, :-1] * shrink[:, None]
        errors = (1 + shrink) * ((1 + shrink) * squares - 2 * np.sum(sums * fitted, axis=1))
        return float(np.log(max(np.sum(errors + counts * np.sum(fitted**2, axis=1)), 1e-6)))
