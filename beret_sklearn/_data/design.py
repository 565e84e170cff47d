"""The design of a study: everything that the null hypothesis holds fixed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils.memo import remembered
from .._utils.row_functions import RowFunctions
from .._utils.types import Bools, Floats, Ints
from .variable import Columns


class CovariateTerms(NamedTuple):
    """The functions of the covariates that a smoother fits, as ``(terms, n)``."""

    scores: RowFunctions  # one for each column of numbers or indicators, with unit variance
    linear: RowFunctions  # those, and the raw values beside them
    curved: RowFunctions
    # For each column of many classes, the codes of those that are fitted in full; else -1.
    classes: tuple[Ints, ...] = ()

    @classmethod
    def of(cls, n: int, **given: "Floats | RowFunctions") -> "CovariateTerms":
        """Return the ``scores``, ``linear`` and ``curved`` that are given, and no others."""
        none = np.empty((0, n))
        scores, linear, curved = (
            RowFunctions.of(given.get(name, none)) for name in cls._fields[:3]
        )
        return cls(scores, linear, curved)

    @classmethod
    def joined(cls, parts: Sequence["CovariateTerms"], n: int) -> "CovariateTerms":
        scores, linear, curved, classes = zip(cls.of(n), *parts, strict=True)
        stacked = RowFunctions.of(*scores), RowFunctions.of(*linear), RowFunctions.of(*curved)
        return cls(*stacked, sum(classes, ()))

    def take(self, positions: Ints) -> "CovariateTerms":
        """Return the terms on the rows at these positions."""
        return CovariateTerms(
            self.scores.take(positions),
            self.linear.take(positions),
            self.curved.take(positions),
            tuple(codes[positions] for codes in self.classes),
        )

    def with_dense_classes(self) -> "CovariateTerms":
        """Return the terms with a standardised indicator among the linear terms for each class."""
        n, parts = self.curved.n, [self._replace(classes=())]
        for codes in self.classes:
            marks = standardised_indicators(codes, np.unique(codes[codes >= 0]))
            parts.append(CovariateTerms.of(n, scores=marks, linear=marks))
        return CovariateTerms.joined(parts, n) if self.classes else self


def standardised_indicators(codes: Ints, classes: Ints) -> RowFunctions:
    """Return one with mean 0 and variance 1 for each of these ``classes``, which all occur."""
    shares = np.bincount(codes + 1)[classes + 1, None] / len(codes)
    spreads = np.sqrt(np.maximum(shares * (1 - shares), 1e-300))
    return RowFunctions(
        len(classes),
        len(codes),
        lambda rows: ((codes[rows] == classes[:, None]) - shares) / spreads,
    )


@dataclass(frozen=True, eq=False)
class Design:
    """All that the null hypothesis holds fixed.

    Strata and subjects are whole numbers, one per row, and -1 where missing.
    """

    strata: Ints | None = None
    subjects: Ints | None = None
    covariates: Columns | None = None
    is_series: bool = False  # the rows of each stratum are consecutive in time
    lags: tuple[int, ...] = (0,)  # lag k pairs X[t - k] with y[t]
    comparison: str = "auto"  # of subjects: or "within", "between" or "change"
    time: Columns | None = (
        None  # of each visit; it is among the covariates too, unless for "change"
    )
    visits: Ints | None = None  # each row's place in its subject, where that stands in for the time
    # Fitted in place of the covariates' terms. Forward selection adds those of its picks here.
    terms: CovariateTerms | None = None
    chosen_terms: Floats | None = None  # (count, n): fitted as well, since one y called for them
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_exchangeable(self) -> bool:
        """Return whether rows, or whole subjects, can be permuted within strata under the null."""
        return self.covariates is None and self.terms is None and not self.is_series

    @property
    def has_exchangeable_rows(self) -> bool:
        return self.is_exchangeable and self.subjects is None

    @property
    def is_restricted(self) -> bool:
        return self.strata is not None or self.subjects is not None

    @property
    def is_adjusted(self) -> bool:
        """Return whether the question is one of conditional independence."""
        return not (self.strata is None and self.covariates is None and self.terms is None)

    @property
    def n_subjects(self) -> int:
        return 0 if self.subjects is None else len(np.unique(self.subjects))

    @property
    def has_lags(self) -> bool:
        return self.lags != (0,)

    @property
    def adjusted_for(self) -> list[str]:
        """Return the names of the covariates, for summaries."""
        if self.covariates is None:
            return []
        return self.covariates.names + ([] if self.strata is None else ["strata"])

    def complete_rows(self, n: int) -> Bools:
        rows = np.ones(n, dtype=bool) if self.covariates is None else self.covariates.complete_rows
        for labels in (self.strata, self.subjects):
            if labels is not None:
                rows &= labels >= 0
        return rows if self.time is None else rows & self.time.complete_rows

    def take(self, rows: Bools) -> "Design":
        """Return the design on these rows.

        Every target with no missing value gets the same object, and so shares its memo.
        """
        if rows.all():
            return self
        if np.array_equal(rows, self.complete_rows(len(rows))):
            return _on_complete_rows(self, len(rows))
        return self._subset(rows)

    def at_lag(self, lag: int, n: int) -> tuple[Ints, Ints, "Design"]:
        """Return the rows of X, the rows of y that they are paired with, and the design of those
        pairs.

        Pairs stay within a series, and are adjusted for the covariates at both times. A row with
        a missing value keeps its place in time. At a negative lag, y comes first.
        """
        series = np.zeros(n, dtype=np.int64) if self.strata is None else self.strata
        rows = np.argsort(series, kind="stable")
        x_rows, y_rows = rows[: max(n - abs(lag), 0)], rows[abs(lag) :]
        if lag < 0:
            x_rows, y_rows = y_rows, x_rows
        is_paired = (series[x_rows] == series[y_rows]) & self.complete_rows(n)[x_rows]
        order = np.argsort(y_rows[is_paired])  # so that lag 0 leaves the rows as they were given
        x_rows, y_rows = x_rows[is_paired][order], y_rows[is_paired][order]
        design = replace(self._subset(y_rows), lags=(0,))
        if (covariates := self.covariates) is not None and lag:
            values = np.vstack([covariates.values[:, y_rows], covariates.values[:, x_rows]])
            both = Columns(values, covariates.labels * 2, covariates.names * 2)
            design = replace(design, covariates=both)
        return x_rows, y_rows, design

    def _subset(self, rows: Bools | Ints) -> "Design":
        return replace(
            self,
            strata=None if self.strata is None else self.strata[rows],
            subjects=None if self.subjects is None else self.subjects[rows],
            covariates=None if self.covariates is None else self.covariates.take(rows),
            time=None if self.time is None else self.time.take(rows),
            visits=None if self.visits is None else self.visits[rows],
            terms=self.terms and self.terms.take(np.arange(self.terms.curved.n)[rows]),
            chosen_terms=None if self.chosen_terms is None else self.chosen_terms[:, rows],
        )


@remembered
def _on_complete_rows(design: Design, n: int) -> Design:
    return design._subset(design.complete_rows(n))
