"""One component as a user describes it, with its numbers read and its expressions still text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpusticky.errors import InputError, nearest, option_name, printable, quoted
from gpusticky.expressions.numbers import formula_of, is_infinity, real, unwrapped
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import RESERVED, Names, names_in
from gpusticky.expressions.tree import ZERO, Node, constant
from gpusticky.model.domain import LOWER, SIDES, UPPER
from gpusticky.model.process import MAX_COMPONENTS
from gpusticky.model.reading.dates import is_numpy_date
from gpusticky.model.reading.params import is_name
from gpusticky.model.walls import SIDE_NAMES

KEYS = ("drift", "sigma", "x0", "lower", "upper", "kappa", "upper_kappa")
KAPPA_KEYS = ("kappa", "upper_kappa")
_RANDOM = {"normal", "uniform", "gaussian", "rand", "randn", "random", "exponential", "lognormal", "n", "u"}
MAX_ROWS = 100_000  # of a table, or of an array of starts

Kappa = float | str  # text if it changes with time or with other components


@dataclass(frozen=True)
class Description:
    name: str
    prefix: str  # of its keys in a message; empty for the top-level options
    drift: str
    sigma: str
    x0: float
    lower: float | None
    upper: float | None
    kappa: Kappa | None  # None where not given
    upper_kappa: Kappa | None
    moving: tuple[str | None, str | None] = (None, None)  # a lower or an upper that is an expression
    start_law: str | tuple[float, ...] | None = None  # a random start, in place of x0
    # By key, the trees of the numbers above that rest on parameters. Those numbers are then nominal.
    formulas: Mapping[str, Node] = field(default_factory=dict, hash=False)
    spelt: Mapping[str, str] = field(default_factory=dict, hash=False)  # and their texts

    def tree(self, key: str) -> Node:
        """One of its numbers."""
        return self.formulas.get(key) or constant(getattr(self, key))

    def position(self, side: int) -> Node:
        """Of a fixed wall. It is infinite if there is none."""
        return self.formulas.get(SIDE_NAMES[side]) or constant(self.places[side])

    @property
    def origin(self) -> Node:
        """The lower wall, or else the upper one, or else 0."""
        for side in SIDES:
            if math.isfinite(self.places[side]):
                return self.position(side)
        return ZERO

    def given(self, key: str) -> object:
        """A key's value, with the text of a wall that moves or of a random start."""
        special = {"lower": self.moving[LOWER], "upper": self.moving[UPPER], "x0": self.start_law}.get(key)
        if special is None:
            return getattr(self, key)
        return special

    @property
    def places(self) -> tuple[float, float]:
        places = [-math.inf, math.inf]
        if self.lower is not None:
            places[LOWER] = self.lower
        if self.upper is not None:
            places[UPPER] = self.upper
        return places[LOWER], places[UPPER]

    def label(self, key: str) -> str:
        """A key and its value, as a message shows them."""
        value = self.given(key)
        if isinstance(value, float):
            value = f"{value:g}"
        return f"{_spelt(self.prefix, key)} {quoted(value)}"

    def table(self) -> dict[str, object]:
        """The keys that describe it again."""
        table: dict[str, object] = {}
        for key in KEYS:
            value = self.given(key)
            if value == math.inf:
                table[key] = "inf"
            elif value is not None:
                table[key] = value
        return table


def _spelt(prefix: str, key: str) -> str:
    if prefix:
        return prefix + key.replace("_", "-")
    return option_name(key)


def text_of(value: object, option: str) -> str:
    """An expression's text, from text, a number, or an object that prints as one."""
    value = unwrapped(value)
    if callable(value):
        raise InputError(f'{option} takes text, such as "2 + sin(x)": a function cannot run in a kernel.')
    if isinstance(value, str):
        return value.strip()
    return repr(real(value, option)).removesuffix(".0")


def describe(name: str, prefix: str, given: Mapping[str, object], constants: Names, variables: set[str]) -> Description:
    """`constants` may appear in any number, and `variables` in a κ."""
    option = {key: _spelt(prefix, key) for key in KEYS}
    moving_lower = _moving(given.get("lower"), option["lower"], name, variables)
    moving_upper = _moving(given.get("upper"), option["upper"], name, variables)
    lower = None
    if not moving_lower:
        lower = _place(given.get("lower"), option["lower"], -math.inf, constants)
    upper = None
    if not moving_upper:
        upper = _place(given.get("upper"), option["upper"], math.inf, constants)
    law = _start_law(given.get("x0", 0.0), option["x0"], constants)
    if "L" not in constants and upper is not None and not prefix:
        constants = {**constants, "L": formula_of(given["upper"], constants) or constant(upper)}

    drift = text_of(given.get("drift", "0"), option["drift"])
    sigma = text_of(given.get("sigma", "1"), option["sigma"])
    x0 = math.nan
    if not law:
        x0 = real(given.get("x0", 0.0), option["x0"], names=constants)
    kappa = _stickiness(given.get("kappa"), option["kappa"], constants, variables)
    upper_kappa = _stickiness(given.get("upper_kappa"), option["upper_kappa"], constants, variables)

    numbers = {"x0": x0, "lower": lower, "upper": upper, "kappa": kappa, "upper_kappa": upper_kappa}
    formulas = _formulas(numbers, given, constants)
    spelt = {key: text_of(given[key], option[key]) for key in formulas}
    moving = (moving_lower, moving_upper)
    described = Description(
        name, prefix, drift, sigma, x0, lower, upper, kappa, upper_kappa, moving, law, formulas, spelt
    )
    _check_walls(described, option)
    return described


def _formulas(numbers: Mapping[str, object], given: Mapping[str, object], constants: Names) -> dict[str, Node]:
    formulas = {}
    for key, number in numbers.items():
        if isinstance(number, float) and math.isfinite(number):
            formula = formula_of(given.get(key), constants)
            if formula:
                formulas[key] = formula
    return formulas


def _uses(value: object, names: set[str]) -> bool:
    value = unwrapped(value)
    if isinstance(value, str):
        return not names.isdisjoint(names_in(value))
    return False


def _moving(value: object, option: str, own: str, variables: set[str]) -> str | None:
    if _uses(value, {own}):
        raise InputError(
            f"{option} {quoted(value)}: a wall of {own} cannot rest on {own} itself. "
            "Give a number, or an expression in t and the other components."
        )
    if _uses(value, variables):
        return text_of(value, option)
    return None


def _place(value: object, option: str, absent: float, constants: Names) -> float | None:
    value = unwrapped(value)
    if value is None or (isinstance(value, float) and value == absent):
        return None
    if isinstance(value, str) and value.strip() not in constants:
        negative = value.strip().startswith(("-", "−"))
        if value.strip().lower() == "none" or (is_infinity(value) and negative == (absent < 0)):
            return None
    return real(value, option, names=constants)


def _start_law(value: object, option: str, constants: Names) -> str | tuple[float, ...] | None:
    """The text of a random start, or the values to draw from."""
    plain = unwrapped(value)
    if callable(plain) or hasattr(value, "rvs"):
        raise InputError(f'{option}: give a random start as text, such as "normal(0, 1)", or as an array to draw from.')
    if isinstance(plain, str):
        if {name.lower() for name in names_in(plain) - set(constants)} & _RANDOM:
            return plain.strip()
        return None
    if isinstance(plain, Iterable):
        return tuple(read_column(plain, option).tolist())
    return None


def entries_of(values: object) -> list[object]:
    """Those of a list, an array or a Series. A single value has none."""
    values = unwrapped(values)
    if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
        return list(values)
    return []


def read_column(values: object, option: str) -> Array:
    """A list of finite numbers."""
    entries = entries_of(values)
    try:
        column = np.array(entries, float)
    except (TypeError, ValueError):
        column = np.empty(0)
    if column.ndim != 1 or not column.size:
        raise InputError(f"{option}: give a flat list of numbers.")
    if any(map(is_numpy_date, entries)):
        raise InputError(f"{option}: give numbers. Only the x of a table may be dates.")
    if column.size > MAX_ROWS:
        raise InputError(f"{option} has {column.size:,} values; the limit is {MAX_ROWS:,}.")
    missing = np.flatnonzero(~np.isfinite(column))
    if missing.size:
        raise InputError(f"{option}: entry {missing[0] + 1} is missing, or is not a finite number.")
    return column


def _stickiness(value: object, option: str, constants: Names, variables: set[str]) -> Kappa | None:
    if value is None:
        return None
    if _uses(value, variables):
        return text_of(value, option)
    kappa = real(value, option, infinite=True, names=constants)
    if kappa < 0:
        raise InputError(f"{option} {quoted(value)}: stickiness runs from 0 (reflects) to inf (absorbs).")
    return kappa


def _check_walls(described: Description, option: Mapping[str, str]) -> None:
    low, high = described.places
    if not low < high:
        raise InputError(f"{described.label('upper')}: give a number above {low:.12g}, where the lower wall is.")
    if not described.start_law and not low <= described.x0 <= high:
        hint = ""
        if described.x0 < low and not described.prefix:
            hint = f" For no wall below, give {option['lower']} none."
        raise InputError(f"{described.label('x0')} is outside the walls; start from {low:.12g} to {high:.12g}.{hint}")
    if described.given("upper") is None and described.upper_kappa:
        raise InputError(f"{described.label('upper_kappa')} needs an upper wall; give {option['upper']} too.")
    if described.given("lower") is None and described.kappa:
        raise InputError(f"{described.label('kappa')} needs a lower wall; give {option['lower']} a number.")


def read_state(state: object, params: Iterable[str]) -> dict[str, dict[str, object]]:
    """Each component's keys by its name, checked and spelt one way."""
    if not (isinstance(state, Mapping) and state and all(isinstance(table, Mapping) for table in state.values())):
        raise InputError('state: give a table for each component, as in [state.x], or {"x": {"drift": "-x"}}.')
    if len(state) > MAX_COMPONENTS:
        raise InputError(f"state has {len(state)} components; the limit is {MAX_COMPONENTS}.")
    tables = {}
    for key, table in state.items():
        name = str(key).strip()
        if not is_name(name) or name in RESERVED or name == "t":
            raise InputError(
                f"state {quoted(key)}: a component's name is a letter, then letters or digits, "
                "and not t, pi, e or a function."
            )
        if name in tables:
            raise InputError(f"state.{name} has the name of another component. Rename one of them.")
        if name in params:
            raise InputError(f"state.{name} has the name of a parameter. Rename one of them.")
        tables[name] = read_keys(f"state.{name}", table, KEYS)
    return tables


def read_keys(prefix: str, table: object, keys: Sequence[str]) -> dict[str, object]:
    """One of a problem's tables, with its keys checked and spelt one way."""
    if not isinstance(table, Mapping):
        raise InputError(f"{printable(prefix)}: give a table, as in [{printable(prefix)}], or a mapping.")
    read: dict[str, object] = {}
    for given, value in table.items():
        key = str(given).strip().lower().replace("-", "_").replace(" ", "_")
        if key not in keys:
            offer = nearest(key, (known.replace("_", "-") for known in keys))
            raise InputError(
                f"{printable(prefix)}: unknown key {quoted(given)}. {offer} "
                "In a file, the keys of the whole problem go above the first table."
            )
        if key in read:
            raise InputError(f"{printable(prefix)}: {quoted(given)} is set twice; keep one.")
        if value is not None:
            read[key] = value
    return read


def read_named(group: str, value: object, keys: Sequence[str], taken: Iterable[str]) -> dict[str, dict[str, object]]:
    """The tables [group.NAME], by name."""
    if not (isinstance(value, Mapping) and all(isinstance(table, Mapping) for table in value.values())):
        raise InputError(f"{group}: give each its own table with a name, as in [{group}.NAME].")
    tables = {}
    for key, table in value.items():
        name = str(key).strip()
        if not is_name(name) or name in RESERVED:
            raise InputError(
                f"{group} {quoted(key)}: a name is a letter, then letters or digits, and not pi, e or a function."
            )
        if name in taken or name in tables:
            raise InputError(f"{group}.{name} has a name that is already in use. Rename it.")
        tables[name] = read_keys(f"{group}.{name}", table, keys)
    return tables
