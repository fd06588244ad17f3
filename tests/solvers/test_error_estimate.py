"""The error estimate by itself, on sequences with known limits."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gpusticky.solvers.error_estimate import (
    Approximation,
    Convergence,
    HighOrder,
    LastChange,
    Refinement,
    Richardson,
    Shares,
    Tolerance,
    settle,
)
from gpusticky.solvers.interface import NoValue, Unsolved

WIDTHS = 0.5 ** np.arange(12)


def convergence(rule, goal=1e-9, **more):
    return Convergence(rule=rule, goal=Tolerance(goal), settled=Tolerance(1e-4), fewest_grids=rule.grids_needed, **more)


def grids(values, floor=0.0, least_scale=0.0, scale=1.0):
    """The k-th takes 4^k seconds. One whose value is an exception raises it."""

    def solve(value):
        if isinstance(value, Exception):
            raise value
        return Approximation(np.atleast_1d(value), scale, floor, least_scale)

    return [Refinement(partial(solve, value), 4.0**index) for index, value in enumerate(values)]


@pytest.mark.parametrize("rule", [LastChange(), HighOrder(), Richardson()])
@pytest.mark.parametrize("order", [0.5, 1, 2, 3, 7])
@pytest.mark.parametrize("count", [4, 5, 8])
def test_the_stated_error_holds_at_any_order(rule, order, count):
    found = settle(grids(1 + WIDTHS[:count] ** order), convergence(rule))
    assert abs(found.values[0] - 1) <= found.errors[0]


def test_extrapolation_removes_order_two_and_states_an_error_of_the_right_size():
    found = settle(grids(1 + WIDTHS[:6] ** 2 + WIDTHS[:6] ** 4), convergence(Richardson()))
    miss = abs(found.values[0] - 1)
    assert miss == pytest.approx(4 * WIDTHS[5] ** 4)
    assert miss < found.errors[0] < 20 * miss


def test_one_small_change_is_not_believed():
    found = settle(grids([1.1, 1.0005, 1.0005]), convergence(HighOrder()))
    assert found.errors[0] > 0.0005
    assert not found.is_settled


def test_refinement_ends_when_every_value_meets_the_goal():
    fast = 1 + WIDTHS**14
    slow = 1 + WIDTHS**7
    alone = settle(grids(fast), convergence(HighOrder()))
    together = settle(grids(np.column_stack([fast, slow])), convergence(HighOrder()))
    # The error is mostly a hundredth of the change before last: 2^(−order × (grids − 3)) / 100.
    assert (alone.grids, together.grids) == (5, 7)
    assert together.is_settled and together.errors.max() < 1e-9


def test_the_floor_is_in_the_error_and_no_finer_grid_is_spent_on_it():
    settings = replace(convergence(HighOrder()), goal=Tolerance(1e-9, floors=10))
    found = settle(grids(np.ones(9), floor=1e-6), settings)
    assert (found.errors[0], found.grids) == (1e-6, 3)


def test_a_value_near_zero_is_settled_by_its_least_scale():
    values = 1e-9 * (1 + WIDTHS[:3])
    assert not settle(grids(values, scale=1e-9), convergence(HighOrder())).is_settled
    assert settle(grids(values, scale=1e-9, least_scale=1e-2), convergence(HighOrder())).is_settled


@pytest.mark.parametrize(("seconds", "solved"), [(0, 3), (84, 3), (85, 4), (341, 5)])
def test_the_grids_together_keep_to_the_budget_once_there_are_enough(seconds, solved):
    found = settle(grids(1 + WIDTHS), convergence(HighOrder()), seconds)
    assert found.grids == solved
    assert not found.is_settled


@pytest.mark.parametrize(("size", "solved"), [(1, 6), (1e-4, 5), (1e-7, 4)])
def test_a_better_value_gets_a_smaller_share_of_the_budget(size, solved):
    shares = Shares(while_unsettled=1, once_settled=1 / 4, once_good=1 / 16, good=Tolerance(1e-6))
    assert settle(grids(1 + size * WIDTHS), convergence(HighOrder(), shares=shares), 4**5).grids == solved


def test_a_grid_that_fails_ends_the_refinement_only_if_there_are_enough():
    settings = convergence(HighOrder())
    assert settle(grids([1.4, 1.2, 1.1, Unsolved("too large")]), settings).values == 1.1
    with pytest.raises(Unsolved, match="too large"):
        settle(grids([1.4, 1.2, Unsolved("too large")]), settings)
    with pytest.raises(NoValue):
        settle(grids([1.4, 1.2, 1.1, NoValue("paths never stop")]), settings)


def test_values_that_overflow_are_passed_over():
    found = settle(grids([1.4, 1.2, 1.1, np.inf]), convergence(HighOrder()))
    assert (found.values, found.grids) == (1.1, 3)
    with pytest.raises(Unsolved, match="overflow"):
        settle(grids([np.nan] * 5), convergence(HighOrder()))


@pytest.mark.parametrize(("values", "reason"), [([1, 2, 3, 4], "goes on growing"), ([90, -50, 30, -20], "one digit")])
def test_divergence_is_refused_if_asked(values, reason):
    assert not settle(grids(values), convergence(Richardson())).is_settled
    with pytest.raises(Unsolved, match=reason):
        settle(grids(values), convergence(Richardson(), refuses_divergence=True))
