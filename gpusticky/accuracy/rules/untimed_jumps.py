"""A jump at a time that a component with no randomness sets, as in y < 90 where y is a clock.

Steps cannot be made to end on it, and no noise blurs it. So every path takes it late by the same share of a step, and
that share changes erratically with h.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding
from gpusticky.accuracy.rules.forms import is_random
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.tree import TIME, Node
from gpusticky.model.geometry import values_at
from gpusticky.schemes.error_models.base import Roughness


def untimed_jumps(evidence: Evidence) -> Iterator[Finding]:
    """Its `jump_rate`, times h, is about the error in the first observable."""
    components = evidence.process.components
    question = evidence.model.question
    if len(components) == 1:
        return
    pilot = evidence.pilot
    outcomes = pilot.outcomes(pilot.job.readouts[-1])[0]
    outcome_spread = float(np.nanstd(outcomes))
    outcome_size = float(np.nanmean(np.abs(outcomes)))

    jump_rate = 0.0
    for component in components:
        spread = float(np.std(evidence.states[component.x])) or component.span.length
        from_drift = _jump_size(evidence, component.drift) / spread
        from_variance = _jump_size(evidence, component.sigma * component.sigma) / spread**2
        jump_rate += (from_drift + from_variance) * max(outcome_spread, spread)
    jump_rate += _jump_size(evidence, question.running)
    jump_rate += _jump_size(evidence, question.discount) * outcome_size

    if jump_rate > 0:
        yield Finding("a jump that steps cannot end on", roughness=Roughness(jump_rate=jump_rate))


def _jump_size(evidence: Evidence, tree: Node) -> float:
    """The range of `tree` over the pilot's states, if it has such a jump. Otherwise 0."""
    for jump in jumps_in(tree):
        if jump.leaves - {TIME} and not is_random(evidence.process, jump):
            (values,) = values_at([tree], evidence.states)
            return float(np.ptp(np.nan_to_num(values)))
    return 0.0
