"""The public function that finds the markers of each class."""

from typing import Any

import numpy as np
from scipy import sparse

from .._checks.design import check_is_class
from .._data.column_sets import read_column_sets
from .._data.table import Table
from .._data.variable import Columns, OneVsReference, OneVsRest
from .._effects.words import class_name, class_order, marker_shapes
from .._engines.base import DESCRIBED, Request
from .._estimators.reading import Reading
from .._estimators.screening import check_screened_rows, parts_table, read_screen_target, run_screen
from .._plan import plan
from .._results import ResultTable
from .._screen.selection import adjust_tested
from .._utils.blas import one_blas_thread
from .._utils.types import Floats
from .settings import settings_of

# For speed or memory only:
_ENTRIES_PER_READ = 2**21


@one_blas_thread()
def find_markers(
    X: Any,
    labels: Any,
    *,
    strata: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    reference: Any = None,
    feature_names: Any = None,
    method: str = "adaptive",
    d_max: int = 4,
    correction: str | None = "fdr_bh",
    nan_policy: str = "raise",
    comparison: str = "auto",
    time_series: bool = False,
    max_lag: int = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> ResultTable:
    """Test each feature for each class against the rest, or against a reference class.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. Numbers are ordered; text and unordered categoricals are classes.
    labels : array-like of shape (n_samples,)
        The class of each row. Numbers are classes too.
    strata, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETSelector.fit`. Pass the donor of each cell as ``subjects``.
    reference : class, default=None
        Set each other class against this one, on the rows of those two, in place of the rest.
    feature_names : list of str, default=None
        Names for the columns of an X that has none.
    method : {"beret", "bet", "adaptive"}, default="adaptive"
        The paper's test, the maximum BET, or the adaptive test, which finds the most.
    d_max : int, default=4
        Deepest binary expansion, at most 8. The adaptive test has none.
    correction : {"fdr_bh", "fdr_by", "holm"} or None, default="fdr_bh"
        The correction for multiple testing, as in :class:`BERETSelector`.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing values; leave their rows out; or also test where they are.
    comparison : {"auto", "within", "between", "change"}, default="auto"
        The question to ask of ``subjects``, as in :class:`BERETTest`.
    time_series : bool, default=False
        Take the rows as consecutive in time, and allow for their autocorrelation.
    max_lag : int, default=0
        With ``time_series``, test lags 0 to ``max_lag``, with one p-value for all.
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.
    **params
        ``m`` and ``random_state`` are accepted and change nothing. ``m`` gets a warning.

    Returns
    -------
    ResultTable
        One row for each class and feature, best first within a class: ``class``, ``feature``,
        ``feature_index``, ``score``, ``pvalue``, ``adjusted_pvalue`` (over the whole table),
        ``coefficient``, ``direction``, ``shape`` and ``n_samples``. The direction is 1 if the
        feature is higher in the class, -1 if lower, and 0 if it is neither or has no order.
        With ``max_lag`` there is a column ``lag`` too. With subjects there are ``comparison``,
        ``pvalue_within`` and ``pvalue_between``, and for ``"change"`` the direction is the slope's.
        With ``nan_policy="include"`` there are ``pvalue_values`` and ``pvalue_missingness``, and
        the direction is that of the values. Last come the feature's ``mean_in_class`` and
        ``mean_in_rest``, and its shares of non-zero values, ``nonzero_in_class`` and
        ``nonzero_in_rest``. The rest is the ``reference``, if there is one. These four are of the
        rows as they are, with no adjustment, and NaN for a feature that holds no numbers.

    See Also
    --------
    BERETSelector : Tests each feature against all classes at once.

    References
    ----------
    Strasser and Weber (1999), On the asymptotic theory of permutation statistics. Mathematical
    Methods of Statistics 8.

    Benjamini and Hochberg (1995), Controlling the false discovery rate. Journal of the Royal
    Statistical Society B 57.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from beret_sklearn import find_markers
    >>> iris = load_iris(as_frame=True)
    >>> markers = find_markers(iris.data, iris.target_names[iris.target])
    >>> markers["shape"][markers["feature"] == "petal length (cm)"].tolist()
    ['lower in setosa', 'less spread in versicolor', 'higher in virginica']
    """
    settings, chosen = settings_of(
        "find_markers", params, default_method="adaptive", method=method, d_max=d_max,
        correction=correction, nan_policy=nan_policy, comparison=comparison,
        time_series=time_series, max_lag=max_lag, n_jobs=n_jobs, verbose=verbose,
    )  # fmt: skip
    table = Table(X, "X")
    names = table.labels_or(feature_names)
    with table.notes:
        screened = read_screen_target(
            table, labels, "classes", settings.nan_policy,
            strata=strata, subjects=subjects, covariates=covariates,
            time=time, comparison=settings.comparison,
            time_series=settings.time_series, max_lag=settings.max_lag,
        )  # fmt: skip
        target: Columns
        target, classes = _one_vs_rest(screened.y)
        if reference is not None:
            check_is_class("reference", reference, "labels", classes)
            at = classes.index(reference)
            target = OneVsReference(target.values, target.labels, target.names, reference=at)
            classes = classes[:at] + classes[at + 1 :]
        engine = plan(chosen, screened.design, target, Request(DESCRIBED))
        settings._warn_of_ignored(engine.ignored_options(True), engine.test_name)
        found = run_screen(engine, table, columns := read_column_sets(None, table), settings)
        check_screened_rows(table, columns, screened)
    sides = _summaries_of_sides(table.quiet(), target)

    features = np.argsort(found.log_p.T, axis=1, kind="stable")
    places = features.ravel(), np.repeat(np.arange(len(classes)), table.n_columns)
    shapes = [
        marker_shapes(found.take((order, at)), classes[at], target.names[0])
        for at, order in enumerate(features)
    ]
    adjusted, found = adjust_tested(found.log_p, settings.correction)[places], found.take(places)
    is_plain = len({type(label) for label in classes}) == 1 and np.ndim(classes[0]) == 0
    markers = ResultTable(
        {
            "class": np.array(classes if is_plain else list(map(str, classes)))[places[1]],
            "feature": np.array(names)[places[0]],
            "feature_index": places[0],
            "score": found.scores,
            "pvalue": found.pvalues,
            "adjusted_pvalue": adjusted,
            "coefficient": found.coefficients,
            "direction": np.sign(found.trends.round(12)).astype(np.int64),
            "shape": np.concatenate(shapes),
            **({"lag": found.lags} if settings.max_lag else {}),
            **parts_table(found, engine, screened.design, slice(None)),
            "n_samples": found.n_samples,
            **{name: values[places] for name, values in sides.items()},
        }
    )
    reading = Reading.of(
        screened.y,
        screened.design,
        chosen,
        found.n_samples,
        table.n_rows,
        engine.allows_shared_trend,
        settings.nan_policy,
    )
    others = "the rest" if reference is None else repr(reference)
    markers.caption = (
        f"{engine.test_name} of each feature, with y as one class against {others}, "
        f"{reading.rows}\n{reading.null_hypothesis('the feature')}"
    )
    markers.reference = None if reference is None else class_name(reference, target.names[0])
    return markers


def _summaries_of_sides(table: Table, target: Columns) -> dict[str, Floats]:
    """Return each feature's mean and share of non-zeros on the two sides, by feature and class."""
    rows = np.flatnonzero(target.complete_rows)
    members = sparse.csr_array(
        (np.ones(len(rows)), (rows, target.values[0, rows].astype(np.intp))),
        shape=(target.n, target.n_classes),
    )
    totals = np.empty((3, table.n_columns, target.n_classes))  # values, non-zeros and missing
    cuts = np.flatnonzero(np.diff(np.cumsum(table.entries) // _ENTRIES_PER_READ)) + 1
    for columns in np.split(np.arange(table.n_columns), cuts):
        block, special = table.read(columns, allow_nan=True, skip_unreadable=True)
        values = block.data if table.is_sparse else block
        is_missing = np.isnan(values)
        values[is_missing] = 0.0
        for total, part in zip(totals, (values, values != 0, is_missing), strict=True):
            if not part.any():
                total[columns] = 0.0
            elif table.is_sparse:
                stored = sparse.csr_array((part, block.indices, block.indptr), block.shape)
                total[columns] = (stored @ members).toarray()
            else:
                total[columns] = part @ members
        others = [at for at, one in special.items() if one.kind not in ("numbers", "booleans")]
        totals[:2, columns[others]] = np.nan
    totals[2] = members.sum(axis=0) - totals[2]  # now the rows that are present
    if isinstance(target, OneVsReference):
        inside, rest = np.delete(totals, target.reference, axis=2), totals[..., [target.reference]]
    else:
        inside, rest = totals, totals @ (1 - np.eye(target.n_classes))
    with np.errstate(invalid="ignore"):
        return {
            f"{name}_in_{side}": np.broadcast_to(sums[at] / sums[2], inside.shape[1:])
            for at, name in enumerate(["mean", "nonzero"])
            for side, sums in (("class", inside), ("rest", rest))
        }


def _one_vs_rest(target: Columns) -> tuple[OneVsRest, list[Any]]:
    """Return y as each class against the rest, and the classes that occur, sorted with numerals as
    numbers.
    """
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
    return OneVsRest(values, [classes], target.names), classes
