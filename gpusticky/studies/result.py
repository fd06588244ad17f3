"""What every result can do.

Its methods import `output` when called, the one import against the package's direction: a result
should print and plot itself, and a script that does neither should not load Matplotlib.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gpusticky._version import __version__
from gpusticky.model.problem import Problem
from gpusticky.running.record import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpusticky.studies.options import Place

NOT_IN_JSON = {"json": False}


def plain(value: Any) -> Any:
    """A value as strict JSON holds it."""
    if isinstance(value, Result | Problem):
        return value.to_dict()
    if is_dataclass(value):
        return _members(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "inf" if value == math.inf else None
    return str(value) if isinstance(value, Path) else value


def _members(value: Any) -> dict[str, Any]:
    return {field.name: plain(getattr(value, field.name)) for field in fields(value) if field.metadata != NOT_IN_JSON}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    _command: ClassVar[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"format_version": FORMAT_VERSION, "version": __version__, "command": self._command, **_members(self)}

    def plot(self, path: Place | None = None) -> Figure:
        """The result as a Matplotlib figure, which is also saved if `path` is given."""
        from gpusticky.output.figures import plot

        return plot(self, path)

    def __repr__(self) -> str:
        from gpusticky.output.pages import page

        return page(self).text()

    def _repr_html_(self) -> str:
        from gpusticky.output.pages import page

        return page(self).html()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sampled(Result):
    """`settings` are the keyword arguments that, with the problem, repeat the run."""

    backend: str | None
    precision: str
    seed: int
    steps_per_second: float
    partial: bool
    settings: dict[str, Any]


def write_files(result: Result, folder: Path, *, pictures: bool = True) -> None:
    from gpusticky.output.files import write_folder

    write_folder(result, folder, pictures)
