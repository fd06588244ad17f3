"""The table [particles]: reading it, and the process and the expressions that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpusticky.errors import InputError, quoted
from gpusticky.expressions.calculus import gradient
from gpusticky.expressions.features import breakpoints
from gpusticky.expressions.numbers import choice, formula_of, positive, real, unwrapped, whole
from gpusticky.expressions.operations import COMPARISONS, operate
from gpusticky.expressions.parser import Call, Names, as_condition, parse
from gpusticky.expressions.rewriting import rewritten, substituted
from gpusticky.expressions.tree import STOPPED, TIME, ZERO, Node, X, apply, constant, placeholder, state, total
from gpusticky.model.correlation import Matrix
from gpusticky.model.domain import SIDES, Span
from gpusticky.model.particles import MAX_PARTICLES, Particles
from gpusticky.model.process import Component, Process
from gpusticky.model.reading.building import Setting
from gpusticky.model.reading.description import entries_of, read_keys, text_of
from gpusticky.model.reading.particle_start import with_start
from gpusticky.model.walls import End, Kind

KEYS = ("count", "dimension", "diameter", "diffusion", "kappa", "links", "start", "energy", "pair_energy", "box")
_ROUNDING = 1e-9  # the share by which κᵢⱼ and κⱼᵢ may differ
_LARGEST_JUMP = 0.02  # of a pair's energy, in kT. Paths do not feel it, so it puts weights off by up to 2%.
_DISTANCES = np.geomspace(1 + 1e-6, 100, 2000)  # in diameters: where a jump is looked for


def _is_list(value: object) -> bool:
    value = unwrapped(value)
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _rows(value: object) -> list[list[object]]:
    """A list of lists. An entry that is no list is a row of one."""
    rows: list[list[object]] = []
    for row in entries_of(value):
        if _is_list(row):
            rows.append(entries_of(row))
        else:
            rows.append([row])
    return rows


def _by_particle(table: Mapping[str, object], key: str, count: int, names: Names) -> tuple[float, ...]:
    value = table.get(key, 1.0)
    if _is_list(value):
        rows = _rows(value)
    else:
        rows = [[value]] * count
    if [len(row) for row in rows] != [1] * count:
        raise InputError(f"particles.{key}: give one number, or one for each of the {count} particles.")
    return tuple(positive(entry, f"particles.{key}", names=names) for (entry,) in rows)


def _kappa_entries(value: object, count: int) -> list[list[object]]:
    if _is_list(value):
        rows = _rows(value)
    else:
        rows = [[value] * count] * count
    if [len(row) for row in rows] != [count] * count:
        raise InputError(f"particles.kappa: give one number, or a matrix of {count} rows and {count} columns.")
    return rows


def _kappa(entries: list[list[object]], names: Names) -> Matrix:
    matrix = np.empty((len(entries), len(entries)))
    for i, row in enumerate(entries):
        matrix[i] = [real(entry, "particles.kappa", infinite=True, names=names) for entry in row]
    negative = np.argwhere(matrix < 0)
    if negative.size:
        i, j = negative[0]
        raise InputError(f"particles.kappa is {matrix[i, j]:g} for particles {i} and {j}; it runs from 0 to inf.")
    unequal = np.argwhere(~np.isclose(matrix, matrix.T, rtol=_ROUNDING, atol=0))
    if unequal.size:
        i, j = unequal[0]
        raise InputError(
            f"particles.kappa is not symmetric: for particles {i} and {j} it is {matrix[i, j]:g} and {matrix[j, i]:g}."
        )
    return tuple(map(tuple, np.maximum(matrix, matrix.T).tolist()))


def _kappa_formulas(entries: list[list[object]], names: Names) -> tuple[tuple[Node | None, ...], ...]:
    """Empty if no entry rests on parameters."""
    formulas = []
    for row in entries:
        formulas.append(tuple(formula_of(entry, names) for entry in row))
    if not any(map(any, formulas)):
        return ()
    if formulas != list(zip(*formulas, strict=True)):
        raise InputError("particles.kappa is not symmetric in its parameters: write each pair's κ the same way twice.")
    return tuple(formulas)


def _links(value: object, count: int) -> tuple[tuple[int, int], ...]:
    if isinstance(value, str):
        form = choice(value, "particles.links", ("none", "chain", "ring"))
        chain = {(i, i + 1) for i in range(count - 1)}
        return tuple(sorted({"none": set(), "chain": chain, "ring": chain | {(0, count - 1)}}[form]))
    if not _is_list(value):
        raise InputError(f'particles.links {quoted(value)}: give "chain", "ring", or a list of pairs.')
    links = set()
    for row in _rows(value):
        ends = sorted({whole(end, f"particles.links {row}: particle", 0, count - 1) for end in row})
        if len(ends) != 2 or len(row) != 2:
            raise InputError(f"particles.links {quoted(row)}: a link joins two different particles.")
        links.add((ends[0], ends[1]))
    return tuple(sorted(links))


def _box(value: object, diameters: tuple[float, ...], names: Names) -> float | None:
    if value is None:
        return None
    box = positive(value, "particles.box", names=names)
    if box <= 2 * max(diameters):
        largest = int(np.argmax(diameters))
        raise InputError(
            f"particles.box {box:g} is too small: particle {largest} could touch two images of another at once. "
            f"Give more than {2 * max(diameters):g}."
        )
    return box


def read_particles(value: object, names: Names) -> tuple[Particles, dict[str, object]]:
    """The particles, and the keys that describe them again with no file."""
    table = read_keys("particles", value, KEYS)
    count = whole(table.get("count", 0), "particles.count", 2, MAX_PARTICLES)
    dimension = whole(table.get("dimension", 3), "particles.dimension", 1, 3)
    diameters = _by_particle(table, "diameter", count, names)
    diffusions = _by_particle(table, "diffusion", count, names)
    entries = _kappa_entries(table.get("kappa", 0.0), count)
    kappa = _kappa(entries, names)
    links = _links(table.get("links", ()), count)
    box = _box(table.get("box"), diameters, names)
    unplaced = Particles(dimension, diameters, diffusions, kappa, links, (), box)
    particles = with_start(unplaced, table.get("start"), names)
    stored: dict[str, object] = {
        "count": count,
        "dimension": dimension,
        "diameter": _one_if_alike(diameters),
        "diffusion": _one_if_alike(diffusions),
        "kappa": _stored_kappa(kappa),
        "links": [list(link) for link in links],
        "start": [list(position) for position in particles.start],
        "energy": text_of(table.get("energy", 0), "particles.energy"),
        "pair_energy": text_of(table.get("pair_energy", 0), "particles.pair_energy"),
        "box": box,
    }
    return replace(particles, kappa_formulas=_kappa_formulas(entries, names)), stored


def _one_if_alike(values: tuple[float, ...]) -> float | list[float]:
    if len(set(values)) == 1:
        return values[0]
    return list(values)


def _stored_kappa(kappa: Matrix) -> object:
    def stored(entry: float) -> float | str:
        if entry == math.inf:
            return "inf"
        return entry

    if np.unique(kappa).size == 1:
        return stored(kappa[0][1])
    return [list(map(stored, row)) for row in kappa]


class ParticleBuilder:
    """Makes the process at once, and then any expression in the particles."""

    def __init__(self, particles: Particles, energy: str, pair_energy: str, setting: Setting) -> None:
        self.particles = particles
        self.setting = setting
        squares = total(particles.squared_distance(pair.first, pair.second) for pair in particles.pairs)
        # Hard spheres touch for no time, which only a stop can see. Beside sticky pairs that is no bond.
        bonding = [pair for pair in particles.pairs if pair.holds_paths] or particles.pairs
        own = {
            "bonds": total(pair.flag for pair in bonding),
            "gyration": apply("sqrt", squares) / particles.count,
        }
        self.names = {"t": TIME, **own, **setting.constants}
        self.calls = {name: Call("i", partial(self._coordinate, axis)) for axis, name in enumerate("xyz")}
        self.calls |= {"distance": Call("i, j", self._distance), "bonded": Call("i, j", self._bonded), **setting.tables}

        self.calls = dict.fromkeys(("highest", "lowest"), Call("x", _no_extreme)) | self.calls
        axes = [state(index) for index in range(particles.count * particles.dimension)]
        slopes = gradient(self._energy(energy, pair_energy), axes)
        stop = None
        self.written: Sequence[Node] = ()
        if setting.stop:
            label = f"--stop {quoted(setting.stop)}"
            self.written = [self.as_written(setting.stop, label)]
            stop = as_condition(self.tree(setting.stop, label))
        components = tuple(self._component(index, slope) for index, slope in enumerate(slopes))
        self.process = Process(components, setting.time, None, particles.pairs, stop, setting.is_endless, particles)

    def as_written(self, text: str, label: str, *, of_path: bool = False) -> Node:
        names = self.names
        if of_path and self.setting.stop:
            names = {"stopped": STOPPED, **self.names}
        return parse(text, label, names, self.calls)

    def tree(self, text: str, label: str, *, of_path: bool = False) -> Node:
        return rewritten(self.as_written(text, label, of_path=of_path), self._with_bond)

    def _with_bond(self, node: Node) -> Node:
        """`distance(i, j) == 1` asks whether a pair touches. Rounded coordinates cannot answer."""
        if node.op not in COMPARISONS:
            return node
        numbers = [arg.nominal for arg in node.args if arg.is_fixed]
        for pair in self.particles.pairs:
            if pair.distance not in numbers:
                continue
            distance = apply("sqrt", pair.squared_distance)
            if distance not in node.args:
                continue
            when_apart = operate(node.op, *(float(arg is distance) for arg in node.args))
            when_touching = operate(node.op, 0, 0)
            if when_touching == when_apart:
                return node
            if when_touching:
                return pair.flag
            return 1 - pair.flag
        return node

    def _index(self, node: Node) -> int:
        if not (node.is_constant and node.value.is_integer() and 0 <= node.value < self.particles.count):
            if node.is_constant:
                shown = f"there is no particle {node.value:g}"
            else:
                shown = "give a particle's number"
            raise ValueError(f"{shown}: they count from 0 to {self.particles.count - 1}")
        return int(node.value)

    def _two(self, i: Node, j: Node) -> list[int]:
        if self._index(i) == self._index(j):
            raise ValueError("give two different particles")
        return sorted(map(self._index, (i, j)))

    def _coordinate(self, axis: int, i: Node) -> Node:
        if axis >= self.particles.dimension:
            raise ValueError(f"the particles have {self.particles.dimension} dimensions, so there is no {'xyz'[axis]}")
        return self.particles.coordinate(self._index(i), axis)

    def _distance(self, i: Node, j: Node) -> Node:
        return apply("sqrt", self.particles.squared_distance(*self._two(i, j)))

    def _bonded(self, i: Node, j: Node) -> Node:
        return self.particles.pair(*self._two(i, j)).flag

    def _energy(self, energy: str, pair_energy: str) -> Node:
        label = f"particles.energy {quoted(energy)}"
        pair_label = f"particles.pair-energy {quoted(pair_energy)}"
        whole_energy = self.tree(energy, label)
        names = {"t": TIME, **self.setting.constants, "r": placeholder(0)}
        of_pair = parse(pair_energy, pair_label, names, self.setting.tables)
        if any(leaf.op == "contact" for leaf in whole_energy.leaves):
            raise InputError(
                f"{label} tests a bond, which gives no force. A bond with the energy E has κ times exp(−E): "
                "put that in kappa."
            )
        self._require_continuous(substituted(of_pair, {placeholder(0): X}), pair_label)
        if not of_pair.leaves:
            return whole_energy
        terms = []
        for pair in self.particles.pairs:
            terms.append(substituted(of_pair, {placeholder(0): apply("sqrt", pair.squared_distance)}))
        return whole_energy + total(terms)

    def _require_continuous(self, of_pair: Node, label: str) -> None:
        """A step in the energy gives no force, so paths would not feel it."""
        closest = min(pair.distance for pair in self.particles.pairs)
        for r in breakpoints(of_pair, closest * _DISTANCES):
            below = float(of_pair(r * (1 - _ROUNDING)))
            above = float(of_pair(r * (1 + _ROUNDING)))
            jump = abs(above - below)
            if jump > _LARGEST_JUMP:
                raise InputError(
                    f"{label} jumps by {jump:.3g} at r = {r:.6g}. A jump gives no force, so paths would not feel it. "
                    "Smooth it, as with tanh(); or, for a narrow well, use kappa_from_well and give kappa."
                )

    def _component(self, index: int, slope: Node) -> Component:
        particles = self.particles
        particle, axis = divmod(index, particles.dimension)
        diffusion = particles.diffusions[particle]
        start = particles.start[particle][axis]
        span = Span(index, 0.0, (-math.inf, math.inf), start, math.sqrt(2 * diffusion * self.setting.time))
        lower, upper = (End(side, span.ends[side], span.ends[side], Kind.OPEN, component=index) for side in SIDES)
        if slope is ZERO:
            drift = ZERO
        else:
            drift = -diffusion * slope
        return Component(
            f"{'xyz'[axis]}({particle})", span, drift, constant(math.sqrt(2 * diffusion)), (lower, upper), start
        )


def _no_extreme(argument: Node) -> Node:
    raise ValueError('particles have no extremes. To ask whether a level was passed, give it as --stop, and "stopped"')
