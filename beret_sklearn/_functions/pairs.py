"""Functions of all pairs of columns."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_scalar

from .._basis.block import Block
from .._checks.missing import check_dropped_rows, missing_in_design, warn_of_mostly_missing_pairs
from .._checks.rows import check_rows, check_rows_of_table, some_columns
from .._data.design import Design
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._designs.covariates.checks import warn_of_determined
from .._designs.series.checks import check_time_of_all
from .._designs.subjects.visit_checks import warn_of_trend_without_time
from .._effects.words import Shape
from .._engines.base import DESCRIBED, Output
from .._estimators.reading import INCLUDES_MISSING, rows_in_words
from .._estimators.selector import BERETSelector
from .._input import RowAligner
from .._methods.base import Method
from .._null.result import Result, pvalues_of, scores_of
from .._results import ResultTable
from .._screen.pair_parts import ColumnParts, stacked
from .._screen.pairs import PairScreen, engine_of_pairs
from .._screen.selection import adjust
from .._screen.strongest import RANKINGS, spearman_of, strongest_pairs
from .._utils.blas import one_blas_thread
from .._utils.limits import MAX_PAIRWISE_COLUMNS, check_at_most
from .settings import DESIGN, refuse_comparison, refuse_design, settings_of


def pairwise_beret(
    X: Any,
    *,
    strata: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    method: str = "beret",
    d_max: int = 4,
    nan_policy: str = "raise",
    comparison: str = "auto",
    time_series: bool = False,
    max_lag: int = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> tuple[Any, Any]:
    """Test every pair of columns. Numbers are ordered; text and unordered categoricals are classes.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. Numbers are ordered; text and unordered categoricals are classes.
    strata, subjects, covariates, time : array-like, default=None
        As in :meth:`BERETTest.fit`. Where the two orders of a pair can differ, as with subjects, it
        gets the larger of their p-values.
    method : {"beret", "bet", "adaptive"}, default="beret"
        The paper's test, the maximum BET, or the adaptive test, which finds the most.
    d_max : int, default=4
        Deepest binary expansion, at most 8. The adaptive test has none.
    nan_policy : {"raise", "omit", "include"}, default="raise"
        Refuse missing values; leave their rows out; or also test where they are.
    comparison : {"auto", "within", "between"}, default="auto"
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
    scores, pvalues : ndarray or data frame of shape (n_features, n_features)
        Symmetric, labelled if X is, and not corrected for multiple testing. The diagonal
        tests each column against itself. With ``time_series`` they are not symmetric: row i,
        column j has column i as X and column j as y, so at any lag it is i that leads.

    See Also
    --------
    top_pairs : Lists the strongest pairs of any number of columns.
    MatrixDisplay : Draws the coefficient of every pair.

    References
    ----------
    Lee, Zhang and Kosorok (2019), The binary expansion randomized ensemble test. arXiv:1912.03662.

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
    settings, chosen = settings_of(
        "pairwise_beret", params, method=method, d_max=d_max, nan_policy=nan_policy,
        comparison=comparison, time_series=time_series, max_lag=max_lag, n_jobs=n_jobs,
        verbose=verbose,
    )  # fmt: skip
    found = compare_all(
        table,
        settings,
        chosen,
        Output.PVALUE,
        strata=strata,
        subjects=subjects,
        covariates=covariates,
        time=time,
    )
    return table.labelled_square(found.scores), table.labelled_square(found.pvalues)


@one_blas_thread()
def compare_all(
    table: Table, settings: BERETSelector, method: Method, outputs: Output, **design_arguments: Any
) -> Result:
    advice = "Call top_pairs, which takes any number."
    check_at_most("The number of columns", table.n_columns, MAX_PAIRWISE_COLUMNS, advice)
    reason = "one side must be constant in each subject. Call beret_scores with that side as y."
    refuse_comparison("A test of all pairs", settings.comparison, ("change",), reason)
    design = RowAligner(table, settings.nan_policy).design(
        **design_arguments,
        comparison=settings.comparison,
        time_series=settings.time_series,
        max_lag=settings.max_lag,
    )
    block, rows = _whole_block(table, settings, design), design.complete_rows(table.n_rows)
    columns = ColumnParts.of(block, settings.nan_policy, rows)
    screen = PairScreen(method, design, columns.block, outputs)
    check_rows_of_table(table, None, design)
    if design.subjects is not None:
        warn_of_trend_without_time(some_columns(table), None, design)
    (engine := screen.typical_engine()).check(settings.alpha)
    settings._warn_of_ignored(engine.ignored_options(True), engine.test_name)
    found = columns.joined_matrices(screen.all_pairs(settings.n_jobs, settings.verbose))
    warn_of_determined(
        [table.labels[column] for column in np.flatnonzero(found.is_x_determined)], design
    )
    return found


def _whole_block(table: Table, settings: BERETSelector, design: Design) -> Block:
    check_dropped_rows(shared := missing_in_design(design), table.n_rows)
    check_enough_rows(int(design.complete_rows(table.n_rows).sum()), table.n_rows)
    with table.notes:
        block = Block.read(table, range(table.n_columns), settings.nan_policy != "raise")
    if settings.nan_policy == "omit":
        warn_of_mostly_missing_pairs(table, shared)
    check_time_of_all(block, table, design)
    return block


@one_blas_thread()
def top_pairs(
    X: Any,
    Y: Any = None,
    *,
    k: int = 100,
    rank_by: str = "pvalue",
    feature_names: Any = None,
    method: str = "adaptive",
    d_max: int = 4,
    correction: str | None = "fdr_bh",
    nan_policy: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> ResultTable:
    """Return the ``k`` strongest pairs among the columns of X, or between those of X and of Y.

    All pairs are tested if there are at most 2,000, or one for every four rows up to 20,000.
    Otherwise a quick prescreen picks six times ``k``, and at least 600, to be tested in full.
    Memory does not grow with the number of pairs.

    Parameters
    ----------
    X, Y : array-like or sparse matrix of shape (n_samples, n_columns)
        Numbers are ordered; text and unordered categoricals are classes.
    k : int, default=100
        The most pairs to return.
    rank_by : {"pvalue", "nonmonotone", "coefficient"}, default="pvalue"
        The evidence of any dependence; what is left of it beyond a monotone trend, for the pairs
        that a correlation matrix hides; or the strength, however many rows a pair has.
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
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.
    **params
        ``m`` and ``random_state`` are accepted and change nothing. ``m`` gets a warning.

    Returns
    -------
    ResultTable
        One row for each pair, best first: the names ``x`` and ``y``, ``x_index``, ``y_index``,
        ``score``, ``pvalue``, ``adjusted_pvalue``, ``coefficient``, ``spearman``, ``shape`` and
        ``n_samples``. The score is ``-log10 p``, or with ``"nonmonotone"`` that of the part beyond
        the trend. The p-values are those of independence, and are adjusted for all the pairs.

    See Also
    --------
    pairwise_beret : Tests every pair, in any design.
    interacting_pairs : Pairs of columns that act together on a y.

    References
    ----------
    Strasser and Weber (1999), On the asymptotic theory of permutation statistics. Mathematical
    Methods of Statistics 8.

    Wilson (2019), The harmonic mean p-value for combining dependent tests. PNAS 116.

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
    reason = (
        "its first look at the pairs takes all rows as exchangeable. Call pairwise_beret, on up "
        f"to {MAX_PAIRWISE_COLUMNS:,} columns."
    )
    refuse_design("top_pairs", params, DESIGN, reason)
    settings, chosen = settings_of(
        "top_pairs", params, default_method="adaptive", method=method, d_max=d_max,
        correction=correction, nan_policy=nan_policy, n_jobs=n_jobs, verbose=verbose,
    )  # fmt: skip
    check_scalar(k, "k", Integral, min_val=1)
    if not isinstance(rank_by, str) or rank_by not in RANKINGS:
        raise ValueError(
            f'rank_by must be "pvalue", "nonmonotone" or "coefficient", got {rank_by!r}.'
        )
    table = other = Table(X, "X", allow_1d=Y is not None)
    if Y is None and table.n_columns < 2:
        raise ValueError("X has one column, so it has no pairs. Pass a second table as Y.")
    names = table.labels_or(feature_names)
    block, split = _whole_block(table, settings, Design()), None
    if Y is not None:
        other, split = RowAligner(table, settings.nan_policy).open(Y, "Y"), table.n_columns
        block = stacked(block, _whole_block(other, settings, Design()))
    check_rows(some_columns(table), None if Y is None else some_columns(other), Design())
    engine = engine_of_pairs(chosen, Design(), table.n_rows)
    settings._warn_of_ignored(engine.ignored_options(True), engine.test_name)
    columns = ColumnParts.of(block, settings.nan_policy)
    first, second, log_p, ranked_by, n_tested = strongest_pairs(
        columns, split, chosen, int(k), rank_by, settings.n_jobs, settings.verbose
    )
    adjusted = adjust(pvalues_of(log_p), settings.correction, n_tested)[:k]
    first, second, log_p = first[:k], second[:k], log_p[:k]
    found = columns.test(chosen, second, first, DESCRIBED, n_jobs=1)
    x_names = np.array(names)[first]
    y_names = np.array(names if Y is None else other.labels)[second - (split or 0)]
    shapes = list(map(Shape.words, found.shapes, x_names, y_names))
    pairs = ResultTable(
        {
            "x": x_names,
            "y": y_names,
            "x_index": first,
            "y_index": second - (split or 0),
            "score": scores_of(-ranked_by[:k] if rank_by == "nonmonotone" else log_p),
            "pvalue": pvalues_of(log_p),
            "adjusted_pvalue": adjusted,
            "coefficient": found.coefficients,
            "spearman": spearman_of(block, first, second),
            "shape": np.array(shapes, dtype=str),
            "n_samples": found.n_samples,
        }
    )
    pairs.caption = (
        f"{engine.test_name} of each pair, {rows_in_words(found.n_samples, table.n_rows)}\n"
        "Null hypothesis: the two columns are independent."
        + (INCLUDES_MISSING if settings.nan_policy == "include" else "")
    )
    return pairs
