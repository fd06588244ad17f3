"""Where and when, within a step, the stop first holds.

If the path has met one of the stop's surfaces, and the stop holds there, it ends on that surface. Otherwise the stop is
tested at the end of the step.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gpusticky.expressions.rewriting import replaced
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, state, total, when, where
from gpusticky.model.clearances import points_on
from gpusticky.model.process import Process
from gpusticky.model.stops import surfaces_that_end_paths
from gpusticky.stepping.moves.constraints import exactly_on_fixed_walls, put_back, rounding_margin, wall_demands
from gpusticky.stepping.moves.meetings import Meeting, meetings_in_step
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.projection import AT_LEAST, EXACTLY, IGNORE, Constraint, Demand

JUST_AFTER = 1e-6  # of a step: the stop is tested this much after its end, so that rounding cannot undo t >= 0.5


class _Ending(NamedTuple):
    """Of a path that stops within the step."""

    is_early: Node  # 0 if it does not, and then the rest has no meaning
    share: Node  # of the step that passed
    place: list[Node]
    touched: dict[Node, Node]  # by its flag, whether it stopped on meeting a wall


def until_stopped(motion: Motion, updates: Mapping[Node, Node], live: Node) -> dict[Node, Node]:
    """The rows' updates, with a path ended where it stops and left alone from then on."""
    scheme = motion.scheme
    flags_after = {wall.flag: motion.is_on_after(wall) for wall in motion.process.walls}
    holds_at_end = _stop_at(motion, motion.after, TIME + scheme.dt * (1 + JUST_AFTER), flags_after)
    ending = _ending(motion, flags_after, live)

    final = dict(updates)
    for x, at_stop in zip(motion.before, ending.place, strict=True):
        final[x] = at_stop
    for flag, row in scheme.gap_rows.items():
        # The path is on a wall there only if it is at both ends of the step, or has just met it.
        at_stop = where(ending.touched.get(flag, ZERO), 0.0, apply("max", row, final[row]))
        final[row] = where(ending.is_early, at_stop, final[row])
    for leaf, row in scheme.extreme_rows.items():
        index, is_highest = divmod(leaf.index, 2)
        at_stop = apply("max" if is_highest else "min", row, ending.place[index])
        final[row] = where(ending.is_early, at_stop, final[row])
    final[live] = 1 - apply("!=", where(ending.is_early, 1.0, holds_at_end), 0)
    final[state(live.index + 1)] = TIME + ending.share * scheme.dt

    step = motion.step
    step.share = live * ending.share
    step.refused = live * step.refused
    step.singular = live * step.singular
    # Just beyond its stop, a path's coefficients may not be defined, and 0 times NaN is NaN.
    step.innovations = [(component, where(live, innovation, 0.0)) for component, innovation in step.innovations]
    return {row: where(live, update, row) for row, update in final.items()}


def _stop_at(
    motion: Motion, place: Sequence[Node], t: Node, parts: Mapping[Node, Node], twins: Sequence[Node] = ()
) -> Node:
    """`parts` gives some of its parts their values. The `twins` may also have those of the start of the step."""
    stop = motion.process.stop or ZERO
    values = {**dict(zip(motion.before, place, strict=True)), TIME: t, **parts}
    (holds,) = replaced([stop], values)
    if twins:
        (before_twins,) = replaced([stop], values | {twin: twin for twin in twins})
        holds = apply("max", holds, before_twins)
    return holds


def _ending(motion: Motion, flags_after: Mapping[Node, Node], live: Node) -> _Ending:
    """With the share 1 and the step's own end, for a path that does not stop within the step."""
    meetings = meetings_in_step(motion)
    if not meetings:
        return _Ending(ZERO, ONE, motion.after, {})

    throughout = {flag: motion.scheme.read_off[flag] * after for flag, after in flags_after.items()}
    ending, is_chosen = _first_that_stops(motion, meetings, throughout)
    if _may_leave_walls(motion.process, meetings):
        ending = _back_among_walls(motion, ending, meetings, is_chosen, throughout, live)

    # All of that is dear, and is skipped in the many steps that meet nothing.
    is_any = apply(">", live * total(meeting.is_met for meeting in meetings), 0)
    place = []
    for early, after in zip(ending.place, motion.after, strict=True):
        place.append(when(is_any, where(ending.is_early, early, after), after))
    return _Ending(
        is_early=when(is_any, ending.is_early, 0.0),
        share=when(is_any, where(ending.is_early, ending.share, 1.0), 1.0),
        place=place,
        touched={flag: when(is_any, touched, 0.0) for flag, touched in ending.touched.items()},
    )


def _first_that_stops(
    motion: Motion, meetings: Sequence[Meeting], throughout: Mapping[Node, Node]
) -> tuple[_Ending, list[Node]]:
    """With a 1 for the meeting that it is, and a 0 for each of the others."""
    share = ONE
    place = list(motion.after)
    is_chosen: list[Node] = []
    for meeting in meetings:
        t = TIME + meeting.share * motion.scheme.dt
        holds = _stop_at(motion, meeting.place, t, {**throughout, **meeting.parts}, meeting.twins)
        is_first = where(meeting.is_met, apply("!=", holds, 0) * apply("<=", meeting.share, share), 0.0)
        share = where(is_first, meeting.share, share)
        place = [where(is_first, new, old) for new, old in zip(meeting.place, place, strict=True)]
        is_chosen = [*(where(is_first, 0.0, earlier) for earlier in is_chosen), is_first]

    touched: dict[Node, Node] = {}
    for meeting, is_it in zip(meetings, is_chosen, strict=True):
        touched |= {flag: is_it * is_wall for flag, is_wall in meeting.touched.items()}
    return _Ending(total(is_chosen), share, place, touched), is_chosen


def _may_leave_walls(process: Process, meetings: Sequence[Meeting]) -> bool:
    """Whether the place of some meeting may lie beyond a wall, or off one that holds the path.

    It is a point on the step's chord, moved along the normal of the surface that was met.
    """
    if process.particles:
        return True
    for wall in [wall.as_surface() for wall in process.walls]:
        for met in (meeting.surface for meeting in meetings):
            if met is None or met.flag is wall.flag:
                continue
            is_moved_across = not met.is_fixed_value and not set(met.pushed).isdisjoint(wall.pushed)
            is_outside = not points_on(process, met)[TIME].size
            if is_moved_across or is_outside or not wall.is_fixed_value:
                return True
    return False


def _back_among_walls(
    motion: Motion,
    ending: _Ending,
    meetings: Sequence[Meeting],
    is_chosen: Sequence[Node],
    throughout: Mapping[Node, Node],
    live: Node,
) -> _Ending:
    """On the surface that was met, on the walls that hold the path, and inside the others.

    If no such point is near, or the stop does not hold there, the path has not stopped.
    """
    process = motion.process
    is_on = {flag: held + ending.touched.get(flag, ZERO) for flag, held in throughout.items()}
    demands = wall_demands(process, is_on)

    margin = rounding_margin(motion, process.walls[0].as_surface(), ending.place)
    inequalities = [(meeting, is_it) for meeting, is_it in zip(meetings, is_chosen, strict=True) if not meeting.touched]
    for meeting, is_it in inequalities:
        assert meeting.surface is not None
        shape = meeting.surface.shape
        demands.append(Demand(Constraint(shape.gap, shape.normal), where(is_it, EXACTLY, IGNORE), meeting.gap))
        margin = where(is_it, apply("abs", meeting.gap), margin)
    # The path cannot be beyond another of the stop's surfaces, or it would have stopped there.
    chosen = {meeting.surface.flag: is_it for meeting, is_it in inequalities if meeting.surface}
    for surface in surfaces_that_end_paths(process) if len(meetings) > 1 else ():
        constraint = Constraint(surface.shape.gap, surface.shape.normal)
        demands.append(Demand(constraint, where(chosen[surface.flag], IGNORE, AT_LEAST)))

    t = TIME + ending.share * motion.scheme.dt
    place, is_found = put_back(motion, ending.place, t, demands, margin, live * ending.is_early)
    place = exactly_on_fixed_walls(process, place, is_on)

    parts = dict(is_on)
    for meeting, is_it in inequalities:
        for part, value in meeting.parts.items():
            parts[part] = where(is_it, value, motion.at([part], place, t)[0])
    has_twins = total(is_it for meeting, is_it in inequalities if meeting.twins)  # rounding decides those
    still_holds = apply("!=", _stop_at(motion, place, t, parts) + has_twins, 0)
    return ending._replace(is_early=ending.is_early * is_found * still_holds, place=place)
