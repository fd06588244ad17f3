"""The caller's options, laid over those of a preset, a file or a `Problem`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from gpusticky.errors import InputError, option_name, quoted
from gpusticky.expressions.numbers import flag, whole
from gpusticky.model.problem import laid_over
from gpusticky.model.reading.copying import copied
from gpusticky.output.files import PICTURES, require_file
from gpusticky.studies.inputs.source import options_in

_KEPT_AS_GIVEN = {"seed", "progress", "scheduler"}  # these may be live objects, such as a generator or a client


def read_place(value: object, option: str) -> Path:
    if not (isinstance(value, str | os.PathLike) and os.fspath(value)):
        raise InputError(f"{option} {quoted(value)}: give a path.")
    return Path(os.path.expanduser(value))


def _present(values: Mapping[str, object]) -> dict[str, object]:
    """The options that are given. None counts as not given, except that `lower=None` takes the wall away."""
    present = {}
    for key, value in values.items():
        if value is not None:
            present[key] = value
        elif key == "lower":
            present[key] = "none"
    return present


class Options:
    """`given` has the caller's own options. `get` and `in` see the source's too."""

    def __init__(self, source: object, options: Mapping[str, object]) -> None:
        self.given = _present(options)
        for key in self.given.keys() - _KEPT_AS_GIVEN:
            self.given[key] = copied(self.given[key])
        self._base = _present(options_in(source))
        self._values = laid_over(self._base, self.given)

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

    def picture(self) -> Path | None:
        """The file of `--plot`, checked before the run."""
        path = self.place("plot")
        if path:
            require_file(path, "--plot", PICTURES)
        return path
