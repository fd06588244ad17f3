"""From descriptions and text to a `Process`, and from more text to the trees of a question."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.parser import Call, Calls, Names, as_condition, parse
from gpusticky.expressions.rewriting import shifted, substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, apply, contact, extreme, state, walk, where
from gpusticky.model.coordinates import Coordinate
from gpusticky.model.correlation import Matrix, among_noisy
from gpusticky.model.domain import LOWER, SIDES, UPPER, Domain, Span
from gpusticky.model.geometry import Points
from gpusticky.model.process import MAX_WALLS, Component, Process
from gpusticky.model.reading.description import Description
from gpusticky.model.reading.ends import (
    end_with_kappa,
    moving_walls,
    off_own_walls,
    open_end,
    read_kappa,
    vanishing_end,
    with_default_kappa,
)
from gpusticky.model.reading.named_walls import WallText, bare_wall, check_region, completed, with_contacts
from gpusticky.model.reading.random_start import Draws
from gpusticky.model.reading.singular import is_singular_at_start, is_singular_wall, with_factors_in_time
from gpusticky.model.reading.spans import in_coordinate, length_in_coordinate, length_moved, span_of, with_middle
from gpusticky.model.reading.stepped_walls import in_stepped_coordinates
from gpusticky.model.reading.vanishing_walls import has_no_noise_across, with_roots_guarded, with_vanishing_walls
from gpusticky.model.reading.wall_tests import flags_in, with_flags
from gpusticky.model.reading.zeros import vanishes, with_safe_roots
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import End, Wall

_BESIDE = 1e-7  # in lengths: where a singular drift is taken for a path on the wall
_BESIDE_BY_PLACE = 1e-12  # and at least this share of the wall's place, which float64 can tell from it


class Setting(NamedTuple):
    """What every kind of problem has."""

    time: float
    constants: Names
    tables: Calls
    stop: str | None = None
    is_endless: bool = False


class Reader(Protocol):
    process: Process
    written: Sequence[Node]  # the process's expressions, before their tests of a wall became flags

    def as_written(self, text: str, label: str, *, of_path: bool = False) -> Node:
        """Like `tree`, but with its tests of a wall still as comparisons."""

    def tree(self, text: str, label: str, *, of_path: bool = False) -> Node:
        """An expression in the process. One `of_path` may ask what the path has done so far."""


class _Coefficients(NamedTuple):
    drift: Node
    sigma: Node

    def off_own_walls(self, span: Span) -> _Coefficients:
        return _Coefficients(off_own_walls(self.drift, span), off_own_walls(self.sigma, span))


class Builder:
    """Makes the process at once, and then any expression in its components.

    The stages are: the starts; the domain; a coordinate for each singular drift, and the domain again in those; where
    the walls are; the components with their ends; and what the named walls do.
    """

    def __init__(
        self,
        descriptions: Sequence[Description],
        setting: Setting,
        correlation: float | Matrix | None,
        walls: Mapping[str, WallText],
        default_kappa: float,
    ) -> None:
        self.setting = setting
        self.default_kappa = default_kappa
        self.texts = dict(walls) | moving_walls(descriptions, default_kappa)
        if len(self.texts) > MAX_WALLS:
            raise InputError(f"There are {len(self.texts)} walls, with those that move; the limit is {MAX_WALLS}.")

        self._parsed: list[Node] | None = []  # all that is read until the process is made
        self._read_starts(descriptions)
        self.coordinates: list[Coordinate | None] = [None] * len(descriptions)
        self._lay_out()
        self.coordinates = [self._coordinate(span) for span in self.domain.spans]
        if any(self.coordinates):
            self._lay_out()
        self._find_walls()
        self.process = self._bare_process(correlation)
        if self.walls:
            self._complete_walls()
        self.written: Sequence[Node] = self._parsed
        self._parsed = None

    def tree(self, text: str, label: str, *, of_path: bool = False) -> Node:
        """An expression, measured from the origins and with flags for its tests of a wall."""
        return self._finished(self.as_written(text, label, of_path=of_path))

    def _read_starts(self, descriptions: Sequence[Description]) -> None:
        draws = Draws()
        self.laws: list[Node | None] = []
        for described in descriptions:
            law = None
            if described.start_law:
                label = described.label("x0")
                law = draws.law(described.start_law, label, self.setting.constants, self.setting.tables)
            self.laws.append(law)
        self.described = [with_middle(described, law) for described, law in zip(descriptions, self.laws, strict=True)]

    def _lay_out(self) -> None:
        """The names, the origins and the domain. No wall is known yet."""
        flags = {name: contact(index) for index, name in enumerate(self.texts)}
        self.names = {"t": TIME, **self.setting.constants, **flags}
        self.origins: dict[Node, Node] = {}
        self._parsed_coefficients: dict[tuple[int, str], Node] = {}
        at_start = dict.fromkeys(flags.values(), 0.0)
        stepped = []
        for index, coordinate in enumerate(self.coordinates):
            described = in_coordinate(self.described[index], coordinate)
            stepped.append(described)
            x = state(index)
            self.names[described.name] = x
            if coordinate:
                self.names[described.name] = coordinate.x(x)
            for leaf in (x, extreme(index, LOWER), extreme(index, UPPER)):
                self.origins[leaf] = described.origin
            at_start[x] = described.x0 - described.origin.nominal

        spans = []
        for index, described in enumerate(stepped):
            spans.append(span_of(index, described, self._length(index, at_start)))
        self.domain = Domain(tuple(spans), self.setting.time, len(self.texts), self.setting.is_endless)
        self.region = Region(self.domain, [])
        self.vanishing: list[tuple[Span, int]] = []  # the ends at which a σ vanishes
        self.walls: list[tuple[Wall, Points]] = []  # each named wall, with points on it
        self.without_noise: list[Points] = []  # those points, for each named wall where a σ vanishes

    def _length(self, index: int, at_start: Mapping[Node, float]) -> float:
        described = self.described[index]
        coordinate = self.coordinates[index]
        if coordinate:
            return length_in_coordinate(coordinate, described.x0, self.domain.spans[index].length)
        coefficient = partial(self._parsed_coefficient, index)
        return length_moved(described, self.laws[index], self.setting.time, at_start, coefficient)

    def _coordinate(self, span: Span) -> Coordinate | None:
        """What to step in place of a component whose drift is singular at a wall."""
        described = self.described[span.index]
        drift, sigma = self._coefficients(span).off_own_walls(span)
        if span.x not in drift.leaves or not span.walled_sides or _is_polynomial(drift):
            return None
        constants = self._constant_components(drift.leaves | sigma.leaves, span)
        drift = substituted(drift, constants)
        sigma = substituted(sigma, constants)
        is_singular = [False, False]
        for side in span.walled_sides:
            is_singular[side] = is_singular_wall(described, drift, sigma, self.domain, span, side)
        if not any(is_singular):
            return None
        formulas = (described.formulas.get("lower"), described.formulas.get("upper"))
        return Coordinate(described.places, (is_singular[LOWER], is_singular[UPPER]), formulas)

    def _constant_components(self, leaves: frozenset[Node], own: Span) -> dict[Node, float]:
        """The other components among `leaves` that keep one value on every path, with that value."""
        if self.texts:  # a named wall may push any of them
            return {}
        constants = {}
        for span in self.domain.spans:
            if span is own or span.x not in leaves or self.laws[span.index]:
                continue
            if all(tree is ZERO for tree in self._coefficients(span)):
                constants[span.x] = span.x0
        return constants

    def _find_walls(self) -> None:
        """Walls come first: roots are guarded beside those where σ vanishes, and tests of one become flags."""
        sigmas = [self._coefficients(span).sigma for span in self.domain.spans]
        for sigma, span in zip(sigmas, self.domain.spans, strict=True):
            for side in span.walled_sides:
                if vanishes(off_own_walls(sigma, span), self.domain, span, side):
                    self.vanishing.append((span, side))

        noisy = [sigma is not ZERO for sigma in sigmas]
        walls = []
        for index, (name, text) in enumerate(self.texts.items()):
            walls.append(bare_wall(index, name, text, self.as_written, noisy))
        self.region = Region(self.domain, [wall.as_surface() for wall in walls if not wall.is_two_sided])
        self.walls = [(wall, self.region.on(wall.as_surface())) for wall in walls]
        for wall, points in self.walls:
            if not wall.is_two_sided and has_no_noise_across(wall.as_surface(), sigmas, points, self.region):
                self.without_noise.append(points)

    def _bare_process(self, correlation: float | Matrix | None) -> Process:
        """Its named walls say only where they are."""
        components = tuple(self._component(span) for span in self.domain.spans)
        stop = None
        if self.setting.stop:
            stop = as_condition(self.tree(self.setting.stop, f"--stop {quoted(self.setting.stop)}"))
        has_singular_start = False
        for component, described in zip(components, self.described, strict=True):
            if TIME in component.drift.leaves:
                has_singular_start |= is_singular_at_start(component.drift, described.label("drift"), self.domain)
        return Process(
            components,
            self.setting.time,
            among_noisy(correlation, [component.is_noisy for component in components]),
            tuple(wall for wall, _ in self.walls),
            stop,
            self.setting.is_endless,
            has_singular_start=has_singular_start,
        )

    def _complete_walls(self) -> None:
        walls = [completed(wall, self.texts[wall.name], self.tree, self.process) for wall, _ in self.walls]
        process = replace(self.process, named_walls=tuple(walls))
        process = in_stepped_coordinates(process, self.texts)
        self.process = with_vanishing_walls(process)
        check_region(self.process)

    def as_written(self, text: str, label: str, *, of_path: bool = False) -> Node:
        names = self.names
        calls = self.setting.tables
        if of_path:
            extremes = {
                "lowest": Call("x", partial(self._extreme, LOWER)),
                "highest": Call("x", partial(self._extreme, UPPER)),
            }
            calls = extremes | dict(calls)
            if self.setting.stop:
                names = {"stopped": STOPPED, **names}
        tree = shifted(parse(text, label, names, calls), self.origins)
        if self._parsed is not None:
            self._parsed.append(tree)
        return tree

    def _extreme(self, side: int, argument: Node) -> Node:
        for index, described in enumerate(self.described):
            if argument is self.names[described.name]:
                return substituted(argument, {state(index): extreme(index, side)})
        raise ValueError("give the name of one component. For a function that increases, write f(highest(x))")

    def _finished(self, tree: Node) -> Node:
        if not tree.leaves:
            return tree
        tree = with_contacts(tree, self.walls, self.region)
        tree = with_flags(tree, self.domain)
        for span, side in self.vanishing:
            if span.x in tree.leaves:
                tree = with_safe_roots(tree, self.domain, span, side)
        return with_roots_guarded(tree, self.without_noise, self.region)

    def _parsed_coefficient(self, index: int, key: str) -> Node:
        if (index, key) not in self._parsed_coefficients:
            described = self.described[index]
            self._parsed_coefficients[index, key] = self.as_written(getattr(described, key), described.label(key))
        return self._parsed_coefficients[index, key]

    def _coefficients(self, span: Span) -> _Coefficients:
        drift = self._parsed_coefficient(span.index, "drift")
        sigma = self._parsed_coefficient(span.index, "sigma")
        coordinate = self.coordinates[span.index]
        if coordinate:
            drift, sigma = _by_ito(drift, sigma, span, coordinate)
        if TIME in drift.leaves and np.isinf(self.domain.sample(drift, {TIME: 0.0})).any():
            drift = with_factors_in_time(drift)
        return _Coefficients(self._finished(drift), self._finished(sigma))

    def _component(self, span: Span) -> Component:
        described = self.described[span.index]
        coordinate = self.coordinates[span.index]
        written = self._coefficients(span)
        drift, sigma = written.off_own_walls(span)
        if sigma.is_fixed and sigma.nominal < 0:
            raise InputError(f"{described.label('sigma')} is negative, but sigma (σ) must be positive.")

        lower = self._end(span, LOWER, drift, sigma)
        upper = self._end(span, UPPER, drift, sigma)
        for wall in (lower, upper):
            is_at_zero = wall.position is ZERO and span.origin_tree is ZERO
            if wall.is_vanishing and wall.absorbs and not is_at_zero:
                drift = where(apply("==", span.x, wall.position), 0.0, drift)  # rounding must not lift a path off

        law = self.laws[span.index]
        if law and coordinate:
            law = coordinate.stepped(law)
        if law:
            law = law - span.origin_tree
        return Component(
            described.name,
            span,
            drift,
            sigma,
            (lower, upper),
            described.x0,
            jumping=tuple(key for key, tree in written._asdict().items() if self._jumps(tree, span)),
            start_law=law,
            coordinate=coordinate,
            start_formula=described.formulas.get("x0"),
        )

    def _end(self, span: Span, side: int, drift: Node, sigma: Node) -> End:
        described = self.described[span.index]
        end = open_end(described, span, side)
        if not math.isfinite(end.at):
            return end
        if (span, side) in self.vanishing:
            return vanishing_end(end, described, span, drift, sigma, self.region)
        described = with_default_kappa(described, side, self.default_kappa)
        kappa = read_kappa(described, span, side, self.tree, self.setting.time)
        return end_with_kappa(end, kappa, span, self.coordinates[span.index])

    def _jumps(self, tree: Node, span: Span) -> bool:
        """Whether its value on one of the component's own walls differs from its limit there."""
        for side in span.walled_sides:
            if span.flag(side) not in flags_in(tree):
                continue
            on_wall = {span.x: span.ends[side], span.flag(side): 1, span.flag(1 - side): 0}
            limit = self.domain.inside(tree, span, span.ends[side])
            if np.any(self.domain.sample(tree, on_wall) != limit):
                return True
        return False


def _is_polynomial(tree: Node) -> bool:
    return all(node.op in ("+", "-", "*", "neg") for node in walk([tree]) if node.args)


def _by_ito(drift: Node, sigma: Node, span: Span, coordinate: Coordinate) -> _Coefficients:
    """Those of Y(x): the drift Y′ b + ½ Y″ σ², and Y′ σ.

    On the wall that drift is 0 times infinity, so it is taken just beside it.
    """
    margin = _BESIDE**2 * min(span.length, span.width)
    beside = span.x
    for side in SIDES:
        if not coordinate.is_singular[side]:
            continue
        end = span.position(side)
        distance = apply("max", margin, _BESIDE_BY_PLACE * end)
        if side == UPPER:
            beside = apply("min", beside, end - distance)
        else:
            beside = apply("max", beside, end + distance)
    stepped = span.x + span.origin_tree
    slope = coordinate.slope(stepped)
    drift = slope * drift + 0.5 * coordinate.bend(stepped) * sigma * sigma
    return _Coefficients(substituted(drift, {span.x: beside}), slope * sigma)
