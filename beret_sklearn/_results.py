"""Tables of results."""

from typing import Any

import numpy as np

from ._report import Report, ReportTable, format_pvalue, make_report
from ._utils.types import Array

_SHOWN_ROWS = 12


class ResultTable(dict[str, Array]):
    """A dict of equally long arrays, like ``cv_results_``, that prints as a table.

    ``pandas.DataFrame`` and ``polars.DataFrame`` take it.
    """

    caption = ""  # printed below the table: the test, its rows and its null hypothesis

    def take(self, rows: Any) -> "ResultTable":
        """The rows that a slice, a mask or a list of positions picks."""
        taken = ResultTable({name: column[rows] for name, column in self.items()})
        taken.__dict__.update(self.__dict__)
        return taken

    def _report(self) -> Report:
        count = len(next(iter(self.values()), []))
        columns = [
            [_cell(name, value) for value in column[:_SHOWN_ROWS]] for name, column in self.items()
        ]
        table = ReportTable(list(self), list(zip(*columns, strict=True)))
        more = [f"The first {_SHOWN_ROWS} of {count:,} rows"] if count > _SHOWN_ROWS else []
        return make_report(table, *more, *filter(None, [self.caption]))

    def __repr__(self) -> str:
        return str(self._report()) if self else "Results()"

    def _repr_html_(self) -> str:
        return self._report().html

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython would otherwise print it as any dict."""
        printer.text(repr(self))


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    is_pvalue = "pvalue" in name and not np.isnan(value)
    return format_pvalue(float(value)) if is_pvalue else f"{value:.2f}"


Results = ResultTable  # the name under which earlier pickles look for it
