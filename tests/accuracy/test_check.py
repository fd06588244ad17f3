"""The check of an interval by a few paths at far finer steps."""

import numpy as np
import pytest

import gpusticky
from gpusticky import StickyWarning
from gpusticky.accuracy.check import LEAST_EFFORT, Allowance, check_plan, first_alarm, suspects
from gpusticky.engine.work import Span, Work
from gpusticky.statistics.tally import Tally
from tests.accuracy.test_answer import SIGNS, answer_for, ones
from tests.support import job_of

WELL = "-6/0.05^2*exp(-(x^2 + y^2)/0.05^2)"
MORSE = "4*(exp(-60*(r - 1.03)) - 2*exp(-30*(r - 1.03)))"
# No rule sees these features. The options, the tolerance, and the true value.
UNSEEN = {
    # By a finite-volume solver for the radius, as is the next.
    "well": (
        {
            "state": {"x": {"x0": 0.5, "drift": f"{WELL}*x"}, "y": {"drift": f"{WELL}*y"}},
            "observable": "x^2 + y^2 < 0.04",
        },
        0.03,
        0.1224754,
    ),
    "pair energy": (
        {
            "particles": {"count": 2, "pair-energy": MORSE, "start": [[0, 0, 0], [1.5, 0, 0]]},
            "time": 0.5,
            "observable": "distance(0, 1) < 1.2",
        },
        0.03,
        0.2668343,
    ),
    # T + U²(T/λ − (1 − e^(−λT))/λ²), with U = 20 and λ = 200.
    "shear": (
        {"state": {"x": {"drift": "20*sin(20*y)"}, "y": {"x0": "uniform(0, 2*pi/20)"}}, "observable": "x^2"},
        "30%",
        2.99,
    ),
}


def finer(outcomes, steps=2048):
    sums = np.array([[0, outcomes.sum(), outcomes @ outcomes]])
    job = job_of({"lower": None}, steps, scheme="bridge")
    return Work(job, outcomes.size, spans=[Span(0, Tally.of([outcomes.size], sums))])


@pytest.mark.parametrize(
    ("effort_of_a_path", "plan"),
    [
        (2**7, {2048: 2**14, 32768: 2**10}),
        (2**14, {512: 2**9, 8192: 32}),
        (2**30, {512: 32}),
    ],
)
def test_dearer_paths_are_checked_less_finely(effort_of_a_path, plan):
    assert LEAST_EFFORT == 2**27
    assert check_plan(32, Allowance(0, effort_of_a_path, 2**30, is_compiled=True)) == plan


def test_a_check_stays_within_the_limit_on_steps():
    assert list(check_plan(32, Allowance(0, 1, 1000, is_compiled=True))) == [512]
    assert not check_plan(32, Allowance(0, 1, 500, is_compiled=True))


def test_the_coarsest_step_that_disagrees_is_the_alarm():
    answer = answer_for(SIGNS, 1.0)
    works = [finer(SIGNS + 1, 2**15), finer(SIGNS + 1, 2**11), finer(SIGNS + 0.1, 2**9)]
    assert first_alarm(answer, works) is works[1]
    assert suspects(answer, works) == works[:2]


def test_six_events_in_32_paths_call_for_more_where_one_in_100_is_expected():
    answer = answer_for(ones(10), 1.0, "x > 2")
    work = finer(ones(6)[:32])
    assert suspects(answer, [work]) and not first_alarm(answer, [work])


def test_a_sample_that_lacks_the_rare_values_is_no_alarm():
    answer = answer_for(ones(40), 1.0, "x > 2")
    assert not first_alarm(answer, [finer(np.zeros(32))])


@pytest.mark.extended
@pytest.mark.parametrize("name", UNSEEN)
def test_it_finds_what_every_rung_steps_over(name, capsys):
    options, tolerance, true = UNSEEN[name]
    found = gpusticky.estimate(**options, tolerance=tolerance, backend="cpu")
    assert "disagree with the coarser ones" in capsys.readouterr().err
    assert found.converged and found.low <= true <= found.high


@pytest.mark.extended
def test_an_interval_that_is_refuted_for_good_has_no_ends(monkeypatch):
    monkeypatch.setattr("gpusticky.accuracy.refinement._MOST_RESTARTS", 0)
    options, tolerance, _ = UNSEEN["shear"]
    with pytest.warns(StickyWarning, match="disagree with coarser ones.*Nothing bounds"):
        found = gpusticky.estimate(**options, tolerance=tolerance, backend="cpu", out="run")
    with pytest.warns(StickyWarning, match="disagree"):
        stored = gpusticky.report("run")
    for result in (found, stored):
        assert not result.converged and result.checked_h is None
        assert result.to_dict()["low"] is None


@pytest.mark.parametrize("command", [["estimate"], ["curve", "--at", "0.5,1"]])
def test_a_result_says_how_fine_its_check_was(cli, command):
    found = cli(*command, "sbm-1", "--tolerance", "0.02", "--json", "--out", "run").json
    assert found["converged"] and found["checked_h"] <= found["h"] / 16
    assert "agree with the interval" in cli("report", "run").out
