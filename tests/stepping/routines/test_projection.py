"""Projections on surfaces, whose shapes may rest on leaves that are neither a component nor the time."""

import numpy as np

from gpusticky.expressions.tree import ONE, TIME, ZERO, apply, constant, state, switch
from gpusticky.stepping.routines.projection import (
    AT_LEAST,
    EXACTLY,
    Constraint,
    Demand,
    Tolerances,
    along_surfaces,
    projected,
)
from gpusticky.stepping.routines.shapes import Shapes

X = state(0)
Y = state(1)
GIVEN = switch(0)  # stands for any number that differs between paths
DISTANCE = apply("sqrt", X * X + Y * Y)
RIM = Constraint(2 * GIVEN + TIME - DISTANCE, {0: -X / DISTANCE, 1: -Y / DISTANCE})
TOLERANCES = Tolerances(miss=constant(1e-12), slack=constant(1e-9), reach=constant(10))


def onto_rim(mode, values):
    found = projected([X, Y], constant(1), [Demand(RIM, constant(mode))], [1, 1], TOLERANCES, ONE)
    assert np.all(found.is_found.at(values) == 1)
    return np.transpose([coordinate.at(values) for coordinate in found.place])


def test_each_path_is_put_on_its_own_rim():
    values = {X: [3, 3], Y: [4, 4], GIVEN: [0.5, 4.5]}  # radii of 2 and 10
    np.testing.assert_allclose(onto_rim(EXACTLY, values), [[1.2, 1.6], [6, 8]])
    np.testing.assert_allclose(onto_rim(AT_LEAST, values), [[1.2, 1.6], [3, 4]])


def test_a_vector_loses_its_part_along_the_normal_where_the_surface_holds():
    holds = switch(1)
    left = along_surfaces({holds: holds}, {holds: RIM}, {0: ONE}, [1, 1])
    values = {X: [3, 3], Y: [4, 4], TIME: 0, GIVEN: 2.5, holds: [1, 0]}
    np.testing.assert_allclose([left[0].at(values), left[1].at(values)], [[0.64, 1], [-0.48, 0]])


def test_a_shapes_fixed_parts_are_all_that_rests_on_no_coordinate():
    shapes, fixed_parts = Shapes.of([RIM.gap], [[ZERO, GIVEN * Y]], [X, Y])
    assert fixed_parts == [2 * GIVEN + TIME, GIVEN]
    x = np.array([[3.0, 4.0]])
    fixed = np.array([[7.0, 2.0]])
    assert shapes.gaps_at(x, fixed).tolist() == [[2]]
    assert shapes.directions_at(x, fixed).tolist() == [[[0, 8]]]
