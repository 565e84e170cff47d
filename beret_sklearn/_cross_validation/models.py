"""The model that scores a set of features: the user's estimator, or extra trees."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from scipy.stats import rankdata
from sklearn.base import ClassifierMixin, RegressorMixin, clone
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.metrics import check_scoring, r2_score
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, indexable

from .._additive.responses import responses_of
from .._basis.block import Block
from .._data.frames import with_names
from .._data.parsing import LARGEST
from .._data.table import Table
from .._data.variable import Columns
from .._engines.base import Target
from .._residuals.levels import indicators_of
from .._utils.arrays import evenly_spaced
from .._utils.types import Floats, Ints
from .folds import Fold, on_rows_of_table

_SCORE_NAMES = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "R²"}

# Our choice:
_TREES = 50
_ROWS_PER_LEAF_ROW = 1000  # leaves grow with the table, which saves time and costs no accuracy
_LEAST_REGRESSION_LEAF = 3  # smaller leaves overfit few features, so that noise seems to help
_MOST_STRATA_GIVEN = 64  # as indicators; smaller strata could not be learnt
_CLASS_PRIOR_ROWS = 10  # a class's mean of y is drawn to the overall mean by so many rows

# For speed or memory only:
_MOST_SCORED_EVENTS = 2000


class FoldModel(ABC):
    """A model that is fitted and scored on one fold, with the covariates and strata beside the
    features.
    """

    scoring: Any

    def score_name(self, y: Columns) -> str:
        """Return the name of the score, for a summary or an axis."""
        if self.scoring is None:
            return self._default_score_name(y)
        return self.scoring if isinstance(self.scoring, str) else "score"

    @abstractmethod
    def _default_score_name(self, y: Columns) -> str: ...

    @abstractmethod
    def scores(
        self, table: Table, target: Target, fold: Fold, column_lists: list[Ints]
    ) -> list[float]:
        """Return the held-out score with each list of columns. The last list has them all."""


def _design_columns(target: Target) -> Floats:
    """Return the covariates and the indicators of the strata, as ``(rows of X, columns)``."""
    design = target.design
    parts: list[Floats] = [np.empty((0, target.y.n))]
    if design.covariates is not None:
        parts.append(design.covariates.encode_as_numbers())
    if design.strata is not None:
        distinct, codes = np.unique(design.strata, return_inverse=True)
        parts += [indicators_of([codes]).toarray()] if len(distinct) <= _MOST_STRATA_GIVEN else []
    return on_rows_of_table(np.vstack(parts).T, target)


@dataclass(frozen=True)
class GivenModel(FoldModel):
    """The user's estimator gets X's columns and y as the user gave them."""

    estimator: Any
    scoring: Any
    y: Any
    fit_params: dict[str, Any] = field(default_factory=dict)
    score_params: dict[str, Any] = field(default_factory=dict)

    def _default_score_name(self, y: Columns) -> str:
        last = self.estimator[-1] if isinstance(self.estimator, Pipeline) else self.estimator
        return _SCORE_NAMES.get(getattr(type(last), "score", None), "score")

    def scores(
        self, table: Table, target: Target, fold: Fold, column_lists: list[Ints]
    ) -> list[float]:
        (train, test), further = fold, _design_columns(target)
        y_train, y_test = (_safe_indexing(indexable(self.y)[0], rows) for rows in fold)
        fit_params = _per_row(self.fit_params, train, table.n_rows)
        score_params = _per_row(self.score_params, test, table.n_rows)
        scorer, found = check_scoring(self.estimator, self.scoring), []
        for columns in column_lists:
            X_train, X_test = (_as_given(table, rows, columns, further[rows]) for rows in fold)
            fitted = clone(self.estimator).fit(X_train, y_train, **fit_params)
            found.append(float(scorer(fitted, X_test, y_test, **score_params)))
        return found


def _per_row(params: dict[str, Any], rows: Ints, n: int) -> dict[str, Any]:
    """Return the ``params``, with those that have a value for each row cut to these ``rows``."""
    return {
        name: _safe_indexing(value, rows) if np.shape(value)[:1] == (n,) else value
        for name, value in params.items()
    }


def _as_given(table: Table, rows: Ints, columns: Ints, further: Floats) -> Any:
    if table.frame is not None:
        part = table.frame.select(columns)[rows.tolist()]
        names = [table.frame.names[at] for at in columns.tolist()]
        if further.size:
            added = [f"covariate {at}" for at in range(further.shape[1])]
            new = [
                nw.new_series(name, values, backend=part.implementation)
                for name, values in zip(added, further.T, strict=True)
            ]
            part, names = nw.maybe_reset_index(part).with_columns(new), [*map(str, names), *added]
        are_distinct = len(set(names)) == len(names)  # scikit-learn refuses names that repeat
        return with_names(part.to_native(), names) if are_distinct else part.to_native()
    if table.is_sparse:
        return sparse.hstack([table.data[:, columns][rows], further], format="csr")
    part = table.data[np.ix_(rows, columns)]
    return np.hstack([part, further]) if further.size else part


@dataclass(frozen=True)
class ExtraTrees(FoldModel):
    """The default model: extra trees, which take any table that a selector reads, and any y."""

    scoring: Any
    seed: int

    def _default_score_name(self, y: Columns) -> str:
        if y.n_events:
            return "concordance index"
        return "accuracy" if y.n_classes else "R²"

    def scores(
        self, table: Table, target: Target, fold: Fold, column_lists: list[Ints]
    ) -> list[float]:
        (train, test), used = fold, column_lists[-1]
        trees, y, scorer = self._task(target, len(train))
        X = np.hstack([_numbers_for_trees(table, used, target, train), _design_columns(target)])
        X = rankdata(X, axis=0, nan_policy="omit").astype(
            np.float32
        )  # one outlier would draw the cuts
        records = target.y.events_and_times
        scored = y if records is None else on_rows_of_table(records.T, target)
        found, is_design = [], np.ones(X.shape[1] - len(used), dtype=bool)
        for columns in column_lists:
            part = X[:, np.append(np.isin(used, columns), is_design)]
            found.append(float(scorer(trees.fit(part[train], y[train]), part[test], scored[test])))
        return found

    def _task(self, target: Target, n: int) -> tuple[Any, Any, Any]:
        """Return the trees, what they predict on each row of X, and their scorer."""
        y, leaf, seed = target.y, 1 + n // _ROWS_PER_LEAF_ROW, self.seed % 2**32
        if y.n_classes:
            trees = ExtraTreesClassifier(_TREES, min_samples_leaf=leaf, random_state=seed)
            codes, labels = (
                on_rows_of_table(y.values[0].astype(np.intp), target),
                y.labels[0] or [],
            )
            is_plain = set(map(type, labels)) in ({str}, {int}, {bool})  # a scorer may name one
            classes = np.array(labels)[codes] if is_plain else codes
            return trees, classes, check_scoring(trees, self.scoring)
        leaf = max(leaf, _LEAST_REGRESSION_LEAF)
        trees = ExtraTreesRegressor(
            _TREES, min_samples_leaf=leaf, max_features=0.5, random_state=seed
        )
        if y.kind == "continuous" and (self.scoring is not None or not y.is_ambiguous):
            finite = np.append(y.values[np.abs(y.values) < LARGEST], 0.0)
            values = np.clip(y.values.T.squeeze(), finite.min(), finite.max())
            return trees, on_rows_of_table(values, target), check_scoring(trees, self.scoring)
        if self.scoring is not None:
            raise ValueError(
                "With censored times, or several targets with classes among them, scoring needs "
                "an estimator that takes such a y. Pass one, or leave scoring out."
            )
        responses = on_rows_of_table(responses_of(y).T.squeeze(), target)
        return trees, responses, _concordance if y.n_events else _explained_share


def _numbers_for_trees(table: Table, columns: Ints, target: Target, train: Ints) -> Floats:
    """Return ``(rows, columns)``, with classes as their mean of y in the ``train`` rows."""
    block = Block.read(table, columns, allow_nan=True).dense()
    response = on_rows_of_table(responses_of(target.y)[:1].sum(axis=0), target)[train]
    for at, labels in block.labels.items():
        codes = np.nan_to_num(block.values[at], nan=len(labels)).astype(np.intp)
        sums, counts = (
            np.bincount(codes[train], weights, len(labels) + 1)
            for weights in (response - response.mean(), None)
        )
        block.values[at] = (sums / (counts + _CLASS_PRIOR_ROWS)).round(9)[codes]
    return block.values.T


def _explained_share(trees: Any, X: Floats, responses: Floats) -> float:
    return float(r2_score(responses, trees.predict(X), multioutput="variance_weighted"))


def _concordance(trees: Any, X: Floats, records: Floats) -> float:
    """Return Harrell's C: how often the earlier of two events has the higher predicted risk."""
    (is_event, times), risks = records.T, trees.predict(X)
    events = np.flatnonzero(is_event)
    events = events[evenly_spaced(min(len(events), _MOST_SCORED_EVENTS), len(events))]
    agreeing = n_pairs = 0
    for at in events.tolist():
        is_later = (times > times[at]) | ((times == times[at]) & (is_event == 0))
        agreeing += np.sign(risks[at] - risks[is_later]).sum()
        n_pairs += is_later.sum()
    return 0.5 + agreeing / n_pairs / 2 if n_pairs else np.nan
