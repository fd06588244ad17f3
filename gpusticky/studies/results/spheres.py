"""A cluster of particles in a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles
from gpusticky.output.marks import BLACK, GREY, Axes, colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Line(NamedTuple):
    colour: str
    width: float
    label: str


_BOND = _Line(GREY, 1.4, "bond")
_LINK = _Line(BLACK, 2.4, "link, which never breaks")
_OPACITY = {1: 0.6, 2: 0.6, 3: 0.95}  # by dimension
_CENTRE_ZORDER = 100  # Matplotlib's, of a particle at depth 0
_SHRINK = {1: 1.0, 2: 1.0, 3: 0.55}  # by dimension: spheres are drawn small, so that the bonds behind them show
_VIEW = np.linalg.qr([[0.9, 0.2, 0.4], [-0.1, 0.9, 0.35], [-0.45, -0.3, 0.85]])[0]  # no axis points at the eye


def _nearest_images(positions: Array, box: float) -> Array:
    """Each particle in turn moves to its periodic image that is nearest to one placed before it."""
    placed = positions.copy()
    for index in range(1, len(placed)):
        earlier = placed[:index]
        images = placed[index] - box * np.round((placed[index] - earlier) / box)
        distances = np.linalg.norm(images - earlier, axis=1)
        placed[index] = images[np.argmin(distances)]
    return placed


def centred(positions: Array, particles: Particles) -> Array:
    """The positions as particles × 3, about their centre, and turned for viewing."""
    if particles.box:
        positions = _nearest_images(positions, particles.box)
    about_centre = positions - positions.mean(axis=0)
    if particles.dimension == 3:
        return about_centre @ _VIEW
    return np.pad(about_centre, ((0, 0), (0, 3 - particles.dimension)))


def reach_of(positions: Array, particles: Particles) -> float:
    """Half the side of a frame that holds the particles, with a tenth of a diameter to spare."""
    furthest_centre = float(np.abs(positions[:, :2]).max())
    return furthest_centre + 0.6 * max(particles.diameters)


def draw_cluster(
    axes: Axes, positions: Array, bonds: Array, particles: Particles, reach: float, *, links: bool = True
) -> None:
    """`positions` are particles × 3, seen along the last axis. Links are black, and the other bonds grey."""
    from matplotlib.patches import Circle

    for pair, is_bonded in zip(particles.pairs, bonds, strict=True):
        if not is_bonded:
            continue
        ends = positions[[pair.first, pair.second]]
        if particles.dimension == 3:
            zorder = _CENTRE_ZORDER + ends[:, 2].min() - 1e-3  # just behind the further sphere
        else:
            zorder = 2 * _CENTRE_ZORDER  # above every disc
        line = _BOND
        if links and particles.is_link(pair):
            line = _LINK
        axes.plot(ends[:, 0], ends[:, 1], color=line.colour, lw=line.width, zorder=zorder)

    opacity = _OPACITY[particles.dimension]
    for (x, y, z), diameter, kind in zip(positions, particles.diameters, particles.kinds, strict=True):
        radius = diameter / 2 * _SHRINK[particles.dimension]
        disc = Circle((x, y), radius, fc=colour(kind), ec="white", lw=0.8, alpha=opacity, zorder=_CENTRE_ZORDER + z)
        axes.add_patch(disc)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def _label_of_kind(particles: Particles, kind: int) -> str:
    members = [str(index) for index in range(particles.count) if particles.kinds[index] == kind]
    if len(members) == particles.count:
        return "particle"
    return f"particle {', '.join(members)}"


def legend_of_bonds(figure: Figure, particles: Particles, *, links: bool = True) -> None:
    """A legend above the clusters that `draw_cluster` drew."""
    from matplotlib.lines import Line2D

    lines = [_BOND]
    if links and particles.links:
        lines.append(_LINK)
    handles = [Line2D([], [], color=line.colour, lw=line.width, label=line.label) for line in lines]
    for kind in sorted(set(particles.kinds)):
        handles.append(Line2D([], [], color=colour(kind), marker="o", ls="", label=_label_of_kind(particles, kind)))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 6), fontsize=8, frameon=False)
