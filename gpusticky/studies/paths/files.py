"""The files of `paths`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusticky.output.files import Row, to_json, write_csv, writing
from gpusticky.studies.paths.particle_files import write_gif, write_gsd, write_xyz
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.results.result import write_picture

_ARRAYS = ("t", "x", "time_at_zero", "absorbed_at", "names", "walls", "on_walls", "time_on_walls", "stopped_at")
_OF_PARTICLES = {".gsd": write_gsd, ".xyz": write_xyz, ".gif": write_gif}


def _rows(result: Paths) -> Iterator[Row]:
    (x, stuck, absorbed) = result._whole()
    times = result.t.tolist()
    endings = [f"_{name}" * (len(result.names) > 1 or bool(result.problem.state)) for name in result.names]
    total_names = [total + ending for total in ("time_at_zero", "absorbed_at") for ending in endings]
    # A component may bear the name of another column.
    names = [name + "_" * (name in ("kappa", "path", "format_version")) for name in result.names]
    for k, i in np.ndindex(stuck.shape[:2]):
        totals = dict(zip(total_names, [*stuck[k, i].tolist(), *absorbed[k, i].tolist()], strict=True))
        if result.problem.particles:
            totals = {}
        else:
            totals = totals
        if result.problem.stop:
            totals["stopped_at"] = result.stopped_at.reshape(stuck.shape[:2])[k, i]
        for t, state, on in zip(times, x[k, i].tolist(), result._on_walls[k, i].astype(int).tolist(), strict=True):
            walls = {f"on_{name}": each for name, each in zip(result.walls, on, strict=True)}
            yield {
                "kappa": result.kappa[k],
                "path": i,
                "t": t,
                **dict(zip(names, state, strict=True)),
                **walls,
                **totals,
            }


def write_paths(result: Paths) -> None:
    for path in result.files:
        if path.suffix.lower() == ".csv":
            write_csv(path, _rows(result), result._format)
        elif path.suffix.lower() == ".npz":
            arrays = {name: getattr(result, name) for name in _ARRAYS}
            kappa = np.array([each if isinstance(each, float) else np.nan for each in result.kappa])
            with writing(path) as fresh, fresh.open("wb") as file:
                np.savez(file, **arrays, kappa=kappa, format_version=result._format, run=to_json(result.to_dict()))
        elif path.suffix.lower() in _OF_PARTICLES:
            with writing(path) as fresh:
                _OF_PARTICLES[path.suffix.lower()](result, fresh)
        else:
            write_picture(result.plot(), path)
