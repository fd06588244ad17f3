"""The command: its options and its run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Unpack

from gpusticky.backends.binning import Axis
from gpusticky.backends.job import Job
from gpusticky.engine.record import Json, outcomes_in, read_snapshot
from gpusticky.engine.work import Work, size_label
from gpusticky.errors import InputError, Warnings, quoted
from gpusticky.expressions.numbers import listed, real
from gpusticky.expressions.tree import Node
from gpusticky.model.model import Model
from gpusticky.model.problem import Problem, model_of
from gpusticky.model.reading.description import text_of
from gpusticky.options import DensityOptions
from gpusticky.solvers.interface import Unsolved
from gpusticky.solvers.line.law import Law
from gpusticky.solvers.line.spectral_elements.forward import law_at_end
from gpusticky.studies.density.outcomes import counted_model, expression_texts, expression_trees
from gpusticky.studies.density.ranges import ends_of, range_from_law, range_from_pilot
from gpusticky.studies.density.reading import read_histogram
from gpusticky.studies.density.result import Density
from gpusticky.studies.inputs.arguments import Source, command
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.inputs.settings import Stepping
from gpusticky.studies.results.result import write_plot
from gpusticky.studies.runs.corrections import has_older_cells, warn_of_older_cells
from gpusticky.studies.runs.session import Session
from gpusticky.studies.runs.solutions import ALONGSIDE, budget_for
from gpusticky.studies.runs.state import State

_DEFAULT_BINS = 50
_MOST_BINS = {1: 100_000, 2: 300}  # of each expression, by the number of expressions
_NARROWEST_BIN = 1e-13  # of the top of the range: about 500 roundings of float64
_SETTLED = 1e-5  # the forward equation's error in any chance, above which the user is told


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
    asked = request.problem(asks=False)
    settings = _read_settings(request, asked)
    workplace = request.workplace()
    law = _forward_law(asked, settings, request.warnings)
    if not settings.range:
        settings = replace(settings, range=_default_range(asked, settings, law, workplace.out))
    picture = request.picture()

    state = State("density", asked, settings, request.warnings)
    with Session(state, workplace) as session:
        stored = session.stored
        work = _work(asked, settings, session.checkpoints, stored)
        state.works = [work]
        if stored and has_older_cells(stored):
            warn_of_older_cells(stored, work.job, state.warnings)
        session.sample()
        result = _assemble(state, law, stored)
        return session.deliver(result, partial(write_plot, path=picture))


def reopen(snapshot: Json) -> Density:
    state = State.stored(snapshot, DensitySettings)
    work = _work(state.asked, state.settings, None, snapshot)
    state.fill(snapshot, [work])
    law = _forward_law(state.asked, state.settings, state.warnings)
    return _assemble(state, law, snapshot)


def _read_settings(request: Request, problem: Problem) -> DensitySettings:
    of = _read_of(request)
    trees = expression_trees(problem, of)
    model = counted_model(problem, of)
    (h,) = request.sizes([model])
    bins = request.whole("bins", _DEFAULT_BINS, 1, _MOST_BINS[len(trees)])
    stepping = request.stepping([model], h)
    paths = request.paths()

    ends = []
    if "range" in request:
        ends = _read_range(request.get("range"), model, trees, bins)
    if of == expression_texts(problem, None):
        of = None  # so that the default matches a folder's, whether it is spelt out or not
    return DensitySettings(**vars(stepping), h=h, paths=paths, bins=bins, range=ends, of=of)


def _read_of(request: Request) -> list[str] | None:
    if "of" not in request:
        return None
    texts = [text_of(entry, "--of") for entry in listed(request.get("of"), "--of")]
    if len(texts) > 2:
        raise InputError(f"--of {quoted(','.join(texts))}: give one expression or two.")
    return texts


def _read_range(value: object, model: Model, trees: list[Node], bins: int) -> list[float]:
    """The low and the high end of each expression in turn, from "0,1", "0..1" or [(0, 1), (2, 3)]."""
    entries = value
    if isinstance(value, str):
        entries = value.replace("..", ",")
    ends = []
    for entry in listed(entries, "--range"):
        for end in listed(entry, "--range"):
            ends.append(real(end, "--range"))

    if len(ends) != 2 * len(trees):
        form = "LOW,HIGH"
        if len(trees) == 2:
            form = "LOW,HIGH,LOW,HIGH for the two expressions"
        raise InputError(f"--range {quoted(value)}: give {form}.")

    for axis in _axes(trees, ends, bins):
        floor, ceiling = ends_of(model, axis.tree)
        is_within_bounds = floor <= axis.low < axis.high <= ceiling
        narrowest_bin = max(_NARROWEST_BIN * abs(axis.high), 1e-200)
        is_wide_enough = bins * narrowest_bin <= axis.high - axis.low < math.inf
        if not (is_within_bounds and is_wide_enough):
            raise InputError(f"--range {quoted(value)}: give LOW,HIGH, well apart, from {floor:g} to {ceiling:g}.")
    return ends


def _axes(trees: list[Node], ends: list[float], bins: int) -> tuple[Axis, ...]:
    lows = ends[::2]
    highs = ends[1::2]
    return tuple(Axis(tree, low, high, bins) for tree, low, high in zip(trees, lows, highs, strict=True))


def _forward_law(problem: Problem, settings: DensitySettings, warnings: Warnings) -> Law | None:
    """The law from the forward equation, if it is that of a lone component that is counted."""
    scalar = model_of(problem).scalar
    if scalar is None or settings.of or scalar.component.coordinate:
        return None
    try:
        law = law_at_end(scalar, budget_for("the forward equation", ALONGSIDE))
    except Unsolved as why:
        warnings.add(f"The forward equation has no solution here: {why}.")
        return None
    if law.error > _SETTLED:
        warnings.add(f"The forward equation did not settle, and is good only to about {law.error:.1g}.")
    return law


def _default_range(problem: Problem, settings: DensitySettings, law: Law | None, folder: Path | None) -> list[float]:
    """A folder's own range stands, so that its run can carry on."""
    if folder:
        stored = read_snapshot(folder)
        if stored and stored["command"] == "density" and stored["settings"].get("of") == settings.of:
            return stored["settings"]["range"]

    model = counted_model(problem, settings.of)
    trees = expression_trees(problem, settings.of)
    if law:
        return range_from_law(model, trees[0], law)
    job = replace(settings.job(model, settings.h), precision="float64")
    return range_from_pilot(job, trees)


def _work(problem: Problem, settings: DensitySettings, checkpoints: Path | None, stored: Json | None) -> Work:
    axes = _axes(expression_trees(problem, settings.of), settings.range, settings.bins)
    job = settings.job(counted_model(problem, settings.of), settings.h, checkpoints)
    if stored and _lacks_outcomes(stored, job):
        job = settings.job(model_of(problem), settings.h, checkpoints)
    return Work(replace(job, axes=axes), settings.paths, size_label(job))


def _lacks_outcomes(stored: Json, job: Job) -> bool:
    """Release 0.3 did not tally a lone component's walls. Such a run carries on without their masses."""
    return any(outcomes_in(span) < len(job.program.outcomes) for span in stored["spans"])


def _assemble(state: State[DensitySettings], law: Law | None, stored: Json | None) -> Density:
    problem = state.asked
    of = expression_texts(problem, state.settings.of)
    (work,) = state.works
    return read_histogram(problem, of, work, law, state.members(), has_older_cells=has_older_cells(stored))
