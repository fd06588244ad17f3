"""A normal step beside a component's end where σ vanishes. `routines/vanishing.py` has the rule."""

from __future__ import annotations

import math
from typing import NamedTuple

from gpusticky.expressions.tree import Node, Routine
from gpusticky.model.walls import Kind
from gpusticky.stepping.coefficients import Coefficients
from gpusticky.stepping.routines.gaussian import LAYER, normal_tail
from gpusticky.stepping.routines.interval import Walls
from gpusticky.stepping.routines.vanishing import vanishing_move

NORMAL_TAIL = Routine(normal_tail, cost=20)


class Tails(NamedTuple):
    """The chances that the noise of a step would have been higher than it was, and lower."""

    above: Node
    below: Node


def tails_of(xi: Node) -> Tails:
    """Of a normal number."""
    return Tails(NORMAL_TAIL(xi), NORMAL_TAIL(-xi))


def vanishing_rule(local: Coefficients) -> Routine:
    return Routine(vanishing_move, (Walls.of(local.component, Kind.VANISHING),), cost=18)


def beside_vanishing_ends(local: Coefficients, tails: Tails, ordinary: Node) -> Node:
    """`ordinary`, unless the step's mean ends within the layer of such an end."""
    half_width = math.sqrt(3) * local.width  # of the uniform step that has the same variance
    zone = LAYER * local.width
    rule = vanishing_rule(local)
    return rule(local.x, half_width, local.shift, local.upper, tails.above, tails.below, zone, ordinary)
