"""Read X, y and the design as one sample, with their rows aligned."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._data.classes import read_features, read_target
from ._data.design import Design
from ._data.parsing import factorize
from ._data.sample import Sample, check_enough_rows
from ._data.table import Table
from ._data.variable import Columns
from ._designs.subjects.visits import types_for_change, with_comparison, with_guessed_visits
from ._designs.survival.checks import check_survival_sample
from ._designs.survival.follow_up import (
    fields_as_table,
    is_record_array,
    read_survival,
    warn_if_like_survival,
)
from ._utils.types import Ints
from ._utils.warn import warn


class CovariateParts(NamedTuple):
    """Several vectors or tables, to stand side by side as the covariates."""

    parts: list[Any]


class RowAligner:
    """A reader of the tables that go with X row by row."""

    given_y: Columns  # set by ``target``: with its values also where the design has none

    def __init__(self, features: Table, nan_policy: str) -> None:
        self.features, self.allow_nan = features, nan_policy != "raise"
        self.indexed = features  # the first table with a pandas index, if any has one

    def open(self, data: Any, role: str) -> Table:
        table, first = Table(data, role, allow_1d=True), self.indexed
        if table.n_rows != first.n_rows:
            raise ValueError(
                f"X and {role} have inconsistent numbers of samples: "
                f"{first.n_rows} rows against {table.n_rows}."
            )
        if first.index is None:
            self.indexed = table
        elif table.index is not None and not first.index.equals(table.index):
            message = f"{first.role} and {role} have different pandas indexes."
            warn(f"{message} Rows are paired by position.")
        return table

    def target(
        self, y: Any, target_type: str | list[str], **design_arguments: Any
    ) -> tuple[Columns, Design]:
        """Read y and the design.

        A row that lacks a stratum, a subject or a covariate is missing in the target too.
        """
        if y is None:
            raise ValueError(
                "A test of independence requires y to be passed, but the target y is None."
            )
        if is_record_array(y):
            table, target_type = self.open(fields_as_table(y, target_type), "y"), "survival"
            table.names = list(y.dtype.names)
        else:
            table = self.open(y, "y")
        check_enough_rows(table.n_rows, table.n_rows)
        design = self.design(**design_arguments)
        if design.comparison == "change" and target_type == "auto":
            target_type = types_for_change(self._read_target(table.quiet(), "auto"), design)
        with table.notes:
            target = self._read_target(table, target_type)
        _refuse_empty_columns(table, target)
        self.given_y, rows = target, design.complete_rows(table.n_rows)
        if not rows.all():
            target = replace(target, values=np.where(rows, target.values, np.nan))
        if design.visits is None:
            design = with_guessed_visits(design, target.complete_rows)
        if target_type == "survival":
            check_survival_sample(target.n_events, design.take(target.complete_rows))
        return target, design

    def _read_target(self, table: Table, target_type: str | list[str]) -> Columns:
        if target_type == "survival":
            return read_survival(table, self.allow_nan)
        types = [target_type] * table.n_columns if isinstance(target_type, str) else target_type
        if len(types) != table.n_columns:
            raise ValueError(f"y has {table.n_columns} columns, but had {len(types)} in fit.")
        target = read_target(table, types, self.allow_nan)
        if target_type == "auto":
            warn_if_like_survival(table)
        return target

    def design(
        self,
        *,
        strata: Any = None,
        groups: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        time: Any = None,
        comparison: str = "auto",
        time_series: bool = False,
        max_lag: int = 0,
    ) -> Design:
        """Read the design from the public arguments of these names."""
        groups, subjects = self._labels(groups, "groups"), self._labels(subjects, "subjects")
        if groups is not None and subjects is not None:
            crossed = len(np.unique([groups, subjects], axis=1).T)
            if not crossed == len(np.unique(groups)) == len(np.unique(subjects)):
                raise ValueError(
                    "groups and subjects are two names for one argument, but they differ. Pass "
                    "only subjects, and batches as strata."
                )
        strata, covariates = self._labels(strata, "strata"), self._covariates(covariates)
        subjects = groups if subjects is None else subjects
        if time_series and subjects is not None:
            raise ValueError(
                "time_series=True cannot be combined with subjects or groups. If each subject has "
                "a series of its own, pass the subjects as strata; or leave time_series out, and "
                "whole subjects change places."
            )
        design = Design(strata, subjects, covariates, bool(time_series), tuple(range(max_lag + 1)))
        design = with_comparison(design, comparison, self._time(time))
        return with_guessed_visits(design, design.complete_rows(self.features.n_rows))

    def _time(self, data: Any) -> Columns | None:
        if data is None:
            return None
        table = self.open(data, "time")
        time = _read_columns(table, self.allow_nan)
        _refuse_empty_columns(table, time)
        return time if table.names else replace(time, names=["time"] * len(time.names))

    def _covariates(self, data: Any) -> Columns | None:
        if data is None:
            return None
        parts = []
        for part in data.parts if isinstance(data, CovariateParts) else [data]:
            if isinstance(part, Columns):
                parts.append(part)
                continue
            table = self.open(part, "covariates")
            parts.append(_read_columns(table, self.allow_nan))
            _refuse_empty_columns(table, parts[-1])
        return Columns.joined(parts)

    def _labels(self, data: Any, role: str) -> Ints | None:
        """Return one code per distinct row, which may have several columns; or -1 if any is
        missing.
        """
        if data is None:
            return None
        table, columns = self.open(data, role), []
        with table.notes:
            for column in range(table.n_columns):
                try:
                    found = factorize(table.array(column).tolist())
                except TypeError as error:
                    raise TypeError(f"Cannot read {table.where(column)}: {error}.") from error
                table.notes.check_labels(found.labels or [], table.where(column), are_ids=True)
                if not self.allow_nan and np.isnan(found.values).any():
                    raise ValueError(
                        f"Found a missing label in {table.where(column)}. Fill in the true "
                        'labels, or set nan_policy="omit" to drop those rows.'
                    )
                columns.append(np.nan_to_num(found.values, nan=-1).astype(np.int64))
        if len(columns) == 1:
            return columns[0]
        codes = np.unique(columns, axis=1, return_inverse=True)[1].reshape(-1)
        return np.where(np.min(columns, axis=0) < 0, -1, codes)


def read_sample(
    features: Table, y: Any, target_type: str | list[str], nan_policy: str, **design_arguments: Any
) -> Sample:
    """Read all of X and y and their design, with NaN where a value is missing."""
    aligner = RowAligner(features, nan_policy)
    target, design = aligner.target(y, target_type, **design_arguments)
    x = read_whole(features, nan_policy)
    _refuse_empty_columns(features, x)
    return Sample(x, target, design, aligner.indexed.index, aligner.given_y)


def read_whole(features: Table, nan_policy: str) -> Columns:
    if features.is_sparse:
        raise TypeError(
            "Sparse X is not supported here: pass X.toarray(), or screen it with BERETSelector."
        )
    return _read_columns(features, nan_policy != "raise")


def _read_columns(table: Table, allow_nan: bool) -> Columns:
    columns = np.arange(table.n_columns)
    with table.notes:
        values, labels = read_features(table, columns, allow_nan, is_screen=False)
    values = values.toarray() if table.is_sparse else values
    return Columns(values, [labels.get(column) for column in columns.tolist()], table.labels)


def _refuse_empty_columns(table: Table, columns: Columns) -> None:
    for column in np.flatnonzero(np.isnan(columns.values).all(axis=1))[:1]:
        raise ValueError(
            f"Found only missing values in {table.where(column)}, so no row is left after "
            f"dropping {table.n_rows} with NaN. Drop that column."
        )
