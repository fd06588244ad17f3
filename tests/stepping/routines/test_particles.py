"""A pair whose κ is not constant takes it from the inputs of each step."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest

from gpusticky.backends.job import Batch, Job, empty_trace
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.expressions.tree import TIME, Node, apply, constant, walk, where
from gpusticky.model.particles import Particles
from gpusticky.stepping.routines.particles import particles_step
from tests.support import NEVER, model_for

# All three touch at the start. The pairs are (0, 1), (0, 2) and (1, 2).
TRIMER = {"count": 3, "dimension": 2, "kappa": 0.5, "start": [[0, 0], [1, 0], [0.5, math.sqrt(0.75)]]}
COORDINATES = 6
STEPS = 8
TIME_LIMIT = 0.125
CHANGE = 3.5 / STEPS * TIME_LIMIT  # the first four steps begin before this


@dataclass(frozen=True)
class WithTrees(Particles):
    trees: tuple[Node, ...] = ()  # each pair's κ

    @cached_property
    def pairs(self):
        plain = Particles.pairs.func(self)
        return tuple(replace(pair, kappa=tree) for pair, tree in zip(plain, self.trees, strict=True))


def changing(first, then):
    return where(apply("<", TIME, CHANGE), first, then)


def job_with(*kappas):
    model = model_for({"particles": TRIMER, "observable": "bonds", "time": TIME_LIMIT})
    given = {name: getattr(model.process.particles, name) for name in Particles.__dataclass_fields__}
    particles = WithTrees(**given, trees=kappas)
    process = replace(model.process, particles=particles, named_walls=particles.pairs)
    return Job(replace(model, process=process), STEPS, 0, "float64", "bridge", every=1)


def rows_of(sampler, job):
    """steps × paths × rows. The rows are the coordinates, and then each pair's gap."""
    into = empty_trace(job, 32)
    sampler.trace(Batch(job, 0, 32), into, NEVER)
    return np.moveaxis(into.x, into.x.shape.index(STEPS), 0)


@pytest.mark.parametrize("kappa", [0.3, math.inf, 1e-300])
def test_a_tree_gives_the_paths_of_the_constant_that_it_equals(kappa):
    """At the last, 1/κ is capped."""
    tree = where(apply("<", TIME, 2 * TIME_LIMIT), kappa, 7.0)
    as_tree = rows_of(NumpySampler(), job_with(constant(0.5), tree, tree))
    as_constant = rows_of(NumpySampler(), job_with(constant(0.5), constant(kappa), constant(kappa)))
    np.testing.assert_array_equal(as_tree, as_constant)


def test_pairs_with_one_tree_share_an_input():
    def input_count(*kappas):
        calls = [node for node in walk(job_with(*kappas).program.updates) if node.routine]
        (call,) = [node for node in calls if node.routine.function is particles_step]
        return len(call.args)

    fixed = constant(0.5)
    rising = TIME + 1
    without_trees = input_count(fixed, fixed, fixed)
    assert input_count(rising, fixed, rising) == without_trees + 1
    assert input_count(rising, fixed, TIME + 2) == without_trees + 2


def test_each_pair_follows_its_own_kappa(sampler):
    job = job_with(changing(math.inf, 0.0), constant(0.5), changing(0.0, 2.0))
    rows = rows_of(sampler, job)
    is_bonded = rows[:, :, COORDINATES:] == 0
    early = is_bonded[:4]
    late = is_bonded[4:]

    assert early[:, :, 0].all() and not late[:, :, 0].any()
    assert 0 < is_bonded[:, :, 1].mean() < 1
    assert not early[:, :, 2].any() and late[:, :, 2].any()
    np.testing.assert_allclose(rows, rows_of(NumpySampler(), job), rtol=0, atol=1e-9)
