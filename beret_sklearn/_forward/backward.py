"""The backward pass: picks that the others make needless, or that a similar feature beats.

An early pick is chosen while the residuals are still large, so it may be a noisy copy of the
feature that matters. Both steps compare least-squares fits on a few functions of each pick.
"""

import numpy as np

from .._additive.responses import ScaledResiduals
from .._null.gamma import chernoff_exponent
from .._residuals.smoother import Smoother, smoother_of
from .._utils.arrays import best_of
from .._utils.row_functions import RowFunctions
from .._utils.types import Floats
from .model import Model, Pair

# Our choice:
_ROWS_FOR_FOUR_DEGREES = 12  # for each pick; with fewer it gets two
_DOUBTFUL = 1.5  # times the -log p that a pick needs to stay
_COPY_SHARE = 0.5  # of a pick's variance
_SUBSTITUTES, _LEAST_SHARED_VARIANCE = 6, 0.8  # for each pick, and with it
_SWAP_MARGIN = 1.5  # a log likelihood ratio, for each response
_NEEDLESS = 3.0  # about -log p of the pick, given its substitute

# For speed or memory only:
_ROWS_FOR_ONE_FIT = 50_000  # with more, two models' fits are not held at once


def needless_pick(model: Model, alpha: float, confirmed: dict[int, float]) -> int | None:
    """Return a pick that is not significant given the rest, at ``alpha`` over the number of picks;
    or None.

    The weakest is tested, and so are others that look doubtful. One that passes is ``confirmed``
    at its strength, and is tested again only if it loses half of that.
    """
    if len(model.picks) < 2:
        return None
    limit, fits = np.log(alpha / len(model.picks)), _Fits(model, [])
    losses = np.array([fits.loss_without(pick) for pick in model.picks], dtype=np.float32)
    for place, at in enumerate(np.argsort(losses, kind="stable")):
        pick = model.picks[at]
        if place and losses[at] > -_DOUBTFUL * limit:
            break
        if losses[at] > confirmed.get(pick, np.inf) / 2:
            continue
        if model.problem.y.n > _ROWS_FOR_ONE_FIT:
            model.release()
        rest = Model(model.problem, [one for one in model.picks if one != pick], model.pairs)
        pairs = [pair for pair in model.pairs if pick in pair]
        share = limit - np.log(1 + len(pairs))
        is_needed = rest.test_columns([pick])[0].log_p <= share
        if not is_needed and all(rest.test_pair(pair).log_p > share for pair in pairs):
            return pick
        confirmed[pick] = losses[at]
        del rest
    return None


def better_substitutes(model: Model, barred: list[int]) -> dict[int, int]:
    """Return, for some picks, a highly correlated feature that fits y clearly
    better in its place.
    """
    binned, n = model.problem.features.binned, model.problem.y.n
    widths = binned.widths(1, 0)
    picks, ordered = [pick for pick in model.picks if widths[pick]], np.flatnonzero(widths)
    if not picks:
        return {}
    trends = binned.functions(np.array(picks), widths, n)
    shared = binned.squared_sums(widths, list(trends[:, None]))
    shared /= np.outer(binned.n_present[picks], binned.n_present[ordered])
    shared[(shared < _LEAST_SHARED_VARIANCE) | np.isin(ordered, model.picks + barred)] = -np.inf
    swaps = [
        (pick, int(ordered[at]))
        for pick, row in zip(picks, shared.round(9), strict=True)
        for at in best_of(row, _SUBSTITUTES)
    ]
    if not swaps:
        return {}
    fits, found = _Fits(model, swaps), dict[int, int]()
    gains = np.array([fits.gain_of_swap(*swap) for swap in swaps], dtype=np.float32)
    for at in best_of(np.where(gains > _SWAP_MARGIN * fits.df, gains, -np.inf), len(swaps)):
        pick, other = swaps[at]
        if other not in found.values():
            found.setdefault(pick, other)
    return found


def renamed(pair: Pair, names: dict[int, int]) -> Pair:
    first, second = sorted(names.get(column, column) for column in pair)
    return first, second


class _Fits:
    """Regressions of y on the model's terms, with one pick left out or swapped."""

    def __init__(self, model: Model, swaps: list[tuple[int, int]]) -> None:
        problem, binned, n = model.problem, model.problem.features.binned, model.problem.y.n
        self.members: list[tuple[int, ...]] = [(pick,) for pick in model.picks] + [*model.pairs]
        needed = self.members + [one for swap in swaps for one in self._swapped(*swap)]
        widths = binned.widths(4 if n >= _ROWS_FOR_FOUR_DEGREES * len(model.picks) else 2, n)
        parts: dict[tuple[int, ...], Floats | RowFunctions] = {
            one: problem.products((one[0], one[1]))
            if one[1:]
            else problem.features.functions(one[0], widths)
            for one in dict.fromkeys(needed)
        }
        ends = np.cumsum(list(map(len, parts.values())))
        self.spans = dict(zip(parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        smoother = smoother_of(problem.design, n)
        terms, y = RowFunctions.of(*parts.values()), smoother.fit(problem.responses).residuals
        if isinstance(smoother, Smoother):
            terms = RowFunctions.of(smoother.fit(terms.dense()).residuals)
        else:
            terms = terms.centred(smoother.strata)
        self.gram, self.sums = terms.gram() + 1e-6 * n * np.eye(len(terms)), terms.sums_with(y)
        self.df = ScaledResiduals.of(model.residuals).df
        self.scale = self.df * n / (np.sum(model.residuals**2) + 1e-12)
        self.whole = self._explained(self.members)

    def loss_without(self, pick: int) -> float:
        """Return about ``-log p`` for leaving a pick out.

        Its interactions do not count if another pick could take them over.
        """
        first, others = (
            self.spans[pick,][0],
            [self.spans[one][0] for one in self.members if not one[1:]],
        )
        shared = (
            self.gram[first, others] ** 2 / np.diag(self.gram)[others] / self.gram[first, first]
        )
        has_copy = np.sum(shared > _COPY_SHARE) > 1
        gone = [one for one in self.members if one == (pick,) or (pick in one and not has_copy)]
        rest = [one for one in self.members if one not in gone]
        return self._evidence(self.whole - self._explained(rest), gone)

    def gain_of_swap(self, pick: int, other: int) -> float:
        """Return the log likelihood ratio for a swap, or 0 if the pick would still have something
        to add.
        """
        swapped = self._swapped(pick, other)
        explained = self._explained(swapped)
        still_adds = self._evidence(self._explained([*swapped, (pick,)]) - explained, [(pick,)])
        return (explained - self.whole) / 2 if still_adds < _NEEDLESS else 0.0

    def _evidence(self, squares: float, members: list[tuple[int, ...]]) -> float:
        df = self.df * sum(len(self.spans[one]) for one in members)
        return float(chernoff_exponent(np.array(squares), np.array(df)))

    def _swapped(self, pick: int, other: int) -> list[tuple[int, ...]]:
        return [tuple(sorted(other if at == pick else at for at in one)) for one in self.members]

    def _explained(self, members: list[tuple[int, ...]]) -> float:
        """Return what these members explain of y, as a chi-square."""
        some = np.concatenate([self.spans[one] for one in members])
        slopes = np.linalg.solve(self.gram[np.ix_(some, some)], self.sums[some])
        return float(self.scale * np.sum(slopes * self.sums[some]))
