"""What BERETTest and BERETMeasure share: fitted projections and their explanation."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._basis.ranked_variable import RankedVariable
from .._checks.design import warn_if_renamed
from .._checks.missing import check_dropped_in_sample
from .._data.indicators import imputed, missing_indicators, values_to_test
from .._data.notes import same_but_for_type
from .._data.parsing import LARGEST
from .._data.sample import Sample
from .._data.variable import Columns, Variable, expanded_names, sources
from .._designs.survival.target import Survival
from .._explain.explainer import Explainer
from .._explain.interactions import Interaction
from .._explain.parts import OnSubjects
from .._explain.residuals import residuals_to_show
from .._input import read_sample, read_whole
from .._methods.base import Method
from .._methods.beret.symmetry import symmetry_tables
from .._null.result import Part
from .._utils.blas import one_blas_thread
from .._utils.types import Floats
from .._utils.warn import warn
from .base import COUNT, SHARED_CONSTRAINTS, BERETEstimator
from .reading import Reading
from .stored import restore_design, restore_method, restore_variable, store_design, store_method

PROJECTING_CONSTRAINTS = {**SHARED_CONSTRAINTS, "standardize": ["boolean"], "n_components": [COUNT]}
_FROM_SEARCH = {"components_", "feature_importances_", "target_importances_"}


class ConfidenceInterval(NamedTuple):
    low: float
    high: float


class Shown(NamedTuple):
    variables: tuple[RankedVariable, RankedVariable]
    classes: list[Any] | None  # of y, by their codes
    sample: Sample | None  # unless the variables are only what is left of it
    part: Part = Part.ROWS
    summaries: OnSubjects | None = None  # if there is a point for each subject


class ProjectingEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BERETEstimator):
    n_components: int
    _records: Floats | None  # the events and times of a censored y
    _medians: Floats | None  # of X's columns, if missing values were included
    _explains_missingness: bool  # and not the values

    def _keep(self, sample: Sample, method: Method, reading: Reading) -> None:
        """Store the complete rows and their projections, which explaining them will need."""
        self.target_type_, self._reading = sample.y.kind, reading._asdict()
        self._records = sample.y.events_and_times
        sample = sample._replace(y=sample.y.as_outcome())
        x, y = method.rank_x(sample.x), method.rank_y(sample.y)
        rows = 1 if len(sample.x.names) == len(sample.y.names) == 1 else method.m
        self.x_projections_, self.y_projections_ = x.directions[:rows], y.directions[:rows]
        self.n_samples_ = sample.n
        self._method, self._design = store_method(method), store_design(sample.design)
        self._both_ways, self._part = y.goes_both_ways, int(Part.ROWS)
        self._x_columns, self._x_labels = x.variable.columns, list(x.variable.labels)
        self._y_columns, self._y_labels = y.variable.columns, list(y.variable.labels)
        self._x_names, self._target_names = sample.x.names, sample.y.names
        self._y_names = list(y.variable.names)  # with classes beside other columns as indicators
        self._n_features_out = min(self.n_components, len(sources(self._x_labels)))
        self._medians, self._explains_missingness = None, False
        self._explanation: dict[str, Any] = {}  # empty until something asks for the patterns
        self._residuals: tuple[Floats, Floats] | None = None
        if sample.design.is_adjusted:
            self._residuals = residuals_to_show(
                self._explainer.x_numbers, y.variable, sample.design
            )
            x, y = self._explainer.ranked
        tables = symmetry_tables(x, y)[:rows]
        self.symmetry_tables_ = np.repeat(tables, rows // len(tables), axis=0)

    @property
    def _fitted_method(self) -> Method:
        labels = self._x_labels, self._y_labels
        return restore_method(self._method, labels, (self.x_projections_, self.y_projections_))

    @property
    def _explainer(self) -> Explainer:
        return self._explainer_of_rows.of_part(Part(self._part))

    @property
    def _explainer_of_rows(self) -> Explainer:
        check_is_fitted(self)
        x_names = expanded_names(self._x_names, self._x_labels)
        return Explainer(
            self._fitted_method,
            restore_variable(self._x_columns, x_names, self._x_labels),
            restore_variable(self._y_columns, self._y_names, self._y_labels),
            self._x_names,
            restore_design(self._design),
            self._residuals,
            self._n_features_out,
            getattr(self, "pvalue_", 1.0),
            self._explanation,
            None if self._records is None else Survival(self._records, [None] * 2, [""] * 2),
        )

    @property
    def _adjusted_for(self) -> list[str]:
        """Return the names of any covariates."""
        return self._reading["adjusted_for"]

    def _read_new(self, X: Any, y: Any, **design_arguments: Any) -> Sample:
        """Read new rows, complete or not, with y read as it was in fit."""
        check_is_fitted(self)
        types = ["continuous" if labels is None else "classes" for labels in self._y_labels]
        reading = types if self._records is None else "survival"
        sample = read_sample(self._open(X), y, reading, self.nan_policy, **design_arguments)
        check_dropped_in_sample(sample, counts_x=self.nan_policy != "include")
        self._check_kinds(sample.x)
        if sorted(self._target_names or []) == sorted(sample.y.names):
            warn_if_renamed("y", self._target_names, sample.y.names)
        check_sample(sample, self._fitted_method)
        return sample._replace(y=replace(sample.y, is_ambiguous=self._both_ways))

    def _explained(self, sample: Sample) -> Sample:
        """Return new rows with X as the patterns have it."""
        if self._explains_missingness:
            return sample._replace(x=missing_indicators(sample.x))
        if self._medians is None:
            return sample
        return sample._replace(x=values_to_test(sample.x, sample.design, self._medians))

    def _check_kinds(self, x: Columns) -> None:
        if self._explains_missingness:  # any kind of column has such an indicator
            return
        for name, fitted, given in zip(x.names, self._x_labels, x.labels, strict=True):
            if (fitted is None) != (given is None) and given != []:
                then, now = ("numbers", "classes") if fitted is None else ("classes", "numbers")
                raise ValueError(f"Column {name!r} of X held {then} in fit, but now holds {now}.")
            new = set(given or []) - set(fitted or [])
            for old, label in same_but_for_type([*(fitted or []), *new] if new else []):
                if label in new and old not in new:
                    warn(f"Column {name!r} of X held {old!r} in fit, so {label!r} is a new class.")
                    break

    def _shown(self, X: Any, y: Any, **design_arguments: Any) -> Shown:
        """Return the rows to draw, at the fitted lag.

        With covariates or strata, they are residuals.
        """
        if design_arguments.get("time") is not None:
            design_arguments["comparison"] = self._design["comparison"]
        sample = self._explained(self._read_new(X, y, **design_arguments))
        sample = sample.at_lag(getattr(self, "lag_", 0))
        sample = sample._replace(y=sample.y.as_outcome())
        x, target = sample.x.as_numbers(self._x_labels), sample.y.encode(self._y_labels)
        of_part = self._explainer
        if of_part.whole is None or of_part.design is of_part.whole.design:
            return self._shown_rows(sample, x, target)._replace(part=of_part.part)
        if shown := self._shown_part(sample, x, target):
            return shown
        warn("The patterns are of subjects. Pass subjects=, or the rows are drawn as they are.")
        return self._shown_rows(sample, x, target)

    def _shown_rows(self, sample: Sample, x: Floats, y: Variable) -> Shown:
        explainer = self._explainer_of_rows
        if sample.design.is_adjusted:
            x, columns = residuals_to_show(x, y, sample.design)
            return Shown(explainer.rank(x, y._replace(columns=columns)), y.classes, None)
        if self._residuals is not None and self._are_fitted_rows(x):
            return Shown(explainer.ranked, explainer.y.classes, None)
        if self._adjusted_for:
            raise ValueError("The test adjusted for covariates. Pass those of these rows too.")
        return Shown(explainer.rank(x, y), y.classes, sample)

    def _shown_part(self, sample: Sample, x: Floats, y: Variable) -> Shown | None:
        """Return the rows as the fitted part compares them, unless their subjects are unknown."""
        explainer = self._explainer_of_rows
        if sample.design.subjects is not None:
            design = replace(sample.design, comparison=Part(self._part).comparison)
            if explainer.design.visits is None:
                design = replace(design, visits=None)
            if design.comparison == "change" and design.time is None:
                raise ValueError("The patterns are of change over time. Pass time= for these rows.")
            if explainer.x.is_classes:  # by their codes in fit
                x = x if len(x) == 1 else 1.0 * x.argmax(axis=0)[None]
            explainer = replace(explainer, x=explainer.x._replace(columns=x), y=y, design=design)
        elif not self._are_fitted_rows(x):
            return None
        shown = explainer.of_part(Part(self._part))
        is_plain = shown.summaries is not None and shown.residuals is None
        return Shown(
            shown.ranked, shown.y.classes, sample if is_plain else None, shown.part, shown.summaries
        )

    def _are_fitted_rows(self, x: Floats) -> bool:
        """Return whether these are the rows of the fit.

        Without its strata and covariates, a lag pairs a few more rows than it did then.
        """
        fitted = self._explainer_of_rows.x_numbers
        if x.shape == fitted.shape or not getattr(self, "lag_", 0):
            return np.array_equal(x, fitted)
        return bool(np.isin(fitted, x).all())

    def __dir__(self) -> list[str]:
        """List the attributes, except those that need the search until it has run: notebooks read
        all that are listed.
        """
        names = set(object.__dir__(self))
        if "patterns" not in getattr(self, "_explanation", {}):
            names -= _FROM_SEARCH
        if "coefficient" not in getattr(self, "_explanation", {}):
            names.discard("coefficient_")
        return [name for name in names if hasattr(self, name)]

    @property
    def coefficient_(self) -> float:
        """The strength of the dependence, from 0 to 1: for a normal pair, ``abs(rho)``."""
        with one_blas_thread():
            return self._explainer.coefficient

    @one_blas_thread()
    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return an approximate interval for ``coefficient_``, meant for 200 rows or more.

        Parameters
        ----------
        confidence_level : float in (0, 1), default=0.95
            The share of samples in which the interval covers the true value.

        Returns
        -------
        ConfidenceInterval
            A named tuple of ``low`` and ``high``.
        """
        limits = {"min_val": 0, "max_val": 1, "include_boundaries": "neither"}
        check_scalar(confidence_level, "confidence_level", Real, **limits)
        return ConfidenceInterval(*self._explainer.interval(float(confidence_level)))

    @one_blas_thread()
    def top_patterns(self, k: int = 3, *, echoes: bool = False) -> list[Interaction]:
        """Return the patterns of dependence that stand out from noise, and from each other.

        The first call refines the directions by local search, which touches no p-value.

        Parameters
        ----------
        k : int, default=3
            How many to return at most.
        echoes : bool, default=False
            Also return what noise or a stronger pattern accounts for, up to 225 in all.

        Returns
        -------
        list of Interaction
            By ``abs(z)``. If none stands out, the likeliest comes alone, with ``stands_out``
            False. ``pandas.DataFrame`` takes the list.
        """
        check_scalar(k, "k", Integral, min_val=1)
        return self._explainer.interactions(k, echoes)

    def top_interactions(self, k: int = 3, *, echoes: bool = False) -> list[Interaction]:
        """Return :meth:`top_patterns`, under its other name.

        The paper calls a pattern a cross interaction. For pairs of features that act on y
        together, see :func:`interacting_pairs`.

        Parameters
        ----------
        k : int, default=3
            How many to return at most.
        echoes : bool, default=False
            Also return what noise or a stronger pattern accounts for.

        Returns
        -------
        list of Interaction
        """
        return self.top_patterns(k, echoes=echoes)

    @one_blas_thread()
    def _from_search(self, key: str) -> Floats:
        return self._explainer.from_search(key).copy()

    @property
    def feature_importances_(self) -> Floats:
        """Each X column's share in the strongest directions. They sum to 1."""
        shares = self._from_search("x_importances")
        return np.bincount(sources(self._x_labels), shares).astype(float)

    @property
    def target_importances_(self) -> Floats:
        """Each y column's share in the strongest directions. They sum to 1."""
        return self._from_search("y_importances")

    @property
    def components_(self) -> Floats:
        """The directions that ``transform`` projects on, one per row."""
        return self._from_search("components")

    @one_blas_thread()
    def transform(self, X: Any) -> Floats:
        """Project rows on the strongest distinct X directions, using the fitted normal scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Values outside the fitted range get the score of its nearest end.

        Returns
        -------
        ndarray of shape (n_samples, n_directions)
            One column for each row of ``components_``. With ``nan_policy="omit"``, rows that have a
            missing value are NaN. With ``"include"`` such a value counts as the fitted median.
        """
        components = self.components_
        given = read_whole(self._open(X), self.nan_policy)
        self._check_kinds(given)
        if self._explains_missingness:
            given = missing_indicators(given)
        elif self._medians is not None:
            given = imputed(given, self._medians)
        columns = given.as_numbers(self._x_labels)
        missing = np.isnan(columns.T).any(axis=1, keepdims=True)
        if self._method["standardize"]:
            self._explainer_of_rows.normal_scores(columns)
        return np.where(missing, np.nan, columns.T @ components.T)


def check_sample(sample: Sample, method: Method) -> None:
    """Refuse values and sizes that the method cannot work with."""
    x, y = sample.x, sample.y
    for role, columns in () if method.standardize else (("X", x), ("y", y)):
        for at in np.flatnonzero(np.any(np.abs(columns.values) == LARGEST, axis=1)):
            raise ValueError(
                f"Found infinity in column {columns.names[at]!r} of {role}. It has a rank but no "
                "distance, so it needs standardize=True."
            )
    are_scalars = len(x.names) == y.n_outcomes == 1
    method.check_size(sample.n, are_scalars, max(x.n_classes, y.n_classes))


def refuse_weights(sample_weight: Any) -> None:
    """Refuse any weights.

    ``score`` takes the argument only because ``Pipeline.score`` always routes it.
    """
    if sample_weight is not None:
        raise ValueError("sample_weight is not supported: a test of ranks counts each row once.")
