"""Lines and tables, as plain text for a terminal or as HTML for a notebook. Nothing in them is markup."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from gpusticky.errors import printable

MISSING = "-"


class Table(NamedTuple):
    """The first column is set to the left, and the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligns = "<" + (">" if self.header else "<") * (len(widths) - 1)
        lines = ("  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, aligns, widths, strict=True)) for row in rows)
        return "\n".join(f"  {line}".rstrip() for line in lines)

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{_as_html(cell)}</{tag}>" for cell in cells) + "</tr>"

        if self.header:
            head = f"<thead>{row(self.header, 'th')}</thead>"
        else:
            head = ""
        return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in self.rows)}</tbody></table>"


def _as_html(text: str) -> str:
    # A notebook would set what lies between two bare dollar signs as mathematics.
    return escape(printable(text)).replace("$", "<span>$</span>")


class Page(list[str | Table]):
    def text(self) -> str:
        return "\n".join(block.text() if isinstance(block, Table) else printable(block) for block in self)

    def html(self) -> str:
        blocks = (block.html() if isinstance(block, Table) else f"<p>{_as_html(block)}</p>" for block in self if block)
        return f"<div>{''.join(blocks)}</div>"


def number(value: float | None, spec: str = ".3g") -> str:
    if value is None or math.isnan(value):
        return MISSING
    return format(value, spec)


def known_to(value: float | None, error: float | None, most: int = 10) -> str:
    """A value down to the second digit of its error. `most` caps the digits where the error is tiny."""
    if not value or not error or not math.isfinite(value + error):
        return number(value, f".{most}g")
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return format(value, f"#.{min(max(digits, 2), most)}g").rstrip(".")


def with_error(value: float, error: float, most: int = 10) -> str:
    return f"{known_to(value, 100 * error, most)} (error below {error:.1e})"


def digits_for(value: float | None, spread: float | None) -> int:
    """Ten, or more for a value far above the spread about it."""
    if value and spread:
        return min(max(int(8 + math.log10(abs(value) / spread + 1)), 10), 16)
    return 10


def count(value: int) -> str:
    if value < 10**10:
        return f"{value:,}"
    return f"{value:.3g}"
