"""The move of the components that have no noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gpusticky.expressions.tree import ZERO, Node, apply, where
from gpusticky.model.domain import UPPER
from gpusticky.model.process import Component
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import Layout, Noise, carry_name, compensated_sum, component_name
from gpusticky.stepping.state import State


class Drift:
    """x + b h, as far as a wall. Such steps are alike, so their roundings would add up, and each keeps a carry."""

    def __init__(self, stepper: Stepper, drawn: Callable[[Noise], Sequence[Coefficients]] | None = None) -> None:
        """`drawn` gives the coefficients of a scheme that draws its tests of the walls."""
        self.stepper = stepper
        self.drawn = drawn
        self.quiet = [component for component in stepper.process.components if not component.is_noisy]

    def _drifts(self, component: Component) -> bool:
        return self.stepper.free_coefficients[component.x.index].shift is not ZERO

    def declare(self, layout: Layout) -> None:
        for component in self.quiet:
            layout.add_component(component)
            if self._drifts(component):
                layout.add_row(carry_name(component_name(component)))

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for component in self.quiet:
            index = component.x.index
            after = state.after[index]
            if self._drifts(component):
                carry = carry_name(component_name(component))
                after, state.updates[carry] = compensated_sum(after, state.rows[carry], self._shift(index, noise))
            state.after[index] = _within_walls(component, after)
        return state

    def _shift(self, index: int, noise: Noise) -> Node:
        if self.drawn:
            return self.drawn(noise)[index].shift
        return self.stepper.free_coefficients[index].shift


def _within_walls(component: Component, x: Node) -> Node:
    for wall in component.walls:
        if not wall.exists:
            continue
        if wall.side == UPPER:
            is_beyond = apply(">", x, wall.position)
        else:
            is_beyond = apply("<", x, wall.position)
        # x − x is NaN for a path that has blown up, so the wall does not hide it.
        x = where(is_beyond, (x - x) + wall.position, x)
    return x
