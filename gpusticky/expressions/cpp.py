"""Trees as C++ statements on a number type R.

Each use of a constant reads a slot of its own in `c`, so the text changes only with the form of the trees.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gpusticky.expressions.operations import COMPARISONS, FUNCTIONS
from gpusticky.expressions.tree import Node, apply, walk


class Writer:
    """Collects the constants of all that it writes."""

    def __init__(self) -> None:
        self.constants: list[float] = []
        self._names: dict[Node, str] = {}

    def body(self, outputs: Sequence[Node], target: str, given: Mapping[Node, str]) -> str:
        """Statements that put the outputs in the array `target`. `given` spells the leaves, and may spell more."""
        self._names = dict(given)
        lines: list[str] = []
        for node in walk(outputs, lambda node: () if node in given else _operands(node, given)):
            if not node.is_constant:
                text = given[node] if node in given else self._expression(node, _operands(node, given))
                self._names[node] = f"v{len(lines)}"
                lines.append(f"const R v{len(lines)} = {text};")
        lines += [f"{target}[{index}] = {self._name(node)};" for index, node in enumerate(outputs)]
        return "".join(f"    {line}\n" for line in lines)

    def _name(self, node: Node) -> str:
        if not node.is_constant:
            return self._names[node]
        self.constants.append(node.value)
        return f"R(c[{len(self.constants) - 1}])"

    def _expression(self, node: Node, operands: Sequence[Node]) -> str:
        op, parts = node.op, [self._name(operand) for operand in operands]
        if node.routine:
            settings = ", ".join(str(int(each) if isinstance(each, bool) else each) for each in node.routine.settings)
            return f"{node.routine.function.__name__}<{settings}>({', '.join(parts)})"
        if op in ("+", "-") and len(parts) == 3:
            return f"mul_add({', '.join(parts)})"
        if op == "^" and len(parts) == 1:
            power = node.args[1].value
            return f"f_sqrt({parts[0]})" if power == 0.5 else f"whole_power<{int(power)}>({parts[0]})"
        if op == "neg":
            return f"-{parts[0]}"
        if op in COMPARISONS:
            return _selection(op, *parts, "R(1)", "R(0)")
        if op == "where" and len(parts) == 4:
            return _selection(node.args[0].op, *parts)
        if op in FUNCTIONS or op == "^":
            return f"f_{op.replace('^', 'pow')}({', '.join(parts)})"
        return f"{parts[0]} {op} {parts[1]}"


def _selection(test: str, *parts: str) -> str:
    a, b, yes, no = parts
    return f"select({a} == {b}, {no}, {yes})" if test == "!=" else f"select({a} {test} {b}, {yes}, {no})"


def _operands(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    """What a node's statement reads. One statement may stand for the node and one of its arguments."""
    op, args = node.op, node.args
    if op in ("+", "-"):
        left, right = args
        if left.op == "*" and left not in given:
            return (*left.args, right if op == "+" else apply("neg", right))
        if right.op == "*" and right not in given:
            return (right.args[0] if op == "+" else apply("neg", right.args[0]), right.args[1], left)
    if op == "^" and args[1].is_constant:
        power = args[1].value
        if power == 0.5 or (power.is_integer() and abs(power) <= 64):
            return args[:1]
    if op == "where" and args[0].op in COMPARISONS and args[0] not in given:
        return (*args[0].args, *args[1:])
    return args
