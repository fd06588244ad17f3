"""Trees as C++ statements on a number type R.

Each use of a constant reads a slot of its own in `c`, so the text changes only with the form of the trees.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from gpusticky.expressions.functions import FUNCTIONS
from gpusticky.expressions.long_functions import Statement, in_one_piece, in_parts, indented
from gpusticky.expressions.operations import COMPARISONS
from gpusticky.expressions.tree import Node, apply, walk

# Up to these sizes a function builds in a few seconds as it stands, and its numbers can stay in registers.
_MOST_LINES = 1500
_MOST_LISTED_INPUTS = 600
_LARGEST_WHOLE_POWER = 64  # that is multiplied out. A larger one goes through `f_pow`.


@dataclass
class _Scope:
    """What holds for one run of statements: those of a function, or those inside one `if`.

    All the `when` nodes that share a condition are worked out in one block, which is skipped if no lane meets it.
    Blocks do not nest: inside one, a `when` is a plain `where`.
    """

    given: Mapping[Node, str]  # the text of the leaves, and of any other node that is not worked out here
    blocks: dict[Node, list[Node]] = field(default_factory=dict)  # by condition, the `when` nodes
    outside_blocks: set[Node] = field(default_factory=set)  # all that is read whichever blocks are skipped

    @classmethod
    def with_blocks(cls, outputs: Sequence[Node], given: Mapping[Node, str]) -> _Scope:
        always_read = walk(outputs, partial(_always_read, given=given))
        scope = cls(given, outside_blocks=set(always_read))
        for node in always_read:
            if node.op == "when" and node not in given:
                condition = node.args[0]
                scope.blocks.setdefault(condition, []).append(node)
        return scope

    def block_of(self, node: Node) -> list[Node]:
        """The `when` nodes that are worked out together with this one. Empty if it is in no block."""
        if node.op != "when" or node in self.given:
            return []
        return self.blocks.get(node.args[0], [])

    def read_by(self, block: Sequence[Node]) -> list[Node]:
        """What must stand before a block: its condition's sides, its values if skipped, and what it shares."""

        def read_inside(node: Node) -> Sequence[Node]:
            if node in self.outside_blocks or node in self.given:
                return ()
            return _operands(node, self.given)

        condition = block[0].args[0]
        if_met = [node.args[1] for node in block]
        if_skipped = [node.args[2] for node in block]
        shared = [node for node in walk(if_met, read_inside) if node in self.outside_blocks]
        return list(condition.args) + if_skipped + shared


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
        outer_names = self._names  # a routine may ask for statements of its own while a call to it is written
        self._names = {}
        body = self._body(outputs, _Scope.with_blocks(outputs, given))
        for index, node in enumerate(outputs):
            body.append(Statement([f"{target}[{index}] = {self._name(node)};"]))
        self._names = outer_names
        return "".join(f"    {line}\n" for line in self._lines(body, never_inline))

    def _lines(self, body: Sequence[Statement], never_inline: bool = False) -> list[str]:
        lines = in_one_piece(body)
        if never_inline or len(lines) > _MOST_LINES:
            return in_parts(body, f"{self._fresh()}_passed")
        return lines

    def _body(self, roots: Sequence[Node], scope: _Scope) -> list[Statement]:
        """Statements that give a name to each root, and to all below it that has none yet."""

        def reads(node: Node) -> Sequence[Node]:
            if node in self._names or node in scope.given:
                return ()
            block = scope.block_of(node)
            if block:
                return scope.read_by(block)
            return _operands(node, scope.given)

        body: list[Statement] = []
        for node in walk(roots, reads):
            if node.is_constant or node in self._names:
                continue
            block = scope.block_of(node)
            if block:
                body.append(self._block(block, scope.given))
            else:
                body += self._define(node, scope.given)
        return body

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def _define(self, node: Node, given: Mapping[Node, str]) -> list[Statement]:
        """Statements that give a name to one node, whose operands have theirs."""
        name = self._fresh()
        self._names[node] = name
        if node in given:
            text = given[node]
        elif node.routine and node.routine.results:
            inputs = self._inputs(f"{name}_in", node.args)
            call = node.routine.cpp([f"{name}_in", name, "c"], self)
            return [*inputs, Statement([f"{call};"], declares=f"R {name}[{node.routine.results}];")]
        else:
            text = self._expression(node, _operands(node, given))
        return [Statement([f"const R {name} = {text};"], defines=[name])]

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
        values = [0.0] * len(args)
        for place, arg in enumerate(args):
            if arg.is_constant:
                values[place] = arg.value
            elif arg in first_place:
                repeats += [place, first_place[arg]]
            else:
                first_place[arg] = place

        constants = self.array(values)
        fill = f"ROLLED for (int i = 0; i < {len(args)}; ++i) {array}[i] = R({constants}[i]);"
        body = [Statement([fill], declares=f"R {array}[{len(args)}];")]
        for arg, place in first_place.items():
            body.append(Statement([f"{array}[{place}] = {self._name(arg)};"]))
        if repeats:
            places = self.array(repeats)
            copy = f"{array}[int({places}[i])] = {array}[int({places}[i + 1])];"
            body.append(Statement([f"ROLLED for (int i = 0; i < {len(repeats)}; i += 2) {copy}"]))
        return body

    def _block(self, block: Sequence[Node], given: Mapping[Node, str]) -> Statement:
        """Each `when(a < b, yes, no)` of a block, in the form

        R v2 = no;
        const Mask<R> v1 = a < b;
        if (any(v1)) { ...; v2 = select(v1, yes, v2); }
        """
        condition = block[0].args[0]
        mask = self._fresh()
        names = {node: self._fresh() for node in block}
        left = self._name(condition.args[0])
        right = self._name(condition.args[1])

        lines = []
        for node, name in names.items():
            _, _, if_skipped = node.args
            lines.append(f"R {name} = {self._name(if_skipped)};")
        lines.append(f"const Mask<R> {mask} = {left} {condition.op} {right};")

        outer_names = dict(self._names)  # names that are given inside the braces end with them
        if_met = [node.args[1] for node in block]
        inner = self._body(if_met, _Scope(given))
        for name, value in zip(names.values(), if_met, strict=True):
            inner.append(Statement([f"{name} = select({mask}, {self._name(value)}, {name});"]))
        self._names = outer_names | names

        lines.append(f"if (any({mask})) {{")
        lines += indented(self._lines(inner))
        lines.append("}")
        return Statement(lines, defines=list(names.values()))

    def _name(self, node: Node) -> str:
        """The text for a node that is already defined. A constant takes a new slot each time."""
        if not node.is_constant:
            return self._names[node]
        self.constants.append(node.value)
        return f"R(c[{len(self.constants) - 1}])"

    def _expression(self, node: Node, operands: Sequence[Node]) -> str:
        """`operands` are those that `_operands` gives. If they are not the node's arguments, a shorter form applies."""
        op = node.op
        parts = [self._name(operand) for operand in operands]
        listed = ", ".join(parts)
        if node.routine:
            return node.routine.cpp(parts, self)
        if op == "item":
            return f"{parts[0]}[{node.index}]"
        if op == "neg":
            return f"-{parts[0]}"
        if op == "^":
            return _power(node.args[1], parts)
        if op in COMPARISONS:
            left, right = parts
            return _selection(op, left, right, "R(1)", "R(0)")
        if op in ("where", "when"):
            if len(operands) == len(node.args):
                return f"fn_where({listed})"
            left, right, yes, no = parts
            return _selection(node.args[0].op, left, right, yes, no)
        if op in FUNCTIONS:
            return f"fn_{op}({listed})"
        if len(operands) > len(node.args):
            return f"mul_add({listed})"
        left, right = parts
        return f"{left} {op} {right}"


def _has_short_form(exponent: Node) -> bool:
    """Whether a power is written as a square root or as products, with the exponent in the text."""
    if not exponent.is_constant:
        return False
    value = exponent.value
    return value == 0.5 or (value.is_integer() and abs(value) <= _LARGEST_WHOLE_POWER)


def _power(exponent: Node, parts: Sequence[str]) -> str:
    if not _has_short_form(exponent):
        return f"f_pow({', '.join(parts)})"
    (base,) = parts
    if exponent.value == 0.5:
        return f"f_sqrt({base})"
    return f"whole_power<{int(exponent.value)}>({base})"


def _selection(comparison: str, left: str, right: str, yes: str, no: str) -> str:
    if comparison == "!=":
        return f"select({left} == {right}, {no}, {yes})"
    return f"select({left} {comparison} {right}, {yes}, {no})"


def _always_read(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    """What a node reads even if its block is skipped."""
    if node in given:
        return ()
    if node.op == "when":
        condition, _, if_skipped = node.args
        return (*condition.args, if_skipped)
    return _operands(node, given)


def _operands(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    """What a node's statement reads. One statement may stand for the node and one of its arguments."""
    if node.op in ("+", "-"):
        return _operands_of_sum(node, given)
    if node.op == "^":
        base, exponent = node.args
        if _has_short_form(exponent):
            return (base,)
    if node.op in ("where", "when"):
        condition, yes, no = node.args
        if condition.op in COMPARISONS and condition not in given:
            return (*condition.args, yes, no)
    return node.args


def _operands_of_sum(node: Node, given: Mapping[Node, str]) -> Sequence[Node]:
    """a, b and c, if a sum or a difference can be written as a·b + c. Otherwise its two arguments."""
    left, right = node.args
    if left.op == "*" and left not in given:
        a, b = left.args
        if node.op == "-":
            return a, b, apply("neg", right)
        return a, b, right
    if right.op == "*" and right not in given:
        a, b = right.args
        if node.op == "-":
            return apply("neg", a), b, left
        return a, b, left
    return node.args
