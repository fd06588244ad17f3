"""The `lower` and `upper` of a component that no wall of any shape rests on.

The free move is mirrored at them. At a sticky one it is then kept with the chance that `sticky_chance` gives, and
otherwise ends on the wall.
"""

from __future__ import annotations

from gpusticky.expressions.tree import Node, Routine, apply, constant, where
from gpusticky.model.domain import LOWER, UPPER
from gpusticky.model.walls import Kind
from gpusticky.stepping.coefficients import Coefficients, Stepper
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.routines.bridge_rule import fold_between, sticky_chance
from gpusticky.stepping.state import Innovation, State
from gpusticky.stepping.words import sticking_name

_FOLD_BETWEEN = Routine(fold_between, cost=5)
_STICKY_CHANCE = Routine(sticky_chance, cost=42)


class Ends:
    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process
        self.indices: list[int] = []
        if self.process.particles:  # their coordinates have no ends, and are moved by their contacts
            return
        for index, component in enumerate(self.process.components):
            if component.is_noisy and index not in stepper.shaped:
                self.indices.append(index)

    def declare(self, layout: Layout) -> None:
        for index in self.indices:
            layout.reserve_word(sticking_name(self.process, index))

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for index in self.indices:
            local = state.coefficients[index]
            free = state.after[index]
            after = _mirrored(local, free)
            innovation = local.width * state.normals[index]
            if local.component.walls_of(Kind.STICKY):
                word = noise[sticking_name(self.process, index)]
                after, innovation = _stuck_or_kept(local, free, after, innovation, word)
            state.after[index] = after
            state.innovations.append(Innovation(local.component, innovation))
        return state


def _stuck_or_kept(local: Coefficients, free: Node, mirrored: Node, free_noise: Node, word: Node) -> tuple[Node, Node]:
    """The component after the step, and its innovation."""
    sticky = local.component.walls_of(Kind.STICKY)
    if len(sticky) == 2:  # the one that is nearer to the middle of the step decides
        is_upper = apply(">", local.x + free, local.upper)
    else:
        is_upper = constant(sticky[0].side == UPPER)
    wall = where(is_upper, local.upper, 0.0)
    gap = where(is_upper, local.upper - local.x, local.x)
    free_gap = where(is_upper, local.upper - free, free)
    inverse_kappa = where(is_upper, local.inverse_kappa[UPPER], local.inverse_kappa[LOWER])
    kept_chance = _STICKY_CHANCE(gap, free_gap, local.width, inverse_kappa)

    # A word is uniform from 0 to 2. free − free is NaN for a path that has blown up, which then does not stick.
    sticks = apply(">", word, kept_chance + kept_chance + (free - free))
    noise_off_wall = where(apply(">", gap, 0), free_noise, 0.0)
    noise_of_sticking = (mirrored - wall) * where(sticks, -kept_chance, 1 - kept_chance)
    return where(sticks, wall, mirrored), noise_off_wall + noise_of_sticking


def _mirrored(local: Coefficients, free: Node) -> Node:
    """A lone wall is always at 0."""
    lower, upper = local.component.walls
    if lower.exists and upper.exists:
        return _FOLD_BETWEEN(free, local.upper)
    if lower.exists:
        return apply("abs", free)
    if upper.exists:
        return -apply("abs", free)
    return free
