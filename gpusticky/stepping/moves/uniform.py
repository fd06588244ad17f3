"""The move of the uniform scheme. `routines/uniform.py` has the formulas."""

from __future__ import annotations

from gpusticky.expressions.tree import ZERO, Node, Routine, apply, where
from gpusticky.model.process import Component
from gpusticky.model.walls import End, Kind
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.layout import Noise
from gpusticky.stepping.moves.layers import LayerMove
from gpusticky.stepping.moves.vanishing_ends import vanishing_rule
from gpusticky.stepping.routines.interval import Walls
from gpusticky.stepping.routines.uniform import uniform_margin, uniform_move, uniform_weight


class UniformMove(LayerMove):
    """One word serves a component's whole step: whether it sticks, and how far it moves if not."""

    def word_names(self) -> list[str]:
        return [_word_name(component) for component in self.noisy]

    def sticking_word(self, component: Component, noise: Noise) -> Node:
        return noise[_word_name(component)]

    def increment(self, component: Component, noise: Noise) -> Node:
        return self.sticking_word(component, noise) - 1

    def weight(self, local: Coefficients, wall: End) -> Node:
        routine = Routine(uniform_weight, (*_settings(local), wall.side), cost=12)
        return routine(*_arguments(local))

    def moved(self, local: Coefficients, noise: Noise) -> Node:
        word = self.sticking_word(local.component, noise)
        routine = Routine(uniform_move, _settings(local), cost=18)
        after = routine(word, *_arguments(local))
        if self.stepper.may_stall(local.component):
            after = _if_stalled(local, after)
        if not local.component.walls_of(Kind.VANISHING):
            return after

        above = 1 - 0.5 * word
        below = 0.5 * word
        zone = local.width
        rule = vanishing_rule(local)
        return rule(local.x, local.width, local.shift, local.upper, above, below, zone, after)


def probability_margin(local: Coefficients) -> Node:
    """Not negative where λ, the chance to move, is a probability."""
    routine = Routine(uniform_margin, _settings(local), cost=3)
    return routine(*_arguments(local))


def _word_name(component: Component) -> str:
    return f"step of {component.name}"


def _settings(local: Coefficients) -> tuple[Walls, bool, bool]:
    """The walls, whether the width varies, and whether there is a drift."""
    return Walls.of(local.component, Kind.OPEN), not local.width.is_fixed, local.shift is not ZERO


def _arguments(local: Coefficients) -> list[Node]:
    return [local.x, local.width, local.shift, local.upper, *local.inverse_kappa]


def _if_stalled(local: Coefficients, after: Node) -> Node:
    """With no noise, a path that the drift carries into a sticky wall stays on it."""
    for wall in local.component.walls_of(Kind.STICKY):
        drifted_gap = local.distance(wall) + local.inward_shift(wall)
        gap = where(apply("==", local.sigma, 0), drifted_gap, 1.0)
        after = where(apply("<", gap, 0), wall.position, after)
    return after
