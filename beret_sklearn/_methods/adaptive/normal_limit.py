"""The adaptive statistics as functions of the correlations Z, and their null when Z is standard
normal.

Four are weighted sums ``sum(w[a] w[b] Z[a, b]**2)``, whose tails come from the saddlepoint method
(Kuonen 1999). The wave is ``max(Z[a, b]**2 - 3 log(a b))``, whose tail is exact.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri
from scipy.stats import chi2, qmc

from ..._basis.orthonormal import N_FUNCTIONS
from ..._null.gamma import log_gamma_sf, log_saddlepoint_sf
from ..._utils.types import Floats

NAMES = ("linear", "quadratic", "wave", "smooth", "neighbours")
WAVE = NAMES.index("wave")
SUMS = [index for index in range(len(NAMES)) if index != WAVE]

# Derived from N_FUNCTIONS:
_DEGREES = np.arange(1.0, N_FUNCTIONS + 1)

# Our choice after trials; benchmarks/power.py checks these values only:
# A sum weighs Z[a, b]**2 by DAMPING[a] * DAMPING[b]. The last two are Gaussian kernels on ranks.
DAMPING = np.array(
    [_DEGREES <= 1, _DEGREES <= 2, np.exp(-((_DEGREES / 5) ** 2)), np.exp(-((_DEGREES / 8) ** 2))]
)
DEGREE_DECAY = 1.5  # degrees a and b get a share of the level in proportion to (a b)**-1.5

# Our choice:
_DRAWS = 2**14  # of a Sobol sequence, which estimate a 5% tail to about 2% of itself
_TAIL_KNOTS = 400  # points at which each tail is tabulated

# For speed or memory only:
_BATCHES = [slice(start, start + 256) for start in range(0, _DRAWS, 256)]  # to stay in the cache

WEIGHTS = DAMPING[:, :, None] * DAMPING[:, None, :]


def degree_penalty(product: Floats) -> Floats:
    """Return what a term's smaller share of the level takes off its chi-square, for the ``product``
    a b of two degrees.
    """
    return 2 * DEGREE_DECAY * np.log(product)


PENALTIES = degree_penalty(np.outer(_DEGREES, _DEGREES))


class NormalLimit:
    """The members' null distribution for a normal Z.

    It has ``height`` by ``width`` degrees, each pair a chi-square with ``df`` degrees of freedom.

    Only the pairs of degrees whose product is at most ``truncation`` count.
    """

    def __init__(self, height: int, width: int, df: int, truncation: int) -> None:
        self.shape, self.df, self.truncation = (height, width), df, truncation
        self.is_used = np.outer(_DEGREES[:height], _DEGREES[:width]) <= truncation
        self.weights = WEIGHTS[:, :height, :width][:, self.is_used]
        self.penalties = PENALTIES[:height, :width][self.is_used]
        self.means = np.insert(df * self.weights.sum(axis=1), WAVE, 1.0)  # 1 leaves the wave
        # Knots are dense near zero, and end where log p has long been a straight line.
        bulk = np.linspace(0, 1, _TAIL_KNOTS) ** 2 * (4 * df + 80)
        knots = np.append(bulk, bulk[-1] * np.geomspace(1.1, 1e8, _TAIL_KNOTS // 4))
        self.curves = [_sum_curve(weights, df, knots) for weights in self.weights]
        self.curves.insert(WAVE, (knots, _log_maximum_sf(knots, self.penalties, df)))

    def log_sf(self, values: Floats) -> Floats:
        """Return the log tails of statistics ``(rows, NAMES)``, whose sums are not divided by their
        means.
        """
        return np.column_stack(
            [np.interp(column, *curve) for column, curve in zip(values.T, self.curves, strict=True)]
        )

    def draw_squares(self, draws: slice = slice(None)) -> Floats:
        """Return a fixed, evenly spread sample of the chi-squares, as
        ``(height, width, draws)``.
        """
        height, width = self.shape
        return _chi_squares(_normals()[:height, :width, draws], self.df)

    def null_log_pvalues(self) -> Floats:
        """Return the members' log p-values ``(draws, NAMES)`` on the sample of ``draw_squares``."""
        return self.log_sf(np.vstack([self.evaluate(self.draw_squares(b)) for b in _BATCHES]))

    def evaluate(self, squares: Floats) -> Floats:
        """Return the statistics ``(draws, NAMES)`` of chi-squares ``(height, width, draws)``."""
        squares = squares[self.is_used]
        largest = np.max(squares - self.penalties[:, None], axis=0)
        return np.insert(self.weights @ squares, WAVE, largest, axis=0).T

    def log_pvalues(self, squares: Floats) -> Floats:
        return self.log_sf(self.evaluate(squares))


def as_classes(squares: Floats, further_df: int) -> Floats:
    """Return the same draws with y as classes, which span its degrees and perhaps some more."""
    further = _chi_squares(_normals()[: len(squares), -1], further_df) if further_df else 0
    return squares.sum(axis=1) + further


def _chi_squares(normals: Floats, df: int) -> Floats:
    if df == 1:
        return normals**2
    knots = np.linspace(-5, 5, 101)
    return np.interp(normals, knots, chi2.ppf(np.exp(log_ndtr(knots)), df))


@lru_cache(maxsize=512)
def limit_of(height: int, width: int, df: int, truncation: int = N_FUNCTIONS**2) -> NormalLimit:
    return NormalLimit(height, width, df, truncation)


@cache
def _normals() -> Floats:
    """Return quasi-random normals ``(degree, degree + 1, draw)``.

    Low degrees weigh most, so they get the best coordinates.
    """
    products = np.outer(_DEGREES, np.arange(1, N_FUNCTIONS + 2))
    sobol, normals = qmc.Sobol(products.size, scramble=False), np.empty((products.size, _DRAWS))
    # A shift breaks the mirror symmetry of the sequence, which would repeat each square.
    shifts = (np.arange(1, products.size + 1) * (np.sqrt(5) - 1) / 2) % 1 + 0.5 / _DRAWS
    coordinates = np.argsort(np.argsort(products, axis=None, kind="stable"))
    for batch in _BATCHES:
        points = (sobol.random(batch.stop - batch.start) + shifts).T[coordinates]
        ndtri(points - (points >= 1), out=normals[:, batch])
    return normals.reshape(*products.shape, _DRAWS)


def _sum_curve(weights: Floats, df: int, knots: Floats) -> tuple[Floats, Floats]:
    """Return values of ``sum(weights * chi-squares)`` and their log tails."""
    weights = weights[weights > 0]
    top = weights.max()
    if weights.min() == top:
        return top * knots, log_gamma_sf(df * len(weights) / 2, knots / 2)
    # The saddlepoint formula, traced by its own parameter so that nothing has to be solved.
    spread = top / np.sqrt(df * np.sum(weights**2))
    steps = np.sinh(np.linspace(-1, 1, _TAIL_KNOTS) * np.arcsinh(8 / spread)) * spread * 2
    gaps = np.exp(-steps)[:, None]  # 1 - 2 t top, for the tilt t
    tilts, factors = (1 - gaps[:, 0]) / (2 * top), 1 - (1 - gaps) * weights / top
    values = df * np.sum(weights / factors, axis=1)
    signed = np.sign(tilts) * np.sqrt(2 * tilts * values + df * np.log(factors).sum(axis=1))
    wald = tilts * np.sqrt(2 * df * np.sum((weights / factors) ** 2, axis=1))
    log_p = log_saddlepoint_sf(signed, wald)
    far = 1e4 * values[-1]
    return np.append(values, far), np.append(log_p, log_p[-1] - (far - values[-1]) / (2 * top))


def _log_maximum_sf(values: Floats, penalties: Floats, df: int) -> Floats:
    """Return the log tail of the largest of independent chi-squares, each less its penalty."""
    distinct, copies = np.unique(penalties.round(9), return_counts=True)
    log_p = log_gamma_sf(df / 2, (values[:, None] + distinct) / 2)
    union = np.logaddexp.reduce(log_p + np.log(copies), axis=1)
    log_none = np.log1p(-np.exp(np.minimum(log_p, -1e-14))) @ copies
    return np.where(union < -20, union, np.log(-np.expm1(np.minimum(log_none, -1e-300))))
