"""The functions of the language. One entry here is all that a function needs.

Formulas are text in the language itself, in the function's own parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    numpy: Callable[..., Any]
    cpp: str  # an expression of the number type R, in the names of `kernels/`
    slopes: tuple[str, ...]  # the derivative by each parameter
    parameters: str = "x"
    cost: int = 1  # about how many instructions
    rough: str | None = None  # is 0 wherever the function is not smooth, or changes fast
    jumps: bool = False  # whether the value itself jumps there
    increases: bool = False  # in every parameter
    values: tuple[float, float] = (-math.inf, math.inf)


class Abbreviation(NamedTuple):
    """A function that the parser writes out."""

    parameters: str
    meaning: str


def _special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        from scipy import special  # it takes a while to load

        return getattr(special, name)(x)

    return function


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition != 0, a, b)


_UNIT = (-1.0, 1.0)
_ANGLES = (-math.pi, math.pi)
_COSINE = "f_sqrt((R(1) - x) * (R(1) + x))"  # √(1 − x²), in a form that keeps its digits near ±1

FUNCTIONS: dict[str, Function] = {
    "sin": Function(np.sin, "f_sin(x)", ("cos(x)",), cost=13, values=_UNIT),
    "cos": Function(np.cos, "f_cos(x)", ("-sin(x)",), cost=15, values=_UNIT),
    "tan": Function(np.tan, "f_sin(x) / f_cos(x)", ("1 + tan(x)^2",), cost=30, rough="cos(x)"),
    "asin": Function(
        np.arcsin, f"f_atan2(x, {_COSINE})", ("1/sqrt(1 - x^2)",), cost=30, rough="1 - x^2", increases=True
    ),
    "acos": Function(np.arccos, f"f_atan2({_COSINE}, x)", ("-1/sqrt(1 - x^2)",), cost=30, rough="1 - x^2"),
    "atan": Function(np.arctan, "f_atan2(x, R(1))", ("1/(1 + x^2)",), cost=25, rough="x", increases=True),
    "atan2": Function(
        np.arctan2,
        "f_atan2(y, x)",
        ("x/(x^2 + y^2)", "-y/(x^2 + y^2)"),
        parameters="y, x",
        cost=25,
        rough="y",
        values=_ANGLES,
    ),
    "sinh": Function(np.sinh, "f_sinh(x)", ("cosh(x)",), cost=30, increases=True),
    "cosh": Function(np.cosh, "f_cosh(x)", ("sinh(x)",), cost=25, rough="x", values=(1.0, math.inf)),
    "tanh": Function(np.tanh, "f_tanh(x)", ("1 - tanh(x)^2",), cost=22, rough="x", increases=True),
    "exp": Function(np.exp, "f_exp(x)", ("exp(x)",), cost=20, increases=True),
    "log": Function(np.log, "f_log(x)", ("1/x",), cost=32, rough="x", increases=True),
    "sqrt": Function(np.sqrt, "f_sqrt(x)", ("0.5/sqrt(x)",), cost=2, rough="x", increases=True),
    "erf": Function(_special("erf"), "f_erf(x)", ("2/sqrt(pi)*exp(-x^2)",), cost=50, rough="x", increases=True),
    "erfc": Function(_special("erfc"), "f_erfc(x)", ("-2/sqrt(pi)*exp(-x^2)",), cost=40, rough="x", values=(0.0, 2.0)),
    "abs": Function(np.abs, "f_abs(x)", ("where(x < 0, -1, 1)",), rough="x"),
    "floor": Function(np.floor, "f_floor(x)", ("0",), cost=6, rough="sin(pi*x)", jumps=True, increases=True),
    "mod": Function(
        np.mod, "f_mod(a, b)", ("1", "-floor(a/b)"), parameters="a, b", cost=12, rough="sin(pi*a/b)", jumps=True
    ),
    "min": Function(
        np.minimum,
        "or_nan(f_min(a, b), a, b)",
        ("a <= b", "a > b"),
        parameters="a, b",
        cost=3,
        rough="a - b",
        increases=True,
    ),
    "max": Function(
        np.maximum,
        "or_nan(f_max(a, b), a, b)",
        ("a >= b", "a < b"),
        parameters="a, b",
        cost=3,
        rough="a - b",
        increases=True,
    ),
    "where": Function(
        _where, "select(condition == R(0), b, a)", ("0", "condition", "1 - condition"), parameters="condition, a, b"
    ),
}

ABBREVIATIONS: dict[str, Abbreviation] = {
    "sign": Abbreviation("x", "(x > 0) - (x < 0)"),
    "ceil": Abbreviation("x", "-floor(-x)"),
    "pow": Abbreviation("a, b", "a^b"),
    "clip": Abbreviation("x, low, high", "min(max(x, low), high)"),
}


def cpp_definitions() -> str:
    """Each function as `fn_<name>`."""
    lines = []
    for name, function in FUNCTIONS.items():
        parameters = ", ".join(f"R {parameter}" for parameter in function.parameters.split(", "))
        lines.append(f"template <class R> INLINE R fn_{name}({parameters}) {{ return {function.cpp}; }}\n")
    return "".join(lines)
