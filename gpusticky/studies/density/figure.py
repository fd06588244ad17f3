"""The panels of a density's figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.output.marks import BLACK, GREY, Axes, colour, dashes, legend_above, literal, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.density.values import AlongWall, Binned, Joint

_NAMES = {"reference": "forward equation", "stationary": "stationary"}
_MOST_DRAWN = 2000  # bins; more are merged


def _merged(edges: Array, *columns: Array) -> tuple[Array, ...]:
    """Fewer bins, if there are more than would show."""
    starts = np.arange(0, edges.size - 1, -(-(edges.size - 1) // _MOST_DRAWN))
    sizes = np.diff(starts, append=edges.size - 1)
    return np.append(edges[starts], edges[-1]), sizes, *(np.add.reduceat(each, starts) / sizes for each in columns)


def _histogram(axes: Axes, edges: Array, density: Array, stderr: Array, index: int, label: str) -> None:
    edges, sizes, density, variance = _merged(edges, density, stderr**2)
    middles = (edges[:-1] + edges[1:]) / 2
    bars = Z95 * np.sqrt(variance / sizes)
    axes.stairs(density, edges, fill=True, color=colour(index), alpha=0.3, label=label)
    if middles.size <= 200:
        axes.errorbar(middles, density, bars, fmt="none", color=colour(index), lw=0.9)
    else:
        axes.fill_between(middles, density - bars, density + bars, color=colour(index), alpha=0.5, lw=0)


def draw_density(
    axes: Axes,
    sampled: Binned,
    stderr: Array,
    solved: Mapping[str, Binned],
    layers: Sequence[tuple[float | None, float]],
    name: str,
    along_walls: Sequence[AlongWall] = (),
) -> None:
    _histogram(axes, sampled.edges, sampled.density, stderr, 0, "sampled")
    for index, (key, law) in enumerate(solved.items()):
        edges, _, density = _merged(law.edges, law.density)
        axes.plot((edges[:-1] + edges[1:]) / 2, density, dashes(index), color=colour(index + 1), label=_NAMES[key])
    for index, held in enumerate(along_walls, 3):
        widths = np.diff(sampled.edges)
        if np.count_nonzero(held.mass) > 2:  # a wall that is one point has its own panel
            _histogram(axes, sampled.edges, held.mass / widths, held.stderr / widths, index, literal(f"on {held.name}"))
    label: str | None = "boundary layer"
    for side, (wall, width) in enumerate(layers):
        if width and wall is not None and wall in sampled.edges[[0, -1]]:
            axes.axvspan(wall, wall + (-width if side else width), color=GREY, alpha=0.15, lw=0, label=label)
            label = None
    axes.set(xlabel=literal(name), ylabel="density at the end", xlim=sampled.edges[[0, -1]], ylim=(0, None))
    legend_above(axes, 4)


def draw_joint(axes: Axes, joint: Joint, names: Sequence[str], label: str) -> None:
    from matplotlib.colors import PowerNorm

    # On a square-root scale, so that the tails show beside a peak.
    mesh = axes.pcolormesh(
        *joint.edges, np.ma.masked_equal(joint.density.T, 0), cmap="cividis", norm=PowerNorm(0.5, 0), rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))


def draw_along_walls(axes: Axes, joint: Joint, k: int, names: Sequence[str], places: Sequence[float | None]) -> None:
    """The density of one expression while the k-th is on a wall."""
    edges = joint.edges[1 - k]
    for side, place in enumerate(places):
        if joint.wall_density[k, side].any():
            label = literal(f"{names[k]} = {place:g}", 20)
            _histogram(axes, edges, joint.wall_density[k, side], joint.wall_stderr[k, side], side, label)
    axes.set(xlabel=literal(names[1 - k]), ylabel="density along the wall", xlim=edges[[0, -1]], ylim=(0, None))
    legend_above(axes, 2)


def draw_masses(axes: Axes, masses: Sequence[tuple[str, float, float]], solved: Sequence[Sequence[float]]) -> None:
    """Each mass has a label and a standard error. The solvers' values have the colours of their curves."""
    labels, values, stderrs = zip(*masses, strict=True)
    at = np.arange(len(masses))
    axes.bar(at, values, 0.6, color=colour(0), alpha=0.3)
    axes.errorbar(at, values, Z95 * np.array(stderrs), fmt="none", color=BLACK, capsize=3, lw=0.9)
    for index, atoms in enumerate(solved):
        axes.plot(at + 0.2 * (2 * index - 1), atoms, marker(index), ms=5, color=colour(index + 1), clip_on=False)
    axes.set_xticks(at, [literal(label, 16) for label in labels], fontsize=8)
    axes.set(ylabel="mass on the wall", xlim=(-0.6, at[-1] + 0.6), ylim=(0, None))
