"""Directions in a variable's columns: where to start a search, and when two are alike.

The starts are the axes, the directions of a linear regression, and the principal Hessian directions
(Li 1992).
"""

import numpy as np

from .._basis.ranked_variable import RankedVariable
from .._methods.beret.linear import centred_columns
from .._utils.memo import remembered
from .._utils.types import Floats

# Our choice:
_MAX_COLUMNS = 48
_MAX_AXES = 16
_MAX_RESPONSES = 6


def canonical(directions: Floats) -> Floats:
    """Return the directions as unit rows whose largest entry is positive, so that mirror images
    coincide.
    """
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    scaled = directions / largest
    return scaled / np.linalg.norm(scaled, axis=1, keepdims=True) + 0.0


@remembered
def column_scales(ranked: RankedVariable) -> Floats:
    """Return the columns' standard deviations, with 0 for a constant one."""
    scales = np.zeros(len(ranked.used))
    scales[ranked.used] = ranked.scores.std(axis=1)
    return scales


def per_unit(ranked: RankedVariable, standardized: Floats) -> Floats:
    """Return weights on the columns, from weights on the standardised columns."""
    scales = column_scales(ranked)
    return standardized / np.where(scales > 0, scales, np.inf)


def similarity(ranked: RankedVariable, directions: Floats) -> Floats:
    """Return for each pair of directions the larger of their cosine and their correlation."""
    if ranked.is_scalar:
        return np.ones((len(directions), len(directions)))
    projected = directions[:, ranked.used] @ ranked.scores[:, :: max(1, ranked.n // 2000)]
    projected -= projected.mean(axis=1, keepdims=True)
    return np.maximum(
        absolute_cosines(directions * column_scales(ranked)), absolute_cosines(projected)
    )


def absolute_cosines(vectors: Floats) -> Floats:
    unit = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    return np.abs(unit @ unit.T)


def informed_directions(ranked: RankedVariable, other: RankedVariable) -> Floats:
    """Return the axes, and the directions whose mean or spread moves most with the
    other variable.
    """
    if ranked.is_scalar:
        return ranked.directions[:1]
    columns, responses = _standardized(centred_columns(ranked)), _responses(other)
    association = np.vstack([responses.T @ columns, responses.T @ _standardized(columns**2)]) ** 2
    best = np.argsort(-association.max(axis=0), kind="stable")[:_MAX_COLUMNS]
    columns = columns[:, best]
    variances, axes = np.linalg.eigh(columns.T @ columns / ranked.n)
    whitening = axes / np.sqrt(np.maximum(variances, 0) + 0.02)
    white = columns @ whitening

    found = list(np.linalg.svd(white.T @ responses, full_matrices=False)[0].T[:2])
    strongest = np.argsort(-association.reshape(2, -1, association.shape[1]).max(axis=(0, 2)))
    for response in responses.T[strongest[:_MAX_RESPONSES]]:
        _, curved = np.linalg.eigh(white.T @ (white * response[:, None]))
        found += [curved[:, 0], curved[:, -1]]
    weights = np.vstack([np.array(found) @ whitening.T, np.eye(len(best))[:_MAX_AXES]])
    directions = np.zeros((len(weights), len(ranked.used)))
    directions[:, np.flatnonzero(ranked.used)[best]] = weights
    return canonical(per_unit(ranked, directions))


def _responses(ranked: RankedVariable) -> Floats:
    columns = _standardized(centred_columns(ranked))
    return columns if ranked.is_classes else np.hstack([columns, _standardized(np.abs(columns))])


def _standardized(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-150)
