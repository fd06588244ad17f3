"""The operations that an expression may hold, in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

# Each function's NumPy form and number of arguments. The kernels know it as `f_<name>`.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "tanh": (np.tanh, 1),
    "exp": (np.exp, 1),
    "log": (np.log, 1),
    "sqrt": (np.sqrt, 1),
    "abs": (np.abs, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (lambda condition, a, b: np.where(condition != 0, a, b), 3),
}


def _as_number(comparison: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: comparison(a, b).astype(a.dtype)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda a, b: a**b,
    "neg": np.negative,
    **{name: _as_number(comparison) for name, comparison in COMPARISONS.items()},
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}

# About how many instructions each takes. The others take one.
COSTS = {"sin": 13, "cos": 15, "tan": 30, "exp": 20, "log": 32, "tanh": 22, "^": 20, "/": 2, "sqrt": 2}


def operate(op: str, *values: float) -> float:
    """One operation on numbers."""
    with np.errstate(all="ignore"):
        return float(OPERATIONS[op](*map(np.float64, values)))
