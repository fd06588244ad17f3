"""The gaps and directions of walls of any shape, as functions that a projection can call at any point.

`Shapes` evaluates them in NumPy, and writes them as the struct that `kernels/surfaces.h` takes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import largest_parts, replaced
from gpusticky.expressions.tree import Node, Source, Tape, cost_of, placeholder
from gpusticky.stepping.routines.packing import as_columns

_MOST_INLINED = 600  # instructions for all the walls' shapes; beside that many, a call costs next to nothing

_FUNCTION = """\
    template <class R> static {linkage} void {name}(int j, const R* x, const R* fixed, const Scalar<R>* c, R* out) {{
{branches}    }}
"""


def parts_without(trees: Sequence[Node], varying: Sequence[Node]) -> list[Node]:
    """The largest parts of `trees` that rest on some leaf or parameter, but on none of the `varying` leaves."""

    def is_part(node: Node) -> bool:
        return bool(node.leaves or node.params) and node.leaves.isdisjoint(varying)

    return largest_parts(trees, is_part)


def as_arguments(parts: Sequence[Node]) -> Mapping[Node, Node]:
    """The leaf that stands for each part in a function that takes them in this order."""
    return {part: placeholder(place) for place, part in enumerate(parts)}


def evaluated(tape: Tape, arguments: Sequence[Array]) -> Array:
    """paths × outputs, for a function whose leaves come from `as_arguments`."""
    values = {placeholder(place): argument for place, argument in enumerate(arguments)}
    first = arguments[0]
    outputs = tape.run(values, first.dtype)
    # The extra column gives a row to each path, even if every output is constant.
    return as_columns([*outputs, first])[:, :-1]


@dataclass(frozen=True)
class Shapes:
    """Each wall's gap and direction. Their arguments are the coordinates, and then the fixed parts.

    A fixed part rests on no coordinate, but on the time or on parameters. It is worked out once for a step.
    """

    gaps: tuple[Node, ...]
    directions: tuple[tuple[Node, ...], ...]  # each has an entry for each coordinate

    @classmethod
    def of(
        cls, gaps: Sequence[Node], directions: Sequence[Sequence[Node]], coordinates: Sequence[Node]
    ) -> tuple[Shapes, list[Node]]:
        """The shapes, and their fixed parts."""
        trees = list(gaps)
        for direction in directions:
            trees += direction
        fixed_parts = parts_without(trees, coordinates)

        arguments = as_arguments([*coordinates, *fixed_parts])
        own_gaps = replaced(gaps, arguments)
        own_directions = [tuple(replaced(direction, arguments)) for direction in directions]
        return cls(tuple(own_gaps), tuple(own_directions)), fixed_parts

    @cached_property
    def _direction_parts(self) -> list[Node]:
        parts: list[Node] = []
        for direction in self.directions:
            parts += direction
        return parts

    @cached_property
    def cost(self) -> int:
        """About how many instructions all the gaps and directions take."""
        return cost_of([*self.gaps, *self._direction_parts])

    @cached_property
    def _is_long(self) -> bool:
        """Whether its code is too long to be copied to each place in a step that asks for a gap or a direction."""
        stores = len(self.gaps) + len(self._direction_parts)
        return self.cost + stores > _MOST_INLINED

    @cached_property
    def _gap_tape(self) -> Tape:
        return Tape(self.gaps)

    @cached_property
    def _direction_tape(self) -> Tape:
        return Tape(self._direction_parts)

    def gaps_at(self, x: Array, fixed_parts: Array) -> Array:
        """paths × walls."""
        return evaluated(self._gap_tape, [*x.T, *fixed_parts.T])

    def directions_at(self, x: Array, fixed_parts: Array) -> Array:
        """paths × walls × coordinates."""
        parts = evaluated(self._direction_tape, [*x.T, *fixed_parts.T])
        return parts.reshape(len(x), len(self.gaps), -1)

    def cpp(self, source: Source) -> str:
        """The member functions `gap` and `direction`. Each fills `out` for the j-th wall."""
        gap = self._cpp_function("gap", [[gap] for gap in self.gaps], source)
        direction = self._cpp_function("direction", self.directions, source)
        return gap + direction

    def _cpp_function(self, name: str, outputs_by_wall: Sequence[Sequence[Node]], source: Source) -> str:
        branches = []
        for j, outputs in enumerate(outputs_by_wall):
            body = source.statements(outputs, "out", self._cpp_leaves(outputs), never_inline=self._is_long)
            branches.append(f"    if (j == {j}) {{\n{body}    }}\n")

        linkage = "INLINE"
        if self._is_long:
            linkage = "LOOPED"
        return _FUNCTION.format(linkage=linkage, name=name, branches="".join(branches))

    def _cpp_leaves(self, trees: Sequence[Node]) -> dict[Node, str]:
        coordinate_count = len(self.directions[0])
        spelt = {}
        for tree in trees:
            for leaf in tree.leaves:
                if leaf.index < coordinate_count:
                    spelt[leaf] = f"x[{leaf.index}]"
                else:
                    spelt[leaf] = f"fixed[{leaf.index - coordinate_count}]"
        return spelt
