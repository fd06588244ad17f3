"""Forms of σ and of walls that have the order ½. Each stands beside a like problem that has the order 1."""

import pytest

from gpusticky.accuracy.rules import low_order
from tests.accuracy.evidence import PLANE, form_of, half_order_cause

STICKY = {"lower": 0, "kappa": 1}


def disc(state=PLANE, **keys):
    return {"state": state, "wall": {"rim": {"inside": "x^2 + y^2 < 1", **keys}}}


def level(state=PLANE, walls=None, correlation=0, **keys):
    return {"state": state, "wall": {"m": {"at": "x == 0", **keys}, **(walls or {})}, "correlation": correlation}


def pushed(observable):
    wall = {"inside": "x > -1", "push": {"x": 1, "y": 1}}
    return {"state": {"x": {}, "y": {"sigma": 0}}, "wall": {"w": wall}, "observable": observable}


# The rule, words of its cause, the problem, and the one that it must let be.
CASES = [
    (low_order.scheme_of_half_order, "sigma of x jumps", {"sigma": "1 + (x > 1)"}, {"sigma": "1 + abs(x - 1)"}),
    (low_order.jumping_kappas, "jumps along it", disc(kappa="1 + (y > 0)"), disc(kappa="2 + y")),
    (
        low_order.rough_levels,
        "drift of x jumps",
        level(PLANE | {"x": {"drift": "x > 0"}}, kappa=1),
        level(PLANE | {"x": {"drift": "x"}}, kappa=1),
    ),
    (low_order.rough_levels, "correlated noise", level(correlation=0.5, skew=0.8), level(skew=0.8)),
    (
        low_order.rough_levels,
        "at a slant",
        level(walls={"w": {"inside": "x + y < 1"}}, kappa=1),
        level(walls={"w": {"inside": "y < 1"}}, kappa=1),
    ),
    (
        low_order.reactive_walls_met_askew,
        "not isotropic",
        disc(PLANE | {"y": {"sigma": 2}}, reactivity=1) | {"stop": "rim"},
        disc(reactivity=1) | {"stop": "rim"},
    ),
    (low_order.tested_pushes, "y is tested", pushed("y > 0.5"), pushed("y")),
    (
        low_order.nearly_the_same_noise,
        "nearly the same noise",
        {"state": {"x": STICKY, "y": STICKY}, "correlation": 0.95},
        {"state": {"x": STICKY, "y": STICKY}, "correlation": 0.5},
    ),
]


@pytest.mark.parametrize(("rule", "words", "rough", "smooth"), CASES, ids=[case[1] for case in CASES])
def test_the_rule_tells_the_two_apart(rule, words, rough, smooth):
    assert words in half_order_cause(rule(form_of(rough)))
    assert not list(rule(form_of(smooth)))
