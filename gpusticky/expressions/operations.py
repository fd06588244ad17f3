"""The operations that an expression may hold, in NumPy."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusticky.expressions.functions import FUNCTIONS

Array = NDArray[Any]

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def _as_number(comparison: Callable[..., Any]) -> Callable[..., Any]:
    """The comparison with 0 or 1 for its result, in the precision of its arguments."""

    def compare(a: Any, b: Any) -> Any:
        return comparison(a, b).astype(a.dtype)

    return compare


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": operator.pow,
    "neg": np.negative,
    **{name: _as_number(comparison) for name, comparison in COMPARISONS.items()},
    **{name: function.numpy for name, function in FUNCTIONS.items()},
    "when": FUNCTIONS["where"].numpy,
}

# About how many instructions each takes. The others take one.
COSTS = {"^": 20, "/": 2, **{name: function.cost for name, function in FUNCTIONS.items()}}


def operate(op: str, *values: float) -> float:
    """One operation on numbers."""
    with np.errstate(all="ignore"):
        return float(OPERATIONS[op](*map(np.float64, values)))
