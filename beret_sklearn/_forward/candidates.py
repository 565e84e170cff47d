"""Rank what could be picked next: single features, and a pool of pairs that interact.

A pair's gain is less the logarithm of the number of pairs that it was chosen from. Where that
exceeds its new features' gains alone, it includes them. Two new features share it.
"""

from typing import NamedTuple

import numpy as np

from .._additive.main_effects import MainEffects
from .._additive.products import products_of
from .._additive.responses import ScaledResiduals
from .._additive.scan import count_pairs, scan_pairs
from .._null.gamma import chernoff_exponent
from .._residuals.axes import off_axes
from .._residuals.smoother import Smoother
from .._screen.tiles import CandidatePairs
from .._utils.types import Floats
from .model import Model, Pair

# Conventions:
_POOL = 48  # pairs kept from a scan, and from one step to the next
_PARTNERS = 12  # features that join the pool with each new pick, and as many earlier picks
_LEAST_LEADING = 16  # a scan of fewer features adds little to the pairs of the picks
_STRATA_AS_AXES = 64  # with more, a feature that varies mostly between strata is ranked too low
_ROWS_PER_PARABOLA = 16  # with fewer for each pick, only its trend is projected out of the others
# All pairs are scanned again only if the residual variance has fallen to this share.
_RESCAN_SHARE = 0.8

# For speed or memory only:
_POOL_VALUES = 2**22


class Proposal(NamedTuple):
    """One new feature, alone or with a pick as its partner; or two, each the other's."""

    gain: float  # for each new feature, in natural logarithms
    new: tuple[int, ...]
    pair: Pair | None = None


class Ranking(NamedTuple):
    gains: Floats  # of each feature, with those of its pairs; -inf for a pick or a constant
    proposals: list[Proposal]  # best first
    others: list[int]  # worth a test: they act on the spread of y, or vary with the covariates
    pairs: list[Pair]  # of two picks, worth adding to the model


class Candidates:
    """``pair_budget`` is the number of pairs to scan, or 0 to ignore interactions."""

    def __init__(self, empty: Model, pair_budget: float, n_jobs: int | None, verbose: int) -> None:
        self.problem, self.empty, self.n_jobs, self.verbose = empty.problem, empty, n_jobs, verbose
        self.features = self.problem.features
        self._restart()
        residuals = self._scaled(empty.residuals)
        self.marginal = self.effects.scores(residuals)[0]
        self.design_shares, self.n_design_axes = (
            self.effects.explained_shares,
            len(self.effects.axes),
        )

        # If not all pairs fit the budget, the features that are strongest alone meet all others.
        varying = self.features.varying
        self.by_strength = varying[np.argsort(-self.marginal.gains[varying], kind="stable")]
        counts = [count_pairs(len(varying), leading) for leading in range(len(varying) + 1)]
        self.n_leading = int(np.searchsorted(counts, pair_budget, side="right")) - 1
        self.n_leading *= self.n_leading >= min(_LEAST_LEADING, len(varying))
        self.n_pairs, self.n_scanned = counts[-1], counts[self.n_leading]
        self.has_pairs = bool(pair_budget and self.n_pairs)
        self.pool: set[Pair] = set()
        self.scanned_variance, self.interacting = np.inf, np.zeros(len(self.effects.widths), bool)
        if found := self._scan(empty):
            clear = found.scores > np.log(self.n_pairs)
            self.interacting[np.append(found.first[clear], found.second[clear])] = True

    def rank(self, model: Model, count: int) -> Ranking:
        """With about ``count`` proposals of each kind."""
        new = self._follow(model)
        residuals = self._scaled(model.residuals)
        targets = [residuals, *(self._other_targets(model) if count else [])]
        is_open = self.effects.widths > 0
        is_open[model.picks] = False
        alone, *other_gains = (
            np.where(is_open, scores.gains, -np.inf) for scores in self.effects.scores(*targets)
        )
        self._find_partners(new, residuals)
        gains, proposals, pairs = self._with_pairs(alone, model, residuals)
        proposals += [Proposal(alone[at], (at,)) for at in best_of(alone, count)]
        proposals.sort(key=lambda one: (-one.gain, one.pair is None, one.new))
        others = [at for merits in other_gains for at in best_of(merits, count // 3)]
        return Ranking(gains, proposals, others, pairs)

    def look_further(self, model: Model) -> bool:
        """Before stopping, refill the pool for the present residuals. Says whether it changed."""
        before = set(self.pool)
        if self.has_pairs and model.picks:
            self._scan(model)
            self._find_partners(model.picks[:-1], self._scaled(model.residuals))
        return self.pool != before

    def _other_targets(self, model: Model) -> list[ScaledResiduals]:
        targets, smoother = [], self.empty.smoother
        if self.problem.y.kind == "continuous":
            targets.append(model.smoother.fit(np.abs(model.residuals)).residuals)
        if len(smoother.modifiers):
            targets.append(products_of(smoother.modifiers, model.residuals))
        return list(map(self._scaled, targets))

    def _restart(self) -> None:
        """With only the design in the fit."""
        smoother, n = self.empty.smoother, self.features.n
        self.effects, self.followed = MainEffects(self.features.binned, n), list[int]()
        if smoother.strata is not None and len(smoother.sizes) <= _STRATA_AS_AXES:
            self.effects.add(1.0 * (smoother.strata == np.arange(len(smoother.sizes))[:, None]))
        assert isinstance(smoother, Smoother)
        self.effects.add(smoother.axes[1 : 1 + smoother.n_linear])

    def _follow(self, model: Model) -> list[int]:
        """Add the model's new picks to the fit, and return them."""
        known = self.followed
        if model.picks[: len(known)] != known:
            self._restart()
        for pick in model.picks[len(self.followed) :]:
            terms = self.features.terms(pick)
            has_room = len(self.effects.axes) * _ROWS_PER_PARABOLA < 2 * self.features.n
            functions = self.problem.functions(pick)[: 1 + has_room]
            functions = terms.scores if self.features.binned.is_classes[pick] else functions
            self.effects.add(model.smoother.centred(functions))
        self.followed = model.picks
        return [pick for pick in model.picks if pick not in known]

    def _scaled(self, residuals: Floats) -> ScaledResiduals:
        return ScaledResiduals.of(off_axes(residuals, self.effects.axes))

    def _scan(self, model: Model) -> CandidatePairs | None:
        variance = float(np.sum(model.residuals**2))
        if not self.n_scanned or variance > _RESCAN_SHARE * self.scanned_variance:
            return None
        self.scanned_variance = variance
        found = scan_pairs(
            self.features.binned, self.by_strength, self.n_leading, self._scaled(model.residuals),
            _POOL, self.n_jobs, self.verbose,
        )  # fmt: skip
        self.pool.update(zip(found.first.tolist(), found.second.tolist(), strict=True))
        return found

    def _find_partners(self, picks: list[int], residuals: ScaledResiduals) -> None:
        """Each of the picks against every feature, which joins the pool if it is among the best."""
        binned, widths = self.features.binned, self.problem.widths
        owners = np.repeat(np.arange(len(widths)), widths)
        for pick in picks * self.has_pairs:
            products = products_of(self.problem.functions(pick), residuals.values)
            products = off_axes(products, self.effects.axes)
            sums = np.bincount(owners, binned.squared_sums(widths, [products])[0], len(widths))
            squares = sums / np.maximum(binned.n_present, 1) / (np.sum(products**2) + 1e-12)
            df = residuals.df * widths[pick]
            gains = chernoff_exponent(squares * df * self.features.n, df * np.maximum(widths, 1))
            gains[widths == 0] = gains[pick] = -np.inf
            partners = best_of(gains, _PARTNERS) + [
                one for one in self.followed[:_PARTNERS] if one != pick
            ]
            self.pool.update((min(pick, other), max(pick, other)) for other in partners)

    def _with_pairs(
        self, alone: Floats, model: Model, residuals: ScaledResiduals
    ) -> tuple[Floats, list[Proposal], list[Pair]]:
        """The gains with those of the pairs, which are also proposed or offered to the model."""
        pool, picks = sorted(self.pool - set(model.pairs)), set(model.picks)
        searched = [self.n_pairs, len(self.by_strength) * len(picks), max(len(picks), 5) ** 2]
        # Against many classes, products also make up for a fit that is not on the logit scale.
        net = {
            pair: (gain - np.log(searched[len(picks.intersection(pair))])) / np.sqrt(residuals.df)
            for pair, gain in zip(pool, self._pair_gains(pool, picks, residuals), strict=True)
        }
        best_first = sorted(pool, key=lambda pair: -net[pair])[:_POOL]
        self.pool = set(best_first)
        gains, proposals, pairs = alone.copy(), [], []
        for pair in (pair for pair in best_first if net[pair] > 0):
            new = sorted(set(pair) - picks, key=lambda column: -alone[column])
            if not new:
                pairs.append(pair)
                continue
            gain = net[pair] + alone[new].sum() * (net[pair] > alone[new].sum())
            proposals.append(Proposal(gain / len(new), tuple(new), pair))
            if len(new) == 1:
                gains[new] = max(gains[new[0]], gain)
        return gains, proposals, pairs

    def _pair_gains(
        self, pool: list[Pair], picks: set[int], residuals: ScaledResiduals
    ) -> list[float]:
        """As in the scan, but with what is in the fit taken out of the new features."""
        binned, widths, n = self.features.binned, self.problem.widths, self.features.n
        step, gains, variances = max(_POOL_VALUES // (8 * n), 1), [], residuals.row_variances
        for pairs in (pool[start : start + step] for start in range(0, len(pool), step)):
            columns = np.unique(pairs)
            functions = binned.functions(columns, widths, n)
            is_new = np.repeat([column not in picks for column in columns], widths[columns])
            functions[is_new] = off_axes(functions[is_new], self.effects.axes)
            parts = dict(
                zip(columns, np.split(functions, np.cumsum(widths[columns])), strict=False)
            )
            products = np.vstack([products_of(parts[a], parts[b]) for a, b in pairs])
            products -= products.mean(axis=1, keepdims=True)
            squares = np.sum((products @ residuals.values.T) ** 2, axis=1)
            squares /= np.square(products, out=products) @ variances + 1e-3
            counts = widths[pairs].prod(axis=1)
            firsts = np.cumsum(counts) - counts
            both = (
                chernoff_exponent(squares[firsts], np.array(residuals.df)),
                chernoff_exponent(np.add.reduceat(squares, firsts), residuals.df * counts),
            )
            gains += np.maximum(*both).astype(np.float32).tolist()
        return gains


def best_of(gains: Floats, count: int) -> list[int]:
    """The places of the largest finite ones, in order. Of equals the first comes first."""
    best = np.argsort(-gains, kind="stable")[:count]
    return best[np.isfinite(gains[best])].tolist()
