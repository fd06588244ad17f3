"""A step is a list of moves. Each declares what it needs, and then they are applied in turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from gpusticky.expressions.tree import Node
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import Layout, Noise, Rows, component_name, gap_name
from gpusticky.stepping.state import Innovation, State


class Move(Protocol):
    """One part of a step: the free move, a kind of wall, the extremes, the stop.

    A move that has nothing to act on, as that of levels in a process with none, leaves the state as it is.
    """

    def declare(self, layout: Layout) -> None:
        """Add this move's rows of state, with their starts, and its random numbers."""

    def apply(self, state: State, noise: Noise) -> State:
        """The state after this move. The one that was passed in stays as it is."""


@dataclass(frozen=True)
class Step:
    """Every row after a step, and what the sums along a path need to know of it. `State` explains the members."""

    rows: Rows
    noise: Noise
    share: Node
    refused: Node
    singular: Node
    innovations: list[Innovation]


def layout_of(moves: Sequence[Move], start: Mapping[Node, Node]) -> Layout:
    layout = Layout(start)
    for move in moves:
        move.declare(layout)
    return layout


def take_step(stepper: Stepper, moves: Sequence[Move], layout: Layout) -> Step:
    """`layout` is that of these moves."""
    rows = layout.rows()
    noise = layout.noise()
    state = State.unmoved(stepper, rows)
    for move in moves:
        state = move.apply(state, noise)

    for component, after in zip(stepper.process.components, state.after, strict=True):
        rows.set(component_name(component), after)
    for wall in stepper.process.named_walls:
        rows.set(gap_name(wall), state.gaps[wall.flag])
    for name, update in state.updates.items():
        rows.set(name, update)
    return Step(rows, noise, state.share, state.refused, state.singular, state.innovations)
