"""What a run to a tolerance learns before it samples: the coarsest step that may be trusted, and how errors fall."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace

from gpusticky.accuracy.control_variates import fit_controls
from gpusticky.accuracy.findings import LEAST_ORDER, Evidence, Finding, Unmet, tightest
from gpusticky.accuracy.pilot import Pilot, run_pilot
from gpusticky.accuracy.rare_branches import Branch, heavy_tails, rare_branches
from gpusticky.accuracy.rules import When, findings_at
from gpusticky.accuracy.time_scales import scan_time, time_grid
from gpusticky.backends.job import Job
from gpusticky.backends.program import Control, Extras, Probe
from gpusticky.engine.record import Json
from gpusticky.expressions.tree import ZERO
from gpusticky.model.time_grid import TimeGrid
from gpusticky.schemes.error_models.base import RUNG_RATIO, ErrorModel, ErrorTerms, Roughness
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


@dataclass(frozen=True)
class Survey:
    coarsest: int  # steps
    grid: TimeGrid | None = None
    roughness: Roughness = field(default_factory=Roughness)
    extras: Extras = field(default_factory=Extras)
    branches: dict[str, Branch] = field(default_factory=dict)  # by the name of its probe
    lifetime: float = 1.0  # of a path, in units of the model's time
    limit: Finding | None = None  # what sets the coarsest step, if it is far below T
    half_order: Finding | None = None  # the first reason why the order may be ½
    stored_terms: ErrorTerms | None = None  # those of a stored run, which stand whatever this release would choose

    def error_terms(self, job: Job, steps: int) -> ErrorTerms:
        """For the ladder whose finest rung has so many steps. `job` gives the model and the scheme."""
        if self.stored_terms:
            return self.stored_terms
        return _error_model_of(job).terms(job.model, self.roughness, steps)

    def job(self, base: Job, steps: int, times: Sequence[float]) -> Job:
        """`base` on a rung with so many steps. Its outcomes are taken at these times."""
        marks: tuple[int, ...]
        if base.model.process.is_endless:
            marks = ()
        elif self.grid:
            marks = tuple(self.grid.step_at(time, steps) for time in times)
        else:
            marks = tuple(round(time / base.model.time * steps) for time in times)
        return replace(base, steps=steps, marks=marks, grid=self.grid, extras=self.extras, lifetime=self.lifetime)

    def to_record(self, finest: Job) -> Json:
        """Enough to read the rungs' sums, but not to draw more paths."""
        grid = None
        if self.grid:
            grid = asdict(self.grid)
        return {
            "grid": grid,
            "has_controls": bool(self.extras.controls),
            "probes": [probe.name for probe in self.extras.probes],
            "branches": {name: branch._asdict() for name, branch in self.branches.items()},
            "lifetime": self.lifetime,
            "errors": self.error_terms(finest, finest.steps)._asdict(),
        }

    @classmethod
    def stored(cls, record: Json | None, coarsest: int) -> Survey:
        """Its controls and probes have no trees. They only say which sums the record holds."""
        if record is None:  # format 2
            return cls(coarsest)

        grid = None
        stored_grid = record["grid"]
        if stored_grid:
            grid = TimeGrid(stored_grid["steps"], tuple(stored_grid["knots"]), tuple(stored_grid["counts"]))
        controls: tuple[Control, ...] = ()
        if record["has_controls"]:
            controls = (Control(observable=0, time=None, factors=()),)
        probes = tuple(Probe(name, ZERO) for name in record["probes"])
        return cls(
            coarsest,
            grid,
            extras=Extras(controls, probes),
            branches={name: Branch(**branch) for name, branch in record["branches"].items()},
            lifetime=record["lifetime"],
            stored_terms=ErrorTerms(**record["errors"]),
        )


def take_survey(
    base: Job, times: Sequence[float], unit: int, reduces_variance: bool, check: Callable[[], None]
) -> Survey:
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
    check
        It is called at each step of a pilot, and may raise.
    """
    with solving():
        for finding in findings_at(When.BEFORE_PILOT, Evidence(base.model, _error_model_of(base))):
            if finding.order < LEAST_ORDER:
                raise Unmet(finding.cause)

        survey, evidence = _shorten_step(base, times, _first_steps(base, times, unit), check)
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


def _shorten_step(base: Job, times: Sequence[float], steps: int, check: Callable[[], None]) -> tuple[Survey, Evidence]:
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
            pilot = run_pilot(survey.job(base, pilot_steps, times), check)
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
        if finding.order < 1 and half_order is None:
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
    probes += heavy_tails(model, last_states)

    controls: tuple[Control, ...] = ()
    if reduces_variance:
        controls = fit_controls(pilot, times)
    return replace(survey, extras=Extras(controls, tuple(probes)), branches=branches)
