"""The command, and how it shares out its budget."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Unpack

from gpusticky.backends.job import Job
from gpusticky.engine.record import Json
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
from gpusticky.studies.sweep.command import LEAST_PATHS, SweepSettings, assemble, paths_for_share

BUDGET = 120.0  # seconds of sampling
_SHARES = (0.2, 0.1, 0.05, 0.02, 0.01)  # standard error over weak error, as time allows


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
        drawn = _sample_paths(state.settings.seed, None if workplace.scheduler else state.settings.backend)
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
    return PaperSettings(
        full=full,
        budget=None if full else positive(request.get("budget", BUDGET), "--budget"),
        seed=request.seed(),
        precision="float64" if request.precision() == "float64" else "float32",  # enough for every preset
        backend=request.workplace().hardware.backend,
    )


@cache
def _problems() -> dict[str, Problem]:
    return {name: Request(name, {}).problem() for name in PUBLISHED}


def _works(settings: PaperSettings) -> list[Work]:
    """Every level of every experiment, at the paper's own path counts."""
    works = []
    for name, problem in _problems().items():
        model = model_of(problem)
        for halvings, steps in enumerate(Request(name, {}).steps([model], several=True)):
            works.append(
                Work(Job(model, steps, settings.seed, settings.precision), PUBLISHED[name].paths * 4**halvings, name)
            )
    return works


def _allocate(session: Session, budget: float, solutions: Solutions) -> None:
    """Cut the path counts down to the budget: a small sample everywhere, then the cheapest gains first."""
    works = session.state.works
    stored = session.stored
    before = {}
    if stored and not stored["settings"]["full"]:
        before = {(entry["label"], entry["steps"]): entry["paths"] for entry in stored["targets"]}
        # The counts rest on a measured rate, so a run that carries on must not work them out again.
        if stored["settings"]["budget"] == budget:
            for work in works:
                work.paths = before[work.label, work.job.steps]
            return
    finest = {work.label: work for work in works}
    rates = {name: measure_rate(session.pool, work, min(0.25, budget / 50)) for name, work in finest.items()}
    cost = {work: work.job.steps / rates[work.label] for work in works}
    wishes = [
        (work, min(work.paths, paths_for_share(work.job, share, solutions))) for work in works for share in _SHARES
    ]
    for work in works:
        least = max(LEAST_PATHS, int(0.05 * budget / len(works) / cost[work]))
        work.paths = max(min(work.paths, least), before.get((work.label, work.job.steps), 0))
    left = budget - sum(work.paths * cost[work] for work in works)
    for work, count in sorted(wishes, key=lambda wish: wish[1] * cost[wish[0]]):
        if 0 < (extra := (count - work.paths) * cost[work]) <= left:
            work.paths = count
            left = left - extra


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
        sweeps[name] = assemble(
            State("sweep", problem, settings, Warnings(), works, state.effort), {name: problem}, solutions
        )
        state.warnings += [f"{name}: {message}" for message in sweeps[name].warnings]
        (study,) = sweeps[name].studies
        slopes[name] = Comparison(PUBLISHED[name].slope, PUBLISHED[name].noise, study.predicted_slope, study.slope)
    return Paper(sweeps=sweeps, slopes=slopes, sample_paths=drawn, **state.members())


def _sample_paths(seed: int, backend: str | None) -> list[Paths]:
    """The paper's second figure: one path for each of two κ, on the same noise, at three step sizes."""
    return [paths(kappa=[0.6, 3], h=h, paths=1, seed=seed, backend=backend) for h in (1e-2, 1e-3, 1e-5)]
