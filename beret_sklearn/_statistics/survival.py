"""Cox's score tests of X's functions f, each with a constant effect and one that changes with time.

``U = sum over events of g(t) (f - mean of f in the risk set)``, where g is 1 or a trend in the rank
of t. Its variance is the observed information, so the test holds when censoring depends on X. The
covariates' scores are projected out, with trends in time too, since their hazards may not be
proportional (Neyman's C(alpha) test, 1959). The first term alone is the usual score test.
"""

from typing import NamedTuple

import numpy as np

from .._basis.batch import FunctionBatch
from .._null.heavy_tails import tempered
from .._null.normal_limit import NormalLimit
from .._null.result import Result
from .._residuals.cox import null_model
from .._residuals.risk_sets import RiskSets
from .._residuals.smoother import Centring
from .._utils.types import Bools, Floats
from .bases import TREND_FIRST, SparseBasisTest, ordered_terms, smooth_result
from .residuals.covariance import gram_of, gram_of_products, solved, truncated_limit

# Conventions:
_HAZARD_DEGREES = 6
_EVENTS_PER_PRODUCT = 2  # times the units that a product of functions needs elsewhere
_EVENTS_PER_CHANGING_TERM = 10
_LITTLE_INFORMATION = 0.02  # the share that the covariates leave of a feature which they determine

# Derived from the precision of floating point:
_NO_INFORMATION = 1e-9  # for each event


class HazardScores(NamedTuple):
    """Whitened scores of a batch, which are standard normal under the null."""

    limit: NormalLimit
    z: Floats  # (batch, functions, time functions); 0 for a term that was left out
    squares: Floats  # (degrees, time functions, batch)
    is_tested: Bools
    is_determined: Bools


class CoxScoreTest(SparseBasisTest):
    name = "Cox score"
    n_degrees = _HAZARD_DEGREES

    def __init__(self, sets: RiskSets, smoother: Centring) -> None:
        super().__init__(smoother.n)
        self.sets, self.n_units, self.fit = sets, sets.n_events, null_model(sets, smoother)
        fit, times = self.fit, sets.time_functions
        self.pairs = np.add.outer(range(len(times)), range(len(times)))  # g_b g_d is a power of g
        powers = times[-1] ** np.arange(self.pairs.max() + 1)[:, None]
        self.expected = np.ascontiguousarray(fit.expected(powers).T)
        self.weighted_times = times / fit.total_risks
        self.time_cumulants = np.mean(times**3, axis=1), np.mean(times**4, axis=1)

        # The nuisance terms: each fitted one, and the linear ones times the trend.
        changing = smoother.n_linear * (len(times) - 1)
        changing *= changing * _EVENTS_PER_CHANGING_TERM <= 2 * sets.n_events
        terms = np.vstack([fit.terms, fit.terms[:changing]])
        of_term = np.repeat([0, 1], [len(fit.terms), changing])
        by_power = np.array([fit.covariances(fit.terms, one) for one in powers])
        places = np.append(np.arange(len(fit.terms)), np.arange(changing))
        crossed = np.array([by_power[b + of_term, places] for b in range(len(times))])
        information = np.where(of_term[:, None], terms @ crossed[-1].T, terms @ crossed[0].T)
        sizes, axes = np.linalg.eigh(information)
        is_kept = sizes > _NO_INFORMATION * sets.n_events
        whitener = (axes[:, is_kept] / np.sqrt(sizes[is_kept])).T
        residuals, crossed = fit.residuals(times), whitener @ crossed
        residuals -= (whitener @ np.sum(terms * residuals[of_term], axis=1)) @ crossed
        # (n, time functions, 1 + nuisance terms), flat
        self.others = (
            np.concatenate([residuals[:, None], crossed], axis=1).reshape(-1, self.n).T.copy()
        )
        self.risks = np.repeat(fit.risks[:, None], _HAZARD_DEGREES, axis=1)

    @property
    def is_testable(self) -> bool:
        return True

    def against_each_stored(self, x: FunctionBatch) -> list[tuple[Result, float]]:
        return [(self.result_of(x, self.scores(x)), 1.0)]

    def scores(self, x: FunctionBatch) -> HazardScores:
        sets, width = self.sets, len(self.pairs)
        p = x.n_functions if x.is_joint else 1
        height = min(x.n_functions // p, _HAZARD_DEGREES)
        limit = truncated_limit(height, width, p, sets.n_events // _EVENTS_PER_PRODUCT)
        x_degrees, y_degrees, a, b = ordered_terms(limit, p, 1)
        count = int(a.max()) + 1
        products = x.products(self.others, count).reshape(x.size, count, width, -1)[:, a, b]
        risks = self.risks if count <= _HAZARD_DEGREES else np.repeat(self.risks[:, :1], count, 1)
        totals = sets.totals(x.grouped_sums(np.arange(count), risks, sets.groups, sets.n_groups))
        covariance = x.grams(self.expected, count)[:, self.pairs[b[:, None], b], a[:, None], a]
        covariance -= gram_of_products(totals, a, self.weighted_times[b])
        before = np.einsum("btt->b", covariance[:, :p, :p])
        if products.shape[2] > 1:
            covariance -= gram_of(products[..., 1:])
        after, least = np.einsum("btt->b", covariance[:, :p, :p]), _NO_INFORMATION * sets.n_events
        lower = np.linalg.cholesky(covariance + least * np.eye(len(a)))
        whitened = solved(lower, np.ascontiguousarray(products[..., 0]))
        z, squares = np.zeros((x.size, count, width)), np.zeros((*limit.shape, x.size))
        z[:, a, b] = whitened
        squares[x_degrees, y_degrees] = np.sum(whitened.reshape(x.size, -1, p) ** 2, axis=2).T
        is_determined = (before > 10 * least) & (after < _LITTLE_INFORMATION * before)
        return HazardScores(limit, z, squares, after > 10 * least, is_determined)

    def result_of(self, x: FunctionBatch, scores: HazardScores) -> Result:
        """The statistics are the score tests. Their tails allow for rare values."""
        limit, squares = scores.limit, scores.squares.copy()
        skewness, kurtosis = self._cumulants(x, scores.z.shape[1])
        if x.is_joint:
            skewness, kurtosis = (one.max(axis=0, keepdims=True) for one in (skewness, kurtosis))
        span = slice(len(skewness))
        squares[span] = tempered(squares[span], limit.df, skewness, kurtosis)
        found = smooth_result(limit, squares, TREND_FIRST)
        found.statistics = limit.evaluate(scores.squares) / limit.means
        found.log_p[~scores.is_tested], found.is_x_determined = np.inf, scores.is_determined
        return found

    def _cumulants(self, x: FunctionBatch, count: int) -> tuple[Floats, Floats]:
        """``(functions, time functions, batch)``, as of a sum of independent events."""
        n = self.sets.n_events
        m1, m2, m3, m4 = (
            x.power_sums(self.expected[:, 0].copy(), count).swapaxes(1, 2)[:, :, None] / n
        )
        variance = np.maximum(m2 - m1**2, _NO_INFORMATION)
        third = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
        fourth = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
        of_third, of_fourth = (one[:, None] for one in self.time_cumulants)
        return np.abs(third * of_third) / np.sqrt(n), (fourth - 3) * of_fourth / n
