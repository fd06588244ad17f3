"""The command, and how it shares out its budget."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Unpack

from gpusticky.backends.job import Job
from gpusticky.engine.record import Json, targets_in
from gpusticky.engine.run import measure_rate
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, Warnings
from gpusticky.expressions.numbers import positive
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.reading.presets import PRESETS, PUBLISHED
from gpusticky.options import PaperOptions
from gpusticky.studies.inputs.arguments import command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Sampling
from gpusticky.studies.means.plan import Plan, make_plan, plannable
from gpusticky.studies.paper.result import Comparison, Paper
from gpusticky.studies.paths.command import paths
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import Solutions
from gpusticky.studies.runs.state import State
from gpusticky.studies.sweep.command import SweepSettings, assemble
from gpusticky.studies.sweep.sizing import LEAST_PATHS, paths_for_share

BUDGET = 120.0  # seconds of sampling
_SHARES = (0.2, 0.1, 0.05, 0.02, 0.01)  # standard error over weak error, as time allows
_FIRST_SAMPLE = 0.05  # of the budget, spread evenly over the levels before any gets more
_TRIAL_SECONDS = 0.25  # to measure each experiment's rate
_TRIALS_IN_BUDGET = 50  # a trial is shorter if the budget would not hold so many
_PAPERS_GROWTH = 4  # its factor on the paths at each halving of h


class _Upgrade(NamedTuple):
    """A path count for one level, which would bring its standard error down to one of `_SHARES`."""

    work: Work
    paths: int


@dataclass(frozen=True, kw_only=True)
class PaperSettings(Sampling):
    full: bool
    budget: float | None


@plannable
@command
def paper(**options: Unpack[PaperOptions]) -> Paper | Plan:
    """The paper's six sweeps and its slopes beside ours. With `out`, also its four figures.

    The noise-free curves are always whole. Sampled points join them as far as `budget`, in seconds, reaches at this
    machine's rate.

    Returns
    -------
    Paper or Plan
        With `sweeps` and `slopes`, by preset. With `dry_run`, a `Plan`.

    Examples
    --------
    >>> import gpusticky
    >>> f"{gpusticky.paper(full=True, dry_run=True).path_steps:.1e}"
    '8.7e+14'
    """
    request = Request(None, options)
    state = State("paper", None, _read_settings(request), request.warnings)
    state.works = _works(state.settings)
    solutions = Solutions(request.warnings)
    workplace = request.workplace()
    with Session(state, workplace, is_dry=request.flag("dry_run")) as session:
        if state.settings.budget:
            _allocate(session, state.settings.budget, solutions)
        if session.is_dry:
            return make_plan(session, _problems())
        local_backend = None  # on a cluster, the backend that was asked for is the workers'
        if not workplace.scheduler:
            local_backend = state.settings.backend
        drawn = _sample_paths(state.settings.seed, local_backend)
        solutions.find_during(session, session.sample)
        return session.deliver(_assemble(state, solutions, drawn))


def reopen(snapshot: Json) -> Paper:
    state = State.stored(snapshot, PaperSettings)
    state.fill(snapshot, _works(state.settings))
    solutions = Solutions(state.warnings)
    solutions.find(state.works)
    return _assemble(state, solutions, _sample_paths(state.settings.seed, None))


def _read_settings(request: Request) -> PaperSettings:
    full = request.flag("full")
    if full and "budget" in request.given:
        raise InputError("--full and --budget both set the path counts. Give one of them.")
    budget = None
    if not full:
        budget = positive(request.get("budget", BUDGET), "--budget")
    seed = request.seed()
    precision = request.precision()
    if precision == "auto":
        precision = "float32"  # enough for every preset
    backend = request.workplace().hardware.backend
    return PaperSettings(full=full, budget=budget, seed=seed, precision=precision, backend=backend)


@cache
def _problems() -> dict[str, Problem]:
    return {name: Request(name, {}).problem() for name in PUBLISHED}


def _works(settings: PaperSettings) -> list[Work]:
    """Every level of every experiment, at the paper's own path counts."""
    works = []
    for name, problem in _problems().items():
        model = model_of(problem)
        step_counts = Request(name, {}).steps([model], several=True)
        for halvings, steps in enumerate(step_counts):
            job = Job(model, steps, settings.seed, settings.precision)
            works.append(Work(job, PUBLISHED[name].paths * _PAPERS_GROWTH**halvings, name))
    return works


def _seconds_per_path(session: Session, budget: float) -> dict[Work, float]:
    """At the rate that is measured on each experiment's finest level."""
    works = session.state.works
    finest = {work.label: work for work in works}  # the last of each label stays
    seconds = min(_TRIAL_SECONDS, budget / _TRIALS_IN_BUDGET)
    rates = {name: measure_rate(session.pool, work, seconds) for name, work in finest.items()}
    return {work: work.job.steps / rates[work.label] for work in works}


def _upgrades(works: list[Work], solutions: Solutions) -> list[_Upgrade]:
    """None goes beyond a work's present count, which is the paper's."""
    upgrades = []
    for work in works:
        for share in _SHARES:
            needed = paths_for_share(work.job, share, solutions)
            upgrades.append(_Upgrade(work, min(work.paths, needed)))
    return upgrades


def _allocate(session: Session, budget: float, solutions: Solutions) -> None:
    """Cut the path counts down to the budget: a small sample everywhere, then the cheapest gains first."""
    works = session.state.works
    stored = session.stored
    earlier_paths = {}
    if stored and not stored["settings"]["full"]:
        earlier_paths = targets_in(stored)
        # The counts rest on a measured rate, so a run that carries on must not work them out again.
        if stored["settings"]["budget"] == budget:
            for work in works:
                work.paths = earlier_paths[work.key]
            return

    cost = _seconds_per_path(session, budget)
    upgrades = _upgrades(works, solutions)

    first_seconds = _FIRST_SAMPLE * budget / len(works)
    for work in works:
        first_paths = max(LEAST_PATHS, int(first_seconds / cost[work]))
        work.paths = min(work.paths, first_paths)
        work.paths = max(work.paths, earlier_paths.get(work.key, 0))

    seconds_left = budget - sum(work.paths * cost[work] for work in works)
    upgrades.sort(key=lambda upgrade: upgrade.paths * cost[upgrade.work])
    for work, count in upgrades:
        extra_seconds = (count - work.paths) * cost[work]
        if 0 < extra_seconds <= seconds_left:
            work.paths = count
            seconds_left -= extra_seconds


def _assemble(state: State[PaperSettings], solutions: Solutions, drawn: list[Paths]) -> Paper:
    sweeps = {}
    slopes = {}
    own = state.settings
    for name, problem in _problems().items():
        works = [work for work in state.works if work.label == name]
        settings = SweepSettings(
            seed=own.seed,
            precision=own.precision,
            backend=own.backend,
            kappa=[problem.kappa],
            h=[work.job.h for work in works],
            fit_last=PRESETS[name].get("fit_last"),
        )
        sweep_state = State("sweep", problem, settings, Warnings(), works, state.effort)
        sweeps[name] = assemble(sweep_state, {name: problem}, solutions)
        state.warnings += [f"{name}: {message}" for message in sweeps[name].warnings]
        (study,) = sweeps[name].studies
        slopes[name] = Comparison(PUBLISHED[name].slope, PUBLISHED[name].noise, study.predicted_slope, study.slope)
    return Paper(sweeps=sweeps, slopes=slopes, sample_paths=drawn, **state.members())


def _sample_paths(seed: int, backend: str | None) -> list[Paths]:
    """The paper's second figure: one path for each of two κ, on the same noise, at three step sizes."""
    return [paths(kappa=[0.6, 3], h=h, paths=1, seed=seed, backend=backend) for h in (1e-2, 1e-3, 1e-5)]
