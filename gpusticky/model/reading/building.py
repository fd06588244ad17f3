"""From descriptions and text to a `Process`, and from more text to the trees of a question."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Call, Calls, Names, as_condition, parse
from gpusticky.expressions.rewriting import shifted, substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, apply, constant, contact, extreme, state, where
from gpusticky.model.coordinates import Coordinate
from gpusticky.model.correlation import Matrix, among_noisy
from gpusticky.model.domain import SIDES, Domain, Span, inward
from gpusticky.model.geometry import Points
from gpusticky.model.process import MAX_WALLS, Component, Process
from gpusticky.model.reading.description import KAPPA_KEYS, Description
from gpusticky.model.reading.lifting_drift import lifts_somewhere
from gpusticky.model.reading.named_walls import WallText, bare_wall, check_region, completed, with_contacts
from gpusticky.model.reading.random_start import Draws, chance_of, middle_and_spread
from gpusticky.model.reading.singular import is_singular_at_start, is_singular_wall, with_factors_in_time
from gpusticky.model.reading.stepped_walls import in_stepped_coordinates
from gpusticky.model.reading.vanishing_walls import has_no_noise_across, with_roots_guarded, with_vanishing_walls
from gpusticky.model.reading.wall_tests import flags_in, with_flags
from gpusticky.model.reading.zeros import vanishes, with_safe_roots
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import End, Kind, Level, Surface

_BESIDE = 1e-7  # in lengths: where a singular drift is taken for a path on the wall


class Setting(NamedTuple):
    """What every kind of problem has."""

    time: float
    constants: Names
    tables: Calls
    stop: str | None = None
    is_endless: bool = False


class Reader(Protocol):
    process: Process

    def tree(self, text: str, label: str, *, of_path: bool = False) -> Node:
        """An expression in the process. One `of_path` may ask what the path has done so far."""


class Builder:
    """Makes the process at once, and then any expression in its components."""

    def __init__(
        self,
        described: Sequence[Description],
        setting: Setting,
        correlation: float | Matrix | None,
        walls: Mapping[str, WallText],
        default_kappa: float,
    ) -> None:
        self.setting = setting
        self.time = setting.time
        self.default_kappa = default_kappa
        self.texts = dict(walls) | _moving_walls(described, default_kappa)
        if len(self.texts) > MAX_WALLS:
            raise InputError(f"There are {len(self.texts)} walls, with those that move; the limit is {MAX_WALLS}.")
        draws = Draws()
        self.laws = [
            draws.law(each.start_law, each.label("x0"), setting.constants, setting.tables) if each.start_law else None
            for each in described
        ]
        self.described = [_with_middle(each, law) for each, law in zip(described, self.laws, strict=True)]
        self.coordinates: list[Coordinate | None] = [None] * len(described)
        self._lay_out()
        self.coordinates = [self._coordinate(span) for span in self.domain.spans]
        if any(self.coordinates):
            self._lay_out()
        self._find_walls()

        components = tuple(self._component(span) for span in self.domain.spans)
        self.process = Process(
            components,
            self.time,
            among_noisy(correlation, [each.is_noisy for each in components]),
            tuple(wall for wall, _ in self.walls),
            as_condition(self.tree(setting.stop, f"--stop {quoted(setting.stop)}")) if setting.stop else None,
            setting.is_endless,
            has_singular_start=True
            in [
                is_singular_at_start(own.drift, each.label("drift"), self.domain)
                for own, each in zip(components, described, strict=True)
            ],
        )
        if self.walls:
            finished = (completed(wall, self.texts[wall.name], self.tree, self.process) for wall, _ in self.walls)
            self.process = replace(self.process, named_walls=tuple(finished))
            self.process = with_vanishing_walls(in_stepped_coordinates(self.process, self.texts))
            check_region(self.process)

    def _lay_out(self) -> None:
        """The names, the origins and the domain."""
        self.stepped = [_in_coordinate(*each) for each in zip(self.described, self.coordinates, strict=True)]
        self.names = {"t": TIME, **self.setting.constants, **{name: contact(j) for j, name in enumerate(self.texts)}}
        for index, (each, coordinate) in enumerate(zip(self.described, self.coordinates, strict=True)):
            if coordinate:
                self.names[each.name] = coordinate.x(state(index))
            else:
                self.names[each.name] = state(index)
        self.origins = {state(i): _origin(each) for i, each in enumerate(self.stepped)}
        self.starts = {state(i): each.x0 - _origin(each) for i, each in enumerate(self.stepped)}
        self.origins |= {extreme(i, side): _origin(each) for i, each in enumerate(self.stepped) for side in SIDES}
        self.vanishing: list[tuple[Span, int]] = []
        self.walls: list[tuple[Surface | Level, Points]] = []
        self.without_noise: list[Points] = []  # on each named wall where a σ vanishes
        spans = tuple(self._span(index) for index in range(len(self.described)))
        self.domain = Domain(spans, self.time, len(self.texts), self.setting.is_endless)
        self.region = Region(self.domain, [])

    def _find_walls(self) -> None:
        """Walls come first: roots are guarded beside those where σ vanishes, and tests of one become flags."""
        sigmas = [self._coefficients(span)["sigma"] for span in self.domain.spans]
        self.vanishing = [
            (span, side)
            for sigma, span in zip(sigmas, self.domain.spans, strict=True)
            for side in span.walled_sides
            if vanishes(_off_own_walls(sigma, span), self.domain, span, side)
        ]
        noisy = [sigma is not ZERO for sigma in sigmas]
        walls = [bare_wall(j, name, text, self._parsed, noisy) for j, (name, text) in enumerate(self.texts.items())]
        self.region = Region(self.domain, [wall for wall in walls if isinstance(wall, Surface)])
        self.walls = [(wall, self.region.on(wall.as_surface() if isinstance(wall, Level) else wall)) for wall in walls]
        for wall, points in self.walls:
            if isinstance(wall, Surface) and has_no_noise_across(wall, sigmas, points, self.region):
                self.without_noise.append(points)

    def tree(self, text: str, label: str, *, of_path: bool = False) -> Node:
        """An expression, measured from the origins and with flags for its tests of a wall."""
        return self._finished(self._parsed(text, label, of_path))

    def _finished(self, tree: Node) -> Node:
        tree = with_flags(with_contacts(tree, self.walls, self.region), self.domain)
        for span, side in self.vanishing:
            if span.x in tree.leaves:
                tree = with_safe_roots(tree, self.domain, span, side)
        return with_roots_guarded(tree, self.without_noise, self.region)

    def _parsed(self, text: str, label: str, of_path: bool = False) -> Node:
        names = self.names
        calls = self.setting.tables
        if of_path:
            if self.setting.stop:
                names = {"stopped": STOPPED, **names}
            else:
                names = names
            calls = {
                name: Call("x", partial(self._extreme, side)) for side, name in enumerate(("lowest", "highest"))
            } | dict(calls)
        return shifted(parse(text, label, names, calls), self.origins)

    def _extreme(self, side: int, argument: Node) -> Node:
        for index, each in enumerate(self.described):
            if argument is self.names[each.name]:
                return substituted(argument, {state(index): extreme(index, side)})
        raise ValueError("give the name of one component. For a function that increases, write f(highest(x))")

    def _span(self, index: int) -> Span:
        described = self.stepped[index]
        coordinate = self.coordinates[index]
        law = self.laws[index]
        origin = _origin(described)
        low, high = (place - origin for place in described.places)
        if coordinate:
            x0 = self.described[index].x0
            length = self.domain.spans[index].length
            ends = np.clip([x0 - length, x0 + length], *coordinate.places)
            return Span(
                index,
                origin,
                (low, high),
                described.x0 - origin,
                float(np.ptp([coordinate.stepped(end).value for end in ends])),
            )
        start: dict[Node, Array | float] = {**self.starts, TIME: np.linspace(0, self.time, 9)}
        start |= {contact(j): 0.0 for j in range(len(self.texts))}
        sigma, drift = (self._parsed(getattr(described, key), described.label(key)) for key in ("sigma", "drift"))
        lengths = (
            float(np.max(np.abs(sigma.at(start)))) * math.sqrt(self.time),
            float(np.max(np.abs(drift.at(start)))) * self.time,
            middle_and_spread(law)[1] if law else 0.0,
            high - low,
            1.0,
        )
        length = next(length for length in lengths if 0 < length < math.inf)
        return Span(index, origin, (low, high), described.x0 - origin, max(length, lengths[2]))

    def _coordinate(self, span: Span) -> Coordinate | None:
        """What to step in place of a component whose drift is singular at a wall."""
        described = self.described[span.index]
        drift, sigma = (_off_own_walls(tree, span) for tree in self._coefficients(span).values())
        if span.walled_sides and span.x in drift.leaves:
            constants = self._constant_components(drift.leaves | sigma.leaves, span)
            drift = substituted(drift, constants)
            sigma = substituted(sigma, constants)
        lower, upper = (
            side in span.walled_sides
            and span.x in drift.leaves
            and is_singular_wall(described, drift, sigma, self.domain, span, side)
            for side in SIDES
        )
        if lower or upper:
            return Coordinate(described.places, (lower, upper))
        return None

    def _constant_components(self, leaves: frozenset[Node], own: Span) -> dict[Node, float]:
        """The other components among `leaves` that keep one value on every path, with that value."""
        if self.texts:  # a named wall may push any of them
            return {}
        constants = {}
        for span in self.domain.spans:
            if span is own or span.x not in leaves or self.laws[span.index]:
                continue
            if all(tree is ZERO for tree in self._coefficients(span).values()):
                constants[span.x] = span.x0
        return constants

    def _coefficients(self, span: Span) -> dict[str, Node]:
        described = self.described[span.index]
        coordinate = self.coordinates[span.index]
        drift, sigma = (self._parsed(getattr(described, key), described.label(key)) for key in ("drift", "sigma"))
        if coordinate:
            # Itô's formula. On the wall it is 0 times infinity, so it is taken just beside it.
            beside = span.x
            margin = _BESIDE**2 * min(span.length, span.width)
            for side in (side for side in SIDES if coordinate.is_singular[side]):
                beside = apply(
                    "min" if side else "max",
                    beside,
                    span.ends[side] + inward(side) * max(margin, 1e-12 * span.ends[side]),
                )
            stepped = span.x + span.origin
            drift = substituted(
                coordinate.slope(stepped) * drift + 0.5 * coordinate.bend(stepped) * sigma * sigma, {span.x: beside}
            )
            sigma = coordinate.slope(stepped) * sigma
        if TIME in drift.leaves and np.isinf(self.domain.sample(drift, {TIME: 0.0})).any():
            drift = with_factors_in_time(drift)
        return {"drift": self._finished(drift), "sigma": self._finished(sigma)}

    def _component(self, span: Span) -> Component:
        described = self.described[span.index]
        written = self._coefficients(span)
        drift, sigma = (_off_own_walls(tree, span) for tree in written.values())
        if sigma.is_constant and sigma.value < 0:
            raise InputError(f"{described.label('sigma')} is negative, but sigma (σ) must be positive.")
        lower, upper = (self._wall(described, span, side, drift, sigma) for side in SIDES)
        for wall in (lower, upper):
            if wall.kind is Kind.VANISHING and wall.absorbs and (wall.at or span.origin):
                drift = where(apply("==", span.x, wall.at), 0.0, drift)  # rounding must not lift a path off
        jumping = tuple(key for key, tree in written.items() if self._jumps(tree, span))
        law = self.laws[span.index]
        coordinate = self.coordinates[span.index]
        if law:
            law = (coordinate.stepped(law) if coordinate else law) - span.origin
        return Component(described.name, span, drift, sigma, (lower, upper), described.x0, jumping, law, coordinate)

    def _jumps(self, tree: Node, span: Span) -> bool:
        for side in span.walled_sides:
            if span.flag(side) in flags_in(tree):
                on = self.domain.sample(tree, {span.x: span.ends[side], span.flag(side): 1, span.flag(1 - side): 0})
                if np.any(on != self.domain.inside(tree, span, span.ends[side])):
                    return True
        return False

    def _wall(self, described: Description, span: Span, side: int, drift: Node, sigma: Node) -> End:
        wall = End(side, span.ends[side], described.places[side], Kind.OPEN, component=span.index)
        if side not in span.walled_sides:
            return wall
        if (span, side) in self.vanishing:
            absorbs = vanishes(drift, self.domain, span, side) and not self._lifts(drift, span, side)
            if not absorbs and sigma is not ZERO:
                self._require_inward(described, span, side, drift)
            return replace(wall, kind=Kind.VANISHING, absorbs=absorbs)
        kappa = self._kappa(described, span, side)
        if coordinate := self.coordinates[span.index]:  # κ is a length
            kappa = kappa * coordinate.slope(wall.at + span.origin)
        if kappa is ZERO:
            kind = Kind.MIRROR
        else:
            kind = Kind.STICKY
        return replace(wall, kind=kind, kappa=kappa, absorbs=kappa is constant(math.inf))

    def _lifts(self, drift: Node, span: Span, side: int) -> bool:
        if drift.leaves <= {span.x}:
            return False
        on_wall = self.region.cloud()
        on_wall[span.x][:] = span.ends[side]
        return lifts_somewhere(drift, on_wall, self.region)

    def _kappa(self, described: Description, span: Span, side: int) -> Node:
        given = getattr(described, KAPPA_KEYS[side])
        if not isinstance(given, str):
            return constant((0.0 if side else self.default_kappa) if given is None else given)
        label = described.label(KAPPA_KEYS[side])
        kappa = substituted(_off_own_walls(self.tree(given, label), span), {span.x: span.ends[side]})
        if kappa.leaves <= {TIME} and not np.all(kappa(0.0, np.linspace(0, self.time, 1025)) >= 0):
            raise InputError(f"{label}: stickiness runs from 0 (reflects) to inf (absorbs), at every time.")
        return kappa

    def _require_inward(self, described: Description, span: Span, side: int, drift: Node) -> None:
        """A drift that rests on other components is watched as the paths run."""
        on_wall = substituted(drift, {span.x: span.ends[side]})
        if not on_wall.leaves <= {TIME}:
            return
        pushes = inward(side) * on_wall(0.0, np.linspace(0, self.time, 1025)[:-1])
        if np.any(pushes < -1e-12 * np.abs(pushes).max()):
            raise InputError(
                f"{described.label('drift')} points out of the domain at {described.places[side]:g}, where "
                f"{described.label('sigma')} vanishes, so paths would pass the wall. There it must be 0, which "
                "absorbs, or point inward."
            )


def _origin(described: Description) -> float:
    return next((place for place in described.places if math.isfinite(place)), 0.0)


def _off_own_walls(tree: Node, span: Span) -> Node:
    return substituted(tree, {span.flag(side): 0.0 for side in SIDES})


def _moving_walls(described: Sequence[Description], default_kappa: float) -> dict[str, WallText]:
    """A lower or an upper that is an expression is short for a wall of any shape."""
    walls: dict[str, WallText] = {}
    for each in described:
        for side, place in enumerate(each.moving):
            if place:
                kappa = getattr(each, KAPPA_KEYS[side])
                walls[f"{each.name}.{('lower', 'upper')[side]}"] = {
                    "inside": f"{each.name} {'><'[side]} ({place})",
                    "kappa": str((0.0 if side else default_kappa) if kappa is None else kappa),
                }
    return walls


def _with_middle(described: Description, law: Node | None) -> Description:
    """With the median of a random start as x0, once the whole law is known to lie between the walls."""
    if law is None:
        return described
    low, high = described.places
    is_outside = 1 - apply(">=", law, low) * apply("<=", law, high) * apply("==", law - law, 0)
    if isinstance(described.start_law, tuple):
        chance = float(np.mean([not low <= each <= high for each in described.start_law]))
    else:
        chance = chance_of(is_outside)
    if chance:
        raise InputError(
            f"{described.label('x0')} falls outside the walls, which are at {low:g} and {high:g}, or is not "
            "finite, with "
            f"a chance of about {chance:.2g}. Keep it inside, as with uniform(), abs() or clip()."
        )
    return replace(described, x0=middle_and_spread(law)[0])


def _in_coordinate(described: Description, coordinate: Coordinate | None) -> Description:
    if coordinate is None:
        return described
    lower, upper = (
        None if place is None else coordinate.stepped(place).value for place in (described.lower, described.upper)
    )
    return replace(described, lower=lower, upper=upper, x0=coordinate.stepped(described.x0).value)
