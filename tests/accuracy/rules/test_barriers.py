"""Barriers that are stated without a wall."""

from gpusticky.accuracy.rules.barriers import component_as_barrier, discount_as_barrier
from tests.accuracy.evidence import form_of, half_order_cause, piloted


def test_a_discount_stands_for_a_barrier_if_it_jumps_high():
    (finding,) = discount_as_barrier(piloted({"discount": "1e8*(x > 1)", "time": 2}))
    assert finding.order == 0.5
    assert finding.roughness.barrier == 2e8
    assert "--stop" in finding.advice
    assert not list(discount_as_barrier(piloted({"discount": "5*(x > 1)"})))


def test_a_component_stands_for_a_barrier_if_it_adds_up_a_random_test_and_is_tested():
    def findings(drift, observable):
        state = {"x": {}, "y": {"drift": drift, "sigma": 0}}
        return list(component_as_barrier(form_of({"state": state, "observable": observable})))

    assert half_order_cause(findings("x > 1", "y > 0")).startswith("y marks")
    assert not findings("x > 1", "y")
    assert not findings("t > 0.5", "y > 0")
