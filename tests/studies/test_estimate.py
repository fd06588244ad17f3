"""`estimate` at a stated step size."""

import pytest

import gpusticky
from tests.support import BROWNIAN


def test_estimate_says_what_limits_it(cli):
    assert "lower --h" in cli("estimate", "diffusion-a", "--h", "1/128", "--paths", "1e5").out
    found = cli("estimate", "short-rate", "--paths", 1000, "--json").json
    assert (found["limited_by"], found["steps"], found["h"], found["paths"]) == ("paths", 1280, 1 / 256, 1000)
    assert found["low"] < found["reference"]["value"] < found["high"]
    assert found["high"] - found["low"] == pytest.approx(3.92 * found["stderr"], rel=1e-4)


def test_one_path_has_no_standard_error(cli):
    assert cli("estimate", "--paths", 1, "--json").json["stderr"] is None
    assert cli("sweep", "--paths", 1, "--h", "1/8,1/16", "--out", "run").code == 0


@pytest.mark.parametrize("spelling", ["1 - (x > 0)", "x <= 0", "where(x, 0, 1)", "where(x > 0, 0, 1)", "2*x == 0"])
def test_the_weight_applies_to_any_jump_at_the_wall(spelling):
    plain, other = (
        gpusticky.estimate(**BROWNIAN, observable=text, h=1 / 32, paths=5000, backend="numpy")
        for text in ("x == 0", spelling)
    )
    assert (other.mean, other.reference.value) == pytest.approx((plain.mean, plain.reference.value), abs=1e-12)
