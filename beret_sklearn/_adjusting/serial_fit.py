"""The regression on covariates for series, whose noise may be persistent.

Least squares takes the slow waves of such noise for signal, and in fitting them puts fast wiggles
of the covariates into the residuals, the same ones for X as for y. So each column is fitted by its
innovations ``x[t] - slope * x[t - 1]``, at the slope that predicts best (Cochrane and Orcutt).
"""

import numpy as np
from scipy import sparse

from .._compiling import compiled
from .._types import Floats, Ints
from .smoother import Fit, Smoother, terms_in_strata

_SLOPES = (0.6, 0.9)  # beside 0. Any slope in between leaves innovations that are nearly white.


class SerialSmoother(Smoother):
    """Its penalties have one stretch for each slope."""

    def __init__(self, covariates: Floats, strata: Ints | None) -> None:
        terms = terms_in_strata(covariates, strata)
        super().__init__(covariates, strata, None, True, terms)
        self.previous, rows = _previous_rows(self.strata, self.n), np.arange(self.n)
        same = sparse.eye_array(self.n, format="csc")
        shift = sparse.csc_array((np.ones(self.n), (self.previous, rows)), shape=same.shape)
        self.sloped = [
            Smoother(covariates, strata, None, True, terms, same - slope * shift)
            for slope in _SLOPES
        ]

    def spreads(self, penalties: Ints) -> Floats:
        """A fit to the innovations takes next to nothing from a row's own variance."""
        is_sloped = penalties[:, None] >= self.n_penalties
        return np.where(is_sloped, self.within, super().spreads(penalties))

    def fit(
        self, columns: Floats, most_curved: int | None = None, penalties: Ints | None = None
    ) -> Fit:
        choices, own = (None, None) if penalties is None else np.divmod(penalties, self.n_penalties)
        fits = [self.fitted(columns, most_curved, own)] + [
            smoother.fitted(_innovations(self.previous, slope, columns), most_curved, own)
            for slope, smoother in zip(_SLOPES, self.sloped, strict=True)
        ]
        values, steps, errors = map(np.array, zip(*fits, strict=True))
        choices = errors.argmin(axis=0) if choices is None else choices
        chosen, slopes = (choices, np.arange(len(columns))), np.array([0.0, *_SLOPES])[choices]
        residuals = columns - _accumulated(self.previous, slopes, values[chosen])
        return Fit(self.centred(residuals), choices * self.n_penalties + steps[chosen])


def _previous_rows(series: Ints | None, n: int) -> Ints:
    """The first row of a series stands as its own, so that a constant stays constant."""
    series = np.zeros(n, dtype=np.int64) if series is None else series
    rows, previous = np.argsort(series, kind="stable"), np.arange(n)
    follows = series[rows[1:]] == series[rows[:-1]]
    previous[rows[1:][follows]] = rows[:-1][follows]
    return previous


def _innovations(previous: Ints, slope: float, columns: Floats) -> Floats:
    return columns - slope * columns[:, previous]


@compiled
def _accumulated(previous: Ints, slopes: Floats, innovations: Floats) -> Floats:
    """The columns ``(count, n)`` that have these innovations, each at its own slope."""
    out = np.empty_like(innovations)
    for b in range(len(out)):
        for t in range(len(previous)):
            if previous[t] == t:
                out[b, t] = innovations[b, t] / (1 - slopes[b])
            else:
                out[b, t] = innovations[b, t] + slopes[b] * out[b, previous[t]]
    return out
