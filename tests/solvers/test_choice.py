"""Which solver is asked, and that each meets the interface."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpusticky
from gpusticky.model.problem import model_of
from gpusticky.solvers import choice
from gpusticky.solvers.interface import Budget, ReferenceValues, Unsolved
from tests.known import KNOWN


@dataclass
class Fake:
    description: str
    error: float | None  # None for one that fails
    is_suited: bool = True

    def suits(self, model):
        return self.is_suited

    def values(self, model, times, budget):
        if self.error is None:
            raise Unsolved(f"{self.description} failed")
        return ReferenceValues(np.ones((1, 1)), np.full((1, 1), self.error), self.error < 1e-6, self.description)


def chosen(monkeypatch, *solvers):
    monkeypatch.setattr(choice, "SOLVERS", solvers)
    return choice.reference_values(model_of(gpusticky.Problem()), [1.0], Budget()).solver


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (1e-7, 1e-9, "first"),
        (1e-4, 1e-9, "first"),
        (0.1, 0.01, "second"),
        (0.1, 0.2, "first"),
        (0.1, None, "first"),
        (None, 1e-4, "second"),
    ],
)
def test_the_second_solver_is_asked_if_the_first_fails_or_is_poor(monkeypatch, first, second, expected):
    assert chosen(monkeypatch, Fake("first", first), Fake("second", second)) == expected


@pytest.mark.parametrize("second", [None, 0.1])
def test_the_first_reason_is_given_if_neither_does_well(monkeypatch, second):
    with pytest.raises(Unsolved, match="first failed"):
        chosen(monkeypatch, Fake("first", None), Fake("second", second))


def test_a_solver_that_does_not_suit_is_not_asked(monkeypatch):
    assert chosen(monkeypatch, Fake("first", 1e-9, is_suited=False), Fake("second", 0.1)) == "second"


@pytest.mark.parametrize("solver", choice.SOLVERS, ids=lambda solver: type(solver).__name__)
def test_each_solver_gives_a_known_value_and_its_generator(solver):
    known = KNOWN["sbm-1"]
    model = model_of(gpusticky.Problem(**known.options))
    assert solver.suits(model)
    found = solver.values(model, [model.time], Budget(0.2))
    assert abs(found.values[0, 0] - known.true) <= found.errors[0, 0] + 5e-9 < 1e-5
    assert choice.solver_described_as(found.solver) is solver
    x, matrix = solver.matrix(model, 0.0)
    np.testing.assert_allclose((matrix @ x**2)[1:-1], 1, atol=1e-6)
