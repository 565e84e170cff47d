"""Forward and backward selection by least squares, through Gram matrices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri

from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .term import Term

# Our choice after trials; benchmarks/many_covariates.py checks these values only:
# The chance that a first term of each kind enters from noise. Later terms need less evidence, as in
# the control of a false discovery rate, since effects that were missed add up to a bias.
_ENTERING_LEVEL, _MOST_ENTERING_PVALUE, _STAYING_PVALUE = 0.005, 0.005, 0.01

# Derived from the precision of floating point:
NEW_SHARE = 1e-7  # of a term's variance that must lie outside the fit

# For speed or memory only:
_WHITENED_VALUES = 2**21  # at once


class Shortlist(NamedTuple):
    """Proposed terms of unit variance, which are views of the ``values (terms, n)``."""

    terms: list[Term]
    values: Floats

    @classmethod
    def of(cls, new: list[Term], earlier: Sequence[Term]) -> "Shortlist":
        """Return the ``earlier`` terms and the ``new`` ones, whose list is emptied so that no term
        is held twice.
        """
        new += earlier
        terms, values = list[Term](), np.empty((len(new), len(new[0].values) if new else 0))
        while new:
            if (spread := (term := new.pop(0)).values.std()) > 1e-9:
                scaled = np.divide(term.values, spread, out=values[len(terms)])
                terms.append(term._replace(values=scaled))
        return cls(terms, values[: len(terms)])


def slopes_of(terms: RowFunctions, responses: Floats) -> Floats:
    """Return the slopes ``(terms, responses)`` of least squares."""
    return np.linalg.solve(_ridged(terms.gram(), terms.n), terms.sums_with(responses))


def regression(terms: Floats, responses: Floats) -> tuple[Floats, Floats]:
    """Return the slopes ``(terms, responses)`` and the residuals."""
    slopes = np.linalg.solve(_ridged_gram(terms), terms @ responses.T)
    return slopes, responses - slopes.T @ terms


def entering_terms(
    shortlist: Shortlist,
    left_of: Callable[[Floats], Floats],
    transposed: Callable[[Floats], Floats],
    residuals: Floats,
    df: int,
    n_chosen: int,
    most: int,
    subjects: Ints | None,
) -> list[int]:
    """Return the places of those that enter, in turn.

    ``left_of`` gives what the fit leaves of some terms once they are whitened, and ``transposed``
    applies the transpose of that map. The ``residuals`` have unit variance.
    """
    proposed, terms = shortlist
    gram, sums = np.empty((len(terms), len(terms))), np.empty((len(terms), len(residuals)))
    step = max(_WHITENED_VALUES // terms.shape[1], 4)
    for some in (slice(start, start + step) for start in range(0, len(terms), step)):
        left = left_of(terms[some])
        gram[some] = left @ left.T if step >= len(terms) else transposed(left) @ terms.T
        sums[some] = left @ residuals.T
    weights, is_open = np.eye(len(terms)), np.ones(len(terms), dtype=bool)
    n_rivals = np.array([term.n_rivals for term in proposed])
    dfs = len(residuals) + np.array([term.n_fitted for term in proposed])
    term_levels = np.array([term.entering_pvalue for term in proposed])
    entered, variance = list[int](), 1.0
    while len(entered) < most:
        levels = _ENTERING_LEVEL * (1 + n_chosen + len(entered)) / n_rivals
        levels = np.maximum(np.minimum(levels, _MOST_ENTERING_PVALUE), term_levels)
        needed = _critical_gains(dfs, df * len(residuals), levels)
        is_open &= np.diag(gram) > NEW_SHARE * terms.shape[1]
        gains = np.sum(sums**2, axis=1) / np.maximum(np.diag(gram), 1e-300) * is_open
        best = int(np.argmax((gains - variance * needed).astype(np.float32)))
        if gains[best] <= variance * needed[best]:
            break
        length, is_open[best] = np.sqrt(gram[best, best]), False
        axis, coefficients = left_of(weights[best, None] @ terms)[0] / length, sums[best] / length
        after = residuals - np.outer(coefficients, axis)
        # Many classes' slopes follow the largest residuals, which inflates their observed variance.
        is_trusted = proposed[best].has_many_classes and subjects is None
        observed = 0.0 if is_trusted else _sandwich_variance(axis, after, subjects)
        if gains[best] <= needed[best] * observed:
            continue
        overlaps = gram[best] / length
        weights -= np.outer(overlaps / length, weights[best])
        sums, gram = sums - np.outer(overlaps, coefficients), gram - np.outer(overlaps, overlaps)
        residuals, variance = after, max(np.sum(after**2) / len(after) / df, NEW_SHARE)
        entered.append(best)
    return entered


def staying_terms(terms: Floats, responses: Floats, df: int, must_stay: Bools) -> list[int]:
    """Return the places of the terms that the others leave something to, the strongest first."""
    gram, sums, kept = _ridged_gram(terms), terms @ responses.T, np.arange(len(terms))
    needed = chdtri(len(responses), _STAYING_PVALUE) / len(responses) / df
    while len(kept):
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        slopes = inverse @ sums[kept]
        squares = np.sum(responses**2) - np.sum(slopes * sums[kept])
        losses = (np.sum(slopes**2, axis=1) / np.diag(inverse)).astype(np.float32)
        free_losses = np.where(must_stay[kept], np.inf, losses)
        if free_losses.min() > needed * squares:
            return kept[np.argsort(-losses, kind="stable")].tolist()
        kept = np.delete(kept, free_losses.argmin())
    return []


def _critical_gains(dfs: Ints, total_df: int, levels: Floats) -> Floats:
    """Return the F test's critical sums of squares, where all residuals' is ``total_df``."""
    return total_df * (1 - betaincinv(np.maximum(total_df - dfs, 1) / 2, dfs / 2, levels))


def _ridged_gram(terms: Floats) -> Floats:
    return _ridged(terms @ terms.T, terms.shape[1])


def _ridged(gram: Floats, n: int) -> Floats:
    return gram + NEW_SHARE / 10 * n * np.eye(len(gram))


def _sandwich_variance(axis: Floats, residuals: Floats, subjects: Ints | None) -> float:
    """Return the observed variance of the coefficient on an ``axis`` of unit length."""
    products = residuals * axis
    if subjects is not None:
        products = np.array([np.bincount(subjects, row) for row in products])
    return float(np.sum(products**2) / len(products))
