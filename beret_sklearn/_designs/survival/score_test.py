"""Cox's score tests of X's functions f, each with a constant effect and one that changes with time.

``U = sum over events of g(t) (f - mean of f in the risk set)``, where g is 1 or a trend in the rank
of t. Its variance is the observed information, so the test holds when censoring depends on X. The
covariates' scores are projected out, with trends in time too, since their hazards may not be
proportional (Neyman's C(alpha) test, 1959). The first term alone is the usual score test.

With few events that test rejects too often, as the log-rank test does. So the other terms take a
third of their variance from the squares of the events' own contributions.
"""

from typing import NamedTuple

import numpy as np

from ..._basis.batch import FunctionBatch
from ..._methods.adaptive.basis_test import (
    TREND_FIRST,
    SparseBasisTest,
    ordered_terms,
    smooth_result,
)
from ..._methods.adaptive.normal_limit import NormalLimit
from ..._null.heavy_tails import tempered
from ..._null.result import Result
from ..._residuals.centring import Centring
from ..._utils.types import Bools, Floats, Ints
from ..covariates.covariance import blended, gram_of, multiplied, solved, truncated_limit
from .cox import CoxFit, null_model, share_of_events_left
from .risk_sets import RiskSets

# Our choice:
_HAZARD_DEGREES = 6
_EVENTS_PER_PRODUCT = 2  # times the units that a product of functions needs elsewhere
_EVENTS_PER_CHANGING_TERM = 10
_LITTLE_INFORMATION = 0.02  # the share that the covariates leave of a feature which they determine

# Our choice after trials; benchmarks/survival.py checks these values only:
# This much of the squared trend joins the second function, since a U-shaped risk lies mostly in the
# extremes, where a function of ranks levels off.
_SQUARED_TREND = 1.5

# For speed or memory only:
_EVENT_VALUES = 2**13  # events times features at once, which then stay in the cache

# Derived from the precision of floating point:
_NO_INFORMATION = 1e-9  # for each event


class HazardScores(NamedTuple):
    """The whitened Cox scores of a batch. Terms that the limit leaves out are 0."""

    limit: NormalLimit
    z: Floats  # (batch, functions, time functions): standard normal under the null
    plain: Floats  # the same, without the corrections for few events
    is_tested: Bools
    is_determined: Bools


class _Nuisance(NamedTuple):
    """The covariates' terms, each with a function of time, whitened by their information."""

    scores: Floats  # (terms,)
    covariances: Floats  # (time functions, terms, n), as in ``CoxFit.covariances``
    increments: Floats  # (terms, events): what each event adds to a score

    @classmethod
    def of(cls, fit: CoxFit, n_linear: int) -> "_Nuisance":
        sets, times, count = fit.sets, fit.sets.time_functions, len(fit.terms)
        room = sets.n_events // _EVENTS_PER_CHANGING_TERM * (len(times) - 1)
        if count <= room:
            changing = count
        elif n_linear <= 2 * room:
            changing = n_linear
        else:
            changing = 0
        places = np.append(np.arange(count), np.arange(changing))
        of_term = np.repeat([0, 1], [count, changing])
        terms = fit.terms[places]
        by_power = np.array([fit.covariances(fit.terms, one) for one in _powers(times)])
        crossed = np.array([by_power[b + of_term, places] for b in range(len(times))])
        information = np.where(of_term[:, None], terms @ crossed[-1].T, terms @ crossed[0].T)
        sizes, axes = np.linalg.eigh(information)
        is_kept = sizes > _NO_INFORMATION * sets.n_events
        whitener = (axes[:, is_kept] / np.sqrt(sizes[is_kept])).T
        increments = whitener @ (fit.schoenfeld_residuals(terms) * times[of_term])
        return cls(increments.sum(axis=1), whitener @ crossed, increments)


class CoxScoreTest(SparseBasisTest):
    n_degrees = _HAZARD_DEGREES

    def __init__(self, sets: RiskSets, smoother: Centring) -> None:
        super().__init__(smoother.n)
        self.sets, self.n_units, self.fit = sets, sets.n_events, null_model(sets, smoother)
        fit, times = self.fit, sets.time_functions
        self.nuisance = nuisance = _Nuisance.of(fit, smoother.n_linear)
        residuals = fit.residuals(times) - nuisance.scores @ nuisance.covariances
        self.share_of_df = share_of_events_left(len(fit.terms), len(nuisance.scores), sets.n_events)
        # What X's functions are multiplied by, row by row.
        others = np.concatenate([residuals[:, None], nuisance.covariances], axis=1)
        self.others = others.reshape(-1, self.n).T.copy()
        self.inverse_risks = 1 / fit.total_risks
        self.expected = fit.expected(_powers(times)).T.copy()
        self.factors = (
            np.repeat([[fit.risks], [np.ones(self.n)]], _HAZARD_DEGREES, axis=1)
            .swapaxes(1, 2)
            .copy()
        )

    @property
    def is_testable(self) -> bool:
        return True

    def against_each_stored(self, x: FunctionBatch) -> list[tuple[Result, float]]:
        return [(self.result_of(x, self.scores(x)), 1.0)]

    def scores(self, x: FunctionBatch) -> HazardScores:
        n, width = self.sets.n_events, len(self.sets.time_functions)
        p = x.n_functions if x.is_joint else 1
        height = min(x.n_functions // p, _HAZARD_DEGREES)
        limit = truncated_limit(height, width, p, n // _EVENTS_PER_PRODUCT)
        a, b = ordered_terms(limit, p, 1)[2:]
        parts = _with_steeper_ends(x).parts(max(_EVENT_VALUES // n, 1))
        moments = zip(*(self._moments(part, a, b) for part in parts), strict=True)
        sums, information, observed, unadjusted = map(np.concatenate, moments)
        ridge = _NO_INFORMATION * n * np.eye(len(a))
        plain, z = np.zeros((2, x.size, a.max() + 1, width))
        plain[:, a, b] = solved(np.linalg.cholesky(information + ridge), sums)
        # This blend makes a score test agree with the likelihood ratio to the next order.
        blend = blended(observed, information)
        z[:, a, b] = solved(np.linalg.cholesky(blend + ridge), sums)
        if not x.is_joint:
            first = plain[:, 0, 0]
            z[:, 0, 0] = np.sign(first) * np.sqrt(tempered(first**2, 1, *self._cumulants(x)))
        z *= np.sqrt(self.share_of_df)
        left, whole = np.einsum("btt->b", information[:, :p, :p]), unadjusted[:, :p].sum(axis=1)
        is_determined = (whole > 10 * ridge[0, 0]) & (left < _LITTLE_INFORMATION * whole)
        return HazardScores(limit, z, plain, left > 10 * ridge[0, 0], is_determined)

    def _moments(self, x: FunctionBatch, a: Ints, b: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return, for functions a times time functions b: the scores, their information, the sums
        of products of their increments, and the information's diagonal without the covariates.
        """
        sets, times, count = self.sets, self.sets.time_functions, int(a.max()) + 1
        products = x.products(self.others, count).reshape(x.size, count, len(times), -1)[:, a, b]
        risks, ones = (
            self.factors if count <= _HAZARD_DEGREES else np.repeat(self.factors[..., :1], count, 2)
        )
        by_group = x.grouped_sums(np.arange(count), risks, sets.groups, sets.n_groups)
        means = sets.totals(by_group, self.inverse_risks)
        # A product of two time functions is a power of the trend.
        information = x.grams(self.expected, count)[:, b[:, None] + b, a[:, None], a]
        information -= gram_of(multiplied(means, a, 0, times[b]))
        unadjusted = np.einsum("btt->bt", information).copy()
        at_events = x.grouped_sums(np.arange(count), ones, sets.event_of_row, sets.n_events + 1)
        increments = multiplied(
            at_events[:, :-1].swapaxes(1, 2) - sets.over_ties(means), a, 0, times[b]
        )
        if products.shape[2] > 1:
            slopes = np.ascontiguousarray(products[..., 1:])
            information -= gram_of(slopes)
            increments -= (slopes.reshape(-1, slopes.shape[2]) @ self.nuisance.increments).reshape(
                increments.shape
            )
        return np.ascontiguousarray(products[..., 0]), information, gram_of(increments), unadjusted

    def result_of(self, x: FunctionBatch, scores: HazardScores) -> Result:
        """Return the plain score statistics, with p-values that are corrected for small samples."""
        limit, squares = scores.limit, np.array([scores.z, scores.plain]) ** 2
        squares = squares.sum(axis=2, keepdims=True) if x.is_joint else squares
        by_degree = np.zeros((2, *limit.shape, x.size))
        by_degree[:, : squares.shape[2]] = np.moveaxis(squares, 1, -1)
        found = smooth_result(limit, by_degree[0], TREND_FIRST)
        found.statistics = limit.evaluate(by_degree[1]) / limit.means
        found.log_p[~scores.is_tested], found.is_x_determined = np.inf, scores.is_determined
        return found

    def _cumulants(self, x: FunctionBatch) -> tuple[Floats, Floats]:
        """Return the skewness and excess kurtosis of the first score, as a sum of independent
        events.
        """
        n = self.sets.n_events
        m1, m2, m3, m4 = x.power_sums(self.expected[:, 0].copy(), 1)[..., 0] / n
        variance = np.maximum(m2 - m1**2, _NO_INFORMATION)
        third = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
        fourth = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
        return third / np.sqrt(n), (fourth - 3) / n


def _powers(times: Floats) -> Floats:
    """Return every product of two of the time functions."""
    return times[-1] ** np.arange(2 * len(times) - 1)[:, None]


def _with_steeper_ends(x: FunctionBatch) -> FunctionBatch:
    """Return the functions with some of the squared trend added to the second.

    A shift of the trend only adds a multiple of it, which is tested first and so taken out.
    """
    if x.is_joint or x.n_functions < 2:
        return x
    values = x.values.copy()
    values[:, 1] += _SQUARED_TREND * values[:, 0] ** 2
    return x._replace(values=values)
