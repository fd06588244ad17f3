"""A wall whose place jumps, as one that a table of steps gives."""

from __future__ import annotations

from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.tree import ONE, ZERO, apply, where
from gpusticky.model.walls import Surface
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.moves.widths import free_width
from gpusticky.stepping.routines.surfaces import direction_of
from gpusticky.stepping.state import State

_DEEP = 3.0  # widths. Mirroring the paths that are less deep is an error of order h.


class JumpingWalls:
    """A wall that jumps over a path puts it on itself, as a fast wall would. A mirror would throw it as far again."""

    def __init__(self, stepper: Stepper) -> None:
        self.walls = [wall for wall in stepper.pushing if jumps_in(wall.inside)]

    def declare(self, layout: Layout) -> None:
        """Their rows are those of `Surfaces`."""

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for wall in self.walls:
            _sweep_along(state, wall)
        return state


def _sweep_along(state: State, wall: Surface) -> None:
    # A wall that is sticky all over puts the path on itself by its own rule.
    needs_sweep = ONE
    if not wall.kappa.leaves:
        needs_sweep = apply("<=", wall.kappa, 0)
    if needs_sweep is ZERO:
        return

    # The components that it does not push only say where it is, as time does.
    place = list(state.after)
    for index in wall.pushed:
        place[index] = state.before[index]
    depth = -state.gap_at_end(wall, place)
    width = free_width(state, wall.shape.normal, state.widths)
    is_passed = needs_sweep * apply(">", depth, _DEEP * width)
    direction = state.at(direction_of(wall, state.stepper.shaped), place, state.stepper.end_time)
    for index, part in zip(state.stepper.shaped, direction, strict=True):
        state.after[index] += where(is_passed, depth * part, 0.0)
