"""The experiments of Jiang and Holmes-Cerfon, arXiv:2606.27259, all in one run."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, Unpack, overload

from gpusticky.backends.job import Job
from gpusticky.errors import InputError, Warnings
from gpusticky.model.numbers import Number, positive
from gpusticky.model.presets import PRESETS, PUBLISHED
from gpusticky.running.record import Json, read_snapshot
from gpusticky.running.run import measure_rate
from gpusticky.running.work import Work
from gpusticky.studies.options import RunOptions
from gpusticky.studies.order import Slope
from gpusticky.studies.plan import Plan, make_plan
from gpusticky.studies.predictions import Predictions
from gpusticky.studies.reference import Truth
from gpusticky.studies.request import Request
from gpusticky.studies.result import NOT_IN_JSON, Sampled
from gpusticky.studies.session import Session, State
from gpusticky.studies.sweep import LEAST_PATHS, Sweep, assemble_sweep, paths_for_share, truths_of
from gpusticky.studies.trajectories import Paths, paths

BUDGET = 120.0  # seconds of sampling
_SHARES = (0.2, 0.1, 0.05, 0.02, 0.01)  # standard error over weak error, as time allows


@dataclass(frozen=True)
class Comparison:
    """`paper_noise` is about one standard error of the paper's slope."""

    paper: float
    paper_noise: float
    noise_free: float | None
    sampled: Slope | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Paper(Sampled):
    _command = "paper"
    sweeps: dict[str, Sweep]
    slopes: dict[str, Comparison]
    sample_paths: list[Paths] = field(metadata=NOT_IN_JSON)


class PaperOptions(RunOptions, total=False):
    budget: Number | None
    full: bool | None


@overload
def paper(*, dry_run: Literal[False] | None = None, **options: Unpack[PaperOptions]) -> Paper: ...
@overload
def paper(*, dry_run: Literal[True], **options: Unpack[PaperOptions]) -> Plan: ...
def paper(*, dry_run: bool | None = None, **options: Unpack[PaperOptions]) -> Paper | Plan:
    """The paper's six sweeps and its slopes beside ours. With `out`, also its four figures.

    The noise-free curves are always whole. Sampled points join them as far as `budget`, in seconds,
    reaches at this machine's rate. `full` uses the paper's own path counts, 8.7e14 steps in all.
    """
    request = Request(None, options, PaperOptions.__annotations__, dry_run=dry_run)
    full = request.flag("full")
    if full and "budget" in request.given:
        raise InputError("--full and --budget both set the path counts. Give one of them.")
    settings: Json = {
        "full": full,
        "budget": None if full else positive(request.get("budget", BUDGET), "--budget"),
        "seed": request.seed(),
        "precision": request.precision([], 1),  # float32 is enough for every preset
        "backend": request.hardware().backend,
    }
    state = State("paper", None, settings, request.warnings)
    state.works = paper_works(state)
    with Session(request, state) as session:
        planning, predictions = request.flag("dry_run"), Predictions()
        stored = session.folder and (read_snapshot(session.folder) if planning else session.claim_folder())
        truths = truths_of(state)
        if not full:
            _allocate(session, stored or None, truths, predictions)
        if planning:
            return make_plan(session)
        drawn = sample_paths(state, None if "scheduler" in request.given else settings["backend"])
        predictions.find_during(session)
        return session.deliver(assemble_paper(state, truths, predictions, drawn))


def paper_works(state: State) -> list[Work]:
    """Every level of every experiment, at the paper's own path counts."""
    works = []
    for name, published in PUBLISHED.items():
        request = Request(name, {}, ())
        problem = request.problem()
        for halvings, steps in enumerate(request.steps([problem], several=True)):
            job = Job(problem, steps, state.settings["seed"], state.settings["precision"])
            works.append(Work(job, published.paths * 4**halvings, name))
    return works


def _allocate(session: Session, stored: Json | None, truths: dict[str, Truth], predictions: Predictions) -> None:
    """Cut the path counts down to the budget: a small sample everywhere, then the cheapest gains first."""
    works, budget = session.state.works, session.state.settings["budget"]
    before = {}
    if stored and stored["command"] == "paper" and not stored["settings"]["full"]:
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
        (work, min(work.paths, paths_for_share(work, share, truths[work.label], predictions)))
        for work in works
        for share in _SHARES
    ]
    for work in works:
        least = max(LEAST_PATHS, int(0.05 * budget / len(works) / cost[work]))
        work.paths = max(min(work.paths, least), before.get((work.label, work.job.steps), 0))
    left = budget - sum(work.paths * cost[work] for work in works)
    for work, count in sorted(wishes, key=lambda wish: wish[1] * cost[wish[0]]):
        if 0 < (extra := (count - work.paths) * cost[work]) <= left:
            work.paths, left = count, left - extra


def assemble_paper(state: State, truths: dict[str, Truth], predictions: Predictions, drawn: list[Paths]) -> Paper:
    sweeps, slopes = {}, {}
    for name, published in PUBLISHED.items():
        works = [work for work in state.works if work.label == name]
        settings = {
            "kappa": [works[0].job.problem.kappa],
            "h": [work.job.scheme.h for work in works],
            "exact": False,
            "fit_last": PRESETS[name].get("fit_last"),
            **{key: state.settings[key] for key in ("seed", "precision", "backend")},
        }
        part = replace(state, settings=settings, works=works, warnings=Warnings())
        sweeps[name] = assemble_sweep(part, truths, predictions)
        state.warnings += [f"{name}: {message}" for message in part.warnings]
        (study,) = sweeps[name].studies
        slopes[name] = Comparison(published.slope, published.noise, study.predicted_slope, study.slope)
    return Paper(sweeps=sweeps, slopes=slopes, sample_paths=drawn, **state.common())


def sample_paths(state: State, backend: str | None = None) -> list[Paths]:
    """The paper's second figure: one path for each of two κ, on the same noise, at three step sizes."""
    seed = state.settings["seed"]
    return [paths(kappa=[0.6, 3], h=h, paths=1, seed=seed, backend=backend) for h in (1e-2, 1e-3, 1e-5)]
