"""Trees as C++ statements on a number type R.

Each use of a constant reads a slot of its own in `c`, so the text changes only with the form of the trees.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.long_functions import Statement, in_one_piece, in_parts, indented
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import Node, apply, walk

# Up to these sizes a function builds in a few seconds as it stands, and its numbers can stay in registers.
_MOST_LINES = 1500
_MOST_LISTED_INPUTS = 600


class Writer:
    """Collects the constants of all that it writes, and the definitions that must stand before it."""

    def __init__(self) -> None:
        self.constants: list[float] = []
        self.definitions: list[str] = []
        self.indexes_constants = False  # whether a lane chooses which constant it reads
        self._names: dict[Node, str] = {}
        self._arrays: dict[tuple[float, ...], str] = {}
        self._count = 0

    def array(self, values: Sequence[float]) -> str:
        key = tuple(values)
        if key not in self._arrays:
            self._arrays[key] = f"(c + {len(self.constants)})"
            self.constants += key
        self.indexes_constants = True
        return self._arrays[key]

    def define(self, text: str) -> None:
        self.definitions.append(text)

    def statements(
        self, outputs: Sequence[Node], target: str, given: Mapping[Node, str], *, never_inline: bool = False
    ) -> str:
        """Statements that put the outputs in the array `target`. `given` spells the leaves, and may spell more.

        With `never_inline`, they are compiled once, however many copies are made of the function that holds them.
        """
        outer = self._names
        self._names = {}
        needed = walk(outputs, lambda node: _always_read(node, given))
        groups: dict[Node, list[Node]] = {}
        for node in needed:
            if node.op == "when" and node not in given:
                groups.setdefault(node.args[0], []).append(node)
        body = self._body(outputs, given, groups, set(needed))
        body += [Statement([f"{target}[{index}] = {self._name(node)};"]) for index, node in enumerate(outputs)]
        self._names = outer
        return "".join(f"    {line}\n" for line in self._lines(body, never_inline))

    def _lines(self, body: Sequence[Statement], never_inline: bool = False) -> list[str]:
        lines = in_one_piece(body)
        if never_inline or len(lines) > _MOST_LINES:
            return in_parts(body, f"{self._fresh()}_passed")
        return lines

    def _body(
        self, roots: Sequence[Node], given: Mapping[Node, str], groups: Mapping[Node, list[Node]], needed: set[Node]
    ) -> list[Statement]:
        """`groups` has, by condition, each `when` that gets a block. `needed` is all that is read outside blocks."""

        def reads(node: Node) -> Sequence[Node]:
            if node in self._names or node in given:
                return ()
            if node.op != "when" or node.args[0] not in groups:
                return _operands(node, given)
            group = groups[node.args[0]]
            inner = walk(
                [each.args[1] for each in group],
                lambda each: () if each in needed or each in given else _operands(each, given),
            )
            return [*node.args[0].args, *(each.args[2] for each in group), *(each for each in inner if each in needed)]

        body: list[Statement] = []
        for node in walk(roots, reads):
            if node.is_constant or node in self._names:
                continue
            if node.op == "when" and node not in given and node.args[0] in groups:
                body.append(self._block(groups[node.args[0]], given))
            else:
                body += self._define(node, given)
        return body

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def _define(self, node: Node, given: Mapping[Node, str]) -> list[Statement]:
        name = self._fresh()
        if node.routine and node.routine.results and node not in given:
            inputs = self._inputs(f"{name}_in", node.args)
            call = node.routine.cpp([f"{name}_in", name, "c"], self)
            body = [*inputs, Statement([f"{call};"], declares=f"R {name}[{node.routine.results}];")]
        else:
            if node in given:
                text = given[node]
            else:
                text = self._expression(node, _operands(node, given))
            body = [Statement([f"const R {name} = {text};"], [name])]
        self._names[node] = name
        return body

    def _inputs(self, array: str, args: Sequence[Node]) -> list[Statement]:
        """Statements that fill a new array with a routine's arguments."""
        if len(args) > _MOST_LISTED_INPUTS:
            return self._inputs_by_loops(array, args)
        assignments = " ".join(f"{array}[{place}] = {self._name(arg)};" for place, arg in enumerate(args))
        return [Statement([assignments], declares=f"R {array}[{len(args)}];")]

    def _inputs_by_loops(self, array: str, args: Sequence[Node]) -> list[Statement]:
        """Walls times components make a long list, but nearly all of it is constants and repeats.

        One loop fills in the constants, and another copies the repeats. Only the other entries take a line each.
        """
        first_place: dict[Node, int] = {}
        repeats: list[float] = []  # by turns, a place and the earlier one that it copies
        for place, arg in enumerate(args):
            if arg in first_place:
                repeats += [place, first_place[arg]]
            elif not arg.is_constant:
                first_place[arg] = place

        constants = self.array([arg.value if arg.is_constant else 0.0 for arg in args])
        fill = f"ROLLED for (int i = 0; i < {len(args)}; ++i) {array}[i] = R({constants}[i]);"
        body = [Statement([fill], declares=f"R {array}[{len(args)}];")]
        body += [Statement([f"{array}[{place}] = {self._name(arg)};"]) for arg, place in first_place.items()]
        if repeats:
            places = self.array(repeats)
            copy = f"{array}[int({places}[i])] = {array}[int({places}[i + 1])];"
            body.append(Statement([f"ROLLED for (int i = 0; i < {len(repeats)}; i += 2) {copy}"]))
        return body

    def _block(self, group: Sequence[Node], given: Mapping[Node, str]) -> Statement:
        condition = group[0].args[0]
        mask = self._fresh()
        names = {node: self._fresh() for node in group}
        left, right = map(self._name, condition.args)
        lines = [f"R {name} = {self._name(node.args[2])};" for node, name in names.items()]
        lines += [f"const Mask<R> {mask} = {left} {condition.op} {right};", f"if (any({mask})) {{"]
        before = dict(self._names)
        inner = self._body([node.args[1] for node in group], given, {}, set())
        for node, name in names.items():
            inner.append(Statement([f"{name} = select({mask}, {self._name(node.args[1])}, {name});"]))
        self._names = before | names
        return Statement([*lines, *indented(self._lines(inner)), "}"], list(names.values()))

    def _name(self, node: Node) -> str:
        if not node.is_constant:
            return self._names[node]
        self.constants.append(node.value)
        return f"R(c[{len(self.constants) - 1}])"

    def _expression(self, node: Node, operands: Sequence[Node]) -> str:
        op = node.op
        parts = [self._name(operand) for operand in operands]
        if node.routine:
            return node.routine.cpp(parts, self)
        if op == "item":
            return f"{parts[0]}[{node.index}]"
        if op in ("+", "-") and len(parts) == 3:
            return f"mul_add({', '.join(parts)})"
        if op == "^" and len(parts) == 1:
            power = node.args[1].value
            if power == 0.5:
                return f"f_sqrt({parts[0]})"
            return f"whole_power<{int(power)}>({parts[0]})"
        if op == "neg":
            return f"-{parts[0]}"
        if op in COMPARISONS:
            return _selection(op, *parts, "R(1)", "R(0)")
        if op in ("where", "when") and len(parts) == 4:
            return _selection(node.args[0].op, *parts)
        if op in FUNCTIONS or op in ("^", "when"):
            return f"{ {'^': 'f_pow', 'when': 'fn_where'}.get(op, 'fn_' + op) }({', '.join(parts)})"
        return f"{parts[0]} {op} {parts[1]}"


def _selection(test: str, *parts: str) -> str:
    a, b, yes, no = parts
    if test == "!=":
        return f"select({a} == {b}, {no}, {yes})"
    return f"select({a} {test} {b}, {yes}, {no})"


def _always_read(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    if node in given:
        return ()
    if node.op == "when":
        return (*node.args[0].args, node.args[2])
    return _operands(node, given)


def _operands(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    """What a node's statement reads. One statement may stand for the node and one of its arguments."""
    op = node.op
    args = node.args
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
    if op in ("where", "when") and args[0].op in COMPARISONS and args[0] not in given:
        return (*args[0].args, *args[1:])
    return args
