"""One component as a user describes it, with its numbers read and its expressions still text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gpusticky.errors import InputError, nearest, option_name, printable, quoted
from gpusticky.expressions.numbers import is_infinity, real, unwrapped
from gpusticky.expressions.parser import RESERVED, Names, names_in
from gpusticky.expressions.tree import as_node
from gpusticky.model.params import is_name
from gpusticky.model.process import MAX_COMPONENTS

KEYS = ("drift", "sigma", "x0", "lower", "upper", "kappa", "upper_kappa")
KAPPA_KEYS = ("kappa", "upper_kappa")
_RANDOM = {"normal", "uniform", "gaussian", "rand", "randn", "random", "exponential", "lognormal", "n", "u"}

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

    @property
    def places(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def label(self, key: str) -> str:
        """A key and its value, as a message shows them."""
        value = getattr(self, key)
        return f"{_spelt(self.prefix, key)} {quoted(f'{value:g}' if isinstance(value, float) else value)}"

    def table(self) -> dict[str, float | str]:
        """The keys that describe it again."""
        values = {key: getattr(self, key) for key in KEYS}
        return {key: "inf" if value == math.inf else value for key, value in values.items() if value is not None}


def _spelt(prefix: str, key: str) -> str:
    return prefix + key.replace("_", "-") if prefix else option_name(key)


def text_of(value: object, option: str) -> str:
    """An expression's text, from text, a number, or an object that prints as one."""
    value = unwrapped(value)
    if callable(value):
        raise InputError(f'{option} takes text, such as "2 + sin(x)": a function cannot run in a kernel.')
    return value.strip() if isinstance(value, str) else repr(real(value, option)).removesuffix(".0")


def describe(name: str, prefix: str, given: Mapping[str, object], constants: Names, variables: set[str]) -> Description:
    """`constants` may appear in any number, and `variables` in a κ."""
    option = {key: _spelt(prefix, key) for key in KEYS}
    lower = _place(given.get("lower"), option["lower"], -math.inf, constants, variables)
    upper = _place(given.get("upper"), option["upper"], math.inf, constants, variables)
    if "L" not in constants and upper is not None and not prefix:
        constants = {**constants, "L": as_node(upper)}
    described = Description(
        name=name,
        prefix=prefix,
        drift=text_of(given.get("drift", "0"), option["drift"]),
        sigma=text_of(given.get("sigma", "1"), option["sigma"]),
        x0=_start(given.get("x0", 0.0), option["x0"], constants),
        lower=lower,
        upper=upper,
        kappa=_stickiness(given.get("kappa"), option["kappa"], constants, variables),
        upper_kappa=_stickiness(given.get("upper_kappa"), option["upper_kappa"], constants, variables),
    )
    _check_walls(described, option)
    return described


def _uses(value: object, names: set[str]) -> set[str]:
    value = unwrapped(value)
    return names_in(value) & names if isinstance(value, str) else set()


def _place(value: object, option: str, absent: float, constants: Names, variables: set[str]) -> float | None:
    value = unwrapped(value)
    if value is None or (isinstance(value, float) and value == absent):
        return None
    if isinstance(value, str) and value.strip() not in constants:
        negative = value.strip().startswith(("-", "−"))
        if value.strip().lower() == "none" or (is_infinity(value) and negative == (absent < 0)):
            return None
    if moving := _uses(value, variables):
        raise InputError(
            f"{option} {quoted(value)}: a wall that moves with {min(moving)} is not supported. Subtract it from x "
            "instead. For a wall at c(t), the distance y = x - c(t) has its wall at 0, the drift b - c'(t) and the "
            "same sigma; write y + c(t) wherever x stood."
        )
    return real(value, option, names=constants)


def _start(value: object, option: str, constants: Names) -> float:
    plain = unwrapped(value)
    words = {name.lower() for name in names_in(plain) - set(constants)} if isinstance(plain, str) else set()
    several = isinstance(plain, Iterable) and not isinstance(plain, str)
    if words & _RANDOM or several or callable(plain) or hasattr(value, "rvs"):
        raise InputError(
            f"{option} {quoted(value)}: a random start is not supported; give one number. To average over a law, "
            "run each of a few starts and weight the answers."
        )
    return real(value, option, names=constants)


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
    if not low <= described.x0 <= high:
        hint = f" For no wall below, give {option['lower']} none." * (described.x0 < low and not described.prefix)
        raise InputError(f"{described.label('x0')} is outside the walls; start from {low:.12g} to {high:.12g}.{hint}")
    if described.upper is None and described.upper_kappa:
        raise InputError(f"{described.label('upper_kappa')} needs an upper wall; give {option['upper']} too.")
    if described.lower is None and described.kappa:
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
        if name in tables or name in params:
            other = "another component" if name in tables else "a parameter"
            raise InputError(f"state.{name} has the name of {other}. Rename one of them.")
        tables[name] = _read_table(name, table)
    return tables


def _read_table(name: str, table: Mapping[object, object]) -> dict[str, object]:
    read: dict[str, object] = {}
    for given, value in table.items():
        key = str(given).strip().lower().replace("-", "_").replace(" ", "_")
        if key not in KEYS:
            offer = nearest(key, (known.replace("_", "-") for known in KEYS))
            raise InputError(
                f"state.{printable(name)}: unknown key {quoted(given)}. {offer} "
                "In a file, the keys of the whole problem go above the first table."
            )
        if key in read:
            raise InputError(f"state.{printable(name)}: {quoted(given)} is set twice; keep one.")
        if value is not None:
            read[key] = value
    return read
