"""Split the rows into folds that keep each subject's rows together."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from .._engines.base import Target
from .._utils.limits import MIN_ROWS
from .._utils.types import Ints

Fold = tuple[Ints, Ints]  # the rows to train on, and those to score


def folds_of(
    cv: Any, X: Any, y: Any, target: Target, is_stratified: bool, split_params: dict[str, Any]
) -> list[Fold]:
    """Return the splits of ``cv``, less the rows that lack y or a part of the design."""
    rows, subjects = np.flatnonzero(target.rows), target.design.subjects
    groups = split_params.get("groups")
    if cv is None or isinstance(cv, Integral):
        units = subjects if groups is None else _codes_of(groups, len(target.rows))[rows]
        classes = target.y.values[0].astype(np.int64) if is_stratified else None
        folds = [(rows[a], rows[b]) for a, b in _plain_folds(cv or 5, len(rows), classes, units)]
    else:
        splitter, is_grouped = check_cv(cv), "Group" in type(cv).__name__
        if groups is None and subjects is not None and is_grouped:
            split_params = split_params | {"groups": _on_all_rows(subjects, target)}
        if is_stratified and not target.rows.all():
            y = _on_all_rows(target.y.values[0], target)
        given = [
            map(np.arange(len(target.rows)).__getitem__, fold)
            for fold in splitter.split(X, y, **split_params)
        ]
        folds = [(a[target.rows[a]], b[target.rows[b]]) for a, b in given]
    _check_folds(folds, target)
    return folds


def _plain_folds(count: Any, n: int, classes: Ints | None, units: Ints | None) -> list[Fold]:
    if units is None:
        splitter = check_cv(count, classes, classifier=classes is not None)
        return list(splitter.split(np.empty(n), classes))
    if (n_units := len(np.unique(units))) < count:
        raise ValueError(
            f"cv={count} needs as many subjects or groups, but there are {n_units}. Lower cv."
        )
    splitter = (GroupKFold if classes is None else StratifiedGroupKFold)(count)
    return list(splitter.split(np.empty(n), classes, units))


def _codes_of(groups: Any, n: int) -> Ints:
    if (groups := np.asarray(groups)).shape != (n,):
        raise ValueError(
            f"groups must have one label for each of the {n} rows, but its shape is {groups.shape}."
        )
    return np.unique(groups.astype(str) if groups.dtype == object else groups, return_inverse=True)[
        1
    ]


def _on_all_rows(codes: Any, target: Target) -> Ints:
    """Return them with -1 for each row that was dropped."""
    whole = np.full(len(target.rows), -1)
    whole[target.rows] = codes
    return whole


def _check_folds(folds: list[Fold], target: Target) -> None:
    if not folds:
        raise ValueError("cv gave no split. If it is a generator, it may be used up: pass a list.")
    if any(len(train) < MIN_ROWS or not len(test) for train, test in folds):
        raise ValueError(
            f"A split of cv leaves fewer than {MIN_ROWS} complete rows to train on, or none to "
            f"score. There are {target.y.n} sample(s) in all."
        )
    if target.design.subjects is None:
        return
    subjects = _on_all_rows(target.design.subjects, target)
    if any(np.isin(subjects[test], subjects[train]).any() for train, test in folds):
        raise ValueError(
            "cv puts rows of one subject on both sides of a split, which rewards features that "
            "only identify subjects. Pass a number as cv or a splitter such as GroupKFold, and "
            "let any groups hold whole subjects."
        )
