"""The command: its options and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

from gpusticky.backends.binning import Axis
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json, read_snapshot
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.expressions.numbers import listed, real
from gpusticky.expressions.tree import ZERO, Node
from gpusticky.model.model import Model
from gpusticky.model.problem import Problem, insides, model_of
from gpusticky.model.process import Question
from gpusticky.model.reading.description import text_of
from gpusticky.options import DensityOptions
from gpusticky.output.files import PICTURES, require_file
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.spectral_elements.forward import law_at_end
from gpusticky.studies.density.ranges import ends_of, range_from_law, range_from_pilot
from gpusticky.studies.density.reading import is_an_atom, read_histogram, weighed_walls
from gpusticky.studies.density.result import Density
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.results.result import write_picture
from gpusticky.studies.runs.corrections import has_older_cells, warn_of_older_cells
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ALONGSIDE, budget_for
from gpusticky.studies.runs.state import State

MAX_BINS = (100_000, 300)  # for one expression, and for each of two


@dataclass(frozen=True, kw_only=True)
class DensitySettings(Stepping):
    h: float
    paths: int
    bins: int
    range: list[float]
    of: list[str] | None = None  # None for the default


@command
def density(problem: Source = None, **options: Unpack[DensityOptions]) -> Density:
    """A histogram at T, of the first component or of one or two expressions, with the mass on each wall apart.

    For one component, the forward equation's law and the stationary one stand beside it.

    Returns
    -------
    Density
        With `edges`, `density`, and in `walls` the mass on each wall. For two expressions, also `joint`.

    Examples
    --------
    >>> import gpusticky
    >>> round(gpusticky.density(kappa=1, h=1 / 64, paths=10_000).reference.atom_at_zero, 4)
    0.5232
    """
    request = Request(problem, options)
    made = request.problem(asks=False)
    settings = _read_settings(request, made)
    workplace = request.workplace()
    law = _law(made, settings, request.warnings)
    if not settings.range:
        settings = replace(settings, range=_default_range(made, settings, law, workplace.out))
    if picture := request.place("plot"):
        require_file(picture, "--plot", PICTURES)
    counting = State("density", made, settings, request.warnings)
    with Session(counting, workplace) as session:
        if workplace.out:
            stored = read_snapshot(workplace.out)
        else:
            stored = None
        counting.works = [_work(made, settings, session.checkpoints, stored)]
        if stored and has_older_cells(stored):
            warn_of_older_cells(stored, counting.works[0].job, counting.warnings)
        session.sample()
        result = _assemble(counting, law, stored)
        return session.deliver(result, lambda result: write_picture(result.plot(), picture) if picture else None)


def reopen(snapshot: Json) -> Density:
    state = State.stored(snapshot, DensitySettings)
    state.fill(snapshot, [_work(state.asked, state.settings, None, snapshot)])
    return _assemble(state, _law(state.asked, state.settings, state.warnings), snapshot)


def _texts(problem: Problem, of: list[str] | None) -> list[str]:
    if not of and (problem.particles or (problem.wall and len(problem.state or ()) == 2)):
        if problem.particles:
            return ["gyration"]
        return list(problem.state or ())
    return of or [model_of(problem).process.components[0].name]


def _trees(problem: Problem, of: list[str] | None) -> list[Node]:
    return [insides(problem).builder.tree(text, f"--of {quoted(text)}", of_path=True) for text in _texts(problem, of)]


def _model(problem: Problem, of: list[str] | None) -> Model:
    """Its outcomes are the masses on the walls, unless one component's atoms give those. Then come any extremes."""
    model = model_of(problem)
    trees = _trees(problem, of)
    walls = weighed_walls(model.process)
    extremes = sorted(
        {leaf for tree in trees for leaf in tree.leaves if leaf.op == "extreme"},
        key=lambda leaf: leaf.index,
    )
    flags = [wall.flag for wall in walls]
    if problem.state or model.process.named_walls or extremes:
        question = Question((*flags, *extremes) or (ZERO,))
        return replace(model, question=question, scalar=None if extremes else model.scalar)
    if all(is_an_atom(model.process, trees[0], wall) for wall in walls):
        return model
    # The problem's own observable stays, so that `_work` can tell a record with these masses from one without.
    return replace(model, question=replace(model.question, observables=(*flags, *model.question.observables)))


def _read_settings(request: Request, problem: Problem) -> DensitySettings:
    if "of" in request:
        of = [text_of(each, "--of") for each in listed(request.get("of"), "--of")]
    else:
        of = None
    if of and len(of) > 2:
        raise InputError(f"--of {quoted(','.join(of))}: give one expression or two.")
    trees = _trees(problem, of)
    model = _model(problem, of)
    (h,) = request.sizes([model])
    bins = request.whole("bins", 50, 1, MAX_BINS[len(trees) - 1])
    return DensitySettings(
        **vars(request.stepping([model], h)),
        h=h,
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
    scalar = model_of(problem).scalar
    if scalar is None or settings.of or scalar.component.coordinate:
        return None
    try:
        law = law_at_end(scalar, budget_for("the forward equation", ALONGSIDE))
    except Unsolved as why:
        warnings.add(f"The forward equation has no solution here: {why}.")
        return None
    if law.error > 1e-5:
        warnings.add(f"The forward equation did not settle, and is good only to about {law.error:.1g}.")
    return law


def _default_range(problem: Problem, settings: DensitySettings, law: Law | None, folder: Path | None) -> list[float]:
    """A folder's own range stands, so that its run can carry on."""
    if folder:
        stored = read_snapshot(folder)
    else:
        stored = None
    if stored and stored["command"] == "density" and stored["settings"].get("of") == settings.of:
        return stored["settings"]["range"]
    model = _model(problem, settings.of)
    trees = _trees(problem, settings.of)
    if law:
        return range_from_law(model, trees[0], law)
    return range_from_pilot(replace(settings.job(model, settings.h), precision="float64"), trees)


def _work(problem: Problem, settings: DensitySettings, checkpoints: Path | None, stored: Json | None) -> Work:
    ends = settings.range
    axes = tuple(
        Axis(*each, settings.bins) for each in zip(_trees(problem, settings.of), ends[::2], ends[1::2], strict=True)
    )
    job = settings.job(_model(problem, settings.of), settings.h, checkpoints)
    if stored and _lacks_outcomes(stored, job):
        job = settings.job(model_of(problem), settings.h, checkpoints)
    return Work(replace(job, axes=axes), settings.paths, size_label(job))


def _lacks_outcomes(stored: Json, job: Job) -> bool:
    """Release 0.3 did not tally a lone component's walls. Such a run carries on without their masses."""
    counts = [1 if isinstance(span["sum"], str) else len(span["sum"]) for span in stored["spans"]]
    return any(count < len(job.program.outcomes) for count in counts)


def _assemble(state: State[DensitySettings], law: Law | None, stored: Json | None) -> Density:
    problem = state.asked
    of = _texts(problem, state.settings.of)
    return read_histogram(problem, of, state.works[0], law, state.members(), has_older_cells=has_older_cells(stored))
