"""A cluster of particles in a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles
from gpusticky.output.marks import BLACK, GREY, Axes, colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINK, _BOND = (BLACK, 2.4), (GREY, 1.4)  # a line's colour and width
_SHRINK = {1: 1.0, 2: 1.0, 3: 0.55}  # by dimension: spheres are drawn small, so that the bonds behind them show
_VIEW = np.linalg.qr([[0.9, 0.2, 0.4], [-0.1, 0.9, 0.35], [-0.45, -0.3, 0.85]])[0]  # no axis points at the eye


def centred(positions: Array, particles: Particles) -> Array:
    """particles × 3, about their centre. In a box, each is the image that is nearest to one placed before it."""
    placed = positions.copy()
    for index in range(1, len(placed) if particles.box else 0):
        assert particles.box
        images = placed[index] - particles.box * np.round((placed[index] - placed[:index]) / particles.box)
        placed[index] = images[np.argmin(np.linalg.norm(images - placed[:index], axis=1))]
    padded = np.pad(placed - placed.mean(axis=0), ((0, 0), (0, 3 - particles.dimension)))
    if particles.dimension == 3:
        return padded @ _VIEW
    return padded


def reach_of(positions: Array, particles: Particles) -> float:
    return float(np.abs(positions[:, :2]).max()) + 0.6 * max(particles.diameters)


def draw_cluster(
    axes: Axes, positions: Array, bonds: Array, particles: Particles, reach: float, *, links: bool = True
) -> None:
    """`positions` are particles × 3, seen along the last axis. Links are black, and the other bonds grey."""
    from matplotlib.patches import Circle

    is_solid = particles.dimension == 3
    for pair in (pair for pair, is_bonded in zip(particles.pairs, bonds, strict=True) if is_bonded):
        ends = positions[[pair.first, pair.second]]
        is_link = links and (pair.first, pair.second) in particles.links
        if is_solid:
            depth = 100 + ends[:, 2].min() - 1e-3
        else:
            depth = 200
        if is_link:
            shade, width = _LINK
        else:
            shade, width = _BOND
        axes.plot(*ends[:, :2].T, color=shade, lw=width, zorder=depth)
    for (x, y, z), diameter, kind in zip(positions, particles.diameters, particles.kinds, strict=True):
        radius = diameter / 2 * _SHRINK[particles.dimension]
        axes.add_patch(
            Circle((x, y), radius, fc=colour(kind), ec="white", lw=0.8, alpha=0.95 if is_solid else 0.6, zorder=100 + z)
        )
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def legend_of_bonds(figure: Figure, particles: Particles, *, links: bool = True) -> None:
    """Above the clusters that `draw_cluster` drew."""
    from matplotlib.lines import Line2D

    lines = {"bond": _BOND} | ({"link, which never breaks": _LINK} if links and particles.links else {})
    handles = [Line2D([], [], color=shade, lw=width, label=label) for label, (shade, width) in lines.items()]
    kinds = sorted(set(particles.kinds))
    for kind in kinds:
        members = ", ".join(str(index) for index, each in enumerate(particles.kinds) if each == kind)
        if len(kinds) > 1:
            label = f"particle {members}"
        else:
            label = "particle"
        handles.append(Line2D([], [], color=colour(kind), marker="o", ls="", label=label))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 6), fontsize=8, frameon=False)
