"""A problem never changes once it is made."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gpusticky
from gpusticky import Problem

SMALL = {"h": 1 / 8, "paths": 200, "backend": "numpy"}


def mean(problem, **more):
    return gpusticky.estimate(problem, **SMALL, **more).mean


def test_problems_made_from_one_dict_keep_their_own_kappa():
    wall = {"w": {"inside": "x > 0"}}
    problems, means = [], []
    for kappa in (0.1, 1, 10):
        wall["w"]["kappa"] = kappa
        problems.append(Problem(lower=None, wall=wall, observable="w"))
        means.append(mean(None, lower=None, wall=wall, observable="w"))
    assert means == sorted(set(means))
    assert [mean(problem) for problem in problems] == means
    assert [mean(problem, name="built again") for problem in problems] == means
    assert [mean(pickle.loads(pickle.dumps(problem))) for problem in problems] == means


@pytest.mark.filterwarnings("ignore:.*every path gave 2", "ignore:.*few paths or none")
def test_links_may_be_an_iterator():
    def particles():
        return {"count": 3, "links": zip([0, 1], [1, 2], strict=True)}

    run = {"time": 0.01, "h": 0.005, "paths": 4, "backend": "numpy"}
    assert gpusticky.estimate(Problem(particles=particles()), observable="bonds", **run).mean == 2
    curve = gpusticky.curve(particles=particles(), observable="bonds", at=iter([0.01]), **run)
    assert curve.problem.particles["links"] == [[0, 1], [1, 2]]


@pytest.mark.parametrize("container", [np.array, list, pd.Series])
def test_an_array_is_not_shared(container):
    starts = container([1.0, 2.0])
    problem = Problem(lower=None, x0=starts)
    before = mean(problem)
    starts[0] = 100.0
    assert mean(problem.replace(name="built again")) == before


def test_a_member_can_be_changed_without_changing_the_problem():
    problem = Problem(lower=None, drift="f(t)", table={"f": {"x": [0, 1], "y": [1, 1]}})
    stored, before = problem.to_dict(), mean(problem)
    problem.table["f"]["y"][0] = 50
    assert problem.to_dict() == stored
    assert mean(problem.replace(name="built again")) == before


def test_a_command_uses_the_problem_that_was_built():
    problem = Problem(kappa=2)
    assert gpusticky.estimate(problem, **SMALL).problem is problem


@pytest.mark.filterwarnings("ignore:.*converting a masked element")
def test_a_masked_value_is_still_missing():
    table = {"x": [0, 1, 2], "y": np.ma.masked_equal([1, -999, 1], -999)}
    with pytest.raises(gpusticky.InputError, match="entry 2 is missing"):
        Problem(drift="f(t)", table={"f": table})
