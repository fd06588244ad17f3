"""Jumps at a time that a clock sets."""

import pytest

from gpusticky.accuracy.rules.untimed_jumps import untimed_jumps
from tests.accuracy.evidence import piloted

STATE = {"x": {}, "clock": {"drift": 1, "sigma": 0}}


def test_the_rate_is_the_size_of_a_running_terms_jump():
    (finding,) = untimed_jumps(piloted({"state": STATE, "running": "7*(clock < 0.37)"}))
    assert finding.roughness.jump_rate == pytest.approx(7)


@pytest.mark.parametrize("running", ["t < 0.37", "x < 0.37"], ids=["steps end on it", "noise blurs it"])
def test_other_jumps_do_not_count(running):
    assert not list(untimed_jumps(piloted({"state": STATE, "running": running})))
