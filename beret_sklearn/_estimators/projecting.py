"""What BERETTest and BERETMeasure share: fitted projections and their explanation."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_scalar

from .._blas import one_blas_thread
from .._ensemble.methods import Method
from .._explain.features import distinct_directions, importances, score_map
from .._explain.interactions import Interaction, combination, describe
from .._explain.search import Patterns, find_patterns
from .._input.classes import Encoded
from .._input.sample import Restrictions, Sample, read_numbers, read_sample
from .._ranking.side import Side, Variable
from .._ranking.tables import symmetry_tables
from .._report import ReportTable
from .._types import Floats
from .base import COUNT, SHARED_CONSTRAINTS, BERETEstimator
from .stored import restore_method, store_method

PROJECTING_CONSTRAINTS = {**SHARED_CONSTRAINTS, "standardize": ["boolean"], "n_components": [COUNT]}


class ProjectingEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BERETEstimator):
    n_components: int

    def _project(self, sample: Sample, method: Method) -> tuple[Side, Side]:
        """Rank and project the sample, and keep what explaining it will need."""
        x, y = sample.x.encode(), sample.y.encode()
        self.n_samples_ = x.variable.columns.shape[1]
        are_scalars = len(x.names) == len(y.names) == 1
        method.check_size(self.n_samples_, are_scalars, sample.y.n_classes)
        x_side, y_side = method.side(x.variable, 0), method.side(y.variable, 1)

        rows = 1 if are_scalars else method.m
        self.x_projections_, self.y_projections_ = (
            x_side.directions[:rows],
            y_side.directions[:rows],
        )
        tables = symmetry_tables(x_side, y_side)
        self.symmetry_tables_ = np.repeat(tables, rows // len(tables), axis=0)
        kinds = {"continuous" if labels is None else "classes" for labels in y.labels}
        self.target_type_ = kinds.pop() if len(kinds) == 1 else "mixed"

        self._method = store_method(method)
        self._x_columns, self._x_names = x.variable.columns, x.names
        self._y_columns, self._y_names, self._y_labels = y.variable.columns, y.names, y.labels
        self._n_features_out = min(self.n_components, self.n_features_in_)
        self._explanation: dict[str, Any] = {}  # filled on first use, so that fit stays fast
        return x_side, y_side

    def _fitted_sides(self, x: Variable, y: Variable) -> tuple[Side, Side]:
        method = restore_method(self._method)
        return method.side(x, 0, self.x_projections_), method.side(y, 1, self.y_projections_)

    def _read_new(
        self, X: Any, y: Any, strata: Any = None, groups: Any = None
    ) -> tuple[Variable, Encoded, Restrictions]:
        """New rows, with y read as it was in fit."""
        check_is_fitted(self)
        types = ["continuous" if labels is None else "classes" for labels in self._y_labels]
        sample = read_sample(self._open(X), y, types, self.nan_policy, strata, groups)
        are_scalars = len(self._x_names) == len(self._y_names) == 1
        restore_method(self._method).check_size(
            sample.x.values.shape[1], are_scalars, sample.y.n_classes
        )
        return sample.x.encode().variable, sample.y.encode(self._y_labels), sample.restrictions

    @property
    def _classes(self) -> list[Any] | None:
        return self._y_labels[0] if len(self._y_labels) == 1 else None

    @one_blas_thread()
    def _explained(self, part: str) -> Any:
        check_is_fitted(self)
        if not self._explanation:
            y_variable = Variable(self._y_columns, self._classes is not None)
            x, y = self._fitted_sides(Variable(self._x_columns), y_variable)
            found = find_patterns(x, y, self._method["seed"])
            self._explanation.update(
                patterns=found._asdict(),
                x_importances=importances(x, found.x_directions, found.z),
                y_importances=importances(y, found.y_directions, found.z),
                components=distinct_directions(x, found.x_directions, self._n_features_out),
            )
        return self._explanation[part]

    def _patterns(self, k: int) -> Patterns:
        check_scalar(k, "k", Integral, min_val=1)
        return Patterns(**self._explained("patterns")).take(slice(k))

    def top_interactions(self, k: int = 3) -> list[Interaction]:
        """The strongest distinct patterns of dependence, by ``abs(z)``.

        The first call refines the directions by local search, which touches no p-value.

        Parameters
        ----------
        k : int, default=3
            How many to return at most. Up to 225 are kept.

        Returns
        -------
        list of Interaction
            Strongest first. ``pandas.DataFrame`` takes the list.
        """
        return describe(self._patterns(k), self._method["d_max"], self._classes)

    @property
    def feature_importances_(self) -> Floats:
        """Each X column's share in the strongest directions. They sum to 1."""
        return self._explained("x_importances").copy()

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
        columns = read_numbers(self._open(X), self.nan_policy)
        missing = np.isnan(columns.T).any(axis=1, keepdims=True)
        if self._method["standardize"]:
            if "score_maps" not in self._explanation:
                self._explanation["score_maps"] = [score_map(one) for one in self._x_columns]
            for column, knots in zip(columns, self._explanation["score_maps"], strict=True):
                column[:] = np.interp(column, *knots)
        return np.where(missing, np.nan, columns.T @ components.T)

    def _pattern_report(
        self, k: int, feature_names: Sequence[str] | None
    ) -> list[str | ReportTable]:
        check_is_fitted(self)
        x_names = self._checked_names(feature_names) or self._x_names
        rows = [
            [
                found.name,
                found.description,
                str(found.statistic),
                f"{found.z:.1f}",
                combination(found.x_direction, x_names),
                combination(found.y_direction, self._y_names),
            ]
            for found in self.top_interactions(k)
        ]
        if not rows:
            return ["There is no pattern to show."]
        return [
            "Strongest patterns (each z is the best of a search: it describes and is no test)",
            ReportTable(["pattern", "shape", "S", "z", "along", "against"], rows),
        ]
