"""The files of `paths`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.output.files import Row, to_json, write_csv, writing
from gpusticky.studies.paths.particle_files import write_gif, write_gsd, write_xyz
from gpusticky.studies.paths.result import FullArrays, Paths
from gpusticky.studies.results.result import write_picture

_ARRAYS = ("t", "x", "time_at_zero", "absorbed_at", "names", "walls", "on_walls", "time_on_walls", "stopped_at")
_PARTICLE_WRITERS = {".gsd": write_gsd, ".xyz": write_xyz, ".gif": write_gif}
_TAKEN_COLUMNS = ("kappa", "path", "format_version")  # a component of such a name gets an underscore after it


def _state_columns(result: Paths) -> list[str]:
    columns = []
    for name in result.names:
        if name in _TAKEN_COLUMNS:
            name += "_"
        columns.append(name)
    return columns


def _totals(result: Paths, arrays: FullArrays) -> dict[str, Array]:
    """The columns that have one value for a whole path, each as κ × paths."""
    totals = {}
    if not result.problem.particles:
        is_system = len(result.names) > 1 or bool(result.problem.state)
        for title, values in (("time_at_zero", arrays.time_at_zero), ("absorbed_at", arrays.absorbed_at)):
            if is_system:
                for index, name in enumerate(result.names):
                    totals[f"{title}_{name}"] = values[:, :, index]
            else:
                totals[title] = values[:, :, 0]
    if result.problem.stop:
        totals["stopped_at"] = arrays.stopped_at
    return totals


def _rows(result: Paths) -> Iterator[Row]:
    """One for each κ, path and time."""
    arrays = result._full
    times = result.t.tolist()
    state_columns = _state_columns(result)
    wall_columns = [f"on_{name}" for name in result.walls]
    totals = _totals(result, arrays)

    for which, path in np.ndindex(len(result.kappa), result.paths):
        states = arrays.x[which, path].tolist()
        flags = arrays.on_walls[which, path].astype(int).tolist()
        own_totals = {title: values[which, path].item() for title, values in totals.items()}
        for t, state, on_walls in zip(times, states, flags, strict=True):
            row: dict[str, object] = {"kappa": result.kappa[which], "path": path, "t": t}
            row.update(zip(state_columns, state, strict=True))
            row.update(zip(wall_columns, on_walls, strict=True))
            row.update(own_totals)
            yield row


def _write_npz(result: Paths, path: Path) -> None:
    arrays = {name: getattr(result, name) for name in _ARRAYS}
    kappas = np.full(len(result.kappa), np.nan)  # stays NaN where κ is absent, or an expression
    for index, kappa in enumerate(result.kappa):
        if isinstance(kappa, float):
            kappas[index] = kappa
    with writing(path) as fresh, fresh.open("wb") as file:
        np.savez(file, **arrays, kappa=kappas, format_version=result._format, run=to_json(result.to_dict()))


def write_paths(result: Paths) -> None:
    for path in result.files:
        ending = path.suffix.lower()
        if ending == ".csv":
            write_csv(path, _rows(result), result._format)
        elif ending == ".npz":
            _write_npz(result, path)
        elif ending in _PARTICLE_WRITERS:
            with writing(path) as fresh:
                _PARTICLE_WRITERS[ending](result, fresh)
        else:
            write_picture(result.plot(), path)
