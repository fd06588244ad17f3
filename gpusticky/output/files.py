"""Results as JSON, CSV, NPZ and pictures. `docs/files.md` gives the formats."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.errors import RunError, printable, quoted, reason
from gpusticky.folders import replacing
from gpusticky.model.problem import Problem
from gpusticky.running.record import FORMAT_VERSION
from gpusticky.studies.density import Density
from gpusticky.studies.estimate import Estimate
from gpusticky.studies.paper import Paper
from gpusticky.studies.result import Result, plain
from gpusticky.studies.sweep import Sweep
from gpusticky.studies.trajectories import Paths

Row = dict[str, Any]
_PICTURES = {Sweep: "convergence.png", Estimate: "estimate.png", Density: "density.png"}


def to_json(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False)


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    try:
        with replacing(path) as fresh:
            yield fresh
    except OSError as error:
        raise RunError(f"Cannot write {quoted(path)}: {reason(error)}.") from None


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)


def _write_csv(path: Path, rows: Iterable[Row]) -> None:
    rest = iter(rows)
    first = next(rest)
    with _writing(path) as fresh, fresh.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*first, "format_version"])
        writer.writerows([*map(_cell, row.values()), FORMAT_VERSION] for row in chain([first], rest))


def _about(problem: Problem, partial: bool) -> Row:
    texts = ("name", "drift", "sigma", "observable", "running", "discount")
    return {**{key: getattr(problem, key) for key in texts}, "partial": partial}


def _sweep_rows(result: Sweep) -> Iterator[Row]:
    for study in result.studies:
        for level in study.levels:
            yield {
                "kappa": study.kappa,
                **plain(level),
                "reference": study.reference.value,
                **_about(result.problem, result.partial),
            }


def _estimate_rows(result: Estimate) -> Iterator[Row]:
    names = ("h", "steps", "paths", "mean", "stderr", "low", "high", "error", "predicted", "distance")
    values = {name: getattr(result, name) for name in names}
    reference = result.reference and result.reference.value
    yield {"kappa": result.problem.kappa, **values, "reference": reference, **_about(result.problem, result.partial)}


def _density_rows(result: Density) -> Iterator[Row]:
    laws: tuple[Any, ...] = (result, result.reference, result.stationary)
    header = ("kind", "low", "high", "count", "stderr", "sampled", "reference", "stationary")
    rows = [
        (
            "density",
            *result.edges[i : i + 2],
            result.counts[i],
            result.stderr[i],
            *(law and law.density[i] for law in laws),
        )
        for i in range(result.density.size)
    ]
    for side, (at, name) in enumerate(((0.0, "atom_at_zero"), (result.problem.upper, "atom_at_upper"))):
        if at is not None:
            atoms = (law and getattr(law, name) for law in laws)
            rows.append(("atom", at, at, result.counts_at_walls[side], result.atom_stderr[side], *atoms))
    return ({**dict(zip(header, plain(row), strict=True)), "partial": result.partial} for row in rows)


def _paper_rows(result: Paper) -> Iterator[Row]:
    return chain.from_iterable(map(_sweep_rows, result.sweeps.values()))


def _slope_rows(result: Paper) -> Iterator[Row]:
    for name, slopes in result.slopes.items():
        sampled = {
            f"sampled{end}": getattr(slopes.sampled, key, None)
            for end, key in (("", "value"), ("_low", "low"), ("_high", "high"))
        }
        yield {"name": name, **plain(slopes), **sampled, "partial": result.partial}


def write_folder(result: Result, folder: Path, pictures: bool) -> None:
    with _writing(folder / "results.json") as fresh:
        fresh.write_text(to_json(result) + "\n")
    rows: Any = {Sweep: _sweep_rows, Estimate: _estimate_rows, Density: _density_rows, Paper: _paper_rows}
    _write_csv(folder / "results.csv", rows[type(result)](result))
    if isinstance(result, Paper):
        _write_csv(folder / "slopes.csv", _slope_rows(result))
    for name, figure in _figures(result) if pictures else ():
        _write_picture(figure, folder / name)


def _figures(result: Result) -> Iterable[tuple[str, Any]]:
    from gpusticky.output.paper_figures import paper_figures

    return paper_figures(result) if isinstance(result, Paper) else [(_PICTURES[type(result)], result.plot())]


def _write_picture(figure: Any, path: Path) -> None:
    from gpusticky.output.figures import save

    with _writing(path) as fresh:
        save(figure, fresh)


def _path_rows(result: Paths) -> Iterator[Row]:
    shape, times = (len(result.kappa), result.paths), result.t.tolist()
    x, stuck, absorbed = (
        result.x.reshape(*shape, len(times)),
        result.time_at_zero.reshape(shape),
        result.absorbed_at.reshape(shape),
    )
    for k, i in np.ndindex(shape):
        totals = {"time_at_zero": float(stuck[k, i]), "absorbed_at": plain(absorbed[k, i])}
        for t, state in zip(times, x[k, i].tolist(), strict=True):
            yield {"kappa": result.kappa[k], "path": i, "t": t, "x": state, **totals}


def write_paths(result: Paths) -> None:
    for path in result.files:
        if path.suffix.lower() == ".csv":
            _write_csv(path, _path_rows(result))
        elif path.suffix.lower() == ".npz":
            arrays = {name: getattr(result, name) for name in ("t", "x", "time_at_zero", "absorbed_at", "kappa")}
            with _writing(path) as fresh, fresh.open("wb") as file:
                np.savez(file, **arrays, format_version=FORMAT_VERSION, run=to_json(result))
        else:
            _write_picture(result.plot(), path)
