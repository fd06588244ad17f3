"""An expression in one component, split into a part that is continuous at the walls and its value on each."""

from __future__ import annotations

from dataclasses import dataclass

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import TIME, ZERO, Node
from gpusticky.model.domain import SIDES, Span


@dataclass(frozen=True)
class Term:
    inside: Node
    jumps: tuple[Node, Node] = (ZERO, ZERO)  # the value on each wall, less the limit from inside

    @classmethod
    def split(cls, tree: Node, span: Span) -> Term:
        """For example, x plus twice a wall's flag is x inside, with a jump of 2 on that wall."""
        inside = substituted(tree, {span.flag(side): 0.0 for side in SIDES})
        jumps = [ZERO, ZERO]
        for side in span.walled_sides:
            if span.flag(side) not in tree.leaves:
                continue
            place = {span.x: span.ends[side]}
            flags = {span.flag(side): 1.0, span.flag(1 - side): 0.0}
            jumps[side] = substituted(tree, place | flags) - substituted(inside, place)
        lower, upper = jumps
        return cls(inside, (lower, upper))

    @property
    def trees(self) -> tuple[Node, ...]:
        return self.inside, *self.jumps

    @property
    def is_moving(self) -> bool:
        return any(TIME in tree.leaves for tree in self.trees)

    def jump(self, side: int, t: float) -> float:
        tree = self.jumps[side]
        if tree.is_constant:
            return tree.value
        return float(tree(0.0, t))

    def __bool__(self) -> bool:
        return any(tree is not ZERO for tree in self.trees)
