"""The ways in which a path's stop can come to hold."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.bounds import bounds_of
from gpusticky.expressions.features import jumps_in, tests_in
from gpusticky.expressions.inequalities import surface_between
from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, constant
from gpusticky.model.clearances import drift_across, sigma_across
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.surfaces import Region, nearest_power_of_two
from gpusticky.model.walls import Pair, Surface, Wall

LEAVES_AT_ONCE = (
    "the stop holds as soon as a path leaves a sticky wall or a bond opens. That happens, and is undone, infinitely "
    "often in any instant, so the time to it falls to 0 with h. Stop at a small distance instead"
)

_STARTS = 64  # that stand for a random start
# A time to the stop outside this range comes of a gap or a speed that is 0 but for rounding.
_SHORTEST_TIME = 1e-50
_LONGEST_TIME = 1e25
# A start that lies close to one part of the stop says little of the paths that get away from it. So the time scale
# is at least this share of the time to the next part.
_SHARE_OF_NEXT_TIME = 1 / 8
_LISTED_WALLS = 8  # in a message


class Crossing(NamedTuple):
    """One part of a stop, which changes its value when a path meets a surface."""

    part: Node  # a comparison, or a wall's flag
    surface: Surface  # for an inequality, `inside` is above 0 where it holds
    wall: Wall | None


def always_stops(process: Process, wall: Wall) -> bool:
    """Whether this is a named edge of the region that ends a path at its first touch, whatever else holds."""
    is_named_edge = wall.is_named and not wall.is_two_sided and not wall.is_between_particles
    if process.stop is None or not is_named_edge:
        return False
    if wall.reactivity is not None or wall.is_vanishing:
        return False
    return is_enough_to_stop(process, wall.flag)


def is_enough_to_stop(process: Process, part: Node, value: Node = ONE) -> bool:
    """Whether the stop holds whenever this part of it has this value."""
    (stop,) = replaced([process.stop or ZERO], {part: value})
    return bounds_of(stop, process.domain.box).low > 0


@lru_cache(maxsize=32)
def crossings_of(process: Process) -> tuple[Crossing, ...]:
    """Bonds are left to `watched_pairs`. What jumps, or rests on time alone, is tested at the end of each step."""
    if process.stop is None:
        return ()
    crossings = []
    for test in tests_in(process.stop):
        surface = _surface_of(process, test)
        if surface is not None:
            crossings.append(Crossing(test, surface, None))
    for wall in _walls_in_stop(process):
        if not wall.is_between_particles:
            crossings.append(Crossing(wall.flag, wall.as_surface(), wall))
    return tuple(crossings)


def _walls_in_stop(process: Process) -> list[Wall]:
    if process.stop is None:
        return []
    return [wall for wall in process.walls if wall.flag in process.stop.leaves]


def _surface_of(process: Process, test: Node) -> Surface | None:
    """Where a comparison changes its value. None unless its sides are continuous functions of the state and time."""
    inside = surface_between(test)
    components = [component for component in process.components if component.x in inside.leaves]
    variables = {component.x for component in components} | {TIME}
    if not components or not inside.leaves <= variables:
        return None

    jumps = set(jumps_in(inside))
    if process.particles:
        jumps -= process.particles.image_counts
    if jumps:
        return None

    noisy = [component for component in components if component.is_noisy]
    pushed = tuple(component.span.index for component in noisy or components)
    return Surface("stop", test, inside, pushed)


def surfaces_that_end_paths(process: Process) -> list[Surface]:
    """The inequalities that end every path that meets them, each turned so that live paths are inside."""
    found = []
    for part, surface, wall in crossings_of(process):
        if wall or part.op in ("==", "!="):
            continue
        if is_enough_to_stop(process, part):
            found.append(replace(surface, inside=-surface.inside))
        elif is_enough_to_stop(process, part, ZERO):  # as in `not x < 1`
            found.append(surface)
    return found


def watched_pairs(process: Process) -> list[Pair]:
    """The pairs of particles whose touching can make the stop hold."""
    if not (process.particles and process.stop):
        return []
    named = [pair for pair in process.particles.pairs if pair.flag in process.stop.leaves]
    return [pair for pair in named if not process.particles.is_link(pair)]


def walls_needed_together(process: Process) -> list[Wall]:
    """The sticky walls and bonds in the stop that end a path only while it is on another too, as in `bonds == 3`."""
    walls = [wall for wall in _walls_in_stop(process) if wall.holds_paths]
    if process.stop is None or len(walls) < 2:
        return []

    points = process.region.cloud()  # on no wall
    if process.particles:
        for first, second in process.particles.links:
            points[process.particles.pair(first, second).flag] += 1
    (holds_on_none,) = values_at([process.stop], points)
    on_one_wall = [substituted(process.stop, {wall.flag: ONE}) for wall in walls]

    needed_together = []
    for wall, holds_on_it in zip(walls, values_at(on_one_wall, points), strict=True):
        adds_nothing_alone = np.all(holds_on_it <= holds_on_none)
        if adds_nothing_alone and _holds_and_lets_go(wall):
            needed_together.append(wall)
    return needed_together


def stops_on_leaving(process: Process, points: Points) -> bool:
    """Whether, at one of these points, the stop does not hold but would if the path left one sticky wall, or all."""
    flags = [wall.flag for wall in _walls_in_stop(process) if _holds_and_lets_go(wall)]
    if process.stop is None or not flags:
        return False
    after_leaving = [substituted(process.stop, {flag: ZERO}) for flag in flags]
    after_leaving.append(substituted(process.stop, dict.fromkeys(flags, ZERO)))

    (holds_now,) = values_at([process.stop], points)
    would_hold = np.any(values_at(after_leaving, points), axis=0)
    return bool(np.any((holds_now == 0) & would_hold))


def _holds_and_lets_go(wall: Wall) -> bool:
    """Whether a wall is sticky, with 0 < κ < ∞."""
    if not wall.holds_paths or wall.is_vanishing:
        return False
    return wall.kappa is not ZERO and wall.kappa is not constant(math.inf)


def time_scale(process: Process) -> float:
    """About the time to get from the start to the nearest part of the stop, as a power of two."""
    if process.particles:
        return nearest_power_of_two(process.particles.diffusion_time)
    starts = starting_points(process, _STARTS)
    times = [_time_to(process, crossing.surface, starts) for crossing in crossings_of(process)]
    usable = sorted(time for time in times if _SHORTEST_TIME < time < _LONGEST_TIME)
    if not usable:
        return 1.0
    scale = usable[0]
    if len(usable) > 1:
        scale = max(scale, _SHARE_OF_NEXT_TIME * usable[1])
    return nearest_power_of_two(scale)


def _time_to(process: Process, surface: Surface, starts: Points) -> float:
    """The shorter of (gap/σ)² and gap/|drift|, in the median over the starts."""
    gap, speed = values_at([surface.shape.gap, drift_across(process, surface)], starts)
    sigma = sigma_across(process, surface, starts)
    if not sigma.any():  # at the centre of a ball, which has no normal
        sigmas = [process.components[index].sigma for index in surface.pushed]
        sigma = values_at(sigmas, starts).max(axis=0)
    with np.errstate(all="ignore"):
        by_noise = (gap / sigma) ** 2
        by_drift = np.abs(gap / speed)
        return float(np.median(np.fmin(by_noise, by_drift)))


def require_reachable(process: Process, label: str) -> None:
    """Refuses a stop that holds nowhere in the region."""
    if process.stop is None or _may_hold(process, process.stop):
        return
    names = [wall.name for wall in process.walls[:_LISTED_WALLS] if not wall.is_between_particles]
    place = "nowhere"
    if names:
        place += f" inside the walls ({', '.join(names)})"
    raise InputError(f"{label} is never reached: it holds {place}, so with --time inf no path would end.")


def _may_hold(process: Process, stop: Node) -> bool:
    """In doubt it may. It is looked for at points of the region, where those can stand for all of it."""
    if process.particles or TIME in stop.leaves or _compares_a_jump(stop):
        return _bounds_allow(process, stop)

    cloud = process.region.cloud()
    (holds,) = values_at([stop], cloud)
    if np.any(holds * process.region.contains(cloud, slack=0.0)):
        return True
    return any(_may_hold_on(process, stop, crossing) for crossing in crossings_of(process))


def _compares_a_jump(stop: Node) -> bool:
    for test in tests_in(stop):
        left, right = test.args
        if jumps_in(left) or jumps_in(right):
            return True
    return False


def _may_hold_on(process: Process, stop: Node, crossing: Crossing) -> bool:
    """Whether the stop may hold on one side or the other of one of its surfaces."""
    other_leaves = stop.leaves - crossing.surface.inside.leaves - {crossing.part}
    if other_leaves:
        return True

    points = process.region.on(crossing.surface)
    if not points[TIME].size:
        # A surface that is not found may lie beyond the cloud, unless walls shut the cloud in.
        with_no_walls = _whole_space(process).on(crossing.surface)
        return not with_no_walls[TIME].size

    (if_false,) = replaced([stop], {crossing.part: ZERO})
    (if_true,) = replaced([stop], {crossing.part: ONE})
    return bool(values_at([if_false, if_true], points).any())


def _bounds_allow(process: Process, stop: Node) -> bool:
    """Whether interval arithmetic lets the stop hold. It rules out `bonds == 16` for 15 pairs."""
    box = process.domain.box
    if stop.op in ("==", ">", ">="):
        left, right = stop.args
        return bounds_of(left - right, box).high >= 0
    return bounds_of(stop, box).high > 0


def _whole_space(process: Process) -> Region:
    """The region that the process would have with no walls."""
    spans = tuple(replace(span, ends=(-math.inf, math.inf)) for span in process.domain.spans)
    return Region(replace(process.domain, spans=spans), surfaces=[])
