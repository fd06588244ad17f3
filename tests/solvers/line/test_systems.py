"""Every method of the time stepper serves both discretisations, and their own solves agree with SciPy's sparse LU."""

import numpy as np
import pytest

from gpusticky import Problem
from gpusticky.model.problem import model_of
from gpusticky.solvers.interface import carry_on, solving
from gpusticky.solvers.line.finite_differences.cuts import cut_line
from gpusticky.solvers.line.finite_differences.equation import Equation
from gpusticky.solvers.line.finite_differences.layout import Mesh
from gpusticky.solvers.line.finite_differences.tridiagonal import ChainSystem
from gpusticky.solvers.line.spectral_elements.banded import ElementSystem
from gpusticky.solvers.line.spectral_elements.generator import Nodes
from gpusticky.solvers.system import SparseSystem
from gpusticky.solvers.time_stepping import Pade, Radau, Sdirk, TimeStepper

OPTIONS = {"kappa": 0.5, "upper": 2, "drift": "1 - x", "discount": "x", "running": "x^2"}


@pytest.fixture(autouse=True)
def as_in_a_solver():
    with solving():
        yield


def elements():
    return ElementSystem(model_of(Problem(**OPTIONS)).scalar, Nodes(np.linspace(0, 2, 4)))


def differences():
    equation = Equation(model_of(Problem(**OPTIONS, stop="x >= 1.5")))
    phase = cut_line(equation, [1.0], carry_on).march.timeline.first_phase
    return ChainSystem(equation, Mesh(phase.layout, 0), 0.5)


@pytest.mark.parametrize("method", [Pade(), Radau(), Sdirk(4)], ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("make", [elements, differences])
def test_a_discretisation_steps_as_its_sparse_matrix_does(make, method):
    system = make()
    stages = system.at(np.zeros(1))
    own = TimeStepper(system, method)
    plain = TimeStepper(SparseSystem(stages.matrix(0), stages.source(0)), method)
    vector = np.random.default_rng(0).uniform(size=stages.source(0).size)
    ends = np.linspace(0, 1, 7)

    np.testing.assert_allclose(own.backward(vector, ends), plain.backward(vector, ends), atol=1e-11)
    for ours, theirs in zip(own.forward(vector, ends), plain.forward(vector, ends), strict=True):
        np.testing.assert_allclose(ours.masses, theirs.masses, atol=1e-11)
        assert ours.gain() == pytest.approx(theirs.gain(), abs=1e-11)
