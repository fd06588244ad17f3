"""The tables [wall.NAME]: reading them, and checking the region that they leave."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.errors import InputError, nearest, quoted
from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.features import jumps_in, kinks_in
from gpusticky.expressions.inequalities import surface_between
from gpusticky.expressions.numbers import is_infinity, unwrapped
from gpusticky.expressions.operations import COMPARISONS, operate
from gpusticky.expressions.rewriting import rewritten, substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, constant, contact, state, total, where
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import MAX_WALLS, Process
from gpusticky.model.reading.description import read_named, text_of
from gpusticky.model.reading.random_start import chance_of
from gpusticky.model.starts import TOUCHING, start_values
from gpusticky.model.surfaces import Region
from gpusticky.model.walls import Level, Surface

KEYS = ("inside", "at", "kappa", "reactivity", "push", "skew")
WallText = dict[str, str | dict[str, str]]
Parse = Callable[[str, str], Node]  # from a text and what a message calls it

_NEEDS = {"reactivity": "inside", "push": "inside", "skew": "at"}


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
    return {
        name: {key: _text(each, f"wall.{name}.{key}") for key, each in table.items()} for name, table in tables.items()
    }


def _text(value: object, label: str) -> str | dict[str, str]:
    if isinstance(value, Mapping) and label.endswith(".push"):
        return {str(name): text_of(each, label) for name, each in value.items()}
    if unwrapped(value) == math.inf:
        return "inf"
    return text_of(value, label)


def pushed_by(inside: Node, noisy: Sequence[bool]) -> tuple[int, ...]:
    """A wall pushes its components that have noise. Like time, the others only say where it is."""
    used = sorted(leaf.index for leaf in inside.leaves if leaf.op == "x")
    return tuple([index for index in used if noisy[index]] or used)


def bare_wall(index: int, name: str, text: WallText, parse: Parse, noisy: Sequence[bool]) -> Surface | Level:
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
        if test.op == "==":
            g = surface_between(test)
        else:
            g = test
        slope = derivative(g, used[0])
        if test.op != "==" or len(test.leaves) > 1 or not slope.is_constant or not slope.value:
            raise InputError(f'{label}: give a fixed level of one component, as in "x == 0.5".')
        at = -substituted(g, {used[0]: 0.0}).value / slope.value
        return Level(name, contact(index), used[0].index, at + 0.0, ZERO, constant(0.5))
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


def completed(wall: Surface | Level, text: WallText, parse: Parse, process: Process) -> Surface | Level:
    """With its κ, reactivity, push and skew."""

    def read(key: str, default: str, most: float = math.inf) -> Node:
        given = str(text.get(key, default))
        label = f"wall.{wall.name}.{key} {quoted(given)}"
        if is_infinity(given) and given[0] not in "-−" and most == math.inf:
            return constant(math.inf)
        tree = substituted(parse(given, label), {wall.flag: 1.0})
        values = np.append(values_at([tree], _points_on(wall, process.region)), [tree.value] * tree.is_constant)
        if not np.all((values >= 0) & (values <= most)):
            raise InputError(f"{label} must be from 0 to {most:g}, all along the wall.")
        return tree

    if isinstance(wall, Level):
        return replace(wall, kappa=read("kappa", "0"), skew=read("skew", "0.5", 1))
    wall = replace(wall, kappa=read("kappa", "0"))
    if "reactivity" in text:
        rate = read("reactivity", "0")
        is_certain = rate is constant(math.inf)
        if is_certain:
            wall = replace(wall, kappa=rate)
        else:
            wall = replace(wall, reactivity=None if rate is ZERO else rate)
    if "push" in text:
        return replace(wall, push=_push(wall, text["push"], parse, process))
    return wall


def _points_on(wall: Surface | Level, region: Region) -> Points:
    return region.on(wall.as_surface() if isinstance(wall, Level) else wall)


def _push(wall: Surface, given: str | dict[str, str], parse: Parse, process: Process) -> tuple[Node, ...]:
    label = f"wall.{wall.name}.push"
    names = [each.name for each in process.components]
    normal = wall.shape.normal
    if wall.holds_paths:
        raise InputError(f"{label} is for a wall that reflects. Leave out its kappa or reactivity.")
    if isinstance(given, dict):
        for name in given.keys() - set(names):
            raise InputError(f"{label}: {quoted(name)} is not a component. {nearest(name, names)}")
        push = [parse(given.get(name, "0"), f"{label}.{name}") for name in names]
    elif given.lower() == "conormal":
        sigmas = [each.sigma for each in process.components]
        push = [
            sigma * total(float(row[index]) * sigmas[index] * part for index, part in normal.items())
            for sigma, row in zip(sigmas, process.noise_correlation, strict=True)
        ]
    else:
        raise InputError(f'{label} {quoted(given)}: give a direction, as in {{x = 1, y = -0.5}}, or "conormal".')
    push = [substituted(each, {other.flag: 0.0 for other in process.walls}) for each in push]
    size = apply("sqrt", total(each * each for each in push))
    if not np.all(
        values_at([total(push[index] * part for index, part in normal.items()) / size], process.region.on(wall)) > 1e-6
    ):
        raise InputError(
            f"{label} points outward, or along the wall. It must point into the region, all along the wall."
        )
    return tuple(push)


def with_contacts(tree: Node, walls: Sequence[tuple[Surface | Level, Points]], region: Region) -> Node:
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
    region = process.region
    start = start_values(process)
    names = ", ".join(surface.name for surface in process.surfaces)
    for surface in process.surfaces:
        _require_smooth(surface, region)
        is_outside = 1 - apply(">=", substituted(surface.shape.gap, start), -TOUCHING * region.length(surface))
        if not (chance := chance_of(is_outside) if is_outside.leaves else is_outside.value):
            continue
        if region.is_empty(0.0):
            raise InputError(
                f"The region is empty: no point is inside all of the walls {names}. Check each inequality."
            )
        if is_outside.leaves:
            raise InputError(
                f"A random start falls outside the wall {surface.name} with a chance of about {chance:.2g}. Keep "
                "it inside."
            )
        where_from = ", ".join(f"{each.name} = {each.start:g}" for each in process.components[:6])
        raise InputError(
            f"The start, {where_from}, is outside the wall {surface.name}. Move x0, or turn the inequality round."
        )
    if not process.stop and any(TIME in surface.inside.leaves for surface in process.surfaces):
        for t in np.linspace(0, process.time, 9)[1:]:
            if region.is_empty(t * (1 - 1e-6)):
                raise InputError(
                    f"The region inside the walls {names} is empty by t = {t:g}. Shorten --time, or end paths "
                    "with --stop."
                )
    for wall in process.named_walls:
        if isinstance(wall, Level):
            low, high = process.components[wall.component].span.ends
            if not low < wall.at < high:
                raise InputError(
                    f"wall.{wall.name}.at must lie between lower and upper. Move it, or set lower to none."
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
