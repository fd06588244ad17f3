"""The highest and the lowest value so far.

Far from the walls, a step's extreme is that of a Brownian bridge. A wall ahead cuts it off. A wall behind that holds
the path, or a level, lets it get only so far: by the martingale of the gap, a path at the distance y gets to the
distance b with a chance of at most (y + m)/b, where m is the mean push of the wall within the step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, total, when, where
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Process
from gpusticky.model.stops import surfaces_that_end_paths
from gpusticky.model.walls import Level, Surface, Wall
from gpusticky.stepping.moves.constraints import put_back, rounding_margin, wall_demands
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.moves.widths import held_width, left_by_walls
from gpusticky.stepping.routines.bridge_rule import bridge_excess
from gpusticky.stepping.routines.contacts import LEAST_GAP
from gpusticky.stepping.routines.projection import AT_LEAST, Constraint, Demand

_BRIDGE_EXCESS = Routine(bridge_excess, cost=22)
_MOST_PUSH = 4.0  # widths. With a larger push, the bound would never be below the bridge's own extreme.
_LOW_DIGITS = 256  # a word times this has a fraction that is nearly independent of it, with 15 bits left in float32
_LEAST_CHANCE = 1e-9


@dataclass(frozen=True)
class _Extreme:
    index: int  # of its component
    outward: int  # 1 for the highest, and −1 for the lowest

    def further(self, a: Node, b: Node) -> Node:
        return apply("max" if self.outward > 0 else "min", a, b)

    def nearer(self, a: Node, b: Node) -> Node:
        return apply("min" if self.outward > 0 else "max", a, b)

    def beyond(self, a: Node, b: Node) -> Node:
        """By how much a is further out than b."""
        if self.outward > 0:
            return a - b
        return b - a

    def moved_out(self, a: Node, distance: Node) -> Node:
        if self.outward > 0:
            return a + distance
        return a - distance


def extreme_after(motion: Motion, leaf: Node, row: Node) -> Node:
    index, is_highest = divmod(leaf.index, 2)
    extreme = _Extreme(index, outward=1 if is_highest else -1)
    after = motion.after[index]
    if not motion.components[index].is_noisy:
        return extreme.further(row, after)

    surfaces = [wall for wall in _bounding_surfaces(motion.process) if index in wall.pushed]
    across = [surface for surface in surfaces if _is_across_axis(surface)]
    if any(index in wall.pushed and not _is_across_axis(wall) for wall in motion.pushing):
        reached = _along_slanted_walls(motion, extreme)
    else:
        reached = _between_walls_across(motion, extreme)

    for surface in across:
        if _faces(surface, -extreme.outward):
            reached = _cut_off(motion, extreme, surface, reached)
    reached = _off_unreached_end(motion, extreme, extreme.further(reached, after))
    if len(across) < len(surfaces):
        reached = _inside_region(motion, extreme, row, reached)
    return extreme.further(row, reached)


def _bounding_surfaces(process: Process) -> list[Surface]:
    walls = [wall.as_surface() for wall in process.walls if not isinstance(wall, Level)]
    return walls + surfaces_that_end_paths(process)


def _is_across_axis(surface: Surface) -> bool:
    """Whether it is one value of one component, which may change with time."""
    return len(surface.pushed) == 1 and surface.shape.normal[surface.pushed[0]].is_constant


def _faces(surface: Surface, direction: int) -> bool:
    """For a surface across an axis: whether its inside lies in this direction."""
    return surface.shape.normal[surface.pushed[0]].value * direction > 0


def _place_of(motion: Motion, surface: Surface, place: Sequence[Node], t: Node) -> Node:
    """The value of its component at which a surface across an axis lies."""
    (index,) = surface.pushed
    at_zero = substituted(surface.shape.gap, {motion.before[index]: ZERO})
    return motion.at([-at_zero / surface.shape.normal[index]], place, t)[0]


def _of_bridge(motion: Motion, extreme: _Extreme, end: Node, width: Node, word: Node) -> Node:
    start = motion.before[extreme.index]
    return extreme.moved_out(0.5 * (start + end), _BRIDGE_EXCESS(word, end - start, width))


def _along_slanted_walls(motion: Motion, extreme: _Extreme) -> Node:
    axis = {extreme.index: ONE}
    width = held_width(motion, axis, left_by_walls(motion, axis), motion.widths)
    word = motion.scheme.sticking_word(motion.components[extreme.index])
    return _of_bridge(motion, extreme, motion.after[extreme.index], width, word)


def _between_walls_across(motion: Motion, extreme: _Extreme) -> Node:
    index = extreme.index
    free = motion.free[index]
    after = motion.after[index]
    walls = [wall for wall in motion.process.walls if wall.as_surface().pushed == (index,)]

    # A wall ahead hides how far the path went, so there the bridge runs to the end of the free move.
    end = free
    if index in motion.shaped:
        end = extreme.further(free, after)

    # Where the word has decided that the path sticks, its leading digits are spent.
    behind = [wall for wall in walls if _holds_back(motion.process, wall, extreme)]
    word = motion.scheme.sticking_word(motion.components[index])
    touches = total(_is_on_at_an_end(motion, wall) for wall in behind)
    fraction = word * (_LOW_DIGITS / 2) - apply("floor", word * (_LOW_DIGITS / 2))
    word = where(touches, 2 * fraction, word)

    reached = _of_bridge(motion, extreme, where(touches, after, end), motion.widths[index], word)
    for wall in behind:
        reached = _held_back(motion, extreme, wall, reached, word)
    return reached


def _holds_back(process: Process, wall: Wall, extreme: _Extreme) -> bool:
    if isinstance(wall, Level):
        return True
    surface = wall.as_surface()
    is_behind = _is_across_axis(surface) and _faces(surface, extreme.outward)
    return is_behind and wall.holds_paths and not wall.is_vanishing


def _is_on_at_an_end(motion: Motion, wall: Wall) -> Node:
    if wall.holds_paths:
        return motion.scheme.read_off[wall.flag] + motion.is_on_after(wall)
    return ZERO


def _held_back(motion: Motion, extreme: _Extreme, wall: Wall, reached: Node, word: Node) -> Node:
    """`reached`, or the bound from the martingale, in a step that touches the wall."""
    surface = wall.as_surface()
    place_before = _place_of(motion, surface, motion.before, TIME)
    place_after = _place_of(motion, surface, motion.after, motion.scheme.end_time)
    first = apply("max", extreme.beyond(motion.before[extreme.index], place_before), 0)
    last = apply("max", extreme.beyond(motion.after[extreme.index], place_after), 0)

    chance = apply("max", 1 - 0.5 * word, _LEAST_CHANCE)
    distance = (first + last + _mean_push(motion, extreme, wall)) / chance
    bound = extreme.moved_out(extreme.further(place_before, place_after), distance)
    applies = _is_on_at_an_end(motion, wall)
    if isinstance(wall, Level):  # also in a step that comes to it from the far side
        applies = apply("==", apply("min", first, last), 0)
    return where(applies, extreme.nearer(reached, bound), reached)


def _mean_push(motion: Motion, extreme: _Extreme, wall: Wall) -> Node:
    """Outward, in a step on the wall. That is σ²h/2κ, or pσ²h/κ for a level that is left outward with the chance p."""
    surface = wall.as_surface()
    if surface.reactivity:
        return ZERO
    width = motion.widths[extreme.index]
    kappa = apply("abs", substituted(surface.kappa, motion.scheme.read_off))
    push = width * apply("min", width / (kappa + LEAST_GAP), _MOST_PUSH)  # σ²h/κ
    if not isinstance(wall, Level):
        return 0.5 * push
    upward = substituted(wall.skew, motion.scheme.read_off)
    return (upward if extreme.outward > 0 else 1 - upward) * push


def _cut_off(motion: Motion, extreme: _Extreme, surface: Surface, reached: Node) -> Node:
    """At a wall or a stop that lies ahead."""
    place = _place_of(motion, surface, motion.after, motion.scheme.end_time)
    if surface.inside.leaves != {motion.before[extreme.index]}:
        place = extreme.further(place, _place_of(motion, surface, motion.before, TIME))

    wall = next((wall for wall in motion.process.walls if wall.flag is surface.flag), None)
    if not (wall and wall.is_vanishing):
        return extreme.nearer(reached, place)
    # σ falls on the way there, so the bridge goes too far. Only a path that lands on this wall has been on it.
    nearer_end = extreme.further(motion.before[extreme.index], motion.after[extreme.index])
    short_of_wall = where(motion.is_on_after(wall), place, 0.5 * (nearer_end + place))
    return where(apply("<", extreme.beyond(reached, place), 0), reached, short_of_wall)


def _off_unreached_end(motion: Motion, extreme: _Extreme, reached: Node) -> Node:
    """A step may land on a wall that the process never gets to."""
    component = motion.components[extreme.index]
    end = component.walls[extreme.outward > 0]
    if is_never_reached(motion.process, end) and not end.absorbs:
        return extreme.nearer(reached, constant(component.span.near(end.side)))
    return reached


def _inside_region(motion: Motion, extreme: _Extreme, row: Node, reached: Node) -> Node:
    """The point at which the extreme is reached must lie inside the slanted and curved walls and stops too."""
    process = motion.process
    demands = wall_demands(process, {})
    for surface in surfaces_that_end_paths(process):
        demands.append(Demand(Constraint(surface.shape.gap, surface.shape.normal), constant(AT_LEAST)))

    point = [0.5 * (before + after) for before, after in zip(motion.before, motion.after, strict=True)]
    point[extreme.index] = reached
    margin = rounding_margin(motion, _bounding_surfaces(process)[0], point)
    is_record = apply(">", (motion.scheme.live or ONE) * extreme.beyond(reached, row), 0)
    inside, is_found = put_back(motion, point, TIME + 0.5 * motion.scheme.dt, demands, margin, is_record)

    after = motion.after[extreme.index]
    possible = extreme.further(extreme.nearer(reached, inside[extreme.index]), after)
    return when(is_record, where(is_found, possible, after), reached)
