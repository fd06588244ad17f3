"""The `lower` and `upper` of a component that no wall of any shape rests on."""

from __future__ import annotations

from gpusticky.expressions.tree import Node, Routine, apply, constant, where
from gpusticky.model.walls import Kind
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.bridge_rule import fold_between, sticky_chance

_FOLD_BETWEEN = Routine(fold_between, cost=5)
_STICKY_CHANCE = Routine(sticky_chance, cost=42)


def meet_ends(motion: Motion, local: Coefficients) -> None:
    component = local.component
    index = component.x.index
    free = motion.after[index]
    after = _mirrored(local, free)
    innovation = local.width * motion.scheme.noise[index]

    sticky = component.walls_of(Kind.STICKY)
    if sticky:
        is_upper = constant(sticky[0].side)
        if len(sticky) == 2:  # the one that is nearer to the middle of the step decides
            is_upper = apply(">", local.x + free, local.upper)
        wall = where(is_upper, local.upper, 0.0)
        gap = where(is_upper, local.upper - local.x, local.x)
        free_gap = where(is_upper, local.upper - free, free)
        inverse_kappa = where(is_upper, local.inverse_kappa[1], local.inverse_kappa[0])
        kept_chance = _STICKY_CHANCE(gap, free_gap, local.width, inverse_kappa)

        # free − free is NaN for a path that has blown up. Such a path does not stick, so it is noticed.
        sticks = apply(">", motion.scheme.sticking_word(component), kept_chance + kept_chance + (free - free))
        noise_off_wall = where(apply(">", gap, 0), innovation, 0.0)
        innovation = noise_off_wall + (after - wall) * where(sticks, -kept_chance, 1 - kept_chance)
        after = where(sticks, wall, after)

    motion.after[index] = after
    motion.step.innovations.append((component, innovation))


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
