"""The functions of the covariates that the smoother fits. None depends on the order of the rows.

Normal scores and raw values are not penalised. Cosines of the ranks, squares, products and Nyström
features of a Gaussian kernel (Williams and Seeger 2001) are.
"""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

from .._basis.kernels import distinct_sample
from .._basis.ranks import Levels, doubled_ranks, levels_of, normal_scores
from .._data.design import CovariateTerms
from .._utils.types import Bools, Floats

# Conventions:
_LANDMARKS = 80  # of the Gaussian kernel
_COVARIATE_WAVES = 10  # cosines of each covariate's rank
_MAX_PRODUCTS = 300
_UNITS_PER_LINEAR_TERM = 8
_ROWS_PER_FREE_CLASS = 40  # the effects of further classes are penalised
# A time has an effect for each value if they are this few, with so many rows each; else a curve.
MOST_VISITS, _ROWS_PER_VISIT = 50, 4
_MOST_TIME_WAVES, _ROOM_PER_TIME_WAVE = 8, 4
FARTHEST = 5.0  # in standard deviations: raw values are clipped here, to limit their leverage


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
        scores.append(scores_of_levels(levels))
        if len(levels.counts) == 2:
            continue
        raws.append(clipped_values(column, levels.values))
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


def time_terms(time: Floats, room: int) -> Floats:
    """Return functions that span a shared course over time, in a fit with ``room`` for so many."""
    levels = levels_of(time)
    if (count := len(levels.counts)) <= min(MOST_VISITS, len(time) // _ROWS_PER_VISIT) or count < 3:
        return 1.0 * (levels.codes == np.arange(count)[:, None])
    raw, ranks = clipped_values(time, levels.values), ndtr(scores_of_levels(levels))
    degrees = np.arange(1, np.clip(room // _ROOM_PER_TIME_WAVE, 1, _MOST_TIME_WAVES) + 1)
    return np.vstack([raw, raw**2, np.cos(np.pi * degrees[:, None] * ranks)])


def linear_terms(columns: Floats, n_units: int) -> Floats:
    """Return the normal scores of ``columns`` that vary, and their raw values if there is room."""
    levels = [levels_of(column) for column in columns]
    scores = list(map(scores_of_levels, levels))
    raws = [
        clipped_values(column, one.values)
        for column, one in zip(columns, levels, strict=True)
        if len(one.counts) > 2
    ]
    return np.array(scores + raws if has_room_for_raw(len(scores + raws), n_units) else scores)


def has_room_for_raw(n_terms: int, n_units: int) -> bool:
    """Whether so many linear terms, of which some are raw values, can all be fitted in full."""
    return _UNITS_PER_LINEAR_TERM * n_terms <= n_units


def scores_of_levels(levels: Levels) -> Floats:
    """Return each row's normal score, standardised."""
    return standardised(
        normal_scores(doubled_ranks(levels.counts), len(levels.codes))[levels.codes]
    )


def column_terms(column: Floats, is_classes: bool) -> CovariateTerms:
    """Of one column that may have missing values, where its terms are 0 and one more marks them.

    The curved terms come smoothest first. Of many classes, those with high codes are among them.
    """
    is_present, n = ~np.isnan(column), len(column)
    present = column[is_present]
    if is_classes:
        marks = np.array([standardised(present == code) for code in np.unique(present)])
        count = n // _ROWS_PER_FREE_CLASS
        found = CovariateTerms(marks[:count], marks[:count], marks[count:])
    else:
        found = covariate_terms(present[None])
        curved = np.roll(found.curved, 2, axis=0)  # the squares, and then the cosines
        found = found._replace(curved=curved - curved.mean(axis=1, keepdims=True))
    if is_present.all():
        return found
    terms = CovariateTerms._make(np.zeros((len(part), n)) for part in found)
    for whole, part in zip(terms, found, strict=True):
        whole[:, is_present] = part
    mark = standardised(is_present)[None]
    return CovariateTerms.joined([CovariateTerms(mark, mark, mark[:0]), terms], n)


def standardised(values: Floats | Bools) -> Floats:
    return (values - values.mean()) / values.std()


def clipped_values(
    column: Floats, distinct: Floats | None = None, farthest: float = FARTHEST
) -> Floats:
    """Return it standardised, with outliers drawn in. ``distinct`` saves sorting its values."""
    distinct = np.unique(column) if distinct is None else distinct
    low, high = distinct[[len(distinct) // 10, -1 - len(distinct) // 10]] / 2
    middle, width = low + high, (high - low) * farthest  # the middle 80% span 2.6 deviations
    return standardised(np.clip(column / 2 - middle / 2, -width / 2, width / 2) / width)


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
