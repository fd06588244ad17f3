"""Lines and tables, as plain text for a terminal or as HTML for a notebook. Nothing in them is markup."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from gpusticky.errors import printable

MISSING = "-"
_LARGEST_WHOLE_COUNT = 10**10 - 1  # a larger count is written with an exponent


class Table(NamedTuple):
    """The first column is set to the left, and the others to the right. With no header, all are set to the left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[str]]) -> Table:
        """From the cells under each title."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)))

    def text(self) -> str:
        rows = []
        for row in (self.header, *self.rows):
            if row:
                rows.append([printable(cell) for cell in row])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(self._line(row, widths) for row in rows)

    def _line(self, cells: Sequence[str], widths: Sequence[int]) -> str:
        line = ""
        for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            if column > 0 and self.header:
                line += "  " + cell.rjust(width)
            else:
                line += "  " + cell.ljust(width)
        return line.rstrip()

    def html(self) -> str:
        head = ""
        if self.header:
            head = f"<thead>{_html_row(self.header, 'th')}</thead>"
        body = "".join(_html_row(cells, "td") for cells in self.rows)
        return f"<table>{head}<tbody>{body}</tbody></table>"


def _as_html(text: str) -> str:
    # A notebook would set what lies between two bare dollar signs as mathematics.
    return escape(printable(text)).replace("$", "<span>$</span>")


def _html_row(cells: Sequence[str], tag: str) -> str:
    content = "".join(f"<{tag}>{_as_html(cell)}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>"


class Page(list[str | Table]):
    """What a result prints: lines and tables, in order."""

    def text(self) -> str:
        parts = []
        for block in self:
            if isinstance(block, Table):
                parts.append(block.text())
            else:
                parts.append(printable(block))
        return "\n".join(parts)

    def html(self) -> str:
        parts = []
        for block in self:
            if isinstance(block, Table):
                parts.append(block.html())
            elif block:
                parts.append(f"<p>{_as_html(block)}</p>")
        return f"<div>{''.join(parts)}</div>"


def number(value: float | None, spec: str = ".3g") -> str:
    if value is None or math.isnan(value):
        return MISSING
    return format(value, spec)


def known_to(value: float | None, error: float | None, most: int = 10) -> str:
    """A value down to the second digit of its error. `most` caps the digits where the error is tiny."""
    if not value or not error or not math.isfinite(value + error):
        return number(value, f".{most}g")
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), most)
    return format(value, f"#.{digits}g").rstrip(".")


def with_error(value: float, error: float, most: int = 10) -> str:
    """As in "0.5232 (error below 3.0e-05)". The last digit is the one before the error's first."""
    return f"{known_to(value, 100 * error, most)} (error below {error:.1e})"


def digits_for(value: float | None, spread: float | None) -> int:
    """Enough to show 8 digits of the spread about a value: at least 10, and at most the 16 of float64."""
    if not (value and spread):
        return 10
    digits_above_spread = math.log10(abs(value) / spread + 1)
    return min(max(int(8 + digits_above_spread), 10), 16)


def count(value: int) -> str:
    if value <= _LARGEST_WHOLE_COUNT:
        return f"{value:,}"
    return f"{value:.3g}"
