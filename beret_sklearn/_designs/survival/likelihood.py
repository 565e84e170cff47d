"""Cox's partial likelihood, as the term search and the additive models use it."""

import numpy as np

from ..._utils.memo import cached_property
from ..._utils.types import Floats, Ints
from ..series.covariance import OBSERVED_SHARE
from .checks import check_events
from .cox import fit_cox
from .risk_sets import RiskSets


class CoxLikelihood:
    """The ``Likelihood`` of complete ``events`` and ``times``, with a baseline for each stratum."""

    def __init__(self, events: Floats, times: Floats, strata: Ints | None) -> None:
        self.events, self.times, self.strata = events, times, strata
        self.effective_size = int(events.sum())

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets(self.events, self.times, self.strata)

    @property
    def _ones(self) -> Floats:
        return self.risk_sets.time_functions[:1]

    def check_size(self, n_covariates: int, n_centred: int) -> None:
        check_events(self.effective_size, n_covariates, n_centred)

    def residuals(self, terms: Floats) -> Floats:
        """Return the martingale residuals."""
        return fit_cox(self.risk_sets, terms).residuals(self._ones)

    def residuals_and_variances(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and variances of a Poisson regression of the events, given the
        baseline hazard.
        """
        fit = fit_cox(self.risk_sets, terms)
        # Both estimate a row's variance. The expected count alone is next to 0 for an early event,
        # and a few such rows could then set the slope of any term.
        expected, observed = fit.expected(self._ones)[0], self.risk_sets.is_event
        variances = (1 - OBSERVED_SHARE) * expected + OBSERVED_SHARE * observed
        return fit.residuals(self._ones), variances

    def working_response(self, terms: Floats) -> Floats:
        """Return the log hazards plus the martingale residuals, on the scale of the latter."""
        fit, n = fit_cox(self.risk_sets, terms), len(self.events)
        return fit.residuals(self._ones) + fit.slopes @ terms * self.effective_size / n

    def trend_residuals(self) -> Floats:
        """Return martingale residuals under a trend in time, which show hazards that cross."""
        fit = fit_cox(self.risk_sets, np.empty((0, len(self.events))))
        return fit.residuals(self.risk_sets.time_functions[-1:])
