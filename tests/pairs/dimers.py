"""Two spheres with each feature that particles can have. Their distance r is a diffusion of one quantity."""

import math
from typing import NamedTuple

import numpy as np

from tests.pairs.chain import Line, Point
from tests.pairs.features import BONUS, PAIRS

KAPPAS = dict(zip(PAIRS, (0.0, 0.4, math.inf), strict=True))
START, FAR, TIME, STOP_TIME = 1.3, 8.0, 0.25, 0.2
ENERGY = {"x": [1, 1.6, 2.5, 9], "y": [0, 0.9, 0.45, 0.45]}
OBSERVABLE = f"cos(2*distance(0, 1)) + {BONUS}*bonded(0, 1)"


class ParticleCase(NamedTuple):
    features: set
    options: dict
    true_value: object  # a function

    def __str__(self):
        return ", ".join(sorted(self.features))


def _dimer(kappa, **more):
    return {"count": 2, "kappa": kappa, "start": [[0, 0, 0], [START, 0, 0]], **more}


def _line(contact, far, force=lambda r: 0):
    """With D = 1 for each sphere, dr = (4/r + 2 force) dt + 2 dW."""
    return Line(lambda r: 4 / r + 2 * force(r), lambda r: 2 + 0 * r, [contact, far])


def _mean(line, time=TIME, average_from=None):
    return line.mean(lambda r: np.cos(2 * r), [START], time, average_from)


def _force(r):
    slopes = np.diff(ENERGY["y"]) / np.diff(ENERGY["x"])
    return -slopes[np.searchsorted(ENERGY["x"], r) - 1]


def _cases(kind):
    kappa = KAPPAS[kind]
    contact = Point(1.0, kappa=kappa, bonus=BONUS if kappa else 0)
    run = {"particles": _dimer(kappa), "time": TIME, "observable": OBSERVABLE}
    yield ParticleCase(
        {kind, "table", "stop at an inequality", "stop at a time"},
        run
        | {"particles": _dimer(kappa, pair_energy="u(r)"), "table": {"u": ENERGY}}
        | {"stop": f"distance(0, 1) > 2 or t >= {STOP_TIME}"},
        lambda: _mean(_line(contact, Point(2.0, ends_with=0.0), _force), STOP_TIME),
    )
    yield ParticleCase(
        {kind, "stop on a wall"},
        run | {"stop": "bonded(0, 1)"},
        lambda: _mean(_line(Point(1.0, bonus=BONUS, ends_with=0.0), Point(FAR))),
    )
    yield ParticleCase(
        {kind, "long-run mean"},
        run | {"average_from": TIME / 2},
        lambda: _mean(_line(contact, Point(FAR)), average_from=TIME / 2),
    )
    # Dynkin's formula: f = 1/r − r²/(6κ − 2) meets the wall's condition, and the generator makes it a constant.
    share = 1 / (6 * kappa - 2)
    yield ParticleCase(
        {kind, "stop on part of a wall"},
        run
        | {"stop": "bonded(0, 1) and y(1) - y(0) > 0.3"}
        | {"observable": f"1/distance(0, 1) - {share}*(distance(0, 1)^2 - 12*t)"},
        lambda: 1 / START - share * START**2,
    )


# Four rods under a force of 2 between the ends. At rest, each gap has the weight exp(−2y)(1 + κδ(y)) by itself.
_ROD_KAPPAS = [[0, 0, 0, 0], [0, 0, 0.4, 0], [0, 0.4, 0, "inf"], [0, 0, "inf", 0]]
_RODS = ParticleCase(
    set(PAIRS),
    {
        "particles": {"count": 4, "dimension": 1, "kappa": _ROD_KAPPAS, "energy": "2*(x(3) - x(0))"}
        | {"start": [[0], [1.5], [3], [4.2]]},
        "time": 5,
        "observable": "bonds + distance(0, 1)",
    },
    lambda: 0.4 / 0.9 + 1 + 1.5,
)

PARTICLE_CASES = [*(case for kind in PAIRS for case in _cases(kind)), _RODS]
