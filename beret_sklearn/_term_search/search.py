"""Add and drop terms in rounds, until no proposed one fits the residuals.

A test given covariates is biased by the product of the errors of X's and y's fits, so fitting y
well is enough. Given y the terms are fixed, so one that enters by chance costs only a little power.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._basis.axes import off_axes, principal_axes
from .._residuals.centring import Centring
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats
from .lack_of_fit import LackOfFit, lack_of_fit
from .proposals import Proposer
from .stepwise import NEW_SHARE, Shortlist, entering_terms, regression, slopes_of, staying_terms
from .surfaces import best_surface
from .term import Term, refitted
from .whitening import Whitener

# Our choice:
_LEAST_ROUNDS, _ROUNDS_BEFORE_RIDGES, _TERMS_PER_ROUND = 12, 2, 12
_ROWS_FOR_MAIN_EFFECTS = 200  # from here on, the strongest slopes are tried in interactions too
_LEAST_SCANNED_GAIN = 8.0  # for a first term to be fitted at all
_TERMS_FOR_SURFACE, _COST_OF_CHOSEN_TERM = 5, 8.0  # what a search gains from noise with each
SUSPECT_PVALUE = 0.02  # of the test for lack of fit

ResponsesGiven = Callable[[Floats], Floats]  # ``(responses, n)``, given the terms chosen so far


class _WhitenedFit(NamedTuple):
    """A fit whose rows are all orthogonal to the fixed terms, and whose residuals have unit
    variance.
    """

    terms: Floats
    responses: Floats
    residuals: Floats


class TermSearch:
    """A search that adds at most ``room`` of the ``proposer``'s terms to the ``fixed (count, n)``
    ones.
    """

    def __init__(self, proposer: Proposer, fixed: Floats, centring: Centring, room: int) -> None:
        self.proposer, self.fixed, self.centring = proposer, fixed, centring
        self.room, self.chosen = room, list[Term]()
        self.suspect_response: Floats | None = None  # one that was left with a lack of fit
        self.too_intricate: list[int] = []  # the covariates of a surface that was too coarse
        self._suspects: list[int] = []  # the covariates on whose grid that showed
        self._strongest: list[int] = []  # by their slopes
        self._ridge_terms: list[Term] | None = None
        self.absorb(fixed[:0], 0)

    @property
    def values(self) -> Floats:
        """Return the chosen terms, as ``(count, n)``."""
        return np.reshape([term.values for term in self.chosen], (-1, self.centring.n))

    @property
    def active(self) -> list[int]:
        """Return the covariates that have shown an effect, the clearest first."""
        of_terms = (at for term in self.chosen for at in sorted(term.covariates))
        return list(dict.fromkeys([*self._suspects, *of_terms, *self._strongest]))

    def absorb(self, effects: Floats, df: int) -> None:
        """Add ``effects``, which took so many degrees of freedom to fit, to the fixed terms."""
        self.fixed = np.vstack([self.fixed, effects]) if len(effects) else self.fixed
        self._absorbed_df = df
        self._whiten_by(None)
        self._plain_axes = self.axes

    def run(self, responses_given: ResponsesGiven, is_mean: bool = True) -> None:
        """Add terms, and keep those of earlier runs. Only a mean gets the costly kinds."""
        self.chosen = [term._replace(is_kept=True) for term in self.chosen]
        responses = responses_given(self.values)
        if is_mean and self.centring.n >= _ROWS_FOR_MAIN_EFFECTS:
            self._strongest = self.proposer.with_clear_slopes(responses[0])[:2]
        for count in range(1, max(_LEAST_ROUNDS, self.room // 2) + 1):
            if not len(responses) or not len((fit := self._fit(responses)).residuals):
                return
            if has_grown := self._add_terms(responses, fit, is_mean):
                self._backfit(responses)
                responses = responses_given(self.values)
            is_due = bool(self.chosen) and (count >= _ROUNDS_BEFORE_RIDGES or not has_grown)
            if is_mean and is_due and self._ridge_terms is None:
                self._ridge_terms = self.proposer.ridge_terms(responses[0], self.active)
            elif not has_grown and not (is_mean and self._find_suspects(responses, fit)):
                break
        if is_mean and len(self.chosen) >= _TERMS_FOR_SURFACE:
            self._try_surfaces(responses)
            responses = responses_given(self.values)
            self._find_suspects(responses, self._fit(responses))

    def residuals(self, responses: Floats, is_fitted: Bools | slice = slice(None)) -> Floats:
        """Return the residuals of least squares on the fixed terms, and on these chosen ones."""
        residuals = off_axes(self.centring.off_groups(responses), self._plain_axes)
        if not len(terms := self.values[is_fitted]):
            return residuals
        return regression(off_axes(self.centring.off_groups(terms), self._plain_axes), residuals)[1]

    def fitted_parts(self, responses: Floats) -> list[Floats]:
        """Return the first response's fit; and with chosen terms, its linear and curved parts."""
        terms = self.centring.functions_off_groups(RowFunctions.of(self.fixed, self.values))
        slopes, count = slopes_of(terms, responses[:1])[:, 0], len(self.fixed)
        parts = [slopes[:count] @ self.fixed]
        if self.chosen:
            curved = slopes[count:] @ self.values
            parts = [parts[0] + curved, parts[0], curved]
        return [((part - part.mean()) / (part.std() + 1e-9)).round(7) for part in parts]

    def test_fit(self, residuals: Floats) -> LackOfFit:
        """Test the first of some whitened ``residuals (responses, n)`` for a lack of fit."""
        if not np.any(np.abs(residuals[:1]) > NEW_SHARE):
            return LackOfFit(1.0, ())
        predictors, subjects = self.proposer.predictors, self.centring.subjects
        return lack_of_fit(predictors, self.active, residuals[0], subjects)

    @property
    def _df(self) -> int:
        n_fitted = self.centring.class_df + self._absorbed_df + len(self.axes) + len(self.chosen)
        return max(self.centring.n_centred - n_fitted, 1)

    def _whiten_by(self, residuals: Floats | None) -> None:
        self.whiten = Whitener(self.centring, residuals)
        self.axes = principal_axes(self.whiten(self.fixed))[0]

    def _whitened(self, terms: Floats) -> Floats:
        return off_axes(self.whiten(terms), self.axes) if len(terms) else terms

    def _fit(self, responses: Floats) -> _WhitenedFit:
        if self.centring.subjects is not None or self.centring.is_series:
            residuals = self.residuals(responses)
            self._whiten_by(residuals if np.mean(residuals**2) > NEW_SHARE else None)
        terms, responses = self._whitened(self.values), self._whitened(responses)
        residuals = regression(terms, responses)[1] if len(terms) else responses
        variances, axes = np.linalg.eigh(residuals @ residuals.T / self._df)
        left = np.flatnonzero(variances > NEW_SHARE)[::-1]
        sphering = (axes[:, left] / np.sqrt(variances[left])).T
        return _WhitenedFit(terms, sphering @ responses, sphering @ residuals)

    def _add_terms(self, responses: Floats, fit: _WhitenedFit, is_mean: bool) -> bool:
        """Do one round forward and backward, and return whether a new term stayed."""
        if (most := min(_TERMS_PER_ROUND, self.room - len(self.chosen))) < 1:
            return False
        # Beside chosen terms, or once whitened, a scan can underrate a term by any amount.
        least_gain = _LEAST_SCANNED_GAIN if self.whiten.is_plain and not self.chosen else 0.0
        shortlist = self.proposer.terms(
            self.whiten.transposed(fit.residuals),
            self.fitted_parts(responses),
            self.chosen,
            self.active if is_mean or self.chosen else [],
            least_gain,
        )
        proposed = Shortlist.of(shortlist, self._ridge_terms or [])
        if not proposed.terms:
            return False

        def off_chosen(terms: Floats) -> Floats:
            return regression(fit.terms, terms)[1] if len(fit.terms) else terms

        def left_of(terms: Floats) -> Floats:
            return off_chosen(self._whitened(terms))

        def transposed(left: Floats) -> Floats:
            return self.whiten.transposed(off_chosen(left))

        count, subjects = len(self.chosen), self.centring.subjects
        entered = entering_terms(
            proposed,
            left_of,
            transposed,
            fit.residuals,
            self._df,
            count,
            most,
            subjects,
        )
        if not entered:
            return False
        new = proposed.values[entered]
        self.chosen += [
            proposed.terms[at]._replace(values=values)
            for at, values in zip(entered, new, strict=True)
        ]
        del proposed
        staying = self._drop_needless(np.vstack([fit.terms, self._whitened(new)]), fit.responses)
        return max(staying, default=-1) >= count

    def _drop_needless(self, terms: Floats, responses: Floats) -> list[int]:
        must_stay = np.array([term.is_kept for term in self.chosen])
        staying = staying_terms(terms, responses, self._df, must_stay)
        self.chosen = [self.chosen[at] for at in staying]
        return staying

    def _backfit(self, responses: Floats) -> None:
        """Fit each step and class effect anew given the other terms, which may have come later."""
        free = [at for at, term in enumerate(self.chosen) if term.refit and not term.is_kept]
        if not free or len(self.chosen) < 2:
            return
        terms, responses, _ = self._fit(responses)
        slopes, residuals = regression(terms, responses)
        for at in free if len(responses) else ():
            partial = residuals + np.outer(slopes[at], self.whiten(self.chosen[at].values[None]))
            moved = refitted(self.chosen[at], self.whiten.transposed(partial))
            if not np.allclose(moved.values, self.chosen[at].values):
                trial = np.vstack([terms[:at], self._whitened(moved.values[None]), terms[at + 1 :]])
                found = regression(trial, responses)
                if np.sum(found[1] ** 2) < np.sum(residuals**2) * (1 - 1e-9):
                    self.chosen[at], terms, (slopes, residuals) = moved, trial, found

    def _try_surfaces(self, responses: Floats) -> None:
        """Add a smooth surface if it beats the terms that it spans, by Akaike's criterion."""
        ordered = [at for at in self.active if at in self.proposer.ordered]
        squares = np.sum(self.residuals(responses[:1]) ** 2)
        if not ordered or not self.whiten.is_plain or squares < NEW_SHARE * self.centring.n:
            return
        for members in dict.fromkeys(frozenset(ordered[:size]) for size in (2, 3)):
            is_other = np.array([not term.covariates <= members for term in self.chosen])
            left = self.residuals(responses[:1], is_other)[0]
            if (surface := best_surface(self.proposer.raws[sorted(members)], left)) is None:
                continue
            gain = (1 - np.sum((left - surface.values) ** 2) / squares) * self._df
            if gain > 2 * surface.df - _COST_OF_CHOSEN_TERM * np.sum(~is_other):
                self.too_intricate = sorted(members) if surface.is_too_coarse else []
                self.chosen.append(Term(surface.values / (surface.values.std() + 1e-9), members, 1))
                if len((fit := self._fit(responses)).responses):
                    self._drop_needless(fit.terms, fit.responses)
                return

    def _find_suspects(self, responses: Floats, fit: _WhitenedFit) -> bool:
        """Test the fit, and return whether that points to covariates not tried together so far."""
        found = self.test_fit(fit.residuals)
        self.suspect_response = responses[:1] if found.pvalue <= SUSPECT_PVALUE else None
        if self.suspect_response is None or set(found.covariates) <= set(self.active[:4]):
            return False
        self._suspects = list(dict.fromkeys([*found.covariates, *self._suspects]))
        return True
