"""From descriptions and text to a `Process`, and from more text to the trees of a question."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusticky.errors import InputError
from gpusticky.expressions.operations import Array
from gpusticky.expressions.parser import Names, parse
from gpusticky.expressions.rewriting import shifted, substituted
from gpusticky.expressions.tree import TIME, ZERO, Node, apply, constant, state, where
from gpusticky.model.correlation import Matrix, among_noisy
from gpusticky.model.description import KAPPA_KEYS, Description
from gpusticky.model.domain import SIDES, Domain, Span, inward
from gpusticky.model.process import Component, Kind, Process, Wall
from gpusticky.model.wall_tests import flags_in, with_flags
from gpusticky.model.zeros import vanishes, with_safe_roots


class Builder:
    """Makes the process at once, and then any expression in its components."""

    def __init__(
        self,
        described: Sequence[Description],
        time: float,
        correlation: float | Matrix | None,
        constants: Names,
        default_kappa: float,
    ) -> None:
        self.described, self.time, self.default_kappa = described, time, default_kappa
        self.names = {"t": TIME, **constants, **{each.name: state(i) for i, each in enumerate(described)}}
        self.origins = {state(i): _origin(each) for i, each in enumerate(described)}
        self.starts = {state(i): each.x0 - _origin(each) for i, each in enumerate(described)}
        self.domain = Domain(tuple(self._span(i, each) for i, each in enumerate(described)), time)

        # Roots are guarded beside the walls where σ vanishes, so those walls must be found first.
        self.vanishing: list[tuple[Span, int]] = []
        pairs = list(zip(described, self.domain.spans, strict=True))
        sigmas = [(self.tree(each.sigma, each.label("sigma")), span) for each, span in pairs]
        self.vanishing = [
            (span, side)
            for sigma, span in sigmas
            for side in span.walled_sides
            if vanishes(_off_own_walls(sigma, span), self.domain, span, side)
        ]
        components = tuple(self._component(each, span) for each, span in pairs)
        self.process = Process(components, time, among_noisy(correlation, [each.is_noisy for each in components]))

    def tree(self, text: str, label: str) -> Node:
        """An expression, measured from the origins and with flags for its tests of a wall."""
        tree = with_flags(self._parsed(text, label), self.domain)
        for span, side in self.vanishing:
            if span.x in tree.leaves:
                tree = with_safe_roots(tree, self.domain, span, side)
        return tree

    def _parsed(self, text: str, label: str) -> Node:
        return shifted(parse(text, label, self.names), self.origins)

    def _span(self, index: int, described: Description) -> Span:
        origin = _origin(described)
        low, high = (place - origin for place in described.places)
        x0 = described.x0 - origin
        start: dict[Node, Array | float] = {**self.starts, TIME: np.linspace(0, self.time, 9)}
        sigma, drift = (self._parsed(getattr(described, key), described.label(key)) for key in ("sigma", "drift"))
        lengths = (
            float(np.max(np.abs(sigma.at(start)))) * math.sqrt(self.time),
            float(np.max(np.abs(drift.at(start)))) * self.time,
            high - low,
            1.0,
        )
        return Span(index, origin, (low, high), x0, next(length for length in lengths if 0 < length < math.inf))

    def _component(self, described: Description, span: Span) -> Component:
        written = {key: self.tree(getattr(described, key), described.label(key)) for key in ("drift", "sigma")}
        drift, sigma = (_off_own_walls(tree, span) for tree in written.values())
        if sigma.is_constant and sigma.value < 0:
            raise InputError(f"{described.label('sigma')} is negative, but sigma (σ) must be positive.")
        lower, upper = (self._wall(described, span, side, drift, sigma) for side in SIDES)
        for wall in (lower, upper):
            if wall.kind is Kind.VANISHING and wall.absorbs and (wall.at or span.origin):
                drift = where(apply("==", span.x, wall.at), 0.0, drift)  # rounding must not lift a path off
        jumping = tuple(key for key, tree in written.items() if self._jumps(tree, span))
        return Component(described.name, span, drift, sigma, (lower, upper), described.x0, jumping)

    def _jumps(self, tree: Node, span: Span) -> bool:
        for side in span.walled_sides:
            if span.flag(side) in flags_in(tree):
                on = self.domain.sample(tree, {span.x: span.ends[side], span.flag(side): 1, span.flag(1 - side): 0})
                if np.any(on != self.domain.inside(tree, span, span.ends[side])):
                    return True
        return False

    def _wall(self, described: Description, span: Span, side: int, drift: Node, sigma: Node) -> Wall:
        wall = Wall(side, span.ends[side], described.places[side], Kind.OPEN)
        if side not in span.walled_sides:
            return wall
        if (span, side) in self.vanishing:
            absorbs = vanishes(drift, self.domain, span, side)
            if not absorbs and sigma is not ZERO:
                self._require_inward(described, span, side, drift)
            return replace(wall, kind=Kind.VANISHING, absorbs=absorbs)
        kappa = self._kappa(described, span, side)
        kind = Kind.MIRROR if kappa is ZERO else Kind.STICKY
        return replace(wall, kind=kind, kappa=kappa, absorbs=kappa is constant(math.inf))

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
