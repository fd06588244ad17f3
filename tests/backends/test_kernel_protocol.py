"""The engine runs a kernel that is written by hand, beside the generated ones."""

import math

import numpy as np
import pytest

from gpusticky.backends.base import shifted_sums
from gpusticky.backends.job import Batch
from gpusticky.backends.philox import step_words
from gpusticky.backends.vectorised import NumpySampler
from tests.support import NEVER, job_of


class RandomWalk:
    longest = 4

    def __init__(self, batch):
        self.batch, self.rows = batch, np.zeros((1, batch.size))

    def advance(self, leg, kept):
        for (v,) in step_words(self.batch, leg.begin, leg.end):
            self.rows += math.sqrt(3 * self.batch.job.h) * (v - 1)

    def sum_up(self, t, sums):
        sums[0] = shifted_sums(self.rows[0])


class ByHand(NumpySampler):
    def start(self, batch):
        return RandomWalk(batch)


def test_it_gives_the_same_sums():
    batch = Batch(job_of({"lower": None}, 10), 5, 100)
    assert ByHand().tally(batch, NEVER).mean == pytest.approx(NumpySampler().tally(batch, NEVER).mean)
