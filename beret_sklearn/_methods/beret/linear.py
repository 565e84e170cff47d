"""The other tests that can stand at depth 1.

The first canonical correlation (Hotelling 1936) is the largest singular value of ``U' V``, for
orthonormal bases of X and y. The t test of Székely and Rizzo (2013) is ``R sqrt(df / (1 - R**2))``,
for the bias-corrected distance correlation R.
"""

import numpy as np
from scipy.special import betaincc, betaln

from ..._basis.ranked_variable import RankedVariable
from ..._compiling.importing import import_compiling
from ..._null.gamma import log_poisson_sf
from ..._null.margins import pair_skew
from ..._statistics.base import ProjectionStatistic
from ..._statistics.products import cross_products
from ..._utils.limits import MODERATE_ROWS, check_at_most
from ..._utils.memo import remembered
from ..._utils.types import Floats, Ints

# Derived from the precision of floating point:
_ALMOST_ONE = 1 - 1e-15


def centred_columns(ranked: RankedVariable) -> Floats:
    """Return the scores ``(n, width)``, with classes as indicators."""
    columns = np.eye(ranked.n_cells)[ranked.cells[0]] if ranked.is_classes else ranked.scores.T
    return ranked.centred_within(columns - columns.mean(axis=0))


@remembered
def orthonormal_columns(ranked: RankedVariable) -> Floats:
    columns = centred_columns(ranked)
    basis, sizes, _ = np.linalg.svd(
        columns / np.maximum(np.abs(columns).max(axis=0), 1e-150), full_matrices=False
    )
    return np.ascontiguousarray(basis[:, sizes > 1e-9 * sizes[0]])


def log_correlation_sf(squared: Floats, terms: int, n: float) -> Floats:
    """Return the log tail of a squared multiple correlation with ``terms``
    predictors: the F test.
    """
    a, b = terms / 2, (n - 1 - terms) / 2
    squared = np.clip(squared, 1e-300, _ALMOST_ONE)
    tail = betaincc(a, b, squared)
    far = (a - 1) * np.log(squared) + b * np.log1p(-squared) - np.log(b) - betaln(a, b)
    return np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-290)), far)


class CanonicalCorrelation(ProjectionStatistic):
    """The first canonical correlation, which for scalars is the size of Pearson's."""

    names = ("pearson",)

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        self.bases = orthonormal_columns(x), orthonormal_columns(y)
        self.cost = self.bases[0].size * self.bases[1].shape[1] + 5000

    def evaluate(self, permutations: Ints) -> Floats:
        products = cross_products(*self.bases, permutations)
        return np.minimum(np.linalg.svd(products, compute_uv=False)[:, :1], 1.0)

    def log_tail(self, statistics: Floats) -> Floats | None:
        n = self.x.n
        narrow, wide = sorted(basis.shape[1] for basis in self.bases)
        if narrow > 1 or wide >= n - 1:
            return None
        log_p = log_correlation_sf(statistics**2, wide, n)
        skew = pair_skew(self.x, self.y)
        if skew > 1e-6:
            root = np.sqrt(np.maximum(statistics**2 * (n - 1) - wide + 1, 0.0))
            log_p = np.maximum(log_p, log_poisson_sf(root, skew))
        return log_p


class DistanceCorrelationT(ProjectionStatistic):
    """The bias-corrected t statistic of Székely and Rizzo (2013). It is never permuted."""

    names = ("dcor_t",)
    cost = 0.0
    can_permute = False
    has_exact_tail = True  # not in fact, but the user asked for Student's tail

    def __init__(self, x: RankedVariable, y: RankedVariable) -> None:
        super().__init__(x, y)
        if not (x.is_scalar and y.is_scalar) or x.is_classes or y.is_classes:
            advice = 'linear_test="dcor_t" needs n x n arrays here; use linear_test="dcor".'
            check_at_most("The number of rows", x.n, MODERATE_ROWS, advice)
        self.df = x.n * (x.n - 3) / 2 - 1

    def evaluate(self, permutations: Ints) -> Floats:
        dcor = import_compiling("dcor")  # takes many seconds, so only this member pays for it
        x, y = centred_columns(self.x), centred_columns(self.y)
        corrected = np.array([[dcor.u_distance_correlation_sqr(x, y[p])] for p in permutations])
        corrected = np.clip(corrected, -_ALMOST_ONE, _ALMOST_ONE)
        return corrected * np.sqrt(self.df / (1 - corrected**2))

    def log_tail(self, statistics: Floats) -> Floats:
        squared = statistics**2 / (statistics**2 + self.df)
        one_sided = log_correlation_sf(squared, 1, self.df + 2) - np.log(2)
        return np.where(statistics > 0, one_sided, np.log1p(-np.exp(one_sided)))
