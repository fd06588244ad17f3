"""An expression in x as a tree, and its value in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda a, b: a**b,
    "neg": np.negative,
    **COMPARISONS,
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class Node:
    """`op` applied to `args`; or x; or, where `op` is "const", the number `value`."""

    op: str
    args: tuple[Node, ...] = ()
    value: float = 0.0

    @property
    def is_constant(self) -> bool:
        return self.op == "const"

    def __call__(self, x: ArrayLike) -> Array:
        """The values at x, in float32 if x is. Where the expression is undefined they are not finite."""
        points = np.asarray(x)
        if points.dtype != np.float32:
            points = points.astype(np.float64)
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.evaluate(points), points.shape)

    def evaluate(self, x: Array) -> Any:
        """Like a call, but a constant stays a scalar."""
        if self.op == "x":
            return x
        if self.is_constant:
            return x.dtype.type(self.value)
        value = _OPERATIONS[self.op](*[arg.evaluate(x) for arg in self.args])
        return value.astype(x.dtype) if self.op in COMPARISONS else value

    def walk(self) -> Iterator[Node]:
        """Every node, each after its arguments."""
        for arg in self.args:
            yield from arg.walk()
        yield self


X = Node("x")


def constant(value: float) -> Node:
    return Node("const", value=float(value))


ZERO = constant(0)


def operate(op: str, *values: float) -> float:
    """One operation on numbers."""
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[op](*map(np.float64, values)))


def apply(op: str, *args: Node) -> Node:
    """A new node. Constants are folded in float64, so `1/2` is the same number on every backend."""
    if all(arg.is_constant for arg in args):
        return constant(operate(op, *(arg.value for arg in args)))
    return Node(op, args)


def scaled(node: Node, factor: float) -> Node:
    """factor · node, with the factor taken into a constant wherever that saves a multiplication."""
    if node.op == "neg":
        return scaled(node.args[0], -factor)
    if len(node.args) == 2:
        a, b = node.args
        if node.op in ("+", "-") and (a.is_constant or b.is_constant):
            return apply(node.op, scaled(a, factor), scaled(b, factor))
        if node.op in ("*", "/") and a.is_constant:
            return apply(node.op, scaled(a, factor), b)
        if node.op == "*" and b.is_constant:
            return apply("*", scaled(b, factor), a)
    return apply("*", constant(factor), node)
