"""The rules. Each is a function from `Evidence` to `Finding`s, and `RULES` lists them all.

Extrapolation compares step sizes. It cannot see a feature that all of them step over, so the rules look for those
first. Their thresholds were chosen on problems with known values, and `bench/coverage.py` checks them. One that is more
cautious costs steps, and one that is less so lets a bias through.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from gpusticky.accuracy.findings import Evidence, Finding
from gpusticky.accuracy.rules import (
    barriers,
    clearances,
    edges,
    extremes,
    features,
    low_order,
    misplacement,
    particles,
    rates,
    slow_errors,
    stops,
    thin_layers,
    untimed_jumps,
    wall_shapes,
)


class When(Flag):
    """The points in a run at which a rule is applied."""

    STATED_STEP = auto()  # in a run with no tolerance, for its default h and its warnings. There is no pilot.
    STATED_MEAN = auto()  # in such a run of `estimate` or `curve`, for a warning of the order
    BEFORE_PILOT = auto()  # to decline a tolerance at once
    EACH_PILOT = auto()  # to shorten the step, until no rule asks for that
    LAST_PILOT = auto()  # for the order, and the allowance for bias


class Rule(NamedTuple):
    find: Callable[[Evidence], Iterable[Finding]]
    when: When


# Where several findings lower the order, a message names the first.
RULES = (
    # An error that no interval can allow for.
    Rule(stops.holds_on_leaving_at_start, When.BEFORE_PILOT),
    Rule(slow_errors.sigma_vanishes_in_part, When.BEFORE_PILOT | When.STATED_STEP),
    Rule(slow_errors.hardly_reached_walls, When.BEFORE_PILOT | When.STATED_STEP),
    # The longest step, from the form of the problem.
    Rule(clearances.room_beside_stops, When.EACH_PILOT | When.STATED_STEP),
    Rule(clearances.room_beside_levels, When.EACH_PILOT | When.STATED_STEP),
    Rule(clearances.joint_contacts, When.EACH_PILOT | When.STATED_STEP),
    Rule(extremes.room_behind_extremes, When.EACH_PILOT | When.STATED_STEP),
    Rule(particles.rigid_start, When.EACH_PILOT | When.STATED_STEP),
    Rule(clearances.small_targets, When.STATED_STEP),  # with a pilot, `wall_shapes` finds these
    # The longest step, from where the paths go.
    Rule(rates.stiff_drift, When.EACH_PILOT),
    Rule(rates.fast_discount, When.EACH_PILOT),
    Rule(rates.refused_steps, When.EACH_PILOT),
    Rule(particles.particle_size, When.EACH_PILOT),
    Rule(particles.rigid_clusters, When.EACH_PILOT),
    Rule(wall_shapes.walls_within_a_step, When.EACH_PILOT),
    Rule(features.narrow_features, When.EACH_PILOT),
    Rule(features.steep_sigmas, When.EACH_PILOT),
    # An error that falls only as √h.
    Rule(edges.edges_of_windows, When.EACH_PILOT | When.LAST_PILOT | When.STATED_MEAN),
    Rule(barriers.discount_as_barrier, When.LAST_PILOT),
    Rule(barriers.component_as_barrier, When.LAST_PILOT),
    Rule(low_order.scheme_of_half_order, When.LAST_PILOT | When.STATED_MEAN),
    Rule(low_order.jumping_kappas, When.LAST_PILOT | When.STATED_MEAN),
    Rule(low_order.rough_levels, When.LAST_PILOT | When.STATED_MEAN),
    Rule(low_order.reactive_walls_met_askew, When.LAST_PILOT | When.STATED_MEAN),
    Rule(low_order.tested_pushes, When.LAST_PILOT | When.STATED_MEAN),
    Rule(low_order.nearly_the_same_noise, When.LAST_PILOT | When.STATED_MEAN),
    Rule(extremes.extremes_beside_shaped_walls, When.LAST_PILOT | When.STATED_MEAN),
    Rule(stops.no_noise_at_stop, When.LAST_PILOT | When.STATED_MEAN),
    Rule(stops.brief_joint_contacts, When.LAST_PILOT | When.STATED_MEAN),
    Rule(stops.not_followed_within_steps, When.LAST_PILOT | When.STATED_MEAN),
    Rule(features.abrupt_changes, When.LAST_PILOT),
    Rule(stops.holds_on_leaving, When.LAST_PILOT),
    # A wider allowance for bias.
    Rule(untimed_jumps.untimed_jumps, When.LAST_PILOT),
    Rule(thin_layers.thin_layers, When.LAST_PILOT),
    Rule(thin_layers.sharp_corners, When.LAST_PILOT),
    Rule(misplacement.misplacement, When.LAST_PILOT),
)


def findings_at(when: When, evidence: Evidence) -> list[Finding]:
    """Those of every rule that applies at this point of a run."""
    findings: list[Finding] = []
    with np.errstate(all="ignore"):
        for rule in RULES:
            if when & rule.when:
                findings += rule.find(evidence)
    # A step of 0 or NaN comes from a feature that has no size, and no step would resolve that.
    return [finding for finding in findings if finding.longest_step > 0]
