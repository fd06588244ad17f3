"""Sticky particles."""

import math

import ase.io
import gsd.hoomd
import numpy as np
import pytest
from scipy.integrate import quad

import gpusticky
from gpusticky import InputError, StickyWarning
from gpusticky.statistics.census import packed, take_census
from tests.known_contacts import CONTACTS

CHAIN = {"count": 6, "links": "chain", "kappa": 2}
TRIMER = {"count": 3, "links": "chain", "kappa": 1}
# Holmes-Cerfon, J. Chem. Phys. 153, 164112: the chances of 5 to 12 bonds.
PUBLISHED = [0.0035, 0.0177, 0.0526, 0.1188, 0.2032, 0.2573, 0.2313, 0.1157]


@pytest.mark.parametrize("name", ["dimer-3d", "trimer-2d", "trimer-3d"])
def test_a_true_value_is_met(name):
    options, values = CONTACTS[name]
    observable, true = next(iter(values.items()))
    found = gpusticky.estimate(**options, observable=observable, tolerance=8e-3)
    assert found.converged and found.low <= true <= found.high and found.refused < 1e-3


@pytest.mark.extended
def test_three_rods_at_rest_have_order_one():
    options = CONTACTS["rods-at-rest"][0] | {"average_from": 20, "observable": "bonds == 2", "true_value": 0.25}
    (study,) = gpusticky.sweep(**options, h=[0.04, 0.02], paths=4000).studies
    np.testing.assert_allclose(study.error, [0.0095, 0.0047], atol=2.5e-3)


@pytest.mark.extended
@pytest.mark.parametrize("diffusion", [1, [1, 0.3, 2]])
def test_the_law_at_rest_is_free_of_the_diffusions(diffusion):
    particles = TRIMER | {"diffusion": diffusion}
    found = gpusticky.estimate(
        particles=particles, time=12, average_from=3, observable="bonded(0, 2)", h=0.003, paths=2500
    )
    assert abs(found.mean - 0.4) < 4 * found.stderr + 2e-3 < 0.015


@pytest.mark.extended
def test_the_chain_of_six_has_the_published_chances():
    found = gpusticky.clusters(particles=CHAIN, time=24, average_from=4, h=0.002, paths=2500)
    chances = np.bincount([each.bonds for each in found.clusters], [each.mean for each in found.clusters])
    np.testing.assert_allclose(chances[5:], PUBLISHED, atol=0.005)


@pytest.mark.extended
@pytest.mark.timeout(400)
def test_the_polytetrahedron_is_24_times_as_likely_as_the_octahedron():
    found = gpusticky.clusters(
        particles={"count": 6, "kappa": 4, "box": 3.2}, time=60, average_from=10, h=0.002, paths=800
    )
    common, rare = (each for each in found.clusters if each.bonds == 12)
    assert set(np.bincount(np.ravel(rare.pairs))) == {4} and 19 < common.mean / rare.mean < 30


@pytest.mark.parametrize(
    "particles",
    [
        CHAIN,
        pytest.param(
            {"count": 10, "dimension": 2, "kappa": 0.3, "box": 6, "diameter": [1, 0.8] * 5, "pair-energy": "1/r"},
            marks=pytest.mark.extended,
        ),
    ],
    ids=["chain", "box"],
)
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_the_backends_give_the_same_paths(particles, backend):
    run = {"particles": particles, "time": 0.008, "h": 0.004, "paths": 2, "precision": "float64"}
    ours, theirs = (gpusticky.paths(**run, backend=each) for each in (backend, "numpy"))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    assert np.array_equal(ours.on_walls, theirs.on_walls)


def test_no_pair_overlaps_and_no_bond_is_stretched(precision):
    found = gpusticky.paths(particles=CHAIN, time=4, h=0.004, paths=40, precision=precision)
    first, second = np.triu_indices(6, 1)
    gaps = np.linalg.norm(found.x[:, :, first] - found.x[:, :, second], axis=3) - 1
    assert found.x.shape == (40, 1001, 6, 3) and found.on_walls.sum(axis=2).max() == 12
    assert gaps.min() > -1e-4 and np.abs(gaps[found.on_walls]).max() < 1e-4


def test_gsd_and_ase_read_the_files_and_give_a_start():
    run = {"particles": CHAIN, "time": 2, "h": 0.004, "every": 100, "paths": 1}
    found, _, _ = (gpusticky.paths(**run, out=name) for name in ("x.gsd", "x.xyz", "x.gif"))
    with gsd.hoomd.open("x.gsd") as frames:
        assert [frame.bonds.N for frame in frames] == found.on_walls[0].sum(axis=1).tolist()
        np.testing.assert_allclose(frames[-1].particles.position, found.x[0, -1], atol=1e-5)
    atoms = ase.io.read("x.xyz", ":")
    np.testing.assert_allclose([each.positions for each in atoms], found.x[0], atol=1e-9)
    ase.io.write("first.xyz", atoms[0])
    for name in ("first.xyz", "x.gsd", "x.xyz"):
        start = gpusticky.Problem(particles=CHAIN | {"start": name}).particles["start"]
        np.testing.assert_allclose(start, found.x[0, 0 if name == "first.xyz" else -1], atol=1e-4)


def test_clusters_resume_and_reopen():
    run = {"particles": TRIMER, "time": 3, "average_from": 1, "h": 0.004}
    gpusticky.clusters(**run, paths=300, out="run")
    resumed, fresh = gpusticky.clusters(**run, paths=900, out="run"), gpusticky.clusters(**run, paths=900)
    assert resumed.clusters == fresh.clusters == gpusticky.report("run").clusters
    assert abs(fresh.clusters[1].mean - 0.4) < 4 * fresh.clusters[1].stderr + 3e-3


def test_only_particles_of_one_kind_are_interchangeable():
    one_bond = packed(np.eye(3, dtype=bool)[:, None])
    assert [len(take_census(one_bond, kinds)) for kinds in ((0, 0, 0), (0, 0, 1), (0, 1, 2))] == [1, 2, 3]
    designed = gpusticky.Problem(particles={"count": 3, "kappa": [[0, 1, 5], [1, 0, 5], [5, 5, 0]]})
    assert gpusticky.clusters(designed, time=0.01, paths=4, backend="numpy").kinds == [0, 0, 1]


@pytest.mark.extended
@pytest.mark.parametrize("diffusion", [1, 0.5])
def test_the_time_to_fold(diffusion):
    """Until its ends touch at π/3, a flat trimer's angle θ is a diffusion of its own.

    Its law at rest is uniform, and its diffusion coefficient is D times the squared length of ∇θ along the two links'
    constraints, which is 6 / (2 + cos θ). By symmetry it reflects at π. The allowance for the step's bias is 1%.
    """
    integral, _ = quad(lambda angle: (math.pi - angle) * (2 + math.cos(angle)), math.pi / 3, 2 * math.pi / 3)
    true = integral / (6 * diffusion)
    particles = CONTACTS["trimer-2d"][0]["particles"] | {"diffusion": diffusion}
    found = gpusticky.estimate(
        particles=particles, time="inf", stop="bonds == 3", observable="t", h=0.001 / diffusion, paths=40_000
    )
    assert abs(found.mean - true) < 4 * found.stderr + 0.01 * true


def test_long_steps_and_a_short_window_are_pointed_out():
    with pytest.warns(StickyWarning) as told:
        gpusticky.estimate(particles=CHAIN, time=1.6, average_from=0, observable="bonds", h=0.016, paths=500)
    assert all(any(words in str(each.message) for each in told) for words in ("were refused", "two halves"))


@pytest.mark.extended
def test_a_singular_cluster_is_pointed_out():
    ring = [[math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)] for k in range(6)]
    with pytest.warns(StickyWarning, match="singular cluster"):
        gpusticky.paths(particles={"count": 7, "dimension": 2, "kappa": 5, "start": [[0, 0], *ring]}, time=0.1)


@pytest.mark.parametrize(
    ("particles", "observable", "words"),
    [
        ({"count": 2, "start": [[0, 0, 0], [0.5, 0, 0]]}, "bonds", "Particles 0 and 1 overlap"),
        (
            {"count": 3, "dimension": 1, "links": [[0, 2]], "start": [[0], [1], [2]]},
            "bonds",
            "Particles 0 and 2 are linked",
        ),
        ({"count": 2, "kappa": [[0, 1], [2, 0]]}, "bonds", "not symmetric: for particles 0 and 1"),
        (TRIMER, "distance(0, 3)", "no particle 3"),
        (TRIMER | {"box": 1.5}, "bonds", "box 1.5 is too small"),
        ({"count": 21}, "bonds", "from 2 to 20"),
        (TRIMER | {"pair-energy": "-2*(r < 1.1)"}, "bonds", "gives no force"),
    ],
)
def test_bad_input_names_the_particles(particles, observable, words):
    with pytest.raises(InputError, match=words):
        gpusticky.Problem(particles=particles, observable=observable)


def test_kappa_from_a_well():
    square = math.expm1(4) * (1.02**3 - 1) / 3
    assert gpusticky.kappa_from_well("square", depth=4, width=0.02) == pytest.approx(square)
    assert gpusticky.kappa_from_well("-e0*(r < 1.02)", param={"e0": 4}) == pytest.approx(square)
    assert gpusticky.kappa_from_well("morse", depth=5.022, width=1 / 60) == pytest.approx(2.2885, rel=0.005)
