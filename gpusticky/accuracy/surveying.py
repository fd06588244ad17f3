"""Taking a survey: pilots are run and the rules applied, until the steps are short enough for them all."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpusticky.accuracy.close_start import CloseStart, close_start
from gpusticky.accuracy.control_variates import fit_controls
from gpusticky.accuracy.findings import LEAST_ORDER, Evidence, Finding, Unmet, Zone, tightest
from gpusticky.accuracy.local_steps import LocalSteps, plan_local_steps
from gpusticky.accuracy.pilot import Pilot, PilotHost, run_pilot
from gpusticky.accuracy.rare_branches import rare_branches
from gpusticky.accuracy.rules import When, findings_at
from gpusticky.accuracy.survey import Survey
from gpusticky.accuracy.tails import tails_to_watch
from gpusticky.accuracy.time_scales import has_knots, scan_time, time_grid
from gpusticky.backends.job import Job
from gpusticky.backends.program import STEPS_TAKEN, Control, Extras
from gpusticky.expressions.tree import TIME, apply
from gpusticky.model.surfaces import nearest_power_of_two
from gpusticky.schemes.error_models.base import RUNG_RATIO, ErrorModel, Roughness
from gpusticky.schemes.registry import SCHEMES
from gpusticky.schemes.validity import fault
from gpusticky.solvers.interface import solving

# These count the steps of the coarsest rung.
_MOST_STEPS = 2**24
_STEPS_WORTH_TELLING = 256  # with more, a run says what holds its step down
_MOST_FOR_COARSENESS = 2**10  # times the fewest that are valid: the most to take only so as not to be coarse
_SLACK = 1.01  # a step may be longer by this factor than a rule asks, so that a near miss does not double the work

_PILOT_STEPS = 64  # a pilot has about so many steps, or the middle rung's if those are more
_TRUSTED_DOUBLINGS = 3  # of the steps, on the word of one pilot
_STEPS_PER_TIME = 2  # equal steps that end on all the times are used if they take no more than this for each

# Steps that fit the place cost about twice as much each, and take no control variate. So they are tried only for a
# feature that needs steps so many times shorter than the rest do, and kept only if they save this factor.
_WORTH_TRYING = 16
_WORTH_KEEPING = 4
_ESCAPES = 64  # paths of a rung that are to get away from a close start
_MOST_FIRST_PATHS = 2**24


def take_survey(base: Job, times: Sequence[float], unit: int, reduces_variance: bool, host: PilotHost) -> Survey:
    """Applies the rules, and fits what the kernel is to tally beside the outcomes. It may raise `Unmet`.

    Parameters
    ----------
    base
        Gives the model and the scheme.
    times
        Those of the outcomes.
    unit
        Equal steps end on all the `times` if this divides their number.
    reduces_variance
        Whether to fit a control variate.
    host
        Runs the pilots.
    """
    with solving():
        for finding in findings_at(When.BEFORE_PILOT, Evidence(base.model, _error_model_of(base))):
            if finding.order < LEAST_ORDER:
                raise Unmet(finding.cause)

        found = _fit_steps(base, times, host)
        survey, evidence = found or _shorten_step(base, times, _first_steps(base, times, unit), host)
        survey = _with_order(survey, findings_at(When.LAST_PILOT, evidence))
        return _with_extras(survey, evidence.pilot, times, reduces_variance)


def out_of_reach(limit: Finding) -> Unmet:
    return Unmet(
        f"{limit.cause} needs steps below {limit.longest_step:.1g}, which is out of reach. Widen or soften it, or "
        "shorten --time. If it stands for a wall, give one: lower, upper and [wall.NAME] reflect or stick, and --stop "
        "ends a path"
    )


def _error_model_of(job: Job) -> ErrorModel:
    return SCHEMES[job.scheme_name].error_model


def _first_steps(base: Job, times: Sequence[float], unit: int) -> int:
    """The steps of the coarsest rung, before any rule has asked for more."""
    fewest = _error_model_of(base).fewest_steps
    steps = unit
    if unit > max(_STEPS_PER_TIME * len(times), fewest):
        steps = 1  # a grid of unequal steps will end on the times
    while steps < fewest:
        steps *= 2
    return _first_valid(base, steps)


def _first_valid(base: Job, steps: int) -> int:
    """The fewest, by doubling, that are valid and not plainly coarse. Failing that valid, and failing that `steps`."""
    valid = steps
    while valid <= _MOST_STEPS and fault(base.model, base.scheme_name, valid):
        valid *= 2
    if valid > _MOST_STEPS:
        valid = steps

    finer = valid
    while finer <= min(_MOST_FOR_COARSENESS * valid, _MOST_STEPS):
        if not _error_model_of(base).is_coarse(base.model, finer):
            return finer
        finer *= 2
    return valid


def _shorten_step(base: Job, times: Sequence[float], steps: int, host: PilotHost) -> tuple[Survey, Evidence]:
    """Runs pilots, and doubles the coarsest rung's `steps`, until no rule asks for more."""
    model = base.model
    scales = scan_time(model, times)
    pilot: Pilot | None = None
    last_limit = None
    while True:
        survey = Survey(steps, time_grid(scales, steps, model.time))
        pilot_steps = _pilot_steps(steps)
        # After a pilot that was cut short, a finer one would see even less of the time.
        was_cut_short = pilot is not None and not pilot.is_whole
        if pilot is None or (pilot.is_whole and pilot.job.steps < pilot_steps):
            pilot = run_pilot(survey.job(base, pilot_steps, times), host)
        evidence = Evidence(model, _error_model_of(base), steps, pilot)

        limit = None
        if evidence.has_states:
            limit = tightest(findings_at(When.EACH_PILOT, evidence))
        if limit is None:
            needed = 0.0
            break
        needed = model.time / limit.longest_step
        if needed <= steps * _SLACK:
            break

        last_limit = limit
        doublings = math.ceil(math.log2(min(needed, _MOST_STEPS**2) / steps / _SLACK))
        if not was_cut_short:
            # A pilot whose steps were far too long has been flung about, and may ask for far more than is needed.
            doublings = min(doublings, _TRUSTED_DOUBLINGS)
        steps = _first_valid(base, steps * 2**doublings)
        if steps > _MOST_STEPS:
            raise out_of_reach(limit)

    if steps > _STEPS_WORTH_TELLING:
        survey = replace(survey, limit=last_limit)
    return replace(survey, roughness=Roughness(steps=needed), lifetime=pilot.lifetime), evidence


def _fit_steps(base: Job, times: Sequence[float], host: PilotHost) -> tuple[Survey, Evidence] | None:
    """A survey whose steps are short only near the features that need that, or None if equal steps will do."""
    process = base.model.process
    may_keep_own_clocks = base.scheme.has_exact_contacts and not (process.has_singular_start or process.particles)
    if not may_keep_own_clocks or len(times) > 1:
        return None
    start = close_start(process)
    survey = _survey_for_start(base, start)
    if survey.fewest_paths > _MOST_FIRST_PATHS:
        return None
    model = survey.model(base.model)
    scales = scan_time(model, times)
    of_start = list(_findings_of_start(start))

    has_tried = False
    while survey.coarsest <= _MOST_STEPS:
        steps = survey.coarsest
        if has_knots(scales, model.time / steps, model):
            return None
        pilot = run_pilot(survey.job(base, _pilot_steps(steps), times), host)
        evidence = Evidence(model, _error_model_of(base), steps, pilot)
        if not evidence.has_states:
            return None
        findings = of_start + findings_at(When.EACH_PILOT, evidence)
        local, everywhere = plan_local_steps(evidence, findings, model.time / steps)
        if survey.local and not local.zones:
            local = survey.local

        limit = tightest(everywhere)
        needed = 0.0
        if limit:
            needed = model.time / limit.longest_step
        if not (has_tried or _may_pay(local, model.time / max(needed, steps))):
            return None
        if has_tried and needed <= steps * _SLACK:
            survey = replace(survey, roughness=Roughness(steps=steps), lifetime=pilot.lifetime)
            if _pays(survey, pilot):
                return survey, evidence
            return None

        # The first pilot had equal steps, which may have been refused or flung about. It only finds the features.
        if has_tried:
            doublings = min(math.ceil(math.log2(needed / steps / _SLACK)), _TRUSTED_DOUBLINGS)
            steps *= 2**doublings
        if model.scalar:
            steps = _first_valid(base, steps)
        survey = replace(survey, coarsest=steps, local=_with_edges_of(survey.local, local))
        has_tried = True
    return None


def _with_edges_of(earlier: LocalSteps | None, local: LocalSteps) -> LocalSteps:
    """A corner is found by the steps that are refused there, and so only until its steps are short."""
    if earlier is None or any(zone.has_no_size for zone in local.zones):
        return local
    kept = tuple(zone for zone in earlier.zones if zone.has_no_size)
    return replace(local, zones=local.zones + kept)


def _survey_for_start(base: Job, start: CloseStart | None) -> Survey:
    survey = Survey(_error_model_of(base).fewest_steps)
    if start is None:
        return survey
    survey = replace(survey, fewest_paths=int(_ESCAPES / start.escape))
    if not base.model.process.is_endless:
        return survey
    return replace(survey, time_scale=max(nearest_power_of_two(start.last_time), base.model.time))


def _findings_of_start(start: CloseStart | None) -> Iterator[Finding]:
    if start:
        yield Finding("a start close to the stop", place=Zone(apply("sqrt", TIME), start.first_time))


def _may_pay(local: LocalSteps, longest: float) -> bool:
    if any(zone.has_no_size for zone in local.zones):
        return True
    return bool(local.zones) and _WORTH_TRYING * local.shortest < longest


def _pays(survey: Survey, pilot: Pilot) -> bool:
    """Whether the pilot's steps were far fewer than equal ones would be, that are short enough for every feature."""
    assert survey.local is not None
    if survey.time_scale or any(zone.has_no_size for zone in survey.local.zones):
        return True
    job = pilot.job
    taken = np.mean(job.program.diagnostics[STEPS_TAKEN].at(pilot.last_states()))
    equal_step = job.model.time / survey.shortest(job.steps, job.model.time)
    equal_steps = np.mean(pilot.last_states()[TIME]) / equal_step
    return bool(_WORTH_KEEPING * taken < equal_steps)


def _pilot_steps(coarsest: int) -> int:
    steps = RUNG_RATIO * coarsest
    while 2 * steps <= _PILOT_STEPS:
        steps *= 2
    return steps


def _with_order(survey: Survey, findings: Sequence[Finding]) -> Survey:
    roughness = survey.roughness
    half_order = None
    for finding in findings:
        roughness = roughness.worst_with(finding.roughness)
        is_cured = survey.local is not None and finding.place is not None
        if finding.order < 1 and half_order is None and not is_cured:
            half_order = finding
    roughness = replace(roughness, is_half_order=half_order is not None)
    return replace(survey, roughness=roughness, half_order=half_order)


def _with_extras(survey: Survey, pilot: Pilot, times: Sequence[float], reduces_variance: bool) -> Survey:
    model = pilot.job.model
    last_states = pilot.last_states()
    probes = []
    branches = {}
    for probe, branch in rare_branches(model, last_states):
        probes.append(probe)
        branches[probe.name] = branch

    controls: tuple[Control, ...] = ()
    if reduces_variance:
        controls = fit_controls(pilot, times)
    return replace(survey, extras=Extras(controls, tuple(probes), tails_to_watch(pilot)), branches=branches)
