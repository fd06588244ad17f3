"""The door: a preset, a file or a `Problem` with options laid over it, read into checked values."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.backends.job import MAX_STEPS_TO_STOP, job_at
from gpusticky.backends.selection import BACKENDS, Hardware
from gpusticky.engine.record import read_snapshot
from gpusticky.errors import InputError, Warnings, nearest, note, option_name, quoted
from gpusticky.expressions.numbers import MAX_PATHS, choice, flag, listed, positive, unwrapped, whole
from gpusticky.model.model import Model
from gpusticky.model.problem import PROBLEM_KEYS, QUESTION_KEYS, Problem, insides, laid_over, model_of
from gpusticky.model.reading.copying import copied
from gpusticky.model.reading.params import read_params
from gpusticky.model.reading.presets import PRESETS
from gpusticky.model.reading.problem_file import read_problem_file
from gpusticky.model.refusals import require_supported
from gpusticky.model.steps import count_steps, fits, read_sizes
from gpusticky.options import COMMANDS, options_of
from gpusticky.output.progress import Meter, is_notebook
from gpusticky.schemes.precision import PRECISIONS, choose_precision
from gpusticky.schemes.registry import choose_scheme
from gpusticky.schemes.validity import most_steps
from gpusticky.studies.inputs.settings import Averaging, Stepping, Workplace
from gpusticky.studies.inputs.stepping import check_steps, default_steps
from gpusticky.studies.inputs.warnings import tell_about_data, tell_about_params, tell_about_walls

# A file may serve several commands, so each ignores the keys of the others. It cannot name a
# scheduler: opening someone's problem must not connect to their machine.
_FILE_KEYS = {name for command in COMMANDS for name in options_of(command)} - {
    "scheduler",
    "progress",
    "budget",
    "full",
}


_KEPT_AS_GIVEN = {"seed", "progress", "scheduler"}  # these may be live objects, such as a generator or a client


def _load(source: object) -> Mapping[str, object]:
    if source is None:
        return {}
    if isinstance(source, Problem):
        return insides(source).arguments
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The problem {quoted(source)} should be a Problem, a preset's name or a TOML file.")
    if name := _preset_name(source):
        return {**PRESETS[name], "name": name}
    path = Path(os.path.expanduser(source))
    if isinstance(source, str) and not (os.path.exists(path) or path.suffix or os.sep in source):
        raise InputError(f"{quoted(source)} is neither a preset nor a file. {nearest(source, PRESETS)}")
    return {"name": path.stem, **read_problem_file(path, _FILE_KEYS)}


def read_place(value: object, option: str) -> Path:
    if not (isinstance(value, str | os.PathLike) and os.fspath(value)):
        raise InputError(f"{option} {quoted(value)}: give a path.")
    return Path(os.path.expanduser(value))


def _preset_name(source: object) -> str | None:
    if isinstance(source, str):
        name = source.strip().lower().replace("_", "-")
    else:
        name = None
    if name in PRESETS:
        return name
    return None


def _present(values: Mapping[str, object]) -> dict[str, object]:
    """None counts as not given, except that `lower=None` takes the wall away."""
    return {
        key: "none" if value is None else value for key, value in values.items() if value is not None or key == "lower"
    }


class Request:
    def __init__(self, source: object, options: Mapping[str, object], *, samples: bool = True) -> None:
        """`options` are the caller's, and override the source's. A command `samples` if it draws paths."""
        self._samples = samples
        self.given = _present(options)
        for key in self.given.keys() - _KEPT_AS_GIVEN:
            self.given[key] = copied(self.given[key])
        self._built: Problem | None
        if isinstance(source, Problem):
            self._built = source
        else:
            self._built = None
        self.warnings = Warnings()
        self._is_preset = bool(_preset_name(source))
        self._base = _present(_load(source))
        self._values = laid_over(self._base, self.given)
        self.params = read_params(self._base.get("param", ())) | read_params(self.given.get("param", ()))

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def get(self, key: str, default: object = None) -> object:
        return self._values.get(key, default)

    def flag(self, key: str) -> bool:
        return flag(self.get(key, False), option_name(key))

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        return whole(self.get(key, default), option_name(key), low, high)

    def place(self, key: str) -> Path | None:
        if key in self:
            return read_place(self.get(key), option_name(key))
        return None

    def problems(self, *, asks: bool = True, **changes: object) -> list[Problem]:
        """One for each κ. Unless the command `asks` for an expectation, the question is left out."""
        if self._built and asks and not changes and self.given.keys().isdisjoint(PROBLEM_KEYS):
            problems = [self._built]
        else:
            problems = self._new_problems(asks, changes)
        if asks and problems[0].observable is None:
            raise InputError(
                f"{'Particles need' if problems[0].particles else 'A system needs'} an observable. Give "
                "--observable, or 0 for a running term alone."
            )
        if asks and "running" in self and "observable" not in self:
            note("The default --observable x is added to the running term; give --observable 0 for that term alone.")
        if ignored := [
            option_name(key) for key in QUESTION_KEYS if key in self.given and not asks and key not in changes
        ]:
            self.warnings.add(f"This command has no use for {' or '.join(ignored)}; estimate and curve do.")
        tell_about_params(self.params, self._base, self._values, self.given, self.warnings)
        for problem in problems:
            if self._samples:
                require_supported(model_of(problem), problem.stop)
            tell_about_walls(problem, self.warnings)
        tell_about_data(problems[0])
        return problems

    def _new_problems(self, asks: bool, changes: Mapping[str, object]) -> list[Problem]:
        arguments: dict[str, Any] = {}
        for key in PROBLEM_KEYS:
            if key in self and (asks or key not in QUESTION_KEYS):
                arguments[key] = self.get(key)
        arguments |= {"param": self.params, **changes}
        if "observable" in arguments:
            arguments["observable"] = _single_observable(arguments["observable"])
        if "kappa" not in self:
            return [Problem(**arguments)]

        problems = []
        for kappa in listed(self.get("kappa"), "--kappa"):
            arguments["kappa"] = kappa
            problems.append(Problem(**arguments))
        if len(set(problems)) < len(problems):
            raise InputError(f"--kappa {quoted(self.get('kappa'))} repeats a value; a comma separates values.")
        return problems

    def problem(self, *, asks: bool = True, **changes: object) -> Problem:
        if len(listed(self.get("kappa", 1.0), "--kappa")) > 1:
            raise InputError(
                f"--kappa {quoted(self.get('kappa'))}: give one value, with a point for decimals. "
                "Only sweep and paths take a list."
            )
        return self.problems(asks=asks, **changes)[0]

    def scheme(self, model: Model) -> str:
        return choose_scheme(self.get("scheme", "auto"), model)

    def _scheme_to_tolerance(self, model: Model) -> str:
        """A folder's own scheme stands, so that its paths can be used again."""
        asked = self.get("scheme", "auto")
        folder = self.place("out")
        if folder and str(asked).strip().lower() == "auto":
            stored = read_snapshot(folder)
        else:
            stored = None
        if stored and stored["settings"].get("tolerance"):
            with suppress(InputError):  # it holds another problem, which the session will say
                return choose_scheme(stored["settings"]["scheme"], model)
        return choose_scheme(asked, model, to_tolerance=True)

    def _max_steps(self, model: Model, scheme: str) -> int | None:
        if not model.process.is_endless:
            return None
        most = most_steps(model, scheme)
        return self.whole("max_steps", min(MAX_STEPS_TO_STOP, most), 1, most)

    def sizes(self, models: Sequence[Model], *, several: bool = False, unit: int = 1) -> list[float]:
        """The valid step sizes, coarsest first."""
        time = models[0].time
        if not (models[0].process.is_endless and "h" in self and (not self._is_preset or "h" in self.given)):
            return [time / count for count in self.steps(models, several=several, unit=unit)]
        sizes = sorted(set(read_sizes(self.get("h"))), reverse=True)
        if not several and len(sizes) > 1 and "h" in self.given:
            raise InputError(f"--h {quoted(self.get('h'))}: give one step size. Only sweep takes a list.")
        for h in sizes if several else sizes[-1:]:
            jobs = [job_at(model, h, 0, "float64", self.scheme(model)) for model in models]
            check_steps([job.model for job in jobs], self.scheme(models[0]), [jobs[0].steps], self.warnings)
        if several:
            return sizes
        return sizes[-1:]

    def steps(self, models: Sequence[Model], *, several: bool = False, unit: int = 1) -> list[int]:
        """The valid step counts, coarsest first. Of a preset's or a file's list, one study takes the finest.

        A count that is not given is a multiple of `unit`.
        """
        time = models[0].time
        scheme = self.scheme(models[0])
        if "h" in self:
            sizes = read_sizes(self.get("h"))
        else:
            sizes = []
        if self._is_preset and "h" not in self.given and not all(fits(h, time) for h in sizes):
            sizes = []  # --time has moved away from the preset's
        if not several and len(sizes) > 1:
            if "h" in self.given:
                raise InputError(f"--h {quoted(self.get('h'))}: give one step size. Only sweep takes a list.")
            sizes = [min(sizes)]
        counts = sorted({count_steps(h, time) for h in sizes})
        if self._is_preset and "h" not in self.given and any(count % unit for count in counts):
            counts = []
        if not counts:
            first = default_steps(models, scheme, 64 if several else 1024, unit)
            counts = [first << k for k in range(5 if several else 1) if first << k < 2**31]
        check_steps(models, scheme, counts, self.warnings)
        return counts

    def paths(self, default: int | None = None) -> int:
        return self.whole("paths", default or (10_000 if "particles" in self else 1_000_000), 1, MAX_PATHS)

    def seed(self) -> int:
        given = self.get("seed")
        if isinstance(given, np.random.Generator):
            return int(given.integers(2**64, dtype=np.uint64))
        if isinstance(given, np.random.SeedSequence):
            return int(given.generate_state(1, np.uint64)[0])
        if isinstance(given, str) and given.strip().lower() == "random":
            seed = secrets.randbits(53)  # any reader of JSON keeps that many bits
            note(f"The seed is {seed}. Give --seed {seed} to repeat or resume this run.")
            return seed
        return self.whole("seed", 0, 0, 2**64 - 1)

    def precision(self) -> str:
        return choice(self.get("precision", "auto"), "--precision", PRECISIONS)

    def stepping(self, models: Sequence[Model], h: float) -> Stepping:
        """For a run whose finest level has this step size."""
        steps = max(round(models[0].time / h), 1)
        return Stepping(
            seed=self.seed(),
            precision=choose_precision(models, steps, self.precision(), self.warnings),
            backend=self._hardware().backend,
            scheme=self.scheme(models[0]),
            max_steps=self._max_steps(models[0], self.scheme(models[0])),
        )

    def averaging(self, model: Model, unit: Callable[[], int] = lambda: 1) -> Averaging:
        """A tolerance and its rivals, `h` and `paths`. One given by the caller outranks the others from a file."""
        rivals = [option_name(key) for key in ("h", "paths") if key in self.given]
        if rivals and "tolerance" in self.given:
            raise InputError(f"--tolerance takes the place of {' and '.join(rivals)}. Give one or the other.")
        if rivals or "tolerance" not in self:
            if "max_time" in self.given:
                raise InputError("--max-time needs --tolerance. Any run with --out can be stopped and resumed.")
            (h,) = self.sizes([model], unit=unit())
            return Averaging(**vars(self.stepping([model], h)), h=h, paths=self.paths())
        scheme = self._scheme_to_tolerance(model)
        return Averaging(
            seed=self.seed(),
            precision=self.precision(),
            backend=self._hardware().backend,
            scheme=scheme,
            max_steps=self._max_steps(model, scheme),
            no_variance_reduction=self.flag("no_variance_reduction"),
            h=None,
            paths=None,
            tolerance=_read_tolerance(self.get("tolerance")),
            max_time=positive(self.get("max_time"), "--max-time") if "max_time" in self else None,
        )

    def _hardware(self) -> Hardware:
        backend = choice(self.get("backend", "auto"), "--backend", ("auto", *BACKENDS))
        if "threads" in self:
            threads = self.whole("threads", 1, 1, 4096)
        else:
            threads = None
        devices = None
        if "devices" in self:
            devices = tuple(sorted({whole(n, "--devices", 0, 1023) for n in listed(self.get("devices"), "--devices")}))
            if backend not in ("auto", "cuda"):
                raise InputError(f"--devices picks GPUs, which --backend {backend} does not use. Drop one of them.")
        return Hardware(backend, threads, devices)

    def workplace(self) -> Workplace:
        progress = self.get("progress") or None
        if progress is True or (progress is None and "progress" not in self and is_notebook()):
            progress = Meter()
        if not (progress is None or callable(progress)):
            raise InputError(f"progress {quoted(progress)}: give True, or a function of one argument.")
        return Workplace(self._hardware(), self.get("scheduler"), self.place("out"), progress)


def _single_observable(value: object) -> object:
    value = unwrapped(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value
    first, *others = listed(value, "--observable")
    if others:
        raise InputError("Only curve takes a list of observables. Pick one with --observable.")
    return first


def _read_tolerance(value: object) -> float | str:
    text = unwrapped(value)
    if not (isinstance(text, str) and text.strip().endswith("%")):
        return positive(value, "--tolerance")
    percent = positive(text.strip()[:-1], "--tolerance")
    if percent >= 100:
        raise InputError(f"--tolerance {quoted(text)}: give a share below 100%.")
    return f"{percent:.12g}%"
