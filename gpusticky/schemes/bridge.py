"""Our scheme that draws each step from the law of sticky Brownian motion.

`stepping/routines/bridge_rule.py` has the formulas. Whether a path is on a wall is read off its state, so walls may
have any shape.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.expressions.rewriting import substituted
from gpusticky.expressions.tree import STOPPED, TIME, Node, where
from gpusticky.model.feller import is_never_reached
from gpusticky.model.process import Component
from gpusticky.model.walls import Kind
from gpusticky.schemes.base import Check, Scheme, TransitionLaw
from gpusticky.schemes.error_models.exact_contacts import ExactContactErrors
from gpusticky.schemes.normal_law import FreeSteps, normal_law, width_at
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.layout import STOP_TIME
from gpusticky.stepping.moves.drift import Drift
from gpusticky.stepping.moves.ends import Ends
from gpusticky.stepping.moves.extremes import Extremes
from gpusticky.stepping.moves.free import FreeMove
from gpusticky.stepping.moves.jumping_walls import JumpingWalls
from gpusticky.stepping.moves.levels import Levels
from gpusticky.stepping.moves.pairs import Pairs
from gpusticky.stepping.moves.stop import Stop
from gpusticky.stepping.moves.stopping_walls import StoppingWalls
from gpusticky.stepping.moves.surfaces import Surfaces
from gpusticky.stepping.moves.thin_surfaces import ThinWalls
from gpusticky.stepping.routines.bridge_rule import even_distance, sticky_chance
from gpusticky.stepping.routines.gaussian import FARTHEST, LAYER
from gpusticky.stepping.routines.interval import from_wall
from gpusticky.stepping.step import Move
from gpusticky.stepping.stopping import with_rounded_equalities
from gpusticky.stepping.wall_weights import Draw, stays_on_vanishing_end
from gpusticky.stepping.words import sticking_name


class Bridge(Scheme):
    """A step's words are first one for each independent normal, and then one for each decision, as they are needed."""

    name = "bridge"
    headers = "gaussian.h bridge.h pinned.h contacts.h surfaces.h particles.h projection.h"
    has_exact_contacts = True
    takes_correlation = True
    width_factor = 1.0
    layer = LAYER
    stride = float(FARTHEST)
    has_sharp_steps = False
    error_model = ExactContactErrors()
    first_format = 3

    def list_moves(self) -> list[Move]:
        return [
            Drift(self),
            FreeMove(self),
            Levels(self),
            Ends(self),
            JumpingWalls(self),
            Surfaces(self),
            ThinWalls(self),
            StoppingWalls(self),
            Pairs(self),
            Extremes(self),
            Stop(self),
        ]

    @property
    def words(self) -> int:
        """Up to the last one that some row rests on."""
        count = 0
        for update in self.step.rows.updates:
            for leaf in update.leaves:
                if leaf.op == "word":
                    count = max(count, leaf.index + 1)
        return count

    def sticking_word(self, component: Component) -> Node:
        return self.step.noise[sticking_name(self.process, component.x.index)]

    def theta(self, flag: Node) -> Node:
        """A path that lands where σ vanishes is on that wall only if it stays there, or if it can stop there."""
        if flag in self.gap_rows:
            return self.read_off[flag]
        _, end = self.process.wall_of(flag)
        if end.is_vanishing and (not self.process.stop or is_never_reached(self.process, end)):
            return stays_on_vanishing_end(self.state_coefficients[end.component], end)
        return self.read_off[flag]

    def value(self, tree: Node, draw: Draw) -> Node:
        """Nothing is drawn, since the state tells which walls a path is on."""
        in_rows = {leaf: self.theta(leaf) for leaf in tree.leaves if leaf in self.read_off}
        for extreme in self.kept_extremes:
            in_rows[extreme.leaf] = self.rows[extreme.name]
        if self.live:
            in_rows[STOPPED] = 1 - self.live
        return substituted(tree, in_rows)

    def outcome(self, tree: Node, draw: Draw) -> Node:
        if self.live:
            tree = with_rounded_equalities(tree, self.process, self.live, self.precision)
            tree = substituted(tree, {TIME: where(self.live, TIME, self.rows[STOP_TIME])})
        return self.value(tree, draw)

    def sampled_value(self, tree: Node, draw: Draw) -> Node:
        return self.outcome(tree, draw)

    def limits(self, local: Coefficients) -> Iterator[Check]:
        return iter(())

    def law(self, x: Array, t: float) -> TransitionLaw:
        (local,) = self.step_coefficients
        s = width_at(local, x, t)
        kinks = []
        for wall in local.component.walls_of(Kind.STICKY):
            inverse_kappa = local.inverse_kappa[wall.side](x, t)
            gap = np.maximum(s * even_distance(s * inverse_kappa) - np.abs(x - wall.at), 0)
            kinks += [wall.at - gap, wall.at + gap]
        return normal_law(local, x, t, _kept, kinks)


def _kept(steps: FreeSteps) -> tuple[Array, Array]:
    """The wall that is nearer to the middle of the step decides."""
    middle = (steps.x + steps.free) / 2
    near = from_wall(steps.walls, Kind.STICKY, middle, steps.upper, middle)
    gap = near.sign * (steps.x - near.wall)
    free_gap = near.sign * (steps.free - near.wall)
    kept = sticky_chance(gap, free_gap, steps.s, near.either(*steps.inverse_kappas))
    return kept, np.asarray(near.sign)
