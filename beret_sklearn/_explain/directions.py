"""Directions in one side's columns: where to start a search, and when two are alike."""

import numpy as np

from .._basis.ranked_variable import Side
from .._statistics.projections.linear import centred_columns
from .._utils.memo import remembered
from .._utils.types import Floats

_MAX_COLUMNS = 48
_MAX_AXES = 16
_MAX_RESPONSES = 6


def canonical(directions: Floats) -> Floats:
    """Unit rows whose largest entry is positive, so that mirror images coincide."""
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    scaled = directions / largest
    return scaled / np.linalg.norm(scaled, axis=1, keepdims=True) + 0.0


@remembered
def column_scales(side: Side) -> Floats:
    """Standard deviations, with 0 for the constant columns."""
    scales = np.zeros(len(side.used))
    scales[side.used] = side.scores.std(axis=1)
    return scales


def per_unit(side: Side, standardized: Floats) -> Floats:
    """Weights on the columns, from weights on the standardised columns."""
    scales = column_scales(side)
    return standardized / np.where(scales > 0, scales, np.inf)


def likeness(side: Side, directions: Floats) -> Floats:
    """For each pair of directions, the larger of their cosine and their correlation."""
    if side.is_scalar:
        return np.ones((len(directions), len(directions)))
    projected = directions[:, side.used] @ side.scores[:, :: max(1, side.n // 2000)]
    projected -= projected.mean(axis=1, keepdims=True)
    return np.maximum(cosines(directions * column_scales(side)), cosines(projected))


def cosines(vectors: Floats) -> Floats:
    unit = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    return np.abs(unit @ unit.T)


def informed_directions(side: Side, other: Side) -> Floats:
    """Axes, and the directions whose mean or spread moves most with the other side."""
    if side.is_scalar:
        return side.directions[:1]
    columns, responses = _standardized(centred_columns(side)), _responses(other)
    association = np.vstack([responses.T @ columns, responses.T @ _standardized(columns**2)]) ** 2
    best = np.argsort(-association.max(axis=0), kind="stable")[:_MAX_COLUMNS]
    columns = columns[:, best]
    variances, axes = np.linalg.eigh(columns.T @ columns / side.n)
    whitening = axes / np.sqrt(np.maximum(variances, 0) + 0.02)
    white = columns @ whitening

    found = list(np.linalg.svd(white.T @ responses, full_matrices=False)[0].T[:2])
    strongest = np.argsort(-association.reshape(2, -1, association.shape[1]).max(axis=(0, 2)))
    for response in responses.T[strongest[:_MAX_RESPONSES]]:
        _, curved = np.linalg.eigh(white.T @ (white * response[:, None]))
        found += [curved[:, 0], curved[:, -1]]
    weights = np.vstack([np.array(found) @ whitening.T, np.eye(len(best))[:_MAX_AXES]])
    directions = np.zeros((len(weights), len(side.used)))
    directions[:, np.flatnonzero(side.used)[best]] = weights
    return canonical(per_unit(side, directions))


def _responses(side: Side) -> Floats:
    columns = _standardized(centred_columns(side))
    return columns if side.is_classes else np.hstack([columns, _standardized(np.abs(columns))])


def _standardized(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-150)
