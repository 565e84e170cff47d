"""Rank what could be picked next: single features, and pairs that interact."""

from typing import NamedTuple

import numpy as np

from .._additive.products import products_of
from .._additive.responses import ScaledResiduals
from .._basis.axes import off_axes
from .._residuals.smoother import Smoother
from .._utils.arrays import best_of
from .._utils.memo import cached_property
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats
from .model import Model, Pair
from .pool import PairPool
from .scores import FeatureEffects

# Our choice:
_STRATA_AS_AXES = 64  # with more, a feature that varies mostly between strata is ranked too low
_ROWS_PER_AXIS = 8  # with fewer, only a pick's trend is projected out of the others


class Proposal(NamedTuple):
    """One new feature, alone or with a pick as its partner; or two, each the other's."""

    gain: float  # for each new feature, in natural logarithms
    new: tuple[int, ...]
    pair: Pair | None = None


class Ranking(NamedTuple):
    gains: Floats  # of each feature, with those of its pairs; -inf for a pick or a constant
    proposals: list[Proposal]  # best first
    others: list[int]  # worth a test: they act on the spread of y, or vary with covariates or time
    pairs: list[Pair]  # of two picks, worth adding to the model


class Candidates:
    def __init__(self, empty: Model, pair_budget: float, n_jobs: int | None, verbose: int) -> None:
        """Score every feature and fill the pool of pairs, given the ``empty`` model of the design
        alone.
        """
        self.problem, self.empty, self.features = empty.problem, empty, empty.problem.features
        self._restart()
        residuals, varying = self._scaled(empty.residuals), np.flatnonzero(self.problem.widths)
        marginal = self.effects.scores(residuals)[0]
        self.marginal_gains, self.marginal_degrees = marginal.gains, marginal.df / residuals.df
        # Twice, for the choice of the number of degrees.
        self.marginal_log_p = marginal.log_p + np.log(2)
        if not empty.engine.counts_rows:
            self.marginal_log_p, self.marginal_gains = empty.log_pvalues, _gains_of(empty)
        self.design_shares = self.effects.explained_shares
        self.n_design_axes = len(self.effects.axes)
        strongest_first = varying[np.argsort(-self.marginal_gains[varying], kind="stable")]
        self.pool = PairPool(self.problem, strongest_first, pair_budget, n_jobs, verbose)
        self.pool.scan(empty, residuals)

    def rank(self, model: Model, count: int) -> Ranking:
        """Rank what could be picked next: the pool's pairs, and the best ``count`` features."""
        new_picks = self._follow(model)
        residuals = self._scaled(model.residuals)
        alone, others = self._single_features(model, residuals, count)
        singles = [Proposal(alone[at], (at,)) for at in best_of(alone, count)]
        ranking = Ranking(alone.copy(), singles, others, [])
        for pick in new_picks:
            self.pool.add_partners(pick, model, residuals, self.effects.axes)
        for pair, gain in self.pool.gains(model, residuals, self.effects.axes).items():
            new = sorted(set(pair) - set(model.picks), key=lambda column: -alone[column])
            if not new:
                ranking.pairs.append(pair)
            elif not model.engine.counts_rows:
                # With few subjects a pair's gain is on another scale, so single features go first.
                ranking.proposals.append(Proposal(0.0, tuple(new), pair))
            else:
                total = _gain_of_pair(gain, alone[new].sum())
                ranking.proposals.append(Proposal(total / len(new), tuple(new), pair))
                if len(new) == 1:
                    ranking.gains[new] = max(ranking.gains[new[0]], total)
        ranking.proposals.sort(key=lambda one: (-one.gain, one.pair is None, one.new))
        return ranking

    def _single_features(
        self, model: Model, residuals: ScaledResiduals, count: int
    ) -> tuple[Floats, list[int]]:
        """Return each feature's gain by itself, and the ``others`` of a ``Ranking``."""
        is_open = self.features.is_varying.copy()
        is_open[model.picks] = False
        if not model.engine.counts_rows:
            return np.where(is_open, _gains_of(model), -np.inf), []
        targets = [residuals, *(self._other_targets(model) if count else [])]
        alone, *other_gains = (
            np.where(is_open, scores.gains, -np.inf) for scores in self.effects.scores(*targets)
        )
        return alone, [at for gains in other_gains for at in best_of(gains, count // 3)]

    def look_further(self, model: Model) -> bool:
        """Refill the pool for the present residuals before the search stops, and return whether it
        changed.
        """
        before, residuals = set(self.pool.pairs), self._scaled(model.residuals)
        self.pool.scan(model, residuals)
        for pick in model.picks[:-1]:
            self.pool.add_partners(pick, model, residuals, self.effects.axes)
        return self.pool.pairs != before

    def _other_targets(self, model: Model) -> list[ScaledResiduals]:
        targets, smoother = [], self.empty.smoother
        if self.problem.y.kind == "continuous":
            targets.append(model.smoother.fit(np.abs(model.residuals)).residuals)
        if self._trend_residuals is not None:
            targets.append(model.smoother.fit(self._trend_residuals).residuals)
        if len(smoother.modifiers):
            targets.append(products_of(smoother.modifiers, model.residuals))
        return list(map(self._scaled, targets))

    @cached_property
    def _trend_residuals(self) -> Floats | None:
        likelihood = self.problem.y.likelihood(self.problem.design.strata)
        return likelihood.trend_residuals() if likelihood else None

    def _restart(self) -> None:
        """Start the fit again, with only the design in it."""
        smoother = self.empty.smoother
        self.effects, self.followed = FeatureEffects(self.features), list[int]()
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
            terms = self.features.terms(pick).with_dense_classes()
            has_room = len(self.effects.axes) * _ROWS_PER_AXIS < self.features.n
            functions = self.features.functions(
                pick, self.features.binned.widths(2 if has_room else 1, 0)
            )
            added = terms.scores if self.features.binned.is_classes[pick] else functions
            self.effects.add(RowFunctions.of(added).centred(model.smoother.strata))
        self.followed = model.picks
        return [pick for pick in model.picks if pick not in known]

    def _scaled(self, residuals: Floats) -> ScaledResiduals:
        return ScaledResiduals.of(off_axes(residuals, self.effects.axes))


def _gain_of_pair(interaction: float, main_effects: float) -> float:
    """Return a pair's gain, which includes its main effects only if the interaction is larger."""
    return interaction + main_effects if interaction > main_effects else interaction


def _gains_of(model: Model) -> Floats:
    """Return each feature's gain from the test itself, rounded so that the order of the rows cannot
    decide between equals.
    """
    return np.maximum(-model.log_pvalues, 0.0).astype(np.float32).astype(float)
