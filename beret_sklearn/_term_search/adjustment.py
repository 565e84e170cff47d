"""The design with the terms of its covariates that a y calls for."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._basis.axes import principal_axes
from .._basis.on_rows import functions_of_ranks
from .._basis.ranks import Levels, levels_of
from .._data.design import Design
from .._data.likelihood import Likelihood
from .._data.variable import Columns, Variable
from .._residuals.centring import Centring
from .._residuals.class_effects import split_covariates
from .._residuals.levels import discrete_covariates, rough_effects
from .._residuals.smoother import smoother_of, with_interacting_strata
from .._residuals.terms import canonical_order, linear_terms, scores_of_levels
from .._utils.limits import MOST_DENSE_CLASSES
from .._utils.types import Floats, Ints
from .classes import class_covariates
from .proposals import AdditiveProposer, CrossingProposer, Proposer
from .search import SUSPECT_PVALUE, ResponsesGiven, TermSearch

# Our choice:
_LEAST_SEARCHED_ROWS = 40
_MOST_SEARCHED = 200  # covariates, counting each class; a scan costs their square
_MOST_RESPONSES, _MOST_RESPONSE_CLASSES, _SEARCHED_DEGREES = 8, 64, 6
_ROWS_PER_CHOSEN_TERM, _MOST_TERMS_PER_ROOT = 12, 5.0  # times the fourth root of the rows


class Adjustment(NamedTuple):
    design: Design  # the one given, if no term was chosen
    search: TermSearch | None = None  # kept only if it may have left something unfitted
    names: Sequence[str] = ()  # of the covariates that it searched

    def unfitted_covariates(self) -> list[str]:
        """Return the names of those that predict y's residuals, also after the whole smoother."""
        if (search := self.search) is None:
            return []
        if search.too_intricate or search.suspect_response is None:
            return [self.names[at] for at in search.too_intricate]
        smoother = smoother_of(self.design, search.centring.n)
        found = search.test_fit(search.whiten(smoother.fit(search.suspect_response).residuals))
        if found.pvalue > SUSPECT_PVALUE:
            return []
        return list(dict.fromkeys(self.names[at] for at in found.covariates))


def adjustment_of(design: Design, y: Columns) -> Adjustment:
    """Return ``adjustment_for`` a y as it was read."""
    if design.covariates is None:
        return Adjustment(design)
    if likelihood := y.likelihood(design.strata):
        return _new_adjustment(design, y.as_outcome().encode(), likelihood)
    return adjustment_for(design, y.encode())


def adjustment_for(design: Design, y: Variable) -> Adjustment:
    """Search on complete rows, unless the design has its terms already.

    The last result is kept with the design, since a test's patterns need the same as its p-value.
    """
    key = y.is_classes, y.columns.shape, hashlib.blake2b(y.columns.tobytes()).digest()
    if (last := design.memo.get("adjustment")) is None or last[0] != key:
        adjusted, search, names = _new_adjustment(design, y, None)
        # A design that referred to itself would stay in memory until the next collection.
        last = key, None if adjusted is design else adjusted, search, names
        design.memo["adjustment"] = last
    return Adjustment(last[1] or design, *last[2:])


def _new_adjustment(design: Design, y: Variable, likelihood: Likelihood | None) -> Adjustment:
    covariates = design.covariates
    has_terms = design.terms is not None or design.chosen_terms is not None
    if covariates is None or has_terms or covariates.n < _LEAST_SEARCHED_ROWS:
        return Adjustment(design)
    others, classes = split_covariates(design)
    centring = Centring(others.n, design.strata, design.subjects, design.is_series, classes)
    numbers = with_interacting_strata(others.encode_as_numbers(), design.strata)
    names, sources = [*others.names, "the strata"], others.sources_of_numbers()
    sources = np.pad(sources, (0, len(numbers) - len(sources)), constant_values=len(names) - 1)
    varying = np.flatnonzero(numbers.min(axis=1) < numbers.max(axis=1))
    if not len(varying) and len(classes) < 2:
        return Adjustment(design)
    order = varying[canonical_order(numbers[varying])]
    fixed = linear_terms(numbers[order], centring.n_units).reshape(-1, covariates.n)
    strata = centring.strata if len(centring.sizes) > 1 and not centring.has_small_strata else None
    sites, levels = [], discrete_covariates(numbers, design.strata, design.subjects).fitted
    if likelihood or design.subjects is not None:  # they can fit few levels in full
        sites, levels = [one.codes for one in levels], []
    numbers, sources = numbers[order], sources[order]
    searched = _searched_columns(numbers, sources)
    by_class = class_covariates(numbers, sources, searched, classes)
    numbers, sources = numbers[searched], sources[searched]
    proposer = (Proposer if len(searched) else CrossingProposer)(numbers, by_class, sites, strata)
    search = _searched(proposer, fixed, levels, centring, y, likelihood)
    if search.chosen:
        design = replace(design, chosen_terms=search.values)
    if not search.too_intricate and search.suspect_response is None:
        return Adjustment(design)
    return Adjustment(design, search, [names[at] for at in sources])


def _searched_columns(columns: Floats, sources: Ints) -> Ints:
    """Return the positions of the columns to scan. Rare classes are the first to be left out.

    Products with all of a covariate's many indicators would mimic its slopes by class too coarsely.
    """
    if len(columns) <= _MOST_SEARCHED and np.all(np.bincount(sources) <= MOST_DENSE_CLASSES):
        return np.arange(len(columns))
    n = columns.shape[1]
    varied = [min(n - levels_of(column).counts.max(), n // 4) for column in columns]
    order = np.argsort(np.negative(varied), kind="stable")
    is_common = np.zeros(len(order), dtype=bool)
    for source in np.unique(sources):
        is_common[np.flatnonzero(sources[order] == source)[:MOST_DENSE_CLASSES]] = True
    return np.sort(order[is_common][:_MOST_SEARCHED])


def _searched(
    proposer: Proposer,
    fixed: Floats,
    levels: list[Levels],
    centring: Centring,
    y: Variable,
    likelihood: Likelihood | None,
) -> TermSearch:
    """Return a finished search for y's mean, and for whatever else of it a test looks at."""
    room = _room_for_terms(likelihood, centring, fixed)
    search = TermSearch(proposer, fixed, centring, room)
    if room < 1:
        return search
    if likelihood:
        search.run(_working_responses(likelihood, centring, fixed))
        return search
    if not len(means := _responses_for_mean(y)):
        return search
    if levels:  # the smoother fits those that are labels, so no step need imitate them
        search.absorb(*rough_effects(levels, search.residuals(means)))
    search.run(lambda _: means)
    columns = y.columns[y.varying][:_MOST_RESPONSES]
    if y.is_classes or all(len(np.unique(column)) < 3 for column in columns):
        return search
    count, spreads = len(search.chosen), _scores_of_each(np.abs(search.residuals(means)).round(9))
    search.run(lambda _: spreads, is_mean=False)
    if len(search.chosen) > count:  # a product of several covariates shows first in the spread
        search.run(lambda _: means)
    if centring.subjects is not None:  # that test expands y itself, and not its residuals
        curves = [one[0, 1:] for _, one in functions_of_ranks(columns[:1], _SEARCHED_DEGREES)]
        search.proposer.add_index(search.fitted_parts(means)[0])
        search.run(lambda _: np.vstack(curves), is_mean=False)
    return search


def additive_terms(
    columns: Floats, fixed: Floats, centring: Centring, y: Floats, likelihood: Likelihood | None
) -> Floats:
    """Return the steps, hinges and powers of single ``columns`` that y calls for beyond ``fixed``.

    y is ``(responses, n)``, unless it has a ``likelihood``. The columns all vary and are complete.
    """
    room = _room_for_terms(likelihood, centring, fixed)
    search = TermSearch(AdditiveProposer(columns), fixed, centring, room)
    if room < 1:
        return search.values
    if likelihood:
        search.run(_working_responses(likelihood, centring, fixed), is_mean=False)
    else:
        search.run(lambda _: y[:_MOST_RESPONSES], is_mean=False)
    return search.values


def _room_for_terms(likelihood: Likelihood | None, centring: Centring, fixed: Floats) -> int:
    """Return how many may be chosen, for y's rows or events."""
    n_units = likelihood.effective_size if likelihood else centring.n_centred - centring.class_df
    most = _MOST_TERMS_PER_ROOT * fixed.shape[1] ** 0.25
    return int(min((n_units - len(fixed)) / _ROWS_PER_CHOSEN_TERM, most))


def _scores_of_each(columns: Floats) -> Floats:
    scores = [scores_of_levels(levels_of(column)) for column in columns if np.ptp(column)]
    return np.reshape(scores, (-1, columns.shape[1]))


def _responses_for_mean(y: Variable) -> Floats:
    """Return the leading components of y's normal scores, or of the indicators of its classes."""
    if y.is_classes:
        codes, counts = np.unique(y.columns[0], return_counts=True)
        largest = codes[np.argsort(-counts, kind="stable")[:_MOST_RESPONSE_CLASSES]]
        indicators = y.columns[0] == largest[:, None]
        columns = indicators - indicators.mean(axis=1, keepdims=True)
    else:
        columns = _scores_of_each(y.columns)
    if len(columns) < 2:
        return columns
    return principal_axes(columns, _MOST_RESPONSES)[0] * np.sqrt(columns.shape[1])


def _working_responses(likelihood: Likelihood, centring: Centring, fixed: Floats) -> ResponsesGiven:
    def given(chosen: Floats) -> Floats:
        axes = principal_axes(centring.centred(np.vstack([fixed, chosen])))[0]
        return likelihood.working_response(axes * np.sqrt(centring.n))

    return given
