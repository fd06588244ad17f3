"""The first argument of a command: a `Problem`, a preset's name or a TOML file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from gpusticky.errors import InputError, nearest, quoted
from gpusticky.model.problem import Problem, insides
from gpusticky.model.reading.presets import PRESETS
from gpusticky.model.reading.problem_file import read_problem_file
from gpusticky.options import COMMANDS, options_of

# A file cannot name a scheduler: opening someone's problem must not connect to their machine.
_NOT_IN_FILES = {"scheduler", "progress", "budget", "full"}


def _file_keys() -> set[str]:
    """A file may serve several commands, so each ignores the keys of the others."""
    keys: set[str] = set()
    for command in COMMANDS:
        keys.update(options_of(command))
    return keys - _NOT_IN_FILES


def preset_name(source: object) -> str | None:
    if not isinstance(source, str):
        return None
    name = source.strip().lower().replace("_", "-")
    if name in PRESETS:
        return name
    return None


def options_in(source: object) -> Mapping[str, object]:
    """The options that a source sets, before the caller's are laid over them."""
    if source is None:
        return {}
    if isinstance(source, Problem):
        return insides(source).arguments
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The problem {quoted(source)} should be a Problem, a preset's name or a TOML file.")

    name = preset_name(source)
    if name:
        return {**PRESETS[name], "name": name}

    path = Path(os.path.expanduser(source))
    if isinstance(source, str):
        looks_like_a_file = os.path.exists(path) or path.suffix or os.sep in source
        if not looks_like_a_file:
            raise InputError(f"{quoted(source)} is neither a preset nor a file. {nearest(source, PRESETS)}")
    return {"name": path.stem, **read_problem_file(path, _file_keys())}
