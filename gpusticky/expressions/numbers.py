"""Numbers as people give them: 0.01, 1/128, 1e6, 1_000_000, 2^32, inf, and lists of those."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal

import numpy as np

from gpusticky.errors import InputError, nearest, quoted
from gpusticky.expressions.parser import NUMBER, Names, names_in, parse
from gpusticky.expressions.tree import Node

MAX_PATHS = 2**63
_NO_NAMES: Names = {}
_INFINITIES = ("inf", "infinity", "∞", "oo")


def unwrapped(value: object) -> object:
    """A Python number for a NumPy scalar or a 0-d array, and text for an object that prints as an expression."""
    if value is None or type(value) in (str, float, int):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "__array__"):
        return np.asarray(value).item()
    if isinstance(value, str | bytes | numbers.Number | Iterable):
        return value
    prints_itself = type(value).__str__ is not object.__str__
    if prints_itself:
        return str(value)
    return value


def is_infinity(text: str) -> bool:
    return text.strip().lower().replace("−", "-").lstrip("+-") in _INFINITIES


def real(value: object, option: str, *, infinite: bool = False, names: Names = _NO_NAMES) -> float:
    """A finite number or, if `infinite`, also inf. Text may use `names`."""
    if type(value) is float and math.isfinite(value):
        return value + 0.0
    value = unwrapped(value)
    shown = f"{option} {quoted(value)}"
    number = math.nan
    if isinstance(value, str):
        number = _from_text(value, shown, names)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError):
            number = float(value)
    if not (math.isfinite(number) or (infinite and number == math.inf)):
        if infinite:
            raise InputError(f"{shown}: give one finite number, such as 0.5, or inf.")
        raise InputError(f"{shown}: give one finite number, such as 0.5.")
    return number + 0.0  # -0.0 becomes 0.0


def _from_text(text: str, shown: str, names: Names) -> float:
    if text.strip() not in names:
        if is_infinity(text):
            if text.strip()[0] in "-−":
                return -math.inf
            return math.inf
        if text.strip().lower() in ("nan", "x"):
            return math.nan
    tree = parse(text, shown, names)
    if tree.is_fixed:
        return tree.nominal
    return math.nan


def formula_of(value: object, names: Names) -> Node | None:
    """The tree of a number that `real` has read, if it rests on parameters that are given at run time."""
    value = unwrapped(value)
    if not isinstance(value, str):
        return None
    if any(names[name].params for name in names_in(value) & names.keys()):
        return parse(value, value, names)
    return None


def positive(value: object, option: str, *, infinite: bool = False, names: Names = _NO_NAMES) -> float:
    number = real(value, option, infinite=infinite, names=names)
    if number <= 0:
        raise InputError(f"{option} {quoted(value)}: give a number above 0.")
    return number


def whole(value: object, option: str, low: int, high: int) -> int:
    """A whole number in [low, high], read exactly: a seed must not be rounded to 53 bits."""
    value = unwrapped(value)
    number: Decimal
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = Decimal(int(value))
    elif isinstance(value, str) and re.fullmatch(NUMBER, value.strip()):
        if real(value, option):  # that refuses an exponent too large to work with
            number = Decimal(value.strip().replace("−", "-"))
        else:
            number = Decimal(0)
    else:
        number = Decimal(real(value, option))
        if 2**53 < number <= high + 1 and isinstance(value, str):
            raise InputError(f"{option} {quoted(value)}: write a number this large in digits.")
    if not low <= number <= high or number != number.to_integral_value():
        raise InputError(f"{option} {quoted(value)}: give a whole number from {low:,} to {high:,}.")
    return int(number)


def listed(value: object, option: str) -> list[object]:
    """The entries of "1,10" or of a sequence. Any other value is a list of one."""
    value = unwrapped(value)
    entries: list[object]
    if isinstance(value, str):
        entries = list(_split(value))
        if any(re.fullmatch(r"0[0-9]+", str(entry)) for entry in entries[1:]):
            raise InputError(f"{option} {quoted(value)}: a comma separates values; decimals take a point.")
    elif isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        entries = list(value)
    else:
        entries = [value]
    if not entries or any(isinstance(entry, str) and not entry for entry in entries):
        raise InputError(f"{option} {quoted(value)}: a value is missing.")
    return entries


def _split(text: str) -> Iterator[str]:
    """The parts between the commas that no bracket encloses."""
    depth = start = 0
    for at, character in enumerate(text):
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        elif character == "," and depth <= 0:
            yield text[start:at].strip()
            start = at + 1
    yield text[start:].strip()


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
