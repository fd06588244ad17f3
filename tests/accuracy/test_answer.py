"""The interval and the verdict, from rungs whose outcomes are made up."""

from dataclasses import replace

import numpy as np
import pytest

from gpusticky.accuracy.answer import answer_from, verdict_on
from gpusticky.accuracy.ladder import Checked, Ladder
from gpusticky.accuracy.rare_branches import Branch
from gpusticky.accuracy.survey import Survey
from gpusticky.backends.program import Extras, Probe
from gpusticky.engine.work import Span, Work
from gpusticky.errors import Warnings
from gpusticky.expressions.tree import X
from gpusticky.solvers.interface import ReferenceValues
from gpusticky.statistics.intervals import Z95
from gpusticky.statistics.tally import Tally
from tests.support import job_of

PATHS = 1000
SIGNS = np.resize([-1.0, 1.0], PATHS)
CHECKED = Ladder([], path_steps=0, checked=Checked(steps=2048))


def ones(count):
    return (np.arange(PATHS) < count).astype(float)


def answer_for(outcomes, tolerance, observable="x", probes=None, branches=None):
    """Every rung has these outcomes, and the same values of each probe. Euler's step is exact for the problem."""
    probes = probes or {}
    extras = Extras(probes=tuple(Probe(name, X) for name in probes))
    columns = [outcomes, *probes.values()]
    sums = np.array([[0, values.sum(), values @ values] for values in columns])
    works = []
    for steps in (2, 8, 32):
        job = job_of({"lower": None, "observable": observable}, steps, scheme="bridge", extras=extras)
        works.append(Work(job, outcomes.size, spans=[Span(0, Tally.of([outcomes.size], sums))]))
    return answer_from(works, tolerance, Survey(2, extras=extras, branches=branches or {}))


def test_a_plain_interval_is_the_noise_and_the_bias():
    answer = answer_for(10 + SIGNS, 0.2)
    assert answer.fit.stderr == pytest.approx(np.hypot(1 / 3, 4 / 3) / np.sqrt(PATHS - 1))
    assert answer.high - 10 == pytest.approx(Z95 * answer.fit.stderr + answer.fit.bias)
    assert 10 - answer.low == pytest.approx(answer.half_width)


@pytest.mark.parametrize(("tolerance", "is_met"), [(0.2, True), (0.05, False), ("2%", True), ("0.5%", False)])
def test_it_is_met_if_it_is_narrow_enough(tolerance, is_met):
    assert answer_for(10 + SIGNS, tolerance).is_met == is_met


def test_too_few_paths_give_no_answer():
    assert answer_for(SIGNS[:100], 1.0) is None


def test_a_few_events_widen_the_interval_and_meet_no_tolerance():
    answer = answer_for(ones(5), 1.0, "x > 3")
    assert answer.half_width == pytest.approx(answer.fit.half_width + 2 * answer.fit.stderr)
    assert not answer.is_met


def test_an_event_that_no_path_saw_has_the_rule_of_three():
    answer = answer_for(ones(0), 0.01, "x > 7")
    assert answer.low == pytest.approx(0)
    assert answer.high == pytest.approx(3 / PATHS)
    assert answer.lacks_events


def test_a_branch_that_no_path_took_adds_its_worth():
    answer = answer_for(SIGNS, 1.0, probes={"branch 1": ones(0)}, branches={"branch 1": Branch(0, 100.0)})
    assert answer.half_width - answer.fit.half_width == pytest.approx((1 / 3 + 4 / 3) * 100 * 3 / PATHS)
    assert not answer.is_met


def test_a_heavy_tail_leaves_the_interval_unbounded():
    answer = answer_for(SIGNS, 1.0, probes={"tail 0": ones(2)})
    assert answer.low == -np.inf and answer.high == np.inf
    assert not (answer.holds or answer.is_met)


@pytest.mark.filterwarnings("ignore:The reference lies")
@pytest.mark.parametrize(("miss", "converged", "words"), [(0.5, True, ""), (2, True, "just"), (3, False, "far")])
def test_the_reference_can_only_deny_the_verdict(miss, converged, words):
    answer = answer_for(SIGNS, 1.0)
    warnings = Warnings()
    references = ReferenceValues(miss * answer.half_width, np.zeros(1), is_settled=True, solver="")
    assert verdict_on(answer, CHECKED, references, warnings).converged == converged
    assert len(warnings) == bool(words)
    assert all(f"{words} outside" in warning for warning in warnings)


def test_a_run_that_gave_up_is_not_converged():
    ladder = replace(CHECKED, reason="time ran out")
    assert verdict_on(answer_for(SIGNS, 1.0), ladder, None, Warnings()) == (False, "time ran out")


@pytest.mark.parametrize(("checked", "converged"), [(Checked(), False), (None, True)], ids=["cut short", "format 3"])
def test_a_run_is_converged_only_once_it_is_checked(checked, converged):
    ladder = replace(CHECKED, checked=checked)
    assert verdict_on(answer_for(SIGNS, 1.0), ladder, None, Warnings()).converged == converged
