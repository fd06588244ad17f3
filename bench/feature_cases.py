"""Problems with a small feature, and their true values."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.special import erfc, k0


class Case(NamedTuple):
    options: dict[str, Any]
    observable: str
    tolerance: float | str
    true: float


_PLANE: dict[str, Any] = {"x": {}, "y": {}}
_RIM = {"rim": {"inside": "x^2 + y^2 < 1"}}


def sphere(size: float) -> Case:
    """The chance of meeting it by T = 1, from three radii away."""
    radius = 0.3 * size
    state = {"x": {"x0": 3 * radius}, "y": {}, "z": {}}
    true = erfc(2 * radius / math.sqrt(2)) / 3
    return Case({"state": state, "stop": f"x^2 + y^2 + z^2 <= {radius}^2"}, "stopped", 0.01, true)


def disc(size: float) -> Case:
    """The Laplace transform of the time to meet it. Paths that outlast T are worth under 1e-4."""
    radius = 0.2 * size
    options = {"state": {"x": {"x0": 0.3}, "y": {}}, "stop": f"x^2 + y^2 <= {radius}^2", "discount": 8}
    return Case(options, "stopped", 0.01, k0(4 * 0.3) / k0(4 * radius))


def window(size: float) -> Case:
    """The mean time to leave the unit disc from its centre, through an arc of this half-angle."""
    options = {"state": _PLANE, "wall": _RIM, "stop": f"rim and x > cos({size})", "time": "inf"}
    return Case(options, "t", "8%", 2 * (0.25 - math.log(math.sin(size / 2))))


def peak(size: float) -> Case:
    """The integral of a Gaussian of this width about the start."""
    running = f"exp(-(x^2 + y^2)/(2*{size}^2))/(2*pi*{size}^2)"
    return Case({"state": _PLANE, "running": running}, "0", "10%", math.log(1 + size**-2) / (2 * math.pi))


def close_start(size: float) -> Case:
    """The mean time to leave the unit disc, from close to its rim."""
    x0 = 1 - size / 2
    options = {"state": {"x": {"x0": x0}, "y": {}}, "stop": "x^2 + y^2 >= 1", "time": "inf"}
    return Case(options, "t", "20%", (1 - x0**2) / 2)


def shear(size: float) -> Case:
    """The spread of x in a flow k sin(ky), whose correlation falls at the rate k²/2."""
    k = 0.2 / size
    rate = k**2 / 2
    state = {"x": {"drift": f"{k}*sin({k}*y)"}, "y": {"x0": f"uniform(0, 2*pi/{k})"}}
    return Case({"state": state}, "x^2", "10%", 1 + k**2 * (1 / rate + math.expm1(-rate) / rate**2))


FAMILIES: list[Callable[[float], Case]] = [sphere, disc, window, peak, close_start, shear]

_WELL = "-6/0.05^2*exp(-(x^2 + y^2)/0.05^2)"
_MORSE = "4*(exp(-60*(r - 1.03)) - 2*exp(-30*(r - 1.03)))"

# Release 0.3 is wrong on these. The first two values are from a finite-volume solver for the radius, the third is from
# matched asymptotics, and the rest are closed forms.
BIASED = {
    "a steep pair energy": Case(
        {"particles": {"count": 2, "pair-energy": _MORSE, "start": [[0, 0, 0], [1.5, 0, 0]]}, "time": 0.5},
        "distance(0, 1) < 1.2",
        0.03,
        0.2668343,
    ),
    "a narrow well": Case(
        {"state": {"x": {"x0": 0.5, "drift": f"{_WELL}*x"}, "y": {"drift": f"{_WELL}*y"}}},
        "x^2 + y^2 < 0.04",
        0.03,
        0.1224754,
    ),
    "a narrow window": Case(
        {"state": _PLANE, "wall": _RIM, "stop": "rim and x > cos(0.003)", "time": 2}, "stopped", 0.05, 0.1294507
    ),
    "a fine shear": shear(0.01)._replace(tolerance="30%"),
    "the place of a stop, from close by": Case(
        {"state": {"x": {}, "y": {"x0": 0.02}}, "stop": "y <= 0", "time": 4}, "stopped*(abs(x) < 0.02)", 0.03, 0.4999682
    ),
    "a narrow running term": peak(0.02)._replace(tolerance="20%"),
    "a call of variance 16": Case({"state": _PLANE, "time": 16}, "max(exp(x - 8) - 1, 0)", 0.2, 0.9544997),
    "rare escapes to a sticky wall": Case(
        {"state": {"x": {"x0": 0.002, "upper": 1, "upper-kappa": 100}, "y": {}}, "stop": "x <= 0", "time": "inf"},
        "t",
        0.1,
        0.403996,
    ),
}

_TINY_SIGMA = {"sigma": "sqrt(2e-9)"}
_LAYERS = {
    "K": {"x": [0, 19, 21, 40], "y": [0.01, 0.01, 0.0001, 0.0001]},
    "dK": {"x": [0, 19, 21, 40], "y": [0, -0.00495, 0, 0], "between": "steps"},
}

# Release 0.3 is slow on these. The last value is from finite volumes, and the rest are closed forms or laws at rest.
SLOW = {
    "leaving an ellipse": Case(
        {
            "state": {"x": {"sigma": 2}, "y": {"sigma": 0.3}},
            "correlation": -0.8,
            "stop": "x^2/4 + y^2/0.04 >= 1",
            "time": "inf",
        },
        "t",
        "2%",
        0.3076923,
    ),
    "an ellipse, conormal": Case(
        {
            "state": {"x": {"sigma": 2}, "y": {"sigma": 0.7}},
            "correlation": 0.7,
            "wall": {"w": {"inside": "x^2/4 + y^2 < 1", "push": "conormal"}},
            "time": 12,
            "average_from": 6,
        },
        "x*y + x^2",
        0.02,
        1.0,
    ),
    "a flower": Case(
        {
            "state": {"x": {"x0": 0.3}, "y": {"x0": 0.1}},
            "wall": {"w": {"inside": "sqrt(x^2 + y^2) < 1 + 0.15*cos(8*atan2(y, x))", "kappa": 0.2}},
            "time": 4,
            "average_from": 2,
        },
        "w",
        0.02,
        0.3391554,
    ),
    "a thin sticky ellipse": Case(
        {
            "state": _PLANE,
            "wall": {"w": {"inside": "x^2 + y^2/0.05^2 < 1", "kappa": 0.05}},
            "time": 4,
            "average_from": 2,
        },
        "w",
        0.03,
        0.5612925,
    ),
    "narrow escape": window(0.1)._replace(tolerance="1%"),
    "a small sphere": Case(
        {
            "state": {"x": _TINY_SIGMA | {"x0": 1e-5}, "y": _TINY_SIGMA, "z": _TINY_SIGMA},
            "stop": "x^2 + y^2 + z^2 <= 1e-6^2",
            "time": 0.5,
        },
        "stopped",
        0.002,
        0.07759468,
    ),
    "a start beside a stop": close_start(0.002)._replace(tolerance="5%"),
    "layers": Case(
        {
            "time": 21600,
            "kappa": 0,
            "upper": 40,
            "x0": "uniform(0, 20)",
            "sigma": "sqrt(2*K(x))",
            "drift": "dK(x)",
            "table": _LAYERS,
        },
        "x > 21",
        0.003,
        0.0673,
    ),
}
