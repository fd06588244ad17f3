"""The longest steps that keep up with a rate: of the drift's relaxation, of the discount, and of refused steps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding, size_quantile
from gpusticky.accuracy.rules.barriers import barrier_strength
from gpusticky.accuracy.rules.edges import corners
from gpusticky.accuracy.rules.forms import rests_on_state
from gpusticky.expressions.operations import Array
from gpusticky.expressions.tree import TIME, ZERO
from gpusticky.model.geometry import chosen, values_at
from gpusticky.model.process import Component
from gpusticky.schemes.error_models.base import RUNG_RATIO

# Eigenvalues are slow to find, so the Jacobian is taken at only some of the states.
_MOST_JACOBIANS = 256
_FEWEST_JACOBIANS = 8
_MOST_ENTRIES = 2**14  # of all the Jacobians together
_HUGE = 1e100  # stands for an infinite slope, and has a finite square

# The reach of a secant to either side. It is not tiny, so that a jump does not count as an infinite slope.
_SHARE_OF_WIDTH = 0.25  # of a step's width
_SHARE_OF_SPREAD = 1e-2  # of a component's standard deviation, if it has no noise
_SHARE_OF_LENGTH = 1e-6  # of its scale, if it does not move either

_STIFF_QUANTILE = 0.9  # the share of the states at which a step is to follow the drift
_DISCOUNT_QUANTILE = 0.999  # and the discount
_MOST_REFUSED = 5e-3  # of the steps of the middle rung


def stiff_drift(evidence: Evidence) -> Iterator[Finding]:
    """Euler's error in a mode of the drift with the eigenvalue λ is about |λ|² h times the time that it remembers.

    That time is 1/|Re λ| if the mode decays, and at most T. The error is to stay below 1.
    """
    if not any(rests_on_state(component.drift) for component in evidence.process.components):
        return
    eigenvalues = np.linalg.eigvals(_drift_jacobians(evidence))
    memory = 1 / np.maximum(-eigenvalues.real, 1 / evidence.model.time)
    error_over_h = np.max(np.abs(eigenvalues) ** 2 * memory, axis=1)
    worst = size_quantile(error_over_h, _STIFF_QUANTILE)
    if worst:
        yield Finding("the drift's slope", 1 / worst)


def _drift_jacobians(evidence: Evidence) -> Array:
    """states × drifts × components, from secants."""
    components = evidence.process.components
    drifts = [component.drift for component in components]
    affordable = max(_MOST_ENTRIES // len(components) ** 2, _FEWEST_JACOBIANS)
    count = min(evidence.states[TIME].size, _MOST_JACOBIANS, affordable)
    states = chosen(evidence.states, np.arange(count))

    columns = []
    for component in components:
        reach = _secant_reach(evidence, component)
        low = np.clip(states[component.x] - reach, *component.span.ends)
        high = np.clip(states[component.x] + reach, *component.span.ends)
        at_low = values_at(drifts, states | {component.x: low})
        at_high = values_at(drifts, states | {component.x: high})
        columns.append((at_high - at_low) / (high - low))

    jacobians = np.transpose(columns, (2, 1, 0))
    return np.clip(np.nan_to_num(jacobians), -_HUGE, _HUGE)


def _secant_reach(evidence: Evidence, component: Component) -> float:
    sigma = size_quantile(evidence.sigmas[component.x.index], 0.5)
    if sigma:
        return _SHARE_OF_WIDTH * sigma * math.sqrt(evidence.h)
    spread = float(np.std(evidence.states[component.x]))
    if spread:
        return _SHARE_OF_SPREAD * spread
    return _SHARE_OF_LENGTH * component.span.length


def fast_discount(evidence: Evidence) -> Iterator[Finding]:
    """The discount rate r is to have r h ≤ 1, unless it stands for a barrier."""
    question = evidence.model.question
    sums_over_time = question.running is not ZERO or question.average_from is not None
    if not (sums_over_time or question.discount.leaves):  # a constant rate on the last value is exact
        return
    (discounts,) = values_at([question.discount], evidence.states)
    highest = size_quantile(discounts, _DISCOUNT_QUANTILE)
    if highest and not barrier_strength(evidence):
        yield Finding("the discount rate", 1 / highest)


def refused_steps(evidence: Evidence) -> Iterator[Finding]:
    """The pilot's steps are at least as short as the middle rung's, and even so too many of them were refused."""
    pilot = evidence.pilot
    if pilot.refused <= _MOST_REFUSED or pilot.job.steps < RUNG_RATIO * evidence.steps:
        return
    # Steps are refused mostly at corners.
    yield Finding("the share of refused steps", pilot.job.h, place=corners(evidence))
