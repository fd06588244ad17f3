"""The tables [wall.NAME]: reading them, and checking the region that they leave."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from gpusticky.errors import InputError, nearest, quoted
from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.inequalities import surface_between
from gpusticky.expressions.numbers import is_infinity, unwrapped
from gpusticky.expressions.operations import COMPARISONS, operate
from gpusticky.expressions.rewriting import rewritten, substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, constant, contact, if_in_params, state, total, where
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import MAX_WALLS, Process
from gpusticky.model.reading.description import read_named, text_of
from gpusticky.model.reading.random_start import chance_of
from gpusticky.model.starts import TOUCHING, start_values
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import Level, Surface, Wall

KEYS = ("inside", "at", "kappa", "reactivity", "push", "skew")
WallText = dict[str, str | dict[str, str]]
Parse = Callable[[str, str], Node]  # from a text and what a message calls it

_NEEDS = {"reactivity": "inside", "push": "inside", "skew": "at"}
_NO_SKEW = constant(0.5)
_LEAST_COSINE = 1e-6  # between a push and the normal. Below it, rounding decides which way the push points.
_TIMES_TRIED = 8  # at which a region between moving walls must not be empty
_JUST_BEFORE = 1 - 1e-6  # walls may close at T itself
_SHOWN_COMPONENTS = 6


def read_walls(value: object, taken: Iterable[str]) -> dict[str, WallText]:
    """Each wall's keys, as text."""
    tables = read_named("wall", value, KEYS, taken)
    if len(tables) > MAX_WALLS:
        raise InputError(f"There are {len(tables)} walls; the limit is {MAX_WALLS}.")
    for name, table in tables.items():
        if ("inside" in table) == ("at" in table):
            raise InputError(f'wall.{name}: give either inside, as in "x^2 + y^2 < 1", or at, as in "x == 0.5".')
        for key, needed in _NEEDS.items():
            if key in table and needed not in table:
                raise InputError(f"wall.{name}.{key} goes only with {needed}.")
        if "kappa" in table and "reactivity" in table:
            raise InputError(f"wall.{name}: reactivity takes the place of kappa. Give one of them.")
    texts: dict[str, WallText] = {}
    for name, table in tables.items():
        texts[name] = {key: _text(value, f"wall.{name}.{key}") for key, value in table.items()}
    return texts


def _text(value: object, label: str) -> str | dict[str, str]:
    if isinstance(value, Mapping) and label.endswith(".push"):
        return {str(name): text_of(part, label) for name, part in value.items()}
    if unwrapped(value) == math.inf:
        return "inf"
    return text_of(value, label)


def pushed_by(inside: Node, noisy: Sequence[bool]) -> tuple[int, ...]:
    """A wall pushes its components that have noise. Like time, the others only say where it is."""
    used = sorted(leaf.index for leaf in inside.leaves if leaf.op == "x")
    return tuple([index for index in used if noisy[index]] or used)


def bare_wall(index: int, name: str, text: WallText, parse: Parse, noisy: Sequence[bool]) -> Wall:
    """Only where it is. Its other keys may test any wall, so they are read once all are known."""
    if "inside" in text:
        key = "inside"
    else:
        key = "at"
    label = f"wall.{name}.{key} {quoted(text[key])}"
    test = parse(str(text[key]), label)
    used = [leaf for leaf in test.leaves if leaf.op == "x"]
    if not used or any(leaf.op == "contact" for leaf in test.leaves):
        raise InputError(f"{label} must rest on a component, and not on the name of a wall.")
    if key == "at":
        return _bare_level(index, name, test, label)
    if test.op in ("==", "!="):
        raise InputError(
            f"{label} is an equality. Write < or > for a wall, or use at for a level that sticks from both sides."
        )
    if test.op not in COMPARISONS:
        raise InputError(
            f"{label}: give one inequality. For a region with a corner or two sides, write it as two walls."
        )
    inside = surface_between(test)
    return Surface(name, contact(index), inside, pushed_by(inside, noisy))


def _bare_level(index: int, name: str, test: Node, label: str) -> Level:
    wrong = InputError(f'{label}: give a fixed level of one component, as in "x == 0.5".')
    if test.op != "==" or len(test.leaves) > 1:
        raise wrong
    (x,) = test.leaves
    difference = surface_between(test)
    slope = derivative(difference, x)
    if not slope.is_fixed or slope.nominal == 0:
        raise wrong
    at_origin = substituted(difference, {x: 0.0})
    if not at_origin.is_fixed:  # it reads a table
        at_origin = constant(float(at_origin.at({})))
    position = -at_origin / slope
    return Level(name, contact(index), x.index, position.nominal, ZERO, _NO_SKEW, if_in_params(position))


def completed(wall: Wall, text: WallText, parse: Parse, process: Process) -> Wall:
    """With its κ, reactivity, push and skew."""

    def read(key: str, default: str, most: float = math.inf) -> Node:
        given = str(text.get(key, default))
        label = f"wall.{wall.name}.{key} {quoted(given)}"
        if is_infinity(given) and given[0] not in "-−" and most == math.inf:
            return constant(math.inf)
        tree = substituted(parse(given, label), {wall.flag: 1.0})
        if tree.is_fixed:
            values = np.array(tree.nominal)
        else:
            values = values_at([tree], process.region.on(wall.as_surface()))
        if not np.all((values >= 0) & (values <= most)):
            raise InputError(f"{label} must be from 0 to {most:g}, all along the wall.")
        return tree

    kappa = read("kappa", "0")
    if "at" in text:
        return replace(cast(Level, wall), kappa=kappa, skew=read("skew", "0.5", 1))
    surface = replace(wall.as_surface(), kappa=kappa)
    if "reactivity" in text:
        reactivity = read("reactivity", "0")
        if reactivity is constant(math.inf):
            surface = replace(surface, kappa=reactivity)
        elif reactivity is not ZERO:
            surface = replace(surface, reactivity=reactivity)
    if "push" in text:
        surface = replace(surface, push=_push(surface, text["push"], parse, process))
    return surface


def _push(wall: Surface, given: str | dict[str, str], parse: Parse, process: Process) -> tuple[Node, ...]:
    label = f"wall.{wall.name}.push"
    if wall.holds_paths:
        raise InputError(f"{label} is for a wall that reflects. Leave out its kappa or reactivity.")
    if isinstance(given, dict):
        names = [component.name for component in process.components]
        for name in given:
            if name not in names:
                raise InputError(f"{label}: {quoted(name)} is not a component. {nearest(name, names)}")
        push = [parse(given.get(name, "0"), f"{label}.{name}") for name in names]
    elif given.lower() == "conormal":
        push = _conormal(wall, process)
    else:
        raise InputError(f'{label} {quoted(given)}: give a direction, as in {{x = 1, y = -0.5}}, or "conormal".')

    off_walls = {other.flag: 0.0 for other in process.walls}
    push = [substituted(part, off_walls) for part in push]
    size = apply("sqrt", total(part * part for part in push))
    cosine = total(push[index] * part for index, part in wall.shape.normal.items()) / size
    if not np.all(values_at([cosine], process.region.on(wall)) > _LEAST_COSINE):
        raise InputError(
            f"{label} points outward, or along the wall. It must point into the region, all along the wall."
        )
    return tuple(push)


def _conormal(wall: Surface, process: Process) -> list[Node]:
    """The covariance of the noise times the normal: Σⱼ σᵢ ρᵢⱼ σⱼ nⱼ."""
    sigmas = [component.sigma for component in process.components]
    push = []
    for sigma, correlations in zip(sigmas, process.noise_correlation, strict=True):
        terms = [float(correlations[index]) * sigmas[index] * part for index, part in wall.shape.normal.items()]
        push.append(sigma * total(terms))
    return push


def with_contacts(tree: Node, walls: Sequence[tuple[Wall, Points]], region: Region) -> Node:
    """A comparison whose sides are equal all along a wall asks about that wall. Rounded coordinates cannot answer."""

    def change(node: Node) -> Node:
        if node.op not in COMPARISONS or not any(leaf.op == "x" for leaf in node.leaves):
            return node
        found = node
        difference = node.args[0] - node.args[1]
        for wall, points in walls:
            if region.is_zero_at(difference, points):
                found = where(wall.flag, operate(node.op, 0, 0), found)
        return found

    if walls:
        return rewritten(tree, change)
    return tree


def check_region(process: Process) -> None:
    for surface in process.surfaces:
        _require_smooth(surface, process.region)
        _require_start_inside(process, surface)
    if not process.stop and any(TIME in surface.inside.leaves for surface in process.surfaces):
        _require_room_until_the_end(process)
    for wall, place in process.inner_places:
        low, high = process.components[place.component].span.ends
        if not low < place.at < high:
            raise InputError(f"wall.{wall.name}.at must lie between lower and upper. Move it, or set lower to none.")


def _names_of_surfaces(process: Process) -> str:
    return ", ".join(surface.name for surface in process.surfaces)


def _require_start_inside(process: Process, surface: Surface) -> None:
    gap = substituted(surface.shape.gap, start_values(process))
    is_outside = 1 - apply(">=", gap, -TOUCHING * process.region.length(surface))
    if is_outside.leaves:
        chance = chance_of(is_outside)
    else:
        chance = is_outside.nominal
    if chance == 0:
        return
    if process.region.is_empty(0.0):
        names = _names_of_surfaces(process)
        raise InputError(f"The region is empty: no point is inside all of the walls {names}. Check each inequality.")
    if is_outside.leaves:
        raise InputError(
            f"A random start falls outside the wall {surface.name} with a chance of about {chance:.2g}. Keep it inside."
        )
    shown = process.components[:_SHOWN_COMPONENTS]
    start = ", ".join(f"{component.name} = {component.start:g}" for component in shown)
    raise InputError(f"The start, {start}, is outside the wall {surface.name}. Move x0, or turn the inequality round.")


def _require_room_until_the_end(process: Process) -> None:
    for t in np.linspace(0, process.time, _TIMES_TRIED + 1)[1:]:
        if process.region.is_empty(t * _JUST_BEFORE):
            raise InputError(
                f"The region inside the walls {_names_of_surfaces(process)} is empty by t = {t:g}. Shorten --time, "
                "or end paths with --stop."
            )


def _require_smooth(surface: Surface, region: Region) -> None:
    axes = {state(index) for index in surface.pushed}
    for node in kinks_in(surface.inside) + jumps_in(surface.inside):
        if axes.isdisjoint(node.leaves):
            continue
        is_switch = node.op in COMPARISONS or node.op in ("abs", "min", "max")
        if is_switch and len(node.args) == 2:
            switch = node.args[0] - node.args[1]
        else:
            switch = node.args[0]
        if not is_switch or region.on(surface, switch)[TIME].size:
            raise InputError(
                f"The wall {surface.name} has a kink or a jump, where it has no normal. Write it as two smooth walls."
            )
