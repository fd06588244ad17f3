"""A density's figure, and its panels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.domain import LOWER, SIDES, UPPER, inward
from gpusticky.output.marks import BLACK, GREY, Axes, colour, dashes, legend_above, literal, marker
from gpusticky.statistics.intervals import Z95
from gpusticky.studies.density.values import Binned, Chance, Joint
from gpusticky.studies.density.wall_lines import draw_along_lines, draw_walls_on_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpusticky.studies.density.result import Density

_LAW_LABELS = {"reference": "forward equation", "stationary": "stationary"}
_MOST_DRAWN_BINS = 2000  # more would not show, and are merged
_MOST_ERROR_BARS = 200  # more would run together, and are drawn as a band
_MOST_DRAWN_WALLS = 8
_FIRST_WALL_COLOUR = 3  # after those of the sample and of the two solved laws


class _MergedBins:
    """Neighbouring bins in groups, if there are more than would show."""

    def __init__(self, edges: Array) -> None:
        bins = edges.size - 1
        self.starts = np.arange(0, bins, math.ceil(bins / _MOST_DRAWN_BINS))
        self.sizes = np.diff(self.starts, append=bins)
        self.edges = np.append(edges[self.starts], edges[-1])
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2

    def means(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts) / self.sizes


def _draw_histogram(axes: Axes, edges: Array, density: Array, stderr: Array, shade: str, label: str) -> None:
    merged = _MergedBins(edges)
    heights = merged.means(density)
    bars = Z95 * np.sqrt(merged.means(stderr**2) / merged.sizes)
    axes.stairs(heights, merged.edges, fill=True, color=shade, alpha=0.3, label=label)
    if heights.size <= _MOST_ERROR_BARS:
        axes.errorbar(merged.middles, heights, bars, fmt="none", color=shade, lw=0.9)
    else:
        axes.fill_between(merged.middles, heights - bars, heights + bars, color=shade, alpha=0.5, lw=0)


def _draw_named_walls(axes: Axes, result: Density) -> None:
    walls = result.along_walls
    if len(walls) == 1:  # its part of the density would only repeat the density
        walls = result._apart
    widths = np.diff(result.edges)
    for index, wall in enumerate(walls, _FIRST_WALL_COLOUR):
        is_one_point = np.count_nonzero(wall.mass) <= 2  # it has a bar in the panel of masses instead
        if not is_one_point:
            label = literal(f"on {wall.name}")
            _draw_histogram(axes, result.edges, wall.mass / widths, wall.stderr / widths, colour(index), label)


def _draw_layers(axes: Axes, result: Density) -> None:
    label: str | None = "boundary layer"
    for side, place, width in zip(SIDES, result.atom_places[0], result.layers, strict=True):
        if width and place is not None and place in result.edges[[0, -1]]:
            axes.axvspan(place, place + inward(side) * width, color=GREY, alpha=0.15, lw=0, label=label)
            label = None


def _draw_density(axes: Axes, result: Density) -> None:
    _draw_histogram(axes, result.edges, result.density, result.stderr, colour(0), "sampled")
    for index, (name, law) in enumerate(result._solved.items()):
        merged = _MergedBins(law.edges)
        heights = merged.means(law.density)
        axes.plot(merged.middles, heights, dashes(index), color=colour(index + 1), label=_LAW_LABELS[name])
    _draw_named_walls(axes, result)
    _draw_layers(axes, result)
    axes.set(xlabel=literal(result.of[0]), ylabel="density at the end", xlim=result.edges[[0, -1]], ylim=(0, None))
    legend_above(axes, 4)


def _draw_joint(axes: Axes, result: Density, joint: Joint) -> None:
    from matplotlib.colors import PowerNorm

    occupied = np.ma.masked_equal(joint.density.T, 0)
    square_root = PowerNorm(0.5, 0)  # so that the tails show beside a peak
    mesh = axes.pcolormesh(*joint.edges, occupied, cmap="cividis", norm=square_root, rasterized=True)
    if result.along_walls and not result._apart:
        label = "density"
    else:
        label = "density off the walls"
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlabel=literal(result.of[0]), ylabel=literal(result.of[1]))
    if result._is_plane:
        draw_walls_on_map(axes, result._lines)


def draw_law(axes: Axes, result: Density) -> None:
    """The main panel: a histogram of one expression, or a map of two."""
    if result.joint:
        _draw_joint(axes, result, result.joint)
    else:
        _draw_density(axes, result)


def _draw_along_walls(axes: Axes, result: Density, held: int) -> None:
    """The density of one expression while the other, number `held`, is on a wall."""
    joint = result.joint
    assert joint is not None
    free = 1 - held
    edges = joint.edges[free]
    for side, place in enumerate(result.atom_places[held]):
        density = joint.wall_density[held, side]
        if density.any():
            label = literal(f"{result.of[held]} = {place:g}", 20)
            _draw_histogram(axes, edges, density, joint.wall_stderr[held, side], colour(side), label)
    axes.set(xlabel=literal(result.of[free]), ylabel="density along the wall", xlim=edges[[0, -1]], ylim=(0, None))
    legend_above(axes, 2)


def _solved_masses(result: Density, law: Binned) -> list[float]:
    """A solver's atom for each of the result's walls."""
    lower_place = result.atom_places[0][LOWER]
    masses = []
    for wall in result.walls:
        if wall.at == lower_place:
            masses.append(law.atom_at_zero)
        else:
            masses.append(law.atom_at_upper)
    return masses


def _draw_masses(axes: Axes, result: Density, chances: Sequence[Chance]) -> None:
    """A bar for each chance. The solvers' values have the colours of their curves."""
    positions = np.arange(len(chances))
    values = [chance.value for chance in chances]
    bars = [Z95 * chance.stderr for chance in chances]
    axes.bar(positions, values, 0.6, color=colour(0), alpha=0.3)
    axes.errorbar(positions, values, bars, fmt="none", color=BLACK, capsize=3, lw=0.9)

    for index, law in enumerate(result._solved.values()):
        shift = 0.2 * (2 * index - 1)  # one to the left of the error bar, and one to the right
        masses = _solved_masses(result, law)
        axes.plot(positions + shift, masses, marker(index), ms=5, color=colour(index + 1), clip_on=False)

    axes.set_xticks(positions, [literal(chance.label, 16) for chance in chances], fontsize=8)
    axes.set(ylabel="mass on the wall", xlim=(-0.6, positions[-1] + 0.6), ylim=(0, None))
    if result._has_atom_at_end:
        axes.set_ylabel("chance at the end")


def whole_figure(result: Density) -> Figure:
    """The law, and beside it as far as they apply: the densities along the walls, and the masses on them."""
    from gpusticky.output.canvas import blank

    chances = result._wall_chances[:_MOST_DRAWN_WALLS] + result._corner_chances
    if result._has_atom_at_end:
        chances.append(Chance("not stopped", result.atom_at_upper, result.atom_stderr[UPPER]))
    has_lines = any(line.density is not None for line in result._lines)

    # The width of each panel, in inches.
    held_expressions = []
    if result.joint:
        held_expressions = [held for held in (0, 1) if result.joint.wall_density[held].any()]
        widths = [4.4] + [3.0] * len(held_expressions)
    else:
        widths = [6.0]
    if has_lines:
        widths.append(3.6)
    if chances:
        widths.append(0.9 + 0.55 * len(chances))

    if len(widths) == 4:
        figure, all_panels = blank(2, 2, (8.4, 7.0))
    else:
        figure, all_panels = blank(1, len(widths), (sum(widths) + 0.6, 4.3), width_ratios=widths)

    panels = iter(all_panels)
    draw_law(next(panels), result)
    for held in held_expressions:
        _draw_along_walls(next(panels), result, held)
    if has_lines:
        draw_along_lines(next(panels), result._lines)
    if chances:
        _draw_masses(next(panels), result, chances)
    return figure
