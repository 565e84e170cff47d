"""Reports that read well both printed and in a notebook."""

import math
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


def format_number(value: float, digits: int = 3) -> str:
    """Return a number as text with so many significant digits, or all those before the decimal
    point.
    """
    if not math.isfinite(value) or not 1e-5 < abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".") if decimals > 0 else f"{value:.0f}"


def format_distinct(values: Sequence[float], least_digits: int = 3) -> list[str]:
    """Return the numbers with as many digits as it takes to tell them apart."""
    for digits in range(least_digits, 18):
        if len(set(texts := [format_number(one, digits) for one in values])) == len(set(values)):
            break
    return texts


def format_interval(estimate: float, low: float, high: float, is_ratio: bool) -> list[str]:
    """Return the three numbers, rounded so that two digits of the interval's width show."""
    values, width = (estimate, low, high), high - low
    if not 1e-7 < width < 1e15 or (is_ratio and (low < 0.02 or high > 100 * low)):
        return [format_number(one, 2 if width > abs(estimate) else 3) for one in values]
    decimals = 1 - math.floor(math.log10(width))
    if is_ratio and estimate < 100:
        decimals = max(decimals, 2 if estimate < 10 else 1)
    decimals, null = max(decimals, 0), float(is_ratio)
    # One more digit tells on which side of no effect a limit lies.
    decimals += any(one != null == round(one, decimals) for one in (low, high))
    return [f"{one:z.{decimals}f}" for one in values]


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
