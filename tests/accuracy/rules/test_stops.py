"""Stops that a step cannot follow exactly."""

import pytest

from gpusticky.accuracy.findings import LEAST_ORDER
from gpusticky.accuracy.rules import stops
from tests.accuracy.evidence import PLANE, form_of, half_order_cause, piloted


def corner(kappa):
    side = {"lower": 0, "kappa": kappa, "x0": 1}
    return {"state": {"x": side, "y": side}, "stop": "x == 0 and y == 0"}


def in_plane(stop, **x):
    return {"state": PLANE | {"x": x}, "stop": stop}


def chain(count):
    return {"particles": {"count": count, "kappa": 1}, "stop": "distance(0, 1) > 3"}


# The rule, words of its cause, the problem, and the one that it must let be.
CASES = [
    (stops.no_noise_at_stop, "sigma vanishes", in_plane("x >= 1", sigma="sqrt(abs(1 - x))"), in_plane("x >= 1")),
    (stops.brief_joint_contacts, "two contacts", corner(0.01), corner(1)),
    (stops.not_followed_within_steps, "ends of steps", in_plane("floor(x) > 1"), in_plane("x > 2")),
    (stops.not_followed_within_steps, "bonded particles", chain(3), chain(2)),
]


@pytest.mark.parametrize(("rule", "words", "rough", "smooth"), CASES, ids=[case[1] for case in CASES])
def test_the_rule_tells_the_two_apart(rule, words, rough, smooth):
    assert words in half_order_cause(rule(form_of(rough)))
    assert not list(rule(form_of(smooth)))


def test_a_stop_on_leaving_a_wall_has_no_order_from_the_start_and_half_order_later():
    def leaving(stop):
        return {"state": PLANE, "wall": {"w": {"inside": "x > 0", "kappa": 1}}, "stop": stop}

    (finding,) = stops.holds_on_leaving_at_start(form_of(leaving("not w")))
    assert finding.order < LEAST_ORDER

    later = piloted(leaving("(not w) and x < 0.001 and t > 0.5"))
    assert not list(stops.holds_on_leaving_at_start(later))
    assert "cease to" in half_order_cause(stops.holds_on_leaving(later))
