"""A density as tables: the short one that is printed, and the CSV files."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import SIDES
from gpusticky.output.files import Row
from gpusticky.output.layout import Table
from gpusticky.studies.density.values import Joint, atom_of

if TYPE_CHECKING:
    from gpusticky.studies.density.result import Density

_PRINTED_ROWS = 10  # the bins are gathered into so many
_LEAST_PRINTED = 5e-7  # a smaller chance would print as 0.000000
_EDGE_DIGITS = 14  # of the largest edge. Those beyond are rounding, which would print an edge at 0 as 1e-17.


class _Stretch(NamedTuple):
    """A bin, or a wall if it has no width."""

    low: float
    high: float


def _bins(edges: Array) -> list[_Stretch]:
    return [_Stretch(low, high) for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)]


def _label_of_bins(edges: Array, bins: Array) -> str:
    decimals = _EDGE_DIGITS - int(np.log10(np.abs(edges).max()))
    ends = edges[[bins[0], bins[-1] + 1]]
    low, high = np.round(ends, decimals) + 0.0  # never −0
    return f"{low:.10g} to {high:.10g}"


def chance_table(result: Density) -> Table:
    """The chance of each atom and of a few stretches of the first expression, by each law that is known."""
    laws = [result._sampled, *result._solved.values()]
    widths = np.diff(result.edges)
    on_named_walls = np.zeros(widths.size)
    for wall in result._apart:
        on_named_walls += wall.mass.reshape(widths.size, -1).sum(axis=1)

    rows = []

    def add_row(label: str, chances: list[float], on_walls: float = 0.0) -> None:
        sampled, *others = chances
        if result._apart:
            others.append(on_walls)
        stderr = abs(sampled * (1 - sampled) / max(result.paths, 1)) ** 0.5
        cells = [label, f"{sampled:.6f}", f"{stderr:.1e}"]
        rows.append(cells + [f"{chance:.6f}" for chance in others])

    lower, upper = result.atom_places[0]
    if lower is not None:
        add_row(f"at {lower:.10g}", [law.atom_at_zero for law in laws])
    for bins in np.array_split(np.arange(widths.size), min(widths.size, _PRINTED_ROWS)):
        chances = [float(law.density[bins] @ widths[bins]) for law in laws]
        add_row(_label_of_bins(result.edges, bins), chances, float(on_named_walls[bins].sum()))
    if result._has_atom_at_end:
        add_row("not stopped by T", [law.atom_at_upper for law in laws])
    elif upper is not None:
        add_row(f"at {upper:.10g}", [law.atom_at_upper for law in laws])
    if max(law.outside for law in laws) > _LEAST_PRINTED:
        add_row("elsewhere", [law.outside for law in laws])

    title = f"chance of {result.of[0]} at T"
    if result._apart:
        return Table([title, "off the named walls", "stderr", "on them"], rows)
    return Table([title, "sampled", "stderr", *result._solved], rows)


def bin_rows(result: Density) -> Iterator[Row]:
    """The rows of results.csv: the bins, the atoms, and the bins along each named wall."""
    laws = {"sampled": result._sampled, **result._solved}
    bins = _bins(result.edges)

    def row(kind: str, stretch: _Stretch, count: int | None, stderr: float, values: dict[str, float]) -> Row:
        return {
            "kind": kind,
            "low": stretch.low,
            "high": stretch.high,
            "count": count,
            "stderr": stderr,
            "sampled": values["sampled"],
            "reference": values.get("reference"),
            "stationary": values.get("stationary"),
            "partial": result.partial,
        }

    for index, stretch in enumerate(bins):
        densities = {name: float(law.density[index]) for name, law in laws.items()}
        yield row("density", stretch, int(result.counts[index]), float(result.stderr[index]), densities)

    for side, place in zip(SIDES, result.atom_places[0], strict=True):
        if place is not None:
            atoms = {name: atom_of(law, side) for name, law in laws.items()}
            yield row("atom", _Stretch(place, place), result.counts_at_walls[side], result.atom_stderr[side], atoms)

    if result.joint:  # the named walls are then in joint.csv
        return
    for wall in result.along_walls:
        for stretch, mass, stderr in zip(bins, wall.mass.tolist(), wall.stderr.tolist(), strict=True):
            if mass:
                yield row(f"on {wall.name}", stretch, None, stderr, {"sampled": mass})


def _walls(places: list[float | None]) -> dict[int, _Stretch]:
    """Those of one expression, by side."""
    return {side: _Stretch(place, place) for side, place in enumerate(places) if place is not None}


def joint_rows(result: Density, joint: Joint) -> Iterator[Row]:
    """The rows of joint.csv: the bins, the walls of each expression, the named walls, and the corners."""
    first_bins = _bins(joint.edges[0])
    second_bins = _bins(joint.edges[1])
    first_walls = _walls(result.atom_places[0])
    second_walls = _walls(result.atom_places[1])

    def row(kind: str, first: _Stretch, second: _Stretch, value: float, stderr: float | None) -> Row:
        return {
            "kind": kind,
            "low": first.low,
            "high": first.high,
            "second_low": second.low,
            "second_high": second.high,
            "sampled": value,
            "stderr": stderr,
            "partial": result.partial,
        }

    for (i, j), density in np.ndenumerate(joint.density):
        yield row("density", first_bins[i], second_bins[j], density, float(joint.stderr[i, j]))

    for side, wall in first_walls.items():
        for j, stretch in enumerate(second_bins):
            yield row("wall", wall, stretch, joint.wall_density[0, side, j], joint.wall_stderr[0, side, j])
    for side, wall in second_walls.items():
        for i, stretch in enumerate(first_bins):
            yield row("wall", stretch, wall, joint.wall_density[1, side, i], joint.wall_stderr[1, side, i])

    for named in result.along_walls:
        for i, j in np.argwhere(named.mass):
            mass = float(named.mass[i, j])
            yield row(f"on {named.name}", first_bins[i], second_bins[j], mass, float(named.stderr[i, j]))

    for first_side, first_wall in first_walls.items():
        for second_side, second_wall in second_walls.items():
            yield row("corner", first_wall, second_wall, joint.corners[first_side, second_side], None)
