"""A level that sticks from both sides, or is skew."""

from __future__ import annotations

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, Routine, apply, constant, where
from gpusticky.model.walls import Level
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.bridge_rule import two_sided_move

_TWO_SIDED_MOVE = Routine(two_sided_move, cost=75)


def cross_level(motion: Motion, level: Level) -> None:
    scheme = motion.scheme
    local = motion.coefficients[level.component]
    on_level = {**scheme.read_off, local.x: constant(level.at)}
    inverse_kappa = scheme.inverse_kappa(substituted(level.kappa, on_level), local.component.span.length)
    skew = substituted(level.skew, on_level)

    free = motion.after[level.component]
    free_gap = free - level.at
    word = scheme.sticking_word(local.component)
    width = scheme.at_least_narrowest(local.width)
    gap = _TWO_SIDED_MOVE(word, local.x - level.at, free_gap, width, local.shift, inverse_kappa, skew)

    # A path that the level leaves alone keeps all its digits.
    motion.after[level.component] = where(apply("==", gap, free_gap), free, gap + level.at)
    if level.holds_paths:
        motion.gaps[level.flag] = apply("!=", gap, 0)
    else:
        motion.gaps[level.flag] = ONE
