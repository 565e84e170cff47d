"""The bias-reduced sandwich variance and its degrees of freedom (Bell and McCaffrey 2002).

It is known as CR2 for clusters and as HC2 for single rows. The parameters are whitened, so that the
information matrix is the identity, and each cluster's rows are rotated until they are orthogonal.
Each rotated row then has its own leverage, and CR2 takes the simple form of HC2.
"""

from typing import NamedTuple

import numpy as np

from .._residuals.levels import indicators_of
from .._utils.types import Floats, Ints

# Derived from the precision of floating point:
_LEAST_LEVERAGE, _MOST_LEVERAGE = 1e-12, 1 - 1e-7
_LEAST_UNSEEN_SHARE = 1e-6

# For speed or memory only:
_ENOUGH_DF = 500  # beyond it, the correlation between residuals changes no printed digit
_CORRELATED_CLUSTERS = 2000  # nor does that of any but so many, with the most weight


class Sandwich(NamedTuple):
    rows: Floats  # (n, parameters)
    residuals: Floats
    clusters: Ints  # from 0, in the order of their labels

    @classmethod
    def of_rows(cls, rows: Floats, residuals: Floats, clusters: Ints | None) -> "Sandwich":
        """Return the sandwich of a least-squares problem.

        Without ``clusters``, each row is its own.
        """
        if clusters is None:
            return cls(rows, residuals, np.arange(len(rows)))
        order = np.argsort(clusters, kind="stable")
        parts = []
        for members in np.split(order, 1 + np.flatnonzero(np.diff(clusters[order]))):
            rotation = np.linalg.svd(rows[members], full_matrices=False)[0].T
            parts.append((rotation @ rows[members], rotation @ residuals[members]))
        return cls._joined(parts)

    @classmethod
    def of_scores(cls, scores: Floats, informations: Floats) -> "Sandwich":
        """Return the sandwich of a likelihood, from each cluster's score and information matrix."""
        parts = []
        for score, sizes, axes in zip(scores, *np.linalg.eigh(informations), strict=True):
            roots = np.sqrt(sizes.clip(_LEAST_LEVERAGE))
            parts.append(((axes * roots).T, score @ axes / roots))
        return cls._joined(parts)

    @classmethod
    def _joined(cls, parts: list[tuple[Floats, Floats]]) -> "Sandwich":
        rows, residuals = zip(*parts, strict=True)
        clusters = np.repeat(np.arange(len(parts)), list(map(len, rows)))
        return cls(np.vstack(rows), np.concatenate(residuals), clusters)

    def errors(self, contrasts: Floats, classes: Ints | None) -> tuple[Floats, Floats]:
        """Return the standard error of each of the ``contrasts``, and its degrees of freedom.

        If the clusters have ``classes``, the degrees of freedom allow each class its own variance,
        as Welch's do. The error is NaN if a contrast rests on a cluster that is fitted exactly.
        """
        leverages, summing = np.sum(self.rows**2, axis=1), indicators_of([self.clusters]).tocsr()
        is_exact = leverages > _MOST_LEVERAGE
        inflation = ~is_exact / np.sqrt(1 - leverages.clip(0, _MOST_LEVERAGE))
        errors, dfs = np.zeros(len(contrasts)), np.full(len(contrasts), np.inf)
        unit = np.abs(self.residuals).max() or 1.0  # so that their squares stay in range
        residuals = self.residuals / unit
        for at, contrast in enumerate(contrasts):
            influence = self.rows @ contrast
            if np.sum(influence[is_exact] ** 2) > _LEAST_UNSEEN_SHARE * (influence @ influence):
                errors[at] = np.nan
                continue
            weights = influence * inflation
            squares, expected = (summing @ (weights * residuals)) ** 2, summing @ influence**2
            if not squares.any():
                continue
            errors[at] = unit * np.sqrt(squares.sum())
            if classes is not None:
                observed = np.bincount(classes, squares / squares.sum())
                ratios = (observed / np.bincount(classes, expected).clip(1e-300))[classes]
                weights, expected = weights * np.sqrt(ratios)[self.clusters], expected * ratios
            # Satterthwaite's approximation, from the covariances between the clusters' terms.
            spread = expected @ expected
            if expected.sum() ** 2 < _ENOUGH_DF * spread:
                heaviest = np.argsort(-expected)[:_CORRELATED_CLUSTERS]
                shared = (summing[heaviest] * weights) @ self.rows
                spread += np.sum((shared.T @ shared) ** 2) - np.sum(np.sum(shared**2, axis=1) ** 2)
            dfs[at] = expected.sum() ** 2 / spread
        return errors, dfs
