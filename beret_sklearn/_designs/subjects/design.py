"""Split a design into what varies within subjects and what differs between them.

Covariates enter at both levels (Mundlak 1978). Their slopes within subjects rest on all the rows.
Between subjects each term costs a degree of freedom, and there are few. So only covariates that
mostly differ between subjects are always fitted there. Other terms are if they explain y or X
(Belloni, Chernozhukov and Hansen 2014): one that explains neither is no confounder.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from ..._basis.axes import nearest_cut, off_axes, principal_axes
from ..._data.design import CovariateTerms, Design, standardised_indicators
from ..._residuals.centring import Centring
from ..._residuals.levels import discrete_covariates, indicators_of
from ..._residuals.terms import covariate_terms, time_terms
from ..._utils.arrays import renumbered
from ..._utils.limits import (
    MAX_ADJUSTED_CLASSES,
    MAX_CROSSED_STRATA,
    MAX_TABLE_ENTRIES,
    check_at_most,
)
from ..._utils.memo import cached_property, remembered
from ..._utils.types import Floats, Ints
from .small_samples import wilks_square
from .within_fit import WithinFit, subjects_of

# Our choice:
_SUBJECT_LEVEL = 0.5  # the share of a term's variance between subjects from which it belongs there
_MOST_WITHIN_CURVED, _MOST_WITHIN_LEVELS, _ROWS_PER_WITHIN_TERM = 16, 32, 10
_MOST_BETWEEN_CURVED, _SUBJECTS_PER_SPARE_TERM = 24, 10
_SUBJECTS_PER_LEADING_TERM = 6
_POWERS = np.array([2, 3, 4])
LEAST_BETWEEN_DF = 3  # residual degrees of freedom that covariates must leave

# Derived from Akaike's criterion for one term:
_ENTERING_PVALUE = 0.157  # of the first curved term; later ones, and blocks of levels, need less

# Our choice after trials; benchmarks/thresholds.py checks these values only:
# For all but that first term, the p-value is stricter by this factor where y shows no curve at all,
# or a useless covariate would move the result.
_STRICTER = 0.2


class SubjectDesign:
    def __init__(self, design: Design) -> None:
        subjects = self.subjects = subjects_of(design)
        n, parts = len(subjects.codes), list[CovariateTerms]()
        self.strata: Ints | None = None  # of each subject
        if design.strata is not None and subjects.are_constant(design.strata[None])[0]:
            self.strata = renumbered(design.strata[subjects.first_rows])
        elif design.strata is not None:
            parts.append(_crossed_strata(renumbered(design.strata)))
        numbers: Floats = np.empty((0, n))
        if design.covariates is not None:
            numbers = design.covariates.encode_as_numbers()
        parts += [design.terms] if design.terms is not None else self._terms_of(numbers)
        terms = CovariateTerms.joined(parts, n).with_dense_classes()
        self.scores, self.linear, self.curved = (part.dense() for part in terms[:3])
        self.chosen = np.empty((0, n)) if design.chosen_terms is None else design.chosen_terms
        self.is_adjusted, self.comparison = len(self.scores) > 0, design.comparison
        self.time = None if design.visits is None else design.visits.astype(float)
        if design.time is not None:
            self.time = design.time.values[0]
        self.levels = discrete_covariates(numbers, design.strata, design.subjects).fitted
        self.n_strata = 1 if self.strata is None else int(self.strata.max()) + 1
        self.n_centred = subjects.count - self.n_strata  # the degrees of freedom that strata leave
        self._centring = Centring(subjects.count, self.strata, None)

    def _terms_of(self, numbers: Floats) -> list[CovariateTerms]:
        """Return the terms of numeric covariates.

        One that is constant within subjects is ranked among subjects, so that a large subject does
        not bend it.
        """
        subjects, is_constant = self.subjects, self.subjects.are_constant(numbers)
        of_subjects = covariate_terms(numbers[is_constant][:, subjects.first_rows])
        return [of_subjects.take(subjects.codes), covariate_terms(numbers[~is_constant])]

    def centred(self, means: Floats) -> Floats:
        """Return ``means (k, subjects)`` centred within the strata."""
        return self._centring.centred(means)

    @cached_property
    def within(self) -> WithinFit:
        """Return the fit of the time and the covariates to the rows, with a mean
        for each subject.
        """
        subjects, n = self.subjects, len(self.subjects.codes)
        room = (n - subjects.count) // _ROWS_PER_WITHIN_TERM
        of_time = np.empty((0, n)) if self.time is None else time_terms(self.time, room)
        blocks = [
            (np.vstack([self.linear, self.chosen, of_time]), n),
            (self.curved, _MOST_WITHIN_CURVED),
        ] + [
            (indicators_of([one.codes]).toarray(), n)
            for one in self.levels
            if len(one.counts) <= _MOST_WITHIN_LEVELS
        ]
        axes, means, n_linear = np.empty((0, n)), np.empty((0, subjects.count)), 0
        roots = np.sqrt(subjects.weights)[subjects.codes]
        for place, (terms, most) in enumerate(blocks):
            centred = subjects.centred(terms) * roots
            overlap = centred @ axes.T
            centred -= overlap @ axes
            most = min(most, max(room - len(axes), 0)) if place else most
            new, squares = principal_axes(centred, most)
            combinations = (new @ centred.T) / squares[:, None]
            new_means = combinations @ (subjects.means(terms) - overlap @ means)
            axes, means = np.vstack([axes, new]), np.vstack([means, new_means])
            n_linear = n_linear if place else len(axes)
        # A slope within subjects is too noisy to carry over to much larger steps between them.
        weighted = self.centred(means) * np.sqrt(subjects.sizes * subjects.weights)
        ratios, rotation = np.linalg.eigh(weighted @ weighted.T)
        kept = rotation[:, ratios < _SUBJECT_LEVEL / (1 - _SUBJECT_LEVEL)]
        return WithinFit(subjects, axes / roots, n_linear, kept @ (kept.T @ means))

    @cached_property
    def required(self) -> Floats:
        """Return ``(terms, subjects)``: the linear terms that mostly differ between subjects."""
        axes = principal_axes(self.scores - self.scores.mean(axis=1, keepdims=True))[0]
        means = self.subjects.means(axes)
        shares, rotation = np.linalg.eigh((means * self.subjects.sizes) @ means.T)
        terms = rotation[:, shares >= _SUBJECT_LEVEL].T @ means * np.sqrt(axes.shape[1])
        return principal_axes(self.centred(terms))[0]

    @property
    def between_df(self) -> int:
        return self.n_centred - len(self.required)

    def between_terms(self, y_means: Floats, further: Iterable[Floats] = ()) -> Floats:
        """Return orthonormal ``(terms, subjects)``, for the means of y's leading functions.

        Any ``further`` values of the subjects are offered first.
        """
        axes, y = self.required, self.centred(y_means)
        offered = [(self.centred(values[None]), _ENTERING_PVALUE, True) for values in further]
        # Unless the leading terms predict y together, one that does so alone is likely chance.
        leading = self._next_axes(
            axes, [], max(self.subjects.count // _SUBJECTS_PER_LEADING_TERM, 1)
        )
        is_curved = len(self._with_block(axes, leading, y, _ENTERING_PVALUE, True)) > len(axes)
        blocks = offered + self._optional
        first_curve = next((at for at, (*_, is_linear) in enumerate(blocks) if not is_linear), -1)
        for at, (block, pvalue, is_linear) in enumerate(blocks):
            pvalue *= 1.0 if is_curved or at == first_curve else _STRICTER
            axes = self._with_block(axes, block, y, pvalue, is_linear)
        return axes

    def _with_block(
        self, axes: Floats, block: Floats, y: Floats, pvalue: float, is_linear: bool
    ) -> Floats:
        """Return the ``axes``, and those of the ``block`` if there is room and it predicts y."""
        new, left = (principal_axes(off_axes(one, axes))[0] for one in (block, y))
        df, least_df = self.n_centred - len(axes), 0 if is_linear else self.n_centred / 3
        if not len(new) * len(left) or df - len(new) < max(LEAST_BETWEEN_DF, least_df):
            return axes
        correlations = np.linalg.svd(new @ left.T, compute_uv=False)
        log_lambda = np.log(np.maximum(1 - correlations**2, 1e-300)).sum()
        square = wilks_square(log_lambda, df, len(new), len(left))
        return np.vstack([axes, new]) if chdtrc(len(new) * len(left), square) < pvalue else axes

    def _powers_of_fit(self, axes: Floats, y: Floats) -> Floats:
        """Return powers of y's fit, if it has one (Ramsey 1969).

        Ranking acts as a link, and X's curved functions follow those powers if X follows the fit.
        """
        fitted = y[0] @ axes.T @ axes
        if len(y) > 1 or not len(self._with_block(axes[:0], axes, y, _ENTERING_PVALUE, True)):
            return y[:0]
        fitted = np.clip(fitted / fitted.std(), -3, 3)
        return self.centred(fitted ** _POWERS[:, None]) / np.sqrt(len(fitted))

    def spare_terms(self, terms: Floats, y_means: Floats) -> Floats:
        """Return the next axes after the ``terms``, for an X that follows them."""
        powers = self._powers_of_fit(terms, self.centred(y_means))[:, None]
        return self._next_axes(terms, list(powers), self.subjects.count // _SUBJECTS_PER_SPARE_TERM)

    def _next_axes(self, terms: Floats, first: list[Floats], count: int) -> Floats:
        """Return up to ``count`` axes beyond the ``terms``: of these blocks, then optional ones."""
        axes, most = terms, min(len(terms) + count, self.n_centred - LEAST_BETWEEN_DF)
        for block in [*first, *(block for block, _, _ in self._optional)]:
            if len(axes) >= most:
                break
            new = principal_axes(off_axes(block, axes))[0]
            axes = np.vstack([axes, new]) if len(axes) + len(new) <= most else axes
        return axes[len(terms) :]

    @cached_property
    def _optional(self) -> list[tuple[Floats, float, bool]]:
        """Return blocks of terms to try in turn, the p-value at which each enters, and whether it
        is linear.
        """
        known, chosen = self.required, self.centred(self.subjects.means(self.chosen))
        # y has called for these already, so the first few need no further evidence.
        n_free = self.subjects.count // _SUBJECTS_PER_SPARE_TERM
        found = [
            (means[None], np.inf if place < n_free else _ENTERING_PVALUE, True)
            for place, means in enumerate(chosen)
        ]
        for terms, is_linear in ((self.linear, True), (self.curved, False)):
            means = off_axes(self.centred(self.subjects.means(terms)), known)
            axes, squares = principal_axes(means, None if is_linear else _MOST_BETWEEN_CURVED)
            # Only rounding would choose among equally strong axes, so they enter together.
            cuts = sorted({nearest_cut(squares, count) for count in range(len(axes) + 1)})
            found += [
                (axes[start:stop], _ENTERING_PVALUE / (1 + start), is_linear)
                for start, stop in pairwise(cuts)
            ]
            if is_linear and len(axes) < self.between_df / 2:
                known = np.vstack([known, axes])
        for one in self.levels:
            means = self.centred(self.subjects.means(indicators_of([one.codes]).toarray()))
            found.append((means, _ENTERING_PVALUE / 3, False))
        return found


@remembered
def subject_design_of(design: Design) -> SubjectDesign:
    return SubjectDesign(design)


def _crossed_strata(strata: Ints) -> CovariateTerms:
    """Return strata that cut across subjects as the terms of a covariate of classes."""
    name = "With subjects in several strata, the number of strata"
    advice = "Test the rows of a random sample of them: merged strata would not be adjusted for."
    most = np.clip(MAX_TABLE_ENTRIES // len(strata), MAX_ADJUSTED_CLASSES, MAX_CROSSED_STRATA)
    check_at_most(name, int(strata.max()) + 1, int(most), advice)
    marks = standardised_indicators(strata, np.arange(strata.max() + 1))
    return CovariateTerms.of(len(strata), scores=marks, linear=marks)
