"""What one cell of a data file holds: a number, a date, a mark for a missing value, or text."""

from __future__ import annotations

import math
import re

from gpusticky.model.reading.dates import is_date

DECIMAL_MARKS = (".", ",")

_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
# By decimal mark: a number whose thousands are set apart.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
# What R, pandas, SAS, databases, statistical offices and people write where there is no value.
_MISSING = re.compile(r"|\.{1,3}|[-–—?]|--|n[/.]?[ad]\.?|<na>|[-+]?nan|nat|null|none|missing", re.IGNORECASE)
# What a spreadsheet shows for a formula that failed, or in a column that is too narrow. Some are translated.
_SPREADSHEET_ERROR = re.compile(
    r"#(N/?[ABDV]( .*)?|[¡¿]?(DIV/0|VALUE|VALEUR|VALOR|VALORE|WERT|REF|BEZUG|NUM|NOMBRE|ZAHL|NAME|NOM|NULL|SPILL|CALC"
    r"|ERROR)[!?]|#{2,})",
    re.IGNORECASE,
)


def read_number(cell: str, mark: str) -> float | None:
    """The finite number in a cell whose decimal mark is `mark`, if it holds one."""
    text = cell.replace("−", "-").replace("\u202f", " ").lstrip("'").strip()
    scale = 1.0
    if text.endswith("%"):
        scale = 0.01
        text = text.removesuffix("%").strip()
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+{mark}-]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        return None
    return float(text) * scale


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in DECIMAL_MARKS)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def is_spreadsheet_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None or is_spreadsheet_error(cell)


def is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)
