"""The walls of any shape that end every path that meets them."""

from __future__ import annotations

from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.gaps import declare_gaps
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.state import State


class StoppingWalls:
    """They push no path. Their gaps are only measured, after the other walls have acted, for the stop to read."""

    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process
        self.walls = [wall for wall in self.process.surfaces if wall not in stepper.pushing]

    def declare(self, layout: Layout) -> None:
        declare_gaps(layout, self.walls, [wall.shape.gap for wall in self.walls])

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for wall in self.walls:
            state.gaps[wall.flag] = state.gap_at_end(wall, state.after)
        return state
