"""Stops that a step cannot follow exactly, so that the error falls as √h or not at all."""

from __future__ import annotations

from collections.abc import Iterator

from gpusticky.accuracy.findings import HALF, NO_ORDER, Evidence, Finding
from gpusticky.accuracy.rules.clearances import joint_contacts
from gpusticky.accuracy.rules.low_order import USUAL_STEPS
from gpusticky.expressions.features import jumps_in
from gpusticky.expressions.tree import Node
from gpusticky.model.clearances import points_on
from gpusticky.model.reading.vanishing_walls import has_no_noise_across
from gpusticky.model.starts import starting_points
from gpusticky.model.stops import LEAVES_AT_ONCE, crossings_of, stops_on_leaving
from gpusticky.schemes.warnings import tests_the_state

_STARTS = 64  # drawn from a random start


def holds_on_leaving_at_start(evidence: Evidence) -> Iterator[Finding]:
    """Paths start on a sticky wall, and stop when they leave it. A true path does that at once."""
    process = evidence.process
    if stops_on_leaving(process, starting_points(process, _STARTS)):
        yield Finding(LEAVES_AT_ONCE, order=NO_ORDER)


def holds_on_leaving(evidence: Evidence) -> Iterator[Finding]:
    """The same for a state that paths get to later."""
    if stops_on_leaving(evidence.process, evidence.states):
        yield Finding("the stop may come to hold, and cease to, between the ends of a step", order=HALF)


def no_noise_at_stop(evidence: Evidence) -> Iterator[Finding]:
    process = evidence.process
    sigmas = [component.sigma for component in process.components]
    for crossing in crossings_of(process):
        if crossing.wall:
            continue
        points = points_on(process, crossing.surface)
        if has_no_noise_across(crossing.surface, sigmas, points, process.region):
            yield Finding("sigma vanishes where the stop begins", order=HALF)


def brief_joint_contacts(evidence: Evidence) -> Iterator[Finding]:
    """The stays that `joint_contacts` resolves are shorter than a usual step."""
    if not evidence.process.stop:
        return
    usual_step = evidence.model.time / USUAL_STEPS
    if any(finding.longest_step < usual_step for finding in joint_contacts(evidence)):
        yield Finding("the stop needs two contacts at once, and they are brief", order=HALF)


def not_followed_within_steps(evidence: Evidence) -> Iterator[Finding]:
    """A step knows the chance that a path met a whole surface, and no more."""
    process = evidence.process
    particles = process.particles
    if not process.stop:
        return
    crossed = {crossing.part for crossing in crossings_of(process)}
    followed = set(crossed)
    if particles:
        followed |= particles.image_counts

    if particles and particles.count > 2 and crossed:
        yield Finding("the stop is a distance between bonded particles", order=HALF)
    elif _has_other_test(process.stop, followed):
        yield Finding("the stop is tested only at the ends of steps", order=HALF)


def _has_other_test(stop: Node, followed: set[Node]) -> bool:
    return any(test not in followed and test.op != "!=" and tests_the_state(test) for test in jumps_in(stop))
