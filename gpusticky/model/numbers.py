"""Numbers as people give them: 0.01, 1/128, 1e6, 1_000_000, 2^32, inf, and lists of those."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal

from gpusticky.errors import InputError, nearest, quoted
from gpusticky.model.parser import NUMBER, parse

Number = float | str
Numbers = Number | Iterable[Number]

MAX_PATHS = 2**63


def real(value: object, option: str, *, infinite: bool = False) -> float:
    """A finite number or, if `infinite`, also inf."""
    shown = f"{option} {quoted(value)}"
    if isinstance(value, str):
        text = value.strip().lower().lstrip("+")
        if text in ("inf", "infinity", "∞", "nan", "-inf"):
            number = float(text.replace("∞", "inf"))
        else:
            tree = parse(value, shown)
            number = tree.value if tree.is_constant else math.nan
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.nan
    else:
        number = math.nan
    if not (math.isfinite(number) or (infinite and number == math.inf)):
        raise InputError(f"{shown}: give one finite number, such as 0.5{', or inf' * infinite}.")
    return number + 0.0  # -0.0 becomes 0.0


def positive(value: object, option: str, *, infinite: bool = False) -> float:
    number = real(value, option, infinite=infinite)
    if number <= 0:
        raise InputError(f"{option} {quoted(value)}: give a number above 0.")
    return number


def whole(value: object, option: str, low: int, high: int) -> int:
    """A whole number in [low, high], read exactly: a seed must not be rounded to 53 bits."""
    number: Decimal
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = Decimal(int(value))
    elif isinstance(value, str) and re.fullmatch(NUMBER, value.strip()):
        real(value, option)  # refuses an exponent too large to work with
        number = Decimal(value.strip().replace("−", "-")) if real(value, option) else Decimal(0)
    else:
        number = Decimal(real(value, option))
        if 2**53 < number <= high + 1 and isinstance(value, str):
            raise InputError(f"{option} {quoted(value)}: write a number this large in digits.")
    if not low <= number <= high or number != number.to_integral_value():
        raise InputError(f"{option} {quoted(value)}: give a whole number from {low:,} to {high:,}.")
    return int(number)


def listed(value: object, option: str) -> list[object]:
    """The entries of "1,10" or of a sequence. Any other value is a list of one."""
    entries: list[object]
    if isinstance(value, str):
        entries = [entry.strip() for entry in value.split(",")]
        if any(re.fullmatch(r"0[0-9]+", str(entry)) for entry in entries[1:]):
            raise InputError(f"{option} {quoted(value)}: a comma separates values; decimals take a point.")
    elif isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        entries = list(value)
    else:
        entries = [value]
    if not entries or any(isinstance(entry, str) and not entry for entry in entries):
        raise InputError(f"{option} {quoted(value)}: a value is missing.")
    return entries


def choice(value: object, option: str, known: Iterable[str]) -> str:
    name = str(value).strip().lower()
    if name not in known:
        raise InputError(f"{option} {quoted(value)} is unknown. {nearest(name, known)}")
    return name


def flag(value: object, option: str) -> bool:
    return choice(value, option, ("true", "false")) == "true"


def round_up(count: float) -> int:
    """The next whole number with at most two significant digits."""
    needed = max(1, math.ceil(count))
    unit = 10 ** max(0, len(str(needed)) - 2)
    return -(-needed // unit) * unit
