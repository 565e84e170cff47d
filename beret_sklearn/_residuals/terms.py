"""The functions of the covariates that the smoother fits. None depends on the order of the rows.

Normal scores and raw values are not penalised. Cosines of the ranks, squares, products and Nyström
features of a Gaussian kernel (Williams and Seeger 2001) are.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

from .._basis.kernels import distinct_sample
from .._basis.ranks import doubled_ranks, levels_of, normal_scores
from .._utils.types import Floats

# Conventions:
_LANDMARKS = 80  # of the Gaussian kernel
_COVARIATE_WAVES = 10  # cosines of each covariate's rank
_MAX_PRODUCTS = 300
_FARTHEST = 5.0  # in standard deviations: raw values are clipped here, to limit their leverage


class CovariateTerms(NamedTuple):
    """As ``(terms, n)``."""

    scores: Floats  # one for each column of numbers or indicators, with unit variance
    linear: Floats  # those, and the raw values beside them
    curved: Floats


def canonical_order(columns: Floats) -> list[int]:
    """An order of the columns that depends on their contents alone: fewest levels first."""
    if len(columns) < 2:
        return list(range(len(columns)))
    levels, n = [levels_of(column) for column in columns], columns.shape[1]
    ranks = np.array([(doubled_ranks(one.counts) / n)[one.codes] for one in levels])
    # Columns with one margin differ in how they meet the others, or at last in their values.
    rows = np.exp(ranks).sum(axis=0)
    meetings = (ranks @ np.array([rows, np.sin(7 * rows)]).T / n).round(9)
    keys = [
        (len(one.counts), *meeting, one.values.tobytes())
        for one, meeting in zip(levels, meetings.tolist(), strict=True)
    ]
    return sorted(range(len(keys)), key=keys.__getitem__)


def covariate_terms(columns: Floats) -> CovariateTerms:
    """From ``columns (width, n)``, with classes as indicators. Constant ones are left out."""
    n = columns.shape[1]
    scores, raws, curved = [], [], []
    for column in columns[canonical_order(columns)]:
        levels = levels_of(column)
        if len(levels.counts) < 2:
            continue
        scores.append(_z_scores(normal_scores(doubled_ranks(levels.counts), n)[levels.codes]))
        if len(levels.counts) == 2:
            continue
        raws.append(_raw(column, levels.values))
        degrees = np.arange(1, min(_COVARIATE_WAVES, len(levels.counts) - 1) + 1)[:, None]
        curved += list(np.cos(np.pi * degrees * ndtr(scores[-1])) / degrees)
        curved += [scores[-1] ** 2, raws[-1] ** 2]
    if len(scores) > 1:
        # An indicator counts as a unit step, so that rare classes do not lie far from everything.
        points = np.array([one if len(np.unique(one)) > 2 else one / np.ptp(one) for one in scores])
        curved += _pairwise_products(points) + list(
            _kernel_features(np.ascontiguousarray(points.T))
        )
    return CovariateTerms(*(np.reshape(part, (-1, n)) for part in (scores, scores + raws, curved)))


def _z_scores(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()


def _raw(column: Floats, distinct: Floats) -> Floats:
    """Standardised, with outliers drawn in."""
    low, high = distinct[[len(distinct) // 10, -1 - len(distinct) // 10]] / 2
    middle, width = low + high, (high - low) * _FARTHEST  # the middle 80% span 2.6 deviations
    return _z_scores(np.clip(column / 2 - middle / 2, -width / 2, width / 2) / width)


def _pairwise_products(points: Floats) -> list[Floats]:
    if len(points) * (len(points) - 1) > 2 * _MAX_PRODUCTS:
        return []
    return [a * b for a, b in combinations(points, 2)]


def _kernel_features(points: Floats) -> Floats:
    """Nyström's features of a Gaussian kernel that is half as wide as a typical distance."""
    landmarks = distinct_sample(points, _LANDMARKS)
    width = np.median(pdist(landmarks, "sqeuclidean")) / 2
    sizes, axes = np.linalg.eigh(np.exp(-cdist(landmarks, landmarks, "sqeuclidean") / width))
    kept = sizes > 1e-8 * sizes[-1]
    near = np.exp(-cdist(landmarks, points, "sqeuclidean") / width)
    return (axes[:, kept] / np.sqrt(sizes[kept])).T @ near
