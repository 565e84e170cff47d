"""Units of screening: single columns, or groups of columns that are tested together."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._input.classes import read_features
from .._input.table import Table
from .._parallel import map_tasks, with_progress
from .._types import Ints
from .blocks import SAMPLED_COST, block_edges, keep_freed_memory, table_cost
from .screen import Block, Screen, Screened

Unit = tuple[int, ...]


def read_units(feature_groups: Any, table: Table) -> tuple[list[Unit], list[str | None]]:
    """The groups, then every column that is in none; and the name of each that has one."""
    named = _named_groups(feature_groups, table.n_columns)
    positions: dict[Any, int] = {name: index for index, name in enumerate(table.names or [])}
    units, names = [], []
    for name, members in named:
        if isinstance(members, str) or not isinstance(members, Iterable):
            members = [members]
        unit = tuple(sorted({_position(member, positions, table) for member in members}))
        if not unit:
            raise ValueError("feature_groups has an empty group.")
        units.append(unit)
        names.append(None if name is None else str(name))
    grouped = {column for unit in units for column in unit}
    singles = [column for column in range(table.n_columns) if column not in grouped]
    return units + [(column,) for column in singles], names + [None] * len(singles)


def _named_groups(feature_groups: Any, n_columns: int) -> list[tuple[Any, Any]]:
    if feature_groups is None:
        return []
    if isinstance(feature_groups, Mapping):
        return list(feature_groups.items())
    entries = list(feature_groups)
    if not entries or any(
        isinstance(one, Iterable) and not isinstance(one, str) for one in entries
    ):
        return [(None, members) for members in entries]
    if len(entries) != n_columns:
        raise ValueError(
            f"feature_groups has {len(entries)} labels for {n_columns} columns. Give one label "
            "per column, a list of lists of columns, or a dict of such lists."
        )
    by_label: dict[Any, list[int]] = {}
    for column, label in enumerate(entries):
        if label is not None and label == label:  # None and NaN mean no group
            by_label.setdefault(label, []).append(column)
    return list(by_label.items())


def _position(member: Any, positions: dict[Any, int], table: Table) -> int:
    if isinstance(member, Integral) and not isinstance(member, bool):
        if 0 <= int(member) < table.n_columns:
            return int(member)
    elif isinstance(member, str) and member in positions:
        return positions[member]
    raise ValueError(
        f"feature_groups lists {member!r}, which is neither a column name of X "
        f"nor a position from 0 to {table.n_columns - 1}."
    )


def read_block(
    table: Table, columns: Sequence[int] | Ints, allow_nan: bool, is_group: bool
) -> Block:
    return Block(*read_features(table, np.asarray(columns), allow_nan), is_group)


def _blocks_of(columns: Ints, table: Table, screen: Screen, n_jobs: int | None) -> Ints:
    method, classes, target = screen.method, screen.target.n_classes, screen.scalar_target
    if target is not None:
        costs = np.maximum(table.entries[columns], table_cost(method, classes, target.sizes))
    else:
        cost = max(table.n_rows, table_cost(method, classes, np.array([table.n_rows])))
        costs = np.full(len(columns), max(cost, SAMPLED_COST * screen.design.is_restricted))
    return block_edges(costs, n_jobs)


def screen_units(
    table: Table,
    units: Sequence[Unit],
    screen: Screen,
    allow_nan: bool,
    n_jobs: int | None,
    verbose: int = 0,
) -> Screened:
    """One result per unit. X is read a block at a time."""
    sizes = np.fromiter(map(len, units), dtype=np.int64, count=len(units))
    firsts = np.fromiter((unit[0] for unit in units), dtype=np.int64, count=len(units))
    singles = np.flatnonzero(sizes == 1)
    singles = singles[np.argsort(firsts[singles], kind="stable")]  # X is read fastest in order
    batches: list[Ints] = []
    if len(singles):
        batches = np.split(singles, _blocks_of(firsts[singles], table, screen, n_jobs)[1:-1])
    batches += list(np.flatnonzero(sizes > 1)[:, None])
    blocks = (
        read_block(table, units[batch[0]], allow_nan, is_group=True)
        if sizes[batch[0]] > 1
        else read_block(table, firsts[batch], allow_nan, is_group=False)
        for batch in batches
    )
    keep_freed_memory()
    results = map_tasks(Screen.run, screen, blocks, n_jobs if len(batches) > 1 else 1)
    log_p, n_samples = np.empty(len(units)), np.empty(len(units), dtype=np.int64)
    counted = with_progress(results, [len(batch) for batch in batches], "feature", verbose)
    for batch, result in zip(batches, counted, strict=True):
        log_p[batch], n_samples[batch] = result
    return Screened(log_p, n_samples)
