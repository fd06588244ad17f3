"""A command's arguments, read into checked values: a preset, a file or a `Problem`, with options laid over it."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpusticky.backends.job import MAX_STEPS_TO_STOP, job_at
from gpusticky.engine.record import read_snapshot
from gpusticky.errors import InputError, Warnings, note, option_name, quoted
from gpusticky.expressions.numbers import MAX_PATHS, choice, listed, positive, unwrapped
from gpusticky.model.model import Model
from gpusticky.model.problem import PROBLEM_KEYS, QUESTION_KEYS, Problem, model_of
from gpusticky.model.reading.params import read_params
from gpusticky.model.refusals import require_supported
from gpusticky.model.steps import count_steps, fits, read_sizes
from gpusticky.schemes.precision import PRECISIONS, choose_precision
from gpusticky.schemes.registry import choose_scheme
from gpusticky.schemes.validity import most_steps
from gpusticky.studies.inputs.lookup import Options
from gpusticky.studies.inputs.settings import Averaging, Stepping, Workplace
from gpusticky.studies.inputs.source import preset_name
from gpusticky.studies.inputs.stepping import check_steps, default_steps
from gpusticky.studies.inputs.warnings import tell_about_data, tell_about_params, tell_about_walls
from gpusticky.studies.inputs.workplace import read_hardware, read_workplace

# The defaults that `options.py` states in its help.
_DEFAULT_PATHS = 1_000_000
_DEFAULT_PARTICLE_PATHS = 10_000
_DEFAULT_STEPS = 1024
# By default a sweep starts from so many steps, and halves h until it has so many levels.
_COARSEST_SWEEP_STEPS = 64
_SWEEP_LEVELS = 5
_TOO_MANY_DEFAULT_STEPS = 2**31  # such a level is left out

_RANDOM_SEED_BITS = 53  # any reader of JSON keeps that many


class Request(Options):
    """What a command asks its options for: the problem, the steps, the paths and the workplace."""

    def __init__(self, source: object, options: Mapping[str, object], *, samples: bool = True) -> None:
        """`options` are the caller's, and override the source's. A command `samples` if it draws paths."""
        super().__init__(source, options)
        self._samples = samples
        self._source = source
        self._is_preset = preset_name(source) is not None
        self.warnings = Warnings()
        self.params = read_params(self._base.get("param", ())) | read_params(self.given.get("param", ()))

    def problems(self, *, asks: bool = True, **changes: object) -> list[Problem]:
        """One for each κ. Unless the command `asks` for an expectation, the question is left out."""
        is_unchanged = asks and not changes and self.given.keys().isdisjoint(PROBLEM_KEYS)
        if isinstance(self._source, Problem) and is_unchanged:
            problems = [self._source]
        else:
            problems = self._new_problems(asks, changes)

        if asks:
            self._check_question(problems[0])
        else:
            self._warn_of_unused_question(changes)
        tell_about_params(self.params, self._base, self._values, self.given, self.warnings)
        for problem in problems:
            if self._samples:
                require_supported(model_of(problem), problem.stop)
            tell_about_walls(problem, self.warnings)
        tell_about_data(problems[0])
        return problems

    def _check_question(self, problem: Problem) -> None:
        if problem.observable is None:
            advice = "Give --observable, or 0 for a running term alone."
            if problem.particles:
                raise InputError(f"Particles need an observable. {advice}")
            raise InputError(f"A system needs an observable. {advice}")
        if "running" in self and "observable" not in self:
            note("The default --observable x is added to the running term; give --observable 0 for that term alone.")

    def _warn_of_unused_question(self, changes: Mapping[str, object]) -> None:
        unused = [option_name(key) for key in QUESTION_KEYS if key in self.given and key not in changes]
        if unused:
            self.warnings.add(f"This command has no use for {' or '.join(unused)}; estimate and curve do.")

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
        stored = None
        if folder and str(asked).strip().lower() == "auto":
            stored = read_snapshot(folder)
        if stored and stored["settings"].get("tolerance"):
            with suppress(InputError):  # it holds another problem, which the session will say
                return choose_scheme(stored["settings"]["scheme"], model)
        return choose_scheme(asked, model, to_tolerance=True)

    def _max_steps(self, model: Model, scheme: str) -> int | None:
        if not model.process.is_endless:
            return None
        most = most_steps(model, scheme)
        return self.whole("max_steps", min(MAX_STEPS_TO_STOP, most), 1, most)

    @property
    def _has_presets_h(self) -> bool:
        """A preset's step sizes give way where they do not suit what the caller has changed."""
        return self._is_preset and "h" not in self.given

    def _finest(self, sizes: list[float]) -> list[float]:
        """For a command with one step size. Of a preset's or a file's list, it takes the finest."""
        if len(sizes) <= 1:
            return sizes
        if "h" in self.given:
            raise InputError(f"--h {quoted(self.get('h'))}: give one step size. Only sweep takes a list.")
        return [min(sizes)]

    def sizes(self, models: Sequence[Model], *, several: bool = False, unit: int = 1) -> list[float]:
        """The valid step sizes, coarsest first."""
        if models[0].process.is_endless and "h" in self and not self._has_presets_h:
            return self._sizes_until_stopped(models, several)
        counts = self.steps(models, several=several, unit=unit)
        return [models[0].time / count for count in counts]

    def _sizes_until_stopped(self, models: Sequence[Model], several: bool) -> list[float]:
        """With no T for it to divide, a step size stands as it is given."""
        sizes = sorted(set(read_sizes(self.get("h"))), reverse=True)
        if not several:
            sizes = self._finest(sizes)
        for h in sizes:
            jobs = [job_at(model, h, 0, "float64", self.scheme(model)) for model in models]
            check_steps([job.model for job in jobs], self.scheme(models[0]), [jobs[0].steps], self.warnings)
        return sizes

    def steps(self, models: Sequence[Model], *, several: bool = False, unit: int = 1) -> list[int]:
        """The valid step counts, coarsest first. A count that is not given is a multiple of `unit`."""
        scheme = self.scheme(models[0])
        counts = self._stated_steps(models[0].time, several, unit)
        if not counts:
            counts = _default_counts(models, scheme, several, unit)
        check_steps(models, scheme, counts, self.warnings)
        return counts

    def _stated_steps(self, time: float, several: bool, unit: int) -> list[int]:
        """The counts from `h`. There are none if it is not set, or is a preset's that does not suit."""
        if "h" not in self:
            return []
        sizes = read_sizes(self.get("h"))
        if self._has_presets_h and not all(fits(h, time) for h in sizes):
            return []  # --time has moved away from the preset's
        if not several:
            sizes = self._finest(sizes)
        counts = sorted({count_steps(h, time) for h in sizes})
        if self._has_presets_h and any(count % unit for count in counts):
            return []
        return counts

    def paths(self, default: int | None = None) -> int:
        usual = _DEFAULT_PATHS
        if "particles" in self:
            usual = _DEFAULT_PARTICLE_PATHS
        return self.whole("paths", default or usual, 1, MAX_PATHS)

    def seed(self) -> int:
        given = self.get("seed")
        if isinstance(given, np.random.Generator):
            return int(given.integers(2**64, dtype=np.uint64))
        if isinstance(given, np.random.SeedSequence):
            return int(given.generate_state(1, np.uint64)[0])
        if isinstance(given, str) and given.strip().lower() == "random":
            seed = secrets.randbits(_RANDOM_SEED_BITS)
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
            backend=read_hardware(self).backend,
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
            backend=read_hardware(self).backend,
            scheme=scheme,
            max_steps=self._max_steps(model, scheme),
            no_variance_reduction=self.flag("no_variance_reduction"),
            h=None,
            paths=None,
            tolerance=_read_tolerance(self.get("tolerance")),
            max_time=self._max_time(),
        )

    def _max_time(self) -> float | None:
        if "max_time" not in self:
            return None
        return positive(self.get("max_time"), "--max-time")

    def workplace(self) -> Workplace:
        return read_workplace(self)


def _default_counts(models: Sequence[Model], scheme: str, several: bool, unit: int) -> list[int]:
    if several:
        coarsest = default_steps(models, scheme, _COARSEST_SWEEP_STEPS, unit)
        counts = [coarsest * 2**halvings for halvings in range(_SWEEP_LEVELS)]
    else:
        counts = [default_steps(models, scheme, _DEFAULT_STEPS, unit)]
    return [count for count in counts if count < _TOO_MANY_DEFAULT_STEPS]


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
