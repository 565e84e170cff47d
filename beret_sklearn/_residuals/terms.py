"""The functions of the covariates that the smoother fits. None depends on the order of the rows.

Normal scores and raw values are not penalised. Cosines of the ranks, squares, products and Nyström
features of a Gaussian kernel (Williams and Seeger 2001) are.
"""

import numpy as np
from scipy.spatial.distance import cdist, squareform
from scipy.special import ndtr

from .._basis.kernels import distinct_sample
from .._basis.ranks import Levels, doubled_ranks, levels_of, normal_scores
from .._data.design import CovariateTerms, standardised_indicators
from .._utils.limits import MOST_DENSE_CLASSES
from .._utils.row_functions import RowFunctions, Rows
from .._utils.types import Bools, Floats, Ints

# Our choice:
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
    """Return an order of the columns that depends on their contents alone: fewest levels first."""
    if len(columns) < 2:
        return list(range(len(columns)))
    n, ranks, rows, margins = columns.shape[1], np.empty(columns.shape), 0.0, []
    for column, rank in zip(columns, ranks, strict=True):
        levels = levels_of(column)
        rank[:] = (doubled_ranks(levels.counts) / n)[levels.codes]
        rows += np.exp(rank)
        margins.append((len(levels.counts), levels.values.tobytes()))
    # Columns with one margin differ in how they meet the others, or at last in their values.
    meetings = (ranks @ np.array([rows, np.sin(7 * rows)]).T / n).round(9).tolist()
    keys = [(count, *one, values) for (count, values), one in zip(margins, meetings, strict=True)]
    return sorted(range(len(keys)), key=keys.__getitem__)


def covariate_terms(columns: Floats) -> CovariateTerms:
    """Return the terms of ``columns (width, n)``, with classes as indicators.

    Constant ones are left out.
    """
    n, found = columns.shape[1], _levels_in_order(columns)
    counts = [count for _, count in found]
    linear = np.empty((len(found) + sum(count > 2 for count in counts), n))
    scores, raws, curved = linear[: len(found)], iter(linear[len(found) :]), []
    for (at, count), score in zip(found, scores, strict=True):
        levels = levels_of(columns[at])
        score[:] = scores_of_levels(levels)
        if count > 2:
            (raw := next(raws))[:] = clipped_values(columns[at], levels.values)
            curved.append(_curves_of(score, raw, min(_COVARIATE_WAVES, count - 1)))
    if len(found) > 1:
        # An indicator counts as a unit step, so that rare classes do not lie far from everything.
        steps = np.where(np.greater(counts, 2), 1.0, np.ptp(scores, axis=1))[:, None]
        points = RowFunctions(len(scores), n, lambda rows: scores[:, rows] / steps)
        curved += [_pairwise_products(points), _kernel_features(points)]
    return CovariateTerms.of(
        n, scores=scores, linear=linear, curved=RowFunctions.of(linear[:0], *curved)
    )


def _levels_in_order(columns: Floats) -> list[tuple[int, int]]:
    """Return the position and the number of values of each column that varies."""
    counts = [(at, len(np.unique(columns[at]))) for at in canonical_order(columns)]
    return [(at, count) for at, count in counts if count > 1]


def _curves_of(score: Floats, raw: Floats, n_waves: int) -> RowFunctions:
    """Return the two squares, and then cosines of the rank, each divided by its degree."""
    first = np.cos(np.pi * ndtr(score))

    def on(rows: Rows) -> Floats:
        wave = first[rows]
        curves, twice, before = np.empty((2 + n_waves, len(wave))), 2 * wave, 1.0
        curves[0], curves[1] = score[rows] ** 2, raw[rows] ** 2
        for degree in range(1, n_waves + 1):  # by Chebyshev's recurrence
            np.divide(wave, degree, out=curves[1 + degree])
            wave, before = twice * wave - before, wave
        return curves

    return RowFunctions(2 + n_waves, len(score), on)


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
    scores, raws = [], []
    for column in columns:
        levels = levels_of(column)
        scores.append(scores_of_levels(levels))
        if len(levels.counts) > 2:
            raws.append(clipped_values(column, levels.values))
    return np.array(scores + raws if has_room_for_raw(len(scores + raws), n_units) else scores)


def has_room_for_raw(n_terms: int, n_units: int) -> bool:
    """Return whether so many linear terms, of which some are raw values, can all be
    fitted in full.
    """
    return _UNITS_PER_LINEAR_TERM * n_terms <= n_units


def scores_of_levels(levels: Levels) -> Floats:
    """Return each row's normal score, standardised."""
    return standardised(
        normal_scores(doubled_ranks(levels.counts), len(levels.codes))[levels.codes]
    )


def column_terms(column: Floats, is_classes: bool) -> CovariateTerms:
    """Return the terms of one column.

    Where it has missing values they are 0, and one more term marks those rows.

    The curved terms come smoothest first. Of many classes, those with high codes are among them.
    """
    is_present, n = ~np.isnan(column), len(column)
    present = column[is_present]
    if is_classes:
        found = _class_terms(np.unique(present, return_inverse=True)[1], n // _ROWS_PER_FREE_CLASS)
    else:
        found = covariate_terms(present[None])
        found = found._replace(curved=found.curved.centred())
    if is_present.all():
        return found
    found, mark = found.take(np.cumsum(is_present) - 1), standardised(is_present)[None]
    scores, linear, curved = (part.times(is_present) for part in found[:3])
    classes = tuple(np.where(is_present, codes, -1) for codes in found.classes)
    parts = [
        CovariateTerms.of(n, scores=mark, linear=mark),
        CovariateTerms(scores, linear, curved, classes),
    ]
    return CovariateTerms.joined(parts, n)


def _class_terms(codes: Ints, n_free: int) -> CovariateTerms:
    """Return standardised indicators, of which all but the first ``n_free`` are penalised."""
    n, every = len(codes), np.arange(codes.max() + 1)
    rare = standardised_indicators(codes, every[n_free:])
    if min(len(every), n_free) > MOST_DENSE_CLASSES:
        classes = (np.where(codes < n_free, codes, -1),)
        return CovariateTerms.of(n, curved=rare)._replace(classes=classes)
    common = standardised_indicators(codes, every[:n_free])
    return CovariateTerms(common, common, rare)


def standardised(values: Floats | Bools) -> Floats:
    centred = values - values.sum() / len(values)  # mean and std have far more overhead
    return centred / np.sqrt(np.square(centred).sum() / len(values))


def clipped_values(
    column: Floats, distinct: Floats | None = None, farthest: float = FARTHEST
) -> Floats:
    """Return the column standardised, with outliers drawn in.

    ``distinct`` saves sorting its values.
    """
    distinct = np.unique(column) if distinct is None else distinct
    low, high = distinct[[len(distinct) // 10, -1 - len(distinct) // 10]] / 2
    middle, width = low + high, (high - low) * farthest  # the middle 80% span 2.6 deviations
    return standardised(np.clip(column / 2 - middle / 2, -width / 2, width / 2) / width)


def _pairwise_products(points: RowFunctions) -> RowFunctions:
    count = len(points) if len(points) * (len(points) - 1) <= 2 * _MAX_PRODUCTS else 0
    a, b = np.triu_indices(count, 1)
    return points.mapped(len(a), lambda block, _: block[a] * block[b])


def _kernel_features(points: RowFunctions) -> RowFunctions:
    """Return Nyström's features of a Gaussian kernel that is half as wide as a typical distance."""
    landmarks = distinct_sample(points.dense().T, _LANDMARKS)
    apart = cdist(landmarks, landmarks, "sqeuclidean")
    width = np.median(squareform(apart, checks=False)) / 2
    sizes, axes = np.linalg.eigh(np.exp(-apart / width))
    kept = sizes > 1e-8 * sizes[-1]
    weights = (axes[:, kept] / np.sqrt(sizes[kept])).T

    def features(block: Floats, _: Rows) -> Floats:
        return weights @ np.exp(cdist(landmarks, block.T, "sqeuclidean") / -width)

    return points.mapped(len(weights), features)
