"""Propose terms with a coefficient for each class: its own slope or step, or a cell's mean."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from .._basis.ranked_variable import centred_in_strata
from .._basis.ranks import levels_of
from .._residuals.levels import MOST_LEVELS, indicators_of
from .._utils.types import Floats, Ints
from .term import KNOTS_PER_PREDICTOR, Term, best_above

# Our choice:
_MOST_GROUPED = 3  # responses, and covariates, that get slopes by class in a round
_MOST_CLASS_COVARIATES, _LEAST_ROWS_PER_CLASS = 5, 3
_MOST_LABEL_VALUES = 32  # a number with more is seldom a label, so it gets only slopes
_FAINT_PVALUE = 0.07  # as for the smoother's levels, since many faint effects add up


class ClassCovariate(NamedTuple):
    codes: Ints
    columns: frozenset[int]  # its indicators' positions among those searched, or its own
    is_categorical: bool  # and not a number with few values

    @property
    def is_likely_label(self) -> bool:
        return self.is_categorical or self.codes.max() < _MOST_LABEL_VALUES


def class_covariates(
    covariates: Floats, sources: Ints, searched: Ints, unexpanded: Sequence[Ints] = ()
) -> list[ClassCovariate]:
    """Return the covariates with three classes or more.

    Indicators of one covariate share a ``source``.

    A covariate keeps all its classes, though only some of its indicators are among the
    ``searched`` columns. The ``unexpanded`` are the codes of covariates that have no indicators.
    """
    found = [
        ClassCovariate(codes, frozenset(), True)
        for codes in unexpanded
        if (codes.max() + 1) * _LEAST_ROWS_PER_CLASS <= len(codes)
    ]
    for source in dict.fromkeys(sources.tolist()):
        columns, places = (np.flatnonzero(one == source) for one in (sources, sources[searched]))
        is_categorical = len(columns) > 1
        if not (is_categorical or len(places)):
            continue
        levels = levels_of(np.arange(1, len(columns) + 1) @ covariates[columns])
        most = len(levels.codes) / _LEAST_ROWS_PER_CLASS
        if 3 <= len(levels.counts) <= min(most, max(MOST_LEVELS, len(columns) + 1)):
            found.append(ClassCovariate(levels.codes, frozenset(places.tolist()), is_categorical))
    return found


def class_interactions(
    classes: Sequence[ClassCovariate],
    raws: Floats,
    residuals: Floats,
    chosen: Sequence[Term],
    active: list[int],
) -> Iterator[Term]:
    """Yield slopes, curves and steps by class, and crossed classes' means; ``active`` first."""
    if not classes:
        return
    leading = [one for at in active for one in classes if at in one.columns]
    tried = list({id(one): one for one in [*leading, *classes] if one.is_likely_label}.values())
    tried = tried[:_MOST_CLASS_COVARIATES]
    numbers = np.delete(
        raws, [at for one in classes if one.is_categorical for at in one.columns], 0
    )
    curves = [term.values for term in chosen if term.covariates][:_MOST_GROUPED]
    factors = np.vstack([numbers, numbers**2, *curves])
    for one in tried:
        slopes = slopes_by_class(one.codes, factors, residuals)
        for term in chain(slopes, _steps_by_class(one.codes, numbers, residuals[:1])):
            yield term._replace(n_rivals=term.n_rivals * len(tried))
    others = [one for one in classes if all(one is not first for first in tried)]
    for one in others:
        for term in slopes_by_class(one.codes, numbers, residuals[:1]):
            yield term._replace(n_rivals=term.n_rivals * len(classes))
    crossings = [*combinations(tried, 2), *combinations(tried[:3], 3)]
    for place, members in enumerate(crossings):
        codes = [one.codes for one in members]
        cells = levels_of(1.0 * np.ravel_multi_index(codes, [one.max() + 1 for one in codes]))
        if len(cells.counts) * _LEAST_ROWS_PER_CLASS > len(cells.codes):
            continue
        n_main_effects = sum(one.codes.max() for one in members if one.is_categorical)
        for term in means_by_class(cells.codes, residuals, len(crossings)):
            yield term._replace(n_fitted=max(term.n_fitted - n_main_effects, 0))
        if place == 0:
            yield from slopes_by_class(cells.codes, numbers, residuals)


def means_by_class(codes: Ints, residuals: Floats, n_rivals: int = 1) -> Iterator[Term]:
    """Yield the class means of each response's residuals. The first's enter on little evidence."""
    ones = np.ones((1, len(codes)))
    for term in _fitted_by_class(codes, ones, residuals[:1]):
        yield term._replace(entering_pvalue=_FAINT_PVALUE / n_rivals)
    yield from _fitted_by_class(codes, ones, residuals[1:])


def slopes_by_class(codes: Ints, covariates: Floats, residuals: Floats) -> Iterator[Term]:
    """Yield the best ``covariates``, each times a slope fitted in every class, as one term."""
    if len(covariates):
        yield from _fitted_by_class(codes, centred_in_strata(covariates.T, codes).T, residuals)


def _fitted_by_class(codes: Ints, factors: Floats, residuals: Floats) -> Iterator[Term]:
    for response in residuals[:_MOST_GROUPED]:
        for at, slopes, df in _best_factors(codes, factors, response):
            n_rivals, refit = (
                len(factors) * len(residuals),
                partial(_best_by_class, codes, factors[at]),
            )
            yield Term(
                factors[at] * slopes[codes], frozenset(), n_rivals, n_fitted=df - 1, refit=refit
            )


def _steps_by_class(codes: Ints, covariates: Floats, residuals: Floats) -> Iterator[Term]:
    """Yield steps with a height for each class, in the covariates whose slopes differ most."""
    if not len(covariates):
        return
    for at, _, df in _best_factors(codes, centred_in_strata(covariates.T, codes).T, residuals[0]):
        if len((levels := levels_of(covariates[at])).counts) > 2:
            refit = partial(_best_step_by_class, codes, levels.codes)
            n_rivals = len(covariates) * min(KNOTS_PER_PREDICTOR, len(levels.counts))
            yield Term(refit(residuals)[0], frozenset(), n_rivals, n_fitted=df - 1, refit=refit)


def _best_factors(
    codes: Ints, factors: Floats, response: Floats
) -> Iterator[tuple[int, Floats, int]]:
    """Yield the place of each that fits well, its slopes by class, and how many those are."""
    groups = indicators_of([codes])
    squares = groups @ factors.T**2
    slopes = groups @ (factors * response).T / np.maximum(squares, 1e-6)
    counts = np.sum(squares > 1e-6, axis=0)
    excesses = (np.sum(slopes**2 * squares, axis=0) - counts) / np.sqrt(counts + 1)
    for at in best_above(excesses, 0.0, _MOST_GROUPED):
        yield at, slopes[:, at], int(counts[at])


def _best_step_by_class(codes: Ints, levels: Ints, residuals: Floats) -> tuple[Floats, None]:
    """Return the step in these ordered ``levels`` that fits best with a height for each class."""
    order, sizes = np.lexsort((levels, codes)), np.bincount(codes)
    sums = np.cumsum(centred_in_strata(residuals.T, codes)[order], axis=0)  # zero at a class's end
    size = sizes[codes[order]]
    below = np.arange(1, len(codes) + 1) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    within_class = np.sum(sums**2, axis=1) * size / np.maximum(below * (size - below), 1)
    gains = np.cumsum(np.bincount(levels[order], np.diff(within_class, prepend=0.0)))
    gate = 1.0 * (levels > gains[:-1].astype(np.float32).argmax())
    return _best_by_class(codes, centred_in_strata(gate[:, None], codes)[:, 0], residuals)


def _best_by_class(codes: Ints, factor: Floats, residuals: Floats) -> tuple[Floats, None]:
    """Return ``factor`` times its slope in each class, for the response that this fits best."""
    sums = indicators_of([codes]) @ (factor * residuals).T
    slopes = sums / np.maximum(np.bincount(codes, factor**2), 1e-6)[:, None]
    best = np.sum(slopes * sums, axis=0).astype(np.float32).argmax()
    return factor * slopes[codes, best], None
