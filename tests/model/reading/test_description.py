"""How a system is stated, and what is refused before the run."""

from pathlib import Path

import numpy as np
import pytest

import gpusticky
from gpusticky import InputError, Problem

TWO = {"x": {"lower": 0, "kappa": 1}, "y": {}}
THREE = TWO | {"z": {}}
FILE = """
correlation = -0.5
observable = "(x == 0)*y"

[state.x]
drift = "-(y == 0)"
lower = 0
kappa = "k*exp(-y/2)"

[state.y]
drift = "(x == 0) - y"
x0 = 0.5
upper = "2*k"
upper-kappa = 1

[param]
k = 2
"""


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"state": TWO, "correlation": 1.5}, "correlation"),
        ({"state": THREE, "correlation": -0.9}, "correlation"),
        ({"state": TWO, "correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"state": TWO, "correlation": [[2, 0], [0, 1]]}, "x, x must be 1"),
        ({"state": THREE, "correlation": np.eye(2)}, "correlation.*3"),
        ({"state": TWO | {"y": {"drift": "q"}}}, r"state\.y\.drift.*q"),
        ({"state": TWO | {"y": {"sigam": 1}}}, "sigam.*sigma"),
        ({"state": TWO | {"t": {}}}, r"\bt\b"),
        ({"state": TWO | {"exp": {}}}, "exp"),
        ({"state": TWO, "param": {"y": 1}}, r"\by\b"),
        ({"state": TWO | {"y": {"lower": 1}}}, r"state\.y\.x0.*outside"),
        ({"state": TWO | {"y": {"lower": -1, "upper": -2}}}, r"state\.y"),
        ({"state": TWO, "drift": 1}, "drift"),
        ({"state": {f"x{i}": {} for i in range(65)}}, "64"),
        ({"state": {}}, "state"),
    ],
)
def test_bad_input_is_refused_by_name(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Problem(**options, observable="1")


def test_what_a_system_cannot_do():
    with pytest.raises(InputError, match="observable"):
        gpusticky.estimate(state=TWO)
    with pytest.raises(InputError, match=r"no reference.*estimate"):
        gpusticky.reference(state=TWO, observable="x")
    with pytest.raises(InputError, match="--scheme gaussian"):
        gpusticky.estimate(state=TWO, observable="x", correlation=0.5, scheme="uniform")


def test_a_file_is_its_python_and_options_override_it(cli):
    Path("pair.toml").write_text(FILE)
    small = ("--h", "1/64", "--paths", 500, "--backend", "numpy", "--json")
    found = cli("estimate", "pair.toml", "--param", "k=3", "--time", 0.5, *small).json
    assert (found["scheme"], found["reference"], found["predicted"]) == ("gaussian", None, None)
    state = {
        "x": {"drift": "-(y == 0)", "lower": 0, "kappa": "3*exp(-y/2)"},
        "y": {"drift": "(x == 0) - y", "x0": 0.5, "upper": 6, "upper_kappa": 1},
    }
    problem = Problem(state=state, correlation=-0.5, observable="(x == 0)*y", time=0.5)
    for same in (problem, Problem(**found["problem"])):
        assert gpusticky.estimate(same, h=1 / 64, paths=500, backend="numpy").mean == found["mean"]


def test_a_wall_reflects_unless_its_kappa_is_given():
    found = gpusticky.paths(state={"a": {"lower": 0}, "b": {"lower": 0, "kappa": 1}, "c": {}}, backend="numpy")
    a, b, c = np.moveaxis(found.x[:, 1:], -1, 0)
    assert a.min() > 0 and b.min() == 0 and c.min() < 0
