"""A drift like A/y beside a wall, made regular by stepping y² in place of the distance y.

By Itô's formula, Y = y² has the drift 2A + σ² on the wall, and a σ that vanishes there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from gpusticky.expressions.parser import formula
from gpusticky.expressions.tree import ZERO, Node, as_node, constant


class _Formulas(NamedTuple):
    """In the value v, and the places a and b of the walls."""

    forward: str  # Y from x
    backward: str  # x from Y
    slope: str  # dY/dx, from Y
    bend: str  # d²Y/dx², from Y


# By whether the drift is singular at the lower wall, and at the upper. Beside such a wall, Y goes as y².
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
    """The change from a component x to the quantity Y that is stepped in its place. Y rises with x."""

    places: tuple[float, float]  # of the lower wall and the upper, as the user gave them
    is_singular: tuple[bool, bool]
    place_formulas: tuple[Node | None, Node | None] = (None, None)  # of those that rest on parameters

    def _apply(self, text: str, value: Node | float) -> Node:
        arguments = [as_node(value)]
        for place, place_formula in zip(self.places, self.place_formulas, strict=True):
            if math.isfinite(place):
                arguments.append(place_formula or constant(place))
            else:
                arguments.append(ZERO)  # there is no wall, and the formula does not read it
        return formula(text, "v, a, b", arguments)

    def stepped(self, x: Node | float) -> Node:
        return self._apply(_FORMULAS[self.is_singular].forward, x)

    def x(self, stepped: Node) -> Node:
        return self._apply(_FORMULAS[self.is_singular].backward, stepped)

    def slope(self, stepped: Node | float) -> Node:
        return self._apply(_FORMULAS[self.is_singular].slope, stepped)

    def bend(self, stepped: Node) -> Node:
        return self._apply(_FORMULAS[self.is_singular].bend, stepped)
