"""Whether the paths fit in memory, and their files on the disk."""

from __future__ import annotations

import importlib.util
import shutil
from pathlib import Path

from gpusticky.errors import InputError
from gpusticky.machine import free_memory
from gpusticky.model.problem import Problem
from gpusticky.model.reading.gsd_file import NEEDS_GSD
from gpusticky.output.files import PICTURES, require_file
from gpusticky.studies.paths.keeping import Shape

_BYTES_ON_DISK = {".npz": 8, ".csv": 110, ".gsd": 16, ".xyz": 30, ".gif": 0}  # for each number, at most
_FOR_ANY_PROBLEM = [".npz", ".csv"]  # the others are for particles
_BYTES_IN_MEMORY = 9  # for each number: a float64, and a flag for whether it is on a wall
_BYTES_A_TIME = 24  # three float64, while the times are worked out
_TOTALS_A_ROW = 2  # the time stuck and the time of absorption


def files_that_fit(out: Path | None, picture: Path | None, problem: Problem, shape: Shape) -> list[Path]:
    """The files to write, once it is sure that they and the arrays will fit."""
    paths = shape.kappas * shape.paths
    numbers_a_path = shape.rows * (shape.times + _TOTALS_A_ROW)
    in_memory = _BYTES_IN_MEMORY * paths * numbers_a_path + _BYTES_A_TIME * shape.times
    _require_room(shape, in_memory, free_memory(), "memory")

    if picture:
        require_file(picture, "--plot", PICTURES)
    if out:
        _require_format(out, problem)
        numbers = (paths + 1) * numbers_a_path  # the times take no more room than one more path
        on_disk = _BYTES_ON_DISK[out.suffix.lower()] * numbers
        _require_room(shape, on_disk, shutil.disk_usage(out.parent).free, "disk")
    return [path for path in (out, picture) if path]


def _require_format(out: Path, problem: Problem) -> None:
    if problem.particles:
        require_file(out, "--out", list(_BYTES_ON_DISK))
    else:
        require_file(out, "--out", _FOR_ANY_PROBLEM)
    if out.suffix.lower() == ".gsd" and not importlib.util.find_spec("gsd"):
        raise InputError(NEEDS_GSD)


def _require_room(shape: Shape, needed: int, free: int, of: str) -> None:
    if needed > free:
        raise InputError(
            f"{shape.kappas * shape.paths:,} paths of {shape.times:,} states need {needed / 1e9:,.1f} GB of {of}, "
            f"and {free / 1e9:,.1f} GB is free. Lower --paths, or thin them with --every."
        )
