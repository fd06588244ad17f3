"""A control variate, fitted by least squares on the pilot.

Each of a step's innovations has the mean 0, whatever came before. So has Σ a(Xₖ, tₖ) × innovationₖ for any a, and
taking it from an outcome changes no mean. The best a is the slope of the answer by the state. Here it is a sum of
products of a term in the state and a term in time. The constants bear on the variance and the cost, not on the mean.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.pilot import Pilot
from gpusticky.backends.job import Job
from gpusticky.backends.program import Control, control_of, uncontrolled
from gpusticky.engine.work import Work
from gpusticky.expressions.calculus import derivative
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import ONE, TIME, ZERO, Node, apply, constant, cost_of, total
from gpusticky.model.geometry import Points, values_at
from gpusticky.model.process import Component

# When a fit is tried.
_MOST_OUTCOMES = 8
_MOST_INNOVATIONS = 8
_FEWEST_PATHS = 512
_FEWEST_UNUSUAL = 100  # paths whose outcome is not the median

# Its terms.
_PATHS_PER_COEFFICIENT = 20
_DEGREES = {1: 4, 2: 3, 3: 2}  # of the polynomial, by the number of components; more have degree 1
_LEAST_SPREAD = 1e-9  # of a component's scale. One that varies less is left out.
_SQUASH = 0.7  # per standard deviation
_CHEAP_SLOPE = 20  # instructions. The observable's own slope is a term if it costs less.
_LAST_SHARE = 0.05  # of the time, in which the slope of a test of the state grows steep
_JUST_BEFORE = 1 - 1e-9  # of a time, so that rounding does not count the step that starts there

_RIDGE = 1e-5  # added to the unit diagonal of the normal equations, since terms may be nearly alike
_MOST_LEVERAGE = 0.999
_TINY = 1e-300  # keeps a divisor from 0
_HUGE = 1e300  # stands for infinity, which JSON cannot hold

# Whether it pays.
_WORD_COST = 20  # instructions for a random word
_SHARE_IN_STATE = 0.25  # of a control's instructions. The parts in time alone are worked out once for all paths.
_WORTHWHILE = 0.85  # variance times cost, over the same with no control


@dataclass(frozen=True)
class VarianceReduction:
    """`correlation` is that of the control with the first observable at T, whose variance falls by `factor`."""

    method: str
    correlation: float
    factor: float


class _Fitted(NamedTuple):
    factors: tuple[Node, ...]  # a, for each innovation
    share_left: float  # of the variance


def fit_controls(pilot: Pilot, times: Sequence[float]) -> tuple[Control, ...]:
    """One for each observable at each time, or none if they would not pay for their work."""
    if not _can_fit(pilot, times):
        return ()
    job = pilot.job
    points = pilot.points(slice(pilot.steps))  # at the start of each step

    controls = []
    variances_before = []
    variances_after = []
    for steps, time in zip(job.readouts, times, strict=True):
        outcomes = pilot.outcomes(steps)
        own_time = None
        if len(times) > 1:
            own_time = time
        for index, observable in enumerate(job.model.question.observables):
            fitted = _fit(pilot, points, observable, outcomes[index], time)
            controls.append(Control(index, own_time, fitted.factors))
            variance = float(np.var(outcomes[index]))
            variances_before.append(variance)
            variances_after.append(fitted.share_left * variance)

    if max(variances_after) * _relative_cost(job, controls) < _WORTHWHILE * max(variances_before):
        return tuple(controls)
    return ()


def _can_fit(pilot: Pilot, times: Sequence[float]) -> bool:
    innovations = len(pilot.job.scheme.step.innovations)
    outcomes = len(times) * len(pilot.job.model.question.observables)
    if pilot.job.has_own_clocks:  # the terms in time would have to be worked out for each path
        return False
    if not 0 < innovations <= _MOST_INNOVATIONS or outcomes > _MOST_OUTCOMES:
        return False
    return pilot.is_whole and pilot.paths >= _FEWEST_PATHS and bool(np.isfinite(pilot.rows).all())


def _relative_cost(job: Job, controls: Sequence[Control]) -> float:
    """Of a step with these controls, over that of one without."""
    factors: list[Node] = []
    for control in controls:
        factors += control.factors
    added: float = cost_of(factors)
    if not job.model.process.is_endless:
        added *= _SHARE_IN_STATE
    return 1 + added / (job.program.cost + _WORD_COST * job.program.words)


def _fit(pilot: Pilot, points: Points, observable: Node, outcomes: Array, time: float) -> _Fitted:
    """`outcomes` are those of one observable at one time, for each path."""
    owners = [component for component, _ in pilot.job.scheme.step.innovations]
    if not np.isfinite(outcomes).all() or np.count_nonzero(outcomes != np.median(outcomes)) <= _FEWEST_UNUSUAL:
        return _Fitted((ZERO,) * len(owners), 1.0)

    if pilot.job.model.process.is_endless:
        time_terms = [ONE]
    else:
        time_terms = _time_terms(time)
    most_terms = pilot.paths // (_PATHS_PER_COEFFICIENT * len(time_terms) * len(owners))
    monomials = _monomials(pilot, points, most_terms)
    state_terms = [monomials + _slope_terms(observable, owner, points) for owner in owners]

    sums = _path_sums(pilot, points, state_terms, time_terms)
    coefficients, share_left = _least_squares(np.nan_to_num(sums), outcomes)
    # Rounded, so that the last digits of a machine's linear algebra do not matter.
    rows = iter(coefficients.astype(np.float32).reshape(-1, len(time_terms)).tolist())

    factors = []
    for terms in state_terms:
        products = []
        for state_term in terms:
            in_time = [constant(weight) * term for weight, term in zip(next(rows), time_terms, strict=True)]
            products.append(total(in_time) * state_term)
        factors.append(total(products))
    return _Fitted(tuple(factors), share_left)


def _time_terms(end: float) -> list[Node]:
    """In the time left, since the answer's slope changes fastest near the end. All are 0 after it."""
    is_before = apply("<", TIME, end * _JUST_BEFORE)
    left = apply("max", 1 - TIME / end, 0)
    return [is_before, apply("sqrt", left), left, is_before * _LAST_SHARE / (left + _LAST_SHARE)]


def _monomials(pilot: Pilot, points: Points, most: int) -> list[Node]:
    """In the squashed components: all up to the highest degree that gives no more than `most`."""
    variables = []
    for component in pilot.job.model.process.components:
        if np.std(points[component.x]) > _LEAST_SPREAD * component.span.length:
            variables.append(_squashed(component, points))

    monomials = [ONE]
    for degree in range(1, _DEGREES.get(len(variables), 1) + 1):
        higher = [math.prod(factors, start=ONE) for factors in combinations_with_replacement(variables, degree)]
        if len(monomials) + len(higher) > most:
            break
        monomials += higher
    return monomials


def _squashed(component: Component, points: Points) -> Node:
    """z / (1 + |z|), for the standardised component z. It is bounded, so a far path cannot make the control large."""
    mean = float(np.mean(points[component.x]))
    spread = float(np.std(points[component.x]))
    z = component.x * (_SQUASH / spread) - _SQUASH * (mean / spread)
    return z / (apply("abs", z) + 1)


def _slope_terms(observable: Node, component: Component, points: Points) -> list[Node]:
    """The observable's own slope, which is the best a at the last step, if it is cheap and adds something."""
    slope = derivative(observable, component.x)
    if slope.leaves and cost_of([slope]) < _CHEAP_SLOPE and np.isfinite(values_at([slope], points)).all():
        return [slope]
    return []


def _path_sums(pilot: Pilot, points: Points, state_terms: list[list[Node]], time_terms: list[Node]) -> Array:
    """paths × coefficients: Σ state term × time term × innovation over the steps. Each innovation has its own terms."""
    distinct: list[Node] = []
    for terms in state_terms:
        distinct += [term for term in terms if term not in distinct]
    in_state = values_at(distinct, points).reshape(len(distinct), pilot.steps, pilot.paths)
    in_time = values_at(time_terms, {TIME: pilot.times[:-1]})

    sums = []
    for index, terms in enumerate(state_terms):
        innovations = pilot.innovations[:, index]
        for term in terms:
            sums.append(in_time @ (in_state[distinct.index(term)] * innovations))
    return np.concatenate(sums).T


def _least_squares(sums: Array, outcomes: Array) -> tuple[Array, float]:
    """The coefficients, and the share of the variance that they would leave on other paths."""
    centred = sums - sums.mean(axis=0)
    target = outcomes - outcomes.mean()
    scales = np.linalg.norm(centred, axis=0) + _TINY
    basis = centred / scales
    inverse = np.linalg.inv(basis.T @ basis + _RIDGE * np.eye(scales.size))
    coefficients = inverse @ (basis.T @ target)

    # Each path's residual, had it been left out of the fit.
    leverage = np.sum(basis @ inverse * basis, axis=1)
    residuals = (target - basis @ coefficients) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    return coefficients / scales, float(residuals @ residuals / (target @ target))


def variance_reduction(work: Work) -> VarianceReduction | None:
    """What the control variate gained on a rung, for the first observable at T. None if it has no control."""
    job = work.job
    tally = work.whole_tally
    if not job.extras.controls or tally.paths < 2:
        return None

    control = job.columns_of(control_of(0))[-1:]
    plain = job.columns_of(uncontrolled(0))[-1:]
    controlled = plain - plain % len(job.program.outcomes)  # the first of that readout's columns

    stderrs = tally.stderrs
    variances = stderrs**2 * tally.paths
    # The plain outcome is the sum of the controlled one and the control.
    covariance = tally.covariances(controlled, control, plain) + variances[control]
    correlation = covariance / np.sqrt(variances[control] * variances[plain] + _TINY)

    spreads = stderrs * math.sqrt(tally.paths)
    with np.errstate(over="ignore"):
        factor = (spreads[plain] / np.maximum(spreads[controlled], _TINY)) ** 2
    return VarianceReduction("control variate", float(correlation[0]), float(min(factor[0], _HUGE)))
