"""Dates as data files spell them. The machine's locale and time zone play no part."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.operations import Array

YEAR = timedelta(days=365.25)

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip


def _month_numbers() -> dict[str, int]:
    """By each way to write a month, as sep, sept and september."""
    numbers = {}
    for number, name in enumerate(_MONTHS, 1):
        for spelling in (name[:3], name[:4], name):
            numbers[spelling] = number
    return numbers


_MONTH_NUMBERS = _month_numbers()
_NAME = f"(?P<name>{'|'.join(_MONTH_NUMBERS)})"
# A time of day after a date, if there is one: T09:30:15.5+01:00, or 9:30 PM.
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>[0-6]\d(?:\.\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_PATTERNS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK,  # 2024-01-31
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}|\d\d)" + _CLOCK,  # 31.01.2024
    r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4}|\d\d)" + _CLOCK,  # 31/01/2024 or 01/31/2024
    rf"(?P<day>\d\d?)\.?[- /]?{_NAME}\.?[- /]?(?P<year>\d{{4}}|\d\d)" + _CLOCK,  # 31 Jan 2024
    rf"{_NAME}\.?[- ](?P<day>\d\d?),?[- ](?P<year>\d{{4}})" + _CLOCK,  # Jan 31, 2024
    rf"(?P<year>\d{{4}})[- ]{_NAME}(?:[- ](?P<day>\d\d?))?",  # 2024 Jan 31
    rf"{_NAME}\.?[- ](?P<year>\d{{4}})",  # Jan 2024
    r"(?P<year>\d{4})[-/M](?P<month>\d\d)",  # 2024-01
    r"(?P<month>\d\d?)/(?P<year>\d{4})",  # 1/2024
    r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])",  # 2024Q1
)
_FORMS = [re.compile(pattern, re.IGNORECASE | re.ASCII) for pattern in _PATTERNS]


def _parts(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        match = form.fullmatch(cell)
        if match:
            return {key: text for key, text in match.groupdict().items() if text}
    return None


def is_month_name(cell: str) -> bool:
    return cell.lower() in _MONTH_NUMBERS


def is_date(cell: str) -> bool:
    """Whether a cell has the form of a date. The calendar may still have no such day."""
    return _parts(cell) is not None


def read_date(cell: str, *, day_first: bool) -> datetime | None:
    """The moment that a cell names, if it has a year of four digits. `day_first` decides what 01/02/2024 is.

    A month or a quarter stands for its first day, and a time with no zone is taken for UTC.
    """
    parts = _parts(cell)
    if parts is None or len(parts["year"]) != 4:
        return None
    month, day = _month_and_day(parts, day_first)
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour %= 12
        if parts["half"].upper() == "PM":
            hour += 12
    zone = timedelta(hours=int(parts.get("zone_hours", 0)), minutes=int(parts.get("zone_minutes", 0)))
    if parts.get("sign") == "-":
        zone = -zone
    try:
        on_the_clock = datetime(int(parts["year"]), month, day, hour, int(parts.get("minute", 0)), tzinfo=UTC)
        return on_the_clock + timedelta(seconds=float(parts.get("second", 0))) - zone
    except (ValueError, OverflowError):
        return None


def years_from_earliest(
    cells: Sequence[str | None], label: str, error: Callable[[int, str], InputError]
) -> tuple[Array, datetime]:
    """Dates in years from the earliest, with NaN for None; and that date. `error` is given a cell's place."""
    distinct = [cell for cell in dict.fromkeys(cells) if cell is not None]
    day_first = _readable(distinct, day_first=True)
    month_first = _readable(distinct, day_first=False)
    dates = max(day_first, month_first, key=len)  # the order that reads more of them
    for cell in distinct:
        if cell not in dates:
            message = f"{label} is {quoted(cell)}, which cannot be read as a date. Write dates as 2024-01-31."
            raise error(cells.index(cell), message)
    if len(day_first) == len(month_first):
        for cell in distinct:
            if day_first[cell] != month_first.get(cell):
                message = f"in {quoted(cell)} the day or the month may come first. Write dates as 2024-01-31."
                raise error(cells.index(cell), message)
    earliest = min(dates.values())
    years = np.full(len(cells), np.nan)
    for place, written in enumerate(cells):
        if written is not None:
            years[place] = (dates[written] - earliest) / YEAR
    return years, earliest


def _readable(cells: Sequence[str], *, day_first: bool) -> dict[str, datetime]:
    dates = {}
    for cell in cells:
        date = read_date(cell, day_first=day_first)
        if date is not None:
            dates[cell] = date
    return dates


def is_numpy_date(value: object) -> bool:
    """NumPy would turn one into a count of days or nanoseconds since 1970, if asked for a float."""
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "M"


def _month_and_day(parts: dict[str, str], day_first: bool) -> tuple[int, int]:
    if "first" in parts:
        if day_first:
            return int(parts["other"]), int(parts["first"])
        return int(parts["first"]), int(parts["other"])
    day = int(parts.get("day", 1))
    if "quarter" in parts:
        return 3 * int(parts["quarter"]) - 2, day
    if "name" in parts:
        return _MONTH_NUMBERS[parts["name"].lower()], day
    return int(parts["month"]), day
