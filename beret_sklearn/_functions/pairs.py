"""Functions of all pairs of columns."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.utils.validation import check_scalar

from .._calibration.calibrate import pvalues_of, scores_of
from .._checks.design import checked_smoother, warn_of_determined
from .._checks.rows import check_rows, some_columns
from .._checks.time import check_time_of_all
from .._data.sample import Design, Metadata, RowAligner, check_enough_rows
from .._data.table import Table
from .._effects.shapes import Effects
from .._effects.words import Shape
from .._results import ResultTable
from .._screen.batch import Block
from .._screen.corrections import adjust
from .._screen.pairwise import Compared, Job, Measure, all_pairs
from .._screen.screen import Screen
from .._screen.strongest import stacked, strongest_pairs
from .._statistics.methods import Method
from .._utils.blas import one_blas_thread
from .._utils.limits import MAX_PAIRWISE_COLUMNS, check_at_most
from .._utils.types import Floats, Ints
from .settings import settings_of, whole_block


def pairwise_beret(X: Any, *, covariates: Any = None, **params: Any) -> tuple[Any, Any]:
    """Test every pair of columns. Numbers are ordered; text and unordered categoricals are classes.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), default=None
        Test each pair given these, as in :meth:`BERETTest.fit`.
    **params
        ``d_max``, ``method``, ``nan_policy``, ``time_series``, ``max_lag``, ``n_jobs`` or
        ``verbose``, as in :class:`BERETSelector`. ``m`` and ``random_state`` are accepted, and
        change nothing.

    Returns
    -------
    scores, pvalues : ndarray or data frame of shape (n_features, n_features)
        Symmetric, labelled if X is, and not corrected for multiple testing. The diagonal
        tests each column against itself. With ``time_series`` they are not symmetric: row i,
        column j has column i as X and column j as y, so at any lag it is i that leads.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import pairwise_beret
    >>> a, b = np.random.default_rng(0).normal(size=(2, 200))
    >>> scores, pvalues = pairwise_beret(np.column_stack([a, b, a**2]))
    >>> (pvalues[0] < 0.001).tolist()
    [True, False, True]
    """
    table = Table(X, "X")
    settings, method = settings_of("pairwise_beret", params, "time_series", "max_lag")
    log_p = compare_all(table, covariates, settings, method).log_p
    return table.labelled_square(scores_of(log_p)), table.labelled_square(pvalues_of(log_p))


@one_blas_thread()
def compare_all(
    table: Table, covariates: Any, settings: Any, method: Method, measure: Measure | None = None
) -> Compared:
    advice = "Screen first, or call top_pairs."
    check_at_most("The number of columns", table.n_columns, MAX_PAIRWISE_COLUMNS, advice)
    block, smoother = whole_block(table, settings), None
    metadata = Metadata(covariates=covariates, is_series=bool(settings.time_series))
    design = RowAligner(table, settings.nan_policy).design(metadata)
    check_rows(some_columns(table), None, design)
    if design.needs_residuals:
        rows = design.complete_rows(table.n_rows)
        check_enough_rows(int(rows.sum()), table.n_rows)
        smoother = checked_smoother(design.take(rows), int(rows.sum()))
        if design.is_series:  # a row that lacks a covariate keeps its place in time
            block = Block(np.where(rows, block.dense().values, np.nan), block.labels)
            columns = block.columns()._replace(names=table.labels)
            check_time_of_all(columns, design, table.index, settings.max_lag)
        else:
            block, design = block.on_rows(rows), design.take(rows)
    job = Job.of(method, block, measure, design, smoother)._replace(max_lag=settings.max_lag)
    found = all_pairs(job, settings.n_jobs, settings.verbose)
    warn_of_determined([table.labels[column] for column in np.flatnonzero(found.is_determined)])
    return found


@one_blas_thread()
def top_pairs(
    X: Any,
    Y: Any = None,
    *,
    k: int = 100,
    rank_by: str = "pvalue",
    feature_names: Any = None,
    **params: Any,
) -> ResultTable:
    """The ``k`` strongest pairs among the columns of X, or between those of X and of Y.

    Beyond 20,000 pairs, a quick look at each nominates six times ``k``, and at least 600, to be
    tested in full. Memory does not grow with the number of pairs.

    Parameters
    ----------
    X, Y : array-like or sparse matrix of shape (n_samples, n_columns)
        Numbers are ordered; text and unordered categoricals are classes.
    k : int, default=100
    rank_by : {"pvalue", "nonmonotone"}, default="pvalue"
        The evidence of any dependence, or what is left of it beyond a monotone trend: the pairs
        that a correlation matrix hides.
    feature_names : list of str, default=None
        Names for the columns of an X that has none.
    **params
        ``method``, which is ``"adaptive"`` here, ``correction``, ``d_max``, ``nan_policy``,
        ``n_jobs`` or ``verbose``, as in :class:`BERETSelector`.

    Returns
    -------
    dict of ndarray
        One row for each pair, best first: the names ``x`` and ``y``, ``x_index``, ``y_index``,
        ``score``, ``pvalue``, ``adjusted_pvalue``, ``coefficient``, ``spearman``, ``shape`` and
        ``n_samples``. The score is the evidence that ranks them, as ``-log10 p``. The p-values
        are always those of independence, and are adjusted for all the pairs.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import top_pairs
    >>> X = np.random.default_rng(0).normal(size=(300, 50))
    >>> X[:, 1], X[:, 3] = X[:, 0] ** 3, X[:, 2] ** 2 + X[:, 3]
    >>> top_pairs(X, k=2)["shape"].tolist()
    ['increasing', 'U-shaped']
    >>> top_pairs(X, k=1, rank_by="nonmonotone")["y"].tolist()
    ['x3']
    """
    settings, method = settings_of("top_pairs", {"method": "adaptive"} | params, "correction")
    check_scalar(k, "k", Integral, min_val=1)
    if not isinstance(rank_by, str) or rank_by not in ("pvalue", "nonmonotone"):
        raise ValueError(f'rank_by must be "pvalue" or "nonmonotone", got {rank_by!r}.')
    table = other = Table(X, "X", allow_1d=Y is not None)
    if Y is None and table.n_columns < 2:
        raise ValueError("X has one column, so it has no pairs. Pass a second table as Y.")
    names = table.labels_or(feature_names)
    block, split = whole_block(table, settings), None
    if Y is not None:
        other, split = RowAligner(table, settings.nan_policy).open(Y, "Y"), table.n_columns
        block = stacked(block, whole_block(other, settings))
    check_rows(some_columns(table), None if Y is None else some_columns(other), Design())
    first, second, log_p, ranked_by, n_tested = strongest_pairs(
        block, split, method, int(k), rank_by == "nonmonotone", settings.n_jobs, settings.verbose
    )
    adjusted = adjust(pvalues_of(log_p), settings.correction, n_tested)[:k]
    first, second, log_p = first[:k], second[:k], log_p[:k]
    effects, spearman, n_samples = _describe(block, first, second, method)
    x_names = np.array(names)[first]
    y_names = np.array(names if Y is None else other.labels)[second - (split or 0)]
    shapes = list(map(Shape.words, effects.shapes, x_names, y_names))
    return ResultTable(
        {
            "x": x_names,
            "y": y_names,
            "x_index": first,
            "y_index": second - (split or 0),
            "score": scores_of(-ranked_by[:k]),
            "pvalue": pvalues_of(log_p),
            "adjusted_pvalue": adjusted,
            "coefficient": effects.coefficients,
            "spearman": spearman,
            "shape": np.array(shapes, dtype=str),
            "n_samples": n_samples,
        }
    )


def _describe(
    block: Block, first: Ints, second: Ints, method: Method
) -> tuple[Effects, Floats, Ints]:
    """With Spearman's correlation, which classes lack, and the rows that each pair has."""
    effects, n_samples = Effects.of_none(len(first)), np.zeros(len(first), dtype=np.int64)
    spearman = np.full(len(first), np.nan)
    for target in np.unique(second).tolist():
        places, y = np.flatnonzero(second == target), block.columns([target])
        x = block.part(first[places]).dense()
        found = Screen(method, y, Design(), describes=True).run(x)
        effects.coefficients[places], effects.shapes[places] = found.coefficients, found.shapes
        n_samples[places] = found.n_samples
        for place, values, is_classes in zip(places, x.values, x.is_classes, strict=True):
            if not is_classes and not y.n_classes:
                rows = y.complete_rows & ~np.isnan(values)
                ranks = rankdata([values[rows], y.values[0, rows]], axis=1)
                spearman[place] = np.corrcoef(ranks)[0, 1]
    return effects, spearman, n_samples
