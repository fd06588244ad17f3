"""The time stepper by itself, on small systems with known solutions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.system import SparseSystem
from gpusticky.solvers.time_stepping import Pade, Radau, Sdirk, TimeStepper

# None of these is symmetric, so that a missing transpose shows.
MASS = np.array([[2.0, 0.5, 0.0], [0.2, 1.5, 0.3], [0.0, 0.4, 1.0]])
MATRIX = np.array([[-3.0, 2.5, 0.0], [1.0, -4.0, 2.0], [0.0, 3.0, -3.0]])
SOURCE = np.array([1.0, -2.0, 0.5])
AT_END = np.array([0.3, 1.0, -0.7])
METHODS = {"pade": Pade(), "radau": Radau(), "sdirk": Sdirk(3)}


def fixed_system(matrix=MATRIX, source=SOURCE):
    return SparseSystem(sparse.csr_array(matrix), source, sparse.csr_array(MASS))


def matrix_at(t):
    return sparse.csr_array(MATRIX + np.sin(2 * t) * MATRIX.T / 2)


def source_at(t):
    return SOURCE * np.exp(t)


def moving_system():
    return SparseSystem(matrix_at, source_at, sparse.csr_array(MASS))


def fixed_solution():
    steady = -np.linalg.solve(MATRIX, SOURCE)
    return steady + expm(np.linalg.solve(MASS, MATRIX)) @ (AT_END - steady)


def moving_solution():
    def slope(t, u):
        return -np.linalg.solve(MASS, matrix_at(t) @ u + source_at(t))

    return solve_ivp(slope, (1, 0), AT_END, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


@pytest.mark.parametrize(
    ("name", "system", "solution", "order", "steps"),
    [
        ("pade", fixed_system, fixed_solution, 7, 6),
        ("radau", fixed_system, fixed_solution, 7, 4),
        ("sdirk", fixed_system, fixed_solution, 2, 40),
        ("radau", moving_system, moving_solution, 7, 4),
        ("sdirk", moving_system, moving_solution, 2, 40),
    ],
)
def test_each_method_has_its_order(name, system, solution, order, steps):
    errors = []
    for count in (steps, 2 * steps):
        u = TimeStepper(system(), METHODS[name]).backward(AT_END, np.linspace(0, 1, count + 1))
        errors.append(np.abs(u - solution()).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize(
    ("name", "system"), [("pade", fixed_system), ("radau", moving_system), ("sdirk", moving_system)]
)
def test_forward_is_the_transpose_of_backward(name, system):
    stepper = TimeStepper(system(), METHODS[name])
    ends = np.array([0.0, 0.1, 0.2, 0.55, 0.6, 1.0])
    start = np.array([0.2, 0.7, 0.1])
    advances = list(stepper.forward(start, ends))
    value = advances[-1].masses @ AT_END + sum(advance.gain() for advance in advances)
    assert value == pytest.approx(start @ stepper.backward(AT_END, ends), abs=1e-13)


@pytest.mark.parametrize("name", METHODS)
def test_one_very_long_step_gives_the_steady_state(name):
    u = TimeStepper(fixed_system(), METHODS[name]).backward(AT_END, np.array([0, 1e10]))
    np.testing.assert_allclose(u, -np.linalg.solve(MATRIX, SOURCE), atol=1e-8)


@pytest.mark.parametrize("name", METHODS)
def test_with_no_discount_mass_is_kept_and_the_occupations_add_up_to_the_time(name):
    generator = sparse.csr_array(MATRIX - np.diag(MATRIX.sum(axis=1)))
    stepper = TimeStepper(SparseSystem(generator, np.zeros(3)), METHODS[name])
    advances = list(stepper.forward(np.array([1.0, 0, 0]), np.linspace(0, 2, 6)))
    assert advances[-1].masses.sum() == pytest.approx(1, abs=1e-13)
    assert sum(advance.occupations.sum() for advance in advances) == pytest.approx(2, abs=1e-13)


@pytest.mark.parametrize("name", ["radau", "sdirk"])
def test_each_step_sees_its_own_side_of_a_jump(name):
    def source(t):
        return np.array([float(t <= 0.25) + 10 * float(t >= 0.25)])

    stepper = TimeStepper(SparseSystem(sparse.csr_array((1, 1)), source), METHODS[name])
    assert stepper.backward(np.zeros(1), np.array([0, 0.25, 1])) == pytest.approx(0.25 + 7.5, abs=1e-13)


def test_a_finite_power_stands_for_that_many_explicit_steps():
    change = MATRIX / 400
    explicit = AT_END
    for _ in range(200):
        explicit = explicit + change @ explicit + SOURCE
    stepper = TimeStepper(SparseSystem(sparse.csr_array(change), SOURCE), Pade(20))
    np.testing.assert_allclose(stepper.backward(AT_END, np.linspace(0, 200, 11)), explicit, rtol=1e-9)


def test_steps_of_one_length_share_a_factoring_only_if_the_system_is_fixed():
    for system, expected in [(fixed_system(), 2), (moving_system(), 12)]:
        stepper = TimeStepper(system, Radau())
        advances = list(stepper.forward(AT_END, np.linspace(0, 1, 11)))
        advances += stepper.forward(AT_END, np.array([1, 1.1, 1.5]))
        assert len({id(advance.stages) for advance in advances}) == expected


def test_no_stage_is_later_than_the_system_allows():
    class Closing(SparseSystem):
        def latest_time(self, start, end):
            return end - (end - start) / 10

    (advance,) = TimeStepper(Closing(matrix_at, source_at), Sdirk(2)).forward(AT_END, np.array([0, 0.5, 1]))
    assert advance.times[1::2] == pytest.approx([0.5, 0.95])


def test_the_check_calls_the_work_off():
    def check():
        raise Unsolved("it took too long")

    with pytest.raises(Unsolved, match="too long"):
        TimeStepper(fixed_system(), Pade(), check).backward(AT_END, np.array([0.0, 1.0]))


def test_the_exponential_refuses_a_system_that_changes():
    with pytest.raises(ValueError, match="does not change with time"):
        TimeStepper(moving_system(), Pade())


def test_a_singular_system_is_unsolved():
    nothing = sparse.csr_array((3, 3))
    with pytest.raises(Unsolved, match="singular"):
        TimeStepper(SparseSystem(nothing, SOURCE, nothing), Pade()).backward(AT_END, np.array([0.0, 1.0]))
