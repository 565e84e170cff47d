"""The adaptive statistics as functions of Z, and their null for a normal Z of each shape."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri
from scipy.stats import chi2, qmc

from .._basis.orthonormal import N_FUNCTIONS
from .._utils.types import Floats
from .gamma import log_gamma_sf

NAMES = ("linear", "quadratic", "wave", "smooth", "neighbours")
WAVE = NAMES.index("wave")
SUMS = [index for index in range(len(NAMES)) if index != WAVE]

_ORDERS = np.arange(1.0, N_FUNCTIONS + 1)
# A sum weighs Z[a, b]**2 by DAMPING[a] * DAMPING[b]. The last two are Gaussian kernels on ranks.
DAMPING = np.array(
    [_ORDERS <= 1, _ORDERS <= 2, np.exp(-((_ORDERS / 5) ** 2)), np.exp(-((_ORDERS / 8) ** 2))]
)
WEIGHTS = DAMPING[:, :, None] * DAMPING[:, None, :]
# The wave is the largest Z[a, b]**2 less this, which shares its level as (a b)**-1.5.
PENALTIES = 3 * np.log(np.outer(_ORDERS, _ORDERS))

_DRAWS = 2**14  # of a Sobol sequence, which pins a 5% point to about a fiftieth of itself
_BATCHES = [slice(start, start + 256) for start in range(0, _DRAWS, 256)]  # to stay in the cache
_KNOTS = 400


class Limit:
    """For ``height`` by ``width`` orders, each pair a chi-square with ``freedom`` degrees.

    Only the pairs of orders whose product is at most ``reach`` count.
    """

    def __init__(self, height: int, width: int, freedom: int, reach: int) -> None:
        self.shape, self.freedom, self.reach = (height, width), freedom, reach
        self.is_used = np.outer(_ORDERS[:height], _ORDERS[:width]) <= reach
        self.weights = WEIGHTS[:, :height, :width][:, self.is_used]
        self.penalties = PENALTIES[:height, :width][self.is_used]
        self.means = np.insert(freedom * self.weights.sum(axis=1), WAVE, 1.0)  # 1 leaves the wave
        # Knots are dense near zero, and end where log p has long been a straight line.
        bulk = np.linspace(0, 1, _KNOTS) ** 2 * (4 * freedom + 80)
        knots = np.append(bulk, bulk[-1] * np.geomspace(1.1, 1e8, _KNOTS // 4))
        self.curves = [_sum_curve(weights, freedom, knots) for weights in self.weights]
        self.curves.insert(WAVE, (knots, _log_maximum_sf(knots, self.penalties, freedom)))

    def log_sf(self, values: Floats) -> Floats:
        """Of statistics ``(rows, NAMES)``, with the sums not divided by their means."""
        return np.column_stack(
            [np.interp(own, *curve) for own, curve in zip(values.T, self.curves, strict=True)]
        )

    def draw_squares(self, draws: slice = slice(None)) -> Floats:
        """A fixed, evenly spread sample of the chi-squares, as ``(height, width, draws)``."""
        height, width = self.shape
        return _chi_squares(_normals()[:height, :width, draws], self.freedom)

    def null_log_pvalues(self) -> Floats:
        """``(draws, NAMES)`` for that sample."""
        return self.log_sf(np.vstack([self.statistics(self.draw_squares(b)) for b in _BATCHES]))

    def statistics(self, squares: Floats) -> Floats:
        """``(draws, NAMES)`` from chi-squares ``(height, width, draws)``."""
        squares = squares[self.is_used]
        largest = np.max(squares - self.penalties[:, None], axis=0)
        return np.insert(self.weights @ squares, WAVE, largest, axis=0).T

    def log_pvalues(self, squares: Floats) -> Floats:
        return self.log_sf(self.statistics(squares))


def as_classes(squares: Floats, further_freedom: int) -> Floats:
    """The same draws with y as classes, which span its orders and perhaps some more."""
    further = (
        _chi_squares(_normals()[: len(squares), -1], further_freedom) if further_freedom else 0
    )
    return squares.sum(axis=1) + further


def _chi_squares(normals: Floats, freedom: int) -> Floats:
    if freedom == 1:
        return normals**2
    knots = np.linspace(-5, 5, 101)
    return np.interp(normals, knots, chi2.ppf(np.exp(log_ndtr(knots)), freedom))


@lru_cache(maxsize=512)
def limit_of(height: int, width: int, freedom: int, reach: int = N_FUNCTIONS**2) -> Limit:
    return Limit(height, width, freedom, reach)


@cache
def _normals() -> Floats:
    """``(order, order + 1, draw)``. Low orders weigh most, so they get the best coordinates."""
    products = np.outer(_ORDERS, np.arange(1, N_FUNCTIONS + 2))
    sobol, normals = qmc.Sobol(products.size, scramble=False), np.empty((products.size, _DRAWS))
    # A shift breaks the mirror symmetry of the sequence, which would repeat each square.
    shifts = (np.arange(1, products.size + 1) * (np.sqrt(5) - 1) / 2) % 1 + 0.5 / _DRAWS
    coordinates = np.argsort(np.argsort(products, axis=None, kind="stable"))
    for batch in _BATCHES:
        points = (sobol.random(batch.stop - batch.start) + shifts).T[coordinates]
        ndtri(points - (points >= 1), out=normals[:, batch])
    return normals.reshape(*products.shape, _DRAWS)


def _sum_curve(weights: Floats, freedom: int, knots: Floats) -> tuple[Floats, Floats]:
    """Values of ``sum(weights * chi-squares)`` and their log tails."""
    weights = weights[weights > 0]
    top = weights.max()
    if weights.min() == top:
        return top * knots, log_gamma_sf(freedom * len(weights) / 2, knots / 2)
    # The saddlepoint formula, traced by its own parameter so that nothing has to be solved.
    spread = top / np.sqrt(freedom * np.sum(weights**2))
    steps = np.sinh(np.linspace(-1, 1, _KNOTS) * np.arcsinh(8 / spread)) * spread * 2
    gaps = np.exp(-steps)[:, None]  # 1 - 2 t top, for the tilt t
    tilts, factors = (1 - gaps[:, 0]) / (2 * top), 1 - (1 - gaps) * weights / top
    values = freedom * np.sum(weights / factors, axis=1)
    signed = np.sign(tilts) * np.sqrt(2 * tilts * values + freedom * np.log(factors).sum(axis=1))
    wald = tilts * np.sqrt(2 * freedom * np.sum((weights / factors) ** 2, axis=1))
    log_p = log_ndtr(-signed - np.log(wald / signed) / signed)
    far = 1e4 * values[-1]
    return np.append(values, far), np.append(log_p, log_p[-1] - (far - values[-1]) / (2 * top))


def _log_maximum_sf(values: Floats, penalties: Floats, freedom: int) -> Floats:
    """Of the largest of independent chi-squares, each less its penalty."""
    distinct, copies = np.unique(penalties.round(9), return_counts=True)
    log_p = log_gamma_sf(freedom / 2, (values[:, None] + distinct) / 2)
    union = np.logaddexp.reduce(log_p + np.log(copies), axis=1)
    log_none = np.log1p(-np.exp(np.minimum(log_p, -1e-14))) @ copies
    return np.where(union < -20, union, np.log(-np.expm1(np.minimum(log_none, -1e-300))))
