"""Particles' paths in the files of other programs. The frames of one path follow those of the one before."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles
from gpusticky.model.problem import model_of
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.results.spheres import centred, draw_cluster, reach_of

_ELEMENTS = (
    "C",
    "N",
    "O",
    "F",
    "Ne",
    "Na",
    "Mg",
    "Al",
    "Si",
    "P",
    "S",
    "Cl",
    "Ar",
    "K",
    "Ca",
    "Sc",
    "Ti",
    "V",
    "Cr",
    "Mn",
)
_GIF_FRAMES = 120


def _particles(result: Paths) -> Particles:
    particles = model_of(result.problem).process.particles
    assert particles is not None
    return particles


def _in_space(result: Paths) -> Array:
    return np.pad(result.x, ((0, 0), (0, 0), (0, 0), (0, 3 - result.x.shape[3])))


def write_gsd(result: Paths, path: Path) -> None:
    import gsd.hoomd

    particles, positions = _particles(result), _in_space(result)
    side = particles.box or 2 * float(np.abs(positions).max()) + 2 * max(particles.diameters)
    groups = np.array([(pair.first, pair.second) for pair in particles.pairs])
    is_link = np.array([(pair.first, pair.second) in particles.links for pair in particles.pairs])
    steps = np.round(result.t / result.h).astype(int)
    with gsd.hoomd.open(str(path), "w") as file:
        for index, k in np.ndindex(positions.shape[:2]):
            frame, bonded = gsd.hoomd.Frame(), result.on_walls[index, k]
            images = np.floor(positions[index, k] / side + 0.5)
            frame.configuration.step = index * (result.steps + 1) + steps[k]
            frame.configuration.box = [side, side, side if particles.dimension == 3 else 0, 0, 0, 0]
            frame.particles.N, frame.particles.diameter = particles.count, np.array(particles.diameters, np.float32)
            frame.particles.position, frame.particles.image = positions[index, k] - side * images, images
            frame.particles.types = [chr(ord("A") + kind) for kind in sorted(set(particles.kinds))]
            frame.particles.typeid = np.array(particles.kinds)
            frame.bonds.N, frame.bonds.types = int(bonded.sum()), ["bond", "link"]
            frame.bonds.group, frame.bonds.typeid = groups[bonded], is_link[bonded]
            frame.log = {
                "time": result.t[k : k + 1],
                "path": np.array([index]),
                "format_version": np.array([result._format]),
            }
            file.append(frame)


def write_xyz(result: Paths, path: Path) -> None:
    """Extended XYZ. Each kind of particle gets an element's symbol, since readers need one."""
    particles, positions = _particles(result), _in_space(result)
    cell = 'pbc="F F F"'
    if box := particles.box:
        periodic = " ".join("TF"[axis >= particles.dimension] for axis in range(3))
        cell = f'Lattice="{box} 0 0 0 {box} 0 0 0 {box}" pbc="{periodic}"'
    with path.open("w") as file:
        for index, k in np.ndindex(positions.shape[:2]):
            numbers = f"path={index} time={float(result.t[k])!r} bonds={result.on_walls[index, k].sum()}"
            numbers += f" format_version={result._format}"
            file.write(f"{particles.count}\n{cell} Properties=species:S:1:pos:R:3:diameter:R:1 {numbers}\n")
            for (x, y, z), kind, diameter in zip(
                positions[index, k], particles.kinds, particles.diameters, strict=True
            ):
                file.write(f"{_ELEMENTS[kind]} {x:.12g} {y:.12g} {z:.12g} {diameter:.12g}\n")


def write_gif(result: Paths, path: Path) -> None:
    """The first path."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from gpusticky.output.canvas import blank

    particles, frames = _particles(result), np.unique(np.linspace(0, result.t.size - 1, _GIF_FRAMES).astype(int))
    positions = [centred(result.x[0, frame], particles) for frame in frames]
    reach, (figure, (axes,)) = max(reach_of(each, particles) for each in positions), blank(size=(3.6, 3.8))
    canvas: Any = FigureCanvasAgg(figure)
    images = []
    for frame, each in zip(frames, positions, strict=True):
        axes.clear()
        draw_cluster(axes, each, result.on_walls[0, frame], particles, reach)
        axes.set_title(f"t = {result.t[frame]:.2f}, {result.on_walls[0, frame].sum()} bonds", fontsize=10)
        canvas.draw()
        figure.set_layout_engine("none")
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    images[0].save(path, "GIF", save_all=True, append_images=images[1:], duration=80, loop=0)
