"""What each scheme says of its own error."""

import pytest

from gpusticky.schemes.error_models.base import FIRST_ORDER, HALF_ORDER, SMOOTH, Roughness
from gpusticky.schemes.registry import SCHEMES
from tests.support import model_for

NOTHING = Roughness()


def terms(scheme, options, roughness=NOTHING, steps=1024):
    return SCHEMES[scheme].error_model.terms(model_for(options), roughness, steps)


@pytest.mark.parametrize(
    ("options", "with_layers", "with_exact_contacts"),
    [
        ({}, SMOOTH, SMOOTH),
        ({"kappa": 0.01}, FIRST_ORDER, SMOOTH),
        ({"x0": 0.05}, FIRST_ORDER, SMOOTH),
        ({"running": "x > 1"}, SMOOTH, FIRST_ORDER),
        ({"observable": "sqrt(x)"}, HALF_ORDER, HALF_ORDER),
    ],
    ids=["plain", "barely sticky", "a start in the layer", "a jump far from the wall", "an infinite slope"],
)
def test_the_divisor(options, with_layers, with_exact_contacts):
    assert terms("uniform", options).divisor == terms("gaussian", options).divisor == with_layers
    assert terms("bridge", options).divisor == with_exact_contacts


def test_there_is_no_floor_where_the_step_is_exact():
    assert terms("bridge", {"lower": None, "drift": 2}).floor == 0
    assert terms("bridge", {"lower": None, "drift": "-x"}).floor > 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_roughness_widens_the_allowance(scheme):
    plain = terms(scheme, {})
    assert terms(scheme, {}, Roughness(is_half_order=True)).order == 0.5
    assert terms(scheme, {}, Roughness(barrier=1e4)).floor == pytest.approx(plain.floor + 1.5 / 100)
    assert terms(scheme, {}, Roughness(barrier=10)) == plain
    assert terms(scheme, {}, Roughness(jump_rate=256, misplacement=0.5)).least == 1.5


@pytest.mark.parametrize(("scheme", "count"), [("uniform", 1), ("gaussian", 1), ("bridge", 0)])
def test_only_a_boundary_layer_hides_a_jump_or_holds_paths_when_sigma_switches(scheme, count):
    errors = SCHEMES[scheme].error_model
    assert len(list(errors.blind_spots(model_for({"observable": "x < 0.001"}), 64))) == count
    assert len(list(errors.half_order_causes(model_for({"sigma": "1 + (t > 0.5)"})))) == count
