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
from gpusticky.model.domain import Domain
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Process
from gpusticky.model.starts import starting_points
from gpusticky.model.surfaces import Region, nearest_power_of_two, normal_sigma
from gpusticky.model.walls import End, Kind, Pair, Surface, Wall


class Crossing(NamedTuple):
    """One part of a stop, which changes its value when a path meets a surface."""

    part: Node  # a comparison, or a wall's flag
    surface: Surface  # for an inequality, `inside` is above 0 where it holds
    wall: Wall | None


def always_stops(process: Process, wall: Wall) -> bool:
    """Whether a path ends as soon as it touches this wall, whatever else holds."""
    if process.stop is None or not isinstance(wall, Surface) or wall.reactivity or wall.is_vanishing:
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
    variables = {TIME, *(component.x for component in process.components)}
    if process.particles:
        harmless_jumps = process.particles.image_counts
    else:
        harmless_jumps = frozenset()

    found = []
    for test in tests_in(process.stop):
        g = surface_between(test)
        axes = tuple(sorted(leaf.index for leaf in g.leaves if leaf.op == "x"))
        noisy = tuple(index for index in axes if process.components[index].is_noisy)
        if axes and g.leaves <= variables and harmless_jumps.issuperset(jumps_in(g)):
            found.append(Crossing(test, Surface("stop", test, g, noisy or axes), None))
    for wall in process.walls:
        if wall.flag in process.stop.leaves and not isinstance(wall, Pair):
            found.append(Crossing(wall.flag, wall.as_surface(), wall))
    return tuple(found)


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
    return [pair for pair in named if (pair.first, pair.second) not in process.particles.links]


def walls_needed_together(process: Process) -> list[Wall]:
    """The sticky walls and bonds in the stop that end a path only while it is on another too, as in `bonds == 3`."""
    stop = process.stop or ZERO
    named = [wall for wall in process.walls if wall.flag in stop.leaves and wall.holds_paths]
    if len(named) < 2:
        return []
    points = process.region.cloud()
    if particles := process.particles:
        for link in particles.links:
            points[particles.pair(*link).flag] += 1
    alone = [substituted(stop, {wall.flag: ONE}) for wall in named]
    without, *with_one = values_at([stop, *alone], points)
    return [wall for wall, holds in zip(named, with_one, strict=True) if _lets_go(wall) and np.all(holds <= without)]


LEAVES_AT_ONCE = (
    "the stop holds as soon as a path leaves a sticky wall or a bond opens. That happens, and is undone, infinitely "
    "often in any instant, so the time to it falls to 0 with h. Stop at a small distance instead"
)


def stops_on_leaving(process: Process, points: Points) -> bool:
    """Whether, at one of these points, the stop does not hold but would if the path left one sticky wall, or all."""
    stop = process.stop or ZERO
    flags = [wall.flag for wall in process.walls if wall.flag in stop.leaves and _lets_go(wall)]
    if not flags:
        return False
    left = [substituted(stop, dict.fromkeys(each, ZERO)) for each in (flags, *([flag] for flag in flags))]
    now, *then = values_at([stop, *left], points)
    return bool(np.any((now == 0) & np.any(then, axis=0)))


def _lets_go(wall: Wall) -> bool:
    if isinstance(wall, Pair):
        return wall.holds_paths and not wall.never_parts
    if isinstance(wall, End):
        is_sticky = wall.kind is Kind.STICKY
    else:
        is_sticky = wall.kappa is not ZERO
    return is_sticky and wall.kappa is not constant(math.inf)


def time_scale(process: Process) -> float:
    """About the time to get from the start to the nearest part of the stop, as a power of two."""
    if process.particles:
        return nearest_power_of_two(process.particles.diffusion_time)
    points = starting_points(process, 64)
    sigmas = [each.sigma for each in process.components]
    times = []
    for _, surface, _ in crossings_of(process):
        drifts = [process.components[index].drift * part for index, part in surface.shape.normal.items()]
        gap, *speeds = values_at([surface.shape.gap, *drifts], points)
        sigma = normal_sigma(surface, sigmas, process.noise_correlation, points)
        if not sigma.any():  # at the centre of a ball, which has no normal
            sigma = values_at([sigmas[index] for index in surface.pushed], points).max(axis=0)
        with np.errstate(all="ignore"):
            times.append(float(np.median(np.fmin((gap / sigma) ** 2, np.abs(gap / sum(speeds))))))
    usable = sorted(time for time in times if 1e-50 < time < 1e25)
    # A start that lies close to one part says little of the paths that get away from it.
    if usable:
        return nearest_power_of_two(max(usable[0], usable[:2][-1] / 8))
    return 1.0


def require_reachable(process: Process, label: str) -> None:
    """Refuses a stop that holds nowhere in the region."""
    stop = process.stop
    region = process.region
    has_jump = stop is not None and any(jumps_in(arg) for test in tests_in(stop) for arg in test.args)
    if stop is None or process.particles or TIME in stop.leaves or has_jump:
        is_possible = stop is None or _may_hold(stop, process)
    else:
        cloud = region.cloud()
        is_possible = bool(np.any(values_at([stop], cloud)[0] * region.contains(cloud, 0.0)))
        for part, surface, _ in crossings_of(process):
            points = region.on(surface)
            forced = [replaced([stop], {part: value})[0] for value in (0.0, 1.0)]
            # A surface that is not found may lie beyond the cloud, unless walls shut the cloud in.
            is_beyond = not points[TIME].size and not Region(_open_domain(process), []).on(surface)[TIME].size
            is_possible = (
                is_possible
                or bool(values_at(forced, points).any())
                or is_beyond
                or len(stop.leaves - surface.inside.leaves - {part}) > 0
            )
    if not is_possible:
        walls = ", ".join(wall.name for wall in process.walls[:8] if not isinstance(wall, Pair))
        raise InputError(
            f"{label} is never reached: it holds nowhere{f' inside the walls ({walls})' if walls else ''}, so "
            "with --time inf no path would end."
        )


def _may_hold(stop: Node, process: Process) -> bool:
    """From bounds on the two sides of a comparison, such as `bonds == 16` for 15 pairs."""
    box = process.domain.box
    if stop.op not in ("==", ">", ">="):
        return bounds_of(stop, box).high > 0
    return bounds_of(stop.args[0] - stop.args[1], box).high >= 0


def _open_domain(process: Process) -> Domain:
    return replace(
        process.domain, spans=tuple(replace(span, ends=(-math.inf, math.inf)) for span in process.domain.spans)
    )
