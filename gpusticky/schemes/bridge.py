"""Our scheme that draws each step from the law of sticky Brownian motion. `bridge_rule.py` has the formulas.

Whether a path is on a wall is read off its state, so walls may have any shape. After the components, its rows are
each named wall's gap, which is 0 on the wall; whether it is live and when it stopped; and its extremes.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, Node, apply, state, total, where, word
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Component
from gpusticky.model.reading.random_start import NORMAL
from gpusticky.model.walls import End, Kind
from gpusticky.schemes.base import Check, Step
from gpusticky.schemes.bridge_step import bridge_step
from gpusticky.schemes.error_models.exact_contacts import ExactContactErrors
from gpusticky.schemes.gaussian import Gaussian
from gpusticky.stepping.coefficients import Coefficients, Flags
from gpusticky.stepping.routines.bridge_rule import even_distance, sticky_chance
from gpusticky.stepping.routines.interval import Walls, from_wall
from gpusticky.stepping.stopping import with_rounded_equalities
from gpusticky.stepping.wall_weights import Draw


class Bridge(Gaussian):
    """A step's words are first one for each independent normal, and then one for each decision, as they are needed."""

    name = "bridge"
    headers = "gaussian.h bridge.h contacts.h surfaces.h particles.h projection.h"
    has_exact_contacts = True
    error_model = ExactContactErrors()
    first_format = 3

    @cached_property
    def _deciding_words(self) -> dict[Hashable, Node]:
        return {}

    def word_for(self, key: Hashable) -> Node:
        return self._deciding_words.setdefault(key, word(self._root.shape[1] + len(self._deciding_words)))

    def sticking_word(self, component: Component) -> Node:
        """It serves all that rests on how far this component went within the step, so that those agree."""
        return self.word_for(self._leader(component.span.index, range(component.span.index)))

    @property
    def words(self) -> int:
        return max(
            (leaf.index + 1 for tree in self.step.rows.updates for leaf in tree.leaves if leaf.op == "word"), default=0
        )

    @cached_property
    def noise(self) -> list[Node]:
        """ξ for each component."""
        return [total(float(share) * NORMAL(word(k)) for k, share in enumerate(row) if share) for row in self._root]

    def _tails(self, xi: Node) -> list[Node]:
        if xi.routine == NORMAL:
            return [1 - 0.5 * xi.args[0], 0.5 * xi.args[0]]
        return super()._tails(xi)

    def free_move(self, local: Coefficients) -> Node:
        """Euler's step, but beside a wall where σ vanishes."""
        xi = self.noise[local.x.index]
        free = local.x + (local.width * xi + local.shift)
        if local.component.walls_of(Kind.VANISHING):
            return self._beside_zero(local, xi, free)
        return free

    @cached_property
    def step(self) -> Step:
        return bridge_step(self)

    @cached_property
    def gap_rows(self) -> dict[Node, Node]:
        """By each named wall's flag."""
        return {wall.flag: state(len(self.process.components) + j) for j, wall in enumerate(self.process.named_walls)}

    @property
    def live(self) -> Node | None:
        if self.process.stop:
            return state(len(self.process.components) + len(self.gap_rows))
        return None

    @cached_property
    def extreme_rows(self) -> dict[Node, Node]:
        first = len(self.process.components) + len(self.gap_rows) + 2 * bool(self.live)
        return {leaf: state(first + place) for place, leaf in enumerate(self.extremes)}

    @cached_property
    def read_off(self) -> Flags:
        ends = {
            wall.flag: apply("==", state(wall.component), wall.at)
            for wall in self.process.walls
            if isinstance(wall, End)
        }
        return ends | {flag: apply("==", row, 0) for flag, row in self.gap_rows.items()}

    @cached_property
    def flags(self) -> Flags:
        return {}

    def weight(self, local: Coefficients, wall: End) -> Node:
        return self.read_off[wall.flag]

    def theta(self, flag: Node) -> Node:
        """A path that lands where σ vanishes is on that wall only if it stays there, or if it can stop there."""
        if flag.op == "switch":
            _, wall = self.process.wall_of(flag)
            if wall.is_vanishing and (not self.live or is_never_reached(self.process, wall)):
                return super().theta(flag)
        return self.read_off[flag]

    def value(self, tree: Node, draw: Draw) -> Node:
        own = {leaf: self.theta(leaf) for leaf in tree.leaves if leaf in self.read_off} | self.extreme_rows
        return substituted(tree, own | ({STOPPED: 1 - self.live} if self.live else {}))

    def outcome(self, tree: Node, draw: Draw) -> Node:
        if live := self.live:
            tree = with_rounded_equalities(tree, self.process, live, self.precision)
            tree = substituted(tree, {TIME: where(live, TIME, state(live.index + 1))})
        return self.value(tree, draw)

    sampled_value = outcome

    def limits(self, local: Coefficients) -> Iterator[Check]:
        return iter(())

    def _chance_kinks(self, local: Coefficients, x: Array, t: float, s: Array) -> Iterator[Array]:
        for wall in local.component.walls_of(Kind.STICKY):
            gap = s * even_distance(s * local.inverse_kappa[wall.side](x, t)) - np.abs(x - wall.at)
            yield from (wall.at + side * np.maximum(gap, 0) for side in (-1, 1))

    def _kept(
        self, walls: Walls, x: Array, free: Array, s: Array, upper: float, inverse_kappas: list[Array]
    ) -> tuple[Array, Array]:
        near = from_wall(walls, Kind.STICKY, (x + free) / 2, upper, (x + free) / 2)
        gaps = (near.sign * (each - near.wall) for each in (x, free))
        return sticky_chance(next(gaps), next(gaps), s, near.either(*inverse_kappas)), np.asarray(near.sign)
