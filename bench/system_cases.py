"""Systems, walls of any shape and particles whose true values come without sampling.

Each value is a closed form, or the reference of a problem in one component that the symmetry leaves, such as the
radius of a path in a ball.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.integrate import quad
from scipy.special import ndtr

import gpusticky

Options = dict[str, Any]


class Case(NamedTuple):
    options: Options
    true: Callable[[], float]


def _like(**options: Any) -> Callable[[], float]:
    return lambda: gpusticky.reference(**options).value


def _radial(dimension: int, drift: str = "0", **options: Any) -> Callable[[], float]:
    """The radius of Brownian motion, with one more drift outward."""
    return _like(drift=f"{(dimension - 1) / 2}/x + {drift}", **{"kappa": 0} | options)


def _axes(names: str, start: float = 0.0, **each: str) -> Options:
    """A `{}` in an expression stands for the component's own name. The first component has the start."""
    state: Options = {name: {key: text.format(name) for key, text in each.items()} for name in names}
    state[names[0]]["x0"] = start
    return state


def _walls(**insides: str | Options) -> Options:
    return {name: {"inside": each} if isinstance(each, str) else each for name, each in insides.items()}


def _leaky_covariance() -> float:
    """E W exp(−2L) at t = 1, where X = W + L is reflected at 0. X + L has the law of a Bessel process of order 3."""

    def given_sum(total: float) -> float:
        density = 2 * total * math.exp(-total * total / 2) / math.sqrt(2 * math.pi)
        return density * float(quad(lambda push: (total - 2 * push) * math.exp(-2 * push), 0, total)[0])

    return float(quad(given_sum, 0, 12)[0])


_UNTIL = {"time": "inf", "observable": "t"}
_DISC, _BALL = "x^2 + y^2 < 1", "x^2 + y^2 + z^2 < 1"
_ROOT3 = math.sqrt(3)
_SKEW = {"wall": {"w": {"at": "x == 0", "skew": 0.8}}, "observable": "x > 0"}
_THIN_SKEW = {"wall": {"w": {"at": "x == 0", "skew": 0.2, "kappa": 0.03}}, "observable": "x"}

CASES = {
    "spring in a sticky ball": Case(
        {
            "state": _axes("xyz", 0.5, drift="-2*{}"),
            "wall": _walls(rim={"inside": _BALL, "kappa": 0.3}),
            "observable": "rim",
        },
        _radial(3, "-2*x", x0=0.5, upper=1, upper_kappa=0.3, observable="x == L"),
    ),
    "outside a sticky post": Case(
        {
            "state": _axes("xy", 0.7),
            "wall": _walls(post={"inside": "x^2 + y^2 > 0.25", "kappa": 0.8}),
            "observable": "post",
        },
        _radial(2, lower=0.5, kappa=0.8, x0=0.7, observable="x == 0.5"),
    ),
    "across an annulus": Case(
        {
            "state": _axes("xy", 0.6),
            "wall": _walls(hole="x^2 + y^2 > 0.09", rim=_DISC),
            "stop": "hole or rim",
            "time": "inf",
            "observable": "hole",
        },
        lambda: math.log(0.6) / math.log(0.3),
    ),
    "leaving an ellipse": Case(
        {"state": _axes("xy", 1), "stop": "x^2/9 + y^2 >= 1", **_UNTIL}, lambda: 0.9 * (1 - 1 / 9)
    ),
    "leaving a triangle": Case(
        {
            "state": _axes("xy"),
            "wall": _walls(a="y > -1", b=f"{_ROOT3}*x + y < 2", c=f"y - {_ROOT3}*x < 2"),
            "stop": "a or b or c",
            **_UNTIL,
        },
        lambda: 2 / 3,
    ),
    "where a disc is left": Case(
        {"state": _axes("xy", 0.5), "stop": "x^2 + y^2 >= 1", "time": "inf", "observable": "x^2 - y^2"}, lambda: 0.25
    ),
    "a ball that absorbs in part": Case(
        {
            "state": _axes("xyz", 0.5),
            "wall": _walls(rim={"inside": _BALL, "reactivity": 0.4}),
            "stop": "rim",
            **_UNTIL,
        },
        lambda: 0.75 / 3 + 1 / 1.2,
    ),
    "a leaky wall and a drift": Case(
        {"state": _axes("xy", 0.3, drift="-2"), "wall": _walls(w={"inside": "x > 0", "reactivity": 0.3})}
        | {"observable": "w"},
        _like(lower=None, x0=0.3, drift=-2, wall=_walls(w={"inside": "x > 0", "reactivity": 0.3}), observable="w"),
    ),
    "a leaky wall and correlated noise": Case(
        {
            "state": _axes("xy", 1e-6),
            "correlation": 0.8,
            "wall": _walls(w={"inside": "x > 0", "reactivity": 1}),
            "observable": "y*(1 - w)",
        },
        lambda: 0.8 * _leaky_covariance(),
    ),
    "a skew level and a drift": Case(
        {"state": _axes("xy", drift="-1.5"), **_SKEW}, _like(lower=None, drift=-1.5, **_SKEW)
    ),
    "a barely sticky skew level": Case(
        {"state": _axes("xy", drift="1.5"), **_THIN_SKEW}, _like(lower=None, drift=1.5, **_THIN_SKEW)
    ),
    "a growing disc": Case(
        {
            "state": _axes("xy", 0.5),
            "wall": _walls(rim={"inside": "x^2 + y^2 < (1 + t)^2", "kappa": 0.5}),
            "observable": "rim",
        },
        # In the coordinate r / (1 + t), the wall stands still.
        _like(
            sigma="1/(1 + t)",
            drift="0.5/(1 + t)^2/x - x/(1 + t)",
            kappa=0,
            x0=0.5,
            upper=1,
            upper_kappa="0.5/(1 + t)",
            observable="x == L",
        ),
    ),
    "two runners that stick together": Case(
        {
            "state": {"x": {"drift": 1, "sigma": 0.5}, "y": {"x0": 0.4}},
            "correlation": -0.5,
            "wall": _walls(w={"inside": "x < y", "kappa": 0.3}),
            "observable": "w",
        },
        _like(drift=-1, sigma=math.sqrt(1.75), x0=0.4, kappa=0.3 * math.sqrt(2), observable="x == 0"),
    ),
    "three in order": Case(
        {"state": _axes("xyz"), "wall": _walls(a="x < y", b="y < z"), "observable": "z"},
        lambda: 1.5 / math.sqrt(math.pi),
    ),
    "a narrow wedge": Case(
        {"state": _axes("xy"), "wall": _walls(a="y > 0", b="y < 0.4*x"), "observable": "x^2 + y^2"}, lambda: 2.0
    ),
    "a half disc at rest": Case(
        {
            "state": {"x": {}, "y": {"x0": 0.5}},
            "wall": _walls(arc={"inside": _DISC, "kappa": 0.2}, base={"inside": "y > 0", "kappa": 0.5}),
            "time": 8,
            "average_from": 5,
            "observable": "base",
        },
        lambda: (1 + 0.2) / (math.pi / 2 + 0.2 * math.pi + 1 + 0.2),
    ),
    "no flux through an ellipse": Case(
        {
            "state": {"x": {"sigma": 2}, "y": {}},
            "correlation": 0.5,
            "wall": _walls(rim={"inside": "x^2/4 + y^2 < 1", "push": "conormal"}),
            "time": 4,
            "observable": "x^2",
        },
        lambda: 1.0,
    ),
    "a correlated race": Case(
        {
            "state": {"x": {"x0": 1}, "y": {"x0": 0.5}},
            "correlation": -0.5,
            "stop": "x <= 0 or y <= 0 or x + y >= 3",
            **_UNTIL,
        },
        lambda: 2 * 1 * 0.5 * 1.5 / 3,
    ),
    "the highest before ruin": Case(
        {"state": _axes("xy", 1), "stop": "x <= 0 or x >= 3", "time": "inf", "observable": "highest(x)"},
        lambda: 1 + math.log(3),
    ),
    "a barrier with a random volatility": Case(
        {
            "state": {"x": {"sigma": "s"}, "s": {"sigma": 0, "x0": "uniform(0.5, 2)"}},
            "stop": "x >= 1",
            "observable": "stopped",
        },
        lambda: float(quad(lambda s: 2 * ndtr(-1 / s), 0.5, 2)[0]) / 1.5,
    ),
    "unequal spheres on a spring": Case(
        {
            "particles": {
                "count": 2,
                "diameter": [1, 2],
                "diffusion": [1, 0.25],
                "kappa": 0.4,
                "pair-energy": "r^2",
                "start": [[0, 0, 0], [2, 0, 0]],
            },
            "time": 0.5,
            "observable": "bonds",
        },
        _like(lower=1.5, kappa=0.4, x0=2, sigma="sqrt(2.5)", drift="2.5/x - 2.5*x", time=0.5, observable="x == 1.5"),
    ),
    "two discs that part": Case(
        {
            "particles": {"count": 2, "dimension": 2, "kappa": 0.7, "start": [[0, 0], [1, 0]]},
            "stop": "distance(0, 1) >= 2",
            **_UNTIL,
        },
        _like(lower=1, kappa=0.7, x0=1, sigma=2, drift="2/x", stop="x >= 2", **_UNTIL),
    ),
    "two spheres that meet": Case(
        {
            "particles": {"count": 2, "kappa": 1, "start": [[0, 0, 0], [1.5, 0, 0]]},
            "stop": "bonds == 1",
            "observable": "stopped",
        },
        lambda: 2 * float(ndtr(-0.25)) / 1.5,
    ),
    "two discs in a box": Case(
        {
            "particles": {"count": 2, "dimension": 2, "kappa": 1, "box": 3},
            "time": 4,
            "average_from": 2,
            "observable": "bonds",
        },
        lambda: 2 * math.pi / (9 - math.pi + 2 * math.pi),
    ),
}
