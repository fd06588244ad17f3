"""`highest` and `lowest` beside a wall."""

import pytest

from gpusticky.accuracy.rules.extremes import extremes_beside_shaped_walls, room_behind_extremes
from tests.accuracy.evidence import PLANE, form_of, half_order_cause


@pytest.mark.parametrize(
    ("options", "width"),
    [
        ({"kappa": "inf", "x0": 0.02, "observable": "highest(x)"}, 0.02),
        ({"kappa": 10, "observable": "highest(x)"}, 1 / (2 * 10 * 3)),
        ({"kappa": 10, "observable": "highest(x) > 0.2"}, 0.2 / 2),
    ],
    ids=["the start", "the usual escape", "a threshold"],
)
def test_a_step_resolves_the_room_behind_an_extreme(options, width):
    (finding,) = room_behind_extremes(form_of(options))
    assert finding.cause == "the room between the wall lower and highest(x)"
    assert finding.longest_step == pytest.approx(width**2)


def test_a_wall_ahead_of_an_extreme_sets_no_limit():
    assert not list(room_behind_extremes(form_of({"kappa": 10, "x0": 1, "observable": "lowest(x)"})))


def test_an_extreme_has_half_order_only_beside_a_wall_with_a_shape():
    def findings(inside):
        options = {"state": PLANE, "wall": {"w": {"inside": inside}}, "observable": "highest(x)"}
        return list(extremes_beside_shaped_walls(form_of(options)))

    assert "slants" in half_order_cause(findings("x + y < 1"))
    assert not findings("x < 1")
