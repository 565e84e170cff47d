"""The public function that finds pairs of features that interact."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_scalar

from .._additive.checks import check_additive_model
from .._additive.complete_rows import matters_where_missing, rows_without_stand_ins
from .._additive.features import Features
from .._additive.fit import AdditiveFit, fit_additive
from .._additive.strongest import strongest_interactions
from .._checks.design import name_list
from .._checks.missing import refuse_including
from .._data.column_sets import read_column_sets
from .._data.table import Table
from .._engines.base import Target
from .._estimators.reading import rows_in_words
from .._estimators.screening import ScreenTarget, check_screened_rows, read_screen_target
from .._estimators.selector import BERETSelector
from .._null.result import pvalues_of, scores_of
from .._results import ResultTable
from .._screen.selection import adjust
from .._term_search.adjustment import adjustment_of
from .._utils.blas import one_blas_thread
from .._utils.warn import warn
from .settings import TIME, checked_settings, refuse_comparison, refuse_design


@one_blas_thread()
def interacting_pairs(
    X: Any,
    y: Any,
    *,
    k: int = 100,
    strata: Any = None,
    subjects: Any = None,
    covariates: Any = None,
    time: Any = None,
    feature_names: Any = None,
    correction: str | None = "fdr_bh",
    target_type: str = "auto",
    nan_policy: str = "raise",
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> ResultTable:
    """Return the ``k`` pairs of columns of X that act on y most clearly beyond what each does
    alone.

    The null hypothesis is that their effects add up, in any shape, along with those of the other
    columns that matter. They add up in the mean of a continuous y, so a transform of y can create
    or remove an interaction. For classes they add up in the log odds.

    With ``nan_policy="omit"``, rows are dropped if they lack a column that affects y and goes with
    other columns, since a product could stand in for it there.

    Beyond 300 pairs, a scan of them all picks three times ``k``, and at least 300, to be tested in
    full. Memory does not grow with the number of pairs.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Numbers are ordered; text and unordered categoricals are classes.
    y : array-like of shape (n_samples,)
        Numbers, or any number of classes.
    k : int, default=100
        The most pairs to return.
    strata, subjects, covariates, time : array-like, default=None
        The effects of strata, covariates and time join the additive model. Rows of one subject may
        be correlated; at least 20 subjects are needed.
    feature_names : list of str, default=None
        Names for the columns of an X that has none.
    correction : {"fdr_bh", "fdr_by", "holm"} or None, default="fdr_bh"
        The correction for multiple testing, as in :class:`BERETSelector`.
    target_type : {"auto", "continuous", "classes", "survival"}, default="auto"
        How to read y, as in :class:`BERETTest`.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse missing values, or leave their rows out.
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar.
    **params
        ``random_state`` is accepted, and changes nothing. So is ``comparison``, which must be
        ``"auto"``.

    Returns
    -------
    ResultTable
        One row for each pair, best first: its columns' names ``x`` and ``y``, ``x_index``,
        ``y_index``, ``score``, ``pvalue``, ``adjusted_pvalue``, ``coefficient``, ``shape`` and
        ``n_samples``. The p-values are adjusted for all the pairs. The coefficient is the partial
        correlation of the interaction with the target, which is too high for a pair that is here
        by chance.

    See Also
    --------
    InteractionDisplay : Draws y over a pair.
    BERETForwardSelector : Selects features, with the pairs that a model needs.
    top_pairs : Pairs of columns that depend on each other, with no y.

    References
    ----------
    Rao (1948), Large sample tests of statistical hypotheses concerning several parameters.
    Proceedings of the Cambridge Philosophical Society 44.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import interacting_pairs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 50))
    >>> y = X[:, 0] ** 2 + X[:, 1] - X[:, 2] * X[:, 3] + rng.normal(size=500)
    >>> pairs = interacting_pairs(X, y)
    >>> pairs["shape"][pairs["adjusted_pvalue"] < 0.01].tolist()
    ['y higher where x2 is high and x3 is low']
    """
    reason = "its test takes rows or subjects as independent."
    refuse_design("interacting_pairs", params, TIME, reason)
    settings = checked_settings(
        "interacting_pairs", params, {"comparison", "random_state"}, correction=correction,
        target_type=target_type, nan_policy=nan_policy, n_jobs=n_jobs, verbose=verbose,
    )  # fmt: skip
    reason = (
        "a pair can join a column that differs between subjects with one that varies within them. "
        'For an arm by time, call beret_test with comparison="change".'
    )
    refuse_comparison(
        "interacting_pairs", settings.comparison, ("within", "between", "change"), reason
    )
    refuse_including("interacting_pairs", settings.nan_policy, "a product needs both values.")
    check_scalar(k, "k", Integral, min_val=1)
    table = Table(X, "X")
    if table.n_columns < 2:
        raise ValueError("X has one column, so it has no pairs.")
    table.labels = table.labels_or(feature_names)
    with table.notes:
        target = read_screen_target(
            table, y, settings.target_type, settings.nan_policy,
            strata=strata, subjects=subjects, covariates=covariates, time=time,
        )  # fmt: skip
        # An additive model has no visits of its own.
        target = target._replace(design=replace(target.design, visits=None))
        complete = Target.of(target.y, target.design)
        check_additive_model(complete.y, complete.design)
        allow_nan = settings.nan_policy == "omit"
        features = Features(table, complete.rows, allow_nan, settings.n_jobs, settings.verbose)
    check_screened_rows(table, read_column_sets(None, table), target)
    features, fit = _fit_without_stand_ins(features, target, settings)
    pairs, found, n_tests = strongest_interactions(
        features, fit, int(k), settings.n_jobs, settings.verbose
    )
    log_p, names = np.array([one.log_p for one in found]), np.array(table.labels)
    every = ResultTable(
        x=names[pairs[:, 0]],
        y=names[pairs[:, 1]],
        x_index=pairs[:, 0],
        y_index=pairs[:, 1],
        score=scores_of(log_p),
        pvalue=pvalues_of(log_p),
        adjusted_pvalue=adjust(pvalues_of(log_p), settings.correction, n_tests),
        coefficient=np.array([one.coefficient for one in found]),
        shape=np.array([one.shape for one in found], dtype=str),
        n_samples=np.array([one.n_samples for one in found], dtype=np.int64),
    )
    best = every.take(slice(k))
    scale = {"survival": "log hazard", "classes": "log odds of y"}.get(target.y.kind, "mean of y")
    best.caption = (
        f"Score test of each interaction, {rows_in_words(best['n_samples'], table.n_rows)}\n"
        f"Null hypothesis: the effects of the two columns add up in the {scale}."
    )
    return best


def _fit_without_stand_ins(
    features: Features, target: ScreenTarget, settings: BERETSelector
) -> tuple[Features, AdditiveFit]:
    """Return X and the additive fit, on the rows that have each column that matters."""
    table, rows = features.table, features.rows.copy()
    y, design, _ = Target.on_rows(target.y, target.design, rows)
    while True:
        fit = fit_additive(features, y, adjustment_of(design, y).design)
        shares = 1 - features.binned.n_present / features.n
        costly = [at for at, gain in fit.columns.items() if matters_where_missing(gain, shares[at])]
        kept, passed_over = rows_without_stand_ins(features, costly, y)
        if kept.all():
            break
        rows[rows] = kept
        y, design, _ = Target.on_rows(target.y, target.design, rows)
        check_additive_model(y, design)
        features = Features(table, rows, True, settings.n_jobs, 0)
    if passed_over:
        warn(
            f"Too few rows have {name_list([table.labels[at] for at in passed_over])} to drop the "
            "others. There a pair can stand in for what is missing, so p-values may be too small."
        )
    if 2 * features.n < table.n_rows <= 2 * target.y.complete_rows.sum():
        warn(
            f"Pairs are tested on {features.n:,} of the {table.n_rows:,} rows: those that have "
            "each column that affects y. On the others, a pair could stand in for what is missing."
        )
    return features, fit
