"""A new kind of wall is refused beside each feature that it does not list."""

import pytest

import gpusticky
from gpusticky import InputError
from gpusticky.model.walls import Level, Pairing, Wall

LEVEL = {"at": "x == 1", "kappa": "k"}
PROBLEM = {"wall": {"m": LEVEL}, "param": {"k": 1}, "x0": 0.5}
RUN = {"h": 1 / 64, "paths": 4, "backend": "numpy"}


@pytest.fixture(autouse=True)
def _level_as_a_new_kind(monkeypatch):
    monkeypatch.setattr(Level, "pairings", Wall.pairings)


@pytest.mark.parametrize(
    ("pairing", "options"),
    [
        (Pairing.STOP, {"stop": "x > 2"}),
        (Pairing.EXTREMES, {"observable": "highest(x)"}),
        (Pairing.SINGULAR_DRIFT, {"drift": "1/x"}),
        (Pairing.NAMED_WALLS, {"wall": {"m": LEVEL, "w": {"inside": "x < 3"}}}),
    ],
)
def test_a_run_is_refused(pairing, options):
    with pytest.raises(InputError, match=f"The level m cannot be combined with {pairing.value}"):
        gpusticky.estimate(**PROBLEM | options, **RUN)


def test_values_by_path_are_refused_but_one_value_is_not():
    with pytest.raises(InputError, match=Pairing.VALUES_BY_PATH.value):
        gpusticky.Simulation(**PROBLEM | {"param": {"k": [1, 2, 3, 4]}}, **RUN)
    assert gpusticky.Simulation(**PROBLEM, **RUN).x.shape == (4, 1)


def test_the_reference_does_not_leave_it_out():
    with pytest.raises(gpusticky.RunError, match="no solver has a condition for the level m"):
        gpusticky.reference(**PROBLEM)
