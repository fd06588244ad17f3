"""A large problem's kernel grows no faster than the problem, and gives the same paths as NumPy."""

import re

import numpy as np
import pytest

from gpusticky.backends.source import code_of
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.tree import walk
from gpusticky.model.surfaces import curvatures
from tests.support import job_of, model_for, trace

compiled = pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)


def discs(count):
    """Each wall holds a pair of components."""
    state = {f"x{index}": {"x0": 0.6} for index in range(2 * count)}
    walls = {f"w{j}": {"inside": f"x{2 * j}^2 + x{2 * j + 1}^2 < 1", "kappa": 0.5} for j in range(count)}
    return {"state": state, "wall": walls, "observable": "w0", "time": 0.1}


def wavy_disc(terms):
    waves = " + ".join(f"{0.05 / k**2:.5f}*sin({k}*x)*cos({k + 1}*y)" for k in range(1, terms))
    wall = {"inside": f"x^2 + y^2 + {waves} < 1", "kappa": 0.5}
    return {"state": {"x": {"x0": 0.9}, "y": {}}, "wall": {"w": wall}, "observable": "w", "time": 0.1}


def quartic(size):
    """Every entry of its Hessian differs."""
    squares = " + ".join(f"x{index}^2" for index in range(size))
    state = {f"x{index}": {} for index in range(size)}
    return {"state": state, "wall": {"w": {"inside": f"({squares})^2 < 1"}}, "observable": "x0"}


def source_of(options):
    return code_of(job_of(options, 16)).text.functions


def longest_function(source):
    """In lines. A lambda counts as a function of its own."""
    return max(piece.count(";\n") for piece in re.split(r"noinline\)\) \{|\}\(\);|template <", source))


def test_a_walls_normal_grows_as_its_inequality_does():
    def nodes(size):
        (wall,) = model_for(quartic(size)).process.surfaces
        return len(walk(wall.shape.normal.values()))

    assert nodes(32) < 2.1 * nodes(16)


def test_the_step_has_no_term_for_each_wall_and_component():
    """The step takes four vectors for each wall: 8,192 numbers."""
    step = source_of(discs(32)).partition("STEP void step")[2].partition("void outcomes")[0]
    assert step.count("c[") < 1000


def test_no_function_grows_with_a_walls_terms():
    assert longest_function(source_of(wavy_disc(61))) < 400


def test_a_small_kernel_stays_in_one_piece():
    assert "noinline" not in source_of(discs(2))


@pytest.mark.parametrize(
    ("inside", "curvature"),
    [("x^2 + y^2 + z^2 < 4", 0.5), ("(x^2 + y^2 + z^2)^2 < 16", 0.5), ("x^2 + y^2 < 0.25", 2), ("x + y + z < 1", 0)],
)
def test_the_curvature_of_a_wall(inside, curvature):
    options = {"state": {name: {} for name in "xyz"}, "wall": {"w": {"inside": inside}}, "observable": "x"}
    process = model_for(options).process
    (wall,) = process.surfaces
    found = curvatures(wall, process.region.on(wall))
    assert found.size > 100
    np.testing.assert_allclose(found, curvature, atol=1e-7)


def assert_paths_agree(sampler, options, steps, paths):
    ours = trace(sampler, options, steps, "float64", size=paths)
    theirs = trace(NumpySampler(), options, steps, "float64", size=paths)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=1e-9)
    gaps = theirs.x[..., len(options["state"]) :]
    assert np.any(gaps == 0), "no path met a wall"


@compiled
def test_a_kernel_in_parts_gives_the_same_paths(sampler, monkeypatch):
    """With the limits lowered, a small problem takes every route that a large one does. A stop makes a block."""
    monkeypatch.setattr("gpusticky.expressions.cpp._MOST_LINES", 20)
    monkeypatch.setattr("gpusticky.expressions.cpp._MOST_LISTED_INPUTS", 10)
    monkeypatch.setattr("gpusticky.expressions.long_functions._PART_LINES", 15)
    monkeypatch.setattr("gpusticky.stepping.routines.shapes._MOST_INLINED", 0)
    options = discs(2) | {"stop": "x0^2 + 2*x2^2 > 1.5", "correlation": 0.3}
    assert longest_function(source_of(options)) < 100
    assert_paths_agree(sampler, options, steps=4, paths=16)


@pytest.mark.extended
@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
@pytest.mark.parametrize("options", [discs(32), wavy_disc(61)], ids=["32 walls", "61 terms"])
def test_the_largest_problems_give_the_same_paths(sampler, options):
    assert_paths_agree(sampler, options, steps=8, paths=8)


@pytest.mark.extended
@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_a_wall_past_the_64th_keeps_its_kind(sampler):
    """The ends of the components that a wall rests on are stepped as walls too. The first reflect, the last stick."""
    reflecting = {f"x{index}": {"lower": 0, "upper": 2, "x0": 0.1} for index in range(32)}
    sticky = {f"y{index}": {"lower": 0, "upper": 2, "x0": 0.1, "kappa": 5} for index in range(2)}
    state = reflecting | sticky
    wall = {"inside": f"{' + '.join(state)} < 4", "kappa": 1}
    options = {"state": state, "wall": {"w": wall}, "correlation": 0.1, "observable": "w", "time": 0.02}
    assert_paths_agree(sampler, options, steps=4, paths=8)
