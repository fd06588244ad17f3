"""From a `Simulation`'s arguments to its first build and its backend."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gpusticky.backends.base import Sampler, Unavailable
from gpusticky.backends.job import Job
from gpusticky.backends.selection import Hardware, open_backend, open_samplers, passing_over
from gpusticky.errors import InputError, note, quoted, require_known
from gpusticky.expressions.numbers import whole
from gpusticky.machine import free_memory, usable_cores
from gpusticky.model.model import Model
from gpusticky.model.parameters.leaves import shared_parameters
from gpusticky.model.parameters.values import Values
from gpusticky.model.problem import PROBLEM_KEYS, Problem, model_asking, model_of
from gpusticky.model.reading.description import text_of
from gpusticky.studies.inputs.arguments import Source
from gpusticky.studies.inputs.request import Request
from gpusticky.studies.simulation.arguments import MAX_PATHS, count_of, read_values
from gpusticky.studies.simulation.build import Build, Setup, build_for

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
    source: Source, options: Mapping[str, object], paths: object, x: Any, param: Any, track: str | Sequence[str]
) -> Opened:
    require_known(options, [*PROBLEM_KEYS, *_SETTINGS])
    if paths is None:
        paths = count_of(x, param) or _DEFAULT_PATHS
    count = whole(paths, "paths", 1, MAX_PATHS)
    given = Values(read_values(param, count))
    tracked = _read_tracked(track)

    request = Request(source, {**options, "param": given.of_path(0)})
    values = Values({**request.params, **given.by_name})
    problem = _named_in_errors(values, 0, lambda: request.problem(asks=False))
    shared = shared_parameters(problem)
    require_shared(values, shared)

    # The step size and the precision must suit the paths with the least and the largest of each parameter.
    models = [_model_of_path(problem, values, path, tracked) for path in values.extreme_paths()]
    if models[0].process.is_endless:  # each has a time of its own, which is only a scale
        models = [_with_time(model, models[0].time) for model in models]
    (h,) = request.sizes(models)
    job = request.stepping(models, h).job(models[0], h)

    setup = Setup(problem, job, tracked, request.warnings)
    build = build_for(setup, values, values.varying, values.by_name.keys() - shared.keys())
    hardware = request.workplace().hardware
    sampler = _open_sampler(hardware, build.job, setup)
    require_room(build.job, count, sampler.backend)
    threads = hardware.threads or 1
    if sampler.backend == "cpu":
        threads = hardware.threads or usable_cores()
    return Opened(build, values, count, sampler, threads)


def _read_tracked(track: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(track, list | tuple):
        return tuple(text_of(text, "track") for text in track)
    return (text_of(track, "track"),)


def _model_of_path(first: Problem, values: Values, path: int, tracked: Sequence[str]) -> Model:
    problem = first
    if path:
        problem = _named_in_errors(values, path, lambda: first.replace(param=values.of_path(path)))
    if tracked:
        return model_asking(problem, tracked)
    return model_of(problem)


def _with_time(model: Model, time: float) -> Model:
    return replace(model, process=replace(model.process, time=time))


def _named_in_errors(values: Values, path: int, make: Callable[[], Problem]) -> Problem:
    try:
        return make()
    except InputError as error:
        if not values.varying:
            raise
        raise InputError(f"For {values.label(path, values.varying)}: {error}") from None


def _open_sampler(hardware: Hardware, job: Job, setup: Setup) -> Sampler:
    if hardware.backend == "cuda":
        return open_samplers(hardware._replace(devices=(0,)), [job], setup.warnings)[0]
    if hardware.backend != "auto":
        return open_samplers(hardware, [job], setup.warnings)[0]
    try:
        return open_backend("cpu", hardware, [job], setup.warnings)[0]
    except Unavailable as error:
        note(passing_over("cpu", error))
        return open_backend("numpy", hardware, [job], setup.warnings)[0]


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
