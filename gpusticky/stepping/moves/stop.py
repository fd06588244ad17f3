"""Where and when, within a step, the stop first holds.

If the path has met one of the stop's surfaces, and the stop holds there, it ends on that surface. Otherwise the stop is
tested at the end of the step.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, total, when, where
from gpusticky.model.clearances import points_on
from gpusticky.model.process import Process
from gpusticky.model.stops import crossings_of, is_enough_to_stop, surfaces_that_end_paths
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.layout import LIVE, STOP_TIME, Layout, Noise, Role
from gpusticky.stepping.moves.constraints import exactly_on_fixed_walls, put_back, rounding_margin, wall_demands
from gpusticky.stepping.moves.meetings import Meeting, declare_meetings, meetings_in_step
from gpusticky.stepping.routines.projection import AT_LEAST, EXACTLY, IGNORE, Constraint, Demand
from gpusticky.stepping.state import Innovation, State

JUST_AFTER = 1e-6  # of a step: the stop is tested this much after its end, so that rounding cannot undo t >= 0.5


class _Ending(NamedTuple):
    """Of a path that stops within the step."""

    is_early: Node  # 0 if it does not, and then the rest has no meaning
    share: Node  # of the step that passed
    place: list[Node]
    touched: dict[Node, Node]  # by its flag, whether it stopped on meeting a wall


class Stop:
    """Ends a path where it stops, and from then on undoes whatever the moves before this one do to it."""

    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process

    def declare(self, layout: Layout) -> None:
        if not self.process.stop:
            return
        holds_at_start = substituted(self.process.stop, layout.start)
        layout.add_row(LIVE, 1 - holds_at_start)
        layout.add_row(STOP_TIME)  # while a path is live, this is its time
        declare_meetings(layout, self.process)

    def apply(self, state: State, noise: Noise) -> State:
        if not self.process.stop:
            return state
        state = state.copy()
        dt = state.stepper.dt
        flags_after = {wall.flag: state.is_on_after(wall) for wall in self.process.walls}
        holds_at_end = _stop_at(state, state.after, TIME + dt * (1 + JUST_AFTER), flags_after)
        ending = _ending(state, flags_after, noise)

        _cut_short(state, ending)
        has_stopped = apply("!=", where(ending.is_early, 1.0, holds_at_end), 0)
        state.updates[LIVE] = 1 - has_stopped
        state.updates[STOP_TIME] = TIME + ending.share * dt
        _only_if_live(state)
        return state


def _cut_short(state: State, ending: _Ending) -> None:
    """Put a path that stops within the step where it stops."""
    state.after = list(ending.place)
    state.share = ending.share
    for flag, before in state.stepper.gap_rows.items():
        # The path is on a wall there only if it is at both ends of the step, or has just met it.
        after = state.gaps[flag]
        at_stop = where(ending.touched.get(flag, ZERO), 0.0, apply("max", before, after))
        state.gaps[flag] = where(ending.is_early, at_stop, after)
    for extreme in state.stepper.kept_extremes:
        at_stop = extreme.further(state.rows[extreme.name], ending.place[extreme.index])
        state.updates[extreme.name] = where(ending.is_early, at_stop, state.updates[extreme.name])


def _only_if_live(state: State) -> None:
    """Leave a path that stopped in an earlier step as it was."""
    live = state.live
    for index, before in enumerate(state.before):
        state.after[index] = where(live, state.after[index], before)
    for flag, before in state.stepper.gap_rows.items():
        state.gaps[flag] = where(live, state.gaps[flag], before)
    for name, update in state.updates.items():
        if name.role is not Role.CARRY:  # the carry of a component is read only to move it
            state.updates[name] = where(live, update, state.rows[name])

    state.share = live * state.share
    state.refused = live * state.refused
    state.singular = live * state.singular
    # Just beyond its stop, a path's coefficients may not be defined, and 0 times NaN is NaN.
    state.innovations = [Innovation(component, where(live, tree, 0.0)) for component, tree in state.innovations]


def _stop_at(
    state: State, place: Sequence[Node], t: Node, parts: Mapping[Node, Node], twins: Sequence[Node] = ()
) -> Node:
    """`parts` gives some of its parts their values. The `twins` may also have those of the start of the step."""
    stop = state.process.stop or ZERO
    values = dict(zip(state.before, place, strict=True))
    values[TIME] = t
    values.update(parts)
    (holds,) = replaced([stop], values)
    if twins:
        (before_twins,) = replaced([stop], values | {twin: twin for twin in twins})
        holds = apply("max", holds, before_twins)
    return holds


def _ending(state: State, flags_after: Mapping[Node, Node], noise: Noise) -> _Ending:
    """With the share 1 and the step's own end, for a path that does not stop within the step."""
    meetings = meetings_in_step(state, noise)
    if not meetings:
        return _Ending(ZERO, ONE, state.after, {})

    throughout = {flag: state.stepper.read_off[flag] * after for flag, after in flags_after.items()}
    ending, is_chosen = _first_that_stops(state, meetings, throughout)

    # All of this is dear, and is skipped in the many steps that meet nothing.
    is_any = apply(">", state.live * total(meeting.is_met for meeting in meetings), 0)
    if _may_leave_walls(state.process, meetings):
        if _is_met_often(state.process):  # the projection then waits for a meeting at which the stop holds
            is_any = apply(">", when(is_any, ending.is_early, 0.0), 0)
        ending = _back_among_walls(state, ending, meetings, is_chosen, throughout)

    place = []
    for early, after in zip(ending.place, state.after, strict=True):
        place.append(when(is_any, where(ending.is_early, early, after), after))
    return _Ending(
        is_early=when(is_any, ending.is_early, 0.0),
        share=when(is_any, where(ending.is_early, ending.share, 1.0), 1.0),
        place=place,
        touched={flag: when(is_any, touched, 0.0) for flag, touched in ending.touched.items()},
    )


def _first_that_stops(
    state: State, meetings: Sequence[Meeting], throughout: Mapping[Node, Node]
) -> tuple[_Ending, list[Node]]:
    """With a 1 for the meeting that it is, and a 0 for each of the others."""
    share = ONE
    place = list(state.after)
    is_chosen: list[Node] = []
    for meeting in meetings:
        t = TIME + meeting.share * state.stepper.dt
        holds = _stop_at(state, meeting.place, t, {**throughout, **meeting.parts}, meeting.twins)
        is_first = where(meeting.is_met, apply("!=", holds, 0) * apply("<=", meeting.share, share), 0.0)
        share = where(is_first, meeting.share, share)
        place = [where(is_first, new, old) for new, old in zip(meeting.place, place, strict=True)]
        is_chosen = [where(is_first, 0.0, earlier) for earlier in is_chosen]
        is_chosen.append(is_first)

    touched: dict[Node, Node] = {}
    for meeting, is_it in zip(meetings, is_chosen, strict=True):
        touched |= {flag: is_it * is_wall for flag, is_wall in meeting.touched.items()}
    return _Ending(total(is_chosen), share, place, touched), is_chosen


def _is_met_often(process: Process) -> bool:
    """Whether the stop names a wall that paths meet again and again before they stop, as the rim round a window."""
    walls = [crossing.wall for crossing in crossings_of(process) if crossing.wall]
    return any(not is_enough_to_stop(process, wall.flag) for wall in walls)


def _may_leave_walls(process: Process, meetings: Sequence[Meeting]) -> bool:
    """Whether the place of some meeting may lie beyond a wall, or off one that holds the path.

    It is a point on the step's chord, moved along the normal of the surface that was met.
    """
    if process.particles:
        return True
    for wall in [wall.as_surface() for wall in process.walls]:
        for meeting in meetings:
            met = meeting.surface
            if met is None or met.flag is wall.flag:
                continue
            is_moved_across = not met.is_fixed_value and not set(met.pushed).isdisjoint(wall.pushed)
            # Where parameters decide whether it lies outside the walls, it is taken to.
            has_params = met.inside.params or wall.inside.params
            is_outside = has_params or not points_on(process, met)[TIME].size
            if is_moved_across or is_outside or not wall.is_fixed_value:
                return True
    return False


def _back_among_walls(
    state: State,
    ending: _Ending,
    meetings: Sequence[Meeting],
    is_chosen: Sequence[Node],
    throughout: Mapping[Node, Node],
) -> _Ending:
    """On the surface that was met, on the walls that hold the path, and inside the others.

    If no such point is near, or the stop does not hold there, the path has not stopped.
    """
    process = state.process
    is_on = {flag: held + ending.touched.get(flag, ZERO) for flag, held in throughout.items()}
    demands = wall_demands(process, is_on)

    margin = rounding_margin(state, process.walls[0].as_surface(), ending.place)
    inequalities = [(meeting, is_it) for meeting, is_it in zip(meetings, is_chosen, strict=True) if not meeting.touched]
    for meeting, is_it in inequalities:
        assert meeting.surface is not None
        shape = meeting.surface.shape
        demands.append(Demand(Constraint(shape.gap, shape.normal), where(is_it, EXACTLY, IGNORE), meeting.gap))
        margin = where(is_it, apply("abs", meeting.gap), margin)
    # The path cannot be beyond another of the stop's surfaces, or it would have stopped there.
    chosen = {meeting.surface.flag: is_it for meeting, is_it in inequalities if meeting.surface}
    if len(meetings) > 1:
        for surface in surfaces_that_end_paths(process):
            constraint = Constraint(surface.shape.gap, surface.shape.normal)
            demands.append(Demand(constraint, where(chosen[surface.flag], IGNORE, AT_LEAST)))

    t = TIME + ending.share * state.stepper.dt
    place, is_found = put_back(state, ending.place, t, demands, margin, state.live * ending.is_early)
    place = exactly_on_fixed_walls(process, place, is_on)

    parts = dict(is_on)
    for meeting, is_it in inequalities:
        for part, value in meeting.parts.items():
            (value_there,) = state.at([part], place, t)
            parts[part] = where(is_it, value, value_there)
    has_twins = total(is_it for meeting, is_it in inequalities if meeting.twins)  # rounding decides those
    still_holds = apply("!=", _stop_at(state, place, t, parts) + has_twins, 0)
    return ending._replace(is_early=ending.is_early * is_found * still_holds, place=place)
