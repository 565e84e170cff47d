"""Units of screening: single columns, or groups of columns that are tested together."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._input.classes import read_features
from .._input.table import Table
from .._parallel import map_tasks, with_progress
from .._types import Ints
from .screen import Block, Screen, Screened

_BLOCK_VALUES = 2**18
_BLOCK_COLUMNS = 512
_RESTRICTED_BLOCK_COLUMNS = 16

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


def read_block(table: Table, columns: Sequence[int], allow_nan: bool, is_group: bool) -> Block:
    return Block(*read_features(table, np.array(columns), allow_nan), is_group)


def block_width(screen: Screen) -> int:
    """As many columns as keep a block's arrays to a few megabytes."""
    if any(labels is not None for labels in screen.restrictions):
        return _RESTRICTED_BLOCK_COLUMNS
    cells = 2**screen.method.d_max
    per_column = max(len(screen.rows), cells * max(cells, screen.target.n_classes))
    return int(np.clip(_BLOCK_VALUES // per_column, 1, _BLOCK_COLUMNS))


def screen_units(
    table: Table,
    units: Sequence[Unit],
    screen: Screen,
    allow_nan: bool,
    n_jobs: int | None,
    verbose: int = 0,
) -> Screened:
    """One result per unit. X is read a block at a time."""
    sizes = np.array([len(unit) for unit in units])
    singles, width = np.flatnonzero(sizes == 1), block_width(screen)
    batches: list[Ints] = [
        singles[start : start + width] for start in range(0, len(singles), width)
    ]
    batches += list(np.flatnonzero(sizes > 1)[:, None])
    blocks = (
        read_block(table, [c for i in batch for c in units[i]], allow_nan, sizes[batch[0]] > 1)
        for batch in batches
    )
    results = map_tasks(Screen.run, screen, blocks, n_jobs)
    log_p, n_samples = np.empty(len(units)), np.empty(len(units), dtype=np.int64)
    counted = with_progress(results, [len(batch) for batch in batches], "feature", verbose)
    for batch, result in zip(batches, counted, strict=True):
        log_p[batch], n_samples[batch] = result
    return Screened(log_p, n_samples)
