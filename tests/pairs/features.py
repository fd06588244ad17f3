"""The features that a problem can have, and problems that have several of them at once.

Each problem is a diffusion of one quantity u, whose law the chain of `chain.py` gives. u is a component, or the
distance along a slanted line, or a radius. Other components may be there too, and never act on u.
"""

import math
from dataclasses import replace

import numpy as np

from tests.pairs.chain import Line, Point

# A problem has room for two of these: the first is its lower side, and the second its upper one.
SIDES = (
    "singular drift",
    "end reflects",
    "end sticks",
    "end absorbs",
    "sigma vanishes at an end",
    "wall reflects",
    "wall sticks",
    "wall absorbs",
    "wall absorbs in part",
    "wall pushes at a slant",
    "wall moves",
    "sigma vanishes at a wall",
)
LEVELS = ("level is skew", "level sticks", "level absorbs")
PAIRS = ("particles are hard", "particles stick", "particles bond for good")
STOPS = ("stop at an inequality", "stop on a wall", "stop on part of a wall", "stop at a time")
OTHERS = ("extreme", "table", "random start", "correlation", "long-run mean")
FEATURES = (*SIDES, *LEVELS, *PAIRS, *STOPS, *OTHERS)

LOW, HIGH, START = 0.0, 1.5, 0.55
LEVEL_PLACES = (0.8, 0.3)
STOP_PLACE, STOP_TIME, THRESHOLD = 1.4, 0.7, 1.1
KAPPA, REACTIVITY, SPEED, CORRELATION = 0.4, 1.5, 0.2, -0.6
TABLE = {"x": [0, 0.6, 1.0, 3.0], "y": [-1.0, 0.8, -0.5, 0.5]}
BONUS = 0.5  # for being on a wall, for having stopped, and for an extreme under the threshold
RADIUS = 1.0  # of the inner wall, where u is measured from a circle


class Case:
    """`options` state the problem, and `true_value()` solves it. `frame` is "axis", "slanted" or "radial"."""

    def __init__(self, *features, frame="axis"):
        assert set(features) <= set(FEATURES)
        self.features, self.frame = set(features), frame
        sides = [feature for feature in features if feature in SIDES]
        self.sides = [*sides, "wall reflects", "wall reflects"][:2]
        self.levels = [feature for feature in features if feature in LEVELS]
        assert len(sides) <= 2 and len(self.levels) <= 2 and self.sides[1] != "singular drift"

    def __contains__(self, feature):
        return feature in self.features

    def __str__(self):
        return ", ".join([*sorted(self.features, key=FEATURES.index), self.frame])

    # The one-dimensional process.

    def _vanishing_factor(self, u):
        """As text."""
        factors = [f"({u} - {LOW})", f"({HIGH} - {u})"]
        return "*".join(
            ["1", *(factor for factor, side in zip(factors, self.sides, strict=True) if "vanishes" in side)]
        )

    def _drift(self, u):
        drift = f"f({u})" if "table" in self else f"(0.3 - 0.6*{u})"
        if "singular drift" in self:
            drift = f"({drift} + 1/{u})"
        return f"{drift}*{self._vanishing_factor(u)}"

    def _sigma(self, u):
        return f"sqrt({self._vanishing_factor(u)})"

    def _stopping_side(self):
        return 1 if "singular drift" in self else 0

    def _side(self, side):
        kind = self.sides[side]
        point = Point((LOW, HIGH)[side], bonus=BONUS)
        if kind in ("end sticks", "wall sticks", "wall moves"):
            point.kappa = KAPPA
        if kind in ("end absorbs", "wall absorbs") or "vanishes" in kind:
            point.kappa = math.inf
        if kind == "wall absorbs in part":
            point.reactivity = REACTIVITY
        if kind == "wall moves":
            point.speed = -SPEED if side == 0 else SPEED
        if not (point.kappa or point.reactivity):
            point.bonus = 0
        return point

    def _level(self, place):
        kappa = {"level is skew": 0, "level sticks": KAPPA, "level absorbs": math.inf}[self.levels[place]]
        return Point(LEVEL_PLACES[place], kappa=kappa, skew=0.25, bonus=BONUS if kappa else 0)

    def _line(self, is_in_window):
        def evaluated(text):
            names = {"sqrt": np.sqrt, "f": lambda u: np.interp(u, TABLE["x"], TABLE["y"])}
            return lambda u: eval(text, names | {"u": u}) + 0 * u

        drift = self._drift("u")
        if self.frame == "radial":
            drift += f" + {self._sigma('u')}**2/(2*(u + {RADIUS}))"
        walls = [self._side(0), self._side(1)]
        if "stop on a wall" in self:
            walls[self._stopping_side()].ends_with = BONUS
        if is_in_window:
            walls[1].ends_with = BONUS
        if "stop at an inequality" in self:
            walls[1] = Point(STOP_PLACE, ends_with=BONUS)
        levels = sorted(map(self._level, range(len(self.levels))), key=lambda point: point.at)
        return Line(evaluated(drift), evaluated(self._sigma("u")), [walls[0], *levels, walls[1]])

    def true_value(self):
        windows = (False, True) if "stop on part of a wall" in self else (False,)
        return float(np.mean([self._true_value(self._line(is_in_window)) for is_in_window in windows]))

    def _true_value(self, line):
        starts = np.linspace(0.1, 1.0, 901) if "random start" in self else [START]
        time = STOP_TIME if "stop at a time" in self else 1.0
        average_from = 0.5 if "long-run mean" in self else None
        if "stop at a time" in self:  # every path stops
            line.points = [replace(point, ends_with=point.ends_with and 0.0) for point in line.points]
        value = line.mean(lambda u: np.cos(2 * u), starts, time, average_from) + BONUS * ("stop at a time" in self)
        if "extreme" not in self:
            return value
        below = [replace(point, bonus=0, ends_with=point.ends_with and 0.0) for point in line.points[:-1]]
        line = replace(line, points=[*below, Point(THRESHOLD, kappa=math.inf, bonus=-1)])
        return value + BONUS * line.mean(np.ones_like, starts, time, average_from)

    # The same, as a user would state it.

    @property
    def _u(self):
        return {"axis": "x", "slanted": "(0.6*x + 0.8*y)", "radial": f"(sqrt(x^2 + y^2) - {RADIUS})"}[self.frame]

    def _state(self):
        u = self._u
        start = "uniform(0.1, 1)" if "random start" in self else START
        drift, sigma = self._drift(u), self._sigma(u)
        if self.frame == "radial":
            radius = "sqrt(x^2 + y^2)"
            x = {"drift": f"{drift}*x/{radius}", "sigma": sigma, "x0": f"{start} + {RADIUS}"}
            return {"x": x, "y": {"drift": f"{drift}*y/{radius}", "sigma": sigma}}
        if self.frame == "slanted":
            sigma += f"/sqrt(1 + 0.96*{CORRELATION if 'correlation' in self else 0})"
            x = {"drift": f"{drift}*0.6", "sigma": sigma, "x0": f"{start}/0.6"}
            return {"x": x, "y": {"drift": f"{drift}*0.8", "sigma": sigma}}
        state = {"x": {"drift": drift, "sigma": sigma, "x0": start}}
        if "correlation" in self:
            state["y"] = {"lower": 0, "kappa": 1}
        if "wall pushes at a slant" in self:
            state["z"] = {}
        return state

    def _named_wall(self, side):
        point, inward = self._side(side), 1 - 2 * side
        place = f"{point.at} + {point.speed}*t" if point.speed else point.at
        wall = {"inside": f"{self._u} {'><'[side]} {place}"}
        if point.reactivity:
            wall["reactivity"] = point.reactivity
        elif "vanishes" not in self.sides[side]:
            wall["kappa"] = point.kappa
        if self.sides[side] == "wall pushes at a slant":
            pushes = {"axis": {"x": inward, "z": 0.7}, "slanted": {"y": inward}, "radial": {"x": f"{inward}*x - y"}}
            wall["push"] = pushes[self.frame] | ({"y": f"{inward}*y + x"} if self.frame == "radial" else {})
        return wall

    @property
    def options(self):
        state, walls, tests = self._state(), {}, []
        for side, kind in enumerate(self.sides):
            point = self._side(side)
            if kind.startswith("wall") or kind.endswith("a wall"):
                tests.append(("floor_", "roof")[side])
                walls[tests[-1]] = self._named_wall(side)
                continue
            assert self.frame == "axis"
            state["x"][("lower", "upper")[side]] = point.at
            if kind.startswith("end"):
                state["x"][("kappa", "upper_kappa")[side]] = point.kappa
            tests.append(f"(x == {point.at})")
        held = [test for side, test in enumerate(tests) if self._side(side).bonus]
        for place in range(len(self.levels)):
            assert self.frame == "axis"
            level = self._level(place)
            walls[f"level{place}"] = {"at": f"x == {level.at}", "kappa": level.kappa, "skew": level.skew}
            held += [f"level{place}"] if level.bonus else []

        stops = {
            "stop at an inequality": f"{self._u} >= {STOP_PLACE}",
            "stop on a wall": tests[self._stopping_side()],
            "stop on part of a wall": f"({tests[1]} and side > 0)",
            "stop at a time": f"t >= {STOP_TIME}",
        }
        stop = " or ".join(text for feature, text in stops.items() if feature in self)
        if "stop on part of a wall" in self:
            state["side"] = {"sigma": 0, "x0": "uniform(-1, 1)"}
        held += ["stopped"] if stop else []
        held += [f"(highest(x) < {THRESHOLD})"] if "extreme" in self else []
        return {
            "state": state,
            "wall": walls,
            "stop": stop or None,
            "table": {"f": TABLE} if "table" in self else None,
            "correlation": self._correlation(len(state)) if "correlation" in self else None,
            "average_from": 0.5 if "long-run mean" in self else None,
            "observable": f"cos(2*{self._u}) + {BONUS}*({' + '.join(held) or 0})",
        }

    @staticmethod
    def _correlation(size):
        matrix = np.eye(size)
        matrix[0, 1] = matrix[1, 0] = CORRELATION
        return matrix
