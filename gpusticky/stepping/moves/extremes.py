"""The highest and the lowest value so far.

Far from the walls, a step's extreme is that of a Brownian bridge. A wall ahead cuts it off. A wall behind that holds
the path, or a level, lets it get only so far: by the martingale of the gap, a path at the distance y gets to the
distance b with a chance of at most (y + m)/b, where m is the mean push of the wall within the step.
"""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, total, when, where
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Process
from gpusticky.model.stops import surfaces_that_end_paths
from gpusticky.model.walls import Surface, Wall
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.extreme import Extreme
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.moves.constraints import put_back, rounding_margin, wall_demands
from gpusticky.stepping.moves.widths import held_width, left_by_walls
from gpusticky.stepping.routines.bridge_rule import bridge_excess
from gpusticky.stepping.routines.contacts import LEAST_GAP
from gpusticky.stepping.routines.projection import AT_LEAST, Constraint, Demand
from gpusticky.stepping.state import State
from gpusticky.stepping.words import sticking_name

_BRIDGE_EXCESS = Routine(bridge_excess, cost=22)
_MOST_PUSH = 4.0  # widths. With a larger push, the bound would never be below the bridge's own extreme.
_LOW_DIGITS = 256  # a word times this has a fraction that is nearly independent of it, with 15 bits left in float32
_LEAST_CHANCE = 1e-9  # keeps the bound finite where a word is 2


class Extremes:
    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process
        self.extremes = stepper.kept_extremes

    def declare(self, layout: Layout) -> None:
        for extreme in self.extremes:
            layout.add_row(extreme.name, layout.start[extreme.leaf])
            layout.reserve_word(sticking_name(self.process, extreme.index))

    def apply(self, state: State, noise: Noise) -> State:
        state = state.copy()
        for extreme in self.extremes:
            reached = state.after[extreme.index]
            if extreme.component.is_noisy:
                reached = _reached_in_step(state, extreme, noise[sticking_name(self.process, extreme.index)])
            state.updates[extreme.name] = extreme.further(state.rows[extreme.name], reached)
        return state


def _reached_in_step(state: State, extreme: Extreme, word: Node) -> Node:
    index = extreme.index
    after = state.after[index]
    surfaces = [wall for wall in _bounding_surfaces(state.process) if index in wall.pushed]
    across = [surface for surface in surfaces if _is_across_axis(surface)]
    if any(index in wall.pushed and not _is_across_axis(wall) for wall in state.stepper.pushing):
        reached = _along_slanted_walls(state, extreme, word)
    else:
        reached = _between_walls_across(state, extreme, word)

    for surface in across:
        if _faces(surface, -extreme.outward):
            reached = _cut_off(state, extreme, surface, reached)
    reached = _off_unreached_end(state, extreme, extreme.further(reached, after))
    if len(across) < len(surfaces):
        reached = _inside_region(state, extreme, reached)
    return reached


def _bounding_surfaces(process: Process) -> list[Surface]:
    walls = [wall.as_surface() for wall in process.walls if not wall.is_two_sided]
    return walls + surfaces_that_end_paths(process)


def _is_across_axis(surface: Surface) -> bool:
    """Whether it is one value of one component, which may change with time."""
    return len(surface.pushed) == 1 and surface.shape.normal[surface.pushed[0]].is_fixed


def _faces(surface: Surface, direction: int) -> bool:
    """For a surface across an axis: whether its inside lies in this direction."""
    normal = surface.shape.normal[surface.pushed[0]]
    return normal.is_fixed and normal.nominal * direction > 0


def _place_of(state: State, surface: Surface, place: Sequence[Node], t: Node) -> Node:
    """The value of its component at which a surface across an axis lies."""
    (index,) = surface.pushed
    at_zero = substituted(surface.shape.gap, {state.before[index]: ZERO})
    (value,) = state.at([-at_zero / surface.shape.normal[index]], place, t)
    return value


def _of_bridge(state: State, extreme: Extreme, end: Node, width: Node, word: Node) -> Node:
    start = state.before[extreme.index]
    return extreme.moved_out(0.5 * (start + end), _BRIDGE_EXCESS(word, end - start, width))


def _along_slanted_walls(state: State, extreme: Extreme, word: Node) -> Node:
    axis = {extreme.index: ONE}
    width = held_width(state, axis, left_by_walls(state, axis), state.widths)
    return _of_bridge(state, extreme, state.after[extreme.index], width, word)


def _between_walls_across(state: State, extreme: Extreme, word: Node) -> Node:
    index = extreme.index
    free = state.free[index]
    after = state.after[index]
    walls = [wall for wall in state.process.walls if wall.as_surface().pushed == (index,)]

    # A wall ahead hides how far the path went, so there the bridge runs to the end of the free move.
    end = free
    if index in state.stepper.shaped:
        end = extreme.further(free, after)

    # Where the word has decided that the path sticks, its leading digits are spent.
    behind = [wall for wall in walls if _holds_back(state.process, wall, extreme)]
    touches = total(_is_on_at_an_end(state, wall) for wall in behind)
    fraction = word * (_LOW_DIGITS / 2) - apply("floor", word * (_LOW_DIGITS / 2))
    word = where(touches, 2 * fraction, word)

    reached = _of_bridge(state, extreme, where(touches, after, end), state.widths[index], word)
    for wall in behind:
        reached = _held_back(state, extreme, wall, reached, word)
    return reached


def _holds_back(process: Process, wall: Wall, extreme: Extreme) -> bool:
    if wall.is_two_sided:
        return True
    surface = wall.as_surface()
    is_behind = _is_across_axis(surface) and _faces(surface, extreme.outward)
    return is_behind and wall.holds_paths and not wall.is_vanishing


def _is_on_at_an_end(state: State, wall: Wall) -> Node:
    if wall.holds_paths:
        return state.stepper.read_off[wall.flag] + state.is_on_after(wall)
    return ZERO


def _held_back(state: State, extreme: Extreme, wall: Wall, reached: Node, word: Node) -> Node:
    """`reached`, or the bound from the martingale, in a step that touches the wall."""
    surface = wall.as_surface()
    place_before = _place_of(state, surface, state.before, TIME)
    place_after = _place_of(state, surface, state.after, state.stepper.end_time)
    first = apply("max", extreme.beyond(state.before[extreme.index], place_before), 0)
    last = apply("max", extreme.beyond(state.after[extreme.index], place_after), 0)

    chance = apply("max", 1 - 0.5 * word, _LEAST_CHANCE)
    distance = (first + last + _mean_push(state, extreme, wall)) / chance
    bound = extreme.moved_out(extreme.further(place_before, place_after), distance)
    applies = _is_on_at_an_end(state, wall)
    if wall.is_two_sided:  # also in a step that comes to it from the far side
        applies = apply("==", apply("min", first, last), 0)
    return where(applies, extreme.nearer(reached, bound), reached)


def _mean_push(state: State, extreme: Extreme, wall: Wall) -> Node:
    """Outward, in a step on the wall. That is σ²h/2κ, or pσ²h/κ for a level that is left outward with the chance p."""
    surface = wall.as_surface()
    if surface.reactivity:
        return ZERO
    width = state.widths[extreme.index]
    kappa = apply("abs", substituted(surface.kappa, state.stepper.read_off))
    push = width * apply("min", width / (kappa + LEAST_GAP), _MOST_PUSH)  # σ²h/κ
    # A wall with one side pushes inward by σ²h/2κ, as a level with no skew does to each side.
    upward = substituted(wall.upward_chance or constant(0.5), state.stepper.read_off)
    if extreme.is_highest:
        return upward * push
    return (1 - upward) * push


def _cut_off(state: State, extreme: Extreme, surface: Surface, reached: Node) -> Node:
    """At a wall or a stop that lies ahead."""
    place = _place_of(state, surface, state.after, state.stepper.end_time)
    if surface.inside.leaves != {state.before[extreme.index]}:
        place = extreme.further(place, _place_of(state, surface, state.before, TIME))

    vanishing = {wall.flag: wall for wall in state.process.walls if wall.is_vanishing}
    if surface.flag not in vanishing:
        return extreme.nearer(reached, place)
    # σ falls on the way there, so the bridge goes too far. Only a path that lands on this wall has been on it.
    nearer_end = extreme.further(state.before[extreme.index], state.after[extreme.index])
    short_of_wall = where(state.is_on_after(vanishing[surface.flag]), place, 0.5 * (nearer_end + place))
    return where(apply("<", extreme.beyond(reached, place), 0), reached, short_of_wall)


def _off_unreached_end(state: State, extreme: Extreme, reached: Node) -> Node:
    """A step may land on a wall that the process never gets to."""
    end = extreme.component.walls[extreme.side]
    if is_never_reached(state.process, end) and not end.absorbs:
        inset = extreme.component.span.near_position(end.side) - end.position  # which float32 too can tell from 0
        return extreme.nearer(reached, end.position + inset)
    return reached


def _inside_region(state: State, extreme: Extreme, reached: Node) -> Node:
    """The point at which the extreme is reached must lie inside the slanted and curved walls and stops too."""
    process = state.process
    demands = wall_demands(process, {})
    for surface in surfaces_that_end_paths(process):
        demands.append(Demand(Constraint(surface.shape.gap, surface.shape.normal), constant(AT_LEAST)))

    point = [0.5 * (before + after) for before, after in zip(state.before, state.after, strict=True)]
    point[extreme.index] = reached
    margin = rounding_margin(state, _bounding_surfaces(process)[0], point)
    is_record = apply(">", state.live * extreme.beyond(reached, state.rows[extreme.name]), 0)
    inside, is_found = put_back(state, point, TIME + 0.5 * state.stepper.dt, demands, margin, is_record)

    after = state.after[extreme.index]
    possible = extreme.further(extreme.nearer(reached, inside[extreme.index]), after)
    return when(is_record, where(is_found, possible, after), reached)
