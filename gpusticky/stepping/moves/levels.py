"""A level that sticks from both sides, or is skew. `two_sided_move` has the rule."""

from __future__ import annotations

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, Node, Routine, apply, where
from gpusticky.model.walls import Level
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.gaps import declare_gaps
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.routines.bridge_rule import two_sided_move
from gpusticky.stepping.state import State
from gpusticky.stepping.words import sticking_name

_TWO_SIDED_MOVE = Routine(two_sided_move, cost=75)


class Levels:
    """A level's row only tells whether the path is on it: it is 0 there, and 1 elsewhere."""

    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process
        self.levels = stepper.process.levels

    def declare(self, layout: Layout) -> None:
        declare_gaps(layout, self.levels, [ONE for _ in self.levels])
        for level in self.levels:
            layout.reserve_word(sticking_name(self.process, level.component))

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for level in self.levels:
            _cross(state, level, noise[sticking_name(self.process, level.component)])
        return state


def _cross(state: State, level: Level, word: Node) -> None:
    stepper = state.stepper
    local = state.coefficients[level.component]
    on_level = {**stepper.read_off, local.x: level.position}
    inverse_kappa = stepper.inverse_kappa(substituted(level.kappa, on_level), local.component.span.length)
    skew = substituted(level.skew, on_level)

    free = state.after[level.component]
    free_gap = free - level.position
    width = stepper.at_least_narrowest(local.width)
    gap = _TWO_SIDED_MOVE(word, local.x - level.position, free_gap, width, local.shift, inverse_kappa, skew)

    # A path that the level leaves alone keeps all its digits.
    state.after[level.component] = where(apply("==", gap, free_gap), free, gap + level.position)
    if level.holds_paths:
        state.gaps[level.flag] = apply("!=", gap, 0)
    else:
        state.gaps[level.flag] = ONE
