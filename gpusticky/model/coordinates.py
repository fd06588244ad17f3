"""A drift like A/y beside a wall, made regular by stepping y² in place of the distance y.

By Itô's formula, Y = y² has the drift 2A + σ² on the wall, and a σ that vanishes there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpusticky.expressions.parser import formula
from gpusticky.expressions.tree import Node, as_node


class _Formulas(NamedTuple):
    """In the value v, and the places a and b of the walls."""

    forward: str  # Y from x
    backward: str  # x from Y
    slope: str  # dY/dx, from Y
    bend: str  # d²Y/dx², from Y


# By which walls are singular.
_FORMULAS = {
    (True, False): _Formulas("(v - a)^2", "a + sqrt(v)", "2*sqrt(v)", "2"),
    (False, True): _Formulas("-(b - v)^2", "b - sqrt(-v)", "2*sqrt(-v)", "-2"),
    (True, True): _Formulas(
        "1 - cos(pi*(v - a)/(b - a))",
        "a + (b - a)/pi*acos(1 - v)",
        "pi/(b - a)*sqrt(v*(2 - v))",
        "(pi/(b - a))^2*(1 - v)",
    ),
}


@dataclass(frozen=True)
class Coordinate:
    places: tuple[float, float]
    is_singular: tuple[bool, bool]

    def _apply(self, text: str, value: Node | float) -> Node:
        places = (place if math.isfinite(place) else 0.0 for place in self.places)
        return formula(text, "v, a, b", [as_node(each) for each in (value, *places)])

    def stepped(self, x: Node | float) -> Node:
        return self._apply(_FORMULAS[self.is_singular].forward, x)

    def x(self, stepped: Node) -> Node:
        return self._apply(_FORMULAS[self.is_singular].backward, stepped)

    def slope(self, stepped: Node | float) -> Node:
        return self._apply(_FORMULAS[self.is_singular].slope, stepped)

    def bend(self, stepped: Node) -> Node:
        return self._apply(_FORMULAS[self.is_singular].bend, stepped)
