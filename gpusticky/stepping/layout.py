"""The numbers that make up a path's state, each with its value at the start and after a step."""

from __future__ import annotations

from dataclasses import dataclass, field

from gpusticky.expressions.tree import ZERO, Node, state


@dataclass
class Rows:
    """Row i is the leaf `state(i)`. A start may rest on words, which are drawn for it alone."""

    starts: list[Node] = field(default_factory=list)
    updates: list[Node] = field(default_factory=list)

    def copy(self) -> Rows:
        return Rows(list(self.starts), list(self.updates))

    def add(self, start: Node = ZERO) -> Node:
        """A new row, which keeps its value until it is `set`."""
        self.starts.append(start)
        self.updates.append(state(len(self.updates)))
        return self.updates[-1]

    def set(self, row: Node, update: Node) -> None:
        self.updates[row.index] = update

    def plus(self, row: Node, term: Node) -> tuple[Node, Node]:
        """row + term by Kahan's summation, and the new row that holds what rounding has added so far."""
        carry = self.add()
        corrected = term - carry
        after = row + corrected
        self.set(carry, (after - row) - corrected)
        return after, carry

    def sum(self, term: Node, start: Node = ZERO) -> Node:
        """`start` plus `term` at each step so far."""
        if term is ZERO:
            return start
        row = self.add(start)
        after, carry = self.plus(row, term)
        self.set(row, after)
        return row - carry

    def count(self, term: Node) -> Node:
        """A sum whose rounding does not matter."""
        if term is ZERO:
            return ZERO
        row = self.add()
        self.set(row, row + term)
        return row
