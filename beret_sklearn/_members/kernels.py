"""Centred kernels of a side: whole for moderate samples, as a few features for large ones."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._ranking.ranks import project
from .._ranking.side import Side, per_side
from .._types import Array, Floats
from .base import UNCAPPED, LevelKernel

Similarity = Callable[[Floats, Floats], Floats]

_LANDMARKS_PER_FEATURE = 4


def double_centred(matrix: Floats) -> Floats:
    """Centre a symmetric matrix in place."""
    offsets = matrix.mean(axis=0)
    offsets -= offsets.mean() / 2
    matrix -= offsets
    matrix -= offsets[:, None]
    return matrix


def landmark_features(points: Floats, similarity: Similarity, rank: int) -> Floats:
    """Nyström features: at most ``rank`` centred columns whose products approach the kernel."""
    # Distinct rows at even steps along an oblique line: no dependence on row order.
    oblique = np.sqrt(np.arange(2.0, points.shape[1] + 2))[None]
    distinct = np.unique(project(np.ascontiguousarray(points.T), oblique)[0], return_index=True)[1]
    count = min(len(distinct), _LANDMARKS_PER_FEATURE * rank)
    landmarks = points[distinct[(2 * np.arange(count) + 1) * len(distinct) // (2 * count)]]

    eigenvalues, eigenvectors = np.linalg.eigh(double_centred(similarity(landmarks, landmarks)))
    kept = np.flatnonzero(eigenvalues > 1e-9 * eigenvalues[-1])[-rank:]
    basis = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
    features = np.empty((len(points), len(kept)))
    step = max(1, 2**17 // count)
    for start in range(0, len(points), step):
        features[start : start + step] = similarity(points[start : start + step], landmarks) @ basis
    features -= features.mean(axis=0)
    return features


def _negative_distance(side: Side) -> Similarity:
    metric = "hamming" if side.is_classes else "euclidean"

    def similarity(points: Floats, others: Floats) -> Floats:
        distances = cdist(points, others, metric)
        return np.negative(distances, out=distances)

    return similarity


@per_side
def distance_gram(side: Side) -> Floats:
    points = np.ascontiguousarray(side.scores.T)
    return double_centred(_negative_distance(side)(points, points))


@per_side
def distance_features(side: Side) -> Floats:
    width = side.n_cells if side.is_classes else len(side.scores)
    rank = 16 if width == 1 else min(width + 32, 512)
    return landmark_features(np.ascontiguousarray(side.scores.T), _negative_distance(side), rank)


@per_side
def distance_levels(side: Side) -> LevelKernel:
    """A scalar side's distance. Classes are all one unit apart."""
    values = side.levels.values
    if side.is_classes:
        return LevelKernel(values, 1.0)
    return LevelKernel(values - values[len(values) // 2], UNCAPPED)


def mean_distances(kernel: LevelKernel, counts: Array) -> Floats:
    """Each level's mean distance to all rows."""
    share = counts / counts.sum()
    if kernel.cap != UNCAPPED:
        cells = kernel.values.astype(np.intp)
        return 1 - np.bincount(cells, share)[cells]
    below = np.cumsum(share * kernel.values)
    return kernel.values * (2 * np.cumsum(share) - 1) + below[-1] - 2 * below
