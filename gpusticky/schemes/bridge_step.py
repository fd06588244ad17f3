"""One step of the bridge scheme as trees: the free move, each kind of wall in turn, the extremes, and the stop."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, apply, constant, where
from gpusticky.model.starts import start_values
from gpusticky.model.walls import Pair, Surface
from gpusticky.schemes.base import Step
from gpusticky.stepping.layout import Rows
from gpusticky.stepping.moves.corners import decided_first, is_held_by, keep_on_walls
from gpusticky.stepping.moves.ends import meet_ends
from gpusticky.stepping.moves.extremes import extreme_after
from gpusticky.stepping.moves.jumping_walls import sweep_along
from gpusticky.stepping.moves.levels import cross_level
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.pairs import meet_pairs
from gpusticky.stepping.moves.stop import until_stopped
from gpusticky.stepping.moves.surfaces import meet_surfaces
from gpusticky.stepping.moves.thin_surfaces import refuse_passing_through
from gpusticky.stepping.moves.vanishing_walls import approach_vanishing_wall, mark_vanishing_wall
from gpusticky.stepping.routines.contacts import LEAST_GAP

if TYPE_CHECKING:
    from gpusticky.schemes.bridge import Bridge


def bridge_step(scheme: Bridge) -> Step:
    step = Step(_first_rows(scheme))
    motion = Motion(scheme, step)
    if scheme.process.particles:
        meet_pairs(motion, scheme.process.particles)
    else:
        _meet_walls(motion)

    updates = dict(zip(motion.before, motion.after, strict=True))
    for flag, gap in motion.gaps.items():
        updates[scheme.gap_rows[flag]] = gap
    for leaf, row in scheme.extreme_rows.items():
        updates[row] = extreme_after(motion, leaf, row)
    if scheme.live:
        updates = until_stopped(motion, updates, scheme.live)

    for row, update in updates.items():
        step.rows.set(row, update)
    return step


def _meet_walls(motion: Motion) -> None:
    for level in motion.process.levels:
        cross_level(motion, level)
    for index, local in enumerate(motion.coefficients):
        if local.component.is_noisy and index not in motion.shaped:
            meet_ends(motion, local)
    if motion.shaped:
        _meet_walls_of_any_shape(motion)
    for wall in motion.process.surfaces:
        if wall not in motion.pushing:
            motion.gaps[wall.flag] = motion.gap_at_end(wall, motion.after)


def _meet_walls_of_any_shape(motion: Motion) -> None:
    for wall in motion.pushing:
        sweep_along(motion, wall)
    vanishing = [wall for wall in motion.pushing if wall.is_vanishing]
    has_landed = {wall.flag: approach_vanishing_wall(motion, wall) for wall in vanishing}
    is_held = {wall.flag: is_held_by(motion, wall, has_landed) for wall in decided_first(motion)}
    pushed_from = list(motion.after)

    meet_surfaces(motion)
    for wall in vanishing:
        mark_vanishing_wall(motion, wall, has_landed[wall.flag])
    if is_held:
        keep_on_walls(motion, is_held, pushed_from)
    refuse_passing_through(motion)


def _first_rows(scheme: Bridge) -> Rows:
    """In the order that `Bridge` gives."""
    process = scheme.process
    start = start_values(process)
    rows = scheme.first_rows()
    for wall in process.named_walls:
        gap = ONE  # a level's row only tells whether the path is on it
        if isinstance(wall, Surface):
            gap = substituted(wall.shape.gap, start)
        elif isinstance(wall, Pair) and process.particles:
            gap = constant(process.particles.start_gap(wall))
        rows.add(where(start[wall.flag], 0.0, apply("max", gap, LEAST_GAP)))
    if process.stop:
        rows.add(1 - substituted(process.stop, start))  # whether the path is live
        rows.add()  # when it stopped
    for leaf in scheme.extreme_rows:
        rows.add(start[leaf])
    return rows
