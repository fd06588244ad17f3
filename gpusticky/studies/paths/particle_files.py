"""Particles' paths in the files of other programs. The frames of one path follow those of the one before."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from gpusticky.expressions.operations import Array
from gpusticky.model.particles import Particles
from gpusticky.model.problem import model_of
from gpusticky.model.reading.gsd_file import LOG_PERIODIC, LOG_POSITIONS
from gpusticky.studies.paths.result import Paths
from gpusticky.studies.results.spheres import centred, draw_cluster, reach_of

# One for each kind of particle.
_ELEMENTS = "C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn".split()  # noqa: SIM905
_GIF_FRAME_MILLISECONDS = 80
_GIF_FRAMES = 120
_XYZ_COLUMNS = "Properties=species:S:1:pos:R:3:diameter:R:1:radius:R:1"
# In diameters from the origin. Beyond it float32 is coarser than a run's bonds, and the files keep every digit.
_NEAR = 128


def _particles(result: Paths) -> Particles:
    particles = model_of(result.problem).process.particles
    assert particles is not None
    return particles


def _in_space(result: Paths) -> Array:
    """paths × times × particles × 3, with zeros for the dimensions that the particles lack."""
    dimension = result.x.shape[3]
    return np.pad(result.x, ((0, 0), (0, 0), (0, 0), (0, 3 - dimension)))


def _is_far(positions: Array, particles: Particles) -> bool:
    return bool(np.abs(positions).max() > _NEAR * min(particles.diameters))


def write_gsd(result: Paths, path: Path) -> None:
    import gsd.hoomd

    particles = _particles(result)
    positions = _in_space(result)
    is_far = _is_far(positions, particles)
    if particles.box:
        side = particles.box
    else:  # the format needs a box, so this one holds them all
        side = 2 * float(np.abs(positions).max()) + 2 * max(particles.diameters)
    if particles.dimension == 3:
        height = side
    else:
        height = 0
    # OVITO takes a radius from these. It finds no diameters where all are 1, since gsd leaves out a default.
    diameter_of = dict(zip(particles.kinds, particles.diameters, strict=True))
    kinds = sorted(diameter_of)
    shapes = [{"type": "Sphere", "diameter": diameter_of[kind]} for kind in kinds]
    groups = np.array([(pair.first, pair.second) for pair in particles.pairs])
    is_link = np.array([particles.is_link(pair) for pair in particles.pairs])
    steps = np.round(result.t / result.h).astype(int)

    with gsd.hoomd.open(str(path), "w") as file:
        for index, moment in np.ndindex(positions.shape[:2]):
            frame = gsd.hoomd.Frame()
            frame.configuration.step = index * (result.steps + 1) + steps[moment]
            frame.configuration.box = [side, side, height, 0, 0, 0]

            images = np.floor(positions[index, moment] / side + 0.5)
            frame.particles.N = particles.count
            frame.particles.position = positions[index, moment] - side * images
            frame.particles.image = images
            frame.particles.diameter = np.array(particles.diameters, np.float32)
            frame.particles.types = [chr(ord("A") + kind) for kind in kinds]
            frame.particles.typeid = np.array(particles.kinds)
            frame.particles.type_shapes = shapes

            bonded = result.on_walls[index, moment]
            frame.bonds.N = int(bonded.sum())
            frame.bonds.types = ["bond", "link"]
            frame.bonds.group = groups[bonded]
            frame.bonds.typeid = is_link[bonded]

            frame.log = {
                "time": result.t[moment : moment + 1],
                "path": np.array([index]),
                "format_version": np.array([result._format]),
                LOG_PERIODIC: np.array([int(particles.box is not None)]),
            }
            if is_far:
                frame.log[LOG_POSITIONS] = positions[index, moment]
            file.append(frame)


def _xyz_cell(particles: Particles) -> str:
    box = particles.box
    if not box:
        return 'pbc="F F F"'
    periodic = {1: "T F F", 2: "T T F", 3: "T T T"}[particles.dimension]
    return f'Lattice="{box} 0 0 0 {box} 0 0 0 {box}" pbc="{periodic}"'


def write_xyz(result: Paths, path: Path) -> None:
    """Extended XYZ. Each kind of particle gets an element's symbol, since readers need one.

    OVITO would draw that element's radius, unless a column gives another.
    """
    particles = _particles(result)
    positions = _in_space(result)
    if _is_far(positions, particles):
        digits = 17
    else:
        digits = 12
    cell = _xyz_cell(particles)

    with path.open("w") as file:
        for index, moment in np.ndindex(positions.shape[:2]):
            numbers = f"path={index} time={float(result.t[moment])!r} bonds={result.on_walls[index, moment].sum()}"
            numbers += f" format_version={result._format}"
            file.write(f"{particles.count}\n{cell} {_XYZ_COLUMNS} {numbers}\n")
            for position, kind, diameter in zip(
                positions[index, moment], particles.kinds, particles.diameters, strict=True
            ):
                place = " ".join(f"{coordinate:.{digits}g}" for coordinate in position)
                file.write(f"{_ELEMENTS[kind]} {place} {diameter:.12g} {diameter / 2:.12g}\n")


def write_gif(result: Paths, path: Path) -> None:
    """The first path."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    from gpusticky.output.canvas import blank

    particles = _particles(result)
    frames = np.unique(np.linspace(0, result.t.size - 1, _GIF_FRAMES).astype(int))
    shapes = [centred(result.x[0, frame], particles) for frame in frames]
    reach = max(reach_of(shape, particles) for shape in shapes)
    figure, (axes,) = blank(size=(3.6, 3.8))
    canvas: Any = FigureCanvasAgg(figure)
    images = []
    for frame, shape in zip(frames, shapes, strict=True):
        bonds = result.on_walls[0, frame]
        axes.clear()
        draw_cluster(axes, shape, bonds, particles, reach)
        axes.set_title(f"t = {result.t[frame]:.2f}, {bonds.sum()} bonds", fontsize=10)
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout stays
        pixels = np.array(canvas.buffer_rgba())
        images.append(Image.fromarray(pixels).convert("RGB"))
    images[0].save(path, "GIF", save_all=True, append_images=images[1:], duration=_GIF_FRAME_MILLISECONDS, loop=0)
