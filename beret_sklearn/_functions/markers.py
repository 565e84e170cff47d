"""find_markers."""

from typing import Any

import numpy as np

from .._calibration.calibrate import pvalues_of, scores_of
from .._checks.rows import check_rows, some_columns
from .._data.sample import Metadata
from .._data.table import Table
from .._data.variable import Columns
from .._effects.words import class_order
from .._estimators.screening import read_target_of, run_screen
from .._results import ResultTable
from .._screen.corrections import adjust_tested
from .._screen.markers import MarkerScreen, marker_shapes
from .._utils.blas import one_blas_thread
from .settings import settings_of


@one_blas_thread()
def find_markers(
    X: Any,
    labels: Any,
    *,
    strata: Any = None,
    covariates: Any = None,
    feature_names: Any = None,
    **params: Any,
) -> ResultTable:
    """Test each feature for each class against the rest, in one pass over X.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    labels : array-like of shape (n_samples,)
        The class of each row. Numbers are classes too.
    strata, covariates : array-like, default=None
        As in :meth:`BERETSelector.fit`.
    feature_names : list of str, default=None
        Names for the columns of an X that has none.
    **params
        ``method``, which is ``"adaptive"`` here, ``correction``, ``d_max``, ``nan_policy``,
        ``n_jobs`` or ``verbose``, as in :class:`BERETSelector`.

    Returns
    -------
    dict of ndarray
        One row for each class and feature, best first within a class: ``class``, ``feature``,
        ``feature_index``, ``score``, ``pvalue``, ``adjusted_pvalue`` (over the whole table),
        ``coefficient``, ``direction``, ``shape`` and ``n_samples``. The direction is 1 if the
        feature is higher in the class, -1 if lower, and 0 if it is neither or has no order.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from beret_sklearn import find_markers
    >>> iris = load_iris(as_frame=True)
    >>> markers = find_markers(iris.data, iris.target_names[iris.target])
    >>> markers["shape"][markers["feature"] == "petal length (cm)"].tolist()
    ['lower in setosa', 'less spread in versicolor', 'higher in virginica']
    """
    settings, method = settings_of("find_markers", {"method": "adaptive"} | params, "correction")
    table = Table(X, "X")
    names = table.labels_or(feature_names)
    with table.notes:
        metadata = Metadata(strata, covariates=covariates)
        target, design = read_target_of(table, labels, "classes", settings.nan_policy, metadata)
        target, classes = _in_order(target)
        column_sets = [(column,) for column in range(table.n_columns)]
        screen = MarkerScreen(method, target, design)
        found = run_screen(screen, table, column_sets, [None] * len(column_sets), settings)
        check_rows(some_columns(table), target.values, design)

    features = np.argsort(found.log_p.T, axis=1, kind="stable")
    places = features.ravel(), np.repeat(np.arange(len(classes)), table.n_columns)
    shapes = [
        marker_shapes(found.take((order, at)), classes[at], target.names[0])
        for at, order in enumerate(features)
    ]
    adjusted, found = adjust_tested(found.log_p, settings.correction)[places], found.take(places)
    is_plain = len({type(label) for label in classes}) == 1 and np.ndim(classes[0]) == 0
    return ResultTable(
        {
            "class": np.array(classes if is_plain else list(map(str, classes)))[places[1]],
            "feature": np.array(names)[places[0]],
            "feature_index": places[0],
            "score": scores_of(found.log_p),
            "pvalue": pvalues_of(found.log_p),
            "adjusted_pvalue": adjusted,
            "coefficient": found.coefficients,
            "direction": np.sign(found.trends.round(12)).astype(np.int64),
            "shape": np.concatenate(shapes),
            "n_samples": found.n_samples,
        }
    )


def _in_order(target: Columns) -> tuple[Columns, list[Any]]:
    """With just the classes that occur, sorted; numerals as numbers."""
    if len(target.labels) > 1:
        raise ValueError(f"labels must be one column, but has {len(target.labels)}.")
    labels, rows = target.labels[0] or [], target.complete_rows
    present = np.unique(target.values[0, rows]).astype(int).tolist()
    if len(present) < 2:
        raise ValueError("labels has just one class, so there is no rest to set it against.")
    present.sort(key=lambda code: class_order(labels[code]))
    codes, values = np.zeros(len(labels)), target.values.copy()
    codes[present] = np.arange(len(present))
    values[0, rows] = codes[values[0, rows].astype(int)]
    classes = [labels[code] for code in present]
    return Columns(values, [classes], target.names), classes
