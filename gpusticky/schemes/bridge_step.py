"""One step of the bridge scheme as trees: the free move, each kind of wall in turn, the stop, and the extremes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.rewriting import replaced, substituted
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, Routine, apply, constant, state, total, where
from gpusticky.model.process import Component
from gpusticky.model.starts import start_values
from gpusticky.model.stops import Crossing, always_stops, crossings_of
from gpusticky.model.walls import End, Kind, Level, Pair, Surface
from gpusticky.schemes.base import Step
from gpusticky.schemes.bridge_rule import bridge_excess, fold_between, sticky_chance, two_sided_move
from gpusticky.schemes.coefficients import Coefficients
from gpusticky.schemes.contacts import LEAST_GAP
from gpusticky.schemes.particles import ParticlesStep
from gpusticky.schemes.stopping import Approach, ending, is_met, with_its_wall
from gpusticky.schemes.surfaces import Shapes, SurfacesStep, WallInputs, direction_of, normal_of

if TYPE_CHECKING:
    from gpusticky.schemes.bridge import Bridge

_MISS = 1e-4  # of a step's usual width: how far a projection may miss a wall, rounding aside


class StepBuilder:
    def __init__(self, scheme: Bridge) -> None:
        self.scheme, self.process = scheme, scheme.process
        self.components, self.start = self.process.components, start_values(self.process)
        self.axes = [each.x for each in self.components]
        self.rows = scheme.first_rows()
        self._add_own_rows()
        self.result = Step(self.rows)
        self.locals = [scheme.coefficients(each, self._flags_for(each)) for each in self.components]
        self.free = [
            scheme.free_move(each) if each.component.is_noisy else scheme.carried(self.rows, each)
            for each in self.locals
        ]
        self.after = list(self.free)
        self.gaps = dict(scheme.gap_rows)  # after the step
        # A wall that ends every path that meets it need not push any.
        self.surfaces = surfaces = [each for each in self.process.surfaces if not always_stops(self.process, each)]
        used = {
            leaf.index
            for each in surfaces
            for tree in (each.inside, *(each.push or ()))
            for leaf in tree.leaves
            if leaf.op == "x"
        }
        pushed = {index for each in surfaces for index, part in enumerate(each.push or ()) if part is not ZERO}
        # The components that the walls of any shape rest on or move. Their own ends are stepped with those walls.
        self.shaped = sorted(used | pushed)

    def step(self) -> Step:
        for wall in self.process.named_walls:
            if isinstance(wall, Level):
                self._cross_level(wall)
        for local in self.locals:
            if local.component.is_noisy and local.x.index not in self.shaped and not self.process.particles:
                self._meet_ends(local)
        if self.process.particles:
            self._meet_pairs()
        elif self.shaped:
            self._meet_surfaces()
        for wall in (each for each in self.process.surfaces if each not in self.surfaces):
            (self.gaps[wall.flag],) = self._at([wall.shape.gap], self.after, self.scheme.end_time)
        extremes = {row: self._extreme(leaf, row) for leaf, row in self.scheme.extreme_rows.items()}
        updates = (
            dict(zip(self.axes, self.after, strict=True))
            | {self.scheme.gap_rows[flag]: gap for flag, gap in self.gaps.items()}
            | extremes
        )
        for row, update in (self._until_stopped(updates, self.scheme.live) if self.scheme.live else updates).items():
            self.rows.set(row, update)
        return self.result

    def _add_own_rows(self) -> None:
        for wall in self.process.named_walls:
            if isinstance(wall, Pair):
                assert self.process.particles is not None
                gap = constant(self.process.particles.start_gap(wall))
            else:
                gap = substituted(wall.shape.gap, self.start) if isinstance(wall, Surface) else ONE
            self.rows.add(where(self.start[wall.flag], 0.0, apply("max", gap, LEAST_GAP)))
        if self.process.stop:
            self.rows.add(1 - substituted(self.process.stop, self.start))
            self.rows.add()
        for leaf in self.scheme.extreme_rows:
            self.rows.add(self.start[leaf])

    def _flags_for(self, component: Component, off: Node | None = None) -> Mapping[Node, Node]:
        """A component's coefficients are those just off its own levels, and off the wall with the flag `off`."""
        levels = [
            wall.flag
            for wall in self.process.named_walls
            if isinstance(wall, Level) and wall.component == component.x.index
        ]
        return {**self.scheme.read_off, **dict.fromkeys([*levels, *([off] if off else [])], ZERO)}

    def _at(self, trees: Sequence[Node], place: Sequence[Node], t: Node) -> list[Node]:
        return replaced(trees, {**dict(zip(self.axes, place, strict=True)), TIME: t})

    def _cross_level(self, level: Level) -> None:
        local, scheme = self.locals[level.component], self.scheme
        kappa, skew = (substituted(each, {**scheme.read_off, local.x: level.at}) for each in (level.kappa, level.skew))
        free, inverse_kappa = self.after[level.component], scheme.inverse_kappa(kappa, local.component.span.length)
        width, v = scheme.at_least_narrowest(local.width), scheme.sticking_word(local.component)
        before, after = local.x - level.at, free - level.at
        gap = Routine(two_sided_move, (), 75)(v, before, after, width, local.shift, inverse_kappa, skew)
        self.after[level.component] = where(apply("==", gap, after), free, gap + level.at)
        self.gaps[level.flag] = apply("!=", gap, 0) if level.holds_paths else ONE

    def _meet_ends(self, local: Coefficients) -> None:
        component, free = local.component, self.after[local.x.index]
        lower, upper = component.walls
        after = free
        if lower.exists and upper.exists:
            after = Routine(fold_between, (), 5)(free, local.upper)
        elif lower.exists or upper.exists:
            after = apply("abs", free) if lower.exists else -apply("abs", free)
        innovation = local.width * self.scheme.noise[local.x.index]
        if sticky := component.walls_of(Kind.STICKY):
            is_upper = apply(">", local.x + free, local.upper) if len(sticky) == 2 else constant(sticky[0].side)
            wall, y, free_gap = (
                where(is_upper, local.upper, 0.0),
                *(where(is_upper, local.upper - each, each) for each in (local.x, free)),
            )
            chance = Routine(sticky_chance, (), 42)(
                y, free_gap, local.width, where(is_upper, *local.inverse_kappa[::-1])
            )
            # A path that has blown up does not stick, so it stays so, and is noticed.
            sticks = apply(">", self.scheme.sticking_word(component), chance + chance + (free - free))
            off_wall = where(apply(">", y, 0), innovation, 0.0)
            after, innovation = (
                where(sticks, wall, after),
                off_wall + (after - wall) * where(sticks, -chance, 1 - chance),
            )
        self.after[local.x.index] = after
        self.result.innovations.append((component, innovation))

    def _meet_pairs(self) -> None:
        particles, scheme = self.process.particles, self.scheme
        assert particles is not None
        words = [
            scheme.word_for(pair.flag) if pair.holds_paths and (pair.first, pair.second) not in particles.links else ONE
            for pair in particles.pairs
        ]
        results = ParticlesStep.of(particles).each_result(
            *self.axes, *self.after, *self.gaps.values(), *words, 2 * scheme.dt
        )
        *values, self.result.refused, self.result.singular = results
        self.after, self.gaps = values[: len(self.axes)], dict(zip(self.gaps, values[len(self.axes) :], strict=True))

    def _meet_surfaces(self) -> None:
        scheme, shaped = self.scheme, self.shaped
        ends = [
            end for index in shaped for end in self.components[index].walls if end.kind in (Kind.STICKY, Kind.MIRROR)
        ]
        surfaces = [*self.surfaces, *(end.as_surface() for end in ends)]
        before = [self._gap_before(each) for each in surfaces]
        words = [self._sticking_word(each) for each in surfaces]
        correlation = self.process.noise_correlation[np.ix_(shaped, shaped)]
        is_correlated = bool(np.triu(correlation, 1).any())
        inputs = [self._inputs(each, gap, is_correlated) for each, gap in zip(surfaces, before, strict=True)]
        is_isotropic = len(surfaces) == len(set(inputs[0].widths)) == 1 and not is_correlated
        shapes, clocks = Shapes.of(surfaces, shaped, is_correlated, is_isotropic)
        usual = min(self.process.region.length(each) for each in surfaces) / math.sqrt(scheme.steps)
        miss = (
            4 * float(np.finfo(scheme.precision).eps) * total(apply("abs", self.axes[index]) for index in shaped)
            + _MISS * usual
        )
        *values, self.result.refused, self.result.singular = SurfacesStep.of(shapes).each_result(
            *(self.axes[index] for index in shaped),
            *(self.after[index] for index in shaped),
            *before,
            *words,
            miss,
            *(part for each in inputs for part in each.flat()),
            *(map(constant, correlation.ravel()) if is_correlated else ()),
            *(substituted(clock, {TIME: scheme.end_time}) for clock in clocks),
        )
        if len(surfaces) == 1:
            self.result.singular = ZERO
        gaps = {each.flag: gap for each, gap in zip(surfaces, values[len(shaped) :], strict=True)}
        self.gaps |= {each.flag: gaps[each.flag] for each in self.surfaces}
        is_held = apply(">", total(scheme.read_off[each.flag] for each in surfaces if each.holds_paths), 0)
        for index, after in zip(shaped, values, strict=False):
            local = self.locals[index]
            for end in (end for end in local.component.walls if end.exists):  # a projection may miss by a little
                after = apply("min" if end.side else "max", after, end.at)
                after = where(apply("==", gaps[end.flag], 0), end.at, after) if end in ends else after
            self.after[index] = after
            moves = (where(is_held, *choice) for choice in ((ZERO, ONE), (ONE, ZERO)))
            self.result.innovations += [(local.component, each * local.width * scheme.noise[index]) for each in moves]
        self.result.innovations = [each for each in self.result.innovations if each[1] is not ZERO]

    def _gap_before(self, surface: Surface) -> Node:
        if surface.flag in self.scheme.gap_rows:
            return self.scheme.gap_rows[surface.flag]
        return surface.shape.gap if surface.holds_paths else apply("max", surface.shape.gap, LEAST_GAP)

    def _sticking_word(self, surface: Surface) -> Node:
        if surface.reactivity:
            return self.scheme.word_for(("absorbed", surface.flag))
        return self._word_of(surface) if surface.holds_paths else ONE

    def _word_of(self, surface: Surface) -> Node:
        """It decides how far the path went toward the surface within the step."""
        is_flat = len(surface.pushed) == 1
        return (
            self.scheme.sticking_word(self.components[surface.pushed[0]])
            if is_flat
            else self.scheme.word_for(surface.flag)
        )

    def _just_inside(self, surface: Surface) -> tuple[list[Node], list[Node]]:
        """Each component's width and free move, with the coefficients just inside a wall."""
        widths, moves = [each.width for each in self.locals], list(self.free)
        for index in self.shaped:
            each = self.components[index]
            if any(surface.flag in tree.leaves for tree in (each.drift, each.sigma)):
                local = self.scheme.coefficients(each, self._flags_for(each, surface.flag))
                widths[index], moves[index] = local.width, self.scheme.free_move(local)
        return widths, moves

    def _inputs(self, surface: Surface, gap: Node, is_correlated: bool) -> WallInputs:
        scheme, shaped = self.scheme, self.shaped
        widths, moves = self._just_inside(surface)
        # κ is taken on the wall. Taken at the path, it would be off by a share √h.
        foot = {state(index): state(index) - gap * part for index, part in surface.shape.normal.items()}
        rate = substituted(surface.reactivity or surface.kappa, {**scheme.read_off, **foot})
        if surface.reactivity and any(each.leaves & foot.keys() for each in widths):
            # So is σ, which the rule divides the reactivity by.
            width = self._width_along(surface.shape.normal, widths, is_held=False)
            ratio = width / substituted(width, foot)
            rate = rate * ratio * ratio
        is_on = ZERO if moves == self.free else scheme.read_off[surface.flag]
        own, free = (self._at([surface.shape.gap], each, scheme.end_time)[0] for each in (moves, self.free))
        return WallInputs(
            rate=scheme.times_step(rate, 2)
            if surface.reactivity
            else scheme.inverse_kappa(rate, self.process.region.length(surface)),
            most_variance=total(widths[index] * widths[index] for index in shaped)
            * (len(shaped) if is_correlated else 1),
            offset=where(is_on, own - free, 0.0),
            has_own_move=is_on,
            depth_word=self._word_of(surface) if surface.reactivity else ONE,
            normal=normal_of(surface, shaped),
            direction=direction_of(surface, shaped),
            widths=[widths[index] for index in shaped],
            own_move=[
                ZERO if moves[index] is self.free[index] else moves[index] - self.free[index] for index in shaped
            ],
        )

    def _extreme(self, leaf: Node, row: Node) -> Node:
        """From the bridge to the free move, since a wall hides how far that went."""
        index, side = divmod(leaf.index, 2)
        local, better, worse = self.locals[index], ("min", "max")[side], ("max", "min")[side]
        reached = self.after[index]
        if local.component.is_noisy:
            end, width = self.free[index], local.width
            if index in self.shaped:
                end, width = self.after[index], self._width_along({index: ONE}, [each.width for each in self.locals])
            excess = Routine(bridge_excess, (), 22)(self.scheme.sticking_word(local.component), end - local.x, width)
            middle = 0.5 * (local.x + end)
            reached = apply(better, middle + excess if side else middle - excess, reached)
        if (wall := local.component.walls[side]).exists:
            reached = apply(worse, reached, wall.at)
        return apply(better, row, reached)

    def _width_along(self, normal: Mapping[int, Node], widths: Sequence[Node], *, is_held: bool = True) -> Node:
        """Of a step along a normal. If `is_held`, a wall that the path is on takes its own part of that normal."""
        parts = dict(normal)
        for wall in self.process.walls if is_held else ():
            if wall.holds_paths and not isinstance(wall, Pair):
                own = (wall if isinstance(wall, Surface) else wall.as_surface()).shape.normal
                shared = self.scheme.read_off[wall.flag] * total(
                    parts.get(index, ZERO) * part for index, part in own.items()
                )
                parts |= {
                    index: parts.get(index, ZERO) - shared * part for index, part in own.items() if shared is not ZERO
                }
        correlation = self.process.noise_correlation[np.ix_(list(parts), list(parts))]
        if parts == normal and len({widths[index] for index in parts}) == 1 and not np.triu(correlation, 1).any():
            return self.scheme.at_least_narrowest(widths[next(iter(parts))])
        scaled = [part * widths[index] for index, part in parts.items()]
        variance = total(
            a * total(float(share) * b for share, b in zip(row, scaled, strict=True))
            for a, row in zip(scaled, correlation, strict=True)
        )
        return self.scheme.at_least_narrowest(apply("sqrt", apply("abs", variance)))

    def _approach(self, crossing: Crossing, flags_after: Mapping[Node, Node]) -> tuple[Approach, dict[Node, Node]]:
        """With the update of a row that keeps its gap for the next step."""
        _, surface, wall = crossing
        pushes = wall is not None and not always_stops(self.process, wall)
        widths, end = self._just_inside(surface) if pushes else ([each.width for each in self.locals], self.after)
        (after,) = self._at([surface.shape.gap], end, self.scheme.end_time)
        if wall is None:
            before = self.rows.add(substituted(surface.shape.gap, self.start))
        else:
            before = self._gap_before(surface) if isinstance(wall, Surface) else surface.shape.gap
        width = self._width_along(surface.shape.normal, widths, is_held=not pushes)
        if surface.reactivity or (isinstance(wall, End) and wall.kind is Kind.VANISHING):
            met = flags_after[surface.flag]  # to touch such a wall is not to be on it
        else:
            # Inequalities share a word, so that a surface that is given twice is not met twice as often.
            is_own = pushes or len(surface.pushed) == 1
            met = is_met(self._word_of(surface) if is_own else self.scheme.word_for("stop"), before, after, width)
        return Approach(crossing, before, after, end, width, met), {} if wall else {before: after}

    def _until_stopped(self, updates: Mapping[Node, Node], live: Node) -> dict[Node, Node]:
        scheme = self.scheme
        flags_after = dict(zip(scheme.read_off, replaced(list(scheme.read_off.values()), updates), strict=True))
        approaches, kept = [], dict[Node, Node]()
        for crossing in crossings_of(self.process):
            approach, own = self._approach(crossing, flags_after)
            approaches.append(approach)
            kept |= own
        approaches = [with_its_wall(each, approaches, self.process.region) for each in approaches]
        end = ending(
            self.process, approaches, self.after, (scheme.read_off, flags_after), scheme.dt, live, scheme.precision
        )
        final = dict(updates) | dict(zip(self.axes, end.place, strict=True))
        is_early = apply("<", end.share, 1)
        for flag, row in scheme.gap_rows.items():
            final[row] = where(
                end.touched.get(flag, ZERO), 0.0, where(is_early, apply("max", row, final[row]), final[row])
            )
        for leaf, row in scheme.extreme_rows.items():
            final[row] = where(
                is_early, apply(("min", "max")[leaf.index % 2], row, end.place[leaf.index // 2]), final[row]
            )
        final |= {live: 1 - apply("!=", end.stops, 0), state(live.index + 1): TIME + end.share * scheme.dt}
        result = self.result
        result.share, result.refused, result.singular = (
            live * each for each in (end.share, result.refused, result.singular)
        )
        result.innovations = [(component, live * each) for component, each in result.innovations]
        return {row: where(live, update, row) for row, update in final.items()} | kept
