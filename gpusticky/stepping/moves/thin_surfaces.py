"""A surface with two faces close together: a plate, a shell or a band.

The gap is the distance to the nearer face. So a step that ends beyond the middle shows no sign of having gone through.
Two things give it away: the normal has turned round, and one end of the step lies behind the tangent plane of the face
that is nearest to the other. On a curved shell, only the plane of the outer face is sure to have that property.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gpusticky.expressions.tree import Node, apply, total, where
from gpusticky.model.clearances import thinness_of
from gpusticky.model.walls import Surface
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.moves.widths import Direction, dot
from gpusticky.stepping.routines.gaussian import FARTHEST
from gpusticky.stepping.state import State

_WIDTHS = 2 * FARTHEST  # no step gets half way through a surface that is thicker


class ThinWalls:
    """A step that has gone through a thin wall is refused: the path stays where it was."""

    def __init__(self, stepper: Stepper) -> None:
        self.walls = [wall for wall in stepper.pushing if is_thin(stepper, wall)]

    def declare(self, layout: Layout) -> None:
        """Their rows are those of `Surfaces`."""

    def apply(self, state: State, noise: Noise) -> State:
        if not self.walls:
            return state
        state = state.copy()
        passed = [has_passed(state, wall, state.gap_before(wall), state.after) for wall in self.walls]
        state.refuse(total(passed))
        return state


def is_thin(stepper: Stepper, surface: Surface) -> bool:
    """Where parameters decide that, it is taken to be. The test for a thin wall does no harm at a thick one."""
    process = stepper.process
    is_sphere = surface.shape.is_exact and len(surface.pushed) > 1
    if surface.inside.params and not (surface.is_flat or is_sphere or process.particles):
        return True
    thinness = thinness_of(process, surface)
    if thinness is None:
        return False
    if any(process.components[index].sigma.params for index in surface.pushed):
        return True
    return thinness.thickness < _WIDTHS * thinness.sigma * math.sqrt(stepper.h)


def _along(state: State, direction: Direction, place: Sequence[Node]) -> Node:
    return total(part * (place[index] - state.before[index]) for index, part in direction.items())


def gap_to_first_face(state: State, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """From `place` to the tangent plane at the point that was nearest at the start, when the gap was `before`."""
    return before + _along(state, surface.slope_direction, place)


def has_passed(state: State, surface: Surface, before: Node, place: Sequence[Node]) -> Node:
    """1 if the straight line to `place` goes in at one face, and more than half way to the other."""
    here = surface.slope_direction
    parts_there = state.at(list(here.values()), place, state.stepper.end_time)
    there = dict(zip(here, parts_there, strict=True))
    has_turned = apply("<", dot(here, there), 0)

    side = where(apply("<", before, 0), -1.0, 1.0)
    end_from_first_face = side * gap_to_first_face(state, surface, before, place)
    start_from_last_face = side * (state.gap_at_end(surface, place) - _along(state, there, place))
    return has_turned * apply("<", apply("min", end_from_first_face, start_from_last_face), 0)
