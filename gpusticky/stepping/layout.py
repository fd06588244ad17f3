"""The named rows of a path's state, and the named random numbers of a step.

The moves of a scheme declare theirs in a `Layout`, which then numbers them. Row i is the leaf `state(i)` in a tree,
and random number i is the leaf `word(i)`: 2u, with u uniform on (0, 1].
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from gpusticky.expressions.tree import ZERO, Node, state, word
from gpusticky.model.process import Component
from gpusticky.model.walls import Wall


class Role(IntEnum):
    """What a row holds. The rows that moves declare are numbered in this order."""

    COMPONENT = 0
    GAP = 1  # to a named wall; 0 on the wall
    LIVE = 2  # 1 until the path stops
    STOP_TIME = 3
    EXTREME = 4
    CARRY = 5  # what rounding has added to another row so far
    STOP_GAP = 6  # the signed distance to an inequality of the stop
    SUM = 7  # of a term at each step
    ALARM = 8  # infinite once a step has failed a check
    TIME = 9  # of a path that keeps its own
    STEP = 10  # the length of a step
    INNOVATION = 11  # of the last step
    PARAM = 12  # an expression in parameters, such as 1/κ. No step changes it.


class RowName(NamedTuple):
    """A row keeps its name from one build of a problem to the next, even where its number changes."""

    role: Role
    label: str = ""  # which one, where a role has several rows

    def __str__(self) -> str:
        role = self.role.name.lower().replace("_", " ")
        if self.label:
            return f"{role} '{self.label}'"
        return role


LIVE = RowName(Role.LIVE)
STOP_TIME = RowName(Role.STOP_TIME)


def component_name(component: Component) -> RowName:
    return RowName(Role.COMPONENT, component.name)


def gap_name(wall: Wall) -> RowName:
    return RowName(Role.GAP, wall.name)


def carry_name(name: RowName) -> RowName:
    return RowName(Role.CARRY, str(name))


def compensated_sum(value: Node, carry: Node, term: Node) -> tuple[Node, Node]:
    """value + term by Kahan's summation, and the next carry. The exact sum is about the value less the carry."""
    corrected = term - carry
    after = value + corrected
    return after, (after - value) - corrected


class Rows:
    """Each row's name, its value at the start, and its value after a step.

    A start may rest on words, which are drawn for the start alone.
    """

    def __init__(self) -> None:
        self.names: list[RowName] = []
        self.starts: list[Node] = []
        self.updates: list[Node] = []
        self._leaves: dict[RowName, Node] = {}

    def copy(self) -> Rows:
        copied = Rows()
        for name, start, update in zip(self.names, self.starts, self.updates, strict=True):
            copied.add(name, start)
            copied.set(name, update)
        return copied

    def __getitem__(self, name: RowName) -> Node:
        """The leaf that stands for this row. Its `index` is the row's number."""
        return self._leaves[name]

    def get(self, name: RowName) -> Node | None:
        return self._leaves.get(name)

    def add(self, name: RowName, start: Node = ZERO) -> Node:
        """A new last row, which keeps its value until it is `set`."""
        if name in self._leaves:
            raise ValueError(f"two rows are named {name}")
        leaf = state(len(self.names))
        self._leaves[name] = leaf
        self.names.append(name)
        self.starts.append(start)
        self.updates.append(leaf)
        return leaf

    def set(self, name: RowName, update: Node) -> None:
        self.updates[self[name].index] = update

    def sum(self, label: str, term: Node, start: Node = ZERO) -> Node:
        """`start` plus `term` at each step so far, with a carry. A term that is 0 takes no rows."""
        if term is ZERO:
            return start
        name = RowName(Role.SUM, label)
        value = self.add(name, start)
        carry = self.add(carry_name(name))
        next_value, next_carry = compensated_sum(value, carry, term)
        self.set(name, next_value)
        self.set(carry_name(name), next_carry)
        return value - carry

    def count(self, label: str, term: Node) -> Node:
        """A sum whose rounding does not matter."""
        if term is ZERO:
            return ZERO
        name = RowName(Role.SUM, label)
        value = self.add(name)
        self.set(name, value + term)
        return value


class Noise:
    """The words of one step, by name. A seed's paths rest on their numbers, so that order must not change."""

    def __init__(self, numbered: Sequence[str], reserved: Iterable[str]) -> None:
        self.names = list(numbered)  # the i-th is the name of `word(i)`
        self._reserved = set(reserved)

    def __getitem__(self, name: str) -> Node:
        """A word that was only reserved takes the next number when it is first asked for."""
        if name not in self.names:
            if name not in self._reserved:
                raise KeyError(f"no move has declared the word '{name}'")
            self.names.append(name)
        return word(self.names.index(name))


class _Declared(NamedTuple):
    name: RowName
    start: Node
    rank: int


class Layout:
    """What the moves of one step have declared."""

    def __init__(self, start: Mapping[Node, Node]) -> None:
        """`start` has each component, extreme and flag, and the time, where a path begins."""
        self.start = start
        self._rows: list[_Declared] = []
        self._numbered_words: list[str] = []
        self._reserved_words: set[str] = set()

    def add_row(self, name: RowName, start: Node = ZERO, rank: int = 0) -> None:
        """Rows are numbered by their role, then by their `rank`, and then in the order of these calls."""
        self._rows.append(_Declared(name, start, rank))

    def add_component(self, component: Component) -> None:
        self.add_row(component_name(component), self.start[component.x], rank=component.x.index)

    def add_word(self, name: str) -> None:
        """A random number that each step draws. It takes the next number."""
        if name in self._numbered_words:
            raise ValueError(f"two words are named '{name}'")
        self._numbered_words.append(name)

    def reserve_word(self, name: str) -> None:
        """A random number that is drawn only if a move asks for it. Moves that reserve the same name share it."""
        self._reserved_words.add(name)

    def rows(self) -> Rows:
        rows = Rows()
        for declared in sorted(self._rows, key=lambda row: (row.name.role, row.rank)):
            rows.add(declared.name, declared.start)
        return rows

    def noise(self) -> Noise:
        return Noise(self._numbered_words, self._reserved_words)
