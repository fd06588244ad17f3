"""The highest and the lowest value so far."""

from __future__ import annotations

from gpusticky.expressions.tree import ONE, Node, Routine, apply
from gpusticky.schemes.bridge_rule import bridge_excess
from gpusticky.schemes.moves.motion import Motion
from gpusticky.schemes.moves.widths import held_width, left_by_walls


def extreme_after(motion: Motion, leaf: Node, row: Node) -> Node:
    """From the bridge to the free move, since a wall hides how far that went."""
    index, side = divmod(leaf.index, 2)
    local, better, worse = motion.coefficients[index], ("min", "max")[side], ("max", "min")[side]
    reached = motion.after[index]
    if local.component.is_noisy:
        end, width = motion.free[index], local.width
        if index in motion.shaped:
            end, width = (
                motion.after[index],
                held_width(motion, {index: ONE}, left_by_walls(motion, {index: ONE}), motion.widths),
            )
        excess = Routine(bridge_excess, (), 22)(motion.scheme.sticking_word(local.component), end - local.x, width)
        middle = 0.5 * (local.x + end)
        reached = apply(better, middle + excess if side else middle - excess, reached)
    if (wall := local.component.walls[side]).exists:
        reached = apply(worse, reached, wall.at)
    return apply(better, row, reached)
