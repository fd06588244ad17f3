"""The curves that a mesh follows, and what each does to a path that comes to it.

A side is −1 for below an anchor, and 1 for above it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, ZERO, Node, constant
from gpusticky.model.walls import Wall
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.finite_differences.curves import Curve
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.singularity import Singularity, singularity_beside
from gpusticky.solvers.line.finite_differences.zeros import is_tied, resolution, with_ties_at_place

_WILD_NOISE = 3  # in the log of a distance: with less, no path gets within rounding of a zero of σ
_BELOW_ANY_MESH = 1e-100  # in lengths: a stop that holds only this close to a zero of σ is not on the mesh


class Zone(Enum):
    """What lies between two anchors."""

    LIVE = "paths may be there"
    STOP = "the stop holds there"
    EMPTY = "it is outside the walls, or paths cannot get there"


Beside = dict[int, Zone | None]  # the zone on each side of an anchor, or None where the line ends


@dataclass(frozen=True)
class Anchor:
    """A curve that the mesh follows."""

    curve: Curve
    is_moving: bool
    wall: Wall | None = None
    is_cut: bool = False  # the mesh ends here, though the line goes on
    absorbs: bool = False  # a path that comes here stays
    stops: bool = False  # a path that comes here ends
    stop_side: int = 0  # where that path is taken to be: just below (−1), just above (1), or on it
    stops_on_wall: bool = False  # whether the wall's flag is 1 for that path
    stops_once_absorbed: bool = False  # for a wall with a reactivity
    singularity: Singularity | None = None

    @property
    def reactivity(self) -> Node | None:
        if self.wall is None:
            return None
        return self.wall.reactivity

    @property
    def keeps_paths(self) -> bool:
        """Whether no path leaves it again."""
        return self.stops or self.absorbs or self.is_cut

    @property
    def has_one_sided_wall(self) -> bool:
        return self.wall is not None and not self.wall.is_two_sided

    @property
    def is_passable(self) -> bool:
        return not (self.keeps_paths or self.has_one_sided_wall)


def described(equation: Equation, anchor: Anchor, x: float, t: float, beside: Beside, times: Array) -> Anchor:
    """The anchor that is at x at the time t, with all that it does during `times`."""
    wall = _wall_at(equation, x, t)
    anchor = replace(anchor, wall=wall)
    live_sides = _sides_with(beside, Zone.LIVE)
    singularity = _singularity_at(equation, anchor, live_sides, times)
    anchor = replace(anchor, singularity=singularity, absorbs=_absorbs(wall, singularity))
    if singularity:
        _require_plain_wall_on_pole(anchor, singularity)
        if not singularity.is_reachable:
            return _out_of_reach(equation, anchor, x, live_sides[0], t)
    anchor = _with_stop(equation, anchor, x, t, beside)
    is_outermost = None in beside.values()
    return replace(anchor, is_cut=is_outermost and wall is None and not (anchor.stops or anchor.absorbs))


def _sides_with(beside: Beside, wanted: Zone) -> list[int]:
    return [side for side, zone in beside.items() if zone is wanted]


def _wall_at(equation: Equation, x: float, t: float) -> Wall | None:
    """Of several in one place, the one that holds paths."""
    found = [wall for wall in equation.process.walls if _is_at(equation, wall, x, t)]
    holding = [wall for wall in found if wall.holds_paths]
    if len(holding) > 1:
        raise Unsolved(
            f"the walls {holding[0].name} and {holding[1].name} are in one place, and both hold paths. Keep one of them"
        )
    if holding:
        return holding[0]
    if found:
        return found[0]
    return None


def _is_at(equation: Equation, wall: Wall, x: float, t: float) -> bool:
    place = wall.fixed_place
    if place is not None:
        return bool(abs(place.at - x) <= 2 * resolution(x, equation.length))
    return bool(is_tied(wall.as_surface().inside, x, equation.length, t))


def _absorbs(wall: Wall | None, singularity: Singularity | None) -> bool:
    if wall is None:
        # A drift that points outward takes paths to where the problem is not defined.
        return singularity is not None and singularity.is_at_rest
    is_infinitely_sticky = wall.kappa is constant(math.inf)
    if singularity:
        return singularity.is_trap or (is_infinitely_sticky and singularity.is_reachable)
    # Whether a named wall absorbs because σ vanishes on it is left to its singularity.
    return is_infinitely_sticky or (wall.absorbs and not wall.is_named)


def _singularity_at(equation: Equation, anchor: Anchor, live_sides: list[int], times: Array) -> Singularity | None:
    if len(live_sides) == 1:
        return singularity_beside(equation, anchor.curve, live_sides[0], times)
    wall = anchor.wall
    if not live_sides or wall is None or not wall.is_two_sided:
        return None
    poles = []
    for side in live_sides:
        singularity = singularity_beside(equation, anchor.curve, side, times)
        if singularity and singularity.is_regular_pole:
            poles.append(singularity)
    if not poles:
        return None
    if len(poles) == 1 or not poles[0].is_like(poles[1]):
        raise Unsolved(
            f"--drift has a pole on the {wall.noun} {wall.name} that differs from one side to the other, so its skew "
            "has no meaning. Use a wall with inside"
        )
    return poles[0]


def _require_plain_wall_on_pole(anchor: Anchor, singularity: Singularity) -> None:
    """Stickiness and reactivity act by the local time. A pole that repels makes that 0, and one that attracts ∞."""
    wall = anchor.wall
    attracts = singularity.is_regular_pole and singularity.push < 0
    if attracts and wall is not None and wall.is_named and wall.holds_paths and not anchor.absorbs:
        raise Unsolved(
            f"--drift has a pole that draws paths to the wall {wall.name}, where a finite kappa or reactivity has no "
            "meaning. Give it kappa = 0 to reflect, or kappa = inf to absorb"
        )


def _out_of_reach(equation: Equation, anchor: Anchor, x: float, side: int, t: float) -> Anchor:
    """Paths may come as close to this place as they like, but only one that starts there is ever on it."""
    singularity = anchor.singularity
    assert singularity is not None
    hides_a_stop = x == 0 and equation.free_stop(side * _BELOW_ANY_MESH * equation.length, t) == 1
    goes_deep = singularity.noise > _WILD_NOISE or equation.process.is_endless
    if hides_a_stop and singularity.is_at_rest and goes_deep:
        raise Unsolved("its stop is too close to where --sigma vanishes. State the problem in log(x)")
    if singularity.is_trap and equation.start_range == (x, x):
        return anchor
    if singularity.is_trap and equation.process.is_endless:
        return replace(anchor, wall=None, absorbs=False, is_cut=True)
    return replace(anchor, wall=None)


def _with_stop(equation: Equation, anchor: Anchor, x: float, t: float, beside: Beside) -> Anchor:
    """With whether a path that comes to the anchor ends, and where it is then taken to be."""
    stop_sides = _sides_with(beside, Zone.STOP)
    holds_on_wall = _stop_holds(equation, anchor, anchor.wall, x, t)
    if anchor.reactivity:
        # The flag of such a wall is 1 only for a path that it has absorbed.
        anchor = replace(anchor, stops_once_absorbed=holds_on_wall)
        holds_on_touching = _stop_holds(equation, anchor, None, x, t)
    else:
        holds_on_touching = holds_on_wall
    if holds_on_touching and anchor.wall:
        return replace(anchor, stops=True, stops_on_wall=not anchor.reactivity)
    if holds_on_touching and not stop_sides:
        return replace(anchor, stops=True)
    if holds_on_touching:
        return replace(anchor, stops=True, stop_side=stop_sides[0])

    # A path that comes to the edge of a stop is in it at once, if it can go that way.
    for side in stop_sides:
        if not (anchor.absorbs or _never_leaves_toward(anchor.wall, side)):
            return replace(anchor, stops=True, stop_side=side)

    # As in the sampler, an inequality whose edge is a wall is met when that wall is.
    if anchor.has_one_sided_wall and not stop_sides:
        for side, zone in beside.items():
            just_beyond = x + side * resolution(x, equation.length)
            if zone is not Zone.LIVE and equation.free_stop(just_beyond, t) == 1:
                return replace(anchor, stops=True, stop_side=side, stops_on_wall=not anchor.reactivity)
    return anchor


def _stop_holds(equation: Equation, anchor: Anchor, flagged: Wall | None, x: float, t: float) -> bool:
    """On the anchor itself, with the flag of one wall or of none."""
    stop = equation.on(flagged, equation.stop)
    if anchor.wall is None and stop(x, t) == 1:
        return True
    return bool(with_ties_at_place(stop, x, t, equation.length)(x, t) == 1)


def _never_leaves_toward(wall: Wall | None, side: int) -> bool:
    if wall is None:
        return False
    if side > 0:
        return wall.upward_chance is ZERO
    return wall.upward_chance is ONE
