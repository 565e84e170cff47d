"""The pairs that are worth watching from step to step, and what each would add to the model."""

from collections.abc import Iterator

import numpy as np

from .._additive.products import products_of
from .._additive.responses import ScaledResiduals
from .._additive.scan import count_pairs, scan_pairs
from .._basis.axes import off_axes
from .._null.gamma import chernoff_exponent
from .._utils.arrays import best_of
from .._utils.types import Floats, Ints
from .model import Model, Pair, SelectionProblem

# Our choice:
_POOL = 48  # pairs kept from a scan, and from one step to the next
_PARTNERS = 12  # features that join the pool with each new pick, and as many earlier picks
_LEAST_LEADING = 16  # a scan of fewer features adds little to the pairs of the picks
_LEAST_PICK_PAIRS = 25  # two picks must beat the best of so many pairs by chance
# All pairs are scanned again only if the residual variance has fallen to this share.
_RESCAN_SHARE = 0.8

# For speed or memory only:
_POOL_VALUES = 2**22


class PairPool:
    """The pairs of features that are worth scoring at each step.

    ``budget`` is the number to scan, or 0 to ignore interactions. If not all fit, the first of the
    ``columns`` meet all the others.
    """

    def __init__(
        self,
        problem: SelectionProblem,
        columns: Ints,
        budget: float,
        n_jobs: int | None,
        verbose: int,
    ) -> None:
        self.problem, self.columns, self.n_jobs, self.verbose = problem, columns, n_jobs, verbose
        self.binned, self.widths = problem.features.binned, problem.widths
        counts = [count_pairs(len(columns), leading) for leading in range(len(columns) + 1)]
        self.n_leading = int(np.searchsorted(counts, budget, side="right")) - 1
        self.n_leading *= self.n_leading >= min(_LEAST_LEADING, len(columns))
        self.n_pairs, self.n_scanned = counts[-1], counts[self.n_leading]
        self.is_used = bool(budget and self.n_pairs)
        self.pairs: set[Pair] = set()
        self.is_interacting = np.zeros(len(self.widths), dtype=bool)  # clearly so, in a scan
        self._scanned_variance = np.inf

    def scan(self, model: Model, residuals: ScaledResiduals) -> None:
        variance = float(np.sum(model.residuals**2))
        if not self.n_scanned or variance > _RESCAN_SHARE * self._scanned_variance:
            return
        self._scanned_variance = variance
        scores, first, second = scan_pairs(
            self.binned, self.columns, self.n_leading, residuals, _POOL, self.n_jobs, self.verbose
        )
        self.pairs.update(zip(first.tolist(), second.tolist(), strict=True))
        if not model.picks:
            self.is_interacting[np.array([first, second])[:, scores > np.log(self.n_pairs)]] = True

    def add_partners(
        self, pick: int, model: Model, residuals: ScaledResiduals, axes: Floats
    ) -> None:
        """Pair the pick with every feature, and keep the best. ``axes`` span the model's picks."""
        if not self.is_used or not self.widths[pick]:
            return
        widths, df = self.widths, residuals.df * self.widths[pick]
        products = off_axes(products_of(self.problem.functions(pick), residuals.values), axes)
        owners = np.repeat(np.arange(len(widths)), widths)
        sums = np.bincount(owners, self.binned.squared_sums(widths, [products])[0], len(widths))
        variances = np.maximum(self.binned.n_present, 1) * (
            np.mean(products**2) * len(products) / df + 1e-12
        )
        gains = chernoff_exponent(sums / variances, df * np.maximum(widths, 1))
        gains[widths == 0] = gains[pick] = -np.inf
        picks = [other for other in model.picks[:_PARTNERS] if widths[other]]
        partners = set(best_of(gains, _PARTNERS) + picks) - {pick}
        self.pairs.update((min(pick, other), max(pick, other)) for other in partners)

    def gains(self, model: Model, residuals: ScaledResiduals, axes: Floats) -> dict[Pair, float]:
        """Return the pairs' gains, best first, less the logarithm of the number of pairs that each
        was chosen from.

        Only the best stay in the pool, and only those with a gain are returned.
        """
        pairs, picks = sorted(self.pairs - set(model.pairs)), set(model.picks)
        found, width = list[float](), _POOL_VALUES // axes.shape[1]
        for batch in self._batches(pairs, width):
            found += self._scores(batch, picks, residuals, axes)
        searched = (
            self.n_pairs,
            len(self.columns) * len(picks),
            max(len(picks) ** 2, _LEAST_PICK_PAIRS),
        )
        # Against many classes, products also make up for a fit that is not on the logit scale.
        gains = {
            pair: (score - np.log(searched[len(picks.intersection(pair))])) / np.sqrt(residuals.df)
            for pair, score in zip(pairs, found, strict=True)
        }
        best = sorted(pairs, key=lambda pair: -gains[pair])[:_POOL]
        self.pairs = set(best)
        return {pair: gains[pair] for pair in best if gains[pair] > 0}

    def _batches(self, pairs: list[Pair], width: int) -> Iterator[list[Pair]]:
        """Yield runs of the pairs, whose columns have about ``width`` functions in all."""
        batch, columns = list[Pair](), set[int]()
        for pair in pairs:
            if batch and self.widths[list(columns.union(pair))].sum() > width:
                yield batch
                batch, columns = [], set()
            batch.append(pair)
            columns.update(pair)
        if batch:
            yield batch

    def _scores(
        self, pairs: list[Pair], picks: set[int], residuals: ScaledResiduals, axes: Floats
    ) -> list[float]:
        """Return the pairs' scores as in the scan, but with the ``axes`` taken out of the new
        features.
        """
        columns = np.unique(pairs)
        functions, widths = (
            self.binned.functions(columns, self.widths, axes.shape[1]),
            self.widths[columns],
        )
        is_new = np.repeat([column not in picks for column in columns], widths)
        functions[is_new] = off_axes(functions[is_new], axes)
        parts = dict(zip(columns, np.split(functions, np.cumsum(widths)[:-1]), strict=True))
        variances = residuals.row_variances
        squares = np.concatenate(
            [_product_squares(parts[a], parts[b], residuals.values, variances) for a, b in pairs]
        )
        counts = self.widths[pairs].prod(axis=1)
        firsts = np.cumsum(counts) - counts
        of_first = chernoff_exponent(squares[firsts], np.array(residuals.df))
        of_all = chernoff_exponent(np.add.reduceat(squares, firsts), residuals.df * counts)
        return np.maximum(of_first, of_all).astype(np.float32).tolist()


def _product_squares(f: Floats, g: Floats, residuals: Floats, variances: Floats) -> Floats:
    """Return a chi-square for each centred product of a row of f and one of g, forming none."""
    means, weighted = f @ g.T / f.shape[1], f * variances
    squares = sum(((f * one) @ g.T - means * one.sum()) ** 2 for one in residuals)
    spreads = (weighted * f) @ (g * g).T - 2 * means * (weighted @ g.T) + means**2 * variances.sum()
    return np.ravel(squares / (spreads + 1e-3))
