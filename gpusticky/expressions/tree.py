"""Expressions as trees, and their values in NumPy.

Equal trees are one object. So a part that several expressions share is worked out once, in any language.

A leaf is of one of three sorts. A constant is folded with other constants at once. A variable, such as a component or
the time, needs a value wherever the tree is evaluated. A `param` is a user's parameter that gets its value at run
time. It also has a nominal value, which stands wherever no other is given, so that a model can be analysed as usual.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from gpusticky.expressions.operations import COSTS, OPERATIONS, Array, operate


class Source(Protocol):
    """What a routine may ask of the C++ that is being written."""

    def array(self, values: Sequence[float]) -> str:
        """A pointer to these numbers."""

    def define(self, text: str) -> None:
        """Put a definition before the function that is being written."""

    def statements(
        self, outputs: Sequence[Node], target: str, given: Mapping[Node, str], *, never_inline: bool = False
    ) -> str:
        """Statements that put the outputs in the array `target`."""


@dataclass(frozen=True)
class Routine:
    """A function that is written twice: in NumPy, and under the same name in a C++ header.

    The `settings` are its first arguments in Python, and its template arguments in C++. One with several
    `results` returns a list in Python; in C++ it reads one array and fills another.
    """

    function: Callable[..., Any]
    settings: tuple[object, ...] = ()
    cost: int = 10  # about how many instructions
    results: int = 0

    def __call__(self, *args: Node) -> Node:
        return _node("call", args, routine=self)

    def each_result(self, *args: Node) -> list[Node]:
        return [_node("item", (self(*args),), float(index)) for index in range(self.results)]

    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        settings = ", ".join(map(_template_argument, self.settings))
        return f"{self.function.__name__}<{settings}>({', '.join(arguments)})"

    @property
    def values(self) -> tuple[float, float]:
        """Bounds on its result."""
        return -math.inf, math.inf


def _template_argument(setting: object) -> str:
    if isinstance(setting, bool):
        return str(int(setting))
    return str(setting)


class _Entry(NamedTuple):
    """A node in a pickle. Its arguments are the places of earlier entries."""

    op: str
    args: list[int]
    value: float
    routine: Routine | None
    name: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`op` applied to `args`, or a leaf: the constant `value`, the time, or a numbered variable such as a state."""

    op: str
    args: tuple[Node, ...]
    value: float
    routine: Routine | None
    leaves: frozenset[Node]  # the variables below this node
    params: frozenset[Node]  # the parameters below it. They are not among the `leaves`.
    name: str  # of a parameter

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since pickle would run out of stack on a deep tree."""
        places: dict[Node, int] = {}
        entries: list[_Entry] = []
        for node in walk([self]):
            places[node] = len(entries)
            args = [places[arg] for arg in node.args]
            entries.append(_Entry(node.op, args, node.value, node.routine, node.name))
        return _from_list, (entries,)

    def __repr__(self) -> str:
        if self.args:
            return f"{self.op}({', '.join(map(repr, self.args))})"
        if self.is_constant:
            return repr(self.value)
        return self.name or f"{self.op}{self.index}"

    @property
    def is_constant(self) -> bool:
        return self.op == "const"

    @property
    def is_fixed(self) -> bool:
        """Whether it keeps one value along a path: it is a constant, or rests on parameters alone."""
        return self.is_constant or (bool(self.params) and not self.leaves)

    @cached_property
    def nominal(self) -> float:
        """The value of a fixed tree, with each parameter at its nominal value."""
        if not self.args:
            return self.value
        return float(self.at({}))

    @cached_property
    def param_names(self) -> frozenset[str]:
        return frozenset(leaf.name for leaf in self.params)

    @property
    def index(self) -> int:
        return int(self.value)

    @cached_property
    def _tape(self) -> Tape:
        return Tape([self])

    def at(self, values: Mapping[Node, ArrayLike], dtype: Any = np.float64) -> Array:
        """The values for these values of the leaves. Where the expression is undefined they are not finite."""
        given = {leaf: np.asarray(value, dtype) for leaf, value in values.items()}
        with np.errstate(all="ignore"):
            (result,) = self._tape.run(given, dtype)
        shape = np.broadcast_shapes(*(value.shape for value in given.values()))
        if np.shape(result) == shape:
            return np.asarray(result)
        return np.broadcast_to(result, shape)

    def __call__(self, x: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """The values of an expression in one component, in float32 if x is."""
        if getattr(x, "dtype", None) == np.float32:
            return self.at({X: x, TIME: t}, np.float32)
        return self.at({X: x, TIME: t})

    def __add__(self, other: Operand) -> Node:
        return simplified("+", self, as_node(other))

    def __sub__(self, other: Operand) -> Node:
        return simplified("-", self, as_node(other))

    def __rsub__(self, other: float) -> Node:
        return constant(other) - self

    def __mul__(self, other: Operand) -> Node:
        return simplified("*", self, as_node(other))

    def __rmul__(self, other: float) -> Node:
        return constant(other) * self

    def __truediv__(self, other: Operand) -> Node:
        return simplified("/", self, as_node(other))

    def __neg__(self) -> Node:
        return apply("neg", self)


Operand = Node | float

_made: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_making = threading.Lock()


_NONE: frozenset[Node] = frozenset()


def _node(
    op: str, args: tuple[Node, ...] = (), value: float = 0.0, routine: Routine | None = None, name: str = ""
) -> Node:
    key = (op, *map(id, args), value.hex(), routine, name)
    with _making:
        node = _made.get(key)
        if node is not None:
            return node
        leaves = _union([arg.leaves for arg in args])
        params = _union([arg.params for arg in args])
        node = Node(op, args, value, routine, leaves, params, name)
        if op == "param":
            vars(node)["params"] = frozenset([node])
        elif not args and op != "const":
            vars(node)["leaves"] = frozenset([node])
        _made[key] = node
        return node


def _union(sets: Sequence[frozenset[Node]]) -> frozenset[Node]:
    if not any(sets):
        return _NONE
    return _NONE.union(*sets)


def _from_list(entries: Sequence[tuple[Any, ...]]) -> Node:
    nodes: list[Node] = []
    for entry in itertools.starmap(_Entry, entries):
        args = tuple(nodes[place] for place in entry.args)
        nodes.append(_node(entry.op, args, entry.value, entry.routine, entry.name))
    return nodes[-1]


def constant(value: float) -> Node:
    return _node("const", value=float(value) + 0.0)


def param(name: str, nominal: float) -> Node:
    """A user's parameter, whose value is given at run time."""
    return _node("param", value=float(nominal) + 0.0, name=name)


@cache
def state(index: int) -> Node:
    """One number of a path's state. The components come first."""
    return _node("x", value=float(index))


@cache
def word(index: int) -> Node:
    """One of a step's random numbers, as 2u with u uniform on (0, 1]."""
    return _node("word", value=float(index))


@cache
def switch(index: int) -> Node:
    """A number that is 0 or 1, and that whoever evaluates the tree must supply."""
    return _node("switch", value=float(index))


@cache
def contact(index: int) -> Node:
    """1 while a path is on the wall with this number, and otherwise 0."""
    return _node("contact", value=float(index))


@cache
def extreme(index: int, side: int) -> Node:
    """The lowest (side 0) or the highest (side 1) value that a component has had."""
    return _node("extreme", value=float(2 * index + side))


def placeholder(index: int) -> Node:
    """An argument of a function that is made from trees."""
    return _node("placeholder", value=float(index))


X = state(0)
TIME = _node("t")
STEP = _node("h")  # the length of the present step, where steps differ
STOPPED = _node("stopped")
ZERO = constant(0)
ONE = constant(1)


def as_node(operand: Operand) -> Node:
    if isinstance(operand, Node):
        return operand
    return constant(operand)


def if_in_params(tree: Node) -> Node | None:
    """A fixed tree is worth keeping beside its nominal value only if it rests on parameters."""
    if tree.params:
        return tree
    return None


def apply(op: str, *operands: Operand) -> Node:
    """A new node. Constants are folded in float64, so `1/2` is the same number on every backend."""
    args = tuple(map(as_node, operands))
    if all(arg.is_constant for arg in args):
        return constant(operate(op, *(arg.value for arg in args)))
    return _node(op, args)


def simplified(op: str, *args: Node) -> Node:
    """Like `apply`, but what a 0 or a 1 makes needless is left out.

    The parser does not use it: a parameter that happens to be 1 would then change a kernel's source.
    """
    if op in ("where", "when"):
        return where(args[0], args[1], args[2], op)
    if op == "*" and ZERO in args:
        return ZERO
    if op in ("+", "-") and args[1] is ZERO:
        return args[0]
    if op in ("*", "/") and args[1] is ONE:
        return args[0]
    if op == "+" and args[0] is ZERO:
        return args[1]
    if op == "*" and args[0] is ONE:
        return args[1]
    if op == "-" and args[0] is args[1] and args[0].params and not args[0].leaves:
        return ZERO  # as L − x is on a wall at L, whatever L is
    return apply(op, *args)


def where(condition: Node, yes: Operand, no: Operand, op: str = "where") -> Node:
    """`yes` where the condition is not 0, and otherwise `no`."""
    yes = as_node(yes)
    no = as_node(no)
    if condition.is_constant:
        if condition.value:
            return yes
        return no
    if yes is no:
        return yes
    if condition.is_fixed:  # a kernel gets it as a number, and `when` needs a comparison
        return apply("where", condition, yes, no)
    return apply(op, condition, yes, no)


def when(condition: Node, yes: Operand, no: Operand) -> Node:
    """`where`, for a `yes` that is dear and seldom needed. A kernel skips it unless some lane meets the condition.

    The condition is a comparison. Nothing that one `when` needs may rest on another with the same condition.
    """
    return where(condition, yes, no, "when")


def with_args(node: Node, args: Sequence[Node]) -> Node:
    """`node` on other arguments, with nothing left out. Constants are folded, but not through a routine."""
    if node.op not in ("call", "item"):
        return apply(node.op, *args)
    return _node(node.op, tuple(args), node.value, node.routine)


def is_finite(tree: Node) -> Node:
    return apply("<", apply("abs", tree), math.inf)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def walk(roots: Iterable[Node], below: Callable[[Node], Sequence[Node]] = lambda node: node.args) -> list[Node]:
    """Every node once, each after those `below` it."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(arg, False) for arg in reversed(below(node))]
    return order


def walk_down_to(roots: Iterable[Node], is_last: Callable[[Node], bool]) -> list[Node]:
    """Like `walk`, but with nothing that lies only below a node for which `is_last` holds."""

    def below(node: Node) -> Sequence[Node]:
        if is_last(node):
            return ()
        return node.args

    return walk(roots, below)


def cost_of(roots: Iterable[Node]) -> int:
    """About how many instructions these take together."""
    cost = 0
    for node in walk(roots):
        if node.routine:
            cost += node.routine.cost
        elif node.args:
            cost += COSTS.get(node.op, 1)
    return cost


class _Call(NamedTuple):
    """One line of a tape. Its numbers are slots."""

    function: Callable[..., Any]
    args: list[int]
    result: int
    spent: list[int]  # the arguments that no later call reads


class Tape:
    """Several expressions as a list of NumPy calls. The `given` nodes are passed in, like the leaves."""

    def __init__(self, outputs: Sequence[Node], given: Iterable[Node] = ()) -> None:
        cut = set(given)
        nodes = walk_down_to(outputs, cut.__contains__)
        slot = {node: index for index, node in enumerate(nodes)}
        self._size = len(nodes)
        self._outputs = [slot[node] for node in outputs]

        self._constants: list[tuple[int, float]] = []
        self._inputs: list[tuple[int, Node]] = []
        self._params: list[tuple[int, Node]] = []
        worked: list[Node] = []
        for node in nodes:
            if node in cut or node in node.leaves:
                self._inputs.append((slot[node], node))
            elif node.is_constant:
                self._constants.append((slot[node], node.value))
            elif node.op == "param":
                self._params.append((slot[node], node))
            else:
                worked.append(node)

        last_reader = {arg: node for node in worked for arg in node.args}
        kept = set(outputs)
        self._calls: list[_Call] = []
        for node in worked:
            args = [slot[arg] for arg in node.args]
            spent = [slot[arg] for arg in node.args if last_reader[arg] is node and arg not in kept]
            self._calls.append(_Call(_function(node), args, slot[node], spent))

    def run(self, values: Mapping[Node, Any], dtype: Any) -> list[Any]:
        """Each output. One that is constant stays a scalar. A parameter that is not in `values` is nominal."""
        number = np.dtype(dtype).type
        slots: list[Any] = [None] * self._size
        for index, value in self._constants:
            slots[index] = number(value)
        for index, node in self._params:
            slots[index] = values.get(node, number(node.value))
        for index, node in self._inputs:
            slots[index] = values[node]
        for function, args, result, spent in self._calls:
            slots[result] = function(*[slots[arg] for arg in args])
            for index in spent:  # so that the arrays in use stay in the cache
                slots[index] = None
        return [slots[index] for index in self._outputs]


def _function(node: Node) -> Callable[..., Any]:
    if node.op == "item":
        return itemgetter(node.index)
    if node.routine:
        return partial(node.routine.function, *node.routine.settings)
    return OPERATIONS[node.op]
