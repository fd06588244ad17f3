"""Which paths are done, and which are handed out next."""

import numpy as np
import pytest

from gpusticky import Problem
from gpusticky.backends.job import Job
from gpusticky.engine.work import Span, Work
from gpusticky.model.problem import model_of
from gpusticky.statistics.tally import Tally


def work_with(ranges, paths, boundaries=()):
    work = Work(Job(model_of(Problem()), 4, 0, "float64"), paths, boundaries=boundaries)
    for first, end in ranges:
        ones = Tally.of([end - first], np.array([1.0, 0.0, 0.0]))
        work.add(Span(first, ones))
    return work


def test_a_span_joins_both_its_neighbours():
    work = work_with([(0, 2), (5, 8), (2, 5)], paths=10)
    assert [(span.first, span.end) for span in work.spans] == [(0, 8)]
    assert work.tally.mean == 1 and work.missing == 2


def test_no_span_or_gap_crosses_a_boundary():
    work = work_with([(2, 4), (4, 6)], paths=12, boundaries=(4, 8))
    assert len(work.spans) == 2
    assert list(work.gaps()) == [(0, 2), (6, 8), (8, 12)]


def test_no_path_is_counted_twice():
    with pytest.raises(AssertionError, match="twice"):
        work_with([(0, 4), (3, 5)], paths=10)
