"""Tables of results."""

from typing import Any

import numpy as np

from ._report import Report, ReportTable, format_interval, format_number, format_pvalue, make_report
from ._utils.types import Array

_INTERVAL = "estimate", "low", "high"


class ResultTable(dict[str, Array]):
    """A dict of equally long arrays, like scikit-learn's ``cv_results_``, that prints as a table.

    ``pandas.DataFrame`` and ``polars.DataFrame`` take it.

    Attributes
    ----------
    caption : str
        Printed below the table: the test, its rows and its null hypothesis.
    printed_rows : int
        The most rows that are printed.

    See Also
    --------
    BERETSelector : Has one as ``results_``.
    find_markers, top_pairs, interacting_pairs, estimate_effects : Each returns one.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from beret_sklearn import top_pairs
    >>> pairs = top_pairs(load_iris(as_frame=True).data)
    >>> pairs.take(pairs["x"] == "petal length (cm)")["y"].tolist()
    ['petal width (cm)']
    """

    caption = ""
    printed_rows = 12
    reference: str | None = None  # in a table of markers, the class that the others are against

    def take(self, rows: Any) -> "ResultTable":
        """Return the rows that a slice, a mask or a list of positions picks.

        Parameters
        ----------
        rows : slice or array-like
            Anything that indexes a NumPy array.

        Returns
        -------
        ResultTable
            With the same caption.
        """
        taken = ResultTable({name: column[rows] for name, column in self.items()})
        taken.__dict__.update(self.__dict__)
        return taken

    def _report(self) -> Report:
        count, shown = len(next(iter(self.values()), [])), self.take(slice(self.printed_rows))
        cells = {name: [_cell(name, value) for value in column] for name, column in shown.items()}
        if {"measure", *_INTERVAL} <= set(self):
            for row, measure in enumerate(shown["measure"]):
                estimate, low, high = (shown[name][row] for name in _INTERVAL)
                texts = format_interval(estimate, low, high, is_ratio=measure.endswith("ratio"))
                for name, text in zip(_INTERVAL, texts, strict=True):
                    cells[name][row] = text
        table = ReportTable(list(self), list(zip(*cells.values(), strict=True)))
        more = (
            f"The first {self.printed_rows} of {count:,} rows" if count > self.printed_rows else ""
        )
        return make_report(table, *filter(None, [more, self.caption]))

    def __repr__(self) -> str:
        return str(self._report()) if self else "ResultTable()"

    def _repr_html_(self) -> str:
        return self._report().html

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Print the table in IPython, which would otherwise show it as any dict."""
        printer.text(repr(self))


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    is_pvalue = "pvalue" in name and not np.isnan(value)
    if name.startswith("mean"):
        return format_number(float(value))
    return format_pvalue(float(value)) if is_pvalue else f"{value:.2f}"


Results = ResultTable  # the name under which earlier pickles look for it
