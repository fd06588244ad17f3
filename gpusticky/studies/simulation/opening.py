"""From a `Simulation`'s arguments to its first build and its backend."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpusticky.backends.base import Sampler, Unavailable
from gpusticky.backends.job import Job
from gpusticky.backends.selection import Hardware, open_backend, open_samplers, passing_over
from gpusticky.errors import InputError, Warnings, note, quoted, require_known
from gpusticky.expressions.numbers import whole
from gpusticky.machine import free_memory, usable_cores
from gpusticky.model.parameters.leaves import shared_parameters
from gpusticky.model.parameters.values import Values
from gpusticky.model.problem import PROBLEM_KEYS, Problem
from gpusticky.model.reading.description import text_of
from gpusticky.studies.inputs.arguments import Source
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.simulation.arguments import MAX_PATHS, count_of, given_place_of, read_values
from gpusticky.studies.simulation.build import Build, build_for
from gpusticky.studies.simulation.cases import Cases, PlaceOf, Setup, model_tracking, named_error, starting_at

_DEFAULT_PATHS = 1000
_SETTINGS = ("h", "seed", "scheme", "backend", "precision", "threads")
_BYTES_A_NUMBER = 32  # of the state: itself, its saved copy, and a float64 copy or two while it is read


class Opened(NamedTuple):
    build: Build
    values: Values
    paths: int
    sampler: Sampler
    threads: int


def open_simulation(
    source: Source, options: Mapping[str, object], paths: object, x: Any, param: Any, track: str | Sequence[str] | None
) -> Opened:
    require_known(options, [*PROBLEM_KEYS, *_SETTINGS])
    if paths is None:
        paths = count_of(x, param) or _DEFAULT_PATHS
    count = whole(paths, "paths", 1, MAX_PATHS)
    given = Values(read_values(param, count))
    place_of = given_place_of(x, count)
    tracked = _read_tracked(track)

    request = Request(source, {**options, "param": given.of_path(0)})
    values = Values({**request.params, **given.by_name})
    problem = _first_problem(request, values, place_of)
    shared = shared_parameters(problem)
    require_shared(values, shared)

    model = model_tracking(problem, tracked)
    (h,) = request.sizes([model])
    job = request.stepping([model], h).job(model, h)
    scheme = request.get("scheme", "auto")
    setup = Setup(problem, job, scheme, request.precision(), tracked, request.warnings, job.steps)
    build = build_for(Cases(setup, values, place_of), shared.keys())

    hardware = request.workplace().hardware
    sampler = _open_sampler(hardware, build.job, request.warnings)
    require_room(build.job, count, sampler.backend)
    threads = hardware.threads or 1
    if sampler.backend == "cpu":
        threads = hardware.threads or usable_cores()
    return Opened(build, values, count, sampler, threads)


def _read_tracked(track: str | Sequence[str] | None) -> tuple[str, ...]:
    if track is None:
        return ()
    if isinstance(track, list | tuple):
        return tuple(text_of(text, "track") for text in track)
    return (text_of(track, "track"),)


def _first_problem(request: Request, values: Values, place_of: PlaceOf | None) -> Problem:
    """That of the first path. Where x is given, the problem's own start need not lie between its walls."""
    try:
        return request.problem(asks=False)
    except InputError as error:
        if place_of is None or "particles" in request:
            raise named_error(error, values, 0) from None
    try:
        return request.problem(asks=False, **starting_at(request.get("state"), place_of(0)))
    except InputError as error:
        raise named_error(error, values, 0) from None


def _open_sampler(hardware: Hardware, job: Job, warnings: Warnings) -> Sampler:
    if hardware.backend == "cuda":
        return open_samplers(hardware._replace(devices=(0,)), [job], warnings)[0]
    if hardware.backend != "auto":
        return open_samplers(hardware, [job], warnings)[0]
    try:
        return open_backend("cpu", hardware, [job], warnings)[0]
    except Unavailable as error:
        note(passing_over("cpu", error))
        return open_backend("numpy", hardware, [job], warnings)[0]


def require_shared(values: Values, shared: Mapping[str, str]) -> None:
    wrong = values.varying & shared.keys()
    if wrong:
        name = min(wrong)
        raise InputError(
            f"The parameter {quoted(name)} is used in {shared[name]}, which all paths share. Give it one number."
        )


def require_room(job: Job, paths: int, backend: str) -> None:
    needed = _BYTES_A_NUMBER * paths * len(job.program.starts)
    if backend != "cuda" and needed > free_memory():
        raise InputError(
            f"{paths:,} paths need about {needed / 1e9:,.1f} GB of memory, and {free_memory() / 1e9:,.1f} GB is free."
        )
