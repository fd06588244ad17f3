"""How a stop is taken apart into surfaces and walls."""

import pytest

from gpusticky import InputError
from gpusticky.model import stops
from gpusticky.model.starts import starting_points
from tests.support import model_for

QUADRANT = {"x": {"lower": 0, "kappa": 1, "x0": 1}, "y": {"lower": 0, "kappa": 1, "x0": 1}}


def process_of(**options):
    return model_for({"observable": "1", **options}).process


@pytest.mark.parametrize(
    ("stop", "pushed"),
    [
        ("x + y > 3", [(0, 1)]),
        ("x > 2 or y > 2", [(0,), (1,)]),
        ("y == 0", [(1,)]),
        ("t > 0.5", []),
        ("floor(x) > 2", []),
    ],
)
def test_only_a_continuous_function_of_the_state_makes_a_surface(stop, pushed):
    crossings = stops.crossings_of(process_of(state=QUADRANT, stop=stop))
    assert [crossing.surface.pushed for crossing in crossings] == pushed


def test_a_surface_is_crossed_by_its_noisy_components():
    process = process_of(state={"x": {}, "y": {"sigma": 0, "drift": 1}}, stop="x + y > 3")
    (crossing,) = stops.crossings_of(process)
    assert crossing.surface.pushed == (0,)


@pytest.mark.parametrize(
    ("wall", "stop", "always"),
    [
        ({"inside": "x < 1"}, "w", True),
        ({"inside": "x < 1"}, "w or t > 0.5", True),
        ({"inside": "x < 1"}, "w and t > 0.5", False),
        ({"inside": "x < 1", "reactivity": 1}, "w", False),
        ({"at": "x == 1", "kappa": 1}, "w", False),
    ],
)
def test_which_walls_end_a_path_at_the_first_touch(wall, stop, always):
    process = process_of(lower=None, wall={"w": wall}, stop=stop)
    assert stops.always_stops(process, process.named_walls[0]) == always


@pytest.mark.parametrize("stop", ["x >= 1", "not x < 1"])
def test_live_paths_are_inside_a_surface_that_ends_them(stop):
    (surface,) = stops.surfaces_that_end_paths(process_of(lower=None, stop=stop))
    assert surface.inside(0.0) > 0 > surface.inside(2.0)


@pytest.mark.parametrize(("stop", "count"), [("x == 0 and y == 0", 2), ("x == 0 or y == 0", 0)])
def test_walls_needed_together(stop, count):
    assert len(stops.walls_needed_together(process_of(state=QUADRANT, stop=stop))) == count


def test_a_link_is_neither_watched_nor_needed():
    process = process_of(particles={"count": 3, "kappa": 1, "links": [[0, 1]]}, stop="bonds == 3")
    free_pairs = ["bonded(0, 2)", "bonded(1, 2)"]
    assert [pair.name for pair in stops.watched_pairs(process)] == free_pairs
    assert [pair.name for pair in stops.walls_needed_together(process)] == free_pairs


@pytest.mark.parametrize(("kappa", "x0", "at_once"), [(1, 0, True), (1, 1, False), (0, 0, False), ("inf", 0, False)])
def test_a_stop_on_leaving_a_wall(kappa, x0, at_once):
    process = process_of(kappa=kappa, x0=x0, stop="t > 0.5 or not x == 0")
    assert stops.stops_on_leaving(process, starting_points(process)) == at_once


@pytest.mark.parametrize(
    ("options", "time"),
    [
        ({"stop": "x > 4"}, 16),
        ({"stop": "x > 4", "sigma": 2}, 4),
        ({"stop": "x > 4", "drift": 8}, 0.5),
        ({"stop": "x > 4 or x < -0.001"}, 2),
    ],
)
def test_the_time_scale_is_that_of_the_noise_or_of_the_drift(options, time):
    assert stops.time_scale(process_of(lower=None, time="inf", **options)) == time


def test_a_stop_beyond_the_walls_is_refused():
    with pytest.raises(InputError, match=r"nowhere inside the walls \(lower, upper\)"):
        process_of(upper=1, stop="x > 2", time="inf")
    assert process_of(stop="x > 1000", time="inf").is_endless
