"""The highest or the lowest value of one component, and the directions that go with it."""

from __future__ import annotations

from dataclasses import dataclass

from gpusticky.expressions.tree import Node, apply
from gpusticky.model.domain import UPPER
from gpusticky.model.process import Component, Process
from gpusticky.stepping.layout import Role, RowName


@dataclass(frozen=True)
class Extreme:
    """Outward is up for the highest value, and down for the lowest."""

    leaf: Node  # what stands for it in an expression
    component: Component
    side: int

    @classmethod
    def of(cls, process: Process, leaf: Node) -> Extreme:
        index, side = divmod(leaf.index, 2)
        return cls(leaf, process.components[index], side)

    @property
    def index(self) -> int:
        """Of its component."""
        return self.component.x.index

    @property
    def is_highest(self) -> bool:
        return self.side == UPPER

    @property
    def name(self) -> RowName:
        if self.is_highest:
            return RowName(Role.EXTREME, f"highest({self.component.name})")
        return RowName(Role.EXTREME, f"lowest({self.component.name})")

    @property
    def outward(self) -> int:
        if self.is_highest:
            return 1
        return -1

    def further(self, a: Node, b: Node) -> Node:
        if self.is_highest:
            return apply("max", a, b)
        return apply("min", a, b)

    def nearer(self, a: Node, b: Node) -> Node:
        if self.is_highest:
            return apply("min", a, b)
        return apply("max", a, b)

    def beyond(self, a: Node, b: Node) -> Node:
        """By how much a is further out than b."""
        if self.is_highest:
            return a - b
        return b - a

    def moved_out(self, a: Node, distance: Node) -> Node:
        if self.is_highest:
            return a + distance
        return a - distance
