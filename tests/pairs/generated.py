"""Problems in the plane and clusters of particles, drawn at random, with their walls also as plain functions."""

import math
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st


def numbers(low, high):
    return st.floats(low, high).map(lambda value: round(value, 2))


class Shape(NamedTuple):
    """`inside` is above 0 at the origin, and changes about as fast as the distance."""

    inside: str

    def __call__(self, x, y, t):
        return eval(self.inside, {"sqrt": np.sqrt, "x": x, "y": y, "t": t})


@st.composite
def shapes(draw):
    size, angle = draw(numbers(0.3, 0.9)), draw(numbers(0, 6.28))
    a, b = round(math.cos(angle), 3), round(math.sin(angle), 3)
    forms = [
        f"{size} - ({a}*x + {b}*y)",
        f"{size} - 0.2*t - ({a}*x + {b}*y)",
        f"{size} - x",
        f"({size + 0.2}**2 - x**2 - y**2)/2",
        f"({size + 0.3}**2 - x**2 - 1.7*y**2)/2",
        f"(x - {1.1 * a})**2 + (y - {1.1 * b})**2 - 0.7**2",
    ]
    return Shape(draw(st.sampled_from(forms)))


class Planar(NamedTuple):
    options: dict
    walls: dict  # each one's shape, by its name
    stop: Shape | None  # it ends every path that leaves it


_ACTIONS = [{}, {"kappa": 0.3}, {"kappa": 3}, {"kappa": "inf"}, {"reactivity": 2}, {"push": "conormal"}]


@st.composite
def planar_problems(draw):
    walls = dict(zip("ab", draw(st.lists(shapes(), min_size=1, max_size=2, unique=True)), strict=False))
    tables = {
        name: {"inside": f"{shape.inside} > 0", **draw(st.sampled_from(_ACTIONS))} for name, shape in walls.items()
    }
    state = {name: {"drift": draw(numbers(-1, 1)), "sigma": draw(numbers(0.7, 1.3))} for name in "xy"}
    state["y"] |= draw(st.sampled_from([{}, {"lower": -0.4}, {"lower": -0.4, "kappa": 1}]))
    if not any(table.keys() & {"kappa", "reactivity"} for table in tables.values()) and draw(st.booleans()):
        tables["level"] = {"at": "x == 0.1", "kappa": 1}

    shape = draw(shapes())
    stops = [None, f"{shape.inside} <= 0", "a", f"a and {shape.inside} <= 0", f"a or {shape.inside} <= 0"]
    stop = draw(st.sampled_from(stops))
    options = {"state": state, "wall": tables, "stop": stop, "correlation": draw(st.sampled_from([None, 0.5]))}
    return Planar(options, walls, shape if stop in (stops[1], stops[4]) else None)


@st.composite
def clusters(draw):
    """Three particles that start apart, or as a linked chain."""
    dimension = draw(st.sampled_from([2, 3]))
    particles = {"count": 3, "dimension": dimension, "kappa": draw(st.sampled_from([0, 0.05, 2, "inf"]))}
    particles["diffusion"] = draw(st.sampled_from([1, [1, 0.3, 2]]))
    if draw(st.booleans()):
        particles["links"] = "chain"
    else:
        particles["start"] = [point[:dimension] for point in ([0, 0, 0], [1.1, 0, 0], [0.5, 1.1, 0])]
    stops = ["distance(0, 2) > 1.85", "distance(0, 2) < 1.1", "bonded(0, 2)", "bonds == 3", "x(1) > 1.3"]
    return {"particles": particles, "stop": draw(st.sampled_from(stops))}
