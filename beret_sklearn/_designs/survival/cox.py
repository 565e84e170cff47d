"""The null model of a censored y: proportional hazards in the strata and covariates (Cox 1972).

Linear terms are always fitted. Curved terms, and the levels of numbered sites, are fitted as far as
the events allow and their score tests ask.
"""

import numpy as np
from scipy.stats import chi2

from ..._basis.axes import nearest_cut, off_axes, principal_axes
from ..._residuals.centring import Centring
from ..._residuals.levels import indicators_of
from ..._residuals.smoother import Smoother
from ..._utils.types import Floats
from .risk_sets import RiskSets

# Our choice:
_EVENTS_PER_FREE_TERM, _EVENTS_PER_FITTED_TERM = 40, 5
_CURVED_COUNTS, _ENTERING_SCORE_PVALUE = (2, 4, 8, 16, 32), 0.1
_SLOPE_VARIANCE = 25.0  # of the prior on each standardised slope, against infinite estimates
_NEWTON_STEPS, _HALVINGS = 50, 30

# Derived from the precision of floating point:
_CONVERGED = 1e-12  # twice the log likelihood that a further step would gain
_LEAST_LOG_RISK = -30.0


class CoxFit:
    """Cox's model at given ``slopes`` on ``terms (k, n)``."""

    def __init__(self, sets: RiskSets, terms: Floats, slopes: Floats) -> None:
        self.sets, self.terms, self.slopes = sets, terms, slopes
        log_risks = slopes @ terms
        log_risks = np.maximum(log_risks - log_risks.max(), _LEAST_LOG_RISK)
        self.risks = np.exp(log_risks)
        self.total_risks = sets.totals_of_rows(self.risks[None])[0]
        self.log_likelihood = log_risks[sets.is_event].sum() - np.log(self.total_risks).sum()
        self.log_likelihood -= slopes @ slopes / (2 * _SLOPE_VARIANCE)

    def expected(self, by_event: Floats) -> Floats:
        """Return ``(k, n)``: the integrals of ``(k, events)`` over each row's fitted hazard."""
        return self.risks * self.sets.accumulated(by_event / self.total_risks)

    def residuals(self, by_event: Floats) -> Floats:
        """Return the martingale residuals, with weighted events.

        A score is a sum of products with them.
        """
        return self.sets.at_event_of_row(by_event) - self.expected(by_event)

    def covariances(self, terms: Floats, by_event: Floats) -> Floats:
        """Return rows ``(k, n)`` whose products with a function are its covariances with the
        ``terms`` in the risk sets, summed over the events with these weights.
        """
        return terms * self.expected(by_event[None]) - self.expected(self._means(terms) * by_event)

    def schoenfeld_residuals(self, terms: Floats) -> Floats:
        """Return ``(k, events)``: the terms of the row that has each event, less their means at
        risk.
        """
        return terms[:, self.sets.rows_of_events] - self.sets.over_ties(self._means(terms))

    def _means(self, terms: Floats) -> Floats:
        """Return the terms' means in each risk set as ``(k, events)``, weighted by the fitted
        risks.
        """
        return self.sets.totals_of_rows(terms * self.risks) / self.total_risks

    def score_and_information(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the gradient of the log likelihood along ``terms``, and its negative Hessian."""
        expected, means = self.expected(self.sets.time_functions[:1])[0], self._means(terms)
        weighted = terms * np.sqrt(np.maximum(expected, 0.0))
        return terms @ (self.sets.is_event - expected), weighted @ weighted.T - means @ means.T


def fit_cox(sets: RiskSets, terms: Floats, start: Floats | None = None) -> CoxFit:
    """Return the fit by Newton's method, for ``terms (k, n)`` of about unit variance.

    The first slopes begin at ``start``, and the others at zero.
    """
    slopes = np.zeros(len(terms)) if start is None else np.pad(start, (0, len(terms) - len(start)))
    fit, prior = CoxFit(sets, terms, slopes), np.eye(len(terms)) / _SLOPE_VARIANCE
    for _ in range(_NEWTON_STEPS if len(terms) else 0):
        score, information = fit.score_and_information(terms)
        gradient, before = score - prior @ fit.slopes, fit.log_likelihood
        step = np.linalg.solve(information + prior, gradient)
        trials = (CoxFit(sets, terms, fit.slopes + step / 2**at) for at in range(_HALVINGS))
        fit = next((one for one in trials if one.log_likelihood > before - 1e-9), fit)
        if step @ gradient < _CONVERGED or fit.log_likelihood <= before:
            break
    return fit


def null_model(sets: RiskSets, smoother: Centring) -> CoxFit:
    """Fit Cox's model on the axes of the ``smoother``, whose linear ones come first."""
    if not isinstance(smoother, Smoother):
        return fit_cox(sets, np.empty((0, smoother.n)))
    axes, scale = smoother.axes[1:], np.sqrt(smoother.n)

    def with_curved(count: int) -> Floats:
        return axes[: smoother.n_linear + nearest_cut(smoother.eigenvalues, max(count, 0))]

    free = min(sets.n_events // _EVENTS_PER_FREE_TERM - smoother.n_linear, _CURVED_COUNTS[-2])
    fit = fit_cox(sets, scale * with_curved(free))
    blocks = [with_curved(count) for count in _CURVED_COUNTS]
    blocks += [smoother.centred(indicators_of([one.codes]).toarray()) for one in smoother.levels]
    for block in blocks:
        new = scale * principal_axes(off_axes(block, fit.terms / scale) * scale)[0]
        terms = np.vstack([fit.terms, new])
        if len(new) and len(terms) * _EVENTS_PER_FITTED_TERM <= sets.n_events:
            score, information = fit.score_and_information(terms)
            square = score @ np.linalg.solve(
                information + np.eye(len(terms)) / _SLOPE_VARIANCE, score
            )
            if chi2.sf(square, len(new)) < _ENTERING_SCORE_PVALUE:
                fit = fit_cox(sets, terms, fit.slopes)
    return fit


def share_of_events_left(n_fitted: int, n_terms: int, n_events: float) -> float:
    """Return the share of the events that nuisance terms leave.

    They inflate a score test by about one over this.

    A fitted term costs an event, as in least squares it costs a row. One that is only projected
    out costs half.
    """
    return max(1 - (n_fitted + n_terms) / 2 / n_events, 0.0)
