"""A control variate, fitted by least squares on the pilot.

Each of a step's innovations has the mean 0, whatever came before. So has Σ a(Xₖ, tₖ) × innovationₖ for any a, and
taking it from an outcome changes no mean. The best a is the slope of the answer by the state. Here it is a polynomial.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from gpusticky.backends.program import Control
from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, constant, cost_of, total
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Component
from gpusticky.studies.accuracy.pilot import Pilot

_MOST_OUTCOMES = 8
_MOST_INNOVATIONS = 8
_DEGREES = {1: 4, 2: 3, 3: 2}  # by the number of components; more have degree 1
_LAST_SHARE = 0.05  # of the time, in which the slope of a test of the state grows steep
_PATHS_FOR_EACH = 20  # coefficient that is fitted
_WORD_COST = 20


def _squashed(component: Component, points: Points) -> Node:
    """z / (1 + |z|), with z in standard deviations. It is bounded, so a far path cannot make the control large."""
    values = points[component.x]
    z = component.x * (0.7 / float(np.std(values))) - 0.7 * float(np.mean(values) / np.std(values))
    return z / (apply("abs", z) + 1)


def _state_basis(pilot: Pilot, points: Points, count: int) -> list[Node]:
    """`count` is how many there may be."""
    varying = [each for each in pilot.job.model.process.components if np.std(points[each.x]) > 1e-9 * each.span.length]
    variables = [_squashed(each, points) for each in varying]
    for degree in range(_DEGREES.get(len(variables), 1), -1, -1):
        terms = [
            math.prod(each, start=ONE)
            for own in range(degree + 1)
            for each in combinations_with_replacement(variables, own)
        ]
        if len(terms) <= count:
            break
    return terms


def _time_basis(end: float | None) -> list[Node]:
    """In the time left, since the answer's slope changes fastest near the end."""
    if end is None:
        return [ONE]
    is_before = apply("<", TIME, end * (1 - 1e-9))
    left = apply("max", 1 - TIME / end, 0)
    return [is_before, apply("sqrt", left), left, is_before * _LAST_SHARE / (left + _LAST_SHARE)]


def _least_squares(sums: Array, outcome: Array) -> tuple[Array, float]:
    """The coefficients, and the share of the variance that they would leave on other paths."""
    centred = sums - sums.mean(axis=0)
    target = outcome - outcome.mean()
    scales = np.linalg.norm(centred, axis=0) + 1e-300
    basis = centred / scales
    inverse = np.linalg.inv(basis.T @ basis + 1e-5 * np.eye(scales.size))
    found = inverse @ (basis.T @ target)
    # Each path's residual, had it been left out of the fit.
    residuals = (target - basis @ found) / (1 - np.minimum(np.sum(basis @ inverse * basis, axis=1), 0.999))
    return found / scales, float(residuals @ residuals / (target @ target))


def _fit(pilot: Pilot, points: Points, observable: int, step: int, end: float | None) -> tuple[tuple[Node, ...], float]:
    """The factor on each innovation, and the share of the variance that is left."""
    owners = [component for component, _ in pilot.job.scheme.step.innovations]
    tree = pilot.job.model.question.observables[observable]
    outcome = pilot.outcomes(step)[observable]
    times = _time_basis(end)
    if not (np.isfinite(outcome).all() and np.count_nonzero(outcome != np.median(outcome)) > 100):
        return (ZERO,) * len(owners), 1.0
    shared = _state_basis(pilot, points, pilot.paths // (_PATHS_FOR_EACH * len(times) * len(owners)))
    slopes = [derivative(tree, each.x) for each in owners]
    bases = [
        shared
        + [slope]
        * (bool(slope.leaves) and cost_of([slope]) < 20 and bool(np.isfinite(values_at([slope], points)).all()))
        for slope in slopes
    ]
    steps = len(pilot.innovations)
    in_time = values_at(times, {TIME: pilot.times[:steps]})
    terms = list(dict.fromkeys(term for basis in bases for term in basis))
    values = dict(zip(terms, values_at(terms, points).reshape(len(terms), steps, -1), strict=True))
    sums = np.concatenate(
        [in_time @ (values[term] * pilot.innovations[:, k]) for k, basis in enumerate(bases) for term in basis]
    ).T
    found, left = _least_squares(np.nan_to_num(sums), outcome)
    # Rounded, so that the last digits of a machine's linear algebra do not matter.
    rows = iter(found.astype(np.float32).reshape(-1, len(times)).tolist())
    return tuple(
        total(
            total(constant(each) * time for each, time in zip(next(rows), times, strict=True)) * term for term in basis
        )
        for basis in bases
    ), left


def fit_controls(pilot: Pilot, times: Sequence[float]) -> tuple[Control, ...]:
    """One for each observable at each time, or none if they would not pay for their work."""
    job = pilot.job
    model = job.model
    innovations = job.scheme.step.innovations
    observables = range(len(model.question.observables))
    if not (
        pilot.is_whole and 0 < len(innovations) <= _MOST_INNOVATIONS and len(times) * len(observables) <= _MOST_OUTCOMES
    ):
        return ()
    if pilot.paths < 512 or not np.isfinite(pilot.rows).all():
        return ()
    points = pilot.points(slice(len(pilot.innovations)))
    controls = []
    lefts = []
    for step, time in zip(job.stops, times, strict=True):
        for observable in observables:
            factors, left = _fit(pilot, points, observable, step, None if model.process.is_endless else time)
            controls.append(Control(observable, time if len(times) > 1 else None, factors))
            lefts.append(left * float(np.var(pilot.outcomes(step)[observable])))
    before = max(float(np.var(pilot.outcomes(step)[observable])) for step in job.stops for observable in observables)
    # The parts that rest on time alone are worked out once for all paths.
    factors_in_state = cost_of(factor for control in controls for factor in control.factors) / (
        1 if model.process.is_endless else 4
    )
    work = 1 + factors_in_state / (job.program.cost + _WORD_COST * job.program.words)
    if max(lefts) * work < 0.85 * before:
        return tuple(controls)
    return ()
