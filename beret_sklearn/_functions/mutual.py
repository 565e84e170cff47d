"""The public test of mutual independence, and its result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._basis.block import Block
from .._calibration.canonical import table_order
from .._checks.design import name_list, warn_of_few_permutations
from .._checks.missing import check_dropped_rows, missing_in, refuse_including
from .._checks.rows import check_rows
from .._data.column_sets import ColumnSet, read_column_sets
from .._data.design import Design
from .._data.sample import check_enough_rows
from .._data.table import Table
from .._data.variable import Columns, Variable
from .._designs.series.checks import check_time_of_all
from .._estimators.base import RandomState
from .._estimators.independence import BERETTest
from .._estimators.reading import rows_in_words
from .._input import read_whole
from .._mutual.permutation import Mutual, mutual_permutation_test
from .._mutual.terms import mutual_basis, product_terms, usual_sizes
from .._results import ResultTable
from .._utils.blas import one_blas_thread
from .._utils.limits import MAX_MUTUAL_VARIABLES, check_at_most
from .._utils.types import Floats
from .._utils.warn import warn
from .settings import DESIGN, checked_settings, refuse_design

_UNUSED = {"d_max", "m", "method"}
# Columns that a screen picked for their chance likeness to one y are alike on those rows too.
_FEWER_VARIABLES = "Test fewer at a time, and choose them without looking at these rows."

# Our choice:
_MOST_SETS = 100  # in a result


@dataclass(frozen=True)
class MutualResult:
    """The result of :func:`mutual_test`. It unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float
        The log of the mean evidence over all sets of variables: about 1 under independence.
    pvalue : float
        By permutations, so at least ``1 / (1 + n_permutations)``.
    columns : tuple of str
        The columns or groups in the strongest set; none if ``pvalue`` is above ``alpha``.
    sets : ResultTable
        That set and all others that are significant, strongest first, apart from those that
        smaller ones account for: their ``columns``, ``size`` and ``adjusted_pvalue``.
    largest_set : int
        Every set up to this size was searched.

    See Also
    --------
    mutual_test : Returns it.

    References
    ----------
    Lancaster (1969), The Chi-squared Distribution. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import mutual_test
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> X[:, 3] += X[:, 1] ** 2
    >>> mutual_test(X, random_state=0).columns
    ('x1', 'x3')
    """

    statistic: float
    pvalue: float
    columns: tuple[str, ...]
    sets: ResultTable = field(repr=False, compare=False)
    largest_set: int = field(repr=False)

    def __iter__(self) -> Any:
        return iter((self.statistic, self.pvalue))


@one_blas_thread()
def mutual_test(
    X: Any,
    *,
    feature_groups: Any = None,
    alpha: float = 0.05,
    n_permutations: int = 1000,
    nan_policy: str = "raise",
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: int = 0,
    **params: Any,
) -> MutualResult:
    """Test whether all columns, or all groups of columns, are independent together.

    It also finds a dependence that no pair shows. Neither the order of the columns nor that of
    the rows changes the result.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Numbers are ordered; text and unordered categoricals are classes.
    feature_groups : list of lists, dict of lists, or one label per column, default=None
        Columns that make one variable, as in :class:`BERETSelector`. They may not overlap.
    alpha : float, default=0.05
        Level at which a set of columns is reported.
    n_permutations : int, default=1000
        Number of permutations.
    nan_policy : {"raise", "omit"}, default="raise"
        Refuse missing values, or leave their rows out.
    n_jobs : int, default=None
        Number of workers. The result does not depend on it.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the permutations.
    verbose : int, default=0
        Show a progress bar.
    **params
        ``d_max``, ``m`` and ``method`` are accepted. They change nothing, and get a warning.

    Returns
    -------
    MutualResult
        The p-value, and the sets of columns that depend on each other.

    See Also
    --------
    beret_test : Tests one set of columns against another.
    pairwise_beret : Tests every pair.

    References
    ----------
    Lancaster (1969), The Chi-squared Distribution. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from beret_sklearn import mutual_test
    >>> X = np.random.default_rng(0).normal(size=(200, 5))
    >>> X[:, 4] = np.abs(X[:, 4]) * np.sign(X[:, 0] * X[:, 2])
    >>> result = mutual_test(X, random_state=0)
    >>> round(result.pvalue, 3), result.columns
    (0.001, ('x0', 'x2', 'x4'))
    """
    reason = (
        "it permutes each variable over all rows. Call pairwise_beret, which tests pairs in any "
        "design."
    )
    refuse_design("mutual_test", params, DESIGN, reason)
    settings = checked_settings(
        "mutual_test", params, _UNUSED, estimator=BERETTest, alpha=alpha,
        n_permutations=n_permutations, nan_policy=nan_policy, n_jobs=n_jobs,
        random_state=random_state, verbose=verbose,
    )  # fmt: skip
    refuse_including("mutual_test", settings.nan_policy, "each variable is one column of ranks.")
    table = Table(X, "X")
    columns = read_whole(table, settings.nan_policy)
    reasons = dict.fromkeys(_UNUSED, "this test has statistics of its own")
    settings._warn_of_ignored(reasons, "Mutual test")
    check_dropped_rows(missing_in(columns), table.n_rows)
    check_enough_rows(int(columns.complete_rows.sum()), table.n_rows)
    check_time_of_all(Block.of(columns), table, Design())
    check_rows(columns.take(columns.complete_rows).values, None, Design())
    features = read_column_sets(feature_groups, table)
    column_sets = features.sets
    _check_column_sets(column_sets, table)
    names = [features.name(at, table.labels) for at in range(len(column_sets))]
    variables, places = _canonical_variables(columns.take(columns.complete_rows), column_sets)
    count, alpha = int(settings.n_permutations), settings.alpha
    warn_of_few_permutations(count, 1.0, alpha)
    if len(variables) < 2:
        return MutualResult(0.0, 1.0, (), _table([], [], names), len(column_sets))

    functions = mutual_basis(variables)
    terms, seed = product_terms(functions), settings._draw_seed()
    found = mutual_permutation_test(
        functions, terms, seed, count, settings.n_jobs, settings.verbose
    )
    sizes = set(map(len, terms.sets))
    largest = next(size for size in range(2, len(variables) + 1) if size + 1 not in sizes)
    _warn_of_skipped_sets(sizes, len(variables))
    reported = _reported_sets(found, terms.sets, alpha)
    sets = [
        sorted((places[item] for item in terms.sets[at]), key=column_sets.__getitem__)
        for at in reported
    ]
    strongest = tuple(names[column_set] for column_set in sets[0]) if sets else ()
    results = _table(sets, found.set_pvalues[reported], names)
    results.caption = (
        f"Mutual test, {rows_in_words([columns.complete_rows.sum()], table.n_rows)}\n"
        "Null hypothesis: all the variables are independent together."
    )
    return MutualResult(found.statistic, found.pvalue, strongest, results, largest)


def _warn_of_skipped_sets(searched: set[int], n_variables: int) -> None:
    skipped = [size for size in usual_sizes(n_variables) if size not in searched]
    if skipped:
        message = (
            "The variables have too many classes or columns to search their sets of "
            f"{name_list(list(map(str, skipped)))}, so a dependence that only such a set shows is "
            "missed. Merge classes, or test fewer at a time."
        )
    elif 3 not in searched and n_variables > 2:
        message = (
            "There are too many variables to search their triples, so only pairs count. "
            + _FEWER_VARIABLES
        )
    else:
        return
    warn(message)


def _check_column_sets(column_sets: list[ColumnSet], table: Table) -> None:
    shared = np.flatnonzero(np.bincount(np.concatenate(column_sets)) > 1)
    if len(shared):
        raise ValueError(
            f"feature_groups has {table.where(shared[0])} in two groups, which cannot then be "
            "independent. Give each column one group."
        )
    if len(column_sets) < 2:
        raise ValueError("mutual_test needs at least two columns, or two groups of columns.")
    advice = f"{_FEWER_VARIABLES} Or call top_pairs."
    check_at_most("The number of variables", len(column_sets), MAX_MUTUAL_VARIABLES, advice)


def _canonical_variables(
    columns: Columns, column_sets: list[ColumnSet]
) -> tuple[list[Variable], list[int]]:
    """Return the variables that vary, and which they are, with columns and rows in a canonical
    order.

    A seed then draws the same permutations however those arrived.
    """
    is_classes = np.array([labels is not None for labels in columns.labels])
    order, rows = table_order(columns.values, is_classes)
    variables, places, rank_of = [], [], np.argsort(order)
    for place in sorted(
        range(len(column_sets)), key=lambda at: rank_of[list(column_sets[at])].min()
    ):
        positions = sorted(column_sets[place], key=rank_of.__getitem__)
        part = Columns(
            columns.values[positions],
            [columns.labels[at] for at in positions],
            [""] * len(positions),
        )
        variable = part.take(rows).encode()
        if variable.varying.any():
            variables.append(variable)
            places.append(place)
    return variables, places


def _reported_sets(found: Mutual, sets: list[tuple[int, ...]], alpha: float) -> list[int]:
    """Return the dependent sets to report.

    Two dependent pairs also show in the set of all four, which is then left out.
    """
    if found.pvalue > alpha:
        return []
    order = np.argsort(-found.set_evidence, kind="stable")
    clear = [order[0], *order[1:][found.set_pvalues[order[1:]] <= alpha]]
    reported: list[int] = []
    smaller: list[set[int]] = []
    for at in sorted(clear, key=lambda at: len(sets[at])):
        members = set(sets[at])
        if set().union(*(subset for subset in smaller if subset < members)) != members:
            reported.append(int(at))
            smaller.append(members)
    return sorted(reported, key=lambda at: -found.set_evidence[at])[:_MOST_SETS]


def _table(sets: list[list[int]], pvalues: Floats | list[float], names: list[str]) -> ResultTable:
    return ResultTable(
        {
            "columns": np.array(
                [", ".join(names[column_set] for column_set in members) for members in sets],
                dtype=str,
            ),
            "size": np.array([len(members) for members in sets], dtype=np.int64),
            "adjusted_pvalue": np.array(pvalues, dtype=float),
        }
    )
