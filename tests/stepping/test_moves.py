"""Each move by itself, on a step whose start and free move are given."""

import math

import numpy as np
import pytest

from gpusticky.expressions.tree import TIME, constant, word
from gpusticky.stepping.layout import LIVE, STOP_TIME
from gpusticky.stepping.moves.drift import Drift
from gpusticky.stepping.moves.ends import Ends
from gpusticky.stepping.moves.extremes import Extremes
from gpusticky.stepping.moves.free import FreeMove
from gpusticky.stepping.moves.gaussian import GaussianMove
from gpusticky.stepping.moves.jumping_walls import JumpingWalls
from gpusticky.stepping.moves.levels import Levels
from gpusticky.stepping.moves.pairs import Pairs
from gpusticky.stepping.moves.stop import Stop
from gpusticky.stepping.moves.stopping_walls import StoppingWalls
from gpusticky.stepping.moves.surfaces import Surfaces
from gpusticky.stepping.moves.thin_surfaces import ThinWalls
from gpusticky.stepping.moves.uniform import UniformMove
from gpusticky.stepping.state import State
from tests.support import job_of

H = 0.01
PATHS = 2**14
PLANE = {"x": {}, "y": {}}


class Applied:
    """One move, applied at t = 0 to paths at the problem's start. Each word is spread evenly over its range."""

    def __init__(self, move, options, free=None, scheme="bridge"):
        self.scheme = job_of({"observable": "1"} | options, round(1 / H), scheme=scheme).scheme
        self.rows = self.scheme.layout.rows()
        self.noise = self.scheme.layout.noise()
        given = State.unmoved(self.scheme, self.rows)
        if free is not None:
            given.free = [constant(value) for value in free]
            given.after = list(given.free)
            given.normals = [constant(0) for _ in free]
        untouched = given.copy()
        self.state = move(self.scheme).apply(given, self.noise)
        assert given == untouched

        self.values = {
            self.rows[name]: start.value for name, start in zip(self.rows.names, self.rows.starts, strict=True)
        }
        self.values[TIME] = 0.0
        generator = np.random.default_rng(0)
        for index in range(len(self.noise.names)):
            self.values[word(index)] = generator.permutation((2 * np.arange(PATHS) + 1) / PATHS)

    def __call__(self, tree):
        return np.broadcast_to(tree.at(self.values), PATHS)

    @property
    def place(self):
        return np.array([self(tree) for tree in self.state.after])

    @property
    def gaps(self):
        return np.array([self(tree) for tree in self.state.gaps.values()])


def test_drift_moves_only_what_has_no_noise_and_stops_at_a_wall():
    quiet = {"sigma": 0, "drift": 2, "lower": 0}
    state = {"x": {"drift": 5}, "y": quiet | {"x0": 0.5}, "z": quiet | {"x0": 0.99, "upper": 1}}
    assert Applied(Drift, {"state": state}).place[:, 0] == pytest.approx([0, 0.52, 1])


def test_the_free_move_is_eulers_step():
    state = {"x": {"drift": 3, "lower": 0}, "y": {"sigma": 2, "x0": 1}}
    place = Applied(FreeMove, {"state": state, "correlation": 0.5}).place
    assert place.mean(axis=1) == pytest.approx([3 * H, 1], abs=1e-6)
    assert np.cov(place) / H == pytest.approx(np.array([[1, 1], [1, 4]]), abs=0.06)


@pytest.mark.parametrize(("move", "scheme"), [(UniformMove, "uniform"), (GaussianMove, "gaussian")])
def test_a_layer_move_leaves_its_wall_at_the_rate_that_kappa_gives(move, scheme):
    """On the wall, f = x² + 2κx meets the boundary condition and has the generator 1, so its mean grows by h."""
    (x,) = Applied(move, {"kappa": 0.2}, scheme=scheme).place
    assert 0.1 < np.mean(x == 0) < 0.9
    assert np.mean(x * x + 0.4 * x) == pytest.approx(H, rel=0.05)


def test_ends_mirror_a_path_or_hold_it():
    assert Applied(Ends, {"kappa": 0, "x0": 0.1}, free=[-0.05]).place == pytest.approx(0.05)
    assert Applied(Ends, {"kappa": 0, "upper": 1, "x0": 0.9}, free=[1.2]).place == pytest.approx(0.8)
    (x,) = Applied(Ends, {"kappa": "inf", "x0": 0.1}, free=[0.05]).place
    assert set(x) == {0, 0.05}
    assert np.mean(x == 0) == pytest.approx(math.exp(-2 * 0.1 * 0.05 / H), abs=1e-3)


def test_a_skew_level_sends_paths_up_with_its_chance():
    options = {"lower": None, "wall": {"level": {"at": "x == 0", "skew": 0.8}}}
    up = Applied(Levels, options, free=[0.05])
    down = Applied(Levels, options, free=[-0.05])
    places = np.append(up.place, down.place)
    assert np.abs(places) == pytest.approx(0.05)
    assert np.mean(places > 0) == pytest.approx(0.8, abs=1e-3)
    assert np.all(up.gaps == 1)


def test_a_sticky_level_marks_the_paths_that_it_holds():
    options = {"lower": None, "x0": 0.05, "wall": {"level": {"at": "x == 0", "kappa": 1}}}
    applied = Applied(Levels, options, free=[-0.05])
    assert np.any(applied.place == 0)
    assert np.array_equal(applied.place == 0, applied.gaps == 0)


def test_a_slanted_wall_mirrors_a_path():
    applied = Applied(Surfaces, {"state": PLANE, "wall": {"w": {"inside": "x + y < 0.1"}}}, free=[0.2, 0.1])
    assert applied.place[:, 0] == pytest.approx([0, -0.1])
    assert applied.gaps == pytest.approx(0.2 / math.sqrt(2))


def test_a_wall_that_jumps_carries_a_path_along():
    options = {"state": PLANE, "wall": {"w": {"inside": "x < where(t < 0.005, 1, -2)"}}}
    assert Applied(JumpingWalls, options, free=[-0.05, 0.1]).place[:, 0] == pytest.approx([-2.05, 0.1])


def test_a_step_through_a_thin_wall_is_refused():
    options = {"state": PLANE, "wall": {"plate": {"inside": "abs(x - 0.1) > 0.01"}}}
    through = Applied(ThinWalls, options, free=[0.2, 0.1])
    assert np.all(through.place[0] == 0) and np.all(through(through.state.refused) == 1)
    short = Applied(ThinWalls, options, free=[0.05, 0.1])
    assert np.all(short.place[0] == 0.05) and np.all(short(short.state.refused) == 0)


def test_a_wall_that_ends_every_path_only_measures_its_gap():
    options = {"state": PLANE, "wall": {"rim": {"inside": "x^2 + y^2 < 1"}}, "stop": "rim"}
    applied = Applied(StoppingWalls, options, free=[1.2, 0])
    assert applied.place[:, 0] == pytest.approx([1.2, 0])
    assert applied.gaps == pytest.approx(-0.2)


def test_a_pair_that_overlaps_is_mirrored_about_its_centre():
    particles = {"count": 2, "dimension": 2, "kappa": 0, "start": [[0, 0], [1.1, 0]]}
    applied = Applied(Pairs, {"particles": particles}, free=[0.1, 0, 1.0, 0])
    assert applied.place[:, 0] == pytest.approx([0, 0, 1.1, 0], abs=0.01)


def test_the_highest_value_is_that_of_a_brownian_bridge():
    applied = Applied(Extremes, {"lower": None, "observable": "highest(x)"}, free=[0.05])
    (highest,) = map(applied, applied.state.updates.values())
    assert highest.min() >= 0.05
    assert np.mean(highest > 0.1) == pytest.approx(math.exp(-2 * 0.1 * 0.05 / H), abs=1e-3)


def test_the_stop_ends_a_path_on_its_surface_within_the_step():
    applied = Applied(Stop, {"lower": None, "stop": "x >= 0.1"}, free=[0.05])
    has_stopped = applied(applied.state.updates[LIVE]) == 0
    time = applied(applied.state.updates[STOP_TIME])
    assert has_stopped.mean() == pytest.approx(math.exp(-2 * 0.1 * 0.05 / H), abs=1e-3)
    assert applied.place[0] == pytest.approx(np.where(has_stopped, 0.1, 0.05))
    assert np.all(time[has_stopped] < H) and np.all(time[~has_stopped] == H)

    applied.values[applied.rows[LIVE]] = 0.0
    assert np.all(applied.place == 0) and np.all(applied(applied.state.share) == 0)
