"""Split the rows into folds that keep each subject's rows together."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from .._engines.base import Target
from .._utils.limits import MIN_ROWS
from .._utils.types import Array, Ints

Fold = tuple[Ints, Ints]  # the rows to train on, and those to score


def folds_of(cv: Any, X: Any, y: Any, target: Target, split_params: dict[str, Any]) -> list[Fold]:
    """Return the splits of ``cv``, less the rows that lack y or a part of the design."""
    if cv is None or isinstance(cv, Integral):
        rows, groups = np.flatnonzero(target.rows), split_params.get("groups")
        units = target.design.subjects if groups is None else _codes_of(groups, target)
        classes = target.y.values[0].astype(np.int64) if target.y.n_classes else None
        splits = _plain_folds(cv or 5, len(rows), classes, units)
        folds: list[Fold] = [(rows[train], rows[test]) for train, test in splits]
    else:
        folds = _given_folds(check_cv(cv), X, y, target, split_params)
    _check_folds(folds, target)
    return folds


def _given_folds(
    splitter: Any, X: Any, y: Any, target: Target, params: dict[str, Any]
) -> list[Fold]:
    subjects, rows = target.design.subjects, np.arange(len(target.rows))
    if subjects is not None and get_routing_for_object(splitter).consumes("split", ["groups"]):
        params = {"groups": on_rows_of_table(subjects, target, -1)} | params
    if target.y.n_classes and not target.rows.all():  # a missing label could not be stratified
        y = on_rows_of_table(target.y.values[0], target, -1)
    splits = ((rows[train], rows[test]) for train, test in splitter.split(X, y, **params))
    return [(train[target.rows[train]], test[target.rows[test]]) for train, test in splits]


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


def _codes_of(groups: Any, target: Target) -> Ints:
    """Return a number for the group of each of the target's rows."""
    if (groups := np.asarray(groups)).shape != (n := len(target.rows),):
        raise ValueError(
            f"groups must have one label for each of the {n} rows, but its shape is {groups.shape}."
        )
    labels = groups.astype(str) if groups.dtype == object else groups
    return np.unique(labels[target.rows], return_inverse=True)[1]


def on_rows_of_table(values: Array, target: Target, fill: int = 0) -> Array:
    """Return the values of the target's rows, with ``fill`` in each row that was dropped."""
    whole = np.full((len(target.rows), *values.shape[1:]), fill, dtype=values.dtype)
    whole[target.rows] = values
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
    subjects = on_rows_of_table(target.design.subjects, target)
    if any(np.isin(subjects[test], subjects[train]).any() for train, test in folds):
        raise ValueError(
            "cv puts rows of one subject on both sides of a split, which rewards features that "
            "only identify subjects. Pass a number as cv or a splitter such as GroupKFold, and "
            "let any groups hold whole subjects."
        )
