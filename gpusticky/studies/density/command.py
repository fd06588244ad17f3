"""The command: its options and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

from gpusticky.backends.job import Job
from gpusticky.backends.placing import Axis
from gpusticky.engine.record import Json, read_snapshot
from gpusticky.engine.work import Work
from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.expressions.numbers import Number, Numbers, listed, real
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.description import text_of
from gpusticky.model.model import Model
from gpusticky.model.outcome import holds_paths
from gpusticky.model.params import Params
from gpusticky.model.problem import AT_ZERO, Components, Correlation, Problem, insides, model_of
from gpusticky.model.process import Question
from gpusticky.solvers.forward import law_at_end
from gpusticky.solvers.law import Law
from gpusticky.solvers.mesh import Unsolved
from gpusticky.studies.common.arguments import Listener, Place, Seed, Source, command
from gpusticky.studies.common.request import Request
from gpusticky.studies.common.session import Session
from gpusticky.studies.common.settings import Stepping
from gpusticky.studies.common.solutions import ALONGSIDE, budget_for
from gpusticky.studies.common.state import State
from gpusticky.studies.density.ranges import ends_of, range_from_law, range_from_pilot
from gpusticky.studies.density.reading import read_histogram
from gpusticky.studies.density.result import Density

MAX_BINS = (100_000, 300)  # for one expression, and for each of two


@dataclass(frozen=True, kw_only=True)
class DensitySettings(Stepping):
    h: float
    paths: int
    bins: int
    range: list[float]
    of: list[str] | None = None  # None for the first component


@command
def density(
    problem: Source = None,
    *,
    drift: Number | None = None,
    sigma: Number | None = None,
    lower: Number | None = AT_ZERO,
    kappa: Number | None = None,
    upper: Number | None = None,
    upper_kappa: Number | None = None,
    x0: Number | None = None,
    state: Components | None = None,
    correlation: Correlation | None = None,
    time: Number | None = None,
    observable: Number | None = None,
    running: Number | None = None,
    discount: Number | None = None,
    param: Params | None = None,
    name: str | None = None,
    of: Numbers | None = None,
    h: Number | None = None,
    paths: Number | None = None,
    bins: Number | None = None,
    range: Numbers | None = None,
    scheme: str | None = None,
    seed: Seed | None = None,
    backend: str | None = None,
    precision: str | None = None,
    threads: Number | None = None,
    devices: Numbers | None = None,
    out: Place | None = None,
    progress: Listener | None = None,
    scheduler: object = None,
) -> Density:
    """A histogram at T, of the first component or of one or two expressions, with the mass on each wall apart.

    For one component, the forward equation's law and the stationary one stand beside it.
    """
    request = Request(locals())
    made = request.problem(asks=False)
    settings, workplace = _read_settings(request, made), request.workplace()
    law = _law(made, settings, request.warnings)
    if not settings.range:
        settings = replace(settings, range=_default_range(made, settings, law, workplace.out))
    counting = State("density", made, settings, request.warnings)
    with Session(counting, workplace) as session:
        counting.works = [_work(made, settings, session.shelf)]
        session.sample()
        return session.deliver(_assemble(counting, law))


def reopen(snapshot: Json) -> Density:
    state = State.stored(snapshot, DensitySettings)
    state.fill(snapshot, [_work(state.asked, state.settings, None)])
    return _assemble(state, _law(state.asked, state.settings, state.warnings))


def _texts(problem: Problem, of: list[str] | None) -> list[str]:
    return of or [model_of(problem).process.components[0].name]


def _trees(problem: Problem, of: list[str] | None) -> list[Node]:
    return [insides(problem).builder.tree(text, f"--of {quoted(text)}") for text in _texts(problem, of)]


def _read_settings(request: Request, problem: Problem) -> DensitySettings:
    model = model_of(problem)
    of = [text_of(each, "--of") for each in listed(request.get("of"), "--of")] if "of" in request else None
    if of and len(of) > 2:
        raise InputError(f"--of {quoted(','.join(of))}: give one expression or two.")
    trees = _trees(problem, of)
    (steps,) = request.steps([model])
    bins = request.whole("bins", 50, 1, MAX_BINS[len(trees) - 1])
    return DensitySettings(
        **vars(request.stepping([model], steps)),
        h=problem.time / steps,
        paths=request.paths(),
        bins=bins,
        range=_read_range(request.get("range"), model, trees, bins) if "range" in request else [],
        of=None if of == _texts(problem, None) else of,
    )


def _read_range(value: object, model: Model, trees: list[Node], bins: int) -> list[float]:
    entries = listed(value.replace("..", ",") if isinstance(value, str) else value, "--range")
    ends = [real(end, "--range") for entry in entries for end in listed(entry, "--range")]
    if len(ends) != 2 * len(trees):
        raise InputError(
            f"--range {quoted(value)}: give LOW,HIGH{',LOW,HIGH for the two expressions' * (len(trees) - 1)}."
        )
    for tree, low, high in zip(trees, ends[::2], ends[1::2], strict=True):
        floor, ceiling = ends_of(model, tree)
        if not floor <= low < high <= ceiling or not bins * max(1e-13 * abs(high), 1e-200) <= high - low < math.inf:
            raise InputError(f"--range {quoted(value)}: give LOW,HIGH, well apart, from {floor:g} to {ceiling:g}.")
    return ends


def _law(problem: Problem, settings: DensitySettings, warnings: Warnings) -> Law | None:
    line = model_of(problem).line
    if line is None or settings.of:
        return None
    try:
        law = law_at_end(line, budget_for("the forward equation", ALONGSIDE))
    except Unsolved as why:
        warnings.add(f"The forward equation has no solution here: {why}.")
        return None
    if law.error > 1e-5:
        warnings.add(f"The forward equation did not settle, and is good only to about {law.error:.1g}.")
    return law


def _default_range(problem: Problem, settings: DensitySettings, law: Law | None, folder: Path | None) -> list[float]:
    """A folder's own range stands, so that its run can carry on."""
    stored = read_snapshot(folder) if folder else None
    if stored and stored["command"] == "density" and stored["settings"].get("of") == settings.of:
        return stored["settings"]["range"]
    model, trees = model_of(problem), _trees(problem, settings.of)
    if law:
        return range_from_law(model, trees[0], law)
    return range_from_pilot(
        Job(model, round(problem.time / settings.h), settings.seed, "float64", settings.scheme), trees
    )


def _work(problem: Problem, settings: DensitySettings, shelf: Path | None) -> Work:
    """A system's outcomes are the masses on its walls."""
    model, trees = model_of(problem), _trees(problem, settings.of)
    if problem.state:
        flags = [
            each.span.flag(wall.side) for each in model.process.components for wall in each.walls if holds_paths(wall)
        ]
        model = replace(model, question=Question(tuple(flags) or (ZERO,)))
    ends = settings.range
    axes = tuple(Axis(*each, settings.bins) for each in zip(trees, ends[::2], ends[1::2], strict=True))
    steps = round(problem.time / settings.h)
    return Work(
        Job(model, steps, settings.seed, settings.precision, settings.scheme, axes=axes, shelf=shelf), settings.paths
    )


def _assemble(state: State[DensitySettings], law: Law | None) -> Density:
    problem = state.asked
    return read_histogram(problem, _texts(problem, state.settings.of), state.works[0], law, state.members())
