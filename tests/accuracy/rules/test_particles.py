"""The longest steps for particles."""

import pytest

from gpusticky.accuracy.rules.particles import particle_size, rigid_clusters, rigid_start
from tests.accuracy.evidence import form_of, longest_steps, piloted


@pytest.mark.parametrize(("count", "share"), [(3, 0.04), (4, 0.04 / 3)])
def test_the_step_is_a_share_of_the_time_to_diffuse_a_diameter(count, share):
    evidence = form_of({"particles": {"count": count, "kappa": 1}})
    (finding,) = particle_size(evidence)
    assert finding.longest_step == pytest.approx(share * evidence.process.particles.diffusion_time)


def test_a_tight_box_limits_the_step():
    limits = longest_steps(particle_size(form_of({"particles": {"count": 2, "kappa": 1, "dimension": 1, "box": 2.4}})))
    assert limits["the room in the box"] == pytest.approx((0.5 * 0.2 / 2) ** 2)


def test_a_bond_holds_a_dimer_near_its_stop():
    """Its distance has σ = 2 while the bond is open, and none while it holds."""
    bonded = {"count": 2, "kappa": 50, "start": [[0, 0, 0], [1, 0, 0]]}
    evidence = piloted({"particles": bonded, "stop": "distance(0, 1) > 1.02", "time": 0.01})
    for rule in (rigid_start, rigid_clusters):
        (finding,) = rule(evidence)
        assert finding.longest_step == pytest.approx((0.7 * 0.02 / 2) ** 2, rel=0.01)
    assert not list(rigid_start(form_of({"particles": bonded | {"kappa": 0}, "stop": "distance(0, 1) > 1.02"})))
