"""A feature, a y or a time as the user knows it: with its levels in order, or with its unit."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.dates import in_natural_unit
from .._data.parsing import LARGEST, as_text
from .._data.table import Table
from .._data.units import parsed_unless_plain, value_names
from .._data.variable import Labels
from .._effects.words import class_order
from .._report import format_distinct
from .._utils.types import Bools, Floats

# Derived from the calendar:
SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Quantity:
    """A column in the user's units, with NaN where missing.

    If there are ``levels``, its ``values`` are positions in those.
    """

    name: str
    values: Floats
    levels: Labels = None
    is_ordered: bool = True
    unit: str = ""  # of durations and dates, in the plural
    is_date: bool = False  # and then in days since 1970
    is_linear: bool = False  # its levels are taken as equally spaced numbers

    @classmethod
    def read(cls, table: Table, column: int, values: Floats, classes: Labels) -> "Quantity":
        """Return a column of the table, from the ``values`` and ``classes`` it was read as."""
        name, parsed = table.labels[column], parsed_unless_plain(table, column)
        if classes is not None:
            given = table.frame.categories(column) if table.frame else []
            is_given = given and set(classes) <= set(given)
            ordered = sorted(classes, key=given.index if is_given else class_order)
            if parsed is not None and parsed.kind == "ordered categories":
                ordered = classes
            return cls(name, values, classes, is_ordered=False).with_levels(ordered)
        check_finite(values, table.where(column))
        if parsed is None:
            return cls(name, values)
        if parsed.kind == "durations":
            lengths, unit = in_natural_unit(values)
            return cls(name, lengths, unit=unit)
        if parsed.kind == "dates":
            return cls(name, values / SECONDS_A_DAY, unit="days", is_date=True)
        names = value_names(table, column) or {}
        count = int(np.nanmax(values, initial=0)) + 1
        return cls(name, values, parsed.labels or [names.get(at, "") for at in range(count)])

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit and not self.is_date else self.name

    @property
    def has_classes(self) -> bool:
        return self.levels is not None and not self.is_linear

    @property
    def is_present(self) -> Bools:
        return ~np.isnan(self.values)

    @property
    def distinct(self) -> Floats:
        return np.unique(self.values[self.is_present])

    def take(self, rows: Bools) -> "Quantity":
        return replace(self, values=self.values[rows])

    def with_levels(self, levels: list) -> "Quantity":
        """Return the quantity with its levels in another order."""
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([*(places[level] for level in self.levels or []), np.nan])
        values = codes[np.nan_to_num(self.values, nan=-1).astype(np.intp)]
        return replace(self, values=values, levels=levels)

    def as_classes(self) -> "Quantity":
        """Return the quantity with a level for each value that it takes."""
        distinct = self.distinct
        codes = np.searchsorted(distinct, self.values) + 0 * self.values
        return Quantity(self.name, codes, self.texts(distinct), self.is_ordered)

    def missing_indicator(self) -> "Quantity":
        return Quantity(self.name, 1.0 - self.is_present, ["present", "missing"], is_ordered=False)

    def texts(self, values: Floats) -> list[str]:
        """Return some of its values as the user would write them."""
        if self.levels is not None:
            return [as_text(self.levels[int(value)]) for value in values]
        if self.is_date:
            seconds = np.round(values * SECONDS_A_DAY).astype("datetime64[s]")
            return np.datetime_as_string(seconds, "auto").tolist()
        # A year or a latitude needs more digits than its size suggests.
        spread, size = np.ptp(values), np.abs(values).max()
        digits = 3 + max(int(np.log10(size / spread)), 0) if spread else 3
        texts = format_distinct(values.tolist(), min(digits, 17))
        return [f"{text} {self.unit}".rstrip() for text in texts]

    def step_text(self, step: float = 1.0) -> str:
        """Return "per unit", "per day", "per 0.01" or the like."""
        if step != 1:
            return f"per {step:g} {self.unit}".rstrip()
        return f"per {self.unit.removesuffix('s') or ('unit' if self.levels is None else 'level')}"


def check_finite(values: Floats, where: str) -> None:
    if np.any(np.abs(values) == LARGEST):
        raise ValueError(
            f"Found infinity in {where}. A test can rank it, but a regression needs its size. "
            "Replace it by a number, or by NaN to leave that row out."
        )
