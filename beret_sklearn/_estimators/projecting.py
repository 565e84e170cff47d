"""What BERETTest and BERETMeasure share: fitted projections and their explanation."""

from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._basis.ranked_variable import RankedVariable, Variable
from .._basis.walsh import symmetry_tables
from .._checks.design import warn_if_renamed
from .._data.parsing import LARGEST
from .._data.sample import Design, Metadata, Sample, read_sample, read_whole
from .._data.variable import Columns, sources
from .._effects.lone import coefficient_of, design_effect_of, interval_about
from .._explain.agreement import WEAK, accounts_for, coefficient_along
from .._explain.echoes import noise_threshold, reported_patterns
from .._explain.explanation import explain
from .._explain.features import score_map
from .._explain.interactions import Course, Interaction, describe
from .._explain.residuals import is_discrete, most_runs, residuals_to_show
from .._explain.search import Patterns
from .._explain.splits import Explained
from .._residuals.smoother import Centring, smoother_of
from .._screen.lags import lag_sample
from .._statistics.methods import Method
from .._utils.blas import one_blas_thread
from .._utils.types import Floats
from .base import COUNT, SHARED_CONSTRAINTS, BERETEstimator
from .stored import restore_design, restore_method, store_design, store_method

PROJECTING_CONSTRAINTS = {**SHARED_CONSTRAINTS, "standardize": ["boolean"], "n_components": [COUNT]}
_FROM_SEARCH = {"components_", "feature_importances_", "target_importances_"}
_BEYOND_DOUBT = 1e-3  # as a p-value


class ConfidenceInterval(NamedTuple):
    low: float
    high: float


class Shown(NamedTuple):
    variables: tuple[RankedVariable, RankedVariable]
    classes: list[Any] | None  # of y, by their codes
    sample: Sample | None  # unless the sides are only what is left of it


class ProjectingEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BERETEstimator):
    n_components: int
    _remainders: tuple[Floats, Floats] | None  # of X and y, given any covariates or strata

    def _project(
        self, sample: Sample, method: Method, smoother: Centring | None = None
    ) -> tuple[RankedVariable, RankedVariable]:
        """Rank and project the sample, and keep what explaining it will need."""
        _check_scale(sample, method)
        x, y = sample.x.encode(), sample.y.encode(both_ways=method.reads_both_ways)
        self.n_samples_ = x.variable.columns.shape[1]
        are_scalars = len(x.names) == len(y.names) == 1
        method.check_size(self.n_samples_, are_scalars, max(sample.x.n_classes, sample.y.n_classes))
        x_side, y_side = method.rank(x.variable, 0), method.rank(y.variable, 1)

        rows = 1 if are_scalars else method.m
        self.x_projections_, self.y_projections_ = (
            x_side.directions[:rows],
            y_side.directions[:rows],
        )
        self.target_type_ = sample.y.kind

        self._method = store_method(method)
        self._x_columns, self._x_labels = x.variable.columns, x.labels
        self._x_names = sample.x.names
        self._y_columns, self._y_names, self._y_labels = y.variable.columns, y.names, y.labels
        self._target_names, self._both_ways = sample.y.names, y_side.goes_both_ways
        self._n_features_out = min(self.n_components, len(sources(x.labels)))
        self._explanation: dict[str, Any] = {}  # empty until something asks for the patterns
        self._adjusted_for = []
        self._restrictions = store_design(sample.design)
        self._remainders = _remainders(self._x_numbers(), y.variable, sample, smoother)
        shown = (x_side, y_side) if self._remainders is None else self._fitted_explained_sides()
        tables = symmetry_tables(*shown)[:rows]
        self.symmetry_tables_ = np.repeat(tables, rows // len(tables), axis=0)
        return x_side, y_side

    def _new_in_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        new: dict[str, Any] = {"_x_labels": [None] * state["n_features_in_"], "_target_names": None}
        new |= {"_both_ways": False, "_remainders": None}
        unrestricted = store_design(Design())  # strata and subjects were not kept
        return super()._new_in_format_2(state) | new | {"_restrictions": unrestricted}

    def _read_new(self, X: Any, y: Any, metadata: Metadata) -> Sample:
        """New rows, complete or not, with y read as it was in fit."""
        check_is_fitted(self)
        types = ["continuous" if labels is None else "classes" for labels in self._y_labels]
        sample = read_sample(self._open(X), y, types, self.nan_policy, metadata)
        self._check_kinds(sample.x)
        if sorted(self._target_names or []) == sorted(sample.y.names):
            warn_if_renamed("y", self._target_names, sample.y.names)
        method, classes = restore_method(self._method), max(sample.x.n_classes, sample.y.n_classes)
        _check_scale(sample, method)
        method.check_size(sample.n, len(self.x_projections_) == 1, classes)
        return sample._replace(y=sample.y._replace(is_ambiguous=self._both_ways))

    def _check_kinds(self, x: Columns) -> None:
        for name, fitted, given in zip(x.names, self._x_labels, x.labels, strict=True):
            if (fitted is None) != (given is None) and given != []:
                then, now = ("numbers", "classes") if fitted is None else ("classes", "numbers")
                raise ValueError(f"Column {name!r} of X held {then} in fit, but now holds {now}.")

    def _tested_sides(self, sample: Sample) -> tuple[RankedVariable, RankedVariable]:
        """New rows along the fitted projections."""
        x, y = sample.x.encode(self._x_labels), sample.y.encode(self._y_labels, both_ways=True)
        method = restore_method(self._method)
        return (
            method.rank(x.variable, 0, self.x_projections_),
            method.rank(y.variable, 1, self.y_projections_),
        )

    def _explained_sides(
        self, x_numbers: Floats, y: Variable
    ) -> tuple[RankedVariable, RankedVariable]:
        """To explain a lone class column, it too becomes indicators, on directions of their own."""
        method, is_single = restore_method(self._method), self._has_single_class_column
        x_side = method.rank(Variable(x_numbers), 0, None if is_single else self.x_projections_)
        return x_side, method.rank(y, 1, self.y_projections_)

    def _fitted_explained_sides(self) -> tuple[RankedVariable, RankedVariable]:
        x, y = self._remainders or (self._x_numbers(), self._y_columns)
        return self._explained_sides(x, Variable(y, self._classes is not None))

    def _shown(self, X: Any, y: Any, metadata: Metadata) -> Shown:
        """Rows to draw, at the fitted lag: with covariates or strata, what is left of them."""
        sample = lag_sample(self._read_new(X, y, metadata), getattr(self, "lag_", 0))
        x, target = sample.x.as_numbers(self._x_labels), sample.y.encode(self._y_labels)
        if left := _remainders(x, target.variable, sample):
            variables = self._explained_sides(left[0], target.variable._replace(columns=left[1]))
            return Shown(variables, target.classes, None)
        if self._remainders is not None and self._are_fitted_rows(x):
            return Shown(self._fitted_explained_sides(), self._classes, None)
        if self._adjusted_for:
            raise ValueError("The test adjusted for covariates. Pass those of these rows too.")
        return Shown(self._explained_sides(x, target.variable), target.classes, sample)

    def _are_fitted_rows(self, x: Floats) -> bool:
        """Without its strata and covariates, a lag pairs a few more rows than it did in fit."""
        fitted = self._x_numbers()
        if x.shape == fitted.shape or not getattr(self, "lag_", 0):
            return np.array_equal(x, fitted)
        return bool(np.isin(fitted, x).all())

    @property
    def _has_single_class_column(self) -> bool:
        return len(self._x_labels) == 1 and self._x_labels[0] is not None

    def _x_numbers(self) -> Floats:
        if not self._has_single_class_column:
            return self._x_columns
        return Columns(self._x_columns, self._x_labels, self._x_names).as_numbers(self._x_labels)

    def __dir__(self) -> list[str]:
        """Notebooks read every attribute listed, so those that need the search wait for it."""
        names = set(object.__dir__(self))
        if "patterns" not in getattr(self, "_explanation", {}):
            names -= _FROM_SEARCH
        if "coefficient" not in getattr(self, "_explanation", {}):
            names.discard("coefficient_")
        return [name for name in names if hasattr(self, name)]

    @property
    def _classes(self) -> list[Any] | None:
        return self._y_labels[0] if len(self._y_labels) == 1 else None

    @one_blas_thread()
    def _explained(self, part: str) -> Any:
        check_is_fitted(self)
        if "patterns" not in self._explanation:
            variables = self._fitted_explained_sides()
            seed, count = self._method["seed"], self._n_features_out
            found = explain(*variables, seed, count, self._sign_smoother(), self._most_runs())
            self._explanation.update(found)
        return self._explanation[part]

    def _most_runs(self) -> tuple[float, float]:
        return most_runs(self._x_numbers()), most_runs(self._y_columns)

    def _shows_a_side_unadjusted(self) -> bool:
        """Whether a side of the patterns is shown as it is, despite covariates or strata."""
        if self._remainders is None:
            return False
        x, y = self._remainders
        is_raw_y = bool(self._adjusted_for) if self._classes is not None else is_discrete(y)
        return is_raw_y or is_discrete(x)

    def _sign_smoother(self) -> Centring | None:
        if not self._shows_a_side_unadjusted():
            return None
        return smoother_of(restore_design(self._restrictions), self.n_samples_)

    def _design_effect(self, x: RankedVariable, y: RankedVariable) -> float:
        return design_effect_of(x.scores, y.scores, restore_design(self._restrictions))

    def _design_of_remainders(self) -> Design:
        """With the covariates only if they are still to be taken out."""
        design = restore_design(self._restrictions)
        if self._remainders is None or self._shows_a_side_unadjusted():
            return design
        return design._replace(covariates=None)

    def _variables(self) -> tuple[Variable, Variable, Design]:
        x = Variable(self._x_columns, self._has_single_class_column)
        y = Variable(self._y_columns, self._classes is not None)
        return x, y, restore_design(self._restrictions)

    @property
    def coefficient_(self) -> float:
        """The strength of the dependence, from 0 to 1: for a normal pair, ``abs(rho)``."""
        check_is_fitted(self)
        if "coefficient" not in self._explanation:
            with one_blas_thread():
                self._explanation.update(self._find_coefficient())
        return self._explanation["coefficient"]

    def _find_coefficient(self) -> dict[str, Any]:
        """With the two columns that it is of, if those are the sides along their best pattern."""
        usual = coefficient_of(*self._variables())
        if usual < WEAK:
            patterns, (x, y) = (
                Patterns(**self._explained("patterns")),
                self._fitted_explained_sides(),
            )
            effect, design = self._design_effect(x, y), self._design_of_remainders()
            if along := coefficient_along(x, y, patterns, usual, effect, design):
                return {"coefficient": along.coefficient, "along": [tuple(along.x), tuple(along.y)]}
        return {"coefficient": usual}

    @one_blas_thread()
    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """An approximate interval for ``coefficient_``, meant for 200 rows or more.

        Parameters
        ----------
        confidence_level : float in (0, 1), default=0.95

        Returns
        -------
        ConfidenceInterval
            A named tuple of ``low`` and ``high``.
        """
        limits = {"min_val": 0, "max_val": 1, "include_boundaries": "neither"}
        check_scalar(confidence_level, "confidence_level", Real, **limits)
        coefficient, (x, y, design) = self.coefficient_, self._variables()
        if "along" in self._explanation:
            x, y = map(Variable._make, self._explanation["along"])
            design = self._design_of_remainders()
        return ConfidenceInterval(
            *interval_about(coefficient, x, y, design, float(confidence_level))
        )

    @one_blas_thread()
    def top_interactions(self, k: int = 3, *, echoes: bool = False) -> list[Interaction]:
        """The patterns of dependence that stand out from noise, and from each other.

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
        patterns = Patterns(**self._explained("patterns"))
        variables, rows = cache(self._fitted_explained_sides), None
        if "told" not in self._explanation:
            self._explanation["told"] = self._choose_reported(*variables(), patterns)
        reported, stand_out = self._explanation["told"]
        places = range(len(patterns.z)) if echoes else sorted(reported)
        if any(self._x_labels):
            rows = Explained(
                *variables(),
                self._x_numbers(),
                self._x_labels,
                self._classes,
                self._x_names,
                self._y_names[0],
            )
        depth, bands = self._method["d_max"], self._most_runs()
        return describe(
            patterns,
            reported,
            stand_out,
            places[:k],
            depth,
            bands,
            self._classes,
            self._y_names[0],
            rows,
        )

    def _choose_reported(
        self, x: RankedVariable, y: RankedVariable, patterns: Patterns
    ) -> tuple[dict[int, Course], bool]:
        """Few independent rows give no pattern a large z. If the dependence is beyond doubt all the
        same, the pattern that accounts for it stands out.
        """
        effect = self._design_effect(x, y)
        reported, stand_out = reported_patterns(x, y, patterns, effect, self._sign_smoother())
        if (
            reported
            and not stand_out
            and accounts_for(patterns.z[min(reported)], x.n, self.coefficient_)
        ):
            is_large = patterns.z[min(reported)] ** 2 > 2 * noise_threshold(x, y)
            is_significant = is_large and getattr(self, "pvalue_", 1.0) < _BEYOND_DOUBT
            stand_out = bool(is_significant or self.confidence_interval().low > WEAK)
        return reported, stand_out

    @property
    def feature_importances_(self) -> Floats:
        """Each X column's share in the strongest directions. They sum to 1."""
        shares = self._explained("x_importances")
        return np.bincount(sources(self._x_labels), shares).astype(float)

    @property
    def target_importances_(self) -> Floats:
        """Each y column's share in the strongest directions. They sum to 1."""
        return self._explained("y_importances").copy()

    @property
    def components_(self) -> Floats:
        """The directions that ``transform`` projects on, one per row."""
        return self._explained("components").copy()

    @one_blas_thread()
    def transform(self, X: Any) -> Floats:
        """Project rows on the strongest distinct X directions, using the fitted normal scores.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Values outside the fitted range get the score of its nearest end.

        Returns
        -------
        ndarray of shape (n_samples, min(n_components, n_features))
            With ``nan_policy="omit"``, rows that have a missing value are NaN.
        """
        components = self.components_
        given = read_whole(self._open(X), self.nan_policy)
        self._check_kinds(given)
        columns = given.as_numbers(self._x_labels)
        missing = np.isnan(columns.T).any(axis=1, keepdims=True)
        if self._method["standardize"]:
            if "score_maps" not in self._explanation:
                self._explanation["score_maps"] = [score_map(one) for one in self._x_numbers()]
            for column, knots in zip(columns, self._explanation["score_maps"], strict=True):
                column[:] = np.interp(column, *knots)
        return np.where(missing, np.nan, columns.T @ components.T)


def _remainders(
    x: Floats, y: Variable, sample: Sample, smoother: Centring | None = None
) -> tuple[Floats, Floats] | None:
    if sample.design.strata is None and sample.design.covariates is None:
        return None
    return residuals_to_show(x, y, smoother or smoother_of(sample.design, x.shape[1]))


def _check_scale(sample: Sample, method: Method) -> None:
    for role, columns in (("X", sample.x), ("y", sample.y)):
        for name, values in zip(columns.names, columns.values, strict=True):
            if not method.standardize and np.abs(values).max() == LARGEST:
                raise ValueError(
                    f"Found infinity in column {name!r} of {role}. It has a rank but no distance, "
                    "so it needs standardize=True."
                )


def refuse_weights(sample_weight: Any) -> None:
    """``score`` takes the argument only because ``Pipeline.score`` always routes it."""
    if sample_weight is not None:
        raise ValueError("sample_weight is not supported: a test of ranks counts each row once.")
