"""Walls of any shape, as a geometry for `contacts.py`. `kernels/surfaces.h` is the same in C++.

A wall's gap is a sticky diffusion, with the coefficients just inside that wall. The point beside it on the wall
moves with the coefficients as written. So a path that is on a wall has a move of its own for deciding that wall.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import parts_in, replaced
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, Source, Tape, cost_of, parameter, state, total
from gpusticky.model.walls import Surface
from gpusticky.stepping.routines.bridge_rule import local_time, reactive_chance, sticky_chance
from gpusticky.stepping.routines.contacts import Geometry, Paths, as_columns, step_among_walls

_NUMBERS = 5  # in a `WallInputs`, before its vectors
_MASK_BITS = 64  # of an unsigned long long
_MOST_INLINED = 600  # instructions for all the walls' shapes; beside that many, a call costs next to nothing


class WallInputs(NamedTuple):
    """What a step needs of one wall, at the start. Vectors have an entry for each coordinate."""

    rate: Node  # 1/κ, or 2kh for the reactivity k
    most_variance: Node
    offset: Node  # the gap after its own move, less that after the free move
    has_own_move: Node
    depth_word: Node  # for the local time on a wall that absorbs in part
    normal: list[Node]
    direction: list[Node]
    widths: list[Node]  # σ√h, just inside it
    own_move: list[Node]  # less the free move

    def flat(self) -> list[Node]:
        vectors = [*self.normal, *self.direction, *self.widths, *self.own_move]
        return [self.rate, self.most_variance, self.offset, self.has_own_move, self.depth_word, *vectors]


def normal_of(surface: Surface, components: Sequence[int]) -> list[Node]:
    return [surface.shape.normal.get(index, ZERO) for index in components]


def direction_of(surface: Surface, components: Sequence[int]) -> list[Node]:
    """The way that a wall pushes, at the length that widens the gap by 1."""
    if surface.push is None:
        return normal_of(surface, components)
    inward = ONE / total(surface.push[index] * part for index, part in surface.shape.normal.items())
    return [surface.push[index] * inward for index in components]


@dataclass(frozen=True)
class Shapes:
    """Each wall's gap and direction at the end of the step, as functions of `parameter`s.

    The first of those are the coordinates. The rest are the parts that rest on time alone.
    """

    gaps: tuple[Node, ...]
    directions: tuple[tuple[Node, ...], ...]
    reflecting: tuple[bool, ...]
    reactive: tuple[bool, ...]
    is_exact: bool  # whether one push along the normal reaches any gap
    is_oblique: bool
    is_correlated: bool
    is_isotropic: bool  # whether a step has the same width in every direction, and there is one wall

    @classmethod
    def of(
        cls, surfaces: Sequence[Surface], components: Sequence[int], is_correlated: bool, is_isotropic: bool
    ) -> tuple[Shapes, list[Node]]:
        """With the parts that rest on time alone."""
        gaps = [each.shape.gap for each in surfaces]
        directions = [direction_of(each, components) for each in surfaces]
        clocks = parts_in([*gaps, *(part for direction in directions for part in direction)], frozenset([TIME]))
        places = {part: parameter(place) for place, part in enumerate([*map(state, components), *clocks])}
        is_oblique = any(each.push for each in surfaces)
        shapes = cls(
            tuple(replaced(gaps, places)),
            tuple(tuple(replaced(direction, places)) for direction in directions),
            tuple(not each.holds_paths for each in surfaces),
            tuple(each.reactivity is not None for each in surfaces),
            all(each.shape.is_exact for each in surfaces) and not is_oblique,
            is_oblique,
            is_correlated,
            is_isotropic,
        )
        return shapes, clocks

    @property
    def size(self) -> tuple[int, int]:
        """How many coordinates and walls."""
        return len(self.directions[0]), len(self.gaps)

    @cached_property
    def trees(self) -> list[Node]:
        return [*self.gaps, *(part for direction in self.directions for part in direction)]

    @cached_property
    def is_long(self) -> bool:
        """Whether its code is too long to be copied to each place in a step that asks for a gap or a direction."""
        return cost_of(self.trees) + len(self.trees) > _MOST_INLINED

    @cached_property
    def tapes(self) -> tuple[Tape, Tape]:
        return Tape(self.gaps), Tape([part for direction in self.directions for part in direction])


class _Surfaces(Geometry):
    def __init__(self, shapes: Shapes, inputs: Array) -> None:
        n, m = shapes.size
        super().__init__(inputs, n, m)
        cuts = np.cumsum([1, m * (_NUMBERS + 4 * n), n * n * shapes.is_correlated])
        self.miss, walls, correlation, self.clocks = np.split(self.rest, cuts, axis=1)
        numbers, vectors = np.split(walls.reshape(len(inputs), m, -1), [_NUMBERS], axis=2)
        self.rates, self.most_variance, self.offsets, has_own_move, self.depth_words = numbers.transpose(2, 0, 1)
        self.normals, directions, self.sigmas, self.own_moves = np.split(vectors, 4, axis=2)
        self.shapes = shapes
        self.has_own_move = has_own_move > 0
        self.is_oblique = shapes.is_oblique
        if shapes.is_correlated:
            self.correlation = correlation[0].reshape(n, n)
        else:
            self.correlation = np.eye(n, dtype=inputs.dtype)
        self.gram = np.where(np.eye(m, dtype=bool), 1, self.normals @ directions.transpose(0, 2, 1))

    def _run(self, tape: Tape, x: Array, paths: Paths) -> Array:
        values = {parameter(place): column for place, column in enumerate([*x.T, *self.clocks[paths].T])}
        return as_columns([*tape.run(values, x.dtype), x[:, 0]])[:, :-1]

    def gaps(self, x: Array, paths: Paths) -> Array:
        return self._run(self.shapes.tapes[0], x, paths)

    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        directions = self._run(self.shapes.tapes[1], middle, paths).reshape(*mu.shape, -1)
        return np.where(mu[:, :, None] == 0, 0, mu[:, :, None] * directions).sum(axis=1)

    def widths(self, left: Array, weights: Array, free: Array) -> tuple[Array, Array]:
        taken = weights @ self.normals
        if self.shapes.is_isotropic:
            variance = self.sigmas[:, :, 0] ** 2
        else:
            parts = (self.normals - taken) * self.sigmas
            variance = np.sum(parts @ self.correlation * parts, axis=2)
        return np.sqrt(np.maximum(variance, 1e-6 * self.miss**2)), free + self.offsets - np.sum(
            taken * self.own_moves, axis=2
        )

    def kept(self, free: Array, s: Array) -> tuple[Array, Array]:
        chances = sticky_chance(self.before, free, s, self.rates)
        gaps = np.abs(free)
        if any(reactive := self.shapes.reactive):
            pushed = local_time(self.depth_words, self.before, free, s)
            chances = np.where(reactive, reactive_chance(self.before, pushed, s, self.rates), chances)
            gaps = np.where(reactive, free + pushed, gaps)
        return np.where(self.shapes.reflecting, 1, chances), gaps


def surfaces_step(shapes: Shapes, *inputs: Any) -> list[Array]:
    """The inputs are the coordinates, their free move, each wall's gap and each wall's word; the miss to allow;
    each wall's `WallInputs`; the correlation, if there is one; and the parts that rest on time alone."""
    return step_among_walls(_Surfaces(shapes, as_columns(inputs)))


_STRUCT = """
struct Shapes {{
    static constexpr int N = {n}, M = {m};
    static constexpr bool IS_EXACT = {exact:d}, IS_OBLIQUE = {oblique:d}, IS_CORRELATED = {correlated:d};
    static constexpr bool IS_ISOTROPIC = {isotropic:d};
    static INLINE bool is_reflecting(int j) {{ return {reflecting}; }}
    static INLINE bool is_reactive(int j) {{ return {reactive}; }}
    template <class R> static {linkage} void gap(int j, const R* x, const R* p, const Scalar<R>* c, R* out) {{
{gaps}    }}
    template <class R> static {linkage} void direction(int j, const R* x, const R* p, const Scalar<R>* c, R* out) {{
{directions}    }}
}};
"""


def _entry_j(truths: Sequence[bool], first: int = 0) -> str:
    """C++ for `truths[j]`, given j ≥ `first`. With the components' own ends, there can be more than a mask has bits."""
    end = first + _MASK_BITS
    mask = sum(truth << place for place, truth in enumerate(truths[first:end]))
    bit = f"{mask}ull >> (j - {first}) & 1"
    if end >= len(truths):
        return bit
    return f"j < {end} ? {bit} : {_entry_j(truths, end)}"


@dataclass(frozen=True)
class SurfacesStep(Routine):
    @classmethod
    def of(cls, shapes: Shapes) -> SurfacesStep:
        n, m = shapes.size
        each_round = cost_of(shapes.trees)
        return cls(surfaces_step, (shapes,), 70 + 3 * each_round if m == 1 else 300 * m + 5 * each_round, n + m + 2)

    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        (shapes,) = self.settings
        assert isinstance(shapes, Shapes)
        n, m = shapes.size

        def by_wall(outputs: Sequence[Sequence[Node]]) -> str:
            leaves = {leaf for trees in outputs for tree in trees for leaf in tree.leaves}
            given = {leaf: f"x[{leaf.index}]" if leaf.index < n else f"p[{leaf.index - n}]" for leaf in leaves}
            branches = []
            for j, trees in enumerate(outputs):
                body = source.statements(trees, "out", given, never_inline=shapes.is_long)
                branches.append(f"    if (j == {j}) {{\n{body}    }}\n")
            return "".join(branches)

        source.define(
            _STRUCT.format(
                linkage="LOOPED" if shapes.is_long else "INLINE",
                n=n,
                m=m,
                reflecting=_entry_j(shapes.reflecting),
                reactive=_entry_j(shapes.reactive),
                exact=shapes.is_exact,
                oblique=shapes.is_oblique,
                correlated=shapes.is_correlated,
                isotropic=shapes.is_isotropic,
                gaps=by_wall([[gap] for gap in shapes.gaps]),
                directions=by_wall(shapes.directions),
            )
        )
        return f"surfaces_step<Shapes>({', '.join(arguments)})"
