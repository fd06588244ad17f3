"""What a caller asked for: a preset, a file or a `Problem`, with options laid over it."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from gpusticky.backends.selection import BACKENDS, Hardware
from gpusticky.errors import InputError, Warnings, nearest, note, option_name, quoted
from gpusticky.model.numbers import MAX_PATHS, choice, flag, listed, whole
from gpusticky.model.precision import PRECISIONS, choose_precision
from gpusticky.model.presets import PRESETS
from gpusticky.model.problem import Problem, ProblemOptions, model_of, read_params
from gpusticky.model.problem_file import read_problem_file
from gpusticky.model.steps import count_steps, fits, read_sizes
from gpusticky.model.validity import cautions, fault, require_valid
from gpusticky.studies.options import LocalOptions, Source

_PROBLEM_KEYS = {"kappa", *ProblemOptions.__annotations__}
# A file may serve several commands, so each ignores the keys of the others. It cannot name a
# scheduler: opening someone's problem must not connect to their machine.
_FILE_KEYS = {*_PROBLEM_KEYS, *LocalOptions.__annotations__} - {"progress"}
_FILE_KEYS |= {"h", "paths", "growth", "fit_last", "exact", "rel_error", "dry_run", "bins", "range", "every", "plot"}


def _load(source: Source) -> dict[str, Any]:
    if source is None:
        return {}
    if isinstance(source, Problem):
        return source.to_dict()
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


def _preset_name(source: Source) -> str | None:
    name = source.strip().lower().replace("_", "-") if isinstance(source, str) else None
    return name if name in PRESETS else None


class Request:
    """An option that is None counts as not given."""

    def __init__(self, source: Source, options: Mapping[str, Any], known: Collection[str], **own: Any) -> None:
        """`options` must be among `known`; `own` are the study's named arguments."""
        for key in options.keys() - set(known):
            raise InputError(f"Unknown option {quoted(key)}. {nearest(key, [*known, *own])}")
        self.given = {key: value for key, value in {**options, **own}.items() if value is not None}
        self.warnings = Warnings()
        self._preset = _preset_name(source)
        base = _load(source)
        self.values = {key: value for key, value in base.items() if value is not None} | self.given
        self.values["param"] = read_params(base.get("param", ())) | read_params(self.given.get("param", ()))

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def flag(self, key: str) -> bool:
        return flag(self.get(key, False), option_name(key))

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        return whole(self.get(key, default), option_name(key), low, high)

    def place(self, key: str) -> Path | None:
        return read_place(self.values[key], option_name(key)) if key in self.values else None

    def problems(self) -> list[Problem]:
        """One for each κ."""
        arguments = {key: value for key, value in self.values.items() if key in _PROBLEM_KEYS}
        kappas: list[Any] = listed(self.get("kappa", 1.0), "--kappa")
        problems = [Problem(**{**arguments, "kappa": kappa}) for kappa in kappas]
        if "running" in self.values and "observable" not in self.values:
            note("The default --observable x is added to the running term; give --observable 0 for that term alone.")
        if len(set(problems)) < len(problems):
            raise InputError(f"--kappa {quoted(self.get('kappa'))} repeats a value; a comma separates values.")
        return problems

    def problem(self) -> Problem:
        if len(listed(self.get("kappa", 1.0), "--kappa")) > 1:
            raise InputError(
                f"--kappa {quoted(self.get('kappa'))}: give one value, with a point for decimals. "
                "Only sweep and paths take a list."
            )
        return self.problems()[0]

    def steps(self, problems: Sequence[Problem], *, several: bool) -> list[int]:
        """The valid step counts, coarsest first. Of a preset's or a file's list, one study takes the finest."""
        time, models = problems[0].time, [model_of(problem) for problem in problems]
        sizes = read_sizes(self.values["h"]) if "h" in self.values else []
        if self._preset and "h" not in self.given and not all(fits(h, time) for h in sizes):
            sizes = []  # --time has moved away from the preset's
        if not several and len(sizes) > 1:
            if "h" in self.given:
                raise InputError(f"--h {quoted(self.get('h'))}: give one step size. Only sweep takes a list.")
            sizes = [min(sizes)]
        counts = sorted({count_steps(h, time) for h in sizes})
        if not counts:
            least = 64 if several else 1024
            tries = (least << k for k in range(22))
            first = next((n for n in tries if not any(fault(model, n) for model in models)), least)
            counts = [first << k for k in range(5 if several else 1) if first << k < 2**31]
        for count in counts:
            require_valid(models, count)
        for model in models:
            for caution in cautions(model, counts[0]):
                self.warnings.add(caution)
        return counts

    def paths(self, default: int = 1_000_000) -> int:
        return self.whole("paths", default, 1, MAX_PATHS)

    def seed(self) -> int:
        return self.whole("seed", 0, 0, 2**64 - 1)

    def precision(self, problems: Sequence[Problem], steps: int) -> str:
        asked = choice(self.get("precision", "auto"), "--precision", PRECISIONS)
        return choose_precision([model_of(problem) for problem in problems], steps, asked, self.warnings)

    def hardware(self) -> Hardware:
        backend = choice(self.get("backend", "auto"), "--backend", ("auto", *BACKENDS))
        threads = self.whole("threads", 1, 1, 4096) if "threads" in self.values else None
        devices = None
        if "devices" in self.values:
            devices = tuple(sorted({whole(n, "--devices", 0, 1023) for n in listed(self.get("devices"), "--devices")}))
            if backend not in ("auto", "cuda"):
                raise InputError(f"--devices picks GPUs, which --backend {backend} does not use. Drop one of them.")
        return Hardware(backend, threads, devices)
