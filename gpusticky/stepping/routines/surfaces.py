"""Walls of any shape, as a geometry for `contacts.py`. `kernels/surfaces.h` is the same in C++.

A wall's gap is a sticky diffusion, with the coefficients just inside that wall. The point beside it on the wall
moves with the coefficients as written. So a path that is on a wall has a move of its own for deciding that wall.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, Source, constant, state, total
from gpusticky.model.walls import Surface
from gpusticky.stepping.routines.bridge_rule import local_time, reactive_chance, sticky_chance
from gpusticky.stepping.routines.contacts import GapMove, Geometry, Kept, StepInputs, StepResults, step_among_walls
from gpusticky.stepping.routines.packing import Packed, Sizes, as_columns, cpp_settings
from gpusticky.stepping.routines.pinned import LeftOver, Paths
from gpusticky.stepping.routines.shapes import Shapes

LEAST_WIDTH = 1e-3  # of a projection's miss: a gap that has no noise still needs a width to divide by

_MASK_BITS = 64  # of an unsigned long long

# About how many instructions a step takes beside its shapes, and how often it evaluates those.
_LONE_WALL_COST = 70
_LONE_WALL_ROUNDS = 3
_COST_OF_EACH_WALL = 300
_SEVERAL_WALLS_ROUNDS = 5

_STRUCT = """
struct Shapes {{
{settings}    static INLINE bool is_reflecting(int j) {{ return {is_reflecting}; }}
    static INLINE bool is_reactive(int j) {{ return {is_reactive}; }}
{functions}}};
"""


@dataclass(frozen=True)
class WallInputs(Packed):
    """What a step needs of one wall, at the start."""

    rate: Node  # 1/κ, or 2kh for the reactivity k
    most_variance: Node  # of its gap in a step
    offset: Node  # the gap after its own move, less that after the free move
    has_own_move: Node
    depth_word: Node  # for the local time on a wall that absorbs in part
    normal: Annotated[Sequence[Node], "N"]
    direction: Annotated[Sequence[Node], "N"]
    widths: Annotated[Sequence[Node], "N"]  # σ√h, just inside it
    own_move: Annotated[Sequence[Node], "N"]  # less the free move


@dataclass(frozen=True)
class SurfacesInputs(StepInputs):
    miss: Node  # by how much a projection may miss
    walls: Annotated[Sequence[WallInputs], "M"]
    correlation: Annotated[Sequence[Node], "CORRELATIONS"]  # row by row; empty if the noise is independent
    fixed_parts: Annotated[Sequence[Node], "FIXED_PARTS"]  # of the `Shapes`, at the end of the step


@dataclass(frozen=True)
class _Settings:
    """All that the routine knows before a step."""

    shapes: Shapes
    fixed_part_count: int
    is_reflecting: tuple[bool, ...]  # by wall
    is_reactive: tuple[bool, ...]
    is_exact: bool  # whether one push along the normal reaches any gap
    is_oblique: bool
    is_correlated: bool
    is_isotropic: bool  # whether a step has the same width in every direction, and there is one wall

    @cached_property
    def sizes(self) -> Sizes:
        coordinate_count = len(self.shapes.directions[0])
        correlation_count = 0
        if self.is_correlated:
            correlation_count = coordinate_count**2
        return {
            "N": coordinate_count,
            "M": len(self.shapes.gaps),
            "CORRELATIONS": correlation_count,
            "FIXED_PARTS": self.fixed_part_count,
            "SHARES": 0,
        }

    @property
    def cost(self) -> int:
        wall_count = len(self.shapes.gaps)
        if wall_count == 1:
            return _LONE_WALL_COST + _LONE_WALL_ROUNDS * self.shapes.cost
        return _COST_OF_EACH_WALL * wall_count + _SEVERAL_WALLS_ROUNDS * self.shapes.cost


def normal_of(surface: Surface, components: Sequence[int]) -> list[Node]:
    return [surface.shape.normal.get(index, ZERO) for index in components]


def direction_of(surface: Surface, components: Sequence[int]) -> list[Node]:
    """The way that a wall pushes, at the length that widens the gap by 1."""
    if surface.push is None:
        return normal_of(surface, components)
    along_normal = total(surface.push[index] * part for index, part in surface.shape.normal.items())
    scale = ONE / along_normal
    return [surface.push[index] * scale for index in components]


def step_surfaces(
    surfaces: Sequence[Surface],
    components: Sequence[int],
    *,
    start: Sequence[Node],
    free: Sequence[Node],
    before: Sequence[Node],
    words: Sequence[Node],
    miss: Node,
    walls: Sequence[WallInputs],
    correlation: Array,
    end_time: Node,
) -> StepResults:
    """One step of these components, whose noise has this correlation. `SurfacesInputs` explains the other values."""
    gaps = [surface.shape.gap for surface in surfaces]
    directions = [direction_of(surface, components) for surface in surfaces]
    shapes, fixed_parts = Shapes.of(gaps, directions, [state(index) for index in components])

    is_oblique = any(surface.push for surface in surfaces)
    has_exact_gaps = all(surface.shape.is_exact for surface in surfaces)
    is_correlated = bool(np.triu(correlation, 1).any())
    has_one_width = len(set(walls[0].widths)) == 1
    settings = _Settings(
        shapes=shapes,
        fixed_part_count=len(fixed_parts),
        is_reflecting=tuple(not surface.holds_paths for surface in surfaces),
        is_reactive=tuple(surface.reactivity is not None for surface in surfaces),
        is_exact=has_exact_gaps and not is_oblique,
        is_oblique=is_oblique,
        is_correlated=is_correlated,
        is_isotropic=len(surfaces) == 1 and has_one_width and not is_correlated,
    )

    correlation_entries = []
    if is_correlated:
        correlation_entries = [constant(entry) for entry in correlation.ravel()]
    inputs = SurfacesInputs(
        start=start,
        free=free,
        before=before,
        words=words,
        miss=miss,
        walls=walls,
        correlation=correlation_entries,
        fixed_parts=[substituted(part, {TIME: end_time}) for part in fixed_parts],
    )
    sizes = settings.sizes
    routine = _SurfacesStep(surfaces_step, (settings,), settings.cost, StepResults.size(sizes))
    return StepResults.from_flat(routine.each_result(*inputs.flat(sizes)), sizes)


class _Surfaces(Geometry):
    def __init__(self, settings: _Settings, columns: Array) -> None:
        self.settings = settings
        self.is_oblique = settings.is_oblique
        self.inputs = SurfacesInputs.read_arrays(columns, settings.sizes)
        self.walls = self.inputs.walls
        self.miss = self.inputs.miss[:, None]
        self.most_variance = self.walls.most_variance
        self.has_own_move = self.walls.has_own_move > 0

        _, wall_count, coordinate_count = self.walls.normal.shape
        if settings.is_correlated:
            self.correlation = self.inputs.correlation[0].reshape(coordinate_count, coordinate_count)
        else:
            self.correlation = np.eye(coordinate_count, dtype=columns.dtype)

        # A direction has the length that widens its own gap by 1, so the diagonal is 1 but for rounding.
        products = self.walls.normal @ self.walls.direction.transpose(0, 2, 1)
        self.gram = np.where(np.eye(wall_count, dtype=bool), 1, products)

    def gaps(self, x: Array, paths: Paths) -> Array:
        return self.settings.shapes.gaps_at(x, self.inputs.fixed_parts[paths])

    def pushes(self, middle: Array, mu: Array, paths: Paths) -> Array:
        directions = self.settings.shapes.directions_at(middle, self.inputs.fixed_parts[paths])
        sizes = mu[:, :, None]
        by_wall = np.where(sizes == 0, 0, sizes * directions)  # a wall that does not push need have no direction here
        return by_wall.sum(axis=1)

    def gap_move(self, free: Array, left_over: LeftOver) -> GapMove:
        """A gap moves along what the other pinned walls leave of its normal, with the coefficients just inside it."""
        walls = self.walls
        taken = left_over.weights @ walls.normal
        if self.settings.is_isotropic:
            variance = walls.widths[:, :, 0] ** 2
        else:
            parts = (walls.normal - taken) * walls.widths
            variance = np.sum((parts @ self.correlation) * parts, axis=2)
        width = np.sqrt(np.maximum(variance, LEAST_WIDTH**2 * self.miss**2))

        taken_from_own_move = np.sum(taken * walls.own_move, axis=2)
        return GapMove(free + walls.offset - taken_from_own_move, width)

    def kept(self, move: GapMove) -> Kept:
        before = self.inputs.before
        chances = sticky_chance(before, move.free, move.width, self.walls.rate)
        gaps = np.abs(move.free)

        is_reactive = self.settings.is_reactive
        if any(is_reactive):
            pushed = local_time(self.walls.depth_word, before, move.free, move.width)
            not_absorbed = reactive_chance(before, pushed, move.width, self.walls.rate)
            chances = np.where(is_reactive, not_absorbed, chances)
            gaps = np.where(is_reactive, move.free + pushed, gaps)
        return Kept(np.where(self.settings.is_reflecting, 1, chances), gaps)


def surfaces_step(settings: _Settings, *inputs: Any) -> list[Array]:
    """From the `SurfacesInputs` to the `StepResults`."""
    return step_among_walls(_Surfaces(settings, as_columns(inputs)))


def _entry_j(truths: Sequence[bool], first: int = 0) -> str:
    """C++ for `truths[j]`, given j ≥ `first`. With the components' own ends, there can be more than a mask has bits."""
    end = first + _MASK_BITS
    mask = sum(truth << place for place, truth in enumerate(truths[first:end]))
    bit = f"{mask}ull >> (j - {first}) & 1"
    if end >= len(truths):
        return bit
    return f"j < {end} ? {bit} : {_entry_j(truths, end)}"


@dataclass(frozen=True)
class _SurfacesStep(Routine):
    def cpp(self, arguments: Sequence[str], source: Source) -> str:
        (settings,) = self.settings
        assert isinstance(settings, _Settings)
        named = {
            **settings.sizes,
            "IS_EXACT": settings.is_exact,
            "IS_OBLIQUE": settings.is_oblique,
            "IS_CORRELATED": settings.is_correlated,
            "IS_ISOTROPIC": settings.is_isotropic,
        }
        struct = _STRUCT.format(
            settings=cpp_settings(named),
            is_reflecting=_entry_j(settings.is_reflecting),
            is_reactive=_entry_j(settings.is_reactive),
            functions=settings.shapes.cpp(source),
        )
        source.define(struct)
        return f"surfaces_step<Shapes>({', '.join(arguments)})"
