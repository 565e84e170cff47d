"""Reports that read well both printed and in a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple


class ReportTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Report(str):
    """Plain text that also carries its HTML."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def make_report(*parts: str | ReportTable) -> Report:
    report = Report("\n\n".join(part if isinstance(part, str) else _text(part) for part in parts))
    body = "".join(
        f"<p>{escape(part)}</p>".replace("\n", "<br>") if isinstance(part, str) else _html(part)
        for part in parts
    )
    # The classes stop notebooks from reading dollar signs in column names as mathematics.
    report.html = f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
    return report


def format_pvalue(pvalue: float) -> str:
    return f"{pvalue:.3g}" if pvalue > 1e-300 else "<1e-300"


def _text(table: ReportTable) -> str:
    lines = [table.header, *([" ".join(cell.split()) for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )


def _html(table: ReportTable) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>"

    return f"<table>{row('th', table.header)}{''.join(row('td', r) for r in table.rows)}</table>"
