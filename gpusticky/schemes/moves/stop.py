"""The stop."""

from __future__ import annotations

from collections.abc import Mapping

from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, state, where
from gpusticky.model.starts import start_values
from gpusticky.model.stops import Crossing, always_stops, crossings_of
from gpusticky.model.walls import End, Kind, Surface
from gpusticky.schemes.moves.motion import Motion
from gpusticky.schemes.moves.widths import free_width, held_width
from gpusticky.schemes.stopping import Approach, ending, is_met, with_its_wall


def _approach(
    motion: Motion, crossing: Crossing, flags_after: Mapping[Node, Node]
) -> tuple[Approach, dict[Node, Node]]:
    """With the update of a row that keeps its gap for the next step."""
    _, surface, wall = crossing
    pushes = wall is not None and not always_stops(motion.process, wall)
    widths, end = (
        motion.just_inside(surface) if pushes else ([each.width for each in motion.coefficients], motion.after)
    )
    (after,) = motion.at([surface.shape.gap], end, motion.scheme.end_time)
    if wall is None:
        before = motion.step.rows.add(substituted(surface.shape.gap, start_values(motion.process)))
    else:
        before = motion.gap_before(surface) if isinstance(wall, Surface) else surface.shape.gap
    width = (free_width if pushes else held_width)(motion, surface.shape.normal, widths)
    if surface.reactivity or (isinstance(wall, End) and wall.kind is Kind.VANISHING):
        met = flags_after[surface.flag]  # to touch such a wall is not to be on it
    else:
        # Inequalities share a word, so that a surface that is given twice is not met twice as often.
        is_own = pushes or len(surface.pushed) == 1
        met = is_met(motion.depth_word(surface) if is_own else motion.scheme.word_for("stop"), before, after, width)
    return Approach(crossing, before, after, end, width, met), {} if wall else {before: after}


def until_stopped(motion: Motion, updates: Mapping[Node, Node], live: Node) -> dict[Node, Node]:
    scheme = motion.scheme
    flags_after = dict(zip(scheme.read_off, replaced(list(scheme.read_off.values()), updates), strict=True))
    approaches, kept = [], dict[Node, Node]()
    for crossing in crossings_of(motion.process):
        approach, own = _approach(motion, crossing, flags_after)
        approaches.append(approach)
        kept |= own
    approaches = [with_its_wall(each, approaches, motion.process.region) for each in approaches]
    end = ending(
        motion.process, approaches, motion.after, (scheme.read_off, flags_after), scheme.dt, live, scheme.precision
    )
    final = dict(updates) | dict(zip(motion.before, end.place, strict=True))
    is_early = apply("<", end.share, 1)
    for flag, row in scheme.gap_rows.items():
        final[row] = where(end.touched.get(flag, ZERO), 0.0, where(is_early, apply("max", row, final[row]), final[row]))
    for leaf, row in scheme.extreme_rows.items():
        final[row] = where(is_early, apply(("min", "max")[leaf.index % 2], row, end.place[leaf.index // 2]), final[row])
    final |= {live: 1 - apply("!=", end.stops, 0), state(live.index + 1): TIME + end.share * scheme.dt}
    result = motion.step
    result.share, result.refused, result.singular = (
        live * each for each in (end.share, result.refused, result.singular)
    )
    result.innovations = [(component, live * each) for component, each in result.innovations]
    return {row: where(live, update, row) for row, update in final.items()} | kept
