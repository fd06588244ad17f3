"""The gaps and normals of some surfaces, as functions that `projection.py` can call at any point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import TIME, ZERO, Node, Source, Tape, placeholder, state
from gpusticky.stepping.routines.packing import Sizes
from gpusticky.stepping.routines.shapes import as_arguments, evaluated, parts_without

_BRANCH = """if (j == {j}) {{
    R found[{count}];
{body}    gap = found[0]; {copies}
}}
"""


class Constraint(NamedTuple):
    gap: Node
    normal: Mapping[int, Node]  # the gap's gradient, by component


@dataclass(frozen=True)
class Constraints:
    """As functions of a point: first the components that they rest on, then the time, and then the fixed parts."""

    components: tuple[int, ...]
    fixed_parts: tuple[Node, ...]  # these rest on neither the components nor the time, but on parameters
    gaps: tuple[Node, ...]
    normals: tuple[tuple[Node, ...], ...]  # each has an entry for each of the components

    @classmethod
    def of(cls, constraints: Sequence[Constraint], also: Sequence[int] = ()) -> Constraints:
        """`also` has components to include though no gap rests on them."""
        indices = set(also)
        trees = []
        for constraint in constraints:
            indices.update(leaf.index for leaf in constraint.gap.leaves if leaf.op == "x")
            trees += [constraint.gap, *constraint.normal.values()]
        components = sorted(indices)

        varying = [*map(state, components), TIME]
        fixed_parts = parts_without(trees, varying)
        arguments = as_arguments([*varying, *fixed_parts])
        gaps = replaced([constraint.gap for constraint in constraints], arguments)
        normals = []
        for constraint in constraints:
            normal = [constraint.normal.get(index, ZERO) for index in components]
            normals.append(tuple(replaced(normal, arguments)))
        return cls(tuple(components), tuple(fixed_parts), tuple(gaps), tuple(normals))

    @cached_property
    def sizes(self) -> Sizes:
        point = [*self.components, TIME, *self.fixed_parts]
        return {"N": len(self.components), "M": len(self.gaps), "POINT": len(point)}

    def point(self, place: Sequence[Node], t: Node) -> list[Node]:
        """The arguments of the functions. `place` has an entry for each of the components."""
        return [*place, t, *self.fixed_parts]

    @cached_property
    def _tape(self) -> Tape:
        trees = []
        for gap, normal in zip(self.gaps, self.normals, strict=True):
            trees += [gap, *normal]
        return Tape(trees)

    def at(self, point: Array) -> tuple[Array, Array]:
        """The gaps, paths × surfaces, and the normals, paths × surfaces × components."""
        values = evaluated(self._tape, list(point.T))
        by_surface = values.reshape(len(point), len(self.gaps), -1)
        return by_surface[:, :, 0], by_surface[:, :, 1:]

    def cpp(self, source: Source) -> str:
        """A function that gives the j-th gap, and fills in the entries of its normal that are not 0."""
        given = {placeholder(place): f"point[{place}]" for place in range(self.sizes["POINT"])}
        branches = []
        for j, (gap, normal) in enumerate(zip(self.gaps, self.normals, strict=True)):
            outputs = [gap]
            copies = []
            for place, part in enumerate(normal):
                if part is not ZERO:
                    copies.append(f"normal[{place}] = found[{len(outputs)}];")
                    outputs.append(part)
            body = source.statements(outputs, "found", given)
            branches.append(_BRANCH.format(j=j, count=len(outputs), body=body, copies=" ".join(copies)))
        return f"[c](int j, const R* point, R& gap, R* normal) {{\n{''.join(branches)}}}"
