"""Doubly centred kernel matrices ``H K H``, with ``H = I - 1 / n`` (Székely, Rizzo and Bakirov
2007).

They are exact for moderate samples. For large ones they are approximated by a few features, with
Nyström's method (Williams and Seeger 2001).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.memo import remembered
from .._utils.types import Floats, Ints
from .ranked_variable import RankedVariable
from .ranks import project

Similarity = Callable[[Floats, Floats], Floats]

# Conventions:
_LANDMARKS_PER_FEATURE = 4  # ratio of landmarks to the features kept
_SAMPLE_ROWS = 1024  # rows whose exact kernel corrects the scale of the features


def double_centred(matrix: Floats) -> Floats:
    """Centre a symmetric matrix in place."""
    offsets = matrix.mean(axis=0)
    offsets -= offsets.mean() / 2
    matrix -= offsets
    matrix -= offsets[:, None]
    return matrix


def centred_gram(ranked: RankedVariable, similarities: Floats) -> Floats:
    gram = ranked.centred_within(ranked.centred_within(double_centred(similarities)).T)
    return np.ascontiguousarray(gram.T if ranked.strata is None else gram)


def _along_oblique(points: Floats) -> Floats:
    """Sorting rows along this line gives an order that ignores the one they came in."""
    oblique = np.random.default_rng(0).standard_normal((1, points.shape[1]))
    return project(np.ascontiguousarray(points.T), oblique)[0]


def _distinct(line: Floats, order: Ints) -> Ints:
    return order[np.append(True, np.diff(line[order]) > 0)]


def _evenly(rows: Ints, count: int) -> Ints:
    count = min(len(rows), count)
    return rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]


def distinct_sample(points: Floats, count: int) -> Floats:
    line = _along_oblique(points)
    return points[_evenly(_distinct(line, np.argsort(line)), count)]


class LowRank(NamedTuple):
    """Centred features whose inner products approximate a kernel, and the exact kernel's trace."""

    features: Floats
    trace: float


def low_rank(points: Floats, similarity: Similarity, rank: int) -> LowRank:
    """Nyström's approximation, with at most ``rank`` features."""
    n = len(points)
    line = _along_oblique(points)
    order = np.argsort(line)
    landmarks = points[_evenly(_distinct(line, order), _LANDMARKS_PER_FEATURE * rank)]
    eigenvalues, eigenvectors = np.linalg.eigh(double_centred(similarity(landmarks, landmarks)))
    kept = np.flatnonzero(eigenvalues > 1e-9 * eigenvalues[-1])[-rank:]
    basis = eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])

    # Nyström's features underestimate the kernel, so rescale them to a larger sample's exact one.
    sample = points[_evenly(order, max(_SAMPLE_ROWS, len(landmarks)))]
    gram = double_centred(similarity(sample, sample))
    seen = similarity(sample, landmarks) @ basis
    seen -= seen.mean(axis=0)
    inverse = np.linalg.pinv(seen, rcond=1e-4)
    missed = inverse @ (gram - seen @ seen.T) @ inverse.T
    basis = basis @ np.linalg.cholesky(np.eye(len(kept)) + missed)

    features = np.empty((n, len(kept)))
    step = max(1, 2**17 // len(landmarks))
    for start in range(0, n, step):
        features[start : start + step] = similarity(points[start : start + step], landmarks) @ basis
    features -= features.mean(axis=0)
    return LowRank(features, n * float(np.trace(gram)) / len(sample))


def _negative_distance(ranked: RankedVariable) -> Similarity:
    metric = "hamming" if ranked.is_classes else "euclidean"

    def similarity(points: Floats, others: Floats) -> Floats:
        distances = cdist(points, others, metric)
        return np.negative(distances, out=distances)

    return similarity


@remembered
def distance_gram(ranked: RankedVariable) -> Floats:
    points = np.ascontiguousarray(ranked.scores.T)
    return centred_gram(ranked, _negative_distance(ranked)(points, points))


@remembered
def distance_low_rank(ranked: RankedVariable) -> LowRank:
    width = ranked.n_cells if ranked.is_classes else len(ranked.scores)
    rank = 16 if width == 1 else min(width + 32, 512)
    found = low_rank(np.ascontiguousarray(ranked.scores.T), _negative_distance(ranked), rank)
    return found._replace(features=ranked.centred_within(found.features))
